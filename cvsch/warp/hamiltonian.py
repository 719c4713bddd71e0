"""Schrödingerisation: from du/dt = Au + b to H = (H1 − λ0) ⊗ η − H2 ⊗ 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..errors import Unsupported
from ..machine import Array, random_vector
from ..modes.operators import Operator
from ..modes.space import Expansion, Space
from ..modes.system import Rule, System
from . import spectrum
from .balance import MAX_FIELDS, balancing
from .clock import with_clock
from .timeline import breakpoints, subdivided


@dataclass(frozen=True, eq=False)
class Embedding:
    """How u sits in the vector that is evolved: u = vector[:size]/scales + offset."""

    space: Space
    scales: Array
    offset: Array | None = None

    def linear(self, vectors: Array) -> Array:
        """The part of the map that is linear, on each column."""
        return (vectors[: self.space.size].T / np.repeat(self.scales, self.space.size // self.space.count)).T

    def restore(self, vector: Array) -> Expansion:
        u = self.linear(vector) + (0 if self.offset is None else self.offset)
        return Expansion(self.space, u.reshape(self.space.shape))


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = (H1 − shift) ⊗ η − H2 ⊗ 1, where H1 + iH2 generates the balanced, homogeneous system.

    `bounds` holds H1's spectrum over the whole time. `timeline` is None if nothing depends on time.
    `clock` is the state in which a clock qumode, the first factor of the system, must be found at the end.
    """

    generator: Callable[[Rule], Operator]
    initial: Array
    embedding: Embedding
    duration: float
    bounds: tuple[float, float]
    shift: float
    timeline: Array | None = None
    clock: Array | None = None
    formula: Callable[[], str] = str

    def H1(self, t: float = 0.0) -> Operator:
        return self.generator([(t, 1)]).hermitian_part()

    def H2(self, t: float = 0.0) -> Operator:
        return (self.generator([(t, 1)]) * -1j).hermitian_part()

    def shifted(self, rule: Rule) -> Operator:
        """Σ weight·(A(time) − λ0) over the rule."""
        return self.generator(rule).shifted(self.shift * sum(weight for _, weight in rule))

    @property
    def p_star(self) -> float:
        """The least outcome from which u can be recovered."""
        return max(self.bounds[1] - self.shift, 0) * self.duration

    @property
    def width(self) -> float:
        """How far apart the parts of the ancilla's wave can drift."""
        return (self.bounds[1] - self.bounds[0]) * self.duration

    @property
    def unitary(self) -> bool:
        """Whether the shift removes H1, so that no ancilla is needed."""
        return self.bounds[0] == self.bounds[1] == self.shift

    @cached_property
    def commuting(self) -> bool:
        if self.timeline is not None:
            return False
        H1, H2, probe = self.H1().shifted(self.bounds[1]), self.H2(), random_vector(len(self.initial))
        scale = (self.bounds[1] - self.bounds[0]) * (np.linalg.norm(H2 @ probe) + 1 / (self.duration or 1))
        return bool(np.linalg.norm(H1 @ (H2 @ probe) - H2 @ (H1 @ probe)) <= 1e-14 * scale)

    @cached_property
    def drifts(self) -> tuple[Array, Array]:
        """Ascending drifts y = (λmax − λ)·T of the ancilla, and the data's amplitude at each."""
        values, amplitudes = spectrum.distribution(self.H1(self.duration / 2), self.initial)
        return np.clip((self.bounds[1] - values[::-1]) * self.duration, 0, self.width), amplitudes[::-1]

    def __repr__(self) -> str:
        scales, shifted = self.embedding.scales, f"H1 {'+' if self.shift < 0 else '−'} {abs(self.shift):.6g}"
        lines = [
            "H = −H2" if self.unitary else f"H = ({shifted}) ⊗ η − H2 ⊗ 1",
            *self.formula().splitlines(),
            f"on {self.embedding.space}" + ", time-dependent" * (self.timeline is not None),
            f"spectrum of H1 in [{self.bounds[0]:.6g}, {self.bounds[1]:.6g}], p* = {self.p_star:.6g}",
            *[f"fields scaled by {np.array2string(scales, precision=4)}"] * bool(np.any(scales != 1)),
        ]
        return "\n  ".join(lines)


def warp(
    system: System, duration: float, tol: float, shift: float | None, balance: bool, clock: float | None = None
) -> Hamiltonian:
    """The Hamiltonian of a system. `shift` defaults to λmax; `clock` is the width of a clock qumode."""
    timeline = None if system.signal is None or not duration else breakpoints(system.signal, duration, tol)
    times = np.zeros(1) if timeline is None else subdivided(timeline, max(24 // (len(timeline) - 1), 1))
    generator, initial = system.operator, system.initial
    embedding = Embedding(system.space, np.ones(system.space.count))
    bounds = _bounds(generator, times, duration)
    if balance and 1 < system.space.count <= MAX_FIELDS and bounds[0] < bounds[1] and duration:
        scales = balancing([generator([(t, 1)]) for t in times[::6]], system.space.count, duration)
        diagonal = np.repeat(scales, len(initial) // len(scales))
        rescaled = partial(_rescaled, generator, diagonal)
        narrowed = _bounds(rescaled, times, duration) if scales.max() < 1e8 else bounds
        # Undoing the scaling can magnify errors by its largest factor, which the smaller λmax must repay.
        if (bounds[1] - narrowed[1]) * duration > math.log(scales.max()) + 1e-9 or narrowed[0] == narrowed[1]:
            generator, initial, bounds = rescaled, diagonal * initial, narrowed
            embedding = replace(embedding, scales=scales)
    if system.source is not None and duration:
        diagonal = np.repeat(embedding.scales, len(initial) // system.space.count)
        source = partial(_scaled_source, system.source, diagonal)
        removed = None
        if timeline is None and bounds[0] == bounds[1]:
            removed = _without_source(generator([(0, 1)]), source(0), duration)
        if removed is not None:
            initial = initial + removed[0]
            embedding = replace(embedding, offset=(removed[1] - removed[0]) / diagonal)
        elif strength := max(float(np.linalg.norm(source(t))) for t in times) * duration:
            # λmax·T grows by strength/(2r) and the norm by r: this r makes success likeliest.
            r = strength * max(0.5, (np.linalg.norm(initial) / strength) ** (2 / 3) / 2 ** (1 / 3))
            generator, initial = partial(_extended, generator, source, r), np.append(initial, r)
            bounds = _bounds(generator, times, duration)
    last = None
    if timeline is None:
        generator = partial(_steady, generator([(0, 1)]))
    elif clock is not None:
        operator, first, last = with_clock(generator, len(initial), duration, clock)
        generator, initial, timeline = partial(_steady, operator), np.kron(first, initial), None
    if bounds[1] * duration > 600:
        raise Unsupported(
            f"λmax(H1)·t is {bounds[1] * duration:.3g}, and success falls as exp(−2·λmax·t). "
            "Shorten t, or use fewer points if the problem is ill-posed."
        )
    shift = bounds[1] if shift is None else shift
    return Hamiltonian(generator, initial, embedding, duration, bounds, shift, timeline, last)


def _steady(operator: Operator, rule: Rule) -> Operator:
    weight = sum(weight for _, weight in rule)
    return operator if weight == 1 else operator * weight


def _rescaled(generator: Callable[[Rule], Operator], diagonal: Array, rule: Rule) -> Operator:
    return generator(rule).rescaled(diagonal)


def _scaled_source(source: Callable[[float], Array], diagonal: Array, t: float) -> Array:
    return diagonal * source(t)


def _extended(
    generator: Callable[[Rule], Operator], source: Callable[[float], Array], r: float, rule: Rule
) -> Operator:
    """[[A, b/r], [0, 0]], which acts on (u, r): one more unknown makes the system homogeneous."""
    return generator(rule).bordered(np.sum([w / r * source(t) for t, w in rule], axis=0))


def _without_source(operator: Operator, source: Array, duration: float) -> tuple[Array, Array] | None:
    """For diagonal A, u + A⁻¹b is homogeneous and modes with A = 0 grow as b·t. Returns A⁻¹b and that growth.

    This is Gu and Jin's transformation for constant speed. It keeps H1 scalar, so no ancilla is needed.
    """
    rates = operator.diagonal()
    if rates is None:
        return None
    still = abs(rates) <= 1e-14 * abs(rates).max()
    if np.any(~still & (abs(rates) * duration < 1e-2)):  # A⁻¹b would dwarf u
        return None
    return np.where(still, 0, source / np.where(still, 1, rates)), np.where(still, source * duration, 0)


def _bounds(generator: Callable[[Rule], Operator], times: Array, duration: float) -> tuple[float, float]:
    """Bounds on H1 at all these times. They are equal if H1 is one multiple of the identity throughout."""
    ends, noise = [], 0.0
    for t in times:
        A = generator([(t, 1)])
        H1, probe = A.hermitian_part(), random_vector(A.size)
        image, noise = H1 @ probe, max(noise, 2e-14 * float(np.linalg.norm(A @ probe)))
        level = float(np.vdot(probe, image).real)
        scalar = np.linalg.norm(image - level * probe) <= noise
        ends.append((level, level) if scalar else spectrum.bounds(H1, 0.01 / (duration or 1)))
    low, high = np.array(ends).T
    if high.max() - low.min() <= 4 * noise:
        level = float(high.mean())
        return (level, level) if abs(level) > noise else (0.0, 0.0)
    # Between samples a smooth bound can peak by an eighth of its second difference.
    below, above = (abs(np.diff(side, 2)).max(initial=0) / 8 for side in (low, high))
    return float(low.min() - below), float(high.max() + above)
