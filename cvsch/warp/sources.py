"""Making du/dt = Au + b homogeneous: by an offset, by one constant unknown, or by a short Fourier series in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..machine import Array
from ..operators.algebra import Operator
from ..operators.assembly import Generator, Rule
from ..problem.quadrature import gauss_legendre

Source = Callable[[float], Array]

SLOW = 1e-2
"""A mode that turns by less than this in the whole time has an A⁻¹b that would dwarf u."""
PERIODS = 4
"""The series has this many times a stretch as its period, so each harmonic gains a digit at a bounded norm."""

MOST_STRETCHES = 64
"""A source that needs more stretches is cheaper in time steps."""


def without_source(operator: Operator, source: Array, duration: float) -> tuple[Array, Array] | None:
    """For diagonal A, u + A⁻¹b is homogeneous and modes with A = 0 grow as b·t. Returns A⁻¹b and that growth.

    This is Gu and Jin's transformation for constant speed. It keeps H1 scalar, so no ancilla is needed.
    """
    rates = operator.diagonal()
    if rates is None:
        return None
    still = abs(rates) <= 1e-14 * abs(rates).max()
    if np.any(~still & (abs(rates) * duration < SLOW)):
        return None
    return np.where(still, 0, source / np.where(still, 1, rates)), np.where(still, source * duration, 0)


def source_scale(strength: float, data: float, damping: float) -> float:
    """The size r of the unknown that carries a source with ∫‖b‖dt = `strength`, where A's own λmax·T is −`damping`.

    λmax·T becomes the top eigenvalue of [[−damping, s], [s, 0]] with s = strength/2r, and the norm grows by r.
    """
    r = (strength + data) * 2.0 ** np.arange(-40, 4, 0.25)
    exponent = (np.hypot(damping, strength / r) - damping) / 2
    return float(r[np.argmin(exponent + np.log(np.hypot(data, r)))])


@dataclass(frozen=True, eq=False)
class AugmentedGenerator:
    """[[A, b/r], [0, 0]], which acts on (u, r)."""

    generator: Generator
    source: Source
    r: float

    def __call__(self, rule: Rule) -> Operator:
        column = np.sum([weight / self.r * self.source(t) for t, weight in rule], axis=0)
        return self.generator(rule).bordered(column[:, None], np.zeros((1, 1)))


@dataclass(frozen=True, eq=False)
class FourierSource:
    """[[A, B/r], [0, Ω]], which is constant on each stretch between the `edges`.

    The further unknowns are r·z, where z holds 1, cos mθ and sin mθ, and θ gains 2π/PERIODS on each stretch.
    There b(t) = B·z to within `error`, as ∫‖misfit‖dt. A stiff A then needs no time steps.
    """

    operator: Operator
    edges: Array
    columns: list[Array]
    error: float
    r: float = 1.0

    @property
    def start(self) -> Array:
        """The further unknowns at t = 0."""
        return self.r * _harmonics(np.zeros(1), self.columns[0].shape[1] // 2)[0]

    @property
    def strength(self) -> float:
        """A bound on ∫‖b‖dt."""
        return float(np.diff(self.edges) @ [np.linalg.norm(columns, 2) for columns in self.columns])

    def __call__(self, rule: Rule) -> Operator:
        times, weights = np.transpose(rule)
        stretches = np.atleast_1d(np.searchsorted(self.edges[1:-1], times))
        columns = sum(weight / self.r * self.columns[k] for k, weight in zip(stretches, weights))
        angle = 2 * np.pi / PERIODS * weights @ (1 / np.diff(self.edges)[stretches])
        turns = [[[0, -m * angle], [m * angle, 0]] for m in range(1, self.columns[0].shape[1] // 2 + 1)]
        return (self.operator * weights.sum()).bordered(columns, scipy.linalg.block_diag(0, *turns))


def as_fourier_series(
    operator: Operator, source: Source, breaks: Array, timeline: Array, level: float
) -> FourierSource | None:
    """The source as a Fourier extension on each stretch, to within `level` of its size, or None if that takes many.

    `breaks` holds 0, the times at which it jumps, and the end.
    """
    count = math.ceil(-math.log(level) / 2.2) + 1  # each tone gains about this many e-folds
    edges = [0.0]
    columns = list[Array]()
    error = 0.0
    height = max(float(np.linalg.norm(source(t))) for t in (timeline[1:] + timeline[:-1]) / 2)
    ends = list(breaks[:0:-1])
    while ends:
        start = edges[-1]
        end = ends[-1]
        # The timeline's own panels are sampled, so that no pulse is stepped over.
        cuts = np.r_[start, timeline[(timeline > start) & (timeline < end)], end]
        nodes = gauss_legendre(max(4 * count // (len(cuts) - 1), 8))[0]
        times = (cuts[:-1, None] + np.outer(np.diff(cuts), nodes)).ravel()
        waves = _harmonics(2 * np.pi / PERIODS * (len(columns) + (times - start) / (end - start)), count)
        values = np.array([source(t) for t in times])
        fitted = np.linalg.lstsq(waves, values, rcond=level / 10)[0]
        misfit = float(np.linalg.norm(waves @ fitted - values, axis=1).max())
        if misfit <= level * height and np.linalg.norm(fitted, 2) <= 4 * math.sqrt(count) * height:
            edges.append(ends.pop())
            columns.append(fitted.T)
            error += misfit * (end - start)
        elif len(edges) + len(ends) > MOST_STRETCHES:
            return None
        else:
            ends.append((start + end) / 2)
    return FourierSource(operator, np.array(edges), columns, error)


def _harmonics(angles: Array, count: int) -> Array:
    """(1, cos θ, sin θ, cos 2θ, …) for each angle, as a unit vector."""
    turned = np.exp(1j * np.outer(angles, np.arange(1, count + 1)))
    return np.c_[np.ones(len(angles)), turned.view(float)] / math.sqrt(count + 1)
