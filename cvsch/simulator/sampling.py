"""Drawing measurement outcomes from a tensor of amplitudes, one axis after another."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..bases.hermite import hermite
from ..machine import Array


class Measurement(NamedTuple):
    """Outcome k has the value values[k] ± step/2 and the amplitude matrix[k]. With no matrix, k is the index."""

    values: Array
    step: float = 0.0
    matrix: Array | None = None


def counter(size: int) -> Measurement:
    """Photon counting, or any measurement of the index itself."""
    return Measurement(np.arange(size))


def positions(size: int) -> Measurement:
    """Homodyne detection of x̂, in cells so narrow that the density is flat across each."""
    reach = math.sqrt(2 * size) + 4
    x, step = np.linspace(-reach, reach, max(1024, 16 * size), retstep=True)
    return Measurement(x, float(step), hermite(x, size).T)


def draw(tensor: Array, meters: Sequence[Measurement], shots: int, rng: np.random.Generator) -> Array:
    """Outcomes of the leading axes, of shape (shots, len(meters)). The other axes are traced out."""
    cells = _cells(tensor.reshape(1, *tensor.shape[: len(meters)], -1), np.zeros(shots, dtype=int), meters, rng)
    return np.transpose([m.values[cell] + m.step * rng.uniform(-0.5, 0.5, shots) for m, cell in zip(meters, cells)])


def draw_each(states: Array, meter: Measurement, rng: np.random.Generator) -> Array:
    """One outcome from each row of amplitudes."""
    (cells,) = _cells(states[..., None], np.arange(len(states)), [meter], rng)
    return meter.values[cells] + meter.step * rng.uniform(-0.5, 0.5, len(states))


def _cells(states: Array, which: Array, meters: Sequence[Measurement], rng: np.random.Generator) -> Array:
    """Shot s is in states[which[s]]. Shots that agree so far share a state, so each is worked out once."""
    meter = meters[0]
    cells = np.empty((len(meters), len(which)), dtype=int)
    flat = states.reshape(*states.shape[:2], -1)
    outcomes = len(meter.values)
    order = np.argsort(which, kind="stable")
    step = max(2**22 // (outcomes * flat.shape[2]), 1)
    starts = range(0, len(states), step)
    for start, shots in zip(starts, np.split(order, np.searchsorted(which[order], starts[1:]))):
        after = flat[start : start + step]
        if meter.matrix is not None:
            after = np.moveaxis(np.tensordot(meter.matrix, after, (1, 1)), 0, 1)
        sums = np.cumsum((after.real**2 + after.imag**2).sum(axis=2), axis=1)
        # Adding its index to each state's distribution function makes them one sorted array.
        ramp = (sums / sums[:, -1:] + np.arange(len(sums))[:, None]).ravel()
        found = np.searchsorted(ramp, which[shots] - start + rng.uniform(1e-12, 1 - 1e-12, len(shots)))
        cells[0, shots] = found % outcomes
        if len(meters) > 1:
            seen, index = np.unique(found, return_inverse=True)
            left = after[seen // outcomes, seen % outcomes].reshape(len(seen), *states.shape[2:])
            cells[1:, shots] = _cells(left, index, meters[1:], rng)
    return cells
