"""Fields over a product of bases, and functions given by their coefficients there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import CvschError
from ..machine import Array, require_memory
from ..problem.quadrature import gauss_panels
from .elements import Pieces
from .fourier import Fourier, Grid
from .hermite import Hermite
from .interface import Basis
from .laguerre import Laguerre
from .walled import Polynomials, Walled

SUPPORT_POINTS = 512
"""u is looked at so many points of an axis, to see where it lives."""

MOST_NAMED = 5
"""A summary names so many axes."""


@dataclass(frozen=True)
class Space:
    """`count` components, each expanded in one basis per axis. An ODE has components and no axes."""

    fields: tuple[str, ...]
    count: int
    bases: dict[str, Basis]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of components, and then the size of each basis."""
        return (self.count, *(basis.size for basis in self.bases.values()))

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return math.prod(self.shape)

    def functions(self, name: str, x: Array, order: int = 0) -> Array:
        """The derivatives of one axis's functions at x. A point beyond a wall is refused."""
        basis = self.bases[name]
        walled = isinstance(basis, Walled) and basis.boundary != "periodic"
        low, high = basis.extent
        if walled and np.any(abs(2 * x - low - high) > (high - low) * (1 + 1e-9)):
            raise CvschError(f"u has no value beyond the walls. Keep {name} in [{low:g}, {high:g}].")
        return basis.functions(x, order)

    def __str__(self) -> str:
        axes = [f"{name}: {type(basis).__name__} {basis.size}" for name, basis in self.bases.items()]
        if len(axes) > MOST_NAMED:
            return f"10^{math.log10(self.size):.0f} unknowns ({axes[0]}, and {len(axes) - 1} more axes)"
        return f"{self.size} unknowns" + (f" ({', '.join(axes)})" if axes else "")


def along(matrix: Any, tensor: Array, axis: int) -> Array:
    """A dense or sparse matrix, or a diagonal given as a vector, applied to one axis of a tensor."""
    before = tensor.shape[:axis]
    after = tensor.shape[axis + 1 :]
    if matrix.ndim == 1:
        return tensor * matrix.reshape(-1, *[1] * len(after))
    if isinstance(matrix, np.ndarray) and math.prod(after) >= 8:
        stacked = tensor.reshape(math.prod(before), -1, math.prod(after))
        return (matrix @ stacked).reshape(*before, -1, *after)
    rows = np.moveaxis(tensor, axis, -1).reshape(-1, tensor.shape[axis])
    return np.moveaxis((rows @ matrix.T).reshape(*before, *after, -1), -1, axis)


@dataclass(frozen=True, eq=False)
class Expansion:
    """A function, as coefficients of shape `space.shape`."""

    space: Space
    coefficients: Array

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the components."""
        return self.space.fields

    @property
    def extents(self) -> dict[str, tuple[float, float]]:
        """For each axis, the range in which the function lives."""
        return {name: basis.extent for name, basis in self.space.bases.items()}

    def norm(self) -> float:
        """The L2 norm, which is that of the coefficients."""
        return float(np.linalg.norm(self.coefficients))

    def distance(self, other: "Expansion") -> float:
        """‖u − other‖/‖u‖."""
        return distance(self, other) / (self.norm() or 1)

    def field_norms(self) -> Array:
        """The L2 norm of each component."""
        return np.linalg.norm(self.coefficients.reshape(self.space.count, -1), axis=1)

    def on_grid(self, lines: Sequence[Array], orders: Sequence[int] | None = None) -> Array:
        """Values, or derivatives of these orders, on the product of one line of points per axis."""
        values = self.coefficients
        for axis, (name, x) in enumerate(zip(self.space.bases, lines)):
            require_memory(2 * len(x) * values.size / values.shape[axis + 1], "This grid", "Use fewer points")
            chunks = np.array_split(x, 1 + len(x) * values.shape[axis + 1] // 2**22)
            order = orders[axis] if orders else 0
            parts = [along(self.space.functions(name, chunk, order), values, axis + 1) for chunk in chunks]
            values = np.concatenate(parts, axis=axis + 1)
        return values

    def at(self, points: Sequence[Array], orders: Sequence[int] | None = None) -> Array:
        """Values at points, given as one flat array per axis. Shape (components, points)."""
        lines, places = zip(*(np.unique(x, return_inverse=True) for x in points))
        total = len(points[0])
        if math.prod(map(len, lines)) <= 4 * total:
            return self.on_grid(lines, orders)[(slice(None), *places)]
        values = np.empty((self.space.count, total), dtype=complex)
        step = max(2**22 * self.space.shape[-1] // self.space.size, 1)
        for start in range(0, total, step):
            chunk = slice(start, start + step)
            *first, last = (
                self.space.functions(name, x[chunk], order)
                for name, x, order in zip(self.space.bases, points, orders or [0] * len(points))
            )
            part = self.coefficients @ last.T
            for functions in reversed(first):
                part = np.einsum("...np,pn->...p", part, functions)
            values[:, chunk] = part
        return values

    def marginals(self) -> tuple[list[Array], list[Array], Array]:
        """Nodes and weights of each axis, and the values on their product."""
        nodes, weights = zip(*map(moment_rule, self.space.bases.values()))
        return list(nodes), list(weights), self.on_grid(nodes)

    def marginal(self, axis: str, x: Array) -> Array:
        """∫ u over all the other axes."""
        rules = {name: (x, None) if name == axis else moment_rule(basis) for name, basis in self.space.bases.items()}
        values = self.on_grid([nodes for nodes, _ in rules.values()])
        for index, (_, weights) in reversed(list(enumerate(rules.values(), 1))):
            values = values if weights is None else np.tensordot(values, weights, (index, 0))
        return values


def support(u: Expansion, name: str, level: float) -> tuple[float, float]:
    """The range along one axis outside which u has this share of its norm."""
    axis = 1 + list(u.space.bases).index(name)
    x = np.linspace(*u.extents[name], SUPPORT_POINTS)
    values = np.tensordot(u.space.functions(name, x), u.coefficients, (1, axis))
    weight = np.cumsum((abs(values.reshape(len(x), -1)) ** 2).sum(axis=1))
    first, last = np.searchsorted(weight, weight[-1] * np.array([level**2, 1 - level**2]))
    return float(x[first]), float(x[last])


def within(basis: Basis, x: Array, share: float) -> Array:
    """Whether each point is in this share of a Line's frame. A share of 1 takes all."""
    if share == 1 or not isinstance(basis, Hermite):
        return np.ones(len(x), dtype=bool)
    return abs(x - basis.centre) <= share * basis.scale * math.sqrt(2 * basis.size)


def moment_rule(basis: Basis) -> tuple[Array, Array]:
    """Nodes and weights for ∫ xⁿ·u. Equally spaced nodes on a ring integrate u, but not x·u."""
    return gauss_panels(basis.cells(1)) if basis.periodic else basis.galerkin.quadrature()


def distance(first: Expansion, second: Expansion, scales: Array | None = None) -> float:
    """The L2 norm of the difference of two functions on one domain, whatever their bases, with fields so scaled."""
    tensors = [first.coefficients, second.coefficients]
    for axis, pair in enumerate(zip(first.space.bases.values(), second.space.bases.values()), 1):
        if pair[0] != pair[1]:
            tensors = [along(matrix, tensor, axis) for matrix, tensor in zip(common_frame(*pair), tensors)]
    difference = tensors[0] - tensors[1]
    return float(np.linalg.norm(difference if scales is None else along(scales, difference, 0)))


def projected(u: Expansion, name: str, basis: Basis) -> Expansion:
    """u with one axis projected on another basis."""
    axis = 1 + list(u.space.bases).index(name)
    first, other = common_frame(u.space.bases[name], basis)
    space = replace(u.space, bases=u.space.bases | {name: basis})
    return Expansion(space, along(other.conj().T, along(first, u.coefficients, axis), axis))


def beyond(u: Expansion, name: str, smaller: Basis, scales: Array) -> float:
    """The norm of the part of u that a smaller basis of one axis cannot hold."""
    u = in_galerkin(u, name)
    return distance(u, projected(u, name, smaller.galerkin), scales)


def in_galerkin(u: Expansion, name: str) -> Expansion:
    """u with the values on a grid turned into plane waves."""
    basis = u.space.bases[name]
    axis = 1 + list(u.space.bases).index(name)
    if not isinstance(basis, Grid):
        return u
    waves = np.fft.fftshift(np.fft.fft(u.coefficients, axis=axis, norm="ortho"), axis)
    return Expansion(replace(u.space, bases=u.space.bases | {name: basis.galerkin}), waves)


@lru_cache(maxsize=8)
def common_frame(first: Basis, second: Basis) -> tuple[Any, ...]:
    """Isometries from two bases of one axis into one space that holds both."""
    low = min(first.extent[0], second.extent[0])
    high = max(first.extent[1], second.extent[1])
    finer = max(first, second, key=lambda basis: basis.size)
    if replace(first, size=second.size) == second and not (
        finer.nodal or isinstance(finer, Polynomials | Pieces)
    ):  # nested
        starts = [isinstance(finer, Fourier) * (finer.size // 2 - basis.size // 2) for basis in (first, second)]
        return tuple(
            scipy.sparse.eye_array(finer.size, b.size, k=-k, format="csr") for b, k in zip((first, second), starts)
        )
    if isinstance(first, Pieces | Laguerre) or isinstance(second, Pieces):
        nodes, weights = gauss_panels(np.union1d(first.cells(2), second.cells(2)))
    elif isinstance(finer, Fourier | Grid):
        nodes, weights = Fourier(finer.size, low, high).quadrature()
    elif isinstance(finer, Walled):
        nodes, weights = finer.galerkin.quadrature()
    else:
        step = min(basis.quadrature()[1][0] for basis in (first, second))
        nodes = np.arange(low, high, step)
        weights = np.full(len(nodes), step)
    both = np.hstack([np.sqrt(weights)[:, None] * basis.functions(nodes) for basis in (first, second)])
    if len(nodes) > both.shape[1]:
        both = np.asarray(np.linalg.qr(both, mode="r"))
    return both[:, : first.size], both[:, first.size :]


def outer(vectors: Sequence[Array]) -> Array:
    """The tensor product of vectors."""
    return reduce(np.multiply.outer, vectors, np.ones(()))
