"""A PDE as it was typed, paired with test functions.

For a test function φ, the moments m = ∫φ·u of the true solution obey

    dm_r/dt = Σ_c ∫ a_rc·u_c + ∫ φ·f_r,        a_rc = Σ (−∂)^α (coefficient·φ),

which holds no derivative of u. Each φ vanishes at walls, jumps and deltas, so these leave no term of their own. Between
walls that fix u it vanishes to first order only, and the typed values there enter by Green's formula.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
import sympy

from ..bases.frames import where_data_lives
from ..bases.space import Expansion
from ..machine import Array
from ..problem.deltas import point_weights, without_deltas
from ..problem.numeric import TIME, Expr, is_tabulated, names, number, sample, unsupported, variable
from ..problem.panels import Box, Panels, merged, panels
from ..problem.pde import PDE
from ..problem.products import separate
from ..problem.seams import PERIODIC, relative_jump
from ..problem.terms import inner
from ..reductions.differences import differenced
from .quadrature import PanelRule, Probe, integral, products

Test = tuple[Probe, ...]

NODES = (24, 14, 10)
"""Gauss nodes on each panel, for one axis, two and three. No grid on more axes is cheap."""

MOST_POINTS, MOST_SAMPLES = 200_000, 3_000_000
"""The check is left out past so many nodes in space, or so many values of one source in space and time."""

MOST_TESTS = (6, 3, 2)
"""The test functions of an evolution, for one axis, two and three."""

SCANNED_MODES = 96
"""Along a lone axis, so many modes are looked through. A steady problem is tested with them all, for its resonances."""


class Unchecked(Exception):
    """The check cannot judge this problem, for the reason given."""


class WeakPDE:
    """The typed equation on a grid of Gauss nodes that resolves it and the answer `u`."""

    def __init__(self, pde: PDE, u: Any, duration: float) -> None:
        if len(pde.domain) > len(NODES):
            raise Unchecked(f"it has more than {len(NODES)} axes")
        self.pde = pde = pde.mapped(pde.with_eps)
        self.u = u
        self.shown = len(pde.shown)
        self.count = len(pde.fields)
        self.axes = list(pde.domain)
        ranges = u.extents | pde.ranges
        for name, low, high in where_data_lives(pde, duration)[:-1] if pde.lines else ():
            ranges[name] = min(ranges[name][0], low), max(ranges[name][1], high)
        self.box: Box = (*((x, float(ranges[x][0]), float(ranges[x][1])) for x in self.axes), ("t", 0.0, duration))
        if any(TIME in delta.free_symbols for c in pde.coefficients for delta in c.atoms(sympy.DiracDelta)):
            raise Unchecked("a coefficient holds a delta in time")
        self.noise = 1e-5 if any(map(is_tabulated, pde.expressions)) else 1e-11
        self.walls: dict[str, list[tuple[int, Expr]]] = {}
        self.derivative = cache(self._derivative)
        self.regular = cache(self._regular)
        self.pieces = cache(self._pieces)
        families = [self._family(*side) for side in self.box[:-1]]
        most = 2 * SCANNED_MODES if pde.steady and len(families) == 1 else MOST_TESTS[len(families) - 1]
        self.tests = list(products(families, most))
        self.rules = [self._rule(k, *side) for k, side in enumerate(self.box[:-1])]
        if math.prod(len(rule.nodes) for rule in self.rules) > MOST_POINTS:
            raise Unchecked("its grid would be too large")

    @property
    def timed(self) -> bool:
        """Whether a coefficient depends on time."""
        return any(c.has(TIME) for c in self.pde.coefficients)

    @property
    def is_nonlocal(self) -> bool:
        """Whether it holds an integral or a point value."""
        return bool(self.pde.integrals)

    @cached_property
    def timeline(self) -> Array:
        """The edges of the stretches of time on which all that was typed is smooth."""
        kicks = [t for source in self.pde.sources for t, _ in self._kicks(source)]
        return np.union1d(self._panels("t").edges, kicks)

    def values(self, u: Any) -> Array:
        """A solution's fields at the nodes."""
        lines = [rule.nodes for rule in self.rules]
        if any(not low < np.mean(u.extents[name]) < high for name, low, high in self.box[:-1]):
            raise Unchecked("u strays far along a Line on its way")
        if isinstance(u, Expansion):
            return u.on_grid(lines)
        grid = np.meshgrid(*lines, indexing="ij")
        return u.at([x.ravel() for x in grid]).reshape(-1, *grid[0].shape)

    def integral(self, values: Array) -> tuple[Array, Array]:
        """∫ over the domain, and a bound on its error."""
        return integral(values, self.rules)

    def norm(self, values: Array) -> Array:
        """The L2 norm over the domain."""
        return np.sqrt(reduce(np.matmul, [rule.weights for rule in reversed(self.rules)], abs(values) ** 2))

    def at_nodes(self, test: Test, orders: Sequence[int] | None = None, lines: Sequence[Array] = ()) -> Array:
        """φ, or its derivative of these orders."""
        lines = lines or [rule.nodes for rule in self.rules]
        return reduce(np.multiply.outer, map(Probe.__call__, test, lines, orders or [0] * len(test)))

    def adjoint(self, test: Test, t: float) -> Array:
        """a_rc at the nodes, by Leibniz's rule."""
        at = dict(zip(self.axes, np.ix_(*(rule.nodes for rule in self.rules)))) | {"t": t}
        total = np.zeros((self.count, self.count, *(len(rule.nodes) for rule in self.rules)), dtype=complex)
        for row, column, orders, coefficient in self.pde.terms:
            for on_coefficient in itertools.product(*(range(n + 1) for n in orders)):
                if (factor := self.derivative(coefficient, on_coefficient)) != 0:
                    ways = (-1) ** sum(orders) * math.prod(map(math.comb, orders, on_coefficient))
                    rest = np.subtract(orders, on_coefficient).tolist()
                    total[row, column] += ways * sample(factor, at) * self.at_nodes(test, rest)
        return total

    def data(self, test: Test) -> tuple[Array, Array]:
        """m at t = 0, and its doubt."""
        moments, doubts = zip(*(self._paired(data, test, np.zeros(1)) for data in self.pde.initial))
        return np.ravel(moments), np.ravel(doubts).real

    def forcing(self, test: Test, times: Array) -> tuple[Array, Array]:
        """∫φ·f and the terms of the walls, for each field and time, and their doubt."""
        found = np.array([self._paired(without_deltas(source, "t"), test, times) for source in self.pde.sources])
        for axis, name in enumerate(self.axes):
            slope = [int(k == axis) for k in range(len(self.axes))]
            for row, density in self.walls.get(name, ()):
                found[row] += self._paired(density, test, times, slope)
        return found[:, 0], found[:, 1].real

    def kicks(self, test: Test) -> Iterator[tuple[float, int, complex]]:
        """For each delta in time: when it acts, on which field, and what it adds to m."""
        for row, source in enumerate(self.pde.sources):
            for t, weight in self._kicks(source):
                yield t, row, complex(self._paired(weight, test, np.zeros(1))[0][0])

    def nonlocal_terms(self, u: Expansion, t: float) -> Array:
        """The integrals and the point values of the equation at the nodes, for each field."""
        total = np.zeros((self.count, *(len(rule.nodes) for rule in self.rules)), dtype=complex)
        at = dict(zip(self.axes, np.ix_(*(rule.nodes for rule in self.rules)))) | {"t": t}
        for (row, column, orders, coefficient), over in self.pde.integrals:
            for single, joint in separate(coefficient):
                if column >= self.shown or names(joint) & set(map(inner, over)):
                    raise Unchecked("an integral holds a rate, or a weight that is no product")
                inside = [self._inner_rule(single.get(inner(x), sympy.S.One), x) for x in self.axes]
                lines = [x if name in over else rule.nodes for name, rule, (x, _) in zip(self.axes, self.rules, inside)]
                values = u.on_grid(lines, orders)[column]
                for axis in (self.axes.index(name) for name in over):
                    values = np.expand_dims(np.tensordot(values, inside[axis][1], (axis, 0)), axis)
                outside = sympy.Mul(joint, *(single.get(x, 1) for x in self.axes))
                if outside.has(sympy.DiracDelta):
                    raise Unchecked("an integral feeds a point")
                total[row] += sample(outside, at) * values
        return total

    def _inner_rule(self, weight: Expr, name: str) -> tuple[Array, Array]:
        """Nodes and masses for ∫ weight·(…) along one axis, with a node for each delta."""
        low, high = next(side[1:] for side in self.box if side[0] == name)
        regular = without_deltas(weight)
        edges = panels(regular, inner(name), ((inner(name), low, high),)).edges
        rule = PanelRule(np.union1d(edges, self.rules[self.axes.index(name)].edges), NODES[0])
        points = point_weights(weight, inner(name), low, high)
        masses = rule.weights * sample(regular, {inner(name): rule.nodes})
        return np.r_[rule.nodes, [x for x, _ in points]], np.r_[masses, [complex(mass) for _, mass in points]]

    def _kicks(self, source: Expr) -> list[tuple[float, Expr]]:
        """The deltas in time that act before the end."""
        duration = self.box[-1][2]
        return [(t, weight) for t, weight in point_weights(source, "t", 0, duration) if 0 <= t < duration * (1 - 1e-9)]

    def _regular(self, expr: Expr) -> Expr:
        """An expression that can be sampled."""
        regular = differenced(without_deltas(expr), self.box)
        if unsupported(regular) is not None:
            raise Unchecked("a coefficient has no derivative")
        return regular

    def _derivative(self, coefficient: Expr, orders: tuple[int, ...]) -> Expr:
        """A coefficient's derivative between its jumps."""
        along = [(variable(x), n) for x, n in zip(self.axes, orders) if n]
        derivative = without_deltas(coefficient).diff(*along) if along else coefficient
        if any(len(names(delta)) > 1 for delta in derivative.atoms(sympy.DiracDelta)):
            raise Unchecked("a coefficient jumps along a curve")
        return self._regular(derivative)

    def _paired(
        self, expr: Expr, test: Test, times: Array, orders: Sequence[int] | None = None, fixed: Any = None
    ) -> Array:
        """∫ expr·φ at each time, and its doubt, as two rows. Along the `fixed` axes, it is the value at one place."""
        fixed = fixed or {}
        total = np.zeros((2, len(times)), dtype=complex)
        if expr == 0:
            return total
        for name, low, high in self.box[:-1]:
            for place, weight in point_weights(expr, name, low, high):
                place = low + (place - low) % (high - low) if name in self.pde.rings else place
                total += self._paired(weight, test, times, orders, fixed | {name: place})
            expr = without_deltas(expr, name)
        rules = [None if name in fixed else rule for name, rule in zip(self.axes, self.rules)]
        lines = [np.array([fixed[name]]) if rule is None else rule.nodes for name, rule in zip(self.axes, rules)]
        phi = self.at_nodes(test, orders, lines)
        for timed, shape in self.pieces(expr):
            when = times if shape.has(TIME) else times[:1]
            if len(when) * phi.size > MOST_SAMPLES:
                raise Unchecked("a source is too costly to sample")
            at = dict(zip(["t", *self.axes], np.ix_(when, *lines)))
            value, doubt = integral(sample(shape, at) * phi[None], rules)
            factor = sample(timed, {"t": times}) * np.ones(len(times))
            total += [factor * value, abs(factor) * doubt]
        return total

    def _pieces(self, expr: Expr) -> list[tuple[Expr, Expr]]:
        """A function as a sum of products of one of the time alone, and one of the axes."""
        terms = (sympy.Mul(joint, *single.values()) for single, joint in separate(self.regular(expr)))
        return [term.as_independent(*map(variable, self.axes), as_Add=False) for term in terms if term != 0]

    def _panels(self, name: str) -> Panels:
        """The panels along one variable on which all that was typed is smooth."""
        box = (*((inner(x), low, high) for x, low, high in self.box[:-1] if self.is_nonlocal), *self.box)
        found = merged(panels(self.regular(expr), name, box) for expr in self.pde.expressions)
        if not found.resolved:
            raise Unchecked("its functions are too rough for a quadrature")
        return found

    def _rule(self, axis: int, name: str, low: float, high: float) -> PanelRule:
        """Panels that resolve the typed functions, the answer and the test functions along one axis."""
        typed = self._panels(name)
        count = NODES[len(self.axes) - 1]
        probes = [test[axis] for test in self.tests]
        top = max(abs(probe.wavenumbers).max() for probe in probes)
        even = np.linspace(low, high, math.ceil(top * (high - low) / count * 2) + 2)
        if isinstance(self.u, Expansion):
            own = self.u.space.bases[name].cells(1 + (len(self.axes) < 3))
            if name in self.pde.lines:  # u may have stood anywhere along it
                own = np.linspace(low, high, min(math.ceil((high - low) / np.diff(own).min()), MOST_POINTS) + 1)
        else:
            own = np.linspace(low, high, 1 + 32 // len(self.axes) ** 2)
        edges = np.concatenate([typed.edges, own, even, *([probe.low, probe.high] for probe in probes)])
        edges = np.unique(np.clip(edges, low, high))
        return PanelRule(edges[np.r_[True, np.diff(edges) > 1e-13 * (high - low)]], count)

    def _family(self, name: str, low: float, high: float) -> list[Probe]:
        """The test functions of one axis, with the most telling first."""
        axis = self.axes.index(name)
        moving = [term for term in self.pde.terms if term.orders[axis]]
        order = max((term.orders[axis] for term in moving), default=1)
        breaks = [x for term in self.pde.terms for x, _ in point_weights(term.coefficient, name, low, high)]
        breaks += [x for term in moving for x in panels(self.regular(term.coefficient), name, self.box).breaks]
        slopes = (
            self.derivative(term.coefficient, tuple(n * (x == name) for x in self.axes))
            for term in moving
            for n in range(term.orders[axis])
        )
        scanned = range(1, 1 + (SCANNED_MODES if len(self.axes) == 1 else 3))
        if (
            name in self.pde.rings
            and not breaks
            and all(relative_jump(c, name, (low, high)) <= PERIODIC for c in slopes)
        ):
            modes = [0, *(sign * n for n in scanned for sign in (1, -1))]
            return [Probe.plane(low, high, n) for n in dict.fromkeys([*self._strongest(name, low, high), *modes])]
        if order == 2 and not breaks and (walls := self._fixed_walls(name)) is not None:
            self.walls[name] = walls
            order = 1
        edges = np.unique(np.clip([low, *breaks, high], low, high))
        stretches = sorted(itertools.pairwise(edges), key=lambda ends: ends[0] - ends[1])[:3]
        return [Probe.pinned(a, b, n, order) for n in scanned for a, b in stretches if b - a > (high - low) / 100]

    def _strongest(self, name: str, low: float, high: float) -> Iterator[int]:
        """The strongest plane waves of the answer, the sources and the data, along a line in general position."""
        x = np.linspace(low, high, 4 * SCANNED_MODES, endpoint=False)
        at = {other: np.full(len(x), a + 0.382 * (b - a)) for other, a, b in self.box} | {name: x}
        given = [sample(self.regular(expr), at) for expr in (*self.pde.sources, *self.pde.initial) if expr != 0]
        rows = [*self.u.at([at[other] for other in self.axes]), *(values * np.ones(len(x)) for values in given)]
        spectra = abs(np.fft.fft(np.nan_to_num(rows, posinf=0, neginf=0)))
        modes = np.fft.fftfreq(len(x), 1 / len(x)).astype(int)
        for rank in range(1, 4):
            for spectrum in spectra:
                if spectrum[index := np.argsort(spectrum)[-rank]] > 1e-9 * spectrum.max():
                    yield int(modes[index])

    def _fixed_walls(self, name: str) -> list[tuple[int, Expr]] | None:
        """If both walls fix each field that diffuses: for each, a row and the density that Green's formula gives ∂φ."""
        axis = self.axes.index(name)
        found = []
        for term in (term for term in self.pde.terms if term.orders[axis] == 2):
            for normal in -1, 1:
                fixing = [
                    c.value / c.weights[term.column, 0]
                    for c in self.pde.conditions
                    if (c.axis, c.normal, [*c.weights], c.remote) == (name, normal, [(term.column, 0)], ())
                ]
                if not fixing or sum(term.orders) > 2:
                    return None
                wall = number(self.pde.ranges[name][normal > 0])
                flux = (without_deltas(term.coefficient) * fixing[0]).subs(variable(name), wall)
                found.append((term.row, -normal * flux * sympy.DiracDelta(variable(name) - wall)))
        return found
