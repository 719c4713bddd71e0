"""Schrödingerisation: from du/dt = Au + b to its Hamiltonian, balanced, homogeneous and shifted.

The method is that of Jin, Liu and Yu, in docs/references.md.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import Unsupported
from ..machine import Array, random_vector
from ..operators.algebra import Operator
from ..operators.assembly import Generator, Rule
from ..operators.sums import OperatorSum
from ..operators.system import System
from . import sources, spectrum
from .balance import MAX_FIELDS, balancing, natural_scales
from .clock import with_clock
from .embedding import Embedding
from .hamiltonian import Hamiltonian
from .stiffness import mass_scaled
from .timeline import generic

MAX_EXPONENT = 600
"""Past this λmax·t, the gain of the read-out overflows."""
STIFF = 100.0
"""From this spread of H1 times the time, steps cost more than carrying a source as a Fourier series."""

SERIES_MARGIN = 1e4
"""A Fourier series aims this far below `tol`, as u may be far smaller than its source. A digit costs one harmonic."""

FAST = 500.0
"""The same for the spread of H2, as Gershgorin's discs overstate it."""

BOUND_SAMPLES = 24
"""H1 is bounded at no fewer times than this, and at three or more on each stretch of the timeline."""
WAVE_RESTRAINT = 0.01
"""u only follows the rate of a wave, so that coupling is scaled far down, which costs little accuracy."""
NOISE = 1e-13
"""H1 is taken for a multiple of 1 if it differs from one by this share of A."""


def warp(
    system: System,
    duration: float,
    tol: float,
    shift: float | None = None,
    balance: bool | Array = True,
    clock: float | None = None,
    fourier_source: bool = False,
    stops: tuple[float, ...] = (),
    cap: float | None = None,
) -> Hamiltonian:
    """The Hamiltonian of a system. `shift` defaults to λmax, and `clock` is the width of a clock qumode.

    `balance` may give the scales of the fields. With `fourier_source`, a source that changes in time beside a fast A
    that does not is carried as a Fourier series. `cap` bounds the rates of decay by selective mass scaling.
    """
    timeline = None if system.timeline is None else np.union1d(system.timeline.edges, stops)
    view = system.view(duration)
    embedding = Embedding(view.space, np.ones(system.space.count), None, view)
    H = Hamiltonian(system.operator, system.initial, embedding, duration, (0, 0), (0, 0), 0, timeline, stops=stops)
    own_times = None if system.steady else timeline
    if balance is True and 1 < system.space.count <= MAX_FIELDS and duration:
        H = _balanced(H, system, own_times)
    else:
        H = _bounded(H if isinstance(balance, bool) else _with_scales(H, balance), own_times)
    if cap is not None:
        H = _bounded(mass_scaled(H, cap), own_times)
    if system.source is not None and duration:
        H = _homogeneous(H, system, tol if fourier_source else None)
    if timeline is None:
        H = replace(H, generator=partial(_steady, H.generator([(0, 1)])))
    elif clock is not None:
        operator, first, last = with_clock(H.generator, len(H.initial), duration, clock)
        H = replace(H, generator=partial(_steady, operator), initial=np.kron(first, H.initial))
        H = replace(H, timeline=None, clock=last, rates=H.bounds)
    if H.rates[1] * duration > MAX_EXPONENT:
        raise Unsupported(
            f"λmax(H1)·t is {H.rates[1] * duration:.3g}, and success falls as exp(−2·λmax·t). "
            "Shorten t, or use fewer points."
        )
    return replace(H, shift=H.rates[1] if shift is None else shift)


def _balanced(H: Hamiltonian, system: System, times: Array | None) -> Hamiltonian:
    """The fields in units of their own sizes, and then in those that make H1 smallest if that pays."""
    count = system.space.count
    duration = H.duration

    def rescaled(scales: Array) -> Hamiltonian:
        return _with_scales(H, scales / scales.min())

    plain = H
    if system.space.bases:  # the entries of an ODE's u share one unit
        given = [
            H.initial,
            *(weight * system.source(t) for t, weight in generic(H.timeline, duration) if system.source),
        ]
        plain = rescaled(natural_scales(H.typical, given, count))
    if _level(plain.typical)[0] is not None:
        return _bounded(plain, times)
    samples = generic(times, duration)
    waves = H.embedding.space.count < count
    operators = [plain.generator([(t, duration)]) for t, _ in samples[:: 1 + len(samples) // 6]]
    further = balancing([*operators, plain.typical], count, WAVE_RESTRAINT if waves else 1)
    narrowed = _bounded(rescaled(plain.embedding.scales * further), times)
    if narrowed.bounds[0] == narrowed.bounds[1]:
        return narrowed
    plain = _bounded(plain, times)
    # Undoing the scaling can magnify errors by its largest factor, which the smaller λmax must repay.
    repaid = (plain.rates[1] - narrowed.rates[1]) * duration > (0 if waves else math.log(further.max())) + 1e-9
    return narrowed if repaid else plain


def _with_scales(H: Hamiltonian, scales: Array) -> Hamiltonian:
    """The Hamiltonian of the fields times these scales."""
    diagonal = np.repeat(scales, len(H.initial) // len(scales))
    summed = H.generator
    embedding = replace(H.embedding, scales=scales)
    generator = summed.rescaled(diagonal) if isinstance(summed, OperatorSum) else partial(_rescaled, summed, diagonal)
    return replace(H, generator=generator, initial=diagonal * H.initial, embedding=embedding)


def _homogeneous(H: Hamiltonian, system: System, series_tol: float | None) -> Hamiltonian:
    """The Hamiltonian with the source taken in, in the cheapest way of `sources.py` that applies."""
    assert system.source is not None
    diagonal = np.repeat(H.embedding.scales, len(H.initial) // system.space.count)
    source = partial(_scaled_source, system.source, diagonal)
    duration = H.duration
    if H.embedding.mass is not None:
        source = partial(_mass_scaled_source, source, H.embedding.mass)
    scalar = H.timeline is None and H.bounds[0] == H.bounds[1] and not (H.stops or system.relaxing)
    if scalar and (removed := sources.without_source(H.generator([(0, 1)]), source(0), duration)) is not None:
        embedding = replace(H.embedding, offset=(removed[1] - removed[0]) / diagonal)
        return replace(H, initial=H.initial + removed[0], embedding=embedding)
    strength = sum(weight * float(np.linalg.norm(source(t))) for t, weight in generic(H.timeline, duration))
    if not strength:
        return H
    data = float(np.linalg.norm(H.initial))
    damping = -H.rates[1] * duration
    if series_tol is not None and system.timeline is not None and system.steady and _is_fast(H):
        breaks = np.r_[0, system.timeline.breaks, duration]
        level = series_tol / SERIES_MARGIN / max(damping, H.growth, 1)
        if fourier_source := sources.as_fourier_series(
            H.generator([(0, 1)]), source, breaks, system.timeline.edges, max(level, 1e-13)
        ):
            fourier_source = replace(fourier_source, r=sources.source_scale(fourier_source.strength, data, damping))
            H = replace(
                H,
                generator=fourier_source,
                initial=np.r_[H.initial, fourier_source.start],
                source_error=fourier_source.error,
            )
            return _bounded(replace(H, timeline=fourier_source.edges, piecewise=True), fourier_source.edges)
    r = sources.source_scale(strength, data, damping)
    return _bounded(
        replace(H, generator=sources.AugmentedGenerator(H.generator, source, r), initial=np.r_[H.initial, r]),
        H.timeline,
    )


def _steady(operator: Operator, rule: Rule) -> Operator:
    """A constant operator over a rule."""
    weight = sum(weight for _, weight in rule)
    return operator if weight == 1 else operator * weight


def _rescaled(generator: Generator, diagonal: Array, rule: Rule) -> Operator:
    """D·A·D⁻¹ over a rule."""
    return generator(rule).rescaled(diagonal)


def _scaled_source(source: sources.Source, diagonal: Array, t: float) -> Array:
    """D·b(t)."""
    return diagonal * source(t)


def _mass_scaled_source(source: sources.Source, S: Array, t: float) -> Array:
    """S·b(t)."""
    return S @ source(t)


def _is_fast(H: Hamiltonian) -> bool:
    """Whether A decays or turns so fast that a source is cheaper in Fourier series than in time steps."""
    return H.width > STIFF or np.ptp(H.H2().enclosure()) * H.duration > FAST


def _bounded(H: Hamiltonian, timeline: Array | None) -> Hamiltonian:
    """With its bounds and rates found. They are equal if H1 is one multiple of the identity throughout."""
    edges = np.array([0, 1.0]) if timeline is None else timeline
    count = 1 if timeline is None or H.piecewise else max(math.ceil(BOUND_SAMPLES / (len(edges) - 1)), 3)
    # Each stretch is sampled from just inside its ends, where a coefficient may jump.
    places = np.linspace(1e-3, 1 - 1e-3, count) if count > 1 else np.array([0.5])
    times = edges[:-1, None] + np.outer(np.diff(edges), places) if timeline is not None else np.zeros((1, 1))
    found = np.array([[_ends(H.generator([(t, 1)]), H.duration) for t in row] for row in times])
    low = found[..., 0]
    high = found[..., 1]
    noise = found[..., 2].max()
    if high.max() - low.min() <= 4 * noise:
        level = float(high.mean()) if abs(high.mean()) > noise else 0.0
        return replace(H, bounds=(level, level), rates=(level, level), ramp=None)
    # Between samples a smooth bound can peak by an eighth of its second difference.
    low = low.min(axis=1) - abs(np.diff(low, 2)).max(axis=1, initial=0) / 8
    high = high.max(axis=1) + abs(np.diff(high, 2)).max(axis=1, initial=0) / 8
    bounds = (float(low.min()), float(high.max()))
    least, most = np.array([low, high]) @ np.diff(edges) / edges[-1]
    # A circuit's ancilla needs room to run ahead of a mean, so the mean is taken only where it gains a factor e.
    if (bounds[1] - most) * H.duration <= 1:
        return replace(H, bounds=bounds, rates=(float(least), bounds[1]), ramp=None)
    ramp = edges, np.r_[0, np.cumsum(high * np.diff(edges))]
    return replace(H, bounds=bounds, rates=(float(least), float(most)), ramp=ramp)


def _ends(A: Operator, duration: float) -> tuple[float, float, float]:
    """Bounds on the spectrum of A's Hermitian part, and the rounding noise in it."""
    level, noise = _level(A)
    if level is not None:
        return level, level, noise
    return *spectrum.bounds(A.hermitian_part(), 0.01 / (duration or 1)), noise


def _level(A: Operator) -> tuple[float | None, float]:
    """The multiple of 1 that A's Hermitian part is, if it is one, and the rounding noise in it."""
    probe = random_vector(A.size)
    ahead = A @ probe
    image = (ahead + A.adjoint() @ probe) / 2
    noise = NOISE * float(np.linalg.norm(ahead))
    level = float(np.vdot(probe, image).real)
    return level if np.linalg.norm(image - level * probe) <= noise else None, noise
