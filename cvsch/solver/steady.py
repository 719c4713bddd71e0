"""Solving a steady problem, by relaxing it until u no longer changes."""

from dataclasses import replace
from typing import Any, NamedTuple

from ..estimates.gap import spectrum_of
from ..problem.pde import PDE
from ..reductions.interface import Context
from ..reductions.relaxation import Relaxation
from ..results.solution import Solution
from .budget import SolveOptions
from .smooth import solve_smooth

RELAXATION_SHARE = 0.15
"""The share of `tol` for what is still to come when the evolution ends."""

WITNESS = 0.8
"""u is read at this share of the time too. It should be steady by then, and the change shows whether it is."""
MARGIN = 0.7
"""The time is chosen so that the bound leaves this share of the change that the witness allows."""
MOST_DOUBLINGS = 3
"""Coarse meshes may overstate the gap, as for a coefficient with fine layers. The time is then doubled."""

UNSETTLED = "the time of relaxation, as u still changes. Write the problem with u_t, and give a longer time"


class SteadyState(NamedTuple):
    """A steady solution, with what limits it and how it was reached. Times were taken `delay` times their bound's."""

    solution: Solution
    limit: str
    relaxation: Relaxation
    delay: int


def relaxation_of(pde: PDE, tol: float) -> Relaxation:
    """The evolution that ends in a steady problem's solution."""
    return Relaxation(pde, Context(0.0, tol, spectrum_of=spectrum_of))


def solve_steady(pde: PDE, settings: SolveOptions) -> SteadyState:
    """Relax from rest for as long as the spectrum asks, and longer if u then still changes."""
    relaxation = relaxation_of(pde, settings.tol)
    allowed = RELAXATION_SHARE * settings.tol
    for delay in (2**doublings for doublings in range(MOST_DOUBLINGS + 1)):
        duration = delay * relaxation.time_for(MARGIN * (1 - WITNESS) * allowed) / WITNESS
        options = replace(settings, tol=settings.tol - allowed, stops=(WITNESS * duration,))
        (earlier, solution), limit = solve_smooth(relaxation.problem, duration, options)
        change = solution._u.distance(earlier._u) - solution.error_estimate
        if (remainder := max(relaxation.bound(duration), change / (1 - WITNESS))) <= allowed:
            break
    record = described(solution.settings, pde, relaxation) | {"tol": settings.tol}
    solution = replace(solution, problem=pde, settings=record, error_estimate=solution.error_estimate + remainder)
    return SteadyState(solution, limit if remainder <= allowed else UNSETTLED, relaxation, delay)


def described(settings: dict[str, Any], pde: PDE, relaxation: Relaxation) -> dict[str, Any]:
    """The settings of an evolution, as those of the steady problem that it solves."""
    renamed = {"relaxation_time" if name == "t" else name: value for name, value in settings.items()}
    gap = f"{relaxation.spectrum.gap:.3g}, from the eigenvalues of a coarse mesh"
    return renamed | {"problem": repr(pde), "relaxation": relaxation.summary, "spectral_gap": gap}
