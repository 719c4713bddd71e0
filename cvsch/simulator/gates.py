"""The action of each gate on a tensor of Fock amplitudes.

Gaussian gates are exact up to the cutoff, and what they send past it is lost. Their elements come from
quadrature and from diagonalisation, which stay accurate where recurrences blow up.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.linalg

from ..bases.hermite import hermite, hermite_nodes, hermite_weights, quadrature_eigenbasis
from ..bases.space import along
from ..machine import Array, require_memory

MOST_TABULATED, _ROOM_STEP = 100, 128
"""Past this cutoff a displacement is not worth a matrix. It takes one of a few larger eigenbases, this far apart."""
_SECTORS = 16
"""Photon-number sectors are padded to one size in batches of this many, which wastes little."""

_EMPTY = 1e-28
"""Sectors with less than this share of the weight hold only rounding, and are left as they are."""


def rotate(tensor: Array, axis: int, angle: float) -> Array:
    """exp(i·angle·n)."""
    return along(np.exp(1j * angle * np.arange(tensor.shape[axis])), tensor, axis) if angle else tensor


def kerr(tensor: Array, axis: int, kappa: float) -> Array:
    """exp(iκn²)."""
    return along(np.exp(1j * kappa * np.arange(tensor.shape[axis]) ** 2), tensor, axis)


def cross_kerr(tensor: Array, first: int, second: int, kappa: float) -> Array:
    """exp(iκ·n₁·n₂)."""
    n = np.ogrid[tuple(map(slice, tensor.shape))]
    return tensor * np.exp(1j * kappa * n[first] * n[second])


def cubic_phase(tensor: Array, axis: int, gamma: float) -> Array:
    """exp(iγx³/3) of the truncated x, as on the stock backend."""
    nodes, vectors = quadrature_eigenbasis(tensor.shape[axis])
    return along(vectors, along(np.exp(1j * gamma / 3 * nodes**3), along(vectors.T, tensor, axis), axis), axis)


def displace(tensor: Array, axis: int, r: float, phi: float) -> Array:
    """exp(αa† − ᾱa) with α = r·exp(iφ)."""
    size = tensor.shape[axis]
    shift = math.sqrt(2) * r
    if size > MOST_TABULATED and abs(shift) < math.sqrt(size):
        # A displacement is a phase in position. Gauss's rule gives its elements once it has room for half the move.
        room = (math.sqrt(2 * size) + abs(shift) / 2 + 2) ** 2 / 2
        nodes, vectors = quadrature_eigenbasis(_ROOM_STEP * math.ceil(room / _ROOM_STEP))
        rows = np.ascontiguousarray(np.moveaxis(rotate(tensor, axis, np.pi / 2 - phi), axis, 0), dtype=complex)
        kicked = (vectors[:size].T @ rows.reshape(size, -1).view(float)).view(complex)
        kicked *= np.exp(1j * shift * nodes)[:, None]
        rows = (vectors[:size] @ kicked.view(float)).view(complex).reshape(rows.shape)
        return rotate(np.moveaxis(rows, 0, axis), axis, phi - np.pi / 2)
    matrix = _overlaps(size)(1.0, shift)
    return rotate(along(matrix, rotate(tensor, axis, -phi), axis), axis, phi)


def squeeze(tensor: Array, axis: int, r: float, phi: float) -> Array:
    """exp((z̄a² − za†²)/2) with z = r·exp(iφ)."""
    matrix = _overlaps(tensor.shape[axis])(math.exp(r), 0.0)
    return rotate(along(matrix, rotate(tensor, axis, -phi / 2), axis), axis, phi / 2)


@lru_cache(maxsize=2)
def _overlaps(size: int) -> Callable[[float, float], Array]:
    """The function that gives the matrix of a stretch and a shift of x, at this cutoff."""
    require_memory(4 * size**2, f"A gate at cutoff {size}", "Lower the cutoff")
    nodes = hermite_nodes(size)
    weights = hermite_weights(nodes, size)

    @lru_cache(maxsize=max(2**24 // size**2, 2))
    def matrix(stretch: float, shift: float) -> Array:
        """∫ ψ_m(x)·√stretch·ψ_n(stretch·x − shift) dx, for which Gauss's rule is exact."""
        width = math.sqrt(2 / (1 + stretch**2))
        x = width * nodes + stretch * shift * width**2 / 2
        left, right = np.hsplit(hermite(np.r_[x, stretch * x - shift], size), 2)
        return left * (weights * width * math.sqrt(stretch)) @ right.T

    return matrix


def beamsplitter(tensor: Array, first: int, second: int, theta: float, phi: float) -> Array:
    """Sector by sector of the total photon number, in the eigenbasis of a·b† + a†·b."""
    pair = np.moveaxis(rotate(tensor, second, np.pi / 2 - phi), (first, second), (0, 1))
    rows, columns = pair.shape[:2]
    flat = np.zeros((rows * columns + 1, pair[0, 0].size), dtype=complex)  # the last row pads short sectors
    flat[:-1].reshape(pair.shape)[...] = pair
    phases = np.exp(1j * theta * np.arange(-rows - columns, rows + columns))
    empty = _EMPTY * np.vdot(flat, flat).real
    for places, vectors, values in _sectors(rows, columns):
        if np.vdot(sectors := flat[places], sectors).real <= empty:
            continue
        inside = (vectors.transpose(0, 2, 1) @ sectors.view(float)).view(complex)
        inside *= phases[values + rows + columns, None]
        flat[places] = (vectors @ inside.view(float)).view(complex)
    return rotate(np.moveaxis(flat[:-1].reshape(pair.shape), (0, 1), (first, second)), second, phi - np.pi / 2)


@lru_cache(maxsize=4)
def _sectors(rows: int, columns: int) -> list[tuple[Array, Array, Array]]:
    """For a few sectors at a time: their places in the tensor, and eigenvectors and eigenvalues, padded."""
    require_memory(
        rows * columns * (rows + columns) / 2, f"A beamsplitter at cutoffs {rows} and {columns}", "Lower them"
    )
    batches = []
    for start in range(0, rows + columns - 1, _SECTORS):
        totals = range(start, min(start + _SECTORS, rows + columns - 1))
        kept = [np.arange(max(total - columns + 1, 0), min(total + 1, rows)) for total in totals]
        shape = (len(totals), max(map(len, kept)), totals[-1] + 1)
        places = np.full(shape[:2], rows * columns)
        vectors = np.zeros(shape)
        for k, (total, n) in enumerate(zip(totals, kept)):
            steps = np.arange(1, total + 1)
            whole = scipy.linalg.eigh_tridiagonal(np.zeros(total + 1), np.sqrt(steps * steps[::-1]))[1]
            places[k, : len(n)] = n * columns + total - n
            vectors[k, : len(n), : total + 1] = whole[n]
        values = np.minimum(2 * np.arange(shape[2]) - np.array(totals)[:, None], totals[-1])
        batches.append((places, vectors, values))
    return batches


def two_mode_squeeze(tensor: Array, first: int, second: int, r: float, phi: float) -> Array:
    """Opposite squeezers between beamsplitters. It is exact, as the tensor is padded to hold every sector."""
    size = tensor.shape[first] + tensor.shape[second] - 1
    padding = [(0, (size - n) * (axis in (first, second))) for axis, n in enumerate(tensor.shape)]
    require_memory(16 * tensor.size, "Two-mode squeezing", "Lower the cutoff")
    wide = beamsplitter(np.pad(tensor, padding), first, second, np.pi / 4, 0)
    wide = beamsplitter(squeeze(squeeze(wide, first, r, phi), second, -r, phi), first, second, -np.pi / 4, 0)
    return wide[tuple(map(slice, tensor.shape))]


ACTIONS: dict[str, Callable[..., Array]] = {
    "Rgate": rotate,
    "Kgate": kerr,
    "CKgate": cross_kerr,
    "Vgate": cubic_phase,
    "Dgate": displace,
    "Sgate": squeeze,
    "BSgate": beamsplitter,
    "S2gate": two_mode_squeeze,
}
"""For each gate, the function of (tensor, axes…, parameters…) that applies it."""
