"""The data of the binary encoding: its long waves are loaded on a few qubits, and then spread over the registers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..bases.fourier import Grid
from ..gates.gate import unit
from ..gates.loading import loaded
from ..gates.qubits import CNOT, NOT, QFT, Operation, Qubits, Rotation, simplified
from ..machine import Array
from .splitting import Layout


def prepared(data: Array, layout: Layout, cut: float) -> tuple[list[Operation], float]:
    """Operations that make the unit state of `data` but for the share `cut`, and the norm of what they keep."""
    waves = long_waves(data, layout, cut)
    return simplified([*on_few_qubits(waves, layout), *spreading(waves.shape, layout)]), float(np.linalg.norm(waves))


def long_waves(data: Array, layout: Layout, cut: float) -> Array:
    """The data on as few qubits of each axis as hold all but the share `cut` of it.

    Plane waves stand in two's complement, where a longer register only repeats the sign.
    """
    for index, (register, basis, _) in enumerate(layout.axes.values(), 1):
        periodic = basis is not None and basis.periodic
        if periodic:
            on_grid = isinstance(basis, Grid)
            data = np.fft.fft(data, axis=index, norm="ortho") if on_grid else np.fft.ifftshift(data, index)
        while (size := data.shape[index]) > 1:
            kept = lowest(size // 2, size, periodic)
            lost = np.linalg.norm(np.delete(data, kept, index))
            if lost > cut * np.linalg.norm(data) / len(layout.axes) and size <= 2 ** len(register):
                break
            data = np.take(data, kept, index)
    return data


def lowest(count: int, size: int, periodic: bool) -> Array:
    """Where the `count` longest waves stand among `size`."""
    return np.r_[: (count + 1) // 2, size - count // 2 : size] if periodic else np.arange(count)


def on_few_qubits(waves: Array, layout: Layout) -> Iterator[Operation]:
    """Load the result of `long_waves` on the lowest qubits of each register."""
    registers = [
        layout.fields,
        *(bits[: (size - 1).bit_length()] for bits, size in zip(_bits(layout), waves.shape[1:])),
    ]
    used = [register for register in registers if register]
    return loaded(unit(waves).reshape([2 ** len(register) for register in used]), used)


def spreading(shape: Sequence[int], layout: Layout) -> Iterator[Operation]:
    """Extend the sign of each wavenumber over its register, and go on to the basis of the axis."""
    for (_, basis, _), bits, size in zip(layout.axes.values(), _bits(layout), shape[1:]):
        if basis is not None and basis.periodic:
            width = (size - 1).bit_length()
            yield from (CNOT(bits[width - 1], qubit) for qubit in bits[width:] if width)
            yield QFT(bits, 1) if isinstance(basis, Grid) else Rotation(bits[-1], NOT)


def _bits(layout: Layout) -> list[Qubits]:
    """The qubits of each axis's wavenumber. A grid's stand reversed, until its Fourier transform turns them round."""
    return [register[::-1] if isinstance(basis, Grid) else register for register, basis, _ in layout.axes.values()]


class Branches(NamedTuple):
    """Operations that load the data and a reference on the same few qubits, and those that then spread either."""

    data: list[Operation]
    reference: list[Operation]
    common: list[Operation]


def beside(data: Array, reference: Array, layout: Layout, cut: float) -> Branches:
    """The loading of `prepared`, for the data and for a reference, with the narrower padded to the wider."""
    both = [long_waves(tensor, layout, cut) for tensor in (data, reference)]
    shape = np.maximum(*(waves.shape for waves in both)).tolist()
    periodic = [False, *(axis.basis is not None and axis.basis.periodic for axis in layout.axes.values())]
    loads = []
    for waves in both:
        padded = np.zeros(shape, dtype=complex)
        padded[np.ix_(*map(lowest, waves.shape, shape, periodic))] = waves
        loads.append(list(on_few_qubits(padded, layout)))
    return Branches(loads[0], loads[1], list(spreading(shape, layout)))
