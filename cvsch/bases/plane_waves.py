"""Sums over equally spaced wavenumbers at arbitrary points.

exp(i(a + b)x) = exp(iax)·exp(ibx), so two tables of √n exponentials give all n waves at each point. A few functions are
transformed by products with those tables, and the table of all the waves is never formed.
"""

import math

import numpy as np

from ..machine import Array
from .interface import TABLE


def waves(k: Array, x: Array) -> Array:
    """exp(ikx), with a row for each x."""
    coarse, fine = _tables(k, x)
    return (coarse[:, :, None] * fine[:, None]).reshape(len(x), -1)[:, : len(k)]


def are_few(functions: Array, size: int, x: Array) -> bool:
    """Whether `over_points` and `over_waves` beat a table, for functions along all axes but the last."""
    width = math.prod(functions.shape[:-1]) * math.isqrt(size)
    return 2 * width < size and width * len(x) < 2 * TABLE


def over_points(masses: Array, k: Array, x: Array) -> Array:
    """Σ masses·exp(ikx) over the points, which run along the last axis."""
    coarse, fine = _tables(k, x)
    return (masses[..., None, :] * coarse.T @ fine).reshape(*masses.shape[:-1], -1)[..., : len(k)]


def over_waves(coefficients: Array, k: Array, x: Array) -> Array:
    """Σ coefficients·exp(ikx) over the waves, which run along the last axis."""
    coarse, fine = _tables(k, x)
    padded = np.zeros((*coefficients.shape[:-1], coarse.shape[1] * fine.shape[1]), dtype=complex)
    padded[..., : len(k)] = coefficients
    return (padded.reshape(*padded.shape[:-1], coarse.shape[1], -1) @ fine.T * coarse.T).sum(axis=-2)


def _tables(k: Array, x: Array) -> tuple[Array, Array]:
    """The exponentials of every √n-th wavenumber, and of the steps between them."""
    block = math.isqrt(len(k)) + 1
    return np.exp(1j * np.outer(x, k[::block])), np.exp(1j * np.outer(x, k[:block] - k[0]))
