"""hybridlane: qubits and one qumode, as in a trap of ions. The binary encoding then needs no dual rail.

Its wires are big-endian, and it has ħ = 1, as we do. Its rotation and Kerr gates have the opposite sign to Strawberry
Fields', and its squeezer takes half the angle. Its simulator exponentiates truncated generators, so all displacements
commute there, and none is cut in parts.
"""

import math
from typing import Any

import numpy as np

from ..bases.hermite import quadrature_eigenbasis, quarter_turn
from ..encodings.interface import Capabilities, Plan
from ..errors import Unsupported
from ..gates import cnots
from ..gates.gate import Gate
from ..gates.qubits import CNOT, ConditionalDisplacement, Operation, PhasePolynomial, Rotation
from ..gates.resources import Resources
from ..gates.walsh import qubits_in
from ..simulator import qubits
from ..simulator.state import State
from .qubit_stacks import QubitStack, amplitudes_of, as_state, operations_of, recounted, require_few_qubits

MODE = "p"
"""The wire of the ancilla."""

MOST_CUTOFF = 200
"""Its simulator exponentiates a matrix of this size for each displacement."""


class Hybridlane(QubitStack):
    """It samples no homodyne outcomes, so shots are drawn by us from the state that it gives."""

    name = "hybridlane"
    packages = ("hybridlane", "pennylane")
    capabilities = Capabilities(qubits=True, most_cutoff=MOST_CUTOFF)

    def simulate(self, plan: Plan, cutoff: int) -> State:
        require_few_qubits(plan)
        if plan.ancilla is None:
            return as_state(plan, qubits.run(operations_of(plan), plan.readout.qubits, np.ones(1), np.ones(1)))
        wave = np.eye(1, cutoff)[0]
        for gate in _of_ancilla(plan, cutoff):
            prepared = gate.name == "FockStateVector"
            wave = gate.parameters[0] if prepared else gate.compute_fock_matrix((cutoff,), *gate.parameters) @ wave
        momenta, vectors = quadrature_eigenbasis(cutoff)
        vectors = quarter_turn(cutoff)[:, None] * vectors
        amplitudes = qubits.run(operations_of(plan), plan.readout.qubits, wave @ vectors.conj(), momenta)
        return as_state(plan, amplitudes @ vectors.T)

    def program(self, plan: Plan) -> Any:
        """The plan as a `QuantumScript`, which ends in a reading of the state."""
        import hybridlane as hl
        import pennylane as qml

        with qml.QueuingManager.stop_recording():
            lowered = cnots.lowered(operations_of(plan))
            phase = sum(operation.series[0] for operation in lowered if isinstance(operation, PhasePolynomial))
            gates = [_translated(operation) for operation in lowered if not isinstance(operation, PhasePolynomial)]
            idle = [
                qml.Identity(qubit) for qubit in range(plan.readout.qubits) if all(qubit not in g.wires for g in gates)
            ]
            ancilla = _of_ancilla(plan, plan.cutoff) if plan.ancilla else [hl.Rotation(0.0, wires=MODE)]
            return qml.tape.QuantumScript([*ancilla, *idle, *gates, qml.GlobalPhase(-phase, wires=0)], [hl.state()])

    def final_state(self, plan: Plan) -> Any:
        import pennylane as qml

        device = qml.device("default.hybrid", wires=[*range(plan.readout.qubits), MODE], fock_level=plan.cutoff)
        return qml.execute([self.program(plan)], device, diff_method=None)[0]

    def read(self, plan: Plan, state: Any) -> State:
        """With no ancilla the qumode stays in the vacuum."""
        amplitudes = amplitudes_of(plan, state, plan.cutoff)
        return as_state(plan, amplitudes if plan.ancilla else amplitudes[:, :1])

    def counted(self, plan: Plan, photonic: Resources) -> Resources:
        gates = [(g.name, g.wires) for g in self.program(plan).operations if g.name not in ("GlobalPhase", "Identity")]
        return recounted(photonic, gates[plan.ancilla is None :], plan.readout.qubits, int(plan.ancilla is not None))

    def drawing(self, plan: Plan, width: int) -> str:
        import pennylane as qml

        # PennyLane would label the ancilla's ket with each of its amplitudes, cast to an integer.
        gates = [
            qml.FockState(0, wires=MODE) if gate.name == "FockStateVector" else gate
            for gate in self.program(plan).operations
        ]
        return str(qml.tape.QuantumScript(gates).draw(max_length=width, show_matrices=False)).replace("|0⟩", "|ξ⟩")

    def text(self, plan: Plan, suffix: str) -> str:
        raise Unsupported("hybridlane's OpenQASM renumbers the qubits, so no file is written. Use to_hybridlane().")


def _translated(operation: Operation) -> Any:
    """One elementary operation. exp(−i·f·p̂) is the displacement α = f/√2."""
    import hybridlane as hl
    import pennylane as qml

    if isinstance(operation, Rotation):
        return qml.QubitUnitary(operation.matrix.astype(complex), wires=operation.qubit)
    if isinstance(operation, CNOT):
        return qml.CNOT(operation.wires)
    assert isinstance(operation, ConditionalDisplacement)
    (distance,) = operation.series.values()
    kind = hl.ConditionalDisplacement if qubits_in(operation.series) else hl.Displacement
    return kind(distance / math.sqrt(2), 0.0, wires=[*qubits_in(operation.series), MODE])


def _of_ancilla(plan: Plan, cutoff: int) -> list[Any]:
    """The gates that prepare the ancilla, for a simulator with this cutoff."""
    import hybridlane as hl
    import pennylane as qml

    def translated(gate: Gate) -> Any:
        first = gate.parameters[0]
        if gate.name == "Ket":
            return qml.FockStateVector(np.pad(first, (0, cutoff - len(first))), wires=MODE)
        if gate.name in ("Rgate", "Kgate"):
            return {"Rgate": hl.Rotation, "Kgate": hl.Kerr}[gate.name](-first, wires=MODE)
        if gate.name == "Sgate":
            return hl.Squeezing(first, gate.parameters[1] / 2, wires=MODE)
        return {"Dgate": hl.Displacement}[gate.name](*gate.parameters, wires=MODE)

    with qml.QueuingManager.stop_recording():
        return [translated(gate) for gate in plan.preparation if gate.modes == (plan.modes - 1,)]
