"""The basis of a half-line."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import CvschError
from ..machine import Array
from ..problem.quadrature import WAVES_PER_CELL, gauss_panels
from .interface import Basis


@dataclass(frozen=True)
class Laguerre(Basis):
    """exp(−y/2)·L_n(y), with x = wall + scale·y. A negative scale runs to the left."""

    wall: float
    scale: float

    @property
    def reach(self) -> float:
        """The y past which every function is below rounding: the last turning point, and its Airy tail."""
        return 4 * self.size + 24 * self.size ** (1 / 3) + 50

    @property
    def extent(self) -> tuple[float, float]:
        low, high = sorted([self.wall, self.wall + self.scale * self.reach])
        return low, high

    @property
    def wavenumbers(self) -> Array:
        return np.sqrt(np.arange(self.size) + 0.5) / abs(self.scale)

    @property
    def probe(self) -> Basis:
        return replace(self, size=2 * self.size)

    def functions(self, x: Array, order: int = 0) -> Array:
        y = np.minimum((x - self.wall) / self.scale, 2 * self.reach)
        if np.any(y < -1e-9):
            raise CvschError(f"u has no value beyond the wall at {self.wall:g}. Keep to the half-line.")
        rows = [0 * y, np.exp(-y / 2)]
        for n in range(self.size - 1):
            rows.append(((2 * n + 1 - y) * rows[-1] - n * rows[-2]) / (n + 1))
        slope = -(np.triu(np.ones((self.size, self.size))) - np.eye(self.size) / 2) / self.scale
        return np.transpose(rows[1:]) @ np.linalg.matrix_power(slope, order) / math.sqrt(abs(self.scale))

    def cells(self, factors: int) -> Array:
        """The functions oscillate evenly in √y."""
        count = math.ceil(4 * factors * self.size / WAVES_PER_CELL) + 8
        return np.sort(self.wall + self.scale * self.reach * np.linspace(0, 1, count + 1) ** 2)

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        return gauss_panels(self.cells(math.ceil(2 * fineness)))
