"""A PDE in other coordinates: about a moving origin, and with a wave or a weight taken out of u."""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import sympy

from ..problem import forms
from ..problem.axes import Axis, Line
from ..problem.numeric import TIME, Expr, variable
from ..problem.pde import PDE
from ..problem.terms import Term, inner
from .frames import Path


def moved(pde: PDE, paths: Mapping[str, Path]) -> PDE:
    """The equation for w, where u(x, t) = exp(i·boost·y)·w(y, t) and y = x − origin along each path."""
    if not paths:
        return pde
    shifts = {variable(x): variable(x) + path.origin for name, path in paths.items() for x in (name, inner(name))}
    problem = pde.mapped(lambda expr: expr.xreplace(shifts))
    problem.initial = tuple(data.subs(TIME, 0) for data in problem.initial)
    problem.domain = {name: _moved_axis(axis, paths.get(name)) for name, axis in pde.domain.items()}
    for field, (name, path) in itertools.product(range(len(pde.fields)), paths.items()):
        problem.terms += (Term(field, field, tuple(int(x == name) for x in pde.domain), path.velocity),)
        problem.terms += (Term(field, field, (0,) * len(pde.domain), -sympy.I * path.force * variable(name)),)
    return divided(problem, sympy.Add(*(sympy.I * path.boost * variable(name) for name, path in paths.items())))


def divided(pde: PDE, exponent: Expr) -> PDE:
    """The equation for u/exp(exponent), but for the exponent's own change in time. Each ∂ gains its slope."""
    sums: dict[tuple[int, int, tuple[int, ...]], Expr] = defaultdict(int)
    for row, column, orders, coefficient in pde.terms:
        form: forms.Form = {("", ()): forms.ONE}
        for name in (name for name, order in zip(pde.domain, orders) for _ in range(order)):
            form = forms.add([forms.differentiate(form, name), forms.scale(exponent.diff(variable(name)), form)])
        for jet, factor in form.items():
            sums[row, column, tuple(map(jet[1].count, pde.domain)) if jet else ()] += coefficient * factor
    problem = pde.mapped(lambda expr: expr)
    problem.terms = tuple(Term(*place, coefficient) for place, coefficient in sums.items() if coefficient != 0)
    problem.sources = tuple(_times_exp(source, -exponent) for source in pde.sources)
    problem.initial = tuple(_times_exp(data, -exponent.subs(TIME, 0)) for data in pde.initial)
    return problem


def _times_exp(expr: Expr, exponent: Expr) -> Expr:
    """The exponent joins those of each term where it can, so that neither overflows on its own."""
    terms = []
    for term in sympy.Add.make_args(expr) if exponent != 0 else ():
        factors = sympy.Mul.make_args(term)
        own = sympy.Add(*(factor.args[0] for factor in factors if factor.func is sympy.exp))
        terms.append(
            sympy.Mul(*(factor for factor in factors if factor.func is not sympy.exp), sympy.exp(own + exponent))
        )
    return sympy.Add(*terms) if terms else expr


def _moved_axis(axis: Axis, path: Path | None) -> Axis:
    if path is None:
        return axis
    if isinstance(axis, Line):
        return replace(axis, centre=None if axis.centre is None else 0.0)
    return replace(axis, a=0.0, b=axis.b - axis.a)
