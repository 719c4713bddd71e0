"""What a sizer is given, and what it returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..backends.interface import Backend
from ..encodings.interface import Capabilities, Encoding, Plan, Rewritten, Sizes
from ..encodings.preparation import KEPT_EFFICIENCY
from ..encodings.readout import Reference
from ..estimates.meshes import Mesh
from ..gates.resources import Resources
from ..reductions.optics.methods import MethodChoice
from ..solver.budget import Patience
from ..warp.choice import require_below_ceiling
from ..warp.hamiltonian import Hamiltonian
from ..warp.profiles import Register
from .budget import LAYER_DOUBT, Share
from .reference import Discretisation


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
    ancilla: str | Register = "fitted"
    shift: float | None = None
    band: int | None = None
    counting: bool = False
    """Whether it is for `estimate`, which needs the resources and no gates."""
    rails: bool = True
    """Whether "auto" may fall back on rails."""
    least_steps: float = 0
    """The search starts from a Trotter formula with no fewer steps."""
    most_gates: float = math.inf
    """A search is given up past this many gates, as another circuit is known to take fewer."""
    counted: bool = False
    """Whether it is for an experiment, which needs an encoding that has `interferometers`."""

    @property
    def chooses_ancilla(self) -> bool:
        """Whether the user chose the ancilla's profile or the shift."""
        return self.ancilla != "fitted" or self.shift is not None

    @property
    def is_fixed(self) -> bool:
        """Whether the user fixed a size, so that the nearest circuit is due even if it misses `tol`."""
        return bool(self.cutoff or self.steps or self.ancilla != "fitted")


class Design(NamedTuple):
    """All that a circuit is built from."""

    encoding: Encoding
    problem: Rewritten
    sizes: Sizes

    def built(self) -> Plan:
        return self.encoding.build(self.problem, self.sizes)


class Candidate(NamedTuple):
    """A circuit with its relative error, its chance of success, its final photons, and what it was held against.

    `ceiling` is the chance that a perfect ancilla would give, and `budget` holds the shares of the error.
    """

    plan: Plan
    error: float
    success: float
    photons: float
    reference: Reference
    ceiling: float = 1.0
    design: Design | None = None
    budget: Mapping[str, Share] = {}
    settings: Mapping[str, object] = {}
    counts: Resources | None = None
    """For `estimate`, the resources of a circuit of which the plan is only the first step."""
    clusters: tuple[int, Mesh, float] | None = None
    """The size and the mesh of the clusters that predicted its chance, and the logarithm of its gain."""


class Sizer(Protocol):
    """From `tol` to a circuit's sizes, with the budget of its error.

    The contract: the plan is the backend's lowering of `design.built()`, and the shares add up to at least the error.
    That is within `tol` unless the user fixed a size. Otherwise it raises `Unsupported`, with the reason as a clause.
    """

    def __call__(
        self, encoding: Encoding, problem: Discretisation, options: CompileOptions, backend: Backend, patience: Patience
    ) -> Candidate: ...


def allowance(discretisation: Discretisation, H: Hamiltonian, share: float) -> float:
    """This share of `tol`, as a share of the norm that the evolution carries."""
    ceiling = float(np.linalg.norm(H.initial)) * math.exp(H.rates[1] * H.duration)
    return share * discretisation.tol * min((discretisation.reference.u.norm() or 1) / (ceiling or 1), 1)


def least_success(discretisation: Discretisation, options: CompileOptions) -> float:
    """The chance that the user asks for, and more if layers will cost some of it. Past the ceiling it is refused."""
    if options.success is None:
        return 0.0
    require_below_ceiling(options.success, discretisation.ceiling)
    layered = options.preparation == "gates" and discretisation.ceiling < 1
    return options.success / (KEPT_EFFICIENCY * LAYER_DOUBT if layered else 1)
