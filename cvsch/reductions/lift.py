"""Lifting: the values at the walls become a source, through a polynomial that takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from ..bases.elements import Pieces, polynomial_degree
from ..bases.frames import rough_box
from ..bases.output_map import OutputMap, change_of_basis
from ..bases.projection import project
from ..bases.walled import Standing, Walled
from ..errors import Irregular, Unsupported
from ..problem.axes import Interval
from ..problem.deltas import as_steps, check_deltas, point_weights, without_deltas
from ..problem.numeric import TIME, Expr, names, number, sample, variable
from ..problem.panels import Box, panels
from ..problem.pde import PDE
from ..problem.products import separate
from ..problem.quadrature import gauss_panels
from ..problem.terms import Condition, inner
from ..problem.walls import SIDES, wall_of
from .differences import differenced
from .interface import Context, Substitution
from .traces import solved_conditions

MISMATCH = 1e-9
"""Two walls agree at their corner if they differ by less than this share, which is rounding."""


LIFT_DEGREE = 3
"""A value and a slope at each wall make a cubic."""

BEFORE = 1e-13
"""The lift is read this share of the time early, as u at the time of a switch is u before it."""


class WallLift(Substitution):
    """u = ℓ + w, where ℓ is a polynomial of low degree across each axis, and the conditions on w have the value 0.

    A value that jumps in time leaves a delta in the source. Values must agree where two walls meet.
    """

    summary = "wall values lifted"
    pins_frames = True

    def __init__(self, pde: PDE, context: Context) -> None:
        box = rough_box(pde, context.duration)
        self.duration = context.duration
        self.lift = [sympy.S.Zero] * len(pde.fields)
        stepped = (c._replace(value=as_steps(c.value, "t", 0, self.duration)) for c in pde.conditions)
        pde = pde.changed(conditions=tuple(stepped))
        for name in dict.fromkeys(condition.axis for condition in pde.conditions):
            if any(condition.value != 0 for condition in pde.conditions if condition.axis == name):
                lift = _lift(pde, name)
                pde = _minus(pde, lift, name, box)
                self.lift = [a + b for a, b in zip(self.lift, lift)]
        for condition in pde.conditions:
            if condition.value != 0:
                raise Irregular(
                    f"The condition at the {SIDES[condition.normal]} wall of {condition.axis} disagrees with its "
                    "neighbour's at their corner, where u would be singular. Make them agree, for instance by "
                    "tapering one with tanh()."
                )
        self.problem = pde
        self.lift = [differenced(lift, box) for lift in self.lift[: len(pde.shown)]]

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        if any(condition.value.has(sympy.DiracDelta) for condition in pde.conditions):
            raise Unsupported(
                "A wall's value holds a delta, or jumps in time beside second order in time, and no lift has that "
                "derivative. Smooth it with tanh()."
            )
        return any(condition.value != 0 for condition in pde.conditions)

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        if not any(lift != 0 for lift in self.lift):
            return inner
        for name, basis in inner.space.bases.items():
            if isinstance(basis, Walled) and not isinstance(basis, Pieces):
                degree = polynomial_degree(basis.wavenumbers[-1] * basis.length) if isinstance(basis, Standing) else 0
                outer = Pieces(max(degree, basis.size + 1, LIFT_DEGREE) + 1, basis.a, basis.b, "free", ())
                inner = inner.then(name, outer, change_of_basis(basis, outer))
        before = sympy.Float(max(t - BEFORE * self.duration, 0), 17)
        lift = np.ravel([project(lift.subs(TIME, before), inner.space.bases)[0] for lift in self.lift])
        return replace(inner, lift=lift if inner.lift is None else inner.lift + lift)


def _lift(pde: PDE, name: str) -> list[Expr]:
    """For each field, the polynomial of least degree across the axis with the values and slopes that the walls ask."""
    low, high = pde.ranges[name]
    wanted = _wanted(pde, name)
    lift = []
    for field in range(len(pde.fields)):
        asked = {(order, s): value for (f, order, s), value in wanted.items() if f == field}
        powers = np.arange(len(asked)) + all(order for order, _ in asked)  # slopes alone leave the constant free
        rows = [[n**order * s ** max(n - order, 0) for n in powers.tolist()] for order, s in asked]
        values = sympy.Matrix([value * (high - low) ** order for (order, _), value in asked.items()])
        series = sympy.Matrix(rows).inv() * values if asked else []
        lift.append(sympy.Add(*(c * ((variable(name) - low) / (high - low)) ** int(n) for c, n in zip(series, powers))))
    return lift


def _wanted(pde: PDE, name: str) -> dict[tuple[int, int, Expr], Expr]:
    """Values that meet all conditions of an axis, by field, order of derivative and share of the way along it.

    Each condition sets one of them, and the others are 0.
    """
    low, high = pde.ranges[name]
    rows = {}
    wanted: dict[tuple[int, int, Expr], Expr] = {}
    for normal in SIDES:
        side = sympy.Integer(int(normal > 0))
        at_wall = [c for c in pde.conditions if (c.axis, c.normal) == (name, normal)]
        for pivot, condition in solved_conditions(at_wall).items():
            row = {(*place, side): weight for place, weight in condition.weights.items()}
            for field, place, weight in condition.remote:
                key = field, 0, sympy.Rational((place - low) / (high - low)).limit_denominator(10**14)
                row[key] = row.get(key, 0) + weight
            rows[(*pivot, side)] = row, condition.value
            wanted |= dict.fromkeys(row, sympy.S.Zero)
        for field in _free_at(pde, name, at_wall):  # at a centre ℓ goes as r², or ℓ′/r would have no finite norm
            wanted |= dict.fromkeys([(field, 0, side), (field, 1, side)], sympy.S.Zero)
    matrix = sympy.Matrix([[row.get(pivot, 0) for pivot in rows] for row, _ in rows.values()])
    if matrix.det() == 0:
        raise Unsupported(f"The conditions at the two walls of {name} say the same. Replace one.")
    return wanted | dict(zip(rows, matrix.LUsolve(sympy.Matrix([value for _, value in rows.values()]))))


def _free_at(pde: PDE, name: str, conditions: Sequence[Condition]) -> set[int]:
    """The fields that diffuse across a wall and have no condition among these."""
    index = list(pde.domain).index(name)
    diffusing = {term.column for term in pde.terms if term.orders[index] == 2}
    return diffusing - {field for condition in conditions for field, _ in condition.weights}


def _minus(pde: PDE, lift: list[Expr], name: str, box: Box) -> PDE:
    """The problem for u − ℓ. Its source gains Aℓ − ℓ_t, and its data and its conditions lose their values of ℓ."""

    def derivative(expr: Expr, orders: Sequence[int]) -> Expr:
        return expr.diff(*[(variable(x), order) for x, order in zip(pde.domain, orders)])

    sources = [b - ell.diff(TIME) for b, ell in zip(pde.sources, lift)]
    for row, column, orders, coefficient in pde.terms:
        sources[row] += coefficient * derivative(lift[column], orders)
    for (row, column, orders, coefficient), over in pde.integrals:
        inside = derivative(lift[column], orders).xreplace({variable(x): variable(inner(x)) for x in over})
        sources[row] += _integrated(coefficient * inside, over, box)
    for source in sources:
        check_deltas(source)
    # A relaxation may as well start from ℓ, which meets its walls.
    initial = pde.initial if pde.memory else [data - ell.subs(TIME, 0) for data, ell in zip(pde.initial, lift)]

    conditions = []
    for condition in pde.conditions:
        axis = pde.domain[condition.axis]
        assert isinstance(axis, Interval)
        parts = [w * lift[f].diff(variable(condition.axis), order) for (f, order), w in condition.weights.items()]
        parts += [
            weight * lift[f].subs(variable(condition.axis), number(place)) for f, place, weight in condition.remote
        ]
        rest = (condition.value - sympy.Add(*parts)).subs(
            variable(condition.axis), number(wall_of(axis, condition.normal))
        )
        conditions.append(
            condition._replace(
                value=sympy.S.Zero
                if condition.axis == name or _vanishes(rest, [condition.value, *parts], box)
                else rest
            )
        )
    return pde.changed(sources=tuple(sources), initial=tuple(initial), conditions=tuple(conditions))


def _integrated(expr: Expr, over: Sequence[str], box: Box) -> Expr:
    """∫ expr over the inner variables of these axes, from which its other factors must separate."""
    total = sympy.S.Zero
    for single, joint in separate(expr):
        if names(joint) & set(map(inner, over)):
            raise Unsupported("A wall's value must be a sum of products, to be integrated along its wall. Rewrite it.")
        for name, low, high in (side for side in box if side[0] in over):
            factor = single.get(inner(name), sympy.S.One)
            regular = without_deltas(factor)
            x, weights = gauss_panels(panels(regular, inner(name), ((inner(name), low, high),)).edges)
            points = sum(weight for _, weight in point_weights(factor, inner(name), low, high))
            single = single | {inner(name): number(np.sum(weights * sample(regular, {inner(name): x}))) + points}
        total += sympy.Mul(joint, *single.values())
    return total


def _vanishes(expr: Expr, parts: list[Expr], box: Box) -> bool:
    """Whether an expression is rounding noise beside the parts that it is a sum of, at random points."""
    rng = np.random.default_rng(0)
    at = {name: rng.uniform(low, high, 4096) for name, low, high in box}
    rest, *sizes = (np.nanmax(abs(sample(differenced(without_deltas(part), box), at))) for part in (expr, *parts))
    return bool(rest <= MISMATCH * max(sizes))
