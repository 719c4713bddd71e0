"""Dirac's delta: where it may stand, and the narrow box of unit area that stands in for it."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import sympy

from ..errors import CvschError, shorten
from .numeric import Expr, names, number, variable
from .panels import linear_form

NARROW = 2.0**-36
"""A box is this share of its axis or of the time. It errs by about that share, and is still 1e5 numbers wide."""


def check_deltas(expr: Expr) -> None:
    """Refuse a delta that has no meaning, or that moves."""
    for node in sympy.preorder_traversal(expr):
        holding = [argument for argument in node.args if argument.has(sympy.DiracDelta)]
        along = [{name for delta in part.atoms(sympy.DiracDelta) for name in names(delta)} for part in holding]
        if node.func is sympy.DiracDelta and (len(names(node)) != 1 or not linear_form(node.args[0], [*names(node)])):
            raise CvschError(f"delta({shorten(node.args[0])}) is not at one fixed place. Write it as delta(x - a).")
        twice = node.is_Mul and sum(map(len, along)) > len(set().union(*along))
        if holding and (twice or not (node.is_Add or node.is_Mul)):
            raise CvschError(f"{shorten(node)} has no meaning. A delta may only be added, or multiplied by a function.")


def place_of(delta: Expr) -> tuple[str, float, float]:
    """The variable of a delta, its position and its area."""
    (name,) = names(delta)
    slope, constant = linear_form(delta.args[0], [name]) or (1, 0)
    return name, -constant / slope, 1 / abs(slope)


def without_deltas(expr: Expr) -> Expr:
    return expr.xreplace(dict.fromkeys(expr.atoms(sympy.DiracDelta), sympy.S.Zero))


def softened(expr: Expr, boxes: Mapping[str, Callable[[float], Expr]]) -> Expr:
    """`expr` with each delta replaced by its variable's box. What multiplies a delta is taken at its place."""
    if not expr.has(sympy.DiracDelta):
        return expr
    delta, mark = min(expr.atoms(sympy.DiracDelta), key=sympy.default_sort_key), sympy.Dummy()
    name, place, area = place_of(delta)
    marked = expr.xreplace({delta: mark})
    weight = marked.diff(mark).subs(variable(name), number(place))
    return softened(marked.xreplace({mark: sympy.S.Zero}), boxes) + area * softened(weight, boxes) * boxes[name](place)


def box(name: str, length: float, place: float, ends: tuple[float, float] = (-math.inf, math.inf)) -> Expr:
    """A box of unit area about `place`, moved if need be to lie within the ends. Beyond them it is zero."""
    if not ends[0] <= place <= ends[1]:
        return sympy.S.Zero
    half = max(NARROW * length / 2, 1024 * float(np.spacing(abs(place))))
    middle = min(max(place, ends[0] + half), ends[1] - half)
    low, high, x = middle - half, middle + half, variable(name)
    return sympy.Heaviside(x - low) * sympy.Heaviside(high - x) / (high - low)
