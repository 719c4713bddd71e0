"""Orthonormal bases for one axis. Each gives values, projections and the matrices of f(x)·∂ⁿ."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
import scipy.special
from numpy.polynomial import legendre

from ..machine import Array, require_memory
from .hermite import hermite

ROUNDING = 2e-15
"""Matrix entries this far below the largest are rounding noise of the quadrature."""


@dataclass(frozen=True)
class Basis(ABC):
    size: int

    @property
    @abstractmethod
    def extent(self) -> tuple[float, float]:
        """Where the functions live."""

    @abstractmethod
    def functions(self, x: Array, order: int = 0) -> Array:
        """The derivatives of this order at x, with shape (len(x), size)."""

    @abstractmethod
    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        """Nodes and weights. At fineness 1 they integrate two functions times a smooth one."""

    def sampled(self, order: int = 0, fineness: float = 1) -> Array:
        """The map from coefficients to √weight × derivative at the nodes."""
        nodes, weights = self.quadrature(fineness)
        require_memory(3 * len(nodes) * self.size, f"An axis of {self.size} points", "Use fewer points")
        return np.sqrt(weights)[:, None] * self.functions(nodes, order)

    def project(self, values: Array, fineness: float) -> Array:
        """Coefficients of the functions whose values at the nodes run along the last axis."""
        return (values * np.sqrt(self.quadrature(fineness)[1])) @ self.sampled(0, fineness).conj()

    def matrix(self, values: Array, order: int, fineness: float) -> Any:
        """The sparse matrix of f·∂^order, from f at the nodes."""
        matrix = self.sampled(0, fineness).conj().T @ (values[:, None] * self.sampled(order, fineness))
        noise = ROUNDING * math.sqrt(self.size) * abs(matrix).max()
        return scipy.sparse.csr_array(np.where(abs(matrix) > noise, matrix, 0))


@dataclass(frozen=True)
class Hermite(Basis):
    """The Fock states of a qumode whose position quadrature is (x − centre)/scale."""

    centre: float
    scale: float

    @property
    def extent(self) -> tuple[float, float]:
        reach = self.scale * (math.sqrt(2 * self.size) + 6.5)
        return self.centre - reach, self.centre + reach

    def functions(self, x: Array, order: int = 0) -> Array:
        rows = hermite((x - self.centre) / self.scale, self.size + order)
        for _ in range(order):  # ψ_n' = √(n/2)·ψ_(n−1) − √((n+1)/2)·ψ_(n+1)
            root = np.sqrt(np.arange(1, len(rows)) / 2)[:, None]
            rows, lower = -root * rows[1:], rows
            rows[1:] += root[:-1] * lower[:-2]
        return rows.T / self.scale ** (order + 0.5)

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        return _midpoints(*self.extent, fineness * (2 * self.size + 64))


@dataclass(frozen=True)
class Bounded(Basis):
    a: float
    b: float

    @property
    def extent(self) -> tuple[float, float]:
        return self.a, self.b

    @property
    def length(self) -> float:
        return self.b - self.a


@dataclass(frozen=True)
class Fourier(Bounded):
    """Plane waves; mode k is number k + size // 2."""

    @property
    def modes(self) -> Array:
        return np.arange(self.size) - self.size // 2

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.pi * self.modes / self.length

    def functions(self, x: Array, order: int = 0) -> Array:
        k = self.wavenumbers
        return np.exp(1j * np.outer(x - self.a, k)) * ((1j * k) ** order / math.sqrt(self.length))

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        count = 2 * scipy.fft.next_fast_len(math.ceil(fineness * (0.75 * self.size + 1)))
        return _midpoints(self.a, self.b, count)

    def project(self, values: Array, fineness: float) -> Array:
        return _harmonics(values, self.modes) * math.sqrt(self.length)

    def matrix(self, values: Array, order: int, fineness: float) -> Any:
        offsets = np.arange(1 - self.size, self.size)
        bands = _harmonics(values, -offsets)
        kept = (abs(bands) > ROUNDING * abs(values).max()) | (offsets == 0)
        require_memory(3 * kept.sum() * self.size, f"An axis of {self.size} points", "Use fewer points")
        diagonals = np.outer(bands[kept], (1j * self.wavenumbers) ** order)
        return scipy.sparse.dia_array((diagonals, offsets[kept]), shape=(self.size,) * 2).tocsr()


@dataclass(frozen=True)
class Grid(Bounded):
    """Values at equally spaced points of a periodic axis, times √spacing.

    `stencil` is "spectral", or for differences "central", "backward" or "forward".
    """

    stencil: str

    def functions(self, x: Array, order: int = 0) -> Array:
        waves = Fourier(self.size, self.a, self.b).functions(x, order)
        cardinal = np.fft.fft(np.fft.ifftshift(waves, axes=1)) / math.sqrt(self.size)
        return cardinal.real  # splits the highest wave of an even grid evenly between ±k

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        step = self.length / self.size
        return self.a + step * np.arange(self.size), np.full(self.size, step)

    def sampled(self, order: int = 0, fineness: float = 1) -> Array:
        return self.matrix(np.ones(self.size), order, fineness).toarray()

    def project(self, values: Array, fineness: float) -> Array:
        return values * math.sqrt(self.length / self.size)

    def matrix(self, values: Array, order: int, fineness: float) -> Any:
        n, step = self.size, self.length / self.size
        matrix = scipy.sparse.diags_array(values.astype(complex)).tocsr()
        if order and self.stencil == "spectral":
            require_memory(3 * n * n, f"A collocation axis of {n} points", "Use fewer points")
            symbol = (2j * np.pi * np.fft.fftfreq(n, step)) ** order
            return scipy.sparse.csr_array(matrix @ scipy.linalg.circulant(np.fft.ifft(symbol)))
        one = scipy.sparse.eye_array(n, format="csr")
        forward = (one[np.roll(np.arange(n), -1)] - one) / step
        backward = -forward.T
        odd = {"forward": forward, "backward": backward}.get(self.stencil, (forward + backward) / 2)
        for factor in [forward @ backward] * (order // 2) + [odd] * (order % 2):
            matrix = matrix @ factor
        return matrix.tocsr()


@dataclass(frozen=True)
class Walled(Bounded):
    boundary: str

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        nodes, weights = gauss_legendre(math.ceil(min(fineness, 2) * (2 * self.size + 16)))
        panels = max(round(fineness / 2), 1)
        unit = (np.arange(panels)[:, None] + nodes).ravel() / panels
        return self.a + self.length * unit, np.tile(weights, panels) * self.length / panels


@dataclass(frozen=True)
class Standing(Walled):
    """Sines or cosines: the eigenfunctions of ∂² between the walls."""

    def functions(self, x: Array, order: int = 0) -> Array:
        sine = self.boundary == "dirichlet"
        k = np.pi * (np.arange(self.size) + sine) / self.length
        waves = np.cos(np.outer(x - self.a, k) + (order - sine) * np.pi / 2)
        return waves * k**order * np.sqrt(np.where(k > 0, 2, 1) / self.length)


@dataclass(frozen=True)
class Polynomials(Walled):
    """Polynomials that meet the wall conditions. They converge fast where standing waves do not."""

    def functions(self, x: Array, order: int = 0) -> Array:
        series = legendre.legder(_wall_polynomials(self.size, self.boundary), order, 2 / self.length)
        values = legendre.legvander(2 * (x - self.a) / self.length - 1, len(series) - 1)
        return values @ series / math.sqrt(self.length)


@lru_cache(maxsize=16)
def _wall_polynomials(size: int, boundary: str) -> Array:
    """Legendre series of the orthonormalised P_n − c·P_(n+2), with c set by the wall condition."""
    n = np.arange(size)
    series = np.eye(size + 2, size)
    series[n + 2, n] = -1 if boundary == "dirichlet" else -n * (n + 1) / ((n + 2) * (n + 3))
    norms = np.sqrt(2 * np.arange(size + 2) + 1)[:, None]
    return norms * np.linalg.qr(series / norms)[0]


@lru_cache(maxsize=64)
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Gauss's rule on [0, 1]."""
    nodes, weights = scipy.special.roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def _midpoints(low: float, high: float, count: float) -> tuple[Array, Array]:
    even = 2 * math.ceil(count / 2)  # which keeps the centre, where sin(x)/x has no value, off the grid
    step = (high - low) / even
    return low + step * (np.arange(even) + 0.5), np.full(even, step)


def _harmonics(values: Array, modes: Array) -> Array:
    """Fourier coefficients from values at midpoints."""
    count = values.shape[-1]
    return scipy.fft.fft(values)[..., modes % count] * np.exp(-1j * np.pi * modes / count) / count
