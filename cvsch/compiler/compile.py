"""`compile` and `simulate`: from a problem to a circuit that meets `tol`, and from a program to its state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends import BACKENDS
from ..backends.interface import Backend
from ..bases.space import Expansion
from ..encodings import ENCODINGS
from ..encodings.interface import Deferred, Encoding, Request
from ..errors import CvschError, Unsupported, choice, count, shorten, warn
from ..gates.formulas import ORDERS
from ..machine import progress
from ..problem.files import Problem
from ..problem.pde import PDE
from ..simulator import choice as simulator
from ..simulator.state import State
from ..solver.budget import DEFAULT_PATIENCE, Patience
from ..solver.solve import REMEDIES, allowances, chance, derivation_of, final_time, tolerance, warn_if_coarse
from .circuit import Circuit
from .search import search
from .task import Task

AUTOMATIC = ("fock", "native", "gaussian")
FIRST_BACKEND_SHARE = 0.7
"""Of the patience, what a backend may take while another stands ready."""
LEAK = 1e-3
"""`simulate` warns when this much weight reaches the cutoff."""


def compile(
    problem: Problem,
    t: float | None = None,
    *,
    tol: float = 1e-2,
    backend: str = "auto",
    encoding: str = "auto",
    cutoff: int | None = None,
    order: int | None = None,
    steps: int | None = None,
    preparation: str = "states",
    success: float | None = None,
    verify: bool = True,
    patience: float = DEFAULT_PATIENCE,
) -> Circuit:
    """A circuit that gives u at time `t` to within `tol`, as checked by running its gates.

    backend: "fock" or "gaussian" (Strawberry Fields' own), "native" (ours), "piquasso" or "X8" (Xanadu's chip).
        "auto" takes "fock" where that can run the circuit, and else "native", and as a last resort "gaussian".
    encoding: "quadrature", "number", "binary" or "rail". "auto" takes the one with the fewest modes that meets `tol`.
    cutoff, order, steps: fix the Fock cutoff, or the product formula's order (1, 2 or 4) and number of steps.
    preparation: "states" loads the data and the ancilla as kets. "gates" makes them from single photons and gates.
    success: the least chance of success that is wanted. It costs cutoff, squeezing and layers.
    verify: if False, its sizes come from smaller circuits where there are any, and its error is a prediction.
    patience: the seconds, by a model of cost, that the whole call may spend on choosing sizes.
    """
    duration, backend = final_time(problem, t), choice("backend", backend, ["auto", *BACKENDS])
    machines = [BACKENDS[name] for name in (AUTOMATIC if backend == "auto" else [backend])]
    encoding = choice("encoding", encoding, ["auto", *dict.fromkeys(kind.name for kind in ENCODINGS)])
    if order is not None and order not in ORDERS:
        raise CvschError(f"order must be 1, 2 or 4, not {shorten(order)}.")
    cutoff = None if cutoff is None else count("cutoff", cutoff, 2)
    steps = None if steps is None else count("steps", steps)
    preparation = choice("preparation", preparation, ["states", "gates"])
    request = Request(
        tolerance(tol),
        machines[0].abilities,
        cutoff,
        order,
        steps,
        encoding,
        preparation,
        chance(success),
        bool(verify),
    )
    machines[0].require_installed()
    with progress("compiling"):
        circuit = _on_first(machines, Task(problem, duration, request, Patience(patience)))
    if circuit.error_estimate > tol:
        remedy = f"It is limited by {circuit._limit}" if circuit._limit else "Leave cutoff and steps out"
        warn(f"The circuit is off by {circuit.error_estimate:.1e}, above tol = {tol:g}. {remedy}.")
    return circuit


def _on_first(backends: Sequence[Backend], task: Task) -> Circuit:
    """The circuit for the first of these backends that has one."""
    backend, *others = backends
    if not backend.abilities.non_gaussian and (task.request.cutoff or task.request.order or task.request.steps):
        raise Unsupported(f"The {backend.name} backend has no cutoff and needs no product formula. Leave them out.")
    task.aim_at(backend.abilities)
    try:
        with task.lent(FIRST_BACKEND_SHARE if len(others) > 1 else 1):
            if isinstance(task.problem, PDE) and task.problem.fast_scale is not None:
                return _oscillatory(task.problem, task, backend)
            return _smooth(task, backend)
    except Unsupported as refusal:
        if not others:
            raise
        if others[0].abilities.non_gaussian:
            return _on_first(others, task)
        try:
            return _on_first(others, task)
        except Unsupported:  # few problems are Gaussian, so the general backend's reasons say more
            raise refusal from None


def _oscillatory(pde: PDE, task: Task, backend: Backend) -> Circuit:
    if not backend.abilities.homodyne:
        raise Unsupported(f"Counting photons gives no phase to assemble. {backend.otherwise}")
    tol, parts = task.request.tol, {}
    derivation = derivation_of(pde, task.duration, tol, True, task.patience)
    for name, patience in allowances(derivation, task.patience).items():
        request = replace(task.request, tol=derivation.tolerances[name])
        try:
            parts[name] = _smooth(Task(derivation.problems[name], task.duration, request, patience), backend)
        except Unsupported as refusal:
            raise Unsupported(f"For the {name}: {refusal}") from None
    first = next(iter(parts.values()))
    u = derivation.restore({name: _expansion(part) for name, part in parts.items()}, task.duration)
    errors = {name: factor * parts[name].error_estimate for name, factor in derivation.magnifications(u).items()}
    errors |= derivation.own_errors(u)
    cause = max(errors, key=lambda name: errors[name])
    for caution in derivation.cautions:
        warn(f"The error estimate may be too low: {caution}.")
    settings = first.settings | {"problem": repr(pde), "tol": tol} | derivation.settings
    success = min(part.success_probability for part in parts.values())
    whole = replace(first, problem=pde, settings=settings, parts=parts, _derivation=derivation)
    return replace(whole, error_estimate=sum(errors.values()), success_probability=success, _limit=REMEDIES.get(cause))


def _expansion(part: Circuit) -> Expansion:
    """The solution that a part's circuit is held against."""
    if not isinstance(u := part._candidate.reference.u, Expansion):
        raise Unsupported("Geometric optics cannot assemble Gaussian solutions or tensor trains. Use another backend.")
    return u


def _smooth(task: Task, backend: Backend) -> Circuit:
    """The circuit of the first encoding that has one."""
    encoding = task.request.encoding
    suited = [kind for kind in ENCODINGS if kind.suits(backend.abilities) and kind.applies(task)]
    tried = [kind for kind in suited if encoding in ("auto", kind.name)]
    reasons = {} if tried else {encoding: "this backend cannot prepare its states"}
    queue = [(kind, task.request) for kind in tried]
    for kind, request in queue:
        made = None
        try:
            with task.asking(request):
                return _circuit(made := kind(task), task, backend)
        except Unsupported as refusal:
            hurried = made is not None and made.patience_share < 1 and "patience" in str(refusal)
            if request.encoding == "auto" and (isinstance(refusal, Deferred) or hurried):
                queue.append((kind, replace(request, encoding=kind.name)))
            else:
                reasons.setdefault(kind.name, str(refusal).removesuffix("."))
    lines = "".join(f"\n  {name}: {reason}." for name, reason in reasons.items())
    others = '\nencoding="auto" tries the others.' if encoding != "auto" and len(suited) > 1 else ""
    raise Unsupported(
        f"No circuit for the {backend.name} backend meets tol = {task.request.tol:.3g}.{lines}{others}\n"
        f"{backend.otherwise}"
    )


def _circuit(encoding: Encoding, task: Task, backend: Backend) -> Circuit:
    request, own = task.request, encoding.brief
    assert isinstance(own, Task)  # the task itself, or one that stands in for it
    own.patience = task.patience
    found = search(encoding, own, backend)
    record = {"problem": repr(task.problem), "t": task.duration, "tol": request.tol, "backend": backend.name}
    record |= {"encoding": encoding.name, **found.plan.readout.settings, **found.plan.settings}
    record |= {"cutoff": backend.cutoff(found.plan)} if found.plan.cutoff else {}
    record |= {"preparation": "gates"} if request.preparation == "gates" else {}
    record |= (
        {}
        if request.verify
        else {"unverified": "its error and its chance are predictions, from bounds or runs of small stand-ins"}
    )
    if task.solved is not None:
        record |= task.solved.posed.settings if task.solved.posed else {}
        record |= {"shift": task.solved.run.hamiltonian.shift, "p*": 0.0}
        warn_if_coarse(task.solved.mesh_error, request.tol)
    for factor in set(task.factors.values()):
        warn_if_coarse(factor.solved.mesh_error if factor.solved else 0, request.tol)
    return Circuit(task.problem, record, found.success, found.error, found, backend, task.solved)


def simulate(program: Any, cutoff: int | Sequence[int], *, seed: int | None = None) -> State:
    """Run an `sf.Program` gate by gate, with one Fock cutoff for all modes or one for each.

    The result has `.ket()`, and `.leak`, the weight that reached the cutoff. Measurements at the end that select
    no outcome are left undone. Any other homodyne measurement is applied, drawn with `seed` if need be.
    Where no dense state fits, it is a matrix product state, which has `.cores` and the weight that it `.discarded`.
    """
    from ..backends.strawberry.programs import count_modes, to_gates, unit_length

    modes = count_modes(program)
    cutoffs = [count("cutoff", n) for n in (cutoff if isinstance(cutoff, Sequence | np.ndarray) else [cutoff] * modes)]
    if len(cutoffs) != modes:
        raise CvschError(f"There are {len(cutoffs)} cutoffs for {modes} modes. Give one, or one for each.")
    seed = None if seed is None else count("seed", seed, 0)
    state = simulator.run(to_gates(program, cutoffs), cutoffs, seed, eager=False)
    if state.leak > LEAK:
        warn(
            f"A weight of {state.leak:.1e} reached the cutoff, and amplitudes err by up to its root. Raise the cutoff."
        )
    outcomes = {mode: x * unit_length() for mode, x in state.outcomes.items()}
    return replace(state, outcomes=outcomes, density=state.density / unit_length() ** len(outcomes))
