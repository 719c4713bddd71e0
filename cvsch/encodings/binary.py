"""The binary encoding: M points are log2(M) qubits, each one photon in two modes. The ancilla stays one qumode.

Every gate comes from a term of the equation. No matrix of the whole problem is diagonalised or exponentiated.
"""

import copy
import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
import scipy.sparse
import sympy

from ..bases.fourier import Grid
from ..errors import Unsupported
from ..estimates.meshes import Mesh, free_axes
from ..gates import formulas, loading, walsh
from ..gates.formulas import Formula, stages
from ..gates.gate import Gate, Prepared, unit
from ..gates.qubits import NOT, Flip, Fourier, QubitCircuit, towards_z
from ..machine import Array
from ..operators.system import from_pde
from ..operators.views import view_of
from ..problem.numeric import TIME, names
from ..problem.ode import ODE
from ..problem.products import separate
from ..problem.terms import Term
from ..reductions.pipeline import Posed
from ..simulator.sampling import counter
from ..simulator.state import State
from ..warp.carried import Carried
from ..warp.embedding import Embedding
from ..warp.hamiltonian import Hamiltonian
from ..warp.sources import likeliest_unknown
from ..warp.timeline import generic
from ..warp.warping import warp
from . import ancillas, couplings
from .couplings import Axis
from .interface import BEFORE_RAILS, Brief, Deferred, Encoding, Moved, Plan, allowance, require_few_axes
from .pairings import Layout, Splitting
from .rail import PhotonReadout

CUT_SHARE = 0.1
"""The share of `tol` that goes to dropping small terms of the series, and again to dropping short waves of the data."""
RUNGS_PER_MESH = 2
"""After so many rungs, each axis whose size is ours to choose gains a qubit."""
MOST_GATES = 3_000_000
MOST_REPEATS = 64
ROOM = 1.5
"""A walk of displacements is cut into several if it strays by this many times the room that the ancilla has."""


class BinaryReadout(PhotonReadout):
    """u is the amplitude of each pattern of bits."""

    carrier = "binary"

    @property
    def qubits(self) -> int:
        return self.modes // 2

    def unknowns(self, state: State) -> tuple[Array, Self]:
        return state.one_photon_each([(mode, mode + 1) for mode in range(0, self.modes, 2)]), self

    def accepted(self, record: Array) -> Array:
        """A qubit whose two modes are dark has lost its photon."""
        lit = record[:, : self.modes].reshape(len(record), -1, 2).sum(axis=2) == 1
        return super().accepted(record) & lit.all(axis=1)

    def found(self, counts: Array) -> Any:
        index, size = np.minimum(counts[:, 1::2], 1) @ 2 ** np.arange(self.modes // 2)[::-1], self.embedding.space.size
        shots = np.flatnonzero(index < size)
        return scipy.sparse.csr_array((np.ones(len(shots)), (shots, index[shots])), (len(counts), size))

    def draw(self, state: State, shots: int, rng: np.random.Generator) -> Array:
        tensor, qubits = self.unknowns(state)[0], self.modes // 2
        outcomes = self.outcomes(tensor, [counter(len(tensor))], shots, rng)
        bits = outcomes[:, :1].astype(int) >> np.arange(qubits)[::-1] & 1
        counts, losses = np.stack([1 - bits, bits], axis=2), np.array(state.lost)
        # A shot that lost a photon is rejected whatever else it shows, so only its first loss is drawn.
        first = np.searchsorted(np.cumsum(losses), rng.random(shots))
        counts[np.flatnonzero(first < len(losses)), first[first < len(losses)]] = 0
        return np.c_[counts.reshape(shots, -1), outcomes[:, 1:]]


@dataclass(frozen=True, eq=False)
class _Discretised:
    """The problem on its registers. `H` gives the shift, the timeline and the data, on a mesh that may be smaller."""

    H: Hamiltonian
    embedding: Embedding
    splitting: Splitting
    data: Array


class Binary(Encoding):
    name = "binary"

    def __init__(self, brief: Brief) -> None:
        for name, points in brief.points.items():
            if points & (points - 1):
                raise Unsupported(f"the points of {name} must be a power of two")
        require_few_axes(brief)
        super().__init__(brief.freed)
        self.request = brief.request
        self.enlarged = {name: points for name, points in brief.points.items() if name not in self.brief.points}
        self.points, brief = self.enlarged, self.brief
        self.discretised, self.loaded = cache(self._discretised), cache(_loaded)
        self.moved = cache(self._moved)
        self.formulas = formulas.ladder(self.request.order, self.request.steps)
        self.rungs = 1 if self.request.cutoff else ancillas.RUNGS
        first = self.discretised(0)
        modes, rails = 2 * _qubits(first.splitting.layout), len(brief.coarsest.initial)
        rails = first.embedding.size if self.enlarged else rails
        if self.request.encoding == "auto" and modes >= rails:
            raise Deferred("rails take no more modes")
        if self.request.encoding == "auto" and rails <= self.request.abilities.most_rails:
            self.patience_share = BEFORE_RAILS
        self.request.abilities.require(modes + (not first.H.unitary), 2 if first.H.unitary else ancillas.CUTOFFS[0])

    def plan(self, rung: int, formula: Formula, knobs: Array) -> Plan:
        return self.part(rung, formula, self.moved(rung))

    def stand_in(self) -> Self | None:
        """The same gates on registers that just hold the solution. Smooth data never meets the further qubits."""
        if not self.points:
            return None
        small = copy.copy(self)
        small.points, small.discretised, small.moved = {}, cache(small._discretised), self.moved
        return small

    def part(self, rung: int, formula: Formula, moved: Moved) -> Plan:
        own, (ancilla, deepest) = self.discretised(rung // RUNGS_PER_MESH), moved
        qubits, cut = _qubits(own.splitting.layout), allowance(self.brief, own.H, CUT_SHARE) / 2**rung
        circuit, data = QubitCircuit(qubits, 2 * qubits if ancilla else None), self.loaded(own, cut)
        preparation = data.gates + ancillas.ancilla_gates(ancilla, 2 * qubits)
        _evolve(circuit, own, formula, ancilla, deepest, cut)
        evolution = circuit.finished()
        gain = ancillas.gain_of(own.H, data.norm, ancilla, data.phase + circuit.phase)
        readout = BinaryReadout(2 * qubits, own.embedding, gain, ancilla.detector if ancilla else None)
        modes = 2 * qubits + bool(ancilla)
        cutoff = ancillas.cutoff_with_room(self.request, ancilla, rung)
        settings = formula._asdict() if formula != (1, 1) else {}
        return Plan(modes, cutoff, preparation, evolution, readout, settings, ancilla)

    def _moved(self, rung: int) -> Moved:
        own = self.discretised(rung // RUNGS_PER_MESH)
        return ancillas.for_displacements(self.brief, own.H, 2 * _qubits(own.splitting.layout) + 1, rung)

    def _discretised(self, doublings: int) -> _Discretised:
        coarse, tol = self.brief.coarsest, self.request.tol
        if isinstance(self.brief.problem, ODE):
            (register,) = _registers([max(_bits(len(coarse.initial)), 1)])
            layout, rule = (
                Layout((), {"u": Axis(register, None)}, np.ones(1)),
                generic(coarse.timeline, coarse.duration),
            )
            terms = couplings.of_matrix(coarse.generator, rule, "u", 2 ** len(register))
            data = np.pad(coarse.initial, (0, 2 ** len(register) - len(coarse.initial)))[None]
            return _Discretised(coarse, coarse.embedding, Splitting(layout, terms, coarse.shift, rule), data)
        posed, free = self.brief.discretised[0], free_axes(self.brief.discretised[0].pde)
        sizes = {
            name: 2 ** (_bits(basis.size) + doublings * (name in free))
            for name, basis in self.brief.coarsest_mesh.items()
        }
        sizes |= {name: min(sizes[name], points) for name, points in self.enlarged.items()}
        small = {name: replace(basis, size=sizes[name]) for name, basis in self.brief.coarsest_mesh.items()}
        mesh = {name: replace(basis, size=self.points.get(name, basis.size)) for name, basis in small.items()}
        posed, scales = _with_source_fields(posed, small, coarse)
        H = warp(from_pde(posed, small), coarse.duration, tol, balance=scales)
        fields, *registers = _registers([_bits(len(scales)), *(_bits(basis.size) for basis in mesh.values())])
        axes = {name: Axis(own, mesh[name], name in self.enlarged) for name, own in zip(mesh, registers)}
        layout = Layout(fields, axes, scales)
        rule, view = generic(H.timeline, H.duration), view_of(posed, mesh, H.duration)
        terms = list(couplings.of_pde(posed, mesh, layout.axes, rule, CUT_SHARE * tol / 4**doublings / max(H.turns, 1)))
        data = H.initial.reshape(H.embedding.shape)
        data = np.pad(data, [(0, 2 ** len(fields) - len(data))] + [(0, 0)] * len(mesh))
        return _Discretised(H, Embedding(view.space, scales, None, view), Splitting(layout, terms, H.shift, rule), data)


def _bits(size: int) -> int:
    return (size - 1).bit_length()


def _qubits(layout: Layout) -> int:
    return len(layout.fields) + sum(len(axis.register) for axis in layout.axes.values())


def _registers(widths: list[int]) -> list[tuple[int, ...]]:
    """Registers in a row, so that the qubits spell the index of the whole vector from its highest bit."""
    ends = np.cumsum(widths).tolist()
    return [tuple(range(end - 1, end - width - 1, -1)) for width, end in zip(widths, ends)]


def _with_source_fields(posed: Posed, mesh: Mesh, H: Hamiltonian) -> tuple[Posed, Array]:
    """The problem with each shape of source as one more field that never changes, and the scales of all fields."""
    pde, scales = posed.pde.mapped(lambda expr: expr), H.embedding.scales
    shapes: dict[tuple[int, Any], Any] = {}
    for row, source in enumerate(pde.sources):
        for single, joint in separate(source) if source != 0 else ():
            constant, timed = joint.as_coeff_Mul() if joint.has(TIME) else (joint, sympy.S.One)
            if not all(mesh[name].periodic for name in names(timed) - {"t"}):
                raise Unsupported(
                    "a source that is no sum of products of a shape and a function of time needs Periodic axes"
                )
            shapes[row, timed] = shapes.get((row, timed), 0) + constant * sympy.Mul(*single.values())
    if not shapes:
        return posed, scales
    count, rows = len(pde.fields), [row for row, _ in shapes]
    pde.terms += tuple(Term(row, count + k, (0,) * len(mesh), timed) for k, (row, timed) in enumerate(shapes))
    pde.fields += tuple(f"source {k}" for k in range(len(shapes)))
    pde.initial, pde.hidden = (*pde.initial, *shapes.values()), pde.hidden + len(shapes)
    pde.sources = (sympy.S.Zero,) * len(pde.fields)
    variants = {name: own + [own[row] for row in rows] for name, own in posed.variants.items()}
    posed = replace(posed, pde=pde, variants=variants)
    system, added = from_pde(posed, mesh), []
    norms = np.linalg.norm(system.initial.reshape(len(pde.fields), -1), axis=1)
    data, rule = float(np.linalg.norm(scales * norms[:count])), generic(posed.timeline.edges, posed.duration)
    for k, row in enumerate(rows, count):
        only = system.initial * np.repeat(np.arange(len(norms)) == k, len(system.initial) // len(norms))
        strength = scales[row] * sum(
            w * np.linalg.norm(system.operator([(t, 1)]) @ only) for t, w in rule[:: 1 + len(rule) // 24]
        )
        strength *= 1 + len(rule) // 24
        added.append(likeliest_unknown(strength, data, 0) / norms[k] if strength else 1.0)
    return posed, np.r_[scales, added]


def _loaded(own: _Discretised, cut: float) -> Prepared:
    """Prepare the data's long waves on a few qubits, and spread them over the registers."""
    data, layout = own.data, own.splitting.layout
    circuit = QubitCircuit(qubits := _qubits(layout))
    registers, spreading = [layout.fields], list[Any]()
    for index, (register, basis, _) in enumerate(layout.axes.values(), 1):
        waves = basis is not None and basis.periodic
        if waves:  # in two's complement, where a longer register only repeats the sign
            data = (
                np.fft.fft(data, axis=index, norm="ortho") if isinstance(basis, Grid) else np.fft.ifftshift(data, index)
            )
        while (size := data.shape[index]) > 1:
            kept = np.r_[: (size + 2) // 4, size - size // 4 : size] if waves else np.arange(size // 2)
            if np.linalg.norm(np.delete(data, kept, index)) > cut * np.linalg.norm(data) / len(
                layout.axes
            ) and size <= 2 ** len(register):
                break
            data = np.take(data, kept, index)
        width, bits = _bits(data.shape[index]), register[::-1] if isinstance(basis, Grid) else register
        registers.append(bits[:width])
        if waves:
            spreading += [partial(circuit.apply, Flip(bits[width - 1], qubit)) for qubit in bits[width:] if width]
            if isinstance(basis, Grid):
                spreading.append(partial(circuit.apply, Fourier(bits, 1)))
            else:
                spreading.append(partial(circuit.turn, bits[-1], NOT))
    used = [register for register in registers if register]
    tensor = unit(data).reshape([2 ** len(register) for register in used])
    loading.load(circuit, tensor, used)
    for step in spreading:
        step()
    gates = [Gate("Fock", (2 * qubit,), (1,)) for qubit in range(qubits)] + circuit.finished()
    return Prepared(gates, float(np.linalg.norm(data)), circuit.phase)


def _evolve(
    circuit: QubitCircuit, own: _Discretised, formula: Formula, ancilla: Carried | None, deepest: float, cut: float
) -> None:
    H, splitting, turned = own.H, own.splitting, 0.0
    # With no ancilla H1 adds up to nothing, though its pieces need not each be zero.
    pieces = [piece for piece in splitting.pieces if ancilla or not piece.damping]
    for group, rule in stages(formula, len(pieces), H.duration, H.timeline) if pieces and H.duration else ():
        piece, share = pieces[group], abs(sum(weight for _, weight in rule)) / H.duration
        pivot = splitting.layout.pivot(piece.pairing)
        if not share or not (series := walsh.cut(splitting.series(piece, rule), cut * share / math.sqrt(len(pieces)))):
            continue
        if (turned := turned + sum(map(abs, series.values()))) * np.finfo(float).eps > cut:
            raise Unsupported("its shortest waves turn so fast that rounding spoils the angles. Use fewer points")
        circuit.enter(splitting.layout.frame(piece.pairing))
        if pivot is not None:
            circuit.turn(pivot, towards_z(piece.angle))
        if ancilla is not None and piece.damping:
            alone = pivot is None and len(pieces) <= 2
            _displace(circuit, _capped(series, deepest * formula.steps * share) if alone else series, ancilla)
        else:
            circuit.phases(series)
        if pivot is not None:
            circuit.turn(pivot, towards_z(piece.angle).conj().T)
        if len(circuit) > MOST_GATES:
            raise Unsupported(f"it needs more than {MOST_GATES:,} gates")


def _capped(series: dict[int, float], deepest: float) -> dict[int, float]:
    """A drift past `deepest` leaves nothing in the window, so it need go no further."""
    qubits = walsh.qubits_in(series)
    if sum(map(abs, series.values())) <= deepest or len(qubits) > couplings.TABLE_QUBITS + 2:
        return series
    capped = walsh.of_values(np.maximum(walsh.values(series, qubits), -deepest), qubits)
    return {mask: c.real for mask, c in capped.items()}


def _displace(circuit: QubitCircuit, series: dict[int, float], ancilla: Carried) -> None:
    strays = sum(abs(c) for mask, c in series.items() if mask) / ancilla.frame.scale
    repeats = max(math.ceil(strays / (ROOM * max(ancilla.offset, 1))), 1)
    if repeats > MOST_REPEATS:
        raise Unsupported("H1 is so stiff on this mesh that the ancilla would stray too far. Use fewer points")
    for _ in range(repeats):
        circuit.displacements({mask: c / ancilla.frame.scale / repeats for mask, c in series.items()})
