"""What a call may spend: its error, shared out among the causes, and its time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..errors import OutOfPatience, between
from ..reductions.optics.methods import MethodChoice
from ..warp.profiles import Register

DEFAULT_PATIENCE = 60.0
"""A minute, which is about as long as anyone waits at a prompt."""


@dataclass(frozen=True)
class Shares:
    """The share of `tol` that each cause of error aims for. They add up to 1, and only their sum is enforced."""

    ancilla: float = 0.25
    """Its misfit over the window, with the truncation of the exponentials."""
    time: float = 0.25
    """The time steps, or the width of the clock."""
    mesh: float = 0.35
    """The change of the evolved state from the last mesh."""
    omitted: float = 0.15
    """What the mesh leaves out of the data, the sources and the coefficients."""


SHARES = Shares()


class Patience:
    """Seconds that are left, by a model of cost. It depends on sizes alone, so results never depend on a clock."""

    def __init__(self, seconds: float = DEFAULT_PATIENCE) -> None:
        self.whole = self.left = between("patience", seconds, 0)

    def spend(self, seconds: float) -> None:
        """Count these seconds as used."""
        self.left -= seconds

    def require(self, seconds: float) -> None:
        """Raise `OutOfPatience` unless so many seconds are left."""
        if seconds > self.left:
            raise OutOfPatience(f"it would take more than the patience of {self.whole:.3g} s")

    def part(self, share: float) -> "Patience":
        """An allowance of its own, for one of several pieces of work."""
        return Patience(share * max(self.left, 0))

    @contextmanager
    def lent(self, share: float) -> Iterator["Patience"]:
        """Such an allowance, of which what is not spent comes back."""
        allowance = self.part(share)
        try:
            yield allowance
        finally:
            self.spend(allowance.whole - allowance.left)


@dataclass(frozen=True)
class SolveOptions:
    """The arguments of `solve`, once checked."""

    tol: float
    patience: Patience
    ancilla: str | Register = "fitted"
    cutoff: int | None = None
    shift: float | None = None
    clock: bool = False
    balance: bool = True
    executor: Any = None
    prepared: bool = True
    method: MethodChoice = field(default_factory=MethodChoice)
    stops: tuple[float, ...] = ()
    """Earlier times at which u is wanted too, in order."""
    predicted: Mapping[str, float] = field(default_factory=dict)
    """The points that some axes are known to need, as for an oscillation. Refinement starts from them."""
    reported: bool = False
    """Whether the user sees this run, and so its chance of success."""
    success: float | None = None
    due: bool = True
    """Whether an ODE is solved whatever it costs. Otherwise it is refused once the patience runs out."""
    efficiency: float | None = None
    """The share of the ceiling on success that the ancilla must reach, where that is settled."""
