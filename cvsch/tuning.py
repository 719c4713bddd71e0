"""For each encoding, the meshes, frames and ancillas among which a circuit is searched for."""

import math
from bisect import bisect_left
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from .compiler import formulas, stock
from .compiler.formulas import Formula
from .compiler.number import exponents, number_plan
from .compiler.plan import Plan
from .compiler.quadrature import Quadrature
from .compiler.rail import X8_RAILS, rail_plan
from .errors import Unsupported
from .machine import Array
from .modes.bases import Hermite
from .modes.meshes import free_axes
from .modes.space import distance
from .modes.symbols import weyl_symbol
from .modes.system import from_pde
from .problem.axes import Line, Periodic
from .problem.files import Problem
from .problem.pde import PDE
from .search import Request, Search, Trial
from .solver.budget import Settings
from .solver.refinement import Refined, refine
from .solver.runs import Run, on_mesh
from .solver.solve import limit_of
from .warp.ancilla import Demand
from .warp.carried import Carried, Shape, carried, descend, tuned
from .warp.hamiltonian import Hamiltonian, demand_of, warp

CUTOFFS = (12, 16, 20, 24, 30, 36, 44, stock.MAX_CUTOFF, 64, 80, 100, 128, 160, 200, 256, 320, 400)


class Tuner:
    """Each encoding is a method that returns a circuit, or raises `Unsupported` with the reason it has none."""

    def __init__(self, problem: Problem, duration: float, request: Request) -> None:
        self.problem, self.duration, self.request = problem, duration, request

    @cached_property
    def refined(self) -> Refined:
        patience = self.request.patience.part(0.4)
        settings = Settings(max(self.request.tol / 20, 1e-14), patience)
        refined = refine(self.problem, self.duration, settings, judge_fixed=True)
        self.request.patience.spend(patience.whole - patience.left)
        return refined

    @property
    def reference(self) -> Run:
        if (error := self.refined.run.error) > self.request.tol / 2:
            limit = limit_of(self.refined, Settings(self.request.tol, self.request.patience))
            raise Unsupported(f"solve() itself is off by {min(error, 1):.0e} here, and is limited by {limit}")
        return self.refined.run

    @cached_property
    def coarsest(self) -> Hamiltonian:
        """The Hamiltonian on the fewest modes that still leave most of `tol` to the gates."""
        posed, mesh, best, tol = self.refined.posed, self.refined.mesh, self.reference, self.request.tol
        free = [] if posed is None else free_axes(posed.pde)
        settings = Settings(max(tol / 20, 1e-14), self.request.patience)
        for done, name in enumerate(free, 1):

            def enough(size: int, name: str = name, bases: dict = mesh, share: float = done / len(free)) -> bool:
                nonlocal best, mesh
                smaller = bases | {name: replace(bases[name], size=size)}
                run = on_mesh(from_pde(posed, smaller), self.duration, settings, self.reference)
                if fine := distance(run.u, self.reference.u) <= 0.4 * share * tol * self.reference.u.norm():
                    best, mesh = run, smaller
                return fine

            bisect_left(range(2, mesh[name].size), True, key=enough)
        return warp(best.system, self.duration, tol) if best.hamiltonian.piecewise else best.hamiltonian

    def number(self) -> Trial:
        if not (isinstance(self.problem, PDE) and all(isinstance(a, Periodic) for a in self.problem.domain.values())):
            raise Unsupported("it takes Periodic axes alone")
        exponents(self.reference.hamiltonian)
        H = self.coarsest
        ancilla = cache(lambda rung: self._ancilla(H, rung))

        def build(rung: int, formula: Formula) -> Plan:
            plan = number_plan(H, *ancilla(rung))
            if plan.cutoff > (self.request.cutoff or math.inf):
                raise Unsupported(f"it needs a cutoff of {plan.cutoff}")
            more = 8 * rung * (H.unitary and plan.modes > len(plan.system))
            return replace(plan, cutoff=max(plan.cutoff + more, self.request.cutoff or 0))

        return Search(self.reference, self.request).climb(build, 1 if self.request.cutoff else 5, [Formula(1, 1)])

    def rail(self) -> Trial:
        carrier = {"gaussian": "coherent", "X8": "squeezed"}.get(self.request.backend, "photon")
        if carrier != "photon" and not self.reference.hamiltonian.unitary:
            raise Unsupported(
                "H1 is not a multiple of 1, so it needs an ancilla and cross-Kerr gates, which are not Gaussian"
            )
        H = self.coarsest
        if carrier == "squeezed" and len(H.initial) > X8_RAILS:
            raise Unsupported(f"it needs {len(H.initial)} rails")
        ancilla = cache(lambda rung: self._ancilla(H, rung))

        def build(rung: int, formula: Formula) -> Plan:
            plan = rail_plan(H, ancilla(rung)[0], formula, "photon", ancilla(rung)[1])
            return replace(plan, cutoff=self.request.cutoff or plan.cutoff)

        # A lone group has only its time order to resolve, and that method is of order four.
        ladder = formulas.ladder(4 if H.unitary else self.request.order, self.request.steps)
        trial = Search(self.reference, self.request).climb(build, 1 if H.unitary or self.request.cutoff else 5, ladder)
        if carrier == "photon":
            return trial
        # Light of any kind passes an interferometer as one photon does.
        plan = rail_plan(H, None, Formula(4, trial.plan.settings.get("steps", 1)), carrier, 0)
        return replace(trial, plan=plan, photons=1.0 if carrier == "coherent" else 2 * math.sinh(1) ** 2)

    def quadrature(self) -> Trial:
        weyl_symbol(self.problem)
        assert isinstance(self.problem, PDE)
        H, axes, request = self.reference.hamiltonian, self.problem.domain.values(), self.request
        compiler, allowed = Quadrature(self.refined.posed, H), self._allowed(H)
        demand = demand_of(H, allowed, 1)
        # On our own backend rails stand ready, so a search in the quadratures is cut shorter.
        search = Search(self.reference, request, 1 / 3 if request.backend == "native" else 1)
        cutoffs = [request.cutoff] if request.cutoff else [n for n in CUTOFFS if n <= min(self._most_cutoff, 160)]
        knobs = np.zeros(2 * len(axes) + (compiler.degree > 2) + len(Shape()) * (not H.unitary))

        def plan(rung: int, formula: Formula, place: Array) -> Plan:
            values, frames = iter(place), []
            for axis, basis in zip(axes, self.refined.mesh.values()):
                assert isinstance(axis, Line) and isinstance(basis, Hermite)
                move, stretch = next(values) * (axis.centre is None), next(values) * (axis.scale is None)
                frames.append(
                    Hermite(cutoffs[rung], basis.centre + 0.4 * basis.scale * move, basis.scale * 1.2**stretch)
                )
            tilt = 1.3 ** next(values, 0)
            ancilla = None if H.unitary else carried(cutoffs[rung], demand, allowed, Shape(*values))
            return compiler.plan(frames, ancilla, tilt, formula)

        def tune(rung: int, formula: Formula, trials: int, met: bool) -> None:
            """Success weighs little until some circuit has `met` tol."""

            def cost(place: Array) -> float:
                trial = search.judge(plan(rung, formula, place))
                excess, shortfall = trial.error / (0.9 * request.tol), search.fair / (trial.success + 1e-300)
                return math.log(max(excess, 1)) + (0.4 if met else 0.15) * math.log(max(shortfall, 1))

            # A larger cutoff can go to a finer ancilla or to more room around the last one, or start afresh.
            starts = [knobs, 0 * knobs, knobs.copy()]
            if rung and not H.unitary:
                starts[-1][-len(Shape())] -= math.log(cutoffs[rung] / cutoffs[rung - 1], 1.25)
            knobs[:] = descend(cost, min(starts, key=cost), min(trials, 12 * len(knobs)), enough=0)

        ladder = formulas.ladder(request.order, request.steps)
        return search.climb(lambda rung, formula: plan(rung, formula, knobs), len(cutoffs), ladder, tune)

    @property
    def _most_cutoff(self) -> int:
        return stock.MAX_CUTOFF if self.request.backend == "fock" else CUTOFFS[-1]

    def _allowed(self, H: Hamiltonian) -> float:
        """The ancilla's share of `tol`, as a share of the norm that the evolution carries."""
        ceiling = float(np.linalg.norm(H.initial)) * math.exp(H.shift * H.duration)
        return 0.3 * self.request.tol * min(self.reference.scale / (ceiling or 1), 1)

    def _ancilla(self, H: Hamiltonian, rung: int) -> tuple[Carried | None, float]:
        """The least ancilla for conditional displacements that does its share, and the deepest drift that counts."""
        allowed = self._allowed(H) / 2**rung
        deepest, demand = 2 - math.log(allowed), demand_of(H, allowed, 1.5**rung)
        if H.unitary:
            return None, deepest
        # Waves that go further than the cutoff can follow never come back. The trial shows if losing them harms.
        furthest = deepest if H.commuting else max(self._most_cutoff / (0.45 * deepest) - deepest, deepest)
        demand = Demand(min(demand.reach, furthest), demand.drifts, demand.tails)
        if self.request.cutoff:
            return tuned(self.request.cutoff, demand, allowed)[0], deepest
        least = 0.15 * deepest * (deepest + demand.bulk(allowed**0.5))
        if least > 1.5 * self._most_cutoff and not rung:
            raise Unsupported(
                f"the ancilla must be good to {allowed:.0e}, which takes a cutoff of about {2 * least:.0f}, "
                f"and the limit is {self._most_cutoff}"
            )
        least = min(least, self._most_cutoff)
        for cutoff in (n for n in CUTOFFS if least <= n <= self._most_cutoff):
            ancilla, miss = tuned(cutoff, demand, allowed)
            if miss <= allowed and ancilla.level > (0.65 if cutoff < 100 else 0.3):
                break
        return ancilla, deepest
