"""Truncation error: what a mesh leaves out of the problem, and how much of that counts at the final time.

With P the projection on one axis's basis, f − Pf is integrated itself, on panels that resolve f. It is then sorted by
wavenumber, and each wave is weighed by what the equation does to it: damps it, carries it, or makes it grow.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.ndimage
import sympy

from ..bases.elements import Elements
from ..bases.fourier import Grid
from ..bases.frames import outer_factors
from ..bases.hermite import Hermite
from ..bases.interface import Basis
from ..bases.projection import taper
from ..bases.space import Expansion, in_galerkin, projected
from ..bases.support import line_panels
from ..machine import Array
from ..problem.numeric import Expr, is_derived, names, number, sample, variable
from ..problem.panels import Box, panels
from ..problem.products import separate
from ..problem.quadrature import gauss_panels
from ..problem.terms import inner
from ..reductions.pipeline import ReducedProblem

NOISE = 2e-14
"""What is this far below its function is rounding, and would pass for a seed of growth."""
MOST_TIMES, MOST_SECTIONS = 256, 512
"""Past these counts the sections through a function of several variables are a random choice."""
LARGEST_MEASURED = 4097
"""A larger basis is judged by one of this size, which leaves out no less."""
AMPLE = 257
"""Most functions need far fewer than this, which is quicker to show than what a huge basis leaves out."""
UNRESOLVED = 17
"""What varies too fast for the panels is past every basis too, so one of this size measures it as well as any."""

TAIL, RISE = 0.02, 5.0
"""The tail of a spectrum holds this share of its norm at most, and nowhere rises again by this factor."""
UNEVEN = 10.0
"""Sorting by wavenumber pays once their weights differ by this factor."""


class _Sections(NamedTuple):
    """The other variables on a grid of times × places, and the quadrature weights of each."""

    at: dict[str, Array]
    durations: Array
    volumes: Array


@dataclass(frozen=True, eq=False)
class TruncationError:
    """The truncation errors of one problem. Each method gives an L2 norm for each field, in its own units."""

    reduced: ReducedProblem
    _known: dict[tuple[str, Basis], tuple[Array, Array]] = field(default_factory=dict)

    def given(self, name: str, basis: Basis) -> tuple[Array, Array]:
        """What this basis leaves out of the data and the sources, and the size of those."""
        if (name, basis) not in self._known:
            pde = self.reduced.measured
            variants = self._of_fields(name, basis)
            # A source need not meet the conditions at a wall: A·u cancels it there, on the mesh as well.
            parts = [
                self._left_out(data, name, variant, False) + self._left_out(source, name, basis.unconstrained, True)
                for data, source, variant in zip(pde.initial, pde.sources, variants)
            ]
            lost, sizes, _ = np.transpose(parts)
            if pde.memory is None:  # a slope's is u's own, but a relaxation's hidden field holds the source
                lost[[f not in pde.shown and not f.endswith("_t") for f in pde.fields]] = 0
            given = sizes.copy()
            for (driven, driver), gain in self.reduced.responses[name].driving.items():
                if driven < len(pde.shown):
                    lost[driven] += self._left_out(pde.initial[driver], name, variants[driver], False, gain=gain)[0]
                    lost[driven] += self._left_out(pde.sources[driver], name, basis.unconstrained, True, gain=gain)[0]
                    sizes[driven] += gain[:2].max() * given[driver]
            for row, column, gain in self._read_slopes(name):
                lost[row] += self._left_out(pde.initial[column], name, variants[column], True, gain=gain)[0]
                driven = self._left_out(pde.sources[column], name, basis.unconstrained, True, gain=gain)[0]
                lost[row] += self.reduced.duration * driven
            self._known[name, basis] = lost, sizes
        return self._known[name, basis]

    def _read_slopes(self, name: str) -> Iterator[tuple[int, int, Array]]:
        """For each derivative at a point: its row, its column, and the source that it makes of a unit wave, as kⁿ."""
        pde = self.reduced.measured
        lengths = {x: high - low for x, low, high in self.reduced.box}
        rng = np.random.default_rng(0)
        at = {x: rng.uniform(low, high, 256) for x, low, high in self.reduced.box}
        for (row, column, orders, coefficient), over in pde.integrals:
            if name in over and (order := orders[list(pde.domain).index(name)]):
                mean = _with_mean_inside(coefficient, over, self.reduced.box)
                height = np.sqrt(np.mean(abs(sample(mean, at | {inner(x): at[x] for x in over})) ** 2))
                gain = height * math.prod(lengths[x] for x in over) * self.reduced.responses[name].wavenumbers ** order
                yield row, column, gain

    def scattered(self, name: str, basis: Basis, waves: "SolutionSpectrum") -> Array:
        """What the coefficients scatter out of this basis, from a solution with these waves."""
        lost = np.zeros(len(self.reduced.pde.fields))
        for row, coefficient, scatterer in self._scatterers(name, basis, waves):
            lost[row] += self._left_out(coefficient, name, basis.unconstrained, True, scatterer)[0]
        for row, column, spread in self._spread_sources(name) if isinstance(basis, Hermite) else ():
            lost[row] += self._left_out(spread, name, basis, True)[0] * np.linalg.norm(waves.amplitudes[column])
        return lost

    def _spread_sources(self, name: str) -> Iterator[tuple[int, int, Expr]]:
        """For each integral over a Line: its row, its column, and the source that a u of unit norm can make of it."""
        widths = {x: high - low for x, low, high in self.reduced.box}
        for term, over in self.reduced.measured.integrals:
            for outer in outer_factors(term.coefficient, over) if name in over else ():
                yield term.row, term.column, outer * math.sqrt(math.prod(widths[x] for x in over))

    def plain(self, name: str, basis: Basis, waves: "SolutionSpectrum") -> list[float]:
        """The plain norm of what is left out of each function in turn."""
        pde = self.reduced.measured
        free = basis.unconstrained
        variants = self._of_fields(name, basis)
        functions = [(data, variant, None) for data, variant in zip(pde.initial, variants)] + [
            (source, free, None) for source in pde.sources
        ]
        scattering = [(expr, free, scatterer) for _, expr, scatterer in self._scatterers(name, basis, waves)]
        return [
            self._left_out(f, name, space, True, scatterer, gain=0.0)[2]
            for f, space, scatterer in [*functions, *scattering]
        ]

    def _of_fields(self, name: str, basis: Basis) -> list[Basis]:
        """Each field's own variant of a basis."""
        return [self.reduced.of_field(field, {name: basis})[name] for field in range(len(self.reduced.pde.fields))]

    def _scatterers(
        self, name: str, basis: Basis, waves: "SolutionSpectrum"
    ) -> Iterator[tuple[int, Expr, "SolutionSpectrum"]]:
        """For each term that can scatter across a gap: its row, its coefficient, and the waves that it multiplies."""
        axis = list(self.reduced.pde.domain).index(name)
        for row, column, orders, coefficient in self.reduced.measured.terms:
            # A polynomial moves waves to their neighbours, which the next mesh holds. A ring has no polynomials.
            banded = coefficient.is_polynomial(variable(name)) and not basis.periodic
            if name in names(coefficient) and not (
                banded or is_derived(coefficient) or self._singular(coefficient, name)
            ):
                others = math.prod(k**n for j, (k, n) in enumerate(zip(waves.wavenumbers, orders)) if j != axis)
                yield row, coefficient, waves._replace(amplitudes=others * waves.amplitudes[column], order=orders[axis])
        for (row, column, _, coefficient), over in self.reduced.measured.integrals:
            coefficient = _with_mean_inside(coefficient, over, self.reduced.box)
            outside = coefficient.xreplace({variable(inner(x)): variable(x) for x in over})
            volume = math.prod(high - low for x, low, high in self.reduced.box if x in over)
            if name in names(outside):
                yield row, volume * outside, waves._replace(amplitudes=waves.amplitudes[column])

    def _singular(self, coefficient: Expr, name: str) -> bool:
        """Whether it is infinite at a wall, as 1/r is. It then scatters without bound any waves but those of u."""
        middle = {x: (low + high) / 2 for x, low, high in self.reduced.box}
        ends = np.array(next(side[1:] for side in self.reduced.box if side[0] == name))
        return name in self.reduced.variants and bool(np.isinf(sample(coefficient, middle | {name: ends})).any())

    def seconds(self, basis: Basis) -> float:
        """About how long measuring takes on this basis."""
        return 5e-3 + 1e-6 * min(basis.size, LARGEST_MEASURED) ** 2

    def _left_out(
        self,
        expr: Expr,
        name: str,
        basis: Basis,
        driving: bool,
        scatterer: "SolutionSpectrum | None" = None,
        gain: Array | float = 1.0,
    ) -> Array:
        """The weighted norm of what is left out of one function, the norm of the function, and the plain norm.

        A `driving` function acts as a source. With a `scatterer`, it multiplies a derivative of those waves.
        Each wave counts by the `gain` too, and a gain of 0 spares the weighing.
        """
        if expr == 0 or (driving and not self.reduced.duration):
            return np.zeros(3)
        response = self.reduced.responses[name]
        aliases = isinstance(basis, Grid)
        basis = replace(basis, size=min(basis.size, LARGEST_MEASURED)).galerkin
        box = tuple((x, *basis.extent) if x == name else (x, low, high) for x, low, high in self.reduced.box)
        if basis.size > UNRESOLVED and not panels(expr, name, box).resolved:
            return self._left_out(expr, name, replace(basis, size=UNRESOLVED), driving, scatterer, gain)
        if basis.size > AMPLE and scatterer is None:
            quick = self._left_out(expr, name, replace(basis, size=AMPLE), driving, gain=gain)
            if not quick[0 if np.any(gain) else 2]:
                return quick
        sections = _sections(expr, name, box, mean=scatterer is not None)
        edges = panels(expr, name, box).edges
        if isinstance(basis, Hermite) and scatterer is None:
            edges = np.union1d(edges, line_panels(expr, name, box))
        probe = basis.probe
        x, weights = gauss_panels(np.unique(np.concatenate([edges, probe.cells(2), basis.cells(2)])))
        values = np.nan_to_num(sample(expr, {**sections.at, name: x}), posinf=0, neginf=0)
        values = values * np.sqrt(sections.volumes)[:, None] * np.ones((len(sections.durations), 1, len(x)))
        if scatterer is not None:
            values = values * scatterer.basis.synthesise(scatterer.amplitudes, x, scatterer.order)
        sizes = _norms(values, weights)
        kept = basis.analyse(values * weights, x) * (1 if scatterer else taper(expr, name, basis))
        rest = values - basis.synthesise(kept, x)

        if isinstance(basis, Elements) and basis.weight is not None and scatterer is None:
            # It is orthogonal to the long waves under the weight alone, and those are the waves that the equation
            # keeps. The probe has no weight, so it takes the shape of the plain rest, at the size of this one.
            level = replace(basis, weight=None)
            shape = values - level.synthesise(level.analyse(values * weights, x), x)
            rest = shape * (_norms(rest, weights) / np.maximum(_norms(shape, weights), 1e-300))[:, None, None]

        def weighed(gains: Array) -> Array:
            """For each time, the norm of the rest with these gains on its waves."""
            gains = np.maximum(gains, gains[0]) if aliases else gains  # a grid takes short waves for long ones
            return _weighed(rest, x, weights, probe, response.wavenumbers, gains, NOISE * math.sqrt(basis.size) * sizes)

        plain = weighed(np.ones_like(response.to_data)).max()
        if not np.any(gain):
            return np.array([0, sizes.max(), plain])
        if not driving:
            return np.array([weighed(gain * response.to_data)[0], sizes[0], plain])
        forcing = response.to_forcing
        if self.reduced.pde.autonomous:  # a steady push on a wave that turns faster than it does averages out
            pushing = 0 if scatterer is None else _lookup(response.wavenumbers, response.fastest, scatterer.top)
            detuning = np.maximum(response.slowest - pushing, 2 / self.reduced.duration)
            forcing = np.minimum(forcing, 2 * response.to_kick / detuning)
        lost = weighed(gain * forcing).max()
        if len(sections.durations) > 1:  # a short pulse counts by its area and not by its height
            last = sections.at["t"].ravel()[sizes > 0].max(initial=0)
            lost = min(lost, sections.durations @ weighed(gain * response.after_kicks_until(last)))
        return np.array([lost, min(sections.durations @ sizes, sizes.max() * response.to_forcing.max()), plain])


class SolutionSpectrum(NamedTuple):
    """A solution's `amplitudes` in one axis's `basis`, by field and up to the wavenumber `top`, and its typical
    `wavenumbers` along every axis."""

    basis: Basis
    amplitudes: Array
    top: float
    wavenumbers: list[float]
    order: int = 0

    @classmethod
    def of(cls, states: Sequence[Expansion], name: str, within: Basis) -> Self:
        """The spectrum of these states in a basis, with random phases, as u may have been anywhere on its way."""
        for axis in states[0].space.bases:
            states = [in_galerkin(u, axis) for u in states]
        power = np.max([abs(projected(u, name, within.galerkin).coefficients) ** 2 for u in states], axis=0)
        bases = states[0].space.bases | {name: within.galerkin}
        spectra = [
            np.moveaxis(power, axis, 1).reshape(len(power), basis.size, -1).sum(axis=2)
            for axis, basis in enumerate(bases.values(), 1)
        ]
        typical = [
            math.sqrt(s.sum(axis=0) @ basis.wavenumbers**2 / (s.sum() or 1))
            for s, basis in zip(spectra, bases.values())
        ]
        spectrum = spectra[list(bases).index(name)]
        k = abs(within.wavenumbers)
        top = max(_last_of_note(field, k) for field in spectrum)
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(within.size))
        return cls(within.galerkin, np.sqrt(spectrum) * phases * (k <= top), top, typical)


def _with_mean_inside(coefficient: Expr, over: Sequence[str], box: Box) -> Expr:
    """An integral's weight, with the factors inside the integral replaced by their mean size.

    Quadrature takes those exactly, however rough they are, so only the factors outside can scatter.
    """
    total = sympy.S.Zero
    for single, joint in separate(coefficient):
        for name, low, high in box:
            if name in over and (factor := single.get(inner(name))) is not None:
                x, weights = gauss_panels(panels(factor, inner(name), ((inner(name), low, high),)).edges)
                mean = weights @ abs(sample(factor, {inner(name): x})) / (high - low)
                single = single | {inner(name): number(mean)}
        total += sympy.Mul(joint, *single.values())
    return total


def _last_of_note(power: Array, k: Array) -> float:
    """The wavenumber past which a spectrum is only a small tail that falls steadily."""
    order = np.argsort(k)
    power = power[order]
    k = k[order]
    bulk = int(np.flatnonzero(np.cumsum(power[::-1])[::-1] >= TAIL**2 * power.sum())[-1])
    # The window spans the zeros that a symmetry or a jump leaves in a spectrum.
    envelope = scipy.ndimage.maximum_filter1d(power[bulk:], 5 + len(k) // 16)
    rises = np.flatnonzero(envelope > RISE**2 * np.minimum.accumulate(envelope) + NOISE**2 * power.sum())
    return float(k[bulk + rises.max(initial=0)])


def _sections(expr: Expr, name: str, box: Box, mean: bool) -> _Sections:
    """Two nodes on each panel of each other variable. With `mean`, the volumes add up to 1."""
    rng = np.random.default_rng(0)
    rules = {}
    for other, low, high in box:
        if other != name:
            used = other in names(expr)
            rules[other] = gauss_panels(panels(expr, other, box).edges, 3 if used else 1)
            if mean and other != "t":
                rules[other] = rules[other][0], rules[other][1] / (high - low)
    times, durations = rules.pop("t")
    picks = np.sort(rng.permutation(len(times))[:MOST_TIMES])
    times, durations = times[picks], durations[picks] * len(times) / len(picks)
    counts = [len(nodes) for nodes, _ in rules.values()]
    total = math.prod(counts)
    most = max(MOST_SECTIONS // len(times), 8)
    if total <= most:
        places = np.indices(counts).reshape(len(counts), total)
    else:
        places = np.array([rng.integers(count, size=most) for count in counts])
    volumes = math.prod(weights[index] for (_, weights), index in zip(rules.values(), places)) * np.ones(
        places.shape[1]
    )
    at = {other: nodes[index][:, None] for (other, (nodes, _)), index in zip(rules.items(), places)}
    return _Sections(at | {"t": times[:, None, None]}, durations, volumes * total / len(volumes))


def _norms(values: Array, weights: Array) -> Array:
    """For each time, the L2 norm over the other axes and the nodes."""
    return np.sqrt((abs(values) ** 2 @ weights).sum(axis=1))


def _weighed(rest: Array, x: Array, weights: Array, probe: Basis, k: Array, gains: Array, noise: Array) -> Array:
    """The norm of each time's `rest` once its waves are multiplied by the `gains` at the wavenumbers k."""
    plain = _norms(rest, weights)
    plain[plain <= noise] = 0
    if not plain.any() or gains.max() <= UNEVEN * gains.min():
        return plain * gains.max()
    inside = (x >= probe.extent[0]) & (x <= probe.extent[1])
    waves = probe.analyse(rest * weights * inside, x)
    beyond = _norms(rest - probe.synthesise(waves, x), weights * inside)
    waves = np.sqrt((abs(waves) ** 2).sum(axis=1))
    near = np.linalg.norm(
        np.where(waves > noise[:, None], waves, 0) * _lookup(k, gains, abs(probe.wavenumbers)), axis=1
    )
    # No wave is stronger than ∫|rest|, so what is narrow spreads thinly over all the waves past the probe.
    first = int(np.clip(np.searchsorted(k, probe.top) - 1, 0, len(k) - 2))
    area = np.linalg.norm(abs(rest) @ weights, axis=1)
    thin = area * math.sqrt(2 / np.pi * np.maximum(gains[first:-1], gains[first + 1 :]) ** 2 @ np.diff(k[first:]))
    far = np.minimum(np.where(beyond > noise, beyond, 0) * gains[first:].max(), thin + beyond * gains[-1])
    outside = _norms(rest, weights * ~inside)
    return np.where(plain > 0, near + far + np.where(outside > noise, outside, 0) * gains.max(), 0)


def _lookup(k: Array, values: Array, wanted: Array | float) -> Array:
    """The larger of the values on either side of each wanted wavenumber."""
    above = np.clip(np.searchsorted(k, wanted), 1, len(k) - 1)
    return np.maximum(values[above - 1], values[above])
