"""From the fields that are evolved to u: undoing the weights, the lift and the frames, and hiding what was added."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy

from ..machine import Array
from ..problem.numeric import TIME
from .bases import Basis, Hermite, Standing, Walled
from .elements import Elements, Pieces
from .gauges import Gauge
from .posing import Posed
from .projection import project
from .quadrature import gauss_panels
from .space import Expansion, Space, View

LIFT_DEGREE = 3


def view_of(posed: Posed, mesh: Mapping[str, Basis], t: float) -> View:
    """The view at a time. u is in plain orthonormal bases, which hold each field's own and the lift."""
    pde, lifted = posed.pde, any(own != 0 for own in posed.lift[: len(posed.pde.shown)])
    outer = {name: _outer(basis, posed.gauges.get(name), lifted) for name, basis in mesh.items()}
    space = Space(pde.shown, len(pde.shown), posed.shown(outer, t))
    maps = tuple(_maps(posed, field, mesh, outer, posed.gauges) for field in range(space.count))
    # The evolution stops just short of a kick at this very time, and so must the lift.
    before = sympy.Float(t * (1 - 1e-15), 17)
    lift = (
        np.ravel([project(own.subs(TIME, before), outer)[0] for own in posed.lift[: space.count]]) if lifted else None
    )
    return View(space, (len(pde.fields), *(basis.size for basis in mesh.values())), maps, lift)


def as_evolved(posed: Posed, mesh: Mapping[str, Basis], vector: Array) -> Expansion:
    """All the fields that are evolved, in bases that they share."""
    fields, outer = posed.pde.fields, {name: shared(basis) for name, basis in mesh.items()}
    space, shape = Space(fields, len(fields), outer), (len(fields), *(basis.size for basis in mesh.values()))
    view = View(space, shape, tuple(_maps(posed, field, mesh, outer, {}) for field in range(len(fields))))
    return Expansion(space, view.linear(vector).reshape(space.shape))


def shared(basis: Basis) -> Basis:
    """A basis that holds every field's variant of this one."""
    return basis.unconstrained if isinstance(basis, Elements) else basis


def _outer(basis: Basis, gauge: Gauge | None, lifted: bool) -> Basis:
    if gauge is not None and isinstance(basis, Hermite):
        return gauge.outer(basis)
    if isinstance(basis, Walled) and lifted and not isinstance(basis, Elements):
        # Polynomials need π of their degrees for each wave, and then a few more for each digit.
        degree = (
            math.ceil(np.pi / 2 * basis.size + 12 * basis.size ** (1 / 3))
            if isinstance(basis, Standing)
            else basis.size + 1
        )
        return Pieces(max(degree, LIFT_DEGREE) + 1, basis.a, basis.b, "free", ())
    return shared(basis)


def _maps(
    posed: Posed, field: int, mesh: Mapping[str, Basis], outer: Mapping[str, Basis], gauges: Mapping[str, Gauge]
) -> tuple[Array | None, ...]:
    own = posed.of_field(field, mesh)
    return tuple(None if own[x] == outer[x] else _map(own[x], outer[x], gauges.get(x)) for x in mesh)


@lru_cache(maxsize=32)
def _map(inner: Basis, outer: Basis, gauge: Gauge | None) -> Array:
    x, weights = gauss_panels(outer.cells(2))
    if gauge is not None:
        weights = weights * np.exp(-gauge.curvature / 2 * (x - gauge.centre) ** 2)
    return outer.analyse(inner.functions(x).T * weights, x).T
