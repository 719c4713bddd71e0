"""`compile` and `simulate`: from a problem to a circuit that meets `tol`, and from a program to its state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .circuit import Circuit
from .compiler.dilation import dilation_plan
from .compiler.formulas import ORDERS
from .compiler.plan import Readout
from .errors import CvschError, Unsupported, choice, count, shorten, warn
from .machine import progress
from .problem.files import Problem
from .problem.pde import PDE
from .search import Request
from .simulator import circuits
from .simulator.state import State
from .solver.budget import DEFAULT_PATIENCE, Patience
from .solver.solve import allowances, derivation_of, final_time, tolerance, warn_if_coarse
from .tuning import Tuner

# Each backend's encodings, by the number of modes that they take.
BACKENDS = {
    "fock": ("number", "quadrature", "rail"),
    "native": ("number", "quadrature", "rail"),
    "gaussian": ("quadrature", "rail"),
    "X8": ("rail",),
}
_OTHERWISE = {
    "fock": 'backend="native" takes larger cutoffs and many rails, and a larger tol needs less of both.',
    "native": 'A larger tol or a shorter t needs less. backend="gaussian" takes Gaussian problems of any size.',
    "gaussian": 'backend="fock" and backend="native" have the non-Gaussian gates and states.',
    "X8": "The chip has no homodyne detection, no non-Gaussian gate and four rails, so it takes up to four "
    'unknowns with H1 a multiple of 1. backend="native" has none of these limits.',
}


def compile(
    problem: Problem,
    t: float | None = None,
    *,
    tol: float = 1e-2,
    backend: str = "fock",
    encoding: str = "auto",
    cutoff: int | None = None,
    order: int | None = None,
    steps: int | None = None,
    patience: float = DEFAULT_PATIENCE,
) -> Circuit:
    """A circuit that gives u at time `t` to within `tol`, as checked by running its gates.

    backend: "fock" or "gaussian" (Strawberry Fields' own), "native" (ours) or "X8" (Xanadu's chip).
    encoding: "quadrature", "number" or "rail". "auto" takes the one with the fewest modes that meets `tol`.
    cutoff, order, steps: fix the Fock cutoff, or the product formula's order (1, 2 or 4) and number of steps.
    patience: the seconds, by a model of cost, that the whole call may spend on choosing sizes.
    """
    duration, backend = final_time(problem, t), choice("backend", backend, BACKENDS)
    encoding = choice("encoding", encoding, ["auto", *BACKENDS["native"]])
    if order is not None and order not in ORDERS:
        raise CvschError(f"order must be 1, 2 or 4, not {shorten(order)}.")
    if backend in ("gaussian", "X8") and (cutoff, order, steps) != (None,) * 3:
        raise CvschError(f"The {backend} backend has no cutoff and needs no product formula. Leave them out.")
    cutoff = None if cutoff is None else count("cutoff", cutoff, 2)
    steps = None if steps is None else count("steps", steps)
    request = Request(tolerance(tol), backend, Patience(patience), cutoff, order, steps)
    with progress("compiling"):
        if isinstance(problem, PDE) and problem.fast_scale is not None:
            circuit = _oscillatory(problem, duration, request, encoding)
        else:
            circuit = _smooth(problem, duration, request, encoding)
    if circuit.error_estimate > tol:
        warn(f"The circuit is off by {circuit.error_estimate:.1e}, above tol = {tol:g}. Leave cutoff and steps out.")
    return circuit


def _oscillatory(pde: PDE, duration: float, request: Request, encoding: str) -> Circuit:
    if request.backend == "X8":
        raise Unsupported(f"Counting photons gives no phase to assemble. {_OTHERWISE['X8']}")
    derivation, parts = derivation_of(pde, duration, request.tol, True, request.patience), {}
    patience = allowances(derivation, request.patience)
    for name, problem in derivation.problems.items():
        try:
            own = replace(request, tol=derivation.tolerances[name], patience=patience[name])
            parts[name] = _smooth(problem, duration, own, encoding)
        except Unsupported as refusal:
            raise Unsupported(f"For the {name}: {refusal}") from None
    first = next(iter(parts.values()))
    error = request.tol * max(part.error_estimate / part.settings["tol"] for part in parts.values())
    settings = first.settings | {"problem": repr(pde), "tol": request.tol}
    return replace(first, problem=pde, settings=settings, error_estimate=error, parts=parts, _derivation=derivation)


def _smooth(problem: Problem, duration: float, request: Request, encoding: str) -> Circuit:
    backend, tuner, reasons = request.backend, Tuner(problem, duration, request), dict[str, str]()
    record = {"problem": repr(problem), "t": duration, "tol": request.tol, "backend": backend}
    for name in BACKENDS[backend] if encoding == "auto" else [encoding]:
        try:
            if name not in BACKENDS[backend]:
                raise Unsupported("this backend cannot prepare its states")
            if (name, backend) == ("quadrature", "gaussian"):
                return _gaussian(problem, duration, request.tol, record | {"encoding": name})
            trial = {"number": tuner.number, "quadrature": tuner.quadrature, "rail": tuner.rail}[name]()
        except Unsupported as refusal:
            reasons[name] = str(refusal).removesuffix(".")
            continue
        plan, readout = trial.plan, trial.plan.readout
        assert isinstance(readout, Readout)
        record |= {"encoding": name, "mesh": str(readout.embedding.space), **plan.settings}
        record |= {"cutoff": int(plan.cutoff)} if plan.cutoff else {}
        record |= {"shift": tuner.reference.hamiltonian.shift, "p*": 0.0}
        warn_if_coarse(tuner.refined.mesh_error, request.tol)
        return Circuit(
            problem, record, trial.success, trial.error, plan, tuner.reference, trial.photons, tuner.refined.mesh_error
        )
    lines = "".join(f"\n  {name}: {reason}." for name, reason in reasons.items())
    others = '\nencoding="auto" tries the others.' if encoding != "auto" and backend != "X8" else ""
    raise Unsupported(
        f"No circuit for the {backend} backend meets tol = {request.tol:.3g}.{lines}{others}\n{_OTHERWISE[backend]}"
    )


def _gaussian(problem: Problem, duration: float, tol: float, record: dict[str, Any]) -> Circuit:
    """It is exact but for the window and, if coefficients depend on time, the steps, which are halved until settled."""
    if not isinstance(problem, PDE):
        raise Unsupported("it takes Line axes alone")
    (plan, joint, photons), change = dilation_plan(problem, duration, tol, 1), 0.0
    for parts in [] if problem.autonomous else [2**k for k in range(1, 9)]:
        coarse, (plan, joint, photons) = joint.at(0), dilation_plan(problem, duration, tol, parts)
        if (change := joint.at(0).distance(coarse)) <= tol / 20:
            break
    # The covariance matrix loses digits as the squeezing grows.
    error = joint.sensitivity * joint.half_width + change + 1e-14 * plan.modes * (plan.modes + photons)
    if not error <= tol:
        raise Unsupported(f"time steps and rounding leave an error of {error:.0e}")
    return Circuit(problem, record | plan.settings, joint.success, error, plan, joint.at(0), photons)


def simulate(program: Any, cutoff: int | Sequence[int], *, seed: int | None = None) -> State:
    """Run an `sf.Program` gate by gate, with one Fock cutoff for all modes or one for each.

    The result has `.ket()`, and `.leak`, the weight that reached the cutoff. Measurements at the end that select
    no outcome are left undone. Any other homodyne measurement is applied, drawn with `seed` if need be.
    """
    from .xanadu.programs import count_modes, to_gates, unit_length

    modes = count_modes(program)
    cutoffs = [count("cutoff", n) for n in (cutoff if isinstance(cutoff, Sequence | np.ndarray) else [cutoff] * modes)]
    if len(cutoffs) != modes:
        raise CvschError(f"There are {len(cutoffs)} cutoffs for {modes} modes. Give one, or one for each.")
    state = circuits.run(to_gates(program, cutoffs), cutoffs, None if seed is None else count("seed", seed, 0))
    if state.leak > 1e-3:
        warn(
            f"A weight of {state.leak:.1e} reached the cutoff, and amplitudes err by up to its root. Raise the cutoff."
        )
    outcomes = {mode: x * unit_length() for mode, x in state.outcomes.items()}
    return replace(state, outcomes=outcomes, density=state.density / unit_length() ** len(outcomes))
