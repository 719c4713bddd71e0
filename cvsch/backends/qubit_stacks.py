"""What the backends share that lower the circuit of qubits, and not its photonic gates."""

import importlib.util
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..encodings.interface import Plan
from ..errors import CvschError, TooLarge, Unsupported
from ..gates.gate import Gate
from ..gates.qubits import Operation
from ..gates.resources import Resources
from ..machine import Array
from ..simulator.state import Moments, State
from .interface import Backend, NoiseModel

MOST_QUBITS = 22
"""Circuits are verified on a dense state vector, which past this many qubits of the system takes too long."""


class QubitStack(Backend):
    """A subclass gives the `final_state` from its own library's simulator, and `simulate` for the search."""

    otherwise = 'backend="native" has further encodings, in light.'
    packages: ClassVar[tuple[str, ...]]
    """What its extra installs."""

    def require_installed(self) -> None:
        if any(importlib.util.find_spec(package) is None for package in self.packages):
            raise CvschError(f'{self.name} is an optional extra. Install it with: pip install "cvsch[{self.name}]"')

    def lowered(self, plan: Plan) -> Plan:
        if plan.qubit_circuit is None:
            raise Unsupported("it takes the binary encoding alone")
        return plan

    def operations(self, plan: Plan, gates: list[Gate]) -> list[Gate]:
        raise CvschError(
            f"This circuit is for {self.name}, and has no photonic program. Use to_{self.name}(), or compile with "
            'backend="native".'
        )

    def run(self, plan: Plan, noise: NoiseModel) -> State | Moments:
        if noise != NoiseModel():
            raise Unsupported(f'Loss of light means nothing on {self.name}. Leave it out, or use backend="native".')
        require_few_qubits(plan)
        return self.read(plan, self.final_state(plan))

    @abstractmethod
    def final_state(self, plan: Plan) -> Any:
        """The state before any measurement, from the library's own simulator."""


def require_few_qubits(plan: Plan) -> None:
    """Refuse to simulate a state vector that is too large."""
    if (qubits := plan.readout.qubits) > MOST_QUBITS:
        raise TooLarge(f"it has {qubits} qubits, and {MOST_QUBITS} at most can be simulated. verify=False runs nothing")


def operations_of(plan: Plan) -> list[Operation]:
    """All of a plan's qubit circuit, up to its detectors."""
    assert plan.qubit_circuit is not None
    return [*plan.qubit_circuit.preparation, *plan.qubit_circuit.evolution, *plan.setting.operations]


def amplitudes_of(plan: Plan, state: Any, levels: int) -> Array:
    """A state from a user's simulator, with a row for each unknown and a column for each level of the ancilla."""
    size = 2**plan.readout.qubits * levels
    vector = np.asarray(getattr(state, "data", state) if not isinstance(state, np.ndarray) else state)
    if vector.dtype.kind not in "fc" or vector.size != size:
        raise CvschError(f"The state must be the {size:,} amplitudes of this circuit, before any measurement.")
    return vector.reshape(-1, levels).astype(complex)


def as_state(plan: Plan, amplitudes: Array) -> State:
    """Amplitudes of shape (unknowns, ancilla), as the state that the plan's photonic gates would give."""
    assert plan.qubit_circuit is not None
    rails = tuple((2 * qubit, 2 * qubit + 1) for qubit in range(plan.qubit_circuit.qubits))
    ancilla = amplitudes.shape[1:] if plan.ancilla else ()
    amplitudes = amplitudes * np.exp(-1j * plan.qubit_circuit.dropped_phase)
    return State(amplitudes.reshape(-1, *ancilla, 1), rails, (2,) * (2 * len(rails)) + ancilla)


def recounted(photonic: Resources, gates: Sequence[tuple[str, Sequence[Any]]], qubits: int, modes: int) -> Resources:
    """The resources of a circuit, from the name and the wires of each of its gates."""
    depths = Counter[Any]()
    for _, wires in gates:
        depths |= Counter(dict.fromkeys(wires, 1 + max((depths[wire] for wire in wires), default=0)))
    kinds = Counter(name for name, _ in gates)
    cnots = kinds["cx"] + kinds["CNOT"]
    return replace(
        Resources(
            modes=modes,
            gates=dict(sorted(kinds.items())),
            non_gaussian_gates=kinds["ConditionalDisplacement"] + kinds["Kerr"],
            states=kinds["FockStateVector"],
            depth=max(depths.values(), default=0),
            squeezing_db=photonic.squeezing_db,
            mean_photons=max(photonic.mean_photons - photonic.qubits, 0) if modes else 0,
            success_probability=photonic.success_probability,
            repetitions=photonic.repetitions,
            on_qubits=photonic.on_qubits,
        ),
        qubits=qubits,
        cnots=cnots,
        two_qubit_gates=cnots,
        conditional_displacements=kinds["ConditionalDisplacement"],
    )
