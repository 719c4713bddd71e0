"""Bounds on a Hermitian operator's spectrum, and a state's weight along it. Large ones stay matrix-free."""

import numpy as np
import scipy.linalg

from ..machine import Array, eigh, random_vector
from ..operators.algebra import Operator

SMALL = 200
"""Up to this size, a dense eigensolver is quicker than Lanczos's method."""


def lanczos(operator: Operator, start: Array, steps: int) -> tuple[Array, Array]:
    """The diagonal and the off-diagonal of the operator in the Krylov space of `start`."""
    vector = start / np.linalg.norm(start)
    before = np.zeros_like(start)
    diagonal = []
    off = [0.0]
    for _ in range(steps):
        image = operator @ vector
        length = np.linalg.norm(image)
        image -= off[-1] * before
        diagonal.append(np.vdot(vector, image).real)
        image -= diagonal[-1] * vector
        off.append(float(np.linalg.norm(image)))
        if off[-1] <= 1e-13 * length:
            break
        before = vector
        vector = image / off[-1]
    return np.array(diagonal), np.array(off[1:-1])


def bounds(operator: Operator, slack: float) -> tuple[float, float]:
    """An interval that holds the spectrum, and overshoots each end by about `slack` at the most."""
    if (diagonal := operator.diagonal()) is not None:
        return float(diagonal.real.min()), float(diagonal.real.max())
    if operator.size <= SMALL:
        values = np.linalg.eigvalsh(operator.dense())
        return float(values[0]), float(values[-1])
    for steps in (24, 72, 216, 648):
        diagonal, off = lanczos(operator, random_vector(operator.size), steps)
        ends, half = (
            scipy.linalg.eigvalsh_tridiagonal(diagonal[:n], off[: n - 1])[[0, -1]] for n in (len(diagonal), steps // 2)
        )
        # Ritz values close in as 1/steps² or faster, so their last move exceeds the gap that is left.
        moved = abs(ends - half) * (len(diagonal) == steps)
        if moved[1] <= slack and moved[0] <= slack + 0.02 * (ends[1] - ends[0]):
            break
    low, high = operator.enclosure()
    return max(low, float(ends[0] - moved[0])), min(high, float(ends[1] + moved[1]))


def distribution(operator: Operator, state: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and the modulus of the unit state's amplitude at each."""
    state = state / np.linalg.norm(state)
    if (diagonal := operator.diagonal()) is not None:
        order = np.argsort(diagonal.real)
        return diagonal.real[order], abs(state[order])
    if operator.size <= 2 * SMALL:
        values, vectors = eigh(operator.dense())
        return values, abs(state.conj() @ vectors)
    values, vectors = scipy.linalg.eigh_tridiagonal(*lanczos(operator, state, 80))
    return values, abs(vectors[0])
