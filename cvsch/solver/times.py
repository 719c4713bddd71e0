"""`solve_at`: one evolution, read out at several times on its way."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import CvschError, TooLarge, shorten
from ..machine import progress
from ..problem.files import Problem
from ..results.solution import Solution
from ..results.trajectory import Trajectory
from ..threads import on_one_blas_thread
from .solve import checked, final_time, solved, warn_of, well_posed

SPAN = 3.0
"""Times within this ratio share one mesh. An earlier one may need short waves that have long died at a later one."""
MOST_TIMES = 20_000
"""Each time has a `Solution` of its own, which takes some milliseconds and keeps its joint state."""

LEAST_SHARE = 0.5
"""The latest times may take this share of the patience, and each earlier group this share of what is left."""


@on_one_blas_thread
def solve_at(problem: Problem, times: Any, **options: Any) -> Trajectory:
    """u at each of these times, at little more than the cost of the last. It takes the options of `solve`.

    Each `Solution` is the postselected state at its own time, and meets `tol` there.
    """
    if isinstance(times, str) or np.ndim(times) != 1 or not len(times):
        raise CvschError(f"times must be a list of numbers, such as np.linspace(0, 1, 11), not {shorten(times)}.")
    if len(times) > MOST_TIMES:
        raise TooLarge(f"{len(times):,} times are past the limit of {MOST_TIMES:,}. Ask for fewer, and interpolate.")
    wanted = [final_time(problem, t) for t in times]
    well_posed(problem, max(wanted))
    settings = checked(**options)
    # A clock, a shift and an ancilla that the user chose are each made for one time.
    shared = settings.ancilla == "fitted" and not (settings.clock or settings.cutoff or settings.shift is not None)
    left = sorted(set(wanted))
    found = dict[float, tuple[Solution, str]]()
    with progress("solving"):
        while left:
            group = [t for t in left if SPAN * t >= left[-1]] if shared else left[-1:]
            left = left[: -len(group)]
            with settings.patience.lent(LEAST_SHARE if left else 1) as patience:
                options_now = replace(settings, patience=patience, stops=tuple(group[:-1]))
                solutions, limit = solved(problem, group[-1], options_now)
            found |= {t: (solution, limit) for t, solution in zip(group, solutions)}
    worst, limit = max(found.values(), key=lambda pair: pair[0].error_estimate)
    warn_of(
        worst, f" at t = {worst.settings['t']:g}", limit, max(solution.mesh_error for solution, _ in found.values())
    )
    return Trajectory(tuple(found[t][0] for t in wanted))
