"""Solving a problem that has no fast scale, and saying what limits its accuracy."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import warn
from ..operators import symbols
from ..problem.files import Problem
from ..problem.ode import ODE
from ..problem.pde import PDE
from ..results.solution import Solution, classical_notes
from ..warp.hamiltonian import Hamiltonian
from .budget import SolveOptions
from .product import solve_product
from .refinement import ILL_POSED, RefinedSolution, refine
from .runs import Simulation, replayed
from .success import with_success

COARSE = 1e-3
"""A mesh that the user fixed is pointed out once its error passes this, and ten times `tol`."""

REMEDIES = {
    "mesh": "the mesh, which could not be refined further. Smooth the data, set `points` yourself, or raise tol",
    "omitted": "the mesh, which cannot hold the shortest waves or the farthest tails of the data, a source or a "
    "coefficient. Smooth them, or raise tol",
    "time": "the time steps, which could not be refined further. Smooth the coefficients in time, or raise tol",
    "stiffness": "the stiff modes, which follow the source too slowly. Smooth it in time, or raise tol",
    "clock": "the width of the clock. Leave `clock` out, or raise tol",
    "quadrature": "the quadrature of rough data or sources. Smooth them, or raise tol",
    "rounding": "rounding, as u is small beside exp(λmax·t)·‖u0‖. Shorten t, or raise tol",
    "ancilla": "the ancilla, as H1 is too stiff or u too small. Shorten t, use fewer `points`, or raise tol",
    "chosen ancilla": "the ancilla. Raise its `cutoff` or qubits, or leave `cutoff` and `ancilla` out",
    "reductions": "a jump at the seam of a Periodic axis, which a grid or a second derivative cannot take. "
    "Make the coefficients and the data periodic, or widen that axis",
    "averaging": 'the terms of order ε² that averaging leaves out. Use method="cheapest"',
    "characteristics": "the classical phase, whose error is divided by ε. Shorten t, or raise tol",
    "steepness": "the steepness of u, which is near a shock. Shorten t, or raise tol",
    "gradient": "the gradient of the phase, which is not smooth in time. Leave fast_scale out",
    "seam": "u reaching the ends of an axis on which the phase is not periodic. Widen that axis "
    "or leave fast_scale out",
}
"""For each cause of error, how a warning names it and what to change."""


def solve_smooth(problem: Problem, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """Solve a problem that has no fast scale."""
    if isinstance(problem, PDE) and (found := solve_product(problem, duration, settings)):
        return [replace(found[0], notes=fixed_mesh_notes(problem), evolved_share=1.0)], limit_of(found[1], settings)
    refined = refine(problem, duration, settings, judge_fixed=True)
    refined = replace(refined, run=with_success(refined.run, settings))
    reduced = problem if refined.reduced is None else refined.reduced.pde
    notes = fixed_mesh_notes(problem)
    solutions = []
    text = repr(problem)
    for run in refined.run.throughout:
        H = with_formula(run.hamiltonian, reduced)
        record = {"problem": text, **_record(run, settings)}
        record |= refined.reduced.settings if refined.reduced else {}
        error = refined.run.error * run.scale / run.norm
        share = H.embedding.evolved_share(run.u)
        solution = Solution(
            run.u,
            run.joint.success,
            error,
            record,
            run.joint,
            notes=notes + classical_notes(share),
            mesh_error=refined.mesh_error,
            success_ceiling=stated_ceiling(run.ceiling, run.joint.success, refined, H),
            problem=problem,
            hamiltonian=H,
            ancilla=run.ancilla,
            evolved_share=share,
            _history=partial(replayed, refined.run),
        )
        solutions.append(solution)
    return solutions, limit_of(refined, settings)


def stated_ceiling(ceiling: float, success: float, refined: RefinedSolution | None, H: Hamiltonian) -> float:
    """The ceiling under the equation's own λmax where that has a closed form. A mesh's λmax lies a little below."""
    if refined is None or refined.reduced is None or (top := symbols.top_rate(refined.reduced.pde)) is None:
        return ceiling
    return max(ceiling * math.exp(-2 * max(top - H.rates[1], 0) * H.duration), min(success, ceiling))


def _record(run: Simulation, settings: SolveOptions) -> dict[str, Any]:
    """The sizes of a simulation, for a result's settings."""
    H = run.hamiltonian
    record: dict[str, Any] = {"t": H.duration, "tol": settings.tol, "mesh": str(run.system.space)}
    record |= {"ancilla": run.ancilla.label if run.ancilla else "none", "shift": H.shift, "p*": H.p_star}
    if np.any(H.embedding.scales != 1):
        record["field_scales"] = H.embedding.scales.tolist()
    if run.cap is not None:
        record["stiff_modes"] = f"slowed to a rate of {run.cap:.3g}, by diagonalising H1"
    if H.clock is not None:
        record["clock_cutoff"] = len(H.clock)
    elif H.timeline is not None:
        record["time_steps"] = run.parts * (len(H.timeline) - 1)
    return record


def limit_of(refined: RefinedSolution, settings: SolveOptions) -> str:
    """What limits the accuracy, and the remedy."""
    errors = refined.run.errors
    if refined.reduced is not None and refined.reduced.ill_posed:
        return ILL_POSED
    cause = max(errors, key=lambda name: errors[name])
    if cause == "mesh":  # two runs also differ by their other errors
        other = max(errors.keys() - {"mesh"}, key=lambda name: errors[name])
        cause = other if errors["mesh"] < 4 * errors[other] else cause
    if cause == "ancilla" and (settings.cutoff or settings.ancilla != "fitted"):
        cause = "chosen ancilla"
    if refined.run.impatient:
        return f"{REMEDIES[cause]}. The search ran out of time, so more `patience` may help"
    return REMEDIES[cause]


def with_formula(hamiltonian: Hamiltonian, problem: Problem) -> Hamiltonian:
    """The Hamiltonian, able to print H1 and H2 in mode operators."""
    return replace(hamiltonian, formula=partial(symbols.formula, problem, hamiltonian.embedding.space))


def fixed_mesh_notes(problem: Problem) -> tuple[str, ...]:
    """The note that the estimate leaves out a mesh that the user fixed, if there is one."""
    fixed = [] if isinstance(problem, ODE) else [x for x, axis in problem.domain.items() if axis.points is not None]
    return (f"The error estimate leaves out the points that you fixed on {', '.join(fixed)}.",) if fixed else ()


def warn_if_coarse(mesh_error: float, tol: float) -> None:
    """Point out a fixed mesh that is plainly too coarse, although `tol` does not cover it."""
    if mesh_error > max(10 * tol, COARSE):
        warn(
            f"The mesh that you fixed looks coarse: its error is about {mesh_error:.0e}. Use more points.", UserWarning
        )
