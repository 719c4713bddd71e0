"""The two inner loops that are compiled. Loading them takes a moment, so only long work asks for them."""

import numba
import numpy as np

from ..machine import Array

LANES = 8
"""Blocks that advance together. Eight doubles fill a cache line and the widest vector register."""


@numba.njit(cache=True, nogil=True, fastmath=True)
def recur(
    starts: Array, columns: Array, entries: Array, lanes: Array, series: Array, vectors: Array, first: int, last: int
) -> None:  # pragma: no cover
    """Terms `first` to `last` − 1 of Σ c_k T_k(X) v for eight blocks, where 2X = lanes[0]·H1 + lanes[1]·H2 + lanes[2].

    `entries` holds Re and Im of H1 and H2 on their common pattern. `vectors` holds T_k v for even k, for odd
    k, and the sum, which is v before term 0. Its last axis, like that of `series`, is the real parts of the lanes,
    then the imaginary.
    """
    re, im = np.empty(LANES), np.empty(LANES)
    one, two, centre, total = lanes[0].copy(), lanes[1].copy(), lanes[2].copy(), vectors[2]
    for k in range(first, last):
        now, then, c = vectors[(k - 1) % 2], vectors[k % 2], series[k]
        if k == 0:
            now[:], then[:] = 0, total
            for row in range(len(starts) - 1):
                for j in range(LANES):
                    a, b = then[row, j], then[row, LANES + j]
                    total[row, j], total[row, LANES + j] = c[j] * a - c[LANES + j] * b, c[j] * b + c[LANES + j] * a
            continue
        half = 0.5 if k == 1 else 1.0
        for row in range(len(starts) - 1):
            for j in range(LANES):
                re[j] = centre[j] * now[row, j]
                im[j] = centre[j] * now[row, LANES + j]
            for place in range(starts[row], starts[row + 1]):
                column = columns[place]
                re1, im1, re2, im2 = (entries[place, 0], entries[place, 1], entries[place, 2], entries[place, 3])
                for j in range(LANES):
                    a, b = one[j] * re1 + two[j] * re2, one[j] * im1 + two[j] * im2
                    re[j] += a * now[column, j] - b * now[column, LANES + j]
                    im[j] += a * now[column, LANES + j] + b * now[column, j]
            for j in range(LANES):
                a, b = half * re[j] - then[row, j], half * im[j] - then[row, LANES + j]
                then[row, j], then[row, LANES + j] = a, b
                total[row, j] += c[j] * a - c[LANES + j] * b
                total[row, LANES + j] += c[j] * b + c[LANES + j] * a


@numba.njit(cache=True, nogil=True, fastmath=True)
def on_qubits(state: Array, strides: Array, matrices: Array) -> None:  # pragma: no cover
    """Gates on a flat state, in place. Each is a 2 × 2 matrix on the qubit whose stride is `strides[k, 0]`.

    If `strides[k, 1]` is not 0, it is a longer stride, and the gate is the phase `matrices[k, 3]` where both are 1.
    """
    for k in range(len(strides)):
        near, far = strides[k, 0], strides[k, 1]
        a, b, c, d = matrices[k, 0], matrices[k, 1], matrices[k, 2], matrices[k, 3]
        if far:
            for outer in range(far, len(state), 2 * far):
                for start in range(outer + near, outer + far, 2 * near):
                    for i in range(np.uint64(start), np.uint64(start + near)):
                        state[i] *= d
        else:
            for start in range(0, len(state), 2 * near):
                for i in range(np.uint64(start), np.uint64(start + near)):
                    zero, one = state[i], state[i + np.uint64(near)]
                    state[i], state[i + np.uint64(near)] = a * zero + b * one, c * zero + d * one
