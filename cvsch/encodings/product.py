"""Circuits for many axes, where the solution is a product: one small circuit for each, and one ancilla for all.

H is a sum of terms that commute, each on one axis and the ancilla. So the circuits follow one another, and their drifts
add up. The work grows with the gates, and not with the mesh.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from ..bases.space import Space
from ..bases.tensor_train import cores_of
from ..errors import Unsupported
from ..gates.gate import Gate
from ..gates.qubits import QubitCircuit, relabelled
from ..problem.files import Problem
from ..warp.embedding import Embedding
from . import binary
from .interface import Capabilities, Encoding, Plan, Rewritten, Sizes, ancilla_gates
from .number import Number
from .quadrature import Quadrature
from .readout import VectorReadout


class Product(Encoding):
    """The circuits of one `kind` of encoding for each axis, in a row."""

    kind: ClassVar[type[Encoding]]

    def __init__(self, capabilities: Capabilities) -> None:
        super().__init__(capabilities)
        self.of_axis = self.kind(capabilities)
        self.part = lru_cache(maxsize=256)(self.of_axis.build)

    def is_runnable(self) -> bool:
        return self.of_axis.is_runnable()

    def admit(self, problem: Problem) -> None:
        self.capabilities.require(len(getattr(problem, "domain", ())), 2)

    def build(self, problem: Rewritten, sizes: Sizes) -> Plan:
        plans = {name: self.part(factor, sizes.parts[name]) for name, factor in problem.factors.items()}
        ancilla = sizes.ancilla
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
        embedding = Embedding(Space(getattr(problem.source, "fields", ()), 1, bases), np.ones(1))
        detector = ancilla.detector if ancilla else None
        readout = type(readouts[0])(system, embedding, gain / (ancilla.level if ancilla else 1), detector)
        settings = max((plan.settings for plan in plans.values()), key=len)
        preparation += ancilla_gates(ancilla, modes - 1)
        cutoff = max(plan.cutoff for plan in plans.values())
        circuit = _in_a_row([plan.qubit_circuit for plan in plans.values() if plan.qubit_circuit])
        return Plan(modes, cutoff, preparation, evolution, readout, settings, ancilla, False, circuit)


class NumberProduct(Product):
    """The number encoding on each axis."""

    name = "number"
    kind = Number


class QuadratureProduct(Product):
    """The quadrature encoding on each axis."""

    name = "quadrature"
    kind = Quadrature
    cubic_gates = True


class BinaryProduct(Product):
    """The binary encoding on each axis."""

    name = "binary"
    kind = binary.Binary

    def interferometers(self, problem: Rewritten, sizes: Sizes, plan: Plan, reference: Any, angle: float) -> list[Plan]:
        assert isinstance(plan.readout, VectorReadout)
        shape = plan.readout.embedding.shape[1:]
        cores = [own[None] for own in reference] if isinstance(reference, list) else cores_of(reference.reshape(shape))
        if any(len(core) > 1 for core in cores):
            raise Unsupported("On many axes the weight must be a product of one function for each. Measure each term.")
        parts = [
            (binary.branches(factor, sizes.parts[name], core.ravel()), binary.bits(core.size))
            for (name, factor), core in zip(problem.factors.items(), cores)
        ]
        return binary.product_interferometers(plan, parts, angle)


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
