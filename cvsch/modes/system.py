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
from ..problem import panels
from ..problem.numeric import TIME, Expr, evaluate, names
from ..problem.ode import ODE, Entries
from ..problem.panels import Panels
from ..problem.pde import Term
from ..problem.products import Piece, separate
from . import projection
from .bases import Basis, Grid
from .operators import SPARSE_ROW, Factor, Operator, Product
from .posing import Posed, negligible
from .projection import grid, project, project_at
from .quadrature import gauss_panels
from .space import Space

Rule = Sequence[tuple[float, float]]
"""Times and weights: an operator for the rule is Σ weight·A(time)."""
Generator = Callable[[Rule], Operator]

DENSE = 300
"""Up to this many unknowns an operator that does not separate is held as a dense matrix."""
WORKING_VECTORS = 40
LEAST_STRETCHES = 4
"""So many steps are taken at the least, before their halving is trusted."""
WATCHED_ENTRIES = 1024
"""A matrix that is a function of time is watched entry by entry up to this many, and else by its action."""


@dataclass(frozen=True, eq=False)
class System:
    """On each stretch of the `timeline` A and b are smooth; it is None if neither changes. A `steady` A never does.

    `data_error` and `source_error` are those of quadrature, in u0 and in ∫b dt. Bounding H1 takes about `seconds`.
    """

    space: Space
    operator: Generator
    initial: Array
    source: Callable[[float], Array] | None = None
    timeline: Panels | None = None
    steady: bool = True
    data_error: float = 0.0
    source_error: float = 0.0
    seconds: float = 0.0


def from_ode(ode: ODE, duration: float, tol: float) -> System:
    sourced = callable(ode.b) or (ode.b is not None and ode.b.any())
    system = System(Space(ode.fields, len(ode.u0), {}), partial(_summed, ode), ode.u0, ode.source if sourced else None)
    if ode.autonomous or not duration:
        return system
    box, level, found = (("t", 0.0, duration),), negligible(tol), []
    for given, function in (ode.A, ode.matrix), (ode.b, ode.source):
        if isinstance(given, Entries):
            found.append(panels.timeline(given.timed.values(), box, level))
        elif callable(given):
            found.append(panels.sampled_timeline(partial(_watched, function), duration, level))
    return replace(system, timeline=_enough(panels.merged(found)), steady=not callable(ode.A))


def from_pde(posed: Posed, bases: dict[str, Basis]) -> System:
    pde = posed.pde
    space = Space(pde.fields, len(pde.fields), posed.shown(bases))
    require_memory(WORKING_VECTORS * space.size, f"A problem of {space.size:,} unknowns", "Use fewer points")
    data, misses = zip(*(project(expr, bases) for expr in pde.initial))
    timeline = None if pde.autonomous or not posed.duration else _enough(posed.timeline)
    steady = not any(term.coefficient.has(TIME) for term in pde.terms)
    system = System(space, _generator(posed, space, bases), np.ravel(data), None, timeline, steady, math.hypot(*misses))
    system = replace(system, seconds=assembly_seconds(posed, bases))
    if not any(expr != 0 for expr in pde.sources):
        return system
    sources, misses = zip(*(_source(expr, bases, posed.timeline.edges) for expr in pde.sources))
    return replace(system, source=partial(_stacked, sources), source_error=math.hypot(*misses))


def assembly_seconds(posed: Posed, bases: dict[str, Basis]) -> float:
    """About how long it takes to build the operator on a mesh and to bound its H1, from sizes alone."""
    pde, sizes = posed.pde, [basis.size for basis in bases.values()]
    unknowns, dense = len(pde.fields) * math.prod(sizes), [b.size for b in bases.values() if not b.periodic]
    matrices = len(pde.terms) * sum(1e-3 + 2e-9 * n**3 for n in dense)
    moments = 1 if pde.autonomous else max(3 * len(posed.timeline.edges), 24)
    return 0.01 + matrices + moments * (1e-3 + 1e-7 * unknowns * (30 + min(sum(dense), 100) / 4))


def _enough(timeline: Panels) -> Panels:
    duration, widths = timeline.edges[-1], np.diff(timeline.edges)
    counts = np.ceil(widths * LEAST_STRETCHES / duration - 1e-6).astype(int)
    inner = [np.linspace(a, a + h, n, endpoint=False)[1:] for a, h, n in zip(timeline.edges, widths, counts) if n > 1]
    return timeline._replace(edges=np.unique(np.concatenate([timeline.edges, *inner])))


def _summed(ode: ODE, rule: Rule) -> Operator:
    if not callable(ode.A):
        rule = [(0.0, sum(weight for _, weight in rule))]
    return Operator(_compact(reduce(lambda a, b: a + b, (weight * ode.matrix(t) for t, weight in rule))))


def _watched(function: Callable[[float], Any], t: float) -> Array:
    """The entries of a small array. Of a large one, sums over groups of its rows, with weights that do not cancel."""
    array = function(t)
    if math.prod(array.shape) <= WATCHED_ENTRIES:
        return np.ravel(array.toarray() if scipy.sparse.issparse(array) else array)
    weights = np.cos(np.arange(array.shape[0]) ** 2.0)
    rows = weights * (array @ weights[::-1] if array.ndim == 2 else array)
    return np.add.reduceat(rows, np.arange(0, len(rows), 1 + len(rows) // WATCHED_ENTRIES))


def _stacked(sources: Sequence[Callable[[float], Array]], t: float) -> Array:
    return np.ravel([source(t) for source in sources])


def _source(expr: Expr, bases: dict[str, Basis], timeline: Array) -> tuple[Callable[[float], Array], float]:
    """One field's source as a function of time, with the error of its quadrature over the whole time."""
    (times, lengths), parts, error = gauss_panels(timeline, 3), [], 0.0
    for single, joint in separate(expr):
        if joint.has(TIME) and len(names(joint)) > 1:
            whole, used = sympy.Mul(joint, *single.values()), set(bases)
            fineness = max(8 / len(bases) ** 1.5, projection.resolving(whole, bases, (0, timeline[-1])))
            parts.append(partial(project_at, whole, used, bases, fineness=fineness))
            checked = times[:: 1 + len(times) // 8]
            misses = [np.linalg.norm(parts[-1](t) - project_at(whole, used, bases, t, 1.7 * fineness)) for t in checked]
            error += 2 * float(np.mean(misses)) * timeline[-1]
        else:
            timed = joint if joint.has(TIME) else sympy.S.One
            shape, miss = project(sympy.Mul(*single.values(), joint / timed), bases)
            parts.append(partial(_times, timed, shape))
            error += miss * float(np.sum(lengths * abs(evaluate(timed, {"t": times}))))
    return partial(_added, parts), error


def _times(factor: Expr, shape: Array, t: float) -> Array:
    return evaluate(factor, {"t": t}) * shape


def _added(parts: Sequence[Callable[[float], Array]], t: float) -> Array:
    return np.sum([part(t) for part in parts], axis=0)


@dataclass(frozen=True, eq=False)
class _Generator:
    """A(t) = Σ factor(t)·operator + Σ products whose weights are functions of t and the axes, at their nodes."""

    timed: dict[Expr, Operator]
    varying: list[tuple[Product, Expr, dict[str, Array]]]
    dense: bool

    def __call__(self, rule: Rule) -> Operator:
        times, weights = np.transpose(rule)
        factors = (complex(np.sum(weights * evaluate(factor, {"t": times}))) for factor in self.timed)
        parts = [
            operator if factor == 1 else operator * factor for factor, operator in zip(factors, self.timed.values())
        ]
        products = [
            replace(product, weight=np.asarray(sum(w * evaluate(expr, {**nodes, "t": t}) for t, w in rule)))
            for product, expr, nodes in self.varying
        ]
        total = reduce(Operator.__add__, parts)
        return _plus(total, products, self.dense) if products else total


def _generator(posed: Posed, space: Space, mesh: dict[str, Basis]) -> Generator:
    empty = scipy.sparse.csr_array((space.size, space.size), dtype=complex)
    matrices, products, varying = {sympy.S.One: empty}, dict[Expr, list[Product]](), []
    for whole in posed.pde.terms:
        for term, bases in _upwinded(whole, mesh):
            for piece in separate(term.coefficient):
                factors, joint = _factors(term, piece, bases), piece.joint
                constant, timed = (joint, sympy.S.One) if not joint.has(TIME) else joint.as_coeff_Mul()
                fill = math.prod(factor.nnz for factor in factors.values())
                if names(joint) <= {"t"} and (fill <= SPARSE_ROW * space.size / space.count or len(bases) == 1):
                    place = scipy.sparse.coo_array(([1], ([term.row], [term.column])), (space.count,) * 2)
                    block = reduce(partial(scipy.sparse.kron, format="csr"), factors.values(), place)
                    matrices[timed] = matrices.get(timed, empty) + complex(constant) * block
                    continue
                # A third of the nodes that resolve a function still meet every feature of it.
                fineness = max(projection.resolving(joint, bases, (0, posed.duration)) / 3, 1)
                product, nodes = _product(term, bases, factors, fineness), grid(bases, fineness, names(joint))
                if "t" in names(joint) != {"t"}:
                    varying.append((product, joint, nodes))
                else:
                    matrices.setdefault(timed, empty)
                    products.setdefault(timed, []).append(replace(product, weight=evaluate(constant, nodes)))
    dense = space.size <= DENSE and bool(products or varying or len(matrices) > 1)
    sparse = scipy.sparse.issparse(_compact(sum(matrices.values(), empty)))
    timed_operators = {
        factor: _plus(Operator(matrix if sparse else matrix.toarray()), products.get(factor, []), dense)
        for factor, matrix in matrices.items()
    }
    return _Generator(timed_operators, varying, dense)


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
            factors[name] = projection.matrix(piece.single.get(name, sympy.S.One), name, basis, order)
        elif name not in names(piece.joint):
            factors[name] = scipy.sparse.eye_array(basis.size, format="csr")
    return factors


def _product(term: Term, bases: dict[str, Basis], factors: dict[str, Any], fineness: float) -> Product:
    before, after = [], []
    for axis, ((name, basis), order) in enumerate(zip(bases.items(), term.orders)):
        if name in factors:
            matrix = factors[name]
            if matrix.count_nonzero() > np.count_nonzero(matrix.diagonal()):
                before.append(Factor(axis, _compact(matrix, 128)))
            elif np.any(matrix.diagonal() != 1):
                before.append(Factor(axis, matrix.diagonal()))
        elif not isinstance(basis, Grid):
            before.append(Factor(axis, basis.sampled(order, fineness).astype(complex)))
            after.append(Factor(axis, basis.sampled(0, fineness).conj().T.astype(complex)))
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
