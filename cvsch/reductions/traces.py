"""The terms at walls and interfaces in the weak form of an equation.

A value of a field that diffuses is built into its basis. Every other condition, and the continuity of the flux at
an interface, is a term that acts at one point, which is what integrating by parts would leave there.
"""

from collections.abc import Iterator, Sequence, Set
from typing import NamedTuple

import numpy as np
import sympy

from ..errors import Unsupported
from ..problem.deltas import without_deltas
from ..problem.numeric import Expr, number, variable
from ..problem.pde import PDE
from ..problem.terms import Condition, PointValue, Term
from ..problem.walls import SIDES

INSIDE = 1e-14
"""A one-sided value is taken this share of the axis from its wall or its break."""

Place = tuple[int, int]
"""A field, and the order of its derivative across the wall."""


class Trace(NamedTuple):
    """A term that acts at one place on an axis. Its coefficient is a function of the other axes and the time."""

    term: Term
    axis: str
    place: float
    source: float
    """Where the field that it multiplies is taken, which is the same place unless a condition ties two."""


def is_essential(pde: PDE, condition: Condition) -> bool:
    """Whether a condition sets the value of a field that diffuses, and so is built into its basis."""
    (field, order), *others = condition.weights
    return not (order or others) and any(term.column == field for term in _along(pde, condition.axis, 2))


def traces(pde: PDE, name: str, edges: Sequence[float], wraps: bool, broken: Set[int]) -> Iterator[Trace]:
    """The terms at the walls and at the breaks of one axis, whose `edges` these are."""
    gap = max(INSIDE * (edges[-1] - edges[0]), 8 * float(np.spacing(abs(np.array(edges)).max())))
    for index, edge in enumerate(edges):
        for normal in (-1,) if index == 0 else (1,) if index == len(edges) - 1 else (-1, 1):
            place = edge - normal * gap
            parts: list[tuple[int, Place | PointValue, Expr]]
            if wraps or 0 < index < len(edges) - 1:  # the two sides add up to the jump of the flux
                parts = [(t.row, (t.column, 1), -normal * t.coefficient) for t in _along(pde, name, 2)]
                parts += [
                    (t.row, (t.column, 0), -normal * t.coefficient) for t in _along(pde, name, 1) if t.column in broken
                ]
            else:
                parts = list(_at_wall(pde, name, normal, place))
            own_place = float(np.nextafter(edge, place))
            for row, at, coefficient in parts:
                column, order = (at.field, 0) if isinstance(at, PointValue) else at
                there = without_deltas(coefficient).subs(variable(name), sympy.Float(place, 17))
                term = Term(row, column, tuple(order * (x == name) for x in pde.domain), there)
                yield Trace(term, name, own_place, at.place if isinstance(at, PointValue) else own_place)


def _at_wall(pde: PDE, name: str, normal: int, place: float) -> Iterator[tuple[int, Place | PointValue, Expr]]:
    """The penalty terms of one wall. Each is a multiple of a condition's residual, and so zero if that is met."""
    second = _along(pde, name, 2)
    first = _along(pde, name, 1)
    diffusing = {term.column for term in second}
    weak = [c for c in pde.conditions if (c.axis, c.normal) == (name, normal) and not is_essential(pde, c)]
    natural = [c for c in weak if any(field in diffusing for field, _ in c.weights)]
    for (field, order), solved in solved_conditions(natural).items():
        if not order:
            raise Unsupported(
                f"A condition at the {SIDES[normal]} wall of {name} ties values of fields that diffuse. "
                "Give each its own."
            )
        for term in second:
            if term.column == field:
                yield from ((term.row, at, -normal * term.coefficient * w) for at, w in solved.weights.items())
                yield from ((term.row, at, -normal * term.coefficient * at.weight) for at in solved.remote)
    advected = [c for c in weak if c not in natural]
    if any(len(c.weights) > 1 for c in advected):
        if any(c.remote for c in advected):
            raise Unsupported(
                f"A condition at the {SIDES[normal]} wall of {name} ties several fields there, and another place too. "
                "Solve it for one field."
            )
        yield from _upwind(advected, [t for t in first if not {t.row, t.column} & diffusing], normal, place)
        return
    # Setting the field to its value in the other rows' fluxes keeps the energy, so a cavity needs no ancilla.
    fixed = {field: c for (field, _), c in solved_conditions(advected).items()}
    for row, column, _, coefficient in first:
        if column in fixed:
            inward = sympy.re(normal * coefficient, evaluate=False)
            upwind = -(inward + sympy.Abs(inward, evaluate=False)) / 2
            penalty = upwind if row == column else -normal * coefficient / (2 if row in fixed else 1)
            yield row, (column, 0), penalty
            yield from ((row, at, penalty * at.weight) for at in fixed[column].remote)


def _upwind(
    conditions: list[Condition], terms: list[Term], normal: int, place: float
) -> Iterator[tuple[int, Place, Expr]]:
    """The penalty terms of conditions that tie fields together, which act on the incoming characteristics alone."""
    at = {variable(conditions[0].axis): place}
    name = conditions[0].axis
    fields = sorted({field for term in terms for field in term[:2]} | {f for c in conditions for f, _ in c.weights})
    flux = sympy.zeros(len(fields))
    for row, column, _, coefficient in terms:
        flux[fields.index(row), fields.index(column)] += normal * without_deltas(coefficient)
    ties = sympy.Matrix([[c.weights.get((field, 0), 0) for field in fields] for c in conditions]).subs(at)
    if flux.subs(at).free_symbols or ties.free_symbols:
        raise Unsupported(
            f"A condition that ties fields at the {SIDES[normal]} wall of {name} needs speeds and weights that are "
            "constant there. Give a condition on one field alone."
        )
    C = np.array(flux.subs(at), dtype=complex)
    L = np.array(ties, dtype=complex)
    speeds, waves = np.linalg.eig(C)
    incoming = waves[:, np.argsort(-speeds.real)[: len(L)]]
    penalty = -C @ incoming @ np.linalg.solve(L @ incoming, L)
    for row, column in zip(*np.nonzero(penalty)):
        yield fields[row], (fields[column], 0), number(np.real_if_close(penalty[row, column]).item())


def _along(pde: PDE, name: str, order: int) -> list[Term]:
    """The terms that are derivatives of this order along one axis, and along no other."""
    axis = list(pde.domain).index(name)
    return [term for term in pde.terms if term.orders[axis] == sum(term.orders) == order]


def solved_conditions(conditions: Sequence[Condition]) -> dict[Place, Condition]:
    """The conditions at one wall, each solved for a place of its own: a slope, if it has one."""
    solved: dict[Place, Condition] = {}

    def without(condition: Condition, place: Place, pivot: Condition) -> Condition:
        factor = condition.weights.get(place, 0)
        weights = {
            at: condition.weights.get(at, 0) - factor * pivot.weights.get(at, 0)
            for at in condition.weights | pivot.weights
        }
        remote = condition.remote + tuple(at._replace(weight=-factor * at.weight) for at in pivot.remote if factor != 0)
        weights = {at: weight for at, weight in weights.items() if weight != 0}
        return condition._replace(weights=weights, value=condition.value - factor * pivot.value, remote=remote)

    for condition in conditions:
        for place, pivot in solved.items():
            condition = without(condition, place, pivot)
        if not condition.weights:
            raise Unsupported(
                f"Two conditions at the {SIDES[condition.normal]} wall of {condition.axis} say the same. Replace one."
            )
        place = max(condition.weights, key=lambda at: at[1])
        condition = condition.mapped(lambda expr, pivot=condition.weights[place]: expr / pivot)  # type: ignore[misc]
        solved = {at: without(other, place, condition) for at, other in solved.items()} | {place: condition}
    return solved
