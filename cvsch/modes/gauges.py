"""A Gaussian weight on a Line, for a drift so steep that H1 has no upper bound without one.

With u = exp(−φ)·w, the equation u_t = a·u_xx + b·u_x + c·u has H1 = ∂a∂ + h for w, where
h = c − b'/2 + a''/2 + (a' − b)·φ' + a·φ'². A confining drift makes the term in φ' the largest far out.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy

from ..problem.deltas import without_deltas
from ..problem.numeric import Expr, sample, unsupported, variable
from ..problem.panels import Box
from ..problem.pde import PDE
from .bases import Hermite

SHARES = (0.05, 0.1, 0.2, 0.35)
"""Weights are tried that undo these shares of the data's own decay."""
WORTH = 4.0
"""A weight must cut λmax·t by this much, as it makes H1 stiffer and the equation no longer the one typed."""
REACH = 2.0
"""The bases reach about this many times as far out as the data."""
POINTS = 2048


class Gauge(NamedTuple):
    """φ = curvature·(x − centre)²/2."""

    centre: float
    curvature: float

    def exponent(self, name: str) -> Expr:
        return self.curvature / 2 * (variable(name) - self.centre) ** 2

    def outer(self, basis: Hermite) -> Hermite:
        """The basis that holds exp(−φ) times this one exactly, as both are polynomials times one Gaussian."""
        precision = basis.scale**-2 + self.curvature
        centre = (basis.centre * basis.scale**-2 + self.centre * self.curvature) / precision
        return Hermite(basis.size, centre, precision**-0.5)


def gauge(pde: PDE, name: str, box: Box, level: float) -> Gauge | None:
    """The weight along one Line that makes success likeliest, if it is worth having. `box` is that of the data."""
    axis, x = list(pde.domain).index(name), variable(name)
    c, b, a = (
        without_deltas(sympy.Add(*(t.coefficient for t in pde.terms if t.orders[axis] == sum(t.orders) == order)))
        for order in range(3)
    )
    if len(pde.fields) > 1 or pde.integrals or pde.conditions or any(t.orders[axis] > 2 for t in pde.terms):
        return None
    plain = without_deltas(c - b.diff(x) / 2 + a.diff(x, 2) / 2)
    if not b.has(x) or unsupported(plain) is not None or plain.has(sympy.Derivative):
        return None
    rng, (_, low, high), duration = np.random.default_rng(0), box[axis], box[-1][2]
    centre, radius = (low + high) / 2, (high - low) / 2
    at = {other: rng.uniform(low, high, POINTS) for other, low, high in box}
    at[name] = centre + REACH * radius * np.linspace(-1, 1, POINTS)
    h, drift, spread = (np.nan_to_num(sample(f, at).real) for f in (plain, without_deltas(a.diff(x)) - b, a))

    def cost(share: float) -> float:
        slope = -2 * share * math.log(level) / radius**2 * (at[name] - centre)
        return float(duration * np.max(h + drift * slope + spread * slope**2))

    best = min(SHARES, key=cost)
    return Gauge(centre, -2 * best * math.log(level) / radius**2) if cost(best) + WORTH < cost(0) else None
