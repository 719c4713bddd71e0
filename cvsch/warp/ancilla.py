"""The ancilla qumode: its state, its detector, and how well it recovers u.

An eigenvalue λ of H1 moves the ancilla's wave ξ left by the drift y = (λmax − λ)·T, and the shift moves it by the lead
(λ0 − λmax)·T. Recovery needs ξ(p + y + lead) = level·exp(−(p − low) − y) for every p in the window [low, high] and
every drift.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..bases.fourier import Band, Fourier
from ..bases.hermite import Hermite, hermite_rows, quarter_turn
from ..errors import table
from ..machine import Array
from ..problem.quadrature import gauss_legendre

WINDOW = 3.0
"""The length of the window. Outcomes beyond it hold exp(−6) of the probability above p*."""
AMPLE = 0.52
"""Past this share of the ceiling on success, no factor of two is left to gain."""


@dataclass(frozen=True)
class Detector:
    """A measurement of p that accepts the window: homodyne on a qumode, or a reading of a qubit register."""

    basis: Hermite | Fourier
    window: tuple[float, float]

    def rule(self, low: float | None = None) -> tuple[Array, Array]:
        """Outcomes and weights for an integral over the window, or over its part above `low`."""
        low = self.window[0] if low is None else low
        high = self.window[1]
        if isinstance(self.basis, Fourier) and not isinstance(self.basis, Band):
            step = self.basis.length / self.basis.size
            outcomes = self.basis.a + step * np.arange(self.basis.size)
            outcomes = outcomes[(outcomes >= low - 1e-9 * step) & (outcomes <= high)]
            return outcomes, np.full(len(outcomes), step)
        nodes, weights = gauss_legendre(math.ceil(0.55 * self.basis.top * (high - low)) + 10)
        return low + (high - low) * nodes, (high - low) * weights

    def decay(self, p: Array) -> Array:
        """exp(−(p − low)), the shape of an ideal wave over the window."""
        return np.exp(self.window[0] - p)

    @property
    def mass(self) -> float:
        """∫ exp(−2(p − low)) dp over the window."""
        p, weights = self.rule()
        return float(weights @ self.decay(p) ** 2)


@dataclass(frozen=True, eq=False, repr=False)
class Ancilla:
    """A unit state, as `amplitudes` at the eigenvalues `nodes` of η. Nodes that it leaves empty are left out.

    `weights` are the Gauss weights of a qumode's nodes, which normalise their eigenvectors.
    """

    name: str
    detector: Detector
    nodes: Array
    amplitudes: Array
    level: float
    weights: Array | None = None

    @property
    def cutoff(self) -> int:
        """The number of Fock states, or of plane waves."""
        return self.detector.basis.size

    @property
    def label(self) -> str:
        """A few words for a result's settings."""
        if isinstance(self.detector.basis, Band):
            return f"{self.name}, on {self.cutoff} plane waves"
        return f"{self.name}, cutoff {self.cutoff}"

    @property
    def efficiency(self) -> float:
        """The chance of success if u decays exactly as exp(λmax·t). It cannot exceed 1."""
        return self.level**2 * self.detector.mass

    def in_basis(self, blocks: Array) -> Array:
        """Amplitudes over the nodes, along the last axis, as amplitudes over the detector's basis."""
        basis = self.detector.basis
        if self.weights is None or isinstance(basis, Fourier):
            return blocks
        out = np.empty((*blocks.shape[:-1], basis.size), dtype=complex)
        phases = quarter_turn(basis.size)
        for states, rows in hermite_rows(self.nodes * basis.scale, basis.size):
            np.matmul(blocks, (rows * np.sqrt(self.weights)).T * phases[states], out=out[..., states])
        return out

    @cached_property
    def state(self) -> Array:
        """The Fock amplitudes of a qumode, or the Fourier amplitudes of a register or of a long wave."""
        return self.in_basis(self.amplitudes)

    def residual(self, drifts: Array, lead: float) -> Array:
        """The error of recovery at each drift, over the window, as a share of the data's norm."""
        p, weights = self.detector.rule()
        moved = self.in_basis(self.amplitudes * np.exp(1j * np.outer(drifts + lead, self.nodes)))
        waves = moved @ self.detector.basis.functions(p).T / self.level
        misfit = waves - np.outer(np.exp(-drifts), self.detector.decay(p))
        return np.sqrt(abs(misfit) ** 2 @ weights / self.detector.mass)

    def __repr__(self) -> str:
        basis = self.detector.basis
        low, high = self.detector.window
        rows = {"state": self.name, "cutoff": self.cutoff}
        if isinstance(basis, Hermite):
            rows |= {"centre of p": basis.centre, "scale of p": basis.scale}
        return table("Ancilla", rows | {"window": f"[{low:.4g}, {high:.4g}]", "efficiency": self.efficiency})


@dataclass(frozen=True, eq=False)
class DriftSpectrum:
    """How the data is spread over drifts. They run up to `reach`, and `tails` bounds its share at or past each.

    Where H1 and H2 commute, the data's `amplitudes` at the `drifts` give the error exactly.
    """

    reach: float
    drifts: Array
    tails: Array
    amplitudes: Array | None = None

    @classmethod
    def uniform(cls, reach: float) -> "DriftSpectrum":
        """The worst case, in which all the data may have any drift up to `reach`."""
        return cls(reach, np.array([reach]), np.ones(1))

    def weight(self, y: Array) -> Array:
        """A bound on the share of the data that drifts by y or more."""
        return self.tails[np.minimum(np.searchsorted(self.drifts, y - 1e-9), len(self.tails) - 1)]

    def bulk(self, share: float) -> float:
        """The drift that all but this share of the data stays within."""
        return min(self.reach, float(self.drifts[self.tails > share].max(initial=0)))

    def samples(self, bandwidth: float, most: int = 2000) -> Array:
        """Drifts that resolve waves of this bandwidth, crowded towards both ends."""
        count = min(math.ceil(0.55 * bandwidth * self.reach) + 8, most)
        return self.reach * (1 - np.cos(np.linspace(0, np.pi, count))) / 2

    def miss(self, ancilla: Ancilla, lead: float) -> float:
        """The ancilla's error as a share of the data's norm, or else its worst weighted residual."""
        if self.amplitudes is not None and len(self.drifts) <= 400:
            return float(np.linalg.norm(self.amplitudes * ancilla.residual(self.drifts, lead)))
        y = self.samples(1.3 * abs(ancilla.nodes).max(), 400 if ancilla.cutoff <= 1024 else 48)
        return float((self.weight(y) * ancilla.residual(y, lead)).max())
