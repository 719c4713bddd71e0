"""The ancilla of a circuit, as Fock amplitudes. Gates displace it exactly, so it needs room within the cutoff."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..bases.hermite import Hermite
from ..machine import Array
from ..problem.quadrature import gauss_legendre
from .ancilla import WINDOW, Ancilla, Detector, DriftSpectrum
from .fit import ridge

FILL_STEP, STRETCH_STEP, MOVE_STEP = 1.25, 1.15, 0.15
"""One unit of an `AncillaShape` changes the filled levels and the radius by these factors, and moves the centre so many
radii.
"""

FARTHEST_SHAPE = 5
"""Tuning may go so many units from the first guess, past which fits are useless."""

RADIUS_PER_DEPTH, CENTRE_PER_DEPTH = 0.45, 0.4
"""A wave that is good to exp(−depth) spans about these multiples of the depth, as the fits that succeed best do."""
LOOSEST = 0.3
"""A larger misfit would leave nothing of u."""

ERROR_WEIGHT = 3
"""In tuning, an e-fold past the allowed error costs as much as this many e-folds of the level."""
TRIALS = (12, 60)
"""The least and the most trials of a tuning. Between them they fall as 1/cutoff², so that it takes a moment."""


class AncillaShape(NamedTuple):
    """Departures from the first guess at an ancilla, each in units of a fair step."""

    fill: float = 0.0
    stretch: float = 0.0
    move: float = 0.0
    offset: float = 0.0
    slack: float = 0.0


@dataclass(frozen=True, eq=False)
class FockAncilla:
    """ξ(p) = level·exp(−p) for p ≥ 0, as Fock `amplitudes` that are then displaced by `offset` in x̂."""

    amplitudes: Array
    offset: float
    level: float
    detector: Detector
    spectrum: DriftSpectrum
    allowed: float = 0.0
    asked: float = 0.0
    """The error and the efficiency that it was chosen for, which any stand-in must meet too."""
    lead: float = 0.0
    """(λ0 − λmax)·T, by which a shift that the user chose moves every wave."""
    register: Ancilla | None = None
    """The stand-in that the user chose, for a backend with no qumode."""

    @property
    def efficiency(self) -> float:
        """Its share of the ceiling on success."""
        return self.level**2 * self.detector.mass

    @property
    def frame(self) -> Hermite:
        """The Fock basis in which p is measured."""
        assert isinstance(self.detector.basis, Hermite)
        return self.detector.basis

    def own_frame(self, levels: int) -> Hermite:
        """The frame of the amplitudes, before the offset."""
        return Hermite(levels, self.frame.centre + self.offset * self.frame.scale, self.frame.scale)

    def placed(self, p_star: float, lead: float) -> "FockAncilla":
        """The same wave for another shift: it starts `lead` further on, and ends where it did, in a window at p*."""
        frame = replace(self.frame, centre=self.frame.centre + p_star)
        detector = Detector(frame, (p_star, p_star + WINDOW))
        return replace(self, offset=self.offset + lead / frame.scale, detector=detector, lead=lead)

    def with_room(self, share: float) -> "FockAncilla":
        """The same wave, with room for the drifts of all but this share of the data.

        A displacement loses what passes the cutoff, but a cubic gate would bring it back into the window.
        """
        offset = max(self.spectrum.bulk(share) / 2 / self.frame.scale, self.offset)
        size = max(math.ceil((math.sqrt(2 * len(self.amplitudes)) + offset) ** 2 / 2), self.frame.size)
        frame = Hermite(size, self.own_frame(1).centre - offset * self.frame.scale, self.frame.scale)
        return replace(self, offset=offset, detector=replace(self.detector, basis=frame))

    def view(self, levels: int) -> Array:
        """From so many amplitudes to what the window can see of them. A change there is an error in the data."""
        return np.asarray(np.linalg.qr(_seen(self.own_frame(levels), self.spectrum)[0], mode="r")) / self.level

    def miss(self) -> float:
        """The worst weighted error of recovery, if the wave is moved and then cut off."""
        frame = self.frame
        p, weights = self.detector.rule()
        spectrum = self.spectrum
        unmoved = self.own_frame(len(self.amplitudes))
        y = np.linspace(0, spectrum.reach, 9)
        values = unmoved.functions((frame.quadrature()[0] + y[:, None]).ravel()) @ self.amplitudes
        waves = frame.project(values.reshape(len(y), -1), 1) @ frame.functions(p).T / self.level
        misfit = np.sqrt((waves - np.exp(-p - y[:, None])) ** 2 @ weights / self.detector.mass)
        return float((spectrum.weight(y) * misfit).max())


def fitted_fock_ancilla(cutoff: int, spectrum: DriftSpectrum, allowed: float, shape: AncillaShape) -> FockAncilla:
    """The wave of least norm that is within `allowed` of exp(−p) wherever the window sees it."""
    shape = AncillaShape(*np.clip(shape, -FARTHEST_SHAPE, FARTHEST_SHAPE))
    allowed = min(allowed * 2**shape.slack, LOOSEST)
    depth = -math.log(allowed)
    radius = (RADIUS_PER_DEPTH * depth + 1) * STRETCH_STEP**shape.stretch
    travel = spectrum.bulk(allowed**0.5) / 2
    room = max(math.sqrt(2 * cutoff) - 1, 1) / (1 + travel / radius)
    levels = int(np.clip(round(room**2 / 2 * FILL_STEP**shape.fill), 2, cutoff))
    centre = CENTRE_PER_DEPTH * depth - 1 + MOVE_STEP * radius * shape.move
    scale = radius / math.sqrt(2 * levels)
    offset = travel * (1 + shape.offset / 2)

    matrix, target = _seen(Hermite(levels, centre, scale), spectrum)
    amplitudes, _ = ridge(matrix, target, lambda misfit: float(np.linalg.norm(misfit)), allowed)
    level = 1 / float(np.linalg.norm(amplitudes))
    detector = Detector(Hermite(cutoff, centre - offset, scale), (0.0, WINDOW))
    return FockAncilla(level * amplitudes, offset / scale, level, detector, spectrum)


def _seen(basis: Hermite, spectrum: DriftSpectrum) -> tuple[Array, Array]:
    """The basis and exp(−q) at weighted nodes. Data with drifts of q − WINDOW or more sees q through the window."""
    nodes, weights = gauss_legendre(2 * basis.size + 32)
    end = max(min(spectrum.reach + WINDOW, basis.extent[1]), WINDOW)
    root = np.sqrt(2 * end * weights) * spectrum.weight(end * nodes - WINDOW)
    return root[:, None] * basis.functions(end * nodes), root * np.exp(-end * nodes)


def descend(cost: Callable[[Array], float], start: Array, trials: int, enough: float) -> Array:
    """The best place that Nelder and Mead's method finds in so many trials, or the first that is good enough."""
    tried = [(cost(start), start)]

    def watched(place: Array) -> float:
        if tried[-1][0] <= enough:
            raise StopIteration
        tried.append((cost(place), place.copy()))
        return tried[-1][0]

    simplex = start + np.eye(len(start) + 1, len(start))
    with suppress(StopIteration):
        scipy.optimize.minimize(
            watched, start, method="Nelder-Mead", options={"maxfev": trials, "initial_simplex": simplex}
        )
    return min(tried, key=lambda pair: pair[0])[1]


def tuned(cutoff: int, spectrum: DriftSpectrum, allowed: float, efficiency: float) -> tuple[FockAncilla, float]:
    """The best ancilla of this cutoff for conditional displacements, or the first so efficient; and its miss."""

    def cost(place: Array) -> float:
        ancilla = fitted_fock_ancilla(cutoff, spectrum, allowed / 2, AncillaShape(*place))
        return ERROR_WEIGHT * math.log(max(ancilla.miss() / allowed, 1)) - math.log(ancilla.efficiency / efficiency) / 2

    place = descend(cost, np.zeros(len(AncillaShape())), int(np.clip(2**21 // cutoff**2, *TRIALS)), enough=0)
    ancilla = fitted_fock_ancilla(cutoff, spectrum, allowed / 2, AncillaShape(*place))
    return ancilla, ancilla.miss()
