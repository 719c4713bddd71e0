"""An open wall as a longer ring: what flows out has room to travel, and does not come round in time.

What flows in is laid out upstream as data, as on a delay line. For u_t + c·u_x = q·u with u(a, t) = g(t), that is
u(a − c·τ, 0) = g(τ)·exp(−q·τ). The gates then carry it in.
"""

import math

import numpy as np
import sympy

from ...bases.frames import rough_box
from ...bases.output_map import OutputMap
from ...errors import Unsupported
from ...problem.axes import Interval, Periodic
from ...problem.numeric import TIME, Expr, number, variable
from ...problem.panels import Box
from ...problem.pde import PDE
from ...problem.seams import Range
from ..interface import Context, Substitution
from .copies import agree, at_random, continued, mirror_copies, polynomials_for, restriction

TAPER = 0.25
"""Past a wall where u flows out, the data fades over this share of the interval, so that it has no jump."""


class OpenWall(Substitution):
    """Lengthen each Interval along which one field is only carried. An inflow needs constant coefficients."""

    summary = "open walls as a longer ring"

    def __init__(self, pde: PDE, context: Context) -> None:
        self.walls = {name: pde.ranges[name] for name in _open_axes(pde)}
        for name in self.walls:
            pde = _lengthened(pde, name, context.duration)
        self.problem = pde

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return bool(_open_axes(pde))

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        for name, ends in self.walls.items():
            ring = inner.space.bases[name]
            inner = inner.then(name, polynomials_for(ring, ends), restriction(ring, polynomials_for(ring, ends)))
        return inner


def _open_axes(pde: PDE) -> list[str]:
    """The Intervals with no derivative past the first, whose inflow is zero or can be laid out upstream."""
    uniform = len(pde.domain) == 1 and all(term.coefficient.is_number for term in pde.terms)
    return [
        name
        for index, (name, axis) in enumerate(pde.domain.items())
        if isinstance(axis, Interval)
        and len(pde.fields) == 1
        and max((term.orders[index] for term in pde.terms), default=0) == 1
        and not axis.boundary
        and not any(c.remote or (c.value != 0 and not uniform) for c in pde.conditions)
    ]


def _lengthened(pde: PDE, name: str, duration: float) -> PDE:
    """The problem with one Interval as the start of a ring, which is a power of two times as long."""
    box = rough_box(pde, duration)
    low, high = pde.ranges[name]
    speed = -_coefficient(pde, tuple(int(other == name) for other in pde.domain))
    speeds = at_random(speed, box)
    if speeds.imag.any() or not np.isfinite(speeds).all():
        raise Unsupported(f"the speed along {name} is not real")
    count = 2 ** math.ceil(math.log2(1 + 2 * TAPER + abs(speeds).max() * duration / (high - low)))
    period = count * (high - low)
    inflows = {condition.normal: condition for condition in pde.conditions if condition.axis == name}
    outflows = [normal for normal in (-1, 1) if normal not in inflows]
    data = _faded(pde.initial[0], name, (low, high), period, outflows)
    x = variable(name)
    for normal, condition in inflows.items():
        if condition.value != 0:
            delay = (number(high if normal > 0 else low + period) - x) / speed
            signal = condition.value / condition.weights[0, 0] * sympy.exp(-_coefficient(pde, (0,)) * TIME)
            fade = _taper((delay - duration) * abs(speed) / (TAPER * (high - low)))
            data += signal.subs(TIME, delay) * fade * sympy.Heaviside(x - number(high))
    return pde.changed(
        terms=tuple(t._replace(coefficient=_on_ring(t.coefficient, name, count, box)) for t in pde.terms),
        initial=(data,),
        sources=(_faded(pde.sources[0], name, (low, high), period, outflows),),
        conditions=tuple(condition for condition in pde.conditions if condition.axis != name),
        domain={**pde.domain, name: Periodic(low, low + period)},
    )


def _coefficient(pde: PDE, orders: tuple[int, ...]) -> Expr:
    """The coefficient of the derivative of these orders."""
    return sympy.Add(*(term.coefficient for term in pde.terms if term.orders == orders))


def _on_ring(expr: Expr, name: str, count: int, box: Box) -> Expr:
    """A coefficient as typed if it has the ring's period, and else with its mirror images."""
    low, high = next(side[1:] for side in box if side[0] == name)
    x = variable(name)
    if agree(expr.subs(x, x + number(count * (high - low))), expr, box):
        return expr
    return continued(expr, name, mirror_copies((low, high), (1, 1), count), box)


def _faded(expr: Expr, name: str, ends: Range, period: float, outflows: list[int]) -> Expr:
    """A function on the interval, with a mirror image that fades past each wall where u flows out."""
    low, high = ends
    x = variable(name)
    total = expr * sympy.Heaviside(number(high) - x)
    for normal in outflows:
        mirror = 2 * high if normal > 0 else 2 * low + period
        depth = (x - number(high) if normal > 0 else number(low + period) - x) / (TAPER * (high - low))
        inside = sympy.Max(number(low), sympy.Min(number(mirror) - x, number(high)))
        total += expr.subs(x, inside) * _taper(depth) * sympy.Heaviside(x - number(high))
    return total


def _taper(s: Expr) -> Expr:
    """1 below 0 and 0 above 1, with a cosine between."""
    return sympy.Heaviside(-s) + sympy.Heaviside(s) * sympy.Heaviside(1 - s) * sympy.cos(sympy.pi * s / 2) ** 2
