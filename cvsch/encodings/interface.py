"""Building a circuit: a pure function from a rewritten problem and explicit sizes to gates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ..errors import TooLarge, Unsupported
from ..estimates.meshes import Mesh
from ..gates import dual_rail
from ..gates.gate import PREPARATIONS, Gate, displacement, elementary, ket
from ..gates.measurement import MeasurementSetting
from ..gates.qubits import QubitCircuit
from ..gates.trotter_formulas import TrotterFormula
from ..machine import Array
from ..operators.system import from_ode, from_pde
from ..problem.files import Problem
from ..problem.ode import ODE
from ..reductions.pipeline import ReducedProblem
from ..warp.ancilla import Ancilla
from ..warp.fock_ancilla import FockAncilla
from ..warp.hamiltonian import Hamiltonian
from ..warp.warping import warp
from .readout import Readout

QUADRATURES = {"X": 0.0, "Y": math.pi / 2}
"""The phases at which an interferometer is read, for the real and the imaginary part."""

WIDER = 1.4
"""A circuit must meet `tol` at this multiple of its cutoff too, or it would owe its answer to the truncation."""


@dataclass(frozen=True)
class Capabilities:
    """What a backend can do, as far as an encoding needs to know."""

    non_gaussian: bool = True
    homodyne: bool = True
    most_cutoff: int = 400
    most_rails: int = 2048
    many_rails: bool = False
    """Whether one photon over many modes is cheap, so that rails stand ready if another encoding fails."""
    qubits: bool = False
    """Whether it lowers the circuit of qubits, and so takes the binary encoding alone."""
    register: bool = False
    """Whether its ancilla is a register of qubits too."""
    most_amplitudes: float = math.inf
    """Past this, a backend that holds every mode at the full cutoff is refused a circuit before it is built."""

    def cutoff_for(self, modes: int) -> int:
        """The highest cutoff at which it takes so many modes."""
        return int(min(self.most_cutoff, self.most_amplitudes ** (1 / modes) + 1e-9))

    def require(self, modes: int, cutoff: int) -> None:
        """Refuse a circuit whose dense state would be too large for this backend."""
        if modes * math.log(cutoff) > math.log(self.most_amplitudes) + 1e-9:
            raise TooLarge(
                f"it needs {modes} modes at cutoff {cutoff}, which this backend holds as "
                f"10^{modes * math.log10(cutoff):.0f} amplitudes"
            )


@dataclass(frozen=True, eq=False)
class Rewritten:
    """A problem as an encoding takes it: a PDE with its reductions, an ODE, or a product of `factors`, one for each
    axis.

    Features in time below `resolution` may be overlooked. `shift` is λ0, which is λmax(H1) unless the user chose it.
    """

    source: ReducedProblem | Problem
    duration: float
    resolution: float
    shift: float | None = None
    factors: Mapping[str, "Rewritten"] = field(default_factory=dict)
    _known: dict[Any, Hamiltonian] = field(default_factory=dict, init=False)

    @property
    def reduced(self) -> ReducedProblem:
        """The reduced PDE."""
        if not isinstance(self.source, ReducedProblem):
            raise Unsupported("it takes a PDE")
        return self.source

    def hamiltonian(self, mesh: Mesh, scales: Array | None = None) -> Hamiltonian:
        """H on a mesh. Its fields are multiplied by these `scales`, or else balanced."""
        key = *mesh.values(), None if scales is None else scales.tobytes()
        if key not in self._known:
            source, duration = self.source, self.duration
            system = (
                from_ode(source, duration, self.resolution) if isinstance(source, ODE) else from_pde(self.reduced, mesh)
            )
            self._known[key] = warp(system, duration, self.resolution, self.shift, True if scales is None else scales)
        return self._known[key]


@dataclass(frozen=True, eq=False)
class Sizes:
    """All that decides a circuit, beside its problem. An encoding passes over those that it has no use for."""

    mesh: Mesh
    formula: TrotterFormula = TrotterFormula(1, 1)  # noqa: RUF009
    ancilla: FockAncilla | None = None
    cutoff: int = 2
    deepest: float = math.inf
    """A drift past this leaves nothing in the window, so the ancilla need go no further."""
    cut: float = 0.0
    """The share of the unit state that dropping small terms of a series may change."""
    data_cut: float = 0.0
    """The share of the data that may be dropped, where the circuit is built piece by piece."""
    faintest: float = 0.0
    """A harmonic of a coefficient is dropped if it would change u by less than this share."""
    long: Mapping[str, int] = field(default_factory=dict)
    """The axes whose registers are far longer than the data needs, each with the size that is not in `mesh`."""
    scales: Array | None = None
    """The factor by which each field is multiplied, if they are not to be balanced anew."""
    frames: Mesh = field(default_factory=dict)
    """Where each Line stands on its qumode, in the quadrature encoding."""
    tilt: float = 1.0
    """The angle of the beamsplitters about a cubic gate, as a multiple of the usual one."""
    parts: Mapping[str, "Sizes"] = field(default_factory=dict)
    """Those of each axis of a product."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A circuit as plain data. `preparation` makes the data and the ancilla, and `evolution` is exp(−iHT)."""

    modes: int
    cutoff: int
    preparation: list[Gate]
    evolution: list[Gate]
    readout: Readout
    settings: dict[str, Any] = field(default_factory=dict)
    ancilla: FockAncilla | None = None
    from_vacuum: bool = False
    """Whether its program must hold single photons and gates alone."""
    qubit_circuit: QubitCircuit | None = None
    """What the photonic gates were lowered from, in the binary encoding."""
    setting: MeasurementSetting = field(default_factory=MeasurementSetting)
    register: Ancilla | None = None
    """What stands in for the ancilla, on a backend that has no qumode."""

    @property
    def postselected(self) -> Ancilla | FockAncilla | None:
        """The ancilla that is measured."""
        return self.register or self.ancilla

    @property
    def gates(self) -> list[Gate]:
        """All that comes before the detectors."""
        return [*self.preparation, *self.evolution, *self.setting.gates]

    def measured_in(self, setting: MeasurementSetting) -> "Plan":
        """The same evolution, with another change of basis before the detectors."""
        if setting.operations:
            setting = replace(setting, gates=tuple(dual_rail.lowered(setting.operations, self.readout.qubits)[0]))
        return replace(self, setting=setting)

    @property
    def wider_cutoff(self) -> int:
        """The cutoff that checks its own. Single photons alone never meet theirs."""
        return math.ceil(WIDER * self.cutoff) if self.cutoff > 2 else self.cutoff

    def measurements(self, system: bool) -> list[Gate]:
        """Homodyne detection of the ancillas, and if asked the measurement that reads the system."""
        return self.readout.measurements(self.modes, system or self.setting.reads_system)

    def with_loss(self, loss: float = 0.0, efficiency: float = 1.0) -> list[Gate]:
        """Each elementary gate loses this share of the light in its modes, and each detector sees `efficiency`."""
        gates = []
        for gate in elementary(self.gates) if loss else self.gates:
            gates.append(gate)
            if loss and gate.name not in PREPARATIONS:
                gates += [Gate("LossChannel", (mode,), (1 - loss,)) for mode in gate.modes]
        measured = [mode for gate in self.measurements(system=True) for mode in gate.modes]
        return gates + [Gate("LossChannel", (mode,), (efficiency,)) for mode in measured if efficiency < 1]


class Encoding(ABC):
    """A way to hold u in light, on a backend with these `capabilities`.

    To add one:

    1. Subclass this, with a `name` and a `build`. `number.py` is the shortest example.
    2. If its sizes are a mesh, Trotter steps and an ancilla that gates displace, `sizing/ladders.py` has its `Ladder`.
    3. Give it a row in `WAYS`, in `compiler/routes.py`. `tests/sizing/test_sizers.py` then holds it to the
    contract.
    """

    name: ClassVar[str]
    cubic_gates: ClassVar[bool] = False
    """Whether its non-Gaussian gates are cubic phase gates, which its states should then be made with too."""
    stepped: ClassVar[bool] = True
    """Whether it takes a Trotter formula."""

    def __init__(self, capabilities: Capabilities) -> None:
        self.capabilities = capabilities

    def is_runnable(self) -> bool:
        """Whether the backend can prepare its states."""
        return self.capabilities.non_gaussian and not self.capabilities.qubits

    def admit(self, problem: Problem) -> None:
        """Raise `Unsupported`, with the reason as a clause, if the typed problem shows that it has no such circuit."""
        return

    def hamiltonian(self, problem: Rewritten, sizes: Sizes) -> Hamiltonian:
        """The H that its gates stand for, which the ancilla must suit."""
        return problem.hamiltonian(sizes.mesh, sizes.scales)

    @abstractmethod
    def build(self, problem: Rewritten, sizes: Sizes) -> Plan:
        """The circuit. It knows no tolerance and no solution, and equal arguments give equal gates.

        Its `preparation` makes u0 and the ancilla from the vacuum, and holds no part of the evolution. Its `evolution`
        approximates exp(−iHT), better as the sizes grow. Its `readout` gives u at true scale and phase from the final
        state, so its gain holds ‖u0‖·exp(λmax·T) and any global phase that the gates drop. `ancilla_gates` and
        `gain_of` give those. It raises `Unsupported` if it cannot be built.
        """

    def delivered(self, problem: Rewritten, sizes: Sizes, plan: Plan) -> Plan:
        """The circuit that the backend gets, where `build` gives an equivalent one that is easier to simulate."""
        return plan

    def interferometers(
        self, problem: Rewritten, sizes: Sizes, plan: Plan, reference: Array, angle: float
    ) -> list[Plan]:
        """The circuit beside a reference that does not evolve, measured so that the two interfere.

        Its state is cos(angle)·|0⟩·u0 + sin(angle)·|1⟩·reference, of which the first branch evolves. There is a plan
        for each of QUADRATURES, in which that branch bit is measured at this phase. `reference` is a unit vector.
        """
        raise Unsupported('Only photon counts can be made to interfere. Use encoding="binary" or "rail".')


def ancilla_gates(ancilla: FockAncilla | None, mode: int) -> list[Gate]:
    """The preparation of the ancilla on this mode, if there is one."""
    if ancilla is None:
        return []
    return [ket(ancilla.amplitudes, [mode]), *displacement(mode, ancilla.offset / math.sqrt(2))]


def gain_of(H: Hamiltonian, norm: float, ancilla: FockAncilla | None, phase: float = 0.0) -> complex:
    """The factor from the unit state to u, for data of this norm and gates that drop this global phase."""
    return norm * np.exp(H.rates[1] * H.duration + 1j * phase) / (ancilla.level if ancilla else 1)
