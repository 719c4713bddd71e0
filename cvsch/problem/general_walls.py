"""Conditions of any order, as a beam has, counted against the order of the equations."""

from collections.abc import Mapping, Sequence

import sympy

from ..errors import CvschError
from .axes import Axis, Interval
from .equation_set import EquationSet
from .parser import Scope
from .terms import Condition, Term
from .walls import SIDES, walls_of


def is_general(domain: Mapping[str, Axis], terms: Sequence[Term]) -> bool:
    """Whether some derivative across a wall is past the second."""
    walled = [k for k, axis in enumerate(domain.values()) if isinstance(axis, Interval)]
    return any(term.orders[k] > 2 for term in terms for k in walled)


def general_conditions(
    domain: Mapping[str, Axis], scope: Scope, fields: Sequence[str], terms: Sequence[Term], steady: bool
) -> tuple[Condition, ...]:
    """A field of order m needs m conditions on each axis. In time, each wall takes half of them.

    The odd one is at the wall by which short waves come in.
    """
    found = []
    for index, (name, axis) in enumerate(domain.items()):
        if not isinstance(axis, Interval):
            continue
        leading = {term.column: term for term in sorted(terms, key=lambda term: term.orders[index])}
        orders = [term.orders[index] for term in leading.values()]
        walls = walls_of(name, domain, fields, terms, 1.0)
        given = [wall.typed(scope, max(max(orders) - 1, 0)) or wall.implied(axis.boundary) for wall in walls]
        example = f'such as ["{fields[0]} = 0", "{fields[0]}_{name} = 0"] for a clamped end'
        if steady and len(walls) == 2 and sum(map(len, given)) != sum(orders):
            raise CvschError(
                f"Equations of order {sum(orders)} in {name} need {sum(orders)} conditions at its walls, and have "
                f"{sum(map(len, given))}. Give `left` and `right` that many in all"
                + f", {example}."
                * (max(orders) > 2)
            )
        for wall, own in () if steady and len(walls) == 2 else zip(walls, given):
            needed = sum(order // 2 for order in orders)
            for term in (term for term in leading.values() if term.orders[index] % 2):
                speed = wall.values(term.coefficient).real.mean() * (-1) ** (term.orders[index] // 2)
                needed += bool(speed * wall.normal > 0)
            if len(own) != needed:
                raise CvschError(
                    f"An equation of order {max(orders)} in {name} needs {needed} conditions at the {wall.label}, and "
                    f"has {len(own)}. Give `{SIDES[wall.normal]}` a list, {example}."
                )
        found += [condition for own in given for condition in own]
    return tuple(found)


def implied_conditions(pde: EquationSet) -> tuple[Condition, ...]:
    """What a `boundary` says of an axis that has no second derivative, where no basis has it built in."""
    return tuple(
        Condition(name, wall.normal, {(field, int(axis.boundary == "neumann")): sympy.S.One}, sympy.S.Zero)
        for name, axis in pde.domain.items()
        if isinstance(axis, Interval) and axis.boundary
        for wall in walls_of(name, pde.domain, pde.fields, pde.terms, 1.0)
        for field in {*wall.advected, *wall.diffusing}
    )
