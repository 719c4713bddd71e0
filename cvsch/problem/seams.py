"""The seam of a Periodic axis, where an expression that is not periodic jumps from its value at b to that at a."""

import numpy as np
import sympy

from .deltas import places_of
from .numeric import Expr, names, sample, variable

Range = tuple[float, float]

INSET = 1e-14
"""A one-sided value is taken this share of the axis inside its end, clear of a switch that stands on the end."""

PERIODIC = 1e-11
"""An expression whose two ends differ by less than this share of its size is periodic but for rounding."""

SAMPLES = 64
"""Points in general position, at which the other variables are held."""


class SeamDelta(sympy.DiracDelta):
    """The delta that comes from differentiating across a seam. Unlike one that was typed, it does not print."""


def one_sided(expr: Expr, name: str, ends: Range) -> tuple[Expr, Expr]:
    """`expr` just before the seam, at b, and just after it, at a."""
    low, high = ends
    inset = max(INSET * (high - low), 4 * float(np.spacing(max(abs(low), abs(high)))))
    regular = expr.xreplace(dict.fromkeys(expr.atoms(sympy.DiracDelta), sympy.S.Zero))
    return tuple(regular.xreplace({variable(name): sympy.Float(x, 17)}) for x in (high - inset, low + inset))


def relative_jump(expr: Expr, name: str, ends: Range) -> float:
    """The size of the jump at the seam, as a share of the largest value on the axis."""
    if name not in names(expr):
        return 0.0
    expr = expr.xreplace(dict.fromkeys(expr.atoms(sympy.Derivative), sympy.S.Zero))
    rng = np.random.default_rng(0)
    others = sorted(names(expr) - {name})
    at = {other: rng.choice([-1, 1, 1], SAMPLES) * 10 ** rng.uniform(-4, 2, SAMPLES) for other in others}
    before, after = one_sided(expr, name, ends)
    regular = expr.xreplace(dict.fromkeys(expr.atoms(sympy.DiracDelta), sympy.S.Zero))
    sides = [sample(side, at) for side in (before, after)]
    inside = sample(regular, at | {name: rng.uniform(*ends, (SAMPLES, 1))})
    size = max(np.nan_to_num(abs(values), posinf=0).max() for values in (inside, *sides))
    return float(np.nan_to_num(abs(sides[1] - sides[0]), posinf=0).max() / (size or 1))


def seam_derivative(expr: Expr, name: str, ends: Range) -> Expr:
    """What the seam adds to the derivative of `expr`: (f(a) − f(b))·δ(x − a)."""
    if relative_jump(expr, name, ends) <= PERIODIC:
        return sympy.S.Zero
    smooth = expr.xreplace(dict.fromkeys(expr.atoms(sympy.Derivative), sympy.S.Zero))
    before, after = one_sided(smooth, name, ends)
    return (after - before) * SeamDelta(variable(name) - sympy.Float(ends[0], 17))


def without_seams(expr: Expr, name: str | None = None) -> Expr:
    """`expr` without the deltas of all seams, or of the seam of one axis."""
    deltas = [delta for delta in expr.atoms(SeamDelta) if name is None or names(delta) == {name}]
    return expr.xreplace(dict.fromkeys(deltas, sympy.S.Zero))


def derivative_within(expr: Expr, name: str, ends: Range | None) -> Expr:
    """The derivative inside a ring's range. A step that stands outside it, or on an end, leaves no delta."""
    derivative = sympy.diff(expr, variable(name))
    if ends is None:
        return derivative
    margin = INSET * (ends[1] - ends[0])
    new = derivative.atoms(sympy.DiracDelta) - expr.atoms(sympy.DiracDelta)
    outside = [
        delta
        for delta in new
        if names(delta) == {name}
        and len(delta.args) == 1
        and not any(ends[0] + margin < place < ends[1] - margin for place, _ in places_of(delta, *ends))
    ]
    return derivative.xreplace(dict.fromkeys(outside, sympy.S.Zero))
