"""The order of the reductions that bring a problem to a ring."""

from functools import partial

from ...errors import Unsupported
from ...problem.axes import Periodic
from ...problem.pde import PDE
from ..deltas import NarrowDeltas
from ..differences import FiniteDifferences
from ..interface import Context, Substitution
from ..lift import WallLift
from ..moving_frame import FarOrigin
from ..pipeline import ReducedProblem, apply_reductions
from ..weak_form import ring_basis
from .images import Images
from .long_ring import LongRing
from .open_wall import OpenWall
from .travel_time import TravelTime
from .unitary_wave import UnitaryWave
from .weights import DriftWeight

TO_RING: tuple[type[Substitution], ...] = (
    LongRing,
    FarOrigin,
    FiniteDifferences,
    OpenWall,
    WallLift,
    TravelTime,
    UnitaryWave,
    DriftWeight,
    FiniteDifferences,
    NarrowDeltas,
    OpenWall,
    Images,
)
"""An inflow is laid out upstream where that can be done. Else it is lifted, and the open wall comes again."""


def reduce_to_ring(pde: PDE, context: Context) -> ReducedProblem:
    """The problem with rings for all its axes. `Unsupported` gives the reason why there is none, as a clause.

    These reductions state no error of their own. A circuit is held against the solution of the problem as typed.
    """
    if pde.integrals:
        raise Unsupported("it holds an integral or a point value")
    problem, applied = apply_reductions(pde, context, TO_RING)
    bases = {name: ring_basis(axis) for name, axis in problem.domain.items() if isinstance(axis, Periodic)}
    again = partial(reduce_to_ring, context=context)
    return ReducedProblem(problem, context.duration, context.level, tuple(applied), bases, problem, again=again)
