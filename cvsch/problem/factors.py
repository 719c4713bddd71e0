"""Problems whose solution is a product of one function for each axis."""

from collections import defaultdict
from typing import NamedTuple

import sympy

from .axes import Axis
from .numeric import Expr, names, variable
from .pde import PDE
from .products import separate
from .terms import Term

AXIS = "x"
"""Every factor calls its axis this, so that equal factors are seen to be equal."""


class AxisProblem(NamedTuple):
    """u_t = Σ terms along one axis."""

    axis: Axis
    terms: tuple[Term, ...]
    data: Expr

    @property
    def problem(self) -> PDE:
        """This axis alone, as a PDE."""
        return PDE.from_terms(["u"], {AXIS: self.axis}, self.terms, [sympy.S.Zero], [self.data])


def of_data(pde: PDE) -> dict[str, AxisProblem] | None:
    """The data of one plain equation as factors in which nothing happens, if it is a product."""
    if len(pde.fields) > 1 or pde.sources[0] != 0 or pde.integrals or pde.conditions or pde.fast_scale is not None:
        return None
    (single, constant), *others = separate(pde.initial[0])
    if others or names(constant) or constant == 0:
        return None
    first = next(iter(pde.domain))
    data = {name: single.get(name, sympy.S.One) * (constant if name == first else 1) for name in pde.domain}
    return {name: AxisProblem(axis, (), _renamed(data[name], name)) for name, axis in pde.domain.items()}


def of_problem(pde: PDE) -> dict[str, AxisProblem] | None:
    """The problem of each axis, if the data is a product and no term holds two axes."""
    if (factors := of_data(pde)) is None:
        return None
    axes = list(pde.domain)
    sums = defaultdict[str, dict[int, Expr]](dict)
    for term in pde.terms:
        along = {name for name, order in zip(axes, term.orders) if order}
        spread = term.coefficient if len(names(term.coefficient) - {"t"}) <= 1 else sympy.expand_mul(term.coefficient)
        for part in sympy.Add.make_args(spread):
            name, *others = along | (names(part) - {"t"}) or axes[:1]
            if others:
                return None
            sums[name][sum(term.orders)] = sums[name].get(sum(term.orders), 0) + _renamed(part, name)
    return {
        name: factor._replace(terms=tuple(Term(0, 0, (order,), c) for order, c in sorted(sums[name].items())))
        for name, factor in factors.items()
    }


def _renamed(expr: Expr, name: str) -> Expr:
    """The expression with this axis called AXIS."""
    return expr.xreplace({variable(name): variable(AXIS)})
