"""The many short steps of an operator that is a sum of fixed sparse ones, on the unknowns that the data can reach.

One pattern serves every step, so a step costs its arithmetic and little else. The unknowns fall into sets that no
term joins, as the harmonics of an oscillatory profile do. Those without data stay empty, and the others are small
enough to diagonalise at a cost that no 1/ε enters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from ..machine import Advance, Array
from ..operators.sums import OperatorSum
from ..warp.hamiltonian import Hamiltonian, Step
from . import exponential

NOISE = 1e-14
"""Sets of unknowns that hold less than this share of the data are left out."""

STEP_SECONDS, ENTRY_SECONDS, LOADING_SECONDS = 1e-4, 8e-8, 0.15
"""What a step and each of its entries cost, and the share of loading the compiled loop that one run is charged."""
ENTRIES_AT_ONCE = 2**19
"""The matrices of steps are built in batches of about this many entries, which stay in cache."""


@dataclass(frozen=True, eq=False)
class SparseStepper:
    """`entries` has a row for each operator on `pattern`, whose unknowns are the `reached` ones, set after set."""

    generator: OperatorSum
    shift: float
    reached: Array
    sets: list[slice]
    pattern: Any
    entries: Array
    transposed: Array

    def seconds(self, steps: Sequence[Step], etas: Array) -> dict[str, float]:
        """A model of what each method costs, from a few of the steps."""
        radii = self._discs(self._parts(steps[:: 1 + len(steps) // 4]), etas)[1].mean(axis=0)
        terms = len(steps) * np.resize(exponential.terms_for(radii), 8 * math.ceil(len(etas) / 8))
        arithmetic = exponential.kernel_seconds(terms, 2 * self.pattern.nnz + 8 * len(self.reached))
        costs = {
            "kernel": LOADING_SECONDS + arithmetic + len(steps) * (STEP_SECONDS + ENTRY_SECONDS * self.pattern.nnz)
        }
        sizes = [block.stop - block.start for block in self.sets]
        if max(sizes) <= exponential.MOST_DIAGONALISED:
            each = sum(exponential.diagonalising_seconds(size, len(etas)) + STEP_SECONDS for size in sizes)
            costs["diagonalise"] = len(steps) * each
        return costs

    def through(
        self, steps: Sequence[Step], data: Array, etas: Array, accuracy: float, advance: Advance
    ) -> list[Array]:
        """The data at each η, after each step that ends in a reading."""
        costs = self.seconds(steps, etas)
        vectors = np.tile(data[self.reached, None], len(etas))
        readings = []
        read = [k for k, step in enumerate(steps, 1) if len(step.readings)]
        for start, end in pairwise(sorted({*range(0, len(steps), 1 + ENTRIES_AT_ONCE // self.pattern.nnz), *read})):
            parts = self._parts(steps[start:end])
            if costs["kernel"] == min(costs.values()):
                discs = self._discs(parts, etas)
                vectors = exponential.by_kernel(self.pattern, parts, etas, discs, vectors, accuracy / len(steps), _idle)
            else:
                for step_parts in parts:
                    vectors = self._diagonalised(step_parts, vectors, etas)
            if end in read:
                readings.append(np.zeros((len(data), len(etas)), dtype=complex))
                readings[-1][self.reached] = vectors
            advance((end - start) / len(steps))
        return readings

    @property
    def _diagonal(self) -> Array:
        """Which entries of the pattern are on its diagonal."""
        return self.transposed == np.arange(len(self.transposed))

    def _parts(self, steps: Sequence[Step]) -> Array:
        """For each step, the entries of H1 and of H2 as two columns."""
        A = self.generator.weights([step.rule for step in steps]) @ self.entries
        A[:, self._diagonal] -= self.shift * np.array([[sum(weight for _, weight in step.rule)] for step in steps])
        adjoint = A[:, self.transposed].conj()
        return np.stack([(A + adjoint) / 2, (A - adjoint) / 2j], axis=2)

    def _discs(self, parts: Array, etas: Array) -> tuple[Array, Array]:
        """By Gershgorin's theorem, with a row for each step."""
        centres = parts[:, self._diagonal].real
        radii = np.add.reduceat(abs(parts), self.pattern.indptr[:-1], axis=1) - abs(centres)
        ends = np.array([(centres - radii).min(axis=1), (centres + radii).max(axis=1)])
        return exponential.discs_of(ends[..., 0], ends[..., 1], etas)

    def _diagonalised(self, parts: Array, vectors: Array, etas: Array) -> Array:
        """One step, by diagonalising each set of unknowns on its own."""
        found = []
        starts = self.pattern.indptr
        for block in self.sets:
            span = slice(starts[block.start], starts[block.stop])
            size = block.stop - block.start
            rows = np.repeat(np.arange(size), np.diff(starts[block.start : block.stop + 1]))
            dense = np.zeros((2, size, size), complex)
            dense[:, rows, self.pattern.indices[span] - block.start] = parts[span].T
            found.append(exponential.diagonalised(dense[0], dense[1], etas, vectors[block], np.ones(1), _idle)[0])
        return np.concatenate(found)


@lru_cache(maxsize=2)
def sparse_stepper(H: Hamiltonian) -> SparseStepper | None:
    """The stepper of a Hamiltonian that takes time steps, if its operator is a sum of sparse ones."""
    if (
        not (H.stepped and isinstance(H.generator, OperatorSum) and H.generator.is_explicit and H.initial.any())
        or H.diagonal
    ):
        return None
    pattern, entries = H.generator.aligned
    labels = scipy.sparse.csgraph.connected_components(pattern, directed=False)[1]
    weights = np.bincount(labels, abs(H.initial) ** 2)
    reached = np.flatnonzero(weights[labels] > NOISE**2 * weights.sum())
    reached = reached[np.argsort(labels[reached], kind="stable")]
    ends = [0, *(1 + np.flatnonzero(np.diff(labels[reached]))).tolist(), len(reached)]

    def numbered(matrix: Any) -> Any:
        return scipy.sparse.csr_array((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)

    kept = numbered(pattern)[reached][:, reached].sorted_indices()
    transposed = numbered(kept).T.tocsr().sorted_indices().data - 1
    sets = [slice(*pair) for pair in pairwise(ends)]
    return SparseStepper(H.generator, H.shift, reached, sets, kept, entries[:, kept.data - 1], transposed)


def _idle(done: float) -> None:
    """Progress is told step by step."""
