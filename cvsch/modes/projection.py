"""Expressions as sums of products over the axes, and as coefficients in a basis."""

import itertools
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from ..machine import Array, require_memory
from ..problem.numeric import Expr, evaluate
from .bases import Basis, Fourier, Grid

MAX_PIECES = 32
MAX_NODES = 2**22


class Piece(NamedTuple):
    """joint · Π single[axis]. The joint factor takes the axes that do not separate, time and constants."""

    single: dict[str, Expr]
    joint: Expr


def names(expr: Expr) -> set[str]:
    return {symbol.name for symbol in expr.free_symbols}


@lru_cache(maxsize=1024)
def separate(expr: Expr) -> tuple[Piece, ...]:
    """A short sum of pieces that equals `expr`."""
    pieces = []
    for factors in _products(expr):
        joint = {name for factor in factors if len(names(factor)) > 1 for name in names(factor)} | {"t"}
        groups: dict[str, list[Expr]] = {"t": []}
        for factor in factors:
            groups.setdefault(min(names(factor) - joint, default="t"), []).append(factor)
        merged = {name: sympy.Mul(*group) for name, group in groups.items()}
        pieces.append(Piece({name: f for name, f in merged.items() if name != "t"}, merged["t"]))
    return tuple(pieces)


def _products(expr: Expr) -> list[list[Expr]]:
    if len(names(expr)) > 1:
        if expr.is_Add:
            products = [product for part in _by_variables(expr) for product in _summands(part)]
        elif expr.is_Mul:
            options = [_products(factor) for factor in expr.args]
            choices = itertools.islice(itertools.product(*options), MAX_PIECES + 1)
            products = [list(itertools.chain(*choice)) for choice in choices]
        elif expr.func is sympy.exp:
            products = [[sympy.exp(part) for part in _by_variables(expr.args[0])]]
        else:
            products = [[expr]]
        if len(products) <= MAX_PIECES:
            return products
    return [[expr]]


def _by_variables(expr: Expr) -> list[Expr]:
    groups: dict[frozenset[str], list[Expr]] = {}
    for term in sympy.Add.make_args(expr):
        groups.setdefault(frozenset(names(term)), []).append(term)
    return [sympy.Add(*terms) for terms in groups.values()]


def _summands(expr: Expr) -> list[list[Expr]]:
    if len(names(expr)) <= 1:
        return [[expr]]
    return [product for term in sympy.Add.make_args(expr) for product in _products(term)]


def grid(bases: Mapping[str, Basis], fineness: float, used: set[str]) -> dict[str, Array]:
    """The nodes of the used axes, each shaped to broadcast along its own dimension."""
    return {
        name: basis.quadrature(fineness)[0].reshape(-1, *[1] * (len(bases) - axis - 1))
        for axis, (name, basis) in enumerate(bases.items())
        if name in used
    }


def project(expr: Expr, bases: Mapping[str, Basis], t: float = 0.0) -> tuple[Array, float]:
    """The coefficients of `expr`, and an estimate of their quadrature error in L2."""
    total, error = np.zeros([basis.size for basis in bases.values()], dtype=complex), 0.0
    for single, joint in separate(expr) if expr != 0 else ():
        together = names(joint) - {"t"}
        groups = [(single.get(name, sympy.S.One), {name}) for name in bases if name not in together]
        parts = [_converged(factor, used, bases, t) for factor, used in [*groups, (joint, together)]]
        total += math.prod(values for values, _ in parts)
        norms = [float(np.linalg.norm(values)) for values, _ in parts]
        error += sum(miss * math.prod(norms[:k] + norms[k + 1 :]) for k, (_, miss) in enumerate(parts))
    return total, error


def _converged(expr: Expr, used: set[str], bases: Mapping[str, Basis], t: float) -> tuple[Array, float]:
    """The projection along the used axes, on ever finer nodes until it stops changing."""
    if len(used) <= 1 and "t" not in names(expr):
        basis = next((bases[name] for name in used), None)
        values, error = _converged_once(expr, next(iter(used), ""), basis)
        return values.reshape([basis.size if name in used else 1 for name, basis in bases.items()]), error
    return _refined(expr, used, bases, t)


@lru_cache(maxsize=256)
def _converged_once(expr: Expr, name: str, basis: Basis | None) -> tuple[Array, float]:
    return _refined(expr, {name} if basis else set(), {name: basis} if basis else {}, 0.0)


def _refined(expr: Expr, used: set[str], bases: Mapping[str, Basis], t: float) -> tuple[Array, float]:
    def cost(fineness: float) -> float:
        counts = {bases[name]: len(bases[name].quadrature(fineness)[0]) for name in used}
        tables = [n * basis.size / 2 for basis, n in counts.items() if not isinstance(basis, Fourier | Grid)]
        return max([math.prod(len(bases[name].quadrature(fineness)[0]) for name in used), *tables])

    smallest = min((len(bases[name].quadrature()[0]) for name in used), default=1)
    fineness = max(1, (1024, 96, 24)[min(max(len(used), 1), 3) - 1] / smallest)
    require_memory(8 * cost(fineness) * 1.3 ** len(used), "Sampling the data", "Use fewer points")
    values = project_at(expr, used, bases, t, fineness)
    if all(isinstance(bases[name], Grid) for name in used):
        return values, 0.0
    factor = 1.3
    while True:
        fineness *= factor
        values, previous = project_at(expr, used, bases, t, fineness), values
        error = float(np.linalg.norm(values - previous))
        # Data with a jump errs in proportion to the spacing, so a small step in it understates the error.
        factor = 3.7 if len(used) == 1 else 1.9
        if error <= 1e-13 * np.linalg.norm(values) + 1e-300 or cost(fineness * factor) > MAX_NODES:
            return values, error


def project_at(expr: Expr, used: set[str], bases: Mapping[str, Basis], t: float, fineness: float) -> Array:
    """The projection along the used axes with one fixed quadrature; the other axes have length 1."""
    nodes = grid(bases, fineness, used)
    shape = [len(nodes[name]) if name in used else 1 for name in bases]
    values = np.broadcast_to(evaluate(expr, {**nodes, "t": t}), shape)
    for axis, (name, basis) in enumerate(bases.items()):
        if name in used:
            values = np.moveaxis(basis.project(np.moveaxis(values, axis, -1), fineness), -1, axis)
    return values
