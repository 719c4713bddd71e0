"""Forms: expressions that are sorted by their unknowns, and their arithmetic."""

import functools
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import sympy

from ..errors import CvschError, shorten
from . import jets
from .jets import Jet
from .numeric import Expr, number, sample, variable
from .seams import Range, derivative_within, seam_derivative
from .terms import inner

MANY_FACTORS = 8
"""Up to this many factors, multiplying one by one is quick enough."""

MAX_EXPONENT = 1000
"""SymPy expands whole powers exactly, which past this could take without end."""

MAX_NODES = 50_000
"""The largest expression that can still be differentiated and sampled in about a second."""

MAX_ORDER = 8
"""The highest derivative. Past it, rounding swamps any spectral matrix."""

ZERO = sympy.S.Zero
ONE = sympy.S.One
INTEGRAL, ARROW = "∫", "→"
"""Marks for an integral and for a unit vector. No name that a user can type holds either."""


Form = dict[Jet | None, Expr]
"""Σ coefficient · jet, with the rest under None. In a nonlinear form, the coefficients hold the symbols of jets."""


def spell(jet: Jet) -> str:
    """A derivative as it is typed, such as u_xx."""
    field = jet[0]
    along = "".join(name for name in jet[1] if not name.startswith(INTEGRAL))
    text = field if not along else field + along if field.endswith("_t") else f"{field}_{along}"
    return INTEGRAL * (len(jet[1]) - sum(not name.startswith(INTEGRAL) for name in jet[1])) + text


def unit_vector(axis: str) -> Expr:
    """A vector is a sum of multiples of these. No name that a user can type is one."""
    return sympy.Symbol(f"{ARROW}{axis}")


def is_vector(form: Form) -> bool:
    """Whether the form holds a unit vector."""
    return any(symbol.name.startswith(ARROW) for coefficient in form.values() for symbol in coefficient.free_symbols)


def component(form: Form, axis: str) -> Form:
    """A vector's component along one axis."""
    return add([{jet: coefficient.diff(unit_vector(axis)) for jet, coefficient in form.items()}])


def integrate(form: Form, name: str) -> Form:
    """The integral over a whole axis."""
    require_linear(form, "integrate()")
    if None in form or any(jet and INTEGRAL + name in jet[1] for jet in form):
        raise CvschError(f"integrate() takes an unknown times any function, once along {name}. Move the rest out.")
    renamed = {variable(name): variable(inner(name))}
    return {(jet[0], tuple(sorted((*jet[1], INTEGRAL + name)))): c.xreplace(renamed) for jet, c in form.items() if jet}


def known(form: Form, use: str) -> Expr:
    """The form as a plain expression, where no unknown may stand."""
    for jet in *filter(None, form), *jets.jets_in(form.get(None, ZERO)).values():
        raise CvschError(f"it is not linear: {spell(jet)} stands {use}, and no method takes that. Linearise it first.")
    return form.get(None, ZERO)


def whole(form: Form) -> Expr:
    """The form as one expression, with a symbol for each jet."""
    if any(jet and INTEGRAL in spell(jet) for jet in form):
        raise CvschError("it is not linear in an integral, or in a value at one place. Linearise that term first.")
    return sympy.Add(*(coefficient * (jets.symbol(jet) if jet else 1) for jet, coefficient in form.items()))


def split(form: Form) -> tuple[Form, Expr]:
    """The linear part of a form with its source, and the nonlinear rest."""
    mixed = {jet: coefficient for jet, coefficient in form.items() if jets.jets_in(coefficient)}
    parts, rest = [{jet: coefficient for jet, coefficient in form.items() if jet not in mixed}], []
    for term in sympy.Add.make_args(sympy.expand_mul(whole(mixed))) if mixed else ():
        found = jets.jets_in(term)
        factor, unknown = term.as_independent(*found, as_Add=False) if found else (term, None)
        if unknown is None or (unknown in found and not found[unknown][0].endswith(jets.BAR)):
            parts.append({found.get(unknown): factor})
        else:
            rest.append(term)
    return add(parts) if mixed else form, sympy.Add(*rest)


def require_linear(form: Form, what: str) -> Form:
    """The form, which must be linear in its unknowns."""
    linear, rest = split(form)
    if rest != 0:
        raise CvschError(f"it is not linear, and {what} must be. Only an equation in time may be nonlinear.")
    return linear


def add(forms: Iterable[Form]) -> Form:
    """The sum of forms, without the terms that cancel."""
    terms: dict[Jet | None, list[Expr]] = {}
    for form in forms:
        for jet, coefficient in form.items():
            terms.setdefault(jet, []).append(coefficient)
    sums = {jet: _folded(sympy.Add(*parts)) for jet, parts in terms.items()}
    return {jet: total for jet, total in sums.items() if total != 0}


def scale(factor: Expr, form: Form) -> Form:
    """A form times an expression that holds no unknown."""
    return add([{jet: factor * coefficient for jet, coefficient in form.items()}])


def multiply(left: Form, right: Form) -> Form:
    """The product of two forms. Of two vectors it is the scalar product."""
    if is_vector(right) and is_vector(left):  # the scalar product
        axes = {
            s.name[1:] for coefficient in left.values() for s in coefficient.free_symbols if s.name.startswith(ARROW)
        }
        return add(multiply(component(left, axis), component(right, axis)) for axis in sorted(axes))
    if any(left):
        left, right = right, left
    if any(left) and any(jet and INTEGRAL in spell(jet) for jet in right):
        whole(right)
    return scale(whole(left), right)


def product(factors: Sequence[Form]) -> Form:
    """The product of any number of forms. Many plain factors are multiplied at once, which saves quadratic time."""
    if len(factors) > MANY_FACTORS and not any(any(form) or is_vector(form) for form in factors):
        return add([{None: sympy.Mul(*(form.get(None, 0) for form in factors))}])
    return functools.reduce(multiply, factors)


def power(base: Form, exponent: Form) -> Form:
    """base^exponent."""
    n = whole(exponent)
    if n == 1:
        return base
    value = whole(base)
    if n.is_number and abs(complex(n)) > MAX_EXPONENT:
        raise CvschError(f"the exponent {shorten(n)} is past the limit of {MAX_EXPONENT}. Use a smaller one.")
    if value.is_number and n.is_number:
        return add([{None: sympy.Pow(value, n, evaluate=False)}])
    if value.is_number and value.is_positive:
        return add([{None: sympy.exp(number(np.log(float(value))) * n)}])
    return add([{None: value**n}])


def apply(name: str, function: Callable[..., Expr], arguments: list[Form]) -> Form:
    """A built-in function of these arguments."""
    if function is sympy.Pow and len(arguments) == 2:
        return power(*arguments)
    values = list(map(whole, arguments))
    try:
        if any(map(jets.jets_in, values)):
            return {None: jets.opened(function, values)}
        if all(value.is_number for value in values):
            # In floating point: SymPy would work out gamma(1e8) or exp(1e300) to every digit.
            names = [f"_{k}" for k in range(len(values))]
            held = function(*map(sympy.Symbol, names))
            if all(value.is_real for value in values):
                return add([{None: number(complex(sample(held, dict(zip(names, values)))))}])
            values = [sympy.N(value) for value in values]
        return add([{None: function(*values)}])
    except (TypeError, ValueError, KeyError, ArithmeticError):
        raise CvschError(f"{name}() cannot take {shorten(values)}. Check its arguments.") from None


def differentiate(form: Form, name: str, ring: Range | None = None) -> Form:
    """The total derivative along one variable.

    On a `ring`, given by its ends, a flux that holds an unknown is differentiated across the seam too.
    """
    parts: list[Form] = []
    for jet, coefficient in form.items():
        parts.append({jet: derivative_within(coefficient, name, ring)})
        for unknown, (field, along) in jets.jets_in(coefficient).items():
            if len(along) >= MAX_ORDER:
                raise CvschError(f"a derivative is past the limit of order {MAX_ORDER}. Use a lower one.")
            parts.append({jet: coefficient.diff(unknown) * jets.symbol((field, tuple(sorted((*along, name)))))})
        if ring is not None and any(form):
            parts.append({jet: seam_derivative(coefficient, name, ring)})
        if jet is not None and INTEGRAL + name not in jet[1]:
            if len(jet[1]) >= MAX_ORDER:
                raise CvschError(f"a derivative is past the limit of order {MAX_ORDER}. Use a lower one.")
            parts.append({(jet[0], tuple(sorted((*jet[1], name)))): coefficient})
    return bounded(add(parts), MAX_NODES // 10)


def bounded(form: Form, limit: int = MAX_NODES) -> Form:
    """The form itself, after checking that parameters or derivatives have not made it too large."""
    for coefficient in form.values():
        if sum(1 for _ in islice(sympy.preorder_traversal(coefficient), limit + 1)) > limit:
            raise CvschError(f"written out, it is past the limit of {limit} operations. Simplify it.")
    return form


def _folded(expr: Any) -> Expr:
    """The expression, evaluated in floating point if it is a number."""
    if expr.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        return number(np.nan)
    return number(complex(sample(expr, {}))) if expr.is_number else expr
