"""Cutting a range into panels on which an expression is smooth, so that no jump, pulse or period goes unseen.

Three kinds of evidence decide. The arguments of step, abs, max and the like give exact breakpoints. Interval
arithmetic finds what lies between the samples. A polynomial fit, at points on no lattice, finds the rest.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from ..machine import Array
from .enclosures import Bounds, enclose
from .numeric import Expr, is_tabulated, names, sample, sample_parts

Box = tuple[tuple[str, float, float], ...]
"""The range of each variable."""
Signal = Callable[[Array], Array]
"""From points of shape (panels, samples) to values with any further axes."""


class Smoothness(NamedTuple):
    """A panel passes if a polynomial of this degree misses by under `share` of the swing there, or `floor` of the
    largest value anywhere."""

    degree: int
    share: float
    floor: float


class Panels(NamedTuple):
    """`breaks` are the edges at which the expression jumps or has a kink. If not `resolved`, the panels ran out."""

    edges: Array
    breaks: Array
    resolved: bool = True


FOR_QUADRATURE = Smoothness(14, 1e-6, 1e-13)
"""Gauss's rule has three times this degree, which takes a misfit of 1e-6 down to rounding."""

MAX_PANELS = 8192
"""So many panels resolve some thousands of waves, which is more than the largest basis holds."""

MAX_DEPTH = 44
"""Halvings that leave a panel a few hundred floating-point numbers wide."""
SLANTED_DEPTH = 5
"""A jump along a curve lies elsewhere on every section, so chasing it along one axis gains little."""
SECTIONS = 12
"""A function of several variables is examined on so many lines along each, besides those through its bumps."""

BLIND_PANELS = 61
"""A Python function can only be sampled, so it starts from many panels; a prime shares no period with it."""
BLIND_FLOOR = 1e-11
"""A Python function may hold the noise of an interpolation or of a difference."""

_HUGE = np.finfo(float).max / 4
"""What stands in for an overflow, with room left to subtract two."""

_SAMPLES = -np.cos(np.linspace(0, np.pi, 25))
"""Chebyshev points on [−1, 1]. There are ten more than the highest degree of a fit, so that a misfit shows."""

_SWITCHES = (sympy.Heaviside, sympy.sign, sympy.Abs, sympy.Max, sympy.Min, sympy.floor, sympy.ceiling)
"""The functions that jump or have a kink."""


@lru_cache(maxsize=512)
def panels(expr: Expr, name: str, box: Box, smoothness: Smoothness = FOR_QUADRATURE) -> Panels:
    """Panels along one variable of the box. The others are held at the expression's landmarks, and at a few more."""
    low, high = next(ends for variable, *ends in box if variable == name)
    if name not in names(expr):
        return Panels(np.array([low, high]), np.zeros(0))
    edges = np.linspace(low, high, BLIND_PANELS + 1 if is_tabulated(expr) else 2)
    if is_tabulated(expr):
        smoothness = smoothness._replace(floor=max(smoothness.floor, BLIND_FLOOR))
    return along_sections(expr, name, edges, sections(expr, box, name), smoothness)


def for_time(level: float) -> Smoothness:
    """The smoothness that a time step needs: near a quartic, so less than a period or one flank of a pulse."""
    return Smoothness(4, 2e-2, level / 100)


def timeline(exprs: Iterable[Expr], box: Box, level: float) -> Panels:
    """Stretches of time on which all these are smooth. The time is the last variable of the box."""
    if not box[-1][2]:
        return Panels(np.zeros(2), np.zeros(0))
    return merged([panels(expr, "t", box, for_time(level)) for expr in {sympy.S.Zero, *exprs}])


def sampled_timeline(function: Callable[[float], Array], duration: float, level: float) -> Panels:
    """Stretches of time on which a Python function is smooth. It is sampled on many, which are then joined."""
    smoothness = for_time(level)
    known = cache(function)
    start = np.linspace(0, duration, BLIND_PANELS + 1)
    first = np.array([known(t) for t in _samples(start[:-1], start[1:]).ravel()])
    changing = np.flatnonzero((first != first[0]).any(axis=0))
    units = abs(first[:, changing]).max(axis=0)

    def signal(times: Array) -> Array:
        return np.reshape([known(t)[changing] / units for t in times.ravel()], (*times.shape, len(changing)))

    def joined(edges: Array) -> list[float]:
        times = _samples(edges[:-1], edges[1:]).ravel()
        values = signal(times)
        fit = chebyshev.chebvander(np.interp(times, edges[[0, -1]], [-1, 1]), smoothness.degree)
        misfit = abs(values - fit @ np.linalg.lstsq(fit, values)[0]).max(axis=0)
        if (
            len(edges) == 2
            or (misfit <= smoothness.share * abs(values - values[0]).max(axis=0) + smoothness.floor).all()
        ):
            return [edges[-1]]
        return joined(edges[: len(edges) // 2 + 1]) + joined(edges[len(edges) // 2 :])

    if not len(changing):
        return Panels(np.array([0, duration]), np.zeros(0))
    found = bisected(signal, start, smoothness)
    return found._replace(edges=np.array([0, *joined(found.edges)]))


def merged(found: Iterable[Panels]) -> Panels:
    """The common refinement of several sets of panels."""
    edges, breaks, resolved = zip(*found)
    return Panels(np.unique(np.concatenate(edges)), np.unique(np.concatenate(breaks)), all(resolved))


def sections(expr: Expr, box: Box, name: str) -> dict[str, Array]:
    """Values of the other variables: those at the landmarks, and some in general position."""
    others = [side for side in box if side[0] != name and side[0] in names(expr)]
    rng = np.random.default_rng(0)
    marks = landmarks(expr) if others else []
    return {
        other: np.r_[
            rng.permutation(low + (high - low) * (np.arange(SECTIONS) + rng.random(SECTIONS)) / SECTIONS),
            [np.clip(mark.get(other, (low + high) / 2), low, high) for mark in marks],
        ]
        for other, low, high in others
    }


def along_sections(expr: Expr, name: str, edges: Array, held: Mapping[str, Array], smoothness: Smoothness) -> Panels:
    """Refine `edges` until `expr` is smooth on every panel, with the other variables at each of the `held` values."""
    switches = [node for node in expr.atoms(*_SWITCHES) if name in names(node)]
    straight = [node for node in switches if names(node) == {name}]
    watched = [node for node in expr.atoms(sympy.Function, sympy.Pow) if name in names(node) and _can_hide(node)]
    watched = [node for node in watched if node in straight or not node.has(*(set(switches) - set(straight)))]
    tallest = dict.fromkeys([expr, *watched], 0.0)

    def signal(x: Array) -> Array:
        return sample(expr, {**held, name: x[..., None]})

    def hides(x: Array) -> Array:
        """Whether some function in the expression goes well beyond what its samples on the panel show."""
        box = {other: Bounds(values, values) for other, values in held.items()} | {name: Bounds(x[:, :1], x[:, -1:])}
        bounds = enclose(expr, box)
        values = sample_parts(expr, {**held, name: x[..., None]})
        hidden = np.zeros(len(x), dtype=bool)
        tallest[expr] = max(tallest[expr], float(np.nan_to_num(abs(values[expr]), posinf=0).max()))
        for node in watched:
            seen = np.nan_to_num(values[node], posinf=_HUGE, neginf=-_HUGE)
            size = abs(seen).max(axis=1)
            low, high = np.clip(bounds[node].real, -_HUGE, _HUGE)
            tallest[node] = max(tallest[node], float(size.max()))
            excess = np.maximum(high - seen.real.max(axis=1), seen.real.min(axis=1) - low)
            if bounds[node].imaginary is not None:
                excess = high - size
            hidden |= (excess > size / 2 + smoothness.floor * tallest[node]).any(axis=1)
        return hidden & ~np.atleast_2d(bounds[expr].modulus.high <= smoothness.floor * tallest[expr]).all(axis=1)

    depth = MAX_DEPTH if len(straight) == len(switches) else SLANTED_DEPTH
    breaks = np.array([root for node in straight for root in _plain_roots(node, name)])
    edges = _with(edges, breaks)
    found = bisected(signal, edges, smoothness, hides if watched else None, depth)
    if curved := [node for node in straight if not _plain_roots(node, name)]:
        breaks = np.concatenate([breaks, *(_switching_points(node, name, found.edges) for node in curved)])
        found = bisected(signal, _with(edges, breaks), smoothness, hides, depth)
    return found._replace(breaks=np.unique(breaks[(breaks > edges[0]) & (breaks < edges[-1])]))


def bisected(
    signal: Signal,
    edges: Array,
    smoothness: Smoothness,
    hides: Callable[[Array], Array] | None = None,
    depth: int = MAX_DEPTH,
) -> Panels:
    """Halve the panels on which the signal is rough, up to `depth` times, and those that hide something."""
    low = edges[:-1]
    high = edges[1:]
    largest = np.zeros(1)
    for level in range(MAX_DEPTH):
        x = _samples(low, high)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(signal(x), posinf=0, neginf=0).reshape(*x.shape, -1)
            largest = np.maximum(largest, abs(values).max())
            misfit = abs(_misfit(smoothness.degree) @ values).max(axis=1)
            swing = abs(values - values[:, :1]).max(axis=1)
            # Rounding the points moves the values by their slope times the spacing of floating-point numbers.
            grain = 64 * np.spacing(np.maximum(abs(low), abs(high))) / (high - low)
            rough = (misfit > (smoothness.share + grain[:, None]) * swing + smoothness.floor * largest).any(axis=1)
            rough &= level < depth
            if hides is not None:
                rough |= hides(x) & (grain < 1)
        if not rough.any():
            break
        if len(edges) + rough.sum() > MAX_PANELS:
            return Panels(edges, np.zeros(0), resolved=False)
        middle = (low[rough] + high[rough]) / 2
        low = np.r_[low[rough], middle]
        high = np.r_[middle, high[rough]]
        edges = np.union1d(edges, middle)
    return Panels(edges, np.zeros(0))


@lru_cache(maxsize=512)
def landmarks(expr: Expr) -> list[dict[str, float]]:
    """For each function in `expr`, the point where the linear forms inside it vanish: the centre of a bump."""
    marks: dict[tuple[tuple[str, float], ...], None] = {}
    for node in sorted(filter(_can_hide, expr.atoms(sympy.Function, sympy.Pow)), key=sympy.default_sort_key):
        variables = sorted(names(node))
        rows = np.array([row for argument in node.args for row in _linear_forms(argument, variables)])
        if len(rows):
            units = abs(rows[:, :-1]).max(axis=0)
            units[units == 0] = 1
            point = np.linalg.lstsq(rows[:, :-1] / units, -rows[:, -1])[0] / units
            marks[tuple(zip(variables, point.tolist()))] = None
    return [dict(mark) for mark in itertools.islice(marks, 4 * SECTIONS)]


def linear_form(expr: Expr, variables: list[str]) -> list[float] | None:
    """The real slopes and the constant of an expression, if it is linear."""
    row = [0.0] * (len(variables) + 1)
    for term in sympy.Add.make_args(expr):
        factor, rest = term.as_coeff_Mul()
        if not (rest.is_Symbol or rest == 1):
            return None
        row[variables.index(rest.name) if rest.is_Symbol else -1] += float(factor)
    return row


def _linear_forms(expr: Expr, variables: list[str]) -> list[list[float]]:
    """The slopes and constants of the largest linear parts inside an expression."""
    if expr.is_number or (expr.has(sympy.I) and not expr.is_Add):
        return []
    if (row := linear_form(expr, variables)) is not None:
        return [row]
    return [row for argument in expr.args for row in _linear_forms(argument, variables)]


def _can_hide(node: Expr) -> bool:
    """Whether a node can have a feature between its samples. Sums, products and whole powers add none."""
    return bool(node.free_symbols) and not (node.is_Pow and node.exp.is_Integer and node.exp > 0)


def _plain_roots(switch: Expr, name: str) -> list[float]:
    """The exact place of a switch whose argument is linear."""
    if switch.func in (sympy.floor, sympy.ceiling):
        return []
    pairs = itertools.combinations(switch.args, 2) if switch.func in (sympy.Max, sympy.Min) else [(switch.args[0], 0)]
    rows = [linear_form(a - b, [name]) for a, b in pairs]
    return [] if None in rows else [-row[1] / row[0] for row in rows if row and row[0]]


def _switching_points(switch: Expr, name: str, edges: Array) -> Array:
    """Where a switch changes its branch, to the last digit."""

    def branch(x: Array) -> Array:
        if switch.func in (sympy.Max, sympy.Min):
            values = np.real([sample(argument, {name: x}) + 0 * x for argument in switch.args])
            return values.argmax(axis=0) if switch.func is sympy.Max else values.argmin(axis=0)
        if switch.func in (sympy.floor, sympy.ceiling):
            return sample(switch, {name: x})
        return sample(switch.args[0], {name: x}).real > 0

    x = _samples(edges[:-1], edges[1:]).ravel()
    changes = np.flatnonzero(np.diff(branch(x)))[:MAX_PANELS]
    low = x[changes]
    high = x[changes + 1]
    first = branch(x[changes])
    for _ in range(np.finfo(float).nmant):
        same = branch(middle := (low + high) / 2) == first
        low = np.where(same, middle, low)
        high = np.where(same, high, middle)
    return high


def _samples(low: Array, high: Array) -> Array:
    """Chebyshev's points, with the ends moved just inside, so that a jump at an edge counts for neither side."""
    inset = np.minimum(8 * np.spacing(np.maximum(abs(low), abs(high))), (high - low) / 4)
    return ((low + high) / 2)[:, None] + ((high - low) / 2 - inset)[:, None] * _SAMPLES


def _with(edges: Array, breaks: Array) -> Array:
    """The edges with those breaks added that lie between their ends."""
    return np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])


@cache
def _misfit(degree: int) -> Array:
    """The matrix from values at the samples to their residual from a least-squares polynomial of this degree."""
    fit = chebyshev.chebvander(_SAMPLES, degree)
    return np.eye(len(_SAMPLES)) - fit @ np.linalg.pinv(fit)
