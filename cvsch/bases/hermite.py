"""Hermite functions ψ_n = ⟨x|n⟩, the wavefunctions of Fock states, with [x, p] = i."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
import scipy.special

from ..machine import Array
from .fourier import Fourier
from .interface import Basis, midpoint_rule

_CHUNK = 32
"""The recurrence is rescaled after so many steps, long before it could overflow."""


def hermite_rows(x: Array, size: int) -> Iterator[tuple[slice, Array]]:
    """ψ_n(x) for n < size, a few n at a time. The Gaussian is kept as an exponent, so it never underflows."""
    x = np.clip(x, -1e4, 1e4)
    exponent = -(x**2) / 2
    before = np.zeros_like(x)
    now = np.full_like(x, np.pi**-0.25)
    for start in range(0, size, _CHUNK):
        rows = np.empty((min(_CHUNK, size - start), len(x)))
        for n, row in enumerate(rows, start):
            row[:] = now
            before, now = now, (2 / (n + 1)) ** 0.5 * x * now - (n / (n + 1)) ** 0.5 * before
        rows *= np.exp(exponent)
        yield slice(start, start + len(rows)), rows
        largest = np.maximum(abs(before), abs(now))
        before = before / largest
        now = now / largest
        exponent = exponent + np.log(largest)


def hermite(x: Array, size: int) -> Array:
    """ψ_n(x) as a matrix of shape (size, len(x))."""
    return np.concatenate([rows for _, rows in hermite_rows(np.asarray(x, dtype=float), size)])


@lru_cache(maxsize=64)
def hermite_nodes(size: int) -> Array:
    """The eigenvalues of a quadrature truncated to `size` Fock states."""
    return scipy.special.roots_hermite(size)[0]


def hermite_weights(nodes: Array, size: int) -> Array:
    """Gauss weights at these nodes, for ∫ f dx with the Gaussian inside f."""
    return np.reciprocal(sum((rows**2).sum(axis=0) for _, rows in hermite_rows(nodes, size)))


@lru_cache(maxsize=16)
def quadrature_eigenbasis(size: int) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors, as columns, of the truncated x."""
    vectors = hermite(hermite_nodes(size), size)
    return hermite_nodes(size), vectors / np.linalg.norm(vectors, axis=0)


def quarter_turn(size: int) -> Array:
    """iⁿ, which takes eigenvectors of x to those of p."""
    return np.array([1, 1j, -1, -1j])[np.arange(size) % 4]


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
        return midpoint_rule(*self.extent, fineness * (2 * self.size + 64))
