"""States of qubit registers from single photons, by rotations that earlier qubits control."""

from collections.abc import Sequence

import numpy as np

from ..machine import Array
from . import walsh
from .qubits import QubitCircuit, Register, towards_z

SEPARATE = 1e-12
"""A register is loaded on its own if what ties it to the others is this small."""


def load(circuit: QubitCircuit, tensor: Array, registers: Sequence[Register]) -> None:
    """Take registers from |0⟩ to a unit tensor, which has an axis for each. A product costs the sum of its factors."""
    left = list(registers)
    for register in registers:
        axis = left.index(register)
        rows = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
        vectors, sizes, others = np.linalg.svd(rows, full_matrices=False)
        if len(left) > 1 and np.linalg.norm(sizes[1:]) <= SEPARATE:
            _load_vector(circuit, vectors[:, 0], register)
            tensor = others[0].reshape(np.delete(tensor.shape, axis))
            del left[axis]
    _load_vector(circuit, tensor.ravel(), tuple(qubit for register in reversed(left) for qubit in register))


def _load_vector(circuit: QubitCircuit, vector: Array, qubits: Register) -> None:
    """Each qubit in turn, from the most significant, shares out the weight that those before it have left."""
    phase = float(np.angle(vector[np.argmax(abs(vector))]))
    vector = vector * np.exp(-1j * phase)
    signed = abs(vector.imag).max() <= SEPARATE  # then the last rotation gives the signs, and no phase is left
    circuit.phase += phase
    for bit in reversed(range(len(qubits))):
        halves = vector.reshape(-1, 2, 2**bit)
        zero, one = (halves.real[..., 0] if signed and not bit else np.linalg.norm(halves, axis=2)).T
        angles = _simplest(np.arctan2(one, zero), np.hypot(one, zero), qubits[bit + 1 :])
        circuit.turn(qubits[bit], towards_z(np.pi / 2))
        circuit.phases({mask | 1 << qubits[bit]: -angle for mask, angle in angles.items()})
        circuit.turn(qubits[bit], towards_z(np.pi / 2).conj().T)
    if not signed:
        circuit.phases(_simplest(np.angle(vector), abs(vector), qubits))


def _simplest(angles: Array, weights: Array, qubits: Register) -> dict[int, float]:
    """The series of the angles. Where there is no weight any will do, and the commonest costs least."""
    angles = np.where(weights > SEPARATE, angles, angles[np.argmax(weights)])
    return {mask: c.real for mask, c in walsh.of_values(angles, qubits).items() if abs(c) > SEPARATE}
