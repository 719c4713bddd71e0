"""Lowering a qubit circuit to light: beamsplitters, rotations, cross-Kerr gates and displacements.

Qubit q is one photon in the modes 2q and 2q + 1, and its bit is the number of photons in the second.
"""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from ..machine import Array
from .gate import NEGLIGIBLE, Gate, displacement, rotation
from .qubits import CNOT, HADAMARD, QFT, ConditionalDisplacement, Operation, PhasePolynomial, PhaseRamp, Rotation
from .walsh import gray_rank, qubits_in, qubits_of


def photons(qubits: int) -> list[Gate]:
    """The state |0…0⟩."""
    return [Gate("Fock", (2 * qubit,), (1,)) for qubit in range(qubits)]


def lowered(operations: Iterable[Operation], qubits: int) -> tuple[list[Gate], float]:
    """The photonic gates, and the global phase that they drop. The qumode is the mode after the qubits."""
    writer = _DualRailWriter(qubits)
    for operation in operations:
        writer.apply(operation)
    return writer.finished(), writer.phase


class _DualRailWriter:
    """Each qubit holds a pending unitary, which is written as one beamsplitter when the qubit meets another."""

    def __init__(self, qubits: int) -> None:
        self.ancilla = 2 * qubits
        self.phase = 0.0
        self._gates: list[Gate] = []
        self._pending: list[Array] = [np.eye(2, dtype=complex)] * qubits

    def finished(self) -> list[Gate]:
        """All the gates, with what is pending written out."""
        for qubit in range(len(self._pending)):
            self._release(qubit)
            first, second = np.angle(self._pending[qubit].diagonal())
            self._gates += rotation(2 * qubit + 1, second - first)
            self.phase += first
        return self._gates

    def apply(self, operation: Operation) -> None:
        """Write one operation."""
        match operation:
            case Rotation(qubit, matrix):
                self.turn(qubit, matrix)
            case CNOT(control, target):
                self.turn(target, HADAMARD)
                self.controlled_phase(control, target, math.pi)
                self.turn(target, HADAMARD)
            case QFT(qubits, sign):
                for high in reversed(range(len(qubits))):
                    self.turn(qubits[high], HADAMARD)
                    for low in range(high):
                        self.controlled_phase(qubits[low], qubits[high], sign * math.pi / 2 ** (high - low))
            case PhaseRamp(control=control):
                for qubit, angle in operation.angles.items():
                    if control is None:
                        self._shift(qubit, angle)
                    else:
                        self.controlled_phase(control, qubit, angle)
            case PhasePolynomial(series):
                self.phases(series)
            case ConditionalDisplacement(series, repeats):
                for _ in range(repeats):
                    self.displacements({mask: c / repeats for mask, c in series.items()})

    def turn(self, qubit: int, unitary: Array) -> None:
        """Apply a unitary to one qubit."""
        self._pending[qubit] = unitary @ self._pending[qubit]

    def controlled_phase(self, first: int, second: int, angle: float) -> None:
        """exp(i·angle) where both qubits are 1, as one cross-Kerr gate."""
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
            with_target = {mask ^ 1 << target: left.pop(mask) for mask in list(left) if mask >> target & 1}
            others = qubits_in(with_target)
            parity = 0
            for wanted in sorted(with_target, key=lambda mask: (mask.bit_count() > 1, gray_rank(mask))):
                if wanted in with_target:
                    for qubit in qubits_of(wanted ^ parity)[:0:-1]:
                        self.apply(CNOT(qubit, target))
                        parity ^= 1 << qubit
                    self._z(with_target.pop(parity, 0.0), target)
                    for qubit in others:
                        self._zz(with_target.pop(parity ^ 1 << qubit, 0.0), target, qubit)
            for qubit in qubits_of(parity):
                self.apply(CNOT(qubit, target))

    def displacements(self, series: Mapping[int, float]) -> None:
        """Move the ancilla's position by the series. `CKgate(π)` mirrors it where a bit is 1, so a walk through the
        masks gives each plain displacement the sign of one term.
        """
        parity = 0
        walk = [(mask, series[mask]) for mask in sorted(series, key=gray_rank) if mask]
        mean = 0, series.get(0, 0.0) / 2  # half before and half after, so that the walk strays half as far
        for mask, distance in [mean, *walk, mean]:
            for qubit in qubits_of(parity ^ mask):
                self._release(qubit)
                self._gates.append(Gate("CKgate", (2 * qubit + 1, self.ancilla), (math.pi,)))
            self._move(distance / math.sqrt(2))
            parity = mask

    def _move(self, alpha: float) -> None:
        """A real displacement of the ancilla, merged with the last if only other modes' gates lie between."""
        last = next((k for k in reversed(range(len(self._gates))) if self.ancilla in self._gates[k].modes), None)
        if last is not None and self._gates[last].name == "Dgate":
            alpha += cmath.rect(*self._gates.pop(last).parameters).real
        self._gates += displacement(self.ancilla, alpha)

    def _shift(self, qubit: int, angle: float) -> None:
        """exp(i·angle) where the qubit is 1."""
        self._pending[qubit] = self._pending[qubit] * np.array([[1], [cmath.exp(1j * angle)]])

    def _z(self, angle: float, qubit: int) -> None:
        """exp(i·angle·Z)."""
        if angle:
            self.phase += angle
            self._shift(qubit, -2 * angle)

    def _zz(self, angle: float, first: int, second: int) -> None:
        """exp(i·angle·Z·Z), from Z·Z = Z + Z − 1 + 4·b·b for the bits b."""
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
            theta = math.atan2(abs(b), abs(a))
            first = cmath.exp(1j * cmath.phase(a))
            s = -(b / first).conjugate()
            self._gates.append(Gate("BSgate", (2 * qubit, 2 * qubit + 1), (theta, cmath.phase(s))))
            self._pending[qubit] = np.diag([first, (a * d - b * c) / first])
