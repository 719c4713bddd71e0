"""Equations of second order in time, in a first-order form whose H1 is small.

With the rate w = u_t alone, H1 grows with the wavenumber, and the chance of success is hopeless. So each top term
c·∂²ᵐu gets a slope q = √c·∂ᵐu as a field of its own. w and q then trade energy, which is unitary, and u follows w.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from ..errors import CvschError, Unsupported
from . import forms
from .axes import Axis, Interval
from .forms import Form
from .numeric import TIME, Expr, names, sample, variable
from .terms import Condition
from .walls import SIDES, wall_of

MISMATCH = 1e-9
"""Data may differ from its wall's value by this share of its own size, which is rounding."""


@dataclass(eq=False)
class FirstOrder:
    """Each field's rate as a form, its data, and the conditions, which number the fields in this order."""

    domain: Mapping[str, Axis]
    rates: dict[str, Form]
    initial: dict[str, Expr]
    conditions: list[Condition]

    def add_slopes(self, u: str) -> None:
        for name in self.domain:
            pure = {len(jet[1]): jet for jet in self.rates[f"{u}_t"] if jet and jet[0] == u and set(jet[1]) == {name}}
            if pure and max(pure) % 2 == 0:
                self._add_slope(u, name, max(pure) // 2, self.rates[f"{u}_t"][pure[max(pure)]])

    def _add_slope(self, u: str, name: str, order: int, top: Expr) -> None:
        """q = g·(∂ᵐu + r·u), where r turns a Robin condition into a value of q."""
        q, g, r = f"{u}_{name * order}", _root(top * (-1) ** (order + 1)), self._robin(u, name)
        definition = forms.scale(g, forms.add([{(u, (name,) * order): sympy.S.One}, {(u, ()): r}]))
        solved = forms.add([{(q, ()): 1 / g}, {(u, ()): -r}])

        def by_slope(form: Form) -> Form:
            """The form with no ∂ᵐu left in it."""
            parts = []
            for jet, coefficient in form.items():
                part: Form = {jet: sympy.S.One}
                if jet and jet[0] == u and jet[1].count(name) >= order:
                    start, part = jet[1].index(name), solved
                    for other in jet[1][:start] + jet[1][start + order :]:
                        part = by_slope(forms.differentiate(part, other))
                parts.append(forms.scale(coefficient, part))
            return forms.add(parts)

        rate = forms.differentiate(definition, "t")
        rate = forms.add(
            {(f"{u}_t", tuple(x for x in jet[1] if x != "t")) if jet and "t" in jet[1] else jet: c}
            for jet, c in rate.items()
        )
        self.rates = {field: by_slope(form) for field, form in (self.rates | {q: rate}).items()}
        data = sympy.diff(self.initial[u], variable(name), order) + r * self.initial[u]
        self.initial[q] = (g * data).subs(TIME, 0)
        self.conditions = [self._converted(own, u, q, g, r) if own.axis == name else own for own in self.conditions]

    def _robin(self, u: str, name: str) -> Expr:
        """The straight line through the ratio of u to its slope in the condition at each wall."""
        axis, field, line = self.domain[name], list(self.rates).index(u), sympy.S.Zero
        for own in self.conditions:
            if own.axis == name and isinstance(axis, Interval) and {(field, 0), (field, 1)} <= set(own.weights):
                share = (variable(name) - wall_of(axis, -own.normal)) * own.normal / (axis.b - axis.a)
                line += share * own.weights[field, 0] / own.weights[field, 1]
        return line

    def _converted(self, condition: Condition, u: str, q: str, g: Expr, r: Expr) -> Condition:
        """A slope of u becomes a value of q, and a value of u becomes one of its rate."""
        fields, axis, weights = list(self.rates), self.domain[condition.axis], dict(condition.weights)
        own, rate, slope = (fields.index(name) for name in (u, f"{u}_t", q))
        assert isinstance(axis, Interval)
        if (own, 1) in weights:
            if any(jet and jet[0] == f"{u}_t" and jet[1].count(condition.axis) == 2 for jet in self.rates[f"{u}_t"]):
                raise Unsupported(f'With {u}_t{condition.axis * 2} in the equation, a wall must fix u: "{u} = ...".')
            weights.pop((own, 0), None)
            weights[slope, 0] = weights.pop((own, 1)) / g
            return condition._replace(weights=weights)
        if set(weights) != {(own, 0)}:
            return condition
        value = condition.value / weights[own, 0]
        self._check_start(u, condition, value.subs(TIME, 0))
        return condition._replace(weights={(rate, 0): sympy.S.One}, value=sympy.diff(value, TIME))

    def _check_start(self, u: str, condition: Condition, value: Expr) -> None:
        """Only the rate is held at the wall from here on, so u must start at its value."""
        rng, axis = np.random.default_rng(0), self.domain[condition.axis]
        assert isinstance(axis, Interval)
        at = {x: rng.uniform(getattr(own, "a", -1), getattr(own, "b", 1), 256) for x, own in self.domain.items()}
        data, wanted = self.initial[u], sample(value, at)
        there = sample(data, at | {condition.axis: wall_of(axis, condition.normal)})
        size = max(np.nanmax(abs(sample(data, at))), abs(wanted).max())
        if names(data - value) - set(at) or abs(there - wanted).max() > MISMATCH * size:
            raise CvschError(
                f"At t = 0, {u} is off its value at the {SIDES[condition.normal]} wall of {condition.axis} by "
                f"{abs(there - wanted).max():.2g}, which would launch a jump. Make the data meet the condition."
            )


def _root(square: Expr) -> Expr:
    """A square root. Its sign is free, so a square such as c² gives c, with no kink."""
    roots = []
    for factor in sympy.Mul.make_args(square):
        base, exponent = factor.as_base_exp()
        roots.append(base ** (exponent / 2) if exponent.is_even else sympy.sqrt(factor))
    return sympy.Mul(*roots)
