"""Each delta as a narrow box of unit area, which quadrature and time steps can resolve."""

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy

from ..bases.frames import natural_length, rough_box
from ..bases.space import Expansion
from ..errors import Unsupported
from ..problem import deltas
from ..problem.axes import Line, Periodic
from ..problem.numeric import Expr
from ..problem.pde import PDE
from ..problem.terms import inner
from .interface import Context, Substitution


class NarrowDeltas(Substitution):
    """δ(x − a) becomes a box about a, and δ(t − a) one just after a. So u at the time of a kick is u before it."""

    summary = "deltas as narrow boxes"

    def __init__(self, pde: PDE, context: Context) -> None:
        ranges = rough_box(pde, context.duration)
        boxes: dict[str, Callable[[float], Expr]] = {"t": partial(_in_time, context.duration)}
        for name, low, high in ranges[:-1]:
            boxes[name] = partial(_in_space, pde, name, context.duration)
            ends = pde.ranges.get(name, (-np.inf, np.inf))
            boxes[inner(name)] = partial(deltas.box, inner(name), high - low, ends=ends)
        ranges += tuple((inner(name), low, high) for name, low, high in ranges[:-1])
        self.problem = pde.mapped(partial(deltas.softened, boxes=boxes, ranges=ranges))

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return any(expr.has(sympy.DiracDelta) for expr in pde.expressions)

    def error(self, u: Expansion) -> float:
        return deltas.NARROW


def _in_time(duration: float, place: float) -> Expr:
    """The box of a kick. One at the final time has not acted yet."""
    if not 0 <= place < duration * (1 - 2 * deltas.NARROW):
        return sympy.S.Zero
    return deltas.box("t", duration, place + deltas.NARROW * duration)


def _in_space(pde: PDE, name: str, duration: float, place: float) -> Expr:
    """The box of a delta along an axis. The equation must spread it on a Line, and a grid would miss it."""
    axis = pde.domain[name]
    if isinstance(axis, Line):
        if not (length := natural_length(pde, name, place, duration)):
            raise Unsupported(f"Nothing spreads the delta along {name}, so u is no function. Use a narrow Gaussian.")
        return deltas.box(name, length, place)
    if isinstance(axis, Periodic):
        if axis.scheme != "galerkin":
            raise Unsupported(f"A delta falls between the points of the grid on {name}. Leave the scheme out.")
        place = axis.a + (place - axis.a) % (axis.b - axis.a)
    return deltas.box(name, axis.b - axis.a, place, (axis.a, axis.b))
