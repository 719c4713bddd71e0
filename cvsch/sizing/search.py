"""The measured sizer: it climbs a ladder of sizes, and runs each circuit against `solve`, until one meets `tol`."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import lru_cache, partial

import numpy as np

from ..backends.interface import Backend
from ..encodings.interface import Encoding, Plan
from ..encodings.rail import SQUEEZING
from ..errors import Inaccurate, Outdone, OutOfPatience, Unsupported
from ..gates import trotter_formulas
from ..gates.trotter_formulas import TrotterFormula
from ..machine import Array
from ..simulator import choice
from ..solver.budget import Patience
from ..warp.fock_ancilla import descend
from .budget import AIM_ABOVE, FAIR_SHARE, SHARES, Share
from .interface import Candidate, CompileOptions, least_success
from .ladders import Ladder, Rung
from .products import ProductLadder
from .reference import Discretisation
from .trials import Trial, from_vacuum, measured, trial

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
SETBACK = 2.0
"""The search keeps to Strang's formula if Suzuki's multiplies the error by this."""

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


def by_search(
    kind: Callable[[Encoding, Discretisation, CompileOptions], Ladder],
    encoding: Encoding,
    problem: Discretisation,
    options: CompileOptions,
    backend: Backend,
    patience: Patience,
) -> Candidate:
    """The `Sizer` of a kind of ladder. With `verify=False` it stops at a prediction, where one can be made."""
    ladder = kind(encoding, problem, options)
    tol = options.tol * (SHARES.kets if options.preparation == "gates" else 1)
    rung, found = None, None
    if isinstance(ladder, ProductLadder):
        rung, found = ladder.predicted(tol)
        found = found._replace(plan=backend.lowered(found.plan))
    elif (small := ladder.stand_in()) is not None:
        rung, found = _CircuitSearch(small, backend, patience, tol / STAND_IN_DOUBT).best(None)
        design, error = ladder.design(rung), STAND_IN_DOUBT * found.error
        found = found._replace(plan=backend.lowered(design.built()), design=design, error=error, photons=math.nan)
        found = found._replace(budget={"gates": Share(error, "predicted")})
    if found is None or options.verify:
        found = _CircuitSearch(ladder, backend, patience, tol).best(rung)[1]
    return finished(found, options, backend, patience)


def finished(found: Candidate, options: CompileOptions, backend: Backend, patience: Patience) -> Candidate:
    """The circuit as the backend gets it, from the vacuum if that is asked for. It is refused if it falls short."""
    assert found.design is not None
    limit = "its largest sizes"
    if (
        options.preparation == "gates"
        and options.capabilities.non_gaussian
        and (found.error <= options.tol or options.is_fixed)
    ):
        found = from_vacuum(found, options, backend, patience)
        limit = "the layers that make its states"
    if not (found.error <= options.tol or options.is_fixed):
        raise Inaccurate(f"{_nearest(found)}, and is limited by {limit}")
    if options.success and found.success < options.success:
        raise Unsupported(
            f"it succeeds with chance {found.success:.3g} at most, where the ceiling is {found.ceiling:.3g}. "
            "Ask for less `success`, or raise tol"
        )
    assert found.design is not None
    encoding, problem, sizes = found.design
    if (plan := encoding.delivered(problem, sizes, found.plan)) is found.plan:
        return found
    return found._replace(plan=plan, photons=1.0 if options.capabilities.homodyne else 2 * math.sinh(SQUEEZING) ** 2)


def _nearest(found: Candidate) -> str:
    """How near a circuit comes, as a clause."""
    steps = f" with {found.plan.settings['steps']} steps" if "steps" in found.plan.settings else ""
    return f"it gets no nearer than {found.error:.1e}, at cutoff {found.plan.cutoff}{steps}"


class _CircuitSearch:
    """A greedy search over refinement levels, Trotter formulas and parameters, which runs each circuit it tries."""

    def __init__(self, ladder: Ladder, backend: Backend, patience: Patience, tol: float) -> None:
        self.ladder = ladder
        self.backend = backend
        self.found = list[Candidate]()
        self.rungs = dict[Plan, Rung]()
        ceiling = ladder.problem.ceiling
        self.least_success = least_success(ladder.problem, ladder.options)
        self.fair = AIM_ABOVE * self.least_success or (FAIR_SHARE * ceiling if ceiling < 1 else 0.0)
        self.tol = tol
        self.refinement = 0
        self.refinements = ladder.refinements
        self.formulas = ladder.formulas
        self.step = 0
        self.parameters = np.zeros(ladder.parameter_count)
        self.tuned_refinement = -1
        self.error_before_tuning = math.inf
        # The finer formula of one round is the first trial of the next.
        self._plan = lru_cache(maxsize=3)(self._lowered)
        self._tried = lru_cache(maxsize=4)(
            partial(trial, reference=ladder.problem.reference, backend=backend, patience=patience)
        )

    def best(self, start: Rung | None) -> tuple[Rung, Candidate]:
        """The likeliest circuit that meets `tol` or else the nearest, from this rung on."""
        if start is not None:
            self.refinement = start.refinement
            self.step = bisect_left(self.formulas, start.formula)
        try:
            if start is None or max(x.error for x in self._judged(start.formula)) > self.tol or self._is_unlikely():
                self._explore()
        except OutOfPatience:
            if not self.found:
                raise OutOfPatience("its gates are too many and too large to simulate") from None
            if (
                nearest := min(self.found, key=lambda found: found.error)
            ).error > self.tol and not self.ladder.options.is_fixed:
                raise OutOfPatience(f"{_nearest(nearest)}, before the `patience` for simulating it runs out") from None
        best = min(self.found, key=lambda candidate: (max(candidate.error, self.tol), -candidate.success))
        return self.rungs[best.plan], best._replace(design=self.ladder.design(self.rungs[best.plan]))

    def _is_unlikely(self) -> bool:
        """Whether the last circuit succeeds less often than the user asks."""
        return self.found[-1].success < self.least_success

    def _explore(self) -> None:
        """Take steps until a circuit is good enough, or the refinement levels end."""
        while self.refinement < self.refinements:
            here, wider = self._judged(self.formulas[self.step])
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
        # A circuit that misses `tol` at the wider cutoff needs no second run to show it, and a register has no cutoff.
        missed = wider.error > self.tol and not (self.ladder.parameter_count or self.ladder.options.is_fixed)
        here = wider if missed or plan.register else self._tried(plan, plan.cutoff)
        self.rungs[plan] = Rung(self.refinement, formula, tuple(self.parameters))
        self.found.append(measured(here, wider))
        return here, wider

    def _next(self, here: Trial, wider: Trial) -> NextStep:
        """Decide from a circuit's runs at two cutoffs whether steps, tuning or room would gain most."""
        tunable = self.ladder.parameter_count > 0
        last = self.refinement == self.refinements - 1
        tuned = not tunable or self.tuned_refinement == self.refinement
        if self.found[-1].error <= self.tol:
            enough = self.least_success or (NEARLY_FAIR * self.fair if tunable else 0)
            if here.candidate.success >= enough:
                return NextStep.STOP
            if not self.least_success:
                self.refinements = min(self.refinements, self.refinement + FURTHER_REFINEMENTS + 1)
        elif self.step + 1 < len(self.formulas) and (tuned or not self.refinement):
            for formula in self._witnesses(wider):
                plan = self._plan(self.refinement, formula, tuple(self.parameters))
                finer = self._tried(plan, plan.wider_cutoff)
                if self._is_stiff(formula, finer, wider):
                    strang = self.formulas[self.step]
                    self.formulas = trotter_formulas.formulas_in_order(strang.order, None)
                    self.step = self.formulas.index(strang)
                    return NextStep.MORE_STEPS
                gains = finer.error < GAIN * wider.error
                share = STEPS_SHARE if gains or not tunable else TUNED_STEPS_SHARE
                change = max(wider.u.distance(finer.u), wider.error - finer.error)
                if change > max(share * min(here.error, 1), self.tol / 5) or (last and tuned and gains):
                    return NextStep.MORE_STEPS
            if not tunable and self._is_stalled():
                return NextStep.MORE_STEPS
        # With no more room to take, tuning goes on for as long as it gains.
        if not tuned or (tunable and last and self.tol < here.error < TUNING_GAIN * self.error_before_tuning):
            return NextStep.TUNE
        return NextStep.MORE_ROOM

    def _is_stiff(self, formula: TrotterFormula, finer: Trial, last: Trial) -> bool:
        """Whether Suzuki's formula does far worse than Strang's, as where its backward steps meet a stiff damping."""
        changes_order = formula.order > self.formulas[self.step].order > 1 and not self.ladder.options.steps
        damped = last.candidate.plan.ancilla is not None
        return changes_order and damped and not self.ladder.parameter_count and finer.error > SETBACK * last.error

    def _is_stalled(self) -> bool:
        """Whether the error is far above `tol`, and more room has not lowered it. Stiff terms leave such a plateau, on
        which no few steps more change u.
        """
        first, last = self.found[0].error, self.found[-1].error
        return (
            self.refinement > 0 and last > FAR_ABOVE * self.tol and self.found[-2].error > GAIN * last > GAIN**2 * first
        )

    def _witnesses(self, last: Trial) -> Sequence[TrotterFormula]:
        """The finer formulas whose change of u shows the Trotter error.

        Two coarse formulas can err alike, as when each step spans half a period of a wave. So an error far above `tol`
        is put down to something else only once a second formula agrees.
        """
        first = self._finer_step(last)
        doubtful = not self.ladder.parameter_count and last.error > FAR_ABOVE * self.tol
        return self.formulas[first : first + 1 + doubtful]

    def _finer_step(self, last: Trial) -> int:
        """The next formula, or the one after it where even twice the steps would fall short."""
        formula = self.formulas[self.step]
        far = not self.ladder.parameter_count and formula.steps > 1 and last.error > 2**formula.order * self.tol
        return min(self.step + 1 + far, len(self.formulas) - 1)

    def _economise(self) -> None:
        """Go back to Strang's formula where it meets `tol` with fewer gates than Suzuki's, as for a stiff term."""
        if self.ladder.parameter_count:
            return
        enough = math.inf
        cheaper = trotter_formulas.cheaper_strang(self.formulas[self.step], self.ladder.options.order)
        for formula, following in zip(cheaper, [*cheaper[1:], None]):
            if following and following.steps >= enough:  # the error goes as 1/steps², so that one should do too
                continue
            if self.ladder.options.steps or (error := max(tried.error for tried in self._judged(formula))) > self.tol:
                return
            enough = formula.steps * math.sqrt(error / self.tol)
            del self.found[-2]

    def _tune(self, here: Trial) -> None:
        """Tune the parameters by Nelder and Mead's method, for a small error and then a fair chance of success."""
        weight = SUCCESS_WEIGHTS[any(candidate.error <= self.tol for candidate in self.found)]

        def cost(parameters: Array) -> float:
            plan = self._plan(self.refinement, self.formulas[self.step], tuple(parameters))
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
            cost, min(self.ladder.starts(self.refinement, self.parameters), key=cost), trials, enough=0
        )
        self.tuned_refinement = self.refinement
        self.error_before_tuning = here.error

    def _lowered(self, refinement: int, formula: TrotterFormula, parameters: tuple[float, ...]) -> Plan:
        """One plan, in the backend's form."""
        plan = self.ladder.design(Rung(refinement, formula, parameters)).built()
        if len(plan.gates) > (most := self.ladder.options.most_gates):
            raise Outdone(f"it needs more than {most:,.0f} gates")
        return self.backend.lowered(plan)
