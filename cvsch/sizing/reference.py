"""A problem to compile, and what `solve` can tell a sizer about it."""

import math
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

from ..bases.tensor_train import TensorTrain
from ..encodings.interface import Rewritten
from ..encodings.readout import Reference
from ..errors import Unsupported
from ..estimates.meshes import Mesh, free_axes
from ..operators.system import from_pde
from ..problem import factors as factoring
from ..problem.axes import Periodic
from ..problem.files import Problem
from ..problem.pde import PDE
from ..solver.budget import Patience, SolveOptions
from ..solver.refinement import RefinedSolution, refine
from ..solver.runs import Simulation, on_mesh
from ..solver.smooth import limit_of
from ..warp.hamiltonian import Hamiltonian
from .budget import SHARES

REFERENCE_PATIENCE = 0.4
"""The share of the patience that solving for the reference may take. The search needs the rest."""

FACTORED_FROM = 3
"""From so many axes a product is taken apart. With fewer, tuning the whole circuit finds a lower cutoff."""
FREED_FROM = 128
"""From so many fixed points, an axis is solved on a free mesh, which is likely to be far smaller."""


@dataclass(eq=False)
class Discretisation:
    """A problem with its solution and its meshes. Each is worked out when it is first asked for, and then kept.

    It knows nothing of backends or encodings, so one serves them all. It is taken apart from `factored_from` axes.
    """

    problem: Problem
    duration: float
    tol: float
    patience: Patience
    factored_from: int = FACTORED_FROM
    target: Reference | None = None
    """What circuits are held against, if the problem stands for another, as a relaxation does for a steady one."""
    shift: float | None = None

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
        """The solution that circuits are held against."""
        if self.target is not None:
            return self.target
        if not self.factors:
            return Reference(self.run.u, self.run.error)
        parts = {name: factor.with_free_mesh.reference for name, factor in self.factors.items()}
        u = TensorTrain.product(getattr(self.problem, "fields", ()), {name: part.u for name, part in parts.items()})
        return Reference(u, sum(part.error for part in parts.values()))

    @property
    def ceiling(self) -> float:
        """The chance of success with a perfect ancilla."""
        return (
            math.prod(factor.with_free_mesh.ceiling for factor in self.factors.values())
            if self.factors
            else self.run.ceiling
        )

    @cached_property
    def factors(self) -> dict[str, "Discretisation"]:
        """The problem of each axis, if the solution is their product and worth taking as one. Equal ones are one."""
        few = self.shift is not None or len(getattr(self.problem, "domain", ())) < self.factored_from
        return (
            {} if few or not isinstance(self.problem, PDE) else self._of_factors(factoring.of_problem(self.problem), 1)
        )

    @cached_property
    def data_factors(self) -> dict[str, "Discretisation"]:
        """The same for the data alone, in which nothing happens."""
        return self._of_factors(factoring.of_data(self.problem), SHARES.data) if isinstance(self.problem, PDE) else {}

    @cached_property
    def with_free_mesh(self) -> "Discretisation":
        """The same problem with those Periodic axes left free whose points are far more than it needs."""
        if not isinstance(pde := self.problem, PDE):
            return self
        long = [
            name
            for name, axis in pde.domain.items()
            if isinstance(axis, Periodic) and axis.scheme != "upwind" and (axis.points or 0) >= FREED_FROM
        ]
        twin = replace(self, problem=pde.with_free(long))
        with suppress(Unsupported):  # a problem that no free mesh resolves is taken on the user's own
            if long and all(twin.mesh[name].size <= self.points[name] for name in long) and twin.run:
                return twin
        return self

    def _of_factors(
        self, found: dict[str, factoring.AxisProblem] | None, fineness: float
    ) -> dict[str, "Discretisation"]:
        """The problem of each axis, with its share of `tol` and a patience of its own. Equal factors share one."""
        if found is None:
            return {}
        tol = fineness * self.tol / len(found)
        by_name = {
            factor: Discretisation(factor.problem, self.duration, tol, self.patience.part(1))
            for factor in set(found.values())
        }
        return {name: by_name[factor] for name, factor in found.items()}

    @cached_property
    def rewritten(self) -> Rewritten:
        """The problem as encodings take it."""
        return Rewritten(self.refined.reduced or self.problem, self.duration, self.tol, self.shift)

    @property
    def mesh(self) -> Mesh:
        """A mesh that errs by far less than `tol`."""
        return (self.run and self.refined.mesh) or {}

    @property
    def hamiltonian(self) -> Hamiltonian:
        """H on that mesh."""
        return self.rewritten.hamiltonian(self.mesh)

    @property
    def unknowns(self) -> int:
        """Their number on the coarsest mesh."""
        return len(self.rewritten.hamiltonian(self.coarsest_mesh).initial)

    @property
    def points(self) -> dict[str, int]:
        """The sizes that the user fixed."""
        return {name: axis.points for name, axis in getattr(self.problem, "domain", {}).items() if axis.points}

    @cached_property
    def coarsest_mesh(self) -> Mesh:
        """The mesh of fewest functions that leaves most of `tol` to the gates, by bisection on each axis."""
        mesh = self.mesh
        free = free_axes(self.rewritten.reduced.pde) if mesh else []
        for done, name in enumerate(free, 1):
            sizes = range(2 if mesh[name].periodic else mesh[name].least_step, mesh[name].size)
            enough = partial(self._enough, mesh, name, SHARES.mesh * done / len(free))
            mesh = mesh | {
                name: replace(
                    mesh[name], size=sizes.start + bisect_left(sizes, True, key=enough) if sizes else mesh[name].size
                )
            }
        return mesh

    def _enough(self, mesh: Mesh, name: str, share: float, size: int) -> bool:
        """Whether this size of one axis meets this share of `tol`."""
        system = from_pde(self.rewritten.reduced, mesh | {name: replace(mesh[name], size=size)})
        run = on_mesh(system, self.duration, SolveOptions(share * self.tol / 2, self.patience), self.run)
        return self.run.u.distance(run.u) <= share * self.tol

    def _settings(self, patience: Patience) -> SolveOptions:
        """The options with which references are solved."""
        return SolveOptions(max(SHARES.reference * self.tol, 1e-14), patience)
