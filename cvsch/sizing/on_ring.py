"""A problem with walls, waves or lines, rewritten on a ring for the binary encoding."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..bases.frames import data_box
from ..bases.output_map import OutputMap
from ..bases.space import support
from ..bases.walled import Standing
from ..encodings.interface import Plan, Rewritten
from ..encodings.readout import Readout, VectorReadout
from ..errors import CvschError, Outdone, TooStiff, Unsupported
from ..estimates.meshes import Mesh, free_axes
from ..operators.system import from_pde
from ..problem.pde import PDE
from ..problem.seams import Range
from ..reductions.interface import Context, negligible
from ..reductions.pipeline import ReducedProblem
from ..reductions.rings.copies import MOST_WAVES
from ..reductions.rings.pipeline import reduce_to_ring
from ..reductions.rings.travel_time import TravelTime
from ..solver.budget import Patience, SolveOptions
from ..solver.refinement import RefinedSolution
from ..solver.runs import Simulation, on_mesh
from .budget import SHARES
from .reference import FREED_FROM, Discretisation

FEWEST_WAVES = 4
"""The first ring has so many plane waves along each axis."""
PATIENT_UNTIL = 64
"""From this size on, a ring is given up if doubling it leaves more than `STALLED` of the error."""
STALLED = 0.8
SETTLED = 0.1
"""A ring whose doubling changes u by less than this share of its error has converged to something else."""

STIFF, OUTGROWN = 40.0, 2
"""A ring is not doubled once its drifts pass the first, and its unknowns the second times those of the problem's own
bases."""

WIDENINGS = (1.0, 1.25, 1.6, 2.5)
"""A Line's ring holds the first and the last u. It is widened by these in turn, until u keeps clear of its seam."""


class OnRing(Discretisation):
    """A problem on a ring. Its `reference` is the solution of the problem as it was typed.

    `norm_ratio` is ‖u‖ over the norm of its fields on the ring. For images it is a constant, and under a weight it is
    not.
    """

    def __init__(
        self, typed: Discretisation, reduced: ReducedProblem, run: Simulation, mesh: Mesh, long: Mapping[str, int]
    ) -> None:
        super().__init__(
            typed.problem, typed.duration, typed.tol, typed.patience, target=typed.reference, shift=typed.shift
        )
        self.refined = RefinedSolution(run.with_errors(**dict.fromkeys(run.errors, 0.0)), reduced, mesh)
        self.rewritten = Rewritten(reduced, self.duration, self.tol, self.shift)
        self.coarsest_mesh = mesh
        self.factors = {}
        self.long = long
        self.with_free_mesh = OnRing(typed, reduced, run, mesh, {}) if long else self
        fields = run.joint.embedding.fields(run.joint.vector).reshape(len(reduced.pde.fields), -1)
        self.norm_ratio = run.u.norm() / (float(np.linalg.norm(fields[: len(reduced.pde.shown)])) or 1) or 1

    @property
    def points(self) -> dict[str, int]:
        return {x: axis.points for x, axis in self.rewritten.reduced.pde.domain.items() if axis.points} | dict(
            self.long
        )

    def counted(self, plan: Plan) -> Readout:
        """The readout for `Samples`, whose counts are of the ring's plane waves, scaled so that they add up to ‖u‖²."""
        readout = plan.readout
        assert isinstance(readout, VectorReadout)
        embedding = readout.embedding
        if embedding.is_plain or embedding.view is None or embedding.view.lift is not None:
            return readout
        space = replace(embedding.space, bases=readout.evolved_space(self.mesh).bases)
        view = OutputMap(space, embedding.shape)
        scales = embedding.scales / self.norm_ratio
        return replace(readout, embedding=replace(embedding, space=space, scales=scales, view=view))


def wants_ring(solved: Discretisation) -> bool:
    """Whether a ring may serve: for a wave, a Line, or walls between which standing waves are not exact."""
    pde = solved.problem
    if not isinstance(pde, PDE) or solved.factors:
        return False
    if pde.hidden or any(points >= FREED_FROM and name not in pde.rings for name, points in solved.points.items()):
        return True
    return len(pde.rings) < len(pde.domain) and not all(
        basis.periodic or isinstance(basis, Standing) for basis in solved.mesh.values()
    )


def ring_of(solved: Discretisation, patience: Patience, stretched: bool = False, weighted: bool = True) -> OnRing:
    """The problem on a ring, with axes that may be stretched and drifts that may be taken out by a weight."""
    assert isinstance(solved.problem, PDE)
    long = {name: size for name, size in solved.points.items() if size >= FREED_FROM}
    if long and stretched:
        raise Outdone("a stretch makes tables in position, which a long register cannot hold")
    pde = solved.problem.with_free(long)
    free = replace(solved, problem=pde) if long else solved
    try:
        reduced, run, mesh = _converged(
            pde, free, Context(solved.duration, solved.tol, weighted=weighted, stretched=stretched), patience
        )
    except CvschError as refusal:  # the problem as typed is sound, so the fault lies with its ring
        raise (type(refusal) if isinstance(refusal, Unsupported) else Unsupported)(str(refusal)) from None
    for name, size in long.items():
        copies = np.ptp(mesh[name].extent) / np.ptp(pde.ranges.get(name, mesh[name].extent))
        long[name] = 2 ** math.ceil(math.log2(size * round(copies)))
    return OnRing(free, reduced, run, mesh, long)


def _converged(
    pde: PDE, solved: Discretisation, context: Context, patience: Patience
) -> tuple[ReducedProblem, Simulation, Mesh]:
    """One way to a ring, on its coarsest mesh."""
    for widening in WIDENINGS if pde.lines else WIDENINGS[:1]:
        reduced = reduce_to_ring(pde, replace(context, extents=_extents(pde, solved, widening)))
        if context.stretched and not any(
            isinstance(reduction, TravelTime) and reduction.stretches for reduction in reduced.reductions
        ):
            raise Outdone("no speed or diffusivity varies")
        if found := _coarsest(reduced, solved, patience):
            return reduced, *found
    raise Unsupported("plane waves converge too slowly there")


def _extents(pde: PDE, solved: Discretisation, widening: float) -> dict[str, Range]:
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


def _coarsest(reduced: ReducedProblem, solved: Discretisation, patience: Patience) -> tuple[Simulation, Mesh] | None:
    """The fewest plane waves, in powers of two, that leave most of `tol` to the gates. None if they stall."""
    reference, tol = solved.reference, solved.tol
    options = SolveOptions(SHARES.mesh * tol / 2, patience)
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
        H = coarse.hamiltonian
        if H.width > STIFF and not H.commuting and len(H.initial) > OUTGROWN * solved.unknowns:
            raise TooStiff("plane waves converge so slowly there that H1 grows too stiff for the ancilla")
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
