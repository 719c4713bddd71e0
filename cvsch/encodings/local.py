"""The binary encoding, built from pieces that each hold a few axes. Nothing of the size of the whole mesh is formed.

Each term of H1 is shifted by its own largest value. Every displacement then moves p the same way, and acts on the
accepted outcomes exactly as the factor exp(f) that it stands for. So the ancilla's error separates from the Trotter
error, and the evolution does not depend on the data.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..bases.interface import Basis
from ..bases.projection import project
from ..errors import TooLarge
from ..gates import walsh
from ..gates.qubits import (
    ConditionalDisplacement,
    Operation,
    PhasePolynomial,
    QubitCircuit,
    conjugated,
    relabelled,
    simplified,
    towards_z,
)
from ..gates.trotter_formulas import stages
from ..machine import Array
from ..operators import locality
from ..operators.locality import Axes, Fragment
from ..operators.output_maps import output_map
from ..operators.sums import Rule
from ..problem.numeric import Expr, names
from ..problem.products import separate
from ..reductions.pipeline import ReducedProblem
from ..warp.embedding import Embedding
from ..warp.timeline import generic
from . import couplings, loading
from .binary import Binary, bits, in_a_row, on_dual_rails, product_interferometers
from .couplings import AxisRegister
from .interface import Plan, Rewritten, Sizes
from .splitting import Layout, Splitting, TrotterTerm
from .trotter import MOST_TERMS, ROOM

MOST_SCANNED = 20
"""The largest value of a function of more qubits than this is bounded by its series, and not looked for."""

MOST_REPEATS = 4
"""A displacement is cut into no more parts. One that strays further takes a larger cutoff instead."""

DATA_WAVES, MOST_LOADED = 256, 2**18
"""A factor of the data is projected on no more functions than the first. Data that is no product may have the
second."""


class LocalTerm(NamedTuple):
    """One Trotter term of the piece on these axes."""

    splitting: Splitting
    term: TrotterTerm
    axes: Axes

    @property
    def duals(self) -> Axes:
        """The axes that are Fourier transformed for it."""
        return tuple(x for x, own in zip(self.axes, self.splitting.layout.axes) if own in self.term.pairing.duals)

    @property
    def is_diagonal(self) -> bool:
        """Whether those transforms alone make it diagonal."""
        return self.splitting.layout.pivot(self.term.pairing) is None


class Evolution(NamedTuple):
    """Operations, the logarithm of the factor that their shifts take out, and the farthest that they move p."""

    operations: list[Operation]
    log_gain: float
    reach: float


class Local(Binary):
    """It takes a problem with no source, whose `mesh` holds the whole registers."""

    def build(self, problem: Rewritten, sizes: Sizes) -> Plan:
        preparation, norm = prepared(problem.reduced, sizes)
        return self.assembled(problem, sizes, local_terms(problem.reduced, sizes), preparation, norm)

    def assembled(
        self, problem: Rewritten, sizes: Sizes, terms: Sequence[LocalTerm], preparation: list[Operation], norm: float
    ) -> Plan:
        """The plan of these terms after a preparation of data with this norm."""
        layout = layout_of(sizes.mesh, sizes)
        found = evolution(problem.reduced, terms, layout, sizes)
        view = output_map(problem.reduced, sizes.mesh, problem.duration)
        gain = norm * np.exp(min(found.log_gain, 600)) / (sizes.ancilla.level if sizes.ancilla else 1)
        circuit = QubitCircuit(layout.qubits, preparation, found.operations)
        embedding = Embedding(view.space, layout.scales, None, view)
        return on_dual_rails(circuit, embedding, gain, sizes.ancilla, sizes.cutoff, sizes.formula._asdict())

    def interferometers(self, problem: Rewritten, sizes: Sizes, plan: Plan, reference: Any, angle: float) -> list[Plan]:
        reference = reference if isinstance(reference, list) else [reference]
        parts = [
            (loading.beside(data, _on(layout, own), layout, sizes.cut), layout.qubits)
            for (data, layout), own in zip(_factors(problem.reduced, sizes, len(reference) > 1), reference, strict=True)
        ]
        return product_interferometers(plan, parts, angle)


def _on(layout: Layout, vector: Array) -> Array:
    """A vector over the first unknowns, with an axis for the fields and one for each register."""
    return np.pad(vector, (0, 2**layout.qubits - len(vector))).reshape(-1, *(x.size for x in layout.axes.values()))


def layout_of(mesh: dict[str, Basis], sizes: Sizes) -> Layout:
    """The registers of the fields and of these axes, in a row."""
    assert sizes.scales is not None
    fields, *registers = in_a_row([bits(len(sizes.scales)), *(bits(basis.size) for basis in mesh.values())])
    axes = {x: AxisRegister(register, mesh[x], x in sizes.long) for x, register in zip(mesh, registers)}
    return Layout(fields, axes, sizes.scales)


def local_terms(reduced: ReducedProblem, sizes: Sizes) -> list[LocalTerm]:
    """The Trotter terms of all the pieces. Those that share a Fourier transform are neighbours, so that it cancels."""
    assert sizes.scales is not None
    found = []
    for axes in locality.pieces(reduced):
        bases, long = tuple(sizes.mesh[x] for x in axes), tuple(x in sizes.long for x in axes)
        piece = locality.fragment(reduced, axes, [axes])
        splitting = _splitting(
            piece, bases, long, tuple(sizes.scales), sizes.faintest, generic(timeline_of(reduced), reduced.duration)
        )
        found += [LocalTerm(splitting, term, axes) for term in splitting.terms]
    index = {name: k for k, name in enumerate(reduced.pde.domain)}

    def rank(term: LocalTerm) -> tuple[object, ...]:
        duals = [index[name] for name in term.duals]
        side = 2 * (max(duals) % 2) if len(duals) == 1 else 1 if not duals else 3
        return not term.is_diagonal, side, len(duals), max(duals, default=0) % 2, duals

    return sorted(found, key=rank)  # type: ignore[arg-type]


def commuting(terms: Sequence[LocalTerm]) -> list[list[int]]:
    """Runs of terms that are diagonal together. Each run is one stage of a formula, and merges as one with the next."""
    groups: list[list[int]] = []
    frames: dict[str, bool] | None = None
    for index, term in enumerate(terms):
        own = {name: name in term.duals for name in term.axes}
        if frames is None or not term.is_diagonal or any(frames.get(x, dual) != dual for x, dual in own.items()):
            groups.append([])
            frames = {}
        groups[-1].append(index)
        frames = frames | own if term.is_diagonal else None
    return groups


def timeline_of(reduced: ReducedProblem) -> Array | None:
    """The stretches of time on which the problem is smooth, or None if nothing depends on time."""
    return None if reduced.pde.autonomous or not reduced.duration else reduced.timeline.edges


def evolution(reduced: ReducedProblem, terms: Sequence[LocalTerm], layout: Layout, sizes: Sizes) -> Evolution:
    """The Trotter formula of these terms. With no ancilla in `sizes`, p is moved in its own units."""
    operations: list[Operation] = []
    log_gain = reach = count = 0.0
    places = [[*layout.fields[::-1], *(q for x in term.axes for q in layout.axes[x].register[::-1])] for term in terms]
    groups = commuting(terms)
    schedule = (
        stages(sizes.formula, len(groups), reduced.duration, timeline_of(reduced))
        if groups and reduced.duration
        else ()
    )
    for index, rule in ((index, rule) for group, rule in schedule for index in groups[group]):
        splitting, term, _ = terms[index]
        share = abs(sum(weight for _, weight in rule)) / reduced.duration
        series, low, high = exponent(splitting, term, rule, sizes.cut * share)
        diagonal: Operation = PhasePolynomial(series)
        if term.damping:
            log_gain, reach = log_gain + high, reach + high - low
            diagonal = _displacement(series | {0: series.get(0, 0.0) - high}, sizes)
        if not series or (term.damping and high == low):
            continue
        if (count := count + len(series)) > MOST_TERMS:
            raise TooLarge(f"it needs more than {2 * MOST_TERMS:,} gates. estimate() counts them")
        pivot = splitting.layout.pivot(term.pairing)
        frame = [*splitting.layout.frame(term.pairing), *([] if pivot is None else [towards_z(pivot, term.angle)])]
        operations += relabelled(conjugated(frame, diagonal), places[index])
    return Evolution(simplified(operations), log_gain, reach)


@lru_cache(maxsize=16384)
def exponent(splitting: Splitting, term: TrotterTerm, rule: Rule, cut: float) -> tuple[dict[int, float], float, float]:
    """A term's Walsh series over a rule, less the terms below `cut`, with bounds on its values."""
    series = walsh.cut(splitting.series(term, rule), cut)
    mean = series.get(0, 0.0)
    swing = sum(map(abs, series.values())) - abs(mean)
    qubits = walsh.qubits_in(series)
    if not qubits or len(qubits) > MOST_SCANNED:
        return series, mean - swing, mean + swing
    values = walsh.values(series, qubits)
    return series, float(values.min()), float(values.max())


def prepared(reduced: ReducedProblem, sizes: Sizes) -> tuple[list[Operation], float]:
    """The operations that load the data, and the norm that they load."""
    operations: list[Operation] = []
    norm, start = 1.0, 0
    for data, layout in (factors := _factors(reduced, sizes, is_product(reduced))):
        own, kept = loading.prepared(data, layout, sizes.data_cut / math.sqrt(len(factors)))
        operations += relabelled(own, start)
        norm, start = norm * kept, start + layout.qubits
    return operations, norm


def is_product(reduced: ReducedProblem) -> bool:
    """Whether the data is one field, and a product of one function for each axis."""
    first, *others = separate(reduced.pde.initial[0])
    return len(reduced.pde.fields) == 1 and not others and not names(first.joint)


def _factors(reduced: ReducedProblem, sizes: Sizes, by_axis: bool) -> list[tuple[Array, Layout]]:
    """The data of each axis with its register, or else all the data with all the registers."""
    mesh = sizes.mesh
    if by_axis:
        ((single, constant),) = separate(reduced.pde.initial[0])
        factors = {x: single.get(x, sympy.S.One) * (constant if k == 0 else 1) for k, x in enumerate(mesh)}
        small = {x: replace(basis, size=min(basis.size, DATA_WAVES)) for x, basis in reduced.of_field(0, mesh).items()}
        return [
            (_projected(locality.renamed(f, (x,)), small[x])[None], layout_of({x: mesh[x]}, sizes))
            for x, f in factors.items()
        ]
    small = {name: replace(basis, size=sizes.long.get(name, basis.size)) for name, basis in mesh.items()}
    if math.prod(basis.size for basis in small.values()) > MOST_LOADED:
        raise TooLarge("its data is no product of one function for each axis, and is too large to load whole")
    layout = layout_of(mesh, sizes)
    data = [
        scale * project(f, reduced.of_field(k, small))[0]
        for k, (f, scale) in enumerate(zip(reduced.pde.initial, layout.scales))
    ]
    return [(np.pad(data, [(0, 2 ** len(layout.fields) - len(data))] + [(0, 0)] * len(mesh)), layout)]


@lru_cache(maxsize=1024)
def _projected(factor: Expr, basis: Basis) -> Array:
    """The coefficients of a function of a fragment's one axis."""
    return project(factor, {locality.local_name(0): basis})[0]


@lru_cache(maxsize=1024)
def _splitting(
    piece: Fragment,
    bases: tuple[Basis, ...],
    long: tuple[bool, ...],
    scales: tuple[float, ...],
    faintest: float,
    rule: Rule,
) -> Splitting:
    """The Trotter terms of one piece, on registers of its own."""
    mesh = piece.mesh(bases)
    layout = layout_of(mesh, Sizes(mesh, scales=np.array(scales), long={x: 0 for x, own in zip(mesh, long) if own}))
    return Splitting(layout, list(couplings.of_pde(piece.reduced(bases), mesh, layout.axes, rule, faintest)), 0.0, rule)


def _displacement(series: dict[int, float], sizes: Sizes) -> ConditionalDisplacement:
    """Move p by the series, in as many parts as keep the ancilla within its room."""
    if sizes.ancilla is None:
        return ConditionalDisplacement(series)
    moves = {mask: c / sizes.ancilla.frame.scale for mask, c in series.items()}
    strays = sum(abs(c) for mask, c in moves.items() if mask) * math.isfinite(sizes.deepest)
    return ConditionalDisplacement(
        moves, min(max(math.ceil(strays / (ROOM * max(sizes.ancilla.offset, 1))), 1), MOST_REPEATS)
    )
