"""The operators that an equation may apply to its unknowns: derivatives, vectors, integrals, cases and deltas."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy

from ..errors import CvschError
from . import forms
from .forms import Form
from .numeric import names, number, variable
from .panels import linear_form
from .seams import Range

ROUNDING = 1e-12
"""A place within this share of an axis from its end is that end, typed another way."""


@dataclass(frozen=True)
class Calculus:
    """Vector calculus on linear forms. `variables` are the axes, and the time where it may stand.

    `ranges` holds the ends of the bounded axes, and `rings` names the periodic ones.
    """

    axes: tuple[str, ...]
    variables: tuple[str, ...]
    ranges: Mapping[str, Range]
    rings: frozenset[str]

    def derivative(self, form: Form, name: str) -> Form:
        """∂/∂name, across the seam too if the axis is periodic."""
        return forms.differentiate(form, name, self.ranges[name] if name in self.rings else None)

    def at_place(self, form: Form, name: str, place: float) -> Form:
        """The value at one place of an axis, as the integral against δ(name − place)."""
        return forms.integrate(forms.scale(sympy.DiracDelta(variable(name) - number(place)), form), name)

    def vector(self, components: Sequence[Form]) -> Form:
        """The vector with these components, one for each axis."""
        if len(components) != len(self.axes):
            raise CvschError(f"a vector has one entry for each of {len(self.axes)} axes. Decimals take a point.")
        if len(components) == 1:
            return components[0]
        return forms.add(forms.scale(forms.unit_vector(x), component) for x, component in zip(self.axes, components))

    def gradient(self, form: Form) -> Form:
        """grad f = (∂f/∂x, ∂f/∂y, …)."""
        if forms.is_vector(form):
            raise CvschError("grad() takes a scalar. Write its components with diff().")
        return self.vector([self.derivative(form, x) for x in self.axes])

    def divergence(self, form: Form) -> Form:
        """div F = Σ ∂F_k/∂x_k. On one axis any scalar counts as a vector."""
        axes = self.axes
        if len(axes) == 1:
            return self.derivative(form, axes[0])
        if not forms.is_vector(form):
            raise CvschError("div() takes a vector, such as k*grad(u) or (a*u, b*u).")
        return forms.add(self.derivative(forms.component(form, x), x) for x in axes)

    def dot(self, *vectors: Form) -> Form:
        """The scalar product of two vectors."""
        if len(vectors) != 2:
            raise CvschError("dot() takes two vectors, as in dot((a, b), grad(u)).")
        return forms.multiply(*vectors)

    def dirac(self, *arguments: Form) -> Form:
        """δ(a·x + b), along one variable."""
        place = forms.known(arguments[0], "inside delta()")
        if len(arguments) > 1 or len(names(place)) != 1 or linear_form(place, [*names(place)]) is None:
            raise CvschError("a delta stands at one fixed place. Write delta(x - a), or delta(x)*delta(y).")
        return {None: sympy.DiracDelta(place)}

    def where(self, *arguments: Form) -> Form:
        """where(condition, a, b) = condition·a + (1 − condition)·b, as a comparison is 1 or 0."""
        holds = forms.known(arguments[0], "in a comparison")
        if len(arguments) != 3 or not (holds in (0, 1) or holds.has(sympy.Heaviside)):
            raise CvschError("where() takes a comparison and two values, as in where(x < 1, a, b).")
        return forms.add([forms.scale(holds, arguments[1]), forms.scale(1 - holds, arguments[2])])

    def integrate(self, form: Form, name: str, limits: Range | None = None) -> Form:
        """∫ form along an axis, between constant limits or over all of it."""
        first, last = self.ranges.get(name, (-math.inf, math.inf))
        low, high = sorted(limits or (first, last))
        slack = ROUNDING * (last - first) if name in self.ranges else 0
        if low < first - slack or high > last + slack:
            raise CvschError(
                f"the limits of integrate() leave the range of {name}. Keep them in [{first:g}, {last:g}]."
            )
        if low > first + slack:
            form = forms.scale(sympy.Heaviside(variable(name) - number(low)), form)
        if high < last - slack:
            form = forms.scale(sympy.Heaviside(number(high) - variable(name)), form)
        return forms.scale(-1 if limits and limits[0] > limits[1] else 1, forms.integrate(form, name))

    def diff(self, form: Form, *rest: Form) -> Form:
        """diff(f, x), diff(f, x, n) or diff(f, x, y, …)."""
        along: list[str] = []
        for value in (forms.known(argument, "as the variable of diff()") for argument in rest):
            if value.is_Symbol and value.name in self.variables:
                along.append(value.name)
            elif along and value.is_Integer and 1 <= value <= forms.MAX_ORDER:
                along += along[-1:] * (int(value) - 1)
            else:
                along = []
                break
        if not 0 < len(along) <= forms.MAX_ORDER:
            raise CvschError(f"write diff(f, x), or diff(f, x, n) with n within the limit {forms.MAX_ORDER}.")
        for name in along:
            form = self.derivative(form, name)
        return form

    def laplace(self, form: Form, *rest: Form) -> Form:
        """Σ ∂²f/∂x_k² over all the axes."""
        if rest:
            raise CvschError("laplace() takes one argument and acts along every axis. Use diff() for some.")
        return forms.add(self.derivative(self.derivative(form, x), x) for x in self.axes)
