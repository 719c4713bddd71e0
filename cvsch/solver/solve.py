"""`solve`: simulate the Schrödingerised Hamiltonian in a truncated Fock space, and read u out."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..bases.space import Expansion
from ..errors import CvschError, Unsupported, between, choice, count, shorten, suggest, warn
from ..estimates import meshes
from ..estimates.truncation import TruncationError
from ..machine import progress
from ..operators import symbols
from ..operators.system import from_ode, from_pde
from ..problem.files import Problem
from ..problem.ode import ODE
from ..problem.pde import PDE
from ..reductions.interface import Context
from ..reductions.optics.derive import GeometricOptics
from ..reductions.optics.oscillation import OscillatoryReduction
from ..reductions.pipeline import reduce_problem
from ..results.solution import Solution
from ..warp.fit import MAX_CUTOFF
from ..warp.hamiltonian import Hamiltonian
from ..warp.profiles import PROFILES, Register
from ..warp.warping import warp
from .budget import DEFAULT_PATIENCE, SHARES, Patience, SolveOptions
from .product import solve_product
from .refinement import ILL_POSED, NO_DIGIT, RefinedSolution, refine
from .runs import Simulation
from .success import with_success

COARSE = 1e-3
"""A mesh that the user fixed is pointed out once its error passes this, and ten times `tol`."""
PHASE_SHARE = 0.25
"""The phases of an oscillatory problem have this share of the patience."""
FEEDERS = 8
"""So many parts of an oscillatory problem hand their blocks to an executor at once."""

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
    "gradient": "the gradient of the phase, which is not smooth in time. Leave fast_scale out",
    "seam": "u reaching the ends of an axis on which the phase is not periodic. Widen that axis "
    "or leave fast_scale out",
}
"""For each cause of error, how a warning names it and what to change."""


def solve(
    problem: Problem,
    t: float | None = None,
    *,
    tol: float = 1e-6,
    ancilla: str | Register = "fitted",
    cutoff: int | None = None,
    shift: float | str = "auto",
    clock: bool = False,
    balance: bool = True,
    prepared: bool = True,
    executor: Any = None,
    success: float | None = None,
    patience: float = DEFAULT_PATIENCE,
) -> Solution:
    """Evolve u0 ⊗ ξ under H = (H1 − λ0) ⊗ η − H2 ⊗ 1 until time `t`, and postselect on p ≥ p*.

    t: the final time; by default the problem file's.
    tol: the relative L2 error of u across the window. It covers every size that is left to cvsch.
    ancilla: "fitted", a named profile ("exp", "cubic", "erf"), or a `Register` of qubits.
    cutoff: the ancilla's Fock cutoff. The state is then the likeliest to succeed that still meets `tol`.
    shift: λ0, by default λmax(H1). p* = max(λmax − λ0, 0)·t follows it.
    clock: treat time dependence with a clock qumode, and not in time order.
    balance: rescale the fields of a system to make H1 small.
    prepared: give an oscillatory system Chapman–Enskog data.
    executor: a `concurrent.futures.Executor` or a `dask.distributed.Client` that evolves the blocks.
    success: the least chance of success that is wanted. It costs a larger ancilla, and is refused past the ceiling.
    patience: the seconds, by a model of cost, that the whole call may spend on choosing sizes.
    """
    duration = final_time(problem, t)
    sizes = {"tol": tol, "ancilla": ancilla, "cutoff": cutoff, "success": success, "patience": patience}
    settings = checked(**sizes, shift=shift, clock=clock, balance=balance, prepared=prepared, executor=executor)
    with progress("solving"):
        (solution,), limit = solved(problem, duration, settings)
    warn_of(solution, "", limit, solution.mesh_error)
    return solution


def solved(problem: Problem, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """The solution at each stop and at the end, and what limits their accuracy."""
    if isinstance(problem, PDE) and problem.fast_scale is not None:
        return _solve_oscillatory(problem, duration, settings)
    if not settings.prepared:
        raise CvschError("prepared=False is for a system with a fast_scale. Leave it out.")
    return _solve_smooth(problem, duration, settings)


def warn_of(solution: Solution, when: str, limit: str, mesh_error: float) -> None:
    """Warn if a solution misses `tol`, with what limits it, or if a fixed mesh is plainly too coarse."""
    error = solution.error_estimate
    tol = solution.settings["tol"]
    if not error <= tol:
        size = f"about {error:.1e}" if error < NO_DIGIT else "as large as u or larger"
        warn(f"The error{when} is {size}, above tol = {tol:g}. It is limited by {limit}.")
    warn_if_coarse(mesh_error, tol)


def schrodingerise(
    problem: Problem, t: float | None = None, *, shift: float | str = "auto", balance: bool = True
) -> Hamiltonian:
    """The Hamiltonian of a problem, with nothing evolved. An axis with no `points` gets a first, coarse mesh."""
    duration = final_time(problem, t)
    settings = checked(shift=shift)
    if isinstance(problem, ODE):
        system = from_ode(problem, duration, settings.tol)
    elif problem.fast_scale is not None:
        raise CvschError("An oscillatory problem has several Hamiltonians. Pass one problem of derive().")
    else:
        meshes.check_size(problem)
        reduced = reduce_problem(problem, duration, settings.tol, travel=False)
        system = from_pde(reduced, meshes.first_mesh(TruncationError(reduced), SHARES.omitted * settings.tol))
    return _with_formula(warp(system, duration, settings.tol, settings.shift, bool(balance)), problem)


def derive(problem: PDE, t: float | None = None, *, tol: float = 1e-6) -> dict[str, PDE]:
    """The smooth problems, by name, into which geometric optics rewrites a problem with a `fast_scale`."""
    duration = final_time(problem, t)
    if not isinstance(problem, PDE) or problem.fast_scale is None:
        raise CvschError("derive() needs a PDE with a fast_scale. Name its small parameter there.")
    return derivation_of(problem, duration, tolerance(tol), True, Patience()).problems


def final_time(problem: Any, t: Any) -> float:
    """The time that was asked for, or else the problem file's."""
    if not isinstance(problem, PDE | ODE):
        raise CvschError(f"The problem must be a PDE or an ODE, not {shorten(problem)}. Read files with load().")
    if t is None and problem.t is None:
        raise CvschError("There is no final time. Give t.")
    return between("The time t", problem.t if t is None else t, 0)


def tolerance(tol: Any) -> float:
    """`tol`, once checked."""
    return between("tol", tol, 1e-15, 0.5)


def chance(success: Any) -> float | None:
    """`success`, once checked. A chance of 0 asks for nothing."""
    return None if success is None else between("success", success, 0, 1) or None


def checked(
    *,
    tol: Any = 1e-6,
    ancilla: Any = "fitted",
    cutoff: Any = None,
    shift: Any = "auto",
    clock: bool = False,
    balance: bool = True,
    prepared: bool = True,
    executor: Any = None,
    success: Any = None,
    patience: Any = DEFAULT_PATIENCE,
    **unknown: Any,
) -> SolveOptions:
    """The arguments of `solve` as `SolveOptions`, with each one checked."""
    for name in unknown:
        raise CvschError(f"There is no option {shorten(name)}. {suggest(name, solve.__kwdefaults__ or ())}")
    if not isinstance(ancilla, Register):
        ancilla = choice("ancilla", ancilla, ["fitted", *PROFILES])
    elif cutoff is not None:
        raise CvschError("A Register has qubits and no cutoff. Leave cutoff out.")
    if cutoff is not None and count("cutoff", cutoff, 2) > MAX_CUTOFF:
        raise CvschError(f"The cutoff {cutoff} is past the limit of {MAX_CUTOFF}. Lower it, or leave it out.")
    if executor is not None and not hasattr(executor, "submit"):
        raise CvschError(f"executor must be an Executor or a dask Client, not {shorten(executor)}.")
    shift = None if isinstance(shift, str) and choice("shift", shift, ["auto"]) else between("shift", shift)
    cutoff = None if cutoff is None else int(cutoff)
    switches = bool(clock), bool(balance), executor, bool(prepared)
    return SolveOptions(
        tolerance(tol), Patience(patience), ancilla, cutoff, shift, *switches, reported=True, success=chance(success)
    )


def _solve_smooth(problem: Problem, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """Solve a problem that has no fast scale."""
    if isinstance(problem, PDE) and (found := solve_product(problem, duration, settings)):
        return [replace(found[0], notes=fixed_mesh_notes(problem))], limit_of(found[1], settings)
    refined = refine(problem, duration, settings, judge_fixed=True)
    refined = replace(refined, run=with_success(refined.run, settings))
    reduced = problem if refined.reduced is None else refined.reduced.pde
    notes = fixed_mesh_notes(problem)
    solutions = []
    text = repr(problem)
    for run in refined.run.throughout:
        H = _with_formula(run.hamiltonian, reduced)
        record = {"problem": text, **_record(run, settings)}
        record |= refined.reduced.settings if refined.reduced else {}
        error = refined.run.error * run.scale / run.norm
        solution = Solution(run.u, run.joint.success, error, record, run.joint, {}, notes, refined.mesh_error)
        solution = replace(solution, success_ceiling=run.ceiling)
        solutions.append(replace(solution, problem=problem, hamiltonian=H, ancilla=run.ancilla))
    return solutions, limit_of(refined, settings)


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


def _with_formula(hamiltonian: Hamiltonian, problem: Problem) -> Hamiltonian:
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


def derivation_of(pde: PDE, duration: float, tol: float, prepared: bool, patience: Patience) -> OscillatoryReduction:
    """The reduction of an oscillatory problem to smooth ones."""

    def solve_phase(problem: PDE, t: float, tol: float) -> tuple[Expansion, float]:
        run = refine(problem, t, SolveOptions(tol, allowance)).run
        return run.u, run.error

    with patience.lent(PHASE_SHARE) as allowance:
        return GeometricOptics(pde, Context(duration, tol, prepared=prepared, solve_phase=solve_phase))


def allowances(derivation: OscillatoryReduction, patience: Patience) -> dict[str, Patience]:
    """The patience of each derived problem. The shares are fixed, so that the parts can run side by side."""
    envelopes = {wave.envelope for wave in derivation.waves}
    shares = {name: 1 - PHASE_SHARE if name in envelopes else PHASE_SHARE for name in derivation.problems}
    return {name: patience.part(share / sum(shares.values())) for name, share in shares.items()}


def _solve_oscillatory(pde: PDE, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """Solve each derived problem, and assemble u at each time at which it is read."""
    derivation = derivation_of(pde, duration, settings.tol, settings.prepared, settings.patience)
    envelopes = {wave.envelope for wave in derivation.waves}
    patience = allowances(derivation, settings.patience)

    def solve_part(name: str) -> tuple[list[Solution], str]:
        options = replace(settings, tol=derivation.tolerances[name], patience=patience[name])
        if name not in envelopes:  # the phase needs tol·ε, which only the fitted ancilla reaches
            options = SolveOptions(
                options.tol, options.patience, executor=options.executor, stops=options.stops, success=options.success
            )
        return _solve_smooth(derivation.problems[name], duration, options)

    if settings.executor is None:
        parts = {name: solve_part(name) for name in derivation.problems}
    else:
        with ThreadPoolExecutor(FEEDERS) as feeders:
            parts = dict(zip(derivation.problems, feeders.map(solve_part, derivation.problems)))
    settings.patience.spend(sum(allowance.whole - allowance.left for allowance in patience.values()))
    solutions, causes = zip(
        *(
            assemble(
                pde,
                derivation,
                {name: found[k] for name, (found, _) in parts.items()},
                {"t": t, "tol": settings.tol},
            )
            for k, t in enumerate((*settings.stops, duration))
        )
    )
    cause = causes[int(np.argmax([solution.error_estimate for solution in solutions]))]
    return list(solutions), f"the {cause}, where it is {parts[cause][1]}" if cause in parts else REMEDIES[cause]


def assemble(
    pde: Any, derivation: OscillatoryReduction, parts: Mapping[str, Solution], record: dict[str, Any]
) -> tuple[Solution, str]:
    """An oscillatory solution from its parts, and the largest cause of its error."""
    expansions = {name: part._u for name, part in parts.items() if isinstance(part._u, Expansion)}
    if len(expansions) < len(parts):
        raise Unsupported("Geometric optics cannot assemble Gaussian solutions. Use another backend.")
    u = derivation.restore(expansions, record["t"])
    magnified = u.magnifications()
    errors = {name: magnified[name] * part.error_estimate for name, part in parts.items()} | derivation.own_errors(u)
    for caution in derivation.cautions:
        warn(f"The error estimate may be too low: {caution}.")
    record = {"problem": repr(pde), **record, **derivation.settings}
    success, ceiling = min((part.success_probability, part.success_ceiling) for part in parts.values())
    notes = tuple(dict.fromkeys(note for part in parts.values() for note in part.notes))
    mesh_error = sum(magnified[name] * part.mesh_error for name, part in parts.items())
    solution = Solution(u, success, sum(errors.values()), record, None, dict(parts), notes, mesh_error, ceiling, pde)
    return solution, max(errors, key=lambda name: errors[name])
