"""An operator that depends on time as a short sum of fixed operators, each times a function of time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..machine import Array
from ..problem.numeric import Expr, evaluate
from .algebra import Operator, TensorProduct

Rule = Sequence[tuple[float, float]]
"""Times and weights: an operator for the rule is Σ weight·A(time)."""
Factors = Callable[[Array], Array]
"""From times to the values of some functions of time, along one more axis."""

MOST_RANK, NOISE = 24, 1e-13
"""A function of the time and one axis is taken apart if so many products give it to this share of its size."""


@dataclass(frozen=True, eq=False)
class OperatorSum:
    """A(t) = Σ factors(t)[r]·operators[r]."""

    operators: tuple[Operator, ...]
    factors: tuple[Factors, ...]

    def __call__(self, rule: Rule) -> Operator:
        (weights,) = self.weights([rule])
        if len(weights) > 1 and self.is_explicit and scipy.sparse.issparse(self.operators[0].matrix):
            pattern, entries = self.aligned
            return Operator(scipy.sparse.csr_array((weights @ entries, pattern.indices, pattern.indptr), pattern.shape))
        return reduce(
            Operator.__add__,
            (operator if w == 1 else operator * complex(w) for w, operator in zip(weights, self.operators)),
        )

    def weights(self, rules: Sequence[Rule]) -> Array:
        """For each of these rules of one length, the weight of each operator."""
        times, weights = np.moveaxis(np.array(rules, dtype=float), -1, 0)
        return np.hstack([np.einsum("sn,snr->sr", weights, factor(times)) for factor in self.factors])

    @property
    def is_explicit(self) -> bool:
        """Whether every operator is an assembled matrix."""
        return not any(operator.products for operator in self.operators)

    @cached_property
    def aligned(self) -> tuple[Any, Array]:
        """A symmetric pattern with its diagonal that holds all the operators, and a row of entries for each."""
        matrices = [scipy.sparse.csr_array(operator.matrix) for operator in self.operators]
        pattern = sum((abs(matrix) for matrix in matrices), scipy.sparse.eye_array(matrices[0].shape[0]))
        pattern = scipy.sparse.csr_array(pattern + pattern.T).sorted_indices()
        places = pattern.tocoo().coords
        return pattern, np.array([matrix[places] for matrix in matrices], dtype=complex)

    def rescaled(self, scales: Array) -> "OperatorSum":
        """D·A(t)·D⁻¹ for the diagonal D = `scales`."""
        return replace(self, operators=tuple(operator.rescaled(scales) for operator in self.operators))


def of_time(expr: Expr) -> Factors:
    """One function of the time alone, as `Factors`."""
    return partial(_at_nodes, expr, {})


def separated(
    product: TensorProduct, expr: Expr, nodes: dict[str, Array], times: Array
) -> tuple[list[TensorProduct], Factors] | None:
    """A product whose weight is a function of the time and one axis, as a few whose weights are fixed.

    At every time the function is interpolated from its values at a few nodes, which a pivoted QR picks.
    """
    if len(nodes) != 1:
        return None
    ((name, x),) = nodes.items()
    values = _at_nodes(expr, {name: x.ravel()}, times)
    _, triangle, order = scipy.linalg.qr(values, mode="economic", pivoting=True)
    rank = int((abs(triangle.diagonal()) > NOISE * abs(triangle[0, 0])).sum())
    if not 0 < rank <= min(MOST_RANK, len(times) // 2):
        return None
    shapes = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])[:, np.argsort(order)]
    factors = partial(_at_nodes, expr, {name: x.ravel()[order[:rank]]})
    return [replace(product, weight=shape.reshape(x.shape)) for shape in shapes], factors


def _at_nodes(expr: Expr, nodes: dict[str, Array], times: Array) -> Array:
    """An expression at each of these times and nodes."""
    shape = np.broadcast_shapes((*times.shape, 1), *(x.shape for x in nodes.values()))
    return np.broadcast_to(evaluate(expr, {**nodes, "t": times[..., None]}), shape)
