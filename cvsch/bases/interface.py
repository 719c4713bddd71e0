"""What an orthonormal basis of one axis must provide."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse

from ..machine import Array, require_memory
from ..problem.quadrature import WAVES_PER_CELL

ROUNDING = 2e-15
"""Matrix entries this far below the largest are rounding noise of the quadrature."""

TABLE = 2**21
"""Values of basis functions that are held at once."""

PROBE_SIZES = (64, 1024)
"""A probe has at least the first of these sizes, and stops gaining on its basis at the second."""


@dataclass(frozen=True)
class Basis(ABC):
    """`size` functions of one axis, orthonormal in L2, on which u is expanded.

    To add one, subclass this as a frozen dataclass, so that equal bases compare and hash as equal. Give `extent`,
    `functions`, `quadrature`, `wavenumbers` and `probe`; `Standing` is the shortest example. The contract:

        ∫ tests(x)ᵀ·functions(x) dx = 1, which `quadrature()` must give to rounding;

    and `replace(basis, size=n)` must give a basis that holds each smaller one, or nearly so, since refinement changes
    nothing else. Projections and matrices then follow by quadrature, and may be overridden by faster ones. Choose it in
    `reductions/weak_form.py`, give its largest size in `estimates/meshes.py`, and a tag in `results/storage.py`.
    """

    size: int
    periodic: ClassVar[bool] = False
    nodal: ClassVar[bool] = False
    """Whether its coefficients are values at its own nodes, where functions are sampled and not projected."""

    @property
    @abstractmethod
    def extent(self) -> tuple[float, float]:
        """The interval outside which every function is zero, or below rounding. On a ring it is one period."""

    @abstractmethod
    def functions(self, x: Array, order: int = 0) -> Array:
        """The derivatives of this order at the points x, with shape (len(x), size)."""

    @abstractmethod
    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        """Nodes and weights. At fineness 1 they integrate two of the functions times a smooth one, to rounding.

        The number of nodes grows in proportion to `fineness`.
        """

    @property
    @abstractmethod
    def wavenumbers(self) -> Array:
        """The wavenumber of each function, or a typical one, with shape (size,)."""

    @property
    @abstractmethod
    def probe(self) -> "Basis":
        """A larger basis of waves with exact wavenumbers, in which what this basis leaves out is sorted by length."""

    @property
    def top(self) -> float:
        """The largest wavenumber that it resolves."""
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
        """Slices of the points, each small enough that its table of values fits in TABLE."""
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
class Bounded(Basis):
    """A basis on the range [a, b]."""

    a: float
    b: float

    @property
    def extent(self) -> tuple[float, float]:
        return self.a, self.b

    @property
    def length(self) -> float:
        """b − a."""
        return self.b - self.a

    def moved(self, step: float) -> Self:
        """The same basis, translated by `step`."""
        return replace(self, a=self.a + step, b=self.b + step)


def probe_size(size: int, wanted: int) -> int:
    """The size of a probe for a basis of this size: the `wanted` one, within PROBE_SIZES."""
    return max(min(wanted, PROBE_SIZES[1]), PROBE_SIZES[0], size + 2)


def _without_noise(matrix: Array) -> Any:
    """The matrix as a sparse one, without the entries that are rounding noise."""
    noise = ROUNDING * math.sqrt(len(matrix)) * abs(matrix).max()
    return scipy.sparse.csr_array(np.where(abs(matrix) > noise, matrix, 0))


def midpoint_rule(low: float, high: float, count: float) -> tuple[Array, Array]:
    """Nodes and weights of the midpoint rule, with an even number of nodes that is at least `count`."""
    even = 2 * math.ceil(count / 2)  # which keeps the centre, where sin(x)/x has no value, off the grid
    step = (high - low) / even
    return low + step * (np.arange(even) + 0.5), np.full(even, step)
