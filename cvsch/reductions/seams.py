"""A coefficient that is not periodic, inside a derivative: its delta at the seam is kept, or counted as an error."""

import math
from functools import partial

import numpy as np

from ..bases.space import Expansion
from ..problem.axes import Periodic
from ..problem.pde import PDE
from ..problem.seams import SeamDelta, relative_jump, without_seams
from .interface import Context, Substitution

LEVERAGE = 100.0
"""A relative jump in a coefficient is taken to move u by up to this many times as much."""


class Seams(Substitution):
    """Drop the deltas at a seam that no mesh should take. The others stay, and are jumps like any other.

    A jump far below `tol` is dropped, and counts by its size. A grid holds no delta and no basis holds δ′, so those
    are dropped too, on the assumption that u stays clear of the seam. They count by the size of u there.
    """

    def __init__(self, pde: PDE, context: Context) -> None:
        self.problem = pde
        self.slight = 0.0
        self.avoided: dict[str, float] = {}
        for name, ends in pde.rings.items():
            deltas = [delta for delta in _deltas(pde) if delta.free_symbols.pop().name == name]
            if not deltas:
                continue
            jump = max(
                relative_jump(expr, name, ends)
                for expr in (*pde.coefficients, *pde.sources, *(pde.initial if pde.hidden else ()))
            )
            axis = pde.domain[name]
            if LEVERAGE * jump <= context.level:
                self.slight += LEVERAGE * jump
            elif (isinstance(axis, Periodic) and axis.scheme != "galerkin") or any(len(d.args) > 1 for d in deltas):
                self.avoided[name] = min(LEVERAGE * jump, 1)
            else:
                continue
            self.problem = self.problem.mapped(partial(without_seams, name=name))
        self.summary = "u taken to stay clear of the seam" if self.avoided else ""

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return bool(_deltas(pde))

    def error(self, u: Expansion) -> float:
        return self.slight + sum(jump * share_at_seam(u, name) for name, jump in self.avoided.items())


def share_at_seam(u: Expansion, seam: str) -> float:
    """The root mean square of u on the seam of one axis, as a share of that over the whole domain."""
    rules = [
        (np.array(basis.extent[:1]), np.array([np.ptp(basis.extent)])) if name == seam else basis.quadrature()
        for name, basis in u.space.bases.items()
    ]
    squares = (abs(u.on_grid([nodes for nodes, _ in rules])) ** 2).sum(axis=0)
    for _, weights in reversed(rules):
        squares = squares @ weights
    return math.sqrt(squares) / (u.norm() or 1)


def _deltas(pde: PDE) -> set[SeamDelta]:
    """The deltas of all seams in a problem."""
    return {delta for expr in pde.expressions for delta in expr.atoms(SeamDelta)}
