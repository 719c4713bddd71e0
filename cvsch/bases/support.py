"""Where in phase space the data and the sources lie, on Line axes, which have no range of their own."""

import itertools
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import CvschError, shorten
from ..machine import Array
from ..problem.axes import Line
from ..problem.numeric import Expr, evaluate, is_tabulated, names, sample
from ..problem.panels import Box, Smoothness, along_sections, landmarks
from ..problem.pde import PDE
from ..problem.products import separate
from ..problem.quadrature import gauss_panels

DECADES = 30
"""A Line is scanned from 10^−30 to 10^30 about each landmark, in steps that a change of units maps onto each other."""
FOR_SCANNING = Smoothness(12, 1e-2, 1e-14)
"""Finding where a function lies needs only two digits of it."""

MOST_STATES = 300
"""Slow tails are cut where a frame would need more Fock states than this, and then count as left out."""
COARSEST_CUT = 0.03
"""However slow the tails, a span holds all but about this share of the function."""

CLOUD = 2**15
"""Points at which a function of several axes is sampled for bumps that no section meets."""
MOST_MARKS = 12
"""A scan starts from no more bumps than this, as each brings hundreds of panels."""


class Span(NamedTuple):
    """Along one axis, the range of x and of the wavenumber."""

    low: float
    high: float
    k_low: float
    k_high: float

    @property
    def states(self) -> float:
        """The Fock states in the ellipse that the span bounds."""
        return (self.high - self.low) * (self.k_high - self.k_low) / 8

    def joined(self, other: "Span") -> "Span":
        """The smallest span that holds both."""
        return Span(*(pick(a, b) for pick, a, b in zip((min, max, min, max), self, other)))


class _NoDecay(Exception):
    """A function does not decay along the axis that is named."""

    pass


def bounded_box(pde: PDE, duration: float) -> Box:
    """The ranges of the time and of every axis that has one."""
    sides = [(name, axis.a, axis.b) for name, axis in pde.domain.items() if not isinstance(axis, Line)]
    return (*sides, ("t", 0.0, duration))


def spans(
    expr: Expr, pde: PDE, duration: float, level: float, undamped: Mapping[str, float] | None = None
) -> dict[str, Span]:
    """For each Line, the span that holds all but `level` of `expr`; nothing if it is zero.

    Waves past the `undamped` wavenumber of an axis are not counted.
    """
    lines = [name for name, axis in pde.domain.items() if isinstance(axis, Line)]
    box = bounded_box(pde, duration)
    pieces = [[*piece.single.values(), piece.joint] for piece in separate(expr)]
    # Pieces may be bumps far apart that no one section meets; or they may decay only together.
    for products in pieces, [[expr]]:
        found: dict[str, Span] = {}
        try:
            for factors in products if expr != 0 else ():
                for name, span in _of_product(factors, lines, box, level, undamped or {}).items():
                    found[name] = span.joined(found.get(name, span))
            return found
        except _NoDecay as failure:
            (axis,) = failure.args
    raise CvschError(
        f"{shorten(expr)} does not decay along {axis}, so it is no state of a qumode. "
        "On a Line, data and sources must be square-integrable: use a Periodic axis or an Interval."
    )


@lru_cache(maxsize=128)
def line_panels(expr: Expr, name: str, box: Box) -> Array:
    """Edges of panels that reach as far along a Line as anything of `expr` is above rounding."""
    found = [np.zeros(0)]
    for factor in (part for piece in separate(expr) for part in (*piece.single.values(), piece.joint)):
        if name in names(factor):
            others = tuple(side for side in box if side[0] != name)
            for point in _peaks(factor, [name], others, 1e-3)[-1:]:
                edges = _edges(factor, name, tuple(point.items()))
                heights = np.nan_to_num(abs(sample(factor, {**point, name: gauss_panels(edges, 4)[0]})), posinf=0)
                heights = heights.reshape(-1, 4).max(axis=1)
                mass = np.diff(edges) * (heights / (heights.max() or 1)) ** 2
                felt = np.flatnonzero(mass > 1e-32 * mass.sum())
                found.append(np.r_[edges[felt], edges[felt + 1]])
    edges = np.unique(np.concatenate(found))
    low, high = next(side[1:] for side in box if side[0] == name)
    return edges[(edges < low) | (edges > high)]


@lru_cache(maxsize=128)
def _edges(expr: Expr, name: str, held: tuple[tuple[str, float], ...]) -> Array:
    """Panels that cover the whole line, with the other variables held."""
    per_decade = 16 if is_tabulated(expr) else 2
    offsets = 10.0 ** (np.arange(-DECADES * per_decade, DECADES * per_decade + 1) / per_decade)
    marks = list(dict.fromkeys(mark[name] for mark in landmarks(expr) if name in mark))[:MOST_MARKS] or [0.0]
    marks += [value for other, value in held if other == name]
    edges = np.unique(np.add.outer(marks, np.r_[-offsets, 0, offsets]))
    others = {other: np.array([value]) for other, value in held if other != name}
    return along_sections(expr, name, edges, others, FOR_SCANNING).edges


def _of_product(
    factors: list[Expr], lines: list[str], box: Box, level: float, undamped: Mapping[str, float]
) -> dict[str, Span]:
    """The span of a product along each Line, from sections through each factor."""
    found: dict[str, Span] = {}
    for factor in factors:
        used = [name for name in lines if name in names(factor)]
        for point in _peaks(factor, used, box, level) if used else ():
            for name in used:
                if (span := _along(factor, name, point, level, undamped.get(name, np.inf))) is not None:
                    found[name] = span.joined(found.get(name, span))
    if missing := [name for name in lines if not any(name in names(factor) for factor in factors)]:
        raise _NoDecay(missing[0])
    return found if len(found) == len(lines) else {}


def _peaks(factor: Expr, lines: list[str], box: Box, level: float) -> list[dict[str, float]]:
    """Points through which sections meet all of a factor: its peak, and the outposts of what is not negligible."""
    if len(names(factor)) == 1:
        return [{}]
    rng = np.random.default_rng(0)
    marks = landmarks(factor)
    cloud = {name: rng.uniform(low, high, CLOUD) for name, low, high in box if name in names(factor)}
    radii = 10 ** rng.uniform(-DECADES / 3, DECADES / 3, CLOUD)
    for name in lines:
        centres = rng.choice([mark[name] for mark in marks if name in mark] or [0.0], CLOUD)
        cloud[name] = centres + radii * rng.standard_normal(CLOUD)
    outposts: list[dict[str, float]] = []
    for _ in range(2):  # the second cloud is drawn at the scale that the first one found
        sizes = np.nan_to_num(abs(sample(factor, cloud)), posinf=0)
        if not sizes.any():
            break
        met = np.flatnonzero(sizes >= level**0.5 * sizes.max())
        picks = {int(np.argmax(sizes))} | {met[pick(cloud[x][met])] for x in cloud for pick in (np.argmin, np.argmax)}
        outposts += [{name: float(x[k]) for name, x in cloud.items()} for k in sorted(picks)]
        peak = {name: float(x[np.argmax(sizes)]) for name, x in cloud.items()}
        for name in lines:
            span = _along(factor, name, peak, level**0.5, np.inf)
            width = max(np.ptp(cloud[name][met]), span.high - span.low if span else 0)
            cloud[name] = peak[name] + width * 10 ** rng.uniform(-1, 1, CLOUD) * rng.standard_normal(CLOUD)
        outposts.append(peak)
    return outposts[-2 * len(cloud) - 2 :]


def _along(factor: Expr, name: str, point: Mapping[str, float], level: float, undamped: float) -> Span | None:
    """The span of a factor on the section through a point, or None if it is zero there."""
    edges = _edges(factor, name, tuple(point.items()))
    x, weights = gauss_panels(edges, 8)
    values = abs(sample(factor, {**point, name: x}))
    if np.isnan(values).all():
        evaluate(factor, {**point, name: x})
    values = np.nan_to_num(values)
    if not values.any():
        return None
    mass = weights * (values / values.max()) ** 2
    if mass[abs(x) > 10.0 ** (DECADES - 1)].sum() > 1e-6 * mass.sum():
        raise _NoDecay(name)
    for cut in itertools.takewhile(lambda cut: cut < 3 * COARSEST_CUT, (level * 3**n for n in itertools.count())):
        low, high = _quantiles(x, mass, cut)
        reach = np.pi / undamped  # a feature that is damped at once is as wide as the waves that survive
        low, high = min(low, (low + high) / 2 - reach), max(high, (low + high) / 2 + reach)
        # The scan has a few panels to a wave, however short.
        inside = (x > low) & (x < high)
        count = int(np.clip(8 * (high - low) / np.median(weights[inside & (mass > 1e-3 * mass.max())]), 2**10, 2**18))
        line, step = np.linspace(1.5 * low - high / 2, 1.5 * high - low / 2, count, retstep=True)
        waves = np.fft.fftshift(np.fft.fft(np.nan_to_num(sample(factor, {**point, name: line}), posinf=0, neginf=0)))
        k = 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(count, step))
        power = abs(waves / abs(waves).max()) ** 2 if waves.any() else np.ones(count)
        k_low, k_high = np.clip(_quantiles(k, power, cut), -undamped, undamped)
        span = Span(low, high, min(k_low, k_high - np.pi / (high - low)), k_high)
        if 2 * span.states <= MOST_STATES:
            break
    return span


def _quantiles(x: Array, mass: Array, cut: float) -> tuple[float, float]:
    """The range outside which each tail holds the share cut² of the mass."""
    least = cut**2 * mass.sum()
    first = np.searchsorted(np.cumsum(mass), least)
    last = len(x) - 1 - np.searchsorted(np.cumsum(mass[::-1]), least)
    return float(x[max(first - 1, 0)]), float(x[min(last + 1, len(x) - 1)])
