"""The rail encoding: entry A_jk is A_jk·a†_j·a_k, and u is one photon, or coherent light, over the modes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse

from ..errors import Unsupported
from ..gates.gate import NEGLIGIBLE, Gate, displacement, elementary, mesh, rotation, unit
from ..gates.measurement import MeasurementSetting
from ..gates.trotter_formulas import stages
from ..machine import Array, eigh, require_memory
from ..operators.algebra import components
from ..operators.sums import Rule
from ..warp.embedding import Embedding, plain_embedding
from ..warp.hamiltonian import Hamiltonian
from .interface import QUADRATURES, Encoding, Plan, Rewritten, Sizes, ancilla_gates, gain_of
from .photons import CoherentReadout, PhotonReadout, SqueezedReadout

SQUEEZING = 1.0
"""The only squeezing that the chip offers."""

SPELT_OUT, SPARSE = range(24, 129), 0.3
"""An interferometer of such a size is sparse if less than this share of it is filled, as when momentum is conserved."""


class Rail(Encoding):
    """Interferometers for H2 and, in H1's eigenbasis, a displacement of the ancilla for each rail."""

    name = "rail"

    def is_runnable(self) -> bool:
        return not self.capabilities.qubits

    def build(self, problem: Rewritten, sizes: Sizes) -> Plan:
        """A drift past `deepest` leaves nothing in the window, so H1 is capped where one stage would go further."""
        H = self.hamiltonian(problem, sizes)
        size = len(H.initial)
        rails = tuple(range(size))
        ancilla, formula = sizes.ancilla, sizes.formula
        schedule = stages(formula, 1 if ancilla is None else 2, H.duration, H.timeline)
        require_memory(size**2 * (8 + (len(schedule) if ancilla else 0)), f"A circuit on {size} rails", "Raise tol")
        pending = np.eye(size, dtype=complex)
        evolution = list[Gate]()
        longest = max((sum(weight for _, weight in rule) for group, rule in schedule if group), default=0) or 1
        for group, rule in schedule:
            values, basis = _spectrum(H, group, rule)
            if ancilla is None or group == 0:
                pending = basis * np.exp(1j * values) @ (basis.conj().T @ pending)
            else:
                evolution.append(Gate("Interferometer", rails, (basis.conj().T @ pending,)))
                most = sizes.deepest * abs(sum(weight for _, weight in rule)) / longest
                evolution += _ladder(np.clip(values, -most, most) / ancilla.frame.scale, ancilla.offset)
                pending = basis
        evolution.append(Gate("Interferometer", rails, (pending,)))

        gain = gain_of(H, float(np.linalg.norm(H.initial)), ancilla)
        readout = PhotonReadout(size, H.embedding, gain, ancilla.detector if ancilla else None)
        settings = formula._asdict() if H.timeline is not None or (ancilla and formula != (1, 1)) else {}
        photon = [Gate("Fock", (0,), (1,)), *mesh(unit(H.initial)[:, None], rails)]
        preparation = photon + ancilla_gates(ancilla, size)
        return Plan(size + bool(ancilla), sizes.cutoff, preparation, evolution, readout, settings, ancilla)

    def delivered(self, problem: Rewritten, sizes: Sizes, plan: Plan) -> Plan:
        """Light of any kind passes an interferometer as one photon does."""
        if self.capabilities.non_gaussian:
            return replace(plan, evolution=[*_spelt_out(plan.evolution)]) if plan.ancilla else plan
        H = self.hamiltonian(problem, sizes)
        gain = gain_of(H, float(np.linalg.norm(H.initial)), None)
        bright = self._in_bright_light(unit(H.initial), plan.evolution[0].parameters[0], H.embedding, gain)
        return replace(bright, settings=plan.settings)

    def interferometers(
        self, problem: Rewritten, sizes: Sizes, plan: Plan, reference: Array, angle: float
    ) -> list[Plan]:
        """Each rail meets a rail of the reference at a balanced beamsplitter."""
        data = unit(self.hamiltonian(problem, sizes).initial)
        size = len(data)
        if 2 * size > (most := self.capabilities.most_rails):
            raise Unsupported(
                f"With its reference it needs {2 * size} rails, and the limit is {most}. Use fewer points."
            )
        reference = np.pad(reference, (0, size - len(reference)))
        if self.capabilities.non_gaussian:
            both = _beside_reference(plan, reference, angle)
        else:
            light = np.r_[math.cos(angle) * data, math.sin(angle) * reference]
            unitary = scipy.linalg.block_diag(plan.evolution[0].parameters[0][:size, :size], np.eye(size))
            both = self._in_bright_light(light, unitary, plain_embedding(2 * size), 1)
        halves = [0] if self.capabilities.homodyne else [0, most]
        pairs = [(half + rail, half + size + rail) for half in halves for rail in range(size)]
        return [
            both.measured_in(
                MeasurementSetting(
                    name, (), tuple(Gate("BSgate", pair, (math.pi / 4, phase - math.pi)) for pair in pairs), True
                )
            )
            for name, phase in QUADRATURES.items()
        ]

    def _in_bright_light(self, data: Array, unitary: Array, embedding: Embedding, gain: complex) -> Plan:
        """An interferometer on coherent light, or on the chip's squeezed light."""
        size = len(data)
        if self.capabilities.homodyne:
            light = [gate for rail, amplitude in enumerate(data) for gate in displacement(rail, amplitude)]
            evolution = [Gate("Interferometer", tuple(range(size)), (unitary,))]
            return Plan(size, 0, light, evolution, CoherentReadout(size, embedding, gain))
        most = self.capabilities.most_rails
        return Plan(2 * most, 0, *_with_twins(data, unitary, most), SqueezedReadout(size, embedding, gain))


@lru_cache(maxsize=8)
def _spectrum(H: Hamiltonian, group: int, rule: Rule) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of H2 (group 0) or of H1 − λ0 (group 1) over a rule."""
    return _eigh((H.shifted(rule) * (1 if group else -1j)).hermitian_part().dense())


def _spelt_out(gates: list[Gate]) -> Iterator[Gate]:
    """The gates, with a sparse interferometer as its few beamsplitters. A stock mesh would take all n²/2."""
    for gate in gates:
        size = len(gate.modes)
        sparse = gate.name == "Interferometer" and size in SPELT_OUT
        sparse = sparse and np.mean(abs(gate.parameters[0]) > NEGLIGIBLE) < SPARSE
        yield from elementary([gate]) if sparse else [gate]


def _beside_reference(plan: Plan, reference: Array, angle: float) -> Plan:
    """The photon is split off onto one more rail, which waits, and is at last spread over as many rails as u has."""
    size = len(reference)

    def widened(gates: list[Gate]) -> Iterator[Gate]:
        for gate in gates:
            yield gate._replace(modes=tuple(mode * (1 + (mode == size)) for mode in gate.modes))

    photon, *preparation = widened(plan.preparation)
    evolution = []
    for gate in widened(plan.evolution):
        if gate.name == "Rgate" and gate.modes == (2 * size,):  # the waiting rail is a ladder's last, with no shift
            evolution.append(Gate("CKgate", (size, 2 * size), (math.pi,)))
        evolution.append(gate)
    evolution += mesh(reference[:, None], range(size, 2 * size))
    readout = PhotonReadout(2 * size, plain_embedding(2 * size), 1, plan.ancilla.detector if plan.ancilla else None)
    preparation = [photon, Gate("BSgate", (0, size), (angle, 0.0)), *preparation]
    return replace(plan, modes=plan.modes + size, preparation=preparation, evolution=evolution, readout=readout)


def _eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues and their vectors, found block by block so that uncoupled rails stay uncoupled."""
    values = np.empty(len(matrix))
    basis = np.zeros_like(matrix)
    for block in components(abs(matrix) > NEGLIGIBLE * abs(matrix).max()):
        values[block], basis[np.ix_(block, block)] = eigh(matrix[np.ix_(block, block)])
    order = np.argsort(values, kind="stable")
    return values[order], basis[:, order]


def _ladder(shifts: Array, room: float) -> list[Gate]:
    """Move the ancilla, the mode after the rails, by shifts[j] if the photon is on rail j.

    `CKgate(π)` mirrors the ancilla as the ladder passes the photon. The moves before that add up to half of
    shifts[j], and the mirrored moves after it to the other half. On the way every wave goes to half the
    largest shift, so a ladder that would leave the `room` is cut into several.
    """
    repeats = max(math.ceil(abs(shifts).max() / 2 / max(room, 1)), 1)
    ancilla = len(shifts)
    gates = []
    moves = np.diff(shifts, prepend=0, append=0) / (2 * math.sqrt(2) * repeats)
    for rail, move in enumerate(moves[:-1]):
        gates += [*displacement(ancilla, move), Gate("CKgate", (rail, ancilla), (math.pi,))]
    return (gates + displacement(ancilla, moves[-1]) + rotation(ancilla, math.pi)) * repeats


def _with_twins(data: Array, unitary: Array, rails: int) -> tuple[list[Gate], list[Gate]]:
    """The first squeezer lights rail 0. The chip applies one interferometer to the rails and to their twins."""
    spread, triangle = np.linalg.qr(data[:, None], mode="complete")

    def on_both(matrix: Array) -> list[Gate]:
        padded = np.eye(rails, dtype=complex)
        padded[: len(data), : len(data)] = matrix
        return [Gate("Interferometer", tuple(range(start, start + rails)), (padded,)) for start in (0, rails)]

    return [Gate("S2gate", (0, rails), (SQUEEZING, 0.0)), *on_both(spread * triangle[0, 0])], on_both(unitary)
