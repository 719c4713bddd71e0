"""A PDE about another origin: at the start of a far axis, or travelling with the solution along a Line."""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import sympy

from ..bases.frames import Path, data_box, frames, timeline_of
from ..bases.hermite import Hermite
from ..bases.interface import Basis, Bounded
from ..bases.output_map import OutputMap
from ..problem import forms
from ..problem.axes import Axis, Line
from ..problem.numeric import TIME, Expr, evaluate, number, variable
from ..problem.pde import PDE
from ..problem.terms import Term, inner
from .interface import Context, Substitution

FAR = 100.0
"""An origin this many lengths away is moved to the axis itself, where its distance costs no digits."""


class _Translation(Substitution):
    """u(x, t) = exp(i·boost·y)·w(y, t), with y = x − origin along each of the `paths`."""

    paths: dict[str, Path]

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        for name, path in self.paths.items():
            basis = inner.space.bases[name]
            origin, boost = (float(evaluate(expr, {"t": t})) for expr in (path.origin, path.boost))
            if isinstance(basis, Hermite):
                inner = inner.then(name, replace(basis, centre=basis.centre + origin, boost=boost))
            elif isinstance(basis, Bounded):
                inner = inner.then(name, basis.moved(origin))
        return inner


class FarOrigin(_Translation):
    """Each bounded axis that lies far from 0 is measured from its own start."""

    summary = "origin moved to the axis"

    def __init__(self, pde: PDE, context: Context) -> None:
        self.paths = {name: Path(number(a)) for name, (a, b) in pde.ranges.items() if abs(a) > FAR * (b - a)}
        problem = moved(pde, self.paths)
        conditions = tuple(
            condition._replace(
                remote=tuple(p._replace(place=p.place - pde.ranges[condition.axis][0]) for p in condition.remote)
            )
            if condition.axis in self.paths
            else condition
            for condition in problem.conditions
        )
        self.problem = problem.changed(conditions=conditions)

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return any(abs(a) > FAR * (b - a) for a, b in pde.ranges.values())


class MovingFrame(_Translation):
    """Each Line gets a qumode's frame, in `bases`, which travels with the solution where that saves Fock states.

    An integral would have to follow the frame, so with one the frames keep still.
    """

    def __init__(self, pde: PDE, context: Context) -> None:
        free = context.travel and not pde.integrals and pde.memory is None
        duration = min(context.duration, pde.memory or context.duration)
        edges = timeline_of(pde, data_box(pde, duration, context.level), context.level).edges
        self.paths = {}
        self.bases: dict[str, Basis] = {}
        for name, (basis, path) in frames(pde, edges, context.level, free).items():
            if path is not None or (free and abs(basis.centre) > FAR * basis.scale):
                path = path or Path(sympy.S.Zero)
                self.paths[name] = replace(path, origin=path.origin + number(basis.centre))
                basis = replace(basis, centre=0.0)
            self.bases[name] = basis
        self.problem = moved(pde, self.paths)
        self.summary = "a frame that follows u" if self.paths else ""

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return bool(pde.lines)


def moved(pde: PDE, paths: Mapping[str, Path]) -> PDE:
    """The equation for w, where u(x, t) = exp(i·boost·y)·w(y, t) and y = x − origin along each path."""
    if not paths:
        return pde
    shifts = {variable(x): variable(x) + path.origin for name, path in paths.items() for x in (name, inner(name))}
    problem = pde.mapped(lambda expr: expr.xreplace(shifts))
    terms = problem.terms
    for field, (name, path) in itertools.product(range(len(pde.fields)), paths.items()):
        terms += (Term(field, field, tuple(int(x == name) for x in pde.domain), path.velocity),)
        terms += (Term(field, field, (0,) * len(pde.domain), -sympy.I * path.force * variable(name)),)
    problem = problem.changed(
        terms=terms,
        initial=tuple(data.subs(TIME, 0) for data in problem.initial),
        domain={name: _moved_axis(axis, paths.get(name)) for name, axis in pde.domain.items()},
    )
    return divided(problem, sympy.Add(*(sympy.I * path.boost * variable(name) for name, path in paths.items())))


def divided(pde: PDE, exponent: Expr, slopes: Mapping[str, Expr] | None = None) -> PDE:
    """The equation for u/exp(exponent), but for the exponent's own change in time. Each ∂ gains its slope."""
    slopes = slopes or {name: exponent.diff(variable(name)) for name in pde.domain}
    sums: dict[tuple[int, int, tuple[int, ...]], Expr] = defaultdict(int)
    for row, column, orders, coefficient in pde.terms:
        form: forms.Form = {("", ()): forms.ONE}
        for name in (name for name, order in zip(pde.domain, orders) for _ in range(order)):
            form = forms.add([forms.differentiate(form, name), forms.scale(slopes.get(name, sympy.S.Zero), form)])
        for jet, factor in form.items():
            sums[row, column, tuple(map(jet[1].count, pde.domain)) if jet else ()] += coefficient * factor
    return pde.changed(
        terms=tuple(Term(*place, coefficient) for place, coefficient in sums.items() if coefficient != 0),
        sources=tuple(_times_exp(source, -exponent) for source in pde.sources),
        initial=tuple(_times_exp(data, -exponent.subs(TIME, 0)) for data in pde.initial),
    )


def _times_exp(expr: Expr, exponent: Expr) -> Expr:
    """expr·exp(exponent). The exponent joins those of each term, so that neither overflows on its own."""
    terms = []
    for term in sympy.Add.make_args(expr) if exponent != 0 else ():
        factors = sympy.Mul.make_args(term)
        exponents = sympy.Add(*(factor.args[0] for factor in factors if factor.func is sympy.exp))
        terms.append(
            sympy.Mul(*(factor for factor in factors if factor.func is not sympy.exp), sympy.exp(exponents + exponent))
        )
    return sympy.Add(*terms) if terms else expr


def _moved_axis(axis: Axis, path: Path | None) -> Axis:
    """An axis, measured from the origin of its path."""
    if path is None:
        return axis
    if isinstance(axis, Line):
        return replace(axis, centre=None if axis.centre is None else 0.0)
    return replace(axis, a=0.0, b=axis.b - axis.a)
