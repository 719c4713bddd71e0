"""A problem to compile, and what `solve` can tell an encoding about it."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial

from ..encodings.interface import Request
from ..encodings.preparation import KEPT_EFFICIENCY
from ..encodings.readout import Reference
from ..errors import Unsupported
from ..modes.meshes import Mesh, free_axes
from ..modes.posing import Posed
from ..modes.system import from_pde
from ..problem.files import Problem
from ..solver.budget import Patience, Settings
from ..solver.refinement import Refined, refine
from ..solver.runs import Run, on_mesh
from ..solver.solve import limit_of
from ..solver.success import require_below_ceiling
from ..warp.hamiltonian import Hamiltonian, warp

REFERENCE_SHARE = 1 / 20
"""The reference aims at this share of `tol`, and is of no use past half of it."""
MESH_SHARE = 0.4
"""A circuit's own mesh may take this share of `tol`."""
REFERENCE_PATIENCE = 0.4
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

    @property
    def reference(self) -> Reference:
        return Reference(self.run.u, self.run.error)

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
        require_below_ceiling(self.request.success, self.run.ceiling)
        layered = self.request.preparation == "gates" and self.run.ancilla is not None
        return self.request.success / (KEPT_EFFICIENCY * LAYER_DOUBT if layered else 1)

    @property
    def efficiency(self) -> float:
        return self.least_success / (self.run.ceiling or 1)

    @property
    def fair(self) -> float:
        """A chance of success that is not worth more room."""
        return AIM_ABOVE * self.least_success or (FAIR_SHARE * self.run.ceiling if self.run.ancilla else 0.0)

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
        """A circuit takes a source in time order, on one more unknown, and not in tones."""
        return warp(run.system, self.duration, self.request.tol) if run.hamiltonian.piecewise else run.hamiltonian

    def _settings(self, patience: Patience) -> Settings:
        return Settings(max(REFERENCE_SHARE * self.request.tol, 1e-14), patience)
