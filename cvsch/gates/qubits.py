"""Circuits of qubit gates and conditional displacements of one qumode, as data, and the passes on them.

A list of these operations says what to do and not on which machine. `dual_rail.py` lowers it to photonic gates.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..machine import Array
from . import walsh
from .gate import NEGLIGIBLE

HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
NOT = np.array([[0, 1], [1, 0]])

QUMODE = -1
"""The wire of the ancilla."""

Qubits = tuple[int, ...]
"""The qubits of a whole number, least significant first."""


@dataclass(frozen=True, eq=False)
class Rotation:
    """A 2 × 2 unitary on one qubit."""

    qubit: int
    matrix: Array

    @property
    def wires(self) -> Qubits:
        return (self.qubit,)

    @property
    def inverse(self) -> "Rotation":
        return Rotation(self.qubit, self.matrix.conj().T)


@dataclass(frozen=True)
class CNOT:
    """A controlled NOT."""

    control: int
    target: int

    @property
    def wires(self) -> Qubits:
        return self.control, self.target

    @property
    def inverse(self) -> "CNOT":
        return self


@dataclass(frozen=True)
class QFT:
    """The quantum Fourier transform |j⟩ → Σ exp(±2πi·jl/M)|l⟩/√M. It swaps nothing, so l stands reversed."""

    wires: Qubits
    sign: int

    @property
    def inverse(self) -> "QFT":
        return QFT(self.wires[::-1], -self.sign)


@dataclass(frozen=True)
class PhaseRamp:
    """The phase exp(2πi·slope·l/M) on |l⟩, where the `control` is 1 if there is one."""

    register: Qubits
    slope: int
    control: int | None = None

    @property
    def wires(self) -> Qubits:
        return self.register if self.control is None else (*self.register, self.control)

    @property
    def inverse(self) -> "PhaseRamp":
        return replace(self, slope=-self.slope)

    @property
    def angles(self) -> dict[int, float]:
        """The phase that each qubit of the register brings when it is 1."""
        size = 2 ** len(self.register)
        return {qubit: 2 * math.pi * ((self.slope << bit) % size) / size for bit, qubit in enumerate(self.register)}


@dataclass(frozen=True)
class PhasePolynomial:
    """exp(i·f) for a real function f of the bits, given by its Walsh series. The mask 0 is a global phase."""

    series: dict[int, float]

    @property
    def wires(self) -> Qubits:
        return tuple(walsh.qubits_in(self.series))


@dataclass(frozen=True)
class ConditionalDisplacement:
    """exp(−i·f·p̂), which moves the qumode's x̂ by a function f of the bits, given by its Walsh series.

    Made term by term, the qumode strays further than it ends. `repeats` equal parts keep it within its cutoff.
    """

    series: dict[int, float]
    repeats: int = 1

    @property
    def wires(self) -> Qubits:
        return (*walsh.qubits_in(self.series), QUMODE)


Permutation = QFT | PhaseRamp | CNOT
"""The operations that adders and changes of basis are made of."""

Operation = Rotation | Permutation | PhasePolynomial | ConditionalDisplacement


class QubitCircuit(NamedTuple):
    """Operations on so many `qubits`, which start in |0…0⟩. Qubit 0 is the highest bit of an unknown's index."""

    qubits: int
    preparation: list[Operation]
    evolution: list[Operation]
    dropped_phase: float = 0.0
    """The global phase that its photonic gates lack, and that their readout therefore puts back."""


def adder(register: Qubits, amount: int, control: int | None = None) -> list[Permutation]:
    """Add to a register, modulo its size, by Draper's adder. It needs no further qubit."""
    if not amount % 2 ** len(register):
        return []
    transform = QFT(register, 1)
    return [transform, PhaseRamp(register[::-1], amount, control), transform.inverse]


def towards_z(qubit: int, angle: float) -> Rotation:
    """The rotation U with U†·Z·U = cos(angle)·X + sin(angle)·Y."""
    return Rotation(qubit, HADAMARD * np.array([1, cmath.exp(-1j * angle)]))


def conjugated(change: Sequence[Rotation | Permutation], middle: Operation) -> list[Operation]:
    """A change of basis, an operation, and the change undone."""
    return [*change, middle, *(operation.inverse for operation in reversed(change))]


def simplified(operations: Iterable[Operation]) -> list[Operation]:
    """The same unitary, with neighbours on the same wires merged, and those that undo each other cancelled."""
    kept: list[Operation | None] = []
    on_wire = defaultdict[int, list[int]](list)
    for operation in operations:
        wires = operation.wires
        last = max((on_wire[wire][-1] for wire in wires if on_wire[wire]), default=None)
        earlier = None if last is None else kept[last]
        merged = None if earlier is None or set(earlier.wires) != set(wires) else _merged(earlier, operation)
        if merged is not None and last is not None:
            kept[last] = None
            for wire in wires:
                on_wire[wire].pop()
        for new in [operation] if merged is None else merged:
            for wire in wires:
                on_wire[wire].append(len(kept))
            kept.append(new)
    return [operation for operation in kept if operation is not None]


def _merged(first: Operation, second: Operation) -> list[Operation] | None:
    """One operation or none in place of two on the same wires, or None if they stay apart."""
    match first, second:
        case Rotation(), Rotation():
            product = second.matrix @ first.matrix
            return [] if abs(product - np.eye(2)).max() <= NEGLIGIBLE else [Rotation(first.qubit, product)]
        case PhasePolynomial(), PhasePolynomial() if first.series.keys() == second.series.keys():
            return [PhasePolynomial({mask: c + second.series[mask] for mask, c in first.series.items()})]
        case ConditionalDisplacement(), ConditionalDisplacement() if first.series.keys() == second.series.keys():
            series = {mask: c + second.series[mask] for mask, c in first.series.items()}
            return [ConditionalDisplacement(series, first.repeats + second.repeats)]
        case QFT() | PhaseRamp() | CNOT(), _ if first.inverse == second:
            return []
    return None


def relabelled(operations: Iterable[Operation], places: int | Sequence[int]) -> Iterator[Operation]:
    """The operations with each qubit q moved to places[q], or with its number raised by `places`."""

    def moved(*qubits: int) -> Qubits:
        return tuple(qubit + places if isinstance(places, int) else places[qubit] for qubit in qubits)

    for operation in operations:
        match operation:
            case Rotation(qubit, matrix):
                yield Rotation(moved(qubit)[0], matrix)
            case CNOT(control, target):
                yield CNOT(*moved(control, target))
            case QFT(wires, sign):
                yield QFT(moved(*wires), sign)
            case PhaseRamp(register, slope, control):
                yield PhaseRamp(moved(*register), slope, None if control is None else moved(control)[0])
            case PhasePolynomial(series) | ConditionalDisplacement(series):
                masks = (sum(1 << qubit for qubit in moved(*walsh.qubits_of(mask))) for mask in series)
                yield replace(operation, series=dict(zip(masks, series.values())))


def controlled(operations: Iterable[Operation], control: int, bit: int) -> Iterator[Operation]:
    """The operations where the control qubit has this bit, and nothing elsewhere.

    Only phases and displacements get the control, so the others must undo each other, as changes of basis do.
    """
    sign = 1 - 2 * bit
    for operation in operations:
        if isinstance(operation, PhasePolynomial | ConditionalDisplacement):
            halves = {mask: c / 2 for mask, c in operation.series.items()}
            yield replace(operation, series=halves | {mask | 1 << control: sign * c for mask, c in halves.items()})
        else:
            yield operation
