"""A problem with walls, waves or lines, rewritten on a ring for the binary encoding."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..bases.frames import data_box
from ..bases.output_map import OutputMap
from ..bases.space import Space, support
from ..bases.walled import Standing
from ..encodings.budget import SHARES
from ..encodings.interface import Discretisation, Plan
from ..encodings.readout import Readout, Reference, VectorReadout
from ..errors import CvschError, Unsupported
from ..estimates.meshes import Mesh, free_axes
from ..operators.system import from_pde
from ..problem.files import Problem
from ..problem.pde import PDE
from ..problem.seams import Range
from ..reductions.interface import Context, negligible
from ..reductions.pipeline import ReducedProblem
from ..reductions.rings.copies import MOST_WAVES
from ..reductions.rings.pipeline import reduce_to_ring
from ..reductions.rings.travel_time import TravelTime
from ..solver.budget import Patience, SolveOptions
from ..solver.runs import Simulation, on_mesh
from ..warp.hamiltonian import Hamiltonian
from ..warp.warping import warp
from .reference import FREED_FROM, SolvedProblem

FEWEST_WAVES = 4
"""The first ring has so many plane waves along each axis."""
PATIENT_UNTIL = 64
"""From this size on, a ring is given up if doubling it leaves more than `STALLED` of the error."""
STALLED = 0.8
SETTLED = 0.1
"""A ring whose doubling changes u by less than this share of its error has converged to something else."""

WIDENINGS = (1.0, 1.25, 1.6, 2.5)
"""A Line's ring holds the first and the last u. It is widened by these in turn, until u keeps clear of its seam."""


@dataclass(eq=False)
class OnRing:
    """The `Discretisation` of a problem on a ring. Its `reference` is the solution of the problem as it was typed."""

    problem: Problem
    duration: float
    tol: float
    reference: Reference
    hamiltonian: Hamiltonian
    ceiling: float
    on_mesh: tuple[ReducedProblem, Mesh]
    points: dict[str, int]
    norm_ratio: float
    """‖u‖ over the norm of its fields on the ring. For images it is a constant, and under a weight it is not."""
    factors: Mapping[str, Discretisation] = field(default_factory=dict)
    data_factors: Mapping[str, Discretisation] = field(default_factory=dict)

    @property
    def coarsest(self) -> Hamiltonian:
        return self.hamiltonian

    @property
    def coarsest_mesh(self) -> Mesh:
        return self.on_mesh[1]

    def space_of(self, plan: Plan) -> Space:
        """The fields and the plane waves that a circuit holds."""
        assert isinstance(plan.readout, VectorReadout)
        count, *sizes = plan.readout.embedding.shape
        return Space((), count, {x: replace(basis, size=n) for (x, basis), n in zip(self.on_mesh[1].items(), sizes)})

    def counted(self, plan: Plan) -> Readout:
        """The readout for `Samples`, whose counts are of the ring's plane waves, scaled so that they add up to ‖u‖²."""
        readout = plan.readout
        assert isinstance(readout, VectorReadout)
        embedding = readout.embedding
        if embedding.is_plain or embedding.view is None or embedding.view.lift is not None:
            return readout
        space = replace(embedding.space, bases=self.space_of(plan).bases)
        view = OutputMap(space, embedding.shape)
        scales = embedding.scales / self.norm_ratio
        return replace(readout, embedding=replace(embedding, space=space, scales=scales, view=view))

    @property
    def with_free_mesh(self) -> "OnRing":
        fixed = self.on_mesh[0].pde.domain
        return replace(self, points={name: size for name, size in self.points.items() if fixed[name].points})


def wants_ring(solved: SolvedProblem) -> bool:
    """Whether a ring may serve: for a wave, a Line, or walls between which standing waves are not exact."""
    pde = solved.problem
    if not isinstance(pde, PDE) or solved.factors:
        return False
    if pde.hidden or any(points >= FREED_FROM and name not in pde.rings for name, points in solved.points.items()):
        return True
    return len(pde.rings) < len(pde.domain) and not all(
        basis.periodic or isinstance(basis, Standing) for basis in solved.on_mesh[1].values()
    )


def rings(solved: SolvedProblem, patience: Patience, reasons: list[str]) -> Iterator[OnRing]:
    """The problem on a ring: stretched, then under weights alone, then plain. Why one fails is added to `reasons`."""
    assert isinstance(solved.problem, PDE)
    pde = copy.copy(solved.problem)
    long = {name: size for name, size in solved.points.items() if size >= FREED_FROM}
    pde.domain = pde.domain | {name: replace(pde.domain[name], points=None) for name in long}
    free = replace(solved, problem=pde) if long else solved
    context = Context(solved.duration, solved.tol)
    # A stretch makes tables in position, which a long register cannot hold.
    ways = [] if long else [replace(context, stretched=True)]
    for way in *ways, context, replace(context, weighted=False):
        try:
            if (found := _converged(pde, free, way, patience)) is None:
                continue
        except CvschError as refusal:  # the problem as typed is sound, so the fault lies with its ring
            reasons.append(str(refusal))
            if way.stretched:
                continue
            return
        reduced, run, mesh = found
        points = {name: axis.points for name, axis in reduced.pde.domain.items() if axis.points}
        for name, size in long.items():
            copies = np.ptp(mesh[name].extent) / np.ptp(pde.ranges.get(name, mesh[name].extent))
            points[name] = 2 ** math.ceil(math.log2(size * round(copies)))
        H = warp(run.system, solved.duration, solved.tol)
        fields = run.joint.embedding.fields(run.joint.vector).reshape(len(reduced.pde.fields), -1)
        ratio = run.u.norm() / (float(np.linalg.norm(fields[: len(pde.shown)])) or 1) or 1
        yield OnRing(pde, solved.duration, solved.tol, free.reference, H, run.ceiling, (reduced, mesh), points, ratio)
        if not way.stretched and not any("weight" in reduction.summary for reduction in reduced.reductions):
            return


def _converged(
    pde: PDE, solved: SolvedProblem, context: Context, patience: Patience
) -> tuple[ReducedProblem, Simulation, Mesh] | None:
    """One way to a ring, on its coarsest mesh. None if it was to be stretched, and has no axis to stretch."""
    for widening in WIDENINGS if pde.lines else WIDENINGS[:1]:
        reduced = reduce_to_ring(pde, replace(context, extents=_extents(pde, solved, widening)))
        if context.stretched and not any(reduction.summary == TravelTime.summary for reduction in reduced.reductions):
            return None
        if found := _coarsest(reduced, solved.reference, solved.tol, patience):
            return reduced, *found
    raise Unsupported("plane waves converge too slowly there")


def _extents(pde: PDE, solved: SolvedProblem, widening: float) -> dict[str, Range]:
    """For each Line, a range that holds the data and the final u."""
    u = solved.reference.u
    level = negligible(solved.tol)
    extents = {}
    for name, low, high in data_box(pde, solved.duration, level) if pde.lines else ():
        if name in pde.lines:
            first, last = support(u, name, level)
            middle = (min(low, first) + max(high, last)) / 2
            reach = widening * (max(high, last) - middle)
            extents[name] = middle - reach, middle + reach
    return extents


def _coarsest(
    reduced: ReducedProblem, reference: Reference, tol: float, patience: Patience
) -> tuple[Simulation, Mesh] | None:
    """The fewest plane waves, in powers of two, that leave most of `tol` to the gates. None if they stall."""
    options = SolveOptions(SHARES.reference * tol, patience)
    free = free_axes(reduced.pde)

    def attempt(sizes: dict[str, int]) -> tuple[float, Simulation, Mesh]:
        mesh = {name: replace(basis, size=sizes.get(name, basis.size)) for name, basis in reduced.bases.items()}
        run = on_mesh(from_pde(reduced, mesh), reduced.duration, options, due=False)
        return reference.u.distance(run.u), run, mesh

    sizes = dict.fromkeys(free, size := FEWEST_WAVES)
    best = attempt(sizes)
    while best[0] > SHARES.mesh * tol:
        if not free or size >= MOST_WAVES:
            return None
        before, coarse, _ = best
        sizes = dict.fromkeys(free, size := 2 * size)
        error, run, _ = best = attempt(sizes)
        stalled = size > PATIENT_UNTIL and error > STALLED * before
        if SHARES.mesh * tol < error < STALLED and (stalled or run.u.distance(coarse.u) < SETTLED * error):
            return None
    for name in free if len(free) > 1 else ():
        while sizes[name] > 2 and (smaller := attempt(sizes | {name: sizes[name] // 2}))[0] <= SHARES.mesh * tol:
            sizes[name] //= 2
            best = smaller
    return best[1:]
