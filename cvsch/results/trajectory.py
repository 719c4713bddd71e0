"""What `solve_at` returns."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import table
from ..machine import Array
from . import storage
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@storage.stored("trajectory", "_solutions")
@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """u at several times. `[k]` is the `Solution` at `times[k]`, and a call gives values with a first axis for time."""

    _solutions: tuple[Solution, ...]

    @property
    def times(self) -> Array:
        """The times, in the order in which they were asked for."""
        return np.array([solution.settings["t"] for solution in self])

    @property
    def error_estimate(self) -> float:
        """The largest at any time."""
        return max(solution.error_estimate for solution in self)

    def __len__(self) -> int:
        return len(self._solutions)

    def __iter__(self) -> Iterator[Solution]:
        return iter(self._solutions)

    def __getitem__(self, index: int) -> Solution:
        return self._solutions[index]

    def __call__(self, /, *arrays: Any, **named: Any) -> Array:
        return np.array([solution(*arrays, **named) for solution in self])

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw u over space and time. With two axes or more, it draws a few of the times side by side.

        With `ax`, the first field alone is drawn on those axes, and in a plane the last time alone.
        """
        from .movies import draw_history

        return draw_history(self._in_order, path, ax)

    def animate(self, path: str | os.PathLike[str]) -> None:
        """Write an animation with a frame for each time, as a .gif, .webp or .png file."""
        from .movies import animate

        animate(self._in_order, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load_result` reads back."""
        storage.save(self, path)

    def __repr__(self) -> str:
        chances = [solution.success_probability for solution in self]
        rows = {
            "times": f"{len(self)}, from {self.times.min():g} to {self.times.max():g}",
            "tol": self[0].settings["tol"],
            "success probability": f"{min(chances):.3g} to {max(chances):.3g}",
            "error estimate": f"{self.error_estimate:.1e}",
        }
        if mesh_error := max(solution.mesh_error for solution in self):
            rows["mesh error"] = f"{mesh_error:.1e}"
        return table(f"Trajectory for {', '.join(self[0].fields)}", rows, self[0].notes)

    @property
    def _in_order(self) -> list[Solution]:
        """The solutions at distinct times, in ascending order."""
        return [self[index] for index in np.unique(self.times, return_index=True)[1]]
