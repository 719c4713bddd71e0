"""What an encoding is given, and what it offers to the search."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..errors import Unsupported
from ..estimates.meshes import Mesh
from ..gates import dual_rail
from ..gates.gate import PREPARATIONS, Gate, elementary
from ..gates.measurement import MeasurementSetting
from ..gates.qubits import QubitCircuit
from ..gates.trotter_formulas import TrotterFormula
from ..machine import Array
from ..problem.files import Problem
from ..reductions.optics.methods import MethodChoice
from ..reductions.pipeline import ReducedProblem
from ..warp.ancilla import Ancilla
from ..warp.choice import require_below_ceiling
from ..warp.fock_ancilla import FockAncilla
from ..warp.hamiltonian import Hamiltonian
from .budget import KEPT_EFFICIENCY, LAYER_DOUBT
from .readout import Readout, RecoveredSolution, Reference

BEFORE_RAILS = 1 / 3
"""The share of the patience that an encoding may take while rails stand ready."""
QUADRATURES = {"X": 0.0, "Y": math.pi / 2}
"""The phases at which an interferometer is read, for the real and the imaginary part."""

MOST_WHOLE = 4
"""A product of more axes than this is compiled axis by axis, or not at all."""

WIDER = 1.4
"""A circuit must meet `tol` at this multiple of its cutoff too, or it would owe its answer to the truncation."""


class Deferred(Unsupported):
    """An encoding gives way to a later one, and is asked again if that one fails."""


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
            raise Unsupported(
                f"it needs {modes} modes at cutoff {cutoff}, which this backend holds as "
                f"10^{modes * math.log10(cutoff):.0f} amplitudes"
            )


@dataclass(frozen=True)
class CompileOptions:
    """The arguments of `compile`, once checked."""

    tol: float
    capabilities: Capabilities
    cutoff: int | None = None
    order: int | None = None
    steps: int | None = None
    encoding: str = "auto"
    preparation: str = "states"
    success: float | None = None
    verify: bool = True
    method: MethodChoice = field(default_factory=MethodChoice)
    rails: bool = True
    """Whether "auto" may fall back on rails."""
    least_steps: float = 0
    """The search starts from a Trotter formula with no fewer steps."""
    most_gates: float = math.inf
    """A search is given up past this many gates, as another circuit is known to take fewer."""
    counted: bool = False
    """Whether it is for an experiment, which needs an encoding that has `interferometers`."""


class Discretisation(Protocol):
    """A problem to compile, with what `solve` knows of it. Each part is worked out when it is first asked for."""

    problem: Problem
    duration: float
    tol: float

    @property
    def reference(self) -> Reference: ...

    @property
    def hamiltonian(self) -> Hamiltonian:
        """On a mesh that errs by far less than `tol`."""

    @property
    def coarsest(self) -> Hamiltonian:
        """On the fewest modes that still leave most of `tol` to the gates."""

    @property
    def coarsest_mesh(self) -> Mesh: ...

    @property
    def points(self) -> dict[str, int]:
        """The sizes that the user fixed."""

    @property
    def with_free_mesh(self) -> "Discretisation":
        """The same problem with those Periodic axes left free whose points are far more than it needs."""

    @property
    def factors(self) -> Mapping[str, "Discretisation"]:
        """The problem of each axis, if the solution is their product and worth taking as one. Equal ones are one."""

    @property
    def data_factors(self) -> Mapping[str, "Discretisation"]:
        """The same for the data alone, in which nothing happens."""

    @property
    def ceiling(self) -> float:
        """The chance of success with a perfect ancilla."""

    @property
    def on_mesh(self) -> tuple[ReducedProblem, Mesh]:
        """The reduced PDE, and the mesh of `hamiltonian`."""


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


class AncillaChoice(NamedTuple):
    """An ancilla for conditional displacements, or None if none is needed. Drifts past `deepest` leave nothing."""

    ancilla: FockAncilla | None
    deepest: float


class CircuitSizes(NamedTuple):
    """Where a circuit stands among those that an encoding offers."""

    refinement: int
    formula: TrotterFormula


class Candidate(NamedTuple):
    """A circuit with its relative error, its chance of success, its final photons, and what it was held against.

    `ceiling` is the chance that a perfect ancilla would give.
    """

    plan: Plan
    error: float
    success: float
    photons: float
    reference: Reference
    ceiling: float = 1.0
    sizes: CircuitSizes = CircuitSizes(0, TrotterFormula(1, 1))


class Encoding(ABC):
    """A way to hold u in light, as a family of circuits for one problem.

    To add one, subclass this, give it a `name` and a `plan`, and list it in `ENCODINGS`. `number.py` is the shortest
    example. The constructor gets the problem's `Discretisation` and the user's `CompileOptions`. It raises
    `Unsupported`, with the reason as a clause, if the encoding cannot take the problem.

    The search then asks for plans and runs their gates, until one meets `tol`. It has three things to vary, and an
    encoding that has no use for one leaves its default:

        refinements      the number of refinement levels; each gives more room in Fock space, or a finer mesh

        formulas         Trotter formulas, from the cheapest to the most accurate

        parameter_count  the number of real parameters to tune; for each, 0 is a fair guess and 1 a fair step
    """

    name: ClassVar[str]
    cubic_gates: ClassVar[bool] = False
    """Whether its non-Gaussian gates are cubic phase gates, which its states should then be made with too."""
    refinements = 1
    formulas: Sequence[TrotterFormula] = (TrotterFormula(1, 1),)
    parameter_count = 0
    patience_share = 1.0

    def __init__(self, discretisation: Discretisation, options: CompileOptions) -> None:
        self.discretisation = discretisation
        self.options = options

    @staticmethod
    def suits(capabilities: Capabilities) -> bool:
        """Whether a backend can prepare its states."""
        return capabilities.non_gaussian and not capabilities.qubits

    @staticmethod
    def applies(discretisation: Discretisation, options: CompileOptions) -> bool:
        """Whether it is meant for a problem at all. It must solve nothing to say so."""
        return True

    @abstractmethod
    def plan(self, refinement: int, formula: TrotterFormula, parameters: Array) -> Plan:
        """The circuit at one refinement level, with one Trotter formula and these values of the parameters.

        Its `preparation` makes u0 and the ancilla from the vacuum, and holds no part of the evolution. Its `evolution`
        approximates exp(−iHT), better as the level and the formula rise. Its `readout` gives u at true scale and
        phase from the final state, so its gain holds ‖u0‖·exp(λ0·T) and any global phase that the gates drop.
        `ancillas.for_displacements` and `ancillas.gain_of` give the ancilla and that gain.

        Equal arguments must give equal plans. It may raise `Unsupported`, which ends the search in this encoding.
        """

    def starts(self, refinement: int, parameters: Array) -> list[Array]:
        """Where to begin tuning the parameters at a refinement level, given where they stood at the last."""
        return [parameters, np.zeros_like(parameters)]

    def part(self, refinement: int, formula: TrotterFormula, choice: AncillaChoice) -> Plan:
        """The circuit of one axis of a product, with an ancilla that the other axes share."""
        raise Unsupported("it takes a problem whole")

    def small_version(self) -> "Encoding | None":
        """The same encoding on a far smaller mesh, whose steps and cutoff serve this one too."""
        return None

    def predicted(self, run: Callable[[Plan, int], RecoveredSolution], tol: float) -> Candidate | None:
        """A circuit that should meet `tol`, from symbols and from small circuits that are `run` at a cutoff."""
        return None

    def known(self) -> Candidate | None:
        """A circuit whose error is known without running it, which spares the search."""
        return None

    def resolved_shape(self, found: Candidate) -> tuple[int, ...] | None:
        """How many functions of each axis the solution needs, if the circuit holds more than that."""
        return None

    def interferometers(self, found: Candidate, reference: Array, angle: float) -> list[Plan]:
        """The circuit beside a reference that does not evolve, measured so that the two interfere.

        Its state is cos(angle)·|0⟩·u0 + sin(angle)·|1⟩·reference, of which the first branch evolves. There is a plan
        for each of QUADRATURES, in which that branch bit is measured at this phase. `reference` is a unit vector.
        """
        raise Unsupported('Only photon counts can be made to interfere. Use encoding="binary" or "rail".')

    def delivered(self, candidate: Candidate) -> Candidate:
        """The circuit that the backend gets, where the search ran an equivalent one for it."""
        return candidate


def require_few_axes(discretisation: Discretisation) -> None:
    """Refuse to take a product of many axes whole, as no mesh of them can be solved in good time."""
    if len(discretisation.factors) > MOST_WHOLE:
        raise Unsupported(f"it needs the whole mesh of {len(discretisation.factors)} axes")


def allowance(discretisation: Discretisation, H: Hamiltonian, share: float) -> float:
    """This share of `tol`, as a share of the norm that the evolution carries."""
    ceiling = float(np.linalg.norm(H.initial)) * math.exp(H.shift * H.duration)
    return share * discretisation.tol * min((discretisation.reference.u.norm() or 1) / (ceiling or 1), 1)


def least_success(discretisation: Discretisation, options: CompileOptions) -> float:
    """The chance that the user asks for, and more if layers will cost some of it. Past the ceiling it is refused."""
    if options.success is None:
        return 0.0
    require_below_ceiling(options.success, discretisation.ceiling)
    layered = options.preparation == "gates" and discretisation.ceiling < 1
    return options.success / (KEPT_EFFICIENCY * LAYER_DOUBT if layered else 1)
