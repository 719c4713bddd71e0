"""The state that a list of gates ends in."""

import itertools
import math
from collections.abc import Sequence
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
        """The number of modes."""
        return len(self.mean) // 2

    @property
    def pure(self) -> bool:
        """Whether det(2·covariance) is 1, but for rounding."""
        size = np.linalg.norm(self.covariance)  # the determinant loses digits as the square of the squeezing
        return bool(np.linalg.slogdet(2 * self.covariance)[1] < 1e-9 * size + 1e-14 * size**2)

    @property
    def amplitudes(self) -> Array:
        """⟨a⟩ of each mode."""
        return np.array([1, 1j]) @ self.mean.reshape(2, -1) / math.sqrt(2)


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """Fock amplitudes, with one axis for all the `groups`, one for each other mode, and one for a mixture.

    The modes of a group share one photon, and the first axis says which has it in each, the first group slowest.
    With one group, an entry past its modes says that the photon was lost. With several, that leaves the state, and
    `lost` holds the chance that each was the first to lose its photon.

    `leak` is the weight that reached the cutoff. `outcomes` holds the homodyne outcomes that were selected or
    drawn on the way, and `density` is their joint probability density. A state that came from a density
    matrix is not `phased`: its global phase is lost.
    """

    amplitudes: Array
    groups: tuple[tuple[int, ...], ...]
    cutoffs: tuple[int, ...]
    leak: float = 0.0
    outcomes: dict[int, float] = field(default_factory=dict)
    density: float = 1.0
    phased: bool = True
    lost: tuple[float, ...] = ()

    @property
    def modes(self) -> int:
        """The number of modes."""
        return len(self.cutoffs)

    @property
    def pure(self) -> bool:
        """Whether it is one ket, with no photon lost."""
        return self.amplitudes.shape[-1] == 1 and len(self.amplitudes) == self._patterns and not any(self.lost)

    def ket(self) -> Array:
        """The amplitudes with one axis per mode, as Strawberry Fields gives them."""
        if not self.pure:
            raise CvschError("The state is mixed, so it has no ket. Simulate without loss.")
        return self._dense()[..., 0]

    def one_photon(self, count: int) -> Array:
        """The amplitudes for one photon in the first `count` modes, with a first axis for which mode has it."""
        return self.one_photon_each([tuple(range(count))])

    def one_photon_each(self, groups: Sequence[tuple[int, ...]]) -> Array:
        """The same for one photon in each of these groups, which are the first modes in order."""
        if self.groups == tuple(groups):
            return self.amplitudes[: self._patterns]
        patterns = np.array([np.isin(range(groups[-1][-1] + 1), lit) for lit in itertools.product(*groups)], dtype=int)
        return self._dense()[tuple(patterns.T)]

    def mean_photons(self) -> float:
        """The mean of the total photon number."""
        weights = abs(self.amplitudes) ** 2
        numbers = np.ogrid[tuple(map(slice, weights.shape))][1:-1]
        return float(len(self.groups) * weights[: self._patterns].sum() + sum((n * weights).sum() for n in numbers))

    @property
    def _patterns(self) -> int:
        """The number of ways to place one photon in each group."""
        return math.prod(map(len, self.groups))

    def _dense(self) -> Array:
        """The amplitudes with one axis for each mode, and a last one for a mixture."""
        if not self.groups:
            return self.amplitudes[0]
        remedy = "Read `amplitudes`, which holds the photons compactly"
        require_memory(math.prod(map(float, self.cutoffs)), f"A ket on {self.modes} modes", remedy)
        dense = np.zeros((*self.cutoffs, self.amplitudes.shape[-1]), dtype=complex)
        grouped = set(sum(self.groups, ()))
        for lit, amplitudes in zip(itertools.product(*self.groups), self.amplitudes):
            dense[tuple(int(mode in lit) if mode in grouped else slice(None) for mode in range(self.modes))] = (
                amplitudes
            )
        return dense

    def __repr__(self) -> str:
        kind = "pure" if self.pure else "mixed"
        return f"State: {len(self.cutoffs)} modes, {kind}, {self.amplitudes.size:,} amplitudes, leak {self.leak:.1e}"


def mixture(rho: Array, shape: tuple[int, ...]) -> Array:
    """L with ρ = L·L†, in this shape and with a last axis as short as the rank allows."""
    factor, order, rank, _ = scipy.linalg.lapack.zpstrf(rho, tol=1e-14, lower=True)
    return np.tril(factor)[np.argsort(order), :rank].reshape(*shape, rank)
