"""One simulation on one mesh, with the ancilla and the time steps that it needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np

from ..bases.space import Expansion, distance
from ..errors import OutOfPatience
from ..machine import Array
from ..operators.system import System
from ..simulator.evolution import evolve_through, seconds
from ..warp import fit, profiles
from ..warp.ancilla import Ancilla
from ..warp.choice import AncillaRequirement, for_hamiltonian
from ..warp.clock import clock_cutoff
from ..warp.hamiltonian import Hamiltonian, drift_spectrum
from ..warp.recovery import JointState
from ..warp.stiffness import MOST_SCALED
from ..warp.timeline import subdivided
from ..warp.warping import warp
from .budget import SHARES, Patience, SolveOptions

MAX_CLOCK = 700
"""A clock past this cutoff makes the operator too large to evolve within a minute."""

CLOCK_WIDTHS = 6
"""The first clock is this many times narrower than the time."""
FIELD_SLACK = 30.0
"""A small field of a system may have this many times `tol` as its own relative error."""
LEAST_FIELD_SHARE = 0.25
"""Errors are held against each field, or against this share of them all if that is more. That meets the plain L2
tolerance whichever field its units make the largest."""
EXPONENTIAL_SHARE = 1 / 30
"""Of the ancilla's allowance, this much goes to truncating the series of each exponential."""
ANCILLA_TRIALS = 6
"""The ancilla's error falls as it is asked to, so a few trials settle it or show that none will."""

FIRST_STRETCH, MOST_STRETCH = 2.0, 1e3
"""Unless H1 and H2 commute, the ancilla is built for this multiple of the drifts that the data's spectrum shows."""
AIM = 0.7
"""Each trial aims at this share of its goal, so that it seldom needs another."""
NEAR_ENOUGH = 0.8
"""At a cutoff that the user fixed, error is traded for success until it is within this share of its goal."""
DIP = 0.01
"""A time at which u is below this share of its neighbours is not worth a tighter run of them all. It warns alone."""
FEW_UNKNOWNS = 200
"""Up to this many unknowns, further nodes of the ancilla cost next to nothing."""

WORTH_CAPPING = 400.0
"""An ancilla for drifts shorter than this is cheap as it is."""

CAP_GROWTH, CAP_DEPTH = 3.0, 5.0
"""Each cap is this multiple of the last. The first lets a stiff mode decay by this many e-folds more than `tol`."""

REPLAY_TOL = 2e-4
"""A run that is repeated for the last check needs no more digits than this."""

ROUNDING_PER_TURN = 3e-16
"""The rounding error of a unit state for each radian that it turns through, as measured."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """One simulation, with its relative errors by cause, and what the next one can learn from it.

    Errors are measured on the balanced fields. `impatient` says that more patience would have lowered them.
    Where u is read at `earlier` times too, they are the largest at any time.
    """

    system: System
    hamiltonian: Hamiltonian
    ancilla: Ancilla | None
    joint: JointState
    parts: int = 1
    stretch: float = FIRST_STRETCH
    resolution: float = 0.0
    errors: dict[str, float] = field(default_factory=dict)
    impatient: bool = False
    earlier: tuple["Simulation", ...] = ()
    floor: float = 0.0
    cap: float | None = None
    """The fastest rate of decay, if stiffer modes were slowed by mass scaling."""

    @property
    def throughout(self) -> tuple["Simulation", ...]:
        """The simulation as it stands at each time at which u is read."""
        return *self.earlier, self

    @property
    def least_scale(self) -> float:
        """The smallest norm that errors are held against, at any of those times."""
        return min(run.scale for run in self.throughout)

    @cached_property
    def u(self) -> Expansion:
        """The solution."""
        return self.joint.u

    @property
    def error(self) -> float:
        """The sum of the relative errors."""
        return sum(self.errors.values())

    @property
    def ceiling(self) -> float:
        """The chance of success that a perfect ancilla would give."""
        most = self.hamiltonian.ceiling
        return min(float(np.linalg.norm(self.joint.vector) / most) ** 2, 1) if self.ancilla and most else 1.0

    @property
    def scales(self) -> Array:
        """The factor by which each field is balanced."""
        return self.hamiltonian.embedding.scales

    @property
    def scale(self) -> float:
        """The norm that errors are held against. It has a `floor` where u passes through zero between two stops."""
        return max(self.norm, self.floor)

    @cached_property
    def norm(self) -> float:
        """The norm that errors are relative to. A field below the `resolution` is zero for all that we know."""
        scales = self.scales[: self.u.space.count]
        whole = self.u.norm() * float(scales.min())
        if len(self.u.fields) == 1 or not whole:
            return whole or np.finfo(float).tiny ** 0.5
        final = scales * self.u.field_norms()
        first = scales * np.linalg.norm(self.system.initial.reshape(len(self.scales), -1), axis=1)[: len(scales)]
        # A field that passes through zero is judged by the share that it started with.
        judged = np.maximum(final, first * np.linalg.norm(final) / (np.linalg.norm(first) or 1))
        smallest = judged[judged > 10 * self.resolution].min(initial=np.inf)
        return min(whole, max(final.min(), LEAST_FIELD_SHARE * np.linalg.norm(final)), FIELD_SLACK * smallest)

    def change_from(self, other: "Simulation") -> float:
        """The largest relative distance from another simulation, at any time at which u is read."""
        scales = self.scales[: self.u.space.count]
        return max(
            distance(stage.u, theirs.u, scales) / stage.scale
            for stage, theirs in zip(self.throughout, other.throughout)
        )

    def with_errors(self, **errors: float) -> "Simulation":
        """The same simulation, with these errors added or replaced."""
        return replace(self, errors=self.errors | errors)


def on_mesh(
    system: System, duration: float, settings: SolveOptions, hint: Simulation | None = None, due: bool = True
) -> Simulation:
    """A run on one mesh. Where H1 is stiff, its rates are capped, and the cap is raised until u settles.

    An answer that is `due` is given whatever it costs, if less exactly. Otherwise `OutOfPatience` is raised.
    """

    @cache
    def with_series(cap: float | None, clock: float | None, tol: float) -> Hamiltonian:
        settings.patience.spend(system.seconds)
        return warp(system, duration, tol, settings.shift, settings.balance, clock, not clock, settings.stops, cap)

    def warped(cap: float | None, clock: float | None) -> Hamiltonian:
        return with_series(cap, clock, series_tol)

    series_tol = settings.tol
    chosen = settings.ancilla != "fitted" or settings.cutoff or settings.clock or settings.shift is not None
    cap = None if chosen else _first_cap(warped(None, None), system, settings, hint)
    run = _in_time(system, duration, partial(warped, cap), settings, hint, due)
    if run.hamiltonian.source_error and (excess := run.errors["quadrature"] / (SHARES.time * settings.tol)) > 1:
        series_tol /= 10 * excess  # u is far smaller than its source, so the source's series needs more digits
        run = min(run, _in_time(system, duration, partial(warped, cap), settings, run, due), key=lambda r: r.error)
    while cap is not None:
        cap = CAP_GROWTH * cap if CAP_GROWTH**2 * cap * duration < warped(None, None).width else None
        coarse = run
        try:
            run = _in_time(
                system, duration, partial(warped, cap), settings, coarse, due and "stiffness" not in run.errors
            )
        except OutOfPatience:
            if "stiffness" not in run.errors:
                raise
            return replace(run, impatient=True)
        if cap is not None:
            run = replace(run.with_errors(stiffness=run.change_from(coarse)), cap=cap)
            if run.errors["stiffness"] <= max(SHARES.time * settings.tol, 2 * (run.error - run.errors["stiffness"])):
                break
    return run


def replayed(run: Simulation, times: Sequence[float]) -> list[Expansion]:
    """u at these earlier times, with a small ancilla, from the same Hamiltonian wherever that serves every time."""
    H = run.hamiltonian
    settings = SolveOptions(REPLAY_TOL, Patience(), stops=tuple(times))
    if H.clock is None and H.embedding.offset is None and H.shift == H.rates[1]:
        allowed = max(REPLAY_TOL * min(run.norm / (_leverage(H) or 1), 1), fit.FLOOR)
        ancilla = _affordable(H, settings, allowed, run.stretch, 1, due=True)[0]
        timeline = H.timeline
        if timeline is not None and H.stepped:
            timeline = np.union1d(subdivided(timeline, max(run.parts // 2, 1)), times)
        H = replace(H, stops=tuple(times), timeline=timeline)
        stages = [*(H.until(t, run.system.view(t)) for t in times), H]
        accuracy = max(allowed * (ancilla.level if ancilla else 1), 1e-16)
        return [joint.u for joint in evolve_through(stages, ancilla, accuracy)[:-1]]
    again = on_mesh(run.system, H.duration, settings)
    return [stage.u for stage in again.earlier]


def _first_cap(H: Hamiltonian, system: System, settings: SolveOptions, hint: Simulation | None) -> float | None:
    """A cap under which the stiff modes die out, and keep up with all that drives them. None if none is worth it."""
    if system.space.size > MOST_SCALED or H.width < WORTH_CAPPING or not H.initial.any():
        return None
    edges = np.zeros(1) if system.timeline is None else system.timeline.edges[:-1]
    settled = min(t - edges[edges < t * (1 - 1e-9)].max() for t in (*H.stops, H.duration))
    turning = float(np.linalg.norm(H.H2(H.duration) @ H.initial) / np.linalg.norm(H.initial))
    cap = (CAP_DEPTH - math.log(settings.tol)) / settled + abs(H.rates[1])
    cap = max(cap, min(turning, CAP_GROWTH**2 * cap), (hint.cap or 0) / CAP_GROWTH if hint else 0)
    if H.stepped:
        return cap if CAP_GROWTH**2 * cap * H.duration < H.width else None
    reach = drift_spectrum(H, SHARES.ancilla * settings.tol / 3, FIRST_STRETCH).reach
    return cap if max(CAP_GROWTH**2 * cap * H.duration, WORTH_CAPPING) < reach else None


def _in_time(
    system: System,
    duration: float,
    warped: Callable[[float | None], Hamiltonian],
    settings: SolveOptions,
    hint: Simulation | None,
    due: bool,
) -> Simulation:
    """A run with time resolved by halving the step, or the square of the clock's width, which `warped` takes."""
    clocked = settings.clock and system.timeline is not None
    cause = "clock" if clocked else "time"

    def hamiltonian_at(parts: int) -> Hamiltonian:
        return warped(duration / (CLOCK_WIDTHS * math.sqrt(parts)) if clocked else None)

    parts = max(hint.parts // 2, 1) if hint else 1
    H = hamiltonian_at(parts)
    run = with_ancilla(system, H, settings, hint, parts, due)
    while clocked or H.stepped:
        coarse = run
        parts = 2 * parts
        H = hamiltonian_at(parts) if clocked else H
        run = with_ancilla(system, H, settings, coarse, parts, due=True)
        # The steps are of order four, but stiff terms can reduce that; order two is taken for granted,
        # unless a step spans many turns.
        change = run.change_from(coarse) / (1 if clocked or H.outruns(parts // 2) else 3)
        settled = change <= max(SHARES.time * settings.tol, run.error / 2)
        run = run.with_errors(**{cause: change})
        if settled or (clocked and clock_cutoff(1, 1 / (CLOCK_WIDTHS * math.sqrt(2 * parts))) > MAX_CLOCK):
            break
        if seconds(H, run.ancilla, 2 * parts) > settings.patience.left:
            run = replace(run, impatient=True)
            break
    if system.timeline is not None and not system.timeline.resolved:
        run = run.with_errors(time=1.0)
    # Errors in the data are carried by the same evolution, which can magnify them by exp(λmax·t) at most.
    data = run.scales.max() * system.data_error * H.growth
    source = (run.scales.max() * system.source_error + H.source_error) * max(H.growth, 1)
    return run.with_errors(quadrature=(data + source) * H.embedding.magnification / run.least_scale)


def with_ancilla(
    system: System, H: Hamiltonian, settings: SolveOptions, hint: Simulation | None, parts: int, due: bool
) -> Simulation:
    """Simulate with an ancilla that meets its share of `tol`.

    Its error counts against ‖u‖, which only a simulation can tell. So it is tightened and run again if need be.
    """
    likeliest = settings.cutoff is not None and settings.ancilla == "fitted"
    goal = settings.tol * _ancilla_share(H, likeliest)
    allowed = NEAR_ENOUGH * goal / (max(_leverage(H) / hint.least_scale, 1) if hint else 3)
    stretch = hint.stretch if hint else FIRST_STRETCH
    runs = list[Simulation]()
    for _ in range(ANCILLA_TRIALS):
        allowed = min(max(allowed, fit.FLOOR), fit.LOOSEST)
        ancilla, miss, impatient = _affordable(H, settings, allowed, stretch, parts, due or bool(runs))
        cost = seconds(H, ancilla, parts)
        if runs and cost > settings.patience.left:
            runs = [replace(run, impatient=True) for run in runs]
            break
        if not due:
            settings.patience.require(cost * (3 if H.stepped else 1))  # the steps must be halved at least once
        settings.patience.spend(cost)
        runs.append(run := _evolved(system, H, ancilla, miss, allowed, parts, settings))
        runs[-1] = replace(run, stretch=stretch, impatient=impatient)
        error = run.errors["ancilla"]
        if isinstance(settings.ancilla, profiles.Register) or impatient:
            break
        if error <= goal and (not likeliest or error >= NEAR_ENOUGH * goal):
            break
        outran = any(
            stage.joint.scatter > 3 * max(miss, allowed) * stage.hamiltonian.ceiling for stage in run.throughout
        )
        if error > goal and outran and stretch < MOST_STRETCH and drift_spectrum(H, allowed, stretch).reach < H.width:
            stretch *= 3  # the data's spectrum understated how far the evolution drives the ancilla
        elif error > goal and (
            allowed == fit.FLOOR or (miss > 3 * allowed and allowed * _leverage(H) < goal * run.least_scale)
        ):
            break  # asking for less will not help
        elif error > 0.3:
            allowed *= goal / error / 100  # u is lost in the noise, and may be far smaller still
        else:
            allowed *= (0.9 if likeliest else AIM) * goal / error
    if passing := [run for run in runs if run.errors["ancilla"] <= goal]:
        return max(passing, key=lambda run: run.joint.success)
    return min(runs, key=lambda run: run.error * run.scale)


def _leverage(H: Hamiltonian) -> float:
    """The error in u that a unit error in the unit state can make."""
    return H.ceiling * H.embedding.magnification


def _ancilla_share(H: Hamiltonian, likeliest: bool) -> float:
    """At a fixed cutoff the ancilla takes the shares of the causes that are absent, as that buys success."""
    if not likeliest:
        return SHARES.ancilla
    alone = not H.embedding.space.bases and H.timeline is None and H.clock is None
    return 0.95 if alone else SHARES.ancilla + SHARES.time


def _evolved(
    system: System,
    H: Hamiltonian,
    ancilla: Ancilla | None,
    miss: float,
    allowed: float,
    parts: int,
    settings: SolveOptions,
) -> Simulation:
    """Evolve with one ancilla, and estimate the errors of its misfit and of rounding."""
    level = ancilla.level if ancilla else 1
    truncation = EXPONENTIAL_SHARE * allowed
    stages = [*(H.until(t, system.view(t)) for t in H.stops), H]
    runs = []
    errors = []
    joints = evolve_through(stages, ancilla, max(truncation * level, 1e-16), parts, settings.executor)
    for stage, joint in zip(stages, joints):
        misfit = max(miss, joint.scatter / (stage.ceiling or 1)) + truncation
        errors.append(np.array([misfit, ROUNDING_PER_TURN * (4 + H.turns) / level]) * _leverage(stage))
        runs.append(Simulation(system, stage, ancilla, joint, parts, resolution=errors[-1].sum()))
    for k in range(1, len(runs) - 1):
        runs[k] = replace(runs[k], floor=DIP * min(runs[k - 1].norm, runs[k + 1].norm))
    of_ancilla, of_rounding = np.max([pair / run.scale for pair, run in zip(errors, runs)], axis=0).tolist()
    return replace(runs[-1], errors={"ancilla": of_ancilla, "rounding": of_rounding}, earlier=tuple(runs[:-1]))


def _affordable(
    H: Hamiltonian, settings: SolveOptions, allowed: float, stretch: float, parts: int, due: bool
) -> tuple[Ancilla | None, float, bool]:
    """The ancilla that the settings ask for, its weighted residual, and whether patience cut it short."""
    spectrum = drift_spectrum(H, allowed, stretch)
    lead = H.lead
    if isinstance(settings.ancilla, profiles.Register):
        ancilla = profiles.on_register(settings.ancilla, H.p_star, lead, allowed)
        return ancilla, spectrum.miss(ancilla, lead), False
    if settings.ancilla != "fitted":
        ancilla = profiles.on_qumode(settings.ancilla, settings.cutoff, spectrum, H.p_star, lead, allowed)
        return ancilla, spectrum.miss(ancilla, lead), False
    if H.unitary or not H.duration or not H.initial.any():
        return None, 0.0, False
    # Where one eigenbasis serves all blocks, a sharp ancilla in closed form costs less than fitting a blunt one.
    sharp = settings.reported and len(H.initial) <= FEW_UNKNOWNS and H.timeline is None and H.commuting
    patience = settings.patience
    need = AncillaRequirement(
        spectrum,
        allowed,
        settings.efficiency or 0.0,
        settings.cutoff,
        largest=fit.most_waves(len(H.initial) * (12 + 4 * len(H.stops))),
        is_cheap=lambda cutoff: sharp,
        load=lambda ancilla: seconds(H, ancilla, parts) / (patience.whole or 1e-300),
        bearable=patience.left / 3 / (patience.whole or 1e-300) if due else math.inf,
    )
    ancilla, miss, impatient = for_hamiltonian(need)
    return fit.placed(ancilla, H.p_star, lead), miss, impatient
