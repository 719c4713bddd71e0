"""Poles of the initial data, at which its norm diverges."""

import math

import numpy as np
import sympy

from ..errors import CvschError, shorten
from .deltas import without_deltas
from .numeric import Expr, is_tabulated, names, sample
from .panels import Box

SAMPLES, ZOOM, ROUNDS = 512, 0.3, 28
"""The peak is sought among so many points, in a box that shrinks by this factor in each round, down to rounding."""

DISTANCES = np.array([1e-7, 1e-9, 1e-11])
"""A pole grows as one power over all these shares of the domain, which no narrow bump does."""


def require_no_pole(data: Expr, field: str, box: Box, smoothed: bool) -> None:
    """Refuse data that is not square-integrable. Where diffusion makes it `smoothed`, it need only be integrable."""
    data = without_deltas(data)
    dividing = any(power.exp.is_negative and power.base.free_symbols for power in data.atoms(sympy.Pow))
    if is_tabulated(data) or data.has(sympy.Derivative):
        return
    if not (dividing or data.has(sympy.tan, sympy.cot, sympy.coth, sympy.gamma, sympy.bessely, sympy.besselk)):
        return
    sides = [side for side in box if side[0] in names(data)]
    for moving in [[side] for side in sides] + [sides] * (len(sides) in (2, 3)):
        place, power = _steepest(data, moving, {x: low + 0.382 * (high - low) for x, low, high in sides})
        if power >= 0.98 * len(moving) / (1 if smoothed else 2):
            raise CvschError(
                f"The initial data of {field}, {shorten(data)}, has a pole at {place}, so it is not square-integrable. "
                "Round the pole off, as in 1/(x^2 + 0.01), or keep it out of the domain."
            )


def _steepest(data: Expr, moving: list[tuple[str, float, float]], held: dict[str, float]) -> tuple[str, float]:
    """Where the data is largest along the `moving` axes, and the power of the distance as which it falls from there."""
    axes = [name for name, _, _ in moving]
    low, high = np.array([side[1:] for side in moving]).T
    rng = np.random.default_rng(0)

    def size(points: np.ndarray) -> np.ndarray:
        inside = ((points >= low) & (points <= high)).all(axis=1)
        return np.nan_to_num(abs(sample(data, held | dict(zip(axes, points.T))))) * inside

    peak = (low + high) / 2
    for shrunk in ZOOM ** np.arange(ROUNDS):
        points = peak + shrunk * (high - low) * rng.uniform(-0.5, 0.5, (SAMPLES, len(axes)))
        peak = points[np.argmax(size(points))]
    heights = np.max(
        [size(peak + np.outer(DISTANCES, (high - low) * way)) for way in rng.normal(size=(8, len(axes)))], 0
    )
    power = math.log((heights[2] + 1e-300) / (heights[1] + 1e-300), DISTANCES[1] / DISTANCES[2]) if heights[0] else 0
    steady = heights[1] > heights[0] * (DISTANCES[0] / DISTANCES[1]) ** (power / 2)
    return ", ".join(f"{name} = {round(x, 9):.4g}" for name, x in zip(axes, peak)), power * steady
