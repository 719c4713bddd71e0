"""The ancilla of a circuit: which one to take, and the gates that prepare it. They hold no part of the evolution."""

import math
from dataclasses import replace

import numpy as np

from ..gates.gate import Gate, displacement, ket
from ..warp.ancilla import DriftSpectrum
from ..warp.choice import CUTOFF_PER_AREA, FAIR_EFFICIENCIES, AncillaRequirement, deepest_drift, for_gates
from ..warp.fock_ancilla import FockAncilla
from ..warp.hamiltonian import Hamiltonian, drift_spectrum
from .budget import SHARES
from .interface import AncillaChoice, CompileOptions, Discretisation, allowance, least_success

REFINEMENTS = 5
"""The number of refinement levels. Each halves the ancilla's share, and follows drifts half as far again."""

MARGIN_PER_REFINEMENT = 1.015
"""An ancilla aims so far above the efficiency that is asked for, as the circuit's own errors move the chance."""


CHEAP_AMPLITUDES = 2**17
"""A larger cutoff is cheap on a backend that holds every mode in full, up to a state of this size."""


def for_displacements(
    discretisation: Discretisation, options: CompileOptions, H: Hamiltonian, modes: int, refinement: int
) -> AncillaChoice:
    """The ancilla that does its share at this refinement level, in a circuit of so many modes."""
    efficiency = options.success and least_success(discretisation, options) / (discretisation.ceiling or 1)
    return least(
        options, H, allowance(discretisation, H, SHARES.ancilla) / 2**refinement, efficiency or 0.0, modes, refinement
    )


def least(
    options: CompileOptions, H: Hamiltonian, allowed: float, efficiency: float, modes: int, refinement: int
) -> AncillaChoice:
    """The same, for an error that is `allowed` in the unit state and a share of the ceiling that is asked for."""
    deepest = deepest_drift(allowed)
    if H.unitary:
        return AncillaChoice(None, deepest)
    most = options.capabilities.most_cutoff
    drifts = drift_spectrum(H, allowed, 1.5**refinement)
    # Waves that go further than the cutoff can follow never come back. The trial shows if losing them harms.
    furthest = deepest if H.commuting else max(most / (3 * CUTOFF_PER_AREA * deepest) - deepest, deepest)
    drifts = DriftSpectrum(min(drifts.reach, furthest), drifts.drifts, drifts.tails)
    asked = min(efficiency * MARGIN_PER_REFINEMENT ** (1 + refinement), 1)
    dense = math.isfinite(options.capabilities.most_amplitudes)
    cheap = CHEAP_AMPLITUDES ** (1 / modes) + 1e-9 if dense else min(FAIR_EFFICIENCIES)
    need = AncillaRequirement(drifts, allowed, asked, options.cutoff, most, lambda cutoff: cutoff <= cheap)
    if options.capabilities.register and drifts.weight(np.array(deepest)) <= allowed:
        deepest = math.inf  # a register wraps round and has no cutoff, so waves that hold no data may go anywhere
    return AncillaChoice(replace(for_gates(need, first_try=not refinement), allowed=allowed, asked=asked), deepest)


def ancilla_gates(ancilla: FockAncilla | None, mode: int) -> list[Gate]:
    """The preparation of the ancilla on this mode, if there is one."""
    if ancilla is None:
        return []
    return [ket(ancilla.amplitudes, [mode]), *displacement(mode, ancilla.offset / math.sqrt(2))]


def gain_of(H: Hamiltonian, norm: float, ancilla: FockAncilla | None, phase: float = 0.0) -> complex:
    """The factor from the unit state to u, for data of this norm and gates that drop this global phase."""
    return norm * np.exp(H.shift * H.duration + 1j * phase) / (ancilla.level if ancilla else 1)


CUTOFF_PER_REFINEMENT = 1.3
"""The ancilla strays further than it ends, so each level multiplies its cutoff by this."""


def cutoff_with_room(options: CompileOptions, ancilla: FockAncilla | None, refinement: int) -> int:
    """The cutoff of a circuit whose other modes hold single photons."""
    if ancilla is None:
        return options.cutoff or 2
    return options.cutoff or min(
        math.ceil(ancilla.frame.size * CUTOFF_PER_REFINEMENT**refinement), options.capabilities.most_cutoff
    )
