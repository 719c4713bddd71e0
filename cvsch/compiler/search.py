"""Searching what an encoding offers for a circuit that meets `tol`, by running its gates."""

import math
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Backend
from ..encodings.interface import Candidate, Encoding, Plan
from ..errors import Unsupported
from ..machine import Array
from ..simulator import circuits
from ..solver.budget import OutOfPatience, Patience
from ..warp.carried import descend
from .task import Task

WIDER = 1.4
"""A circuit must meet `tol` at this multiple of its cutoff too, or it would owe its answer to the truncation."""
NEARLY_FAIR = 0.8
FURTHER_RUNGS = 3
"""Once `tol` is met, so many more rungs may be climbed for a fair chance of success."""
GAIN = 0.85
"""A step of the search gains if it leaves less than this share of the error."""
TUNING_GAIN = 0.9
TUNING_SECONDS, TRIALS_PER_KNOB = 2.5, 12
"""Each round of tuning ends at the first of these limits."""
TUNING_AIM = 0.9
SUCCESS_WEIGHTS = {False: 0.15, True: 0.4}
"""In tuning, what an e-fold of success is worth in e-folds of error, before and after some circuit has met `tol`."""
STEPS_SHARE, TUNED_STEPS_SHARE = 0.25, 0.6
"""More steps are taken if they change u by this share of the error. Cubic gates feel the cutoff even at the wider
one, so where knobs tune them a change alone proves less."""


class Trial(NamedTuple):
    """A circuit, and the u that running it gave."""

    candidate: Candidate
    u: Any

    @property
    def error(self) -> float:
        return self.candidate.error


class Move(Enum):
    STOP = auto()
    MORE_STEPS = auto()
    TUNE = auto()
    MORE_ROOM = auto()


def search(encoding: Encoding, task: Task, backend: Backend) -> Candidate:
    """The likeliest circuit that meets `tol`. Failing that, the nearest if the user fixed its sizes."""
    if (known := encoding.known()) is not None:
        return known
    with task.patience.lent(encoding.patience_share) as patience:
        climb, limit = _Climb(encoding, task, backend, patience), "the cutoff"
        try:
            climb.explore()
        except OutOfPatience:
            limit = "the time that simulating more would take, which `patience` sets"
    if not climb.found:
        raise Unsupported("its gates are too many and too large to simulate. Raise tol or `patience`")
    request = task.request
    best = min(climb.found, key=lambda candidate: (max(candidate.error, request.tol), -candidate.success))
    if best.error <= request.tol or request.cutoff or request.steps:
        return encoding.delivered(best)
    steps = f" with {best.plan.settings['steps']} steps" if "steps" in best.plan.settings else ""
    raise Unsupported(
        f"it gets no nearer than {best.error:.1e}, at cutoff {best.plan.cutoff}{steps}, and is limited by {limit}"
    )


class _Climb:
    def __init__(self, encoding: Encoding, task: Task, backend: Backend, patience: Patience) -> None:
        self.encoding, self.task, self.backend, self.patience = encoding, task, backend, patience
        self.tol, self.found = task.request.tol, list[Candidate]()
        self.rung, self.rungs, self.step, self.knobs = 0, encoding.rungs, 0, np.zeros(encoding.knobs)
        self.tuned_rung, self.error_before_tuning = -1, math.inf

    def explore(self) -> None:
        while self.rung < self.rungs:
            here = self._tried(self._plan(self.step, self.knobs))
            wider = self._tried(here.candidate.plan, WIDER) if here.candidate.plan.cutoff > 2 else here
            self.found.append(here.candidate._replace(error=max(here.error, wider.error)))
            match self._next(here, wider):
                case Move.STOP:
                    return
                case Move.MORE_STEPS:
                    self.step += 1
                case Move.TUNE:
                    self._tune(here)
                case Move.MORE_ROOM:
                    self.rung += 1

    def _next(self, here: Trial, wider: Trial) -> Move:
        tunable, last = self.encoding.knobs > 0, self.rung == self.rungs - 1
        tuned = not tunable or self.tuned_rung == self.rung
        if self.found[-1].error <= self.tol:
            if not tunable or here.candidate.success >= NEARLY_FAIR * self.task.fair:
                return Move.STOP
            self.rungs = min(self.rungs, self.rung + FURTHER_RUNGS + 1)
        elif self.step + 1 < len(self.encoding.formulas) and (tuned or not self.rung):
            finer = self._tried(self._plan(self.step + 1, self.knobs), WIDER)
            gains = finer.error < GAIN * wider.error
            share = STEPS_SHARE if gains or not tunable else TUNED_STEPS_SHARE
            if wider.u.distance(finer.u) > max(share * here.error, self.tol / 5) or (last and tuned and gains):
                return Move.MORE_STEPS
        # With no more room to take, tuning goes on for as long as it gains.
        if not tuned or (tunable and last and self.tol < here.error < TUNING_GAIN * self.error_before_tuning):
            return Move.TUNE
        return Move.MORE_ROOM

    def _tune(self, here: Trial) -> None:
        weight = SUCCESS_WEIGHTS[any(candidate.error <= self.tol for candidate in self.found)]

        def cost(knobs: Array) -> float:
            candidate = self._tried(self._plan(self.step, knobs)).candidate
            excess, shortfall = candidate.error / (TUNING_AIM * self.tol), self.task.fair / (candidate.success + 1e-300)
            return math.log(max(excess, 1)) + weight * math.log(max(shortfall, 1))

        plan = here.candidate.plan
        trials = min(
            int(TUNING_SECONDS / circuits.seconds(plan.gates, plan.modes, plan.cutoff)),
            TRIALS_PER_KNOB * len(self.knobs),
        )
        self.knobs = descend(cost, min(self.encoding.starts(self.rung, self.knobs), key=cost), trials, enough=0)
        self.tuned_rung, self.error_before_tuning = self.rung, here.error

    def _plan(self, step: int, knobs: Array) -> Plan:
        return self.backend.lowered(self.encoding.plan(self.rung, self.encoding.formulas[step], knobs))

    def _tried(self, plan: Plan, widen: float = 1) -> Trial:
        cutoff, reference = math.ceil(widen * plan.cutoff), self.task.reference
        self.patience.require(cost := circuits.seconds(plan.gates, plan.modes, cutoff))
        self.patience.spend(cost)
        state = circuits.run(plan.gates, [cutoff] * plan.modes)
        answer = plan.readout.answer(state, reference, lambda: state)
        return Trial(
            Candidate(plan, answer.error(reference), answer.success, state.mean_photons(), reference), answer.u
        )
