"""Simulated measurement records: what the detectors of a circuit would show, one row per shot, at ħ = 1."""

import math

import numpy as np

from .compiler.gates import Gate
from .compiler.plan import Plan, Readout
from .machine import Array
from .simulator import circuits
from .simulator.sampling import counter, draw, positions
from .simulator.state import Moments, State


def from_state(plan: Plan, state: State | Moments, shots: int, rng: np.random.Generator) -> Array:
    """One column for each system mode, and then for each ancilla."""
    readout, count = plan.readout, len(plan.system)
    if isinstance(state, Moments):
        if isinstance(readout, Readout):
            return rng.poisson(abs(state.amplitudes) ** 2, (shots, count))
        return rng.multivariate_normal(state.mean[: plan.modes], state.covariance[: plan.modes, : plan.modes], shots)
    assert isinstance(readout, Readout)
    if readout.carrier == "photon":  # a row past the rails says that the photon was lost
        tensor = state.amplitudes if state.rails else state.one_photon(count)
        meters = [counter(len(tensor))]
    else:
        tensor = np.moveaxis(state.amplitudes[0], [-2] * len(plan.ancillas), [count] * len(plan.ancillas))
        meters = [(positions if readout.carrier == "quadrature" else counter)(size) for size in tensor.shape[:count]]
    meters += [positions(state.cutoffs[mode]) for mode in plan.ancillas]
    # Drawing the branch of a mixture first leaves less to sum over afterwards.
    outcomes = draw(np.moveaxis(tensor, -1, 0), [counter(tensor.shape[-1]), *meters], shots, rng)[:, 1:]
    return np.c_[outcomes[:, :1] == np.arange(count), outcomes[:, 1:]] if readout.carrier == "photon" else outcomes


def from_x8(gates: list[Gate], modes: int, shots: int, rng: np.random.Generator) -> Array:
    """The squeezer makes a geometric number of pairs. All photons of a half enter by one mode, and so pass
    through its gates independently, each as a single photon would.
    """
    squeezer, *rest = gates
    pairs, halves = rng.geometric(1 / math.cosh(squeezer.parameters[0]) ** 2, shots) - 1, []
    for start in squeezer.modes:
        own = [gate for gate in rest if start <= gate.modes[0] < start + modes // 2]
        state = circuits.run([Gate("Fock", (start,), (1,)), *own], [2] * modes)
        chances = (abs(state.amplitudes) ** 2).sum(axis=-1)
        halves.append(rng.multinomial(pairs, chances / chances.sum())[:, start : start + modes // 2])
    return np.hstack(halves)
