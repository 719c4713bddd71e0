"""The basis for each axis, and the ladder of ever finer ones that refinement climbs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..machine import require_memory
from ..problem.axes import Interval, Line
from ..problem.numeric import names
from ..problem.pde import PDE
from .bases import Basis, Fourier, Grid, Hermite, Polynomials, Standing
from .omissions import Omissions
from .posing import Posed

Mesh = dict[str, Basis]

GROWTH = 1.4
"""Each rung has this many times the functions of the last: enough to gain digits, at a bearable cost."""
LEAST = 6
LARGEST = {Fourier: 4096, Grid: 2048, Hermite: 1024, Standing: 2048, Polynomials: 256}
"""The size past which the matrices of each basis stop being cheap."""
ROUGH_START = 48
"""Where no rung holds the data, refinement starts from this size and climbs for as long as patience lasts."""


def finer(basis: Basis) -> Basis:
    """The next rung. Steps are even, so that a Fourier basis stays symmetric and both parities gain a function."""
    return replace(basis, size=basis.size + 2 * max(math.ceil((GROWTH - 1) * basis.size / 2), 1 + basis.periodic))


def coarser(basis: Basis) -> Basis:
    return replace(basis, size=max(basis.size - 2 * math.ceil((1 - 1 / GROWTH) * basis.size / 2), 2 + basis.size % 2))


def is_largest(basis: Basis) -> bool:
    return finer(basis).size > GROWTH**0.5 * LARGEST[type(basis)]


def ladder(basis: Basis) -> Iterator[Basis]:
    """This basis and the finer ones, short of the largest, which is kept to check them."""
    yield basis
    while not is_largest(basis := finer(basis)):
        yield basis


def least_holding(basis: Basis, holds: Callable[[Basis], bool]) -> Basis | None:
    """The first rung from this one on that `holds`, if there is one."""
    return next(filter(holds, ladder(basis)), None)


def free_axes(pde: PDE) -> list[str]:
    return [name for name, axis in pde.domain.items() if axis.points is None]


def check_size(pde: PDE) -> None:
    least = math.prod(float(axis.points or LEAST) for axis in pde.domain.values())
    require_memory(least, f"A mesh of {least:.3g} points", "Use fewer points or axes, or compile() a circuit")


def first_mesh(omissions: Omissions, share: float) -> Mesh:
    """The coarsest mesh that leaves out no more than this share of each field's data and sources."""
    posed = omissions.posed
    mesh = {name: _coarsest(posed, name) for name in posed.pde.domain}
    for name in free_axes(posed.pde):

        def holds(basis: Basis, name: str = name) -> bool:
            lost, sizes = omissions.given(name, basis)
            return bool((lost <= share * sizes).all())

        start = mesh[name]
        while is_largest(start):
            start = coarser(start)
        mesh[name] = least_holding(start, holds) or next(own for own in ladder(start) if own.size >= ROUGH_START)
    return mesh


def _coarsest(posed: Posed, name: str) -> Basis:
    axis = posed.pde.domain[name]
    if isinstance(axis, Line):
        frame: Hermite = posed.frames[name]
        return frame
    if isinstance(axis, Interval):
        kind = Standing if _keeps_standing_waves(posed.pde, name) else Polynomials
        return kind(axis.points or LEAST, axis.a, axis.b, axis.boundary)
    if axis.scheme == "galerkin":
        return Fourier(axis.points or LEAST + 1, axis.a, axis.b)
    return Grid(axis.points or LEAST + 3, axis.a, axis.b, "spectral" if axis.scheme == "collocation" else "central")


def _keeps_standing_waves(pde: PDE, name: str) -> bool:
    index = list(pde.domain).index(name)
    uniform = all(t.orders[index] % 2 == 0 and name not in names(t.coefficient) for t in pde.terms)
    return uniform and any(t.orders[index] for t in pde.terms) and all(source == 0 for source in pde.sources)
