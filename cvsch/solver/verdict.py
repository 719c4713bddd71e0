"""The last step of `solve`: the answer is put back into the typed equation, and refined if that shows an error."""

from collections.abc import Callable
from dataclasses import replace

from ..checks.residual import least_error
from ..checks.weak_form import Unchecked
from ..errors import Unsupported
from ..problem.files import Problem
from ..reductions.optics.methods import MethodChoice
from ..results.solution import Solution
from .budget import SolveOptions

Solver = Callable[[Problem, float, SolveOptions], tuple[list[Solution], str]]

READINGS = (8, 13)
"""How often u is read on its way, for the first answer and for a refined one. They share no time."""

LEAST_SLACK, SLACK = 1e-3, 3.0
"""No estimate covers u on its way. It is taken to err by the first, or by the second times the final error."""

TIGHTENING = 100.0
"""An answer that fails the check is solved again with `tol` divided by this."""

FIXED_MESH_DOUBT = 3.0
"""`mesh_error` is rough, so a residual is put down to a fixed mesh up to this multiple of it."""

DISAGREES = (
    "something that the estimate does not see, as the answer leaves a residual in the equation as it was typed. "
    "The error may be larger still. Lower tol, or set `points` yourself, and compare the answers"
)


def with_check(solver: Solver, problem: Problem, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """The solver's answers and what limits them. If the last one fails the check, a finer run replaces them."""
    solutions, limit = solver(problem, duration, settings)
    error, verdict = _judged(problem, duration, solutions[-1], settings, READINGS[0])
    if error:
        method = settings.method if settings.method.method != "cheapest" else MethodChoice(None, settings.method.phase)
        try:
            finer, _ = solver(problem, duration, replace(settings, tol=settings.tol / TIGHTENING, method=method))
        except Unsupported:
            finer = solutions
        finer = [replace(each, settings=each.settings | {"tol": settings.tol}) for each in finer]
        again, verdict_again = _judged(problem, duration, finer[-1], settings, READINGS[1])
        if again < error:
            solutions, error, verdict = finer, again, f"{verdict_again}, once refined"
    checked = [
        replace(
            each,
            error_estimate=max(each.error_estimate, error),
            settings=each.settings | {"residual_check": verdict},
            _history=None,
        )
        for each in solutions
    ]
    return checked, DISAGREES if error else limit


def _judged(
    problem: Problem, duration: float, solution: Solution, settings: SolveOptions, readings: int
) -> tuple[float, str]:
    """The error that the residual proves, or 0 if `tol` or the estimate allows it, and a few words for the settings."""
    allowed = max(settings.tol, solution.error_estimate) + FIXED_MESH_DOUBT * solution.mesh_error
    if solution._history is None or not (duration or problem.steady) or not allowed < 1:
        return 0.0, "not made"
    try:
        slack = max(LEAST_SLACK, SLACK * allowed)
        error = least_error(problem, solution._u, duration, solution._history, slack, readings)
    except (Unchecked, Unsupported) as reason:
        return 0.0, f"not made, as {reason}"
    return (error, "failed") if error > allowed else (0.0, "passed")
