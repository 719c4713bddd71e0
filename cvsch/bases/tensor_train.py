"""A function of many axes as a product of one matrix for each: a tensor train."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..machine import Array
from .space import Expansion, Space, along, common_frame, moment_rule, within

NOISE = 1e-14
"""Singular values below this share of the largest are rounding."""

POINTS_AT_ONCE = 2048
"""Points are evaluated in batches of this size, which bounds the memory."""


def cores_of(tensor: Array) -> list[Array]:
    """A dense tensor as cores of shape (bond, size, bond). All but the last are isometries."""
    cores = []
    rest = tensor.reshape(1, -1)
    for size in tensor.shape[:-1]:
        left, values, right = np.linalg.svd(rest.reshape(len(rest) * size, -1), full_matrices=False)
        kept = max(int((values > NOISE * values[0]).sum()), 1)
        cores.append(left[:, :kept].reshape(len(rest), size, kept))
        rest = values[:kept, None] * right[:kept]
    return [*cores, rest[..., None]]


def of_products(factors: Sequence[Array], allowed: float) -> tuple[list[Array], Array]:
    """Products of the same column of each factor, as isometric cores and a column for each on their last bond."""
    cores = []
    rest = np.ones((1, factors[0].shape[1]))
    for factor in factors:
        left, values, right = np.linalg.svd((rest[:, None] * factor).reshape(-1, rest.shape[1]), full_matrices=False)
        kept = max(int((values > allowed / len(factors)).sum()), 1)
        cores.append(left[:, :kept].reshape(len(rest), len(factor), kept))
        rest = values[:kept, None] * right[:kept]
    return cores, rest


def overlap(first: Sequence[Array], second: Sequence[Array]) -> complex:
    """⟨first, second⟩ of two tensor trains, by contraction from the left."""
    joint = np.ones((1, 1))
    for core, other in zip(first, second):
        joint = np.tensordot(core.conj(), np.tensordot(joint, other, 1), ((0, 1), (0, 1)))
    return complex(np.trace(joint))


@dataclass(frozen=True, eq=False)
class TensorTrain:
    """One field. Its coefficient at (j, k, …) is cores[0][:, j]·cores[1][:, k]·…"""

    space: Space
    cores: tuple[Array, ...]

    @classmethod
    def product(cls, fields: tuple[str, ...], factors: dict[str, Expansion]) -> Self:
        """The tensor train of a product of one function for each axis. Its bonds have size 1."""
        bases = {name: basis for name, factor in factors.items() for basis in factor.space.bases.values()}
        return cls(Space(fields, 1, bases), tuple(factor.coefficients.reshape(1, -1, 1) for factor in factors.values()))

    @property
    def fields(self) -> tuple[str, ...]:
        """The name of the one field."""
        return self.space.fields

    @property
    def extents(self) -> dict[str, tuple[float, float]]:
        """For each axis, the range in which the function lives."""
        return {name: basis.extent for name, basis in self.space.bases.items()}

    def norm(self) -> float:
        """The L2 norm."""
        return abs(overlap(self.cores, self.cores)) ** 0.5

    def distance(self, other: Any) -> float:
        """‖u − other‖/‖u‖, for a train or an expansion. Rounding hides what is below 1e-7."""
        theirs = other.cores if isinstance(other, TensorTrain) else cores_of(other.coefficients[0])
        frames = [common_frame(*pair) for pair in zip(self.space.bases.values(), other.space.bases.values())]
        moved = [along(first.conj().T @ second, core, 1) for (first, second), core in zip(frames, theirs)]
        square = self.norm() ** 2
        return (abs(square + overlap(theirs, theirs) - 2 * overlap(self.cores, moved).real) / (square or 1)) ** 0.5

    def at(self, points: Sequence[Array]) -> Array:
        """Values at points, given as one flat array for each axis."""
        pieces = zip(*(np.array_split(x, 1 + len(x) // POINTS_AT_ONCE) for x in points))
        return np.hstack([self._at(piece) for piece in pieces])

    def _at(self, points: Sequence[Array]) -> Array:
        """Points that agree along an axis share its matrix, as most do on a section."""
        values: Array = np.ones((len(points[0]), 1))
        for name, core, x in zip(self.space.bases, self.cores, points):
            line, places = np.unique(x, return_inverse=True)
            matrices = np.tensordot(self.space.functions(name, line), core, (1, 1))
            before = values
            values = np.empty((len(x), core.shape[2]), dtype=complex)
            for matrix, group in zip(matrices, np.split(np.argsort(places), np.cumsum(np.bincount(places)))):
                values[group] = before[group] @ matrix
        return values.T

    def marginal(self, axis: str, x: Array) -> Array:
        """∫ u over all the other axes."""
        index = list(self.space.bases).index(axis)
        integrals = self._integrals()
        before, after = _running([moments[0] for moments in integrals])
        coefficients = before[index] @ self.cores[index].transpose(1, 0, 2) @ after[index]
        return (self.space.functions(axis, x) @ coefficients.ravel())[None]

    def raw_moments(self, share: float) -> tuple[complex, Array, Array]:
        """∫ u, ∫ x·u and ∫ x·xᵀ·u, over this share of each Line's frame."""
        integrals = self._integrals(share)
        before, after = _running([moments[0] for moments in integrals])
        d = len(integrals)
        first = np.empty(d, dtype=complex)
        second = np.empty((d, d), dtype=complex)
        weighted = np.zeros((0, 1))  # a row for each earlier axis, with its x taken
        for k, (plain, once, twice) in enumerate(integrals):
            first[k], second[k, k] = ((before[k] @ matrix @ after[k]).item() for matrix in (once, twice))
            second[k, :k] = second[:k, k] = (weighted @ once @ after[k]).ravel()
            weighted = np.r_[weighted @ plain, before[k] @ once]
        return (before[-1] @ integrals[-1][0]).item(), first, second

    def _integrals(self, share: float = 1) -> list[Array]:
        """For each axis, its matrices under ∫, ∫x and ∫x²."""
        found = []
        for basis, core in zip(self.space.bases.values(), self.cores):
            x, weights = moment_rule(basis)
            weights = weights * within(basis, x, share)
            found.append(np.tensordot(weights * x ** np.arange(3)[:, None] @ basis.functions(x), core, (1, 1)))
        return found


def _running(matrices: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    """The product of the matrices before each, and of those after it."""
    before = [np.ones((1, 1))]
    after = [np.ones((1, 1))]
    for ahead, behind in zip(matrices[:-1], matrices[:0:-1]):
        before.append(before[-1] @ ahead)
        after.append(behind @ after[-1])
    return before, after[::-1]
