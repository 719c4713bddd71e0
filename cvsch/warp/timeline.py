"""Intervals of time on each of which the coefficients are smooth."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ..machine import Array
from ..modes.bases import gauss_legendre
from ..modes.system import Rule

_SAMPLES = np.linspace(-1, 1, 41)
_FIT = chebyshev.chebvander(_SAMPLES, 6)
_MISFIT = np.eye(len(_SAMPLES)) - _FIT @ np.linalg.pinv(_FIT)
MAX_INTERVALS = 512


def breakpoints(signal: Callable[[float], Array], duration: float, tol: float) -> Array:
    """Bisect until a low-degree polynomial follows the signal, so that no jump or pulse hides in a step."""
    edges = np.linspace(0, duration, 5)
    pending, done = list(pairwise(edges)), [0.0]
    while pending:
        start, end = pending.pop(0)
        values = np.array([signal(t) for t in start + (end - start) * (_SAMPLES + 1) / 2])
        misfit, swing = abs(_MISFIT @ values).max(axis=0), abs(values - values.mean(axis=0)).max(axis=0)
        rough = misfit > 1e-2 * swing + 1e-12 * abs(values).max()
        if np.any(rough & (misfit * (end - start) > tol / 100)) and len(done) + len(pending) < MAX_INTERVALS:
            pending += [(start, (start + end) / 2), ((start + end) / 2, end)]
        else:
            done.append(end)
    return np.sort(done)


def subdivided(edges: Array, parts: int) -> Array:
    return np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)


def magnus(timeline: Array | None, duration: float, parts: int) -> list[Rule]:
    """Rules whose exponentials, in turn, make up the evolution: one, or two per step of a fourth-order method.

    It is the commutator-free Magnus method. Each exponential is taken exactly, so 1/ε terms cost no stability.
    Simpson's nodes include the ends of the step, where Gauss's would leave room for a jump to hide.
    """
    if timeline is None:
        return [((0.0, duration),)]
    edges, weights = subdivided(timeline, parts), np.array([3, 4, -1]) / 12
    return [
        tuple(zip([start, (start + end) / 2, end], (end - start) * side))
        for start, end in pairwise(edges)
        for side in (weights, weights[::-1])
    ]


def integral(timeline: Array | None, start: float, end: float) -> Rule:
    """The rule for ∫ A dt from `start` to `end`, which may run backwards."""
    if timeline is None:
        return ((0.0, end - start),)
    (low, high), (nodes, weights), cuts = sorted((start, end)), gauss_legendre(5), subdivided(timeline, 4)
    edges = np.r_[low, cuts[(cuts > low) & (cuts < high)], high]
    times, lengths = edges[:-1, None] + np.outer(np.diff(edges), nodes), np.outer(np.diff(edges), weights)
    return tuple(zip(times.ravel(), np.sign(end - start) * lengths.ravel()))
