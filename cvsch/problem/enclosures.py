"""Interval arithmetic: bounds on an expression that hold over a whole box, where samples could miss a pulse.

A bound is NaN where nothing is known, as for a Python function.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy

from .numeric import VALUES, Expr


class Bounds(NamedTuple):
    """A real interval [low, high]. The ends may be arrays."""

    low: Any
    high: Any

    def plus(self, other: "Bounds") -> "Bounds":
        """The interval that holds a + b."""
        return Bounds(self.low + other.low, self.high + other.high)

    def times(self, other: "Bounds") -> "Bounds":
        """The interval that holds a·b, from the products of the ends."""
        # An overflow times an underflow is taken as zero, as in x^40·exp(−x²) far out.
        corners = [np.where((a == 0) | (b == 0), 0.0, a * b) for a in self for b in other]
        return Bounds(functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners))

    @property
    def negated(self) -> "Bounds":
        """The interval that holds −a."""
        return Bounds(-self.high, -self.low)

    @property
    def modulus(self) -> "Bounds":
        """The interval that holds |a|."""
        return Bounds(np.maximum(np.maximum(self.low, -self.high), 0), np.maximum(-self.low, self.high))


class Enclosure(NamedTuple):
    """A rectangle in the complex plane. `imaginary` is None for a real expression."""

    real: Bounds
    imaginary: Bounds | None = None

    @property
    def modulus(self) -> Bounds:
        """The interval that holds |z| over the rectangle."""
        if self.imaginary is None:
            return self.real.modulus
        return Bounds(*map(np.hypot, self.real.modulus, self.imaginary.modulus))


_ZERO, _UNKNOWN = Bounds(0.0, 0.0), Enclosure(Bounds(np.nan, np.nan))
_MONOTONE = {
    getattr(sympy, name)
    for name in "exp log sinh tanh atan asinh acosh atanh asin acos erf erfc erfi sign Heaviside floor ceiling".split()
}
"""Functions whose bounds on an interval are their values at its ends."""


def enclose(expr: Expr, box: Mapping[str, Bounds]) -> dict[Expr, Enclosure]:
    """An enclosure of every part of `expr`."""
    found: dict[Expr, Enclosure] = {}
    with np.errstate(all="ignore"):
        for node in sympy.postorder_traversal(expr):
            if node.is_Symbol:
                found[node] = Enclosure(box[node.name])
            elif node is sympy.I:
                found[node] = Enclosure(_ZERO, Bounds(1.0, 1.0))
            elif not node.args:
                found[node] = Enclosure(Bounds(np.float64(node), np.float64(node)))
            elif node not in found:
                found[node] = _applied(node, [found[argument] for argument in node.args])
    return found


def _applied(node: Expr, arguments: list[Enclosure]) -> Enclosure:
    """The enclosure of one operation, from those of its arguments."""
    first = arguments[0]
    kind = node.func
    if kind is sympy.Add:
        return functools.reduce(_sum, arguments)
    if kind is sympy.Mul:
        return functools.reduce(_product, arguments)
    if kind is sympy.Abs:
        return Enclosure(first.modulus)
    if kind is sympy.Pow and node.exp.is_real and node.exp.is_number:
        return _power(first, float(node.exp))
    if kind is sympy.exp and first.imaginary is not None:
        return _disc(np.exp(first.real.high))
    if any(argument.imaginary is not None for argument in arguments):
        return _UNKNOWN
    if kind in _MONOTONE:
        return Enclosure(_ordered(*(np.real(VALUES[kind](end)) for end in first.real)))
    if kind in (sympy.Max, sympy.Min):
        return Enclosure(Bounds(*(VALUES[kind](*ends) for ends in zip(*(argument.real for argument in arguments)))))
    if kind is sympy.cosh:
        return Enclosure(Bounds(*map(np.cosh, first.modulus)))
    if kind in (sympy.sin, sympy.cos):
        lag = np.pi / 2 if kind is sympy.sin else 0
        return Enclosure(_cosine(Bounds(first.real.low - lag, first.real.high - lag)))
    return _UNKNOWN


def _sum(a: Enclosure, b: Enclosure) -> Enclosure:
    """The rectangle that holds a + b."""
    if a.imaginary is None and b.imaginary is None:
        return Enclosure(a.real.plus(b.real))
    return Enclosure(a.real.plus(b.real), (a.imaginary or _ZERO).plus(b.imaginary or _ZERO))


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    """The rectangle that holds a·b."""
    if a.imaginary is None and b.imaginary is None:
        return Enclosure(a.real.times(b.real))
    first = a.imaginary or _ZERO
    second = b.imaginary or _ZERO
    real = a.real.times(b.real).plus(first.times(second).negated)
    return Enclosure(real, a.real.times(second).plus(first.times(b.real)))


def _power(base: Enclosure, exponent: float) -> Enclosure:
    """The enclosure of base^exponent. A negative power across zero has no bound."""
    sizes = _ordered(*(np.power(end, exponent) for end in base.modulus))
    if base.imaginary is not None:
        return _disc(sizes.high)
    if exponent % 2 != 1:
        return Enclosure(sizes)
    ends = _ordered(*(np.power(end, exponent) for end in base.real))
    pole = (base.modulus.low == 0) & (exponent < 0)
    return Enclosure(Bounds(np.where(pole, -np.inf, ends.low), np.where(pole, np.inf, ends.high)))


def _cosine(angle: Bounds) -> Bounds:
    """The range of cos over an interval: its values at the ends, and ±1 if a crest lies inside."""

    def passes(crest: float) -> Any:
        return np.floor((angle.high - crest) / (2 * np.pi)) >= np.ceil((angle.low - crest) / (2 * np.pi))

    ends = _ordered(np.cos(angle.low), np.cos(angle.high))
    return Bounds(np.where(passes(np.pi), -1.0, ends.low), np.where(passes(0), 1.0, ends.high))


def _ordered(a: Any, b: Any) -> Bounds:
    """The interval between two values in either order."""
    return Bounds(np.minimum(a, b), np.maximum(a, b))


def _disc(radius: Any) -> Enclosure:
    """The square that holds all complex numbers up to this modulus."""
    return Enclosure(Bounds(-radius, radius), Bounds(-radius, radius))
