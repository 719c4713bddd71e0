"""A weight u = exp(φ)·v along an axis, which takes a drift out of the equation or makes a Robin wall free.

Under it a·u_xx + b·u_x becomes ∂a∂ and a potential, if φ′ = (a′ − b)/2a. The weight is 1 where it is largest, so v is
larger than u. That lowers the chance of success, and the circuit must be more exact in proportion.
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
from ...problem.axes import Interval
from ...problem.numeric import Expr, number, sample, tabulated, variable
from ...problem.panels import Box
from ...problem.pde import PDE
from ...problem.seams import PERIODIC, Range
from ...problem.terms import Condition
from ..interface import Context, Substitution
from ..moving_frame import divided
from .copies import Copy, agree, at_random, is_real_function_of, polynomials_for, read, restriction

SPLINE_POINTS = 4097
"""A slope with no closed integral is integrated as a spline through so many points."""

CLOSED = 1e-6
"""The ends of a weight agree if they differ by this share of its span, which allows for the spline."""

STEEPEST = 20.0
"""A weight that spans more e-folds than this would need a circuit that is exact to rounding."""


@dataclass(frozen=True, eq=False)
class Weight:
    """exp(φ) along one axis, with φ′ = `slope`."""

    name: str
    slope: Expr
    ends: Range
    periodic: bool = False
    """Whether u lives on a ring."""

    @cached_property
    def exponent(self) -> Expr:
        """φ, which is 0 at its largest."""
        integral = antiderivative(self.slope, self.name, self.ends)
        return integral - number(self._sampled(integral).max())

    @property
    def span(self) -> float:
        """The e-folds between its largest value and its least."""
        return float(np.ptp(self._sampled(self.exponent)))

    @property
    def closes(self) -> bool:
        """Whether it ends where it began, as it must on a ring."""
        values = self._sampled(self.exponent)
        return bool(abs(values[-1] - values[0]) <= CLOSED * self.span)

    def __call__(self, x: Array) -> Array:
        return np.exp(sample(self.exponent, {self.name: x}).real)

    def taken_from(self, pde: PDE, box: Box) -> PDE:
        """The problem for v. A drift that cancels but for rounding is dropped, as it would still cost its gates."""
        problem = divided(pde, self.exponent, {self.name: self.slope})
        drifts = {term[:3]: abs(at_random(term.coefficient, box)).max() for term in pde.terms if sum(term.orders) == 1}
        problem = problem.changed(
            terms=tuple(
                term
                for term in problem.terms
                if term[:3] not in drifts
                or not abs(at_random(term.coefficient, box)).max() <= PERIODIC * drifts[term[:3]]
            ),
            conditions=tuple(self._condition(c) if c.axis == self.name else c for c in pde.conditions),
        )
        return problem

    def put_back(self, inner: OutputMap) -> OutputMap:
        """Extend a map that ends in v, so that it ends in u."""
        basis = inner.space.bases[self.name]
        if self.periodic:
            outer = replace(basis, size=2 * read(basis).size + 2 * math.ceil(self.span) + 1)
        else:
            outer = polynomials_for(basis, self.ends, math.ceil(self.span))
        return inner.then(self.name, outer, restriction(basis, outer, (Copy(),), self))

    def _sampled(self, expr: Expr) -> Array:
        """Values along the axis."""
        return np.broadcast_to(sample(expr, {self.name: np.linspace(*self.ends, SPLINE_POINTS)}).real, SPLINE_POINTS)

    def _condition(self, condition: Condition) -> Condition:
        """A condition with the value 0, for v: each slope brings φ′·v."""
        slope = self.slope.subs(variable(self.name), number(self.ends[condition.normal > 0]))
        weights = dict(condition.weights)
        for (field, order), weight in condition.weights.items():
            if order:
                value = weights.pop((field, 0), 0) + weight * slope
                cancels = (value / weight).is_number and abs(value / weight) <= PERIODIC * abs(slope)
                weights |= {} if cancels else {(field, 0): value}
        return condition._replace(weights=weights)


def antiderivative(expr: Expr, name: str, ends: Range) -> Expr:
    """∫ expr along one axis from its lower end: in closed form for a polynomial, and else as a spline."""
    x = variable(name)
    if expr.is_polynomial(x):
        integral = sympy.Poly(expr, x).integrate().as_expr()
        return integral - integral.subs(x, number(ends[0]))
    nodes = np.linspace(*ends, SPLINE_POINTS)
    spline = scipy.interpolate.CubicSpline(nodes, np.real_if_close(sample(expr, {name: nodes}))).antiderivative()
    return tabulated("integral", lambda at: spline(np.clip(np.real(at), *ends)), [x], smooth=True)


def symmetrising(a: Expr, b: Expr, name: str, box: Box) -> Weight | None:
    """The weight under which a·∂² + b·∂ is symmetric, if there is one and it is needed."""
    gradient = a.diff(variable(name))
    if a == 0 or b.has(sympy.Heaviside) or gradient.has(sympy.Derivative, sympy.DiracDelta):
        return None
    slope = sympy.factor_terms((gradient - b) / (2 * a))
    if agree(b, gradient, box) or not is_real_function_of(slope, name, box):
        return None
    ends = next((low, high) for other, low, high in box if other == name)
    if not np.isfinite(sample(slope, {name: np.array(ends)})).all():
        return None
    weight = Weight(name, slope, ends)
    return weight if weight.span <= STEEPEST else None


class DriftWeight(Substitution):
    """Take the drift out of one diffusing field, along each Line and each Interval between fixed walls.

    Where a wall is not fixed, φ′ is instead the straight line that makes each Robin condition one on the slope alone.
    """

    def __init__(self, pde: PDE, context: Context) -> None:
        box = rough_box(pde, context.duration)
        self.weights = []
        for index, (name, axis) in enumerate(pde.domain.items()):
            conditions = [condition for condition in pde.conditions if condition.axis == name]
            b, a = (
                sympy.Add(*(t.coefficient for t in pde.terms if t.orders[index] == sum(t.orders) == order))
                for order in (1, 2)
            )
            weight = None
            if any(len(condition.weights) > 1 for condition in conditions):
                weight = _freeing(conditions, name, pde.ranges[name], box)
            elif (isinstance(axis, Interval) or name in context.extents) and context.weighted:
                fixed = all(set(condition.weights) == {(0, 0)} for condition in conditions)
                weight = symmetrising(a, b, name, box) if fixed else None
            if weight is not None:
                self.weights.append(weight)
                pde = weight.taken_from(pde, box)
        self.problem = pde
        span = sum(weight.span for weight in self.weights)
        self.summary = f"a weight that spans a factor of {math.exp(span):.3g}" if self.weights else ""

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return len(pde.fields) == 1 and not any(condition.remote for condition in pde.conditions)

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        for weight in self.weights:
            inner = weight.put_back(inner)
        return inner


def _freeing(conditions: list[Condition], name: str, ends: Range, box: Box) -> Weight | None:
    """The weight with φ′ = −h at each wall where u_x + h·u = 0, and φ′ = 0 at a fixed one."""
    slope = sympy.S.Zero
    for condition in conditions:
        if (0, 1) in condition.weights:
            share = (variable(name) - ends[condition.normal < 0]) * condition.normal / (ends[1] - ends[0])
            slope -= share * condition.weights.get((0, 0), 0) / condition.weights[0, 1]
    gentle = is_real_function_of(slope, name, box) and abs(at_random(slope, box)).max() * np.ptp(ends) <= STEEPEST
    return Weight(name, slope, ends) if gentle else None
