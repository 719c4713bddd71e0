"""Separation of variables: expressions as short sums of products over the axes."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import sympy

from .numeric import Expr, names

MAX_PIECES = 32
"""A longer sum of products costs more than sampling the expression on the whole mesh."""


class Piece(NamedTuple):
    """joint · Π single[axis]. The joint factor takes the axes that do not separate, time and constants."""

    single: dict[str, Expr]
    joint: Expr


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
    """The expression multiplied out as a sum of products, with the factors of each in a list."""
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
    """The terms of a sum, gathered by the variables that they hold."""
    groups: dict[frozenset[str], list[Expr]] = {}
    for term in sympy.Add.make_args(expr):
        groups.setdefault(frozenset(names(term)), []).append(term)
    return [sympy.Add(*terms) for terms in groups.values()]


def _summands(expr: Expr) -> list[list[Expr]]:
    """A sum as products. A function of one variable stays whole."""
    if len(names(expr)) <= 1:
        return [[expr]]
    return [product for term in sympy.Add.make_args(expr) for product in _products(term)]
