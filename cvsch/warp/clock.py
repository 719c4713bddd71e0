"""The clock qumode, which makes a time-dependent problem autonomous: z_t = −z_s + A(s)z.

The clock starts as a Gaussian of width ω at s = 0 and is kept if it ends as that Gaussian at s = T. The state
that is left is the mean of evolutions that start a little early or late, which errs by O(ω²).
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse

from ..bases.hermite import hermite, hermite_weights, quadrature_eigenbasis
from ..machine import Array, require_memory
from ..operators.algebra import Operator
from ..operators.sums import Rule


def clock_cutoff(duration: float, width: float) -> int:
    """Fock states that hold a vacuum displaced by half the duration either way."""
    return math.ceil((duration / width / 2 + 4.5) ** 2 / 2)


def with_clock(
    generator: Callable[[Rule], Operator], size: int, duration: float, width: float
) -> tuple[Operator, Array, Array]:
    """The autonomous generator on clock ⊗ system, and the clock's first and last state, where s is diagonal."""
    cutoff = clock_cutoff(duration, width)
    require_memory(3 * cutoff * size * (cutoff + size), "The clock", "Raise tol or leave the clock out")
    nodes, vectors = quadrature_eigenbasis(cutoff)
    times = duration / 2 + width * nodes
    lowering = np.diag(np.sqrt(np.arange(1, cutoff) / 2), 1)
    derivative = vectors.T @ (lowering - lowering.T) @ vectors / width
    blocks = [scipy.sparse.csr_array(generator([(t, 1)]).dense()) for t in np.clip(times, 0, duration)]
    matrix = scipy.sparse.block_diag(blocks) - scipy.sparse.kron(derivative, scipy.sparse.eye_array(size))
    root_weights = np.sqrt(hermite_weights(nodes, cutoff))
    first, last = (root_weights * hermite((times - s) / width, 1)[0] for s in (0, duration))
    return Operator(scipy.sparse.csr_array(matrix)), first, last
