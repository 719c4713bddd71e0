"""Walsh series: functions of the bits of a register, as sums of products of Pauli Z."""

import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from ..machine import Array

Series = dict[int, complex]
"""f = Σ series[mask]·Π Z_q over the qubits q in the mask, where Z is 1 for the bit 0 and −1 for the bit 1."""

NOISE = 1e-14
"""Coefficients below this share of the largest are rounding."""


def of_values(values: Array, qubits: Sequence[int]) -> Series:
    """The function with these values. The qubits hold the index, least significant first."""
    series = np.array(values, dtype=complex).reshape([2] * len(qubits))
    for axis in range(len(qubits)):
        zero, one = np.moveaxis(series, axis, 0)
        series = np.moveaxis(np.array([zero + one, zero - one]) / 2, 0, axis)
    series = series.ravel()
    masks = [0]
    for qubit in qubits:
        masks += [mask | 1 << qubit for mask in masks]
    return {masks[k]: complex(series[k]) for k in np.flatnonzero(abs(series) > NOISE * abs(series).max())}


def values(series: dict[int, float], qubits: Sequence[int]) -> Array:
    """A real function at every index of the qubits that it depends on."""
    bits = {qubit: 1 << bit for bit, qubit in enumerate(qubits)}
    found = np.zeros(2 ** len(qubits))
    for mask, coefficient in series.items():
        found[sum(bits[qubit] for qubit in qubits_of(mask))] = coefficient
    for bit in range(len(qubits)):  # the fast Walsh–Hadamard transform
        pairs = found.reshape(-1, 2, 2**bit)
        pairs[:, 0], pairs[:, 1] = pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]
    return found


def linear(weights: Iterable[tuple[int, float]], constant: float = 0.0) -> Series:
    """constant + Σ weight·bit, over pairs of a qubit and its weight."""
    bits: list[Series] = [{0: weight / 2, 1 << qubit: -weight / 2} for qubit, weight in weights]
    return total([{0: constant}, *bits])


def total(terms: Iterable[Series]) -> Series:
    """The sum of series."""
    sums: Series = defaultdict(complex)
    for series in terms:
        for mask, coefficient in series.items():
            sums[mask] += coefficient
    return {mask: coefficient for mask, coefficient in sums.items() if coefficient}


def product(factors: Iterable[Series]) -> Series:
    """The product of series. Masks combine by exclusive or, as Z² = 1."""
    result: Series = {0: 1}
    for factor in factors:
        short, long = sorted((result, factor), key=len)
        result = total({mask ^ other: a * b for other, b in long.items()} for mask, a in short.items())
    return result


def scaled(series: Series, factor: complex) -> Series:
    """A series times a number."""
    return {mask: factor * coefficient for mask, coefficient in series.items()}


def flipped(series: Series, flips: int) -> Series:
    """The function of the bits after those in a mask are flipped."""
    return {mask: -c if (mask & flips).bit_count() % 2 else c for mask, c in series.items()} if flips else series


def at_zero(series: Series, qubit: int) -> Series:
    """The function where one qubit is 0."""
    return total(
        [
            {m: c for m, c in series.items() if not m >> qubit & 1},
            {m ^ 1 << qubit: c for m, c in series.items() if m >> qubit & 1},
        ]
    )


def cut(series: dict[int, float], allowed: float) -> dict[int, float]:
    """Without its smallest terms, as many as change it by no more than this in the root mean square."""
    masks = sorted(series, key=lambda mask: abs(series[mask]))
    dropped = np.searchsorted(np.cumsum([series[mask] ** 2 for mask in masks]), allowed**2, side="right")
    return {mask: series[mask] for mask in masks[dropped:]}


def qubits_of(mask: int) -> list[int]:
    """The qubits in a mask, in ascending order."""
    found = []
    while mask:
        found.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return found


def qubits_in(masks: Iterable[int]) -> list[int]:
    """The qubits in any of these masks."""
    return qubits_of(reduce(operator.or_, masks, 0))


def gray_rank(mask: int) -> int:
    """The place of a mask in Gray's code, along which neighbours differ in one qubit."""
    shift = 1
    while mask >> shift:
        mask = mask ^ mask >> shift
        shift = 2 * shift
    return mask
