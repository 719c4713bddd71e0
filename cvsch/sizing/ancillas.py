"""The one chooser of a circuit's ancilla."""

import math
from dataclasses import replace

import numpy as np

from ..bases.hermite import Hermite
from ..warp.ancilla import Detector, DriftSpectrum
from ..warp.choice import CUTOFF_PER_AREA, FAIR_EFFICIENCIES, AncillaRequirement, deepest_drift, for_gates
from ..warp.fock_ancilla import FockAncilla
from ..warp.hamiltonian import Hamiltonian, drift_spectrum
from ..warp.profiles import Register, on_qumode, on_register
from .interface import CompileOptions

REFINEMENTS = 5
"""The number of refinement levels. Each halves the ancilla's share, and follows drifts half as far again."""

MARGIN_PER_REFINEMENT = 1.015
"""An ancilla aims so far above the efficiency that is asked for, as the circuit's own errors move the chance."""


CHEAP_AMPLITUDES = 2**17
"""A larger cutoff is cheap on a backend that holds every mode in full, up to a state of this size."""


def chosen(
    options: CompileOptions, H: Hamiltonian, allowed: float, efficiency: float, modes: int, refinement: int
) -> tuple[FockAncilla | None, float]:
    """The ancilla of a circuit of so many modes, and the drift past which it leaves nothing in the window.

    It errs by `allowed` in the unit state, and reaches the share `efficiency` of the ceiling if that is asked for.
    """
    deepest = deepest_drift(allowed)
    if H.unitary:
        return None, deepest
    most = options.capabilities.most_cutoff
    drifts = drift_spectrum(H, allowed, 1.5**refinement)
    if options.ancilla != "fitted":
        return published(options, H, drifts, allowed, options.cutoff), math.inf
    # Waves that go further than the cutoff can follow never come back. The trial shows if losing them harms.
    furthest = deepest if H.commuting else max(most / (3 * CUTOFF_PER_AREA * deepest) - deepest, deepest)
    drifts = DriftSpectrum(min(drifts.reach, furthest), drifts.drifts, drifts.tails)
    asked = min(efficiency * MARGIN_PER_REFINEMENT ** (1 + refinement), 1)
    dense = math.isfinite(options.capabilities.most_amplitudes)
    cheap = CHEAP_AMPLITUDES ** (1 / modes) + 1e-9 if dense else min(FAIR_EFFICIENCIES)
    need = AncillaRequirement(drifts, allowed, asked, options.cutoff, most, lambda cutoff: cutoff <= cheap)
    if options.capabilities.register and drifts.weight(np.array(deepest)) <= allowed:
        deepest = math.inf  # a register wraps round and has no cutoff, so waves that hold no data may go anywhere
    ancilla = replace(for_gates(need, first_try=not refinement), allowed=allowed, asked=asked)
    return (ancilla, deepest) if options.shift is None else (ancilla.placed(H.p_star, H.lead), math.inf)


def published(
    options: CompileOptions, H: Hamiltonian, drifts: DriftSpectrum, allowed: float, cutoff: int | None
) -> FockAncilla:
    """The profile that the user named. Beside a `Register` the qumode only sets the unit of displacement."""
    if isinstance(options.ancilla, Register):
        register = on_register(options.ancilla, H.p_star, H.lead, allowed)
        return FockAncilla(np.ones(1), 0.0, 1.0, Detector(Hermite(2, 0.0, 1.0), (0, 1)), drifts, register=register)
    named = on_qumode(options.ancilla, cutoff, drifts, H.p_star, H.lead, allowed)
    if named.cutoff > (most := options.capabilities.most_cutoff) and not cutoff:
        named = on_qumode(options.ancilla, most, drifts, H.p_star, H.lead, allowed)
    return FockAncilla(named.state, 0.0, named.level, named.detector, drifts)


CUTOFF_PER_REFINEMENT = 1.3
"""The ancilla strays further than it ends, so each level multiplies its cutoff by this."""


def cutoff_with_room(options: CompileOptions, ancilla: FockAncilla | None, refinement: int) -> int:
    """The cutoff of a circuit whose other modes hold single photons."""
    if ancilla is None:
        return options.cutoff or 2
    return options.cutoff or min(
        math.ceil(ancilla.frame.size * CUTOFF_PER_REFINEMENT**refinement), options.capabilities.most_cutoff
    )
