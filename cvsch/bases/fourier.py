"""Bases of a periodic axis: plane waves, and values on a grid."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse

from ..machine import Array, require_memory
from . import plane_waves
from .interface import ROUNDING, Basis, Bounded, midpoint_rule, probe_size


@dataclass(frozen=True)
class Fourier(Bounded):
    """Plane waves; mode k is number k + size // 2."""

    periodic = True

    @property
    def modes(self) -> Array:
        """The whole number k of each plane wave exp(2πi·k·(x − a)/length)."""
        return np.arange(self.size) - self.size // 2

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.pi * self.modes / self.length

    @property
    def probe(self) -> Basis:
        return replace(self, size=probe_size(self.size, 4 * self.size) | 1)

    def functions(self, x: Array, order: int = 0) -> Array:
        k = self.wavenumbers
        return plane_waves.waves(k, x - self.a) * ((1j * k) ** order / math.sqrt(self.length))

    def analyse(self, masses: Array, x: Array) -> Array:
        if not plane_waves.are_few(masses, self.size, x):
            return super().analyse(masses, x)
        return plane_waves.over_points(masses, -self.wavenumbers, x - self.a) / math.sqrt(self.length)

    def synthesise(self, coefficients: Array, x: Array, order: int = 0) -> Array:
        if not plane_waves.are_few(coefficients, self.size, x):
            return super().synthesise(coefficients, x, order)
        k = self.wavenumbers
        return plane_waves.over_waves(coefficients * (1j * k) ** order / math.sqrt(self.length), k, x - self.a)

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        count = 2 * scipy.fft.next_fast_len(math.ceil(fineness * (0.75 * self.size + 1)))
        return midpoint_rule(self.a, self.b, count)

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
    nodal = True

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
        n = self.size
        step = self.length / self.size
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


def _harmonics(values: Array, modes: Array) -> Array:
    """Fourier coefficients from values at midpoints."""
    count = values.shape[-1]
    return scipy.fft.fft(values)[..., modes % count] * np.exp(-1j * np.pi * modes / count) / count
