"""Strawberry Fields' Fock backend: gates rewritten around its faults, and the limits that remain."""

import math
from dataclasses import replace

import numpy as np

from ..encodings.interface import Capabilities, Plan
from ..errors import TooLarge
from ..gates.gate import PREPARATIONS, Gate, elementary, rotation
from ..machine import Array, require_memory
from ..simulator.state import Moments, State
from .interface import Backend, NoiseModel
from .native import Native

MAX_CUTOFF = 52
"""The backend's beamsplitters and displacements lose their digits past this."""
MAX_MODES = 20
"""The backend names tensor indices by letters, and runs out of them past this."""

MAX_AMPLITUDES = 2**24
"""The backend holds several copies of its state, which at this size is about 2 GB."""

MAX_WORK = 5e10
"""Two-mode gates times cutoff^(modes + 1). Past this a run takes the backend many minutes."""
_CACHE_BYTES = 2**30
"""The most that the backend's cache of two-mode gates may take."""


class Fock(Backend):
    """The stock simulator, with every mode at one cutoff."""

    name = "fock"
    capabilities = Capabilities(most_cutoff=MAX_CUTOFF, most_amplitudes=MAX_AMPLITUDES)
    otherwise = 'backend="native" takes larger cutoffs and many rails.'

    def lowered(self, plan: Plan) -> Plan:
        return _within_limits(plan)

    def operations(self, plan: Plan, gates: list[Gate]) -> list[Gate]:
        """A photon is made while its mode is the only one, which keeps the state pure."""
        if not plan.from_vacuum:
            return _one_ket(gates, plan.modes, plan.cutoff)
        alone = [gate for gate in gates if gate.name == "Fock"] == gates[:1] == [Gate("Fock", (0,), (1,))]
        return [gates[0], Gate("New", tuple(range(1, plan.modes))), *gates[1:]] if alone and plan.modes > 1 else gates

    def saved(self, plan: Plan) -> list[Gate]:
        """No file can add modes, so a photon that is made before the other modes is written as one ket on them all."""
        gates = super().saved(plan)
        if any(gate.name == "New" for gate in gates):
            return _one_ket([gate for gate in gates if gate.name != "New"], plan.modes, plan.cutoff)
        return gates

    def file_options(self, plan: Plan) -> tuple[str | None, dict[str, int]]:
        return self.name, {"cutoff_dim": plan.cutoff}

    def run(self, plan: Plan, noise: NoiseModel) -> State | Moments:
        if noise != NoiseModel():  # mixed states are hundreds of times slower on the stock backend
            return Native().run(plan, noise)
        from .strawberry import engines

        return engines.run(_one_ket(plan.gates, plan.modes, plan.cutoff), plan.modes, self.name, plan.cutoff)


def _within_limits(plan: Plan) -> Plan:
    """The same circuit, in a form that the Fock backend runs rightly and within about 2 GB and a few minutes."""
    evolution = elementary(plan.evolution)
    diagonal = plan.modes == 1 and all(gate.name in ("Rgate", "Kgate") for gate in plan.gates if gate.name != "Ket")
    if plan.cutoff > MAX_CUTOFF and not diagonal:
        raise TooLarge(f"it needs a cutoff of {plan.cutoff}, and the Fock backend is sound up to {MAX_CUTOFF}")
    Fock.capabilities.require(plan.modes, plan.cutoff)
    if plan.from_vacuum and sum(gate.name == "Fock" for gate in plan.preparation) > 1:
        Fock.capabilities.require(2 * plan.modes, plan.cutoff)  # it makes several photons in a density matrix
    if plan.modes > MAX_MODES:
        raise TooLarge(f"it needs {plan.modes} modes, and the Fock backend takes {MAX_MODES}")
    require_memory(8 * plan.cutoff**plan.modes, "The Fock backend", "Use the native backend")
    # The backend keeps a dense tensor for each distinct two-mode gate.
    angles = {gate.parameters for gate in plan.preparation + evolution if len(gate.modes) == 2 and gate.name != "Ket"}
    if 16 * min(len(angles), 128) * plan.cutoff**4 > _CACHE_BYTES:
        evolution = [part for gate in evolution for part in _balanced(gate)]
    if (pairs := sum(len(gate.modes) == 2 for gate in evolution)) * plan.cutoff ** (plan.modes + 1) > MAX_WORK:
        raise TooLarge(
            f"it needs {pairs:,} two-mode gates or more on {plan.modes} modes at cutoff {plan.cutoff}, "
            "which would take the Fock backend many minutes"
        )
    return replace(plan, evolution=evolution)


def _balanced(gate: Gate) -> list[Gate]:
    """A beamsplitter as rotations about two equal, balanced ones."""
    if gate.name != "BSgate":
        return [gate]
    a, b = gate.modes
    theta, phi = gate.parameters
    half = Gate("BSgate", gate.modes, (math.pi / 4, 0.0))
    inner = [half, *rotation(a, -theta), *rotation(b, theta + math.pi), half]
    return [*rotation(b, math.pi / 2 - phi), *inner, *rotation(b, math.pi / 2 + phi)]


def _one_ket(gates: list[Gate], modes: int, cutoff: int) -> list[Gate]:
    """The gates with their preparations as one `Ket` on all modes. Any other preparation makes the state mixed."""
    preparations = [gate for gate in gates if gate.name in PREPARATIONS]
    if not preparations:
        return gates
    state: Array = np.ones((1,) * modes, dtype=complex)
    for name, targets, (value,) in preparations:
        factor = value if name == "Ket" else np.eye(value + 1)[value]
        state = state * np.expand_dims(factor, [mode for mode in range(modes) if mode not in targets])
    state = np.pad(state, [(0, cutoff - size) for size in state.shape])
    return [Gate("Ket", tuple(range(modes)), (state,)), *(g for g in gates if g.name not in PREPARATIONS)]
