"""The frame of each Line's qumode: its centre and scale, and the path along which it follows the solution."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy
from numpy.polynomial import Chebyshev

from ..errors import CvschError
from ..machine import Array
from ..problem.axes import Interval, Line
from ..problem.deltas import without_deltas
from ..problem.numeric import TIME, Expr, names, number, sample, tabulated
from ..problem.panels import Box, Panels, timeline
from ..problem.pde import PDE
from ..problem.products import separate
from ..problem.quadrature import gauss_panels
from ..problem.terms import inner
from .dispersion import response
from .hermite import Hermite
from .rays import RayBundle, trace
from .support import Span, bounded_box, line_panels, spans

STAYS_UP_TO = 120
"""A frame of this many Fock states is cheap as it stands, and keeps the coefficients as they were typed."""
WORTH_MOVING = 2.0
"""A path must need this many times fewer states than every simpler one."""
DEGREES = (0, 1, 2, 4, 8, 16, 32, 64)
"""A path is tried as a Chebyshev series of these degrees, from the simplest on."""

FIRST_SHARE = 0.6
"""The first mesh takes this share of the states that the rays sweep, as the outermost rays carry little."""
LEAST_STATES = 6
"""With fewer Fock states, the change to the next mesh would say too little."""


@dataclass(frozen=True)
class Path:
    """The origin and the wavenumber that a frame takes as zero, as functions of time, and their rates."""

    origin: Expr
    boost: Expr = sympy.S.Zero
    velocity: Expr = sympy.S.Zero
    force: Expr = sympy.S.Zero


class Frame(NamedTuple):
    """A first basis, in the coordinate that follows the `path` if there is one."""

    basis: Hermite
    path: Path | None


def data_spans(pde: PDE, timeline: Array, level: float) -> tuple[dict[str, Span], dict[str, Span]]:
    """The spans of the data and the sources together, and of the sources alone."""
    duration = float(timeline[-1])
    lines = {x: axis for x, axis in pde.domain.items() if isinstance(axis, Line)}

    def joined(exprs: tuple[Expr, ...], undamped: Mapping[str, float] | None = None) -> dict[str, Span]:
        found: dict[str, Span] = {}
        for expr in exprs:
            by_axis = spans(expr, pde, duration, level, undamped)
            found |= {name: span.joined(found.get(name, span)) for name, span in by_axis.items()}
        return found

    exprs = (*pde.initial, *pde.sources)
    if not (found := joined(exprs)):
        if any(expr != 0 for expr in exprs) and any(axis.scale is None for axis in lines.values()):
            raise CvschError("The data was zero wherever it was sampled. Give the Line a centre and a scale.")
        sides = {name: (axis.centre or 0.0, axis.scale or 1.0) for name, axis in lines.items()}
        return {name: Span(c - 3 * s, c + 3 * s, -3 / s, 3 / s) for name, (c, s) in sides.items()}, {}
    # Damping is sought from the scale of the data, or of the equation if the data is far narrower.
    wide = {
        name: max(span.high - span.low, natural_length(pde, name, span.low, duration)) for name, span in found.items()
    }
    box = box_of(pde, {name: (span.low, span.low + wide[name]) for name, span in found.items()}, duration)
    undamped = {name: response(pde, name, box, timeline).undamped(level) for name in lines}
    if any(max(-span.k_low, span.k_high) > undamped[name] for name, span in found.items()):
        found = joined(exprs, undamped)
    sources = joined(pde.sources, undamped)
    for name, span in _fed_by_integrals(pde, duration, level, undamped):
        found[name] = span.joined(found[name])
        sources[name] = span.joined(sources.get(name, span))
    return found, sources


def _fed_by_integrals(
    pde: PDE, duration: float, level: float, undamped: Mapping[str, float]
) -> Iterator[tuple[str, Span]]:
    """An integral over a Line is a source wherever its outer weight is, and the frame must hold that too."""
    for term, over in pde.integrals:
        bounded = pde.changed(domain={**pde.domain, **{x: Interval(-1, 1) for x in pde.lines if x not in over}})
        for outer in outer_factors(term.coefficient, over) if bounded.lines else ():
            yield from spans(outer, bounded, duration, level, undamped).items()


def outer_factors(coefficient: Expr, over: Sequence[str]) -> Iterator[Expr]:
    """For each product in an integral's weight, the factors that stand outside the integral."""
    for single, joint in separate(coefficient):
        if not names(joint) & set(map(inner, over)):
            yield sympy.Mul(joint, *(factor for name, factor in single.items() if name not in map(inner, over)))


def data_box(pde: PDE, duration: float, level: float) -> Box:
    """The ranges of the axes and the time. That of a Line is where the data and the sources are."""
    lines = any(isinstance(axis, Line) for axis in pde.domain.values())
    start = data_spans(pde, np.array([0, duration]), level)[0] if lines else {}
    return box_of(pde, {name: span[:2] for name, span in start.items()}, duration)


def where_data_lives(pde: PDE, duration: float) -> Box:
    """The ranges of the axes and the time. That of a Line holds all but a thousandth of the smooth part of the data."""
    special = (sympy.DiracDelta, sympy.Derivative)
    return data_box(
        pde.mapped(lambda expr: expr.xreplace(dict.fromkeys(expr.atoms(*special), sympy.S.Zero))), duration, 1e-3
    )


def natural_length(pde: PDE, name: str, place: float, duration: float) -> float:
    """How far the highest derivative along an axis spreads a point in this time. It is 0 if that is of first order."""
    axis = list(pde.domain).index(name)
    at = dict.fromkeys(pde.domain, 0.0) | {name: place}
    lengths = [0.0]
    for term in pde.terms:
        if sum(term.orders) == term.orders[axis] > 1:
            values = abs(sample(without_deltas(term.coefficient), at | {"t": duration * np.linspace(0, 1, 17)}))
            lengths.append(float(np.nan_to_num(values, posinf=0).mean() * duration) ** (1 / term.orders[axis]))
    return max(lengths)


def box_of(pde: PDE, lines: Mapping[str, tuple[float, float]], duration: float) -> Box:
    """The ranges of all axes in their order, and then of the time, given those of the Lines."""
    ranges = {name: (low, high) for name, low, high in bounded_box(pde, duration)} | dict(lines)
    return tuple((name, *ranges[name]) for name in (*pde.domain, "t"))


def frames(pde: PDE, timeline: Array, level: float, travel: bool) -> dict[str, Frame]:
    """A frame for each Line that holds all but about `level` of the solution throughout."""
    if not any(isinstance(axis, Line) for axis in pde.domain.values()):
        return {}
    start, sources = data_spans(pde, timeline, level)
    sides = [
        start[name] if isinstance(axis, Line) else Span(axis.a, axis.b, *np.array([-2, 2]) * np.pi / (axis.b - axis.a))
        for name, axis in pde.domain.items()
    ]
    ends = np.transpose(sides)
    bundle = trace(pde, ends[[0, 2]].ravel(), ends[[1, 3]].ravel(), timeline, level)
    return {
        name: _frame(axis, bundle, (index, index + len(sides)), sources.get(name), level, travel)
        for index, (name, axis) in enumerate(pde.domain.items())
        if isinstance(axis, Line)
    }


def _frame(
    axis: Line, bundle: RayBundle, columns: tuple[int, int], source: Span | None, level: float, travel: bool
) -> Frame:
    """The smallest frame of one Line that holds what the rays sweep, at rest or along a fitted path."""
    times = bundle.times
    low, high, central = (a[:, columns] for a in (bundle.low, bundle.high, bundle.central))
    lasting = times >= times[-1] / 3  # short waves that die early need no room

    def about(path: Array) -> Span:
        """All that the bundle sweeps, seen from a path, with as much room for −k as for k."""
        least = low - path
        most = high - path
        span = Span(least[:, 0].min(), most[:, 0].max(), least[lasting, 1].min(), most[lasting, 1].max())
        span = span.joined(source) if source else span
        # No function is both narrow and free of short waves.
        floor = min(-4 * math.log(level) / (span.high - span.low), max(-least[0, 1], most[0, 1]))
        top = max(-span.k_low, span.k_high, floor)
        return span._replace(k_low=-top, k_high=top)

    best = about(0 * central)
    path = None
    free = travel and axis.centre is None and source is None and bundle.complete
    for degree in DEGREES if free else ():
        if best.states <= STAYS_UP_TO or degree >= len(times):
            break
        curves = [_fitted(times, values, degree) for values in central.T]
        span = about(np.transpose([curve(times) for curve in curves]))
        if WORTH_MOVING * span.states < best.states:
            best = span
            path = Path(*map(_expression, (*curves, *(curve.deriv() for curve in curves))))
    centre = (best.low + best.high) / 2 if axis.centre is None else axis.centre
    reach = max(best.high - centre, centre - best.low)
    scale = axis.scale or math.sqrt(reach / best.k_high)
    states = max(reach / scale, best.k_high * scale) ** 2 / 2
    size = axis.points or max(int(min(FIRST_SHARE * states, 1e9)), LEAST_STATES)
    return Frame(Hermite(size, float(centre), scale), path)


def _fitted(times: Array, values: Array, degree: int) -> Chebyshev:
    """A Chebyshev series through values in time."""
    if not degree or np.ptp(values) <= 1e-9 * abs(values).max():
        return Chebyshev([(values.min() + values.max()) / 2])
    from scipy.interpolate import CubicSpline

    return Chebyshev.interpolate(CubicSpline(times, values), degree, domain=times[[0, -1]])


def _expression(curve: Chebyshev) -> Expr:
    """A Chebyshev series in time as an expression. A straight line stays symbolic."""
    if curve.degree() > 1:
        return tabulated("path", curve, [TIME], smooth=True)
    return number(curve(0)) + number(curve.deriv()(0)) * TIME


JUMP_REACH = 20.0
"""A jump in a coefficient is sought this many widths of the data along a Line."""


def timeline_of(pde: PDE, box: Box, level: float) -> Panels:
    """The stretches of time on which every coefficient and source is smooth."""
    *axes, times = box
    inners = [(inner(name), low, high) for name, low, high in axes if pde.integrals]
    return timeline([*pde.sources, *pde.coefficients], (*axes, *inners, times), level)


def rough_box(pde: PDE, duration: float) -> Box:
    """The ranges of the axes. That of a Line is a generous one about the smooth part of the data."""
    lines = [name for name, axis in pde.domain.items() if isinstance(axis, Line)]
    special = (sympy.DiracDelta, sympy.Derivative)
    if not lines or not (pde.conditions or any(expr.has(*special) for expr in pde.expressions)):
        return box_of(pde, dict.fromkeys(lines, (-1.0, 1.0)), duration)
    sides = {name: np.array(ends) for name, *ends in where_data_lives(pde, duration) if name in lines}
    wide = {name: ends.mean() + JUMP_REACH * (ends - ends.mean()) for name, ends in sides.items()}
    return box_of(pde, {name: (float(low), float(high)) for name, (low, high) in wide.items()}, duration)


def overlooked_spread(pde: PDE, duration: float, level: float) -> dict[str, float]:
    """For each Line, ∫(x − centre)²·|u0| far outside the span that a frame is placed on, over ∫|u0|.

    A faint far bump is nothing in L2, so no frame holds it. But it can move a variance.
    """
    box = data_box(pde, duration, level)
    found = {}
    for name, low, high in (side for side in box if side[0] in pde.lines):
        data = without_deltas(pde.initial[0])
        centre = (low + high) / 2
        x, weights = gauss_panels(np.union1d(line_panels(data, name, box), np.linspace(low, high, 9)))
        middle = {other: (a + b) / 2 for other, a, b in box}
        mass = weights * np.nan_to_num(abs(sample(data, middle | {name: x})), posinf=0)
        found[name] = float(mass @ ((x - centre) ** 2 * (abs(x - centre) > high - low)) / (mass.sum() or 1))
    return found
