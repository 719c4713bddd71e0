"""A PDE as it is discretised: with its deltas as narrow boxes, and in coordinates that follow its solution."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy

from ..errors import Unsupported
from ..problem import deltas
from ..problem.axes import Axis, Line, Periodic
from ..problem.numeric import TIME, Expr, evaluate, number, variable
from ..problem.panels import Box, Panels, timeline
from ..problem.pde import PDE, Term
from .bases import Basis, Bounded, Hermite
from .frames import Path, box_of, data_box, frames, natural_length
from .growth import Response, response

FAR = 100.0
"""An origin this many lengths away is moved to the axis itself, where its distance costs no digits."""


@dataclass(frozen=True, eq=False)
class Posed:
    """`pde` governs w, where u(x, t) = exp(i·boost·y)·w(y, t) and y = x − origin along each of the `paths`.

    `frames` holds a first basis for each Line, and `level` is the share of a function that is negligible.
    """

    pde: PDE
    duration: float
    level: float
    frames: dict[str, Hermite]
    paths: dict[str, Path]

    @cached_property
    def box(self) -> Box:
        """Where the solution may be."""
        reaches = {name: frame.scale * math.sqrt(2 * frame.size + 16) for name, frame in self.frames.items()}
        lines = {x: (frame.centre - reaches[x], frame.centre + reaches[x]) for x, frame in self.frames.items()}
        return box_of(self.pde, lines, self.duration)

    @cached_property
    def timeline(self) -> Panels:
        return timeline_of(self.pde, self.box, self.level)

    @cached_property
    def responses(self) -> dict[str, Response]:
        return {name: response(self.pde, name, self.box, self.timeline.edges) for name in self.pde.domain}

    @property
    def ill_posed(self) -> bool:
        return any(own.ill_posed for own in self.responses.values())

    def shown(self, bases: Mapping[str, Basis]) -> dict[str, Basis]:
        """The bases in which w's coefficients at the final time are those of u."""
        shown = dict(bases)
        for name, path in self.paths.items():
            basis, (origin, boost) = bases[name], (self._at_end(path.origin), self._at_end(path.boost))
            if isinstance(basis, Hermite):
                shown[name] = replace(basis, centre=basis.centre + origin, boost=boost)
            elif isinstance(basis, Bounded):
                shown[name] = replace(basis, a=basis.a + origin, b=basis.b + origin)
        return shown

    def _at_end(self, expr: Expr) -> float:
        return float(evaluate(expr, {"t": self.duration}))


def negligible(tol: float) -> float:
    """The share of a function that a first guess may overlook. Refinement measures what that costs."""
    return min(max(tol / 10, 1e-12), 1e-3)


def pose(pde: PDE, duration: float, tol: float, travel: bool = True) -> Posed:
    """Unless they may `travel`, frames keep still and the equation keeps its terms."""
    level = negligible(tol)
    pde = softened(pde, duration)
    paths = {
        name: Path(number(axis.a))
        for name, axis in pde.domain.items()
        if not isinstance(axis, Line) and abs(axis.a) > FAR * (axis.b - axis.a)
    }
    pde, bases = moved(pde, paths), {}
    if any(isinstance(axis, Line) for axis in pde.domain.values()):
        box, travelling = data_box(pde, duration, level), {}
        for name, (basis, path) in frames(pde, timeline_of(pde, box, level).edges, level, travel).items():
            if path is not None or abs(basis.centre) > FAR * basis.scale:
                path = path or Path(sympy.S.Zero)
                travelling[name] = replace(path, origin=path.origin + number(basis.centre))
                basis = replace(basis, centre=0.0)
            bases[name] = basis
        pde, paths = moved(pde, travelling), paths | travelling
    return Posed(pde, duration, level, bases, paths)


def timeline_of(pde: PDE, box: Box, level: float) -> Panels:
    return timeline([*pde.sources, *(term.coefficient for term in pde.terms)], box, level)


def moved(pde: PDE, paths: Mapping[str, Path]) -> PDE:
    """The equation for w. Under the paths, ∂ becomes ∂ + i·boost, and ∂_t gains the frame's own motion."""
    if not paths:
        return pde
    shifts = {variable(name): variable(name) + path.origin for name, path in paths.items()}
    boosts = [sympy.I * paths[name].boost if name in paths else sympy.S.Zero for name in pde.domain]
    terms = [term._replace(coefficient=term.coefficient.xreplace(shifts)) for term in pde.terms]
    for field, (name, path) in itertools.product(range(len(pde.fields)), paths.items()):
        terms.append(Term(field, field, tuple(int(x == name) for x in pde.domain), path.velocity))
        terms.append(Term(field, field, (0,) * len(pde.domain), -sympy.I * path.force * variable(name)))
    sums: dict[tuple[int, int, tuple[int, ...]], Expr] = defaultdict(int)
    for row, column, orders, coefficient in terms:
        for kept in itertools.product(*(range(order + 1) for order in orders)):
            factors = [math.comb(n, k) * boost ** (n - k) for n, k, boost in zip(orders, kept, boosts)]
            sums[row, column, kept] += coefficient * sympy.Mul(*factors)
    carrier = sympy.exp(-sum(boost * variable(name) for name, boost in zip(pde.domain, boosts)))
    return PDE.from_terms(
        pde.fields,
        {name: _moved_axis(axis, paths.get(name)) for name, axis in pde.domain.items()},
        [Term(*place, coefficient) for place, coefficient in sums.items()],
        [source.xreplace(shifts) * carrier for source in pde.sources],
        [(data.xreplace(shifts) * carrier).subs(TIME, 0) for data in pde.initial],
    )


def _moved_axis(axis: Axis, path: Path | None) -> Axis:
    if path is None:
        return axis
    if isinstance(axis, Line):
        return replace(axis, centre=None if axis.centre is None else 0.0)
    return replace(axis, a=0.0, b=axis.b - axis.a)


def softened(pde: PDE, duration: float) -> PDE:
    if not any(expr.has(sympy.DiracDelta) for expr in pde.expressions):
        return pde
    boxes: dict[str, Callable[[float], Expr]] = {name: partial(_box, pde, name, duration) for name in pde.domain}
    boxes["t"] = lambda place: deltas.box("t", duration, place, (0, duration)) if place < duration else sympy.S.Zero
    return pde.mapped(lambda expr: deltas.softened(expr, boxes))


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
