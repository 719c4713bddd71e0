"""PDEs, read from text into a list of terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import sympy

from ..errors import CvschError, count, shorten, warn
from . import forms, jets
from .axes import Axis, resolved
from .equation_set import EquationSet
from .equations import by_field, is_steady, read_rates
from .forms import INTEGRAL, Form
from .general_walls import general_conditions, implied_conditions, is_general
from .initial import as_expression, coefficient_expression, is_numerical
from .numeric import Expr, names, variable
from .observable import Product, read_observable
from .parameters import keep_fast_scale, resolve_parameters
from .parser import LAPLACIANS, Scope
from .seams import without_seams
from .steady import read_residuals
from .terms import Integral, Term
from .tokens import is_name, latin, tokenise
from .walls import read_conditions


class PDE(EquationSet):
    """One equation or a system, of first or second order in time, or steady. With no `domain`, they are ODEs.

    A problem is `steady` if it has no time derivative. It then takes no `initial` and no `t`.
    `initial` is an expression, a function of the axes or an array of samples, or a mapping from each field
    to one of these; second order in time takes "u_t" too. A parameter is a number or any of those three.
    `fast_scale` names the small parameter of a highly oscillatory problem, and `tau_points` fixes the mesh of a
    system's fast variable. `t` is the final time that a problem file gave, or None.
    """

    texts: tuple[str, ...] = ()
    t: float | None = None
    _scope: Scope | None = None

    def __init__(
        self,
        equations: str | Sequence[str],
        initial: Any = None,
        domain: Mapping[str, Axis] | None = None,
        parameters: Mapping[str, Any] | None = None,
        fast_scale: str | None = None,
        tau_points: int | None = None,
    ) -> None:
        texts = [equations] if isinstance(equations, str) else equations
        if not (isinstance(texts, Sequence) and texts and all(isinstance(text, str) for text in texts)):
            raise CvschError(f"equations must be text or a list of texts, not {shorten(equations)}.")
        domain = _checked_domain(domain)
        axes = tuple(domain)
        given = parameters if isinstance(parameters, Mapping) else {}
        blank = PDE.from_terms((), _with_ranges(domain, given), (), (), ())
        numerical = {x: coefficient_expression(x, f, blank.domain) for x, f in given.items() if is_numerical(f)}
        values = resolve_parameters(parameters, axes, numerical)
        if fast_scale is not None:
            fast_scale, eps, values = keep_fast_scale(fast_scale, given, values, axes)
            blank = blank.changed(fast_scale=fast_scale, eps=eps)

        scope = Scope(axes, (), values, True, blank.ranges, frozenset(blank.rings))
        steady = is_steady(texts, scope)
        scope = replace(scope, timed=not steady)
        if steady and (initial is not None or fast_scale is not None):
            raise CvschError(
                f"{shorten(texts[0])} has no time derivative of an unknown, so it is steady, and takes no initial data "
                "and no fast_scale. Leave them out, or write it as u_t = ..., with u not the name of a parameter."
            )
        if steady and not domain:
            raise CvschError('There is no time derivative and no domain. Give one, as in domain={"x": Line()}.')
        if initial is None and not steady:
            raise CvschError("An equation with a time derivative needs initial data. Give `initial`, even if it is 0.")
        rates = (read_residuals if steady else read_rates)(texts, scope)
        blank = blank.changed(fields=tuple(rates)[: len(texts)], steady=steady, texts=tuple(texts), _scope=scope)
        data = blank._data(dict.fromkeys(rates, 0) if steady else initial, tuple(rates))
        problem = _with_conditions(blank, rates, data, scope)

        _warn_of_slab(problem)
        if tau_points is not None:
            if fast_scale is None or problem.sources == (0,):
                raise CvschError("tau_points is for a system with a fast_scale alone. Leave it out.")
            problem = problem.changed(tau_points=count("tau_points", tau_points, 2))
        vars(self).update(vars(problem))

    def with_data(self, initial: Any) -> Self:
        """The same equations with other initial data."""
        return self.changed(initial=tuple(self._data(initial, self.fields).values()))

    def _data(self, initial: Any, fields: tuple[str, ...]) -> dict[str, Expr]:
        """Initial data as it was given, as an expression for each of these fields."""
        scope = self._scope or Scope(tuple(self.domain))
        return {
            u: as_expression(value, self.domain, scope, f"the initial data of {u}", f"{u}0")
            for u, value in by_field(initial, fields).items()
        }

    def functions(self, given: Any, what: str) -> list[Expr]:
        """A function of the axes for each field, given as initial data is. Fields that are left out get 0."""
        if isinstance(given, Mapping):
            given = dict.fromkeys(self.shown, 0) | dict(given)
        elif len(self.shown) > 1:
            raise CvschError(f"Give {what} as a mapping from some of {', '.join(self.shown)} to functions.")
        scope = replace(self._scope, timed=False) if self._scope else Scope(tuple(self.domain))
        return [
            self.with_eps(as_expression(f, self.domain, scope, what, u))
            for u, f in by_field(given, self.shown, what).items()
        ]

    def observable(self, given: Any) -> list[Product]:
        """The terms of an observable, from the text of O·u."""
        values = {x: self.with_eps(value) for x, value in (self._scope or Scope()).parameters.items()}
        return read_observable(given, Scope(tuple(self.domain), self.shown, values, ranges=self.ranges))

    def equations(self) -> dict[str, Expr]:
        """Each equation as it prints: the name of the highest time derivative, and what it equals."""
        rates = list(map(without_seams, self.sources))
        for row, part in enumerate(self.nonlinear):
            rates[row] += part.xreplace({x: _printed(jet) for x, jet in jets.jets_in(part).items()})
        for (row, column, orders, coefficient), over in [*(Integral(term, ()) for term in self.terms), *self.integrals]:
            along = tuple(name for name, order in zip(self.domain, orders) for _ in range(order))
            rates[row] += without_seams(coefficient) * sympy.Symbol(
                forms.spell((self.fields[column], along + (INTEGRAL,) * len(over)))
            )
        if self.steady:
            return {f"0 ({u})" if self.fields[1:] else "0": rate for u, rate in zip(self.fields, rates)}
        return {forms.spell((u, ("t",))): rate for u, rate in zip(self.fields, rates) if f"{u}_t" not in self.fields}

    def __repr__(self) -> str:
        def text(expr: Expr) -> str:
            return sympy.sstr(expr, full_prec=False)

        lines = [f"{derivative} = {text(rate)}" for derivative, rate in self.equations().items()]
        lines += [f"{field}(0) = {text(data)}" for field, data in zip(self.fields, self.initial) if not self.steady]
        lines += [f"{name}: {axis}" for name, axis in self.domain.items()]
        if self.fast_scale is not None:
            lines.append(f"fast scale: {self.fast_scale} = {self.eps:g}")
        return "\n  ".join(["PDE", *lines])

    def _repr_latex_(self) -> str:
        rows = [f"0 &= {sympy.latex(rate)}" for rate in self.equations().values() if self.steady]
        for derivative, rate in () if self.steady else self.equations().items():
            u, _, times = derivative.rpartition("_")
            name = sympy.latex(sympy.Symbol(u))
            data = sympy.latex(self.initial[self.fields.index(u)])
            rows.append(
                rf"\partial_t{'^2' if len(times) > 1 else ''} {name} &= {sympy.latex(rate)}, & {name}(0) &= {data}"
            )
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def _with_conditions(blank: PDE, rates: Mapping[str, Form], data: Mapping[str, Expr], scope: Scope) -> PDE:
    """The problem with these equations, and the conditions that its axes give."""
    problem = blank.with_rates(rates, data)
    numbers = {name: blank.with_eps(value) for name, value in scope.parameters.items()}
    at_walls = replace(scope, fields=problem.shown, parameters=numbers)
    linear = _linearised(problem.mapped(blank.with_eps))
    terms = linear.terms
    if is_general(problem.domain, terms):
        return _with_general_walls(problem, at_walls, terms)
    try:
        conditions = read_conditions(problem.domain, at_walls, problem.fields, terms)
    except CvschError:
        if not problem.steady or any(sum(term.orders) > 1 for term in terms):
            raise
    else:
        built_in = (problem.nonlinear or problem.is_irregular) and not conditions
        return problem.changed(conditions=implied_conditions(linear) if built_in else conditions)
    # A steady equation of first order flows away from whichever wall has its condition.
    turned = blank.with_rates({u: forms.scale(-1, rate) for u, rate in rates.items()}, data)
    try:
        return turned.changed(conditions=read_conditions(problem.domain, at_walls, problem.fields, turned.terms))
    except CvschError:
        if len(problem.domain) > 1:
            raise
    return _with_general_walls(problem, at_walls, terms)


def _with_general_walls(problem: PDE, scope: Scope, terms: Sequence[Term]) -> PDE:
    """The problem with conditions of any order, which are counted against the order of its equations."""
    conditions = general_conditions(problem.domain, scope, problem.fields, terms, problem.steady)
    return problem.changed(conditions=conditions, general_walls=True)


def _linearised(pde: PDE) -> PDE:
    """The problem with its nonlinear terms linearised about the data, which decides what the walls need."""
    if not pde.nonlinear:
        return pde
    data = dict(zip(pde.fields, pde.initial)) | {jets.barred(u): f.conjugate() for u, f in zip(pde.fields, pde.initial)}
    terms = list(pde.terms)
    for row, part in enumerate(pde.nonlinear):
        found = jets.jets_in(part)
        at_data = {x: data[u].diff(*map(variable, along)) if along else data[u] for x, (u, along) in found.items()}
        for unknown, (field, along) in found.items():
            if along and field in pde.fields:
                orders = tuple(map(along.count, pde.domain))
                terms.append(Term(row, pde.fields.index(field), orders, part.diff(unknown).xreplace(at_data)))
    return pde.changed(terms=tuple(terms))


def _printed(jet: forms.Jet) -> Expr:
    """A derivative of a field or of its conjugate, as it prints."""
    plain = sympy.Symbol(forms.spell((jet[0].removesuffix(jets.BAR), jet[1])))
    return sympy.conjugate(plain) if jet[0].endswith(jets.BAR) else plain


def _warn_of_slab(pde: PDE) -> None:
    """Point out that laplace() and div() are Cartesian, where the name of an axis suggests a disc or a ball."""
    curved = [name for name in pde.domain if latin(name) in ("r", "rho", "theta")]
    words = [token.text for text in pde.texts for token in tokenise(text)] if curved else []
    vector = any(word.lower() in ("div", *LAPLACIANS[:3]) or word.startswith("Δ") for word in words)
    powers = (power for c in pde.coefficients for power in c.atoms(sympy.Pow) if power.exp.is_negative)
    if vector and not any(names(power) & set(curved) for power in powers):
        u = pde.fields[0]
        r = next((name for name in curved if latin(name) != "theta"), "r")
        warn(
            f"div() and laplace() take {curved[0]} as a straight axis, so this is a slab. For a disc, write "
            f"diff({r}*{u}_{r}, {r})/{r}, and add diff({u}, theta, 2)/{r}^2 if it depends on the angle. For a ball, "
            f"write "
            f"diff({r}^2*{u}_{r}, {r})/{r}^2.",
            UserWarning,
        )


def _with_ranges(domain: Mapping[str, Axis], parameters: Mapping[str, Any]) -> dict[str, Axis]:
    """The axes with the parameters in their ranges put in. A function or samples cannot stand there."""
    unknown = {name: sympy.Dummy(real=True) for name, value in parameters.items() if is_numerical(value)}
    if not any(isinstance(getattr(axis, end, 0), str) for axis in domain.values() for end in "ab"):
        return dict(domain)
    scope = Scope(parameters=resolve_parameters(parameters, tuple(domain), unknown))
    return {name: resolved(axis, scope) for name, axis in domain.items()}


def _checked_domain(domain: Any) -> dict[str, Axis]:
    """The domain as a dict from valid names to axes."""
    domain = {} if domain is None else domain
    if not (isinstance(domain, Mapping) and all(isinstance(a, Axis) for a in domain.values())):
        raise CvschError(f'domain must map names to axes, as in {{"x": Line()}}, not {shorten(domain)}.')
    for name in domain:
        if not is_name(name) or name == "t":
            raise CvschError(f"An axis cannot be called {shorten(name)}. Use a name other than t, such as x.")
    return dict(domain)
