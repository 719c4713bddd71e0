"""Trotter formulas: in what order, and over what stretches of time, the terms of a Hamiltonian act."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ..machine import Array
from ..operators.sums import Rule
from ..warp.timeline import integral, magnus

ORDERS = (1, 2, 4)
"""The orders of Lie's, Strang's and Suzuki's formulas."""


_COUNTS = sorted({1, *(base * 2**power for base in (2, 3) for power in range(10))})
"""The numbers of steps that are tried: 1, 2, 3, 4, 6, 8, 12 and so on."""

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
"""Suzuki's fraction 1/(4 − 4^⅓), which makes five Strang steps one of order 4."""

_FRACTIONS: dict[int, list[float]] = {
    1: [0, 1],
    2: [0, 1],
    4: [0, _SUZUKI, 2 * _SUZUKI, 1 - 2 * _SUZUKI, 1 - _SUZUKI, 1],
}
"""For each order, the shares of a step at which its sweeps begin and end."""


class TrotterFormula(NamedTuple):
    """Lie's formula (order 1), Strang's (2) or Suzuki's (4), repeated `steps` times."""

    order: int
    steps: int


def formulas_in_order(order: int | None, steps: int | None, least: float = 0) -> list[TrotterFormula]:
    """Ever more accurate formulas, within what the user fixed. Each costs about half as much again."""
    if steps is not None:
        return [TrotterFormula(candidate, steps) for candidate in ORDERS if order in (candidate, None)]
    if order is not None:
        return [TrotterFormula(order, count) for count in _COUNTS if count >= min(least, _COUNTS[-1])]
    return [
        TrotterFormula(1, 1),
        *(TrotterFormula(2, n) for n in _COUNTS if n <= 8),
        *(TrotterFormula(4, n) for n in _COUNTS if 2 <= n <= 512),
    ]


def sweeps(formula: TrotterFormula) -> int:
    """How many steps of Strang's formula it is made of, which its gates are in proportion to."""
    return formula.steps * (len(_FRACTIONS[formula.order]) - 1)


def cheaper_strang(formula: TrotterFormula, order: int | None) -> list[TrotterFormula]:
    """Strang's formulas that cost less than one of Suzuki's, from the dearest down, unless the user fixed the order."""
    stretches = sweeps(formula)
    return [
        TrotterFormula(2, n) for n in reversed(_COUNTS) if 8 < n < stretches and formula.order == 4 and order is None
    ]


def stages(formula: TrotterFormula, groups: int, duration: float, timeline: Array | None) -> list[tuple[int, Rule]]:
    """Each stage is the exponential of one group, integrated by a rule. A lone group needs only time order."""
    if groups == 1:
        return [(0, rule) for rule in magnus(timeline, duration, formula.steps)]
    sweep = [(group, 1.0) for group in range(groups)]
    if formula.order > 1:
        sweep = [(group, 0.5) for group in range(groups - 1)]
        sweep += [(groups - 1, 1.0), *sweep[::-1]]
    found: list[tuple[int, Rule]] = [
        (group, tuple((t, share * weight) for t, weight in integral(timeline, *ends)))
        for step in range(formula.steps)
        for ends in pairwise(duration * (step + np.array(_FRACTIONS[formula.order])) / formula.steps)
        for group, share in sweep
    ]
    if timeline is not None:
        return found
    # Rounding the lengths makes equal stages equal, so that their gates are found once and cached once.
    lengths = [(group, sum(rule[0][1] for _, rule in run)) for group, run in groupby(found, lambda stage: stage[0])]
    return [(group, ((0.0, float(f"{length:.12g}")),)) for group, length in lengths]
