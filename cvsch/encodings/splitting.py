"""Operator splitting for the binary encoding: each coupling as a rotation of one qubit, controlled by the others.

A coupling and its adjoint join the indices in pairs. A change of basis, made of adders and CNOTs, makes the two of each
pair differ in one qubit, the pivot. An addition alone makes chains, which fall into even and odd pairs.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..bases.fourier import Grid
from ..gates import walsh
from ..gates.qubits import CNOT, QFT, Permutation, Qubits, adder
from ..gates.walsh import Series
from ..machine import Array
from ..operators.sums import Rule
from .couplings import AxisRegister, Coupling

NOISE = 1e-13
"""Terms below this share of the largest are rounding."""

MOST_LOWERED_QUBITS = 8
"""A modulus has no short series, so it is taken only of a function of so few bits."""


class Pairing(NamedTuple):
    """Each index with a 0 at the pivot is paired with the one that has `flips` flipped and `shifts` added.

    With no flips, the first register that is shifted is counted from `offset`. With neither it is the diagonal.
    """

    duals: tuple[str, ...]
    flips: int
    shifts: tuple[tuple[str, int], ...]
    offset: int


class TrotterTerm(NamedTuple):
    """A part of H1 or of H2 on one pairing. Off the diagonal it turns the pivot about the axis at this `angle`."""

    pairing: Pairing
    damping: bool
    angle: float


DIAGONAL_DAMPING = TrotterTerm(Pairing((), 0, (), 0), True, 0.0)
"""The diagonal of H1."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The registers, and the factor by which each field is scaled."""

    fields: Qubits
    axes: dict[str, AxisRegister]
    scales: Array

    @property
    def qubits(self) -> int:
        """How many there are in all."""
        return len(self.fields) + sum(len(axis.register) for axis in self.axes.values())

    def register(self, name: str, duals: Sequence[str]) -> Qubits:
        """An axis's qubits, which stand reversed after a Fourier transform."""
        return self.axes[name].register[:: -1 if name in duals else 1]

    def pivot(self, pairing: Pairing) -> int | None:
        """The qubit in which the two of each pair differ, or None on the diagonal."""
        if pairing.flips:
            return walsh.qubits_of(pairing.flips)[-1]
        return next((self.register(name, pairing.duals)[_lowest_bit(m)] for name, m in pairing.shifts), None)

    def frame(self, pairing: Pairing) -> list[Permutation]:
        """The changes after which the two of each pair differ in the pivot alone."""
        duals = pairing.duals
        pivot = self.pivot(pairing)
        shifts = list(pairing.shifts)
        changes: list[Permutation] = [
            QFT(self.axes[x].register, -1 if isinstance(self.axes[x].basis, Grid) else 1) for x in duals
        ]
        if shifts and not pairing.flips:
            name, shift = shifts.pop(0)
            register = self.register(name, duals)
            low = _lowest_bit(shift)
            changes += adder(register[low:], -(pairing.offset >> low))
            changes += adder(register[low + 1 :], -(shift >> low + 1), pivot)
        flipped = walsh.qubits_of(pairing.flips)
        changes += [CNOT(flipped[-1], qubit) for qubit in flipped[:-1]]
        return changes + [change for name, m in shifts for change in adder(self.register(name, duals), -m, pivot)]


class Splitting:
    """A generator as a sum of Trotter `terms`, each of which is diagonal after a change of basis."""

    def __init__(self, layout: Layout, couplings: Sequence[Coupling], shift: float, generic: Rule) -> None:
        self.layout = layout
        self.shift = shift
        self._members: dict[Pairing, list[tuple[Coupling, bool]]] = defaultdict(list, {Pairing((), 0, (), 0): []})
        for coupling in couplings:
            for pairing, forward in self._pairings(coupling):
                self._members[pairing].append((coupling, forward))
        self._parts = lru_cache(maxsize=4 * len(self._members))(self._hermitian_parts)
        self._steady = lru_cache(maxsize=None)(self._steady_factor)
        ordered = sorted(self._members, key=lambda key: (len(layout.frame(key)) > 0, key.duals, key.offset, key[1:]))
        self.terms = [term for pairing in ordered for term in self._terms(pairing, generic)]
        self._lowered = [term for term in self.terms if self._can_be_lowered(term, generic)]
        if self._lowered and DIAGONAL_DAMPING not in self.terms:
            self.terms.insert(0, DIAGONAL_DAMPING)

    def series(self, term: TrotterTerm, rule: Rule) -> dict[int, float]:
        """The Walsh series of a term over a rule, after its change of basis and with its pivot turned towards Z.

        A term c·X of H1 would carry the ancilla's front into the window for half of each pair. So it takes −|c| from
        the diagonal, as the two halves of a finite difference do, and then only ever damps.
        """
        parts: list[Series] = [dict(self._plain(term, rule))]
        if term in self._lowered:
            parts.append(walsh.scaled(self._size(term, rule), -1))
        for other in self._lowered if term == DIAGONAL_DAMPING else ():
            flips = other.pairing.flips
            pivot = 1 << other.pairing.flips.bit_length() - 1
            parts.append({m | pivot * ((m & flips).bit_count() % 2): c for m, c in self._size(other, rule).items()})
        return {mask: c.real for mask, c in walsh.total(parts).items()}

    def _can_be_lowered(self, term: TrotterTerm, generic: Rule) -> bool:
        """Whether a term of H1 may take its share of the diagonal."""
        duals, flips, shifts, _ = term.pairing
        plain = term.damping and flips and not (duals or shifts)
        return bool(plain) and len(walsh.qubits_in(self._plain(term, generic))) <= MOST_LOWERED_QUBITS

    def _size(self, term: TrotterTerm, rule: Rule) -> Series:
        """|c| as a function of the bits beside the pivot, with the sign of the rule's length."""
        pivot = 1 << term.pairing.flips.bit_length() - 1
        series = {mask ^ pivot: c for mask, c in self._plain(term, rule).items()}
        qubits = walsh.qubits_in(series)
        sign = math.copysign(1, sum(weight for _, weight in rule))
        return walsh.of_values(sign * abs(walsh.values(series, qubits)), qubits) if series else {}

    def _plain(self, term: TrotterTerm, rule: Rule) -> dict[int, float]:
        """A term's series before it takes any of the diagonal."""
        weight = sum(weight for _, weight in rule)
        pivot = self.layout.pivot(term.pairing)
        part = self._parts(term.pairing, tuple((t, round(w / weight, 14)) for t, w in rule))[not term.damping]
        turned = weight * cmath.exp(-1j * term.angle)
        mask = 0 if pivot is None else 1 << pivot
        return {bits | mask: (turned * c).real for bits, c in part.items()}

    def _pairings(self, coupling: Coupling) -> Iterator[tuple[Pairing, bool]]:
        """The pairings that a coupling belongs to, and whether it leads from the pivot's 0 to its 1 there."""
        axes = self.layout.axes
        duals = tuple(name for name in self.layout.axes if name in coupling.duals)
        flips = _spread(coupling.row ^ coupling.column, self.layout.fields)
        flips |= sum(_spread(bits, axes[name].register) for name, bits in coupling.flips.items())
        ahead = tuple((name, coupling.shifts[name]) for name in axes if coupling.shifts.get(name))
        back = tuple((name, -shift) for name, shift in ahead)
        if flips:
            yield from ((Pairing(duals, flips, ahead, 0), True), (Pairing(duals, flips, back, 0), False))
        elif not ahead:
            yield Pairing(duals, 0, (), 0), True
        else:
            forward = ahead[0][1] > 0
            yield from (
                (Pairing(duals, 0, ahead if forward else back, odd << _lowest_bit(ahead[0][1])), forward)
                for odd in (0, 1)
            )

    def _terms(self, pairing: Pairing, generic: Rule) -> Iterator[TrotterTerm]:
        """The terms of one pairing: up to two axes of rotation each, for H1 and for H2.

        An entry whose phase changes in time shows its second axis only under other weights.
        """
        uneven = tuple((t, weight * math.cos(k * k)) for k, (t, weight) in enumerate(generic))
        parts = [
            [*one.values(), *other.values()]
            for one, other in zip(*(self._parts(pairing, rule) for rule in (generic, uneven)))
        ]
        noise = NOISE * max((abs(c) for part in parts for c in part), default=0)
        for damping, part in zip((True, False), parts):
            diagonal = self.layout.pivot(pairing) is None
            angle = 0.0 if diagonal else cmath.phase(max(part, key=abs, default=0))
            for direction in [angle] if diagonal else [angle, angle + math.pi / 2]:
                if any(abs((cmath.exp(-1j * direction) * c).real) > noise for c in part):
                    yield TrotterTerm(pairing, damping, direction)

    def _hermitian_parts(self, pairing: Pairing, rule: Rule) -> tuple[Series, Series]:
        """The entries of H1 and of H2 from the pivot's 0 to its 1."""
        members = self._members[pairing]
        pivot = self.layout.pivot(pairing)
        up, down = (
            walsh.total(self._amplitude(pairing, k, rule) for k, (_, forward) in enumerate(members) if forward == way)
            for way in (True, False)
        )
        if pairing == Pairing((), 0, (), 0):
            up = walsh.total([up, {0: -self.shift * sum(weight for _, weight in rule)}])
        back = {mask: c.conjugate() for mask, c in (up if pivot is None else down).items()}
        return walsh.scaled(walsh.total([up, back]), 0.5), walsh.scaled(
            walsh.total([up, walsh.scaled(back, -1)]), -0.5j
        )

    def _amplitude(self, pairing: Pairing, member: int, rule: Rule) -> Series:
        """The series of one coupling's amplitude over a rule."""
        coupling, forward = self._members[pairing][member]
        if not (steady := self._steady(pairing, member)):
            return {}
        timed = [
            self._table(pairing, forward, axes, values(rule)) for axes, values in coupling.tables if callable(values)
        ]
        return walsh.product([steady, *timed]) if timed else walsh.scaled(steady, sum(weight for _, weight in rule))

    def _steady_factor(self, pairing: Pairing, member: int) -> Series:
        """The factors of an amplitude that are the same at all times."""
        coupling, forward = self._members[pairing][member]
        layout = self.layout
        field = (
            np.eye(2 ** len(layout.fields))[coupling.column]
            * layout.scales[coupling.row]
            / layout.scales[coupling.column]
        )
        factors = [self._in_frame(walsh.of_values(field, layout.fields), pairing, forward)]
        factors += [
            self._table(pairing, forward, axes, values) for axes, values in coupling.tables if not callable(values)
        ]
        for name, power in coupling.powers.items():
            register = layout.register(name, pairing.duals)
            basis = layout.axes[name].basis
            assert basis is not None
            # A grid's transform holds k in two's complement, and plane waves hold k + M/2.
            weights = [2.0**bit for bit in range(len(register))]
            middle = 2.0 ** (len(register) - 1)
            weights[-1], start = (-middle, 0) if isinstance(basis, Grid) else (middle, -middle)
            k = walsh.linear(zip(register, weights), start + self._offsets(pairing, forward).get(name, 0))
            factors += [walsh.scaled(self._in_frame(k, pairing, True), 2j * np.pi / np.ptp(basis.extent))] * power
        return walsh.product(factors)

    def _table(self, pairing: Pairing, forward: bool, axes: Sequence[str], values: Array) -> Series:
        """The series of a table of values along some axes."""
        for index, name in enumerate(axes):
            values = np.roll(values, -self._offsets(pairing, forward).get(name, 0), index)
        qubits = [qubit for name in reversed(axes) for qubit in self.layout.register(name, pairing.duals)]
        return self._in_frame(walsh.of_values(values, qubits), pairing, forward)

    def _in_frame(self, series: Series, pairing: Pairing, forward: bool) -> Series:
        """A function of the column's bits, as one of those of the pair's first index."""
        pivot = self.layout.pivot(pairing)
        series = series if forward else walsh.flipped(series, pairing.flips)
        return series if pivot is None else walsh.at_zero(series, pivot)

    @staticmethod
    def _offsets(pairing: Pairing, forward: bool) -> Mapping[str, int]:
        """How far the column's index is ahead of the register, on each axis that is shifted."""
        offsets = {name: 0 if forward else shift for name, shift in pairing.shifts}
        if pairing.offset:
            offsets[pairing.shifts[0][0]] += pairing.offset
        return offsets


def _lowest_bit(number: int) -> int:
    """The position of the lowest bit that is set."""
    return (number & -number).bit_length() - 1


def _spread(bits: int, register: Qubits) -> int:
    """A mask of a register's bits, as one of qubits."""
    return sum(1 << qubit for bit, qubit in enumerate(register) if bits >> bit & 1)
