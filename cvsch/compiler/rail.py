"""The rail encoding: entry A_jk is A_jk·a†_j·a_k, and u is one photon, or coherent light, over the modes."""

import math
from functools import lru_cache

import numpy as np

from ..errors import Unsupported
from ..machine import Array, require_memory
from ..modes.operators import components
from ..modes.system import Rule
from ..warp.carried import Carried
from ..warp.hamiltonian import Hamiltonian
from .formulas import Formula, stages
from .gates import NEGLIGIBLE, Gate, displacement, mesh, rotation
from .plan import Plan, Readout
from .preparations import ancilla_gates, unit

MAX_RAILS = 2048
X8_RAILS = 4


def rail_plan(H: Hamiltonian, ancilla: Carried | None, formula: Formula, carrier: str, deepest: float) -> Plan:
    """Interferometers for H2 and, in H1's eigenbasis, a displacement of the ancilla for each rail.

    A drift past `deepest` leaves nothing in the window, so H1 is capped where one stage would go further.
    """
    size = len(H.initial)
    if size > MAX_RAILS:
        raise Unsupported(f"it needs {size:,} rails, and the limit is {MAX_RAILS}. Use fewer points or raise tol")
    schedule = stages(formula, 1 if ancilla is None else 2, H.duration, H.timeline)
    require_memory(size**2 * (8 + len(schedule) * bool(ancilla)), f"A circuit on {size} rails", "Raise tol")

    @lru_cache(maxsize=8)
    def spectrum(group: int, rule: Rule) -> tuple[Array, Array]:
        return _eigh((H.shifted(rule) * (1 if group else -1j)).hermitian_part().dense())

    rails, pending, evolution = tuple(range(size)), np.eye(size, dtype=complex), list[Gate]()
    longest = max((sum(weight for _, weight in rule) for group, rule in schedule if group), default=0) or 1
    for group, rule in schedule:
        values, basis = spectrum(group, rule)
        if ancilla is None or group == 0:
            pending = basis * np.exp(1j * values) @ (basis.conj().T @ pending)
        else:
            evolution.append(Gate("Interferometer", rails, (basis.conj().T @ pending,)))
            most = deepest * abs(sum(weight for _, weight in rule)) / longest
            evolution += _ladder(np.clip(values, -most, most) / ancilla.frame.scale, ancilla.offset)
            pending = basis
    evolution.append(Gate("Interferometer", rails, (pending,)))

    data, gain = unit(H.initial), np.linalg.norm(H.initial) * math.exp(H.shift * H.duration)
    readout = Readout(
        carrier, size, H.embedding, gain / (ancilla.level if ancilla else 1), ancilla.detector if ancilla else None
    )
    settings = formula._asdict() if H.timeline is not None or (ancilla and formula != (1, 1)) else {}
    if carrier == "squeezed":
        return _on_x8(data, pending, readout, settings)
    if carrier == "coherent":
        preparation = [gate for rail, amplitude in enumerate(data) for gate in displacement(rail, amplitude)]
    else:
        preparation = [Gate("Fock", (0,), (1,)), *mesh(data[:, None], rails), *ancilla_gates(ancilla, size)]
    cutoff = ancilla.frame.size if ancilla else 2 if carrier == "photon" else 0
    return Plan("rail", size + bool(ancilla), cutoff, preparation, evolution, readout, settings)


def _eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues and their vectors, found block by block so that uncoupled rails stay uncoupled."""
    values, basis = np.empty(len(matrix)), np.zeros_like(matrix)
    for block in components(abs(matrix) > NEGLIGIBLE * abs(matrix).max()):
        values[block], basis[np.ix_(block, block)] = np.linalg.eigh(matrix[np.ix_(block, block)])
    order = np.argsort(values, kind="stable")
    return values[order], basis[:, order]


def _ladder(shifts: Array, room: float) -> list[Gate]:
    """Move the ancilla, the mode after the rails, by shifts[j] if the photon is on rail j.

    `CKgate(π)` mirrors the ancilla as the ladder passes the photon. The moves before that add up to half of
    shifts[j], and the mirrored moves after it to the other half. On the way every wave goes to half the
    largest shift, so a ladder that would leave the `room` is cut into several.
    """
    repeats, ancilla, gates = max(math.ceil(abs(shifts).max() / 2 / max(room, 1)), 1), len(shifts), []
    moves = np.diff(shifts, prepend=0, append=0) / (2 * math.sqrt(2) * repeats)
    for rail, move in enumerate(moves[:-1]):
        gates += [*displacement(ancilla, move), Gate("CKgate", (rail, ancilla), (math.pi,))]
    return (gates + displacement(ancilla, moves[-1]) + rotation(ancilla, math.pi)) * repeats


def _on_x8(data: Array, unitary: Array, readout: Readout, settings: dict[str, int]) -> Plan:
    """The first squeezer lights rail 0. The chip applies one interferometer to the rails and to their twins."""
    spread, triangle = np.linalg.qr(data[:, None], mode="complete")
    halves = [tuple(range(start, start + X8_RAILS)) for start in (0, X8_RAILS)]

    def on_both(matrix: Array) -> list[Gate]:
        padded = np.eye(X8_RAILS, dtype=complex)
        padded[: len(data), : len(data)] = matrix
        return [Gate("Interferometer", half, (padded,)) for half in halves]

    preparation = [Gate("S2gate", (0, X8_RAILS), (1.0, 0.0)), *on_both(spread * triangle[0, 0])]
    return Plan("rail", 2 * X8_RAILS, 0, preparation, on_both(unitary), readout, settings)
