"""The circuit of a steady problem: that of its relaxation, held against the steady solution itself."""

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


def steady_circuit(pde: PDE, options: CompileOptions, backends: Sequence[Backend], patience: Patience) -> Circuit:
    """The circuit for the first of these backends that has one."""
    with patience.lent(REFERENCE_PATIENCE) as allowance:
        solution, limit, relaxation, delay = solve_steady(pde, SolveOptions(SHARES.reference * options.tol, allowance))
    if solution.error_estimate > options.tol / 2:
        raise Unsupported(f"solve() itself is off by {solution.error_estimate:.0e} here, and is limited by {limit}.")
    duration = delay * relaxation.time_for(SHARES.relaxation * options.tol)
    end = Reference(solution._u, solution.error_estimate)
    solved = SolvedProblem(relaxation.problem, duration, options.tol, patience, steady_state=end)
    if backends[0].capabilities.non_gaussian:  # Suzuki's formula runs backwards, where stiff modes come back to life
        options = replace(options, order=options.order or 2)
    circuit = on_first_backend(partial(by_first_encoding, solved), options, backends, patience)
    return replace(circuit, problem=pde, settings=described(circuit.settings, pde, relaxation))
