"""Dirac's delta: where it may stand, and the narrow box of unit area that stands in for it."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import sympy

from ..errors import CvschError, shorten
from .numeric import Expr, names, number, sample, variable
from .panels import Box, linear_form, panels

NARROW = 2.0**-36
"""A box is this share of its axis or of the time. It errs by about that share, and is still 1e5 numbers wide."""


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
    (name,), (argument,) = names(delta), delta.args
    if (row := linear_form(argument, [name])) is not None:
        return [(-row[1] / row[0], 1 / abs(row[0]))]
    roots, slope = panels(sympy.Heaviside(argument), name, ((name, low, high),)).breaks, argument.diff(variable(name))
    step = NARROW * (high - low)
    crossing = [x for x in roots if np.prod(sample(argument, {name: np.array([x - step, x + step])}).real) < 0]
    return [(float(x), 1 / abs(complex(sample(without_deltas(slope), {name: x})))) for x in crossing]


def without_deltas(expr: Expr, name: str | None = None) -> Expr:
    """`expr` away from its deltas, or from those along one axis."""
    deltas = [delta for delta in expr.atoms(sympy.DiracDelta) if name is None or names(delta) == {name}]
    return expr.xreplace(dict.fromkeys(deltas, sympy.S.Zero))


def softened(expr: Expr, boxes: Mapping[str, Callable[[float], Expr]], ranges: Box) -> Expr:
    """`expr` with each delta replaced by its variable's box. What multiplies a delta is taken at its place."""
    if not expr.has(sympy.DiracDelta):
        return expr
    delta, mark = min(expr.atoms(sympy.DiracDelta), key=sympy.default_sort_key), sympy.Dummy()
    (name,), marked = names(delta), expr.xreplace({delta: mark})
    total = softened(marked.xreplace({mark: sympy.S.Zero}), boxes, ranges)
    for place, area in places_of(delta, *next(side[1:] for side in ranges if side[0] == name)):
        weight = marked.diff(mark).subs(variable(name), number(place))
        total += area * softened(weight, boxes, ranges) * boxes[name](place)
    return total


def box(name: str, length: float, place: float, ends: tuple[float, float] = (-math.inf, math.inf)) -> Expr:
    """A box of unit area about `place`, moved if need be to lie within the ends. Beyond them it is zero."""
    if not ends[0] <= place <= ends[1]:
        return sympy.S.Zero
    half = max(NARROW * length / 2, 1024 * float(np.spacing(abs(place))))
    middle = min(max(place, ends[0] + half), ends[1] - half)
    low, high, x = middle - half, middle + half, variable(name)
    return sympy.Heaviside(x - low) * sympy.Heaviside(high - x) / (high - low)
