"""State preparation on qubit registers by uniformly controlled rotations, after Grover and Rudolph."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..machine import Array
from . import walsh
from .qubits import Operation, PhasePolynomial, Qubits, conjugated, towards_z

SEPARATE = 1e-12
"""A register is loaded on its own if what ties it to the others is this small."""


def loaded(tensor: Array, registers: Sequence[Qubits]) -> Iterator[Operation]:
    """Take registers from |0⟩ to a unit tensor, which has an axis for each. A product costs the sum of its factors."""
    left = list(registers)
    for register in registers:
        axis = left.index(register)
        rows = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
        vectors, sizes, others = np.linalg.svd(rows, full_matrices=False)
        if len(left) > 1 and np.linalg.norm(sizes[1:]) <= SEPARATE:
            yield from _loaded_vector(vectors[:, 0], register)
            tensor = others[0].reshape(np.delete(tensor.shape, axis))
            del left[axis]
    yield from _loaded_vector(tensor.ravel(), tuple(qubit for register in reversed(left) for qubit in register))


def _loaded_vector(vector: Array, qubits: Qubits) -> Iterator[Operation]:
    """Each qubit in turn, from the most significant, shares out the weight that those before it have left."""
    phase = float(np.angle(vector[np.argmax(abs(vector))]))
    vector = vector * np.exp(-1j * phase)
    signed = abs(vector.imag).max() <= SEPARATE  # then the last rotation gives the signs, and no phase is left
    yield PhasePolynomial({0: phase})
    for bit in reversed(range(len(qubits))):
        halves = vector.reshape(-1, 2, 2**bit)
        zero, one = (halves.real[..., 0] if signed and not bit else np.linalg.norm(halves, axis=2)).T
        angles = _simplest(np.arctan2(one, zero), np.hypot(one, zero), qubits[bit + 1 :])
        about_z = PhasePolynomial({mask | 1 << qubits[bit]: -angle for mask, angle in angles.items()})
        yield from conjugated([towards_z(qubits[bit], np.pi / 2)], about_z)
    if not signed:
        yield PhasePolynomial(_simplest(np.angle(vector), abs(vector), qubits))


def _simplest(angles: Array, weights: Array, qubits: Qubits) -> dict[int, float]:
    """The series of the angles. Where there is no weight any will do, and the commonest costs least."""
    angles = np.where(weights > SEPARATE, angles, angles[np.argmax(weights)])
    return {mask: c.real for mask, c in walsh.of_values(angles, qubits).items() if abs(c) > SEPARATE}
