"""The circuit of a steady problem: that of its relaxation, held against the steady solution itself."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ..backends.interface import Backend
from ..encodings.budget import SHARES
from ..encodings.interface import CompileOptions
from ..encodings.readout import Reference
from ..errors import Unsupported
from ..problem.pde import PDE
from ..solver.budget import Patience, SolveOptions
from ..solver.steady import described, solve_steady
from .circuit import Circuit
from .reference import REFERENCE_PATIENCE, SolvedProblem
from .routes import by_first_encoding, on_first_backend

BEFORE_RAILS = 0.85
"""The share of the patience that the other encodings may take."""


def steady_circuit(pde: PDE, options: CompileOptions, backends: Sequence[Backend], patience: Patience) -> Circuit:
    """The circuit for the first of these backends that has one."""
    with patience.lent(REFERENCE_PATIENCE) as allowance:
        solution, limit, relaxation, delay = solve_steady(pde, SolveOptions(SHARES.reference * options.tol, allowance))
    if solution.error_estimate > options.tol / 2:
        raise Unsupported(f"solve() itself is off by {solution.error_estimate:.0e} here, and is limited by {limit}.")
    duration = delay * relaxation.time_for(SHARES.relaxation * options.tol)
    end = Reference(solution._u, solution.error_estimate)
    solved = SolvedProblem(relaxation.problem, duration, options.tol, patience, steady_state=end)
    if backends[0].capabilities.non_gaussian:  # Strang's, as Suzuki's formula runs stiff modes backwards
        # Its equilibrium errs by (μh)²/24 in the mode with the eigenvalue μ, so fewer steps cannot meet tol.
        least = relaxation.spectrum.gap * duration / math.sqrt(24 * options.tol)
        options = replace(options, order=options.order or 2, least_steps=least)
    route = partial(by_first_encoding, solved)
    try:  # rails would diagonalise L, which all but solves the problem
        with patience.lent(BEFORE_RAILS) as allowance:
            circuit = on_first_backend(route, replace(options, rails=False), backends, allowance)
    except Unsupported:
        if not options.rails:
            raise
        circuit = on_first_backend(route, options, backends, patience)
    return replace(circuit, problem=pde, settings=described(circuit.settings, pde, relaxation))
