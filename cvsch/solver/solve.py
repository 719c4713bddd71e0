"""`solve`: simulate the Schrödingerised Hamiltonian in a truncated Fock space, and read u out."""

from typing import Any

from ..bases.frames import where_data_lives
from ..bases.support import bounded_box
from ..errors import CvschError, Irregular, between, choice, count, shorten, suggest, warn
from ..estimates import meshes
from ..estimates.truncation import TruncationError
from ..machine import progress
from ..operators.system import from_ode, from_pde
from ..problem.files import Problem
from ..problem.ode import ODE
from ..problem.pde import PDE
from ..problem.poles import require_no_pole
from ..problem.walls import require_inflows
from ..reductions.nonlinear.choice import is_rewritten
from ..reductions.optics.derive import GeometricOptics
from ..reductions.optics.methods import MethodChoice
from ..reductions.pipeline import reduce_problem
from ..results.solution import Solution
from ..threads import on_one_blas_thread
from ..warp.fit import MAX_CUTOFF
from ..warp.hamiltonian import Hamiltonian
from ..warp.profiles import PROFILES, Register
from ..warp.warping import warp
from .budget import DEFAULT_PATIENCE, SHARES, Patience, SolveOptions
from .oscillatory import context_of, solve_oscillatory
from .refinement import NO_DIGIT
from .rewritten import Climbed, best_way, solve_rewritten
from .smooth import solve_smooth, warn_if_coarse, with_formula
from .steady import relaxation_of, solve_steady
from .verdict import with_check

FIRST_TOL = 1e-2
"""`schrodingerise` takes the level of a hierarchy that meets this."""


@on_one_blas_thread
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
    method: str | None = None,
    phase: str | None = None,
) -> Solution:
    """Evolve u0 ⊗ ξ under H = (H1 − λ0) ⊗ η − H2 ⊗ 1 until time `t`, and postselect on p ≥ p*.

    t: the final time; by default the problem file's. A steady problem takes none.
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
    method: for an oscillatory problem, "profile", "averaged", "direct" or "cheapest". By default it is the profile,
        and another only where that does not apply. For a nonlinear one, "carleman" or "level_set".
    phase: "circuit" Schrödingerises the phase, and "characteristics" integrates it classically.
    """
    duration = well_posed(problem, t)
    sizes = {"tol": tol, "ancilla": ancilla, "cutoff": cutoff, "success": success, "patience": patience}
    sizes |= {"method": method, "phase": phase}
    settings = checked(**sizes, shift=shift, clock=clock, balance=balance, prepared=prepared, executor=executor)
    with progress("solving"):
        (solution,), limit = solved(problem, duration, settings)
    warn_of(solution, "", limit, solution.mesh_error)
    return solution


def solved(problem: Problem, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """The solution at each stop and at the end, once checked, and what limits their accuracy."""
    return with_check(_by_kind, problem, duration, settings)


def _by_kind(problem: Problem, duration: float, settings: SolveOptions) -> tuple[list[Solution], str]:
    """The same before the last check."""
    oscillatory = settings.method.is_needed(problem)
    if not (settings.prepared or oscillatory):
        raise CvschError("prepared=False is for a system with a fast_scale. Leave it out.")
    if is_rewritten(problem):
        return solve_rewritten(problem, duration, settings)
    if oscillatory and isinstance(problem, PDE):
        return solve_oscillatory(problem, duration, settings)
    try:
        if isinstance(problem, PDE) and problem.steady:
            solution, limit, *_ = solve_steady(problem, settings)
            return [solution], limit
        return solve_smooth(problem, duration, settings)
    except Irregular:
        return solve_rewritten(problem, duration, settings)


def warn_of(solution: Solution, when: str, limit: str, mesh_error: float) -> None:
    """Warn if a solution misses `tol`, with what limits it, or if a fixed mesh is plainly too coarse."""
    error = solution.error_estimate
    tol = solution.settings["tol"]
    if not error <= tol:
        size = f"about {error:.1e}" if error < NO_DIGIT else "as large as u or larger"
        warn(f"The error{when} is {size}, above tol = {tol:g}. It is limited by {limit}.")
    warn_if_coarse(mesh_error, tol)


@on_one_blas_thread
def schrodingerise(
    problem: Problem, t: float | None = None, *, shift: float | str = "auto", balance: bool = True
) -> Hamiltonian:
    """The Hamiltonian of a problem, with nothing evolved. An axis with no `points` gets a first, coarse mesh."""
    duration = final_time(problem, t)
    settings = checked(shift=shift)
    if is_rewritten(problem):
        problem, *others = derive(problem, t, tol=FIRST_TOL).values()
        if others:
            raise CvschError("This problem has several Hamiltonians. Pass one problem of derive().")
        duration = getattr(problem, "duration", duration)
    if isinstance(problem, PDE) and problem.steady:
        relaxation = relaxation_of(problem, settings.tol)
        problem = relaxation.problem
        duration = relaxation.time_for(settings.tol)
    if isinstance(problem, ODE):
        system = from_ode(problem, duration, settings.tol)
    elif problem.fast_scale is not None:
        raise CvschError("An oscillatory problem has several Hamiltonians. Pass one problem of derive().")
    else:
        meshes.check_size(problem)
        reduced = reduce_problem(problem, duration, settings.tol, travel=False)
        system = from_pde(reduced, meshes.first_mesh(TruncationError(reduced), SHARES.omitted * settings.tol))
    return with_formula(warp(system, duration, settings.tol, settings.shift, bool(balance)), problem)


@on_one_blas_thread
def derive(problem: Problem, t: float | None = None, *, tol: float = 1e-6) -> dict[str, Any]:
    """The smooth linear problems, by name, into which a nonlinear problem or one with a `fast_scale` is rewritten.

    Carleman's method gives an `ODE`, whose order is found by solving.
    """
    duration = final_time(problem, t)
    if is_rewritten(problem):
        found = best_way(problem, duration, checked(tol=tol), solved=False)
        if not isinstance(found, Climbed):
            return found[0].problems
        if found.error > tol:
            warn(f"The error is about {found.error:.1e}, above tol = {tol:g}. It is limited by {found.limit}.")
        return {"carleman" if getattr(problem, "nonlinear", ()) else "u": found.levels[-1][0]}
    if not isinstance(problem, PDE) or problem.fast_scale is None:
        raise CvschError("derive() needs a nonlinear PDE, or one with a fast_scale. Name its small parameter there.")
    return GeometricOptics(problem, context_of(duration, tolerance(tol), True, Patience())).problems


def final_time(problem: Any, t: Any) -> float:
    """The time that was asked for, or else the problem file's."""
    if not isinstance(problem, PDE | ODE):
        raise CvschError(f"The problem must be a PDE or an ODE, not {shorten(problem)}. Read files with load().")
    if problem.steady:
        if t is not None or problem.t is not None:
            raise CvschError("A steady problem has no time. Leave t out, or write the equation with u_t.")
        return 0.0
    if t is None and problem.t is None:
        raise CvschError("There is no final time. Give t.")
    return between("The time t", problem.t if t is None else t, 0)


def well_posed(problem: Any, t: Any) -> float:
    """The final time, once it is known that the data has a norm and that the walls have enough conditions until
    then.
    """
    duration = final_time(problem, t)
    if isinstance(problem, PDE) and not problem.is_irregular:
        plain = problem.mapped(problem.with_eps)
        smoothed = not problem.hidden and any(sum(term.orders) > 1 for term in problem.terms)
        for field, data in zip(plain.fields, plain.initial):
            require_no_pole(data, field, bounded_box(plain, duration), smoothed)
        if len(problem.rings) + len(problem.lines) < len(problem.domain) and not problem.nonlinear:
            require_inflows(
                plain.domain, plain.fields, plain.terms, plain.conditions, where_data_lives(plain, duration)
            )
    return duration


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
    method: Any = None,
    phase: Any = None,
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
        tolerance(tol),
        Patience(patience),
        ancilla,
        cutoff,
        shift,
        *switches,
        method=MethodChoice.checked(method, phase),
        reported=True,
        success=chance(success),
    )
