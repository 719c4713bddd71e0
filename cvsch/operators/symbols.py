"""Operators with polynomial coefficients, as Weyl symbols in the quadratures.

With d modes, variable j < d is the position of mode j and variable d + j its momentum. In Weyl order the
Hermitian part of an operator is the real part of its symbol, and the symbol ℓⁿ of a linear form is ℓ̂ⁿ.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from ..bases.space import Space
from ..errors import Unsupported, shorten
from ..machine import Array
from ..problem.axes import Line
from ..problem.numeric import TIME, Expr, evaluate, variable
from ..problem.pde import PDE
from .sums import Rule

Monomial = tuple[int, ...]
"""A product of variables, as their sorted indices."""
Polynomial = dict[Monomial, Any]

MAX_DEGREE = 12
"""Each degree past three multiplies the cubic gates by about four, so a higher one is of no use."""


def weyl_symbol(problem: object) -> Polynomial:
    """The symbol of A in x and k = −i∂/∂x. Its coefficients are expressions in time."""
    if not (isinstance(problem, PDE) and all(isinstance(axis, Line) for axis in problem.domain.values())):
        raise Unsupported("it takes Line axes alone")
    if len(problem.fields) > 1 or problem.sources[0] != 0 or problem.integrals:
        raise Unsupported("it takes one equation of first order in time, with no source and no integral")
    d = len(problem.domain)
    symbol = defaultdict[Monomial, Any](int)
    for term in problem.terms:
        for powers, coefficient in polynomial(term.coefficient, list(problem.domain)).items():
            # x^n·k^m has the symbol Σ_j (i/2)^j·C(m, j)·(d/dx)^j x^n·k^(m−j), on each axis.
            axes = [(j, powers.count(j), m) for j, m in enumerate(term.orders) if m or j in powers]
            for drops in itertools.product(*(range(min(n, m) + 1) for _, n, m in axes)):
                factor = 1j ** sum(term.orders)
                monomial = []
                for (j, n, m), drop in zip(axes, drops):
                    factor *= 0.5j**drop * math.comb(m, drop) * math.perm(n, drop)
                    monomial += [j] * (n - drop) + [d + j] * (m - drop)
                symbol[tuple(sorted(monomial))] += factor * coefficient
    return dict(symbol)


def polynomial(expr: Expr, axes: Sequence[str]) -> Polynomial:
    """`expr` by its monomials in the axes. Coefficients are numbers, or expressions in time."""
    if not expr.free_symbols - {TIME}:
        return {(): expr if expr.has(TIME) else complex(expr)}
    if expr.is_Symbol:
        return {(axes.index(expr.name),): 1.0}
    if expr.is_Add:
        return combine([(1, polynomial(term, axes)) for term in expr.args])
    if expr.is_Mul:
        return multiply([polynomial(factor, axes) for factor in expr.args])
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= MAX_DEGREE:
        return multiply([polynomial(expr.base, axes)] * int(expr.exp))
    raise Unsupported(f"{shorten(expr)} is not a polynomial of degree at most {MAX_DEGREE}")


def combine(terms: Sequence[tuple[Any, Polynomial]]) -> Polynomial:
    """Σ weight·polynomial."""
    total: Polynomial = defaultdict(int)
    for weight, poly in terms:
        for monomial, coefficient in poly.items():
            total[monomial] += weight * coefficient
    return dict(total)


def multiply(factors: Sequence[Polynomial]) -> Polynomial:
    """The product of polynomials whose variables commute."""
    total: Polynomial = {(): 1}
    for factor in factors:
        shifted = [(c, {tuple(sorted(m + n)): d for n, d in factor.items()}) for m, c in total.items()]
        total = combine(shifted)
        if len(total) > 20_000:
            raise Unsupported("a coefficient has too many terms once multiplied out")
    return total


def integrated(symbol: Polynomial, rule: Rule) -> Polynomial:
    """Σ weight·symbol(time) over the rule."""
    times, weights = np.transpose(rule)
    return {
        monomial: complex(np.sum(weights * (evaluate(c, {"t": times}) if isinstance(c, sympy.Basic) else c)))
        for monomial, c in symbol.items()
    }


def in_frame(symbol: Polynomial, centres: Sequence[float] | Array, scales: Sequence[float] | Array) -> Polynomial:
    """The symbol in the modes' own quadratures: x = centre + scale·x̂ and k = p̂/scale."""
    d = len(scales)
    images: list[Polynomial] = [{(): c, (j,): s} for j, (c, s) in enumerate(zip(centres, scales))]
    images += [{(d + j,): 1 / s} for j, s in enumerate(scales)]
    return combine([(c, multiply([images[index] for index in monomial])) for monomial, c in symbol.items()])


def split(symbol: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The symbols of H1 and H2, without the terms that are rounding noise."""
    noise = 1e-14 * max((abs(c) for m, c in symbol.items() if m), default=0)
    return (
        {m: c.real for m, c in symbol.items() if abs(c.real) > noise},
        {m: c.imag for m, c in symbol.items() if abs(c.imag) > noise},
    )


def top_rate(pde: PDE) -> float | None:
    """λmax(H1) with no mesh, if H1 is constant, quadratic and bounded above: its peak, less its zero-point energy."""
    try:
        H1 = split(integrated(weyl_symbol(pde), [(0, 1)]))[0]
    except Unsupported:
        return None
    if not pde.autonomous or any(len(monomial) > 2 for monomial in H1):
        return None
    d = len(pde.domain)
    form = np.zeros((2 * d + 1, 2 * d + 1))
    for monomial, c in H1.items():
        form[(*monomial, -1, -1)[:2]] += c
    form = form + form.T
    curvature, slope = form[:-1, :-1], form[:-1, -1]
    peak = np.linalg.lstsq(curvature, -slope)[0]
    if np.linalg.eigvalsh(curvature).max() > 1e-12 * abs(curvature).max() or not np.allclose(curvature @ peak, -slope):
        return None
    frequencies = abs(np.linalg.eigvals(np.kron([[0, 1], [-1, 0]], np.eye(d)) @ curvature))
    return float((form[-1, -1] + slope @ peak) / 2 - frequencies.sum() / 4)


def spell(symbol: Polynomial, axes: Sequence[str]) -> str:
    """A real symbol as text, in each axis x and its momentum k_x."""
    variables = [*map(variable, axes), *(variable(f"k_{name}") for name in axes)]
    terms = [sympy.Float(c, 6) * sympy.Mul(*(variables[j] for j in m)) for m, c in symbol.items()]
    return sympy.sstr(sympy.Add(*terms), full_prec=False)


def formula(problem: object, space: Space) -> str:
    """H1 and H2 in terms of mode operators: quadratures where A is polynomial, else ladder operators."""
    try:
        symbol = weyl_symbol(problem)
    except Unsupported:
        return "H1 + iH2 = Σ A_jk a†_j a_k, for one photon over the modes j"
    now = integrated(symbol, [(0, 1)])  # its terms differ in their units, so each is its own measure of noise
    parts = ({m: part(c) for m, c in now.items() if abs(part(c)) > 1e-14 * abs(c)} for part in (np.real, np.imag))
    H1, H2 = (spell(part, list(space.bases)) for part in parts)
    timed = any(isinstance(c, sympy.Basic) and c.has(TIME) for c in symbol.values())
    order = f"in Weyl order, with {', '.join(f'k_{x} = −i∂/∂{x}' for x in space.bases)}" + ", at t = 0" * timed
    return f"H1 = {H1}\nH2 = {H2}\n{order}"
