"""Gaussian functions of any number of variables, held as a matrix and a vector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..machine import Array


def log_sqrt_det(matrix: Array) -> complex:
    """log √det, on the branch that is right when every eigenvalue has a positive real part."""
    return complex(np.log(np.linalg.eigvals(matrix).astype(complex)).sum() / 2)


@dataclass(frozen=True, eq=False)
class GaussianWave:
    """u = exp(−½·yᵀ·A·y + b·y + c) at y = x − origin, with Re A positive definite.

    About a near origin the three terms stay small, and do not cancel.
    """

    fields: tuple[str, ...]
    axes: tuple[str, ...]
    A: Array
    b: Array
    c: complex
    origin: Array | float = 0.0

    @classmethod
    def of_state(cls, fields: tuple[str, ...], axes: tuple[str, ...], mean: Array, covariance: Array) -> Self:
        """The wavefunction D(mean)·M|0⟩ of a pure state, with the phase that makes ⟨0|M|0⟩ positive."""
        n = len(mean) // 2
        q = mean[:n]
        p = mean[n:]
        precision = np.linalg.inv(covariance[:n, :n])
        A = (np.eye(n) / 2 - 1j * covariance[n:, :n]) @ precision
        A = (A + A.T) / 2
        c = np.linalg.slogdet(A.real / np.pi)[1] / 4 + 1j * log_sqrt_det(np.eye(n) + A).imag
        return cls(fields, axes, A, 1j * p, complex(c + 0.5j * p @ q), q)

    def about(self, origin: Array | float) -> "GaussianWave":
        """The same function, written about another origin."""
        step = origin - self.origin + np.zeros(len(self.b))
        c = self.c + self.b @ step - step @ self.A @ step / 2
        return replace(self, b=self.b - self.A @ step, c=complex(c), origin=self.origin + step)

    @property
    def extents(self) -> dict[str, tuple[float, float]]:
        """Nine standard deviations of |u|² either way, past which u is below 1e-8 of its peak."""
        mean, covariance = self.intensity()
        return {x: (m - 9 * s, m + 9 * s) for x, m, s in zip(self.axes, mean, np.sqrt(np.diag(covariance)))}

    def at(self, points: Sequence[Array]) -> Array:
        """Values at points, given as one flat array for each axis."""
        x = (np.transpose(points) - self.origin).T
        return np.exp(-np.sum(x * (self.A @ x), axis=0) / 2 + self.b @ x + self.c)[None]

    def moments(self) -> tuple[Array, Array]:
        """The mean and covariance of u as a density."""
        covariance = np.linalg.inv(self.A)
        return _real_if_near(self.origin + covariance @ self.b), _real_if_near(covariance)

    def marginal(self, axis: str, x: Array) -> Array:
        """∫ u over all the other axes."""
        k = self.axes.index(axis)
        covariance = np.linalg.inv(self.A)
        mean = (self.origin + covariance @ self.b)[k]
        variance = covariance[k, k]
        mass = self.c + self.b @ covariance @ self.b / 2 + len(self.b) / 2 * math.log(2 * np.pi) - log_sqrt_det(self.A)
        return (np.exp(mass - (x - mean) ** 2 / (2 * variance)) / np.sqrt(2 * np.pi * variance + 0j))[None]

    def intensity(self) -> tuple[Array, Array]:
        """The mean and covariance of |u|²."""
        covariance = np.linalg.inv(2 * self.A.real)
        return self.origin + covariance @ (2 * self.b.real), covariance

    def log_overlap(self, other: "GaussianWave") -> complex:
        """log ∫ū·v, by the Gaussian integral."""
        other = other.about(self.origin)
        A = self.A.conj() + other.A
        b = self.b.conj() + other.b
        volume = len(b) / 2 * math.log(2 * np.pi) - log_sqrt_det(A)
        return complex(np.conj(self.c) + other.c + b @ np.linalg.solve(A, b) / 2 + volume)

    def norm(self) -> float:
        """The L2 norm."""
        return math.exp(self.log_overlap(self).real / 2)

    def distance(self, other: Any) -> float:
        """‖u − other‖/‖u‖."""
        mine = self.log_overlap(self).real
        theirs = other.log_overlap(other).real
        square = 1 + math.exp(min(theirs - mine, 700)) - 2 * np.exp(self.log_overlap(other) - mine).real
        if square > 1e-8:
            return math.sqrt(square)
        # That difference drowns in rounding. But log(other/u) is then a small quadratic, with known moments.
        mean, C = self.intensity()
        here = self.about(mean)
        there = other.about(mean)
        A = there.A - here.A
        slope = there.b - here.b
        level = np.expm1(there.c - here.c - np.trace(A @ C) / 2)
        return math.sqrt(abs(abs(level) ** 2 + slope.conj() @ C @ slope + np.trace(A @ C @ A.conj() @ C) / 2))

    def section(self, kept: int, rest: Array) -> "GaussianWave":
        """The function of the first `kept` variables, with the others fixed at `rest`."""
        origin, rest_origin = np.split(self.origin + np.zeros(len(self.b)), [kept])
        rest = rest - rest_origin
        b = self.b[:kept] - self.A[:kept, kept:] @ rest
        c = self.c + self.b[kept:] @ rest - rest @ self.A[kept:, kept:] @ rest / 2
        return GaussianWave(self.fields, self.axes[:kept], self.A[:kept, :kept], b, complex(c), origin)

    def stretched(self, centres: Array, scales: Array, log_factor: complex) -> "GaussianWave":
        """exp(log_factor)·u((x − centres)/scales)."""
        A = self.A / np.outer(scales, scales)
        b = self.b / scales
        return GaussianWave(self.fields, self.axes, A, b, complex(self.c + log_factor), centres + scales * self.origin)


def _real_if_near(values: Array) -> Array:
    """The real part, if the imaginary one is rounding."""
    return values.real if abs(values.imag).max() <= 1e-9 * abs(values).max() else values


@dataclass(frozen=True, eq=False)
class GaussianJoint:
    """The unit state of the system modes and the dilation's ancillas. Outcomes within `half_width` of 0 are kept.

    u is exp(log_gain) times the section at the outcome, in the frame given by `centres` and `scales`.
    If the state is not `pure`, the wave has its distribution of positions and nothing more.
    """

    state: GaussianWave
    centres: Array
    scales: Array
    log_gain: complex
    half_width: float
    pure: bool = True

    @property
    def ancillas(self) -> int:
        """The number of ancillas."""
        return len(self.state.b) - len(self.scales)

    @property
    def window(self) -> tuple[float, float] | None:
        """The outcomes that are accepted, or None with no ancilla."""
        return (-self.half_width, self.half_width) if self.ancillas else None

    def at(self, p: float) -> GaussianWave:
        """u if every ancilla gives the outcome p."""
        section = self.state.section(len(self.scales), np.full(self.ancillas, p))
        return section.stretched(self.centres, self.scales, self.log_gain + self.ancillas * p**2 / 2)

    def density(self, p: Array) -> Array:
        """The density of the first ancilla's outcome, jointly with the others being accepted."""
        from scipy.stats import multivariate_normal

        mean, covariance = self.state.intensity()
        d = len(self.scales)
        outcomes = np.outer(p, np.eye(self.ancillas)[0])
        logs = multivariate_normal(mean[d:], covariance[d:, d:]).logpdf(outcomes)
        return np.exp(np.atleast_1d(logs) + (self.ancillas - 1) * math.log(2 * self.half_width))

    @property
    def success(self) -> float:
        """The probability that every ancilla reads within the window."""
        mean, covariance = self.state.intensity()
        d = len(self.scales)
        return box_probability(mean[d:], covariance[d:, d:], self.half_width)

    @property
    def sensitivity(self) -> float:
        """The root-mean-square relative error of u over the window, per unit of its half-width."""
        d = len(self.scales)
        A = self.state.A
        mean, covariance = self.state.section(d, np.zeros(self.ancillas)).intensity()
        # Near 0, the outcome q multiplies u by exp(q·(b − A·y)), about the mean.
        slopes = (
            abs(self.state.about(np.r_[mean, np.zeros(self.ancillas)]).b[d:]) ** 2
            + np.diag(A[d:, :d] @ covariance @ A[:d, d:].conj()).real
        )
        return math.sqrt(slopes.sum() / 3)


def box_probability(mean: Array, covariance: Array, half_width: float) -> float:
    """The normal probability of a small cube about 0, to second order in its half-width."""
    if not len(mean):
        return 1.0
    precision = np.linalg.inv(covariance)
    pull = precision @ mean
    log_density = -mean @ pull / 2 - np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    curvature = half_width**2 / 6 * (pull @ pull - np.trace(precision))
    return math.exp(log_density + curvature + len(mean) * math.log(2 * half_width))
