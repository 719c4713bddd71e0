"""Running a circuit against its reference, and making its kets from the vacuum."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from ..backends.interface import Backend
from ..encodings import preparation
from ..encodings.interface import Plan
from ..encodings.preparation import KEPT_EFFICIENCY
from ..encodings.readout import RecoveredSolution, Reference
from ..errors import Unsupported
from ..simulator import choice
from ..solver.budget import Patience
from .budget import SHARES, Share
from .interface import Candidate, CompileOptions

LAYER_ATTEMPTS, LAYER_ROOM = 3, 1.2
"""Each attempt halves the layers' share, and multiplies the cutoff by this."""


class Trial(NamedTuple):
    """A circuit, and the u that running it gave."""

    candidate: Candidate
    u: Any

    @property
    def error(self) -> float:
        """The circuit's relative error."""
        return self.candidate.error


def trial(plan: Plan, cutoff: int, reference: Reference, backend: Backend, patience: Patience) -> Trial:
    """Run a plan at one cutoff, and hold its answer against the reference."""
    patience.require(cost := choice.seconds(plan.gates, plan.modes, cutoff))
    patience.spend(cost)
    state = backend.simulate(plan, cutoff)
    answer = plan.readout.answer(state, reference, lambda: state)
    ceiling = min(answer.success / (plan.postselected.efficiency if plan.postselected else 1), 1)
    candidate = Candidate(plan, answer.error(reference), answer.success, state.mean_photons(), reference, ceiling)
    return Trial(candidate, answer.u)


def answer_of(plan: Plan, cutoff: int) -> RecoveredSolution:
    """What a small circuit gives, with nothing to hold it against."""
    state = choice.run(plan.gates, [cutoff] * plan.modes)
    return plan.readout.answer(state, Reference(None, 0), lambda: state)


def from_vacuum(found: Candidate, options: CompileOptions, backend: Backend, patience: Patience) -> Candidate:
    """The circuit with its kets made by gates. Each attempt fits them more closely, and gives them more room."""
    assert found.design is not None
    plan = replace(found.plan, from_vacuum=True)
    attempts = list[Candidate]()
    if not (cost := preparation.seconds(plan)):
        return found._replace(plan=backend.lowered(plan))
    most = options.cutoff or options.capabilities.cutoff_for(plan.modes)
    for attempt in range(LAYER_ATTEMPTS):
        allowed = SHARES.layers * options.tol * math.sqrt(found.ceiling) / 2**attempt
        try:
            if attempts:
                patience.require(cost)
            patience.spend(cost)
            made, misfit = preparation.from_vacuum(
                plan, preparation.PreparationOptions(found.design.encoding.cubic_gates, allowed, most)
            )
            room = LAYER_ROOM ** (attempt if options.verify else LAYER_ATTEMPTS - 1)
            made = backend.lowered(replace(made, cutoff=min(math.ceil(room * made.cutoff), most)))
            attempts.append(
                verified(found._replace(plan=made), backend, patience)
                if options.verify
                else _predicted(found, made, misfit)
            )
        except Unsupported:
            if not attempts:
                raise
            break
        if attempts[-1].error <= options.tol:
            break
    return min(attempts, key=lambda candidate: candidate.error)


def verified(found: Candidate, backend: Backend, patience: Patience) -> Candidate:
    """A circuit, with the worse of its errors at its own cutoff and at a wider one."""
    plan = found.plan
    here, wider = (
        trial(plan, cutoff, found.reference, backend, patience) for cutoff in (plan.cutoff, plan.wider_cutoff)
    )
    return measured(here, wider)._replace(design=found.design, settings=found.settings, clusters=found.clusters)


def measured(here: Trial, wider: Trial) -> Candidate:
    """What a circuit is found to do, from its runs at two cutoffs."""
    error, doubt = max(here.error, wider.error), here.candidate.reference.error
    budget = {"gates": Share(error - doubt, "measured"), "reference": Share(doubt, "measured")}
    return here.candidate._replace(error=error, budget=budget)


def _predicted(found: Candidate, plan: Plan, misfit: float) -> Candidate:
    """A plan from the vacuum, with its error from that of the plan with kets and the layers' misfit."""
    error = math.hypot(found.error, misfit / math.sqrt(found.ceiling))
    reference = found.reference if found.reference.u is not None else Reference(None, error)
    success = found.success * (KEPT_EFFICIENCY if plan.ancilla else 1)
    budget = {**found.budget, "layers": Share(error - found.error, "predicted")}
    return found._replace(plan=plan, error=error, success=success, reference=reference, budget=budget)
