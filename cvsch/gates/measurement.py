"""Measurement settings as data, so that one evolution serves many."""

from dataclasses import dataclass

from .gate import Gate
from .qubits import Operation


@dataclass(frozen=True)
class MeasurementSetting:
    """A change of basis between the evolution and the detectors. The default changes nothing.

    A circuit of qubits gives it as `operations`, and any other as photonic `gates`.
    """

    name: str = "Z"
    operations: tuple[Operation, ...] = ()
    gates: tuple[Gate, ...] = ()
    reads_system: bool = False
    """Whether every program of the circuit ends by measuring the system too, and not the ancilla alone."""
    mirrored: bool = False
    """Whether the program is only the first half of its gates, and then their inverse. It must then give all zeros."""
