"""Small diagonal Hamiltonians whose drifts stand in for those of a large one, to size its ancilla."""

import math
from collections.abc import Sequence

import numpy as np

from ..machine import Array
from ..operators.system import from_ode
from ..problem.ode import ODE
from .hamiltonian import Hamiltonian
from .warping import warp

DRIFT_CELLS = 192
"""The total drift is held on so many cells, up to the farthest that matters."""
FARTHEST_DRIFT = 60.0
"""exp(−60) is far below rounding, so longer drifts need not be told apart."""

LOOSE_DRIFT = 1.5
"""Where H1 and H2 do not commute, the data's drifts are taken to be this much longer."""


def total_drift(parts: Sequence[Hamiltonian]) -> Hamiltonian:
    """A Hamiltonian that drives the ancilla as all these do together. Drifts add, so their distributions convolve."""
    spreads = {
        id(H): (H.drifts[0] * (1 if H.commuting else LOOSE_DRIFT), H.drifts[1] ** 2) for H in parts if not H.unitary
    }
    moving = [spreads[id(H)] for H in parts if not H.unitary]
    farthest = min(sum(drifts.max() for drifts, _ in moving), FARTHEST_DRIFT)
    cells = np.linspace(0, farthest, DRIFT_CELLS)
    weights = np.eye(1, DRIFT_CELLS)[0]
    for drifts, shares in moving if farthest else ():
        # Each drift is shared between the two cells beside it, which keeps the mean.
        nearness = np.maximum(1 - abs(np.minimum(drifts, farthest) - cells[:, None]) / cells[1], 0)
        joined = np.convolve(weights, nearness @ shares)
        weights = np.r_[joined[: DRIFT_CELLS - 1], joined[DRIFT_CELLS - 1 :].sum()]
    return drifting(cells, math.prod(H.ceiling for H in parts) * np.sqrt(weights))


def drifting(drifts: Array, amplitudes: Array) -> Hamiltonian:
    """A diagonal Hamiltonian whose data has these amplitudes at these drifts."""
    return warp(from_ode(ODE(np.diag(-drifts), amplitudes), 1.0, 1.0), 1.0, 1.0, balance=False)
