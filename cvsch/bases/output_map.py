"""The affine map from the coefficients that are evolved to those of u."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..machine import Array
from ..problem.quadrature import gauss_panels
from .interface import Basis
from .space import Expansion, Space, along, outer


@dataclass(frozen=True, eq=False)
class OutputMap:
    """The affine map from the fields that are evolved, of this `shape`, to u in its own `space`.

    u has the first of those fields. `maps` holds a matrix or None for each of its fields and axes, and `lift` is added.
    Where a vector with no axes is evolved, one `matrix` takes it to all of u.
    """

    space: Space
    shape: tuple[int, ...]
    maps: tuple[tuple[Array | None, ...], ...] = ()
    lift: Array | None = None
    matrix: Array | None = None

    @property
    def is_plain(self) -> bool:
        """Whether u's coefficients are evolved as they are."""
        return (
            self.lift is None and self.matrix is None and all(matrix is None for field in self.maps for matrix in field)
        )

    @cached_property
    def magnification(self) -> float:
        """The most that the maps can enlarge an error."""
        if self.matrix is not None:
            return float(np.linalg.norm(self.matrix, 2))
        norms = [math.prod(float(np.linalg.norm(m, 2)) for m in field if m is not None) for field in self.maps]
        return max(norms, default=1.0)

    def applied(self, vector: Array) -> Expansion:
        """u, from the coefficients of the fields that are evolved."""
        coefficients = self.linear(vector) + (0 if self.lift is None else self.lift)
        return Expansion(self.space, coefficients.reshape(self.space.shape))

    def then(self, name: str, basis: Basis, matrices: Sequence[Array | None] | Array | None = None) -> "OutputMap":
        """Go on to another basis along one axis, by one matrix or by one for each field. None keeps coefficients."""
        count = self.space.count
        axis = list(self.space.bases).index(name)
        each = list(matrices) if isinstance(matrices, Sequence) else [matrices] * count
        maps = [list(field) for field in self.maps or [[None] * len(self.space.bases)] * count]
        lifts = [] if self.lift is None else list(self.lift.reshape(self.space.shape))
        for field, matrix in enumerate(each):
            if matrix is not None:
                earlier = maps[field][axis]
                maps[field][axis] = matrix if earlier is None else matrix @ earlier
                lifts[field : field + 1] = [along(matrix, lift, axis) for lift in lifts[field : field + 1]]
        space = replace(self.space, bases=self.space.bases | {name: basis})
        return OutputMap(space, self.shape, tuple(map(tuple, maps)), np.ravel(lifts) if lifts else None)

    def transposed(self, weights: Array) -> Array:
        """The transpose of `linear`, on a vector over u's coefficients."""
        if self.matrix is not None:
            return self.matrix.T @ weights
        fields = np.zeros(self.shape, dtype=complex)
        for index, field in enumerate(weights.reshape(self.space.shape)):
            for axis, matrix in enumerate(self.maps[index] if self.maps else ()):
                field = field if matrix is None else along(matrix.T, field, axis)
            fields[index] = field
        return fields.ravel()

    @property
    def column_norms(self) -> Array:
        """The norm of each column of `linear`."""
        if self.matrix is not None:
            return np.linalg.norm(self.matrix, axis=0)
        norms = np.zeros(self.shape)
        for index in range(self.space.count):
            matrices = zip(self.maps[index] if self.maps else [None] * len(self.shape), self.shape[1:])
            norms[index] = outer([np.ones(n) if m is None else np.linalg.norm(m, axis=0) for m, n in matrices])
        return norms.ravel()

    def linear(self, vectors: Array) -> Array:
        """The maps, on a vector or on each column."""
        if self.matrix is not None:
            return self.matrix @ vectors
        fields = list(vectors.reshape(*self.shape, -1)[: self.space.count])
        for index, matrices in enumerate(self.maps):
            for axis, matrix in enumerate(matrices):
                fields[index] = fields[index] if matrix is None else along(matrix, fields[index], axis)
        return np.reshape(fields, (self.space.size, *vectors.shape[1:]))


@lru_cache(maxsize=32)
def change_of_basis(inner: Basis, outer: Basis, factor: Callable[[Array], Array] | None = None) -> Array:
    """The matrix that projects a function of the `inner` basis, times a `factor` if there is one, on the `outer`."""
    x, weights = gauss_panels(outer.cells(2))
    return outer.analyse(inner.functions(x).T * (weights if factor is None else weights * factor(x)), x).T
