"""Derivatives of the user's own Python functions, which can only be sampled."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy

from ..bases.frames import rough_box
from ..bases.space import Expansion
from ..errors import Unsupported
from ..machine import Array
from ..problem.numeric import Expr, sample, tabulated, variable
from ..problem.panels import Box, panels
from ..problem.pde import PDE
from .interface import Context, Substitution

ROUNDING = 1e-12
"""About what a difference loses to rounding."""

STENCIL = np.arange(-4, 5)
"""Nine points give a derivative of order 8, which reaches rounding at a modest step."""

STEPS_PER_PANEL = 24
"""On a panel where the function is smooth, a stencil of this spacing errs by little more than rounding."""
NARROWEST = 1e-7
"""A panel below this share of its range holds a jump or a kink."""


class FiniteDifferences(Substitution):
    """Each derivative of a Python function becomes a function of its own, from a stencil of nine points."""

    summary = "Python functions differenced"

    def __init__(self, pde: PDE, context: Context) -> None:
        self.problem = pde.mapped(partial(differenced, box=rough_box(pde, context.duration)))

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return any(expr.has(sympy.Derivative) for expr in pde.expressions)

    def error(self, u: Expansion) -> float:
        return ROUNDING


def differenced(expr: Expr, box: Box) -> Expr:
    """`expr` with each derivative of a Python function as a function of its own."""

    def as_function(derivative: Expr) -> Expr:
        function = derivative.expr
        for symbol, order in derivative.variable_count:
            low, high = next(side[1:] for side in box if side[0] == symbol.name)
            edges = panels(derivative.expr, symbol.name, box).edges
            if (widths := np.diff(edges)).min() < NARROWEST * (high - low):
                raise Unsupported(
                    f"{derivative.expr.func} jumps near {symbol} = {edges[np.argmin(widths)]:.6g}, so its samples "
                    f"give no derivative there. Write it as an expression, such as where({symbol} < a, ..., ...)."
                )
            arguments = sorted(argument.name for argument in function.free_symbols)
            values = _Difference(
                function, arguments, symbol.name, int(order), widths.min() / STEPS_PER_PANEL, low, high
            )
            function = tabulated(f"{function.func}_{symbol.name * order}", values, [*map(variable, arguments)])
        return function

    return expr.xreplace({derivative: as_function(derivative) for derivative in expr.atoms(sympy.Derivative)})


@dataclass(frozen=True, eq=False)
class _Difference:
    """The derivative of a sampled function along one variable, from the polynomial through a stencil."""

    function: Expr
    arguments: list[str]
    name: str
    order: int
    step: float
    low: float
    high: float

    def __call__(self, *points: Array) -> Array:
        """Near an end of its range the stencil stays inside, as the function may have no value beyond."""
        at = {name: x[..., None] for name, x in zip(self.arguments, np.broadcast_arrays(*points))}
        x = at[self.name]
        reach = STENCIL[-1] * self.step
        middle = np.where((x >= self.low) & (x <= self.high), np.clip(x, self.low + reach, self.high - reach), x)
        values = sample(self.function, at | {self.name: middle + self.step * STENCIL})
        series = values @ np.linalg.inv(np.vander(STENCIL, increasing=True)).T
        powers = np.arange(self.order, len(STENCIL))
        factors = [math.perm(n, self.order) for n in powers] * ((x - middle) / self.step) ** (powers - self.order)
        return (series[..., self.order :] * factors).sum(axis=-1) / self.step**self.order
