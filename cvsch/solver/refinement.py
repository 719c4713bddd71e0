"""Choosing the mesh, axis by axis, against the problem as it was typed.

Two kinds of evidence bound its error, and no classical solution enters either. What the mesh leaves out of the
data, the sources and the coefficients is measured directly, so nothing can hide beyond it. The rest is what the
evolution itself moves into short waves, which shows as a change from the mesh before.
"""

import math
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from ..bases.fourier import Grid
from ..bases.interface import Basis
from ..bases.space import beyond
from ..bases.walled import Walled
from ..errors import OutOfPatience, TooLarge, Unsupported
from ..estimates import meshes
from ..estimates.meshes import Mesh
from ..estimates.truncation import SolutionSpectrum, TruncationError
from ..machine import Array
from ..operators.output_maps import as_evolved, shared
from ..operators.system import assembly_seconds, from_ode, from_pde
from ..problem.files import Problem
from ..problem.ode import ODE
from ..reductions.pipeline import ReducedProblem
from ..reductions.weak_form import LEAST
from ..warp.warping import warp
from .budget import SHARES, SolveOptions
from .runs import Simulation, on_mesh

TRANSIENT = 10.0
"""A wave may grow by this much more than its symbol says, where λmax(H1) leaves room for that."""
SLOWEST_RATIO, FIRST_RATIO = 0.85, 0.7
"""Changes are taken to shrink from mesh to mesh by at least the first, and by the second until that is seen."""
SLOWEST_FALL = 0.35
"""What a jump leaves out falls as the root of the size. Anything much slower is a gap in the spectrum."""
MOST_DISCOUNT = 10.0
"""What is left out of the data and the sources counts for no less than its measure over this."""
LOOK_AHEAD = 3
"""So many finer bases are measured, to choose between a short step and a long one."""

IDLE = 1e-5
"""An axis needs no finer mesh to check it if its errors are below this share of `tol`."""

MARGIN, CONFIRMING = 1.1, 1.12
"""The spectrum of an oscillation ends in a cliff. So a mesh just past its predicted size is checked by a near one."""

SETBACKS = 2
"""Refinement ends when this many finer meshes in a row were no better."""
FIRST_MESH_SHARE = 0.3
"""The first mesh may take this share of the patience, which leaves enough to check it."""
MANY, USELESS = 10**5, 10.0
"""A mesh this large that still leaves out so many times `tol` of the data is refused, and not run for a warning."""
CHECK_SHARE = 0.1
"""Judging a mesh that the user fixed may take this share of the patience."""
NO_DIGIT = 0.5
"""Past this relative error, an estimate says only that the answer is worthless."""
ILL_POSED = (
    "the equation, which is ill-posed forwards in time: ever shorter waves grow ever faster. "
    "If it is given at a final time T and runs backward, put T − t for t, which turns the sign of the time derivative"
)


@dataclass(frozen=True, eq=False)
class RefinedSolution:
    """The best simulation, with the reduced problem and the mesh; both are None for an ODE."""

    run: Simulation
    reduced: ReducedProblem | None = None
    mesh: Mesh | None = None
    mesh_error: float = 0.0


def refine(problem: Problem, duration: float, settings: SolveOptions, judge_fixed: bool = False) -> RefinedSolution:
    """A run that meets `tol`, or else the nearest. With `judge_fixed`, sizes that the user fixed are judged too."""
    if isinstance(problem, ODE):
        return RefinedSolution(on_mesh(from_ode(problem, duration, settings.tol), duration, settings, due=settings.due))
    meshes.check_size(problem)
    reduced = meshes.best_reduced(problem, duration, settings.tol, _read_out_cost)
    search = _MeshRefinement(replace(reduced, earliest=min(settings.stops, default=None)), settings)
    with np.errstate(all="ignore" if reduced.ill_posed else None):  # its short waves may overflow, and it is refused
        best = search.best()
    best = replace(best, run=best.run.with_errors(reductions=max(reduced.error(run.u) for run in best.run.throughout)))
    if search.free and search.reduced.ill_posed and not best.run.error <= NO_DIGIT:
        raise Unsupported(f"No digit of the answer can be trusted. It is limited by {ILL_POSED}.")
    return replace(best, mesh_error=search.fixed_error(best)) if judge_fixed else best


def _read_out_cost(reduced: ReducedProblem) -> float:
    """The logarithm of what errors are magnified by, and the chance of success divided by, on a small mesh."""
    mesh = {name: replace(basis, size=4 * basis.least_step + 4) for name, basis in reduced.bases.items()}
    try:
        H = warp(from_pde(reduced, mesh), reduced.duration, reduced.level)
    except Unsupported:
        return math.inf
    # An error that lies where the weight is least is rare, so the magnification counts by half.
    return math.log(H.ceiling + 1e-300) + math.log(H.embedding.magnification) / 2


class _MeshRefinement:
    """Adaptive refinement of each free axis, with its running estimates of error."""

    def __init__(self, reduced: ReducedProblem, settings: SolveOptions) -> None:
        self.reduced = reduced
        self.settings = settings
        self.truncation = TruncationError(reduced)
        self.free = meshes.free_axes(reduced.pde)
        self.goal = settings.tol / max(len(self.free), 1)
        # For each free axis: its last change, its error from the evolution, and its error from what is left out.
        self.changes = dict.fromkeys(self.free, math.inf)
        self.evolved = dict(self.changes)
        self.omitted = dict.fromkeys(self.free, 0.0)
        self.predicted: Mesh = {}
        self.hopeless = False  # whether some axis has no basis that leaves out little enough

    def best(self) -> RefinedSolution:
        """Refine until the estimate meets `tol`, stops falling, or patience ends, and return the best simulation."""
        mesh, run = self._first()
        if not self.free:
            return RefinedSolution(run, self.reduced, mesh)
        self._settle_idle_axes(mesh, run)
        best = RefinedSolution(run.with_errors(mesh=math.inf), self.reduced, mesh)
        setbacks = 0
        while best.run.error > self.settings.tol and setbacks < SETBACKS:
            coarse_mesh = mesh
            coarse = run
            mesh = mesh | self._finer(mesh, run)
            if mesh == coarse_mesh:
                break
            try:
                run = self._run(mesh, coarse, after=best.run.error)
            except Unsupported as refusal:  # too slow, too large, or growing too fast
                best = best if math.isfinite(best.run.error) else self._judged_from_below(coarse_mesh, coarse)
                return replace(best, run=replace(best.run, impatient=isinstance(refusal, OutOfPatience)))
            judged = self._judged(mesh, run, coarse_mesh, coarse)
            change = run.change_from(coarse)
            gaining = judged.run.error < best.run.error or run.error < judged.run.error / 4
            setbacks = 0 if gaining else setbacks + 1
            # A finer run that differs from the best by more than both allow shows that the best was misjudged.
            if judged.run.error < best.run.error or change > 2 * (best.run.error + run.error):
                best = judged
            if run.error > self.settings.tol / 2 and judged.run.error < 3 * (run.error + coarse.error):
                break  # the mesh is no longer what limits it
        return best

    def _settle_idle_axes(self, mesh: Mesh, run: Simulation) -> None:
        """An axis needs no finer mesh to check it if nothing comes near its last functions, or is sent past them."""
        for name in self.free if len(self.free) > 1 else ():
            if (top := self._top_share(run, name)) <= IDLE * self.goal and not _takes_differences(mesh[name]):
                omitted = self._omitted(run, name, mesh[name], self._waves(run, mesh, name, mesh[name]))
                if omitted <= IDLE * self.goal:
                    self.evolved[name] = top
                    self.omitted[name] = omitted

    def _judged_from_below(self, mesh: Mesh, run: Simulation) -> RefinedSolution:
        """Estimate the error of a mesh from a coarser one, where no finer one can be afforded."""
        smaller = mesh | {name: meshes.coarser(mesh[name]) for name in self.free}
        witness = on_mesh(from_pde(self.reduced, smaller), self.reduced.duration, self.settings, run)
        return self._judged(mesh, run, smaller, witness)

    def fixed_error(self, best: RefinedSolution) -> float:
        """The error from the axes that the user fixed: by a finer run if that is cheap, else by the top modes."""
        run = best.run
        mesh = best.mesh or {}
        fixed = {name: basis for name, basis in mesh.items() if name not in self.free}
        waves = {name: self._waves(run, mesh, name, basis) for name, basis in fixed.items()}
        given = sum(self._given(run, name, basis) for name, basis in fixed.items())
        suspect = {
            name: top
            for name, basis in fixed.items()
            if (top := self._top_share(run, name) + self._scattered(run, name, basis, waves[name])) > self.settings.tol
            or _takes_differences(basis)
        }
        if not suspect:
            return given + sum(self._top_share(run, name) for name in fixed)
        loose = min(max(self.settings.tol, *(top / 1000 for top in suspect.values())), 1e-3)
        for finer in meshes.finer, meshes.coarser:
            other = mesh | {name: finer(mesh[name]) for name in suspect}
            settings = SolveOptions(
                loose,
                self.settings.patience.part(CHECK_SHARE),
                balance=self.settings.balance,
                stops=self.settings.stops,
            )
            try:
                check = self._attempt(other, settings, run, due=False)
            except Unsupported:
                continue
            # An error of first order falls by GROWTH from mesh to mesh, so the change is a part of it.
            slow = any(_takes_differences(mesh[name]) for name in suspect)
            return max(given, run.change_from(check) * (1 / (1 - 1 / meshes.GROWTH) if slow else 1))
        return given + sum(suspect.values())

    def _first(self) -> tuple[Mesh, Simulation]:
        """The coarsest mesh that holds the data, or failing that the nearest to it that can be afforded."""
        mesh = meshes.first_mesh(self.truncation, SHARES.omitted * self.goal)
        for name in self.settings.predicted.keys() & self.free:
            if (growth := MARGIN * self.settings.predicted[name] / mesh[name].size) > meshes.GROWTH**2:
                mesh[name] = self.predicted[name] = meshes.quick(meshes.finer(mesh[name], growth))
        if self.reduced.ill_posed and self._lost_share(mesh) > 1:
            raise Unsupported(f"No mesh can hold this solution. It is limited by {ILL_POSED}.")
        wanted = mesh
        patience = self.settings.patience
        while True:
            smaller = {
                x: meshes.coarser(mesh[x])
                for x in self.free
                if mesh[x].size > 1.5 * max(LEAST, self.reduced.bases[x].least_step)
            }
            with patience.lent(FIRST_MESH_SHARE if self.free else 1) as allowance:
                try:
                    return mesh, self._attempt(mesh, replace(self.settings, patience=allowance), None, not smaller)
                except (OutOfPatience, TooLarge):
                    if not smaller:
                        raise
                except Unsupported as refusal:
                    cause = f" It is limited by {ILL_POSED}." if self.reduced.ill_posed else ""
                    raise Unsupported(f"{refusal}{cause}") from None
            mesh = mesh | smaller
            unknowns = math.prod(basis.size for basis in mesh.values())
            if unknowns > MANY and self._lost_share(mesh) > max(
                USELESS * self.settings.tol, 3 * self._lost_share(wanted)
            ):
                raise TooLarge(
                    f"A mesh that holds the data has {math.prod(float(b.size) for b in wanted.values()):.2g} points, "
                    "which is past the limit of memory or of `patience`. Raise them or tol, or compile() a circuit."
                )

    def _lost_share(self, mesh: Mesh) -> float:
        """The share of the data and the sources that the free axes leave out, in the worst field."""
        given = (self.truncation.given(name, mesh[name]) for name in self.free)
        return sum(float((lost / np.where(sizes > 0, sizes, 1)).max()) for lost, sizes in given)

    def _attempt(self, mesh: Mesh, settings: SolveOptions, hint: Simulation | None, due: bool) -> Simulation:
        """Simulate on one mesh. Unless the answer is `due`, it raises `OutOfPatience` before work that is too long."""
        if not due:
            settings.patience.require(assembly_seconds(self.reduced, mesh))
        return on_mesh(from_pde(self.reduced, mesh), self.reduced.duration, settings, hint, due)

    def _run(self, mesh: Mesh, hint: Simulation, after: float) -> Simulation:
        """Simulate on the next mesh. Where errors fall slowly and are far above `tol`, it need not be exact either."""
        slow = math.isfinite(after) and sum(self.omitted.values()) > after / 10 and self.hopeless
        settings = replace(self.settings, tol=max(self.settings.tol, min(after / 100, 1e-3))) if slow else self.settings
        return self._attempt(mesh, settings, hint, due=False)

    def _finer(self, mesh: Mesh, run: Simulation) -> Mesh:
        """The next basis for each axis that is over its share: one step up, or two if that leaves out too much."""
        found = {}
        self.hopeless = False
        worst = max(self.evolved[name] + self.omitted[name] for name in self.free)
        for name in self.free:
            error = self.evolved[name] + self.omitted[name]
            if meshes.is_largest(mesh[name]) or error < min((SHARES.mesh + SHARES.omitted) * self.goal, worst):
                continue
            if mesh[name] == self.predicted.get(name):
                found[name] = meshes.quick(meshes.finer(mesh[name], CONFIRMING))
                continue
            found[name] = finer = meshes.finer(mesh[name])
            if self.omitted[name] > SHARES.omitted * self.goal and self.settings.patience.left > 0:
                holding = self._least_holding(run, name, finer, self._waves(run, mesh, name, mesh[name]))
                # Far meshes are approached two at a time, so that the best that patience allows is not passed over.
                self.hopeless |= holding is None
                if holding != finer and not meshes.is_largest(finer):
                    found[name] = meshes.finer(finer)
        return found

    def _least_holding(self, run: Simulation, name: str, start: Basis, waves: SolutionSpectrum) -> Basis | None:
        """The first of the next few bases that leaves out little enough."""
        bases = islice(meshes.refinements_of(start), LOOK_AHEAD)
        return next(
            (basis for basis in bases if self._omitted(run, name, basis, waves) <= SHARES.omitted * self.goal), None
        )

    def _judged(self, mesh: Mesh, run: Simulation, coarse_mesh: Mesh, coarse: Simulation) -> RefinedSolution:
        """Estimate a mesh's error from its change since a coarser one, shared out by what each axis's new functions
        hold.
        """
        change = run.change_from(coarse)
        noise = run.error + coarse.error
        grown = [name for name in self.free if mesh[name] != coarse_mesh[name]]
        shells = {name: self._share_beyond(run, name, coarse.u.space.bases[name]) + 1e-300 for name in grown}
        for name in self.free:
            if name not in grown:  # a finer mesh elsewhere may have brought short waves here
                self.evolved[name] = max(self.evolved[name], self._top_share(run, name))
                continue
            share = change if _takes_differences(mesh[name]) else change * shells[name] / sum(shells.values())
            # If changes shrink by q, those to come add up to q/(1 − q) of this one. That matters where q > 1/2.
            # A change that the other errors explain says nothing about q.
            ratio = FIRST_RATIO if math.isinf(self.changes[name]) else min(share / self.changes[name], SLOWEST_RATIO)
            self.evolved[name] = share * (max(1, ratio / (1 - ratio)) if share > noise else 1)
            self.changes[name] = share + 1e-300
            self.omitted[name] = self._calibrated(run, name, mesh, coarse_mesh[name], share)
        errors = {"mesh": sum(self.evolved.values()), "omitted": sum(self.omitted.values())}
        return RefinedSolution(run.with_errors(**errors), self.reduced, mesh)

    def _calibrated(self, run: Simulation, name: str, mesh: Mesh, coarse: Basis, change: float) -> float:
        """What is left out along one axis, as a relative error.

        The measure knows nothing of where u lives, so it can overstate. If it falls steadily from mesh to mesh,
        nothing hides behind it, and the change that its last fall caused shows what the rest is worth.
        """
        waves = self._waves(run, mesh, name, coarse)
        bases = (coarse, mesh[name], meshes.finer(mesh[name]))
        given = self._given(run, name, mesh[name])
        scattered = self._scattered(run, name, mesh[name], waves)
        if given + scattered <= SHARES.omitted * self.goal:
            return given + scattered
        # Plain norms show a gap most clearly, as no weight falls across it.
        plain = np.array([self.truncation.plain(name, basis, waves) for basis in bases])
        growths = np.array([[finer.size / coarser.size] for coarser, finer in pairwise(bases)])
        before = self._omitted(run, name, coarse, waves)
        here = given + scattered
        if before <= here or (plain[1:] > plain[:-1] / growths**SLOWEST_FALL).any():
            return here
        worth = min(change / math.sqrt(before**2 - here**2), 1)
        return max(worth, 1 / MOST_DISCOUNT) * given + worth * scattered

    def _omitted(self, run: Simulation, name: str, basis: Basis, waves: SolutionSpectrum) -> float:
        """The relative truncation error along one axis: of the data, the sources and the coefficients."""
        return self._given(run, name, basis) + self._scattered(run, name, basis, waves)

    def _given(self, run: Simulation, name: str, basis: Basis) -> float:
        """The relative truncation error of the data and the sources."""
        transient = np.clip(
            run.hamiltonian.growth / (self.reduced.responses[name].to_data.max() + 1e-300), 1, TRANSIENT
        )
        return (
            float(transient * np.linalg.norm(self._influence(run, name, basis) * self.truncation.given(name, basis)[0]))
            / run.least_scale
        )

    def _scattered(self, run: Simulation, name: str, basis: Basis, waves: SolutionSpectrum) -> float:
        """The relative error from waves that the coefficients scatter out of the basis."""
        self.settings.patience.spend(self.truncation.seconds(basis))
        return (
            float(np.linalg.norm(self._influence(run, name, basis) * self.truncation.scattered(name, basis, waves)))
            / run.least_scale
        )

    def _influence(self, run: Simulation, name: str, basis: Basis) -> Array:
        """For each field, the error in u that a unit error in its short waves makes.

        One in a rate u_t moves u until the wave turns. One in a slope is already counted in u.
        """
        fields = self.reduced.pde.fields
        influence = run.scales.copy()
        if self.reduced.pde.memory is not None:  # the hidden field of a relaxation trades evenly with u
            return influence
        response = self.reduced.responses[name]
        lasting = 1 / max(
            np.interp(basis.top, response.wavenumbers, response.fastest), 1 / (self.reduced.duration or 1)
        )
        for index in range(len(self.reduced.pde.shown), len(fields)):
            owner = fields[index].removesuffix("_t")
            influence[index] = run.scales[fields.index(owner)] * lasting if owner != fields[index] else 0
        return influence

    def _waves(self, run: Simulation, mesh: Mesh, name: str, within: Basis) -> SolutionSpectrum:
        """The spectrum of u along one axis, over its data and all the times at which it is read."""
        vectors = [
            run.system.initial,
            *(stage.hamiltonian.embedding.fields(stage.joint.vector) for stage in run.throughout),
        ]
        return SolutionSpectrum.of([as_evolved(self.reduced, mesh, vector) for vector in vectors], name, shared(within))

    def _top_share(self, run: Simulation, name: str) -> float:
        """The share of u in the last few functions of an axis."""
        basis = run.system.space.bases[name]
        if isinstance(basis, Walled):  # u is shown in a larger basis, whose last functions may be empty
            u = as_evolved(self.reduced, run.system.space.bases, run.hamiltonian.embedding.fields(run.joint.vector))
            spare = (
                2 - max(sum(variant.zero) for variant in self.reduced.variants[name])
                if name in self.reduced.variants
                else 0
            )
            basis = u.space.bases[name]
            smaller = replace(basis, size=max(basis.size - basis.least_step - spare, basis.least_step // 2))
            return beyond(u, name, smaller, run.scales * (np.arange(u.space.count) < run.u.space.count)) / run.scale
        basis = run.u.space.bases[name]
        return self._share_beyond(run, name, replace(basis, size=max(basis.size - 2, 1)))

    @staticmethod
    def _share_beyond(run: Simulation, name: str, smaller: Basis) -> float:
        """The share of u that a smaller basis of one axis cannot hold."""
        return beyond(run.u, name, smaller, run.scales[: run.u.space.count]) / run.scale


def _takes_differences(basis: Basis) -> bool:
    """Whether an axis takes finite differences, which err in every wave and not in the shortest alone."""
    return basis.nodal and not (isinstance(basis, Grid) and basis.stencil == "spectral")
