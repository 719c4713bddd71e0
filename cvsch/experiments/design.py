"""`tomography` and `functional`: from a problem to the circuits and the shots that give its answer."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..backends.interface import NoiseModel
from ..bases.fourier import Fourier
from ..bases.space import outer
from ..compiler.circuit import Circuit
from ..compiler.compile import checked, compiled
from ..encodings.interface import WIDER
from ..encodings.photons import Tally
from ..encodings.readout import Reference, VectorReadout
from ..errors import CvschError, Unsupported, warn
from ..gates.gate import unit
from ..machine import Array, progress
from ..problem.files import Problem
from ..results.estimators import LEAST_ACCEPTED, Analysis, Interference, circuit_names
from ..sizing.interface import Candidate
from ..solver.budget import DEFAULT_PATIENCE, Patience
from ..solver.solve import final_time, well_posed
from ..threads import on_one_blas_thread
from ..warp.embedding import Embedding
from .experiment import Experiment
from .weights import Weight

CIRCUIT_SHARES, MOST_BIAS = (0.4, 0.15), 0.6
"""Circuits are compiled to these shares of `tol` in turn, until their own error is below the second share."""

AIM = 0.85
"""Shots aim at this share of `tol`, as the error of one run scatters about its mean."""

FEWEST_ACCEPTED = 40 * LEAST_ACCEPTED
"""No circuit is planned for fewer accepted shots, so that a run on a small part of them still has error bars."""


@on_one_blas_thread
def tomography(problem: Problem, t: float | None = None, *, tol: float, **options: Any) -> Experiment:
    """The experiment that gives u at time `t`, with true scale and phase, to the relative L2 error `tol`.

    It has two circuits for each part of the problem. Its shots grow in proportion to the unknowns that u needs.
    The options are those of `compile`.
    """
    return _designed(problem, t, tol, options, _of_state)


@on_one_blas_thread
def functional(problem: Problem, weight: Any, t: float | None = None, *, tol: float, **options: Any) -> Experiment:
    """The experiment that gives ∫ weight·u at time `t`, unconjugated, to within tol·‖weight‖·‖u‖.

    `weight` is given as initial data is. Its shots do not grow with the mesh or the dimension.
    The options are those of `compile`.
    """
    final_time(problem, t)
    if getattr(problem, "fast_scale", None) and options.get("method") in (None, "cheapest"):
        options |= {"method": "direct"}  # the one method in which u is linear in the state
    return _designed(problem, t, tol, options, partial(_of_functional, Weight(problem, weight)))


def _designed(
    problem: Problem, t: float | None, tol: float, given: dict[str, Any], design: Callable[[Circuit], Experiment]
) -> Experiment:
    """Compile, add the references, and plan the shots from the simulated chance of each outcome."""
    duration = well_posed(problem, t)
    patience = given.pop("patience", DEFAULT_PATIENCE)
    options, backends = checked(tol=tol, **given)
    if not options.verify:
        raise CvschError("Shots are planned by running the circuits. Leave verify=False out.")
    backends = [backend for backend in backends if len(backends) == 1 or backend.name == "native"]
    for share in CIRCUIT_SHARES:
        with progress("designing"):
            tighter = replace(options, tol=share * options.tol, counted=True)
            experiment = design(compiled(problem, duration, tighter, backends, Patience(patience)))
        if (bias := experiment._analysis.bias) <= MOST_BIAS * tol:
            break
    else:
        warn(
            f"The circuits alone are off by {bias:.1e}, which leaves the shots too little of tol = {tol:g}. Raise tol."
        )
    tallies = experiment._mean_tallies(NoiseModel())
    variances = experiment._analysis.estimate(tallies)[1]
    # Σ variance/shots is least, for a given total, if shots go as the root of each variance.
    room = (AIM * tol) ** 2 - min(bias, MOST_BIAS * tol) ** 2
    total = sum(map(math.sqrt, variances.values())) / room
    shots = {
        name: math.ceil(max(math.sqrt(variances[name]) * total, FEWEST_ACCEPTED / tally.found.sum()))
        for name, tally in tallies.items()
    }
    settings = experiment.settings | {"tol": options.tol}
    circuits = {
        x: replace(each, settings=each.settings | {"tol": options.tol}) for x, each in experiment.circuits.items()
    }
    return replace(
        experiment, circuits=circuits, _analysis=replace(experiment._analysis, shots=shots, settings=settings)
    )


def _of_state(circuit: Circuit) -> Experiment:
    """Each part interferes with a reference that is level over the unknowns that it needs."""
    references = {name: _level_reference(part) for name, part in circuit._circuits.items()}
    experiment = _interfering(circuit, references)
    analysis = experiment._analysis
    tallies = experiment._mean_tallies(NoiseModel())
    found = {x: part.state([tallies[name] for name in circuit_names(x)])[0] for x, part in analysis.parts.items()}
    wanted = {name: part._candidate.reference for name, part in circuit._circuits.items()}
    errors = {name: wanted[name].u.distance(u) + wanted[name].error for name, u in found.items()}
    if (derivation := circuit._derivation) is None:
        return replace(experiment, _analysis=replace(analysis, bias=errors["u"]))
    u, causes = derivation.joined(found, errors, circuit.settings["t"])
    bias = sum(causes.values())
    return replace(experiment, _analysis=replace(analysis, bias=bias, oscillation=replace(u, parts={})))


def _of_functional(weight: Weight, circuit: Circuit) -> Experiment:
    """The reference is the weight's conjugate, taken back through the embedding."""
    if circuit.parts:
        raise Unsupported('A functional is not linear in a phase. Use method="direct", or tomography().')
    embedding = _embedding(circuit)
    vector = embedding.transposed(weight.coefficients(embedding.space))
    experiment = _interfering(circuit, {"u": unit(vector.conj())})
    wanted = circuit._candidate.reference
    analysis = replace(
        experiment._analysis,
        weight_norm=float(np.linalg.norm(vector)),
        offset=weight.integral(embedding.restore(np.zeros(embedding.size))),
        settings=experiment.settings | weight.stated(wanted.u),
        scale=weight.norm(wanted.u) * wanted.u.norm() or 1.0,
    )
    value = analysis.estimate(experiment._mean_tallies(NoiseModel()))[0]
    bias = abs(value - weight.integral(wanted.u)) / analysis.scale + wanted.error
    return replace(experiment, _analysis=replace(analysis, bias=bias))


def _interfering(circuit: Circuit, references: dict[str, Array]) -> Experiment:
    """The circuits in which each part interferes with its reference. Their shots and bias are still to be found."""
    circuits = {}
    parts = {}
    expected: dict[str, Tally] = {}
    for part, plain in circuit._circuits.items():
        found = plain._candidate
        assert found.design is not None and isinstance(found.plan.readout, VectorReadout)
        # The variance goes as ‖v‖²/sin²θ + 1/cos²θ, which is least at tan²θ = ‖v‖.
        angle = math.atan((found.ceiling or 1) ** 0.25)
        ancilla = found.plan.postselected
        gain = abs(found.plan.readout.gain) * (ancilla.level if ancilla else 1)
        contrast = math.sin(2 * angle) * (ancilla.efficiency if ancilla else 1)
        parts[part] = Interference(_embedding(plain), references[part], gain, contrast)
        encoding, problem, sizes = found.design
        for name, plan in zip(
            circuit_names(part), encoding.interferometers(problem, sizes, found.plan, references[part], angle)
        ):
            if ancilla and not plain._options.cutoff:  # under a control, the ancilla strays differently
                most = plain._backend.capabilities.cutoff_for(plan.modes)
                plan = replace(plan, cutoff=max(min(math.ceil(WIDER * plan.cutoff), most), plan.cutoff))
            plan = plain._backend.lowered(plan)
            expected[name] = plain._backend.expected(plan, NoiseModel())
            accepted = min(float(expected[name].found.sum() / expected[name].trials), 1)
            candidate = Candidate(
                plan, found.error, accepted, math.nan, Reference(None, circuit.error_estimate), budget=found.budget
            )
            settings = plain.settings | {"measures": name}
            settings |= {"cutoff": plain._backend.cutoff(plan)} if plain._backend.cutoff(plan) else {}
            circuits[name] = Circuit(
                circuit.problem, settings, accepted, found.error, candidate, plain._backend, plain._options
            )
    blanks = {name: each._no_samples() for name, each in circuits.items()}
    settings = {name: value for name, value in circuit.settings.items() if name not in ("cutoff", "shift", "p*")}
    return Experiment(circuits, Analysis(parts, blanks, {}, 0.0, settings), {NoiseModel(): expected})


def _embedding(circuit: Circuit) -> Embedding:
    """How u sits in a circuit's unknowns."""
    readout = circuit._plan.readout
    if not isinstance(readout, VectorReadout):
        raise Unsupported('Only photon counts can be made to interfere. Use encoding="binary" or "rail".')
    return readout.embedding


def _level_reference(circuit: Circuit) -> Array:
    """A unit vector that is level within each field of u, over the plane waves that u needs or all other unknowns."""
    embedding = _embedding(circuit)
    count, *sizes = embedding.shape
    assert circuit._candidate.design is not None
    chosen = circuit._candidate.design.sizes
    needed = [basis.size for each in chosen.parts.values() or [chosen] for basis in each.mesh.values()]
    windows = []
    for size, need, basis in zip(sizes, needed, embedding.space.bases.values()):
        waves = np.arange(size) - size // 2
        windows.append((waves >= -(need // 2)) & (waves < need / 2) if isinstance(basis, Fourier) else np.ones(size))
    fields = np.sqrt(embedding.column_norms.reshape(count, -1).max(axis=1))
    return unit(outer([fields, *windows]).ravel())
