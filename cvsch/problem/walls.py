"""Conditions at the walls of an Interval: reading them, and counting them against what the equation needs."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from ..errors import CvschError, Unsupported, shorten
from ..machine import Array
from . import forms
from .axes import Axis, Interval, Line, SharedCondition
from .calculus import ROUNDING
from .deltas import point_weights, without_deltas
from .numeric import TIME, Expr, number, sample, unsupported, variable
from .panels import Box
from .parser import Scope, parse_equation, reading
from .seams import without_seams
from .terms import Condition, PointValue, Term, inner

SIDES = {-1: "left", 1: "right"}
NEAR = 1e-9
"""A coefficient is looked at this share of the axis inside a wall, where a singular one is still finite."""
SAMPLES = 64
"""Random points along a wall and in time, at which the signs of coefficients are looked at."""


HORIZONS = 10.0 ** np.arange(9, -16, -0.5)
"""The times up to which the conditions are counted, from the longest down, until their number is right."""


def wall_of(axis: Interval, normal: int) -> float:
    """The place of the wall whose outward normal is −1 or 1."""
    return axis.b if normal > 0 else axis.a


def read_conditions(
    domain: Mapping[str, Axis], scope: Scope, fields: Sequence[str], terms: Sequence[Term]
) -> tuple[Condition, ...]:
    """The conditions at every wall, if they are the right number up to some time. The final time is not known yet."""
    refusals = []
    for horizon in HORIZONS if any(term.coefficient.has(TIME) for term in terms) else HORIZONS[:1]:
        try:
            return _conditions_until(horizon, domain, scope, fields, terms)
        except CvschError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def require_inflows(
    domain: Mapping[str, Axis], fields: Sequence[str], terms: Sequence[Term], conditions: Sequence[Condition], box: Box
) -> None:
    """Refuse a wall by which more waves come in than it has conditions, anywhere in this box of space and time."""
    for name, axis in domain.items():
        if isinstance(axis, Interval) and (axis.left or axis.right or not axis.boundary):
            for normal in SIDES:
                own = [c for c in conditions if (c.axis, c.normal) == (name, normal)]
                _Wall(name, normal, domain, fields, terms, box[-1][2], box).require_enough(own)


def _conditions_until(
    horizon: float, domain: Mapping[str, Axis], scope: Scope, fields: Sequence[str], terms: Sequence[Term]
) -> tuple[Condition, ...]:
    """The conditions at every wall. `fields` holds the unknowns, and then the rates of those of second order in time.

    An axis with a `boundary` alone and no second derivative gets none: that boundary is then built into its basis.
    """
    found = []
    for name, axis in domain.items():
        if not isinstance(axis, Interval):
            continue
        walls = walls_of(name, domain, fields, terms, horizon)
        if axis.boundary and not (axis.left or axis.right) and (walls[0].advected or not walls[0].diffusing):
            continue
        for wall in walls:
            typed = wall.typed(scope)
            found += wall.counted(typed or wall.implied(axis.boundary), typed=bool(typed))
    return tuple(found)


def walls_of(
    name: str, domain: Mapping[str, Axis], fields: Sequence[str], terms: Sequence[Term], horizon: float
) -> list["_Wall"]:
    """The walls of an Interval. A half-line has one, and is looked at near that."""
    axis = domain[name]
    assert isinstance(axis, Interval)
    normals = [normal for normal in SIDES if math.isfinite(wall_of(axis, normal))]
    for normal in SIDES.keys() - normals:
        if texts := [
            text for text in (axis.right if normal > 0 else axis.left) if not isinstance(text, SharedCondition)
        ]:
            raise CvschError(f"{shorten(texts[0])} stands at infinity, where u decays by itself. Remove it.")
    near = {
        x: replace(each, a=each.b - 1) if each.a == -math.inf else replace(each, b=each.a + 1)
        for x, each in domain.items()
        if isinstance(each, Interval) and math.isinf(each.b - each.a)
    }
    return [_Wall(name, normal, {**domain, **near}, fields, terms, horizon) for normal in normals]


class _Elsewhere(CvschError):
    """A condition speaks of another place than its wall."""


def refuse_as_equation(text: str, scope: Scope) -> None:
    """Refuse an equation such as u(0, t) = 1, which is a condition and belongs to its axis."""
    named = "|".join(map(re.escape, scope.fields))
    found = re.match(rf"\s*((?:{named})(?:_\w+)?)\s*\(([^()]*)\)\s*=(.*)", text)
    if found and not all(scope.declared(argument.strip()) in scope.variables for argument in found[2].split(",")):
        raise CvschError(
            f"{shorten(text)} is a condition and no equation. Give it to its Interval, as "
            f'left="{found[1]} ={found[3]}" or right=..., or if it holds at t = 0, as initial data.'
        )


@dataclass(frozen=True, eq=False)
class _Wall:
    """One wall of an Interval, with the terms of the equation that decide which conditions it needs."""

    name: str
    normal: int
    domain: Mapping[str, Axis]
    fields: Sequence[str]
    terms: Sequence[Term]
    horizon: float
    box: Box = ()
    """Where u lives, once that is known."""

    @property
    def axis(self) -> Interval:
        axis = self.domain[self.name]
        assert isinstance(axis, Interval)
        return axis

    @property
    def label(self) -> str:
        """The wall as a message names it."""
        return f"{SIDES[self.normal]} wall of {self.name}"

    def along(self, order: int) -> list[Term]:
        """The terms that are derivatives of this order across the wall, and along no other axis."""
        index = list(self.domain).index(self.name)
        return [term for term in self.terms if term.orders[index] == sum(term.orders) == order]

    @cached_property
    def diffusing(self) -> dict[int, Term]:
        """The fields with a second derivative across the wall, each with that term."""
        found = {term.column: term for term in self.along(2)}
        return {f: term for f, term in found.items() if not self.fields[f].endswith("_t") or len(found) == 1}

    @cached_property
    def advected(self) -> list[int]:
        """The fields with a first derivative across the wall, and no second."""
        first_order = {term.column for term in self.along(1)} - {term.column for term in self.along(2)}
        return sorted(f for f in first_order if not self.fields[f].endswith("_t"))

    def values(self, expr: Expr, depth: float = NEAR) -> Array:
        """Values along the wall and in time, this share of the axis inside it."""
        rng = np.random.default_rng(0)
        at = {}
        for name, axis in self.domain.items():
            if isinstance(axis, Line):
                at[name] = (axis.centre or 0) + (axis.scale or 1) * rng.standard_normal(SAMPLES)
            else:
                at[name] = rng.uniform(axis.a, axis.b, SAMPLES)
        at |= {name: rng.uniform(low, high, SAMPLES) for name, low, high in self.box}
        at.setdefault("t", self.horizon * np.r_[rng.random(SAMPLES // 2), 10 ** rng.uniform(-24, 0, SAMPLES // 2)])
        at[self.name] = np.array(wall_of(self.axis, self.normal) - self.normal * depth * (self.axis.b - self.axis.a))
        expr = without_deltas(expr).replace(sympy.Derivative, lambda *_: sympy.S.Zero)
        values = sample(expr, at)
        return np.nan_to_num(np.broadcast_to(values, SAMPLES), posinf=0, neginf=0)

    def typed(self, scope: Scope, highest: int = 1) -> list[Condition]:
        """The conditions that were typed for this wall, with derivatives up to the `highest`."""
        found = []
        for text in self.axis.right if self.normal > 0 else self.axis.left:
            # ∂u/∂n is the slope along the outward normal.
            slope = rf"({self.normal}*diff(\1, {self.name}))"
            outward = text if scope.declared("n") else re.sub(r"[∂d]\s*(\w+)\s*/\s*[∂d]\s*n\b", slope, text)
            try:
                found.append(self.read(outward, scope, highest))
            except _Elsewhere:
                if not isinstance(text, SharedCondition):
                    raise
        return found

    def read(self, text: str, scope: Scope, highest: int = 1) -> Condition:
        """A condition as it was typed. A field with no place, or with the wall's own, is taken at the wall."""
        wall = wall_of(self.axis, self.normal)
        weights: dict[tuple[int, int], Expr] = {}
        remote = []
        with reading(f"the condition at the {self.label}", text):
            form = parse_equation(text, replace(scope, wall=self.name))
            form = {jet: without_seams(weight).subs(variable(self.name), number(wall)) for jet, weight in form.items()}
            if any(unsupported(weight) is not None for weight in form.values()):
                raise CvschError(f"it has no value at {self.name} = {wall:g}. Multiply it out.")
            for jet in filter(None, form):
                for field, order, place, weight in self._places(jet, form[jet], highest):
                    if abs(place - wall) <= ROUNDING * (self.axis.b - self.axis.a):
                        weights[field, order] = weights.get((field, order), 0) + weight
                    else:
                        remote.append((order, PointValue(field, place, weight)))
            weights = {at: weight for at, weight in weights.items() if weight != 0}
            if remote and not weights:
                raise _Elsewhere(
                    f"it speaks of {self.name} = {remote[0][1].place:g} alone, but this wall is at {wall:g}. "
                    f"Give `left` the condition at {self.axis.a:g}, and `right` that at {self.axis.b:g}."
                )
            if any(order for order, _ in remote):
                raise Unsupported(
                    "it holds a slope at another place, under which H1 has no upper bound. Use a value there, "
                    "or a Periodic axis to join the two ends."
                )
            if not weights:
                raise CvschError(f'it holds no unknown. Write it as "{self.fields[0]} = ...".')
        value = -form.get(None, sympy.S.Zero)
        return Condition(self.name, self.normal, weights, value, tuple(point for _, point in remote))

    def _places(self, jet: forms.Jet, coefficient: Expr, highest: int) -> Iterator[tuple[int, int, float, Expr]]:
        """One term of a condition, as a field, the order of its derivative, its place and its weight."""
        along = tuple(name for name in jet[1] if name != forms.INTEGRAL + self.name)
        field, orders = (f"{jet[0]}_t", ()) if along == ("t",) else (jet[0], along)
        placed = along != jet[1]
        spread = placed and without_deltas(coefficient) != 0
        if field not in self.fields or orders != (self.name,) * min(len(orders), highest) or spread:
            raise Unsupported(f"{forms.spell(jet)} cannot stand here. Use the fields and their {self.name}-slopes.")
        points = point_weights(coefficient, inner(self.name), self.axis.a, self.axis.b)
        for place, weight in points if placed else [(wall_of(self.axis, self.normal), coefficient)]:
            yield self.fields.index(field), len(orders), place, weight

    def implied(self, boundary: str | None) -> list[Condition]:
        """What a `boundary` says of the fields that need a condition here."""
        if boundary is None:
            return []
        incoming = self.advected[: self.incoming.shape[1]] if boundary == "dirichlet" else []
        fields = [field for field in self.diffusing if not self.is_centre(field)] + incoming
        weights = [{(field, int(boundary == "neumann")): sympy.S.One} for field in fields]
        return [Condition(self.name, self.normal, row, sympy.S.Zero) for row in weights]

    def drift(self, field: int) -> Array:
        """The outward drift of a spreading field over its diffusion, times the distance from the wall."""
        second = self.diffusing[field]
        first = sum((t.coefficient for t in self.along(1) if t[:2] == second[:2]), sympy.S.Zero)
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(self.values(first) / self.values(second.coefficient)).real
        return -self.normal * NEAR * (self.axis.b - self.axis.a) * ratio

    def is_centre(self, field: int) -> bool:
        """Whether the wall is never reached, as r = 0 of a disc is not. That takes a drift of 1/r or more."""
        return not self.is_degenerate(field) and bool(self.drift(field).min() > 1 - 1e-6)

    def is_degenerate(self, field: int) -> bool:
        """Whether the diffusion vanishes at the wall."""
        coefficient = self.diffusing[field].coefficient
        return bool(abs(self.values(coefficient)).max() < 1e-2 * abs(self.values(coefficient, 1e3 * NEAR)).max())

    @cached_property
    def incoming(self) -> Array:
        """The characteristics of the advected fields that enter the domain, as columns. It is taken where most do."""
        flux = np.zeros((SAMPLES, len(self.advected), len(self.advected)), dtype=complex)
        inside = np.zeros_like(flux)
        for row, column, _, coefficient in self.along(1):
            if row in self.advected and column in self.advected:
                place = slice(None), self.advected.index(row), self.advected.index(column)
                flux[place] = self.values(coefficient)
                inside[place] = self.values(coefficient, 0.31)
        speeds, waves = np.linalg.eig(self.normal * flux)
        coming = (
            speeds.real > 1e-6 * np.maximum(abs(speeds), abs(np.linalg.eigvals(inside))).max(axis=1, initial=0)[:, None]
        )
        most = int(np.argmax(coming.sum(axis=1)))
        return waves[most][:, coming[most]]

    def counted(self, conditions: list[Condition], typed: bool) -> list[Condition]:
        """The conditions, once checked to be as many as the equation needs.

        A diffusing field needs one, and so does each incoming characteristic. A zero slope at a singular centre holds
        by itself, and is dropped.
        """
        centres = {field for field in self.diffusing if self.is_centre(field)}
        kept = [
            condition
            for condition in conditions
            if condition.value != 0 or condition.remote or not set(condition.weights) <= {(f, 1) for f in centres}
        ]
        needed = [f for f in self.diffusing if f not in centres]
        optional = [f for f in needed if self.is_degenerate(f) and not 0 < self.drift(f).min() < 1 - 1e-6]
        named = [{self._owner(field) for field, _ in condition.weights} for condition in kept]
        of_advected = [condition for condition, fields in zip(kept, named) if not fields & set(self.diffusing)]
        of_diffusing = [fields for fields in named if fields & set(self.diffusing)]
        key = SIDES[self.normal]
        for field in needed:
            if field not in optional and not any(field in fields for fields in of_diffusing):
                u = self.fields[field]
                raise CvschError(
                    f'{u} needs a condition at the {self.label}. Give one, such as {key}="{u} = 0" '
                    f'or {key}="{u}_{self.name} = 0".'
                )
        if len(of_diffusing) < len(needed) - len(optional) or len(of_advected) < self.incoming.shape[1]:
            u = self.fields[
                self.advected[int(np.argmax(abs(self.incoming[:, 0])))] if self.incoming.size else needed[-1]
            ]
            raise CvschError(
                f"The {self.label} has {len(kept)} of the {len(needed) + self.incoming.shape[1]} conditions that it "
                f'needs: one for each wave that comes in. Give one such as {key}="{u} = 0".'
            )
        if len(of_diffusing) > len(needed) or len(of_advected) > self.incoming.shape[1]:
            reason = (
                "it is a singular centre"
                if centres
                else "u flows out there"
                if self.advected
                else "each field takes one"
            )
            reason = reason if self.diffusing or self.advected else f"the equation has no derivative in {self.name}"
            raise CvschError(f"The {self.label} has a condition too many, as {reason}. Remove it from `{key}`.")
        if typed and of_advected:
            self._check_incoming(of_advected)
        return kept

    def require_enough(self, conditions: Sequence[Condition]) -> None:
        """Check that each wave which comes in has a condition."""
        named = [{self._owner(field) for field, _ in condition.weights} for condition in conditions]
        if sum(not fields & set(self.diffusing) for fields in named) < self.incoming.shape[1]:
            u = self.fields[self.advected[int(np.argmax(abs(self.incoming[:, 0])))]]
            raise CvschError(
                f"A wave comes in by the {self.label}, at some time up to {self.horizon:g} or for some of the data, "
                f"and "
                f'has no condition there. Give one such as {SIDES[self.normal]}="{u} = 0".'
            )

    def _owner(self, field: int) -> int:
        """The field itself, or for the rate u_t the field u."""
        return self.fields.index(self.fields[field].removesuffix("_t"))

    def _check_incoming(self, conditions: list[Condition]) -> None:
        """Check that the conditions determine the incoming characteristics."""
        if any(order or field not in self.advected for condition in conditions for field, order in condition.weights):
            raise CvschError(
                f"A condition at the {self.label} holds a slope, or a field that does not move along {self.name}. "
                "Where a wave comes in give its value, "
                f'as in {SIDES[self.normal]}="{self.fields[self.advected[0]]} = 0".'
            )
        rows = np.array(
            [
                [self.values(condition.weights.get((f, 0), sympy.S.Zero))[0] for f in self.advected]
                for condition in conditions
            ]
        )
        if abs(np.linalg.det(rows @ self.incoming)) <= 1e-9 * np.prod((abs(rows) @ abs(self.incoming)).max(axis=1)):
            u = self.fields[self.advected[int(np.argmax(abs(self.incoming[:, 0])))]]
            raise CvschError(
                f"A condition at the {self.label} is for a wave that flows out there. "
                f'Give one for what comes in, such as {SIDES[self.normal]}="{u} = 0".'
            )
