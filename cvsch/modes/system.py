"""A problem on finitely many modes: du/dt = A(t)u + b(t)."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse
import sympy

from ..machine import Array, require_memory
from ..problem.numeric import TIME, Expr, evaluate
from ..problem.ode import ODE
from ..problem.pde import PDE, Term
from .bases import Basis, Grid
from .operators import SPARSE_ROW, Factor, Operator, Product
from .projection import Piece, grid, names, project, project_at, separate
from .space import Space

Rule = Sequence[tuple[float, float]]
"""Times and weights: an operator for the rule is Σ weight·A(time)."""

DENSE = 300
"""Up to this many unknowns an operator that does not separate is held as a dense matrix."""
WORKING_VECTORS = 40


@dataclass(frozen=True, eq=False)
class System:
    """`signal(t)` is a cheap vector that changes whenever A or b does; None if neither ever does."""

    space: Space
    operator: Callable[[Rule], Operator]
    initial: Array
    source: Callable[[float], Array] | None = None
    signal: Callable[[float], Array] | None = None
    data_error: float = 0.0
    source_error: float = 0.0


def from_ode(ode: ODE) -> System:
    space = Space(ode.fields, len(ode.u0), {})
    probe = np.cos(np.arange(space.size) ** 2.0)

    def operator(rule: Rule) -> Operator:
        return Operator(_compact(reduce(lambda a, b: a + b, (w * ode.matrix(t) for t, w in rule))))

    def signal(t: float) -> Array:
        return np.r_[ode.matrix(t) @ probe, ode.source(t) / (np.linalg.norm(ode.u0) or 1)]

    sourced = callable(ode.b) or (ode.b is not None and ode.b.any())
    return System(space, operator, ode.u0, ode.source if sourced else None, None if ode.autonomous else signal)


def from_pde(pde: PDE, bases: dict[str, Basis], duration: float) -> System:
    space = Space(pde.fields, len(pde.fields), bases)
    require_memory(WORKING_VECTORS * space.size, f"A problem of {space.size:,} unknowns", "Use fewer points")
    data, misses = zip(*(project(expr, bases) for expr in pde.initial))
    system = System(space, _operator(pde, space), np.ravel(data), data_error=math.hypot(*misses))
    if not pde.autonomous:
        system = replace(system, signal=partial(_signal, pde, bases))
    if not any(expr != 0 for expr in pde.sources):
        return system
    sources, misses = zip(*(_source(expr, bases, duration) for expr in pde.sources))
    return replace(system, source=partial(_stacked, sources), source_error=math.hypot(*misses))


def _stacked(sources: Sequence[Callable[[float], Array]], t: float) -> Array:
    return np.ravel([source(t) for source in sources])


def _source(expr: Expr, bases: dict[str, Basis], duration: float) -> tuple[Callable[[float], Array], float]:
    """One field's source as a function of time, with the error of its quadrature."""
    pieces = separate(expr)
    if any(piece.joint.has(TIME) and len(names(piece.joint)) > 1 for piece in pieces):
        at = partial(project_at, expr, set(bases), bases, fineness=8 / len(bases) ** 1.5)
        checks = [(at(t), *project(expr, bases, t)) for t in duration * np.array([0.2, 0.5, 0.9])]
        return at, max(float(np.linalg.norm(quick - exact)) + miss for quick, exact, miss in checks)
    timed = [piece.joint if piece.joint.has(TIME) else sympy.S.One for piece in pieces]
    shapes = [project(sympy.Mul(*p.single.values(), p.joint / g), bases) for p, g in zip(pieces, timed)]
    peaks = [abs(evaluate(g, {"t": np.linspace(0, duration, 33)})).max() for g in timed]
    return (
        lambda t: np.sum([evaluate(g, {"t": t}) * shape for g, (shape, _) in zip(timed, shapes)], axis=0),
        float(sum(peak * miss for peak, (_, miss) in zip(peaks, shapes))),
    )


def _signal(pde: PDE, bases: dict[str, Basis], t: float) -> Array:
    exprs = [expr for expr in (*pde.sources, *(term.coefficient for term in pde.terms)) if expr.has(TIME)]
    values = [evaluate(expr, {**grid(bases, 1, names(expr)), "t": t}).ravel() for expr in exprs]
    return np.concatenate([part[:: 1 + 2 * (len(part) // 128)] for part in values])


def _operator(pde: PDE, space: Space) -> Callable[[Rule], Operator]:
    matrix = scipy.sparse.csr_array((space.size, space.size), dtype=complex)
    steady, varying = [], []
    for whole in pde.terms:
        for term, bases in _upwinded(whole, space.bases):
            for piece in separate(term.coefficient):
                factors = _factors(term, piece, bases)
                fill = math.prod(factor.nnz for factor in factors.values())
                if not names(piece.joint) and (fill <= SPARSE_ROW * space.size / space.count or len(bases) == 1):
                    place = scipy.sparse.coo_array(([1], ([term.row], [term.column])), (space.count,) * 2)
                    block = reduce(partial(scipy.sparse.kron, format="csr"), factors.values(), place)
                    matrix = matrix + complex(piece.joint) * block
                    continue
                nodes = grid(bases, 1, names(piece.joint))
                product = _product(term, bases, factors)
                if piece.joint.has(TIME):
                    varying.append((product, piece.joint, nodes))
                else:
                    steady.append(replace(product, weight=evaluate(piece.joint, nodes)))
    small = space.size <= DENSE and bool(steady or varying)
    fixed = _plus(Operator(_compact(matrix)), steady, small)

    def operator(rule: Rule) -> Operator:
        products = tuple(
            replace(product, weight=np.asarray(sum(w * evaluate(expr, {**nodes, "t": t}) for t, w in rule)))
            for product, expr, nodes in varying
        )
        weight = sum(w for _, w in rule)
        return _plus(fixed if weight == 1 else fixed * weight, products, small)

    return operator


def _plus(operator: Operator, products: Sequence[Product], dense: bool) -> Operator:
    if dense:
        return Operator(replace(operator, products=(*operator.products, *products)).dense())
    matrix = sum((product.assembled(operator.size) for product in products if product.sparse), operator.matrix)
    return Operator(matrix, (*operator.products, *(product for product in products if not product.sparse)))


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


def _factors(term: Term, piece: Piece, bases: dict[str, Basis]) -> dict[str, Any]:
    """The matrix on each axis that the joint factor leaves alone."""
    factors = {}
    for (name, basis), order in zip(bases.items(), term.orders):
        if name in piece.single or (order and name not in names(piece.joint)):
            fineness = 8 if name in piece.single and basis.size <= 256 else 2
            nodes = basis.quadrature(fineness)[0]
            values = np.broadcast_to(evaluate(piece.single.get(name, sympy.S.One), {name: nodes}), nodes.shape)
            factors[name] = basis.matrix(values, order, fineness)
        elif name not in names(piece.joint):
            factors[name] = scipy.sparse.eye_array(basis.size, format="csr")
    return factors


def _product(term: Term, bases: dict[str, Basis], factors: dict[str, Any]) -> Product:
    before, after = [], []
    for axis, ((name, basis), order) in enumerate(zip(bases.items(), term.orders)):
        if name in factors:
            matrix = factors[name]
            if matrix.count_nonzero() > np.count_nonzero(matrix.diagonal()):
                before.append(Factor(axis, _compact(matrix, 128)))
            elif np.any(matrix.diagonal() != 1):
                before.append(Factor(axis, matrix.diagonal()))
        elif not isinstance(basis, Grid):
            before.append(Factor(axis, basis.sampled(order).astype(complex)))
            after.append(Factor(axis, basis.sampled().conj().T.astype(complex)))
        elif order:
            before.append(Factor(axis, _compact(basis.matrix(np.ones(basis.size), order, 1), 128)))
    shape = tuple(basis.size for basis in bases.values())
    row, column = (index * math.prod(shape) for index in (term.row, term.column))
    return Product(row, column, shape, tuple(before), np.ones(()), tuple(after))


def _compact(matrix: Any, small: int = 64) -> Any:
    """The matrix as dense or sparse, whichever is applied faster."""
    sparse, size = scipy.sparse.issparse(matrix), matrix.shape[0]
    if size <= small or 8 * (matrix.nnz if sparse else np.count_nonzero(matrix)) > size**2:
        return (matrix.toarray() if sparse else matrix).astype(complex)
    return scipy.sparse.csr_array(matrix, dtype=complex)
