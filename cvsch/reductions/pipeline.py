"""The reductions that every PDE passes through, and the problem that they leave for a mesh."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from ..bases.dispersion import WaveResponse, response
from ..bases.elements import Elements
from ..bases.frames import box_of, timeline_of
from ..bases.hermite import Hermite
from ..bases.interface import Basis
from ..bases.output_map import OutputMap
from ..bases.space import Expansion
from ..problem.panels import Box, Panels
from ..problem.pde import PDE
from .deltas import NarrowDeltas
from .differences import FiniteDifferences
from .gaussian_weight import GaussianWeight
from .interface import Context, Substitution
from .lift import WallLift
from .moving_frame import FarOrigin, MovingFrame
from .seams import Seams
from .traces import Trace
from .waves import WaveSlopes
from .weak_form import WeakForm

PIPELINE: tuple[type[Substitution], ...] = (
    WaveSlopes,
    FiniteDifferences,
    Seams,
    FarOrigin,
    WallLift,
    FiniteDifferences,
    WeakForm,
    NarrowDeltas,
    GaussianWeight,
    MovingFrame,
)
"""In the order in which they are tried. A lift differentiates the values at the walls, so differences come again."""


@dataclass(frozen=True, eq=False)
class ReducedProblem:
    """The `pde` that is left after the `reductions`, ready for a mesh.

    `bases` holds the coarsest basis of each axis. Where it has elements, each field has its own `variants` of them,
    and the `traces` are the terms at their walls and breaks. Deltas that they take exactly are not in `measured`,
    which is the problem that truncation errors are measured on. `level` is the share of a function that a first
    guess may overlook.
    """

    pde: PDE
    duration: float
    level: float
    reductions: tuple[Substitution, ...]
    bases: dict[str, Basis]
    measured: PDE
    variants: dict[str, list[Elements]] = field(default_factory=dict)
    traces: tuple[Trace, ...] = ()
    again: Callable[[PDE], "ReducedProblem"] | None = None
    """Passes another problem through the same pipeline, with the same choices."""
    earliest: float | None = None
    """The first time at which u is read, if that is before the end."""

    @cached_property
    def box(self) -> Box:
        """Where the solution may be."""
        lines = {}
        for name, frame in self.bases.items():
            if isinstance(frame, Hermite):
                reach = frame.scale * math.sqrt(2 * frame.size + 16)
                lines[name] = frame.centre - reach, frame.centre + reach
        return box_of(self.pde, lines, self.duration)

    @cached_property
    def timeline(self) -> Panels:
        """The stretches of time on which the coefficients and the sources are smooth."""
        return timeline_of(self.pde, self.box, self.level)

    @cached_property
    def responses(self) -> dict[str, WaveResponse]:
        """For each axis, what the equation does to a wave along it."""
        return {
            name: response(self.pde, name, self.box, self.timeline.edges, self.earliest) for name in self.pde.domain
        }

    @property
    def is_driven(self) -> bool:
        """Whether it has a source, of its own or from its walls."""
        return any(source != 0 for source in self.pde.sources)

    @property
    def ill_posed(self) -> bool:
        """Whether ever shorter waves grow ever faster."""
        return any(along_axis.ill_posed for along_axis in self.responses.values())

    def of_field(self, index: int, mesh: Mapping[str, Basis]) -> dict[str, Basis]:
        """A mesh as one field sees it, with that field's own variant of any elements."""
        return {
            x: replace(self.variants[x][index], size=basis.size) if x in self.variants else basis
            for x, basis in mesh.items()
        }

    def restored(self, view: OutputMap, t: float) -> OutputMap:
        """Extend a map that ends in the solution of `pde` at time t, so that it ends in u."""
        for reduction in reversed(self.reductions):
            view = reduction.view(view, t)
        return view

    def error(self, u: Expansion) -> float:
        """The relative error that the reductions add."""
        return sum(reduction.error(u) for reduction in self.reductions)

    @property
    def settings(self) -> dict[str, str]:
        """What a result's settings say of the reductions."""
        return summarised(self.reductions)


def summarised(reductions: Sequence[Substitution]) -> dict[str, str]:
    """The entry of `settings` that names these reductions, if there are any."""
    summaries = dict.fromkeys(reduction.summary for reduction in reductions if reduction.summary)
    return {"reductions": "; ".join(summaries)} if summaries else {}


def apply_reductions(pde: PDE, context: Context, kinds: Sequence[type[Substitution]]) -> tuple[PDE, list[Substitution]]:
    """The problem after each of these reductions that applies, and those that did."""
    applied: list[Substitution] = []
    for kind in kinds:
        if kind.applies(pde, context):
            applied.append(kind(pde, context))
            pde = applied[-1].problem
            context = replace(context, travel=context.travel and not applied[-1].pins_frames)
    return pde, applied


def reduce_problem(
    pde: PDE, duration: float, tol: float, travel: bool = True, symmetric: bool = False
) -> ReducedProblem:
    """Pass a problem through the `PIPELINE`. See `Context` for `travel` and `symmetric`."""
    context = Context(duration, tol, travel, symmetric)
    problem, applied = apply_reductions(pde, context, PIPELINE)
    (weak,) = (reduction for reduction in applied if isinstance(reduction, WeakForm))
    bases = weak.bases.copy()
    for reduction in applied:
        bases |= reduction.bases if isinstance(reduction, MovingFrame) else {}
    measured = problem if weak.measured is weak.problem else apply_reductions(weak.measured, context, [NarrowDeltas])[0]
    bases = {name: bases[name] for name in pde.domain}
    again = partial(reduce_problem, duration=duration, tol=tol, travel=travel, symmetric=symmetric)
    return ReducedProblem(
        problem, duration, context.level, tuple(applied), bases, measured, weak.variants, tuple(weak.traces), again
    )
