"""Linear PDEs of first order in time, read from text into a list of terms."""

import copy
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, Self

import sympy

from ..errors import CvschError, Unsupported, count, shorten, suggest
from . import forms
from .axes import Axis, Interval
from .forms import Form
from .initial import initial_expression
from .numeric import TIME, Expr, variable
from .parser import DERIVATIVES, Scope, parse_equation, parse_expression, reading
from .tokens import is_name, latin, tokenise


class Term(NamedTuple):
    """The equation for field `row` holds coefficient · ∂^orders of field `column`."""

    row: int
    column: int
    orders: tuple[int, ...]
    coefficient: Expr


class PDE:
    """One linear equation or a system, of first order in time.

    `initial` is an expression, a function of the axes or an array of samples, or a mapping from each field
    to one of these. A parameter is a number or an expression. `fast_scale` names the small parameter of a
    highly oscillatory problem, and `tau_points` fixes the mesh of a system's fast variable.

    The equations are held solved for the time derivatives, as `terms` and `sources`. `t` is the final time
    that a problem file gave, or None.
    """

    fields: tuple[str, ...]
    domain: dict[str, Axis]
    terms: tuple[Term, ...]
    sources: tuple[Expr, ...]
    initial: tuple[Expr, ...]
    fast_scale: str | None = None
    eps: float = 1.0
    tau_points: int | None = None
    t: float | None = None

    def __init__(
        self,
        equations: str | Sequence[str],
        initial: Any,
        domain: Mapping[str, Axis],
        parameters: Mapping[str, Any] | None = None,
        fast_scale: str | None = None,
        tau_points: int | None = None,
    ) -> None:
        texts = [equations] if isinstance(equations, str) else equations
        if not (isinstance(texts, Sequence) and texts and all(isinstance(text, str) for text in texts)):
            raise CvschError(f"equations must be text or a list of texts, not {shorten(equations)}.")
        self.domain = _checked_domain(domain)
        axes, values = tuple(self.domain), resolve_parameters(parameters, tuple(self.domain))
        if fast_scale is not None:
            self.fast_scale, self.eps, values = _keep_fast_scale(fast_scale, parameters or {}, values, axes)
        unknowns = _unknowns(texts, Scope(axes, (), values, timed=True))
        scope = Scope(axes, unknowns, values, timed=True)
        self.fields, rates = _solved_for_rates([_equation(text, scope) for text in texts], unknowns)
        self.sources = tuple(rate.get(None, sympy.S.Zero) for rate in rates)
        self.terms = tuple(
            Term(row, self.fields.index(jet[0]), tuple(map(jet[1].count, axes)), coefficient)
            for row, rate in enumerate(rates)
            for jet, coefficient in rate.items()
            if jet is not None
        )
        self.initial = tuple(
            initial_expression(field, data, self.domain, Scope(axes, (), values, timed=True))
            for field, data in _by_field(initial, self.fields).items()
        )
        if tau_points is not None:
            if fast_scale is None or self.sources == (0,):
                raise CvschError("tau_points is for a system with a fast_scale alone. Leave it out.")
            self.tau_points = count("tau_points", tau_points, 2)
        self._check_walls()

    @classmethod
    def from_terms(
        cls,
        fields: Iterable[str],
        domain: Mapping[str, Axis],
        terms: Iterable[Term],
        sources: Iterable[Expr],
        initial: Iterable[Expr],
    ) -> Self:
        """A problem derived from another one, with no text behind it."""
        problem = cls.__new__(cls)
        problem.fields, problem.domain = tuple(fields), dict(domain)
        problem.terms = tuple(term for term in terms if term.coefficient != 0)
        problem.sources, problem.initial = tuple(sources), tuple(initial)
        return problem

    @property
    def expressions(self) -> list[Expr]:
        return [*self.initial, *self.sources, *(term.coefficient for term in self.terms)]

    def mapped(self, change: Callable[[Expr], Expr]) -> Self:
        """The problem with this change made to each coefficient, each source and the data."""
        problem = copy.copy(self)
        terms = (term._replace(coefficient=change(term.coefficient)) for term in self.terms)
        problem.terms = tuple(term for term in terms if term.coefficient != 0)
        problem.sources, problem.initial = tuple(map(change, self.sources)), tuple(map(change, self.initial))
        return problem

    @property
    def autonomous(self) -> bool:
        return not any(expr.has(TIME) for expr in (*self.sources, *(term.coefficient for term in self.terms)))

    def _check_walls(self) -> None:
        for index, (name, axis) in enumerate(self.domain.items()):
            order = max((term.orders[index] for term in self.terms), default=0)
            if isinstance(axis, Interval) and order > 2:
                raise Unsupported(
                    f"An equation of order {order} in {name} needs more than the one condition at each wall "
                    "that an Interval sets. Use a Periodic axis or a Line."
                )

    def _rates(self) -> list[Expr]:
        rates = list(self.sources)
        for row, column, orders, coefficient in self.terms:
            along = tuple(name for name, order in zip(self.domain, orders) for _ in range(order))
            rates[row] += coefficient * sympy.Symbol(forms.spell((self.fields[column], along)))
        return rates

    def __repr__(self) -> str:
        def text(expr: Expr) -> str:
            return sympy.sstr(expr, full_prec=False)

        lines = [f"{field}_t = {text(rate)}" for field, rate in zip(self.fields, self._rates())]
        lines += [f"{field}(0) = {text(data)}" for field, data in zip(self.fields, self.initial)]
        lines += [f"{name}: {axis}" for name, axis in self.domain.items()]
        lines += [f"fast scale: {self.fast_scale} = {self.eps:g}"] * (self.fast_scale is not None)
        return "\n  ".join(["PDE", *lines])

    def _repr_latex_(self) -> str:
        rows = [
            rf"\partial_t {name} &= {sympy.latex(rate)}, & {name}(0) &= {sympy.latex(data)}"
            for name, rate, data in zip(
                (sympy.latex(sympy.Symbol(field)) for field in self.fields), self._rates(), self.initial
            )
        ]
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def _checked_domain(domain: Any) -> dict[str, Axis]:
    if not (isinstance(domain, Mapping) and domain and all(isinstance(a, Axis) for a in domain.values())):
        raise CvschError(f'domain must map names to axes, as in {{"x": Line()}}, not {shorten(domain)}.')
    for name in domain:
        if not is_name(name) or name == "t":
            raise CvschError(f"An axis cannot be called {shorten(name)}. Use a name other than t, such as x.")
    return dict(domain)


def resolve_parameters(
    parameters: Any, axes: tuple[str, ...], held: Mapping[str, Expr] | None = None
) -> dict[str, Expr]:
    """Each parameter as an expression in the axes and time, whatever the order of their definitions."""
    parameters = {} if parameters is None else parameters
    if not isinstance(parameters, Mapping):
        raise CvschError(f"parameters must map names to values, not {shorten(parameters)}.")
    declared, needs = Scope(parameters=parameters), {}
    for name in parameters:
        if not is_name(name) or name in (*axes, "t"):
            raise CvschError(f"A parameter cannot be called {shorten(name)}. Use a name that is not taken.")
    for name, value in parameters.items():
        with reading(f"the parameter {name}", value):
            words = [token.text for token in tokenise(value)] if isinstance(value, str) else []
        needs[name] = [own for word in words if (own := declared.declared(word))]
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as cycle:
        circle = " → ".join(cycle.args[1])
        raise CvschError(f"Parameters are defined in a circle: {circle}. Give one of them a value.") from None
    values = dict(held or {})
    for name in order:
        if name not in values:
            scope = Scope(axes, (), values, timed=True)
            values[name] = parse_expression(parameters[name], scope, f"the parameter {name}")
    return values


def _keep_fast_scale(
    fast_scale: Any, parameters: Mapping[str, Any], values: dict[str, Expr], axes: tuple[str, ...]
) -> tuple[str, float, dict[str, Expr]]:
    """Parameters with ε as a symbol where it stands in a denominator. A gap like 1 − cos x + ε stays whole."""
    name = Scope(parameters=values).declared(str(fast_scale))
    if name is None:
        hint = suggest(str(fast_scale), values)
        raise CvschError(f"fast_scale must name a parameter, and {shorten(fast_scale)} is none. {hint}")
    if not (values[name].is_number and values[name].is_positive):
        raise CvschError(f"The fast scale {name} must be a positive number, not {values[name]}.")
    eps = variable(name)
    symbolic = resolve_parameters(parameters, axes, {name: eps})
    kept = {key: expr for key, expr in symbolic.items() if expr == eps or is_fast(expr, eps)}
    return name, float(values[name]), values | kept


def is_fast(expr: Expr, eps: Expr) -> bool:
    """Whether `expr` divides by ε."""
    return any(power.base == eps and power.exp.is_negative for power in expr.atoms(sympy.Pow))


def _unknowns(texts: Sequence[str], scope: Scope) -> tuple[str, ...]:
    """The names that are differentiated in time: u_t, du/dt or diff(u, t)."""
    derivative = "|".join(DERIVATIVES)
    pattern = rf" (\w+)_t+(?= )| d(\w+) / dt(?= )| (?i:{derivative}) \( (\w+) , t(?= )"
    found: dict[str, str] = {}
    for text in texts:
        with reading("the equation", text):
            spaced = f" {' '.join(token.text for token in tokenise(text))} "
        for match in re.finditer(pattern, spaced):
            name = "".join(match.groups(""))
            if not (scope.declared(match[0].strip()) or scope.declared(name)):
                found.setdefault(latin(name), name)
    if not found:
        raise CvschError(
            f"{shorten(texts[0])} has no time derivative of an unknown. Write it as u_t = ..., "
            "with u not the name of a parameter or an axis."
        )
    return tuple(found.values())


def _equation(text: str, scope: Scope) -> Form:
    with reading("the equation", text):
        form = parse_equation(text, scope)
        for jet in filter(None, form):
            if jet[1] == ("t", "t"):
                raise Unsupported(_first_order_form(form, jet[0], scope))
            if "t" in jet[1] and jet[1] != ("t",):
                raise Unsupported(f"{forms.spell(jet)} is not of first order in time alone. Write a system.")
        return form


def _first_order_form(form: Form, u: str, scope: Scope) -> str:
    w = next(name for name in ("w", "v", "q", f"{u}dot") if name not in scope.names)
    rest = {jet: coefficient for jet, coefficient in form.items() if jet != (u, ("t", "t"))}
    rate = rest.pop(None, sympy.S.Zero)
    for jet in filter(None, rest):
        field, along = jet
        if field == u and "t" in along:
            field, along = w, tuple(name for name in along if name != "t")
        rate += rest[jet] * sympy.Symbol(forms.spell((field, along)))
    right = sympy.sstr(-rate / form[u, ("t", "t")], full_prec=False)
    return (
        f'it is of second order in time. Write it in first order, as ["{u}_t = {w}", "{w}_t = {right}"], '
        f"with initial data for {u} and {w}."
    )


def _solved_for_rates(equations: list[Form], unknowns: tuple[str, ...]) -> tuple[tuple[str, ...], list[Form]]:
    """The fields in equation order, and each one's time derivative, by Gauss–Jordan elimination."""
    if len(equations) != len(unknowns):
        raise CvschError(
            f"There are {len(equations)} equations for the time derivatives of {', '.join(unknowns)}. "
            "Give one equation for each unknown."
        )
    rows, fields = list(equations), []
    for index in range(len(rows)):
        field = next((name for name in unknowns if (name, ("t",)) in rows[index]), None)
        if field is None:
            raise CvschError(f"Equation {index + 1} sets no time derivative of its own. Give each one.")
        rate = (field, ("t",))
        pivot = rows[index].pop(rate)
        rows[index] = forms.scale(-1 / pivot, rows[index])
        for other, row in enumerate(rows):
            if rate in row:
                factor = row.pop(rate)
                rows[other] = forms.add([row, forms.scale(factor, rows[index])])
        fields.append(field)
    return tuple(fields), rows


def _by_field(initial: Any, fields: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(initial, Mapping):
        if len(fields) > 1:
            raise CvschError(f"A system needs initial data as a mapping with the keys {', '.join(fields)}.")
        return {fields[0]: initial}
    given = {}
    for key, data in initial.items():
        field = Scope(fields=fields).declared(str(key))
        if field is None or field in given:
            hint = suggest(str(key), fields)
            raise CvschError(f"There is initial data for {shorten(key)}, which has no equation. {hint}")
        given[field] = data
    if missing := [field for field in fields if field not in given]:
        raise CvschError(f"There is no initial data for {', '.join(missing)}. Give it, even if it is 0.")
    return {field: given[field] for field in fields}
