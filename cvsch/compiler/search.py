"""Searching what an encoding offers for a circuit that meets `tol`, by running its gates."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache, partial

import numpy as np

from ..backends.interface import Backend
from ..encodings.budget import AIM_ABOVE, FAIR_SHARE, SHARES
from ..encodings.interface import Candidate, CircuitSizes, Encoding, Plan, least_success
from ..errors import Unsupported
from ..gates import trotter_formulas
from ..gates.trotter_formulas import TrotterFormula
from ..machine import Array
from ..simulator import choice
from ..solver.budget import OutOfPatience, Patience
from ..warp.fock_ancilla import descend
from .trials import Trial, answer_of, from_vacuum, trial

CUTOFF = "the cutoff"
STAND_IN_DOUBT = 1.15
"""A circuit is taken to err by this multiple of what its stand-in does."""
NEARLY_FAIR = 0.8
"""A tuned circuit stops at this share of a fair chance of success, as the rest would take another cutoff."""

FURTHER_REFINEMENTS = 3
"""Once `tol` is met, so many more refinement levels may be tried for a fair chance of success."""

GAIN = 0.85
"""A step of the search gains if it leaves less than this share of the error."""
FAR_ABOVE = 3.0
"""The ancilla and the mesh each aim at a share of `tol`, so they seldom explain an error of this multiple of it."""
TUNING_GAIN = 0.9
"""At the last level, tuning goes on while it leaves less than this share of the error."""

TUNING_SECONDS, TRIALS_PER_PARAMETER = 2.5, 12
"""Each round of tuning ends at the first of these limits."""
TUNING_AIM = 0.9
"""Tuning aims at this share of `tol`, so that the wider cutoff seldom fails the result."""

SUCCESS_WEIGHTS = {False: 0.15, True: 0.4}
"""In tuning, what an e-fold of success is worth in e-folds of error, before and after some circuit has met `tol`."""
STEPS_SHARE, TUNED_STEPS_SHARE = 0.25, 0.6
"""More Trotter steps are taken if they change u by this share of the error.

The second is for tuned cubic gates, which feel the cutoff even at the wider one, so that a change proves less.
"""


class NextStep(Enum):
    """What the search does after a trial."""

    STOP = auto()
    MORE_STEPS = auto()
    TUNE = auto()
    MORE_ROOM = auto()


def search(encoding: Encoding, backend: Backend, whole: Patience) -> Candidate:
    """The likeliest circuit that meets `tol`. Failing that, the nearest if the user fixed its sizes."""
    best = encoding.known() or _searched(encoding, backend, whole)
    wanted = encoding.options.success
    if wanted and best.success < wanted:
        raise Unsupported(
            f"it succeeds with chance {best.success:.3g} at most, where the ceiling is {best.ceiling:.3g}. "
            "Ask for less `success`, or raise tol"
        )
    return best


def _searched(encoding: Encoding, backend: Backend, whole: Patience) -> Candidate:
    """Search, make the kets from the vacuum if that is asked for, and refuse a circuit that misses `tol`."""
    options = encoding.options
    with whole.lent(encoding.patience_share) as patience:
        best, limit = _guessed(encoding, backend, patience)
        if best is None or options.verify:
            best, limit = _CircuitSearch(encoding, backend, patience, options.tol).best(best and best.sizes)
    fixed = options.cutoff or options.steps
    if options.preparation == "gates" and (best.error <= options.tol or fixed):
        best = from_vacuum(best, encoding, backend, whole)
        limit = "the layers that make its states"
    if best.error <= options.tol or fixed:
        return encoding.delivered(best)
    steps = f" with {best.plan.settings['steps']} steps" if "steps" in best.plan.settings else ""
    raise Unsupported(
        f"it gets no nearer than {best.error:.1e}, at cutoff {best.plan.cutoff}{steps}, and is limited by {limit}"
    )


def _guessed(encoding: Encoding, backend: Backend, patience: Patience) -> tuple[Candidate | None, str]:
    """A circuit whose sizes come from smaller ones, with its error as predicted, and what limits that."""
    if (small := encoding.small_version()) is None:
        found = encoding.predicted(answer_of, encoding.options.tol * _ket_share(encoding))
        limit = CUTOFF
        return found and found._replace(plan=backend.lowered(found.plan)), limit
    found, limit = _CircuitSearch(small, backend, patience, encoding.options.tol / STAND_IN_DOUBT).best(None)
    plan = backend.lowered(encoding.plan(*found.sizes, np.zeros(encoding.parameter_count)))
    return found._replace(plan=plan, error=STAND_IN_DOUBT * found.error, photons=math.nan), limit


def _ket_share(encoding: Encoding) -> float:
    """The share of `tol` that the circuit may take before its kets are made by gates."""
    return SHARES.kets if encoding.options.preparation == "gates" else 1


class _CircuitSearch:
    """A greedy search over refinement levels, Trotter formulas and parameters, which runs each circuit it tries."""

    def __init__(self, encoding: Encoding, backend: Backend, patience: Patience, tol: float) -> None:
        self.encoding = encoding
        self.backend = backend
        self.found = list[Candidate]()
        ceiling = encoding.discretisation.ceiling
        self.least_success = least_success(encoding.discretisation, encoding.options)
        self.fair = AIM_ABOVE * self.least_success or (FAIR_SHARE * ceiling if ceiling < 1 else 0.0)
        self.tol = tol * _ket_share(encoding)
        self.refinement = 0
        self.refinements = encoding.refinements
        self.step = 0
        self.parameters = np.zeros(encoding.parameter_count)
        self.tuned_refinement = -1
        self.error_before_tuning = math.inf
        # The finer formula of one round is the first trial of the next.
        self._plan = lru_cache(maxsize=2)(self._lowered)
        self._tried = lru_cache(maxsize=2)(
            partial(trial, reference=encoding.discretisation.reference, backend=backend, patience=patience)
        )

    def best(self, start: CircuitSizes | None) -> tuple[Candidate, str]:
        """The likeliest circuit that meets `tol` or else the nearest, from these sizes on, and what limits it."""
        limit = CUTOFF
        if start is not None:
            self.refinement = start.refinement
            self.step = bisect_left(self.encoding.formulas, start.formula)
        try:
            if (
                start is None
                or max(tried.error for tried in self._judged(start.formula)) > self.tol
                or self._is_unlikely()
            ):
                self._explore()
        except OutOfPatience:
            limit = "the time that simulating more would take, which `patience` sets"
        if not self.found:
            raise Unsupported(
                "its gates are too many and too large to simulate. Raise tol or `patience`, or set verify=False"
            )
        return min(self.found, key=lambda candidate: (max(candidate.error, self.tol), -candidate.success)), limit

    def _is_unlikely(self) -> bool:
        """Whether the last circuit succeeds less often than the user asks."""
        return self.found[-1].success < self.least_success

    def _explore(self) -> None:
        """Take steps until a circuit is good enough, or the refinement levels end."""
        while self.refinement < self.refinements:
            here, wider = self._judged(self.encoding.formulas[self.step])
            match self._next(here, wider):
                case NextStep.STOP:
                    return self._economise()
                case NextStep.MORE_STEPS:
                    self.step = self._finer_step(wider)
                case NextStep.TUNE:
                    self._tune(here)
                case NextStep.MORE_ROOM:
                    self.refinement += 1

    def _judged(self, formula: TrotterFormula) -> tuple[Trial, Trial]:
        """A circuit at its own cutoff and at a wider one. The worse of the two is what it is found to do."""
        plan = self._plan(self.refinement, formula, tuple(self.parameters))
        wider = self._tried(plan, plan.wider_cutoff)
        here = self._tried(plan, plan.cutoff)
        self.found.append(
            here.candidate._replace(error=max(here.error, wider.error), sizes=CircuitSizes(self.refinement, formula))
        )
        return here, wider

    def _next(self, here: Trial, wider: Trial) -> NextStep:
        """Decide from a circuit's runs at two cutoffs whether steps, tuning or room would gain most."""
        tunable = self.encoding.parameter_count > 0
        last = self.refinement == self.refinements - 1
        tuned = not tunable or self.tuned_refinement == self.refinement
        if self.found[-1].error <= self.tol:
            enough = self.least_success or (NEARLY_FAIR * self.fair if tunable else 0)
            if here.candidate.success >= enough:
                return NextStep.STOP
            if not self.least_success:
                self.refinements = min(self.refinements, self.refinement + FURTHER_REFINEMENTS + 1)
        elif self.step + 1 < len(self.encoding.formulas) and (tuned or not self.refinement):
            for formula in self._witnesses(wider):
                plan = self._plan(self.refinement, formula, tuple(self.parameters))
                finer = self._tried(plan, plan.wider_cutoff)
                gains = finer.error < GAIN * wider.error
                share = STEPS_SHARE if gains or not tunable else TUNED_STEPS_SHARE
                change = max(wider.u.distance(finer.u), wider.error - finer.error)
                if change > max(share * min(here.error, 1), self.tol / 5) or (last and tuned and gains):
                    return NextStep.MORE_STEPS
        # With no more room to take, tuning goes on for as long as it gains.
        if not tuned or (tunable and last and self.tol < here.error < TUNING_GAIN * self.error_before_tuning):
            return NextStep.TUNE
        return NextStep.MORE_ROOM

    def _witnesses(self, last: Trial) -> Sequence[TrotterFormula]:
        """The finer formulas whose change of u shows the Trotter error.

        Two coarse formulas can err alike, as when each step spans half a period of a wave. So an error far above `tol`
        is put down to something else only once a second formula agrees.
        """
        first = self._finer_step(last)
        doubtful = not self.encoding.parameter_count and last.error > FAR_ABOVE * self.tol
        return self.encoding.formulas[first : first + 1 + doubtful]

    def _finer_step(self, last: Trial) -> int:
        """The next formula, or the one after it where even twice the steps would fall short."""
        formula = self.encoding.formulas[self.step]
        far = not self.encoding.parameter_count and formula.steps > 1 and last.error > 2**formula.order * self.tol
        return min(self.step + 1 + far, len(self.encoding.formulas) - 1)

    def _economise(self) -> None:
        """Go back to Strang's formula where it meets `tol` with fewer gates than Suzuki's, as for a stiff term."""
        if self.encoding.parameter_count:
            return
        for formula in trotter_formulas.cheaper_strang(self.encoding.formulas[self.step], self.encoding.options.order):
            if self.encoding.options.steps or max(tried.error for tried in self._judged(formula)) > self.tol:
                return
            del self.found[-2]

    def _tune(self, here: Trial) -> None:
        """Tune the parameters by Nelder and Mead's method, for a small error and then a fair chance of success."""
        weight = SUCCESS_WEIGHTS[any(candidate.error <= self.tol for candidate in self.found)]

        def cost(parameters: Array) -> float:
            plan = self._plan(self.refinement, self.encoding.formulas[self.step], tuple(parameters))
            candidate = self._tried(plan, plan.cutoff).candidate
            excess = candidate.error / (TUNING_AIM * self.tol)
            shortfall = self.fair / (candidate.success + 1e-300)
            return math.log(max(excess, 1)) + weight * math.log(max(shortfall, 1))

        plan = here.candidate.plan
        trials = min(
            int(TUNING_SECONDS / choice.seconds(plan.gates, plan.modes, plan.cutoff)),
            TRIALS_PER_PARAMETER * len(self.parameters),
        )
        self.parameters = descend(
            cost, min(self.encoding.starts(self.refinement, self.parameters), key=cost), trials, enough=0
        )
        self.tuned_refinement = self.refinement
        self.error_before_tuning = here.error

    def _lowered(self, refinement: int, formula: TrotterFormula, parameters: tuple[float, ...]) -> Plan:
        """One plan, in the backend's form."""
        plan = self.encoding.plan(refinement, formula, np.array(parameters))
        if len(plan.gates) > (most := self.encoding.options.most_gates):
            raise Unsupported(f"it needs more than {most:,.0f} gates")
        return self.backend.lowered(plan)
