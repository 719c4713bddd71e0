"""Choosing among the three methods for an oscillatory problem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ...errors import CvschError, Unsupported, choice
from ...problem.files import Problem
from ...problem.pde import PDE
from ..interface import Context
from .averaging import Averaging
from .derive import GeometricOptics
from .direct import Direct
from .oscillation import OscillatoryReduction

Method = OscillatoryReduction | Direct

METHODS: dict[str, type[GeometricOptics | Averaging | Direct]] = {
    "profile": GeometricOptics,
    "averaged": Averaging,
    "direct": Direct,
}

FOR_NONLINEAR = ("carleman", "level_set")

PHASES = ("circuit", "characteristics")

AVERAGING_SHARE = 0.6
"""Averaging is chosen unasked only if its own error is below this share of `tol`."""

MOST_POINTS = 2048
"""The direct method is chosen unasked only if no axis needs more points, which leaves a finer mesh to check it."""

DIRECT_SECONDS, PROFILE_SECONDS, PROFILE_GROWTH = 1e-7, 1.5, 30.0
"""Measured costs in `solve`: of the direct method for each unknown and radian, and of a profile on one axis, which
each further axis multiplies by the last."""


@dataclass(frozen=True)
class MethodChoice:
    """The user's `method` and `phase`. None leaves each to cvsch."""

    method: str | None = None
    phase: str | None = None

    @classmethod
    def checked(cls, method: Any, phase: Any) -> "MethodChoice":
        """The two arguments, once checked."""
        method = None if method is None else choice("method", method, [*METHODS, "cheapest", *FOR_NONLINEAR])
        phase = None if phase is None else choice("phase", phase, PHASES)
        if method == "direct" and phase is not None:
            raise CvschError('method="direct" has no phase. Leave phase out.')
        return cls(method, phase)

    def is_needed(self, problem: Problem) -> bool:
        """Whether the problem is oscillatory. A choice for one that is not is refused."""
        if self.method is not None and (self.method in FOR_NONLINEAR) != bool(getattr(problem, "nonlinear", ())):
            raise CvschError(
                '"carleman" and "level_set" are the methods of nonlinear problems alone. Leave method out.'
            )
        if getattr(problem, "nonlinear", ()):
            return False
        if not (needed := isinstance(problem, PDE) and problem.fast_scale is not None) and self != MethodChoice():
            raise CvschError(
                "method and phase are for a PDE with a fast_scale. Name its small parameter, or leave them out."
            )
        return needed


def named(method: str, pde: PDE, context: Context) -> Method:
    """One method, as the user asked for it."""
    if method != "profile" and (pde.tau_points or not context.prepared):
        raise CvschError(f'tau_points and prepared are for the profile, and not for method="{method}". Leave them out.')
    return METHODS[method](pde, context)


def alternatives(pde: PDE, context: Context) -> Iterator[Method]:
    """Averaging if it meets `tol`, and then the direct method if a mesh can resolve the oscillation."""
    allowed = AVERAGING_SHARE * context.tol
    try:
        if pde.sources != (0,) and (averaged := Averaging(pde, context, allowed)).predicted_error <= allowed:
            yield averaged
    except Unsupported:
        pass
    direct = Direct(pde, context)
    if all(needed <= (pde.domain[name].points or MOST_POINTS) for name, needed in direct.points.items()):
        yield direct


def for_solving(pde: PDE, context: Context, chosen: MethodChoice) -> Method:
    """The method that `solve` takes. The cheapest is judged by a model of the time that each would take."""
    context = replace(context, phase=chosen.phase)
    if chosen.method in METHODS:
        return named(chosen.method, pde, context)
    others = alternatives(pde, context)
    other = next(others, None) if chosen.method == "cheapest" and pde.sources != (0,) else None
    if other is not None and not (isinstance(other, Direct) and _is_dearer(other)):
        return other
    try:
        profile = GeometricOptics(pde, context)
    except Unsupported:
        if (other := other or next(others, None)) is None or chosen.phase == "circuit":
            raise
        return other
    return other if other is not None and profile.cautions else profile


def _is_dearer(direct: Direct) -> bool:
    """Whether the direct method would take longer than a profile."""
    unknowns = len(direct.problem.fields) * math.prod(direct.points.values())
    return DIRECT_SECONDS * unknowns * direct.turns > PROFILE_SECONDS * PROFILE_GROWTH ** (len(direct.points) - 1)
