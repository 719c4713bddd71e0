"""Preparations of the data and of the ancilla. They hold no part of the evolution."""

import math
from collections.abc import Iterable

import numpy as np

from ..machine import Array
from ..warp.carried import Carried
from .gates import Gate, displacement


def unit(amplitudes: Array) -> Array:
    """The state with these amplitudes. For zero data any state serves, as its gain is zero."""
    norm = np.linalg.norm(amplitudes)
    return amplitudes / norm if norm else np.eye(1, amplitudes.size).reshape(amplitudes.shape)


def ket(amplitudes: Array, modes: Iterable[int]) -> Gate:
    return Gate("Ket", tuple(modes), (unit(amplitudes).astype(complex),))


def ancilla_gates(ancilla: Carried | None, mode: int) -> list[Gate]:
    if ancilla is None:
        return []
    return [ket(ancilla.amplitudes, [mode]), *displacement(mode, ancilla.offset / math.sqrt(2))]
