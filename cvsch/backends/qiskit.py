"""Qiskit, with the ancilla as a register of qubits. This is the algorithm of Gu and Jin's paper.

Qiskit is little-endian, so our qubit q of N is its qubit N − 1 − q. A string of its counts then reads as our bits in
order: first the index of the unknown, and then that of p.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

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
        return str(qasm3.dumps(self.program(plan), disable_constants=True))

    def counts(self, plans: Mapping[str, Plan], shots: Mapping[str, int], sampler: Any) -> dict[str, dict[str, int]]:
        """Run circuits on a sampler. One that has a device gets them transpiled for it."""
        from qiskit import transpile
        from qiskit.primitives import BaseSamplerV2

        if not isinstance(sampler, BaseSamplerV2):
            raise CvschError(f"A {type(sampler).__name__} is no sampler. Give one such as StatevectorSampler().")
        device = getattr(sampler, "backend", None)
        device = device() if callable(device) else device
        circuits = [self.program(plan) for plan in plans.values()]
        circuits = circuits if device is None else transpile(circuits, device)
        results = sampler.run([(circuit, None, shots[name]) for name, circuit in zip(plans, circuits)]).result()
        return {name: result.join_data().get_counts() for name, result in zip(plans, results)}
