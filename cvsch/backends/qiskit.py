"""Qiskit, with the ancilla as a register of qubits. This is the algorithm of Gu and Jin's paper.

Qiskit is little-endian, so our qubit q of N is its qubit N − 1 − q. A string of its counts then reads as our bits in
order: first the index of the unknown, and then that of p.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..encodings.interface import Capabilities, Plan
from ..encodings.photons import BinaryReadout, RegisterReadout
from ..errors import CvschError
from ..gates import cnots, logical
from ..gates.qubits import CNOT, PhasePolynomial, Rotation
from ..gates.resources import Resources
from ..simulator import qubits
from ..simulator.state import State
from ..warp.fit import placed
from ..warp.register import fitted_register
from .qubit_stacks import QubitStack, amplitudes_of, as_state, operations_of, recounted, require_few_qubits


class Routed(NamedTuple):
    """A circuit's cost on a device. `error` is the chance that some gate or reading fails, by the device's own
    rates.
    """

    two_qubit_gates: int
    depth: int
    error: float


class Qiskit(QubitStack):
    """Every gate is a `u` or a `cx`, the data's and the ancilla's too."""

    name = "qiskit"
    packages = ("qiskit",)
    capabilities = Capabilities(qubits=True, register=True)

    def cutoff(self, plan: Plan) -> int:
        return 0

    def lowered(self, plan: Plan) -> Plan:
        plan = super().lowered(plan)
        readout = plan.readout
        assert isinstance(readout, BinaryReadout)
        if plan.ancilla is None:
            return replace(plan, readout=RegisterReadout(readout.modes, readout.embedding, readout.gain))
        register = plan.ancilla.register
        if register is None:
            fitted = fitted_register(plan.ancilla.spectrum, plan.ancilla.allowed, plan.ancilla.asked)
            register = placed(fitted, plan.ancilla.detector.window[0], plan.ancilla.lead)
        gain = readout.gain * plan.ancilla.level / register.level
        return replace(
            plan,
            readout=RegisterReadout(readout.modes, readout.embedding, gain, register.detector),
            register=register,
            settings=plan.settings | {"ancilla": register.name},
        )

    def simulate(self, plan: Plan, cutoff: int) -> State:
        require_few_qubits(plan)
        wave = momenta = np.ones(1)
        if plan.register and plan.ancilla:
            wave = plan.register.amplitudes
            momenta = plan.register.nodes * plan.ancilla.frame.scale
        return as_state(plan, qubits.run(operations_of(plan), plan.readout.qubits, wave, momenta))

    def program(self, plan: Plan, measured: bool = True) -> Any:
        """The plan as a `QuantumCircuit`, whose one classical register takes every qubit."""
        from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
        from qiskit.synthesis import OneQubitEulerDecomposer

        operations = operations_of(plan)
        total = plan.readout.qubits
        if plan.register and plan.ancilla:
            wave = np.fft.ifft(np.fft.ifftshift(plan.register.amplitudes), norm="ortho")
            step = np.ptp(plan.register.detector.basis.extent) / len(wave) / plan.ancilla.frame.scale
            total += round(math.log2(len(wave)))
            register = tuple(range(total - 1, plan.readout.qubits - 1, -1))
            operations = list(cnots.on_register(operations, register, wave, step))
        circuit = QuantumCircuit(QuantumRegister(total, "q"))
        euler = OneQubitEulerDecomposer("U")
        for operation in cnots.lowered(operations):
            match operation:
                case Rotation(qubit, matrix):
                    *angles, phase = euler.angles_and_phase(matrix.astype(complex))
                    circuit.u(*angles, total - 1 - qubit)
                    circuit.global_phase += phase
                case CNOT(control, target):
                    circuit.cx(total - 1 - control, total - 1 - target)
                case PhasePolynomial(series):
                    circuit.global_phase += series[0]
        if plan.setting.mirrored:
            half = QuantumCircuit.from_instructions(circuit.data[: len(circuit) // 2], qubits=circuit.qubits)
            circuit = circuit.copy_empty_like().compose(half)
            circuit.barrier()
            circuit = circuit.compose(half.inverse())
        if measured:
            circuit.add_register(ClassicalRegister(total, "c"))
            circuit.measure(range(total), range(total))
        return circuit

    def final_state(self, plan: Plan) -> Any:
        from qiskit.quantum_info import Statevector

        return Statevector(self.program(plan, measured=False))

    def read(self, plan: Plan, state: Any) -> State:
        """Its register ends in p, and the readout takes plane waves."""
        values = amplitudes_of(plan, state, plan.register.cutoff if plan.register else 1)
        return as_state(plan, np.fft.fftshift(np.fft.fft(values, norm="ortho"), 1))

    def counted(self, plan: Plan, photonic: Resources) -> Resources:
        circuit = self.program(plan, measured=False)
        gates = [gate for gate in circuit.data if gate.name != "barrier"]
        counts = recounted(photonic, [(gate.name, gate.qubits) for gate in gates], circuit.num_qubits, 0)
        return replace(
            counts, logical=logical.sorted_out([gate.params for gate in gates if gate.name == "u"], counts.cnots)
        )

    def drawing(self, plan: Plan, width: int) -> str:
        return str(self.program(plan).draw("text", fold=width))

    def text(self, plan: Plan, suffix: str) -> str:
        from qiskit import qasm3

        if suffix != ".qasm":
            raise CvschError(f"A circuit for qiskit is saved as OpenQASM 3. End the name in .qasm, not {suffix!r}.")
        circuit = self.program(plan)
        declaration = f"qubit[{circuit.num_qubits}] q;\n"  # Qiskit's own writer drops the global phase
        text = str(qasm3.dumps(circuit, disable_constants=True))
        return text.replace(declaration, f"{declaration}gphase({float(circuit.global_phase)!r});\n", 1)

    def counts(self, plan: Plan, shots: int, sampler: Any) -> dict[str, int]:
        """Run one circuit on a sampler, as one job. If it has a device, the circuit is transpiled for that."""
        device = device_of(sampler)
        circuit = self.program(plan) if device is None else _transpiled(self.program(plan), device)
        (result,) = sampler.run([circuit], shots=shots).result()
        return {key: int(found) for key, found in result.join_data().get_counts().items()}

    def routed(self, plan: Plan, device: Any) -> Routed:
        """The cost after transpiling for a backend or a target."""
        from qiskit.transpiler import Target

        target = getattr(device, "target", device)
        if not isinstance(target, Target):
            raise CvschError(f"A {type(device).__name__} is no device. Give a Qiskit backend, or its Target.")
        circuit = _transpiled(self.program(plan), target)
        gates = [
            (x.name, tuple(circuit.find_bit(q).index for q in x.qubits)) for x in circuit.data if x.name != "barrier"
        ]
        errors = [getattr(target[name].get(wires), "error", None) for name, wires in gates]
        sound = math.prod(1 - error for error in errors if error is not None)
        known = any(error is not None for error in errors)
        return Routed(sum(len(wires) == 2 for _, wires in gates), circuit.depth(), 1 - sound if known else math.nan)


def device_of(sampler: Any) -> Any:
    """The backend behind a sampler, or None. IBM's samplers have a method for it, and Aer's keep it to themselves."""
    from qiskit.primitives import BaseSamplerV2

    if not isinstance(sampler, BaseSamplerV2):
        raise CvschError(f"A {type(sampler).__name__} is no sampler. Give one such as StatevectorSampler().")
    device = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    return device() if callable(device) else device


def _transpiled(circuit: Any, device: Any) -> Any:
    """A circuit in the gates of a backend or a target, and routed for its couplings."""
    from qiskit import transpile
    from qiskit.transpiler import TranspilerError

    try:
        return transpile(circuit, target=getattr(device, "target", device), seed_transpiler=0)
    except TranspilerError as error:
        raise CvschError(
            f"The circuit of {circuit.num_qubits} qubits does not fit: {error}. Use another device."
        ) from None
