"""A problem as the limit of ever larger linear ODEs, each of whose solutions gives u by an affine map."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..bases.output_map import OutputMap
from ..bases.space import Expansion
from ..problem.ode import ODE
from ..problem.pde import PDE


class Level(ODE):
    """One ODE of a hierarchy. The `view` at each time takes its solution to u, and it is run for the `duration`.

    `settings` say how it was made. `omitted` is the norm in u that it is known to miss. With `relaxing` it is run for
    its steady state.
    """

    is_final = True
    """Whether an estimate may end here. Below some order, two levels can agree and both miss a term."""

    def __init__(
        self,
        A: Any,
        u0: Any,
        b: Any,
        view: OutputMap | Callable[[float], OutputMap],
        duration: float,
        settings: dict[str, Any],
        omitted: float = 0.0,
        relaxing: bool = False,
        notes: tuple[str, ...] = (),
    ) -> None:
        super().__init__(A, u0, b)
        self.view = view if callable(view) else lambda _: view
        self.duration, self.settings = duration, settings
        self.omitted, self.relaxing, self.notes = omitted, relaxing, notes


class Hierarchy(ABC):
    """The caller solves the `levels` in turn by Schrödingerisation, until the changes in u show that they converge."""

    pde: PDE | ODE
    failure: str
    """Why the levels may not converge, and the remedy, to follow "It is limited by"."""
    changes = 4
    """So many changes from level to level make an estimate. One that holds the whole problem has 0."""
    doubt = 1.0
    """The geometric tail of those changes is multiplied by this."""

    @abstractmethod
    def levels(self) -> Iterator[Level]:
        """From the smallest, until memory or the method gives out."""

    def unseen(self, level: Level, history: Callable[[Sequence[float]], Sequence[Expansion]]) -> float:
        """The norm of an error that all the levels share, and so no change shows, from u on its way at this level."""
        return 0.0
