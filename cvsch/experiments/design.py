"""`tomography` and `functional`: from a problem to the circuits and the shots that give its answer."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..backends.interface import NoiseModel
from ..bases.fourier import Fourier
from ..bases.space import outer
from ..compiler.circuit import Circuit
from ..encodings.interface import QUADRATURES, WIDER, Plan
from ..encodings.photons import Tally
from ..encodings.readout import VectorReadout
from ..errors import TooLarge, Unsupported
from ..gates.gate import unit
from ..machine import Array
from ..problem.files import Problem
from ..reductions.nonlinear.choice import Modulated
from ..reductions.nonlinear.level_sets import LevelSets
from ..results.averages import Averages, Setting
from ..results.estimators import Analysis, Interference, circuit_names
from ..solver.solve import final_time
from ..threads import on_one_blas_thread
from ..warp.embedding import Embedding
from .experiment import Experiment
from .planning import designed, measuring
from .weights import Weight

MOST_HELD = 2**20
"""No reference of more unknowns is held whole. A weight is then taken axis by axis, and tomography is refused."""


@on_one_blas_thread
def tomography(problem: Problem, t: float | None = None, *, tol: float, **options: Any) -> Experiment:
    """The experiment that gives u at time `t`, with true scale and phase, to the relative L2 error `tol`.

    It has two circuits for each part of the problem. Its shots grow in proportion to the unknowns that u needs.
    The options are those of `compile`.
    """
    return designed(problem, t, tol, options, _of_state)


@on_one_blas_thread
def functional(problem: Problem, weight: Any, t: float | None = None, *, tol: float, **options: Any) -> Experiment:
    """The experiment that gives ∫ weight·u at time `t`, unconjugated, to within tol·‖weight‖·‖u‖.

    `weight` is given as initial data is. Its shots do not grow with the mesh or the dimension.
    The options are those of `compile`.
    """
    options = linear_in_the_state(problem, t, options)
    return designed(problem, t, tol, options, partial(_of_functional, Weight(problem, weight)))


def linear_in_the_state(problem: Problem, t: float | None, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the one method in which u is linear in the state, if there is a choice."""
    final_time(problem, t)
    if getattr(problem, "nonlinear", ()):
        return options | {"method": options.get("method") or "carleman"}
    open_choice = getattr(problem, "fast_scale", None) and options.get("method") in (None, "cheapest")
    return options | {"method": "direct"} if open_choice else options


def _of_state(circuit: Circuit) -> Experiment:
    """Each part interferes with a reference that is level over the unknowns that it needs."""
    references = {name: _level_reference(part) for name, part in circuit._circuits.items()}
    experiment = _interfering(circuit, references)
    analysis = experiment._analysis
    assert isinstance(analysis, Analysis)
    if isinstance(circuit._derivation, Modulated):
        raise Unsupported('Tomography takes no level set under a fast phase. Use method="carleman".')
    if isinstance(circuit._derivation, LevelSets):
        analysis = replace(analysis, curve=circuit._derivation.curve)
    if any(part._candidate.reference.u is None for part in circuit._circuits.values()):
        return replace(experiment, _analysis=replace(analysis, bias=circuit.error_estimate))
    tallies = experiment._mean_tallies(NoiseModel())
    found = {x: part.state([tallies[name] for name in circuit_names(x)])[0] for x, part in analysis.parts.items()}
    wanted = {name: part._candidate.reference for name, part in circuit._circuits.items()}
    errors = {name: wanted[name].u.distance(u) + wanted[name].error for name, u in found.items()}
    if (derivation := circuit._derivation) is None:
        return replace(experiment, _analysis=replace(analysis, bias=errors["u"]))
    u, causes = derivation.joined(found, errors, circuit.settings["t"])
    bias = sum(causes.values())
    oscillation = None if analysis.curve else replace(u, parts={})
    return replace(experiment, _analysis=replace(analysis, bias=bias, oscillation=oscillation))


def _of_functional(weight: Weight, circuit: Circuit) -> Experiment:
    """The reference is the weight's conjugate, taken back through the embedding."""
    if circuit.parts:
        raise Unsupported(
            "A functional is not linear in a phase or a level set. Leave method out, or use tomography()."
        )
    embedding = _embedding(circuit)
    wanted = circuit._candidate.reference
    if wanted.u is None or embedding.size > MOST_HELD:
        return _of_large_functional(weight, circuit)
    vector = embedding.transposed(weight.coefficients(embedding.space))
    experiment = _interfering(circuit, {"u": unit(vector.conj())})
    assert isinstance(experiment._analysis, Analysis)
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


def _of_large_functional(weight: Weight, circuit: Circuit) -> Experiment:
    """The same with nothing simulated. On a product of axes, the reference is one vector for each."""
    embedding = _embedding(circuit)
    if embedding.size <= MOST_HELD and (len(embedding.shape) < 3 or not embedding.is_plain or embedding.shape[0] > 1):
        vectors = [embedding.transposed(weight.coefficients(embedding.space))]
    else:
        vectors = weight.by_axis(embedding)
    norm = math.prod(float(np.linalg.norm(vector)) for vector in vectors)
    references = [unit(vector.conj()) for vector in vectors]
    plans, gain = interferometers(circuit, references if len(vectors) > 1 else references[0])
    circuits = {x: measuring(circuit, x, plan, _accepted(circuit)) for x, plan in zip(circuit_names("u"), plans)}
    factors = norm * gain * np.exp(-1j * np.array([*QUADRATURES.values()]))
    assert isinstance(circuit._plan.readout, VectorReadout)
    u_norm = math.sqrt(circuit._plan.readout.full_norm(np.zeros((0, 0))) * circuit.success_probability)
    analysis = Averages(
        blanks={name: each._no_samples() for name, each in circuits.items()},
        shots={},
        bias=circuit.error_estimate,
        settings=circuit.settings | {"weight_norm": f"{norm:.4g}, on the mesh"},
        parts={x: branch_setting(plan, factor, 0) for x, plan, factor in zip(circuits, plans, factors)},
        offsets=(0.0 if embedding.is_linear else weight.integral(embedding.restore(np.zeros(embedding.size))), 0.0),
        real=False,
        scale=norm * u_norm,
    )
    return Experiment(circuits, analysis)


def interferometers(plain: Circuit, reference: Any) -> tuple[list[Plan], float]:
    """The plans in which a circuit interferes with a reference r, and the factor from their D to ⟨r|gain·v⟩."""
    found = plain._candidate
    assert found.design is not None
    encoding, problem, sizes = found.design
    plans = []
    for plan in encoding.interferometers(problem, sizes, found.plan, reference, _angle(plain)):
        if found.plan.postselected and not plain._options.cutoff:  # under a control, the ancilla strays differently
            most = plain._backend.capabilities.cutoff_for(plan.modes)
            plan = replace(plan, cutoff=max(min(math.ceil(WIDER * plan.cutoff), most), plan.cutoff))
        plans.append(plain._backend.lowered(plan))
    gain, contrast = _gain_and_contrast(plain)
    return plans, gain / contrast


def branch_setting(plan: Plan, factor: complex, side: int) -> Setting:
    """The values ±factor for the two outcomes of the branch bit, in the numerator or in the denominator."""
    qubits, rails = plan.readout.qubits, len(plan.readout.system)
    signs = np.repeat([1.0, -1.0], 1 if qubits else rails // 2)
    tables: list[Any] = [[], []]
    tables[side].append((complex(factor), {"0": signs}))
    return Setting((1,) * qubits or (rails,), tables[0], tables[1], math.inf)


def _angle(plain: Circuit) -> float:
    """The variance goes as ‖v‖²/sin²θ + 1/cos²θ, which is least at tan²θ = ‖v‖."""
    return math.atan((plain._candidate.ceiling or 1) ** 0.25)


def _gain_and_contrast(plain: Circuit) -> tuple[float, float]:
    """Those of an `Interference`."""
    readout, ancilla = plain._plan.readout, plain._plan.postselected
    assert isinstance(readout, VectorReadout)
    level, efficiency = (ancilla.level, ancilla.efficiency) if ancilla else (1, 1)
    return abs(readout.gain) * level, math.sin(2 * _angle(plain)) * efficiency


def _accepted(plain: Circuit) -> float:
    """The chance that a shot of an interferometer is accepted, in either branch."""
    efficiency = plain._plan.postselected.efficiency if plain._plan.postselected else 1
    return math.cos(_angle(plain)) ** 2 * plain.success_probability + math.sin(_angle(plain)) ** 2 * efficiency


def _interfering(circuit: Circuit, references: dict[str, Array]) -> Experiment:
    """The circuits in which each part interferes with its reference. Their shots and bias are still to be found."""
    circuits = {}
    parts = {}
    expected: dict[str, Tally] = {}
    for part, plain in circuit._circuits.items():
        parts[part] = Interference(_embedding(plain), references[part], *_gain_and_contrast(plain))
        for name, plan in zip(circuit_names(part), interferometers(plain, references[part])[0]):
            accepted = _accepted(plain)
            if plain._candidate.reference.u is not None:
                expected[name] = plain._backend.expected(plan, NoiseModel())
                accepted = min(float(expected[name].found.sum() / expected[name].trials), 1)
            circuits[name] = replace(measuring(plain, name, plan, accepted), problem=circuit.problem)
    blanks = {name: each._no_samples() for name, each in circuits.items()}
    analysis = Analysis(parts=parts, blanks=blanks, shots={}, bias=0.0, settings=circuit.settings)
    return Experiment(circuits, analysis, {NoiseModel(): expected} if len(expected) == len(circuits) else {})


def _embedding(circuit: Circuit) -> Embedding:
    """How u sits in a circuit's unknowns."""
    readout = circuit._plan.readout
    if not isinstance(readout, VectorReadout):
        raise Unsupported('Only photon counts can be made to interfere. Use encoding="binary" or "rail".')
    return readout.embedding


def _level_reference(circuit: Circuit) -> Array:
    """A unit vector that is level within each field of u, over the plane waves that u needs or all other unknowns."""
    embedding = _embedding(circuit)
    if embedding.size > MOST_HELD:
        raise TooLarge(
            f"u has {embedding.space}, and tomography takes shots in proportion. Use expectation() or functional()."
        )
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
