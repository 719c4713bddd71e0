"""`expectation`: the experiment that gives ⟨u|O|u⟩, with no reference field and no tomography."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..backends.interface import NoiseModel
from ..bases.space import Space
from ..compiler.circuit import Circuit
from ..encodings.readout import VectorReadout
from ..errors import Unsupported
from ..gates.gate import unit
from ..problem.files import Problem
from ..problem.observable import identity
from ..problem.ode import ODE
from ..results.averages import Averages
from ..results.brackets import applied, bracket, observable_of
from ..threads import on_one_blas_thread
from .design import branch_setting, interferometers, linear_in_the_state
from .experiment import Experiment
from .planning import designed, measuring
from .settings import settings_for


@on_one_blas_thread
def expectation(
    problem: Problem, observable: Any, t: float | None = None, *, tol: float, normalised: bool = True, **options: Any
) -> Experiment:
    """The experiment that gives ⟨u|O|u⟩/⟨u|u⟩ at time `t`, to within tol·‖Ou‖/‖u‖.

    observable: the text of O·u, such as "x*u" or "-u_xx/2 + cos(x)*u". For a system it is a mapping from fields to such
        texts, and for an ODE a matrix. It must be Hermitian.
    normalised: if False, the result is ⟨u|O|u⟩ at its true scale, to within tol·‖Ou‖·‖u‖.

    Its shots do not grow with the mesh. The options are those of `compile`.
    """
    options = linear_in_the_state(problem, t, options)
    if isinstance(problem, ODE):  # a slip in the observable is refused before anything is compiled
        observable_of(observable, problem, Space(problem.fields, problem.size, {}))
    else:
        problem.observable(observable)
    return designed(
        problem, t, tol, options, partial(_of_observable, observable, bool(normalised)), counted=(False, True)
    )


def _of_observable(observable: Any, normalised: bool, circuit: Circuit) -> Experiment:
    """With u = R·v + c, ⟨u|O|u⟩ = v†R†OR·v + 2·Re⟨Oc|R·v⟩ + ⟨c|O|c⟩. The middle term takes an interferometer."""
    readout = circuit._plan.readout
    if circuit.parts or not isinstance(readout, VectorReadout) or readout.embedding.mass is not None:
        raise Unsupported('These detectors cannot read an observable. Use backend="native", and method="direct".')
    embedding, space = readout.embedding, readout.embedding.space
    wanted = circuit._candidate.reference
    products = observable_of(observable, circuit.problem, space)
    one = identity(space.fields, space.count if isinstance(circuit.problem, ODE) else None)
    sides = [products, one] if normalised or wanted.u is None else [products]
    settings = settings_for(circuit._plan, sides)
    offsets = [0.0, 0.0]
    for side, operator in enumerate(() if embedding.is_linear else sides):
        classical = embedding.restore(np.zeros(embedding.size))
        offsets[side] = bracket(operator, classical)[0]
        vector = embedding.transposed(applied(operator, classical).conj().ravel())
        if norm := float(np.linalg.norm(vector)):
            plans, gain = interferometers(circuit, unit(vector.conj()))
            linear = branch_setting(plans[0], 2 * norm * gain, side)
            settings[f"lift {side + 1}"] = plans[0], linear
    circuits = {name: measuring(circuit, name, plan) for name, (plan, _) in settings.items()}
    stated = circuit.settings | {"observable": str(observable), "normalised": normalised}
    analysis = Averages(
        blanks={name: each._no_samples() for name, each in circuits.items()},
        shots={},
        bias=2 * circuit.error_estimate,
        settings=stated | ({} if embedding.is_linear else {"classical": "the part of u that is an offset or a lift"}),
        parts={name: setting for name, (_, setting) in settings.items()},
        offsets=(offsets[0], offsets[1]),
        normalised=normalised,
    )
    experiment = Experiment(circuits, analysis)
    if wanted.u is None:
        return experiment
    # The bias is measured: the mean of the circuits' outcomes, against the Hamiltonian's own simulation.
    value, image = bracket(products, wanted.u)
    norm = wanted.u.norm() or 1
    analysis = replace(analysis, scale=(image / norm if normalised else image * norm) or 1.0)
    if experiment._is_tallied:
        mean = analysis.estimate(experiment._mean_tallies(NoiseModel()))[0]
        bias = abs(mean - value / (norm**2 if normalised else 1)) / (analysis.scale or 1) + 2 * wanted.error
        analysis = replace(analysis, bias=bias)
    return replace(experiment, _analysis=analysis)
