"""Searching what an encoding offers for a circuit that meets `tol`, by running its gates."""

import math
from bisect import bisect_left
from enum import Enum, auto
from functools import lru_cache, partial

import numpy as np

from ..backends.interface import Backend
from ..encodings.interface import Candidate, Encoding, Plan, Sizes
from ..errors import Unsupported
from ..gates import formulas
from ..gates.formulas import Formula
from ..machine import Array
from ..simulator import choice
from ..solver.budget import OutOfPatience, Patience
from ..warp.carried import descend
from .task import Task
from .trials import KET_SHARE, Trial, answer_of, from_vacuum, trial

CUTOFF = "the cutoff"
STAND_IN_DOUBT = 1.15
"""A circuit is taken to err by this multiple of what its stand-in does."""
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


class Move(Enum):
    STOP = auto()
    MORE_STEPS = auto()
    TUNE = auto()
    MORE_ROOM = auto()


def search(encoding: Encoding, task: Task, backend: Backend) -> Candidate:
    """The likeliest circuit that meets `tol`. Failing that, the nearest if the user fixed its sizes."""
    best, wanted = encoding.known() or _searched(encoding, task, backend), task.request.success
    if wanted and best.success < wanted:
        raise Unsupported(
            f"it succeeds with chance {best.success:.3g} at most, where the ceiling is {best.ceiling:.3g}. "
            "Ask for less `success`, or raise tol"
        )
    return best


def _searched(encoding: Encoding, task: Task, backend: Backend) -> Candidate:
    request = task.request
    with task.patience.lent(encoding.patience_share) as patience:
        best, limit = _guessed(encoding, task, backend, patience)
        if best is None or request.verify:
            best, limit = _Climb(encoding, task, backend, patience, request.tol).best(best and best.sizes)
    fixed = request.cutoff or request.steps
    if request.preparation == "gates" and (best.error <= request.tol or fixed):
        best, limit = from_vacuum(best, encoding, task, backend), "the layers that make its states"
    if best.error <= request.tol or fixed:
        return encoding.delivered(best)
    steps = f" with {best.plan.settings['steps']} steps" if "steps" in best.plan.settings else ""
    raise Unsupported(
        f"it gets no nearer than {best.error:.1e}, at cutoff {best.plan.cutoff}{steps}, and is limited by {limit}"
    )


def _guessed(encoding: Encoding, task: Task, backend: Backend, patience: Patience) -> tuple[Candidate | None, str]:
    """A circuit whose sizes come from smaller ones, with its error as predicted, and what limits that."""
    if (small := encoding.stand_in()) is None:
        found, limit = encoding.predicted(answer_of, task.request.tol * _ket_share(task)), CUTOFF
        return found and found._replace(plan=backend.lowered(found.plan)), limit
    found, limit = _Climb(small, task, backend, patience, task.request.tol / STAND_IN_DOUBT).best(None)
    plan = backend.lowered(encoding.plan(*found.sizes, np.zeros(encoding.knobs)))
    return found._replace(plan=plan, error=STAND_IN_DOUBT * found.error, photons=math.nan), limit


def _ket_share(task: Task) -> float:
    return KET_SHARE if task.request.preparation == "gates" else 1


class _Climb:
    def __init__(self, encoding: Encoding, task: Task, backend: Backend, patience: Patience, tol: float) -> None:
        self.encoding, self.task, self.backend, self.found = encoding, task, backend, list[Candidate]()
        self.tol = tol * _ket_share(task)
        self.rung, self.rungs, self.step, self.knobs = 0, encoding.rungs, 0, np.zeros(encoding.knobs)
        self.tuned_rung, self.error_before_tuning = -1, math.inf
        # The finer formula of one round is the first trial of the next.
        self._plan = lru_cache(maxsize=2)(self._lowered)
        self._tried = lru_cache(maxsize=2)(partial(trial, task=task, patience=patience))

    def best(self, start: Sizes | None) -> tuple[Candidate, str]:
        """The likeliest circuit that meets `tol` or else the nearest, from these sizes on, and what limits it."""
        limit = CUTOFF
        if start is not None:
            self.rung, self.step = start.rung, bisect_left(self.encoding.formulas, start.formula)
        try:
            if start is None or max(own.error for own in self._judged(start.formula)) > self.tol or self._is_unlikely():
                self._explore()
        except OutOfPatience:
            limit = "the time that simulating more would take, which `patience` sets"
        if not self.found:
            raise Unsupported(
                "its gates are too many and too large to simulate. Raise tol or `patience`, or set verify=False"
            )
        return min(self.found, key=lambda candidate: (max(candidate.error, self.tol), -candidate.success)), limit

    def _is_unlikely(self) -> bool:
        return self.found[-1].success < self.task.least_success

    def _explore(self) -> None:
        while self.rung < self.rungs:
            here, wider = self._judged(self.encoding.formulas[self.step])
            match self._next(here, wider):
                case Move.STOP:
                    return self._economise()
                case Move.MORE_STEPS:
                    self.step = self._finer_step(wider)
                case Move.TUNE:
                    self._tune(here)
                case Move.MORE_ROOM:
                    self.rung += 1

    def _judged(self, formula: Formula) -> tuple[Trial, Trial]:
        """A circuit at its own cutoff and at a wider one. The worse of the two is what it is found to do."""
        plan = self._plan(self.rung, formula, tuple(self.knobs))
        wider, here = self._tried(plan, plan.wider_cutoff), self._tried(plan, plan.cutoff)
        self.found.append(here.candidate._replace(error=max(here.error, wider.error), sizes=Sizes(self.rung, formula)))
        return here, wider

    def _next(self, here: Trial, wider: Trial) -> Move:
        tunable, last = self.encoding.knobs > 0, self.rung == self.rungs - 1
        tuned = not tunable or self.tuned_rung == self.rung
        if self.found[-1].error <= self.tol:
            enough = self.task.least_success or (NEARLY_FAIR * self.task.fair if tunable else 0)
            if here.candidate.success >= enough:
                return Move.STOP
            if not self.task.least_success:
                self.rungs = min(self.rungs, self.rung + FURTHER_RUNGS + 1)
        elif self.step + 1 < len(self.encoding.formulas) and (tuned or not self.rung):
            plan = self._plan(self.rung, self.encoding.formulas[self._finer_step(wider)], tuple(self.knobs))
            finer = self._tried(plan, plan.wider_cutoff)
            gains = finer.error < GAIN * wider.error
            share = STEPS_SHARE if gains or not tunable else TUNED_STEPS_SHARE
            change = max(wider.u.distance(finer.u), wider.error - finer.error)
            if change > max(share * min(here.error, 1), self.tol / 5) or (last and tuned and gains):
                return Move.MORE_STEPS
        # With no more room to take, tuning goes on for as long as it gains.
        if not tuned or (tunable and last and self.tol < here.error < TUNING_GAIN * self.error_before_tuning):
            return Move.TUNE
        return Move.MORE_ROOM

    def _finer_step(self, last: Trial) -> int:
        """The next formula, or the one after it where even twice the steps would fall short."""
        formula = self.encoding.formulas[self.step]
        far = not self.encoding.knobs and formula.steps > 1 and last.error > 2**formula.order * self.tol
        return min(self.step + 1 + far, len(self.encoding.formulas) - 1)

    def _economise(self) -> None:
        """Where a stiff term sets the length of a step, a lower order does as well with fewer gates."""
        if self.encoding.knobs:
            return
        for formula in formulas.thriftier(self.encoding.formulas[self.step], self.task.request.order):
            if self.task.request.steps or max(own.error for own in self._judged(formula)) > self.tol:
                return
            del self.found[-2]

    def _tune(self, here: Trial) -> None:
        weight = SUCCESS_WEIGHTS[any(candidate.error <= self.tol for candidate in self.found)]

        def cost(knobs: Array) -> float:
            plan = self._plan(self.rung, self.encoding.formulas[self.step], tuple(knobs))
            candidate = self._tried(plan, plan.cutoff).candidate
            excess, shortfall = candidate.error / (TUNING_AIM * self.tol), self.task.fair / (candidate.success + 1e-300)
            return math.log(max(excess, 1)) + weight * math.log(max(shortfall, 1))

        plan = here.candidate.plan
        trials = min(
            int(TUNING_SECONDS / choice.seconds(plan.gates, plan.modes, plan.cutoff)),
            TRIALS_PER_KNOB * len(self.knobs),
        )
        self.knobs = descend(cost, min(self.encoding.starts(self.rung, self.knobs), key=cost), trials, enough=0)
        self.tuned_rung, self.error_before_tuning = self.rung, here.error

    def _lowered(self, rung: int, formula: Formula, knobs: tuple[float, ...]) -> Plan:
        return self.backend.lowered(self.encoding.plan(rung, formula, np.array(knobs)))
