"""A range as one of several copies on a ring: how a function is continued over them, and how it is read back."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from ...bases.elements import polynomial_degree
from ...bases.fourier import Fourier
from ...bases.interface import Basis
from ...bases.walled import Polynomials
from ...machine import Array, require_memory
from ...problem.axes import Axis, Periodic
from ...problem.deltas import without_deltas
from ...problem.numeric import Expr, names, number, sample, variable
from ...problem.panels import Box
from ...problem.quadrature import gauss_panels
from ...problem.seams import PERIODIC, Range

MOST_WAVES = 1024
"""The way back reads so many plane waves of a ring. A circuit that needs more misses `tol`, and is refused."""

SAMPLES = 256
"""Random points at which two expressions are compared."""


class Copy(NamedTuple):
    """The copy of f that is sign·f(x) at the place direction·x + offset."""

    sign: int = 1
    direction: int = 1
    offset: float = 0.0


def mirror_copies(ends: Range, parities: Sequence[int], count: int) -> tuple[Copy, ...]:
    """So many copies in a row, each the mirror image of the last, with these parities at the two walls."""
    low, high = ends
    left, right = parities
    return tuple(
        Copy((left * right) ** (k // 2) * right, -1, 2 * high + (k - 1) * (high - low))
        if k % 2
        else Copy((left * right) ** (k // 2), 1, k * (high - low))
        for k in range(count)
    )


def continued(expr: Expr, name: str, copies: Sequence[Copy], box: Box) -> Expr:
    """`expr` over all the copies. One that already has their symmetry stays as it was typed, and so stays smooth."""
    x = variable(name)
    low, high = next(side[1:] for side in box if side[0] == name)
    if all(agree(expr.subs(x, c.direction * x + number(c.offset)), c.sign * expr, box) for c in copies[1:]):
        return expr
    steps = [1, *(sympy.Heaviside(x - number(low + k * (high - low))) for k in range(1, len(copies))), 0]
    return sympy.Add(
        *(
            c.sign * expr.subs(x, c.direction * (x - number(c.offset))) * (steps[k] - steps[k + 1])
            for k, c in enumerate(copies)
        )
    )


def agree(first: Expr, second: Expr, box: Box) -> bool:
    """Whether two expressions are equal but for rounding, at random points of a box."""
    if first == second:
        return True
    if (
        first.has(sympy.Heaviside, sympy.DiracDelta)
        or second.has(sympy.DiracDelta)
        or any(hasattr(node, "values") for node in first.atoms(sympy.Function))
    ):
        return False  # a narrow box may fall between the points, and a user's function has no value past its range
    one, other = (at_random(expr, box) for expr in (first, second))
    return bool(abs(one - other).max() <= PERIODIC * abs(other).max())


def at_random(expr: Expr, box: Box) -> Array:
    """Values at points of a box that are in general position, and the same at each call."""
    rng = np.random.default_rng(0)
    points = {name: rng.uniform(low, high, SAMPLES) for name, low, high in box}
    return np.broadcast_to(sample(without_deltas(expr), points), SAMPLES)


def is_real_function_of(expr: Expr, name: str, box: Box) -> bool:
    """Whether an expression is real and finite, and depends on one axis alone."""
    values = at_random(expr, box)
    regular = bool(np.isfinite(values).all()) and not expr.has(sympy.DiracDelta)
    return names(expr) <= {name} and regular and not values.imag.any()


def is_users_mesh(axis: Axis) -> bool:
    """Whether the user chose a ring's points or scheme. Its unknowns must then stay those of u itself."""
    return isinstance(axis, Periodic) and (axis.points is not None or axis.scheme != "galerkin")


def polynomials_for(inner: Basis, ends: Range, spare: int = 0) -> Basis:
    """Polynomials on a range that hold a basis there, with some degrees to spare."""
    degree = inner.size if isinstance(inner, Polynomials) else polynomial_degree(read(inner).top * (ends[1] - ends[0]))
    return Polynomials(degree + spare + 1, *ends, "free")


def read(inner: Basis) -> Basis:
    """The part of a basis that the way back reads."""
    return replace(inner, size=min(inner.size, MOST_WAVES)) if isinstance(inner, Fourier) else inner


@lru_cache(maxsize=32)
def restriction(
    inner: Basis, outer: Basis, copies: tuple[Copy, ...] = (Copy(),), factor: Callable[[Array], Array] | None = None
) -> Array:
    """The matrix that projects the mean of a function's copies, times a `factor`, on the `outer` basis."""
    require_memory(4 * outer.size * inner.size, f"The way back from a ring of {inner.size:,} waves", "Use fewer points")
    few = read(inner)
    low = max(inner.extent[0], outer.extent[0])
    high = min(inner.extent[1], outer.extent[1])
    x, weights = gauss_panels(np.unique(np.clip(np.r_[few.cells(2), outer.cells(2)], low, high)))
    mean = sum(c.sign * few.functions(c.direction * x + c.offset) for c in copies) / len(copies)
    matrix = outer.analyse(np.transpose(mean) * (weights if factor is None else weights * factor(x)), x).T
    before = inner.size // 2 - few.size // 2
    return np.pad(matrix, [(0, 0), (before, inner.size - few.size - before)])
