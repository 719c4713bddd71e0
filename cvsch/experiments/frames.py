"""An operator on one register as a sum of parts, each of which is diagonal after a change of basis."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import sympy

from ..bases.fourier import Fourier, Grid
from ..bases.hermite import Hermite
from ..bases.interface import Basis
from ..bases.projection import coefficients
from ..errors import Unsupported
from ..gates import walsh
from ..gates.gate import Gate
from ..gates.qubits import CNOT, QFT, Operation, towards_z
from ..machine import Array
from ..problem.numeric import Expr, names, variable
from ..results.averages import QUADRATURE

NEGLIGIBLE = 1e-7
"""Entries below this share of the largest get no setting. What they would add is counted in the circuits' error."""

MOST_HARMONICS = 4096
"""A function of position is projected on no more plane waves, however long the register is."""

OWN, DUAL = "own", "dual"
"""The register as it stands, and after a Fourier transform. Any other frame is (mask, angle), as in `by_flips`."""


class Diagonal(NamedTuple):
    """A part that is this `table` of the register's digit, in this `frame`."""

    frame: Any
    table: Any


def on_ring(f: Expr, order: int, name: str, basis: Basis) -> list[Diagonal] | None:
    """f(x) or ∂ⁿ on a register of plane waves or of points. It is None for a product of the two.

    f is projected on the plane waves first, so that the edges of a region need not fall between points.
    """
    if not isinstance(basis, Fourier | Grid) or (order and names(f)):
        return None
    waves = basis.galerkin
    assert isinstance(waves, Fourier)
    if order:
        table = complex(f) * (1j * waves.wavenumbers) ** order
        return [Diagonal(DUAL, _reversed(np.fft.ifftshift(table))) if basis.nodal else Diagonal(OWN, table)]
    few = replace(waves, size=min(basis.size - 1, MOST_HARMONICS) | 1)
    harmonics = np.zeros(basis.size, dtype=complex)
    harmonics[few.modes] = coefficients(f, name, few)
    table = np.fft.ifft(harmonics, norm="forward") / np.sqrt(basis.length)
    return [Diagonal(OWN, table) if basis.nodal else Diagonal(DUAL, _reversed(table))]


def on_qumode(f: Expr, order: int, name: str, basis: Basis) -> list[Diagonal]:
    """f(x) or ∂ⁿ on a qumode, by homodyne detection of x̂ or of p̂."""
    assert isinstance(basis, Hermite)
    q = variable(QUADRATURE)
    if not order:
        return [Diagonal(OWN, f.xreplace({variable(name): basis.centre + basis.scale * q}))]
    if names(f):
        raise Unsupported('a homodyne detector reads x or p, and not their product. Use encoding="binary"')
    return [Diagonal(DUAL, f * (sympy.I * (basis.boost + q / basis.scale)) ** order)]


def by_flips(matrix: Any, size: int) -> Iterator[Diagonal]:
    """Any matrix on a register of this size. The entries between j and j XOR mask make two parts, along X and along
    Y.
    """
    entries = scipy.sparse.coo_array(matrix)
    entries.resize(size, size)
    whole, least = entries.tocsr(), NEGLIGIBLE * abs(entries.data).max(initial=0)
    digits = np.arange(size)
    for mask in np.unique((entries.row ^ entries.col)[abs(entries.data) > least]).tolist():
        if not mask:
            yield Diagonal(OWN, whole.diagonal())
            continue
        pivot = 1 << mask.bit_length() - 1
        low = digits & ~pivot
        up, down = whole[low, low ^ mask], whole[low ^ mask, low]
        signs = np.where(digits & pivot, -1, 1)
        for angle, table in (0.0, (up + down) / 2), (np.pi / 2, 1j * (up - down) / 2):
            if abs(table).max() > least:
                yield Diagonal((mask, angle), signs * table)


def qubit_operations(frame: Any, register: tuple[int, ...], basis: Basis | None) -> list[Operation]:
    """The change to a frame, on a register whose lowest bit is first."""
    if frame in (None, OWN):
        return []
    if frame == DUAL:
        return [QFT(register, -1 if isinstance(basis, Grid) else 1)]
    mask, angle = frame
    *others, pivot = (register[bit] for bit in walsh.qubits_of(mask))
    return [*(CNOT(pivot, qubit) for qubit in others), towards_z(pivot, angle)]


def qumode_gates(frame: Any, mode: int) -> list[Gate]:
    """The change to a frame on one qumode: a quarter turn makes p̂ the quadrature that is read."""
    return [Gate("Rgate", (mode,), (-np.pi / 2,))] if frame == DUAL else []


def _reversed(table: Array) -> Array:
    """A table under the digits that a register shows after a Fourier transform, whose bits stand reversed."""
    return table.reshape((2,) * (len(table).bit_length() - 1)).T.ravel()
