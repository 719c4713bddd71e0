"""Interface conditions where coefficients jump, and the weight under which the operator is symmetric.

Take a row's highest derivative along an axis, a·∂ᵐ, and the next, b·∂ᵐ⁻¹ of the same field. Together they are
(a/P)·∂(P·∂ᵐ⁻¹) with P = exp ∫b/a, as in Sturm–Liouville theory. So P·∂ᵐ⁻¹ is the flux that is continuous, and P/a is
the weight. A jump is read as the limit of a steep ramp, which gives a meaning to the delta that it leaves in b.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy

from ..bases.elements import Elements, Weight
from ..errors import Unsupported
from ..machine import Array
from ..problem.deltas import RAMP, places_of, without_deltas
from ..problem.numeric import Expr, names, number, sample, variable
from ..problem.panels import Box, panels
from ..problem.pde import PDE
from ..problem.quadrature import gauss_panels
from ..problem.seams import SeamDelta, one_sided
from ..problem.terms import Term

MOST_BREAKS = 40
"""Each piece needs a dozen functions, so more would fill the largest basis."""

SAME_PLACE = 1e-9
"""Breaks within this share of the axis are one."""
POLE = 1e-6
"""A singularity farther than this share of the axis from a wall or a break is inside a piece."""

SECTIONS = 8
"""A jump is checked to be the same at so many points of the other axes and the time."""


class LeadingTerm(NamedTuple):
    """A row's highest term along an axis, and the coefficient of the next lower derivative of the same field."""

    term: Term
    order: int
    below: Expr


def breaks_of(exprs: list[Expr], name: str, box: Box) -> tuple[float, ...]:
    """Where these jump, have a kink or hold a delta, inside the axis."""
    low, high = next(side[1:] for side in box if side[0] == name)
    places = [float(x) for expr in exprs for x in panels(without_deltas(expr), name, box).breaks]
    deltas = {delta for expr in exprs for delta in expr.atoms(sympy.DiracDelta) if names(delta) == {name}}
    found = [low]
    gap = SAME_PLACE * (high - low)
    for place in sorted(places + [x for delta in deltas for x, _ in places_of(delta, low, high)]):
        if found[-1] + gap < place < high - gap:
            found.append(place)
    return tuple(found[1:])


@dataclass(frozen=True, eq=False)
class Interfaces:
    """One axis of a PDE, cut at its `breaks`."""

    pde: PDE
    name: str
    box: Box
    breaks: tuple[float, ...]

    @property
    def leading(self) -> dict[int, LeadingTerm]:
        """By row, for the rows that have a derivative along the axis. A row's own field is preferred."""
        axis = list(self.pde.domain).index(self.name)
        found = {}
        pure = [term for term in self.pde.terms if term.orders[axis] == sum(term.orders)]
        for term in sorted(pure, key=lambda term: (term.orders[axis], term.row == term.column)):
            if order := term.orders[axis]:
                lower = (t.coefficient for t in pure if t[:2] == term[:2] and t.orders[axis] == order - 1)
                found[term.row] = LeadingTerm(term, order, sympy.Add(*lower))
        return found

    @property
    def broken(self) -> set[int]:
        """The fields that may jump at every break: in w_t = q_x + δ and q_t = w_x, it is q.

        This is the mixed finite element method. With both continuous, the delta would excite spurious modes. The slope
        of a wave is such a field too.
        """
        leading = self.leading
        forced = {row for row, source in enumerate(self.pde.sources) if self._has_delta(source)}
        forced |= {
            t.row
            for t in self.pde.terms
            if t.row in leading and t.column != leading[t.row].term.column and self._has_delta(t.coefficient)
        }
        forced |= {
            row for row, field in enumerate(self.pde.fields) if row >= len(self.pde.shown) and field.endswith("_t")
        }
        pairs = {row: top.term.column for row, top in leading.items() if top.order == 1}
        cut = self.breaks or self.name in self.pde.rings
        return {q for w, q in pairs.items() if cut and w in forced and q not in forced and pairs.get(q) == w}

    def _has_delta(self, expr: Expr) -> bool:
        """Whether an expression holds a delta along this axis."""
        return any(names(delta) == {self.name} for delta in expr.atoms(sympy.DiracDelta))

    def regular(self) -> PDE:
        """The equation without the deltas that the elements take over."""
        axis = list(self.pde.domain).index(self.name)
        taken = {(*top.term[:2], top.order - 1) for top in self.leading.values() if self._takes_over(top)}
        problem = self.pde.changed(
            terms=tuple(
                term._replace(coefficient=without_deltas(term.coefficient, self.name))
                if sum(term.orders) == term.orders[axis] and (*term[:2], term.orders[axis]) in taken
                else term
                for term in self.pde.terms
            )
        )
        return problem

    def variant(self, field: int, elements: Elements, symmetric: bool) -> Elements:
        """A field's elements, with the jumps that it must make. The weight has its smooth part if `symmetric`."""
        leading = self.leading
        if field in self.broken:
            elements = replace(elements, broken=True)
        feeding = [top for top in leading.values() if top.term.column == field and top.order == 1]
        if (
            feeding
            and not elements.broken
            and self._takes_over(feeding[0])
            and field not in (top.term.column for top in leading.values() if top.order > 1)
        ):
            logs = np.cumsum([0, *self._flux_jumps(feeding[0]).mean(axis=1), self.seam_jump(feeding[0]).mean()])
            elements = replace(elements, factors=tuple(np.exp(-logs[:-1])), seam_factor=float(np.exp(-logs[-1])))
        if field not in leading:
            return elements
        # In first order two fields trade their flux, and each brings its own P.
        top = leading[field]
        partner = leading.get(top.term.column, top)
        shared = [top] if top.order > 1 else [top, partner]
        jumps = sum(self._flux_jumps(each) for each in shared if self._takes_over(each)) - self._own_jumps(top)
        if self.name in self.pde.rings:
            at_seam = sum(self.seam_jump(each) for each in shared if self._takes_over(each))
            jumps = np.vstack([jumps, at_seam - self._own_seam_jump(top)])
        if np.ptp(jumps, axis=1).max(initial=0) > 1e-8 or not np.isfinite(jumps).all():
            if top.order == 1:
                return elements
            raise Unsupported(
                f"The jump of a coefficient along {self.name} changes along the interface, or with time. "
                f"Write its term in divergence form, as diff(k*u_{self.name}, {self.name})."
            )
        slope = (
            self._slope(top, shared if top.term.column != field or top.order > 1 else []) if symmetric else sympy.S.Zero
        )
        if self.name in self.pde.rings:  # a constant slope brings the weight back to its start, once round
            total = float(jumps.mean(axis=1).sum())
            slope = number(-total / elements.length if abs(total) > 1e-10 else 0)
            jumps = jumps[:-1]
        if slope == 0 and abs(jumps).max(initial=0) < 1e-10:
            return elements
        edges = np.union1d(panels(slope, self.name, ((self.name, *elements.extent),)).edges, self.breaks)
        return replace(elements, weight=Weight(self.name, slope, edges, self.breaks, tuple(jumps.mean(axis=1))))

    def _takes_over(self, top: LeadingTerm) -> bool:
        """Whether the delta below this leading term is the derivative of a jump, and not a point potential."""
        return (
            top.order > 1
            or bool(top.term.coefficient.has(sympy.Heaviside, sympy.sign) or top.below.has(SeamDelta))
            or top.term.row != top.term.column
        )

    def _slope(self, top: LeadingTerm, shared: list[LeadingTerm]) -> Expr:
        """The slope of log(P/a) between the breaks, or 0 if it is no real function of this axis alone."""
        a = top.term.coefficient
        slope = sum((each.below / each.term.coefficient for each in shared), -a.diff(variable(self.name)) / a)
        slope = without_deltas(slope)
        if slope.has(sympy.Derivative):
            return sympy.S.Zero
        sections = self._sections()
        low, high = next(side[1:] for side in self.box if side[0] == self.name)
        x = gauss_panels(np.array([low, high]))[0][:, None]
        values = np.broadcast_to(sample(slope, sections | {self.name: x}), (len(x), SECTIONS))
        if (
            not abs(values - values[:, :1].real).max() <= 1e-9 * abs(values).max()
            or abs(values).max() * (high - low) < 1e-9
        ):
            return sympy.S.Zero
        slope = slope.subs({variable(other): points[0] for other, points in sections.items() if other != self.name})
        # Where a vanishes inside the axis the slope has a pole, about which the panels crowd, and no weight exists.
        edges = panels(slope, self.name, ((self.name, low, high),)).edges
        crowded = edges[1:][np.diff(edges) < SAME_PLACE * (high - low)]
        ends = np.array([low, *self.breaks, high])
        return sympy.S.Zero if (abs(crowded[:, None] - ends).min(axis=1) > POLE * (high - low)).any() else slope

    def _sections(self) -> dict[str, Array]:
        """Points in general position in the box."""
        rng = np.random.default_rng(0)
        return {name: rng.uniform(low, high, SECTIONS) for name, low, high in self.box}

    def seam_jump(self, leading: LeadingTerm) -> Array:
        """The jump of log P at the seam of a ring, on each section. It is not finite if a changes its sign there.

        Each delta in b comes from one factor of a, which is linear across a ramp. Then so is a/b, and ∫b/a is the
        inverse of the logarithmic mean of its two sides.
        """
        total = np.zeros(SECTIONS)
        for strength in _seam_strengths(leading.below, self.name):
            with np.errstate(all="ignore"):
                before, after = self._at_seam(leading.term.coefficient) / self._at_seam(strength)
                distinct = abs(after - before) > 1e-9 * abs(before)
                jump = np.where(distinct, np.log(after / before) / (after - before), 1 / before)
            total += np.where(np.isinf(before), 0, jump)
        return total

    def _own_seam_jump(self, leading: LeadingTerm) -> Array:
        """The jump of log|a| at the seam of a ring, on each section."""
        before, after = abs(self._at_seam(leading.term.coefficient))
        with np.errstate(all="ignore"):
            return np.log(after / before)

    def _at_seam(self, expr: Expr) -> Array:
        """Values just before the seam and just after it, on each section."""
        sides = one_sided(expr, self.name, self.pde.rings[self.name])
        return np.array([np.broadcast_to(sample(side, self._sections()).real, SECTIONS) for side in sides])

    def _own_jumps(self, top: LeadingTerm) -> Array:
        """The jump of log|a| at each break, on each section."""
        a = top.term.coefficient
        rows = []
        for place in self.breaks:
            before, after = (abs(self._across(a, place, np.array([[end]]))) for end in (0.0, 1.0))
            with np.errstate(all="ignore"):
                rows.append(np.log(after / before)[0])
        return np.reshape(rows, (len(self.breaks), SECTIONS))

    def _flux_jumps(self, top: LeadingTerm) -> Array:
        """The jump of log P at each break, on each section: ∫b/a across the ramp."""
        s, weights = gauss_panels(RAMP, 12)
        rows = np.zeros((len(self.breaks), SECTIONS))
        low, high = next(side[1:] for side in self.box if side[0] == self.name)
        for delta in top.below.atoms(sympy.DiracDelta):
            mark = sympy.Dummy()
            strength = without_deltas(top.below.xreplace({delta: mark}).diff(mark)) / top.term.coefficient
            for x, area in places_of(delta, low, high) if names(delta) == {self.name} else ():
                if self.breaks and low < x < high:
                    nearest = int(np.argmin(abs(np.subtract(self.breaks, x))))
                    rows[nearest] += area * weights @ self._across(strength, self.breaks[nearest], s[:, None]).real
        return rows

    def _across(self, expr: Expr, place: float, s: Array) -> Array:
        """Values at a break, with each switch there this share of the way from its left value to its right."""
        low, high = next(side[1:] for side in self.box if side[0] == self.name)
        sides = place + SAME_PLACE * (high - low) * np.array([-1, 1])
        ramps = {}
        for switch in expr.atoms(sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling):
            if names(switch) == {self.name}:
                before, after = sample(switch, {self.name: sides})
                ramps[switch] = before * (1 - variable("′")) + after * variable("′")
        at = self._sections() | {self.name: np.array(place), "′": s}
        return np.broadcast_to(sample(without_deltas(expr).xreplace(ramps), at), (len(s), SECTIONS))


def _seam_strengths(expr: Expr, name: str) -> list[Expr]:
    """What multiplies each delta at the seam of one axis, term by term and with no product multiplied out."""
    if isinstance(expr, SeamDelta):
        return [sympy.S.One] if names(expr) == {name} else []
    holding = [argument for argument in expr.args if argument.has(SeamDelta)]
    found = []
    for part in holding:
        factor = sympy.Mul(*(argument for argument in expr.args if argument is not part)) if expr.is_Mul else 1
        found += [factor * strength for strength in _seam_strengths(part, name)]
    return found
