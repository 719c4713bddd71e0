"""Circuits on dual-rail qubits, written out as beamsplitters, rotations and cross-Kerr gates.

Qubit q is one photon in the modes 2q and 2q + 1, and its bit is the number of photons in the second.
"""

import cmath
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..machine import Array
from .gate import NEGLIGIBLE, Gate, displacement, rotation
from .walsh import gray_rank, qubits_in, qubits_of

HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
NOT = np.array([[0, 1], [1, 0]])

Register = tuple[int, ...]
"""The qubits of a whole number, least significant first."""


class Fourier(NamedTuple):
    """|j⟩ → Σ exp(±2πi·jl/M)|l⟩/√M. It swaps nothing, so l stands in the register reversed."""

    qubits: Register
    sign: int

    @property
    def inverse(self) -> "Fourier":
        return Fourier(self.qubits[::-1], -self.sign)


class Ramp(NamedTuple):
    """The phase exp(2πi·slope·l/M) on |l⟩, where the `control` is 1 if there is one."""

    register: Register
    slope: int
    control: int | None = None

    @property
    def qubits(self) -> Register:
        return self.register if self.control is None else (*self.register, self.control)

    @property
    def inverse(self) -> "Ramp":
        return self._replace(slope=-self.slope)


class Flip(NamedTuple):
    """A controlled NOT."""

    control: int
    target: int

    @property
    def qubits(self) -> Register:
        return self.control, self.target

    @property
    def inverse(self) -> "Flip":
        return self


Change = Fourier | Ramp | Flip


def adder(register: Register, amount: int, control: int | None = None) -> list[Change]:
    """Add to a register, modulo its size. Draper's adder needs no further qubit."""
    if not amount % 2 ** len(register):
        return []
    transform = Fourier(register, 1)
    return [transform, Ramp(register[::-1], amount, control), transform.inverse]


class QubitCircuit:
    """Collects gates. Those on one qubit are merged until it meets another, and changes of frame that undo each
    other are never written. `phase` is the global phase that the gates drop. The `ancilla` is a qumode.
    """

    def __init__(self, qubits: int, ancilla: int | None = None) -> None:
        self.ancilla, self.phase = ancilla, 0.0
        self._gates, self._frame = list[Gate](), list[Change]()
        self._pending: list[Array] = [np.eye(2, dtype=complex)] * qubits

    def __len__(self) -> int:
        return len(self._gates)

    def finished(self) -> list[Gate]:
        """The gates since this was last called."""
        self.enter([])
        for qubit in range(len(self._pending)):
            self._release(qubit)
            first, second = np.angle(self._pending[qubit].diagonal())
            self._gates += rotation(2 * qubit + 1, second - first)
            self.phase += first
            self._pending[qubit] = np.eye(2, dtype=complex)
        gates, self._gates = self._gates, []
        return gates

    def enter(self, frame: Sequence[Change]) -> None:
        """Undo the changes that are in force, and make these."""
        kept: list[Change] = []
        for change in [*(own.inverse for own in reversed(self._frame)), *frame]:
            meeting = [k for k, other in enumerate(kept) if set(other.qubits) & set(change.qubits)]
            if meeting and type(kept[meeting[-1]]) is type(change) and kept[meeting[-1]] == change.inverse:
                del kept[meeting[-1]]
            else:
                kept.append(change)
        for change in kept:
            self.apply(change)
        self._frame = list(frame)

    def apply(self, change: Change) -> None:
        match change:
            case Flip(control, target):
                self.turn(target, HADAMARD)
                self.controlled_phase(control, target, math.pi)
                self.turn(target, HADAMARD)
            case Fourier(qubits, sign):
                for high in reversed(range(len(qubits))):
                    self.turn(qubits[high], HADAMARD)
                    for low in range(high):
                        self.controlled_phase(qubits[low], qubits[high], sign * math.pi / 2 ** (high - low))
            case Ramp(register, slope, control):
                for bit, qubit in enumerate(register):
                    angle = 2 * math.pi * ((slope << bit) % 2 ** len(register)) / 2 ** len(register)
                    if control is None:
                        self._shift(qubit, angle)
                    else:
                        self.controlled_phase(control, qubit, angle)

    def turn(self, qubit: int, unitary: Array) -> None:
        self._pending[qubit] = unitary @ self._pending[qubit]

    def controlled_phase(self, first: int, second: int, angle: float) -> None:
        if abs(angle := math.remainder(angle, 2 * math.pi)) > NEGLIGIBLE:
            self._release(first)
            self._release(second)
            self._gates.append(Gate("CKgate", (2 * min(first, second) + 1, 2 * max(first, second) + 1), (angle,)))

    def phases(self, series: Mapping[int, float]) -> None:
        """exp(i·series). The parity of a term is gathered in one of its qubits, short of one that a CKgate brings."""
        left = dict(series)
        self.phase += left.pop(0, 0.0)
        while left:
            ((target, _),) = Counter(qubit for mask in left for qubit in qubits_of(mask)).most_common(1)
            own = {mask ^ 1 << target: left.pop(mask) for mask in list(left) if mask >> target & 1}
            others, parity = qubits_in(own), 0
            for wanted in sorted(own, key=lambda mask: (mask.bit_count() > 1, gray_rank(mask))):
                if wanted in own:
                    for qubit in qubits_of(wanted ^ parity)[:0:-1]:
                        self.apply(Flip(qubit, target))
                        parity ^= 1 << qubit
                    self._z(own.pop(parity, 0.0), target)
                    for qubit in others:
                        self._zz(own.pop(parity ^ 1 << qubit, 0.0), target, qubit)
            for qubit in qubits_of(parity):
                self.apply(Flip(qubit, target))

    def displacements(self, series: Mapping[int, float]) -> None:
        """Move the ancilla's position by the series. `CKgate(π)` mirrors it where a bit is 1, so a walk through the
        masks gives each plain displacement the sign of one term.
        """
        assert self.ancilla is not None
        parity, walk = 0, [(mask, series[mask]) for mask in sorted(series, key=gray_rank) if mask]
        mean = 0, series.get(0, 0.0) / 2  # half before and half after, so that the walk strays half as far
        for mask, distance in [mean, *walk, mean]:
            for qubit in qubits_of(parity ^ mask):
                self._release(qubit)
                self._gates.append(Gate("CKgate", (2 * qubit + 1, self.ancilla), (math.pi,)))
            self._move(distance / math.sqrt(2))
            parity = mask

    def _move(self, alpha: float) -> None:
        """A real displacement of the ancilla, merged with the last if only other modes' gates lie between."""
        assert self.ancilla is not None
        last = next((k for k in reversed(range(len(self._gates))) if self.ancilla in self._gates[k].modes), None)
        if last is not None and self._gates[last].name == "Dgate":
            alpha += cmath.rect(*self._gates.pop(last).parameters).real
        self._gates += displacement(self.ancilla, alpha)

    def _shift(self, qubit: int, angle: float) -> None:
        self._pending[qubit] = self._pending[qubit] * np.array([[1], [cmath.exp(1j * angle)]])

    def _z(self, angle: float, qubit: int) -> None:
        if angle:
            self.phase += angle
            self._shift(qubit, -2 * angle)

    def _zz(self, angle: float, first: int, second: int) -> None:
        """Z·Z = Z + Z − 1 + 4·b·b."""
        if angle:
            self.controlled_phase(first, second, 4 * angle)
            self._z(angle, first)
            self._z(angle, second)
            self.phase -= angle

    def _release(self, qubit: int) -> None:
        """Write a qubit's pending gate as one beamsplitter. Its phases commute with every CKgate, and stay pending."""
        (a, b), (c, d) = self._pending[qubit].tolist()
        if abs(c) > NEGLIGIBLE:
            # [[a, b], [c, d]] = diag(first, second)·BS(θ, φ), where BS = [[cos, −s̄], [s, cos]] and s = sin·exp(iφ).
            theta, first = math.atan2(abs(b), abs(a)), cmath.exp(1j * cmath.phase(a))
            s = -(b / first).conjugate()
            self._gates.append(Gate("BSgate", (2 * qubit, 2 * qubit + 1), (theta, cmath.phase(s))))
            self._pending[qubit] = np.diag([first, (a * d - b * c) / first])


def towards_z(angle: float) -> Array:
    """The unitary U with U†·Z·U = cos(angle)·X + sin(angle)·Y."""
    return HADAMARD * np.array([1, cmath.exp(-1j * angle)])
