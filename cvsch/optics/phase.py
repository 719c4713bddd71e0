"""The phase S, with S_t = Σ c_k ∂_k S + E: Schrödingerised where it is periodic, else from characteristics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.fft
import sympy
from numpy.polynomial import chebyshev

from ..errors import CvschError
from ..machine import Array
from ..modes.quadrature import gauss_panels
from ..modes.space import Expansion
from ..problem.axes import Periodic
from ..problem.numeric import Expr, evaluate, number, sample, variable
from ..problem.panels import Box, merged, panels, timeline
from ..problem.pde import PDE
from ..problem.terms import Term
from .transport import Cloud, close

SolvePhase = Callable[[PDE, float, float], tuple[Expansion, float]]
"""From a problem, a time and a tolerance to its solution and that solution's relative error."""

PRECISION = 3e-13
"""Characteristics are followed to nearly every digit, as 1/ε magnifies their error."""
MOST_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Characteristics:
    """The paper's "exact S": E integrated along the curves dx/dt = −c."""

    axes: tuple[str, ...]
    speeds: tuple[Expr, ...]
    rate: Expr
    start: Expr
    duration: float

    def values(self, points: Sequence[Array], t: float | None = None) -> Array:
        from scipy.integrate import solve_ivp

        shape = (len(points) + 1, len(points[0]))

        def backwards(s: float, state: Array) -> Array:
            at = {**dict(zip(self.axes, state.reshape(shape))), "t": s}
            return -np.ravel([np.broadcast_to(evaluate(f, at).real, shape[1]) for f in (*self.speeds, self.rate)])

        state, t = np.ravel([*points, np.zeros(shape[1])]), self.duration if t is None else t
        if t and state.size:
            box = self._swept(points, t)
            edges = timeline([*self.speeds, self.rate], box, 1e-12).edges
            units, longest = self._units(box, edges)
            options = {"rtol": PRECISION, "atol": PRECISION * np.repeat(units, shape[1]), "max_step": longest}
            for end, start in pairwise(edges[::-1]):  # no step crosses a jump or a pulse in time
                inside = partial(_within, backwards, start, end)
                flow = solve_ivp(inside, (end, start), state, "DOP853", t_eval=[start], **options)
                if not flow.success:
                    raise CvschError("The characteristics of the phase run away. Leave fast_scale out.")
                state = flow.y[:, -1]
        *feet, gathered = state.reshape(shape)
        return gathered + evaluate(self.start, dict(zip(self.axes, feet))).real

    def slope(self, points: Sequence[Array], t: float, axis: int, length: float) -> Array:
        """The derivative along an axis whose features are about this long."""
        # Both neighbours take the same steps, so the integrator's error does not enter their difference.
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
        rng, t = np.random.default_rng(0), box[-1][2]
        at = {name: rng.uniform(low, high, 64) for name, low, high in box} | {"t": gauss_panels(edges, 1)[0][:, None]}
        sizes = [t * np.nan_to_num(abs(sample(f, at)), posinf=0).max() for f in (*self.speeds, self.rate)]
        longest = t
        for (name, low, high), travel in zip(box, sizes):
            if name != "t" and travel and low < high:
                found = merged(panels(f, name, box) for f in (*self.speeds, self.rate))
                longest = min(longest, t * np.diff(found.edges).min() / travel)
        return np.where(sizes, sizes, np.finfo(float).tiny ** 0.5), max(longest, t / MOST_STEPS)


def _within(rate: Callable[[float, Array], Array], start: float, end: float, t: float, state: Array) -> Array:
    """The rate just inside a stretch of time, at whose ends it may jump."""
    return rate(min(max(t, start + 4 * np.spacing(end)), end - 4 * np.spacing(end)), state)


@dataclass(frozen=True, eq=False)
class Phase:
    """S = linear·x + the derived problem called `part`; or S from `characteristics`."""

    linear: Array
    part: str | None
    characteristics: Characteristics | None

    def values(self, points: Sequence[Array], parts: Mapping[str, Expansion]) -> Array:
        if self.characteristics is not None:
            return self.characteristics.values(points)
        return self.linear @ np.array(points) + parts[str(self.part)].at(points)[0].real


@dataclass(frozen=True, eq=False)
class PhaseEquation:
    """`problem` governs the periodic part of S; it is None if S has none. `size` bounds that part."""

    phase: Phase
    problem: PDE | None
    size: float
    seams: tuple[str, ...]
    """Periodic axes across whose ends S jumps by more than a linear part."""


def phase_equation(name: str, speeds: Sequence[Expr], rate: Expr, start: Expr, cloud: Cloud) -> PhaseEquation:
    domain = cloud.pde.domain
    linear, seams = np.zeros(len(domain)), []
    for index, (x, axis) in enumerate(domain.items()):
        if isinstance(axis, Periodic):
            moved = {x: cloud.points[x] + axis.b - axis.a}
            jump = (cloud(start, **moved) - cloud(start)).real
            linear[index] = jump[0] / (axis.b - axis.a) if not close(jump[0], 0, cloud(start)) else 0
            if not (
                close(jump, jump[0], cloud(start)) and all(close(cloud(f, **moved), cloud(f)) for f in (*speeds, rate))
            ):
                seams.append(x)
    if seams or not all(isinstance(axis, Periodic) for axis in domain.values()):
        rays = Characteristics(tuple(domain), tuple(speeds), rate, start, cloud.duration)
        return PhaseEquation(Phase(0 * linear, None, rays), None, 0.0, tuple(seams))
    source = rate + sum(number(k) * speed for k, speed in zip(linear, speeds))
    initial = start - sum(number(k) * variable(x) for k, x in zip(linear, domain))
    # The remainder of x − x is rounding noise, which no mesh would resolve.
    source, initial = (
        f if abs(cloud(f)).max() > 1e-13 * abs(cloud(whole)).max() else sympy.S.Zero
        for f, whole in [(source, rate), (initial, start)]
    )
    own_grid = {x: Periodic(axis.a, axis.b) for x, axis in domain.items() if isinstance(axis, Periodic)}
    terms = [Term(0, 0, tuple(int(k == j) for k in range(len(domain))), c) for j, c in enumerate(speeds)]
    size = abs(cloud(initial)).max() + cloud.duration * abs(cloud(source)).max()
    problem = PDE.from_terms(["S"], own_grid, terms, [source], [initial])
    return PhaseEquation(Phase(linear, name, None), problem, float(size), ())


@dataclass(eq=False)
class Slope:
    """∂S/∂x along one axis at any time, by interpolation between Chebyshev times. Call it with (t, *axes)."""

    duration: float
    snapshots: list[Callable[[Sequence[Array]], Array]]
    error: float = 0.0
    _tables: dict[bytes, Array] = field(default_factory=dict)

    def __call__(self, t: Array, *points: Array) -> Array:
        key = b"".join(repr(x.shape).encode() + x.tobytes() for x in points)
        if key not in self._tables:
            grid = np.broadcast_arrays(*points)
            series = _series([snapshot([x.ravel() for x in grid]) for snapshot in self.snapshots])
            self._tables = dict([*self._tables.items()][-2:]) | {key: series.reshape(-1, *grid[0].shape)}
        waves = chebyshev.chebvander(1 - 2 * t / (self.duration or 1), len(self.snapshots) - 1)
        return np.einsum("...k,k...->...", waves.reshape(*np.shape(t), -1), self._tables[key])


def slopes(equation: PhaseEquation, axes: Sequence[int], cloud: Cloud, tol: float, solve: SolvePhase) -> list[Slope]:
    """The gradient of a phase that starts at zero, along these axes, over the whole time."""
    solved: dict[float, tuple[Expansion, float]] = {}

    def snapshot(t: float, axis: int) -> Callable[[Sequence[Array]], Array]:
        if (rays := equation.phase.characteristics) is not None:
            length = float(np.ptp(cloud.points[list(cloud.pde.domain)[axis]]))
            return partial(rays.slope, t=t, axis=axis, length=length)
        assert equation.problem is not None
        if t not in solved:
            solved[t] = solve(equation.problem, t, max(tol / 100, 1e-12))
        return partial(_derivative, solved[t][0], [int(k == axis) for k in range(len(cloud.pde.domain))])

    probes, found = [cloud.points[x][:64] for x in cloud.pde.domain], []
    for axis in axes:
        for degree in (8, 16, 32, 64, 128):
            times = cloud.duration * (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
            snapshots = [snapshot(float(t), axis) for t in times]
            series = abs(_series([at(probes) for at in snapshots]))
            if (error := float(series[-2:].max() / (series.max() or 1))) <= max(tol / 10, 1e-9):
                break
        found.append(Slope(cloud.duration, snapshots, error + max((e for _, e in solved.values()), default=0)))
    return found


def _derivative(S: Expansion, orders: list[int], points: Sequence[Array]) -> Array:
    return S.at(points, orders)[0].real


def _series(values: Sequence[Array]) -> Array:
    series = scipy.fft.dct(np.array(values), type=1, axis=0) / (len(values) - 1)
    series[[0, -1]] /= 2
    return series
