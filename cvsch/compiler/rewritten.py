"""The circuit of a problem that is first made linear and finite: that of the lowest level that will do."""

from collections.abc import Sequence
from dataclasses import replace

from ..backends.interface import Backend
from ..encodings.readout import Reference
from ..errors import Inaccurate
from ..problem.files import Problem
from ..sizing.interface import CompileOptions
from ..sizing.reference import REFERENCE_PATIENCE, Discretisation
from ..solver.budget import Patience, SolveOptions
from ..solver.rewritten import Climbed, best_way, described
from .circuit import Circuit
from .composite import composite_circuit
from .routes import by_cheapest_route

REFERENCE_SHARE, LEVEL_SHARE = 0.2, 0.6
"""The hierarchy is climbed to the first share of `tol`, and the level that is compiled is within the second."""


def rewritten_circuit(
    problem: Problem, duration: float, options: CompileOptions, backends: Sequence[Backend], patience: Patience
) -> Circuit:
    """It is held against the highest level, so its error counts the truncation too."""
    with patience.lent(REFERENCE_PATIENCE) as allowance:
        asked = SolveOptions(REFERENCE_SHARE * options.tol, allowance, method=options.method)
        found = best_way(problem, duration, asked, solved=False)
    if not isinstance(found, Climbed):
        composite = found[0]
        composite.tolerances = {name: tol / REFERENCE_SHARE for name, tol in composite.tolerances.items()}
        return composite_circuit(composite, duration, options, backends, patience)
    if found.error > LEVEL_SHARE * options.tol:
        raise Inaccurate(f"solve() itself is off by {found.error:.0e} here, and is limited by {found.limit}.")
    end = Reference(found.levels[-1][1][-1]._u, found.error)
    level = next(
        x for x, (*_, last) in found.levels if end.u.distance(last._u) + end.error <= LEVEL_SHARE * options.tol
    )
    solved = Discretisation(level, level.duration, options.tol, patience, target=end, shift=options.shift)
    options = (
        replace(options, order=options.order or 2)
        if level.relaxing and backends[0].capabilities.non_gaussian
        else options
    )
    if found.hierarchy.changes and options.rails and options.encoding == "auto":  # its matrix has no structure to spell
        options = replace(options, encoding="rail")
    circuit = by_cheapest_route(solved, options, backends, patience)
    settings = {"method": "typed ODE"} | described(circuit.settings, problem, level)
    settings |= {"sized_by": "solving the levels classically"} if len(found.levels) > 1 else {}
    return replace(circuit, problem=problem, settings=settings | dict(zip(["note"], level.notes)))
