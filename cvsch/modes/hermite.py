"""Hermite functions ψ_n = ⟨x|n⟩, the wavefunctions of Fock states, with [x, p] = i."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy.special

from ..machine import Array

_CHUNK = 32


def hermite_rows(x: Array, size: int) -> Iterator[tuple[slice, Array]]:
    """ψ_n(x) for n < size, a few n at a time. The Gaussian is kept as an exponent, so it never underflows."""
    x = np.clip(x, -1e4, 1e4)
    exponent = -(x**2) / 2
    before, now = np.zeros_like(x), np.full_like(x, np.pi**-0.25)
    for start in range(0, size, _CHUNK):
        rows = np.empty((min(_CHUNK, size - start), len(x)))
        for n, row in enumerate(rows, start):
            row[:] = now
            before, now = now, (2 / (n + 1)) ** 0.5 * x * now - (n / (n + 1)) ** 0.5 * before
        rows *= np.exp(exponent)
        yield slice(start, start + len(rows)), rows
        largest = np.maximum(abs(before), abs(now))
        before, now, exponent = before / largest, now / largest, exponent + np.log(largest)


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
