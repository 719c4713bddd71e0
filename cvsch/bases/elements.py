"""Spectral elements: piecewise polynomials for general walls, for coefficients that jump, and under a weight."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

from ..machine import Array, require_memory
from ..problem.numeric import Expr, sample
from ..problem.quadrature import NODES, WAVES_PER_CELL, gauss_legendre, gauss_panels
from .interface import Basis, probe_size
from .walled import Standing, Walled

LENGTH_POWER = 0.35
"""Degrees are shared out as this power of the pieces' lengths. A thin piece needs few, and would be very stiff."""


@dataclass(frozen=True)
class Pieces(Walled):
    """Legendre polynomials on each piece between the `breaks`. The `boundary` is "free" or "periodic"."""

    breaks: tuple[float, ...]

    @property
    def edges(self) -> Array:
        """The walls and the breaks, in order."""
        return np.array([self.a, *self.breaks, self.b])

    @property
    def degrees(self) -> Array:
        """The degree on each piece."""
        return _apportioned(tuple(np.diff(self.edges) / self.length), self.size - len(self.breaks) - 1)

    @property
    def wavenumbers(self) -> Array:
        return np.concatenate([2 * np.arange(1, n + 2) / h for n, h in zip(self.degrees, np.diff(self.edges))])

    @property
    def top(self) -> float:
        return float((2 * (self.degrees + 1) / np.diff(self.edges)).min())

    @property
    def probe(self) -> Basis:
        return Standing(probe_size(self.size, max(4 * self.size, self.size**2 // 2)), self.a, self.b, "neumann")

    @property
    def unconstrained(self) -> Basis:
        return self

    @property
    def least_step(self) -> int:
        return 2 * (len(self.breaks) + 1)

    def moved(self, step: float) -> Self:
        return replace(super().moved(step), breaks=tuple(x + step for x in self.breaks))

    def cells(self, factors: int) -> Array:
        counts = np.ceil(factors * (self.degrees + 1) / (2 * WAVES_PER_CELL)).astype(int)
        inner = [
            a + (b - a) * (1 - np.cos(np.linspace(0, np.pi, n + 1)[1:-1])) / 2
            for (a, b), n in zip(pairwise(self.edges), counts)
        ]
        return np.unique(np.concatenate([self.edges, *inner]))

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        panels = max(round(fineness / 2), 1)
        rules = [
            gauss_panels(np.linspace(a, b, panels + 1), math.ceil(min(fineness, 2) * (2 * n + 16)))
            for (a, b), n in zip(pairwise(self.edges), self.degrees)
        ]
        return np.concatenate([nodes for nodes, _ in rules]), np.concatenate([weights for _, weights in rules])

    def functions(self, x: Array, order: int = 0) -> Array:
        if self.boundary == "periodic":
            x = np.where((x < self.a) | (x > self.b), self.a + (x - self.a) % self.length, x)
        piece = np.searchsorted(self.breaks, x, side="right")
        blocks = []
        for index, ((a, b), n) in enumerate(zip(pairwise(self.edges), self.degrees)):
            block = np.zeros((len(x), n + 1))
            inside = piece == index
            norms = np.sqrt((2 * np.arange(n + 1) + 1) / (b - a))
            table = legendre.legvander(2 * (x[inside] - a) / (b - a) - 1, max(n - order, 0))
            block[inside] = table @ legendre.legder(np.diag(norms), order, 2 / (b - a)) if order else table * norms
            blocks.append(block)
        return np.hstack(blocks)


@dataclass(frozen=True, eq=False)
class Weight:
    """A positive function of one axis, at most 1. Its logarithm has this `slope`, and these `jumps` at the `breaks`."""

    name: str
    slope: Expr
    edges: Array
    breaks: tuple[float, ...]
    jumps: tuple[float, ...]

    def __call__(self, x: Array) -> Array:
        return np.exp(np.minimum(self._logarithm(x) - self._peak, 0))

    @cached_property
    def _peak(self) -> float:
        """The largest logarithm, with a margin for what lies between the nodes."""
        return float(self._logarithm(gauss_panels(self.edges)[0]).max() + 1e-3)

    @cached_property
    def _series(self) -> Array:
        """The integral of the slope from the start, as a Legendre series on each panel."""
        nodes, weights = gauss_legendre(NODES)
        x = gauss_panels(self.edges)[0]
        values = np.broadcast_to(sample(self.slope, {self.name: x}).real, x.shape).reshape(-1, NODES)
        series = (values * weights) @ legendre.legvander(2 * nodes - 1, NODES - 1) * (2 * np.arange(NODES) + 1)
        series = legendre.legint(series, lbnd=-1, axis=1) * np.diff(self.edges)[:, None] / 2
        series[1:, 0] += np.cumsum(series.sum(axis=1))[:-1]
        return series

    def _logarithm(self, x: Array) -> Array:
        """log of the weight at x, before it is normalised."""
        panel = np.searchsorted(self.edges[1:-1], x, side="right")
        within = 2 * (x - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        smooth = (legendre.legvander(within, NODES) * self._series[panel]).sum(axis=1)
        return smooth + np.cumsum([0, *self.jumps])[np.searchsorted(self.breaks, x, side="right")]


class Tie(NamedTuple):
    """The condition u(wall) = ratio·u(place).

    In L2 it leaves H1 with no upper bound. But Tu = u − χ·Ru vanishes at the wall, where R reflects the stretch
    between the two and χ falls from the ratio to 0. So the elements are orthonormal under ⟨Tu, Tv⟩.
    """

    wall: float
    place: float
    ratio: float

    def mirrored(self, x: Array) -> Array:
        """Rx, kept between the wall and the place."""
        return np.clip(self.wall + self.place - x, min(self.wall, self.place), max(self.wall, self.place))

    def cutoff(self, x: Array) -> Array:
        """χ. Its power keeps χ·Rχ below 1/4, so that T has an inverse."""
        power = max(2, math.ceil(math.log2(max(abs(self.ratio), 1))) + 1)
        share = (self.place - x) / (self.place - self.wall)
        return (self.ratio * np.where((share >= 0) & (share <= 1), share, 0) ** power)[:, None]

    def applied(self, functions: Callable[[Array], Array], x: Array) -> Array:
        """T of some functions, at x."""
        return functions(x) - self.cutoff(x) * functions(self.mirrored(x))

    def adjoint(self, functions: Callable[[Array], Array], x: Array) -> Array:
        """T† of some functions, at x."""
        return functions(x) - self.cutoff(self.wall + self.place - x) * functions(self.mirrored(x))


@dataclass(frozen=True)
class Elements(Pieces):
    """Continuous piecewise polynomials, which are zero at the walls that `zero` marks.

    They are orthonormal under the `weight`. If there are `factors`, it is u over its piece's factor that is continuous.
    """

    zero: tuple[bool, bool] = (False, False)
    weight: Weight | None = None
    factors: tuple[float, ...] = ()
    broken: bool = False
    """Whether they jump at the breaks instead. They are then the derivatives of the continuous ones."""
    seam_factor: float = 1.0
    """On a ring, the factor of the piece that would follow the last."""
    tie: Tie | None = None
    """What a wall that is marked as `zero` takes in place of 0."""

    @property
    def pieces(self) -> Pieces:
        """The discontinuous basis of which these are a subspace."""
        ties = len(self.breaks) + sum(self.zero) + (self.boundary == "periodic")
        return Pieces(self.size + ties, self.a, self.b, self.boundary, self.breaks)

    @property
    def degrees(self) -> Array:
        return self.pieces.degrees

    @property
    def wavenumbers(self) -> Array:
        return np.sort(self.pieces.wavenumbers)[-self.size :]

    @property
    def unconstrained(self) -> Basis:
        """The pieces that hold these elements, whichever walls they are zero at."""
        return Pieces(self.size + len(self.breaks) + 2, self.a, self.b, self.boundary, self.breaks)

    @property
    def probe(self) -> Basis:
        left, right = ("dirichlet" if zero else "neumann" for zero in self.zero)
        return Standing(super().probe.size, self.a, self.b, left if left == right else f"{left} {right}")

    def cells(self, factors: int) -> Array:
        edges = super().cells(factors) if self.weight is None else np.union1d(super().cells(factors), self.weight.edges)
        return edges if self.tie is None else np.union1d(edges, self.tie.mirrored(edges))

    def functions(self, x: Array, order: int = 0) -> Array:
        return self.pieces.functions(x, order) @ _in_pieces(self)

    def synthesise(self, coefficients: Array, x: Array, order: int = 0) -> Array:
        return self.pieces.synthesise(coefficients @ _in_pieces(self).T, x, order)

    def analyse(self, masses: Array, x: Array) -> Array:
        if self.tie is not None:
            return super().analyse(masses, x)
        columns = _in_pieces(self)
        return self.pieces.analyse(masses if self.weight is None else masses * self.weight(x), x) @ columns

    def tests(self, x: Array) -> Array:
        def weighted(y: Array) -> Array:
            values = self.functions(y) if self.tie is None else self.tie.applied(self.functions, y)
            return values if self.weight is None else self.weight(y)[:, None] * values

        return weighted(x) if self.tie is None else self.tie.adjoint(weighted, x)


@lru_cache(maxsize=32)
def _in_pieces(elements: Elements) -> Array:
    """Each element as a column of coefficients in the pieces: an orthonormal basis of the null space of the ties."""
    require_memory(4 * elements.size**2, f"An axis of {elements.size:,} polynomials", "Use fewer points")
    pieces = elements.pieces
    factors = elements.factors or (1,) * len(pieces.degrees)
    ends = [
        np.sqrt((2 * np.arange(n + 1) + 1) / h) / f for n, h, f in zip(pieces.degrees, np.diff(pieces.edges), factors)
    ]
    right = scipy.linalg.block_diag(*ends)
    left = scipy.linalg.block_diag(*(end * (-1) ** np.arange(len(end)) for end in ends))
    walls = np.array([left[0], right[-1]])
    if (tie := elements.tie) is not None:
        at_wall, at_place = pieces.functions(np.array([tie.wall, tie.place]))
        walls[int(tie.wall == elements.b)] = at_wall - tie.ratio * at_place
    ties = [*(right[:-1] - left[1:]), *walls[list(elements.zero)]]
    if elements.boundary == "periodic":
        ties.append(right[-1] - left[0] / elements.seam_factor)
    series = np.linalg.qr(np.reshape(ties, (-1, pieces.size)).T, mode="complete")[0][:, len(ties) :]
    if elements.broken:
        tops = np.cumsum(pieces.degrees + 1) - 1
        series = np.delete(np.eye(pieces.size), tops[: len(ties)], axis=1)
    if elements.weight is None and tie is None:
        return series
    x, weights = gauss_panels(replace(elements, zero=(True, True)).cells(2))
    values = pieces.functions(x) if tie is None else tie.applied(pieces.functions, x)
    weights = weights if elements.weight is None else weights * elements.weight(x)
    triangle = np.linalg.qr(np.sqrt(weights)[:, None] * values @ series, mode="r")
    return scipy.linalg.solve_triangular(triangle, series.T, trans="T").T


@lru_cache(maxsize=256)
def _apportioned(lengths: tuple[float, ...], total: int) -> Array:
    """Degrees that add up to the total. None falls as the total grows, so that the bases nest."""
    shares = np.round(np.array(lengths) ** LENGTH_POWER, 9)
    degrees = np.zeros(len(lengths), dtype=int)
    for _ in range(total):
        degrees[np.argmax(shares / np.maximum(degrees - 1, 1e-9 * (degrees + 1)))] += 1
    return degrees


def polynomial_degree(angle: float) -> int:
    """The degree that holds a wave of so many radians to rounding: π for each period, and more for each digit."""
    return math.ceil(angle / 2 + 8.2 * angle ** (1 / 3)) + 1
