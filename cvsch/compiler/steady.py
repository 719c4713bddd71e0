"""The circuit of a steady problem: that of its relaxation, held against the steady solution itself."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ..backends.interface import Backend
from ..encodings.readout import Reference
from ..errors import Unsupported
from ..problem.pde import PDE
from ..sizing.budget import SHARES
from ..sizing.interface import CompileOptions
from ..sizing.reference import REFERENCE_PATIENCE, Discretisation
from ..solver.budget import Patience, SolveOptions
from ..solver.steady import described, solve_steady
from .attempts import cheapest
from .circuit import Circuit
from .routes import refusal, routes


def steady_circuit(pde: PDE, options: CompileOptions, backends: Sequence[Backend], patience: Patience) -> Circuit:
    """The circuit for the first of these backends that has one."""
    with patience.lent(REFERENCE_PATIENCE) as allowance:
        solution, limit, relaxation, delay = solve_steady(pde, SolveOptions(SHARES.reference * options.tol, allowance))
    if solution.error_estimate > options.tol / 2:
        raise Unsupported(f"solve() itself is off by {solution.error_estimate:.0e} here, and is limited by {limit}.")
    duration = delay * relaxation.time_for(SHARES.relaxation * options.tol)
    end = Reference(solution._u, solution.error_estimate)
    solved = Discretisation(relaxation.problem, duration, options.tol, patience, target=end, shift=options.shift)
    if backends[0].capabilities.non_gaussian:  # Strang's, as Suzuki's formula runs stiff modes backwards
        # Its equilibrium errs by (μh)²/24 in the mode with the eigenvalue μ, so fewer steps cannot meet tol.
        least = relaxation.spectrum.gap * duration / math.sqrt(24 * options.tol)
        options = replace(options, order=options.order or 2, least_steps=least)
    # Rails would diagonalise L, which all but solves the problem. So they come after every other route of every
    # backend.
    found = routes(solved, replace(options, rails=False), backends)
    found += [route for route in routes(solved, options, backends) if route.encoding == "rail" != options.encoding]
    circuit = cheapest(found, patience, partial(refusal, options, backends))
    return replace(circuit, problem=pde, settings=described(circuit.settings, pde, relaxation))
