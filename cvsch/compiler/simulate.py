"""`simulate`: from a Strawberry Fields program to its state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import CvschError, count, warn
from ..simulator import choice as simulator
from ..simulator.state import State
from ..threads import on_one_blas_thread

LEAK = 1e-3
"""`simulate` warns when this much weight reaches the cutoff."""


@on_one_blas_thread
def simulate(program: Any, cutoff: int | Sequence[int], *, seed: int | None = None) -> State:
    """Run an `sf.Program` gate by gate, with one Fock cutoff for all modes or one for each.

    The result has `.ket()`, and `.leak`, the weight that reached the cutoff. Measurements at the end that select
    no outcome are left undone. Any other homodyne measurement is applied, drawn with `seed` if need be.
    Where no dense state fits, it is a matrix product state, which has `.cores` and the weight that it `.discarded`.
    """
    from ..backends.strawberry.programs import count_modes, to_gates, unit_length

    modes = count_modes(program)
    cutoffs = [count("cutoff", n) for n in (cutoff if isinstance(cutoff, Sequence | np.ndarray) else [cutoff] * modes)]
    if len(cutoffs) != modes:
        raise CvschError(f"There are {len(cutoffs)} cutoffs for {modes} modes. Give one, or one for each.")
    seed = None if seed is None else count("seed", seed, 0)
    state = simulator.run(to_gates(program, cutoffs), cutoffs, seed, eager=False)
    if state.leak > LEAK:
        warn(
            f"A weight of {state.leak:.1e} reached the cutoff, and amplitudes err by up to its root. Raise the cutoff."
        )
    outcomes = {mode: x * unit_length() for mode, x in state.outcomes.items()}
    return replace(state, outcomes=outcomes, density=state.density / unit_length() ** len(outcomes))
