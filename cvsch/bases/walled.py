"""Bases of an interval whose functions meet the conditions at its walls: standing waves and polynomials."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from numpy.polynomial import legendre

from ..machine import Array, require_memory
from ..problem.quadrature import WAVES_PER_CELL, gauss_legendre
from . import plane_waves
from .interface import Basis, Bounded, probe_size


@dataclass(frozen=True)
class Walled(Bounded):
    """A basis between walls. `boundary` names the condition that its functions meet there."""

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
        return (plane_waves.waves(self.wavenumbers, x - self.a) * self._factors(order)).real

    def analyse(self, masses: Array, x: Array) -> Array:
        if not plane_waves.are_few(masses, self.size, x):
            return super().analyse(masses, x)
        sums = plane_waves.over_points(np.array([masses.real, masses.imag]), self.wavenumbers, x - self.a)
        real, imaginary = (sums * self._factors(0)).real
        return real + 1j * imaginary

    def synthesise(self, coefficients: Array, x: Array, order: int = 0) -> Array:
        if not plane_waves.are_few(coefficients, self.size, x):
            return super().synthesise(coefficients, x, order)
        parts = np.array([coefficients.real, coefficients.imag]) * self._factors(order)
        real, imaginary = plane_waves.over_waves(parts, self.wavenumbers, x - self.a).real
        return real + 1j * imaginary

    def _factors(self, order: int) -> Array:
        """Each function's derivative is the real part of its factor times exp(ik(x − a))."""
        k = self.wavenumbers
        turn = 1j ** ((order - self.boundary.startswith("dirichlet")) % 4)
        return turn * k**order * np.sqrt(np.where(k > 0, 2, 1) / self.length)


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
    require_memory(4 * size**2, f"An axis of {size:,} polynomials", "Use fewer points")
    series = np.eye(size + 2, size)
    if boundary != "free":
        series[n + 2, n] = -1 if boundary == "dirichlet" else -n * (n + 1) / ((n + 2) * (n + 3))
    norms = np.sqrt(2 * np.arange(size + 2) + 1)[:, None]
    return norms * np.linalg.qr(series / norms)[0]
