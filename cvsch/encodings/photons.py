"""Readouts by photon counting: of one photon over many rails, of coherent or squeezed light, and of qubits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from ..errors import CvschError, count, shorten
from ..gates.gate import Gate
from ..machine import Array
from ..simulator.sampling import counter
from ..simulator.state import State
from ..warp.recovery import JointState
from .readout import VectorReadout

MOST_TALLIED = 23
"""The outcomes of more qubits are too many to hold a count for each, and are read shot by shot."""


class Tally(NamedTuple):
    """The photons that were `found` in each unknown in accepted shots, out of so many `trials`.

    A trial is a photon, or a register of them, that reached the counters, whatever the ancilla showed.
    """

    found: Array
    trials: float


class PhotonReadout(VectorReadout):
    """u is the amplitude for one photon to be on each rail."""

    carrier = "photon"

    def unknowns(self, state: State) -> tuple[Array, Self]:
        return state.one_photon(self.modes), self

    def found(self, counts: Array) -> Any:
        return scipy.sparse.csr_array(counts[:, : self.embedding.space.size])

    def accepted(self, record: Array) -> Array:
        """A shot in which the photon was lost is no success."""
        return super().accepted(record) & record[:, : self.modes].any(axis=1)

    def tally(self, record: Array, repeats: Array | int = 1) -> Tally:
        """A record's counts, added up over its shots. Each row may stand for several."""
        found = self.found(record[:, : self.modes].astype(int))
        intact = replace(self, detector=None).accepted(record)
        return Tally(
            found.T @ (repeats * self.accepted(record).astype(float)), float(found.sum(axis=1) @ (repeats * intact))
        )

    def expected(self, state: Any) -> Tally:
        """The mean tally of one shot from this state. What passed the ancilla's cutoff is outside the window."""
        branches, readout = self._branches(state)
        trials = float(np.linalg.norm(branches) ** 2 + getattr(state, "leak", 0))
        if readout.detector is not None:
            p, weights = readout.detector.rule()
            branches = (np.sqrt(weights)[:, None] * readout.detector.basis.functions(p)) @ branches
        return Tally((abs(branches) ** 2).sum(axis=(1, 2)), trials)

    def success_of(self, mixed: JointState) -> float:
        return mixed.success

    def draw(self, state: State, shots: int, rng: np.random.Generator) -> Array:
        tensor = state.amplitudes if len(state.groups) == 1 else state.one_photon(self.modes)
        outcomes = self.outcomes(
            tensor, [counter(len(tensor))], shots, rng, state.leak
        )  # past the rails, the photon was lost
        return np.c_[outcomes[:, :1] == np.arange(self.modes), outcomes[:, 1:]]


class CoherentReadout(PhotonReadout):
    """u is the amplitude of coherent light on each rail."""

    carrier = "coherent"

    def accepted(self, record: Array) -> Array:
        """Darkness is an outcome like any other."""
        return np.ones(len(record), dtype=bool)

    def unknowns(self, state: Any) -> tuple[Array, Self]:
        return state.amplitudes[:, None], self

    def draw(self, state: Any, shots: int, rng: np.random.Generator) -> Array:
        return rng.poisson(abs(state.amplitudes) ** 2, (shots, self.modes))


class SqueezedReadout(CoherentReadout):
    """u is the shape of squeezed light over the rails, and over their twins."""

    carrier = "squeezed"

    def measurements(self, modes: int, system: bool) -> list[Gate]:
        return [Gate("MeasureFock", tuple(range(modes)))]

    def exposure(self, record: Array) -> Array:
        """The light's strength is not u's, and the chip's loss is unknown, so each photon is one trial."""
        return record[:, : self.modes].sum(axis=1, dtype=float)


class BinaryReadout(PhotonReadout):
    """u is the amplitude of each pattern of bits."""

    carrier = "binary"

    @property
    def qubits(self) -> int:
        return self.modes // 2

    def unknowns(self, state: State) -> tuple[Array, Self]:
        return state.one_photon_each([(mode, mode + 1) for mode in range(0, self.modes, 2)]), self

    def accepted(self, record: Array) -> Array:
        """A qubit whose two modes are dark has lost its photon."""
        lit = record[:, : self.modes].reshape(len(record), -1, 2).sum(axis=2) == 1
        return super().accepted(record) & lit.all(axis=1)

    def found(self, counts: Array) -> Any:
        index = np.minimum(counts[:, 1::2], 1) @ 2 ** np.arange(self.modes // 2)[::-1]
        size = self.embedding.space.size
        shots = np.flatnonzero(index < size)
        return scipy.sparse.csr_array((np.ones(len(shots)), (shots, index[shots])), (len(counts), size))

    def draw(self, state: State, shots: int, rng: np.random.Generator) -> Array:
        tensor = self.unknowns(state)[0]
        qubits = self.modes // 2
        outcomes = self.outcomes(tensor, [counter(len(tensor))], shots, rng, state.leak)
        bits = outcomes[:, :1].astype(int) >> np.arange(qubits)[::-1] & 1
        counts = np.stack([1 - bits, bits], axis=2)
        losses = np.array(state.lost)
        # A shot that lost a photon is rejected whatever else it shows, so only its first loss is drawn.
        first = np.searchsorted(np.cumsum(losses), rng.random(shots))
        counts[np.flatnonzero(first < len(losses)), first[first < len(losses)]] = 0
        return np.c_[counts.reshape(shots, -1), outcomes[:, 1:]]


class RegisterReadout(BinaryReadout):
    """The same for a machine of qubits, whose ancilla is a register. The last column of a record is then p itself."""

    carrier = "register"

    @property
    def outcomes_of_p(self) -> Array:
        """The values that the register may show."""
        if self.detector is None:
            return np.zeros(1)
        return np.linspace(*self.detector.basis.extent, self.detector.basis.size, endpoint=False)

    def accepted(self, record: Array) -> Array:
        intact = BinaryReadout.accepted(BinaryReadout(self.modes, self.embedding, self.gain), record)
        if self.detector is None:
            return intact
        return intact & np.isclose(record[:, -1:], self.detector.rule()[0]).any(axis=1)

    def draw(self, state: State, shots: int, rng: np.random.Generator) -> Array:
        amplitudes = np.fft.ifft(np.fft.ifftshift(self._branches(state)[0][..., 0], 1))
        chances = abs(amplitudes.ravel()) ** 2
        return self.rows(rng.choice(len(chances), shots, p=chances / chances.sum()))

    def rows(self, outcomes: Array) -> Array:
        """A record, from the number that all the qubits spell in each shot."""
        index, p = np.divmod(outcomes, len(self.outcomes_of_p))
        bits = index[:, None] >> np.arange(self.qubits)[::-1] & 1
        counts = np.stack([1 - bits, bits], axis=2).reshape(len(index), -1)
        return counts if self.detector is None else np.c_[counts, self.outcomes_of_p[p]]

    def read_counts(self, counts: Mapping[Any, Any]) -> tuple[Array, Array]:
        """Qiskit's counts, which are checked, as a row for each outcome and the number of shots that gave it."""
        width = self.qubits + (len(self.outcomes_of_p) - 1).bit_length()
        for key, shots in counts.items():
            if not (isinstance(key, str) and len(key) == width and set(key) <= {"0", "1"}):
                raise CvschError(f"The outcome {shorten(key)} is no string of {width} bits, as get_counts() gives.")
            count("The shots of an outcome", shots, 0)
        count("The number of shots", sum(counts.values()))
        return self.rows(np.array([int(key, 2) for key in counts])), np.array(list(counts.values()))
