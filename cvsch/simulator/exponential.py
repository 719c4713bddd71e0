"""exp(−i(η·H1 − H2)) on one vector per η, by diagonalisation or by Chebyshev series: whichever is cheaper."""

import math
import threading
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse

from ..machine import Advance, Array, eigh, memory_limit, require_memory
from ..operators.algebra import Operator
from ..threads import cores, in_threads
from ..warp import spectrum

KERNEL_FROM = 4e7
"""Multiplications from which the compiled kernel repays loading it."""
WORTH_TIGHTENING = 4000
"""From so many terms in all the blocks, Lanczos's bounds on the spectrum save more than they cost."""
MOST_DIAGONALISED = 2048
"""Past this size one diagonalisation takes seconds, and a series is always cheaper."""

_BYTES_TO_DIAGONALISE = 100
"""For each entry: the matrix, its eigenvectors and LAPACK's work space come to about six complex numbers."""
_WORTH_THREADS, _RADIUS_STEP = 5e-3, 1.1
"""Work of fewer seconds than the first is not shared among threads. Spectral radii are rounded up in the second ratio.
"""


@dataclass(frozen=True, eq=False)
class BlockExponential:
    """The blocks η·H1 − H2 of A = H1 + iH2, times a step. `unitary` promises that H1 is zero."""

    A: Operator
    etas: Array
    unitary: bool

    @cached_property
    def H1(self) -> Operator:
        """The Hermitian part of A."""
        return self.A.hermitian_part()

    @cached_property
    def H2(self) -> Operator:
        """(A − A†)/2i."""
        return self.A * -1j if self.unitary else (self.A * -1j).hermitian_part()

    @cached_property
    def discs(self) -> tuple[Array, Array]:
        """The centre and the radius of each block's spectrum."""
        loose = [part.enclosure() for part in (self.H1, self.H2)[self.unitary :]]
        widest = max(high - low for low, high in loose)
        small = widest * len(self.etas) < WORTH_TIGHTENING or self.A.size <= spectrum.SMALL or self.A.products
        ranges = loose if small else _tight_ranges(self.A, self.unitary)
        return discs_of((0, 0) if self.unitary else ranges[0], ranges[-1], self.etas)

    def seconds(self) -> dict[str, float]:
        """A model of what each method costs. It depends on sizes alone, so results never depend on a clock."""
        n = self.A.size
        count = len(self.etas)
        terms = terms_for(self.discs[1])
        work = (2 - self.unitary) * self.A.entries + 8 * n
        costs = {"series": terms.max() * (2e-5 * (1 + len(self.A.products)) + 1.2e-9 * work * count)}
        if n <= MOST_DIAGONALISED:
            costs["diagonalise"] = diagonalising_seconds(n, count)
        sparse = not self.A.products and (scipy.sparse.issparse(self.A.matrix) or n <= 64)
        if sparse and count > 2 and terms.sum() * work > KERNEL_FROM:
            costs["kernel"] = kernel_seconds(terms, work)
        return costs

    def through(self, vectors: Array, shares: Array, accuracy: float, advance: Advance) -> list[Array]:
        """The vectors after each of these ascending shares of the step."""
        costs = self.seconds()
        method = min(costs, key=lambda name: costs[name])
        if method == "diagonalise":
            return list(diagonalised(self.H1.dense(), self.H2.dense(), self.etas, vectors, shares, advance))
        found = []
        for share in np.diff(shares, prepend=0):
            part = self if share == 1 else self._part(share)
            run = part._kernel if method == "kernel" else part._series
            found.append(vectors := run(vectors, accuracy * share, partial(_scaled, advance, share)))
        return found

    def _part(self, share: float) -> "BlockExponential":
        """The blocks of this share of the step."""
        part = BlockExponential(self.A * share, self.etas, self.unitary)
        vars(part)["discs"] = tuple(share * disc for disc in self.discs)  # which spares bounding its spectrum again
        return part

    def _series(self, vectors: Array, accuracy: float, advance: Advance) -> Array:
        """The Chebyshev series, by products of the operator with all the vectors at once."""
        centre, radius = self.discs
        series = _chebyshev(centre, radius, accuracy)
        # η·H1 − H2 = αA + ᾱA† with α = (η + i)/2, and with H1 = 0 it is iA.
        alpha = (2j if self.unitary else self.etas + 1j) / radius
        adjoint = None if self.unitary else self.A.adjoint()
        offset = 2 * centre / radius
        before = np.zeros_like(vectors)
        now = vectors
        total = vectors * series[0]
        for k in range(1, len(series)):
            image = self.A @ now
            image *= alpha
            if adjoint is not None:
                image += alpha.conj() * (adjoint @ now)
            image -= offset * now
            image -= before if k > 1 else image / 2
            before = now
            now = image
            total += series[k] * now
            advance(1 / len(series))
        return total

    def _kernel(self, vectors: Array, accuracy: float, advance: Advance) -> Array:
        """The Chebyshev series, in the compiled loop for sparse matrices."""
        H1, H2 = (scipy.sparse.csr_array(part.matrix) for part in (self.H1, self.H2))
        pattern = abs(H1) + abs(H2)
        places = pattern.tocoo().coords
        entries = np.c_[H1[places], H2[places]]
        centre, radius = self.discs
        return by_kernel(pattern, entries[None], self.etas, (centre[None], radius[None]), vectors, accuracy, advance)


@lru_cache(maxsize=1)
def _tight_ranges(A: Operator, unitary: bool) -> list[tuple[float, float]]:
    """Intervals that hold the spectra of H1, unless it is zero, and of H2: Gershgorin's, tightened by Lanczos."""
    ranges = []
    for part in (A.hermitian_part(), (A * -1j).hermitian_part())[unitary:]:
        low, high = part.enclosure()
        margin = 0.01 * (high - low)
        tight = spectrum.bounds(part, margin) if margin else (low, high)
        ranges.append((max(low, tight[0] - margin), min(high, tight[1] + margin)))
    return ranges


def discs_of(first: Any, second: Any, etas: Array) -> tuple[Array, Array]:
    """The centre and radius of each block's spectrum, from the ends of H1's and H2's, by Weyl's inequalities."""
    moved = np.multiply.outer(first, etas)
    least, most = np.asarray(second)[..., None]
    low = moved.min(axis=0) - most
    high = moved.max(axis=0) - least
    return (low + high) / 2, (high - low) / 2 * (1 + 1e-12) + 1e-30


def diagonalising_seconds(size: int, count: int) -> float:
    """The measured cost of diagonalising so many matrices of this size."""
    return count * (2e-6 + 1e-7 * size**2 + 7e-10 * size**3)


def kernel_seconds(terms: Array, work: float) -> float:
    """The measured cost of so many terms in the compiled loop, at this `work` for each."""
    return float(2e-10 * terms.sum() * work + 8e-5 * terms.shape[-1])


def diagonalised(H1: Array, H2: Array, etas: Array, vectors: Array, shares: Array, advance: Advance) -> Array:
    """The vectors after each share of the step."""
    out = np.empty((len(shares), *vectors.shape), dtype=complex)
    chunks = np.array_split(np.arange(len(etas)), min(1 + len(etas) * H1.size // 2**18, len(etas)))

    def run(chunk: Array) -> None:
        values, bases = eigh(etas[chunk, None, None] * H1 - H2)
        inside = (vectors.T[chunk, None].conj() @ bases).conj().transpose(0, 2, 1)
        out[..., chunk] = (bases @ (inside * np.exp(-1j * values[..., None] * shares))).T
        advance(len(chunk) / len(etas))

    room = int(memory_limit() // (_BYTES_TO_DIAGONALISE * H1.size))
    in_threads(run, chunks, max(min(cores(), room), 1))
    return out


def by_kernel(
    pattern: Any,
    entries: Array,
    etas: Array,
    discs: tuple[Array, Array],
    vectors: Array,
    accuracy: float,
    advance: Advance,
) -> Array:
    """The vectors after several steps. Each has H1 and H2 as two columns of `entries`, and a row of the `discs`."""
    from .kernel import LANES, recur

    starts = pattern.indptr.astype(np.uint64)
    columns = pattern.indices.astype(np.uint32)
    entries = entries.astype(complex).view(float)
    centres, radii = discs
    stop = threading.Event()
    if len(entries) > 1:  # steps of about one length then share their series
        shares = (radii / radii.max(axis=0)).max(axis=1, keepdims=True)
        radii = radii.max(axis=0) * _RADIUS_STEP ** np.ceil(np.log(shares) / math.log(_RADIUS_STEP))
    out = np.empty(vectors.shape, dtype=complex)
    terms = terms_for(radii)
    batch = max(2**22 // len(columns), 1)

    def run(group: Array) -> None:
        group = np.resize(group, LANES)
        state = np.zeros((3, len(out), 2 * LANES))
        radius = radii[:, group]
        centre = centres[:, group]
        lanes = 2 * np.stack(np.broadcast_arrays(etas[group], -1.0, -centre), axis=1) / radius[:, None]
        series_for = cache(lambda radii_now: _split(_chebyshev(np.zeros(LANES), np.array(radii_now), accuracy)))
        state[2] = _split(vectors[:, group])
        for step, series in enumerate(map(series_for, map(tuple, radius.tolist()))):
            for first in range(0, len(series), batch):
                if stop.is_set():
                    return
                recur(
                    starts, columns, entries[step], lanes[step], series, state, first, min(first + batch, len(series))
                )
                advance(min(batch, len(series) - first) * LANES / terms.sum())
        out[:, group] = (state[2, :, :LANES] + 1j * state[2, :, LANES:]) * np.exp(-1j * centre.sum(axis=0))

    order = np.argsort(-radii[0])
    threads = cores() if kernel_seconds(terms, 2 * len(columns)) > _WORTH_THREADS else 1
    in_threads(run, [order[k : k + LANES] for k in range(0, len(order), LANES)], threads, stop)
    return out


def _scaled(advance: Advance, share: float, done: float) -> None:
    """Report the progress of a part that is this share of the whole."""
    advance(share * done)


def _split(values: Array) -> Array:
    """Real parts and then imaginary parts, side by side, as the compiled loop takes them."""
    return np.ascontiguousarray(np.hstack([values.real, values.imag]))


def terms_for(radius: Array) -> Array:
    """Past this many terms the Bessel function J_k(radius) is below rounding."""
    return radius + 12 * np.cbrt(radius) + 6


def _chebyshev(centre: Array, radius: Array, accuracy: float) -> Array:
    """Chebyshev coefficients of exp(−i(centre + radius·x)), one column per block, cut at `accuracy`."""
    terms = float(terms_for(radius).max())
    require_memory(4 * terms * len(radius), f"A series of {terms:.2g} terms", "Use fewer points or shorten t")
    count = scipy.fft.next_fast_len(math.ceil(terms))
    x = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    series = scipy.fft.dct(np.exp(-1j * np.outer(x, radius)), axis=0) * (np.exp(-1j * centre) / count)
    series[0] /= 2
    tails = np.cumsum(abs(series[::-1]), axis=0)[::-1].max(axis=1)
    return series[: max(np.count_nonzero(tails > accuracy), 1)]
