"""Error control: choose the ancilla, the time steps and the mesh until the answer stops changing.

No classical solution enters. The evidence is the ancilla's residual, the agreement of the accepted outcomes
with each other, and the difference between runs.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .errors import Unsupported
from .modes.meshes import Mesh, first_mesh
from .modes.space import Expansion, distance
from .modes.system import System, from_ode, from_pde
from .problem.files import Problem
from .problem.ode import ODE
from .simulator.evolution import evolve, seconds
from .warp import fit, profiles
from .warp.ancilla import Ancilla, Demand
from .warp.clock import clock_cutoff
from .warp.hamiltonian import Hamiltonian, warp
from .warp.recovery import JointState

PATIENCE = 40.0
"""Refinement takes no step that the cost model puts above this many seconds; it warns instead."""
MAX_CLOCK = 700


@dataclass(frozen=True)
class Settings:
    tol: float
    ancilla: str | profiles.Register = "fitted"
    cutoff: int | None = None
    shift: float | None = None
    clock: bool = False
    balance: bool = True
    executor: Any = None


@dataclass(frozen=True, eq=False)
class Run:
    """One simulation, with its relative errors by cause, and what the next one can learn from it."""

    hamiltonian: Hamiltonian
    ancilla: Ancilla | None
    joint: JointState
    errors: dict[str, float] = field(default_factory=dict)
    parts: int = 1
    stretch: float = 2.0

    @property
    def u(self) -> Expansion:
        return self.joint.u

    @property
    def error(self) -> float:
        return sum(self.errors.values())

    @property
    def scale(self) -> float:
        """What errors are relative to."""
        return self.u.norm() or 1.0


class _TooSlow(Unsupported):
    pass


def refine(problem: Problem, duration: float, settings: Settings) -> Run:
    if isinstance(problem, ODE):
        return on_mesh(from_ode(problem), duration, settings)
    mesh: Mesh = first_mesh(problem, duration, settings.tol)
    run = on_mesh(from_pde(problem, mesh.bases, duration), duration, settings)
    if not mesh.strides:
        return run
    best, before, worse = replace(run, errors=run.errors | {"mesh": math.inf}), math.inf, 0
    while not (mesh.largest() and before < math.inf):
        mesh, coarse = mesh.finer(), run
        try:
            run = on_mesh(from_pde(problem, mesh.bases, duration), duration, settings, coarse, before < math.inf)
        except Unsupported:
            break
        change = distance(run.u, coarse.u) / run.scale
        # If changes shrink by q, those to come add up to q/(1 − q) of this one. That matters where q > 1/2.
        # A first change, or one that the other errors explain, says nothing about q.
        ratio = min(change / before, 0.85) if change > run.error + coarse.error else 0.5
        ratio = 0.7 if before == math.inf and change > run.error + coarse.error else ratio
        judged = replace(run, errors=run.errors | {"mesh": change * max(1, ratio / (1 - ratio))})
        worse = 0 if judged.error < best.error or run.error < change / 4 else worse + 1
        best, before = min(best, judged, key=lambda r: r.error), change or 1e-300
        stuck = run.error > settings.tol / 2 and change < 2 * (run.error + coarse.error)
        if best.error <= settings.tol or worse >= 2 or stuck:
            break
    return best


def on_mesh(system: System, duration: float, settings: Settings, hint: Run | None = None, thrifty: bool = False) -> Run:
    """A run on one mesh, with time resolved by halving the step, or the square of the clock's width."""
    clocked = settings.clock and system.signal is not None and duration > 0

    def hamiltonian_at(parts: int) -> Hamiltonian:
        width = duration / (6 * math.sqrt(parts)) if clocked else None
        return warp(system, duration, settings.tol, settings.shift, settings.balance, width)

    parts = max(hint.parts // 2, 1) if hint else 1
    hamiltonian = hamiltonian_at(parts)
    run = _with_ancilla(hamiltonian, settings, hint, parts, thrifty)
    while system.signal is not None and duration:
        coarse, parts = run, 2 * parts
        hamiltonian = hamiltonian_at(parts) if clocked else hamiltonian
        run = _with_ancilla(hamiltonian, settings, coarse, parts, False)
        # The steps are of order four, but stiff terms can reduce that; order two is taken for granted.
        change = distance(run.u, coarse.u) / run.scale / (1 if clocked else 3)
        settled = change <= max(settings.tol / 4, run.error / 2)
        run = replace(run, errors=run.errors | {"clock" if clocked else "time": change})
        too_large = clocked and clock_cutoff(1, 1 / (6 * math.sqrt(2 * parts))) > MAX_CLOCK
        if settled or too_large or seconds(hamiltonian, run.ancilla, 2 * parts) > PATIENCE:
            break
    # Errors in the data are carried by the same evolution, which can magnify them by exp(λmax·t) at most.
    growth = math.exp(hamiltonian.bounds[1] * duration)
    data = (system.data_error * growth + system.source_error * duration * max(growth, 1)) / run.scale
    return replace(run, errors=run.errors | {"data": data})


def _with_ancilla(H: Hamiltonian, settings: Settings, hint: Run | None, parts: int, thrifty: bool) -> Run:
    """Errors of the ancilla count against ‖u‖, which only a run can tell. So run, look, and run again."""
    likeliest = settings.cutoff is not None and settings.ancilla == "fitted"
    alone = not H.embedding.space.bases and H.timeline is None and H.clock is None
    goal = settings.tol * (0.25 if not likeliest else 0.95 if alone else 0.5)
    ceiling = float(np.linalg.norm(H.initial)) * math.exp(H.bounds[1] * H.duration)
    allowed = 0.8 * goal / (max(ceiling / hint.scale, 1) if hint else 3)
    stretch, runs = hint.stretch if hint else 2.0, list[Run]()
    for _ in range(6):
        allowed = min(max(allowed, fit.FLOOR), 0.1)
        ancilla, miss = _ancilla(H, settings, demand_of(H, allowed, stretch), allowed)
        if (thrifty or runs) and seconds(H, ancilla, parts) > PATIENCE:
            if runs:
                break
            raise _TooSlow
        level = ancilla.level if ancilla else 1
        joint = evolve(H, ancilla, max(allowed * level / 30, 1e-16), parts, settings.executor)
        run = Run(H, ancilla, joint, {}, parts, stretch)
        probe = H.generator([(H.duration / 2, 1)]) @ H.initial
        turns = H.duration * np.linalg.norm(probe) / (np.linalg.norm(H.initial) or 1)
        error = (max(miss * ceiling, joint.spread) + allowed * ceiling / 30) / run.scale
        run = replace(run, errors={"ancilla": error, "rounding": 3e-16 * (4 + turns) * ceiling / run.scale / level})
        runs.append(run)
        if isinstance(settings.ancilla, profiles.Register) or (likeliest * 0.8 * goal <= error <= goal):
            break
        if error > goal and joint.spread > 3 * max(miss, allowed) * ceiling and stretch < 1e3:
            stretch *= 3  # the data's spectrum understated how far the evolution drives the ancilla
        elif error > goal and (allowed == fit.FLOOR or (miss > 3 * allowed and allowed * ceiling < goal * run.scale)):
            break  # asking for less will not help
        else:
            allowed *= (0.9 if likeliest else 0.7) * goal / error / (100 if error > 0.3 else 1)
    passing = [run for run in runs if run.errors["ancilla"] <= goal]
    if passing:
        return max(passing, key=lambda run: run.joint.success)
    return min(runs, key=lambda run: run.error * run.scale)


def demand_of(H: Hamiltonian, allowed: float, stretch: float) -> Demand:
    """How far the ancilla drifts. Where H1 and H2 commute the data's spectrum says so; else it is a guess."""
    if H.width == 0 or not H.initial.any() or (H.width <= 5 * stretch and not H.commuting):
        return Demand.uniform(H.width)
    drifts, amplitudes = H.drifts
    tails = np.sqrt(np.cumsum(amplitudes[::-1] ** 2))[::-1]
    exact = H.commuting and len(drifts) == len(H.initial)
    if not exact:
        drifts, tails = np.append(stretch * (drifts + 2), np.inf), np.r_[1, tails]
    reach = min(float(drifts[np.flatnonzero(tails > allowed / 10)[-1]]), H.width)
    return Demand(reach, drifts, tails, amplitudes if exact else None)


def _ancilla(H: Hamiltonian, settings: Settings, demand: Demand, allowed: float) -> tuple[Ancilla | None, float]:
    """The ancilla that the settings ask for, and its weighted residual."""
    lead = (H.shift - H.bounds[1]) * H.duration
    if settings.ancilla == "fitted":
        if H.unitary or not H.duration or not H.initial.any():
            return None, 0.0
        if settings.cutoff is None:
            ancilla, miss = fit.smallest(demand.reach, allowed)
        else:
            ancilla = fit.best_at_cutoff(settings.cutoff, demand, allowed)
            miss = demand.miss(ancilla, 0)
        return fit.placed(ancilla, H.p_star, lead), miss
    if isinstance(settings.ancilla, str):
        ancilla = profiles.on_qumode(settings.ancilla, settings.cutoff, demand, H.p_star, lead, allowed)
    else:
        ancilla = profiles.on_register(settings.ancilla, H.p_star, lead, allowed)
    return ancilla, demand.miss(ancilla, lead)
