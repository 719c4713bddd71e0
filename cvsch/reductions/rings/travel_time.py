"""Liouville's coordinate, in which a speed or a diffusivity that varies is constant.

For a(x)·u_xx, let y be the travel time ∫dx/√a, scaled to the range of x. With g = dy/dx,

    u_x = g·u_y        u_xx = g²·u_yy + g′·u_y        a·g² = constant

A weight then turns the term in u_y into one with no derivative. So the derivatives are diagonal in plane waves, and all
that varies is diagonal in position. That holds even where the mirror image of a has a kink.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.interpolate
import sympy

from ...bases.frames import rough_box
from ...bases.output_map import OutputMap
from ...machine import Array
from ...problem.numeric import Expr, is_tabulated, number, sample, tabulated, variable
from ...problem.panels import Box
from ...problem.pde import PDE
from ...problem.quadrature import gauss_panels
from ...problem.seams import Range
from ...problem.terms import Condition, Term
from ..interface import Context, Substitution
from ..waves import WaveSlopes
from .copies import is_real_function_of, is_users_mesh, polynomials_for, read
from .weights import SPLINE_POINTS

MOST_STRETCH = 8.0
"""Speeds that differ by more than this factor make a potential so steep that nothing is gained."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """The map x ↦ y of one axis on itself. `shape` is a(x) over its value in the middle."""

    name: str
    shape: Expr
    ends: Range

    @cached_property
    def nodes(self) -> tuple[Array, Array, float]:
        """Places x, their y, and g where the shape is 1."""
        x = np.linspace(*self.ends, SPLINE_POINTS)
        time = scipy.interpolate.CubicSpline(x, sample(self.shape, {self.name: x}).real ** -0.5).antiderivative()(x)
        scale = float(np.ptp(x) / time[-1])
        return x, x[0] + scale * time, scale

    def taken_from(self, pde: PDE) -> PDE:
        """The problem in y, which keeps the name of x."""
        x, y, scale = self.nodes
        symbol = variable(self.name)
        index = list(pde.domain).index(self.name)
        g = number(scale) / sympy.sqrt(self.shape)
        terms: dict[tuple[int, int, tuple[int, ...]], Expr] = {}
        for row, column, orders, coefficient in pde.terms:
            if orders[index] == 2:
                top = coefficient.subs(symbol, number(sum(self.ends) / 2)) * number(scale**2)
                parts = {2: top, 1: coefficient * g.diff(symbol)}
            else:
                parts = {orders[index]: coefficient * g ** orders[index]}
            for order, part in parts.items():
                key = row, column, (*orders[:index], order, *orders[index + 1 :])
                terms[key] = terms.get(key, 0) + part
        problem = pde.changed(
            terms=tuple(Term(*key, coefficient) for key, coefficient in terms.items()),
            conditions=tuple(self._condition(c, g) if c.axis == self.name else c for c in pde.conditions),
        )
        spline = scipy.interpolate.CubicSpline(y, x)
        place = tabulated("place", lambda at: spline(np.real(at)), [symbol], smooth=True)
        return problem.mapped(lambda expr: expr.subs(symbol, place))

    def put_back(self, inner: OutputMap, periodic: bool) -> OutputMap:
        """Extend a map that ends in u(y), so that it ends in u(x). Waves are shorter there by up to the largest g."""
        x, y, _ = self.nodes
        basis = read(inner.space.bases[self.name])
        finer = replace(basis, size=math.ceil(basis.size * (1 + np.gradient(y, x).max())))
        outer = finer if periodic else polynomials_for(finer, self.ends)
        places, weights = gauss_panels(outer.cells(2))
        functions = inner.space.bases[self.name].functions(scipy.interpolate.CubicSpline(x, y)(places))
        return inner.then(self.name, outer, outer.analyse(functions.T * weights, places).T)

    def _condition(self, condition: Condition, g: Expr) -> Condition:
        """A condition at a wall, whose slopes are now along y."""
        at_wall = g.subs(variable(self.name), number(self.ends[condition.normal > 0]))
        return condition._replace(weights={at: weight * at_wall ** at[1] for at, weight in condition.weights.items()})


class TravelTime(Substitution):
    """Stretch each axis whose second derivative has a smooth coefficient that varies along it alone.

    It takes one wave equation, or one field on a line or between fixed walls. Elsewhere no weight removes u_y.
    """

    summary = "travel time as the coordinate"

    def __init__(self, pde: PDE, context: Context) -> None:
        box = rough_box(pde, context.duration)
        self.rings = pde.rings.keys() - context.extents.keys()
        self.stretches = []
        for name in pde.domain:
            conditions = [condition for condition in pde.conditions if condition.axis == name]
            fixed = len(conditions) == 2 and all(set(condition.weights) == {(0, 0)} for condition in conditions)
            suits = (pde.hidden or fixed or name in context.extents) and not is_users_mesh(pde.domain[name])
            if suits and (stretch := _stretch(pde, name, box)):
                self.stretches.append(stretch)
                pde = stretch.taken_from(pde)
        self.problem = pde
        self.summary = self.summary if self.stretches else ""

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        one_equation = len(pde.fields) == 1 + WaveSlopes.applies(pde, context)
        second_order = all(sum(term.orders) <= 2 for term in pde.terms)
        local = not any(condition.remote for condition in pde.conditions)
        composable = not any(expr.has(sympy.DiracDelta, sympy.Derivative) for expr in pde.expressions)
        return context.stretched and one_equation and second_order and local and composable

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        for stretch in self.stretches:
            inner = stretch.put_back(inner, stretch.name in self.rings)
        return inner


def _stretch(pde: PDE, name: str, box: Box) -> Stretch | None:
    """The stretch of one axis, if it has one second derivative, with a coefficient of the right kind."""
    index = list(pde.domain).index(name)
    tops = [term.coefficient for term in pde.terms if term.orders[index] == 2]
    if len(tops) != 1 or not tops[0].has(variable(name)) or tops[0].has(sympy.Heaviside) or is_tabulated(tops[0]):
        return None
    ends = pde.ranges[name]
    middle = tops[0].subs(variable(name), number(sum(ends) / 2))
    if middle == 0 or not is_real_function_of(shape := sympy.cancel(tops[0] / middle), name, box):
        return None
    values = sample(shape, {name: np.linspace(*ends, SPLINE_POINTS)}).real
    return Stretch(name, shape, ends) if values.max() <= MOST_STRETCH**2 * values.min() else None
