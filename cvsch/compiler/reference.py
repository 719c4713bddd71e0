"""A problem to compile, and what `solve` can tell an encoding about it. `Discretisation` describes each part."""

import copy
import math
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

from ..bases.tensor_train import TensorTrain
from ..encodings.budget import SHARES
from ..encodings.readout import Reference
from ..errors import Unsupported
from ..estimates.meshes import Mesh, free_axes
from ..operators.system import from_pde
from ..problem import factors as factoring
from ..problem.axes import Periodic
from ..problem.files import Problem
from ..problem.pde import PDE
from ..reductions.pipeline import ReducedProblem
from ..solver.budget import Patience, SolveOptions
from ..solver.refinement import RefinedSolution, refine
from ..solver.runs import Simulation, on_mesh
from ..solver.smooth import limit_of
from ..warp.hamiltonian import Hamiltonian
from ..warp.warping import warp

REFERENCE_PATIENCE = 0.4
"""The share of the patience that solving for the reference may take. The search needs the rest."""

FACTORED_FROM = 3
"""From so many axes a product is taken apart. With fewer, tuning the whole circuit finds a lower cutoff."""
FREED_FROM = 128
"""From so many fixed points, an axis is solved on a free mesh, which is likely to be far smaller."""


@dataclass(eq=False)
class SolvedProblem:
    """The `Discretisation` that encodings are given. Each result is worked out when first asked for, and then kept.

    It knows nothing of backends or encodings, so one serves them all. It is taken apart from `factored_from` axes.
    """

    problem: Problem
    duration: float
    tol: float
    patience: Patience
    factored_from: int = FACTORED_FROM
    steady_state: Reference | None = None
    """What circuits are held against, if the problem is the relaxation of a steady one."""

    @cached_property
    def refined(self) -> RefinedSolution:
        """The problem solved to a small share of `tol`."""
        with self.patience.lent(REFERENCE_PATIENCE) as allowance:
            return refine(self.problem, self.duration, self._settings(allowance), judge_fixed=True)

    @property
    def refinement(self) -> RefinedSolution | None:
        """What `solve` found, if an encoding has asked for it."""
        return vars(self).get("refined")

    @property
    def run(self) -> Simulation:
        """That simulation, if it is accurate enough to judge a circuit by."""
        if (error := self.refined.run.error) > self.tol / 2:
            limit = limit_of(self.refined, self._settings(self.patience))
            raise Unsupported(f"solve() itself is off by {min(error, 1):.0e} here, and is limited by {limit}")
        return self.refined.run

    @cached_property
    def reference(self) -> Reference:
        if self.steady_state is not None:
            return self.steady_state
        if not self.factors:
            return Reference(self.run.u, self.run.error)
        parts = {name: factor.with_free_mesh.reference for name, factor in self.factors.items()}
        u = TensorTrain.product(getattr(self.problem, "fields", ()), {name: part.u for name, part in parts.items()})
        return Reference(u, sum(part.error for part in parts.values()))

    @property
    def ceiling(self) -> float:
        return (
            math.prod(factor.with_free_mesh.ceiling for factor in self.factors.values())
            if self.factors
            else self.run.ceiling
        )

    @cached_property
    def factors(self) -> dict[str, "SolvedProblem"]:
        few = len(getattr(self.problem, "domain", ())) < self.factored_from
        return (
            {} if few or not isinstance(self.problem, PDE) else self._of_factors(factoring.of_problem(self.problem), 1)
        )

    @cached_property
    def data_factors(self) -> dict[str, "SolvedProblem"]:
        return self._of_factors(factoring.of_data(self.problem), SHARES.data) if isinstance(self.problem, PDE) else {}

    @cached_property
    def with_free_mesh(self) -> "SolvedProblem":
        if not isinstance(self.problem, PDE):
            return self
        pde = copy.copy(self.problem)
        long = [
            name
            for name, axis in pde.domain.items()
            if isinstance(axis, Periodic) and axis.scheme != "upwind" and (axis.points or 0) >= FREED_FROM
        ]
        pde.domain = pde.domain | {name: replace(pde.domain[name], points=None) for name in long}
        twin = replace(self, problem=pde)
        with suppress(Unsupported):  # a problem that no free mesh resolves is taken on the user's own
            if long and all(twin.on_mesh[1][name].size <= self.points[name] for name in long) and twin.run:
                return twin
        return self

    def _of_factors(
        self, found: dict[str, factoring.AxisProblem] | None, fineness: float
    ) -> dict[str, "SolvedProblem"]:
        """The problem of each axis, with its share of `tol` and a patience of its own. Equal factors share one."""
        if found is None:
            return {}
        tol = fineness * self.tol / len(found)
        by_name = {
            factor: SolvedProblem(factor.problem, self.duration, tol, self.patience.part(1))
            for factor in set(found.values())
        }
        return {name: by_name[factor] for name, factor in found.items()}

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self._plain(self.run)

    @property
    def on_mesh(self) -> tuple[ReducedProblem, Mesh]:
        if self.refined.reduced is None or self.refined.mesh is None:
            raise Unsupported("it takes a PDE")
        return self.refined.reduced, self.refined.mesh

    @property
    def coarsest(self) -> Hamiltonian:
        return self._coarsest[0]

    @property
    def coarsest_mesh(self) -> Mesh:
        return self._coarsest[1]

    @property
    def points(self) -> dict[str, int]:
        return {name: axis.points for name, axis in getattr(self.problem, "domain", {}).items() if axis.points}

    @cached_property
    def _coarsest(self) -> tuple[Hamiltonian, Mesh]:
        """The Hamiltonian and the mesh of fewest functions that meet the mesh's share, by bisection on each axis."""
        if self.refined.reduced is None:
            return self.hamiltonian, {}
        reduced, mesh = self.on_mesh
        best = self.run
        free = free_axes(reduced.pde)
        for done, name in enumerate(free, 1):
            passed = {mesh[name].size: best}
            enough = partial(self._enough, passed, mesh, name, SHARES.mesh * done / len(free))
            bisect_left(range(2 if mesh[name].periodic else mesh[name].least_step, mesh[name].size), True, key=enough)
            mesh = mesh | {name: replace(mesh[name], size=min(passed))}
            best = passed[min(passed)]
        return self._plain(best), mesh

    def _enough(self, passed: dict[int, Simulation], mesh: Mesh, name: str, share: float, size: int) -> bool:
        """Whether this size of one axis meets this share of `tol`. If so, its simulation is kept in `passed`."""
        system = from_pde(self.on_mesh[0], mesh | {name: replace(mesh[name], size=size)})
        run = on_mesh(system, self.duration, self._settings(self.patience), self.run)
        if self.run.u.distance(run.u) <= share * self.tol:
            passed[size] = run
        return size in passed

    def _plain(self, run: Simulation) -> Hamiltonian:
        """A simulation's Hamiltonian as gates take it: a source in time order, and the stiff modes as they are."""
        rewritten = run.hamiltonian.piecewise or run.hamiltonian.embedding.mass is not None
        return warp(run.system, self.duration, self.tol) if rewritten else run.hamiltonian

    def _settings(self, patience: Patience) -> SolveOptions:
        """The options with which references are solved."""
        return SolveOptions(max(SHARES.reference * self.tol, 1e-14), patience)
