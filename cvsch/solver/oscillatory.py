"""Solving an oscillatory problem: each derived problem on its own, and then u from them all."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from ..bases.space import Expansion
from ..errors import warn
from ..problem.pde import PDE
from ..reductions.interface import Composite, Context
from ..reductions.optics.direct import Direct
from ..reductions.optics.methods import for_solving
from ..results.solution import Solution
from .budget import Patience, SolveOptions
from .refinement import refine
from .smooth import REMEDIES, solve_smooth

PHASE_SHARE = 0.25
"""The phases of an oscillatory problem have this share of the patience."""

FEEDERS = 8
"""So many parts of an oscillatory problem hand their blocks to an executor at once."""


def context_of(duration: float, tol: float, prepared: bool, patience: Patience) -> Context:
    """What a method may know, with a way to solve a phase for its gradient out of a share of the patience."""

    def solve_phase(problem: PDE, t: float, tol: float) -> tuple[Expansion, float]:
        with patience.lent(PHASE_SHARE) as allowance:
            run = refine(problem, t, SolveOptions(tol, allowance)).run
        return run.u, run.error

    return Context(duration, tol, prepared=prepared, solve_phase=solve_phase)


def allowances(derivation: Composite, patience: Patience) -> dict[str, Patience]:
    """The patience of each derived problem. The shares are fixed, so that the parts can run side by side."""
    shares = {name: PHASE_SHARE if name in derivation.phases else 1 - PHASE_SHARE for name in derivation.problems}
    return {name: patience.part(share / sum(shares.values())) for name, share in shares.items()}


def solve_oscillatory(pde: PDE, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """Solve by the method that is asked for, or else the first that applies."""
    derivation = for_solving(
        pde, context_of(duration, settings.tol, settings.prepared, settings.patience), settings.method
    )
    if isinstance(derivation, Direct):
        found, limit = solve_smooth(derivation.problem, duration, replace(settings, predicted=derivation.points))
        record = {"problem": repr(pde), "method": derivation.summary}
        return [replace(solution, problem=pde, settings=solution.settings | record) for solution in found], limit
    return solve_composite(derivation, duration, settings)


def solve_composite(derivation: Composite, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """Solve each part, and join them at each time at which u is read."""
    patience = allowances(derivation, settings.patience)

    def solve_part(name: str) -> tuple[list[Solution], str]:
        options = replace(settings, tol=derivation.tolerances[name], patience=patience[name])
        if name in derivation.phases:  # the phase needs tol·ε, which only the fitted ancilla reaches
            options = SolveOptions(
                options.tol, options.patience, executor=options.executor, stops=options.stops, success=options.success
            )
        return solve_smooth(derivation.problems[name], duration, options)

    if settings.executor is None:
        parts = {name: solve_part(name) for name in derivation.problems}
    else:
        with ThreadPoolExecutor(FEEDERS) as feeders:
            parts = dict(zip(derivation.problems, feeders.map(solve_part, derivation.problems)))
    settings.patience.spend(sum(allowance.whole - allowance.left for allowance in patience.values()))
    solutions, causes = zip(
        *(
            assemble(
                derivation,
                {name: found[k] for name, (found, _) in parts.items()},
                {"t": t, "tol": settings.tol},
            )
            for k, t in enumerate((*settings.stops, duration))
        )
    )
    histories = {name: found[-1]._history for name, (found, _) in parts.items()}

    def history(times: Sequence[float]) -> list[Any]:
        earlier = {name: read(times) for name, read in histories.items() if read}
        return [derivation.restore({name: u[k] for name, u in earlier.items()}, t) for k, t in enumerate(times)]

    cause = causes[int(np.argmax([solution.error_estimate for solution in solutions]))]
    found = [replace(solution, _history=history) for solution in solutions]
    return found, f"the {cause}, where it is {parts[cause][1]}" if cause in parts else REMEDIES[cause]


def assemble(derivation: Composite, parts: Mapping[str, Solution], record: dict[str, Any]) -> tuple[Solution, str]:
    """A solution from those of its parts, and the largest cause of its error."""
    pde = derivation.pde
    expansions = {name: part._u for name, part in parts.items()}
    u, errors = derivation.joined(expansions, {name: x.error_estimate for name, x in parts.items()}, record["t"])
    magnified = derivation.magnifications(expansions, u)
    for caution in derivation.cautions:
        warn(f"The error estimate may be too low: {caution}.")
    record = {"problem": repr(pde), **record, **derivation.settings}
    success, ceiling = min((part.success_probability, part.success_ceiling) for part in parts.values())
    notes = tuple(dict.fromkeys(note for part in parts.values() for note in part.notes))
    mesh_error = sum(magnified[name] * part.mesh_error for name, part in parts.items())
    kept = {name: replace(part, _history=None) for name, part in parts.items()}
    solution = Solution(u, success, sum(errors.values()), record, None, kept, notes, mesh_error, ceiling, pde)
    solution = replace(solution, evolved_share=min(part.evolved_share for part in parts.values()))
    return solution, max(errors, key=lambda name: errors[name])
