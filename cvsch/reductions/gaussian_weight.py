"""A Gaussian weight on a Line, for a drift so steep that H1 has no upper bound without one.

With u = exp(−φ)·w, the equation u_t = a·u_xx + b·u_x + c·u has H1 = ∂a∂ + h for w, where
h = c − b'/2 + a''/2 + (a' − b)·φ' + a·φ'². A confining drift makes the term in φ' the largest far out.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy

from ..bases.frames import data_box
from ..bases.hermite import Hermite
from ..bases.output_map import OutputMap, change_of_basis
from ..machine import Array
from ..problem.deltas import without_deltas
from ..problem.numeric import Expr, sample, unsupported, variable
from ..problem.panels import Box
from ..problem.pde import PDE
from .interface import Context, Substitution
from .moving_frame import divided

SHARES = (0.05, 0.1, 0.2, 0.35)
"""Weights are tried that undo these shares of the data's own decay."""
WORTH = 4.0
"""A weight must cut λmax·t by this much, as it makes H1 stiffer and the equation no longer the one typed."""
REACH = 2.0
"""The bases reach about this many times as far out as the data."""
POINTS = 2048
"""H1's potential is sampled at so many points to find its maximum."""


class GaussianFactor(NamedTuple):
    """φ = curvature·(x − centre)²/2."""

    centre: float
    curvature: float

    def exponent(self, name: str) -> Expr:
        """φ as an expression."""
        return self.curvature / 2 * (variable(name) - self.centre) ** 2

    def __call__(self, x: Array) -> Array:
        """exp(−φ)."""
        return np.exp(-self.curvature / 2 * (x - self.centre) ** 2)

    def outer(self, basis: Hermite) -> Hermite:
        """The basis that holds exp(−φ) times this one exactly, as both are polynomials times one Gaussian."""
        precision = basis.scale**-2 + self.curvature
        centre = (basis.centre * basis.scale**-2 + self.centre * self.curvature) / precision
        return Hermite(basis.size, centre, precision**-0.5)


class GaussianWeight(Substitution):
    """u = exp(−φ)·w along each Line whose drift is steep. It takes one equation with no integral and no wall."""

    def __init__(self, pde: PDE, context: Context) -> None:
        self.problem = pde
        self.factors: dict[str, GaussianFactor] = {}
        for name in pde.lines:
            box = data_box(self.problem, context.duration, context.level)
            if (found := gaussian_factor(self.problem, name, box, context.level)) is not None:
                self.factors[name] = found
                self.problem = divided(self.problem, -found.exponent(name))
        self.pins_frames = bool(self.factors)
        self.summary = "a Gaussian weight" if self.factors else ""

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return bool(pde.lines) and context.travel and len(pde.fields) == 1 and not (pde.integrals or pde.conditions)

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        for name, weight in self.factors.items():
            basis = inner.space.bases[name]
            assert isinstance(basis, Hermite)
            inner = inner.then(name, weight.outer(basis), change_of_basis(basis, weight.outer(basis), weight))
        return inner


def gaussian_factor(pde: PDE, name: str, box: Box, level: float) -> GaussianFactor | None:
    """The weight along one Line that makes success likeliest, if it is worth having. `box` is that of the data."""
    axis = list(pde.domain).index(name)
    x = variable(name)
    c, b, a = (
        without_deltas(sympy.Add(*(t.coefficient for t in pde.terms if t.orders[axis] == sum(t.orders) == order)))
        for order in range(3)
    )
    if any(t.orders[axis] > 2 for t in pde.terms):
        return None
    plain = without_deltas(c - b.diff(x) / 2 + a.diff(x, 2) / 2)
    if not b.has(x) or unsupported(plain) is not None or plain.has(sympy.Derivative):
        return None
    rng = np.random.default_rng(0)
    _, low, high = box[axis]
    duration = box[-1][2]
    centre = (low + high) / 2
    radius = (high - low) / 2
    at = {other: rng.uniform(low, high, POINTS) for other, low, high in box}
    at[name] = centre + REACH * radius * np.linspace(-1, 1, POINTS)
    h, drift, spread = (np.nan_to_num(sample(f, at).real) for f in (plain, without_deltas(a.diff(x)) - b, a))

    def cost(share: float) -> float:
        slope = -2 * share * math.log(level) / radius**2 * (at[name] - centre)
        return float(duration * np.max(h + drift * slope + spread * slope**2))

    best = min(SHARES, key=cost)
    return GaussianFactor(centre, -2 * best * math.log(level) / radius**2) if cost(best) + WORTH < cost(0) else None
