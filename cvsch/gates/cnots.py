"""Lowering a qubit circuit to CNOTs and rotations of one qubit, for machines whose qubits are their own.

A term of a Walsh series acts on the parity of some qubits. CNOTs gather that parity in one of them, and a walk in
Gray's order takes about one CNOT from each term to the next.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from ..machine import Array
from . import walsh
from .loading import loaded
from .qubits import (
    CNOT,
    HADAMARD,
    QFT,
    ConditionalDisplacement,
    Operation,
    PhasePolynomial,
    PhaseRamp,
    Qubits,
    Rotation,
    simplified,
)


def lowered(operations: Iterable[Operation]) -> list[Operation]:
    """The same unitary from rotations, CNOTs, global phases, and displacements that one qubit or none controls."""
    return simplified(step for operation in operations for step in _elementary(operation))


def on_register(operations: Iterable[Operation], register: Qubits, wave: Array, step: float) -> Iterator[Operation]:
    """The operations with a register in place of the qumode. It starts in `wave`, whose points are `step` apart in x̂.

    A displacement by f is the phase exp(−i·f·η) between two Fourier transforms, where η is linear in the bits.
    """
    transform = QFT(register, -1)
    unit = 2 * math.pi / (step * len(wave))
    weights = [unit * 2**bit for bit in range(len(register))]
    eta = walsh.linear(zip(register[::-1], [*weights[:-1], -weights[-1]]))  # in two's complement
    yield from loaded(wave, [register])
    yield transform
    for operation in operations:
        if isinstance(operation, ConditionalDisplacement):
            yield PhasePolynomial({mask: -c.real for mask, c in walsh.product([dict(operation.series), eta]).items()})
        else:
            yield operation
    yield transform.inverse


def _elementary(operation: Operation) -> Iterator[Operation]:
    """One operation, written out."""
    match operation:
        case QFT(qubits, sign):
            for high in reversed(range(len(qubits))):
                yield Rotation(qubits[high], HADAMARD)
                angles = ((qubits[low], sign * math.pi / 2 ** (high - low)) for low in range(high))
                yield from _ramp(dict(angles), qubits[high])
        case PhaseRamp(control=control):
            yield from _ramp(operation.angles, control)
        case PhasePolynomial(series):
            yield from [PhasePolynomial({0: series[0]})] if series.get(0) else []
            yield from _walk(series, _about_z)
        case ConditionalDisplacement(series):
            yield from [ConditionalDisplacement({0: series[0]})] if series.get(0) else []
            yield from _walk(series, lambda qubit, distance: ConditionalDisplacement({1 << qubit: distance}))
        case _:
            yield operation


def _ramp(angles: Mapping[int, float], control: int | None) -> Iterator[Operation]:
    """The phase Σ angle·bit, where the control is 1 if there is one."""
    factors = [walsh.linear(angles.items())] + ([] if control is None else [walsh.linear([(control, 1.0)])])
    return _elementary(PhasePolynomial({mask: c.real for mask, c in walsh.product(factors).items()}))


def _about_z(qubit: int, angle: float) -> Rotation:
    """exp(i·angle·Z)."""
    return Rotation(qubit, np.diag(np.exp([1j * angle, -1j * angle])))


def _walk(series: Mapping[int, float], term: Callable[[int, float], Operation]) -> Iterator[Operation]:
    """Each term of a series but the constant, as an operation on the qubit that then holds its parity."""
    left = {mask: c for mask, c in series.items() if mask and c}
    while left:
        ((target, _),) = Counter(qubit for mask in left for qubit in walsh.qubits_of(mask)).most_common(1)
        others = {mask ^ 1 << target: left.pop(mask) for mask in list(left) if mask >> target & 1}
        parity = 0
        for wanted in sorted(others, key=walsh.gray_rank):
            yield from (CNOT(qubit, target) for qubit in walsh.qubits_of(wanted ^ parity))
            yield term(target, others[wanted])
            parity = wanted
        yield from (CNOT(qubit, target) for qubit in walsh.qubits_of(parity))
