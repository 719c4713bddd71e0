"""A PDE as it is discretised: with a basis for each axis and field, no value at its walls, and no true delta."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import sympy

from ..errors import Unsupported
from ..problem import deltas
from ..problem.axes import Interval, Line, Periodic
from ..problem.functions import differenced
from ..problem.numeric import Expr, evaluate, names, number
from ..problem.panels import Box, Panels, timeline
from ..problem.pde import PDE
from ..problem.terms import inner
from . import walls
from .bases import Basis, Bounded, Fourier, Grid, Hermite, Polynomials, Standing
from .coordinates import divided, moved
from .elements import Elements
from .frames import Path, box_of, data_box, frames, natural_length
from .gauges import Gauge, gauge
from .growth import Response, response
from .interfaces import MOST_BREAKS, Layers, breaks_of

FAR = 100.0
"""An origin this many lengths away is moved to the axis itself, where its distance costs no digits."""
LEAST = 6
"""The size of the coarsest bases."""
JUMP_REACH = 20.0
"""A jump in a coefficient is sought this many widths of the data along a Line."""


@dataclass(frozen=True, eq=False)
class Posed:
    """`pde` governs w, where u = lift + exp(i·boost·y − φ)·w, with y = x − origin along the `paths` and φ from the
    `gauges`. `level` is the share of a function that a first guess may overlook.

    `bases` holds the coarsest basis of each axis. Where it has elements, each field has its own `variants` of them,
    and the `traces` are the terms at their walls and breaks. Deltas that they take exactly are not in `measured`.
    """

    pde: PDE
    duration: float
    level: float
    bases: dict[str, Basis]
    paths: dict[str, Path]
    measured: PDE
    variants: dict[str, list[Elements]] = field(default_factory=dict)
    traces: tuple[walls.Trace, ...] = ()
    lift: tuple[Expr, ...] = ()
    gauges: dict[str, Gauge] = field(default_factory=dict)
    earliest: float | None = None
    """The first time at which u is read, if that is before the end."""

    @cached_property
    def box(self) -> Box:
        """Where the solution may be."""
        lines = {}
        for name, frame in self.bases.items():
            if isinstance(frame, Hermite):
                reach = frame.scale * math.sqrt(2 * frame.size + 16)
                lines[name] = frame.centre - reach, frame.centre + reach
        return box_of(self.pde, lines, self.duration)

    @cached_property
    def timeline(self) -> Panels:
        return timeline_of(self.pde, self.box, self.level)

    @cached_property
    def responses(self) -> dict[str, Response]:
        return {
            name: response(self.pde, name, self.box, self.timeline.edges, self.earliest) for name in self.pde.domain
        }

    @property
    def ill_posed(self) -> bool:
        return any(own.ill_posed for own in self.responses.values())

    def of_field(self, index: int, mesh: Mapping[str, Basis]) -> dict[str, Basis]:
        return {
            x: replace(self.variants[x][index], size=own.size) if x in self.variants else own for x, own in mesh.items()
        }

    def shown(self, bases: Mapping[str, Basis], t: float | None = None) -> dict[str, Basis]:
        """These bases where the paths have taken them by a time, which is by default the final one."""
        shown, at = dict(bases), {"t": self.duration if t is None else t}
        for name, path in self.paths.items():
            basis, (origin, boost) = bases[name], (float(evaluate(own, at)) for own in (path.origin, path.boost))
            if isinstance(basis, Hermite):
                shown[name] = replace(basis, centre=basis.centre + origin, boost=boost)
            elif isinstance(basis, Bounded):
                shown[name] = basis.moved(origin)
        return shown


def negligible(tol: float) -> float:
    """The share of a function that a first guess may overlook. Refinement measures what that costs."""
    return min(max(tol / 10, 1e-12), 1e-3)


def pose(pde: PDE, duration: float, tol: float, travel: bool = True, symmetric: bool = False) -> Posed:
    """Unless they may `travel`, frames keep still and no gauge is taken. Elements take a weight if `symmetric`."""
    level, lines = negligible(tol), [name for name, axis in pde.domain.items() if isinstance(axis, Line)]
    paths = {
        name: Path(number(axis.a))
        for name, axis in pde.domain.items()
        if not isinstance(axis, Line) and abs(axis.a) > FAR * (axis.b - axis.a)
    }
    pde = moved(sampled(pde, duration), paths)
    box = _rough_box(pde, duration)
    pde, lift = walls.lifted(pde, box)
    bases, variants, traces, measured = dict[str, Basis](), dict[str, list[Elements]](), list[walls.Trace](), pde
    for name in (name for name in pde.domain if name not in lines):
        bases[name], own = _bounded_basis(pde, name, box, symmetric)
        if own:
            layers, variants[name] = Layers(pde, name, box, own[0].breaks), own
            pde = layers.regular()
            traces += walls.traces(pde, name, own[0].edges.tolist(), own[0].boundary == "periodic")
            measured = _without_points(replace(layers, pde=measured).regular(), name)
    pde, measured, gauges = softened(pde, duration), softened(measured, duration), {}
    if lines:
        alone = not (variants or pde.integrals or any(lift))  # nothing else would have to follow the frame
        for name in lines if travel and alone else ():
            if (found := gauge(pde, name, data_box(pde, duration, level), level)) is not None:
                gauges[name], pde = found, divided(pde, -found.exponent(name))
        edges = timeline_of(pde, data_box(pde, duration, level), level).edges
        for name, (basis, path) in frames(pde, edges, level, travel and alone and not gauges).items():
            if path is not None or (abs(basis.centre) > FAR * basis.scale and alone and not gauges):
                path = path or Path(sympy.S.Zero)
                paths[name], basis = (
                    replace(path, origin=path.origin + number(basis.centre)),
                    replace(basis, centre=0.0),
                )
            bases[name] = basis
        pde = moved(pde, {name: path for name, path in paths.items() if name in lines})
        measured = pde if alone else measured
    bases = {name: bases[name] for name in pde.domain}
    return Posed(pde, duration, level, bases, paths, measured, variants, tuple(traces), lift, gauges)


def timeline_of(pde: PDE, box: Box, level: float) -> Panels:
    *axes, times = box
    inners = [(inner(name), low, high) for name, low, high in axes if pde.integrals]
    return timeline([*pde.sources, *pde.coefficients], (*axes, *inners, times), level)


def sampled(pde: PDE, duration: float) -> PDE:
    """The problem with each derivative of a Python function as a function of its own."""
    if not any(expr.has(sympy.Derivative) for expr in pde.expressions):
        return pde
    return pde.mapped(partial(differenced, box=_rough_box(pde, duration)))


def softened(pde: PDE, duration: float) -> PDE:
    """The problem with a narrow box for each delta."""
    if not any(expr.has(sympy.DiracDelta) for expr in pde.expressions):
        return pde
    boxes: dict[str, Callable[[float], Expr]] = {name: partial(_box, pde, name, duration) for name in pde.domain}
    boxes["t"] = lambda place: deltas.box("t", duration, place, (0, duration)) if place < duration else sympy.S.Zero
    return pde.mapped(partial(deltas.softened, boxes=boxes, ranges=_rough_box(pde, duration)))


def _rough_box(pde: PDE, duration: float) -> Box:
    """The ranges of the axes. That of a Line is a generous one about the smooth part of the data."""
    lines = [name for name, axis in pde.domain.items() if isinstance(axis, Line)]
    special = (sympy.DiracDelta, sympy.Derivative)
    if not lines or not (pde.conditions or any(expr.has(*special) for expr in pde.expressions)):
        return box_of(pde, dict.fromkeys(lines, (-1.0, 1.0)), duration)
    plain = pde.mapped(lambda expr: expr.xreplace(dict.fromkeys(expr.atoms(*special), sympy.S.Zero)))
    sides = {name: np.array(ends) for name, *ends in data_box(plain, duration, 1e-3) if name in lines}
    wide = {name: ends.mean() + JUMP_REACH * (ends - ends.mean()) for name, ends in sides.items()}
    return box_of(pde, {name: (float(low), float(high)) for name, (low, high) in wide.items()}, duration)


def _bounded_basis(pde: PDE, name: str, box: Box, symmetric: bool) -> tuple[Basis, list[Elements]]:
    """The coarsest basis of an axis, and each field's variant of it if it has elements."""
    axis, index = pde.domain[name], list(pde.domain).index(name)
    own = [condition for condition in pde.conditions if condition.axis == name]
    exprs = [*pde.sources, *(term.coefficient for term in pde.terms)]
    jumping = [term.coefficient for term in pde.terms if term.orders[index]]
    jumping += [delta for expr in exprs for delta in expr.atoms(sympy.DiracDelta)]
    if isinstance(axis, Periodic):
        if axis.scheme != "galerkin":
            return Grid(
                axis.points or LEAST + 3, axis.a, axis.b, "spectral" if axis.scheme == "collocation" else "central"
            ), []
        layered = any(
            expr.has(sympy.Heaviside, sympy.sign, sympy.DiracDelta) and name in names(expr) for expr in jumping
        )
        if axis.points or not layered or not 0 < max((term.orders[index] for term in pde.terms), default=0) <= 2:
            return Fourier(axis.points or LEAST + 1, axis.a, axis.b), []
    elif isinstance(axis, Interval) and axis.boundary and not (own or axis.left or axis.right):
        return Polynomials(axis.points or LEAST, axis.a, axis.b, axis.boundary), []
    assert not isinstance(axis, Line)
    breaks = breaks_of(exprs, name, box)
    breaks = breaks if len(breaks) <= MOST_BREAKS and not axis.points else breaks_of(jumping, name, box)
    size = axis.points or LEAST + 3 * len(breaks)
    if len(breaks) > MOST_BREAKS or size < 2 * len(breaks) + 1:
        raise Unsupported(
            f"The coefficients jump {len(breaks)} times along {name}, past the limit for its points. Smooth them."
        )
    elements = Elements(size, axis.a, axis.b, "periodic" if isinstance(axis, Periodic) else "free", breaks)
    layers, variants = Layers(pde, name, box, breaks), []
    for f in range(len(pde.fields)):
        left, right = (
            any(c.normal == n and (f, 0) in c.weights and walls.is_essential(pde, c) for c in own) for n in (-1, 1)
        )
        variants.append(
            layers.variant(f, replace(elements, zero=(left, right)), symmetric and isinstance(axis, Interval))
        )
    orders = {order for condition in own for _, order in condition.weights}
    uniform = len(own) == 2 * len(pde.fields) and len(orders) == 1 and all(len(c.weights) == 1 for c in own)
    spreading = len({term.column for term in pde.terms if term.orders[index] == 2}) == len(pde.fields)
    if uniform and spreading and not breaks and all(variant.weight is None for variant in variants):
        kind = Standing if _keeps_standing_waves(pde, name) else Polynomials
        return kind(size, axis.a, axis.b, "neumann" if orders == {1} else "dirichlet"), []
    return elements, variants


def _keeps_standing_waves(pde: PDE, name: str) -> bool:
    index = list(pde.domain).index(name)
    uniform = all(t.orders[index] % 2 == 0 and name not in names(t.coefficient) for t in pde.terms)
    return uniform and not pde.integrals and all(source == 0 for source in pde.sources)


def _without_points(pde: PDE, name: str) -> PDE:
    """Elements break at a point source or a point potential, and so hold the kink that it makes in what diffuses."""
    if not any(term.orders[list(pde.domain).index(name)] == 2 for term in pde.terms) and not pde.hidden:
        return pde
    problem = pde.mapped(partial(deltas.without_deltas, name=name))
    problem.initial = pde.initial
    return problem


def _box(pde: PDE, name: str, duration: float, place: float) -> Expr:
    axis = pde.domain[name]
    if isinstance(axis, Line):
        if not (length := natural_length(pde, name, place, duration)):
            raise Unsupported(f"Nothing spreads the delta along {name}, so u is no function. Use a narrow Gaussian.")
        return deltas.box(name, length, place)
    if isinstance(axis, Periodic):
        if axis.scheme != "galerkin":
            raise Unsupported(f"A delta falls between the points of the grid on {name}. Leave the scheme out.")
        place = axis.a + (place - axis.a) % (axis.b - axis.a)
    return deltas.box(name, axis.b - axis.a, place, (axis.a, axis.b))
