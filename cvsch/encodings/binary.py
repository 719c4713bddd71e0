"""The binary encoding: M points are log2(M) qubits, each one photon in two modes. The ancilla stays one qumode.

Every gate comes from a term of the equation. No matrix of the whole problem is diagonalised or exponentiated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ..errors import Unsupported
from ..estimates.meshes import Mesh
from ..gates import dual_rail
from ..gates.measurement import MeasurementSetting
from ..gates.qubits import QubitCircuit, Rotation, controlled, relabelled, simplified, towards_z
from ..machine import Array
from ..operators.output_maps import output_map
from ..operators.system import from_pde
from ..problem.files import Problem
from ..problem.numeric import TIME, names
from ..problem.ode import ODE
from ..problem.products import separate
from ..problem.terms import Term
from ..reductions.pipeline import ReducedProblem
from ..warp.embedding import Embedding, plain_embedding
from ..warp.fock_ancilla import FockAncilla
from ..warp.hamiltonian import Hamiltonian
from ..warp.sources import source_scale
from ..warp.timeline import generic
from . import couplings, loading, trotter
from .couplings import AxisRegister
from .interface import QUADRATURES, Encoding, Plan, Rewritten, Sizes, ancilla_gates, gain_of
from .photons import MOST_TALLIED, BinaryReadout
from .splitting import Layout, Splitting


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

    def is_runnable(self) -> bool:
        return self.capabilities.non_gaussian

    def admit(self, problem: Problem) -> None:
        for name, axis in getattr(problem, "domain", {}).items():
            if axis.points and axis.points & (axis.points - 1):
                raise Unsupported(f"the points of {name} must be a power of two")

    def hamiltonian(self, problem: Rewritten, sizes: Sizes) -> Hamiltonian:
        return on_registers(problem, sizes).H

    def build(self, problem: Rewritten, sizes: Sizes) -> Plan:
        registers = on_registers(problem, sizes)
        layout = registers.splitting.layout
        preparation, norm = loading.prepared(registers.data, layout, sizes.cut)
        circuit = QubitCircuit(
            layout.qubits, preparation, simplified(trotter.evolution(registers.H, registers.splitting, sizes))
        )
        gain = gain_of(registers.H, norm, sizes.ancilla)
        settings = sizes.formula._asdict() if sizes.formula != (1, 1) else {}
        return on_dual_rails(circuit, registers.embedding, gain, sizes.ancilla, sizes.cutoff, settings)

    def interferometers(
        self, problem: Rewritten, sizes: Sizes, plan: Plan, reference: Array, angle: float
    ) -> list[Plan]:
        return qubit_interferometers(plan, branches(problem, sizes, reference), angle)


def branches(problem: Rewritten, sizes: Sizes, reference: Array) -> loading.Branches:
    """The loading of the data beside a reference, which is given over the first unknowns."""
    registers = on_registers(problem, sizes)
    layout = registers.splitting.layout
    padded = np.pad(reference, (0, 2**layout.qubits - len(reference)))
    return loading.beside(
        registers.data, padded.reshape(-1, *(x.size for x in layout.axes.values())), layout, sizes.cut
    )


def on_registers(problem: Rewritten, sizes: Sizes) -> _OnRegisters:
    """The problem on the registers that these sizes give."""
    scales = None if sizes.scales is None else tuple(sizes.scales)
    return _on_registers(problem, tuple(sizes.mesh.items()), tuple(sizes.long.items()), sizes.faintest, scales)


@lru_cache(maxsize=8)
def _on_registers(problem: Rewritten, bases: Any, points: Any, faintest: float, fixed_scales: Any) -> _OnRegisters:
    """The same, from the sizes as tuples. The formulas and ancillas of one search all share it."""
    small, long = dict(bases), dict(points)
    scales = None if fixed_scales is None else np.array(fixed_scales)
    if isinstance(problem.source, ODE):
        H = problem.hamiltonian({}, scales)
        (register,) = in_a_row([max(bits(len(H.initial)), 1)])
        layout = Layout((), {"u": AxisRegister(register, None)}, np.ones(1))
        rule = generic(H.timeline, H.duration)
        terms = couplings.of_matrix(H.generator, rule, "u", 2 ** len(register))
        data = np.pad(H.initial, (0, 2 ** len(register) - len(H.initial)))[None]
        return _OnRegisters(H, H.embedding, Splitting(layout, terms, H.shift, rule), data)

    reduced = with_source_fields(problem.reduced, small)
    scales = field_scales(problem, reduced, small) if scales is None else scales
    H = replace(problem, source=reduced).hamiltonian(small, scales)
    mesh = {name: replace(basis, size=long.get(name, basis.size)) for name, basis in small.items()}
    fields, *registers = in_a_row([bits(len(scales)), *(bits(basis.size) for basis in mesh.values())])
    axes = {name: AxisRegister(register, mesh[name], name in long) for name, register in zip(mesh, registers)}
    layout = Layout(fields, axes, scales)
    rule = generic(H.timeline, H.duration)
    view = output_map(reduced, mesh, H.duration)
    terms = list(couplings.of_pde(reduced, mesh, layout.axes, rule, faintest / max(H.turns, 1)))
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
    preparation = dual_rail.photons(qubits) + preparation + ancilla_gates(ancilla, 2 * qubits)
    detector = ancilla.detector if ancilla else None
    readout = BinaryReadout(2 * qubits, embedding, gain * np.exp(1j * (first_phase + phase)), detector)
    circuit = circuit._replace(dropped_phase=first_phase + phase)
    return Plan(2 * qubits + bool(ancilla), cutoff, preparation, evolution, readout, settings, ancilla, False, circuit)


def product_interferometers(plan: Plan, parts: Sequence[tuple[loading.Branches, int]], angle: float) -> list[Plan]:
    """The same, from the branches of registers that stand in a row, each with its number of qubits."""
    whole = loading.Branches([], [], [])
    start = 0
    for part, qubits in parts:
        for joined, operations in zip(whole, part):
            joined.extend(relabelled(operations, start))
        start += qubits
    return qubit_interferometers(plan, whole, angle)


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
    both = on_dual_rails(
        circuit,
        plain_embedding(2**qubits if qubits <= MOST_TALLIED else 1),
        1,
        plan.ancilla,
        plan.cutoff,
        plan.settings,
    )
    # The ancilla keeps the gates that it had, which may be layers.
    of_qubits = [gate for gate in both.preparation if gate.modes[0] < 2 * qubits]
    of_ancilla = [gate._replace(modes=(2 * qubits,)) for gate in plan.preparation if gate.modes[0] == 2 * qubits - 2]
    both = replace(both, preparation=of_qubits + of_ancilla, from_vacuum=plan.from_vacuum)
    settings = (MeasurementSetting(name, (towards_z(0, phase),), (), True) for name, phase in QUADRATURES.items())
    return [both.measured_in(setting) for setting in settings]


def bits(size: int) -> int:
    """The qubits that hold so many states."""
    return (size - 1).bit_length()


def in_a_row(widths: list[int]) -> list[tuple[int, ...]]:
    """Registers in a row, so that the qubits spell the index of the whole vector from its highest bit."""
    ends = np.cumsum(widths).tolist()
    return [tuple(range(end - 1, end - width - 1, -1)) for width, end in zip(widths, ends)]


def with_source_fields(reduced: ReducedProblem, mesh: Mesh) -> ReducedProblem:
    """The problem with each shape of source as one more field that never changes."""
    pde = reduced.pde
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
        return reduced
    count = len(pde.fields)
    rows = [row for row, _ in shapes]
    pde = pde.changed(
        terms=(*pde.terms, *(Term(row, count + k, (0,) * len(mesh), timed) for k, (row, timed) in enumerate(shapes))),
        fields=(*pde.fields, *(f"source {k}" for k in range(len(shapes)))),
        initial=(*pde.initial, *shapes.values()),
        hidden=pde.hidden + len(shapes),
        sources=(sympy.S.Zero,) * (count + len(shapes)),
    )
    variants = {name: by_field + [by_field[row] for row in rows] for name, by_field in reduced.variants.items()}
    return replace(reduced, pde=pde, variants=variants)


def field_scales(problem: Rewritten, reduced: ReducedProblem, mesh: Mesh) -> Array:
    """The balanced scales of the problem's own fields, and then those of the source fields that `reduced` adds."""
    pde = reduced.pde
    count = len(problem.reduced.pde.fields)
    scales = problem.hamiltonian(mesh).embedding.scales if count > 1 else np.ones(1)
    rows = [term.row for term in pde.terms if term.column >= count]
    if not rows:
        return scales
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
    return np.r_[scales, added]
