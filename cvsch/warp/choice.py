"""Choosing the fitted ancilla, for `solve` and for `compile` alike.

The objective: among the ancillas that recover u to the `allowed` misfit and reach the `efficiency` that is asked for,
take the one of least cutoff. If none is asked for, take a more efficient one, up to AMPLE, where its cutoff is cheap.
`fit.py` builds ancillas for the simulated Hamiltonian, and `fock_ancilla.py` those that gates must carry.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import CvschError, Unsupported
from . import fit
from .ancilla import AMPLE, Ancilla, DriftSpectrum
from .fock_ancilla import FockAncilla, tuned

CUTOFFS = (12, 16, 20, 24, 30, 36, 44, 52, 64, 80, 100, 128, 160, 200, 256, 320, 400)
"""The cutoffs that are tried for gates. Each is about a quarter above the last, which gains about an e-fold."""

CUTOFF_PER_AREA = 0.15
"""No ancilla needs fewer Fock states than this, per e-fold of accuracy and per unit of p that it sweeps."""

FAIR_EFFICIENCIES = {100: 0.2, math.inf: 0.05}
"""Below each of these cutoffs, an ancilla is worth a larger one until it reaches this share of the ceiling."""

WORTHWHILE = 1.3
"""A cheap cutoff is taken if it multiplies the chance of success by this."""


@dataclass(frozen=True, eq=False)
class AncillaRequirement:
    """What an ancilla must do, and what it may cost.

    It must follow the `drifts` to within `allowed`, as a share of the data's norm. `efficiency` is the share of the
    ceiling on success that is asked for, or 0. `cutoff` is the user's, if any, and `largest` the most that can be held.
    `is_cheap(cutoff)` says whether that cutoff may be taken for efficiency alone. `load(ancilla)` is the share of the
    patience that evolving it takes, and past `bearable` its farthest drifts are given up.
    """

    drifts: DriftSpectrum
    allowed: float
    efficiency: float = 0.0
    cutoff: int | None = None
    largest: float = math.inf
    is_cheap: Callable[[int], bool] = lambda cutoff: False
    load: Callable[[Ancilla], float] = lambda ancilla: 0.0
    bearable: float = math.inf


class Fitted(NamedTuple):
    """An ancilla, its weighted misfit, and whether patience cut it short."""

    ancilla: Ancilla
    miss: float
    impatient: bool = False


COMFORT = 1 / 30
"""A long ancilla gives up some of its chance of success to stay within this share of the patience."""

CHEAP_GROWTH = 2.0
"""For gates, no cutoff past this multiple of the least that serves is cheap."""


def for_hamiltonian(need: AncillaRequirement) -> Fitted:
    """The ancilla of a simulated Hamiltonian, in which η is truncated with it."""
    drifts = need.drifts
    allowed = need.allowed
    if need.cutoff is not None:
        ancilla = fit.best_at_cutoff(need.cutoff, drifts, allowed)
        return Fitted(ancilla, drifts.miss(ancilla, 0))
    if efficiency := need.efficiency or AMPLE * is_sharp_cheap(need):
        return Fitted(fit.efficient(drifts.reach, allowed, efficiency), fit.ripple(allowed, efficiency))
    if not fit.is_long(drifts.reach, allowed):
        return Fitted(*fit.smallest(drifts.reach, allowed))
    # A stiff H1 drives the ancilla far. First success gives way to patience, and then the farthest drifts.
    for front in fit.FRONTS:
        reach = min(drifts.reach, max(fit.longest(allowed, need.largest, front), 1))
        ancilla, miss = fit.on_plane_waves(reach, allowed, front)
        if reach == drifts.reach and need.load(ancilla) <= COMFORT:
            break
    while need.load(ancilla) > need.bearable and fit.is_long(reach, allowed):
        reach /= 2
        ancilla, miss = fit.on_plane_waves(reach, allowed, fit.FRONTS[-1])
    if reach < drifts.reach:
        return Fitted(ancilla, max(miss, float(drifts.weight(np.array(reach)))), True)
    return Fitted(ancilla, miss)


def is_sharp_cheap(need: AncillaRequirement) -> bool:
    """Whether a simulated ancilla of AMPLE efficiency may be taken unasked."""
    if not need.is_cheap(0):
        return False
    cutoff = fit.efficient_cutoff(need.drifts.reach, need.allowed, AMPLE)
    return cutoff <= fit.MAX_FOCK and need.is_cheap(cutoff)


def for_gates(need: AncillaRequirement, first_try: bool) -> FockAncilla:
    """The ancilla of a circuit, which needs room to be displaced. On a `first_try`, a hopeless one is refused."""
    drifts = need.drifts
    allowed = need.allowed
    asked = need.efficiency
    if need.cutoff:
        return tuned(need.cutoff, drifts, allowed, max(asked, AMPLE))[0]
    fewest = CUTOFF_PER_AREA * deepest_drift(allowed) * (deepest_drift(allowed) + drifts.bulk(allowed**0.5))
    if fewest > 1.5 * need.largest and first_try:
        raise Unsupported(
            f"the ancilla must be good to {allowed:.0e}, which takes a cutoff of about {2 * fewest:.0f}, "
            f"and the limit is {need.largest}"
        )
    serving: list[FockAncilla] = []
    for cutoff in (n for n in CUTOFFS if min(fewest, need.largest) <= n <= need.largest):
        if serving:
            cheap = need.is_cheap(cutoff) and cutoff <= CHEAP_GROWTH * serving[0].frame.size
            if asked or serving[-1].efficiency >= AMPLE or not cheap:
                break
        ancilla, miss = tuned(cutoff, drifts, allowed, asked or AMPLE)
        fair = asked or next(share for top, share in FAIR_EFFICIENCIES.items() if cutoff < top)
        if miss <= allowed and ancilla.efficiency >= fair:
            serving.append(ancilla)
    enough = min(AMPLE, max((found.efficiency for found in serving), default=0) / WORTHWHILE)
    return next((found for found in serving if found.efficiency >= enough), ancilla)


def deepest_drift(allowed: float) -> float:
    """The drift past which less than `allowed` is left in the window."""
    return 2 - math.log(allowed)


def require_below_ceiling(success: float, ceiling: float) -> None:
    if success > ceiling * (1 + 1e-9):
        raise CvschError(
            f"success = {success:g} is past the ceiling of {ceiling:.4g}, which is ‖u(t)‖²/(exp(2·λmax·t)·‖u0‖²). "
            "No ancilla does better. Ask for less, or shorten t."
        )
