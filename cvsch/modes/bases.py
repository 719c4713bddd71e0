"""Orthonormal bases for one axis. Each gives values, projections and the matrices of f(x)·∂ⁿ."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from numpy.polynomial import legendre

from ..machine import Array, require_memory
from .hermite import hermite
from .quadrature import WAVES_PER_CELL, gauss_legendre

ROUNDING = 2e-15
"""Matrix entries this far below the largest are rounding noise of the quadrature."""
TABLE = 2**21
"""Values of basis functions that are held at once."""
PROBE_SIZES = (64, 1024)
"""A probe has at least the first of these sizes, and stops gaining on its basis at the second."""


@dataclass(frozen=True)
class Basis(ABC):
    size: int
    periodic: ClassVar[bool] = False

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

    @property
    @abstractmethod
    def wavenumbers(self) -> Array:
        """The wavenumber of each function, or a typical one."""

    @property
    @abstractmethod
    def probe(self) -> "Basis":
        """Waves of known length, to sort what this basis leaves out."""

    @property
    def top(self) -> float:
        return float(abs(self.wavenumbers).max())

    @property
    def galerkin(self) -> "Basis":
        """The basis that holds the same functions, and is filled by projection."""
        return self

    @property
    def unconstrained(self) -> "Basis":
        """A basis of this resolution whose functions meet no condition at a wall."""
        return self

    @property
    def least_step(self) -> int:
        """A finer basis gains at least this many functions, so that every part of it gains some."""
        return 4 if self.periodic else 2

    def tests(self, x: Array) -> Array:
        """What is integrated against a function to give its coefficients."""
        return self.functions(x).conj()

    def cells(self, factors: int) -> Array:
        """Edges of panels on which Gauss's rule integrates a product of this many functions."""
        low, high = self.extent
        return np.linspace(low, high, math.ceil(factors * self.top * (high - low) / (2 * np.pi * WAVES_PER_CELL)) + 3)

    def analyse(self, masses: Array, x: Array) -> Array:
        """Σ masses·tests over the points x, which run along the last axis."""
        return np.sum([masses[..., part] @ self.tests(x[part]) for part in self._chunks(x)], axis=0)

    def synthesise(self, coefficients: Array, x: Array, order: int = 0) -> Array:
        """The derivatives at x of the functions whose coefficients run along the last axis."""
        return np.concatenate([coefficients @ self.functions(x[part], order).T for part in self._chunks(x)], axis=-1)

    def weighted(self, masses: Array, x: Array, order: int, trial: "Basis") -> Any:
        """The sparse matrix of f·∂^order from the `trial` basis to this one, given f times the weights at x."""
        require_memory(4 * self.size**2, f"An axis of {self.size} points", "Use fewer points")
        total = np.zeros((self.size, self.size), dtype=complex)
        for part in self._chunks(x):
            total += self.tests(x[part]).T @ (masses[part, None] * trial.functions(x[part], order))
        return _without_noise(total)

    def _chunks(self, x: Array) -> list[slice]:
        step = max(TABLE // self.size, 1)
        return [slice(start, start + step) for start in range(0, len(x), step)]

    def project(self, values: Array, fineness: float) -> Array:
        """Coefficients of the functions whose values at the nodes run along the last axis."""
        nodes, weights = self.quadrature(fineness)
        return self.analyse(values * weights, nodes)

    def matrix(self, values: Array, order: int, fineness: float) -> Any:
        """The sparse matrix of f·∂^order, from f at the nodes."""
        nodes, weights = self.quadrature(fineness)
        return self.weighted(values * weights, nodes, order, self)


@dataclass(frozen=True)
class Hermite(Basis):
    """The Fock states of a qumode whose position quadrature is (x − centre)/scale, times exp(i·boost·(x − centre))."""

    centre: float
    scale: float
    boost: float = 0.0

    @property
    def extent(self) -> tuple[float, float]:
        reach = self.scale * (math.sqrt(2 * self.size) + 6.5)
        return self.centre - reach, self.centre + reach

    @property
    def wavenumbers(self) -> Array:
        return abs(self.boost) + np.sqrt(2 * np.arange(1, self.size + 1)) / self.scale

    @property
    def probe(self) -> Basis:
        low, high = self.extent
        return Fourier(2 * math.ceil((self.top + 6.5 / self.scale) * (high - low) / (2 * np.pi)) + 1, low, high)

    def functions(self, x: Array, order: int = 0) -> Array:
        rows = hermite((x - self.centre) / self.scale, self.size + order)
        if self.boost:
            rows = rows * np.exp(1j * self.boost * (x - self.centre))
        for _ in range(order):  # ψ_n' = √(n/2)·ψ_(n−1) − √((n+1)/2)·ψ_(n+1)
            root = np.sqrt(np.arange(1, len(rows)) / 2)[:, None]
            rows, lower = -root * rows[1:], rows
            rows[1:] += root[:-1] * lower[:-2]
            if self.boost:
                rows += 1j * self.boost * self.scale * lower[:-1]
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

    def moved(self, step: float) -> Self:
        return replace(self, a=self.a + step, b=self.b + step)


@dataclass(frozen=True)
class Fourier(Bounded):
    """Plane waves; mode k is number k + size // 2."""

    periodic = True

    @property
    def modes(self) -> Array:
        return np.arange(self.size) - self.size // 2

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.pi * self.modes / self.length

    @property
    def probe(self) -> Basis:
        return replace(self, size=probe_size(self.size, 4 * self.size) | 1)

    def functions(self, x: Array, order: int = 0) -> Array:
        # exp(i(a + b)x) = exp(iax)·exp(ibx), so two short tables of exponentials give all of them.
        k, block = self.wavenumbers, math.isqrt(self.size) + 1
        coarse, fine = (np.exp(1j * np.outer(x - self.a, own)) for own in (k[::block], k[:block] - k[0]))
        waves = (coarse[:, :, None] * (fine / math.sqrt(self.length))[:, None]).reshape(len(x), -1)[:, : self.size]
        return waves * (1j * k) ** order if order else waves

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        count = 2 * scipy.fft.next_fast_len(math.ceil(fineness * (0.75 * self.size + 1)))
        return _midpoints(self.a, self.b, count)

    def project(self, values: Array, fineness: float) -> Array:
        return _harmonics(values, self.modes) * math.sqrt(self.length)

    def matrix(self, values: Array, order: int, fineness: float) -> Any:
        return self._banded(_harmonics(values, np.arange(self.size - 1, -self.size, -1)), abs(values).max(), order)

    def weighted(self, masses: Array, x: Array, order: int, trial: Basis) -> Any:
        parts = replace(self, size=2 * self.size - 1).analyse(np.array([masses.real, masses.imag]), x)[:, ::-1]
        # A real function's matrix must be Hermitian to the last digit, or its rounding would pass for an H1.
        bands = np.array([1, 1j]) @ (parts + parts[:, ::-1].conj()) / (2 * math.sqrt(self.length))
        return self._banded(bands, math.sqrt(self.size) * abs(masses).sum() / self.length, order)

    def _banded(self, bands: Array, height: float, order: int) -> Any:
        """The matrix of f·∂^order, from f's harmonics in descending order and the height of f."""
        offsets = np.arange(1 - self.size, self.size)
        bands = bands * (abs(bands) > ROUNDING * height)
        kept = (bands != 0) | (offsets == 0)
        require_memory(3 * kept.sum() * self.size, f"An axis of {self.size} points", "Use fewer points")
        diagonals = np.outer(bands[kept], (1j * self.wavenumbers) ** order)
        return scipy.sparse.dia_array((diagonals, offsets[kept]), shape=(self.size,) * 2).tocsr()


@dataclass(frozen=True)
class Band(Fourier):
    """An even number of plane waves that change sign over [a, b]: an ancilla's wave, sampled in its momentum."""

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.pi * (self.modes + 0.5) / self.length


@dataclass(frozen=True)
class Grid(Bounded):
    """Values at equally spaced points of a periodic axis, times √spacing.

    `stencil` is "spectral", or for differences "central", "backward" or "forward".
    """

    stencil: str
    periodic = True

    @property
    def galerkin(self) -> Basis:
        return Fourier(self.size, self.a, self.b)

    @property
    def wavenumbers(self) -> Array:
        return self.galerkin.wavenumbers

    @property
    def probe(self) -> Basis:
        return self.galerkin.probe

    def functions(self, x: Array, order: int = 0) -> Array:
        waves = Fourier(self.size, self.a, self.b).functions(x, order)
        cardinal = np.fft.fft(np.fft.ifftshift(waves, axes=1)) / math.sqrt(self.size)
        return cardinal.real  # splits the highest wave of an even grid evenly between ±k

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        step = self.length / self.size
        return self.a + step * np.arange(self.size), np.full(self.size, step)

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

    @property
    def unconstrained(self) -> Basis:
        return Polynomials(self.size + 2, self.a, self.b, "free") if self.boundary != "free" else self

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        nodes, weights = gauss_legendre(math.ceil(min(fineness, 2) * (2 * self.size + 16)))
        panels = max(round(fineness / 2), 1)
        unit = (np.arange(panels)[:, None] + nodes).ravel() / panels
        return self.a + self.length * unit, np.tile(weights, panels) * self.length / panels


@dataclass(frozen=True)
class Standing(Walled):
    """Sines or cosines: the eigenfunctions of ∂² between the walls. A `boundary` of two words is one for each."""

    @property
    def wavenumbers(self) -> Array:
        return np.pi * (np.arange(self.size) + {"dirichlet": 1, "neumann": 0}.get(self.boundary, 0.5)) / self.length

    @property
    def probe(self) -> Basis:
        return replace(self, size=probe_size(self.size, 4 * self.size))

    def matrix(self, values: Array, order: int, fineness: float) -> Any:
        if order % 2 == 0 and (values == values[0]).all():
            return scipy.sparse.diags_array(values[0] * (1j * self.wavenumbers) ** order, format="csr")
        return super().matrix(values, order, fineness)

    def functions(self, x: Array, order: int = 0) -> Array:
        sine, k = self.boundary.startswith("dirichlet"), self.wavenumbers
        waves = np.cos(np.outer(x - self.a, k) + (order - sine) * np.pi / 2)
        return waves * k**order * np.sqrt(np.where(k > 0, 2, 1) / self.length)


@dataclass(frozen=True)
class Polynomials(Walled):
    """Polynomials that meet the wall conditions. They converge fast where standing waves do not."""

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.arange(1, self.size + 1) / self.length

    @property
    def probe(self) -> Basis:
        """Near the walls polynomials resolve the square of their degree."""
        size = probe_size(self.size, max(4 * self.size, self.size**2 // 2))
        return Standing(size, self.a, self.b, "dirichlet" if self.boundary == "dirichlet" else "neumann")

    def cells(self, factors: int) -> Array:
        count = math.ceil(factors * (self.size + 2) / (2 * WAVES_PER_CELL))
        return self.a + self.length * (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2

    def functions(self, x: Array, order: int = 0) -> Array:
        series = legendre.legder(_wall_polynomials(self.size, self.boundary), order, 2 / self.length)
        values = legendre.legvander(2 * (x - self.a) / self.length - 1, len(series) - 1)
        return values @ series / math.sqrt(self.length)


@lru_cache(maxsize=16)
def _wall_polynomials(size: int, boundary: str) -> Array:
    """Legendre series of the orthonormalised P_n − c·P_(n+2), with c set by the wall condition."""
    n = np.arange(size)
    series = np.eye(size + 2, size)
    if boundary != "free":
        series[n + 2, n] = -1 if boundary == "dirichlet" else -n * (n + 1) / ((n + 2) * (n + 3))
    norms = np.sqrt(2 * np.arange(size + 2) + 1)[:, None]
    return norms * np.linalg.qr(series / norms)[0]


def probe_size(own: int, wanted: int) -> int:
    return max(min(wanted, PROBE_SIZES[1]), PROBE_SIZES[0], own + 2)


def _without_noise(matrix: Array) -> Any:
    noise = ROUNDING * math.sqrt(len(matrix)) * abs(matrix).max()
    return scipy.sparse.csr_array(np.where(abs(matrix) > noise, matrix, 0))


def _midpoints(low: float, high: float, count: float) -> tuple[Array, Array]:
    even = 2 * math.ceil(count / 2)  # which keeps the centre, where sin(x)/x has no value, off the grid
    step = (high - low) / even
    return low + step * (np.arange(even) + 0.5), np.full(even, step)


def _harmonics(values: Array, modes: Array) -> Array:
    """Fourier coefficients from values at midpoints."""
    count = values.shape[-1]
    return scipy.fft.fft(values)[..., modes % count] * np.exp(-1j * np.pi * modes / count) / count
