"""The state that a list of gates ends in."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..errors import CvschError
from ..machine import Array, require_memory


class Moments(NamedTuple):
    """A Gaussian state at ħ = 1, with all positions before all momenta."""

    mean: Array
    covariance: Array

    @property
    def modes(self) -> int:
        return len(self.mean) // 2

    @property
    def pure(self) -> bool:
        size = np.linalg.norm(self.covariance)  # the determinant loses digits as the square of the squeezing
        return bool(np.linalg.slogdet(2 * self.covariance)[1] < 1e-9 * size + 1e-14 * size**2)

    @property
    def amplitudes(self) -> Array:
        """⟨a⟩ of each mode."""
        return np.array([1, 1j]) @ self.mean.reshape(2, -1) / math.sqrt(2)


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """Fock amplitudes, with one axis for all the `rails`, one for each other mode, and one for a mixture.

    The rails share one photon, and their axis says which has it; an entry past them says that it was lost.
    `leak` is the weight that reached the cutoff. `outcomes` holds the homodyne outcomes that were selected or
    drawn on the way, and `density` is their joint probability density. A state that came from a density
    matrix is not `phased`: its global phase is lost.
    """

    amplitudes: Array
    rails: tuple[int, ...]
    cutoffs: tuple[int, ...]
    leak: float = 0.0
    outcomes: dict[int, float] = field(default_factory=dict)
    density: float = 1.0
    phased: bool = True

    @property
    def modes(self) -> int:
        return len(self.cutoffs)

    @property
    def pure(self) -> bool:
        return self.amplitudes.shape[-1] == 1 and len(self.amplitudes) <= max(len(self.rails), 1)

    def ket(self) -> Array:
        """The amplitudes with one axis per mode, as Strawberry Fields gives them."""
        if not self.pure:
            raise CvschError("The state is mixed, so it has no ket. Simulate without loss.")
        if not self.rails:
            return self.amplitudes[0, ..., 0]
        remedy = "Read `amplitudes`, which holds the photon compactly"
        require_memory(math.prod(map(float, self.cutoffs)), f"A ket on {len(self.cutoffs)} modes", remedy)
        ket = np.zeros(self.cutoffs, dtype=complex)
        for rail, amplitudes in zip(self.rails, self.amplitudes):
            place = [int(mode == rail) if mode in self.rails else slice(None) for mode in range(ket.ndim)]
            ket[tuple(place)] = amplitudes[..., 0]
        return ket

    def one_photon(self, count: int) -> Array:
        """The amplitudes for one photon in the first `count` modes, with a first axis for which mode has it."""
        if self.rails == tuple(range(count)):
            return self.amplitudes[:count]
        dense = self.ket()[..., None] if self.rails else self.amplitudes[0]
        return dense[tuple(np.eye(count, dtype=int))]

    def mean_photons(self) -> float:
        weights = abs(self.amplitudes) ** 2
        numbers = np.ogrid[tuple(map(slice, weights.shape))][1:-1]
        return float(weights[: len(self.rails)].sum() + sum((n * weights).sum() for n in numbers))

    def __repr__(self) -> str:
        kind = "pure" if self.pure else "mixed"
        return f"State: {len(self.cutoffs)} modes, {kind}, {self.amplitudes.size:,} amplitudes, leak {self.leak:.1e}"


def mixture(rho: Array, shape: tuple[int, ...]) -> Array:
    """L with ρ = L·L†, in this shape and with a last axis as short as the rank allows."""
    factor, order, rank, _ = scipy.linalg.lapack.zpstrf(rho, tol=1e-14, lower=True)
    return np.tril(factor)[np.argsort(order), :rank].reshape(*shape, rank)
