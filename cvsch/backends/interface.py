"""What a backend must say and do."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..encodings.interface import Capabilities, Plan
from ..encodings.photons import PhotonReadout, Tally
from ..errors import CvschError, between
from ..errors import choice as one_of
from ..gates import resources
from ..gates.gate import Gate
from ..gates.resources import Resources
from ..machine import Array
from ..simulator import choice
from ..simulator.state import Moments, State


class NoiseModel(NamedTuple):
    """The share of the light that each gate loses in each of its modes, and the share that each detector sees."""

    loss: float = 0.0
    efficiency: float = 1.0

    @classmethod
    def checked(cls, loss: Any, efficiency: Any) -> "NoiseModel":
        """The noise that a user asks for."""
        return cls(between("loss", loss, 0, 0.99), between("efficiency", efficiency, 0.01, 1))

    @property
    def settings(self) -> dict[str, float]:
        return self._asdict() if self != NoiseModel() else {}


class ShotRecord(NamedTuple):
    """A record at ħ = 1. Its error shows in the `state` that it was drawn from, or else is this `bias`."""

    record: Array
    state: State | Moments | None
    bias: float = 0.0


class Backend(ABC):
    """Something that runs circuits: a simulator, or a model of a device.

    To add one, subclass this, set `name` and `capabilities`, give `run`, and list it in `BACKENDS`.
    `native.py` is the shortest example, and `piquasso.py` wraps an outside library. A backend holds no state.

    Encodings read `capabilities` to build only what it can run. The search passes each plan through `lowered`, and then
    verifies that plan with `simulate`. So `lowered` must keep the unitary, up to the error that it is judged by. Plans
    are at ħ = 1, and any other convention stays inside the backend. Import an outside library on first use.
    """

    name: ClassVar[str]
    capabilities: ClassVar[Capabilities]
    otherwise: ClassVar[str] = ""
    """Which backend does what this one cannot."""
    target: ClassVar[str | None] = None
    """The device in the cloud that takes its circuits."""
    states: ClassVar[tuple[type, ...]] = (State,)
    """The kinds of final state that it gives."""

    def require_installed(self) -> None:
        """Refuse, with the way to install it, if it rests on a library that is missing."""
        return

    def cutoff(self, plan: Plan) -> int:
        """The cutoff that it is given."""
        return int(plan.cutoff)

    def lowered(self, plan: Plan) -> Plan:
        """The same circuit in a form that this backend runs rightly. It raises `Unsupported` past its limits."""
        return plan

    def operations(self, plan: Plan, gates: list[Gate]) -> list[Gate]:
        """These gates of the plan, as they stand in its program."""
        return gates

    def saved(self, plan: Plan) -> list[Gate]:
        """The operations of the plan as they stand in a file, up to the measurement of the ancillas."""
        return self.operations(plan, plan.gates + plan.measurements(system=False))

    def file_options(self, plan: Plan) -> tuple[str | None, dict[str, int]]:
        """The target and the options that a saved program names."""
        return None, {}

    def text(self, plan: Plan, suffix: str) -> str:
        """The plan as a file with this suffix."""
        from .strawberry import export

        language = export.SUFFIXES[one_of("suffix of a program file", suffix, export.SUFFIXES)]
        return export.text(self.saved(plan), plan.modes, self.cutoff(plan), language, *self.file_options(plan))

    def resources(self, plan: Plan, photons: float = math.nan, success: float = 1.0) -> Resources:
        """What one shot of a plan costs, given its final photons and its chance of success."""
        counts = resources.count(plan.preparation, plan.evolution, plan.modes, photons, success, {})
        return self.counted(
            plan, resources.with_qubits(counts, plan.gates, plan.readout.qubits) if plan.readout.qubits else counts
        )

    def counted(self, plan: Plan, photonic: Resources) -> Resources:
        """The resources in its own gates, given those in photonic ones."""
        return photonic

    def drawing(self, plan: Plan, width: int) -> str:
        """The plan as text."""
        roles = dict.fromkeys(plan.readout.ancillas(plan.modes), "ancilla") | dict.fromkeys(plan.readout.system, "u")
        labels = [f"{roles.get(mode, 'auxiliary')} {mode}" for mode in range(plan.modes)]
        return resources.drawing(plan.gates + plan.measurements(system=False), labels, width)

    def read(self, plan: Plan, state: Any) -> State | Moments:
        """A state from the user's own engine."""
        from .strawberry import engines

        return engines.read(state)

    @abstractmethod
    def run(self, plan: Plan, noise: NoiseModel) -> State | Moments:
        """The state that `plan.gates` make from the vacuum under this noise, before any measurement.

        It has the plan's modes in order, at ħ = 1, with the global phase that the gates give. It raises `Unsupported`,
        with the remedy, for noise that it cannot simulate.
        """

    def sample(self, plan: Plan, noise: NoiseModel, shots: int, rng: np.random.Generator) -> ShotRecord:
        """Shots from the plan's detectors. By default they are drawn from the state that `run` gives."""
        state = self.run(plan, noise)
        return ShotRecord(plan.readout.draw(state, shots, rng), state)

    def expected(self, plan: Plan, noise: NoiseModel) -> Tally:
        """The mean tally of one shot of a circuit that counts photons."""
        assert isinstance(plan.readout, PhotonReadout)
        return plan.readout.expected(
            self.simulate(plan, plan.cutoff) if noise == NoiseModel() and plan.cutoff else self.run(plan, noise)
        )

    def simulate(self, plan: Plan, cutoff: int) -> State:
        """The state with which the search verifies a plan at a cutoff. Our own simulator is the quickest."""
        return choice.run(plan.gates, [cutoff] * plan.modes)

    def check(self, plan: Plan, state: State | Moments) -> None:
        """Refuse a state that this circuit cannot have made."""
        if not isinstance(state, self.states) or state.modes != plan.modes:
            raise CvschError(f"The state must be of {plan.modes} modes, from the {self.name} backend.")
