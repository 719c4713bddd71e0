"""A wave equation in the first-order form that is unitary, and so needs no ancilla.

For u_tt = a·u_xx + b·u_x with c = √a, a field w for each axis gives

    u_t = c·w_x + r·w        w_t = c·u_x        r = (b − a′/2)/c

This is antisymmetric if b = a′, and is made so by a weight otherwise. A mass, a source or a first velocity that no w
holds goes into one more field z, with u_t = … + z. Damping acts on u itself.
"""

import math
from dataclasses import replace

import numpy as np
import sympy

from ...bases.frames import rough_box
from ...bases.output_map import OutputMap
from ...errors import Unsupported
from ...problem.numeric import TIME, Expr, number, sample, variable
from ...problem.panels import Box
from ...problem.pde import PDE
from ...problem.terms import Condition, Term
from ..interface import Context, Substitution
from ..waves import WaveSlopes, square_root
from .copies import at_random, is_users_mesh
from .weights import Weight, antiderivative, symmetrising

BALANCED = 1e-6
"""A first velocity whose integral is below this share of its size moves no mass."""


class UnitaryWave(Substitution):
    """u stays the first field. It takes one equation of second order in time, whose speeds do not change in time."""

    def __init__(self, pde: PDE, context: Context) -> None:
        box = rough_box(pde, context.duration)
        here = (0,) * len(pde.domain)
        rest = {(term.column, term.orders): term.coefficient for term in pde.terms if term.row == 1}
        damping = rest.pop((1, here), sympy.S.Zero)
        terms = [Term(0, 0, here, damping)]
        fields = {pde.fields[0]: pde.initial[0]}
        velocity = pde.initial[1] - damping * pde.initial[0]
        conditions = []
        self.weights = list[Weight]()
        for name in pde.domain:
            once, twice = (tuple(order * (other == name) for other in pde.domain) for order in (1, 2))
            if (a := rest.pop((0, twice), None)) is None:
                continue
            b = rest.pop((0, once), sympy.S.Zero)
            if any(expr.has(TIME) for expr in (a, b, damping)):
                raise Unsupported("its speed or its damping changes in time")
            c = square_root(a)
            w = len(fields)
            drift = (b - a.diff(variable(name)) / 2) / c
            terms += [Term(0, w, once, c), Term(0, w, here, drift), Term(w, 0, once, c)]
            conditions += [_converted(each, w) for each in pde.conditions if each.axis == name]
            flux = _flux(pde, velocity, c, drift, box) if len(pde.domain) == 1 and velocity != 0 else None
            fields[f"{pde.fields[0]} flux {name}"] = sympy.S.Zero if flux is None else flux
            velocity = velocity if flux is None else sympy.S.Zero
            weight = symmetrising(a, b, name, box) if context.weighted else None
            if weight and name in pde.rings and name not in context.extents:
                weight = (
                    replace(weight, periodic=True) if weight.closes and not is_users_mesh(pde.domain[name]) else None
                )
            self.weights += [weight] if weight else []
        source = pde.sources[1] - damping * pde.sources[0]
        sources = [pde.sources[0]] + [sympy.S.Zero] * (len(fields) - 1)
        if any(column for column, _ in rest) or damping.has(TIME):
            raise Unsupported("its damping changes in time, or holds a derivative")
        if rest or velocity != 0 or source != 0:
            mass = _mass(rest.get((0, here), sympy.S.Zero), box)
            terms += [Term(0, len(fields), here, mass)]
            terms += [Term(len(fields), 0, orders, coefficient / mass) for (_, orders), coefficient in rest.items()]
            fields[f"{pde.fields[0]} rest"] = velocity / mass
            sources.append(source / mass)
        self.problem = pde.changed(
            fields=tuple(fields),
            hidden=len(fields) - 1,
            terms=tuple(term for term in terms if term.coefficient != 0),
            initial=tuple(fields.values()),
            sources=tuple(sources),
            conditions=tuple(conditions),
        )
        for weight in self.weights:
            self.problem = weight.taken_from(self.problem, box)
        self.summary = "the wave in its unitary form" + (", under a weight" if self.weights else "")

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        if not WaveSlopes.applies(pde, context):
            return False
        if len(pde.fields) > 2:
            raise Unsupported("it has several fields, and some of second order in time")
        if any(sum(term.orders) > 2 for term in pde.terms):
            raise Unsupported("it is of second order in time, and of higher order in space")
        return True

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        for weight in self.weights:
            inner = weight.put_back(inner)
        return inner


def _converted(condition: Condition, w: int) -> Condition:
    """A fixed wall stays as it is, and a free one fixes w."""
    if set(condition.weights) not in ({(0, 0)}, {(0, 1)}):
        raise Unsupported(f"a wall of {condition.axis} is neither fixed nor free")
    return condition._replace(weights={(w, 0): sympy.S.One}) if (0, 1) in condition.weights else condition


def _mass(potential: Expr, box: Box) -> Expr:
    """The rate m in u_t = m·z. For u_tt = −m²·u the pair is unitary. With no such term it is 1/T."""
    values = at_random(potential, box)
    if not potential.has(TIME) and not values.imag.any() and values.real.max() < 0:
        return square_root(-potential)
    return number(max(math.sqrt(abs(values).mean()), 1 / (box[-1][2] or 1)))


def _flux(pde: PDE, velocity: Expr, c: Expr, drift: Expr, box: Box) -> Expr | None:
    """The w with c·w_x + r·w = velocity on one axis, if one meets the walls or closes on the ring."""
    name, low, high = box[0]
    if any(expr.has(sympy.Derivative, sympy.DiracDelta) for expr in (velocity, drift)):
        return None
    factor = sympy.exp(antiderivative(drift / c, name, (low, high)))
    integral = antiderivative(factor * velocity / c, name, (low, high))
    values = sample(integral, {name: np.linspace(low, high)})
    free = [condition.normal for condition in pde.conditions if (0, 1) in condition.weights]
    if (name in pde.rings or len(free) == 2) and abs(values[-1]) > BALANCED * abs(values).max():
        return None
    start = values.mean() if not free else values[0] if free[0] < 0 else values[-1]
    return (integral - number(start)) / factor
