"""Predicting a circuit's error and its chance of success from small clusters of axes.

On a cluster, let u be the exact state and v the circuit's, and put β = log(‖v‖²/‖u‖²) and γ = log(⟨u, v⟩/‖u‖²). Then

    error² = 1 + exp(β) − 2·Re exp(γ).

From data that is a product, β, γ and log ‖u‖² are nearly sums over the graph of the couplings. The linked-cluster
expansion adds them over the connected clusters up to some size, and takes off their overlaps. On a chain these are
windows. The change from one size less is the margin. The clusters are solved classically, and enter no answer.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg
import sympy

from ..bases.fourier import Grid
from ..bases.interface import Basis
from ..bases.projection import project
from ..bases.space import along, common_frame
from ..encodings import local
from ..encodings.interface import Sizes
from ..estimates.meshes import Mesh
from ..machine import Array
from ..operators import assembly, locality
from ..operators.algebra import Operator
from ..operators.locality import Axes, Fragment
from ..operators.output_maps import output_map
from ..problem.numeric import Expr, names, number, sample, variable
from ..problem.products import separate
from ..reductions.pipeline import ReducedProblem
from ..simulator import qubits
from ..warp.timeline import magnus

MOST_CLUSTERS = 4000
"""A size of which the graph has more connected clusters than this is not taken."""

TAYLOR_RADIUS = 6.0
"""The exact state takes Taylor steps of this norm, whose terms grow by no more than a hundredfold."""

MAGNUS_STEPS = 4
"""Where the operator depends on time, each stretch of it takes so many steps of order four."""


class Prediction(NamedTuple):
    """A relative error with its margin, and the logarithm of ‖u(T)‖ over the norm of the data, and its least in a
    band.
    """

    error: float
    growth: float
    least_growth: float


@dataclass(frozen=True)
class Cluster:
    """All the terms within some axes, with the data there. Equal clusters are solved once."""

    fragment: Fragment
    data: tuple[Expr, ...]
    scales: tuple[float, ...]
    band: int | None

    def start(self, bases: Sequence[Basis]) -> Array:
        """The unknowns of the data as a first column, and then those of each function of the band."""
        reduced = self.fragment.reduced(bases)
        meshes = [reduced.of_field(field, reduced.bases) for field in range(len(self.data))]
        columns = [np.ravel([project(data, mesh)[0] for data, mesh in zip(self.data, meshes)])[:, None]]
        if self.band is not None:
            columns.append(reduce(np.kron, [band_of(basis, self.band) for basis in bases], np.eye(len(self.data))))
        return np.hstack(columns)

    def exact(self, bases: Sequence[Basis]) -> Array:
        """Those columns at the final time, by the Taylor series of the exponential."""
        reduced = self.fragment.reduced(bases)
        generator = assembly.generator(reduced, reduced.bases)
        state = self.start(bases)
        scales = np.repeat(self.scales, len(state) // len(self.scales))
        state = scales[:, None] * state
        for rule in magnus(local.timeline_of(reduced), reduced.duration, MAGNUS_STEPS):
            state = _exponential(generator(rule).rescaled(scales), state)
        return state / scales[:, None]

    def shown(self, state: Array, bases: Sequence[Basis]) -> tuple[Array, list[Basis]]:
        """The user's fields in plain bases, with an axis for the fields, one for each basis and one for the columns."""
        reduced = self.fragment.reduced(bases)
        view = output_map(reduced, reduced.bases, reduced.duration)
        return view.linear(state).reshape(*view.space.shape, -1), list(view.space.bases.values())


def band_of(basis: Basis, band: int) -> Array:
    """The plane waves with |k| ≤ `band`, or the `band` + 1 lowest functions of another basis, as columns."""
    if not basis.periodic:
        return np.eye(basis.size)[:, : band + 1]
    modes = np.arange(basis.size) - basis.size // 2
    waves = np.eye(basis.size)[:, abs(modes) <= band]
    return np.fft.ifft(np.fft.ifftshift(waves, 0), axis=0, norm="ortho") if isinstance(basis, Grid) else waves


class ClusterExpansion:
    """The clusters of one problem. Unless its data is one product, only the whole problem is a true cluster."""

    def __init__(self, reduced: ReducedProblem, scales: Array, band: int | None) -> None:
        self.reduced = reduced
        self.scales = tuple(scales)
        self.band = band
        self.axes = tuple(reduced.pde.domain)
        self.supports = list(locality.pieces(reduced))
        self.span = max(map(len, self.supports), default=1)
        self.factorises = local.is_product(reduced)
        self.weights = cache(self._weights)
        self.cluster = cache(self._cluster)
        self._exact = cache(Cluster.exact)
        self._tails = cache(self._left_out)

    def is_trusted(self, size: int) -> bool:
        """Whether clusters of this size see every commutator of two neighbouring terms."""
        return size >= len(self.axes) or (self.factorises and (size > self.span or self.span == 1))

    def work(self, size: int, mesh: Mesh) -> float:
        """About how many multiplications the exact states of the distinct clusters of this size take."""
        if not (weights := self.weights(size)):
            return math.inf
        distinct = {(self.cluster(axes), tuple(mesh[x] for x in axes)) for axes in weights}
        total = 0.0
        for cluster, bases in distinct:
            columns = 1 + (self.band is not None) * math.prod(min(2 * (self.band or 0) + 1, b.size) for b in bases)
            unknowns = len(self.scales) * math.prod(float(basis.size) for basis in bases) * columns
            total += (unknowns + 3000) * len(cluster.fragment.items) * (20 + self._turns(cluster, bases))
        return total

    def tails(self, size: int, mesh: Mesh, fine: Mesh) -> dict[str, float]:
        """For each axis, the largest share of any cluster's u that its `mesh` leaves out."""
        found = dict.fromkeys(self.axes, 0.0)
        for axes in self.weights(size):
            for name, tail in zip(
                axes, self._tails(self.cluster(axes), *(tuple(m[x] for x in axes) for m in (mesh, fine)))
            ):
                found[name] = max(found[name], tail)
        return found

    def predicted(self, size: int, fine: Mesh, sizes: Sizes | None) -> Prediction:
        """The prediction for the circuit of these sizes, or of the growth alone if there are none."""
        terms = local.local_terms(self.reduced, sizes) if sizes else []
        known: dict[object, Array] = {}

        def total(size: int) -> Array:
            sums = np.zeros(5, dtype=complex)
            for axes, weight in self.weights(size).items():
                own = [term for term in terms if set(term.axes) <= set(axes)]
                placed = tuple((splitting, term, tuple(map(axes.index, support))) for splitting, term, support in own)
                key = self.cluster(axes), placed, tuple(fine[x] for x in axes)
                if key not in known:
                    known[key] = self._logarithms(axes, fine, own, sizes)
                sums += weight * known[key]
            return sums

        def error(sums: Array) -> float:
            beta, gamma, worst = sums[:3]
            plain = math.sqrt(max(math.expm1(min(beta.real, 50)) - 2 * np.expm1(gamma).real, 0))
            return max(plain if abs(gamma) < 1 else max(plain, 1.0), worst.real)

        sums = total(size)
        exact = size >= len(self.axes) or self.span == 1 or not sizes
        margin = 0.0 if exact else abs(error(sums) - error(total(size - 1)))
        return Prediction(error(sums) + margin, sums[3].real, sums[4].real)

    def _logarithms(self, axes: Axes, fine: Mesh, terms: Sequence[local.LocalTerm], sizes: Sizes | None) -> Array:
        """Of one cluster: β, γ, the worst error in the band, and the logarithms of the growth and of the least
        growth.
        """
        cluster = self.cluster(axes)
        bases = tuple(fine[name] for name in axes)
        u, frames = cluster.shown(self._exact(cluster, bases), bases)
        start = cluster.start(bases)
        start = np.repeat(self.scales, len(start) // len(self.scales))[:, None] * start
        columns = u.reshape(-1, u.shape[-1])
        growth = least = math.log(np.linalg.norm(columns[:, 0]) / (np.linalg.norm(start[:, 0]) or 1) + 1e-300)
        if self.band is not None:
            least = math.log(scipy.linalg.svdvals(columns[:, 1:]).min() + 1e-300)
        if sizes is None:
            return np.array([0, 0, 0, growth, least])

        mesh = {name: sizes.mesh[name] for name in axes}
        layout = local.layout_of(mesh, sizes)
        found = local.evolution(self.reduced, terms, layout, replace(sizes, ancilla=None))
        data = cluster.start(tuple(mesh.values()))
        scales = np.repeat(self.scales, len(data) // len(self.scales))[:, None]
        state = np.pad(scales * data, [(0, 2**layout.qubits - len(data)), (0, 0)])
        state = qubits.applied(found.operations, state, np.array([1j]))[: len(data)] * math.exp(found.log_gain) / scales
        v, own = cluster.shown(state, tuple(mesh.values()))
        for axis, (first, second) in enumerate(zip(frames, own), 1):
            if first != second:
                u, v = (along(matrix, tensor, axis) for matrix, tensor in zip(common_frame(first, second), (u, v)))
        u, v = u.reshape(-1, u.shape[-1]), v.reshape(-1, u.shape[-1])
        square = np.vdot(u[:, 0], u[:, 0]).real or 1
        beta, gamma = np.log(np.array([np.vdot(v[:, 0], v[:, 0]), np.vdot(u[:, 0], v[:, 0])]) / square + 1e-300)
        worst = 0.0
        if self.band is not None:  # the largest of ‖(V − U)·c‖/‖U·c‖
            triangle = np.linalg.qr(u[:, 1:], mode="r")
            worst = float(np.linalg.norm((v - u)[:, 1:] @ np.linalg.pinv(triangle, rtol=0), 2))
        return np.array([beta, gamma, worst, growth, least])

    def _left_out(self, cluster: Cluster, coarse: tuple[Basis, ...], fine: tuple[Basis, ...]) -> list[float]:
        """Along each axis of a cluster, the largest share of its first or last states that is past the coarse basis."""
        smaller = cluster.shown(np.zeros((len(cluster.data) * math.prod(b.size for b in coarse), 1)), coarse)[1]
        found = []
        for state in cluster.start(fine), self._exact(cluster, fine):
            u, frames = cluster.shown(state, fine)
            norms = np.linalg.norm(u.reshape(-1, u.shape[-1]), axis=0) + 1e-300
            for axis, (frame, small) in enumerate(zip(frames, smaller), 1):
                whole, part = common_frame(frame, small) if frame != small else (np.eye(frame.size),) * 2
                inside = along(whole, u, axis)
                rest = inside - along(part, along(part.conj().T, inside, axis), axis)
                found.append((np.linalg.norm(rest.reshape(-1, u.shape[-1]), axis=0) / norms).max())
        return np.reshape(found, (2, -1)).max(axis=0).tolist()

    def _weights(self, size: int) -> dict[Axes, int]:
        """The clusters of up to this size whose weight in the expansion is not 0. It is empty if there are too many."""
        if size >= len(self.axes):
            return {self.axes: 1}
        neighbours: dict[str, set[str]] = {name: set() for name in self.axes}
        for first, second in (pair for support in self.supports for pair in itertools.permutations(support, 2)):
            neighbours[first].add(second)
        layers = [{frozenset([name]) for name in self.axes}]
        while len(layers) < size:
            layers.append({own | {x} for own in layers[-1] for name in own for x in neighbours[name] - own})
            if len(layers[-1]) > MOST_CLUSTERS:
                return {}
        covered = Counter[frozenset[str]]()
        weights = {}
        for cluster in (cluster for layer in reversed(layers) for cluster in sorted(layer, key=sorted)):
            if weight := 1 - covered[cluster]:
                weights[tuple(name for name in self.axes if name in cluster)] = weight
                covered.update(dict.fromkeys(_subsets(cluster), weight))
        return weights

    def _cluster(self, axes: Axes) -> Cluster:
        """The cluster on these axes. The data is cut through a point in general position on the others."""
        inside = [support for support in self.supports if set(support) <= set(axes)]
        data = []
        for whole in self.reduced.pde.initial:
            if self.factorises:
                ((single, _),) = separate(whole)
                whole = sympy.Mul(*(single.get(name, 1) for name in axes))
            held = {
                x: number(low + 0.45 * (high - low)) for x, low, high in self.reduced.box if x in names(whole) - {*axes}
            }
            data.append(locality.renamed(whole.xreplace({variable(x): place for x, place in held.items()}), axes))
        return Cluster(locality.fragment(self.reduced, axes, inside), tuple(data), self.scales, self.band)

    def _turns(self, cluster: Cluster, bases: Sequence[Basis]) -> float:
        """About ‖A‖·T, from the coefficients at random points and the shortest waves."""
        reduced = cluster.fragment.reduced(bases)
        rng = np.random.default_rng(0)
        at = {name: rng.uniform(low, high, 16) for name, low, high in reduced.box}
        tops = [basis.top * (1 if basis.periodic else 2) for basis in bases]
        sizes = (
            abs(sample(term.coefficient, at)).max() * math.prod(map(pow, tops, term.orders))
            for term in reduced.pde.terms
        )
        return float(np.nan_to_num(sum(sizes))) * reduced.duration


def _subsets(cluster: frozenset[str]) -> Iterator[frozenset[str]]:
    """The smaller sets within one."""
    return (frozenset(part) for size in range(1, len(cluster)) for part in itertools.combinations(cluster, size))


def _exponential(A: Operator, state: Array) -> Array:
    """exp(A)·state, about the middle of A's numerical range."""
    real, imaginary = A.hermitian_part().enclosure(), (A * -1j).hermitian_part().enclosure()
    centre = complex(np.mean(real), np.mean(imaginary))
    steps = max(math.ceil(math.hypot(np.ptp(real), np.ptp(imaginary)) / 2 / TAYLOR_RADIUS), 1)
    for _ in range(steps):
        term, total = state, state.copy()
        for order in range(1, 60):
            term = (A @ term - centre * term) / (steps * order)
            total += term
            if order > TAYLOR_RADIUS and np.linalg.norm(term) <= 1e-13 * np.linalg.norm(total):
                break
        state = total * np.exp(centre / steps)
    return state
