"""A Line as a ring that is so long that u never reaches its seam."""

import math

from ...bases.hermite import Hermite
from ...bases.output_map import OutputMap
from ...problem.axes import Periodic
from ...problem.pde import PDE
from ..interface import Context, Substitution
from .copies import read, restriction


class LongRing(Substitution):
    """Each Line becomes the ring that `context.extents` gives. Any potential is then a table in position."""

    summary = "the line as a long ring"

    def __init__(self, pde: PDE, context: Context) -> None:
        self.extents = {name: context.extents[name] for name in pde.lines}
        self.problem = pde.changed(domain={**pde.domain, **{x: Periodic(*ends) for x, ends in self.extents.items()}})

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return bool(pde.lines)

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        """n Hermite functions fill a disc of radius √(2n) in phase space, which must hold the ring's rectangle."""
        for name, (low, high) in self.extents.items():
            ring = inner.space.bases[name]
            reach = (high - low) / 2
            top = read(ring).top
            outer = Hermite(math.ceil(reach * top) + 1, low + reach, math.sqrt(reach / top))
            inner = inner.then(name, outer, restriction(ring, outer))
        return inner
