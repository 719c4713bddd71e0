"""Galerkin's method under any linear conditions: u = lift + Σ a_k·φ_k, where each φ_k meets them with the value 0.

The φ_k span the null space of the conditions among polynomials, Laguerre functions or waves. They are orthonormal,
and ordered by ∫|∂φ|², so that they are nearly the standing waves of these walls.
"""

import math
from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np
import scipy.linalg
import sympy

from ..bases import projection
from ..bases.fourier import Fourier
from ..bases.frames import where_data_lives
from ..bases.hermite import Hermite
from ..bases.interface import Basis
from ..bases.laguerre import Laguerre
from ..bases.output_map import OutputMap
from ..bases.space import Space
from ..bases.walled import Polynomials
from ..errors import CvschError, TooLarge, Unsupported, shorten
from ..machine import Array
from ..problem.axes import Interval, Line, Periodic
from ..problem.deltas import point_weights, without_deltas
from ..problem.numeric import TIME, Expr, names, sample
from ..problem.pde import PDE
from ..problem.products import separate
from ..problem.terms import Condition
from ..problem.walls import wall_of

MOST_UNKNOWNS, MOST_ON_AXIS = 1700, 300
"""The matrices are dense, and past these sizes they take too long or lose their digits."""

GROWTH = 1.37
"""Each level has this many times the functions of the last, so that even an error of first order falls quickly."""

DEPENDENT = 1e-10
"""A singular value of the conditions below this share is zero: two walls say the same at their corner."""

LOW_DEGREE = 3
"""A lift's coefficients are weighted by this power of their degree. A rough one would make a stiff source."""

FAR = np.geomspace(1e-9, 1e9, 20_000)
"""The distances from its wall at which a half-line is looked at."""

FADED = 1e-6
"""Data on a half-line ends where it stays below this share of its height."""


class Constrained:
    """A problem on about `size` functions of each axis. Vectors run over the fields and then the axes."""

    def __init__(self, pde: PDE, size: int, duration: float) -> None:
        if pde.integrals or any(c.has(sympy.DiracDelta) for c in pde.coefficients):
            raise Unsupported("An integral, a delta or a flux that jumps cannot stand beside these terms. Smooth it.")
        self.pde = pde
        self.bases = {name: _basis(pde, name, size, duration) for name in pde.domain}
        self.per_field = math.prod(basis.size for basis in self.bases.values())
        self.count = len(pde.fields)
        if self.count * self.per_field > MOST_UNKNOWNS or any(b.size > MOST_ON_AXIS for b in self.bases.values()):
            raise TooLarge(f"It needs {self.count * self.per_field:,} dense unknowns. Raise tol, or smooth the data.")

    @property
    def space(self) -> Space:
        """That of u."""
        return Space(self.pde.shown, len(self.pde.shown), self.bases)

    def view(self, matrix: Array, lift: Array) -> OutputMap:
        """The map to u, from one that ends in all the fields."""
        size = self.space.size
        return OutputMap(self.space, matrix.shape[1:], (), lift[:size] if lift[:size].any() else None, matrix[:size])

    def projected(self, functions: tuple[Expr, ...] | list[Expr]) -> Array:
        """The coefficients of one function for each field. On one axis it may hold deltas."""
        found = []
        for function in functions:
            found.append(projection.project(without_deltas(function), self.bases)[0].ravel())
            if function.has(sympy.DiracDelta):
                if len(self.bases) != 1:
                    raise Unsupported("A delta cannot stand beside these terms on several axes. Use a narrow Gaussian.")
                ((name, basis),) = self.bases.items()
                for place, weight in point_weights(function, name, *basis.extent):
                    found[-1] = found[-1] + complex(weight) * basis.tests(np.array([place]))[0]
        return np.concatenate(found)

    def matrix(self, coefficient: Expr, orders: tuple[int, ...]) -> Array:
        """coefficient·∂^orders on one field."""
        total = np.zeros((self.per_field,) * 2, dtype=complex)
        for single, joint in separate(coefficient):
            if names(joint):
                raise Unsupported(
                    f"{shorten(joint)} must be a sum of products, with one factor for each axis and for t."
                )
            factors = (
                projection.matrix(single.get(x, sympy.S.One), x, basis, order, basis).toarray()
                for (x, basis), order in zip(self.bases.items(), orders)
            )
            total += reduce(np.kron, [np.full((1, 1), complex(joint)), *factors])
        return total

    @cached_property
    def operators(self) -> dict[Expr, Array]:
        """The linear terms as Σ f(t)·matrix, by f."""
        found = {sympy.S.One: np.zeros((self.count * self.per_field,) * 2, dtype=complex)}
        for row, column, orders, coefficient in self.pde.terms:
            for timed, shape in by_time(coefficient).items():
                whole = found.setdefault(timed, np.zeros_like(found[sympy.S.One]))
                whole[self.block(row), self.block(column)] += self.matrix(shape, orders)
        return found

    def block(self, field: int) -> slice:
        """Where a field is in a vector."""
        return slice(field * self.per_field, (field + 1) * self.per_field)

    @cached_property
    def functions(self) -> tuple[Array, dict[Expr, Array]]:
        """The φ_k as columns, and the lift as Σ f(t)·vector, by f. It is of low degree on one axis.

        On more it has the least norm, and where two walls disagree at a corner it meets them in the sense of least
        squares. The rates of waves are left as they are.
        """
        size = len(self.pde.shown) * self.per_field
        parts = list(map(self._rows, self.pde.conditions))
        free, lifts = np.eye(size, dtype=complex), {}
        if parts:
            rows = np.vstack([rows for rows, _ in parts])
            norms = np.linalg.norm(rows, axis=1)
            left, values, right = scipy.linalg.svd(np.real_if_close(rows / norms[:, None]))
            rank = int(np.sum(values > DEPENDENT * values[0]))
            if len(self.bases) == 1 and rank < len(rows):
                raise CvschError("Two conditions at the walls say the same. Replace one.")
            free = right[rank:].conj().T
            for timed in {timed for _, wanted in parts for timed in wanted}:
                wanted = np.concatenate([own.get(timed, np.zeros(len(rows))) for rows, own in parts]) / norms
                lifts[timed] = right[:rank].conj().T @ (left[:, :rank].conj().T @ wanted / values[:rank])
                if len(self.bases) == 1:
                    low = np.tile((1.0 + np.arange(self.per_field)) ** -LOW_DEGREE, len(self.pde.shown))
                    lifts[timed] += free @ np.linalg.lstsq(free / low[:, None], -lifts[timed] / low, rcond=None)[0]
        if any(not isinstance(basis, Fourier | Hermite) for basis in self.bases.values()):
            # Weights that differ a little keep the fields and the axes from mixing.
            stiffness = np.kron(np.diag(1 + np.arange(len(self.pde.shown)) / 7), self.stiffness)
            stiffness += np.diag(np.repeat(np.arange(len(self.pde.shown)), self.per_field)) * stiffness.max() * 1e-9
            free = free @ scipy.linalg.eigh(np.real_if_close(free.conj().T @ stiffness @ free))[1]
        return free, lifts

    @property
    def stiffness(self) -> Array:
        """∫|∇φ|² on one field."""
        total = np.zeros((self.per_field,) * 2)
        for k, name in enumerate(self.bases):
            slope = self.matrix(sympy.S.One, tuple(int(x == name) for x in self.bases))
            total += (1 + k / 11) * (slope.conj().T @ slope).real
        return total

    def _rows(self, condition: Condition) -> tuple[Array, dict[Expr, Array]]:
        """A condition as rows, one for each function along its wall, and its value as Σ f(t)·vector."""
        name, axis = condition.axis, self.pde.domain[condition.axis]
        assert isinstance(axis, Interval)
        others = {x: basis for x, basis in self.bases.items() if x != name}
        places = [(f, order, wall_of(axis, condition.normal), w) for (f, order), w in condition.weights.items()]
        places += [(point.field, 0, point.place, point.weight) for point in condition.remote]
        rows = np.zeros((self.per_field // self.bases[name].size, len(self.pde.shown) * self.per_field), dtype=complex)
        for field, order, place, weight in places:
            if weight.has(TIME) or field >= len(self.pde.shown):
                raise Unsupported("Beside these terms, only the value of a condition may hold t, and no u_t may stand.")
            trace = self.bases[name].functions(np.array([place]), order)
            factors = (trace if x == name else np.eye(basis.size) for x, basis in self.bases.items())
            rows[:, self.block(field)] += reduce(np.kron, factors) @ self.matrix(weight, (0,) * len(self.bases))
        return rows, {f: projection.project(shape, others)[0].ravel() for f, shape in by_time(condition.value).items()}


def by_time(expr: Expr) -> dict[Expr, Expr]:
    """An expression as Σ f(t)·shape, by f."""
    found: dict[Expr, Expr] = {}
    mixed = expr.has(TIME) and names(expr) != {"t"}
    parts = sympy.Add.make_args(sympy.expand_mul(expr) if mixed else expr) if expr != 0 else ()
    for part in (each for summand in parts for each in _separated(summand)):
        shape, timed = part.as_independent(TIME, as_Add=False) if part.has(TIME) else (part, sympy.S.One)
        if names(timed) - {"t"}:
            raise Unsupported(f"{shorten(timed)} must be a sum of products of a shape and a function of time here.")
        found[timed] = found.get(timed, 0) + shape
    return found


def _separated(part: Expr) -> tuple[Expr, ...]:
    """A product, multiplied out only if some factor holds both t and an axis, as sin(x − t) does."""
    joined = any(factor.has(TIME) and names(factor) != {"t"} for factor in sympy.Mul.make_args(part))
    return sympy.Add.make_args(sympy.expand(part, multinomial=False, trig=True)) if joined else (part,)


def sizes(first: int) -> Iterator[int]:
    """The sizes of a hierarchy."""
    size = first
    while True:
        yield size
        size = 2 * round(GROWTH * size / 2)


def _basis(pde: PDE, name: str, size: int, duration: float) -> Basis:
    """The functions of one axis, under no condition."""
    axis = pde.domain[name]
    if axis.points is not None:
        raise Unsupported(f"The mesh of this problem is chosen from tol. Leave the points of {name} out.")
    if isinstance(axis, Periodic):
        return Fourier(size | 1, axis.a, axis.b)
    if isinstance(axis, Line):
        low, high = next(ends for x, *ends in where_data_lives(pde, duration) if x == name)
        half = (high - low) / 2 + _travel(pde, name, duration, (low + high) / 2)
        return Hermite(size, (low + high) / 2, half / (8 * size) ** 0.25 / 1.5)
    if math.isfinite(axis.b - axis.a):
        return Polynomials(size, axis.a, axis.b, "free")
    wall, sign = (axis.a, 1) if math.isfinite(axis.a) else (axis.b, -1)
    length = _data_reach(pde, name, wall, sign, duration) + _travel(pde, name, duration, wall + sign)
    # The functions reach to 4·size·scale, so this both lengthens and refines them as they grow in number.
    return Laguerre(size, wall, sign * (length or 1) / (4 * math.sqrt(8 * size)))


def _samples(pde: PDE, expr: Expr, name: str, x: Array, duration: float) -> Array:
    """The largest |expr| at these points of one axis, over a few times and a few places on the others."""
    shares = np.linspace(0.03, 0.97, 13)[:, None]
    at = {y: np.nan_to_num(a, neginf=b - 2) + shares * min(b - a, 2) for y, (a, b) in pde.ranges.items()}
    at |= dict.fromkeys(pde.lines, 2 * shares - 1) | {"t": duration * shares, name: x}
    return np.broadcast_to(abs(np.nan_to_num(sample(without_deltas(expr), at))), (len(shares), len(x))).max(axis=0)


def _travel(pde: PDE, name: str, duration: float, place: float) -> float:
    """How far the terms carry u along an axis, or for a steady problem the length over which they balance."""
    index = list(pde.domain).index(name)
    heights = dict[int, float]()
    for term in (term for term in pde.terms if term.coefficient != 1 or any(term.orders) or not pde.hidden):
        height = float(_samples(pde, term.coefficient, name, np.array([place]), duration)[0])
        heights[term.orders[index]] = max(heights.get(term.orders[index], 0), height)
    rate = heights.pop(0, 0)
    time = (1 / rate if rate else 1) if pde.steady else duration ** (2 if pde.hidden else 1)
    return sum((1 if order == 1 or pde.hidden else 5) * (c * time) ** (1 / order) for order, c in heights.items())


def _data_reach(pde: PDE, name: str, wall: float, sign: int, duration: float) -> float:
    """How far from the wall the data and the sources of a half-line extend."""
    reach = 0.0
    for expr in (expr for expr in (*pde.initial, *pde.sources) if expr != 0):
        heights = _samples(pde, expr, name, wall + sign * FAR, duration)
        if heights[-1] * math.sqrt(FAR[-1]) > 1e-3 * heights.max():
            raise Unsupported(
                f"On a half-line u must decay, and {shorten(expr)} does not. Subtract the value that u has far away."
            )
        points = point_weights(expr, name, *sorted([wall, wall + sign * FAR[-1]])) if expr.has(sympy.DiracDelta) else ()
        reach = max(reach, FAR[heights > FADED * heights.max()].max(initial=0), *(abs(x - wall) for x, _ in points))
    return reach
