"""Searching for a circuit that meets `tol`, by running its gates and comparing with the simulated Hamiltonian."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from .compiler import stock
from .compiler.formulas import Formula
from .compiler.plan import Plan, Readout
from .decoding import decode
from .errors import Unsupported
from .modes.space import Expansion, distance
from .simulator import circuits
from .solver.budget import OutOfPatience, Patience
from .solver.runs import Run

WIDER = 1.4
"""A circuit must meet `tol` at this multiple of its cutoff too, or it would owe its answer to the truncation."""
TUNING_SECONDS = 2.5


@dataclass(frozen=True)
class Request:
    tol: float
    backend: str
    patience: Patience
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


class Search:
    def __init__(self, reference: Run, request: Request, share: float = 1.0) -> None:
        self.reference, self.request, self._patience = reference, request, request.patience.part(share)
        self._trials: list[Trial] = []

    @property
    def fair(self) -> float:
        """A chance of success that is not worth more room: a fifth of what a perfect ancilla would give."""
        ancilla = self.reference.ancilla
        return min(0.2 * self.reference.joint.success / ancilla.efficiency, 0.2) if ancilla else 0.0

    def judge(self, plan: Plan, widen: float = 1) -> Trial:
        plan = stock.for_stock(plan) if self.request.backend == "fock" else plan
        assert isinstance(plan.readout, Readout)
        self._patience.require(_seconds(plan, widen))
        for patience in self._patience, self.request.patience:
            patience.spend(_seconds(plan, widen))
        state = circuits.run(plan.gates, [math.ceil(widen * plan.cutoff)] * plan.modes)
        joint, reference = decode(plan.readout, state), self.reference
        error = math.hypot(distance(joint.u, reference.u), joint.spread) / (reference.u.norm() or 1) + reference.error
        return Trial(plan, joint.u, error, joint.success if joint.detector else 1.0, state.mean_photons())

    def climb(self, build: Build, rungs: int, ladder: list[Formula], tune: Tune | None = None) -> Trial:
        """The likeliest circuit that meets `tol`. Failing that, the nearest if the user fixed its sizes."""
        limit, tol = "the cutoff", self.request.tol
        try:
            self._explore(build, rungs, ladder, tune)
        except OutOfPatience:
            limit = "the time that simulating more would take"
        if not self._trials:
            raise Unsupported("its gates are too many and too large to simulate. Raise tol")
        best = min(self._trials, key=lambda trial: (max(trial.error, tol), -trial.success))
        if best.error <= tol or self.request.cutoff or self.request.steps:
            return best
        steps = f" with {best.plan.settings['steps']} steps" if best.plan.settings else ""
        raise Unsupported(
            f"it gets no nearer than {best.error:.1e}, at cutoff {best.plan.cutoff}{steps}, and is limited by {limit}"
        )

    def _explore(self, build: Build, rungs: int, ladder: list[Formula], tune: Tune | None) -> None:
        """Take more steps, tune, or take more room, as the errors suggest."""
        tol, rung, step, tuned_at, untuned = self.request.tol, 0, 0, -1, math.inf
        while rung < rungs:
            here = self.judge(build(rung, ladder[step]))
            wider = self.judge(here.plan, WIDER) if here.plan.cutoff > 2 else here
            self._trials.append(replace(here, error=max(here.error, wider.error)))
            tuned, last = tune is None or tuned_at == rung, rung == rungs - 1
            if self._trials[-1].error <= tol:
                if tune is None or here.success >= 0.8 * self.fair:
                    return
                rungs = min(rungs, rung + 4)  # a little more room may buy a fair chance of success
            elif step + 1 < len(ladder) and (tuned or not rung):
                finer = self.judge(build(rung, ladder[step + 1]), WIDER)
                change, gains = distance(finer.u, wider.u) / self.reference.scale, finer.error < 0.85 * wider.error
                # Cubic gates feel the cutoff even at this width, so there a change alone proves little.
                share = 0.25 if tune is None or gains else 0.6
                if change > max(share * here.error, tol / 5) or (last and tuned and gains):
                    step += 1
                    continue
            # With no more room to take, tuning goes on for as long as it gains.
            if tune is not None and (not tuned or (last and tol < here.error < 0.9 * untuned)):
                met = any(trial.error <= tol for trial in self._trials)
                tune(rung, ladder[step], int(TUNING_SECONDS / _seconds(here.plan, 1)), met)
                tuned_at, untuned = rung, here.error
            else:
                rung += 1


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
