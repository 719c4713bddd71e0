"""The method of characteristics for a phase. This is classical work: one ODE for each point that is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...errors import Unsupported
from ...machine import Array
from ...problem.numeric import Expr, evaluate, sample
from ...problem.panels import Box, merged, panels, timeline
from ...problem.quadrature import gauss_panels

PRECISION = 1e-14
"""Characteristics are followed to nearly every digit, as 1/ε magnifies their error."""

WITNESS = 5.0
"""A run at this multiple of the precision takes other steps, and errs by more."""

FIRST_STEP, MOST_GROWTH = 16, 1.3
"""The first step is the longest divided by this, and steps grow slowly. The estimate of a step's error has zeros, at
which a step that is far too long would pass."""

MOST_STEPS, MOST_ROUNDS = 2000, 20_000
"""Narrow features ask for no more steps than the first. Past the second, with those that are retried, it gives up."""


@dataclass(frozen=True, eq=False)
class Characteristics:
    """The paper's "exact S": the `rate` E integrated along the curves dx/dt = −c, plus S at their feet."""

    axes: tuple[str, ...]
    speeds: tuple[Expr, ...]
    rate: Expr
    start: Expr
    duration: float

    def values(self, points: Sequence[Array], t: float | None = None) -> Array:
        """S at these points and this time, which is by default the final one."""
        *feet, gathered = self.traced(points, t)
        return gathered + evaluate(self.start, dict(zip(self.axes, feet))).real

    def error(self, points: Sequence[Array]) -> float:
        """The root-mean-square error of S: its change under a looser precision, and its rounding."""
        S = self.values(points)
        *feet, gathered = self.traced(points, precision=WITNESS * PRECISION)
        change = S - gathered - evaluate(self.start, dict(zip(self.axes, feet))).real
        return float(np.sqrt(np.mean(change**2 + (2 * np.spacing(S)) ** 2)))

    def traced(self, points: Sequence[Array], t: float | None = None, precision: float = PRECISION) -> Array:
        """A row for each coordinate of the foot of the curve through each point, and a last row for ∫E dt."""
        state = np.array([*points, np.zeros(len(points[0]))], dtype=float)
        t = self.duration if t is None else t
        if t and state.size:
            box = self._swept(points, t)
            edges = timeline([*self.speeds, self.rate], box, 1e-12).edges
            units, longest = self._units(box, edges)
            for end, start in pairwise(edges[::-1]):  # no step crosses a jump or a pulse in time
                state = self._followed(state, start, end, units[:, None], longest, precision)
        return state

    def _followed(
        self, state: Array, start: float, end: float, units: Array, longest: float, precision: float
    ) -> Array:
        """Follow the curves back from `end` to `start` by Dormand and Prince's method of order 8.

        Each curve has steps of its own, as each meets a seam or a jump at a time of its own.
        """
        from scipy.integrate import DOP853

        margin = 4 * np.spacing(end)

        def rates(t: Array, y: Array) -> Array:
            at = {**dict(zip(self.axes, y)), "t": np.clip(t, start + margin, end - margin)}
            return np.array([np.broadcast_to(evaluate(f, at).real, len(t)) for f in (*self.speeds, self.rate)])

        state = state.copy()
        left = np.full(state.shape[1], end - start)
        steps = np.minimum(left, longest) / FIRST_STEP
        for _ in range(MOST_ROUNDS):
            if not len(moving := np.flatnonzero(left > 0)):
                return state
            y = state[:, moving]
            h = np.minimum(steps, left)[moving]
            t = start + left[moving]
            stages = np.zeros((DOP853.n_stages + 1, *y.shape))
            for k, (row, share) in enumerate(zip([*DOP853.A, DOP853.B], [*DOP853.C, 1])):
                ahead = y + h * np.tensordot(row[:k], stages[:k], 1)
                stages[k] = rates(t - share * h, ahead)
            allowed = precision * (units + abs(y))
            fifth, third = ((abs(np.tensordot(e, stages, 1)) / allowed).max(axis=0) for e in (DOP853.E5, DOP853.E3))
            error = h * fifth**2 / np.maximum(np.hypot(fifth, third / 10), np.finfo(float).tiny)
            taken = (error <= 1) | (h <= PRECISION * end)
            state[:, moving[taken]] = ahead[:, taken]
            left[moving[taken]] -= h[taken]
            steps[moving] = np.minimum(h * np.clip(0.9 * (error + 1e-30) ** (-1 / 8), 0.2, MOST_GROWTH), longest)
        raise Unsupported("The characteristics of the phase run away, or stick at a jump. Leave fast_scale out.")

    def slope(self, points: Sequence[Array], t: float, axis: int, length: float) -> Array:
        """The derivative along an axis whose features are about this long."""
        # Neighbours take nearly the same steps, so the integrator's error hardly enters their difference.
        nudge = 1e-6 * length
        pairs = [np.r_[x + nudge * (k == axis), x - nudge * (k == axis)] for k, x in enumerate(points)]
        ahead, behind = self.values(pairs, t).reshape(2, -1)
        return (ahead - behind) / (2 * nudge)

    def _swept(self, points: Sequence[Array], t: float) -> Box:
        """About where the curves through these points come from."""
        at = {**dict(zip(self.axes, points)), "t": np.linspace(0, t, 17)[:, None]}
        sides = []
        for name, x, speed in zip(self.axes, points, self.speeds):
            travel = t * float(abs(evaluate(speed, at)).max())
            sides.append((name, float(x.min()) - travel, float(x.max()) + travel))
        return (*sides, ("t", 0.0, t))

    def _units(self, box: Box, edges: Array) -> tuple[Array, float]:
        """The size of each coordinate and of the phase, and the longest step that crosses no feature unseen."""
        rng = np.random.default_rng(0)
        t = box[-1][2]
        at = {name: rng.uniform(low, high, 64) for name, low, high in box} | {"t": gauss_panels(edges, 1)[0][:, None]}
        sizes = [t * np.nan_to_num(abs(sample(f, at)), posinf=0).max() for f in (*self.speeds, self.rate)]
        longest = t
        for (name, low, high), travel in zip(box, sizes):
            if name != "t" and travel and low < high:
                found = merged(panels(f, name, box) for f in (*self.speeds, self.rate))
                longest = min(longest, t * np.diff(found.edges).min() / travel)
        return np.where(sizes, sizes, np.finfo(float).tiny ** 0.5), max(longest, t / MOST_STEPS)
