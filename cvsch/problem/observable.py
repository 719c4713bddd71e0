"""An observable O, read from the text of O·u and checked to be Hermitian."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import sympy

from ..errors import CvschError, Unsupported, shorten
from ..machine import Array
from . import forms
from .equations import by_field
from .forms import INTEGRAL, Form
from .numeric import Expr, names, sample
from .ode import finite_array
from .parser import Scope, parse_equation, reading
from .products import separate

ROUNDING = 1e-10
"""O and its adjoint are equal if their coefficients agree to this share."""

PROBES = 64
"""They are compared at so many random points."""


class Product(NamedTuple):
    """A term of O: an entry of the matrix between fields, times f(x)·∂^order for each axis that it acts on.

    An ODE's observable has no axes, and is one term whose `weight` is the whole matrix.
    """

    row: int
    column: int
    weight: Any
    factors: dict[str, tuple[Expr, int]]


def read_observable(given: Any, scope: Scope) -> list[Product]:
    """The terms of an observable on the scope's fields. It is text, or a mapping from some of the fields to text."""
    fields, scope = scope.fields, replace(scope, timed=False)
    if isinstance(given, str) and len(fields) > 1:
        raise CvschError(f"Give the observable as a mapping from some of {', '.join(fields)} to their part of O·u.")
    texts = by_field(
        dict.fromkeys(fields, "0") | dict(given) if isinstance(given, Mapping) else given, fields, "a text"
    )
    rows = {}
    for field, text in texts.items():
        with reading("the observable", text):
            if not isinstance(text, str):
                raise CvschError('it must be the text of O·u, such as "x*u".')
            rows[field] = form = parse_equation(f"{text} = 0", scope)
            if None in form or any((jet and jet[0] not in fields) or INTEGRAL in forms.spell(jet) for jet in form):  # type: ignore[arg-type]
                raise CvschError(f"each term must hold an unknown once, and no integral. Write O·u, as in 2*{field}.")
            if any(coefficient.has(sympy.DiracDelta) for coefficient in form.values()):
                raise CvschError("a delta has no finite variance. Use a narrow Gaussian.")
    if not any(rows.values()):
        raise CvschError('The observable is zero. Give O·u, such as "x*u".')
    _require_hermitian(rows, scope)
    products = []
    for row, form in enumerate(rows.values()):
        for jet, coefficient in form.items():
            assert jet is not None
            for single, joint in separate(coefficient):
                if names(joint):
                    raise Unsupported(f"{shorten(joint)} joins its axes. Write a sum of products of one axis each.")
                factors = {x: (single.get(x, forms.ONE), jet[1].count(x)) for x in (*single, *jet[1])}
                products.append(Product(row, fields.index(jet[0]), complex(joint), factors))
    return products


def read_matrix(given: Any, size: int) -> list[Product]:
    """The observable of an ODE, which is a Hermitian matrix."""
    matrix = finite_array(given, "the observable")
    matrix = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    if matrix.shape != (size, size) or not matrix.any():
        raise CvschError(f"The observable has shape {matrix.shape}. Give a {size} × {size} matrix that is not zero.")
    if abs(matrix - matrix.conj().T).max() > ROUNDING * abs(matrix).max():
        raise CvschError("The observable is not Hermitian, so no device measures it. Its Hermitian part is (O + O†)/2.")
    return [Product(0, 0, matrix, {})]


def identity(fields: Sequence[str], size: int | None = None) -> list[Product]:
    """The observable 1: on these fields, or on an ODE of this size."""
    return [Product(k, k, 1.0, {}) for k in range(len(fields))] if size is None else [Product(0, 0, np.eye(size), {})]


def _require_hermitian(rows: Mapping[str, Form], scope: Scope) -> None:
    """Refuse O unless it equals its formal adjoint, in which c·∂ⁿ becomes (−∂)ⁿ·c̄."""
    parts: dict[str, list[Form]] = {field: [] for field in rows}
    for field, form in rows.items():
        for jet, coefficient in form.items():
            assert jet is not None
            term: Form = {(field, ()): sympy.conjugate(coefficient)}
            for name in jet[1]:
                term = forms.scale(-1, forms.differentiate(term, name))
            parts[jet[0]].append(term)
    adjoint = {field: forms.add(terms) for field, terms in parts.items()}
    rng = np.random.default_rng(0)
    points = {x: rng.uniform(*scope.ranges.get(x, (-3, 3)), PROBES) for x in scope.axes}

    def values(form: Form, jet: Any) -> Array:
        return np.nan_to_num(sample(form.get(jet, forms.ZERO).replace(sympy.DiracDelta, lambda *_: 1), points))

    pairs = [(values(rows[u], jet), values(adjoint[u], jet)) for u in rows for jet in {*rows[u], *adjoint[u]}]
    if max(abs(a - b).max() for a, b in pairs) > ROUNDING * max(abs(a).max() for a, _ in pairs):
        halves = {u: _spelt(forms.scale(forms.ONE / 2, forms.add([rows[u], adjoint[u]]))) for u in rows}
        offer = repr(halves) if len(rows) > 1 else f'"{next(iter(halves.values()))}"'
        raise CvschError(f"The observable is not Hermitian, so no device measures it. Its Hermitian part is {offer}.")


def _spelt(form: Form) -> str:
    """A form as it could be typed."""
    total = sympy.Add(*(c * sympy.Symbol(forms.spell(jet)) for jet, c in form.items() if jet))
    return str(sympy.sstr(total, full_prec=False))
