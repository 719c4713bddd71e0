"""Ray tracing: where in phase space a solution on Line axes will go. It is a first guess, which refinement judges."""

import math
from dataclasses import dataclass

import numpy as np

from ..machine import Array
from ..problem.numeric import sample
from ..problem.pde import PDE
from .dispersion import symbol

RAYS_PER_AXIS = 96
"""Enough rays to find the rim of the bundle to about a tenth of its radius."""

LEAST_STEPS, MOST_STEPS = 8, 1500
"""Bounds on the number of Runge–Kutta steps. A bundle that needs more gives a frame at rest."""

TURN = 0.25
"""No step moves a ray by more than this share of its distance from the start, plus the bundle's radius."""
FORCE_WIDTH = 0.25
"""Forces are averaged over this share of the bundle's radius, about the width of a packet. A step in the potential
then gives a ray the right energy, and not an impulse that depends on where it was sampled."""
SPEED_WIDTH = 1e-3
"""Group velocities are differenced over this share of the bundle's range of wavenumbers."""


@dataclass(frozen=True, eq=False)
class RayBundle:
    """At each of `times`, the range of the rays that live and the place of the central one.

    The last axis runs over the positions and then the wavenumbers. `complete` says that the end was reached.
    """

    times: Array
    low: Array
    high: Array
    central: Array
    complete: bool


def trace(pde: PDE, low: Array, high: Array, timeline: Array, level: float) -> RayBundle:
    """Follow the ellipsoid within these ends. Rays that fall below `level` die, and diffusion widens the rest."""
    size = len(low)
    depth = -math.log(level)
    rng = np.random.default_rng(0)
    d = size // 2
    centre = (low + high) / 2
    radius = (high - low) / 2
    duration = timeline[-1]
    unit = rng.standard_normal((RAYS_PER_AXIS * d, size))
    unit *= (np.linspace(0, 1, len(unit)) ** 0.5 / np.linalg.norm(unit, axis=1))[:, None]
    unit = np.r_[unit, -unit]
    rays = centre + radius * unit
    strength = -depth * (unit**2).sum(axis=1)
    every = np.arange(len(rays))
    widths = radius * np.repeat([FORCE_WIDTH, SPEED_WIDTH], d)
    nudges = widths * np.r_[np.zeros((1, size)), np.eye(size), -np.eye(size)][:, None]

    def flow(points: Array, t: float) -> tuple[Array, Array, Array]:
        """Velocity in phase space, growth rate, and diffusion along each coordinate."""
        moved = points + nudges
        at = {**dict(zip(pde.domain, np.moveaxis(moved, -1, 0))), "t": t}
        rates = symbol(pde, [sample(term.coefficient, at) for term in pde.terms], moved[..., d:])
        rates = (-1j * np.sort_complex(1j * rates))[:, every, every % len(pde.fields)]
        here = rates[0]
        ahead = rates[1 : size + 1].T
        behind = rates[size + 1 :].T
        slope = (ahead - behind).imag / (2 * widths)
        curvature = (2 * here[:, None] - ahead - behind).real / widths**2
        return np.c_[-slope[:, d:], slope[:, :d]], here.real, np.roll(curvature, d, axis=1)

    t = 0.0
    variance = np.zeros(size)
    record = [(0.0, low, high, centre)]
    with np.errstate(all="ignore"):
        while t < duration and len(record) < MOST_STEPS:
            edge = timeline[np.searchsorted(timeline, t, side="right")]
            alive = strength >= strength.max() - depth
            first = flow(rays, t + 1e-3 * (edge - t) / LEAST_STEPS)[0]
            speed = np.nan_to_num(abs(first[alive]) / (radius + abs(rays[alive] - centre))).max()
            end = min(edge, t + duration / LEAST_STEPS, t + TURN / speed)
            # Runge and Kutta's rule of order four, as a far packet must be followed to a share of its own width.
            step = end - t
            second = flow(rays + step / 2 * first, t + step / 2)[0]
            third, growth, diffusion = flow(rays + step / 2 * second, t + step / 2)
            fourth = flow(rays + step * third, end - 1e-3 * step)[0]
            rays = rays + step / 6 * (first + 2 * (second + third) + fourth)
            strength = strength + step * growth
            t = end
            strength = np.where(np.isfinite(strength + rays.sum(axis=1)), strength, -np.inf)
            if not np.isfinite(strength.max()):
                break
            alive = strength >= strength.max() - depth
            variance += step * np.maximum(np.nan_to_num(np.median(diffusion[alive], axis=0)), 0)
            least = rays[alive].min(axis=0)
            most = rays[alive].max(axis=0)
            middle = (least + most) / 2
            reach = np.sqrt(((most - least) / 2) ** 2 + 2 * depth * variance)
            record.append((t, middle - reach, middle + reach, rays[0]))
    times, lows, highs, central = map(np.array, zip(*record))
    return RayBundle(times, lows, highs, central, complete=bool(times[-1] == duration and np.isfinite(central).all()))
