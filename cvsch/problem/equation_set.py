"""The inner form of a PDE: frozen, of first order in time, and solved for its time derivatives."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import sympy

from . import forms
from .axes import Axis, Line, Periodic, is_central
from .deltas import check_deltas
from .forms import INTEGRAL, Form
from .numeric import TIME, Expr, variable
from .terms import Condition, Integral, Term


@dataclass(frozen=True, eq=False, repr=False)
class EquationSet:
    """∂ₜ fields = Σ terms + Σ integrals + sources, from the `initial` data and under the `conditions` at the walls.

    The last `hidden` fields are not the user's, as are the rates that second order in time brings. A reduction makes a
    new problem with `changed`, `mapped` or `with_rates`.
    """

    fields: tuple[str, ...]
    domain: Mapping[str, Axis]
    terms: tuple[Term, ...]
    sources: tuple[Expr, ...]
    initial: tuple[Expr, ...]
    integrals: tuple[Integral, ...] = ()
    nonlinear: tuple[Expr, ...] = ()
    """For each field, the nonlinear part of its rate, in the symbols of `jets`. It is empty for a linear problem."""
    conditions: tuple[Condition, ...] = ()
    general_walls: bool = False
    """Whether the conditions are other than one for each diffusing field and each incoming wave."""
    hidden: int = 0
    steady: bool = False
    memory: float | None = None
    """For an evolution towards a steady state, the time in which it forgets its start, which is then arbitrary."""
    fast_scale: str | None = None
    eps: float = 1.0
    tau_points: int | None = None

    def changed(self, **parts: Any) -> Self:
        """The problem with these parts replaced."""
        problem = copy.copy(self)
        vars(problem).update(parts)
        return problem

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
        kept = tuple(term for term in terms if term.coefficient != 0)
        return cls.__new__(cls).changed(
            fields=tuple(fields), domain=dict(domain), terms=kept, sources=tuple(sources), initial=tuple(initial)
        )

    def with_free(self, axes: Iterable[str]) -> Self:
        """The problem with the points of these axes left to `tol`."""
        freed = {name: replace(self.domain[name], points=None) for name in axes if not is_central(self.domain[name])}
        return self.changed(domain={**self.domain, **freed})

    def with_rates(self, rates: Mapping[str, Form], data: Mapping[str, Expr]) -> Self:
        """The problem with these equations and data. Fields past those that are `shown` are hidden."""
        fields = tuple(rates)
        linear, rest = zip(*map(forms.split, rates.values()))
        rates = dict(zip(fields, linear))
        parts = [
            Integral(
                Term(row, fields.index(jet[0]), tuple(map(jet[1].count, self.domain)), coefficient),
                tuple(name for name in self.domain if INTEGRAL + name in jet[1]),
            )
            for row, rate in enumerate(rates.values())
            for jet, coefficient in rate.items()
            if jet is not None
        ]
        problem = self.changed(
            fields=fields,
            nonlinear=rest if any(part != 0 for part in rest) else (),
            hidden=len(fields) - len(self.shown),
            initial=tuple(data[u] for u in fields),
            sources=tuple(rate.get(None, sympy.S.Zero) for rate in rates.values()),
            terms=tuple(part.term for part in parts if not part.over),
            integrals=tuple(part for part in parts if part.over),
        )
        for expr in problem.expressions:
            check_deltas(expr)
        return problem

    def mapped(self, change: Callable[[Expr], Expr]) -> Self:
        """The problem with this change made to each coefficient, each source and the data."""
        terms = (term._replace(coefficient=change(term.coefficient)) for term in self.terms)
        inside = (Integral(term._replace(coefficient=change(term.coefficient)), over) for term, over in self.integrals)
        return self.changed(
            terms=tuple(term for term in terms if term.coefficient != 0),
            sources=tuple(map(change, self.sources)),
            initial=tuple(map(change, self.initial)),
            integrals=tuple(inside),
            nonlinear=tuple(map(change, self.nonlinear)),
            conditions=tuple(condition.mapped(change) for condition in self.conditions),
        )

    def with_eps(self, expr: Expr) -> Expr:
        """An expression with the value of the fast scale put in."""
        return expr if self.fast_scale is None else expr.subs(variable(self.fast_scale), self.eps)

    def rates(self) -> dict[str, Form]:
        """The time derivative of each field, as a linear form."""
        parts: list[list[Form]] = [[{None: source}] for source in self.sources]
        for term, over in [*(Integral(term, ()) for term in self.terms), *self.integrals]:
            along = [name for name, order in zip(self.domain, term.orders) for _ in range(order)]
            jet = self.fields[term.column], tuple(sorted([*along, *(INTEGRAL + name for name in over)]))
            parts[term.row].append({jet: term.coefficient})
        return {field: forms.add(row) for field, row in zip(self.fields, parts)}

    def whole_rates(self) -> list[Expr]:
        """The time derivative of each field as one expression, with its nonlinear part."""
        rest = self.nonlinear or [0] * len(self.fields)
        return [forms.whole(rate) + part for rate, part in zip(self.rates().values(), rest)]

    @property
    def is_irregular(self) -> bool:
        """Whether it has no axis, a half-line or general walls, which the pipeline of reductions does not take."""
        return not self.domain or self.general_walls or any(math.isinf(b - a) for a, b in self.ranges.values())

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

    @property
    def autonomous(self) -> bool:
        """Whether no coefficient and no source depends on time."""
        return not any(expr.has(TIME) for expr in (*self.sources, *self.coefficients))
