"""The weak form: a basis for each bounded axis, and terms at its walls and interfaces."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy

from ..bases.differences import Differences
from ..bases.elements import Elements, Tie
from ..bases.fourier import Fourier, Grid
from ..bases.frames import rough_box
from ..bases.interface import Basis
from ..bases.walled import Polynomials, Standing
from ..errors import Irregular, Unsupported
from ..problem import deltas
from ..problem.axes import BOUNDARIES, Interval, Line, Periodic, is_central
from ..problem.numeric import names
from ..problem.panels import Box
from ..problem.pde import PDE
from ..problem.seams import SeamDelta, without_seams
from ..problem.terms import Condition
from .interface import Context, Substitution
from .interfaces import MOST_BREAKS, Interfaces, breaks_of
from .traces import Trace, is_essential, traces

LEAST = 6
"""The size of the coarsest bases."""


class WeakForm(Substitution):
    """Choose the coarsest basis of each bounded axis, and take the equation in the weak form that goes with it.

    An axis with general walls or with interfaces gets polynomial elements, in `variants` for each field. The
    conditions and the continuity of the flux become `traces`, which replace the deltas of differentiated jumps.
    `measured` is the problem without the point sources and potentials too, as elements hold their kinks exactly.
    """

    def __init__(self, pde: PDE, context: Context) -> None:
        box = rough_box(pde, context.duration)
        self.bases: dict[str, Basis] = {}
        self.variants: dict[str, list[Elements]] = {}
        self.traces: list[Trace] = []
        self.measured = pde
        for name in pde.ranges:
            self.bases[name], variants = _bounded_basis(pde, name, box, context.symmetric)
            if variants:
                self.variants[name] = variants
                interfaces = Interfaces(pde, name, box, variants[0].breaks)
                pde = interfaces.regular()
                self.traces += traces(pde, name, variants[0].edges.tolist(), name in pde.rings, interfaces.broken)
                self.measured = _without_points(replace(interfaces, pde=self.measured).regular(), name)
        if any(expr.has(SeamDelta) for expr in self.measured.expressions):  # the jump itself is measured
            self.measured = self.measured.mapped(without_seams)
        self.problem = pde
        self.pins_frames = self.measured is not pde
        self.summary = "weak form on polynomial elements" if self.variants else ""

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return True


def _tie(pde: PDE, field: int, conditions: Sequence[Condition]) -> Tie | None:
    """The condition u(wall) = ratio·u(place) on a field that diffuses, if there is one."""
    tying = [c for c in conditions if c.remote and (field, 0) in c.weights and is_essential(pde, c)]
    if not tying:
        return None
    point, *others = tying[0].remote
    wall = pde.ranges[tying[0].axis][tying[0].normal > 0]
    ratio = -point.weight / tying[0].weights[field, 0]
    if others or len(tying) > 1 or point.field != field or not (ratio.is_number and ratio.is_real):
        raise Irregular(
            f"The value of {pde.fields[field]} at a wall of {tying[0].axis} is tied to other places. One wall may take "
            "a constant multiple of the same field at one other place. Set its slope instead, which may hold any."
        )
    return Tie(wall, point.place, float(ratio))


def ring_basis(axis: Periodic) -> Basis:
    """The coarsest plane waves or grid of a Periodic axis."""
    if axis.scheme == "galerkin":
        return Fourier(axis.points or LEAST + 1, axis.a, axis.b)
    return Grid(axis.points or LEAST + 3, axis.a, axis.b, "spectral" if axis.scheme == "collocation" else "central")


def _bounded_basis(pde: PDE, name: str, box: Box, symmetric: bool) -> tuple[Basis, list[Elements]]:
    """The coarsest basis of an axis, and each field's variant of it if it has elements."""
    axis = pde.domain[name]
    index = list(pde.domain).index(name)
    conditions = [condition for condition in pde.conditions if condition.axis == name]
    exprs = [*pde.sources, *(term.coefficient for term in pde.terms)]
    jumping = [term.coefficient for term in pde.terms if term.orders[index]]
    jumping += [delta for expr in exprs for delta in expr.atoms(sympy.DiracDelta)]
    if isinstance(axis, Periodic):
        if axis.scheme != "galerkin":
            return ring_basis(axis), []
        layered = any(
            expr.has(sympy.Heaviside, sympy.sign, sympy.DiracDelta) and name in names(expr) for expr in jumping
        )
        highest = max((term.orders[index] for term in pde.terms), default=0)
        if axis.points or not layered or not 0 < highest <= 2 or _turns_at_seam(pde, name, box):
            return ring_basis(axis), []
    elif isinstance(axis, Interval) and is_central(axis):
        return _differences(axis, name, conditions), []
    elif isinstance(axis, Interval) and axis.boundary and not (conditions or axis.left or axis.right):
        return Polynomials(axis.points or LEAST, axis.a, axis.b, axis.boundary), []
    assert not isinstance(axis, Line)
    # Where diffusion varies, the estimate must take its weakest. So the kinks of the data get breaks of their own.
    uneven = any(term.orders[index] == 2 and name in names(term.coefficient) for term in pde.terms)
    breaks = breaks_of([*exprs, *pde.initial] if uneven and not pde.hidden else exprs, name, box)
    breaks = breaks if len(breaks) <= MOST_BREAKS and not axis.points else breaks_of(jumping, name, box)
    size = axis.points or LEAST + 3 * len(breaks)
    if len(breaks) > MOST_BREAKS or size < 2 * len(breaks) + 1:
        raise Unsupported(
            f"The coefficients jump {len(breaks)} times along {name}, past the limit for its points. Smooth them."
        )
    elements = Elements(size, axis.a, axis.b, "periodic" if isinstance(axis, Periodic) else "free", breaks)
    interfaces = Interfaces(pde, name, box, breaks)
    variants = []
    for f in range(len(pde.fields)):
        left, right = (
            any(c.normal == n and (f, 0) in c.weights and is_essential(pde, c) for c in conditions) for n in (-1, 1)
        )
        variants.append(
            interfaces.variant(
                f,
                replace(elements, zero=(left, right), tie=_tie(pde, f, conditions)),
                symmetric and isinstance(axis, Interval),
            )
        )
    weights = [variant.weight for variant in variants if variant.weight and variant.weight.slope != 0]
    if pde.hidden and len({weight.slope for weight in weights}) == 1 and len(pde.domain) > 1:
        # A wave's slope along another axis has no derivative here, and trades energy under the same weight.
        variants = [
            variant if f in interfaces.leading else replace(variant, weight=weights[0])
            for f, variant in enumerate(variants)
        ]
    orders = {order for condition in conditions for _, order in condition.weights}
    uniform = (
        len(conditions) == 2 * len(pde.fields)
        and len(orders) == 1
        and all(len(c.weights) == 1 and not c.remote for c in conditions)
    )
    diffusing = len({term.column for term in pde.terms if term.orders[index] == 2}) == len(pde.fields)
    if uniform and diffusing and not breaks and all(variant.weight is None for variant in variants):
        kind = Standing if _keeps_standing_waves(pde, name) else Polynomials
        return kind(size, axis.a, axis.b, "neumann" if orders == {1} else "dirichlet"), []
    return elements, variants


def _differences(axis: Interval, name: str, conditions: Sequence[Condition]) -> Basis:
    """The grid of an Interval with central differences. At each wall, all fields fix their value, or all their
    slope.
    """
    walls = []
    for normal in -1, 1:
        own = [condition for condition in conditions if condition.normal == normal]
        orders = {order for condition in own for _, order in condition.weights}
        if not (len(orders) == 1 or (not own and axis.boundary)) or any(len(c.weights) > 1 or c.remote for c in own):
            raise Unsupported(
                f'scheme="central" needs a value or a slope at each wall of {name}, of one kind for all fields. '
                "Leave the scheme out for other walls."
            )
        walls.append(BOUNDARIES[orders.pop()] if own else str(axis.boundary))
    return Differences(axis.points or LEAST, axis.a, axis.b, " ".join(dict.fromkeys(walls)))


def _turns_at_seam(pde: PDE, name: str, box: Box) -> bool:
    """Whether a flux of first order changes its direction at the seam, so that no ratio ties its two sides."""
    interfaces = Interfaces(pde, name, box, ())
    return any(not np.isfinite(interfaces.seam_jump(leading)).all() for leading in interfaces.leading.values())


def _keeps_standing_waves(pde: PDE, name: str) -> bool:
    """Whether sines or cosines diagonalise the equation along this axis."""
    index = list(pde.domain).index(name)
    uniform = all(t.orders[index] % 2 == 0 and name not in names(t.coefficient) for t in pde.terms)
    return uniform and not pde.integrals and all(source == 0 for source in pde.sources)


def _without_points(pde: PDE, name: str) -> PDE:
    """The problem without its point sources and potentials along an axis, if elements hold their kinks exactly."""
    if not any(term.orders[list(pde.domain).index(name)] == 2 for term in pde.terms) and not pde.hidden:
        return pde
    return pde.mapped(partial(deltas.without_deltas, name=name)).changed(initial=pde.initial)
