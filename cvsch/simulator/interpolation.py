"""Evolving fewer blocks than the ancilla has nodes, by Chebyshev interpolation in η.

Let H1 − λ0 lie within w of its centre c. Then exp(iηct)·exp(−i(η·(H1 − λ0) − H2)t) is an entire function of η, of norm
at most exp(|Im η|·wt). So about wt·max|η| samples give it at every η, and each digit takes a few more. That is fewer
than the ancilla's nodes wherever they are set by the steepness of its front, and not by how far H1 moves it.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..machine import Array
from ..warp.hamiltonian import Hamiltonian

WORTHWHILE = 0.8
"""Interpolation is used if it takes no more than this share of the blocks."""

MARGIN = 1.02
"""The bounds of H1 come from Lanczos's method, and are widened by this."""

LEBESGUE = 5.0
"""Interpolation through up to 500 Chebyshev points enlarges the errors of its samples by less than this."""
MOST_SAMPLES = 500


def samples(H: Hamiltonian, etas: Array, accuracy: float) -> Array:
    """The η at which blocks must be evolved: Chebyshev points, or the `etas` themselves if those are no more.

    On the Bernstein ellipse ρ, n points err by at most 4·exp(z·(ρ − 1/ρ)/2)·ρ^(1−n)/(ρ − 1), with z = wt·max|η|.
    """
    if H.stepped or H.clock is not None or H.diagonal or len(etas) < 8:
        return etas
    reach = abs(etas).max()
    z = MARGIN * reach * H.duration * (H.bounds[1] - H.bounds[0]) / 2
    rho = 1 + np.geomspace(0.01, 100, 200)
    needed = 1 + (z * (rho - 1 / rho) / 2 + np.log(8 / (rho - 1) / accuracy)) / np.log(rho)
    count = 2 * int(np.ceil(needed.min() / 2))
    return reach * chebyshev.chebpts1(count) if count <= min(WORTHWHILE * len(etas), MOST_SAMPLES) else etas


def interpolated(
    H: Hamiltonian, etas: Array, accuracy: float, evolved: Callable[[Array, float], list[Array]]
) -> list[Array]:
    """The blocks at the `etas`, at each stop and at the end. `evolved` gives them at any η, to an accuracy."""
    if (nodes := samples(H, etas, accuracy)) is etas:
        return evolved(etas, accuracy)
    known, wanted = (chebyshev.chebvander(points / abs(etas).max(), len(nodes) - 1) for points in (nodes, etas))
    weights = np.linalg.solve(known.T, wanted.T)
    turns = (sum(H.bounds) / 2 - H.shift) * np.subtract.outer(nodes, etas)
    readings = evolved(nodes, accuracy / (2 * LEBESGUE))
    return [blocks @ (weights * np.exp(1j * turns * t)) for blocks, t in zip(readings, (*H.stops, H.duration))]
