"""An oscillatory equation in the form u_t = Σ B_k ∂_k u + (E/ε)·J·u + C·u + b, or the reason it has none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy

from ...bases.frames import data_box
from ...errors import Unsupported, shorten
from ...machine import Array
from ...problem.deltas import without_deltas
from ...problem.numeric import Expr, evaluate, number, variable
from ...problem.panels import Box, merged, panels
from ...problem.parameters import is_fast
from ...problem.pde import PDE
from ...problem.seams import without_seams
from ..deltas import NarrowDeltas
from ..differences import FiniteDifferences
from ..interface import Context, Substitution
from ..pipeline import apply_reductions

SAMPLE_COUNT = 2048
"""Enough points that an identity which fails on a hundredth of the domain is seen to fail."""


def refusal(reason: str) -> Unsupported:
    """The error for an equation that is not of this form."""
    return Unsupported(
        f"Geometric optics does not apply: {reason}. It takes u_t + Σ A_k ∂_k u = (E/ε)·J·u + C·u. "
        'method="direct" solves any equation, with its oscillations resolved.'
    )


@dataclass(frozen=True, eq=False)
class SamplePoints:
    """Points in general position in the domain and in time, at which identities are tested."""

    pde: PDE
    duration: float

    @cached_property
    def slow(self) -> PDE:
        """The problem with 1 for each wave in 1/ε."""
        eps = variable(str(self.pde.fast_scale))
        return self.pde.mapped(lambda expr: _envelope(without_seams(expr), eps).subs(eps, self.pde.eps))

    @cached_property
    def box(self) -> Box:
        """Where the data lives, and the time."""
        return data_box(self.slow, self.duration, 1e-6)

    @cached_property
    def points(self) -> dict[str, Array]:
        """Half are spread evenly, and half evenly over the panels, which crowd round each narrow feature."""
        rng = np.random.default_rng(0)
        slow, box = self.slow, self.box
        points = {}
        for name, low, high in box:
            edges = (
                merged(panels(without_deltas(expr), name, box) for expr in slow.expressions).edges
                if low < high
                else [low]
            )
            crowded = np.interp(rng.uniform(0, len(edges) - 1, SAMPLE_COUNT // 2), np.arange(len(edges)), edges)
            points[name] = rng.permutation(np.r_[rng.uniform(low, high, SAMPLE_COUNT // 2), crowded])
        return points

    def seams(self, exprs: Sequence[Any]) -> list[str]:
        """The rings on which any of these expressions or matrices is not periodic."""
        ahead = {x: {x: self.points[x] + b - a} for x, (a, b) in self.pde.rings.items()}
        return [x for x, moved in ahead.items() if not all(close(self(f, **moved), self(f)) for f in exprs)]

    def __call__(self, expr: Expr, **moved: Array) -> Array:
        """Values of an expression or a matrix, with the points along the first axis."""
        if isinstance(expr, sympy.MatrixBase):
            return np.stack([self(entry, **moved) for entry in expr], axis=-1).reshape(-1, *expr.shape)
        return np.broadcast_to(evaluate(without_seams(expr), self.points | moved), SAMPLE_COUNT)


def _envelope(expr: Expr, eps: Expr) -> Expr:
    """`expr` with 1 for each wave in 1/ε."""
    return expr.replace(
        lambda node: node.func in (sympy.exp, sympy.cos, sympy.sin) and is_fast(node, eps), partial(_slow, eps)
    )


def _slow(eps: Expr, wave: Expr) -> Expr:
    """The slow factor of a wave in 1/ε."""
    terms = sympy.Add.make_args(sympy.expand_mul(wave.args[0])) if wave.func is sympy.exp else ()
    return sympy.exp(sympy.Add(*(term for term in terms if not is_fast(term, eps))))


def close(first: Any, second: Any, size: Any = 0) -> bool:
    """Whether they are equal but for rounding, in themselves or in things of this size."""
    return bool(np.max(abs(first - second)) <= 1e-10 * max(np.max(abs(values)) for values in (first, second, size)))


@dataclass(frozen=True, eq=False)
class Transport:
    """J = Σ i·frequencies[m]·projectors[m], and the oscillating fields obey u_t = Σ speeds[k]·∂_k u + …"""

    B: list[Any]
    C: Any
    E: Expr
    frequencies: Array
    projectors: Array
    speeds: list[Expr]

    def lags(self, samples: SamplePoints) -> dict[int, Any]:
        """B_k − c_k, for each axis along which some field moves otherwise than the oscillating ones."""
        lags = {k: B - c * sympy.eye(B.shape[0]) for k, (B, c) in enumerate(zip(self.B, self.speeds))}
        return {k: lag for k, lag in lags.items() if not close(samples(lag), 0, samples(self.B[k]))}


def split_scales(expr: Expr, eps: Expr, value: float) -> tuple[Expr, Expr]:
    """expr = slow + fast/ε."""
    if not is_fast(expr, eps):
        return expr.subs(eps, value), sympy.S.Zero
    terms = sympy.Add.make_args(sympy.expand_mul(expr))
    fast = sympy.Add(*(term * eps for term in terms if is_fast(term, eps)))
    if fast.has(eps):
        raise refusal(f"{shorten(expr)} is not of the form slow + fast/{eps}")
    return sympy.Add(*(term for term in terms if not is_fast(term, eps))).subs(eps, value), fast


def transport_form(pde: PDE, samples: SamplePoints) -> Transport:
    """Sort the terms into B, C and E·J, and check what geometric optics assumes of them."""
    eps = variable(str(pde.fast_scale))
    count = len(pde.fields)
    C, fast, *B = (sympy.zeros(count) for _ in range(2 + len(pde.domain)))
    for row, column, orders, coefficient in pde.terms:
        slow, quick = split_scales(coefficient, eps, pde.eps)
        if sum(orders) > 1:
            raise refusal("the equation has a derivative of second order or higher")
        if sum(orders) and quick != 0:
            raise refusal(f"a derivative has the coefficient {shorten(coefficient)}, of order 1/{eps}")
        (B[orders.index(1)] if sum(orders) else C)[row, column] += slow
        fast[row, column] += quick
    if any(is_fast(source, eps) for source in pde.sources):
        raise refusal(f"a source divides by {eps}")
    E, J = _gap(fast, samples)
    frequencies, projectors, unit = _harmonics(J)
    speeds = []
    for name, matrix in zip(pde.domain, B):
        # B·J = J·B = c·J says that B commutes with J and that the oscillating fields share the speed c.
        row, column = divmod(int(np.argmax(abs(J))), count)
        speed = sympy.Add(*(matrix[row, k] * number(J[k, column] / J[row, column]) for k in range(count)))
        values = samples(matrix)
        wanted = samples(speed)[:, None, None] * J
        if not close(values @ J, J @ values, values):
            raise refusal(f"the terms in 1/{eps} do not commute with the convection along {name}")
        if not (close(values @ J, wanted, values) and close(samples(speed), samples(speed).real)):
            raise refusal(f"the oscillating fields do not share one real velocity along {name}")
        speeds.append(speed)
    return Transport(B, C, E * number(unit), frequencies, projectors, speeds)


def _gap(fast: Any, samples: SamplePoints) -> tuple[Expr, Array]:
    """The fast terms as a real function E, positive on the whole, times a constant matrix."""
    values = samples(fast)
    if not values.any():
        return sympy.S.Zero, 1j * np.eye(fast.shape[0])
    point, row, column = np.unravel_index(np.argmax(abs(values)), values.shape)
    E = sympy.expand_mul(fast[row, column] / number(values[point, row, column] / abs(values).max()))
    gap = samples(E)
    J = values[point] / abs(values).max()
    if not (close(gap, gap.real) and close(values, gap[:, None, None] * J)):
        raise refusal("the fast terms are not one real function E times a constant matrix J")
    return E, J


def _harmonics(J: Array) -> tuple[Array, Array, float]:
    """J = unit·Σ i·m·P_m with whole m that have no common factor. Returns m, P and unit."""
    values, vectors = np.linalg.eig(J)
    if not close(values, 1j * values.imag) or np.linalg.cond(vectors) > 1e6:
        raise refusal("the fast terms make u grow or decay, and not oscillate")
    largest = abs(values).max()
    ratios = [Fraction(value / largest).limit_denominator(12) for value in values.imag]
    unit = largest / math.lcm(*(ratio.denominator for ratio in ratios))
    whole = np.round(values.imag / unit)
    if not close(whole * unit, values.imag):
        raise refusal("the fast frequencies are no small multiples of one, so exp(Jτ) is not periodic")
    frequencies = np.unique(whole).astype(int)
    inverse = np.linalg.inv(vectors)
    return frequencies, np.array([vectors[:, whole == m] @ inverse[whole == m] for m in frequencies]), unit


def analysed(pde: PDE, context: Context) -> tuple[PDE, Transport, SamplePoints]:
    """The problem with no delta that must be sampled and no derivative of a Python function, its form and samples."""
    if pde.hidden or pde.integrals or pde.conditions:
        raise refusal("the equation has second order in time, an integral, a point value or a condition at a wall")
    sampled = list(pde.expressions)
    if pde.sources == (0,):  # slow deltas stay in the amplitude, whose weak form takes them exactly
        eps = variable(str(pde.fast_scale))
        sampled = [*pde.initial, *(split_scales(term.coefficient, eps, pde.eps)[1] for term in pde.terms)]
    typed_deltas = any(without_seams(expr).has(sympy.DiracDelta) for expr in sampled)
    kinds: list[type[Substitution]] = [FiniteDifferences, NarrowDeltas] if typed_deltas else [FiniteDifferences]
    pde = apply_reductions(pde, context, kinds)[0]
    samples = SamplePoints(pde, context.duration)
    form = transport_form(pde, samples)
    if pde.sources != (0,) and form.E == 0:
        raise refusal(f"nothing in the equations divides by {pde.fast_scale}")
    if pde.sources != (0,) and any(is_fast(data, variable(str(pde.fast_scale))) for data in pde.initial):
        raise refusal("the initial data of a system must not oscillate")
    return pde, form, samples
