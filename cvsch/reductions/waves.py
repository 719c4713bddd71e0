"""Equations of second order in time, in a first-order form whose H1 is small.

With the rate w = u_t alone, H1 grows with the wavenumber, and the chance of success is hopeless. So each top term
c·∂²ᵐu gets a slope q = √c·∂ᵐu as a field of its own. w and q then trade energy, which is unitary, and u follows w.
"""

import numpy as np
import sympy

from ..bases.frames import rough_box
from ..bases.space import Expansion
from ..errors import Unsupported
from ..problem import forms
from ..problem.axes import Interval
from ..problem.deltas import as_steps, without_deltas
from ..problem.forms import INTEGRAL, Form
from ..problem.numeric import TIME, Expr, number, sample, variable
from ..problem.pde import PDE
from ..problem.seams import PERIODIC, derivative_within, one_sided, relative_jump, seam_derivative
from ..problem.terms import Condition
from ..problem.walls import wall_of
from .interface import Context, Substitution

VANISHING = 1e-3
"""A speed that falls to this share of its largest value in time is not divided by."""

TIMES = 257
"""A speed is looked at so many times, to see whether it vanishes."""


class WaveSlopes(Substitution):
    """Add the slopes of each field of second order in time as hidden fields. u stays the first of them.

    Data that jumps, at a seam or against its wall too, gives its slope a delta. So does a speed that jumps in time.
    A second derivative of a jump has no place in any basis, so at a seam it counts as an error.
    """

    summary = "slopes of waves as fields"

    def __init__(self, pde: PDE, context: Context) -> None:
        self.domain = pde.domain
        self.rings = pde.rings
        self.box = rough_box(pde, context.duration)
        self.rates = pde.rates()
        self.initial = dict(zip(pde.fields, pde.initial))
        self.conditions = [c._replace(value=as_steps(c.value, *self.box[-1])) for c in pde.conditions]
        self.dropped = 0.0
        for rate in pde.fields[len(pde.shown) :]:
            self._add_slopes(rate.removesuffix("_t"))
        self.problem = pde.with_rates(self.rates, self.initial)
        self.problem = self.problem.changed(conditions=tuple(self.conditions))

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return pde.hidden > 0 and all(field.endswith("_t") for field in pde.fields[len(pde.shown) :])

    def error(self, u: Expansion) -> float:
        return self.dropped

    def _speed(self, square: Expr) -> Expr:
        """g, which is the speed unless that vanishes at some time. Then it is the speed when that is largest."""
        square = as_steps(square, *self.box[-1])
        if square.has(TIME):
            times = np.linspace(0, self.box[-1][2], TIMES)
            middle = {name: low + 0.382 * (high - low) for name, low, high in self.box}
            values = np.broadcast_to(sample(without_deltas(square), middle | {"t": times}), TIMES)
            if abs(values).min() <= VANISHING * abs(values).max():
                square = square.subs(TIME, number(times[np.argmax(abs(values))])) if values.any() else sympy.S.One
        return square_root(square)

    def _data_slope(self, u: str, name: str, order: int) -> Expr:
        """The derivative of the data, with a delta wherever the data jumps."""
        low, high = next(side[1:] for side in self.box if side[0] == name)
        data = self.initial[u]
        if data.has(sympy.floor, sympy.ceiling):
            data = as_steps(data, name, low, high)
        for left in reversed(range(order)):
            seam = seam_derivative(data, name, (low, high)) if name in self.rings else sympy.S.Zero
            if left and seam != 0:
                self.dropped += relative_jump(data, name, (low, high))
            data = derivative_within(data, name, self.rings.get(name)) + (0 if left else seam)
        return data

    def _add_slopes(self, u: str) -> None:
        """Add a slope of u along each axis on which its highest derivative is of even order."""
        for name in self.domain:
            pure = {len(jet[1]): jet for jet in self.rates[f"{u}_t"] if jet and jet[0] == u and set(jet[1]) == {name}}
            if pure and max(pure) % 2 == 0:
                self._add_slope(u, name, max(pure) // 2, self.rates[f"{u}_t"][pure[max(pure)]])

    def _add_slope(self, u: str, name: str, order: int, top: Expr) -> None:
        """q = g·(∂ᵐu + r·u), where r turns a Robin condition into a value of q."""
        q = f"{u}_{name * order}"
        g = self._speed(top * (-1) ** (order + 1))
        r = self._robin(u, name)
        definition = forms.scale(g, forms.add([{(u, (name,) * order): sympy.S.One}, {(u, ()): r}]))
        solved = forms.add([{(q, ()): 1 / g}, {(u, ()): -r}])

        def by_slope(form: Form) -> Form:
            """The form with no ∂ᵐu left in it."""
            parts = []
            for jet, coefficient in form.items():
                part: Form = {jet: sympy.S.One}
                if jet and jet[0] == u and jet[1].count(name) >= order and INTEGRAL + name not in jet[1]:
                    start = jet[1].index(name)
                    part = solved
                    for other in jet[1][:start] + jet[1][start + order :]:
                        part = by_slope(forms.differentiate(part, other, self.rings.get(other)))
                parts.append(forms.scale(coefficient, part))
            return forms.add(parts)

        rate = forms.differentiate(definition, "t")
        rate = forms.add(
            {(f"{u}_t", tuple(x for x in jet[1] if x != "t")) if jet and "t" in jet[1] else jet: c}
            for jet, c in rate.items()
        )
        self.rates = {field: by_slope(form) for field, form in (self.rates | {q: rate}).items()}
        data = self._data_slope(u, name, order) + r * self.initial[u] + self._wall_jumps(u, name)
        self.initial[q] = (g * data).subs(TIME, 0)
        self.conditions = [
            self._converted(condition, u, q, g, r) if condition.axis == name else condition
            for condition in self.conditions
        ]

    def _robin(self, u: str, name: str) -> Expr:
        """The straight line through the ratio of u to its slope in the condition at each wall."""
        axis = self.domain[name]
        field = list(self.rates).index(u)
        line = sympy.S.Zero
        for condition in self.conditions:
            if (
                condition.axis == name
                and isinstance(axis, Interval)
                and {(field, 0), (field, 1)} <= set(condition.weights)
            ):
                share = (variable(name) - wall_of(axis, -condition.normal)) * condition.normal / (axis.b - axis.a)
                line += share * condition.weights[field, 0] / condition.weights[field, 1]
        return line

    def _converted(self, condition: Condition, u: str, q: str, g: Expr, r: Expr) -> Condition:
        """A slope of u becomes a value of q, and a value of u becomes one of its rate."""
        fields = list(self.rates)
        axis = self.domain[condition.axis]
        weights = dict(condition.weights)
        field, rate, slope = (fields.index(name) for name in (u, f"{u}_t", q))
        assert isinstance(axis, Interval)
        if (field, 1) in weights:
            if any(jet and jet[0] == f"{u}_t" and jet[1].count(condition.axis) == 2 for jet in self.rates[f"{u}_t"]):
                raise Unsupported(f'With {u}_t{condition.axis * 2} in the equation, a wall must fix u: "{u} = ...".')
            weights.pop((field, 0), None)
            weights[slope, 0] = weights.pop((field, 1)) / g
            return condition._replace(weights=weights)
        if set(weights) != {(field, 0)}:
            return condition
        if any(f"{fields[point.field]}_t" not in fields for point in condition.remote):
            raise Unsupported(f"A wall ties {u} to a field of first order in time. Tie its slope instead.")
        condition = condition.mapped(lambda expr: expr / weights[field, 0])
        if any(point.weight.has(TIME) for point in condition.remote):
            raise Unsupported(f"A wall ties {u} to another place by a ratio that changes in time. Make it constant.")
        remote = tuple(point._replace(field=fields.index(f"{fields[point.field]}_t")) for point in condition.remote)
        return condition._replace(weights={(rate, 0): sympy.S.One}, value=condition.value.diff(TIME), remote=remote)

    def _wall_jumps(self, u: str, name: str) -> Expr:
        """Only the rate is held at a wall from here on. Data that misses the wall's value launches a jump from it."""
        fields = list(self.rates)
        x = variable(name)
        total = sympy.S.Zero
        rng = np.random.default_rng(0)
        at = {other: rng.uniform(low, high, 256) for other, low, high in self.box}
        for condition in self.conditions:
            if condition.axis == name and set(condition.weights) == {(fields.index(u), 0)}:
                ends = next(side[1:] for side in self.box if side[0] == name)
                wall = ends[condition.normal > 0]
                tied = sum(p.weight * self.initial[fields[p.field]].subs(x, number(p.place)) for p in condition.remote)
                value = ((condition.value - tied) / condition.weights[fields.index(u), 0]).subs(TIME, 0)
                jump = value - one_sided(self.initial[u], name, ends)[condition.normal < 0]
                sizes = [np.nanmax(abs(sample(without_deltas(expr), at))) for expr in (jump, value, self.initial[u])]
                if sizes[0] > PERIODIC * max(sizes):
                    total += condition.normal * jump * sympy.DiracDelta(x - number(wall))
        return total


def square_root(square: Expr) -> Expr:
    """A square root. Its sign is free, so a square such as c² gives c, with no kink."""
    roots = []
    for factor in sympy.Mul.make_args(square):
        base, exponent = factor.as_base_exp()
        roots.append(base ** (exponent / 2) if exponent.is_even else sympy.sqrt(factor))
    return sympy.Mul(*roots)
