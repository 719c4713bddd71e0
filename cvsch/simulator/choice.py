"""Which form of state runs a list of gates."""

import math
from collections.abc import Sequence

from ..gates.gate import Gate
from ..machine import memory_limit
from . import circuits, mps
from .state import State

CHAIN_FROM = 2**20
"""Past so many amplitudes a matrix product state is tried first, as it is far quicker for our circuits."""


def run(gates: Sequence[Gate], cutoffs: Sequence[int], seed: int | None = None, eager: bool = True) -> State:
    """The state that these gates make. Unless `eager`, it is a matrix product state only where no dense one fits."""
    fits = circuits.COPIES * 16 * math.prod(cutoffs) <= memory_limit()
    if _is_large(gates, cutoffs) and (eager or not fits):
        try:
            return mps.run(gates, cutoffs)
        except mps.TooEntangled:
            if not fits:
                raise
    return circuits.run(gates, cutoffs, seed)


def seconds(gates: Sequence[Gate], modes: int, cutoff: int) -> float:
    """About how long `run` takes."""
    return (mps if _is_large(gates, [cutoff] * modes) else circuits).seconds(gates, modes, cutoff)


def _is_large(gates: Sequence[Gate], cutoffs: Sequence[int]) -> bool:
    """Whether a matrix product state is worth trying."""
    return len(cutoffs) > 2 and math.prod(cutoffs) > CHAIN_FROM and mps.takes(gates, cutoffs)
