"""Choosing a circuit's mesh, cutoff, ancilla and steps, by running its gates until they meet `tol`.

Each trial is judged against the simulated Hamiltonian, which `solve` gives at a twentieth of `tol`.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from .compiler import formulas, stock
from .compiler.formulas import Formula
from .compiler.number import exponents, number_plan
from .compiler.plan import Plan, Readout
from .compiler.quadrature import Quadrature
from .compiler.rail import X8_RAILS, rail_plan
from .decoding import decode
from .errors import Unsupported
from .machine import Array
from .modes.bases import Hermite
from .modes.space import Expansion, distance
from .modes.symbols import weyl_symbol
from .modes.system import from_pde
from .problem.axes import Line, Periodic
from .problem.files import Problem
from .problem.pde import PDE
from .refinement import Run, Settings, demand_of, on_mesh, refine
from .simulator import circuits
from .warp.ancilla import Demand
from .warp.carried import Carried, Shape, carried, descend, tuned
from .warp.hamiltonian import Hamiltonian

CUTOFFS = (12, 16, 20, 24, 30, 36, 44, stock.MAX_CUTOFF, 64, 80, 100, 128, 160, 200, 256, 320, 400)
PATIENCE = 60.0
"""The search for one encoding ends when the cost model puts its trials at this many seconds."""


@dataclass(frozen=True)
class Request:
    tol: float
    backend: str
    cutoff: int | None = None
    order: int | None = None
    steps: int | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """A circuit, and what running it gave."""

    plan: Plan
    u: Expansion
    error: float
    success: float
    photons: float


Build = Callable[[int, Formula], Plan]
"""From a rung of ever more room in Fock space, and a product formula, to a circuit."""
Tune = Callable[[int, Formula, int, bool], None]
"""Improves what a `Build` makes at this rung and formula, in so many trials."""


class Tuner:
    """Each encoding is a method that returns a circuit, or raises `Unsupported` with the reason it has none."""

    def __init__(self, problem: Problem, duration: float, request: Request) -> None:
        self.problem, self.duration, self.request, self.left = problem, duration, request, PATIENCE

    @cached_property
    def reference(self) -> Run:
        run = refine(self.problem, self.duration, Settings(max(self.request.tol / 20, 1e-14)))
        if run.error > self.request.tol / 2:
            raise Unsupported(f"solve() itself reaches only {run.error:.0e} here, and says why. Raise tol")
        return run

    @cached_property
    def coarsest(self) -> Hamiltonian:
        """The Hamiltonian on the fewest modes that still leave most of `tol` to the gates."""
        pde, best, tol = self.problem, self.reference, self.request.tol
        if not isinstance(pde, PDE):
            return best.hamiltonian
        free = [name for name, axis in pde.domain.items() if axis.points is None]
        for done, name in enumerate(free, 1):
            bases = best.u.space.bases

            def enough(size: int, name: str = name, bases: dict = bases, share: float = done / len(free)) -> bool:
                nonlocal best
                system = from_pde(pde, bases | {name: replace(bases[name], size=size)}, self.duration)
                run = on_mesh(system, self.duration, Settings(max(tol / 20, 1e-14)), self.reference)
                if fine := distance(run.u, self.reference.u) <= 0.4 * share * tol * self.reference.scale:
                    best = run
                return fine

            bisect_left(range(2, bases[name].size), True, key=enough)
        return best.hamiltonian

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

        return self._climb(build, 1 if self.request.cutoff else 5, [Formula(1, 1)])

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
        trial = self._climb(build, 1 if H.unitary or self.request.cutoff else 5, ladder)
        if carrier == "photon":
            return trial
        # Light of any kind passes an interferometer as one photon does.
        plan = rail_plan(H, None, Formula(4, trial.plan.settings.get("steps", 1)), carrier, 0)
        return replace(trial, plan=plan, photons=1.0 if carrier == "coherent" else 2 * math.sinh(1) ** 2)

    def quadrature(self) -> Trial:
        weyl_symbol(self.problem)
        assert isinstance(self.problem, PDE)
        H, axes, request = self.reference.hamiltonian, self.problem.domain.values(), self.request
        compiler, allowed = Quadrature(self.problem, H), self._allowed(H)
        demand = demand_of(H, allowed, 1)
        cutoffs = [request.cutoff] if request.cutoff else [n for n in CUTOFFS if n <= min(self._most_cutoff, 160)]
        knobs = np.zeros(2 * len(axes) + (compiler.degree > 2) + len(Shape()) * (not H.unitary))

        def plan(rung: int, formula: Formula, place: Array) -> Plan:
            values, frames = iter(place), []
            for axis, basis in zip(axes, H.embedding.space.bases.values()):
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
                trial = self._judge(plan(rung, formula, place))
                excess, shortfall = trial.error / (0.9 * request.tol), self._fair / (trial.success + 1e-300)
                return math.log(max(excess, 1)) + (0.4 if met else 0.15) * math.log(max(shortfall, 1))

            # A larger cutoff can go to a finer ancilla or to more room around the last one, or start afresh.
            starts = [knobs, 0 * knobs, knobs.copy()]
            if rung and not H.unitary:
                starts[-1][-len(Shape())] -= math.log(cutoffs[rung] / cutoffs[rung - 1], 1.25)
            knobs[:] = descend(cost, min(starts, key=cost), min(trials, 12 * len(knobs)), enough=0)

        ladder = formulas.ladder(request.order, request.steps)
        return self._climb(lambda rung, formula: plan(rung, formula, knobs), len(cutoffs), ladder, tune)

    @property
    def _most_cutoff(self) -> int:
        return stock.MAX_CUTOFF if self.request.backend == "fock" else CUTOFFS[-1]

    @property
    def _fair(self) -> float:
        """A chance of success that is not worth more room: a fifth of what a perfect ancilla would give."""
        ancilla = self.reference.ancilla
        return min(0.2 * self.reference.joint.success / ancilla.efficiency, 0.2) if ancilla else 0.0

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

    def _judge(self, plan: Plan, widen: float = 1) -> Trial:
        plan = stock.for_stock(plan) if self.request.backend == "fock" else plan
        assert isinstance(plan.readout, Readout)
        self.left -= _seconds(plan, widen)
        if self.left < 0:
            raise TimeoutError
        state = circuits.run(plan.gates, [math.ceil(widen * plan.cutoff)] * plan.modes)
        joint, reference = decode(plan.readout, state), self.reference
        error = math.hypot(distance(joint.u, reference.u), joint.spread) / reference.scale + reference.error
        return Trial(plan, joint.u, error, joint.success if joint.detector else 1.0, state.mean_photons())

    def _climb(self, build: Build, rungs: int, ladder: list[Formula], tune: Tune | None = None) -> Trial:
        """Take more steps or more room, whichever errs most, until the circuit meets `tol`.

        It must do so at a larger cutoff too, or it would owe its answer to the truncation.
        """
        tol, rung, step, tuned_at, trials = self.request.tol, 0, 0, -1, list[Trial]()
        limit, untuned = "the cutoff", math.inf
        # On our own backend rails stand ready, so a search in the quadratures is cut shorter.
        self.left = PATIENCE / (3 if tune and self.request.backend == "native" else 1)
        try:
            while rung < rungs:
                here = self._judge(build(rung, ladder[step]))
                wider = self._judge(here.plan, 1.4) if here.plan.cutoff > 2 else here
                trials.append(replace(here, error=max(here.error, wider.error)))
                met = any(trial.error <= tol for trial in trials)
                if trials[-1].error <= tol:
                    if tune is None or here.success >= 0.8 * self._fair:
                        return trials[-1]
                    rungs = min(rungs, rung + 4)  # a little more room may buy a fair chance of success
                elif step + 1 < len(ladder) and (tune is None or tuned_at == rung or not rung):
                    finer = self._judge(build(rung, ladder[step + 1]), 1.4)
                    change = distance(finer.u, wider.u) / self.reference.scale
                    last = rung == rungs - 1 and (tune is None or tuned_at == rung)
                    gains = finer.error < 0.85 * wider.error
                    # Cubic gates feel the cutoff even at this width, so there a change alone proves little.
                    share = 0.25 if tune is None or gains else 0.6
                    if change > max(share * here.error, tol / 5) or (last and gains):
                        step += 1
                        continue
                # With no more room to take, tuning goes on for as long as it gains.
                again = rung == rungs - 1 and tol < here.error < 0.9 * untuned
                if tune is not None and (tuned_at < rung or again):
                    tune(rung, ladder[step], int(PATIENCE / 24 / _seconds(here.plan, 1)), met)
                    tuned_at, untuned = rung, here.error
                else:
                    rung += 1
        except TimeoutError:
            limit = "the time that simulating more would take"
            if not trials:
                raise Unsupported("its gates are too many and too large to simulate. Raise tol") from None
        best = min(trials, key=lambda trial: (max(trial.error, tol), -trial.success))
        if best.error <= tol or self.request.cutoff or self.request.steps:
            return best
        steps = f" with {best.plan.settings['steps']} steps" if best.plan.settings else ""
        raise Unsupported(
            f"it gets no nearer than {best.error:.1e}, at cutoff {best.plan.cutoff}{steps}, and is limited by {limit}"
        )


def _seconds(plan: Plan, widen: float) -> float:
    """A model of what a trial costs. It depends on sizes alone, so results never depend on a clock."""
    assert isinstance(plan.readout, Readout)
    cutoff, rails = widen * plan.cutoff, plan.readout.modes * (plan.readout.carrier == "photon")
    size = max(rails, 1) * cutoff ** (plan.modes - rails)
    heavy = sum(
        gate.name in ("Dgate", "Sgate", "Vgate") or (gate.name == "BSgate" and not rails) for gate in plan.gates
    )
    meshes = sum(gate.name == "Interferometer" for gate in plan.gates)
    return (
        0.01
        + 2e-5 * len(plan.gates)
        + heavy * (3e-4 * (not rails) + size * (2e-8 + 2e-10 * cutoff))
        + meshes * 1e-9 * rails**3
    )
