"""A qubit circuit, run as it stands on a state vector, with the ancilla in the eigenbasis of its momentum."""

from collections.abc import Iterable

import numpy as np

from ..bases.space import along
from ..gates import walsh
from ..gates.qubits import CNOT, QFT, ConditionalDisplacement, Operation, PhasePolynomial, PhaseRamp, Rotation
from ..machine import Array, require_memory


def run(operations: Iterable[Operation], qubits: int, ancilla: Array, momenta: Array) -> Array:
    """The amplitudes of shape (2^qubits, momenta), from |0…0⟩ and an ancilla with these amplitudes at the momenta."""
    require_memory(4 * 2.0**qubits * len(momenta), f"A state of {qubits} qubits", "Raise tol, or use fewer points")
    state = np.zeros((2**qubits, len(momenta)), dtype=complex)
    state[0] = ancilla
    return applied(operations, state, momenta)


def applied(operations: Iterable[Operation], state: Array, momenta: Array) -> Array:
    """The operations on each column of a state. At the momentum i, a displacement by f is the factor exp(f)."""
    qubits = len(state).bit_length() - 1
    state = state.reshape(*[2] * qubits, -1)
    for operation in operations:
        match operation:
            case Rotation(qubit, matrix):
                state = along(matrix, state, qubit)
            case CNOT(control, target):
                state = np.where(_function({0: 0.5, 1 << control: -0.5}, qubits), np.flip(state, target), state)
            case QFT(wires, sign):
                front = np.moveaxis(state, wires[::-1], range(len(wires)))
                transform = np.fft.ifft if sign > 0 else np.fft.fft
                front = transform(front.reshape(2 ** len(wires), -1), axis=0, norm="ortho").reshape(front.shape)
                state = np.moveaxis(front, range(len(wires)), wires)
            case PhaseRamp(control=control):
                where = 1 if control is None else _function({0: 0.5, 1 << control: -0.5}, qubits)
                ramp = {mask: c.real for mask, c in walsh.linear(operation.angles.items()).items()}
                state = state * np.exp(1j * where * _function(ramp, qubits))
            case PhasePolynomial(series):
                state = state * np.exp(1j * _function(series, qubits))
            case ConditionalDisplacement(series):
                state = state * np.exp(-1j * _function(series, qubits) * momenta)
    return state.reshape(2**qubits, -1)


def _function(series: dict[int, float], qubits: int) -> Array:
    """The values of a Walsh series, with an axis for each qubit and one for the ancilla."""
    used = walsh.qubits_in(series)
    return walsh.values(series, used[::-1]).reshape([2 if qubit in used else 1 for qubit in range(qubits + 1)])
