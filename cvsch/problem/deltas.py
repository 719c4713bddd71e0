"""Dirac's delta: where it may stand, and the narrow box of unit area that stands in for it."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
import sympy

from ..errors import CvschError, shorten
from ..machine import Array
from .numeric import TIME, Expr, names, number, sample, tabulated, variable
from .panels import Box, linear_form, panels
from .products import separate
from .quadrature import gauss_panels

NARROW = 2.0**-36
"""A box is this share of its axis or of the time. It errs by about that share, and is still 1e5 numbers wide."""


RAMP = np.r_[0, 1 / (1 + np.exp(-np.linspace(-36, 36, 49))), 1]
"""Panels across a ramp from 0 to 1, crowded towards both ends, as a coefficient may differ there by decades."""

RAMP_SHARE = "′"
"""The variable that runs across a ramp. No user can type this name."""


def check_deltas(expr: Expr) -> None:
    """Refuse a delta that has no meaning, or that moves."""
    for node in sympy.preorder_traversal(expr):
        holding = [argument for argument in node.args if argument.has(sympy.DiracDelta)]
        along = [{name for delta in part.atoms(sympy.DiracDelta) for name in names(delta)} for part in holding]
        if node.func is sympy.DiracDelta and len(node.args) > 1:
            raise CvschError("a jump is differentiated twice. Write diff(k*u_x, x), or smooth the jump with tanh().")
        if node.func is sympy.DiracDelta and len(names(node)) != 1:
            raise CvschError(
                f"delta({shorten(node.args[0])}), or the jump that it comes from, is not at one fixed place of one "
                "axis. Write delta(x - a), or smooth the jump with tanh()."
            )
        twice = node.is_Mul and sum(map(len, along)) > len(set().union(*along))
        if holding and (twice or not (node.is_Add or node.is_Mul)):
            raise CvschError(f"{shorten(node)} has no meaning. A delta may only be added, or multiplied by a function.")


def places_of(delta: Expr, low: float, high: float) -> list[tuple[float, float]]:
    """Where a delta stands, with its area at each place. One that comes from a step is sought within these ends."""
    (name,) = names(delta)
    (argument,) = delta.args
    if (row := linear_form(argument, [name])) is not None:
        return [(-row[1] / row[0], 1 / abs(row[0]))]
    roots = panels(sympy.Heaviside(argument), name, ((name, low, high),)).breaks
    slope = argument.diff(variable(name))
    step = NARROW * (high - low)
    crossing = [x for x in roots if np.prod(sample(argument, {name: np.array([x - step, x + step])}).real) < 0]
    return [(float(x), 1 / abs(complex(sample(without_deltas(slope), {name: x})))) for x in crossing]


def without_deltas(expr: Expr, name: str | None = None) -> Expr:
    """`expr` away from its deltas, or from those along one axis."""
    deltas = [delta for delta in expr.atoms(sympy.DiracDelta) if name is None or names(delta) == {name}]
    return expr.xreplace(dict.fromkeys(deltas, sympy.S.Zero))


def point_weights(expr: Expr, name: str, low: float, high: float) -> list[tuple[float, Expr]]:
    """The deltas of `expr` along one variable, each as its place and what multiplies it there."""
    found = []
    for delta in sorted(expr.atoms(sympy.DiracDelta), key=sympy.default_sort_key):
        if names(delta) == {name}:
            mark = sympy.Dummy()
            weight = expr.xreplace({delta: mark}).diff(mark)
            for place, area in places_of(delta, low, high):
                across = _across_switches(weight, place, high - low) if name == "t" else weight
                found.append((place, number(area) * across.subs(variable(name), number(place))))
    return found


def _across_switches(weight: Expr, place: float, duration: float) -> Expr:
    """The mean of `weight` while the switches at this time move, as the limit of a steep ramp.

    So n′/n gives log(n₊/n₋) where n jumps. Its value halfway would not.
    """
    share = variable(RAMP_SHARE)
    ramps = {}
    for switch in weight.atoms(sympy.Heaviside, sympy.sign):
        if names(switch) == {"t"}:
            before, after = sample(switch, {"t": place + NARROW * duration * np.array([-1, 1])})
            ramps[switch] = number(before) + number(after - before) * share
    weight = weight.xreplace(ramps).subs(TIME, number(place))
    total = sympy.S.Zero
    for single, joint in separate(weight) if weight.has(share) else ():
        factors = [joint, *single.values()]
        ramped = sympy.Mul(*(factor for factor in factors if factor.has(share)))
        others = sorted(names(ramped) - {RAMP_SHARE})
        mean = functools.partial(_ramp_mean, ramped, others)
        value = tabulated("kick", mean, [*map(variable, others)]) if others else number(complex(mean()))
        total += value * sympy.Mul(*(factor for factor in factors if not factor.has(share)))
    return total if weight.has(share) else weight


def _ramp_mean(expr: Expr, others: list[str], *points: Array) -> Array:
    """∫₀¹ expr over the share of the ramp, at these values of the other variables."""
    nodes, weights = gauss_panels(RAMP, 12)
    at = {name: x[..., None] for name, x in zip(others, points)}
    return (sample(expr, at | {RAMP_SHARE: nodes}) * weights).sum(axis=-1)


def as_steps(expr: Expr, name: str, low: float, high: float) -> Expr:
    """`expr` with each switch of one variable as a sum of steps H(x − x_k), which can be differentiated.

    A switch that stands on an end of the range takes the value that it has inside.
    """
    steps = {}
    margin = NARROW * (high - low)
    for switch in expr.atoms(sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling):
        if names(switch) == {name} and low < high:
            breaks = panels(switch, name, ((name, low, high),)).breaks
            edges = np.r_[low, breaks[(breaks > low + margin) & (breaks < high - margin)], high]
            edges = edges[np.r_[True, np.diff(edges) > margin]]
            levels = sample(switch, {name: edges[:-1] + 0.382 * np.diff(edges)})
            jumps = (number(rise) * sympy.Heaviside(variable(name) - x) for rise, x in zip(np.diff(levels), edges[1:]))
            steps[switch] = sympy.Add(number(levels[0]), *jumps)
    return expr.xreplace(steps)


def softened(expr: Expr, boxes: Mapping[str, Callable[[float], Expr]], ranges: Box) -> Expr:
    """`expr` with each delta replaced by its variable's box. What multiplies a delta is taken at its place."""
    if not expr.has(sympy.DiracDelta):
        return expr
    (name,) = names(min(expr.atoms(sympy.DiracDelta), key=sympy.default_sort_key))
    total = softened(without_deltas(expr, name), boxes, ranges)
    for place, weight in point_weights(expr, name, *next(side[1:] for side in ranges if side[0] == name)):
        total += softened(weight, boxes, ranges) * boxes[name](place)
    return total


def box(name: str, length: float, place: float, ends: tuple[float, float] = (-math.inf, math.inf)) -> Expr:
    """A box of unit area about `place`, moved if need be to lie within the ends. Beyond them it is zero."""
    if not ends[0] <= place <= ends[1]:
        return sympy.S.Zero
    half = max(NARROW * length / 2, 1024 * float(np.spacing(abs(place))))
    middle = min(max(place, ends[0] + half), ends[1] - half)
    low = middle - half
    high = middle + half
    x = variable(name)
    return sympy.Heaviside(x - low) * sympy.Heaviside(high - x) / (high - low)
