"""Rules for integrating a generator over the stretches of a timeline."""

from itertools import pairwise

import numpy as np

from ..machine import Array
from ..operators.sums import Rule
from ..problem.quadrature import gauss_legendre, gauss_panels


def subdivided(edges: Array, parts: int) -> Array:
    """The edges with each stretch cut into `parts` equal steps."""
    return np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)


def magnus(timeline: Array | None, duration: float, parts: int) -> list[Rule]:
    """Rules whose exponentials, in turn, make up the evolution: one, or two per step of a fourth-order method.

    It is the commutator-free Magnus method, exp(A0/2 + 2·A1)·exp(A0/2 − 2·A1) for the moments A0 and A1 of a step.
    Each exponential is taken exactly, so 1/ε terms cost no stability. The moments take more nodes than the order
    needs, so that terms which commute are all but exact.
    """
    if timeline is None:
        return [((0.0, duration),)]
    nodes, weights = gauss_legendre(4)
    return [
        tuple(zip(start + (end - start) * nodes, (end - start) * weights * (0.5 + sign * (2 * nodes - 1))))
        for start, end in pairwise(subdivided(timeline, parts))
        for sign in (-1, 1)
    ]


def integral(timeline: Array | None, start: float, end: float, parts: int = 1) -> Rule:
    """The rule for ∫ A dt from `start` to `end`, which may run backwards."""
    if timeline is None:
        return ((0.0, end - start),)
    low, high = sorted((start, end))
    cuts = subdivided(timeline, parts)
    times, lengths = gauss_panels(np.r_[low, cuts[(cuts > low) & (cuts < high)], high], 8)
    return tuple(zip(times, np.sign(end - start) * lengths))


def generic(timeline: Array | None, duration: float) -> Rule:
    """A rule under which no term that is ever there vanishes, and none cancels another."""
    if timeline is None:
        return ((0.0, duration or 1.0),)
    times, lengths = gauss_panels(timeline, 3)
    return tuple(zip(times, lengths * np.random.default_rng(0).uniform(0.5, 1.5, len(times))))
