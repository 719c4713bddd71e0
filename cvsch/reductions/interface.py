"""What a reduction is: a rewriting of a problem, with its assumption, its way back to u and its error."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..bases.output_map import OutputMap
from ..bases.space import Expansion
from ..errors import Unsupported
from ..problem.pde import PDE

PhaseSolver = Callable[[PDE, float, float], tuple[Expansion, float]]
"""From a problem, a time and a tolerance to its solution and that solution's relative error."""


@dataclass(frozen=True)
class Context:
    """What a reduction may know beside the problem: the final time, `tol`, and the choices of the call."""

    duration: float
    tol: float
    travel: bool = True
    """Whether the frame of a Line may move, and a weight be taken out there."""
    symmetric: bool = False
    """Whether polynomial elements take the weight under which the operator is symmetric."""
    prepared: bool = True
    """Whether an oscillatory system gets Chapman–Enskog data."""
    phase: str | None = None
    """Where an oscillatory problem's phase comes from: "circuit", "characteristics", or the first that applies."""
    solve_phase: PhaseSolver | None = None
    spectrum_of: Callable[[PDE], Any] | None = None
    """From a steady problem to the `Spectrum` of its operator on a coarse mesh."""
    extents: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """For each Line that is to become a ring, a range that u never leaves."""
    weighted: bool = True
    """Whether a drift may be taken out by a weight, on the way to a ring."""
    stretched: bool = False
    """Whether an axis may be stretched on that way, so that a speed that varies becomes constant."""

    @property
    def level(self) -> float:
        """The share of a function that a first guess may overlook."""
        return negligible(self.tol)


def negligible(tol: float) -> float:
    """The share of a function that a first guess may overlook. Refinement measures what that costs."""
    return min(max(tol / 10, 1e-12), 1e-3)


class Reduction(ABC):
    """A rewriting of a linear PDE as one or more `problems` that are easier to discretise.

    The caller asks `applies(pde, context)`, and if so constructs `Kind(pde, context)`. It then solves the `problems`
    by Schrödingerisation, gives their solutions to `restore`, and adds `error` to the estimate. The contract:

    - `restore` of the exact solutions of the `problems` is the exact solution of `pde`, but for `error`.
    - No term is passed over. `applies` or the constructor raises `Unsupported`, naming the term, for an integral, a
      point value, a delta, a jump or a condition that the rewriting would get wrong.
    - It never solves the problem, and it leaves `pde` unchanged.

    Most reductions give one problem and have a linear way back. They subclass `Substitution`.
    """

    problems: dict[str, PDE]
    summary: str
    """A few words for `settings["reductions"]`."""

    @abstractmethod
    def __init__(self, pde: PDE, context: Context) -> None:
        """Rewrite a problem for which `applies` holds."""

    @staticmethod
    @abstractmethod
    def applies(pde: PDE, context: Context) -> bool:
        """Whether the problem has what this rewrites. It raises `Unsupported` if it does and breaks an assumption."""

    @abstractmethod
    def restore(self, parts: Mapping[str, Expansion], t: float) -> Any:
        """u at time t, from the solution of each of the `problems` at that time."""

    def error(self, u: Any) -> float:
        """The relative L2 error that the rewriting itself adds, given the answer u."""
        return 0.0


class Composite(Reduction):
    """A reduction to named `problems` whose solutions are joined classically, and not by a linear map.

    `solve`, `compile` and the experiments each treat the parts in their own way, and then call `joined`. Each part
    needs its own of the `tolerances`. `cautions` are what a user should be told.
    """

    pde: PDE
    tolerances: dict[str, float]
    cautions: Sequence[str] = ()
    phases: Collection[str] = ()
    """The parts that are phases. They need many digits but little time, and may come from characteristics instead."""

    @property
    def settings(self) -> dict[str, str]:
        """What a result's settings say of it, with what is computed classically."""
        return {"method": self.summary}

    @abstractmethod
    def magnifications(self, parts: Mapping[str, Expansion], u: Any) -> dict[str, float]:
        """For each part, the relative error in u that a unit relative error in that part makes."""

    @abstractmethod
    def own_errors(self, u: Any) -> dict[str, float]:
        """The relative errors that do not come from the parts, by cause."""

    def error(self, u: Any) -> float:
        return sum(self.own_errors(u).values())

    def joined(self, parts: Mapping[str, Any], errors: Mapping[str, float], t: float) -> tuple[Any, dict[str, float]]:
        """u at time t from the parts' solutions and their relative errors, and its relative error by cause."""
        if not all(isinstance(part, Expansion) for part in parts.values()):
            raise Unsupported("Gaussian solutions and tensor trains cannot be joined. Use another backend.")
        u = self.restore(parts, t)
        magnified = {name: factor * errors[name] for name, factor in self.magnifications(parts, u).items()}
        return u, magnified | self.own_errors(u)


class Substitution(Reduction):
    """A reduction to one `problem`, whose solution gives u by an affine map.

    Set `problem` and `summary` in the constructor, and override `view` unless the map is the identity. To have
    nothing to do after all, set `problem` to the very `pde` that was given. List the class in `pipeline.PIPELINE`.
    `gaussian_weight.py` is a short example.
    """

    problem: PDE

    pins_frames = False
    """Whether it ties the problem to fixed coordinates, so that no frame may move after it."""

    @property
    def problems(self) -> dict[str, PDE]:  # type: ignore[override]
        return {"u": self.problem}

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        """Extend a map that ends in the solution of `problem` at time t, so that it ends in u."""
        return inner

    def restore(self, parts: Mapping[str, Expansion], t: float) -> Expansion:
        space = parts["u"].space
        return self.view(OutputMap(space, space.shape), t).applied(np.ravel(parts["u"].coefficients))
