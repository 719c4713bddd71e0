"""Gauss's rule, on one panel and on many."""

from functools import lru_cache

import numpy as np
import scipy.special

from ..machine import Array

NODES = 24
"""Gauss nodes on each panel. They are exact to degree 47, three times that which panels are fitted to."""

WAVES_PER_CELL = 3
"""So many nodes integrate so many waves, times a function that is smooth on the panel, to rounding."""


@lru_cache(maxsize=64)
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Gauss's rule on [0, 1]."""
    nodes, weights = scipy.special.roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def gauss_panels(edges: Array, count: int = NODES) -> tuple[Array, Array]:
    """Nodes and weights of Gauss's rule on each panel in turn."""
    nodes, weights = gauss_legendre(count)
    widths = np.diff(edges)
    return (edges[:-1, None] + np.outer(widths, nodes)).ravel(), np.outer(widths, weights).ravel()
