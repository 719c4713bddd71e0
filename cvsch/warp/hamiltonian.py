"""H = (H1 − λ0) ⊗ η − H2 ⊗ 1, and what it asks of an ancilla."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..bases.fourier import Fourier
from ..bases.output_map import OutputMap
from ..machine import Array, random_vector
from ..operators.algebra import Operator, norm_bound
from ..operators.assembly import Generator, Rule
from . import spectrum
from .ancilla import DriftSpectrum
from .embedding import Embedding
from .timeline import generic, integral, magnus

SHORT_DRIFT = 5.0
"""An ancilla for drifts this short is cheap, so the data's spectrum is not worth asking."""


GOLDEN = (3 - math.sqrt(5)) / 2
"""The share that is furthest from any ratio of small whole numbers."""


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
        """The Hermitian part (A + A†)/2 at time t."""
        return self.generator([(t, 1)]).hermitian_part()

    def H2(self, t: float = 0.0) -> Operator:
        """(A − A†)/2i at time t, so that A = H1 + iH2."""
        return (self.generator([(t, 1)]) * -1j).hermitian_part()

    def shifted(self, rule: Rule) -> Operator:
        """Σ weight·(A(time) − λ0) over the rule."""
        return self.generator(rule).shifted(self.shift * sum(weight for _, weight in rule))

    @property
    def p_star(self) -> float:
        """The least outcome from which u can be recovered."""
        return max(self.rates[1] - self.shift, 0) * self.duration

    @property
    def lead(self) -> float:
        """(λ0 − λmax)·T, by which the shift moves every wave of the ancilla."""
        return (self.shift - self.rates[1]) * self.duration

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

    def until(self, t: float, view: OutputMap) -> "Hamiltonian":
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
        edges = self.timeline
        if parts.bit_length() % 2 == 0 and self.outruns(parts // 2):
            edges = np.union1d(edges, edges[:-1] + GOLDEN * np.diff(edges))
            parts //= 2
        ends = np.repeat(edges[1:], 2 * parts)
        read = np.isin(ends, marks) & (np.arange(len(ends)) % (2 * parts) == 2 * parts - 1)
        return [Step(rule, np.ones(int(last))) for rule, last in zip(magnus(edges, self.duration, parts), read)]

    def outruns(self, parts: int) -> bool:
        """Whether some wave can turn by more than π in one step.

        A step and its half may then both alias it, and agree on a wrong answer. So every other doubling of `parts`
        cuts the stretches in the golden ratio, and no two runs in a row have steps in a whole ratio.
        """
        if self.timeline is None or self.diagonal:
            return False
        return bool(self.fastest_turn * np.diff(self.timeline).max() > math.pi * parts)

    @cached_property
    def fastest_turn(self) -> float:
        """A bound on the differences between H2's eigenvalues, on average over time."""
        return float(np.ptp((self.typical * -1j).hermitian_part().enclosure())) / (self.duration or 1)

    @cached_property
    def typical(self) -> Operator:
        """About ∫A dt, with weights under which no term cancels."""
        return self.generator(generic(self.timeline, self.duration))

    @cached_property
    def diagonal(self) -> bool:
        """Whether A is diagonal at all times."""
        return self.typical.diagonal() is not None

    @cached_property
    def partners(self) -> Array:
        """Where a real state holds the conjugate of each of its entries: plane waves pair k with −k."""
        order = np.arange(self.embedding.size).reshape(self.embedding.shape)
        for axis, basis in zip(range(1, len(self.embedding.shape)), self.embedding.space.bases.values()):
            if isinstance(basis, Fourier):
                order = np.roll(np.flip(order, axis), 1 - basis.size % 2, axis)
        return np.r_[order.ravel(), self.embedding.size : len(self.initial)]

    @cached_property
    def unpaired(self) -> Array:
        """Whether each entry is the shortest wave of an even number of them, which has no partner."""
        rim = np.zeros(self.embedding.shape, dtype=bool)
        for axis, basis in zip(range(1, len(self.embedding.shape)), self.embedding.space.bases.values()):
            if isinstance(basis, Fourier) and not basis.size % 2:
                np.moveaxis(rim, axis, 0)[0] = True
        return np.pad(rim.ravel(), (0, len(self.initial) - rim.size))

    @cached_property
    def unreality(self) -> float:
        """How far the data and ∫A dt are from real, but for what is `unpaired`. It is infinite if it is not known."""
        if self.clock is not None or self.typical.products:
            return math.inf
        kept = np.flatnonzero(~self.unpaired)
        order = self.partners[kept]
        matrix = self.typical.matrix
        data = self.initial
        of_data = float(np.linalg.norm(data[order].conj() - data[kept]) / (np.linalg.norm(data) or 1))
        of_matrix = norm_bound(matrix[order][:, order].conj() - matrix[kept][:, kept])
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
        """Whether H1 and H2 commute, as a random vector shows."""
        if self.timeline is not None:
            return self.diagonal
        H1 = self.H1().shifted(self.bounds[1])
        H2 = self.H2()
        probe = random_vector(len(self.initial))
        scale = (self.bounds[1] - self.bounds[0]) * (np.linalg.norm(H2 @ probe) + 1 / (self.duration or 1))
        return bool(np.linalg.norm(H1 @ (H2 @ probe) - H2 @ (H1 @ probe)) <= 1e-14 * scale)

    @cached_property
    def drifts(self) -> tuple[Array, Array]:
        """Ascending drifts y = (λmax − λ)·T of the ancilla, and the data's amplitude at each."""
        H1 = self.generator(integral(self.timeline, 0, self.duration)).hermitian_part()
        values, amplitudes = spectrum.distribution(H1, self.initial)
        return np.clip(self.rates[1] * self.duration - values[::-1], 0, self.width), amplitudes[::-1]

    def __repr__(self) -> str:
        scales = self.embedding.scales
        shifted = f"H1 {'+' if self.shift < 0 else '−'} {abs(self.shift):.6g}"
        lines = [
            "H = −H2" if self.unitary else f"H = ({shifted}) ⊗ η − H2 ⊗ 1",
            *self.formula().splitlines(),
            f"on {self.embedding.space}" + ", time-dependent" * (self.timeline is not None),
            f"spectrum of H1 in [{self.bounds[0]:.6g}, {self.bounds[1]:.6g}], p* = {self.p_star:.6g}",
            *[f"fields scaled by {np.array2string(scales, precision=4)}"] * bool(np.any(scales != 1)),
        ]
        return "\n  ".join(lines)


def drift_spectrum(H: Hamiltonian, allowed: float, stretch: float) -> DriftSpectrum:
    """How far the data drives the ancilla, but for the share `allowed`.

    Where H1 and H2 commute, its spectrum under H1 says so exactly. Otherwise those drifts are multiplied by `stretch`.
    """
    if H.width == 0 or not H.initial.any() or (H.width <= SHORT_DRIFT * stretch and not H.commuting):
        return DriftSpectrum.uniform(H.width)
    drifts, amplitudes = H.drifts
    tails = np.sqrt(np.cumsum(amplitudes[::-1] ** 2))[::-1]
    exact = H.commuting and len(drifts) == len(H.initial)
    if not exact:
        drifts = np.append(stretch * (drifts + 2), np.inf)
        tails = np.r_[1, tails]
    reach = min(float(drifts[np.flatnonzero(tails > allowed / 10)[-1]]), H.width)
    return DriftSpectrum(reach, drifts, tails, amplitudes if exact else None)
