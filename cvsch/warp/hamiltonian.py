"""Schrödingerisation: from du/dt = Au + b to H = (H1 − λ0) ⊗ η − H2 ⊗ 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import Unsupported
from ..machine import Array, random_vector
from ..modes.assembly import Generator, Rule
from ..modes.bases import Fourier
from ..modes.operators import Operator, norm_bound
from ..modes.space import View
from ..modes.sums import Sum
from ..modes.system import System
from . import sources, spectrum
from .ancilla import Demand
from .balance import MAX_FIELDS, balancing, natural_scales
from .clock import with_clock
from .embedding import Embedding
from .timeline import generic, integral, magnus

MAX_EXPONENT = 600
"""Past this λmax·t, the gain of the read-out overflows."""
STIFF = 100.0
"""From this spread of H1 times the time, steps cost more than carrying a source in tones."""
BOUND_SAMPLES = 24
"""H1 is bounded at no fewer times than this, and at three or more on each stretch of the timeline."""
WAVE_RESTRAINT = 0.01
"""u only follows the rate of a wave, so that coupling is scaled far down, which costs little accuracy."""
NOISE = 1e-13
"""H1 is taken for a multiple of 1 if it differs from one by this share of A."""
SHORT_DRIFT = 5.0
"""An ancilla for drifts this short is cheap, so the data's spectrum is not worth asking."""


class Step(NamedTuple):
    """One exponential, and the shares of it after which u is read."""

    rule: Rule
    readings: Array


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = (H1 − shift) ⊗ η − H2 ⊗ 1, where H1 + iH2 generates the balanced, homogeneous system.

    `bounds` holds H1's spectrum over the whole time. A shift only moves the ancilla, so all that counts is the
    mean of the bounds over time, which `rates` bounds in turn. `timeline` is None if nothing depends on time,
    and if `piecewise` nothing does between its edges.
    u is read at the earlier `stops` too. If λmax changes, `ramp` holds times and its integral up to each.
    `clock` is the state in which a clock qumode, the first factor of the system, must be found at the end.
    """

    generator: Generator
    initial: Array
    embedding: Embedding
    duration: float
    bounds: tuple[float, float]
    rates: tuple[float, float]
    shift: float
    timeline: Array | None = None
    piecewise: bool = False
    clock: Array | None = None
    source_error: float = 0.0
    formula: Callable[[], str] = str
    stops: tuple[float, ...] = ()
    ramp: tuple[Array, Array] | None = None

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
        return max(self.rates[1] - self.shift, 0) * self.duration

    @property
    def growth(self) -> float:
        """The most that the evolution can magnify anything."""
        return math.exp(self.rates[1] * self.duration)

    @property
    def ceiling(self) -> float:
        """The most that the norm can come to. The ancilla's errors are relative to it."""
        return float(np.linalg.norm(self.initial)) * self.growth

    @property
    def stepped(self) -> bool:
        """Whether the evolution takes time steps, which err."""
        return self.timeline is not None and not self.piecewise

    def until(self, t: float, view: View) -> "Hamiltonian":
        """The part of the evolution up to a stop, with the shift that suits it."""
        top = self.rates[1] if self.ramp is None else float(np.interp(t, *self.ramp)) / t
        timeline = None if self.timeline is None else np.r_[self.timeline[self.timeline < t], t]
        earlier = replace(
            self, duration=t, rates=(min(self.rates[0], top), top), shift=top, timeline=timeline, stops=()
        )
        return replace(earlier, embedding=replace(self.embedding, space=view.space, view=view))

    def steps(self, parts: int) -> list[Step]:
        """The exponentials that make up the evolution, with each stretch of time cut into `parts`."""
        marks = np.array([*self.stops, self.duration])
        if self.timeline is None or self.piecewise:
            return [
                Step((((a + b) / 2, b - a),), (marks[(marks > a) & (marks <= b)] - a) / (b - a))
                for a, b in pairwise([0, self.duration] if self.timeline is None else self.timeline)
            ]
        if self.diagonal:
            return [Step(integral(self.timeline, a, b, parts), np.ones(1)) for a, b in pairwise([0, *marks])]
        ends = np.repeat(self.timeline[1:], 2 * parts)
        read = np.isin(ends, marks) & (np.arange(len(ends)) % (2 * parts) == 2 * parts - 1)
        return [Step(rule, np.ones(int(last))) for rule, last in zip(magnus(self.timeline, self.duration, parts), read)]

    @cached_property
    def typical(self) -> Operator:
        """About ∫A dt, with weights under which no term cancels."""
        return self.generator(generic(self.timeline, self.duration))

    @cached_property
    def diagonal(self) -> bool:
        return self.typical.diagonal() is not None

    @cached_property
    def partners(self) -> Array:
        """Where a real state holds the conjugate of each of its entries: plane waves pair k with −k."""
        embedding, bases = self.embedding, self.embedding.space.bases.values()
        paired = [axis for axis, basis in enumerate(bases, 1) if isinstance(basis, Fourier) and basis.size % 2]
        order = np.flip(np.arange(embedding.size).reshape(embedding.shape), tuple(paired))
        return np.r_[order.ravel(), embedding.size : len(self.initial)]

    @cached_property
    def unreality(self) -> float:
        """How far the data and ∫A dt are from real. It is 0 within rounding, and infinite if it is not known."""
        if self.clock is not None or self.typical.products:
            return math.inf
        order, matrix, data = self.partners, self.typical.matrix, self.initial
        of_data = float(np.linalg.norm(data[order].conj() - data) / (np.linalg.norm(data) or 1))
        of_matrix = norm_bound(matrix[order][:, order].conj() - matrix)
        return of_data * (of_data > 1e-14) + of_matrix * (of_matrix > 1e-14 * norm_bound(matrix))

    @cached_property
    def turns(self) -> float:
        """About how many radians the data turns through, which rounding grows with."""
        return float(np.linalg.norm(self.typical @ self.initial) / (np.linalg.norm(self.initial) or 1))

    @property
    def width(self) -> float:
        """How far apart the parts of the ancilla's wave can drift."""
        return (self.rates[1] - self.rates[0]) * self.duration

    @property
    def unitary(self) -> bool:
        """Whether the shift removes H1, so that no ancilla is needed."""
        return self.bounds[0] == self.bounds[1] == self.shift

    @cached_property
    def commuting(self) -> bool:
        if self.timeline is not None:
            return self.diagonal
        H1, H2, probe = self.H1().shifted(self.bounds[1]), self.H2(), random_vector(len(self.initial))
        scale = (self.bounds[1] - self.bounds[0]) * (np.linalg.norm(H2 @ probe) + 1 / (self.duration or 1))
        return bool(np.linalg.norm(H1 @ (H2 @ probe) - H2 @ (H1 @ probe)) <= 1e-14 * scale)

    @cached_property
    def drifts(self) -> tuple[Array, Array]:
        """Ascending drifts y = (λmax − λ)·T of the ancilla, and the data's amplitude at each."""
        H1 = self.generator(integral(self.timeline, 0, self.duration)).hermitian_part()
        values, amplitudes = spectrum.distribution(H1, self.initial)
        return np.clip(self.rates[1] * self.duration - values[::-1], 0, self.width), amplitudes[::-1]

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
    system: System,
    duration: float,
    tol: float,
    shift: float | None = None,
    balance: bool | Array = True,
    clock: float | None = None,
    tones: bool = False,
    stops: tuple[float, ...] = (),
) -> Hamiltonian:
    """The Hamiltonian of a system. `shift` defaults to λmax, and `clock` is the width of a clock qumode.

    `balance` may give the scales of the fields. With `tones`, a source that changes in time beside a stiff A that
    does not is carried by turning unknowns.
    """
    timeline = None if system.timeline is None else np.union1d(system.timeline.edges, stops)
    view = system.view(duration)
    embedding = Embedding(view.space, np.ones(system.space.count), None, view)
    H = Hamiltonian(system.operator, system.initial, embedding, duration, (0, 0), (0, 0), 0, timeline, stops=stops)
    own_times = None if system.steady else timeline
    H = _bounded(H, own_times) if isinstance(balance, bool) else _with_scales(H, balance, own_times)
    if balance is True and 1 < system.space.count <= MAX_FIELDS and duration:
        H = _balanced(H, system, own_times)
    if system.source is not None and duration:
        H = _homogeneous(H, system, tol if tones else None)
    if timeline is None:
        H = replace(H, generator=partial(_steady, H.generator([(0, 1)])))
    elif clock is not None:
        operator, first, last = with_clock(H.generator, len(H.initial), duration, clock)
        H = replace(H, generator=partial(_steady, operator), initial=np.kron(first, H.initial))
        H = replace(H, timeline=None, clock=last, rates=H.bounds)
    if H.rates[1] * duration > MAX_EXPONENT:
        raise Unsupported(
            f"λmax(H1)·t is {H.rates[1] * duration:.3g}, and success falls as exp(−2·λmax·t). "
            "Shorten t, or use fewer points."
        )
    return replace(H, shift=H.rates[1] if shift is None else shift)


def demand_of(H: Hamiltonian, allowed: float, stretch: float) -> Demand:
    """How far the ancilla drifts. Where H1 and H2 commute the data's spectrum says so; else it is a guess."""
    if H.width == 0 or not H.initial.any() or (H.width <= SHORT_DRIFT * stretch and not H.commuting):
        return Demand.uniform(H.width)
    drifts, amplitudes = H.drifts
    tails = np.sqrt(np.cumsum(amplitudes[::-1] ** 2))[::-1]
    exact = H.commuting and len(drifts) == len(H.initial)
    if not exact:
        drifts, tails = np.append(stretch * (drifts + 2), np.inf), np.r_[1, tails]
    reach = min(float(drifts[np.flatnonzero(tails > allowed / 10)[-1]]), H.width)
    return Demand(reach, drifts, tails, amplitudes if exact else None)


def _balanced(H: Hamiltonian, system: System, times: Array | None) -> Hamiltonian:
    """The fields in units of their own sizes, and then in those that make H1 smallest if that pays."""
    count, duration = system.space.count, H.duration

    def rescaled(scales: Array) -> Hamiltonian:
        return _with_scales(H, scales / scales.min(), times)

    plain = H
    if system.space.bases:  # the entries of an ODE's u share one unit
        given = [
            H.initial,
            *(weight * system.source(t) for t, weight in generic(H.timeline, duration) if system.source),
        ]
        plain = rescaled(natural_scales(H.typical, given, count))
    if plain.bounds[0] == plain.bounds[1]:
        return plain
    samples, waves = generic(times, duration), H.embedding.space.count < count
    operators = [plain.generator([(t, duration)]) for t, _ in samples[:: 1 + len(samples) // 6]]
    further = balancing([*operators, plain.typical], count, WAVE_RESTRAINT if waves else 1)
    narrowed = rescaled(plain.embedding.scales * further)
    # Undoing the scaling can magnify errors by its largest factor, which the smaller λmax must repay.
    repaid = (plain.rates[1] - narrowed.rates[1]) * duration > (0 if waves else math.log(further.max())) + 1e-9
    return narrowed if repaid or narrowed.bounds[0] == narrowed.bounds[1] else plain


def _with_scales(H: Hamiltonian, scales: Array, times: Array | None) -> Hamiltonian:
    diagonal = np.repeat(scales, len(H.initial) // len(scales))
    summed, embedding = H.generator, replace(H.embedding, scales=scales)
    generator = summed.rescaled(diagonal) if isinstance(summed, Sum) else partial(_rescaled, summed, diagonal)
    return _bounded(replace(H, generator=generator, initial=diagonal * H.initial, embedding=embedding), times)


def _homogeneous(H: Hamiltonian, system: System, tones_to: float | None) -> Hamiltonian:
    assert system.source is not None
    diagonal = np.repeat(H.embedding.scales, len(H.initial) // system.space.count)
    source, duration = partial(_scaled_source, system.source, diagonal), H.duration
    scalar = H.timeline is None and H.bounds[0] == H.bounds[1] and not H.stops
    if scalar and (removed := sources.without_source(H.generator([(0, 1)]), source(0), duration)) is not None:
        embedding = replace(H.embedding, offset=(removed[1] - removed[0]) / diagonal)
        return replace(H, initial=H.initial + removed[0], embedding=embedding)
    strength = sum(weight * float(np.linalg.norm(source(t))) for t, weight in generic(H.timeline, duration))
    if not strength:
        return H
    data, damping = float(np.linalg.norm(H.initial)), -H.rates[1] * duration
    if tones_to is not None and system.timeline is not None and system.steady and H.width > STIFF:
        breaks, level = np.r_[0, system.timeline.breaks, duration], tones_to / 100 / max(damping, 1)
        if tones := sources.in_tones(H.generator([(0, 1)]), source, breaks, system.timeline.edges, max(level, 1e-13)):
            tones = replace(tones, r=sources.likeliest_unknown(tones.strength, data, damping))
            H = replace(H, generator=tones, initial=np.r_[H.initial, tones.start], source_error=tones.error)
            return _bounded(replace(H, timeline=tones.edges, piecewise=True), tones.edges)
    r = sources.likeliest_unknown(strength, data, damping)
    return _bounded(
        replace(H, generator=sources.Bordered(H.generator, source, r), initial=np.r_[H.initial, r]), H.timeline
    )


def _steady(operator: Operator, rule: Rule) -> Operator:
    weight = sum(weight for _, weight in rule)
    return operator if weight == 1 else operator * weight


def _rescaled(generator: Generator, diagonal: Array, rule: Rule) -> Operator:
    return generator(rule).rescaled(diagonal)


def _scaled_source(source: sources.Source, diagonal: Array, t: float) -> Array:
    return diagonal * source(t)


def _bounded(H: Hamiltonian, timeline: Array | None) -> Hamiltonian:
    """With its bounds and rates found. They are equal if H1 is one multiple of the identity throughout."""
    edges = np.array([0, 1.0]) if timeline is None else timeline
    count = 1 if timeline is None or H.piecewise else max(math.ceil(BOUND_SAMPLES / (len(edges) - 1)), 3)
    # Each stretch is sampled from just inside its ends, where a coefficient may jump.
    places = np.linspace(1e-3, 1 - 1e-3, count) if count > 1 else np.array([0.5])
    times = edges[:-1, None] + np.outer(np.diff(edges), places) if timeline is not None else np.zeros((1, 1))
    found = np.array([[_ends(H.generator([(t, 1)]), H.duration) for t in row] for row in times])
    low, high, noise = found[..., 0], found[..., 1], found[..., 2].max()
    if high.max() - low.min() <= 4 * noise:
        level = float(high.mean()) if abs(high.mean()) > noise else 0.0
        return replace(H, bounds=(level, level), rates=(level, level), ramp=None)
    # Between samples a smooth bound can peak by an eighth of its second difference.
    low = low.min(axis=1) - abs(np.diff(low, 2)).max(axis=1, initial=0) / 8
    high = high.max(axis=1) + abs(np.diff(high, 2)).max(axis=1, initial=0) / 8
    bounds, (least, most) = (float(low.min()), float(high.max())), np.array([low, high]) @ np.diff(edges) / edges[-1]
    # A circuit's ancilla needs room to run ahead of a mean, so the mean is taken only where it gains a factor e.
    if (bounds[1] - most) * H.duration <= 1:
        return replace(H, bounds=bounds, rates=(float(least), bounds[1]), ramp=None)
    ramp = edges, np.r_[0, np.cumsum(high * np.diff(edges))]
    return replace(H, bounds=bounds, rates=(float(least), float(most)), ramp=ramp)


def _ends(A: Operator, duration: float) -> tuple[float, float, float]:
    """Bounds on the spectrum of A's Hermitian part, and the rounding noise in it."""
    H1, probe = A.hermitian_part(), random_vector(A.size)
    image, noise = H1 @ probe, NOISE * float(np.linalg.norm(A @ probe))
    level = float(np.vdot(probe, image).real)
    if np.linalg.norm(image - level * probe) <= noise:
        return level, level, noise
    return *spectrum.bounds(H1, 0.01 / (duration or 1)), noise
