"""Test functions φ for the weak form, and a quadrature that knows its own error."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.polynomial import legendre

from ..machine import Array
from ..problem.quadrature import gauss_legendre, gauss_panels

TAIL = 2
"""So many of the highest Legendre coefficients on a panel measure what its nodes do not resolve."""


@dataclass(frozen=True, eq=False)
class Probe:
    """φ(x) = Σ amplitudes·exp(i·wavenumbers·(x − low)) on [low, high], and 0 elsewhere."""

    low: float
    high: float
    wavenumbers: Array
    amplitudes: Array

    @classmethod
    def plane(cls, low: float, high: float, mode: int) -> "Probe":
        """exp(−ikx) on a ring, which picks out that plane wave of u."""
        return cls(low, high, np.array([-2 * np.pi * mode / (high - low)]), np.ones(1))

    @classmethod
    def pinned(cls, low: float, high: float, mode: int, order: int) -> "Probe":
        """sin(mode·πs)·sin(πs)^(order − 1), which vanishes to this order at both ends of the stretch s ∈ [0, 1]."""
        sines = [np.r_[0.5j, np.zeros(2 * n - 1), -0.5j] for n in [mode] + [1] * (order - 1)]
        series = reduce(np.convolve, sines)
        multiples = np.flatnonzero(series) - len(series) // 2
        return cls(low, high, np.pi * multiples / (high - low), series[series != 0])

    def __call__(self, x: Array, order: int = 0) -> Array:
        waves = np.exp(1j * np.outer(x - self.low, self.wavenumbers))
        return waves @ (self.amplitudes * (1j * self.wavenumbers) ** order) * ((x >= self.low) & (x <= self.high))


@dataclass(frozen=True, eq=False)
class PanelRule:
    """Gauss's rule with `count` nodes on each panel of one axis."""

    edges: Array
    count: int

    @cached_property
    def nodes(self) -> Array:
        return gauss_panels(self.edges, self.count)[0]

    @cached_property
    def weights(self) -> Array:
        return gauss_panels(self.edges, self.count)[1]

    @cached_property
    def to_legendre(self) -> Array:
        """The matrix from the values on one panel to their Legendre series."""
        nodes, weights = gauss_legendre(self.count)
        return legendre.legvander(2 * nodes - 1, self.count - 1) * np.outer(weights, 2 * np.arange(self.count) + 1)

    def integral(self, values: Array) -> tuple[Array, Array]:
        """∫ along the last axis, and a generous bound on its error: the size of the top of each panel's series."""
        tails = values.reshape(*values.shape[:-1], -1, self.count) @ self.to_legendre[:, -TAIL:]
        return values @ self.weights, abs(tails).sum(axis=-1) @ np.diff(self.edges) / self.count


def integral(values: Array, rules: Sequence[PanelRule | None]) -> tuple[Array, Array]:
    """∫ over the last axes, with a bound on its error. An axis with no rule holds one point of weight 1."""
    doubt = np.zeros(values.shape)
    for rule in reversed(rules):
        if rule is None:
            values, doubt = values[..., 0], doubt[..., 0]
        else:
            values, added = rule.integral(values)
            doubt = doubt @ rule.weights + added
    return values, doubt


def products(families: Sequence[Sequence[Probe]], most: int) -> Iterator[tuple[Probe, ...]]:
    """Products of one function for each axis, with the first of each family first."""
    places = sorted(itertools.product(*(range(min(len(family), most)) for family in families)), key=math.fsum)
    for place in places[:most]:
        yield tuple(family[k] for family, k in zip(families, place))
