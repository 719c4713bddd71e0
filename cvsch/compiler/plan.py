"""A compiled circuit as plain data: its gates, and how to read u from its final state."""

from dataclasses import dataclass, field
from typing import Any

from ..machine import Array
from ..warp.ancilla import Detector
from ..warp.hamiltonian import Embedding
from .gates import Gate


@dataclass(frozen=True, eq=False)
class Readout:
    """The first `modes` modes hold the unit vector u/gain, and the last is the ancilla if there is a detector.

    `carrier` says how they hold it: as their Fock amplitudes ("quadrature", "number"), as one photon over
    rails ("photon"), as coherent amplitudes on rails ("coherent"), or as the shape of squeezed light
    ("squeezed"). Modes between these and the ancilla are auxiliary, and end in the vacuum.
    """

    carrier: str
    modes: int
    embedding: Embedding
    gain: complex
    detector: Detector | None = None


@dataclass(frozen=True, eq=False)
class GaussianReadout:
    """One mode per axis, at x = centres + scales·x̂, and then ancillas that must read within ±half_width."""

    fields: tuple[str, ...]
    axes: tuple[str, ...]
    centres: Array
    scales: Array
    log_gain: complex
    half_width: float


@dataclass(frozen=True, eq=False)
class Plan:
    """`preparation` makes the data and the ancilla from the vacuum, and `evolution` is exp(−iHT)."""

    encoding: str
    modes: int
    cutoff: int
    preparation: list[Gate]
    evolution: list[Gate]
    readout: Readout | GaussianReadout
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def gates(self) -> list[Gate]:
        return self.preparation + self.evolution

    @property
    def system(self) -> range:
        return range(self.readout.modes if isinstance(self.readout, Readout) else len(self.readout.axes))

    @property
    def ancillas(self) -> range:
        if isinstance(self.readout, GaussianReadout):
            return range(len(self.system), self.modes)
        return range(self.modes - (self.readout.detector is not None), self.modes)

    def measurements(self, system: bool) -> list[Gate]:
        """Homodyne detection of the ancillas, and if asked the measurement that reads the system."""
        carrier = self.readout.carrier if isinstance(self.readout, Readout) else "quadrature"
        if carrier == "squeezed":
            return [Gate("MeasureFock", tuple(range(self.modes)))]
        homodyne = [*self.system, *self.ancillas] if system and carrier == "quadrature" else self.ancillas
        counting = [Gate("MeasureFock", tuple(self.system))] * (system and carrier != "quadrature")
        return counting + [Gate("MeasureHomodyne", (mode,), (0.0,)) for mode in homodyne]
