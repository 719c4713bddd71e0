"""The evolution of the binary encoding: a Trotter formula over terms that are each diagonal in a basis of their own."""

import math
from collections.abc import Iterator

import numpy as np

from ..errors import TooLarge, TooStiff, Unsupported
from ..gates import walsh
from ..gates.qubits import ConditionalDisplacement, Operation, PhasePolynomial, conjugated, towards_z
from ..gates.trotter_formulas import stages
from ..warp.fock_ancilla import FockAncilla
from ..warp.hamiltonian import Hamiltonian
from . import couplings
from .interface import Sizes
from .splitting import Splitting

MOST_TERMS = 1_500_000
"""Each Walsh term takes two gates or more, and past some millions of gates no circuit is of use."""

MOST_REPEATS = 64
"""A displacement that must be cut into more parts than this comes from an H1 that is too stiff for its mesh."""

ROOM = 1.5
"""A walk of displacements is cut into several if it strays by this many times the room that the ancilla has."""


def evolution(H: Hamiltonian, splitting: Splitting, sizes: Sizes) -> Iterator[Operation]:
    """exp(−iHT), less the Walsh terms that change the unit state by under `cut` in all."""
    formula, cut = sizes.formula, sizes.cut
    # With no ancilla H1 adds up to nothing, though its terms need not each be zero.
    groups = [term for term in splitting.terms if sizes.ancilla or not term.damping]
    angles = 0.0
    terms = 0
    for group, rule in stages(formula, len(groups), H.duration, H.timeline) if groups and H.duration else ():
        term = groups[group]
        share = abs(sum(weight for _, weight in rule)) / H.duration
        if not share or not (series := walsh.cut(splitting.series(term, rule), cut * share / math.sqrt(len(groups)))):
            continue
        if (angles := angles + sum(map(abs, series.values()))) * np.finfo(float).eps > cut:
            raise Unsupported("its shortest waves turn so fast that rounding spoils the angles. Use fewer points")
        if (terms := terms + len(series)) > MOST_TERMS:
            raise TooLarge(f"it needs more than {2 * MOST_TERMS:,} gates")
        pivot = splitting.layout.pivot(term.pairing)
        diagonal: Operation = PhasePolynomial(series)
        if sizes.ancilla is not None and term.damping:
            alone = pivot is None and len(groups) <= 2
            deepest = sizes.deepest * formula.steps * share
            diagonal = _displacement(_capped(series, deepest) if alone else series, sizes.ancilla, deepest)
        turn = [] if pivot is None else [towards_z(pivot, term.angle)]
        yield from conjugated([*splitting.layout.frame(term.pairing), *turn], diagonal)


def _capped(series: dict[int, float], deepest: float) -> dict[int, float]:
    """A drift past `deepest` leaves nothing in the window, so it need go no further."""
    qubits = walsh.qubits_in(series)
    if sum(map(abs, series.values())) <= deepest or len(qubits) > couplings.TABLE_QUBITS + 2:
        return series
    capped = walsh.of_values(np.maximum(walsh.values(series, qubits), -deepest), qubits)
    return {mask: c.real for mask, c in capped.items()}


def _displacement(series: dict[int, float], ancilla: FockAncilla, deepest: float) -> ConditionalDisplacement:
    """Move p by the series, in as many parts as keep the ancilla within its room, if there is a `deepest`."""
    strays = sum(abs(c) for mask, c in series.items() if mask) / ancilla.frame.scale
    repeats = max(math.ceil(strays / (ROOM * max(ancilla.offset, 1))), 1) if math.isfinite(deepest) else 1
    if repeats > MOST_REPEATS:
        raise TooStiff("H1 is so stiff on this mesh that the ancilla would stray too far")
    return ConditionalDisplacement({mask: c / ancilla.frame.scale for mask, c in series.items()}, repeats)
