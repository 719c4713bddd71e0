"""Linear operators as an explicit matrix plus tensor products that are never assembled."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, Self

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.csgraph

from ..bases.space import along
from ..machine import Array, require_memory
from ..threads import cores

SPARSE_ROW = 32
"""A term with up to this many entries in a row is assembled."""
FFT_FROM = 64
"""From this size two transforms cost less than one product with a full matrix."""
FFT_WORK = 12
"""Two transforms cost as much as so many sparse multiplications, for each entry."""
MOST_BANDED, NOISE = 1024, 1e-13
"""On an axis up to this size, a product is searched for a band. Entries below this share of their column are noise."""


@dataclass(frozen=True, eq=False)
class AxisMatrix:
    """A matrix, or a diagonal as a vector, that acts on one axis."""

    axis: int
    matrix: Any

    @cached_property
    def adjoint(self) -> "AxisMatrix":
        """The conjugate transpose."""
        return AxisMatrix(self.axis, self.matrix.conj().T)

    def apply(self, tensor: Array) -> Array:
        """The matrix times a tensor, along its axis."""
        if self._spectrum is None:
            return along(self.matrix, tensor, self.axis)
        waves = scipy.fft.fft(tensor, len(self._spectrum), self.axis, workers=cores())
        waves *= self._spectrum.reshape(-1, *[1] * (tensor.ndim - self.axis - 1))
        image = scipy.fft.ifft(waves, axis=self.axis, overwrite_x=True, workers=cores())
        return image[(*[slice(None)] * self.axis, slice(len(self.matrix)))]

    @cached_property
    def _spectrum(self) -> Array | None:
        """The eigenvalues of a circulant that holds the matrix, if that is a large and full Toeplitz matrix.

        A function times plane waves is one. A derivative on a grid is a circulant itself.
        """
        matrix = self.matrix
        if not (isinstance(matrix, np.ndarray) and matrix.shape == (len(matrix),) * 2 and len(matrix) >= FFT_FROM):
            return None
        if not np.array_equal(matrix[1:, 1:], matrix[:-1, :-1]):
            return None
        if np.array_equal(matrix[1:, 0], matrix[0, :0:-1]):
            return scipy.fft.fft(matrix[:, 0])
        if len(matrix) < 3 * FFT_FROM:  # its transforms would be twice as long
            return None
        padding = np.zeros(scipy.fft.next_fast_len(2 * len(matrix) - 1) - 2 * len(matrix) + 1)
        return scipy.fft.fft(np.r_[matrix[:, 0], padding, matrix[0, :0:-1]])

    @property
    def work(self) -> float:
        """What it costs for each entry of a tensor, in units of one multiplication with a sparse matrix."""
        if self._spectrum is not None:
            return FFT_WORK * len(self._spectrum) / len(self.matrix)
        if scipy.sparse.issparse(self.matrix):
            return 2 + self.matrix.nnz / self.matrix.shape[1]
        return 1 if self.matrix.ndim == 1 else 2 + len(self.matrix) / 8

    @cached_property
    def norm(self) -> float:
        """The spectral norm, or a bound on it if the matrix is large."""
        if self.matrix.ndim == 1:
            return float(abs(self.matrix).max())
        if isinstance(self.matrix, np.ndarray) and min(self.matrix.shape) <= 1024:
            return float(np.linalg.norm(self.matrix, 2))
        return norm_bound(self.matrix)


@dataclass(frozen=True, eq=False)
class TensorProduct:
    """after · diag(weight) · before, from the field that starts at index `column` to the one at `row`."""

    row: int
    column: int
    shape: tuple[int, ...]
    before: tuple[AxisMatrix, ...]
    weight: Array
    after: tuple[AxisMatrix, ...]

    @property
    def size(self) -> int:
        """The number of unknowns in one field."""
        return math.prod(self.shape)

    @property
    def work(self) -> float:
        """What one application costs, in units of one multiplication with a sparse matrix."""
        return self.size * (4 + sum(factor.work for factor in (*self.before, *self.after)))

    def add_to(self, out: Array, vectors: Array) -> None:
        """Add this operator times the columns `vectors` to `out`."""
        out[self.row : self.row + self.size] += self.apply(vectors[self.column : self.column + self.size])

    def apply(self, vectors: Array) -> Array:
        """The operator times columns that hold one field."""
        tensor = vectors.reshape(*self.shape, -1)
        for factor in self.before:
            tensor = factor.apply(tensor)
        tensor = tensor * np.asarray(self.weight)[..., None]
        for factor in self.after:
            tensor = factor.apply(tensor)
        return tensor.reshape(self.size, -1)

    def assembled(self, size: int) -> Any:
        """It as a sparse matrix on all `size` unknowns, or None where that would be dearer to apply."""
        given = {factor.axis: factor.matrix for factor in self.before}
        weight = np.asarray(self.weight)
        if self.after:  # the weight is at the nodes of one axis, and a few harmonics make a band there
            (axis, matrix), *others = ((factor.axis, factor.matrix) for factor in self.after)
            if others or weight.size != matrix.shape[1] or len(matrix) > MOST_BANDED:
                return None
            local = matrix * weight.ravel() @ given[axis]
            given[axis] = local * (abs(local) > NOISE * abs(local).max(axis=0))
            weight = np.ones(())
        if (
            math.prod((factor_matrix != 0).sum() / self.shape[axis] for axis, factor_matrix in given.items())
            > SPARSE_ROW
        ):
            return None
        factors = (given.get(axis, np.ones(n)) for axis, n in enumerate(self.shape))
        matrices = (scipy.sparse.diags_array(f) if f.ndim == 1 else scipy.sparse.coo_array(f) for f in factors)
        block = scipy.sparse.coo_array(reduce(partial(scipy.sparse.kron, format="coo"), matrices))
        weights = np.broadcast_to(weight, self.shape).ravel()[block.row]
        places = block.row + self.row, block.col + self.column
        return scipy.sparse.csr_array((weights * block.data, places), (size, size))

    def adjoint(self) -> "TensorProduct":
        """The conjugate transpose, which leads from `row` back to `column`."""
        before, after = (tuple(factor.adjoint for factor in side) for side in (self.after, self.before))
        return TensorProduct(self.column, self.row, self.shape, before, np.conj(self.weight), after)

    def norm(self) -> float:
        """A bound on the spectral norm: the product of those of the factors."""
        return np.abs(self.weight).max() * math.prod(factor.norm for factor in (*self.before, *self.after))


@dataclass(frozen=True, eq=False, repr=False)
class Operator:
    """A square operator. Apply it with `@`; `dense()` gives its entries."""

    matrix: Any
    products: tuple[TensorProduct, ...] = ()

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.matrix.shape[0])

    @property
    def entries(self) -> float:
        """About how many multiplications one application takes, in units of a sparse one."""
        explicit = self.matrix.nnz if scipy.sparse.issparse(self.matrix) else self.size**2 / 8
        return explicit + sum(product.work for product in self.products)

    def __repr__(self) -> str:
        return f"Operator on {self.size:,} unknowns. Apply it with @, or take its entries with dense()."

    def __matmul__(self, vectors: Array) -> Array:
        columns = vectors.reshape(self.size, -1)
        out = np.asarray(self.matrix @ columns, dtype=complex)
        for product in self.products:
            product.add_to(out, columns)
        return out.reshape(vectors.shape)

    def __add__(self, other: "Operator") -> "Operator":
        return Operator(self.matrix + other.matrix, self.products + other.products)

    def __mul__(self, factor: complex) -> "Operator":
        products = tuple(replace(product, weight=factor * product.weight) for product in self.products)
        return Operator(self.matrix * factor, products)

    def adjoint(self) -> "Operator":
        """A†."""
        matrix = self.matrix.conj().T
        matrix = matrix.tocsr() if scipy.sparse.issparse(matrix) else matrix
        return Operator(matrix, tuple(product.adjoint() for product in self.products))

    def hermitian_part(self) -> "Operator":
        """(A + A†)/2."""
        return (self + self.adjoint()) * 0.5

    def shifted(self, shift: float) -> Self:
        """This operator minus shift·1."""
        one = scipy.sparse.eye_array if scipy.sparse.issparse(self.matrix) else np.eye
        return replace(self, matrix=self.matrix - shift * one(self.size)) if shift else self

    def rescaled(self, scales: Array) -> "Operator":
        """D·A·D⁻¹ for the diagonal D = `scales`, which is constant on each field."""
        matrix = self.matrix * scales[:, None] * (1 / scales)
        products = (replace(p, weight=p.weight * (scales[p.row] / scales[p.column])) for p in self.products)
        return Operator(matrix.tocsr() if scipy.sparse.issparse(matrix) else matrix, tuple(products))

    def bordered(self, columns: Array, corner: Array) -> Self:
        """[[A, columns], [0, corner]]."""
        if isinstance(self.matrix, np.ndarray):
            return replace(self, matrix=np.block([[self.matrix, columns], [0 * columns.T, corner]]))
        blocks = [[self.matrix, scipy.sparse.csr_array(columns)], [None, scipy.sparse.csr_array(corner)]]
        return replace(self, matrix=scipy.sparse.block_array(blocks, format="csr"))

    def dense(self) -> Array:
        """The entries, as an array."""
        require_memory(4 * self.size**2, f"A dense matrix of {self.size} unknowns", "Use fewer points")
        sparse = scipy.sparse.issparse(self.matrix)
        matrix = (self.matrix.toarray() if sparse else self.matrix).astype(complex)
        for p in self.products:
            matrix[p.row : p.row + p.size, p.column : p.column + p.size] += p.apply(np.eye(p.size))
        return matrix

    def diagonal(self) -> Array | None:
        """The diagonal, if the operator has nothing else."""
        total = abs(self.matrix).sum()
        diagonal = self.matrix.diagonal()
        return None if self.products or total - abs(diagonal).sum() > 1e-15 * total else diagonal

    def enclosure(self) -> tuple[float, float]:
        """An interval certain to hold the spectrum of a Hermitian operator: Gershgorin's, plus the products."""
        centres = self.matrix.diagonal().real
        radii = abs(self.matrix).sum(axis=1) - abs(centres)
        radii = radii + self._rest()
        return float((centres - radii).min()), float((centres + radii).max())

    def _rest(self) -> float:
        """A bound on the norm of the products: the norm of the matrix of their norms, field by field."""
        if not self.products:
            return 0.0
        size = self.products[0].size
        norms = np.zeros((self.size // size,) * 2)
        for product in self.products:
            norms[product.row // size, product.column // size] += product.norm()
        return float(np.linalg.norm(norms, 2))


def norm_bound(matrix: Any) -> float:
    """√(‖M‖₁·‖M‖∞), which is at least ‖M‖₂."""
    return float(np.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max()))


def components(pattern: Array) -> list[Array]:
    """The sets of indices that a matrix of this pattern couples."""
    if pattern.all():
        return [np.arange(len(pattern))]
    count, labels = scipy.sparse.csgraph.connected_components(pattern, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]
