"""The basis for each axis, and the sequence of ever finer ones that refinement goes through."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.fft
import sympy

from ..bases.differences import Differences
from ..bases.elements import Elements
from ..bases.fourier import Fourier, Grid
from ..bases.hermite import Hermite
from ..bases.interface import Basis
from ..bases.walled import Polynomials, Standing
from ..errors import TooLarge
from ..machine import require_memory
from ..problem.axes import Line
from ..problem.numeric import TIME, sample
from ..problem.pde import PDE
from ..reductions.pipeline import ReducedProblem, reduce_problem
from ..reductions.weak_form import LEAST
from .truncation import TruncationError

Mesh = dict[str, Basis]

GROWTH = 1.4
"""Each basis has this many times the functions of the last: enough to gain digits, at a bearable cost."""

LARGEST = {Fourier: 4096, Grid: 2048, Hermite: 1024, Standing: 2048, Differences: 2048, Polynomials: 256, Elements: 512}
"""The size past which the matrices of each basis stop being cheap."""
WORTH_A_WEIGHT = 0.3
"""A weight must gain this much in the logarithm of the read-out's gain."""
PAST_RESONANCE = 1.2
"""A mesh reaches this multiple of a resonant wavenumber."""

MOST_LINES = 5
"""A Line takes about twenty functions, so one more makes some 10⁸ unknowns, each with an ancilla."""
ROUGH_START = 48
"""Where no basis holds the data, refinement starts from this size and goes on for as long as patience lasts."""


def finer(basis: Basis, growth: float = GROWTH) -> Basis:
    """The next larger basis. Steps are even, so that a Fourier basis stays symmetric and both parities gain."""
    return replace(basis, size=basis.size + max(2 * math.ceil((growth - 1) * basis.size / 2), basis.least_step))


def quick(basis: Basis) -> Basis:
    """The nearest grid of the same parity whose Fourier transform is fast. Any other basis stays as it is."""
    while isinstance(basis, Grid) and scipy.fft.next_fast_len(basis.size) != basis.size:
        basis = replace(basis, size=basis.size + 2)
    return basis


def coarser(basis: Basis) -> Basis:
    """The next smaller basis."""
    least = 2 if basis.periodic else min(basis.least_step, basis.size)
    return replace(
        basis, size=max(basis.size - 2 * math.ceil((1 - 1 / GROWTH) * basis.size / 2), least + (basis.size - least) % 2)
    )


def is_largest(basis: Basis) -> bool:
    """Whether refinement must stop at this basis."""
    return finer(basis).size > GROWTH**0.5 * LARGEST[type(basis)]


def refinements_of(basis: Basis) -> Iterator[Basis]:
    """This basis and the finer ones, short of the largest, which is kept to check them."""
    yield basis
    while not is_largest(basis := finer(basis)):
        yield basis


def least_holding(basis: Basis, holds: Callable[[Basis], bool]) -> Basis | None:
    """The first basis from this one on that `holds`, if there is one."""
    return next(filter(holds, refinements_of(basis)), None)


def free_axes(pde: PDE) -> list[str]:
    """The axes whose points the user left to `tol`."""
    return [name for name, axis in pde.domain.items() if axis.points is None]


def check_size(pde: PDE) -> None:
    """Refuse a problem whose coarsest mesh would not fit in memory."""
    least = math.prod(float(axis.points or LEAST) for axis in pde.domain.values())
    require_memory(least, f"A mesh of {least:.3g} points", "Use fewer points or axes, or compile() a circuit")
    if sum(isinstance(axis, Line) and not axis.points for axis in pde.domain.values()) > MOST_LINES:
        raise TooLarge(
            f"No mesh on more than {MOST_LINES} free Lines can be refined. Use fewer, or compile() a circuit."
        )


def first_mesh(truncation: TruncationError, share: float) -> Mesh:
    """The coarsest mesh that leaves out no more than this share of each field's data and sources."""
    reduced = truncation.reduced
    mesh = dict(reduced.bases)
    for name in free_axes(reduced.pde):

        def holds(basis: Basis, name: str = name) -> bool:
            lost, sizes = truncation.given(name, basis)
            return bool((lost <= share * sizes).all())

        start = mesh[name]
        while is_largest(start):
            start = coarser(start)
        if not start.periodic:  # a wall sheds a free wave, which no projection of the source shows
            start = past(start, reduced.responses[name].resonance(_source_frequency(reduced)) * reduced.is_driven)
        mesh[name] = least_holding(start, holds) or next(
            larger for larger in refinements_of(start) if larger.size >= ROUGH_START
        )
    return mesh


def past(basis: Basis, wavenumber: float) -> Basis:
    """The first basis from this one on that resolves this wavenumber, or else the last that can be checked."""
    *_, last = bases = list(refinements_of(basis))
    return next((each for each in bases if each.top >= PAST_RESONANCE * wavenumber), last)


def _source_frequency(reduced: ReducedProblem) -> float:
    """The largest of ‖∂f/∂t‖/‖f‖ among the terms of the sources."""
    if not any(source.has(TIME) for source in reduced.pde.sources) or not reduced.duration:
        return 0.0
    rng = np.random.default_rng(0)
    at = {name: rng.uniform(low, high, 256) for name, low, high in reduced.box}
    step = 1e-7 * reduced.duration
    ratios = [0.0]
    for part in (part for source in reduced.pde.sources for part in sympy.Add.make_args(source)):
        now, later = (np.nan_to_num(sample(part, at | {"t": at["t"] + delay})) for delay in (0, step))
        ratios.append(float(np.linalg.norm(later - now) / step / (np.linalg.norm(now) or math.inf)))
    return max(ratios)


def best_reduced(pde: PDE, duration: float, tol: float, cost: Callable[[ReducedProblem], float]) -> ReducedProblem:
    """The reduced problem, under the weights that make it symmetric if its `cost` is then clearly less."""
    plain = reduce_problem(pde, duration, tol)
    if not pde.conditions and not plain.variants:
        return plain
    weighted = reduce_problem(pde, duration, tol, symmetric=True)
    if not any(
        variant.weight and variant.weight.slope != 0 for variants in weighted.variants.values() for variant in variants
    ):
        return plain
    return weighted if cost(weighted) + WORTH_A_WEIGHT < cost(plain) else plain
