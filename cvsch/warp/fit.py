"""The fitted ancilla: the state most likely to succeed that still recovers u to a given residual.

Its amplitudes come from ridge least squares. The residual is the error, and the norm is what success costs.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special

from ..bases.fourier import Band
from ..bases.hermite import Hermite, hermite_nodes, hermite_weights, quadrature_eigenbasis, quarter_turn
from ..errors import TooLarge
from ..machine import Array, memory_limit, require_memory
from ..problem.quadrature import gauss_legendre
from .ancilla import WINDOW, Ancilla, Detector, DriftSpectrum

MAX_FITTED = 192
"""Least squares costs cutoff³. Past this cutoff the closed form takes over."""
MAX_CUTOFF = 32_768
"""The largest cutoff that a user may ask for. Its Gauss–Hermite nodes alone take seconds."""

FLOOR = 3e-15
"""The least residual that double precision allows."""
LOOSEST = 0.1
"""A looser fit would save no cutoff to speak of."""

RIDGE_EXPONENTS, RIDGE_HALVINGS = (-15.0, 0.0), 10
"""The ridge weight is sought by bisection between these powers of ten of the largest singular value."""
DISC_STRETCH = 1.45
"""The Fock disc is this much wider than the wave's path, as a wave that meets its edge rings everywhere."""
TAIL_DEPTH = 0.85
"""The right tail of the wave counts until it has fallen by this share of the e-folds that are asked for."""
STATES_PER_AREA = 0.36
"""This many Fock states per unit of p and per e-fold of accuracy give an efficiency near 0.2."""
MAX_FOCK = 1024
"""Changing basis costs cutoff². A wave that would need more Fock states is held by plane waves."""
MAX_WAVES = 2**21
"""The most plane waves in an ancilla. Each is a block to evolve."""

FRONTS = (1.0, 2.0, 3.0)
"""Half-widths of a long wave's front. Each step costs about five times the shots, and saves plane waves."""
SHORT_PATH = 20.0
"""A path of this length shows all the ripples of a longer one."""

STEEP, STEEPEST = 0.3, 2e-3
"""The ripples of a steeper front than the first are no larger. The second gives 0.995 of the ceiling on success."""


def ridge(matrix: Array, target: Array, miss: Callable[[Array], float], allowed: float) -> tuple[Array, float]:
    """The ridge solution of least norm whose misfit has `miss` ≤ `allowed`, or else the closest; and its miss."""
    size = matrix.shape[1]
    triangle = np.asarray(np.linalg.qr(np.c_[matrix, target], mode="r"))
    left, singular, right = scipy.linalg.svd(triangle[:, :size], full_matrices=False, lapack_driver="gesvd")
    projected = left.T @ triangle[:, size]

    def solved(exponent: float) -> tuple[Array, float]:
        solution = (projected * singular / (singular**2 + (singular[0] * 10**exponent) ** 2)) @ right
        return solution, miss(matrix @ solution - target)

    # A weight far below the misfit that can be reached buys nothing, and ruins the chance of success.
    low, high = RIDGE_EXPONENTS
    best = solved(RIDGE_EXPONENTS[0])
    goal = allowed if best[1] <= allowed else 1.5 * best[1]
    for _ in range(RIDGE_HALVINGS):
        middle = (low + high) / 2
        if (trial := solved(middle))[1] <= goal:
            low = middle
            best = trial
        else:
            high = middle
    return best


def fit_in_frame(basis: Hermite, spectrum: DriftSpectrum, allowed: float) -> tuple[Ancilla, float]:
    """Fit the *truncated* exp(iyη)·ξ to exp(−p − y) on the window [0, WINDOW]. Returns the miss as well."""
    detector = Detector(basis, (0.0, WINDOW))
    nodes, vectors = quadrature_eigenbasis(basis.size)
    p, weights = detector.rule()
    eta = nodes / basis.scale
    y = spectrum.samples(eta[-1])
    root = np.sqrt(weights / detector.mass)
    window = root[:, None] * (basis.functions(p) * quarter_turn(basis.size)) @ vectors
    waves = spectrum.weight(y)[:, None] * np.exp(1j * np.outer(y, eta))
    # ξ is real, so amplitudes at ±η are conjugate, and Re + Im of each is one real unknown.
    matrix = (((1 + 1j) * waves)[:, None] * window).real.reshape(-1, basis.size)
    target = np.outer(spectrum.weight(y) * np.exp(-y), root * np.exp(-p)).ravel()
    real, miss = ridge(matrix, target, lambda r: np.linalg.norm(r.reshape(len(y), -1), axis=1).max(), allowed)
    level = 1 / float(np.linalg.norm(real))
    amplitudes = level * ((1 + 1j) * real + (1 - 1j) * real[::-1]) / 2
    return Ancilla("fitted", detector, eta, amplitudes, level, hermite_weights(nodes, basis.size)), miss


def _path(reach: float, allowed: float) -> tuple[float, float]:
    """The stretch of p that the wave sweeps."""
    return -reach - 1, max(min(reach + WINDOW, -TAIL_DEPTH * math.log(allowed)), WINDOW) + 1


def _frame(cutoff: int, reach: float, allowed: float, stretch: float = DISC_STRETCH, move: float = 0.0) -> Hermite:
    """The qumode's frame whose Fock disc covers the wave's path, stretched and moved by these shares."""
    low, high = _path(reach, allowed)
    radius = stretch * (high - low) / 2
    return Hermite(cutoff, (low + high) / 2 + move * radius, radius / math.sqrt(2 * cutoff))


def best_at_cutoff(cutoff: int, spectrum: DriftSpectrum, allowed: float) -> Ancilla:
    """The likeliest ancilla of this cutoff that meets `allowed`, by a search of its squeezing and centre."""
    if cutoff > MAX_FITTED:
        candidates = [band_limited(cutoff, spectrum.reach, allowed * 10**k) for k in range(0, 12, 2)]
        candidates.append(best_at_cutoff(MAX_FITTED, spectrum, allowed))
        return min(candidates, key=lambda a: (max(spectrum.miss(a, 0), allowed), -a.efficiency))

    @cache
    def trial(stretch: float, move: float) -> tuple[tuple[float, float], Ancilla]:
        frame = _frame(cutoff, spectrum.reach, allowed, DISC_STRETCH * 2**stretch, move / 2)
        ancilla, miss = fit_in_frame(frame, spectrum, allowed)
        return (max(miss, allowed), -ancilla.efficiency), ancilla

    best = (0.0, 0.0)
    step = 0.25
    while step >= 0.06 and trial.cache_info().currsize < max(12, 2**18 // cutoff**2):
        moves = [(0, 0), (-step, 0), (step, 0), (0, -step), (0, step)]
        nearest = min(((best[0] + a, best[1] + b) for a, b in moves), key=lambda place: trial(*place)[0])
        best, step = nearest, step / 2 if nearest == best else step
    return trial(*best)[1]


def smallest(reach: float, allowed: float) -> tuple[Ancilla, float]:
    """An ancilla that meets `allowed` for all drifts up to `reach` with a fair chance of success, and its miss."""
    refinement = math.ceil(4 * math.log2(reach + 2))  # nearby requests share one fit
    return _smallest(2 ** (refinement / 4) - 2, max(10 ** (math.floor(2 * math.log10(allowed)) / 2), FLOOR))


@lru_cache(maxsize=128)
def _smallest(reach: float, allowed: float) -> tuple[Ancilla, float]:
    """The least-squares ancilla for this reach, or the Kaiser wave where that fit would be too slow."""
    spectrum = DriftSpectrum.uniform(reach)
    depth = -math.log(allowed)
    low, high = _path(reach, allowed)
    cutoff = 4 * math.ceil(STATES_PER_AREA / 4 * max(depth, 4) * (high - low) + 1)
    if cutoff <= MAX_FITTED:
        return fit_in_frame(_frame(cutoff, reach, allowed), spectrum, allowed)
    ancilla = band_limited(_kaiser_cutoff(reach, allowed), reach, allowed)
    return ancilla, spectrum.miss(ancilla, 0)


def _kaiser_cutoff(reach: float, allowed: float) -> int:
    """The Fock states that a Kaiser wave needs: half its bandwidth times its path."""
    depth = -math.log(allowed)
    span = reach + depth + 4
    front = min(max(span / 60, 1) ** 0.5, FRONTS[-1])  # on a long path, success is traded for a smaller cutoff
    return math.ceil((depth + 1) / front * span / 2)


def is_long(reach: float, allowed: float) -> bool:
    """Whether the wave's path is so long that it is held as plane waves."""
    return _kaiser_cutoff(reach, allowed) > MAX_FOCK


def most_waves(amplitudes: int) -> float:
    """The plane waves that fit in memory, with this many amplitudes for each."""
    return min(MAX_WAVES, memory_limit() / 16 / (amplitudes + 128))


def longest(allowed: float, waves: float, front: float) -> float:
    """About the farthest drift that so many plane waves can follow."""
    beta = 1 - math.log(allowed)
    return waves * np.pi * front / beta - beta - WINDOW - 2 * front - 2


def on_plane_waves(reach: float, allowed: float, front: float) -> tuple[Ancilla, float]:
    """The Kaiser wave on a long path, by its values at equally spaced η, and its miss.

    The path closes on itself with a change of sign, so what a source drags right round cancels and does not pile up.
    """

    # The ripples do not depend on the length of the path, so a short one shows them.
    short = min(reach, SHORT_PATH)
    return _plane_wave(reach, allowed, front), DriftSpectrum.uniform(short).miss(_plane_wave(short, allowed, front), 0)


def _plane_wave(reach: float, allowed: float, front: float) -> Ancilla:
    """The Kaiser wave with a front of this half-width, on as many plane waves as its band and path need."""
    beta = 1 - math.log(allowed)
    end = beta + WINDOW
    band = beta / front
    length = reach + end + 2 * front + 1
    basis = Band(2 * math.floor(band * length / (2 * np.pi)), end - length, end)
    eta = basis.wavenumbers
    amplitudes = _kaiser(eta, beta, band) * np.exp(1j * eta * basis.a) / math.sqrt(length)
    level = 1 / float(np.linalg.norm(amplitudes))
    return Ancilla("fitted", Detector(basis, (0.0, WINDOW)), eta, level * amplitudes, level)


def efficient(reach: float, allowed: float, efficiency: float) -> Ancilla:
    """The Kaiser wave whose front is just steep enough for this share of the ceiling on success."""
    if (cutoff := efficient_cutoff(reach, allowed, efficiency)) <= MAX_FOCK:
        return band_limited(cutoff, reach, allowed)
    front = _front(allowed, efficiency)
    readings = 2 * (1 - math.log(allowed)) / front * 0.55 * WINDOW
    require_memory(3 * cutoff * readings, f"An ancilla of {cutoff:,} waves", "Ask for less `success`, or raise tol")
    return _plane_wave(reach, allowed, front)


def efficient_cutoff(reach: float, allowed: float, efficiency: float) -> int:
    """The cutoff that `efficient` takes."""
    beta = 1 - math.log(allowed)
    return math.ceil(beta / _front(allowed, efficiency) * (reach + beta + 3) / 2)


def ripple(allowed: float, efficiency: float) -> float:
    """The misfit of the wave that `efficient` gives. It is largest next to the front, and so at zero drift."""
    return float(_plane_wave(0, allowed, max(_front(allowed, efficiency), STEEP)).residual(np.zeros(1), 0)[0])


@lru_cache(maxsize=16)
def _front(allowed: float, efficiency: float) -> float:
    """The half-width of that front. By Parseval the wave's norm is an integral over η, here over arctan η."""
    beta = 1 - math.log(allowed)
    nodes, weights = gauss_legendre(96)

    def shortfall(front: float) -> float:
        top = math.atan(beta / front)
        spectrum = abs(_kaiser(np.tan(top * nodes), beta, beta / front)) / np.cos(top * nodes)
        return efficiency - (1 - math.exp(-2 * WINDOW)) / 2 / (top * weights @ spectrum**2 / np.pi)

    if shortfall(STEEPEST) > 0:
        raise TooLarge("No front that can be simulated is steep enough. Ask for less `success`.")
    return (
        FRONTS[-1]
        if shortfall(FRONTS[-1]) <= 0
        else float(scipy.optimize.brentq(shortfall, STEEPEST, FRONTS[-1], rtol=1e-6))
    )


def _kaiser(eta: Array, beta: float, band: float) -> Array:
    """The Fourier transform of exp(−p)·θ(p + β/band), smoothed over ±β/band."""
    front = beta / band
    window = scipy.special.i0(beta * np.sqrt(1 - (eta / band) ** 2))
    window /= scipy.special.i0(beta * math.sqrt(1 + 1 / band**2)) * math.exp(-front)
    return window * np.exp(1j * eta * front) / (1 + 1j * eta)


def band_limited(cutoff: int, reach: float, allowed: float) -> Ancilla:
    """An ancilla in closed form: exp(−p)·θ(p), smoothed by a Kaiser window in η.

    The window has half-width `band`, so the front has half-width β/band and ripples of about exp(−β). The Fock disc is
    the smallest that holds |η| ≤ band over the wave's whole path.
    """
    beta = 1 - math.log(min(allowed, 0.1))
    band = max(2 * cutoff / (reach + beta + 3), beta / 4)
    basis = Hermite(cutoff, beta - cutoff / band, math.sqrt(cutoff) / band)
    nodes = hermite_nodes(cutoff)
    nodes = nodes[abs(nodes) < band * basis.scale]
    eta = nodes / basis.scale
    weights = hermite_weights(nodes, cutoff)
    spectrum = _kaiser(eta, beta, band) * np.exp(1j * eta * basis.centre)
    amplitudes = spectrum * np.sqrt(weights / (2 * np.pi * basis.scale))
    level = 1 / float(np.linalg.norm(amplitudes))
    return Ancilla("fitted", Detector(basis, (0.0, WINDOW)), eta, level * amplitudes, level, weights)


def placed(ancilla: Ancilla, p_star: float, lead: float) -> Ancilla:
    """An ancilla fitted for λ0 = λmax, moved to where another shift needs it."""
    basis = ancilla.detector.basis
    if isinstance(basis, Hermite):
        basis = replace(basis, centre=basis.centre + p_star)
    else:
        basis = replace(basis, a=basis.a + p_star, b=basis.b + p_star)
    detector = Detector(basis, (p_star, p_star + ancilla.detector.window[1]))
    return replace(ancilla, detector=detector, amplitudes=ancilla.amplitudes * np.exp(-1j * ancilla.nodes * lead))
