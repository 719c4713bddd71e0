"""Intervals of time on each of which the coefficients are smooth."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..machine import Array

_SAMPLES = np.linspace(-1, 1, 41)
_FIT = chebyshev.chebvander(_SAMPLES, 6)
_MISFIT = np.eye(len(_SAMPLES)) - _FIT @ np.linalg.pinv(_FIT)
MAX_INTERVALS = 512


def breakpoints(signal: Callable[[float], Array], duration: float, tol: float) -> Array:
    """Bisect until a low-degree polynomial follows the signal, so that no jump or pulse hides in a step."""
    edges = np.linspace(0, duration, 5)
    pending, done = list(zip(edges, edges[1:])), [0.0]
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
