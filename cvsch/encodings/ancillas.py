"""The ancilla of a circuit: which one to take, and the gates that prepare it. They hold no part of the evolution."""

import math

import numpy as np

from ..errors import Unsupported
from ..gates.gate import Gate, displacement, ket
from ..warp.ancilla import AMPLE, Demand
from ..warp.carried import Carried, tuned
from ..warp.hamiltonian import Hamiltonian, demand_of
from .interface import Brief, Moved, Request, allowance

CUTOFFS = (12, 16, 20, 24, 30, 36, 44, 52, 64, 80, 100, 128, 160, 200, 256, 320, 400)
SHARE = 0.3
"""The ancilla's share of `tol`. The mesh takes 0.4, and the product formula the rest."""
RUNGS = 5
"""Each rung halves the ancilla's share, and follows drifts half as far again."""
CUTOFF_PER_AREA = 0.15
"""No ancilla needs fewer Fock states than this, per e-fold of accuracy and per unit of p that it sweeps."""
FAIR_EFFICIENCIES = {100: 0.2, math.inf: 0.05}
"""Below each of these cutoffs, an ancilla is worth a larger one until it reaches this share of the ceiling."""
CHEAP_GROWTH, CHEAP_AMPLITUDES = 2.0, 2**17
"""A larger cutoff is cheap up to this multiple of the least that serves, and up to this size of a dense state."""
WORTHWHILE = 1.3
"""A cheap cutoff is taken if it multiplies the chance of success by this."""
MARGIN_PER_RUNG = 1.015
"""An ancilla aims so far above the efficiency that is asked for, as the circuit's own errors move the chance."""


def for_displacements(brief: Brief, H: Hamiltonian, modes: int, rung: int) -> Moved:
    """The least ancilla that does its share on this rung, in a circuit of so many modes."""
    return least(brief.request, H, allowance(brief, H, SHARE) / 2**rung, brief.efficiency, modes, rung)


def least(request: Request, H: Hamiltonian, allowed: float, efficiency: float, modes: int, rung: int) -> Moved:
    """The same, for an error that is `allowed` in the unit state and a share of the ceiling that is asked for."""
    deepest, most = 2 - math.log(allowed), request.abilities.most_cutoff
    if H.unitary:
        return Moved(None, deepest)
    demand = demand_of(H, allowed, 1.5**rung)
    # Waves that go further than the cutoff can follow never come back. The trial shows if losing them harms.
    furthest = deepest if H.commuting else max(most / (3 * CUTOFF_PER_AREA * deepest) - deepest, deepest)
    demand = Demand(min(demand.reach, furthest), demand.drifts, demand.tails)
    asked = min(efficiency * MARGIN_PER_RUNG ** (1 + rung), 1)
    if request.cutoff:
        return Moved(tuned(request.cutoff, demand, allowed, max(asked, AMPLE))[0], deepest)
    fewest = CUTOFF_PER_AREA * deepest * (deepest + demand.bulk(allowed**0.5))
    if fewest > 1.5 * most and not rung:
        raise Unsupported(
            f"the ancilla must be good to {allowed:.0e}, which takes a cutoff of about {2 * fewest:.0f}, "
            f"and the limit is {most}"
        )
    serving = list[Carried]()
    for cutoff in (n for n in CUTOFFS if min(fewest, most) <= n <= most):
        if serving and (asked or serving[-1].efficiency >= AMPLE or not _is_cheap(request, modes, cutoff, serving[0])):
            break
        ancilla, miss = tuned(cutoff, demand, allowed, asked or AMPLE)
        fair = asked or next(share for top, share in FAIR_EFFICIENCIES.items() if cutoff < top)
        if miss <= allowed and ancilla.efficiency >= fair:
            serving.append(ancilla)
    enough = min(AMPLE, max((own.efficiency for own in serving), default=0) / WORTHWHILE)
    return Moved(next((own for own in serving if own.efficiency >= enough), ancilla), deepest)


def _is_cheap(request: Request, modes: int, cutoff: int, first: Carried) -> bool:
    dense = math.isfinite(request.abilities.most_amplitudes)
    affordable = cutoff**modes <= CHEAP_AMPLITUDES if dense else cutoff <= min(FAIR_EFFICIENCIES)
    return affordable and cutoff <= CHEAP_GROWTH * first.frame.size


def ancilla_gates(ancilla: Carried | None, mode: int) -> list[Gate]:
    if ancilla is None:
        return []
    return [ket(ancilla.amplitudes, [mode]), *displacement(mode, ancilla.offset / math.sqrt(2))]


def gain_of(H: Hamiltonian, norm: float, ancilla: Carried | None, phase: float = 0.0) -> complex:
    """The factor from the unit state to u, for data of this norm and gates that drop this global phase."""
    return norm * np.exp(H.shift * H.duration + 1j * phase) / (ancilla.level if ancilla else 1)


CUTOFF_PER_RUNG = 1.3
"""A walk of displacements strays further than its sum, so each rung gives the ancilla this much more room."""


def cutoff_with_room(request: Request, ancilla: Carried | None, rung: int) -> int:
    """The cutoff of a circuit whose other modes hold single photons."""
    if ancilla is None:
        return request.cutoff or 2
    return request.cutoff or min(math.ceil(ancilla.frame.size * CUTOFF_PER_RUNG**rung), request.abilities.most_cutoff)
