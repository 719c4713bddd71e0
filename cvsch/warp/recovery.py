"""Homodyne recovery: from the evolved joint state to u, at true scale and phase."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..bases.space import Expansion
from ..machine import Array
from .ancilla import Detector
from .embedding import Embedding


@dataclass(frozen=True, eq=False)
class JointState:
    """The evolved state, with one row per unknown and one column per state of the detector's basis.

    The outcome p leaves the system in v(p), and u = gain·exp(p − low)·v(p) for p in the window [low, high].
    With no ancilla there is no detector and one column, and u = gain·v. A state that is not `pure` has rows
    for every branch of its mixture, and gives only probabilities.
    """

    amplitudes: Array
    detector: Detector | None
    gain: float
    embedding: Embedding
    pure: bool = True

    @property
    def window(self) -> tuple[float, float] | None:
        """The outcomes that are accepted, or None with no ancilla."""
        return None if self.detector is None else self.detector.window

    def wave(self, p: Array) -> Array:
        """v(p), one column for each outcome."""
        assert self.detector is not None
        return self.amplitudes @ self.detector.basis.functions(p).T

    def density(self, p: Array) -> Array:
        """The probability density of each outcome p, which is ‖v(p)‖²."""
        chunks = np.array_split(p, 1 + len(p) * max(self.amplitudes.shape) // 2**23)
        return np.concatenate([(abs(self.wave(chunk)) ** 2).sum(axis=0) for chunk in chunks])

    def at(self, p: float) -> Expansion:
        """u from the one outcome p. Outside the window this is not the solution."""
        assert self.detector is not None
        vector = self.wave(np.array([p]))[:, 0] * math.exp(p - self.detector.window[0])
        return self.embedding.restore(self.gain * vector)

    def above(self, p: float) -> Expansion:
        """u from ∫ v dp between p and the window's end."""
        assert self.detector is not None
        outcomes, weights = self.detector.rule(p)
        vector = self.wave(outcomes) @ weights / (weights @ self.detector.decay(outcomes))
        return self.embedding.restore(self.gain * vector)

    @cached_property
    def _postselected(self) -> tuple[Array, float, float, float]:
        """Over the window: the mean of exp(p − low)·v(p), its probability, and its scatter in u and in v."""
        if self.detector is None:
            return self.amplitudes[:, 0], float(np.linalg.norm(self.amplitudes) ** 2), 0.0, 0.0
        p, weights = self.detector.rule()
        waves = self.wave(p) * np.sqrt(weights)
        decay = self.detector.decay(p) * np.sqrt(weights)
        mean = waves @ decay / (decay @ decay)
        success = float(np.linalg.norm(waves) ** 2)
        waves -= np.outer(mean, decay)
        waves /= np.linalg.norm(decay)
        plain = self.embedding.linear(waves)
        balanced = waves[: self.embedding.size]
        return mean, success, float(np.linalg.norm(plain)), float(np.linalg.norm(balanced))

    @property
    def vector(self) -> Array:
        """The mean of what the accepted outcomes give, weighted by their probability."""
        return self.gain * self._postselected[0]

    @property
    def u(self) -> Expansion:
        """The solution, at true scale and phase."""
        return self.embedding.restore(self.vector)

    @property
    def success(self) -> float:
        """The probability of an outcome in the window."""
        return min(self._postselected[1], 1.0)

    @property
    def spread(self) -> float:
        """The root-mean-square distance of the accepted outcomes' answers from `u`."""
        return self.gain * self._postselected[2]

    @property
    def scatter(self) -> float:
        """The root-mean-square distance of the accepted outcomes' balanced fields from their mean."""
        return self.gain * self._postselected[3]

    def ancilla_density_matrix(self) -> Array:
        """The reduced state of the ancilla."""
        return self.amplitudes.T @ self.amplitudes.conj()
