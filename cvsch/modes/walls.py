"""Wall conditions in the equation itself: their values as a source, and the rest as terms on the wall.

A value of a field that diffuses is built into its basis. Every other condition, and the continuity of the flux at
a break, is a term that acts at one point, which is what integrating by parts would leave there.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from ..errors import Unsupported
from ..problem.axes import Interval
from ..problem.deltas import check_deltas, without_deltas
from ..problem.numeric import TIME, Expr, names, number, sample, variable
from ..problem.panels import Box, linear_form, panels
from ..problem.pde import PDE
from ..problem.products import separate
from ..problem.terms import Condition, Term, inner
from ..problem.walls import SIDES, wall_of
from .quadrature import gauss_panels

INSIDE = 1e-14
"""A one-sided value is taken this share of the axis from its wall or its break."""
MISMATCH = 1e-9

Place = tuple[int, int]
"""A field, and the order of its derivative across the wall."""


class Trace(NamedTuple):
    """A term that acts at one place on an axis. Its coefficient is a function of the other axes and the time."""

    term: Term
    axis: str
    place: float


def lifted(pde: PDE, box: Box) -> tuple[PDE, tuple[Expr, ...]]:
    """The problem for u − ℓ, whose conditions have the value 0, and ℓ: a polynomial of low degree across each axis."""
    total = [sympy.S.Zero] * len(pde.fields)
    for name in dict.fromkeys(own.axis for own in pde.conditions):
        if any(own.value != 0 for own in pde.conditions if own.axis == name):
            lift = _lift(pde, name)
            pde, total = _minus(pde, lift, name, box), [a + b for a, b in zip(total, lift)]
    for own in pde.conditions:
        if own.value != 0:
            raise Unsupported(
                f"The condition at the {SIDES[own.normal]} wall of {own.axis} disagrees with its neighbour's at their "
                "corner, where u would be singular. Make them agree, for instance by tapering one with tanh()."
            )
    return pde, tuple(total)


def is_essential(pde: PDE, condition: Condition) -> bool:
    (field, order), *others = condition.weights
    return not (order or others) and any(term.column == field for term in _along(pde, condition.axis, 2))


def traces(pde: PDE, name: str, edges: Sequence[float], wraps: bool) -> Iterator[Trace]:
    """The terms at the walls and at the breaks of one axis, whose `edges` these are."""
    gap = max(INSIDE * (edges[-1] - edges[0]), 8 * float(np.spacing(abs(np.array(edges)).max())))
    for index, edge in enumerate(edges):
        for normal in (-1,) if index == 0 else (1,) if index == len(edges) - 1 else (-1, 1):
            place = edge - normal * gap
            if wraps or 0 < index < len(edges) - 1:  # the two sides add up to the jump of the flux
                parts = [(t.row, (t.column, 1), -normal * t.coefficient) for t in _along(pde, name, 2)]
            else:
                parts = list(_at_wall(pde, name, normal, place))
            for row, (column, order), coefficient in parts:
                there = without_deltas(coefficient).subs(variable(name), sympy.Float(place, 17))
                term = Term(row, column, tuple(order * (x == name) for x in pde.domain), there)
                yield Trace(term, name, float(np.nextafter(edge, place)))


def _at_wall(pde: PDE, name: str, normal: int, place: float) -> Iterator[tuple[int, Place, Expr]]:
    """Each condition in turn, as what it adds to the rows: a multiple of itself, so nothing if it is met."""
    second, first = _along(pde, name, 2), _along(pde, name, 1)
    spreading = {term.column for term in second}
    own = [c for c in pde.conditions if (c.axis, c.normal) == (name, normal) and not is_essential(pde, c)]
    natural = [c for c in own if any(field in spreading for field, _ in c.weights)]
    for (field, order), solved in _solved(natural).items():
        if not order:
            raise Unsupported(
                f"A condition at the {SIDES[normal]} wall of {name} ties values of fields that diffuse. "
                "Give each its own."
            )
        for term in second:
            if term.column == field:
                yield from ((term.row, at, -normal * term.coefficient * w) for at, w in solved.weights.items())
    carried = [c for c in own if c not in natural]
    if any(len(c.weights) > 1 for c in carried):
        yield from _upwind(carried, [t for t in first if not {t.row, t.column} & spreading], normal, place)
        return
    # Setting the field to its value in the other rows' fluxes keeps the energy, so a cavity needs no ancilla.
    fixed = {field for c in carried for field, _ in c.weights}
    for row, column, _, coefficient in first:
        if row == column in fixed:
            inward = sympy.re(normal * coefficient, evaluate=False)
            yield row, (column, 0), -(inward + sympy.Abs(inward, evaluate=False)) / 2
        elif column in fixed:
            yield row, (column, 0), -normal * coefficient / (2 if row in fixed else 1)


def _upwind(
    conditions: list[Condition], terms: list[Term], normal: int, place: float
) -> Iterator[tuple[int, Place, Expr]]:
    """Conditions that tie fields together. The waves that come in are changed until they hold."""
    at, name = {variable(conditions[0].axis): place}, conditions[0].axis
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
    C, L = np.array(flux.subs(at), dtype=complex), np.array(ties, dtype=complex)
    speeds, waves = np.linalg.eig(C)
    incoming = waves[:, np.argsort(-speeds.real)[: len(L)]]
    penalty = -C @ incoming @ np.linalg.solve(L @ incoming, L)
    for row, column in zip(*np.nonzero(penalty)):
        yield fields[row], (fields[column], 0), number(np.real_if_close(penalty[row, column]).item())


def _along(pde: PDE, name: str, order: int) -> list[Term]:
    axis = list(pde.domain).index(name)
    return [term for term in pde.terms if term.orders[axis] == sum(term.orders) == order]


def _solved(conditions: Sequence[Condition]) -> dict[Place, Condition]:
    """The conditions at one wall, each solved for a place of its own: a slope, if it has one."""
    solved: dict[Place, Condition] = {}

    def without(own: Condition, place: Place, pivot: Condition) -> Condition:
        factor = own.weights.get(place, 0)
        weights = {at: own.weights.get(at, 0) - factor * pivot.weights.get(at, 0) for at in own.weights | pivot.weights}
        return own._replace(
            weights={at: w for at, w in weights.items() if w != 0}, value=own.value - factor * pivot.value
        )

    for own in conditions:
        for place, pivot in solved.items():
            own = without(own, place, pivot)
        if not own.weights:
            raise Unsupported(
                f"Two conditions at the {SIDES[own.normal]} wall of {own.axis} say the same. Replace one."
            )
        place = max(own.weights, key=lambda at: at[1])
        own = own.mapped(lambda expr, pivot=own.weights[place]: expr / pivot)  # type: ignore[misc]
        solved = {at: without(other, place, own) for at, other in solved.items()} | {place: own}
    return solved


def _lift(pde: PDE, name: str) -> list[Expr]:
    """For each field, the polynomial of least degree across the axis with the values and slopes that the walls ask."""
    axis, lift = pde.domain[name], []
    assert isinstance(axis, Interval)
    wanted: dict[tuple[int, int, int], Expr] = {}
    for normal in SIDES:
        own = [c for c in pde.conditions if (c.axis, c.normal) == (name, normal)]
        wanted |= {(*place, normal): sympy.S.Zero for c in own for place in c.weights}
        wanted |= {(*place, normal): _from_the_start(c.value) for place, c in _solved(own).items()}
    length = axis.b - axis.a
    for field in range(len(pde.fields)):
        asked = {(order, normal): value for (f, order, normal), value in wanted.items() if f == field}
        powers = np.arange(len(asked)) + all(order for order, _ in asked)  # slopes alone leave the constant free
        rows = [
            [n**order * float(normal > 0) ** max(n - order, 0) for n in map(int, powers)] for order, normal in asked
        ]
        values = sympy.Matrix([value * length**order for (order, _), value in asked.items()])
        series = sympy.Matrix(np.array(rows, dtype=int)).solve(values) if asked else []
        lift.append(sympy.Add(*(c * ((variable(name) - axis.a) / length) ** int(n) for c, n in zip(series, powers))))
    return lift


def _from_the_start(value: Expr) -> Expr:
    """A value that is switched on at t = 0 is on from the start."""
    rows = {
        step: linear_form(step.args[0], ["t"]) for step in value.atoms(sympy.Heaviside) if step.free_symbols == {TIME}
    }
    return value.xreplace({step: sympy.Integer(row[0] > 0) for step, row in rows.items() if row and not row[1]})


def _minus(pde: PDE, lift: list[Expr], name: str, box: Box) -> PDE:
    def derivative(expr: Expr, orders: Sequence[int]) -> Expr:
        return expr.diff(*[(variable(x), order) for x, order in zip(pde.domain, orders)])

    problem, sources = pde.mapped(lambda expr: expr), [b - own.diff(TIME) for b, own in zip(pde.sources, lift)]
    for row, column, orders, coefficient in pde.terms:
        sources[row] += coefficient * derivative(lift[column], orders)
    for (row, column, orders, coefficient), over in pde.integrals:
        inside = derivative(lift[column], orders).xreplace({variable(x): variable(inner(x)) for x in over})
        sources[row] += _integrated(coefficient * inside, over, box)
    for source in sources:
        check_deltas(source)
    problem.sources = tuple(sources)
    problem.initial = tuple(data - own.subs(TIME, 0) for data, own in zip(pde.initial, lift))
    conditions = []
    for own in pde.conditions:
        axis = pde.domain[own.axis]
        assert isinstance(axis, Interval)
        parts = [w * lift[f].diff(variable(own.axis), order) for (f, order), w in own.weights.items()]
        rest = (own.value - sympy.Add(*parts)).subs(variable(own.axis), number(wall_of(axis, own.normal)))
        conditions.append(
            own._replace(value=sympy.S.Zero if own.axis == name or _vanishes(rest, [own.value, *parts], box) else rest)
        )
    problem.conditions = tuple(conditions)
    return problem


def _integrated(expr: Expr, over: Sequence[str], box: Box) -> Expr:
    """∫ expr over the inner variables of these axes, from which its other factors must separate."""
    total = sympy.S.Zero
    for single, joint in separate(expr):
        if names(joint) & set(map(inner, over)):
            raise Unsupported("A wall's value must be a sum of products, to be integrated along its wall. Rewrite it.")
        for name, low, high in (side for side in box if side[0] in over):
            factor = single.get(inner(name), sympy.S.One)
            x, weights = gauss_panels(panels(factor, inner(name), ((inner(name), low, high),)).edges)
            single = single | {inner(name): number(np.sum(weights * sample(factor, {inner(name): x})))}
        total += sympy.Mul(joint, *single.values())
    return total


def _vanishes(expr: Expr, parts: list[Expr], box: Box) -> bool:
    rng = np.random.default_rng(0)
    at = {name: rng.uniform(low, high, 4096) for name, low, high in box}
    rest, *sizes = (np.nanmax(abs(sample(without_deltas(own), at))) for own in (expr, *parts))
    return bool(rest <= MISMATCH * max(sizes))
