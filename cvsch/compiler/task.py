"""A problem to compile, and what `solve` can tell an encoding about it."""

import copy
import math
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

from ..bases.trains import Train
from ..encodings.interface import Abilities, Request
from ..encodings.preparation import KEPT_EFFICIENCY
from ..encodings.readout import Reference
from ..errors import Unsupported
from ..estimates.meshes import Mesh, free_axes
from ..operators.system import from_pde
from ..problem import factors as factoring
from ..problem.axes import Periodic
from ..problem.files import Problem
from ..problem.pde import PDE
from ..reductions.pipeline import Posed
from ..solver.budget import Patience, Settings
from ..solver.refinement import Refined, refine
from ..solver.runs import Run, on_mesh
from ..solver.solve import limit_of
from ..solver.success import require_below_ceiling
from ..warp.hamiltonian import Hamiltonian
from ..warp.warping import warp

REFERENCE_SHARE = 1 / 20
"""The reference aims at this share of `tol`, and is of no use past half of it."""
MESH_SHARE = 0.4
"""A circuit's own mesh may take this share of `tol`."""
REFERENCE_PATIENCE = 0.4
FACTORED_FROM = 3
"""From so many axes a product is taken apart. With fewer, tuning the whole circuit finds a lower cutoff."""
FREED_FROM = 128
"""From so many fixed points, an axis is solved on a free mesh, which is likely to be far smaller."""
DATA_FINENESS = 0.1
FAIR_SHARE = 0.4
"""A circuit is worth more room until it succeeds this often, as a share of what a perfect ancilla would give."""
AIM_ABOVE = 1.03
"""Tuning aims so far above a chance that the user asks for."""
LAYER_DOUBT = 0.99
"""The misfit of layers may lower the chance by this factor."""


@dataclass(eq=False)
class Task:
    """The `Brief` that encodings are given."""

    problem: Problem
    duration: float
    request: Request
    patience: Patience

    @cached_property
    def refined(self) -> Refined:
        with self.patience.lent(REFERENCE_PATIENCE) as allowance:
            return refine(self.problem, self.duration, self._settings(allowance), judge_fixed=True)

    @property
    def solved(self) -> Refined | None:
        """What `solve` found, if an encoding has asked for it."""
        return vars(self).get("refined")

    @property
    def run(self) -> Run:
        if (error := self.refined.run.error) > self.request.tol / 2:
            limit = limit_of(self.refined, self._settings(self.patience))
            raise Unsupported(f"solve() itself is off by {min(error, 1):.0e} here, and is limited by {limit}")
        return self.refined.run

    @cached_property
    def reference(self) -> Reference:
        if not self.factors:
            return Reference(self.run.u, self.run.error)
        parts = {name: factor.freed.reference for name, factor in self.factors.items()}
        u = Train.product(getattr(self.problem, "fields", ()), {name: part.u for name, part in parts.items()})
        return Reference(u, sum(part.error for part in parts.values()))

    @property
    def ceiling(self) -> float:
        return math.prod(factor.freed.ceiling for factor in self.factors.values()) if self.factors else self.run.ceiling

    @cached_property
    def factors(self) -> dict[str, "Task"]:
        few = len(getattr(self.problem, "domain", ())) < (FACTORED_FROM if self.request.verify else 2)
        return {} if few or not isinstance(self.problem, PDE) else self._tasks(factoring.of_problem(self.problem), 1)

    @cached_property
    def data_factors(self) -> dict[str, "Task"]:
        return self._tasks(factoring.of_data(self.problem), DATA_FINENESS) if isinstance(self.problem, PDE) else {}

    @cached_property
    def freed(self) -> "Task":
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
            if long and all(twin.discretised[1][name].size <= self.points[name] for name in long) and twin.run:
                return twin
        return self

    def _tasks(self, found: dict[str, factoring.Factor] | None, fineness: float) -> dict[str, "Task"]:
        """Equal factors share a task. Their errors add up, and each has a patience of its own."""
        if found is None:
            return {}
        request = replace(self.request, tol=fineness * self.request.tol / len(found), success=None, encoding="part")
        tasks = {own: Task(own.problem, self.duration, request, self.patience.part(1)) for own in set(found.values())}
        return {name: tasks[own] for name, own in found.items()}

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self._plain(self.run)

    @property
    def discretised(self) -> tuple[Posed, Mesh]:
        if self.refined.posed is None or self.refined.mesh is None:
            raise Unsupported("it takes a PDE")
        return self.refined.posed, self.refined.mesh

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
        if self.refined.posed is None:
            return self.hamiltonian, {}
        (posed, mesh), best = self.discretised, self.run
        free = free_axes(posed.pde)
        for done, name in enumerate(free, 1):
            passed = {mesh[name].size: best}
            enough = partial(self._enough, passed, mesh, name, MESH_SHARE * done / len(free))
            bisect_left(range(2 if mesh[name].periodic else mesh[name].least_step, mesh[name].size), True, key=enough)
            mesh, best = mesh | {name: replace(mesh[name], size=min(passed))}, passed[min(passed)]
        return self._plain(best), mesh

    @property
    def least_success(self) -> float:
        """What the user asks for, and more if layers will cost some of it. Past the ceiling it is refused."""
        if self.request.success is None:
            return 0.0
        require_below_ceiling(self.request.success, self.ceiling)
        layered = self.request.preparation == "gates" and self.ceiling < 1
        return self.request.success / (KEPT_EFFICIENCY * LAYER_DOUBT if layered else 1)

    @property
    def efficiency(self) -> float:
        return self.least_success / (self.ceiling or 1)

    @property
    def fair(self) -> float:
        """A chance of success that is not worth more room."""
        return AIM_ABOVE * self.least_success or (FAIR_SHARE * self.ceiling if self.ceiling < 1 else 0.0)

    def aim_at(self, abilities: Abilities) -> None:
        """Turn to another backend, and keep all that has been solved."""
        self.request, known = replace(self.request, abilities=abilities), vars(self)
        others = {known.get("freed", self), *known.get("factors", {}).values(), *known.get("data_factors", {}).values()}
        for task in others - {self}:
            task.aim_at(abilities)

    @contextmanager
    def asking(self, request: Request) -> Iterator[None]:
        """For a while, stand for this request."""
        before, self.request = self.request, request
        self.aim_at(request.abilities)
        try:
            yield
        finally:
            self.request = before

    @contextmanager
    def lent(self, share: float) -> Iterator[None]:
        """For a while, have only this share of the patience."""
        whole = self.patience
        with whole.lent(share) as self.patience:
            try:
                yield
            finally:
                self.patience = whole

    def _enough(self, passed: dict[int, Run], mesh: Mesh, name: str, share: float, size: int) -> bool:
        system = from_pde(self.discretised[0], mesh | {name: replace(mesh[name], size=size)})
        run = on_mesh(system, self.duration, self._settings(self.patience), self.run)
        if self.run.u.distance(run.u) <= share * self.request.tol:
            passed[size] = run
        return size in passed

    def _plain(self, run: Run) -> Hamiltonian:
        """A circuit takes a source in time order, on one more unknown, and its stiff modes as they are."""
        rewritten = run.hamiltonian.piecewise or run.hamiltonian.embedding.mass is not None
        return warp(run.system, self.duration, self.request.tol) if rewritten else run.hamiltonian

    def _settings(self, patience: Patience) -> Settings:
        return Settings(max(REFERENCE_SHARE * self.request.tol, 1e-14), patience)
