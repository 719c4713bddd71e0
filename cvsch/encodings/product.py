"""Circuits for many axes, where the solution is a product: one small circuit for each, and one ancilla for all.

H is a sum of terms that commute, each on one axis and the ancilla. So the circuits follow one another, their drifts
add up, and everything is sized from problems of one axis. The work grows with the gates, and not with the mesh.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import ClassVar

import numpy as np

from ..bases.space import Space
from ..bases.tensor_train import TensorTrain, cores_of
from ..errors import Unsupported
from ..gates.gate import Gate
from ..gates.qubits import QubitCircuit, relabelled
from ..gates.trotter_formulas import TrotterFormula
from ..machine import Array
from ..warp.drifts import total_drift
from ..warp.embedding import Embedding
from . import ancillas
from .binary import Binary, qubit_interferometers
from .budget import SHARES
from .interface import AncillaChoice, Candidate, CircuitSizes, CompileOptions, Discretisation, Encoding, Plan, allowance
from .loading import Branches
from .number import Number
from .quadrature import Quadrature
from .readout import RecoveredSolution, VectorReadout

DOUBT = 1.5
"""A part's error is taken for this multiple of its change under a finer formula or a wider cutoff."""


class ProductEncoding(Encoding):
    """The circuits of one `kind` of encoding for each axis, in a row."""

    kind: ClassVar[type[Encoding]]
    mesh_share: ClassVar[float] = SHARES.mesh
    """The share of `tol` that the meshes of the parts may take."""

    def __init__(self, discretisation: Discretisation, options: CompileOptions) -> None:
        super().__init__(discretisation, options)
        options.capabilities.require(len(discretisation.factors), 2)
        of_parts = replace(options, success=None, encoding="part")
        made = {
            factor: self.kind(factor, replace(of_parts, tol=factor.tol))
            for factor in dict.fromkeys(discretisation.factors.values())
        }
        self.parts = {name: made[factor] for name, factor in discretisation.factors.items()}
        self.formulas = max((part.formulas for part in made.values()), key=len)
        self.refinements = 1 if self.options.cutoff else ancillas.REFINEMENTS
        if not 0 < discretisation.reference.u.norm() < math.inf:
            raise Unsupported("‖u‖ is zero, or past the range of floating point. Scale the data")
        self.H = total_drift([part.discretisation.hamiltonian for part in self.parts.values()])
        self.choice = cache(self._chosen_ancilla)
        self._part = cache(self._planned)

    @staticmethod
    def applies(discretisation: Discretisation, options: CompileOptions) -> bool:
        return bool(discretisation.factors)

    def plan(self, refinement: int, formula: TrotterFormula, parameters: Array) -> Plan:
        plans = {x: self._part(part, refinement, formula) for x, part in self.parts.items()}
        ancilla = self.choice(refinement).ancilla
        readouts = [plan.readout for plan in plans.values() if isinstance(plan.readout, VectorReadout)]
        if not all(part.embedding.is_plain and part.embedding.shape[0] == 1 for part in readouts):
            raise Unsupported("the walls or the weight of an axis keep it from sharing an ancilla")
        system = sum(part.modes for part in readouts)
        spare = max(plan.modes - part.modes - bool(plan.ancilla) for plan, part in zip(plans.values(), readouts))
        modes = system + spare + bool(ancilla)
        start = 0
        preparation = list[Gate]()
        evolution = list[Gate]()
        for plan, reader in zip(plans.values(), readouts):
            places = [*range(start, start + reader.modes), *range(system, modes)][: plan.modes]
            places[-1] = modes - 1 if plan.ancilla else places[-1]
            preparation += _moved_to(places, (gate for gate in plan.preparation if gate.modes[0] < reader.modes))
            evolution += _moved_to(places, plan.evolution)
            start += reader.modes
        levels = [plan.ancilla.level if plan.ancilla else 1 for plan in plans.values()]
        gain = complex(math.prod(part.gain * level for part, level in zip(readouts, levels)))
        bases = {name: basis for name, part in zip(plans, readouts) for basis in part.embedding.space.bases.values()}
        embedding = Embedding(Space(self.discretisation.reference.u.fields, 1, bases), np.ones(1))
        detector = ancilla.detector if ancilla else None
        readout = type(readouts[0])(system, embedding, gain / (ancilla.level if ancilla else 1), detector)
        settings = max((plan.settings for plan in plans.values()), key=len)
        preparation += ancillas.ancilla_gates(ancilla, modes - 1)
        cutoff = max(plan.cutoff for plan in plans.values())
        circuit = _in_a_row([plan.qubit_circuit for plan in plans.values() if plan.qubit_circuit])
        return Plan(modes, cutoff, preparation, evolution, readout, settings, ancilla, False, circuit)

    def predicted(self, run: Callable[[Plan, int], RecoveredSolution], tol: float) -> Candidate:
        """The ancilla's miss is known. What the steps and the cutoff cost is seen on each axis alone."""
        small = {part: part.small_version() or part for part in set(self.parts.values())}
        solved = cache(run)
        discretisation = self.discretisation

        def alone(refinement: int, step: int, wide: bool) -> tuple[TensorTrain, Array]:
            """The product of what the axes give alone, and how much of each depends on the ancilla's outcome."""
            plans = {
                name: self._part(small[part], refinement, self.formulas[step]) for name, part in self.parts.items()
            }
            found = {x: solved(plan, plan.wider_cutoff if wide else plan.cutoff) for x, plan in plans.items()}
            u = TensorTrain.product(("u",), {name: answer.u for name, answer in found.items()})
            return u, np.array([answer.rest for answer in found.values()])

        def change(first: tuple[TensorTrain, Array], better: tuple[TensorTrain, Array]) -> float:
            scatter = np.sqrt(np.maximum(first[1] ** 2 - better[1] ** 2, 0).sum())
            return DOUBT * math.hypot(better[0].distance(first[0]), scatter)

        refinement = step = 0
        while True:
            ancilla = self.choice(refinement).ancilla
            finer = min(step + 2, len(self.formulas) - 1)
            stepped = any(self._part(part, refinement, self.formulas[finer]).settings for part in small.values())
            by_steps = (
                change(alone(refinement, step, wide=True), alone(refinement, finer, wide=True)) if stepped else 0.0
            )
            by_room = change(alone(refinement, step, wide=False), alone(refinement, step, wide=True))
            by_room += DOUBT * ancilla.miss() / math.sqrt(discretisation.ceiling) if ancilla else 0.0
            error = by_steps + by_room + self.mesh_share * self.options.tol + discretisation.reference.error
            if error > tol and by_steps > by_room / 2 and step + 1 < len(self.formulas):
                step += 1
            elif error > tol and refinement + 1 < self.refinements:
                refinement += 1
            else:
                break
        sizes = CircuitSizes(refinement, self.formulas[step])
        success = discretisation.ceiling * (ancilla.efficiency if ancilla else 1)
        return Candidate(
            self.plan(*sizes, np.zeros(0)),
            error,
            success,
            math.nan,
            discretisation.reference,
            discretisation.ceiling,
            sizes,
        )

    def _chosen_ancilla(self, refinement: int) -> AncillaChoice:
        """The shared ancilla of one refinement level."""
        ancilla, deepest = ancillas.for_displacements(
            self.discretisation, self.options, self.H, len(self.parts) + 1, refinement
        )
        if ancilla is not None and self.cubic_gates and not self.options.cutoff:
            ancilla = ancilla.with_room(allowance(self.discretisation, self.H, SHARES.ancilla) / 2**refinement)
        return AncillaChoice(ancilla, deepest)

    def _planned(self, part: Encoding, refinement: int, formula: TrotterFormula) -> Plan:
        """One axis's circuit. An axis whose H1 is scalar leaves the ancilla alone."""
        choice = self.choice(refinement)
        return part.part(
            refinement,
            formula,
            AncillaChoice(None, choice.deepest) if part.discretisation.hamiltonian.unitary else choice,
        )


class NumberProduct(ProductEncoding):
    """The number encoding on each axis."""

    name = "number"
    kind = Number


class QuadratureProduct(ProductEncoding):
    """The quadrature encoding on each axis. Its modes have no mesh apart from their cutoff."""

    name = "quadrature"
    kind = Quadrature
    cubic_gates = True
    mesh_share = 0.0


class BinaryProduct(ProductEncoding):
    """The binary encoding on each axis."""

    name = "binary"
    kind = Binary

    def resolved_shape(self, found: Candidate) -> tuple[int, ...]:
        return tuple(size for part in self.parts.values() for size in part.resolved_shape(found) or ())

    def interferometers(self, found: Candidate, reference: Array, angle: float) -> list[Plan]:
        assert isinstance(found.plan.readout, VectorReadout)
        cores = cores_of(reference.reshape(found.plan.readout.embedding.shape[1:]))
        if any(len(core) > 1 for core in cores):
            raise Unsupported("On many axes the weight must be a product of one function for each. Measure each term.")
        branches = Branches([], [], [])
        start = 0
        for part, core in zip(self.parts.values(), cores):
            assert isinstance(part, Binary)
            for whole, operations in zip(branches, part.branches(found.sizes.refinement, core.ravel())):
                whole.extend(relabelled(operations, start))
            start += (core.size - 1).bit_length()
        return qubit_interferometers(found.plan, branches, angle)


def _in_a_row(circuits: Sequence[QubitCircuit]) -> QubitCircuit | None:
    """Qubit circuits side by side, which share the qumode."""
    starts = [0, *itertools.accumulate(circuit.qubits for circuit in circuits)]
    preparation = [gate for circuit, k in zip(circuits, starts) for gate in relabelled(circuit.preparation, k)]
    evolution = [gate for circuit, k in zip(circuits, starts) for gate in relabelled(circuit.evolution, k)]
    phase = sum(circuit.dropped_phase for circuit in circuits)
    return QubitCircuit(starts[-1], preparation, evolution, phase) if circuits else None


def _moved_to(places: Sequence[int], gates: Iterable[Gate]) -> list[Gate]:
    """The gates with each mode k moved to places[k]."""
    return [gate._replace(modes=tuple(places[mode] for mode in gate.modes)) for gate in gates]
