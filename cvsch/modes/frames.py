"""Where in phase space a solution on Line axes will live, so that each qumode can be centred and scaled.

This only guesses a frame, from the data's support and the rays of the equation. Refinement judges it.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy

from ..errors import CvschError, shorten
from ..machine import Array
from ..problem.axes import Line
from ..problem.numeric import TIME, Expr, evaluate, sample
from ..problem.pde import PDE

_SCAN = np.sinh(np.linspace(-20, 20, 2**14)) * 1e-2
_MOST_STATES = 300


class Box(NamedTuple):
    """Per axis: the range of x, and the largest wavenumber."""

    low: Array
    high: Array
    wavenumber: Array


def data_box(pde: PDE, duration: float, level: float) -> tuple[Box, Array]:
    """The box outside which data and sources are below `level`, and points where they peak."""
    lines = np.array([isinstance(axis, Line) for axis in pde.domain.values()])
    times = duration * np.array([0.01, 0.5, 1])
    wholes = {expr.subs(TIME, t) for expr in (*pde.initial, *pde.sources) for t in times} - {0}
    boxes, peaks = [], []
    for whole in sorted(wholes, key=str):
        # A sum's terms are scanned as well: they may be bumps far apart that no one line meets.
        for expr in [whole, *(whole.args[:16] if whole.is_Add else ())]:
            found = _support(expr, pde, level)
            if isinstance(found, str) and expr is whole:
                raise CvschError(
                    f"{shorten(whole)} does not decay along {found}, so it is no state of a qumode. "
                    "On a Line, data and sources must be square-integrable: use a Periodic axis or an Interval."
                )
            if isinstance(found, tuple):
                boxes.append(found[0])
                peaks.append(found[1])
    if not boxes:
        if wholes and any(isinstance(a, Line) and a.scale is None for a in pde.domain.values()):
            raise CvschError("The data was zero wherever it was sampled. Give the Line a centre and a scale.")
        low, high = _ranges(pde)
        return Box(low, high, np.where(lines, 1.0, 0.0)), ((low + high) / 2)[None]
    low, high, wavenumber = np.array(boxes).transpose(1, 0, 2)
    return Box(low.min(axis=0), high.max(axis=0), wavenumber.max(axis=0)), np.array(peaks)


def _ranges(pde: PDE) -> Array:
    """The ends of each bounded axis, and one unit about the centre of each Line."""
    return np.array(
        [
            (a.centre or 0) + (a.scale or 1) * np.array([-1, 1]) if isinstance(a, Line) else (a.a, a.b)
            for a in pde.domain.values()
        ],
        dtype=float,
    ).T


def _values(expr: Expr, pde: PDE, points: Array) -> Array:
    return np.broadcast_to(sample(expr, dict(zip(pde.domain, points.T))), len(points))


def _through(point: Array, axis: int, x: Array) -> Array:
    points = np.tile(point, (len(x), 1))
    points[:, axis] = x
    return points


def _support(expr: Expr, pde: PDE, level: float) -> tuple[Box, Array] | str | None:
    """The box and the peak of one function; or the axis along which it does not decay; or None if it is 0."""
    rng, (low, high) = np.random.default_rng(0), _ranges(pde)
    lines = [axis for axis, kind in enumerate(pde.domain.values()) if isinstance(kind, Line)]
    # Narrow data far from the origin sits near one of the numbers written in it.
    marks = np.array([0, *sorted(s * float(n) for n in expr.atoms(sympy.Number) for s in (1, -1))][:64])
    cloud = rng.uniform(low, high, (4096, len(low)))
    cloud[2048:, lines] = rng.choice(marks, (2048, len(lines))) + 1e-9
    peak = cloud[np.argmax(np.nan_to_num(abs(_values(expr, pde, cloud)), posinf=0))]
    scans = {}
    for axis in lines * 2:
        x = np.sort(np.r_[_SCAN, peak[axis] + _SCAN])
        size = abs(_values(expr, pde, _through(peak, axis, x)))
        x, size = x[np.isfinite(size)], size[np.isfinite(size)]
        if not len(x):
            evaluate(expr, dict(zip(pde.domain, peak)))
        if max(size[:64].max(), size[-64:].max()) > 1e-4 * size.max():
            return list(pde.domain)[axis]
        peak[axis], scans[axis] = x[np.argmax(size)], (x, size / (size.max() or 1))
    top = abs(_values(expr, pde, peak[None]))[0]
    if not top:
        return None
    wavenumber = np.zeros(len(low))
    for axis, (x, size) in scans.items():
        cut = level
        while True:  # slow tails would ask for a frame that no cutoff can fill
            inside = np.flatnonzero(size >= cut)
            low[axis], high[axis] = x[max(inside[0] - 1, 0)], x[min(inside[-1] + 1, len(x) - 1)]
            line, step = np.linspace(low[axis], high[axis], 2048, retstep=True)
            waves = abs(np.fft.fft(np.nan_to_num(_values(expr, pde, _through(peak, axis, line)))))
            k = 2 * np.pi * abs(np.fft.fftfreq(2048, step))
            wavenumber[axis] = max(k[waves >= min(3 * cut, 1) * waves.max()].max(), k[1])
            if (high[axis] - low[axis]) * wavenumber[axis] / 4 <= _MOST_STATES or cut > 0.03:
                break
            cut *= 3
    for _ in range(8 * (len(low) > 1)):  # data that is not a product reaches beyond its sections
        cloud, margin = rng.uniform(low, high, (2**14, len(low))), (high - low)[lines] / 4
        cloud[:, lines] = rng.uniform(low[lines] - margin, high[lines] + margin, (2**14, len(lines)))
        met = cloud[abs(_values(expr, pde, cloud)) > 3 * cut * top]
        if np.all((met >= low) & (met <= high)):
            break
        low, high = np.minimum(low, met.min(axis=0)), np.maximum(high, met.max(axis=0))
    return Box(low, high, wavenumber), peak


def swept_box(pde: PDE, box: Box, duration: float, level: float) -> Box:
    """The box that the rays from `box` sweep, leaving out those that die, and widened by diffusion."""
    lines = np.array([isinstance(axis, Line) for axis in pde.domain.values()])
    d, depth, rng = len(lines), -math.log(level), np.random.default_rng(0)
    centre = np.r_[(box.low + box.high) / 2, np.zeros(d)]
    radius = np.r_[(box.high - box.low) / 2, np.where(lines, box.wavenumber, 2 * np.pi / (box.high - box.low))]
    unit = rng.standard_normal((96 * d, 2 * d))
    unit *= (np.linspace(0, 1, len(unit)) ** 0.5 / np.linalg.norm(unit, axis=1))[:, None]
    rays, strength = centre + radius * unit, -depth * (unit**2).sum(axis=1)
    branch = np.arange(len(rays)) % len(pde.fields)
    nudges = 1e-3 * radius * np.r_[np.zeros((1, 2 * d)), np.eye(2 * d), -np.eye(2 * d)][:, None]

    def flow(points: Array, t: float) -> tuple[Array, Array, Array]:
        """Velocity in phase space, growth rate, and diffusion along each coordinate."""
        rates = _branches(pde, points + nudges, t)[:, np.arange(len(points)), branch]
        here, ahead, behind = rates[0], rates[1 : 2 * d + 1].T, rates[2 * d + 1 :].T
        slope = (ahead - behind).imag / (2e-3 * radius)
        curvature = (2 * here[:, None] - ahead - behind).real / (1e-3 * radius) ** 2
        return np.c_[-slope[:, d:], slope[:, :d]], here.real, np.roll(curvature, d, axis=1)

    low, high, wavenumber, variance, t = box.low, box.high, np.zeros(d), np.zeros(2 * d), 0.0
    with np.errstate(all="ignore"):
        for _ in range(300):
            if t >= duration:
                break
            alive = strength >= strength.max() - depth
            speed = abs(flow(rays, t)[0][alive]) / (radius + abs(rays[alive] - centre))
            step = min(duration / 12, 0.15 / (np.nan_to_num(speed).max() + 1e-300))
            velocity, growth, diffusion = flow(rays + step / 2 * flow(rays, t)[0], min(t + step / 2, duration))
            rays, strength, t = rays + step * velocity, strength + step * growth, t + step
            strength = np.where(np.isfinite(strength + rays.sum(axis=1)), strength, -np.inf)
            if not np.isfinite(strength.max()):
                break
            alive = strength >= strength.max() - depth
            variance += step * np.maximum(np.median(diffusion[alive], axis=0), 0)
            first, last = rays[alive].min(axis=0), rays[alive].max(axis=0)
            middle, reach = (first + last) / 2, np.sqrt(((last - first) / 2) ** 2 + 2 * depth * variance)
            low, high = np.minimum(low, (middle - reach)[:d]), np.maximum(high, (middle + reach)[:d])
            wavenumber = np.maximum(wavenumber * (t > duration / 3), (abs(middle) + reach)[d:])
    if not (t and np.isfinite([low, high, wavenumber]).all()):
        return box
    return Box(low, high, np.maximum(wavenumber, np.minimum(4 * depth / (high - low), box.wavenumber)))


def _branches(pde: PDE, points: Array, t: float) -> Array:
    """Eigenvalues of the symbol at phase-space points (x, k), in order of frequency."""
    d, count = len(pde.domain), len(pde.fields)
    at = {**dict(zip(pde.domain, np.moveaxis(points, -1, 0))), "t": t}
    symbol = np.zeros((*points.shape[:-1], count, count), dtype=complex)
    for row, column, orders, coefficient in pde.terms:
        symbol[..., row, column] += sample(coefficient, at) * np.prod((1j * points[..., d:]) ** orders, axis=-1)
    if count == 1:
        return symbol[..., 0]
    return -1j * np.sort_complex(1j * np.linalg.eigvals(np.nan_to_num(symbol, posinf=0, neginf=0)))
