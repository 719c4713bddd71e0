"""The measurement settings that give ⟨u|O|u⟩ and ⟨u|u⟩ from one evolution.

Each term of O is a product over the registers, and each factor a sum of diagonal parts. Terms whose frames agree
share a setting. On rails the one register is diagonalised by an interferometer.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..bases.space import Expansion
from ..encodings.binary import bits, in_a_row
from ..encodings.interface import Plan
from ..encodings.photons import BinaryReadout, PhotonReadout, SqueezedReadout
from ..encodings.readout import VectorReadout
from ..errors import Unsupported
from ..gates.gate import Gate
from ..gates.measurement import MeasurementSetting
from ..machine import Array, eigh, require_memory
from ..problem.observable import Product
from ..results.averages import Setting
from ..results.brackets import applied, matrices
from ..warp.embedding import Embedding
from . import frames
from .frames import OWN, Diagonal

MOST_SETTINGS = 2000
"""Each setting is a circuit of its own, and past so many, tomography costs less."""


class _Term(NamedTuple):
    """weight·Π parts, by register. It belongs to ⟨u|O|u⟩ if `side` is 0, and else to ⟨u|u⟩."""

    side: int
    weight: complex
    parts: dict[int, Diagonal]


def settings_for(plan: Plan, sides: Sequence[Sequence[Product]]) -> dict[str, tuple[Plan, Setting]]:
    """The plan and the values of each setting, for the observable and the identity."""
    readout = plan.readout
    if not isinstance(readout, VectorReadout) or isinstance(readout, SqueezedReadout):
        raise Unsupported('this backend has no detector for an observable. Use backend="native"')
    peak = readout.full_norm(np.zeros((0, 0)))
    if isinstance(readout, PhotonReadout) and not isinstance(readout, BinaryReadout):
        return dict(_on_rails(plan, readout, sides, peak))
    widths = [bits(size) for size in readout.embedding.shape[1:]]
    widths.insert(0, max(readout.qubits - sum(widths), 0))
    terms = [
        term for side, products in enumerate(sides) for each in products for term in _terms(side, each, readout, widths)
    ]
    bases = [None, *readout.embedding.space.bases.values()]
    groups = _grouped(terms)
    found = {}
    for number, group in enumerate(groups, 1):
        tables: tuple[list[Any], list[Any]] = [], []
        for term in (term for term in terms if _fits(term, group)):
            share = sum(_fits(term, other) for other in groups)
            tables[term.side].append((peak * term.weight / share, {str(k): x.table for k, x in term.parts.items()}))
        if readout.qubits:
            changes = (frames.qubit_operations(group[k], in_a_row(widths)[k], bases[k]) for k in group)
            change = MeasurementSetting(f"setting {number}", tuple(itertools.chain(*changes)), (), True)
        else:
            gates = (frames.qumode_gates(group[k], k - 1) for k in group)
            change = MeasurementSetting(f"setting {number}", (), tuple(itertools.chain(*gates)), True)
        found[change.name] = plan.measured_in(change), Setting(tuple(widths), *tables, peak)
    return found


def _terms(side: int, product: Product, readout: VectorReadout, widths: Sequence[int]) -> Iterator[_Term]:
    """One term of O, taken back through the embedding and multiplied out."""
    embedding = readout.embedding
    space, size = embedding.space, 2 ** widths[0]
    if len(embedding.shape) == 1:  # one register holds it all
        whole = frames.by_flips(_pulled_back([product], embedding, embedding.size, hermitian=False), size)
        yield from (_Term(side, 1.0, {0: part}) for part in whole)
        return
    between = np.zeros((embedding.shape[0],) * 2, dtype=complex)
    between[product.row, product.column] = product.weight / embedding.scales[[product.row, product.column]].prod()
    weight = between.item() if size == 1 else 1.0
    options = {} if size == 1 else {0: list(frames.by_flips(between, size))}
    maps = embedding.view.maps if embedding.view is not None else ()
    for axis, (name, basis) in enumerate(space.bases.items()):
        left, right = (maps[field][axis] if maps else None for field in (product.row, product.column))
        factor = product.factors.get(name)
        if left is None and right is None:
            if factor is None:
                continue
            if readout.homodyne:
                options[axis + 1] = frames.on_qumode(*factor, name, basis)
                continue
            if readout.qubits and (parts := frames.on_ring(*factor, name, basis)):
                options[axis + 1] = parts
                continue
        own = product._replace(factors={name: factor})  # type: ignore[dict-item]
        matrix = scipy.sparse.eye_array(basis.size) if factor is None else matrices(own, space)[name]
        matrix = matrix if right is None else matrix @ right
        matrix = matrix if left is None else left.conj().T @ matrix
        options[axis + 1] = list(frames.by_flips(matrix, 2 ** widths[axis + 1]))
        if not readout.qubits and (readout.homodyne or any(part.frame != OWN for part in options[axis + 1])):
            raise Unsupported('these detectors cannot read this observable. Use encoding="binary"')
    if math.prod(map(len, options.values())) > MOST_SETTINGS:
        raise Unsupported(f'the observable takes more than {MOST_SETTINGS} settings. Use encoding="rail"')
    for chosen in itertools.product(*options.values()):
        yield _Term(side, weight, dict(zip(options, chosen)))


def _fits(term: _Term, group: dict[int, Any], loosely: bool = False) -> bool:
    """Whether a setting with these frames reads a term, or `loosely` could be made to."""
    return all(group.get(k, part.frame if loosely else None) == part.frame for k, part in term.parts.items())


def _grouped(terms: Sequence[_Term]) -> list[dict[int, Any]]:
    """The frames of each setting. Each term joins the first that it can."""
    groups: list[dict[int, Any]] = []
    for term in terms:
        group = next((group for group in groups if _fits(term, group, loosely=True)), None)
        if group is None:
            groups.append(group := {})
        group |= {k: part.frame for k, part in term.parts.items()}
    return groups


def _on_rails(
    plan: Plan, readout: PhotonReadout, sides: Sequence[Sequence[Product]], peak: float
) -> Iterator[tuple[str, tuple[Plan, Setting]]]:
    """The eigenbasis of O, and that of ⟨u|u⟩ unless the first serves for both."""
    size = readout.modes
    require_memory(8 * size * max(size, readout.embedding.space.size), f"An observable on {size} rails", "Raise tol")
    left = {side: _pulled_back(products, readout.embedding, size) for side, products in enumerate(sides)}
    for number in (1, 2):
        if not left:
            return
        vectors = eigh(next(iter(left.values())))[1]
        tables: tuple[list[Any], list[Any]] = [], []
        for side, matrix in list(left.items()):
            turned = vectors.conj().T @ matrix @ vectors
            if abs(turned - np.diag(turned.diagonal())).max() <= frames.NEGLIGIBLE * abs(turned).max():
                tables[side].append((peak, {"0": turned.diagonal().real.copy()}))
                del left[side]
        gate = Gate("Interferometer", tuple(range(size)), (vectors.conj().T,))
        change = MeasurementSetting(f"setting {number}", (), (gate,), True)
        yield change.name, (plan.measured_in(change), Setting((size,), *tables, peak))


def _pulled_back(products: Sequence[Product], embedding: Embedding, size: int, hermitian: bool = True) -> Array:
    """R†·O·R or its Hermitian part, where R takes the state to u."""
    space = embedding.space
    columns = embedding.linear(np.eye(size))
    images = [applied(products, Expansion(space, column.reshape(space.shape))).ravel() for column in columns.T]
    matrix = columns.conj().T @ np.transpose(images)
    return (matrix + matrix.conj().T) / 2 if hermitian else matrix
