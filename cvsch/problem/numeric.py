"""The allowed functions, and the values of expressions built from them. No code is generated."""

import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special
import sympy

from ..errors import CvschError, shorten
from ..machine import Array

Expr = Any
"""A SymPy expression in the axes and time."""


def variable(name: str) -> Expr:
    """The real symbol of an axis or of the time."""
    return sympy.Symbol(name, real=True)


TIME = variable("t")

VALUES: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: functools.reduce(operator.add, terms),
    sympy.Mul: lambda *factors: functools.reduce(operator.mul, factors),
    sympy.Pow: lambda base, n: np.power(base, n) if np.all(n == np.round(n)) else np.emath.power(base, n),
    sympy.Abs: np.abs,
    sympy.Max: lambda *values: functools.reduce(np.maximum, values),
    sympy.Min: lambda *values: functools.reduce(np.minimum, values),
    sympy.Heaviside: lambda x, middle=0.5: np.heaviside(x, middle),
    sympy.ceiling: np.ceil,
    sympy.re: np.real,
    sympy.im: np.imag,
    sympy.arg: np.angle,
    sympy.log: np.emath.log,
    sympy.asin: np.emath.arcsin,
    sympy.acos: np.emath.arccos,
    sympy.cot: lambda x: 1 / np.tan(x),
    sympy.coth: lambda x: 1 / np.tanh(x),
    sympy.erf: scipy.special.erf,
    sympy.erfc: scipy.special.erfc,
    sympy.erfi: scipy.special.erfi,
    sympy.gamma: scipy.special.gamma,
    sympy.besselj: scipy.special.jv,
    sympy.bessely: scipy.special.yv,
    sympy.besseli: scipy.special.iv,
    sympy.besselk: scipy.special.kv,
}
"""For each SymPy operation that is allowed, the NumPy function that evaluates it."""

_SHARED = ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "atan", "atan2", "asinh", "acosh", "atanh"]
VALUES |= {getattr(sympy, name): getattr(np, name) for name in [*_SHARED, "sign", "floor", "conjugate"]}

FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{kind.__name__.lower(): kind for kind in VALUES if kind not in (sympy.Add, sympy.Mul, sympy.Pow)},
    **{f"arc{name}": getattr(sympy, f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **dict.fromkeys(["abs", "fabs", "absolute"], sympy.Abs),
    **dict.fromkeys(["pow", "power"], sympy.Pow),
    "sqrt": sympy.sqrt,
    "ln": sympy.log,
    "log10": lambda x: sympy.log(x) / np.log(10),
    "log2": lambda x: sympy.log(x) / np.log(2),
    "sec": lambda x: 1 / sympy.cos(x),
    "csc": lambda x: 1 / sympy.sin(x),
    "sech": lambda x: 1 / sympy.cosh(x),
    "tg": sympy.tan,
    "arctan2": sympy.atan2,
    "sgn": sympy.sign,
    "step": sympy.Heaviside,
    "ceil": sympy.ceiling,
    "conj": sympy.conjugate,
    "real": sympy.re,
    "imag": sympy.im,
    "maximum": sympy.Max,
    "minimum": sympy.Min,
    **{f"{kind}v": getattr(sympy, f"bessel{kind}") for kind in "jyik"},
    **{f"{kind}{n}": functools.partial(getattr(sympy, f"bessel{kind}"), n) for kind in "jyik" for n in (0, 1)},
}
"""The functions that a user may type, by their names in lower case."""


_serial = itertools.count()


def tabulated(name: str, values: Callable[..., Any], arguments: list[Expr], smooth: bool = False) -> Expr:
    """An expression that stands for a numerical function: the user's own, or a `smooth` one that we derived."""
    # SymPy takes functions of one name for equal; the serial number keeps them apart.
    return sympy.Function(name, values=_BoundFunction(values, smooth), serial=next(_serial))(*arguments)


@dataclass(frozen=True, eq=False)
class _BoundFunction:
    """A function that can be an attribute of a class without becoming a method, and can be pickled."""

    function: Callable[..., Any]
    smooth: bool

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def number(value: complex) -> Expr:
    """A number as an expression; whole numbers stay exact, so that polynomials are seen as such."""

    def real(part: float) -> Expr:
        return sympy.Integer(int(part)) if abs(part) < 1e9 and part == int(part) else sympy.Float(part)

    value = complex(value)
    if not np.isfinite(value):
        raise CvschError("a number in it is NaN or infinite. Give finite values, and do not divide by zero.")
    return real(value.real) + sympy.I * real(value.imag)


def unsupported(expr: Expr) -> Expr | None:
    """The first part of `expr` that has no numerical value, if any."""
    differenced = {
        derivative: derivative.expr for derivative in expr.atoms(sympy.Derivative) if hasattr(derivative.expr, "values")
    }
    for node in sympy.preorder_traversal(expr.xreplace(differenced)):
        if node.args and not (node.func in VALUES or isinstance(node, sympy.DiracDelta) or hasattr(node, "values")):
            return node
        if node.func is sympy.DiracDelta and len(node.args) > 1:
            return node
        if node in (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            return node
    return None


def names(expr: Expr) -> set[str]:
    """The names of the variables in an expression."""
    return {symbol.name for symbol in expr.free_symbols}


def is_tabulated(expr: Expr) -> bool:
    """Whether it holds a function of the user's, which can hide anything between its samples."""
    return any(hasattr(node, "values") and not node.values.smooth for node in expr.atoms(sympy.Function))


def is_derived(expr: Expr) -> bool:
    """Whether it holds a function of the axes that we derived: smooth, but costly to sample."""
    derived = (node for node in expr.atoms(sympy.Function) if hasattr(node, "values") and node.values.smooth)
    return any(names(node) - {"t"} for node in derived)


def sample(expr: Expr, at: Mapping[str, Any]) -> Array:
    """Values of `expr`, finite or not, with the broadcast shape of the variables that it uses."""
    return _sampled(expr, at, None)


def sample_parts(expr: Expr, at: Mapping[str, Any]) -> dict[Expr, Array]:
    """Values of every part of `expr`."""
    parts: dict[Expr, Array] = {}
    _sampled(expr, at, parts)
    return parts


def _sampled(expr: Expr, at: Mapping[str, Any], parts: dict[Expr, Array] | None) -> Array:
    """Evaluate an expression tree from its leaves, and record each node in `parts` if that is given."""

    def value(node: Expr) -> Any:
        if node.is_Symbol:
            return np.asarray(at[node.name], dtype=float)
        if not node.args:
            return np.complex128(1j) if node is sympy.I else np.float64(node)
        arguments = [value(argument) for argument in node.args]
        result = (node.values if hasattr(node, "values") else VALUES[node.func])(*arguments)
        if node.is_Mul and not np.isfinite(result).all():  # a branch that is switched off may have no value
            for argument, factor in zip(node.args, arguments):
                result = np.where(factor == 0, 0, result) if argument.has(sympy.Heaviside) else result
        if parts is not None:
            parts[node] = result
        return result

    try:
        with np.errstate(all="ignore"):
            return np.asarray(value(expr))
    except TypeError:
        raise CvschError(
            f"{shorten(expr)} gives a complex number to a function of real ones. Use re() or abs()."
        ) from None


def evaluate(expr: Expr, at: Mapping[str, Any]) -> Array:
    """Values of `expr`, which must all be finite."""
    values = sample(expr, at)
    bad = ~np.isfinite(values)
    if bad.any():
        used = sorted(names(expr))
        *points, bad = np.broadcast_arrays(*(at[name] for name in used), bad)
        where = ", ".join(f"{name} = {point[bad][0]:.4g}" for name, point in zip(used, points))
        raise CvschError(f"{shorten(expr)} is NaN or infinite at {where}. Make it finite over the whole domain.")
    return values


def to_tree(expr: Expr) -> Any:
    """An expression as plain data: a variable's name, a number, or [function, arguments...]."""
    if expr.args:
        return [expr.func.__name__, *map(to_tree, expr.args)]
    return expr.name if expr.is_Symbol else ["I"] if expr is sympy.I else float(expr)


def from_tree(tree: Any) -> Expr:
    """The expression that `to_tree` wrote. Only operations in VALUES are built."""
    if not isinstance(tree, list):
        return variable(tree) if isinstance(tree, str) else number(tree)
    if tree == ["I"]:
        return sympy.I
    return {kind.__name__: kind for kind in VALUES}[tree[0]](*map(from_tree, tree[1:]), evaluate=False)
