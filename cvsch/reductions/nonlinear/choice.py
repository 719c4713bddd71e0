"""The ways to a linear problem, in the order in which they are tried."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from ...bases.space import Expansion
from ...errors import Unsupported
from ...problem import jets
from ...problem.files import Problem
from ...problem.numeric import variable
from ...problem.ode import ODE
from ...problem.pde import PDE
from ..hierarchy import Hierarchy
from ..interface import Composite, Context
from ..optics.derive import GeometricOptics
from ..projected import LinearSystem, Projected
from .carleman import Carleman
from .level_sets import LevelSets
from .taylor import constant_states

FIRST_SIZE = 12
"""Carleman's method starts on so many functions of each axis."""

Way = Callable[[], Hierarchy | Composite]


def is_rewritten(problem: Problem) -> bool:
    """Whether a problem is one that the pipeline of reductions does not take."""
    return problem.steady if isinstance(problem, ODE) else bool(problem.nonlinear) or problem.is_irregular


def ways(problem: Problem, context: Context, method: str | None) -> list[Way]:
    """Each gives a reduction, or raises `Unsupported`."""
    if isinstance(problem, ODE):
        return [partial(LinearSystem, problem, context.tol)]
    plain = problem.mapped(problem.with_eps).changed(fast_scale=None)
    if not problem.nonlinear:
        return [partial(Projected, plain, context.duration, context.tol)]
    states = constant_states(plain, context.duration)
    series: list[Way] = [partial(Carleman, plain, context.duration, base, FIRST_SIZE) for base in states]
    level: list[Way] = [partial(Modulated if problem.fast_scale else LevelSets, problem, context)]
    if method is not None:
        return series if method == "carleman" else level
    return level + series if problem.domain else series + level


class Modulated(Composite):
    """u = A·exp(iS/ε), for a scalar oscillatory problem whose nonlinear term is f(|u|)·u. A takes level sets."""

    def __init__(self, pde: PDE, context: Context) -> None:
        self.pde = pde
        turn = sympy.Symbol("turn", positive=True)
        (term, *others), found = pde.nonlinear, jets.jets_in(pde.nonlinear[0])
        turned = term.xreplace({x: x / turn if u.endswith(jets.BAR) else x * turn for x, (u, _) in found.items()})
        plain = not others and not any(along for _, along in found.values()) and pde.sources == (0,)
        if not plain or term.has(variable(str(pde.fast_scale))) or sympy.simplify(turned - turn * term) != 0:
            raise Unsupported("With a fast scale, level sets take one equation whose nonlinear term is f(|u|)·u.")
        self.optics = GeometricOptics(pde.changed(nonlinear=()), context)
        if "amplitude" not in self.optics.problems:
            raise Unsupported("With a fast scale, level sets take one amplitude and one phase.")
        amplitude = self.optics.problems["amplitude"].changed(nonlinear=pde.nonlinear)
        self.level = LevelSets(amplitude, replace(context, tol=self.optics.tolerances["amplitude"]))
        self.phases, self.cautions = self.optics.phases, self.optics.cautions
        self.problems = self.level.problems | {name: self.optics.problems[name] for name in self.phases}
        self.tolerances = self.level.tolerances | {name: self.optics.tolerances[name] for name in self.phases}
        self.summary = self.level.summary

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return bool(pde.nonlinear and pde.fast_scale)

    @property
    def settings(self) -> dict[str, str]:
        return self.optics.settings | self.level.settings

    def restore(self, parts: Mapping[str, Expansion], t: float) -> Any:
        phases = {name: parts[name] for name in self.phases}
        return self.optics.restore({"amplitude": self.level.restore(parts, t)} | phases, t)

    def magnifications(self, parts: Mapping[str, Expansion], u: Any) -> dict[str, float]:
        outer = self.optics.magnifications(u.parts, u)
        inner = self.level.magnifications(parts, None)
        return {x: outer[x] for x in self.phases} | {x: outer["amplitude"] * factor for x, factor in inner.items()}

    def own_errors(self, u: Any) -> dict[str, float]:
        return self.optics.own_errors(u) | self.level.own_errors(None)
