"""Solving a problem that is first made linear and finite: by a hierarchy of ODEs, or by level sets."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import Inaccurate, Unsupported
from ..problem.files import Problem
from ..reductions.hierarchy import Hierarchy, Level
from ..reductions.interface import Composite
from ..reductions.nonlinear.choice import ways
from ..results.solution import Solution
from .budget import Patience, SolveOptions
from .oscillatory import context_of, solve_composite
from .smooth import solve_smooth

LEVEL_SHARE = 0.05
"""Each level is solved to this share of `tol`, so that the changes between levels are not its own noise."""

STALLED = 6
"""A hierarchy is given up after so many levels that are no nearer to each other than the best were."""

USELESS = 0.1
"""An answer that may be off by more is refused."""

EARLIER, MOST_PROBED = 0.5, 300
"""The last time that can be reached is looked for by steps of this factor, on levels of up to so many unknowns."""

UNDAMPED = 3.0
"""The bound on what the levels share takes the worst point of each ray and no damping, so it is divided by this."""

WAY_SHARE = 0.6
"""Each way but the last may take this share of the patience that is left."""


class Climbed(NamedTuple):
    """The levels that were solved, each with its solutions at the stops and the end, and the error of the last."""

    hierarchy: Hierarchy
    levels: list[tuple[Level, list[Solution]]]
    error: float
    limit: str


def solve_rewritten(problem: Problem, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """The solutions by the first way that meets `tol`, or else by the best."""
    found = best_way(problem, duration, settings)
    if not isinstance(found, Climbed):
        return found[1:]
    level, solutions = found.levels[-1]
    return [
        replace(
            each,
            problem=problem,
            settings=described(each.settings, problem, level) | {"tol": settings.tol},
            error_estimate=found.error,
            notes=each.notes + level.notes,
            _history=None,
        )
        for each in solutions
    ], found.limit


def best_way(
    problem: Problem, duration: float, settings: SolveOptions, solved: bool = True
) -> Climbed | tuple[Composite, list[Solution], str]:
    """A hierarchy that was climbed, or a composite, with its solutions unless they are not to be `solved`."""
    context = replace(context_of(duration, settings.tol, True, settings.patience), phase=settings.method.phase)
    options = ways(problem, context, settings.method.method)
    results: list[tuple[float, Any]] = []
    refusals: list[Unsupported] = []
    for way in options:
        try:
            with settings.patience.lent(1 if way is options[-1] else WAY_SHARE) as patience:
                reduction, own = way(), replace(settings, patience=patience)
                if isinstance(reduction, Hierarchy):
                    climbed = climb(reduction, own)
                    results.append((climbed.error, climbed))
                elif not solved:
                    return reduction, [], ""
                else:
                    solutions, limit = _joined(reduction, duration, own)
                    results.append((max(x.error_estimate for x in solutions), (reduction, solutions, limit)))
        except Unsupported as refusal:
            refusals.append(refusal)
        if results and results[-1][0] <= settings.tol:
            break
    if not results:
        raise max(refusals, key=lambda refusal: (isinstance(refusal, Inaccurate), "evel sets" not in str(refusal)))
    return min(results, key=lambda result: result[0])[1]  # type: ignore[no-any-return]


def climb(hierarchy: Hierarchy, settings: SolveOptions) -> Climbed:
    """Solve each level, until the changes from level to level, continued as a geometric series, are within `tol`."""
    levels: list[tuple[Level, list[Solution]]] = []
    changes: list[float] = []
    best = Climbed(hierarchy, [], math.inf, hierarchy.failure)
    tighter = replace(settings, tol=LEVEL_SHARE * settings.tol if hierarchy.changes else settings.tol)
    for level in hierarchy.levels():
        try:
            solutions, limit = solve_smooth(
                level, level.duration, replace(tighter, due=len(levels) < hierarchy.changes or not levels)
            )
        except Unsupported:
            if not levels:
                raise
            break
        earlier = levels[-1][1] if levels else ()
        changes.append(max((new._u.distance(old._u) for new, old in zip(solutions, earlier)), default=1.0))
        levels.append((level, solutions))
        own = max(each.error_estimate for each in solutions)
        tail = math.inf if not level.is_final else _tail(changes, own, hierarchy.doubt) if hierarchy.changes else 0.0
        error = tail + own + level.omitted / (solutions[-1]._u.norm() or 1)
        if error < best.error:
            best = Climbed(hierarchy, levels[:], error, limit if own > error / 2 else hierarchy.failure)
        stalled = len(changes) > STALLED + 1 and min(changes[-STALLED:]) > 0.9 * min(changes[:-STALLED])
        if error <= settings.tol or own > max(USELESS, settings.tol) or stalled or settings.patience.left <= 0:
            break
    else:
        if levels and not hierarchy.changes:  # the last level is exact
            best = Climbed(hierarchy, levels, own + level.omitted / (solutions[-1]._u.norm() or 1), limit)
    if best.levels and best.error < USELESS and (history := (last := best.levels[-1][1][-1])._history):
        unseen = hierarchy.unseen(best.levels[-1][0], history) / (last._u.norm() or 1) / UNDAMPED
        best = best._replace(error=unseen, limit=hierarchy.failure) if unseen > best.error else best
    if best.error > max(USELESS, settings.tol) and (hierarchy.changes or not best.levels):
        raise Inaccurate(
            f"No answer is within {USELESS:.0%}. It is limited by {hierarchy.failure}.{_reached(levels, settings.tol)}"
        )
    if best.error > settings.tol and (reached := _reached(best.levels, settings.tol)):
        return best._replace(limit=f"{best.limit}.{reached[:-1]}")
    return best


def described(settings: dict[str, Any], problem: Problem, level: Level) -> dict[str, Any]:
    """The settings of a level's evolution, as those of the problem that it solves."""
    renamed = {"relaxation_time" if name == "t" and level.relaxing else name: value for name, value in settings.items()}
    return (
        renamed | {"problem": repr(problem)} | {name: value for name, value in level.settings.items() if name != "gap"}
    )


def _joined(composite: Composite, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """Solve the parts, and once more if their errors are magnified by more than was foreseen."""
    solutions, limit = solve_composite(composite, duration, settings)
    if settings.tol < (error := max(each.error_estimate for each in solutions)) < 1 and settings.patience.left > 0:
        composite.tolerances = {name: tol * settings.tol / error / 2 for name, tol in composite.tolerances.items()}
        solutions, limit = solve_composite(composite, duration, settings)
    return [replace(each, _history=None) for each in solutions], limit


def _tail(changes: Sequence[float], noise: float, doubt: float) -> float:
    """What the changes still to come add up to. They are taken in pairs, as odd and even levels often differ."""
    if len(changes) < 4:
        return math.inf
    earlier, later = sum(changes[-4:-2]), sum(changes[-2:])
    if later <= 4 * noise + 1e-13:
        return later
    ratio = math.sqrt(later / (earlier or later))
    return max(changes[-1], ratio * changes[-2]) * max(doubt * ratio / (1 - ratio), 1) if ratio < 1 else math.inf


def _reached(levels: Sequence[tuple[Level, list[Solution]]], tol: float) -> str:
    """A sentence on the last time at which the levels agree, or nothing."""
    small = [level for level, _ in levels if level.size <= MOST_PROBED and "carleman_order" in level.settings][-3:]
    for t in small[0].duration * EARLIER ** np.arange(1, 9) if len(small) == 3 else ():
        runs = (solve_smooth(level, float(t), SolveOptions(tol / 5, Patience(1)))[0][0]._u for level in small)
        if all(new.distance(old) < tol for old, new in pairwise(runs)):
            return f" It converges up to about t = {t:.2g}."
    return ""
