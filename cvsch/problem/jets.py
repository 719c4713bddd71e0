"""Unknowns and their derivatives as symbols, so that a nonlinear term is an ordinary expression."""

from typing import Any

import sympy

from .numeric import Expr

Jet = tuple[str, tuple[str, ...]]
"""A derivative of an unknown: u_xxy is ("u", ("x", "x", "y")). Its integral over v has "∫v" among them."""

ALONG, BAR = "∂", "¯"
"""Marks for a derivative, and for the conjugate of a field. No name that a user can type holds either."""


def symbol(jet: Jet) -> Expr:
    """The complex symbol of a derivative."""
    return sympy.Symbol(ALONG.join([jet[0], ",".join(jet[1])]))


def jets_in(expr: Expr) -> dict[Expr, Jet]:
    """The symbols of unknowns in an expression, each with its derivative."""
    parts = {each: each.name.split(ALONG) for each in sorted(expr.free_symbols, key=str) if ALONG in each.name}
    return {each: (field, tuple(filter(None, along.split(",")))) for each, (field, along) in parts.items()}


def barred(field: str) -> str:
    """The name of a field's conjugate."""
    return field.removesuffix(BAR) if field.endswith(BAR) else field + BAR


def conjugated(expr: Expr) -> Expr:
    """The complex conjugate, in which ū is a symbol of its own."""
    real = {each: sympy.Dummy(real=True) for each in jets_in(expr)}
    back = {real[each]: symbol((barred(field), along)) for each, (field, along) in jets_in(expr).items()}
    return sympy.conjugate(expr.xreplace(real)).replace(_is_stuck, _conjugated_inside).xreplace(back)


def opened(function: Any, values: list[Expr]) -> Expr:
    """A function of unknowns, with |u|, Re u and Im u written by u and ū, so that it can be differentiated."""
    z = values[0]
    written = {
        sympy.conjugate: lambda: conjugated(z),
        sympy.Abs: lambda: sympy.sqrt(z * conjugated(z)),
        sympy.re: lambda: (z + conjugated(z)) / 2,
        sympy.im: lambda: (z - conjugated(z)) / (2 * sympy.I),
    }
    return written[function]() if function in written and len(values) == 1 else function(*values)


def _is_stuck(node: Expr) -> bool:
    """Whether it is a conjugate that SymPy leaves, as it does about a root or a logarithm."""
    return isinstance(node, sympy.conjugate) and any(each.is_Dummy for each in node.free_symbols) and node.args[0].args


def _conjugated_inside(node: Expr) -> Expr:
    """f(z̄) for the conjugate of f(z), which holds off the branch cut."""
    inner = node.args[0]
    return inner.func(*(sympy.conjugate(each).replace(_is_stuck, _conjugated_inside) for each in inner.args))
