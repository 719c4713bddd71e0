"""A small subspace that holds the data and that H1 and H2 both keep. Every block of η then acts within it.

There is one where a source drives a Hermitian operator with many modes of one rate, as when stiff modes were slowed.
Among equal modes, only the directions of the source and of the data are ever reached.
"""

import numpy as np
import scipy.linalg

from ..machine import Array, eigh

FEWEST, MOST = 60, 2000
"""It is looked for in problems of between so many unknowns. Smaller ones are quick, and larger ones are not dense."""

WORTHWHILE = 0.6
"""A subspace must be no more than this share of the whole."""


def invariant_subspace(A: Array, data: Array, leak: float) -> Array | None:
    """Orthonormal columns, from which A and A† lead out by less than `leak`, or None. The last entry is the
    source's.
    """
    inner = A[:-1, :-1]
    if abs(inner - inner.conj().T).max() > leak:
        return None
    rates, modes = eigh(inner.real if abs(inner.imag).max() < leak / len(A) else inner)
    seeds = np.c_[A[:-1, -1] / (np.linalg.norm(A[:-1, -1]) or 1), data[:-1]]
    groups = np.split(modes, np.flatnonzero(np.diff(rates) > leak / 10) + 1, axis=1)
    reached = [group @ scipy.linalg.orth(group.conj().T @ seeds) for group in groups]
    within = scipy.linalg.block_diag(np.hstack(reached), 1)
    if within.shape[1] > WORTHWHILE * len(A):
        return None
    images = np.c_[A @ within, A.conj().T @ within, data]
    return within if np.linalg.norm(images - within @ (within.conj().T @ images)) <= leak else None
