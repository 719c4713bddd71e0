"""`solve`: simulate the Schrödingerised Hamiltonian in a truncated Fock space, and read u out."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from .errors import CvschError, Unsupported, between, choice, count, shorten, warn
from .machine import progress
from .modes import symbols
from .modes.bases import Fourier, Grid
from .modes.meshes import first_mesh
from .modes.space import Expansion, along
from .modes.system import from_ode, from_pde
from .optics import derive as optics
from .optics.oscillation import Derivation, Oscillation
from .problem.files import Problem
from .problem.ode import ODE
from .problem.pde import PDE
from .refinement import Run, Settings, refine
from .solution import Solution
from .warp.fit import MAX_CUTOFF
from .warp.hamiltonian import Hamiltonian, warp
from .warp.profiles import PROFILES, Register

_REMEDIES = {
    "mesh": "the mesh, which could not be refined further. Smooth the data, set `points` yourself, or raise tol",
    "time": "the time steps, which could not be refined further. Smooth the coefficients in time, or raise tol",
    "clock": "the width of the clock. Leave `clock` out, or raise tol",
    "data": "the quadrature of rough data or sources. Smooth them, or raise tol",
    "rounding": "rounding, as u is small beside exp(λmax·t)·‖u0‖. Shorten t, or raise tol",
    "ancilla": "the ancilla, as H1 is too stiff or u too small. Shorten t, use fewer `points`, or raise tol",
    "chosen ancilla": "the ancilla. Raise its `cutoff` or qubits, or leave `cutoff` and `ancilla` out",
    "gradient": "the gradient of the phase, which is not smooth in time. Leave fast_scale out",
    "seam": "u reaching the ends of an axis on which the phase is not periodic. Widen that axis",
}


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
    """
    duration = final_time(problem, t)
    settings = _settings(tol, ancilla, cutoff, shift, clock, balance, executor)
    with progress("solving"):
        if isinstance(problem, PDE) and problem.fast_scale is not None:
            solution, limit = _solve_oscillatory(problem, duration, settings, prepared)
        elif not prepared:
            raise CvschError("prepared=False is for a system with a fast_scale. Leave it out.")
        else:
            solution, limit = solve_smooth(problem, duration, settings)
    if solution.error_estimate > tol:
        warn(f"The error is about {solution.error_estimate:.1e}, above tol = {tol:g}. It is limited by {limit}.")
    for part in [solution, *solution.parts.values()]:
        warn_if_coarse(part.notes)
    return solution


def schrodingerise(
    problem: Problem, t: float | None = None, *, shift: float | str = "auto", balance: bool = True
) -> Hamiltonian:
    """The Hamiltonian of a problem, with nothing evolved. An axis with no `points` gets a first, coarse mesh."""
    duration, settings = final_time(problem, t), _settings(1e-6, shift=shift)
    if isinstance(problem, ODE):
        system = from_ode(problem)
    elif problem.fast_scale is not None:
        raise CvschError("An oscillatory problem has several Hamiltonians. Pass one problem of derive().")
    else:
        system = from_pde(problem, first_mesh(problem, duration, settings.tol).bases, duration)
    return _with_formula(warp(system, duration, settings.tol, settings.shift, balance), problem)


def derive(problem: PDE, t: float | None = None, *, tol: float = 1e-6) -> dict[str, PDE]:
    """The smooth problems, by name, into which geometric optics rewrites a problem with a `fast_scale`."""
    duration = final_time(problem, t)
    if not isinstance(problem, PDE) or problem.fast_scale is None:
        raise CvschError("derive() needs a PDE with a fast_scale. Name its small parameter there.")
    return derivation_of(problem, duration, tolerance(tol), True).problems


def final_time(problem: Any, t: Any) -> float:
    if not isinstance(problem, PDE | ODE):
        raise CvschError(f"The problem must be a PDE or an ODE, not {shorten(problem)}. Read files with load().")
    if t is None and problem.t is None:
        raise CvschError("There is no final time. Give t.")
    return between("The time t", problem.t if t is None else t, 0)


def tolerance(tol: Any) -> float:
    return between("tol", tol, 1e-15, 0.5)


def _settings(
    tol: Any,
    ancilla: Any = "fitted",
    cutoff: Any = None,
    shift: Any = "auto",
    clock: bool = False,
    balance: bool = True,
    executor: Any = None,
) -> Settings:
    if not isinstance(ancilla, Register):
        ancilla = choice("ancilla", ancilla, ["fitted", *PROFILES])
    elif cutoff is not None:
        raise CvschError("A Register has qubits and no cutoff. Leave cutoff out.")
    if cutoff is not None and count("cutoff", cutoff, 2) > MAX_CUTOFF:
        raise CvschError(f"The cutoff {cutoff} is past the limit of {MAX_CUTOFF}. Lower it, or leave it out.")
    if executor is not None and not hasattr(executor, "submit"):
        raise CvschError(f"executor must be an Executor or a dask Client, not {shorten(executor)}.")
    shift = None if isinstance(shift, str) and choice("shift", shift, ["auto"]) else between("shift", shift)
    return Settings(tolerance(tol), ancilla, cutoff and int(cutoff), shift, bool(clock), bool(balance), executor)


def solve_smooth(problem: Problem, duration: float, settings: Settings) -> tuple[Solution, str]:
    """The solution of a problem with no fast scale, and what limits its accuracy. It does not warn."""
    run = refine(problem, duration, settings)
    H, cause = _with_formula(run.hamiltonian, problem), max(run.errors, key=lambda name: run.errors[name])
    if cause == "mesh" and run.errors["mesh"] < 10 * run.errors["ancilla"]:
        cause = "ancilla"
    if cause == "ancilla" and (settings.cutoff or settings.ancilla != "fitted"):
        cause = "chosen ancilla"
    record: dict[str, Any] = {"problem": repr(problem), "t": duration, "tol": settings.tol}
    record["mesh"] = str(H.embedding.space)
    record["ancilla"] = f"{run.ancilla.name}, cutoff {run.ancilla.cutoff}" if run.ancilla else "none"
    record |= {"shift": H.shift, "p*": H.p_star}
    if np.any(H.embedding.scales != 1):
        record["field_scales"] = H.embedding.scales.tolist()
    if H.clock is not None:
        record["clock_cutoff"] = len(H.clock)
    elif H.timeline is not None:
        record["time_steps"] = run.parts * (len(H.timeline) - 1)
    notes = fixed_mesh_notes(problem, run, settings.tol)
    solution = Solution(run.u, run.joint.success, run.error, record, run.joint, {}, notes, problem, H, run.ancilla)
    return solution, _REMEDIES[cause]


def _with_formula(hamiltonian: Hamiltonian, problem: Problem) -> Hamiltonian:
    return replace(hamiltonian, formula=lambda: symbols.formula(problem, hamiltonian.embedding.space))


def fixed_mesh_notes(problem: Problem, run: Run, tol: float) -> tuple[str, ...]:
    """`tol` does not cover a size that the user fixed, but a mesh that is plainly too coarse is pointed out."""
    if isinstance(problem, ODE):
        return ()
    fixed = [name for name, axis in problem.domain.items() if axis.points is not None]
    notes = [f"The error estimate leaves out the points that you fixed on {', '.join(fixed)}."] * bool(fixed)
    for name in fixed:
        axis, basis, u = 1 + list(problem.domain).index(name), run.u.space.bases[name], run.u.coefficients
        height = np.linspace(0, 1, basis.size)
        if isinstance(basis, Fourier | Grid):
            height = abs(np.arange(basis.size) - basis.size // 2) / (basis.size // 2)
            u = np.fft.fftshift(np.fft.fft(u, axis=axis, norm="ortho"), axis) if isinstance(basis, Grid) else u
        share = float(np.linalg.norm(along(1.0 * (height > 0.8), u, axis))) / run.scale
        if share > max(10 * tol, 1e-3):
            notes.append(f"The mesh that you fixed on {name} looks coarse: its top modes hold {share:.0e} of u.")
    return tuple(notes)


def warn_if_coarse(notes: tuple[str, ...]) -> None:
    for note in notes:
        if "looks coarse" in note:
            warn(note, UserWarning)


def derivation_of(pde: PDE, duration: float, tol: float, prepared: bool) -> Derivation:
    def solve_phase(problem: PDE, t: float, tol: float) -> tuple[Expansion, float]:
        run = refine(problem, t, Settings(tol))
        return run.u, run.error

    return optics.derive(pde, duration, tol, prepared, solve_phase)


def _solve_oscillatory(pde: PDE, duration: float, settings: Settings, prepared: bool) -> tuple[Solution, str]:
    derivation = derivation_of(pde, duration, settings.tol, prepared)
    envelopes = {wave.envelope for wave in derivation.waves}

    def solve_part(name: str) -> tuple[Solution, str]:
        # The phase needs tol·ε, which only the fitted ancilla reaches.
        own = settings if name in envelopes else Settings(settings.tol, executor=settings.executor)
        return solve_smooth(derivation.problems[name], duration, replace(own, tol=derivation.tolerances[name]))

    if settings.executor is None:
        solved = {name: solve_part(name) for name in derivation.problems}
    else:
        with ThreadPoolExecutor(8) as feeders:
            solved = dict(zip(derivation.problems, feeders.map(solve_part, derivation.problems)))
    parts = {name: part for name, (part, _) in solved.items()}
    solution, cause = assemble(pde, derivation, parts, {"t": duration, "tol": settings.tol})
    return solution, f"the {cause}, where it is {solved[cause][1]}" if cause in solved else _REMEDIES[cause]


def assemble(
    pde: PDE, derivation: Derivation, parts: Mapping[str, Solution], record: dict[str, Any]
) -> tuple[Solution, str]:
    """An oscillatory solution from its parts, and the largest cause of its error."""
    expansions = {name: part._u for name, part in parts.items() if isinstance(part._u, Expansion)}
    if len(expansions) < len(parts):
        raise Unsupported("Geometric optics cannot assemble Gaussian solutions. Use another backend.")
    u = Oscillation(tuple(pde.domain), pde.eps, tuple(derivation.waves), expansions)
    errors = optics.assembled_errors(derivation, u, {name: part.error_estimate for name, part in parts.items()})
    for caution in derivation.cautions:
        warn(f"The error estimate may be too low: {caution}.")
    solved = all(wave.phase.characteristics is None for wave in derivation.waves)
    record = {"problem": repr(pde), **record, "phase_from": "Schrödingerisation" if solved else "characteristics"}
    success = min(part.success_probability for part in parts.values())
    notes = tuple(dict.fromkeys(note for part in parts.values() for note in part.notes if "leaves out" in note))
    solution = Solution(u, success, sum(errors.values()), record, None, dict(parts), notes, pde)
    return solution, max(errors, key=lambda name: errors[name])
