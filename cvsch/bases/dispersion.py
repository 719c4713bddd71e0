"""The dispersion relation: what the equation does to a short wave, with its coefficients frozen.

This is local Fourier analysis. It says how much a wave that the mesh leaves out would count at the final time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..machine import Array
from ..problem.deltas import without_deltas
from ..problem.numeric import Expr, names, sample
from ..problem.panels import Box
from ..problem.pde import PDE
from ..problem.quadrature import gauss_panels
from ..problem.terms import inner

OCTAVES = 22
"""Wavenumbers are tried up to this many doublings of the axis's lowest, far past any mesh."""
LARGEST_EXPONENT = 300.0
"""Growth is clipped here, so that its square stays finite."""
HOPELESS_EXPONENT = 10.0
"""Growth that gains exp(this) over the last octave marks an equation as ill-posed."""


UNBOUNDED = 10.0
"""One field drives another without bound if that still gains this factor over the last few octaves."""

DIP, ZOOMS = 0.5, 3
"""Where a rate dips below this share of its earlier size, the symbol may vanish. It is sampled ever closer there."""

RESONANT = 5.0
"""A wave is resonant if a source can drive it this many times harder than it drives longer waves, or
quasi-statically."""

LONGEST_CHAIN = 4
"""A field is followed through so many others that it drives in turn."""


@dataclass(frozen=True, eq=False)
class WaveResponse:
    """By how much a wave along one axis can count at the final time, for ascending `wavenumbers` from 0.

    `to_data` is its growth from the start, and `to_kick` from the worst moment. `to_forcing` is the size to which
    a unit source drives it. `slowest` and `fastest` bound the modulus of its rate.
    """

    wavenumbers: Array
    to_data: Array
    to_kick: Array
    to_forcing: Array
    slowest: Array
    fastest: Array
    ill_posed: bool
    """Whether shorter waves grow ever faster."""
    driving: dict[tuple[int, int], Array]
    """For a driven field and one that drives it ever harder as the waves shorten, the size that a unit wave brings."""

    moments: Array
    exponents: Array
    """The logarithm of each wave's growth from each of the `moments` to the end. Stops make it that of the worst."""

    def after_kicks_until(self, t: float) -> Array:
        """The growth to the end from the worst moment up to t."""
        at_t = [np.interp(t, self.moments, exponents) for exponents in self.exponents.T]
        return np.exp(np.minimum(np.max([*self.exponents[self.moments <= t], at_t], axis=0), LARGEST_EXPONENT))

    def resonance(self, frequency: float) -> float:
        """The largest wavenumber that a source with frequencies up to this can keep step with, or 0 if there is
        none.
        """
        usual = np.maximum(np.maximum.accumulate(self.slowest), frequency)
        in_step = (self.slowest <= np.maximum(usual / RESONANT, 1.1 * frequency)) & (self.to_forcing * usual > RESONANT)
        return 0.0 if in_step[-1] else float(self.wavenumbers[in_step].max(initial=0))

    @property
    def dip(self) -> float:
        """The largest wavenumber at which the symbol comes near 0 again, as Helmholtz's does, or 0 if it never does."""
        near = self.slowest < np.maximum.accumulate(self.slowest) / RESONANT
        return 0.0 if near[-1] else float(self.wavenumbers[near].max(initial=0))

    def undamped(self, level: float) -> float:
        """The wavenumber past which a third of the time damps data below this share of the strongest wave."""
        alive = np.flatnonzero(self.to_data >= level**3 * self.to_data.max())[-1]
        return float(np.append(self.wavenumbers, np.inf)[alive + 1])


def symbol_matrix(pde: PDE, coefficients: list[Array], k: Array) -> Array:
    """A(k), by which the equation multiplies plane waves, on the last two axes. `k` has the axes along its last."""
    count = len(pde.fields)
    shape = np.broadcast_shapes(k.shape[:-1], *(c.shape for c in coefficients))
    matrix = np.zeros((*shape, count, count), dtype=complex)
    for (row, column, orders, *_), coefficient in zip(pde.terms, coefficients):
        matrix[..., row, column] += coefficient * 1j ** sum(orders) * np.prod(k**orders, axis=-1)
    return matrix


def symbol(pde: PDE, coefficients: list[Array], k: Array) -> Array:
    """The eigenvalues of A(k), which are the rates of plane waves, with one for each branch along the last axis."""
    matrix = symbol_matrix(pde, coefficients, k)
    if len(pde.fields) == 1:
        return matrix[..., 0]
    rates = np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0))
    # A double eigenvalue is found to half the digits, which would read as growth.
    return np.where(abs(rates.real) > 1e-7 * abs(rates), rates, 1j * rates.imag)


def response(pde: PDE, name: str, box: Box, timeline: Array, earliest: float | None = None) -> WaveResponse:
    """The response along one axis: the worst over the box, over the branches and over waves along other axes.

    With an `earliest` time, it is the worst at any time from then on.
    """
    system = len(pde.fields) > 1
    axis = list(pde.domain).index(name)
    lengths, coefficients = _frozen(pde, box, timeline, *((3, 8) if system else (24, 48)))
    units = np.array([1 / (high - low) for variable, low, high in box if variable != "t"])
    slants = [0, 1, -1] if system else [0, 0.3, -0.3, 1, -1, 3, -3]
    directions = np.outer(slants if len(units) > 1 else [0], units)
    directions[:, axis] = units[axis]
    directions = np.r_[directions, -directions]

    def rates(multiples: Array) -> Array:
        """By stretch of time, and then by wavenumber, with all else along the last axis."""
        found = symbol(pde, [c[:, None, :, None] for c in coefficients], multiples[:, None, None, None] * directions)
        return np.broadcast_to(found, (len(lengths), *found.shape[-4:])).reshape(len(lengths), len(multiples), -1)

    multiples = np.r_[0, 2 ** np.arange(0, OCTAVES, 1 / 4 if system else 1 / 8)]
    found = rates(multiples)
    for zoom in range(ZOOMS):
        # A band of unstable waves may be narrower than the steps, and so may a resonance.
        peak = [int(np.argmax(lengths @ found.real.max(axis=2)))] * (not zoom)
        centres = [k for k in [*peak, *_dips(abs(found).min(axis=(0, 2)))] if 0 < k < len(multiples) - 1]
        if not centres:
            break
        closer = np.concatenate([np.linspace(multiples[k - 1], multiples[k + 1], 34)[1:-1] for k in centres])
        multiples, order = np.unique(np.r_[multiples, closer], return_index=True)
        found = np.hstack([found, rates(closer)])[:, order]
    exponents = lengths[:, None] * (found.real.max(axis=2) + _scattering(pde, box))
    to_end = np.exp(np.minimum(np.cumsum(exponents[::-1], axis=0)[::-1], LARGEST_EXPONENT))
    after = np.vstack([to_end[1:], np.ones(len(multiples))])
    # Over a stretch of length h, ∫exp(σs)ds is at most h times its larger end, or that end over |σ|.
    to_forcing = lengths @ (np.maximum(to_end, after) / np.maximum(abs(exponents), 1))
    speeds = abs(found).min(axis=(0, 2)), abs(found).max(axis=(0, 2))
    whole = exponents.sum(axis=0)
    ill_posed = bool(whole[-1] > whole[multiples < multiples[-1] / 2].max() + HOPELESS_EXPONENT)
    to_kick = np.maximum(to_end.max(axis=0), 1)
    to_data = to_end[0]
    for t in [] if earliest is None else [earliest, *(end for end in np.cumsum(lengths) if end > earliest)]:
        shares = np.clip((t - np.cumsum(lengths)) / lengths + 1, 0, 1)
        to_data = np.maximum(to_data, np.exp(np.minimum(shares @ exponents, LARGEST_EXPONENT)))
    driving = {}
    if system:
        frozen = [c[:, None, :, None] for c in coefficients]
        driving = _driving(symbol_matrix(pde, frozen, multiples[:, None, None, None] * directions), timeline[-1])
    moments = np.r_[0, np.cumsum(lengths)]
    ahead = np.vstack([np.cumsum(exponents[::-1], axis=0)[::-1], np.zeros(len(multiples))])
    if earliest is not None:
        first = np.array([np.interp(earliest, moments, column) for column in ahead.T])
        before = moments < earliest
        moments = np.r_[moments[before], earliest]
        ahead = np.vstack([np.maximum(ahead, ahead - first)[before], np.log(to_kick)])
    wavenumbers = multiples * units[axis]
    return WaveResponse(wavenumbers, to_data, to_kick, to_forcing, *speeds, ill_posed, driving, moments, ahead)


def _dips(slowest: Array) -> list[int]:
    """The places of the last local minima of a rate that lie well below what came before."""
    inside = slowest[1:-1]
    deep = (inside < slowest[:-2]) & (inside <= slowest[2:]) & (inside < DIP * np.maximum.accumulate(slowest)[1:-1])
    return (1 + np.flatnonzero(deep)[-2:]).tolist()


def _driving(A: Array, duration: float) -> dict[tuple[int, int], Array]:
    """By Duhamel's principle, how far a wave in one field drives another, for the pairs where that has no bound.

    Eigenvalues do not show it: those of u_t = w_x, w_t = 0 are zero. Field g pushes f by |A_fg| until they fall out
    of step, or the time ends. `A` has the wavenumbers along its fifth axis from the end.
    """
    count = A.shape[-1]
    A = np.moveaxis(np.nan_to_num(A, posinf=0, neginf=0), -5, 0).reshape(A.shape[-5], -1, count, count)
    pushes = abs(A) * (1 - np.eye(count))
    rates = A.diagonal(axis1=-2, axis2=-1)
    trading = np.sqrt(pushes * pushes.swapaxes(-1, -2)).sum(axis=-1)
    detuning = abs(rates[..., None] - rates[..., None, :]) + trading[..., None] + trading[..., None, :]
    direct = chained = total = (duration * pushes / np.maximum(duration * detuning, 1)).max(axis=1)
    for links in range(2, min(count, LONGEST_CHAIN + 1)):
        chained = chained @ direct * (1 - np.eye(count)) / links
        total = total + chained
    unbounded = total[-1] > UNBOUNDED * total[:-OCTAVES].max(axis=0)
    return {(int(f), int(g)): total[:, f, g] for f, g in np.argwhere(unbounded)}


def _scattering(pde: PDE, box: Box) -> float:
    """About the most that the integrals can add to a rate: the root mean square of their weights, times the volume."""
    places = _places((*box, *((inner(name), low, high) for name, low, high in box)), 256)
    return sum(
        math.prod(high - low for name, low, high in box if name in over)
        * math.sqrt(np.mean(abs(sample(without_deltas(term.coefficient), places)) ** 2))
        for term, over in pde.integrals
    )


def _frozen(pde: PDE, box: Box, timeline: Array, stretches: int, places: int) -> tuple[Array, list[Array]]:
    """The lengths of a few stretches of time, and each coefficient's mean over each, at some places."""
    points = _places(box, places)
    if not timeline[-1]:
        return np.zeros(1), [np.zeros((1, 1))] * len(pde.terms)
    times, weights = gauss_panels(timeline, 3)
    starts = 3 * np.unique(np.linspace(0, len(timeline) - 1, stretches, endpoint=False).astype(int))
    lengths = np.add.reduceat(weights, starts)

    def means(coefficient: Expr) -> Array:
        values = np.nan_to_num(sample(without_deltas(coefficient), {**points, "t": times[:, None]}), posinf=0, neginf=0)
        if "t" not in names(coefficient):
            return values.reshape(1, -1)
        return np.add.reduceat(weights[:, None] * values, starts) / lengths[:, None]

    return lengths, [means(term.coefficient) for term in pde.terms]


def _places(box: Box, count: int) -> Mapping[str, Array]:
    """A Latin hypercube of points in the box. A feature too narrow for them to meet is too narrow to hold a wave."""
    rng = np.random.default_rng(0)
    return {
        x: low + (high - low) * rng.permutation(np.arange(count) + rng.random(count)) / count for x, low, high in box
    }
