"""Gates as plain data, and the beamsplitter meshes that make up an interferometer."""

import cmath
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..machine import Array

NEGLIGIBLE = 1e-13
"""An angle, a squeezing or a displacement below this is rounding noise, and gets no gate."""
PREPARATIONS = ("Ket", "Fock")


class Gate(NamedTuple):
    """The Strawberry Fields operation of this name, with its parameters at ħ = 1."""

    name: str
    modes: tuple[int, ...]
    parameters: tuple[Any, ...] = ()


class PreparedState(NamedTuple):
    """Gates that make data from the vacuum: the data is norm·exp(i·phase) times their state."""

    gates: list[Gate]
    norm: float
    phase: float = 0.0


def rotation(mode: int, angle: float) -> list[Gate]:
    """An Rgate, or nothing if the angle is a whole number of turns."""
    angle = math.remainder(angle, 2 * math.pi)
    return [Gate("Rgate", (mode,), (angle,))] if abs(angle) > NEGLIGIBLE else []


def displacement(mode: int, alpha: complex) -> list[Gate]:
    """A Dgate, or nothing if α is rounding."""
    return [Gate("Dgate", (mode,), cmath.polar(alpha))] if abs(alpha) > NEGLIGIBLE else []


def unit(amplitudes: Array) -> Array:
    """The state with these amplitudes. For zero data any state serves, as its gain is zero."""
    norm = np.linalg.norm(amplitudes)
    return amplitudes / norm if norm else np.eye(1, amplitudes.size).reshape(amplitudes.shape)


def ket(amplitudes: Array, modes: Iterable[int]) -> Gate:
    """The direct preparation of a state with these amplitudes, normalised."""
    return Gate("Ket", tuple(modes), (unit(amplitudes).astype(complex),))


def mesh(columns: Array, modes: Sequence[int]) -> list[Gate]:
    """Rotations and beamsplitters that send a photon in modes[k] to columns[:, k], for orthonormal columns.

    Each beamsplitter clears one entry against the diagonal, so zeros cost nothing and targets ascend.
    """
    rest = np.array(columns, dtype=complex)
    splitters = []
    for i in range(rest.shape[1]):
        for j in (i + 1 + np.flatnonzero(abs(rest[i + 1 :, i]) > NEGLIGIBLE)).tolist():
            theta = math.atan2(abs(rest[j, i]), abs(rest[i, i]))
            phi = math.remainder(cmath.phase(rest[j, i]) - cmath.phase(rest[i, i]), 2 * math.pi)
            c = math.cos(theta)
            s = cmath.rect(math.sin(theta), phi)
            rest[i], rest[j] = c * rest[i] + s.conjugate() * rest[j], c * rest[j] - s * rest[i]
            splitters.append(Gate("BSgate", (modes[i], modes[j]), (theta, phi)))
    phases = [gate for mode, entry in zip(modes, rest.diagonal()) for gate in rotation(mode, cmath.phase(entry))]
    return phases + splitters[::-1]


def elementary(gates: Iterable[Gate]) -> list[Gate]:
    """The gates, with each interferometer written out as its mesh."""
    return [
        part
        for gate in gates
        for part in (mesh(gate.parameters[0], gate.modes) if gate.name == "Interferometer" else [gate])
    ]
