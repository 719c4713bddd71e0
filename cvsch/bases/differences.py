"""Second-order finite differences between walls."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..machine import Array
from .interface import Basis
from .walled import Standing


@dataclass(frozen=True)
class Differences(Standing):
    """Values at equally spaced inner points, times √h. Between them, u is the sum of standing waves through those.

    A wall that fixes u stands h from the nearest point. One that fixes its slope stands h/2 from it, and is mirrored.
    """

    nodal = True

    @property
    def galerkin(self) -> Basis:
        return Standing(self.size, self.a, self.b, self.boundary)

    @property
    def probe(self) -> Basis:
        return self.galerkin.probe

    @property
    def mirrored(self) -> Array:
        """1 for each of the two walls that fixes the slope, and else 0."""
        return 1.0 * (np.resize(self.boundary.split(), 2) == "neumann")

    @property
    def step(self) -> float:
        """h."""
        return float(self.length / (self.size + 1 - self.mirrored.sum() / 2))

    def quadrature(self, fineness: float = 1) -> tuple[Array, Array]:
        return self.a + self.step * (np.arange(self.size) + 1 - self.mirrored[0] / 2), np.full(self.size, self.step)

    def functions(self, x: Array, order: int = 0) -> Array:
        waves = self.galerkin
        return waves.functions(x, order) @ waves.functions(self.quadrature()[0]).T * math.sqrt(self.step)

    analyse = Basis.analyse
    synthesise = Basis.synthesise

    def project(self, values: Array, fineness: float) -> Array:
        return values * math.sqrt(self.step)

    def matrix(self, values: Array, order: int, fineness: float) -> Any:
        before, here, after = np.array([[0, 1, 0], [-1 / 2, 0, 1 / 2], [1, -2, 1]][order]) / self.step**order
        diagonal = np.full(self.size, here)
        diagonal[[0, -1]] += self.mirrored * [before, after]
        stencil = scipy.sparse.diags_array([before, diagonal, after], offsets=[-1, 0, 1], shape=(self.size,) * 2)
        return scipy.sparse.csr_array(scipy.sparse.diags_array(values.astype(complex)) @ stencil)
