"""piquasso's pure Fock simulator, an optional extra. Its cutoff bounds the total number of photons."""

import importlib.util
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..encodings.interface import Capabilities, Plan
from ..errors import CvschError, TooLarge, shorten
from ..gates.gate import PREPARATIONS, Gate, elementary
from ..simulator.circuits import photon_groups
from ..simulator.state import Moments, State
from .interface import Backend, NoiseModel
from .native import Native

HBAR = 2
"""piquasso's default, at which its gates take Strawberry Fields' parameters."""

MOST_CUTOFF, MOST_PHOTONS = 80, 110
"""Its beamsplitters keep twelve digits at a total of 80 photons, and four at 140."""
FURTHER_MODE = 0.5
"""Modes are seldom at their cutoffs together, so each after the first adds this share of one to the total."""
MOST_AMPLITUDES, MOST_WORK = 2e6, 3e8
"""Amplitudes, and amplitudes times gates. Past the second a run takes many minutes."""

_NAMES = {
    "Dgate": "Displacement",
    "Sgate": "Squeezing",
    "Rgate": "Phaseshifter",
    "BSgate": "Beamsplitter",
    "Kgate": "Kerr",
    "CKgate": "CrossKerr",
    "Vgate": "CubicPhase",
    "MeasureHomodyne": "HomodyneMeasurement",
}


class Piquasso(Backend):
    """A second outside simulator, as Strawberry Fields is archived."""

    name = "piquasso"
    capabilities = Capabilities(most_cutoff=MOST_CUTOFF, most_rails=256)
    otherwise = 'backend="native" takes larger cutoffs and more modes.'

    def require_installed(self) -> None:
        if importlib.util.find_spec("piquasso") is None:
            raise CvschError('piquasso is an optional extra. Install it with: pip install "piquasso>=8.0.1"')

    def cutoff(self, plan: Plan) -> int:
        groups = photon_groups(plan.gates, [plan.cutoff] * plan.modes)
        free = plan.modes - sum(map(len, groups))
        photons = len(groups) + (math.ceil(plan.cutoff * (1 + FURTHER_MODE * (free - 1))) if free else 1)
        return max(photons, 3)  # below that, its beamsplitters raise an error

    def lowered(self, plan: Plan) -> Plan:
        photons = self.cutoff(plan)
        size = math.comb(photons - 1 + plan.modes, plan.modes)
        count = len(elementary(plan.gates))
        if photons > MOST_PHOTONS and plan.modes > 1:
            raise TooLarge(f"it needs {photons} photons in all, and piquasso is sound up to {MOST_PHOTONS}")
        if size > MOST_AMPLITUDES or size * count > MOST_WORK:
            raise TooLarge(
                f"it needs {count:,} gates on {plan.modes} modes with {photons} photons in all, which piquasso holds "
                f"as 10^{math.log10(size):.0f} amplitudes"
            )
        return plan

    def program(self, plan: Plan, measurements: Sequence[Gate]) -> Any:
        """The plan as a `pq.Program`, with these measurements at its end."""
        import piquasso as pq

        instructions = [pq.FockStateVector(_start(plan, self.cutoff(plan)))]
        for name, modes, parameters in [*elementary(plan.gates), *measurements]:
            if name not in PREPARATIONS:
                scaled = (parameters[0] / math.sqrt(HBAR),) if name == "Vgate" else parameters
                instructions.append(getattr(pq, _NAMES[name])(*map(float, scaled)).on_modes(*modes))
        return pq.Program(instructions=instructions)

    def run(self, plan: Plan, noise: NoiseModel) -> State | Moments:
        if noise != NoiseModel():  # a pure state has no loss
            return Native().run(plan, noise)
        import piquasso as pq

        simulator = pq.PureFockSimulator(d=plan.modes, config=pq.Config(cutoff=self.cutoff(plan), hbar=HBAR))
        return self.read(plan, simulator.execute(self.program(plan, [])).state)

    def read(self, plan: Plan, state: Any) -> State | Moments:
        if not type(state).__module__.startswith("piquasso"):
            return super().read(plan, state)
        if not hasattr(state, "fock_amplitudes_map") or state.d != plan.modes:
            raise CvschError(f"Cannot read {shorten(type(state))}. Pass a PureFockState of {plan.modes} modes.")
        found = state.fock_amplitudes_map
        numbers = np.array(list(found))
        values = np.array(list(found.values()))
        groups = tuple(photon_groups(plan.gates, [plan.cutoff] * plan.modes))
        size = self.cutoff(plan)
        others = [mode for mode in range(plan.modes) if not any(mode in group for group in groups)]
        kept = (numbers.max(axis=1) < size) & np.all([numbers[:, group].sum(axis=1) == 1 for group in groups], axis=0)
        amplitudes = np.zeros([*map(len, groups), *[size] * len(others)], dtype=complex)
        index = *(numbers[kept][:, group].argmax(axis=1) for group in groups), *numbers[kept][:, others].T
        amplitudes[index] = values[kept]
        leak = max(1 - float(np.linalg.norm(amplitudes)) ** 2, 0)
        return State(amplitudes.reshape(-1, *[size] * len(others), 1), groups, (size,) * plan.modes, leak)


def _start(plan: Plan, photons: int) -> dict[tuple[int, ...], complex]:
    """The product of all that the circuit prepares directly, by photon numbers."""
    numbers = np.zeros((1, plan.modes), dtype=int)
    values = np.ones(1, dtype=complex)
    for name, modes, (value,) in (gate for gate in plan.gates if gate.name in PREPARATIONS):
        ket = value if name == "Ket" else np.eye(value + 1)[value]
        added = np.zeros((np.count_nonzero(ket), plan.modes), dtype=int)
        added[:, modes] = np.argwhere(ket)
        numbers = (numbers[:, None] + added).reshape(-1, plan.modes)
        values = np.outer(values, ket[ket != 0]).ravel()
    kept = numbers.sum(axis=1) < photons
    return dict(zip(map(tuple, numbers[kept].tolist()), (values[kept] / np.linalg.norm(values[kept])).tolist()))
