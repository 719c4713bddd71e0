"""The terms of an equation as couplings between the states of qubit registers.

A coupling takes each index to one other, by flipping bits and by adding to registers, with an amplitude that is a
function of the bits. A derivative is a polynomial in the bits of a plane wave, and a harmonic adds to them. Any
other coefficient is diagonal in position. An axis that is not periodic, and an ODE, go by the bands of their
matrices, split further by which bits each entry flips.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..bases.fourier import Grid
from ..bases.interface import Basis
from ..bases.space import along
from ..errors import Unsupported
from ..estimates.meshes import Mesh
from ..gates.qubits import Qubits
from ..machine import Array
from ..operators import assembly
from ..operators.assembly import Generator, Rule, SeparatedTerm
from ..problem.numeric import TIME, Expr, evaluate, names
from ..reductions.pipeline import ReducedProblem

TABLE_QUBITS = 6
"""Up to this size of register, a coefficient is cheaper as a table in position than as its harmonics."""
MOST_TABLE_QUBITS = 14
"""A table has a gate or two for each point, which past this many qubits is of no use."""

MOST_HARMONICS = 32
"""Each harmonic takes an adder, so on a large register more than this cost more than a table."""

HARMONIC_NODES = (512, 64)
"""Harmonics are found from so many points of one axis, or of each of several."""
JUMP = 0.2
"""A coefficient jumps if it changes by this share of its swing between two of those points."""
MOST_PROJECTED, PROJECTION_FINENESS = 512, 16
"""Up to so many points, the table of one that jumps is its projection on the register's waves. A quadrature of this
fineness places the jump to a twentieth of a cell."""
NOISE = 1e-13
"""Amplitudes below this share of their coefficient are rounding."""


class AxisRegister(NamedTuple):
    """A register and what it holds. A `basis` that is None or not periodic is taken by its matrices.

    An axis that is `long`, or stands in for one, takes no table where harmonics will do.
    """

    register: Qubits
    basis: Basis | None
    long: bool = False

    @property
    def size(self) -> int:
        """The number of states of the register."""
        return 2 ** len(self.register)


class Table(NamedTuple):
    """A function of the column's index on some axes: `values` of a rule, or else the same at all times."""

    axes: tuple[str, ...]
    values: Callable[[Rule], Array] | Array


@dataclass(frozen=True)
class Coupling:
    """From field `column` to field `row`. The axes in `duals` are Fourier transformed.

    The index has the bits of `flips` flipped and the `shifts` added. The amplitude is the product of the `tables`
    and of (ik)^power along each axis in `powers`.
    """

    row: int = 0
    column: int = 0
    duals: frozenset[str] = frozenset()
    flips: Mapping[str, int] = field(default_factory=dict)
    shifts: Mapping[str, int] = field(default_factory=dict)
    powers: Mapping[str, int] = field(default_factory=dict)
    tables: tuple[Table, ...] = ()

    def times(self, other: "Coupling") -> "Coupling":
        """With a coupling on other axes."""
        flips = {**self.flips, **other.flips}
        shifts = {**self.shifts, **other.shifts}
        powers = {**self.powers, **other.powers}
        tables = self.tables + other.tables
        return Coupling(self.row, self.column, self.duals | other.duals, flips, shifts, powers, tables)


class _Channel(NamedTuple):
    """One way for a function to act along an axis, and the map from its samples to the amplitude."""

    coupling: Coupling
    matrix: Array


def of_matrix(generator: Generator, generic: Rule, name: str, size: int) -> list[Coupling]:
    """The couplings of an ODE's matrix, padded to this size."""
    pattern = scipy.sparse.coo_array(generator(generic).matrix)
    at = lru_cache(maxsize=2)(lambda rule: scipy.sparse.coo_array(generator(rule).matrix))

    def band(flips: int, rule: Rule) -> Array:
        return _band(at(rule), flips, size)

    return [
        Coupling(flips={name: flips}, tables=(Table((name,), partial(band, flips)),))
        for flips in np.unique(pattern.row ^ pattern.col).tolist()
    ]


def of_pde(
    reduced: ReducedProblem, mesh: Mesh, axes: Mapping[str, AxisRegister], generic: Rule, level: float
) -> Iterator[Coupling]:
    """The couplings of a PDE's terms. A harmonic below this share of its coefficient is left out."""
    for part in assembly.parts(reduced, mesh, lazy=[name for name, basis in mesh.items() if basis.periodic]):
        joined = [name for name in mesh if name in names(part.joint)]
        options = [
            [Coupling(part.term.row, part.term.column)],
            _of_function(part, part.joint, joined, axes, generic, level),
        ]
        for name in (name for name in mesh if name not in joined):
            if name in part.factors:
                options.append(_of_factor(scipy.sparse.coo_array(part.factors[name]), name))
            elif name in part.single or part.term.orders[list(mesh).index(name)]:
                options.append(_of_function(part, part.single.get(name, TIME**0), [name], axes, generic, level))
        for first, *others in itertools.product(*options):
            for other in others:
                first = first.times(other)
            yield first


def _of_factor(matrix: scipy.sparse.coo_array, name: str) -> list[Coupling]:
    """The couplings of one axis's matrix, one for each pattern of bits that its entries flip."""
    return [
        Coupling(flips={name: flips}, tables=(Table((name,), _band(matrix, flips, matrix.shape[0])),))
        for flips in np.unique(matrix.row ^ matrix.col).tolist()
    ]


def _band(matrix: scipy.sparse.coo_array, flips: int, size: int) -> Array:
    """For each column, the entry in the row that has these bits flipped."""
    inside = matrix.row ^ matrix.col == flips
    band = np.zeros(size, dtype=complex)
    np.add.at(band, matrix.col[inside], matrix.data[inside])
    return band


def _of_function(
    part: SeparatedTerm, expr: Expr, used: Sequence[str], axes: Mapping[str, AxisRegister], generic: Rule, level: float
) -> list[Coupling]:
    """A function of these axes and perhaps the time, with the term's derivatives along them."""
    nodes = {}
    channels = []
    for index, name in enumerate(used):
        x, ways = _channels(part, name, axes[name], expr, generic, level, len(used))
        nodes[name] = x.reshape(-1, *[1] * (len(used) - index - 1))
        channels.append(ways)
    sampled = lru_cache(maxsize=2)(partial(_sampled, expr, nodes))
    probe = sampled(generic if expr.has(TIME) else ((0.0, 1.0),))
    found = []
    for choice in _worth_trying(channels, probe, level):
        coupling = Coupling()
        matrices = [channel.matrix for channel in choice]
        for channel in choice:
            coupling = coupling.times(channel.coupling)
        values = _mapped(matrices, probe)
        harmonic = any(matrix.shape[0] == 1 for matrix in matrices) and any(coupling.shifts.values())
        scale = abs(probe).max() * math.prod(abs(matrix).sum(axis=1).max() for matrix in matrices)
        if abs(values).max() > (level if harmonic else NOISE) * scale:
            tabled = tuple(name for name, matrix in zip(used, matrices) if matrix.shape[0] > 1)
            timed = partial(lambda matrices, rule: _mapped(matrices, sampled(rule)), matrices)
            found.append(replace(coupling, tables=(Table(tabled, timed if expr.has(TIME) else values),)))
    return found


def _worth_trying(channels: Sequence[list[_Channel]], probe: Array, level: float) -> Iterable[Sequence[_Channel]]:
    """The choices of one channel for each axis. Where all are harmonics, one transform finds those that are there."""
    if len(channels) < 2 or any(channel.matrix.shape[0] > 1 for ways in channels for channel in ways):
        return itertools.product(*channels)
    least = level * abs(probe).max() / 2
    for axis, ways in enumerate(channels):
        probe = along(np.vstack([channel.matrix for channel in ways]), probe, axis)
    return [[ways[k] for ways, k in zip(channels, place)] for place in np.argwhere(abs(probe) > least)]


def _sampled(expr: Expr, nodes: Mapping[str, Array], rule: Rule) -> Array:
    """Σ weight·expr(t) over a rule, at these nodes."""
    shape = np.broadcast_shapes(*(x.shape for x in nodes.values()))
    return np.broadcast_to(sum(weight * evaluate(expr, {**nodes, "t": t}) for t, weight in rule), shape)


def _mapped(matrices: Sequence[Array], values: Array) -> Array:
    """Apply one matrix along each axis, and drop the axes that are left with one entry."""
    for axis, matrix in enumerate(matrices):
        values = along(matrix, values, axis)
    return values.reshape([size for size in values.shape if size > 1])


def _channels(
    part: SeparatedTerm, name: str, axis: AxisRegister, expr: Expr, generic: Rule, level: float, count: int
) -> tuple[Array, list[_Channel]]:
    """The nodes at which a function is sampled along one axis, and the ways in which it acts there."""
    basis = part.tests[name]
    order = part.term.orders[list(part.tests).index(name)]
    if not basis.periodic:
        x, weights = basis.quadrature(2)
        tests = basis.tests(x).T * weights
        trials = part.trials[name].functions(x, order).T
        index = np.arange(axis.size)
        return x, [_Channel(Coupling(flips={name: flips}), tests[index ^ flips] * trials) for flips in range(axis.size)]
    low, high = basis.extent
    on_grid = isinstance(basis, Grid)
    in_waves, in_position = (frozenset([name] if dual else []) for dual in (on_grid, not on_grid))
    differences = isinstance(basis, Grid) and basis.stencil != "spectral" and order
    size = HARMONIC_NODES[count > 1] if name in names(expr) else 1
    size = min(size, axis.size) if on_grid else size
    x = np.linspace(low, high, size, endpoint=False)
    harmonics = [m for m in range(-(size // 2), (size + 1) // 2) if abs(m) < axis.size]
    waves = {m: np.exp(-2j * np.pi * m * np.arange(size) / size)[None] / size for m in harmonics}
    as_table = len(axis.register) <= TABLE_QUBITS and not axis.long
    rough = jumps = False
    if count == 1:
        values = _sampled(expr, {name: x}, generic if expr.has(TIME) else ((0.0, 1.0),))
        jumps = abs(values - np.roll(values, 1)).max() > JUMP * abs(values - values.mean()).max()
        spectrum = abs(np.fft.fft(values))
        present = spectrum > level * spectrum.max()
        as_table = int(present.sum()) > (1 if as_table else MOST_HARMONICS)
        rough = 1 < size < axis.size and bool(present[size // 4 : -(size // 4)].any())
    if not differences and (order or not as_table):
        if rough:
            raise Unsupported(f"a coefficient is too rough along {name} for its harmonics")
        return x, [
            _Channel(Coupling(duals=in_waves, shifts={name: m}, powers={name: order}), waves[m]) for m in harmonics
        ]
    if name in names(expr) and len(axis.register) > MOST_TABLE_QUBITS:
        raise Unsupported(f"a coefficient needs a table of all {axis.size:,} points of {name}")
    x = np.linspace(low, high, axis.size if name in names(expr) else 1, endpoint=False)
    if jumps and not on_grid and axis.size <= MOST_PROJECTED:
        # Values at the nodes do not say where between them a jump lies, which would be an error of first order.
        fine, weights = basis.quadrature(PROJECTION_FINENESS)
        projection = (basis.functions(x) @ basis.functions(fine).conj().T).real * weights
        return fine, [_Channel(Coupling(duals=in_position), projection)]
    if not differences:
        return x, [_Channel(Coupling(duals=in_position), scipy.sparse.eye_array(len(x), format="csr"))]
    # The stencil is read off a small grid of the same spacing. The coefficient is taken at the row.
    assert isinstance(basis, Grid)
    small = replace(basis, size=16, b=low + (high - low) * 16 / axis.size)
    stencil = small.matrix(np.ones(16), order, 1).toarray()[:, 8]
    one = scipy.sparse.eye_array(len(x), format="csr")
    return x, [
        _Channel(Coupling(shifts={name: m}), stencil[8 + m] * one[(np.arange(len(x)) + m) % len(x)])
        for m in (np.flatnonzero(stencil) - 8).tolist()
    ]
