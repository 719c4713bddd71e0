"""Assembly: the Galerkin operator of a PDE on a mesh, as a function of time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import sympy

from ..bases import projection
from ..bases.fourier import Grid
from ..bases.interface import Basis
from ..errors import Unsupported
from ..machine import Array
from ..problem.numeric import TIME, Expr, evaluate, names, variable
from ..problem.products import separate
from ..problem.quadrature import gauss_panels
from ..problem.terms import Term, inner
from ..reductions.pipeline import ReducedProblem
from .algebra import SPARSE_ROW, AxisMatrix, Operator, TensorProduct
from .sums import Factors, OperatorSum, Rule, of_time, separated

Generator = Callable[[Rule], Operator]

TIME_NODES = 8
"""A function is taken apart from its values at so many times on each stretch of the timeline."""
DENSE = 300
"""Up to this many unknowns an operator that does not separate is held as a dense matrix."""


class SeparatedTerm(NamedTuple):
    """A term that is a `joint` function of the time and of some axes, times a matrix on each of the others.

    `tests` and `trials` are the bases of its row and of its column.
    """

    term: Term
    joint: Expr
    factors: dict[str, Any]
    tests: dict[str, Basis]
    trials: dict[str, Basis]
    single: dict[str, Expr]


def parts(reduced: ReducedProblem, mesh: dict[str, Basis], lazy: Sequence[str] = ()) -> Iterator[SeparatedTerm]:
    """The terms, the integrals and the terms at walls and breaks, each as a short sum of parts.

    The `lazy` axes get no matrix, and keep their `single` factors as expressions.
    """

    def split(
        term: Term, mesh: dict[str, Basis], special_matrix: Callable[..., Any], special: Sequence[str]
    ) -> Iterator[SeparatedTerm]:
        tests, trials = (reduced.of_field(field, mesh) for field in term[:2])
        for single, joint in separate(term.coefficient):
            if names(joint) & {*special, *map(inner, special)}:
                raise Unsupported(
                    f"An integral over {special[0]} needs a weight that is a sum of products. Rewrite it."
                )
            factors = {}
            for name, order in zip(mesh, term.orders):
                if name in special:
                    factors[name] = scipy.sparse.csr_array(
                        special_matrix(single, name, tests[name], trials[name], order)
                    )
                elif name in names(joint) or name in lazy:
                    continue
                elif name in single or order or tests[name] != trials[name]:
                    factors[name] = projection.matrix(
                        single.get(name, sympy.S.One), name, tests[name], order, trials[name]
                    )
                else:
                    factors[name] = scipy.sparse.eye_array(mesh[name].size, format="csr")
            yield SeparatedTerm(term, joint, factors, tests, trials, single)

    for whole in reduced.pde.terms:
        for term, bases in _upwinded(whole, mesh):
            yield from split(term, bases, _integral, ())
    for term, over in reduced.pde.integrals:
        yield from split(term, mesh, _integral, over)
    for term, name, place, source in reduced.traces:
        yield from split(term, mesh, partial(_trace, place, source), (name,))


def _integral(single: dict[str, Expr], name: str, test: Basis, trial: Basis, order: int) -> Array:
    """The rank-one matrix of f(x)·∫g(x′)·∂ⁿu dx′ along one axis."""
    outside, inside = (single.get(axis, sympy.S.One) for axis in (name, inner(name)))
    inside = inside.xreplace({variable(inner(name)): variable(name)})
    return np.outer(projection.coefficients(outside, name, test), projection.integrals(inside, name, trial, order))


def _trace(
    place: float, source: float, single: dict[str, Expr], name: str, test: Basis, trial: Basis, order: int
) -> Array:
    """The rank-one matrix of a term that tests at `place`, and takes a derivative of u at `source`."""
    return test.tests(np.array([place])).T @ trial.functions(np.array([source]), order)


@dataclass(frozen=True, eq=False)
class _Varying:
    """An operator sum, plus products whose weights do not separate into functions of t and of the axes."""

    steady: OperatorSum
    varying: list[tuple[TensorProduct, Expr, dict[str, Array]]]
    dense: bool

    def __call__(self, rule: Rule) -> Operator:
        products = [
            replace(product, weight=np.asarray(sum(w * evaluate(expr, {**nodes, "t": t}) for t, w in rule)))
            for product, expr, nodes in self.varying
        ]
        return _plus(self.steady(rule), products, self.dense)


def generator(reduced: ReducedProblem, mesh: dict[str, Basis]) -> Generator:
    """A(t) on a mesh. Sparse terms are assembled, and the rest are kept as tensor products."""
    count = len(reduced.pde.fields)
    points = math.prod(basis.size for basis in mesh.values())
    empty = scipy.sparse.csr_array((count * points,) * 2, dtype=complex)
    matrices = {sympy.S.One: empty}
    products = dict[Expr, list[TensorProduct]]()
    varying = []
    apart = list[tuple[list[TensorProduct], Factors]]()
    for part in parts(reduced, mesh):
        term, joint, factors = part[:3]
        constant, timed = joint.as_coeff_Mul() if joint.has(TIME) else (joint, sympy.S.One)
        fill = math.prod(factor.nnz for factor in factors.values())
        if names(joint) <= {"t"} and (fill <= SPARSE_ROW * points or len(mesh) == 1):
            place = scipy.sparse.coo_array(([1], ([term.row], [term.column])), (count, count))
            block = reduce(partial(scipy.sparse.kron, format="csr"), factors.values(), place)
            matrices[timed] = matrices.get(timed, empty) + complex(evaluate(constant, {})) * block
            continue
        # A third of the nodes that resolve a function still meet every feature of it.
        fineness = max(projection.resolving(joint, part.tests, (0, reduced.duration)) / 3, 1)
        product = _product(part, fineness)
        nodes = projection.grid(part.tests, fineness, names(joint))
        if "t" in names(joint) != {"t"}:
            if found := separated(product, joint, nodes, _times(reduced)):
                apart.append(found)
            else:
                varying.append((product, joint, nodes))
        else:
            matrices.setdefault(timed, empty)
            products.setdefault(timed, []).append(replace(product, weight=evaluate(constant, nodes)))
    dense = count * points <= DENSE and bool(products or varying or apart or len(matrices) > 1)
    sparse = scipy.sparse.issparse(compact(sum(matrices.values(), empty)))
    pairs = [(matrix, products.get(factor, [])) for factor, matrix in matrices.items()]
    pairs += [(empty, [product]) for group, _ in apart for product in group]
    operators = tuple(_plus(Operator(matrix if sparse else matrix.toarray()), group, dense) for matrix, group in pairs)
    steady = OperatorSum(operators, (*map(of_time, matrices), *(factors for _, factors in apart)))
    return _Varying(steady, varying, dense) if varying else steady


def _times(reduced: ReducedProblem) -> Array:
    """Times that sample every stretch of the timeline."""
    edges = reduced.timeline.edges
    return gauss_panels(np.union1d(edges, np.linspace(0, edges[-1], TIME_NODES + 1)), TIME_NODES)[0]


def _plus(operator: Operator, products: Sequence[TensorProduct], dense: bool) -> Operator:
    """An operator plus products, each assembled if that is cheaper to apply."""
    blocks = [product.assembled(operator.size) for product in products]
    rest = (product for product, block in zip(products, blocks) if block is None)
    total = Operator(
        sum((block for block in blocks if block is not None), operator.matrix), (*operator.products, *rest)
    )
    return Operator(total.dense()) if dense else total


def _upwinded(term: Term, bases: dict[str, Basis]) -> Iterator[tuple[Term, dict[str, Basis]]]:
    """A field's own convection along an upwind axis, split by the direction it comes from."""
    name, basis = list(bases.items())[int(np.argmax(term.orders))]
    upwind = isinstance(basis, Grid) and basis.stencil == "central"
    if not (upwind and term.row == term.column and sum(term.orders) == 1):
        yield term, bases
        return
    real, imaginary = (part(term.coefficient, evaluate=False) for part in (sympy.re, sympy.im))
    size = sympy.Abs(real, evaluate=False)
    for stencil, speed in ("forward", (real + size) / 2), ("backward", (real - size) / 2):
        yield term._replace(coefficient=speed), bases | {name: replace(basis, stencil=stencil)}  # type: ignore
    if term.coefficient.has(sympy.I) or not term.coefficient.is_real:
        yield term._replace(coefficient=sympy.I * imaginary), bases


def _product(part: SeparatedTerm, fineness: float) -> TensorProduct:
    """A term as: values at the nodes of its joint axes, times its weight there, projected back."""
    before = []
    after = []
    term, _, factors, bases, trials, _ = part
    for axis, ((name, basis), order) in enumerate(zip(bases.items(), term.orders)):
        if name in factors:
            matrix = factors[name]
            if matrix.count_nonzero() > np.count_nonzero(matrix.diagonal()):
                before.append(AxisMatrix(axis, compact(matrix, 128)))
            elif np.any(matrix.diagonal() != 1):
                before.append(AxisMatrix(axis, matrix.diagonal()))
        elif not basis.nodal:
            nodes, weights = basis.quadrature(fineness)
            root = np.sqrt(weights)[:, None]
            before.append(AxisMatrix(axis, (root * trials[name].functions(nodes, order)).astype(complex)))
            after.append(AxisMatrix(axis, (root * basis.tests(nodes)).T.astype(complex)))
        elif order:
            before.append(AxisMatrix(axis, compact(basis.matrix(np.ones(basis.size), order, 1), 128)))
    shape = tuple(basis.size for basis in bases.values())
    row, column = (index * math.prod(shape) for index in (term.row, term.column))
    return TensorProduct(row, column, shape, tuple(before), np.ones(()), tuple(after))


def compact(matrix: Any, small: int = 64) -> Any:
    """The matrix as dense or sparse, whichever is applied faster."""
    sparse = scipy.sparse.issparse(matrix)
    size = matrix.shape[0]
    if size <= small or 8 * (matrix.nnz if sparse else np.count_nonzero(matrix)) > size**2:
        return (matrix.toarray() if sparse else matrix).astype(complex)
    return scipy.sparse.csr_array(matrix, dtype=complex)
