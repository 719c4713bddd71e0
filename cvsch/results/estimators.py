"""u, or one overlap of it, from photon counts alone, by interference with a known reference.

The circuit holds cos θ·|0⟩·v + sin θ·|1⟩·r, where v is the evolved unit state and r is known. Measure the branch bit
at the phase χ, beside the index k of the unknown. In accepted shots the two outcomes then differ in probability by

    D_k(χ) = M·sin 2θ·Re(exp(−iχ)·v̄_k·r_k),

where M is the ancilla's efficiency. So χ = 0 and π/2 give v_k with its phase, and their sums over k give ⟨r|v⟩.
Nothing here holds a simulated state or a reference solution.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..bases.space import Expansion
from ..encodings.interface import QUADRATURES
from ..encodings.photons import RegisterReadout, Tally
from ..errors import CvschError, shorten, warn
from ..machine import Array
from ..reductions.nonlinear.level_sets import LevelCurve
from ..reductions.optics.oscillation import Oscillation
from ..warp.embedding import Embedding
from . import storage
from .samples import Estimate, Samples
from .solution import Solution, classical_notes

LEAST_ACCEPTED = 30
"""Error bars come from the counts' own spread, which fewer accepted shots would understate."""

CONTROL = "control"
"""The name of the circuit whose outcome is known."""

SLACK = 1.1
"""An estimate of error is itself random, so it must pass `tol` by this factor to give a warning."""

REPLICAS, MOST_REPLICATED = 32, 2**16
"""Error bars in plots come from so many draws of the noise, if u has no more unknowns than the second."""


@storage.stored("interference", "embedding reference gain contrast")
@dataclass(frozen=True, eq=False)
class Interference:
    """One problem's two circuits. u is the `embedding` of gain·v, and `contrast` is M·sin 2θ."""

    embedding: Embedding
    reference: Array
    gain: float
    contrast: float

    def _is_consistent(self) -> bool:
        """Whether a stored one can be used."""
        return self.reference.shape == (self.embedding.size,) and 0 < self.gain * self.contrast < math.inf

    def amplitudes(self, tallies: Sequence[Tally]) -> tuple[Array, Array]:
        """gain·v, and the variance of each entry from each circuit. Entries that the reference lacks are 0."""
        differences, variances = _differences(tallies, len(self.reference))
        seen = self.reference != 0
        factors = np.where(seen, self.gain / self.contrast / np.where(seen, self.reference.conj(), 1), 0)
        return factors * (np.array([1, -1j]) @ differences), abs(factors) ** 2 * variances

    def state(self, tallies: Sequence[Tally]) -> tuple[Expansion, Array]:
        """u, and the mean square of its L2 error from each circuit."""
        vector, variances = self.amplitudes(tallies)
        return self.embedding.restore(vector), variances @ self.embedding.column_norms**2

    def replicas(self, tallies: Sequence[Tally], rng: np.random.Generator) -> list[Expansion]:
        """u with further noise of the size of its own."""
        vector, variances = self.amplitudes(tallies)
        noises = (np.array([1, 1j]) @ (rng.normal(size=variances.shape) * np.sqrt(variances)) for _ in range(REPLICAS))
        return [self.embedding.restore(vector + noise) for noise in noises]

    def overlap(self, tallies: Sequence[Tally]) -> tuple[complex, Array]:
        """gain·⟨r|v⟩, and its variance from each circuit. Only the branch bit is used."""
        bits = [Tally(found.reshape(2, -1).sum(axis=1), trials) for found, trials in tallies]
        differences, variances = _differences(bits, 1)
        factor = self.gain / self.contrast
        return complex(factor * np.array([1, -1j]) @ differences[:, 0]), factor**2 * variances[:, 0]


def _differences(tallies: Sequence[Tally], size: int) -> tuple[Array, Array]:
    """For each circuit and each of the first unknowns, D_k and its variance under the multinomial."""
    trials = np.array([[tally.trials] for tally in tallies])
    zero, one = np.stack([tally.found.reshape(2, -1)[:, :size] for tally in tallies], axis=1) / trials
    return zero - one, (zero + one - (zero - one) ** 2) / trials


def circuit_names(part: str) -> list[str]:
    """The names of a part's two circuits."""
    return [f"{part} {quadrature}" for quadrature in QUADRATURES]


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(ABC):
    """All that is known before the run, and the way from the records to the result.

    `blanks` read each circuit's record, and `shots` is what each needs. `bias` is the circuits' own relative error.
    With a `control`, one more circuit of that name must give all zeros, and the share that it does not is noise.
    """

    blanks: dict[str, Samples]
    shots: dict[str, int]
    bias: float
    settings: dict[str, Any]
    control: bool = False

    @abstractmethod
    def tally(self, name: str, record: Any) -> Any:
        """One circuit's record, added up. It has the `found` in accepted shots, and the `trials`."""

    @abstractmethod
    def estimate(self, tallies: Mapping[str, Any], noisy: bool = False) -> tuple[Any, dict[str, float]]:
        """The result, and what each circuit adds to the mean square of its relative error.

        Tallies that are not `noisy` are means.
        """

    @abstractmethod
    def predicted_variances(self, accepted: Mapping[str, float], success: float) -> dict[str, float]:
        """The same for one shot of each, from the chances that it is accepted and that the evolution succeeds."""

    @abstractmethod
    def distance(self, first: Mapping[str, Any], second: Mapping[str, Any]) -> float:
        """How far apart the answers from two sets of tallies are, as a relative error."""

    @abstractmethod
    def finished(self, value: Any, error: float, statistical: float, tallies: Mapping[str, Any]) -> Solution | Estimate:
        """What the user gets."""

    def tallied(self, records: Any) -> dict[str, Any]:
        """The tally of each circuit's record, which is checked, as it may come from anywhere."""
        if not isinstance(records, Mapping):
            raise CvschError(f"records must map each of {', '.join(self.shots)} to its shots, not {shorten(records)}.")
        if unknown := records.keys() - self.shots.keys():
            raise CvschError(f"There is no circuit {shorten(unknown.pop())}. Give records of {', '.join(self.shots)}.")
        tallies = {}
        for name, shots in self.shots.items():
            try:
                if name in records:
                    tallies[name] = (self._faults if name == CONTROL else self.tally)(name, records[name])
                elif name == CONTROL:
                    warn(f"There is no record of {CONTROL!r}, so noise would go unseen. Run it for {shots:,} shots.")
                else:
                    raise CvschError("It is missing.")
            except CvschError as refusal:
                raise CvschError(f"In the record of {name!r}: {refusal} That circuit needs {shots:,} shots.") from None
        return tallies

    def result(self, tallies: Mapping[str, Any], bias: float = 0.0, remedy: str = "") -> Solution | Estimate:
        """The solution or the number, with a warning if it misses `tol`. `bias` is any further one."""
        faults = tallies.get(CONTROL, 0.0)
        tallies = {name: tally for name, tally in tallies.items() if name != CONTROL}
        for name, tally in tallies.items():
            if tally.found.sum() < LEAST_ACCEPTED:
                raise CvschError(
                    f"Only {tally.found.sum():.0f} shots of {name!r} were accepted, and an error bar takes "
                    f"{LEAST_ACCEPTED}. That circuit needs {self.shots[name]:,} shots for tol."
                )
        # At worst every faulty shot is accepted, beside the sound ones that succeed.
        sound = max(1 - faults, 1e-3) * min(self.blanks[name].success_probability for name in tallies)
        if faults / sound > bias:
            bias, remedy = faults / sound, f"The device is noisy: {faults:.1%} of the control's shots were wrong"
        value, variances = self.estimate(tallies, noisy=True)
        statistical = math.sqrt(sum(variances.values()))
        error = math.hypot(statistical, self.bias + bias)
        if error > SLACK * (tol := self.settings["tol"]):
            remedy = remedy if 2 * bias > statistical else f"Take the {sum(self.shots.values()):,} shots that it needs"
            remedy = "It is limited by the circuits themselves" if self.bias > max(bias, statistical) else remedy
            warn(f"The error is about {error:.1e}, above tol = {tol:g}. {remedy}.")
        return self.finished(value, error, statistical, tallies)

    def _faults(self, name: str, record: Any) -> float:
        """The share of the control's shots that were not all zeros."""
        readout = self.blanks[name]._readout
        assert isinstance(readout, RegisterReadout)
        rows, repeats = self.blanks[name]._rows(record)
        return float(repeats @ ~np.isclose(rows, readout.rows(np.zeros(1, int))).all(axis=1) / repeats.sum())


@storage.stored("analysis", "parts blanks shots bias settings oscillation weight_norm offset scale control curve")
@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis(Estimator):
    """u or a functional, by interference. An `oscillation` with no parts yet says how several parts make u,
    and a `curve` how a level set does.

    For a functional, the value is weight_norm·gain·⟨r|v⟩ + offset, and `tol` is a share of the `scale`.
    """

    parts: dict[str, Interference]
    oscillation: Oscillation | None = None
    weight_norm: float | None = None
    offset: complex = 0.0
    scale: float = 1.0
    curve: LevelCurve | None = None

    def tally(self, name: str, record: Any) -> Tally:
        return self.blanks[name]._tally(record)

    def predicted_variances(self, accepted: Mapping[str, float], success: float) -> dict[str, float]:
        return {
            name: np.count_nonzero(part.reference) * accepted[name] / (part.contrast**2 * success)
            for x, part in self.parts.items()
            for name in circuit_names(x)
        }

    def finished(self, value: Any, error: float, statistical: float, tallies: Mapping[str, Any]) -> Solution | Estimate:
        if self.weight_norm is not None:
            return Estimate(value, error * self.scale)
        accepted = min(float(tally.found.sum() / tally.trials) for tally in tallies.values())
        settings = self.settings | {"shots": round(sum(tally.trials for tally in tallies.values()))}
        settings |= {"statistical_error": statistical}
        share = (
            next(iter(self.parts.values())).embedding.evolved_share(value)
            if self.oscillation is self.curve is None
            else 1.0
        )
        solution = Solution(value, accepted, error, settings, notes=classical_notes(share), evolved_share=share)
        return replace(solution, _replicas=self._replicas(tallies))

    def estimate(self, tallies: Mapping[str, Tally], noisy: bool = False) -> tuple[Any, dict[str, float]]:
        if self.weight_norm is not None:
            ((part, interference),) = self.parts.items()
            overlap, variances = interference.overlap([tallies[name] for name in circuit_names(part)])
            shares = variances * (self.weight_norm / self.scale) ** 2
            return self.weight_norm * overlap + self.offset, dict(zip(circuit_names(part), shares))
        found = {x: part.state([tallies[name] for name in circuit_names(x)]) for x, part in self.parts.items()}
        u = self._assembled({part: state for part, (state, _) in found.items()})
        factors = u.magnifications() if isinstance(u, Oscillation) else dict.fromkeys(found, 1.0)
        if self.curve is not None:
            factors = {part: self.curve.read(state)[2] for part, (state, _) in found.items()}
        relative: dict[str, float] = {}
        for part, (state, variances) in found.items():
            # Noise adds its own variance to ‖u‖², which is taken off again.
            square = max(state.norm() ** 2 - noisy * variances.sum(), state.norm() ** 2 / 4) or 1
            relative |= dict(zip(circuit_names(part), factors[part] ** 2 * variances / square))
        return u, relative

    def distance(self, first: Mapping[str, Tally], second: Mapping[str, Tally]) -> float:
        one, other = (self.estimate(tallies)[0] for tallies in (first, second))
        if isinstance(one, Oscillation):
            return sum(factor * one.parts[x].distance(other.parts[x]) for x, factor in one.magnifications().items())
        return float(one.distance(other) if self.weight_norm is None else abs(one - other) / self.scale)

    def _assembled(self, parts: dict[str, Expansion]) -> Expansion | Oscillation:
        """u from the parts."""
        if self.curve is not None:
            return self.curve.read(next(iter(parts.values())))[0]
        return next(iter(parts.values())) if self.oscillation is None else replace(self.oscillation, parts=parts)

    def _replicas(self, tallies: Mapping[str, Tally]) -> tuple[Expansion | Oscillation, ...]:
        """Draws of u under its own noise, for error bars."""
        if sum(len(part.reference) for part in self.parts.values()) > MOST_REPLICATED:
            return ()
        rng = np.random.default_rng(0)
        drawn = [part.replicas([tallies[name] for name in circuit_names(x)], rng) for x, part in self.parts.items()]
        return tuple(self._assembled(dict(zip(self.parts, states))) for states in zip(*drawn))
