"""Planning an experiment: how exact its circuits must be, and the shots that each one needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..backends.interface import NoiseModel
from ..compiler.circuit import Circuit
from ..compiler.compile import checked, compiled
from ..encodings.interface import Plan
from ..encodings.readout import Reference
from ..errors import Unsupported, warn
from ..machine import progress
from ..problem.files import Problem
from ..results.estimators import CONTROL, LEAST_ACCEPTED
from ..sizing.interface import Candidate
from ..solver.budget import DEFAULT_PATIENCE, Patience
from ..solver.solve import well_posed
from .experiment import Experiment

CIRCUIT_SHARES, MOST_BIAS = (0.4, 0.15, 0.04), 0.6
"""Circuits are compiled to these shares of `tol` in turn, until their own error is below the second share."""

UNVERIFIED_SHARE = 0.25
"""Where nothing is simulated, the circuits' error is bounded and not measured, so they are compiled once, to this."""

AIM = 0.85
"""Shots aim at this share of `tol`, as the error of one run scatters about its mean."""

FEWEST_ACCEPTED = 40 * LEAST_ACCEPTED
"""No circuit is planned for fewer accepted shots, so that a run on a small part of them still has error bars."""

CONTROL_SHOTS = 10
"""The control takes so many shots, divided by `tol`. Noise that would cost `tol` then passes once in exp(10) runs."""


def designed(
    problem: Problem,
    t: float | None,
    tol: float,
    given: dict[str, Any],
    design: Callable[[Circuit], Experiment],
    counted: Sequence[bool] = (True,),
) -> Experiment:
    """Compile, add the measurements, and plan the shots. Encodings that count photons are tried as `counted` says."""
    duration = well_posed(problem, t)
    patience = given.pop("patience", DEFAULT_PATIENCE)
    options, backends = checked(tol=tol, **given)
    backends = [backend for backend in backends if len(backends) == 1 or backend.name == "native"]
    found = None
    for share in CIRCUIT_SHARES if options.verify else (UNVERIFIED_SHARE,):
        try:
            with progress("designing"):
                for photons in counted:
                    tighter = replace(options, tol=share * options.tol, counted=photons)
                    circuit = compiled(problem, duration, tighter, backends, Patience(patience))
                    if (
                        made := _tried(design, circuit, photons == counted[-1] or options.encoding != "auto")
                    ) is not None:
                        found, counted = (made, circuit), (photons,)
                        break
        except Unsupported:
            if found is None:
                raise
            break
        assert found is not None
        if found[0]._analysis.bias <= MOST_BIAS * tol:
            break
    assert found is not None
    experiment, circuit = found
    if (bias := experiment._analysis.bias) > MOST_BIAS * tol:
        warn(
            f"The circuits alone are off by {bias:.1e}, which leaves the shots too little of tol = {tol:g}. Raise tol."
        )
    return _with_control(_with_shots(experiment, circuit, options.tol))


def _tried(design: Callable[[Circuit], Experiment], circuit: Circuit, last: bool) -> Experiment | None:
    """The experiment on this circuit, or None if its detectors will not do and another may be tried."""
    try:
        return design(circuit)
    except Unsupported:
        if last:
            raise
        return None


def measuring(plain: Circuit, name: str, plan: Plan, accepted: float | None = None) -> Circuit:
    """The circuit of one measurement, on the evolution of a `plain` circuit."""
    found = plain._candidate
    accepted = found.success if accepted is None else accepted
    candidate = Candidate(plan, found.error, accepted, math.nan, Reference(None, found.error), budget=found.budget)
    settings = plain.settings | {"measures": name}
    settings |= {"cutoff": plain._backend.cutoff(plan)} if plain._backend.cutoff(plan) else {}
    return Circuit(plain.problem, settings, accepted, found.error, candidate, plain._backend, plain._options)


def _with_shots(experiment: Experiment, plain: Circuit, tol: float) -> Experiment:
    """Σ variance/shots is least, for a given total, if shots go as the root of each variance."""
    analysis = experiment._analysis
    settings = {name: value for name, value in experiment.settings.items() if name not in ("cutoff", "shift", "p*")}
    if any(part._candidate.reference.u is None for part in plain._circuits.values()):
        accepted = {name: each.success_probability for name, each in experiment.circuits.items()}
        variances = analysis.predicted_variances(accepted, plain.success_probability)
        settings |= {"shots from": "the predicted chance of success, with terms of O that do not cancel"}
    else:
        tallies = experiment._mean_tallies(NoiseModel())
        variances = {x: v * tallies[x].trials for x, v in analysis.estimate(tallies)[1].items()}
    room = (AIM * tol) ** 2 - min(analysis.bias, MOST_BIAS * tol) ** 2
    total = sum(map(math.sqrt, variances.values())) / room
    shots = {
        name: math.ceil(max(math.sqrt(variances[name]) * total, FEWEST_ACCEPTED / each.success_probability))
        for name, each in experiment.circuits.items()
    }
    circuits = {x: replace(each, settings=each.settings | {"tol": tol}) for x, each in experiment.circuits.items()}
    return replace(
        experiment, circuits=circuits, _analysis=replace(analysis, shots=shots, settings=settings | {"tol": tol})
    )


def _with_control(experiment: Experiment) -> Experiment:
    """On a device of qubits, add a circuit whose outcome is known: half of the longest one, and then its inverse."""
    longest = max(experiment.circuits.values(), key=lambda circuit: len(circuit._plan.gates))
    if not longest._backend.capabilities.register:
        return experiment
    plan = replace(longest._plan, setting=replace(longest._plan.setting, name=CONTROL, mirrored=True))
    control = measuring(longest, CONTROL, plan)
    analysis = experiment._analysis
    shots = analysis.shots | {CONTROL: math.ceil(CONTROL_SHOTS / analysis.settings["tol"])}
    analysis = replace(analysis, shots=shots, blanks=analysis.blanks | {CONTROL: control._no_samples()}, control=True)
    return replace(experiment, circuits=experiment.circuits | {CONTROL: control}, _analysis=analysis)
