"""Linear PDEs, read from text into a list of terms."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import sympy

from ..errors import CvschError, count, shorten, warn
from . import forms
from .axes import Axis, Line, Periodic, resolved
from .deltas import check_deltas
from .equations import by_field, is_steady, read_rates
from .forms import INTEGRAL, Form
from .initial import as_expression, coefficient_expression, is_numerical
from .numeric import TIME, Expr, names, variable
from .parameters import keep_fast_scale, resolve_parameters
from .parser import LAPLACIANS, Scope
from .seams import without_seams
from .steady import read_residuals
from .terms import Condition, Integral, Term
from .tokens import is_name, latin, tokenise
from .walls import read_conditions


class PDE:
    """One linear equation or a system, of first or second order in time, or steady.

    A problem is `steady` if it has no time derivative. It then takes no `initial` and no `t`.
    `initial` is an expression, a function of the axes or an array of samples, or a mapping from each field
    to one of these; second order in time takes "u_t" too. A parameter is a number or any of those three.
    `fast_scale` names the small parameter of a highly oscillatory problem, and `tau_points` fixes the mesh of a
    system's fast variable. `t` is the final time that a problem file gave, or None.

    The equations are held in first order and solved for the time derivatives, as `terms`, `integrals` and `sources`.
    The last `hidden` fields are the rates that second order in time brings.
    """

    fields: tuple[str, ...]
    domain: dict[str, Axis]
    terms: tuple[Term, ...]
    sources: tuple[Expr, ...]
    initial: tuple[Expr, ...]
    integrals: tuple[Integral, ...] = ()
    conditions: tuple[Condition, ...] = ()
    hidden: int = 0
    steady: bool = False
    memory: float | None = None
    """For an evolution towards a steady state, the time in which it forgets its start, which is then arbitrary."""
    texts: tuple[str, ...] = ()
    fast_scale: str | None = None
    eps: float = 1.0
    tau_points: int | None = None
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
        self.texts = tuple(texts)
        self.domain = _checked_domain(domain)
        axes = tuple(self.domain)
        given = parameters if isinstance(parameters, Mapping) else {}
        self.domain = _with_ranges(self.domain, given)
        numerical = {
            name: coefficient_expression(name, value, self.domain)
            for name, value in given.items()
            if is_numerical(value)
        }
        values = resolve_parameters(parameters, axes, numerical)
        if fast_scale is not None:
            self.fast_scale, self.eps, values = keep_fast_scale(fast_scale, given, values, axes)
        scope = Scope(axes, (), values, True, self.ranges, frozenset(self.rings))
        self.steady = is_steady(texts, scope)
        self._scope = scope = replace(scope, timed=not self.steady)
        if self.steady and (initial is not None or fast_scale is not None):
            raise CvschError(
                f"{shorten(texts[0])} has no time derivative of an unknown, so it is steady, and takes no initial data "
                "and no fast_scale. Leave them out, or write it as u_t = ..., with u not the name of a parameter."
            )
        if initial is None and not self.steady:
            raise CvschError("An equation with a time derivative needs initial data. Give `initial`, even if it is 0.")
        rates = (read_residuals if self.steady else read_rates)(texts, scope)
        initial = dict.fromkeys(rates, 0) if self.steady else initial
        data = {
            u: as_expression(value, self.domain, scope, f"the initial data of {u}", f"{u}0")
            for u, value in by_field(initial, tuple(rates)).items()
        }
        self._hold(rates, data, len(texts))
        numbers = {name: self.with_eps(value) for name, value in values.items()}
        terms = [term._replace(coefficient=self.with_eps(term.coefficient)) for term in self.terms]
        at_walls = replace(scope, fields=self.shown, parameters=numbers)
        try:
            self.conditions = read_conditions(self.domain, at_walls, self.fields, terms)
        except CvschError:
            if not self.steady or any(sum(term.orders) > 1 for term in terms):
                raise
            # A steady equation of first order flows away from whichever wall has its condition.
            self._hold({u: forms.scale(-1, rate) for u, rate in rates.items()}, data, len(texts))
            self.conditions = read_conditions(self.domain, at_walls, self.fields, self.terms)
        _warn_of_slab(self)
        if tau_points is not None:
            if fast_scale is None or self.sources == (0,):
                raise CvschError("tau_points is for a system with a fast_scale alone. Leave it out.")
            self.tau_points = count("tau_points", tau_points, 2)

    def _hold(self, rates: Mapping[str, Form], data: Mapping[str, Expr], shown: int) -> None:
        """Store linear forms as `terms`, `integrals` and `sources`. The first `shown` fields are the user's."""
        self.fields = tuple(rates)
        self.hidden = len(rates) - shown
        self.initial = tuple(data[u] for u in rates)
        self.sources = tuple(rate.get(None, sympy.S.Zero) for rate in rates.values())
        parts = [
            Integral(
                Term(row, self.fields.index(jet[0]), tuple(map(jet[1].count, self.domain)), coefficient),
                tuple(name for name in self.domain if INTEGRAL + name in jet[1]),
            )
            for row, rate in enumerate(rates.values())
            for jet, coefficient in rate.items()
            if jet is not None
        ]
        self.terms = tuple(part.term for part in parts if not part.over)
        self.integrals = tuple(part for part in parts if part.over)
        for expr in self.expressions:
            check_deltas(expr)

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
        problem.fields = tuple(fields)
        problem.domain = dict(domain)
        problem.terms = tuple(term for term in terms if term.coefficient != 0)
        problem.sources = tuple(sources)
        problem.initial = tuple(initial)
        return problem

    def with_eps(self, expr: Expr) -> Expr:
        """An expression with the value of the fast scale put in."""
        return expr if self.fast_scale is None else expr.subs(variable(self.fast_scale), self.eps)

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

    def rates(self) -> dict[str, Form]:
        """The time derivative of each field, as a linear form."""
        parts: list[list[Form]] = [[{None: source}] for source in self.sources]
        for term, over in [*(Integral(term, ()) for term in self.terms), *self.integrals]:
            along = [name for name, order in zip(self.domain, term.orders) for _ in range(order)]
            jet = self.fields[term.column], tuple(sorted([*along, *(INTEGRAL + name for name in over)]))
            parts[term.row].append({jet: term.coefficient})
        return {field: forms.add(row) for field, row in zip(self.fields, parts)}

    def with_rates(self, rates: Mapping[str, Form], data: Mapping[str, Expr]) -> Self:
        """The problem with these equations and data. Fields past those that are `shown` are hidden."""
        problem = copy.copy(self)
        problem._hold(rates, data, len(self.shown))
        return problem

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The ends of each axis that is no Line."""
        return {name: (axis.a, axis.b) for name, axis in self.domain.items() if not isinstance(axis, Line)}

    @property
    def rings(self) -> dict[str, tuple[float, float]]:
        """The ends of each Periodic axis."""
        return {name: (axis.a, axis.b) for name, axis in self.domain.items() if isinstance(axis, Periodic)}

    @property
    def lines(self) -> list[str]:
        """The names of the Line axes."""
        return [name for name, axis in self.domain.items() if isinstance(axis, Line)]

    @property
    def shown(self) -> tuple[str, ...]:
        """The fields of the equations as they were typed."""
        return self.fields[: len(self.fields) - self.hidden]

    @property
    def coefficients(self) -> list[Expr]:
        """Those of the terms, the integrals and the conditions."""
        terms = (*self.terms, *(integral.term for integral in self.integrals))
        weights = [weight for condition in self.conditions for weight in condition.weights.values()]
        weights += [point.weight for condition in self.conditions for point in condition.remote]
        return [term.coefficient for term in terms] + weights

    @property
    def expressions(self) -> list[Expr]:
        """Every expression in the problem: data, sources, coefficients and the values at walls."""
        return [*self.initial, *self.sources, *self.coefficients, *(condition.value for condition in self.conditions)]

    def mapped(self, change: Callable[[Expr], Expr]) -> Self:
        """The problem with this change made to each coefficient, each source and the data."""
        problem = copy.copy(self)
        terms = (term._replace(coefficient=change(term.coefficient)) for term in self.terms)
        problem.terms = tuple(term for term in terms if term.coefficient != 0)
        problem.sources = tuple(map(change, self.sources))
        problem.initial = tuple(map(change, self.initial))
        problem.integrals = tuple(
            Integral(term._replace(coefficient=change(term.coefficient)), over) for term, over in self.integrals
        )
        problem.conditions = tuple(condition.mapped(change) for condition in self.conditions)
        return problem

    @property
    def autonomous(self) -> bool:
        """Whether no coefficient and no source depends on time."""
        return not any(expr.has(TIME) for expr in (*self.sources, *self.coefficients))

    def equations(self) -> dict[str, Expr]:
        """Each equation as it prints: the name of the highest time derivative, and what it equals."""
        rates = list(map(without_seams, self.sources))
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
    if not (isinstance(domain, Mapping) and domain and all(isinstance(a, Axis) for a in domain.values())):
        raise CvschError(f'domain must map names to axes, as in {{"x": Line()}}, not {shorten(domain)}.')
    for name in domain:
        if not is_name(name) or name == "t":
            raise CvschError(f"An axis cannot be called {shorten(name)}. Use a name other than t, such as x.")
    return dict(domain)
