"""The phase S, with S_t = Σ c_k ∂_k S + E: Schrödingerised where it is periodic, else from characteristics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy.fft
import sympy
from numpy.polynomial import chebyshev

from ...bases.space import Expansion
from ...errors import Unsupported
from ...machine import Array
from ...problem.axes import Periodic
from ...problem.numeric import Expr, number, variable
from ...problem.pde import PDE
from ...problem.terms import Term
from ..interface import PhaseSolver
from .characteristics import Characteristics
from .transport import SamplePoints, close


@dataclass(frozen=True, eq=False)
class Phase:
    """S = linear·x + the derived problem called `part` + what the `characteristics` give. Either may be None."""

    linear: Array
    part: str | None
    characteristics: Characteristics | None

    def slope(self, points: Sequence[Array], parts: Mapping[str, Expansion], axis: int, length: float) -> Array:
        """∂S/∂x along one axis of this length, for a phase that starts at zero."""
        if self.part is not None:
            return _derivative(parts[self.part], [int(k == axis) for k in range(len(points))], points)
        assert self.characteristics is not None
        return self.characteristics.slope(points, self.characteristics.duration, axis, length)

    def values(self, points: Sequence[Array], parts: Mapping[str, Expansion]) -> Array:
        """S at these points, given the solved parts."""
        S = self.linear @ np.array(points)
        if self.part is not None:
            S = S + parts[self.part].at(points)[0].real
        return S if self.characteristics is None else S + self.characteristics.values(points)


@dataclass(frozen=True, eq=False)
class PhaseEquation:
    """`problem` governs the periodic part of S; it is None if S has none. `size` bounds that part."""

    phase: Phase
    problem: PDE | None
    size: float
    seams: tuple[str, ...]
    """Periodic axes across whose ends S jumps by more than a linear part."""


def phase_equation(
    name: str, speeds: Sequence[Expr], rate: Expr, start: Expr, samples: SamplePoints, may_jump: bool, route: str | None
) -> PhaseEquation:
    """The phase with S_t = Σ speeds·∂S + rate from `start`.

    If it `may_jump`, what is not periodic is taken round each ring, which makes S exact there. A profile needs a
    smooth S, so otherwise S is continued past the seams, and is right only while u stays clear of them.
    `route` is the user's `phase`.
    """
    domain = samples.pde.domain
    linear = np.zeros(len(domain))
    seams = samples.seams([*speeds, rate])
    for x, (a, b) in samples.pde.rings.items():
        moved = {x: samples.points[x] + b - a}
        jump = (samples(start, **moved) - samples(start)).real
        linear[list(domain).index(x)] = jump[0] / (b - a) if not close(jump[0], 0, samples(start)) else 0
        if x not in seams and not close(jump, jump[0], samples(start)):
            seams.append(x)
    turns = {x: sympy.floor((variable(x) - a) / (b - a)) * (b - a) for x, (a, b) in samples.pde.rings.items()}
    if route == "circuit" and (seams or len(turns) < len(domain)):
        raise Unsupported('The phase is not periodic, so it is no state of a register. Use phase="characteristics".')
    if route == "characteristics" or seams or len(turns) < len(domain):
        if may_jump:
            inside = {variable(x): variable(x) - turns[x] for x in seams}
            rate, *speeds = (f.xreplace(inside) for f in (rate, *speeds))
            start = start.xreplace({variable(x): variable(x) - turn for x, turn in turns.items()})
        rays = Characteristics(tuple(domain), tuple(speeds), rate, start, samples.duration)
        return PhaseEquation(Phase(0 * linear, None, rays), None, 0.0, () if may_jump else tuple(seams))
    # A linear phase that is no whole number of periods loses its jump each time that a curve passes the seam.
    periods = linear * np.ptp([*samples.pde.rings.values()], axis=1) / (2 * np.pi * samples.pde.eps)
    lost = sum(number(k) * turns[x] for x, k, n in zip(domain, linear, periods) if not close(n, round(n)))
    windings = Characteristics(tuple(domain), tuple(speeds), sympy.S.Zero, -lost, samples.duration) if lost else None
    source = rate + sum(number(k) * speed for k, speed in zip(linear, speeds))
    initial = start - sum(number(k) * variable(x) for k, x in zip(linear, domain))
    # The remainder of x − x is rounding noise, which no mesh would resolve.
    source, initial = (
        f if abs(samples(f)).max() > 1e-13 * abs(samples(whole)).max() else sympy.S.Zero
        for f, whole in [(source, rate), (initial, start)]
    )
    own_grid = {x: Periodic(axis.a, axis.b) for x, axis in domain.items() if isinstance(axis, Periodic)}
    terms = [Term(0, 0, tuple(int(k == j) for k in range(len(domain))), c) for j, c in enumerate(speeds)]
    size = abs(samples(initial)).max() + samples.duration * abs(samples(source)).max()
    problem = PDE.from_terms(["S"], own_grid, terms, [source], [initial])
    return PhaseEquation(Phase(linear, name, windings), problem, float(size), ())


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


def slopes(
    equation: PhaseEquation, axes: Sequence[int], samples: SamplePoints, tol: float, solve: PhaseSolver
) -> list[Slope]:
    """The gradient of a phase that starts at zero, along these axes, over the whole time."""
    solved: dict[float, tuple[Expansion, float]] = {}

    def snapshot(t: float, axis: int) -> Callable[[Sequence[Array]], Array]:
        if equation.problem is None and (rays := equation.phase.characteristics) is not None:
            length = float(np.ptp(samples.points[list(samples.pde.domain)[axis]]))
            return partial(rays.slope, t=t, axis=axis, length=length)
        assert equation.problem is not None
        if t not in solved:
            solved[t] = solve(equation.problem, t, max(tol / 100, 1e-12))
        return partial(_derivative, solved[t][0], [int(k == axis) for k in range(len(samples.pde.domain))])

    probes = [samples.points[x][:64] for x in samples.pde.domain]
    found = []
    for axis in axes:
        for degree in (8, 16, 32, 64, 128):
            times = samples.duration * (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
            snapshots = [snapshot(float(t), axis) for t in times]
            series = abs(_series([at(probes) for at in snapshots]))
            if (error := float(series[-2:].max() / (series.max() or 1))) <= max(tol / 10, 1e-9):
                break
        found.append(Slope(samples.duration, snapshots, error + max((e for _, e in solved.values()), default=0)))
    return found


def _derivative(S: Expansion, orders: list[int], points: Sequence[Array]) -> Array:
    """A derivative of a solved phase at these points."""
    return S.at(points, orders)[0].real


def _series(values: Sequence[Array]) -> Array:
    """Chebyshev coefficients from values at the Chebyshev times."""
    series = scipy.fft.dct(np.array(values), type=1, axis=0) / (len(values) - 1)
    series[[0, -1]] /= 2
    return series
