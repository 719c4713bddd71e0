"""Where u is in the vector that is evolved."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bases.output_map import OutputMap
from ..bases.space import Expansion, Space
from ..bases.tensor_train import TensorTrain
from ..machine import Array


@dataclass(frozen=True, eq=False)
class Embedding:
    """How u sits in the vector that is evolved: it is vector[:size]/scales + offset, seen through the `view`."""

    space: Space
    scales: Array
    offset: Array | None = None
    view: OutputMap | None = None
    mass: Array | None = None
    """The matrix S of selective mass scaling, which multiplies the vector first."""

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the fields which are evolved."""
        return self.space.shape if self.view is None else self.view.shape

    @property
    def size(self) -> int:
        """The number of entries that hold fields. Those of a source follow them."""
        return math.prod(self.shape)

    @property
    def is_plain(self) -> bool:
        """Whether each of u's coefficients is a multiple of one amplitude."""
        return self.offset is None and self.mass is None and (self.view is None or self.view.is_plain)

    @property
    def magnification(self) -> float:
        """The most that the way back to u can enlarge an error."""
        return 1.0 if self.view is None else self.view.magnification

    def unscaled(self, vectors: Array) -> Array:
        """The fields' entries of each column, with the mass scaling and the balancing undone."""
        vectors = vectors if self.mass is None else self.mass @ vectors[: self.size]
        return (vectors[: self.size].T / np.repeat(self.scales, self.size // self.shape[0])).T

    def linear(self, vectors: Array) -> Array:
        """The part of the map that is linear, on each column."""
        return self.unscaled(vectors) if self.view is None else self.view.linear(self.unscaled(vectors))

    def transposed(self, weights: Array) -> Array:
        """The vector g with g·v = weights·linear(v) for every v."""
        vector = weights if self.view is None else self.view.transposed(weights)
        return self.unscaled(vector)

    @property
    def column_norms(self) -> Array:
        """For each entry of the vector, the norm in u of a unit of it. It is 0 for a hidden field."""
        return self.unscaled(np.ones(self.size) if self.view is None else self.view.column_norms)

    def fields(self, vector: Array) -> Array:
        """The fields that are evolved, in their own units."""
        return self.unscaled(vector) + (0 if self.offset is None else self.offset)

    @property
    def is_linear(self) -> bool:
        """Whether nothing classical is added to u."""
        return self.offset is None and (self.view is None or self.view.lift is None)

    def evolved_share(self, u: Any) -> float:
        """‖u − classical part‖/‖u‖, where that part is what the zero vector gives: the offset and the lift."""
        if self.is_linear:
            return 1.0
        return float(u.distance(self.restore(np.zeros(self.size))))

    def restore(self, vector: Array) -> Expansion:
        """u, from the vector that is evolved."""
        u = self.fields(vector)
        if self.view is not None:
            u = self.view.applied(u).coefficients
        return Expansion(self.space, u.reshape(self.space.shape))


@dataclass(frozen=True, eq=False)
class TrainEmbedding(Embedding):
    """The vector holds u's coefficients on orthonormal functions, which are a train with its last bond open."""

    cores: tuple[Array, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, self.cores[-1].shape[2]

    def restore(self, vector: Array) -> Any:
        return TensorTrain(self.space, (*self.cores[:-1], self.cores[-1] @ vector[:, None]))


def plain_embedding(size: int) -> Embedding:
    """The embedding of a vector that is u itself."""
    return Embedding(Space(("u",), size, {}), np.ones(size))
