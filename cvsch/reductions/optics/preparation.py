"""Chapman–Enskog's data past the first order, on Periodic axes.

Data of first order launches a fast wave of size ε², with wavelength ε, which a mesh must resolve while it is above
`tol`. Each further order shrinks that wave by about ε, until the series turns. Only derivatives at t = 0 enter, and
the correction vanishes at τ = 0, so u is the same whatever it is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ...bases.fourier import Fourier
from ...bases.space import Expansion, Space
from ...machine import Array
from ...problem.axes import Periodic
from ...problem.numeric import TIME, Expr, sample, tabulated, variable
from ...problem.pde import PDE
from .transport import Transport

MOST_ORDER = 8
"""The series is asymptotic, and its derivatives have lost all their digits by this order."""

POINTS = {1: 255, 2: 47, 3: 19}
"""The grid of each axis on which derivatives are taken, by the number of axes."""
NEGLIGIBLE = 1 / 30
"""A fast wave below this share of `tol` is left alone."""
NOISE = 1e-13
"""Fourier coefficients below this share of the largest are rounding."""


def correction(
    pde: PDE, form: Transport, coupling: Mapping[int, Any], forcing: Mapping[int, Any], tol: float
) -> dict[int, Any]:
    """For each harmonic n ≠ 0 of τ, what the higher orders add to its coefficient. It is empty if they gain nothing."""
    rings = {name: axis for name, axis in pde.domain.items() if isinstance(axis, Periodic) and axis.points is None}
    entries = [form.E, *form.B, *coupling.values(), *forcing.values()]
    if len(rings) < len(pde.domain) or len(rings) not in POINTS or pde.tau_points or any(e.has(TIME) for e in entries):
        return {}
    grid = _Grid({name: Fourier(POINTS[len(rings)], axis.a, axis.b) for name, axis in rings.items()})
    series = _Series(grid, pde, form, coupling, forcing)
    first = best = series.next_order()
    level = NEGLIGIBLE * tol * np.linalg.norm(series.data)
    change = math.inf
    for _ in range(MOST_ORDER - 1):
        found = series.next_order()
        if not level < (step := float(np.linalg.norm(found - best))) < change:
            break
        best = found
        change = step
    harmonics = zip(series.harmonics.tolist(), best - first)
    return {n: sympy.Matrix([grid.function(field, level) for field in fields]) for n, fields in harmonics if n}


@dataclass(frozen=True)
class _Grid:
    """Functions as their values along the last axes."""

    bases: dict[str, Fourier]

    @property
    def axes(self) -> tuple[int, ...]:
        """The array axes that run over the grid."""
        return tuple(range(-len(self.bases), 0))

    def values(self, matrix: Any) -> Array:
        """Each entry of a matrix of expressions, on the grid."""
        lines = [np.linspace(basis.a, basis.b, basis.size, endpoint=False) for basis in self.bases.values()]
        at = dict(zip(self.bases, np.meshgrid(*lines, indexing="ij")))
        shape = tuple(map(len, lines))
        return np.reshape([np.broadcast_to(sample(entry, at), shape) for entry in matrix], (*matrix.shape, *shape))

    def slopes(self, values: Array) -> list[Array]:
        """The derivative along each axis. Rounding is cut out first, as each derivative would magnify it."""
        waves = np.fft.fftn(values, axes=self.axes)
        waves *= abs(waves) > NOISE * abs(waves).max()
        numbers = np.meshgrid(*(np.fft.ifftshift(basis.wavenumbers) for basis in self.bases.values()), indexing="ij")
        return [np.fft.ifftn(1j * k * waves, axes=self.axes) for k in numbers]

    def function(self, values: Array, level: float) -> Expr:
        """Values on the grid as an expression, without the waves that are far below `level`."""
        waves = np.fft.fftshift(np.fft.fftn(values, norm="ortho"))
        waves *= abs(waves) > level / 10
        if not waves.any():
            return sympy.S.Zero
        cell = math.prod(basis.length / basis.size for basis in self.bases.values())
        expansion = Expansion(Space(("W",), 1, dict(self.bases)), waves[None] * math.sqrt(cell))
        return tabulated("W", _Values(expansion), [*map(variable, self.bases)], smooth=True)


@dataclass(frozen=True)
class _Values:
    """An expansion as a function of the axes."""

    expansion: Expansion

    def __call__(self, *points: Array) -> Array:
        grid = np.broadcast_arrays(*points)
        return self.expansion.at([x.ravel() for x in grid]).reshape(grid[0].shape)


class _Series:
    """Taylor's coefficients in time of the profile's harmonics, as W[j, n, field, point…].

    Harmonic n obeys W_t = rate(W) + (i·n/ε)·D(t)·W with D = Σ (B_k − c_k)·∂_k S − E. Solving that for the last W
    gains an order in ε, and the mean then follows from the data and from its own equation.
    """

    def __init__(
        self, grid: _Grid, pde: PDE, form: Transport, coupling: Mapping[int, Any], forcing: Mapping[int, Any]
    ) -> None:
        self.grid = grid
        self.eps = pde.eps
        reach = max(map(abs, [*coupling, *forcing]))
        self.harmonics = np.arange(-reach, reach + 1)
        self.mean = reach
        self.B = [grid.values(B) for B in form.B]
        self.C = {n: grid.values(C) for n, C in coupling.items()}
        self.data = grid.values(sympy.Matrix(pde.initial).subs(variable(str(pde.fast_scale)), pde.eps))[:, 0]
        self.forcing = np.array(
            [grid.values(forcing[n])[:, 0] if n in forcing else 0 * self.data for n in self.harmonics.tolist()]
        )
        self.E, *speeds = grid.values(sympy.Matrix([form.E, *form.speeds]))[:, 0]
        one = np.eye(len(self.data)).reshape(len(self.data), -1, *[1] * len(speeds))
        S = self.E  # from the first power of t on
        self.D = list[Array]()
        for power in range(2, MOST_ORDER + 2):
            slopes = grid.slopes(S)
            self.D.append(np.sum([(B - c * one) * slope for B, c, slope in zip(self.B, speeds, slopes)], axis=0))
            S = np.sum([c * slope for c, slope in zip(speeds, slopes)], axis=0) / power
        self.W = np.zeros((MOST_ORDER + 1, len(self.harmonics), *self.data.shape), dtype=complex)
        self._settle_mean()

    def next_order(self) -> Array:
        """The harmonics at t = 0, with none for the mean."""
        fast = (self.harmonics != 0).reshape(-1, *[1] * self.data.ndim)
        factors = fast * self.eps / (1j * np.where(fast, self.harmonics.reshape(fast.shape), 1))
        old = self.W
        self.W = np.zeros_like(self.W[:-1])
        for j in range(len(self.W)):
            turned = sum(_times(D, W) for D, W in zip(self.D, self.W[:j][::-1]))
            self.W[j] = (turned - factors * ((j + 1) * old[j + 1] - self._rate(old[j], j))) / self.E
        found = self.W[0].copy()
        self._settle_mean()
        return found

    def _settle_mean(self) -> None:
        """Find the mean over τ from the data at t = 0, and its Taylor coefficients from its own equation."""
        self.W[0, self.mean] = self.data - self.W[0].sum(axis=0)
        for j in range(1, len(self.W)):
            self.W[j, self.mean] = self._rate(self.W[j - 1], j - 1)[self.mean] / j

    def _rate(self, W: Array, power: int) -> Array:
        """The terms of W_t that hold no 1/ε, for one power of t."""
        rate = np.sum([_times(B, slope) for B, slope in zip(self.B, self.grid.slopes(W))], axis=0)
        for n, C in self.C.items():
            rate += np.tensordot(np.eye(len(W), k=-n), _times(C, W), 1)
        return rate + (self.forcing if power == 0 else 0)


def _times(matrix: Array, harmonics: Array) -> Array:
    """A matrix at each point, applied to each harmonic."""
    return np.einsum("fg...,ng...->nf...", matrix, harmonics)
