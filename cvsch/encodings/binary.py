"""The binary encoding: M points are log2(M) qubits, each one photon in two modes. The ancilla stays one qumode.

Every gate comes from a term of the equation. No matrix of the whole problem is diagonalised or exponentiated.
"""

import copy
import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
import sympy

from ..errors import Unsupported
from ..estimates.meshes import Mesh, free_axes
from ..gates import dual_rail, trotter_formulas
from ..gates.measurement import MeasurementSetting
from ..gates.qubits import QubitCircuit, Rotation, controlled, relabelled, simplified, towards_z
from ..gates.trotter_formulas import TrotterFormula
from ..machine import Array
from ..operators.output_maps import output_map
from ..operators.system import from_pde
from ..problem.numeric import TIME, names
from ..problem.ode import ODE
from ..problem.products import separate
from ..problem.terms import Term
from ..reductions.pipeline import ReducedProblem
from ..warp.choice import CUTOFFS
from ..warp.embedding import Embedding, plain_embedding
from ..warp.fock_ancilla import FockAncilla
from ..warp.hamiltonian import Hamiltonian
from ..warp.sources import source_scale
from ..warp.timeline import generic
from ..warp.warping import warp
from . import ancillas, couplings, loading, trotter
from .budget import SHARES
from .couplings import AxisRegister
from .interface import (
    BEFORE_RAILS,
    QUADRATURES,
    AncillaChoice,
    Candidate,
    Capabilities,
    CompileOptions,
    Deferred,
    Discretisation,
    Encoding,
    Plan,
    allowance,
    require_few_axes,
)
from .photons import BinaryReadout
from .splitting import Layout, Splitting

REFINEMENTS_PER_MESH = 2
"""After so many refinement levels, each axis whose size is ours to choose gains a qubit."""


@dataclass(frozen=True, eq=False)
class _OnRegisters:
    """The problem on its registers. `H` gives the shift, the timeline and the data, on a mesh that may be smaller."""

    H: Hamiltonian
    embedding: Embedding
    splitting: Splitting
    data: Array


class Binary(Encoding):
    """The paper's qubit register. It takes any problem whose fixed `points` are powers of two."""

    name = "binary"

    def __init__(self, discretisation: Discretisation, options: CompileOptions) -> None:
        for name, points in discretisation.points.items():
            if points & (points - 1):
                raise Unsupported(f"the points of {name} must be a power of two")
        require_few_axes(discretisation)
        super().__init__(discretisation.with_free_mesh, options)
        self.enlarged = {
            name: points for name, points in discretisation.points.items() if name not in self.discretisation.points
        }
        self.points = self.enlarged
        discretisation = self.discretisation
        self.on_mesh = cache(self._discretised)
        self.choice = cache(self._chosen_ancilla)
        self.formulas = trotter_formulas.formulas_in_order(
            self.options.order, self.options.steps, self.options.least_steps
        )
        self.refinements = 1 if self.options.cutoff else ancillas.REFINEMENTS
        first = self.on_mesh(0)
        modes = 2 * first.splitting.layout.qubits
        rails = len(discretisation.coarsest.initial)
        rails = first.embedding.size if self.enlarged else rails
        if self.options.encoding == "auto" and options.rails and modes >= rails:
            raise Deferred("rails take no more modes")
        if self.options.encoding == "auto" and options.rails and rails <= self.options.capabilities.most_rails:
            self.patience_share = BEFORE_RAILS
        self.options.capabilities.require(modes + (not first.H.unitary), 2 if first.H.unitary else CUTOFFS[0])

    @staticmethod
    def suits(capabilities: Capabilities) -> bool:
        return capabilities.non_gaussian

    def plan(self, refinement: int, formula: TrotterFormula, parameters: Array) -> Plan:
        return self.part(refinement, formula, self.choice(refinement))

    def small_version(self) -> Self | None:
        """The same gates on registers that just hold the solution. Smooth data never meets the further qubits."""
        if not self.points:
            return None
        small = copy.copy(self)
        small.points = {}
        small.on_mesh = cache(small._discretised)
        small.choice = self.choice
        return small

    def part(self, refinement: int, formula: TrotterFormula, choice: AncillaChoice) -> Plan:
        registers = self.on_mesh(refinement // REFINEMENTS_PER_MESH)
        cut = allowance(self.discretisation, registers.H, SHARES.series) / 2**refinement
        preparation, norm = loading.prepared(registers.data, registers.splitting.layout, cut)
        evolution = simplified(trotter.evolution(registers.H, registers.splitting, formula, choice, cut))
        circuit = QubitCircuit(registers.splitting.layout.qubits, preparation, evolution)
        gain = ancillas.gain_of(registers.H, norm, choice.ancilla)
        cutoff = ancillas.cutoff_with_room(self.options, choice.ancilla, refinement)
        settings = formula._asdict() if formula != (1, 1) else {}
        return on_dual_rails(circuit, registers.embedding, gain, choice.ancilla, cutoff, settings)

    def resolved_shape(self, found: Candidate) -> tuple[int, ...]:
        return self.on_mesh(found.sizes.refinement // REFINEMENTS_PER_MESH).H.embedding.shape[1:]

    def interferometers(self, found: Candidate, reference: Array, angle: float) -> list[Plan]:
        return qubit_interferometers(found.plan, self.branches(found.sizes.refinement, reference), angle)

    def branches(self, refinement: int, reference: Array) -> loading.Branches:
        """The loading of the data beside a reference, which is given over the first unknowns."""
        registers = self.on_mesh(refinement // REFINEMENTS_PER_MESH)
        layout = registers.splitting.layout
        padded = np.pad(reference, (0, 2**layout.qubits - len(reference)))
        tensor = padded.reshape(-1, *(axis.size for axis in layout.axes.values()))
        cut = allowance(self.discretisation, registers.H, SHARES.series) / 2**refinement
        return loading.beside(registers.data, tensor, layout, cut)

    def _chosen_ancilla(self, refinement: int) -> AncillaChoice:
        """The ancilla of one refinement level."""
        registers = self.on_mesh(refinement // REFINEMENTS_PER_MESH)
        return ancillas.for_displacements(
            self.discretisation, self.options, registers.H, 2 * registers.splitting.layout.qubits + 1, refinement
        )

    def _discretised(self, doublings: int) -> _OnRegisters:
        """The problem on registers, with each free axis doubled so many times past its coarsest size."""
        coarse = self.discretisation.coarsest
        tol = self.options.tol
        if isinstance(self.discretisation.problem, ODE):
            (register,) = _registers([max(_bits(len(coarse.initial)), 1)])
            layout = Layout((), {"u": AxisRegister(register, None)}, np.ones(1))
            rule = generic(coarse.timeline, coarse.duration)
            terms = couplings.of_matrix(coarse.generator, rule, "u", 2 ** len(register))
            data = np.pad(coarse.initial, (0, 2 ** len(register) - len(coarse.initial)))[None]
            return _OnRegisters(coarse, coarse.embedding, Splitting(layout, terms, coarse.shift, rule), data)
        reduced = self.discretisation.on_mesh[0]
        free = free_axes(self.discretisation.on_mesh[0].pde)
        sizes = {
            name: 2 ** (_bits(basis.size) + doublings * (name in free))
            for name, basis in self.discretisation.coarsest_mesh.items()
        }
        sizes |= {name: min(sizes[name], points) for name, points in self.enlarged.items()}
        small = {name: replace(basis, size=sizes[name]) for name, basis in self.discretisation.coarsest_mesh.items()}
        mesh = {name: replace(basis, size=self.points.get(name, basis.size)) for name, basis in small.items()}
        reduced, scales = _with_source_fields(reduced, small, coarse)
        H = warp(from_pde(reduced, small), coarse.duration, tol, balance=scales)
        fields, *registers = _registers([_bits(len(scales)), *(_bits(basis.size) for basis in mesh.values())])
        axes = {
            name: AxisRegister(register, mesh[name], name in self.enlarged) for name, register in zip(mesh, registers)
        }
        layout = Layout(fields, axes, scales)
        rule = generic(H.timeline, H.duration)
        view = output_map(reduced, mesh, H.duration)
        terms = list(
            couplings.of_pde(reduced, mesh, layout.axes, rule, SHARES.series * tol / 4**doublings / max(H.turns, 1))
        )
        data = H.initial.reshape(H.embedding.shape)
        data = np.pad(data, [(0, 2 ** len(fields) - len(data))] + [(0, 0)] * len(mesh))
        return _OnRegisters(H, Embedding(view.space, scales, None, view), Splitting(layout, terms, H.shift, rule), data)


def on_dual_rails(
    circuit: QubitCircuit,
    embedding: Embedding,
    gain: complex,
    ancilla: FockAncilla | None,
    cutoff: int,
    settings: dict[str, Any],
) -> Plan:
    """The plan of a qubit circuit whose final state, times `gain`, is the vector that the `embedding` takes."""
    qubits = circuit.qubits
    preparation, first_phase = dual_rail.lowered(circuit.preparation, qubits)
    evolution, phase = dual_rail.lowered(circuit.evolution, qubits)
    preparation = dual_rail.photons(qubits) + preparation + ancillas.ancilla_gates(ancilla, 2 * qubits)
    detector = ancilla.detector if ancilla else None
    readout = BinaryReadout(2 * qubits, embedding, gain * np.exp(1j * (first_phase + phase)), detector)
    circuit = circuit._replace(dropped_phase=first_phase + phase)
    return Plan(2 * qubits + bool(ancilla), cutoff, preparation, evolution, readout, settings, ancilla, False, circuit)


def qubit_interferometers(plan: Plan, branches: loading.Branches, angle: float) -> list[Plan]:
    """The plans of `Encoding.interferometers` for a circuit of qubits. The branch bit is a new qubit 0."""
    assert plan.qubit_circuit is not None
    qubits = plan.qubit_circuit.qubits + 1
    preparation = [
        Rotation(0, np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])),
        *controlled(relabelled(branches.data, 1), 0, 0),
        *controlled(relabelled(branches.reference, 1), 0, 1),
        *relabelled(branches.common, 1),
    ]
    evolution = controlled(relabelled(plan.qubit_circuit.evolution, 1), 0, 0)
    circuit = QubitCircuit(qubits, simplified(preparation), list(evolution))
    both = on_dual_rails(circuit, plain_embedding(2**qubits), 1, plan.ancilla, plan.cutoff, plan.settings)
    # The ancilla keeps the gates that it had, which may be layers.
    of_qubits = [gate for gate in both.preparation if gate.modes[0] < 2 * qubits]
    of_ancilla = [gate._replace(modes=(2 * qubits,)) for gate in plan.preparation if gate.modes[0] == 2 * qubits - 2]
    both = replace(both, preparation=of_qubits + of_ancilla, from_vacuum=plan.from_vacuum)
    settings = (MeasurementSetting(name, (towards_z(0, phase),), (), True) for name, phase in QUADRATURES.items())
    return [both.measured_in(setting) for setting in settings]


def _bits(size: int) -> int:
    """The qubits that hold so many states."""
    return (size - 1).bit_length()


def _registers(widths: list[int]) -> list[tuple[int, ...]]:
    """Registers in a row, so that the qubits spell the index of the whole vector from its highest bit."""
    ends = np.cumsum(widths).tolist()
    return [tuple(range(end - 1, end - width - 1, -1)) for width, end in zip(widths, ends)]


def _with_source_fields(reduced: ReducedProblem, mesh: Mesh, H: Hamiltonian) -> tuple[ReducedProblem, Array]:
    """The problem with each shape of source as one more field that never changes, and the scales of all fields."""
    pde = reduced.pde.mapped(lambda expr: expr)
    scales = H.embedding.scales
    shapes: dict[tuple[int, Any], Any] = {}
    for row, source in enumerate(pde.sources):
        for single, joint in separate(source) if source != 0 else ():
            constant, timed = joint.as_coeff_Mul() if joint.has(TIME) else (joint, sympy.S.One)
            if not all(mesh[name].periodic for name in names(timed) - {"t"}):
                raise Unsupported(
                    "a source that is no sum of products of a shape and a function of time needs Periodic axes"
                )
            shapes[row, timed] = shapes.get((row, timed), 0) + constant * sympy.Mul(*single.values())
    if not shapes:
        return reduced, scales
    count = len(pde.fields)
    rows = [row for row, _ in shapes]
    pde.terms += tuple(Term(row, count + k, (0,) * len(mesh), timed) for k, (row, timed) in enumerate(shapes))
    pde.fields += tuple(f"source {k}" for k in range(len(shapes)))
    pde.initial = (*pde.initial, *shapes.values())
    pde.hidden = pde.hidden + len(shapes)
    pde.sources = (sympy.S.Zero,) * len(pde.fields)
    variants = {name: by_field + [by_field[row] for row in rows] for name, by_field in reduced.variants.items()}
    reduced = replace(reduced, pde=pde, variants=variants)
    system = from_pde(reduced, mesh)
    added = []
    norms = np.linalg.norm(system.initial.reshape(len(pde.fields), -1), axis=1)
    data = float(np.linalg.norm(scales * norms[:count]))
    rule = generic(reduced.timeline.edges, reduced.duration)
    for k, row in enumerate(rows, count):
        only = system.initial * np.repeat(np.arange(len(norms)) == k, len(system.initial) // len(norms))
        strength = scales[row] * sum(
            w * np.linalg.norm(system.operator([(t, 1)]) @ only) for t, w in rule[:: 1 + len(rule) // 24]
        )
        strength *= 1 + len(rule) // 24
        added.append(source_scale(strength, data, 0) / norms[k] if strength else 1.0)
    return reduced, np.r_[scales, added]
