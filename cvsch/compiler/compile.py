"""`compile`: from a problem to a circuit that meets `tol`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..backends import BACKENDS
from ..backends.interface import Backend
from ..errors import CvschError, Irregular, choice, count, shorten, suggest, warn
from ..gates.resources import Resources
from ..gates.trotter_formulas import ORDERS
from ..machine import progress
from ..problem.files import Problem
from ..problem.pde import PDE
from ..reductions.nonlinear.choice import is_rewritten
from ..reductions.pipeline import reduce_problem
from ..sizing.interface import CompileOptions
from ..solver.budget import DEFAULT_PATIENCE, Patience
from ..solver.solve import checked as checked_for_solve
from ..solver.solve import well_posed
from ..threads import on_one_blas_thread
from ..warp.fit import MAX_CUTOFF
from ..warp.profiles import Register
from .circuit import Circuit
from .composite import discretised, oscillatory_circuit
from .other_data import require_in_band
from .rewritten import rewritten_circuit
from .routes import ENCODINGS, by_cheapest_route
from .steady import steady_circuit

MOST_BAND = 100
"""A wider band needs larger registers than any cluster can be solved on."""

ESTIMATE_PATIENCE = 25.0
"""`estimate` should answer in seconds, so its clusters and its searches are given less time."""

MOST_STEPS = 100_000
"""Each step takes some gates, and past some millions of those no circuit fits in memory."""

AUTOMATIC = ("fock", "native", "gaussian")
"""The backends that "auto" tries: the stock one first, as anyone can run its programs."""


@on_one_blas_thread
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
    method: str | None = None,
    phase: str | None = None,
    ancilla: str | Register = "fitted",
    shift: float | str = "auto",
    band: int | None = None,
) -> Circuit:
    """A circuit that gives u at time `t` to within `tol`, as checked by running its gates.

    backend: "fock" or "gaussian" (Strawberry Fields' own), "native" (ours), "piquasso", "X8" (Xanadu's chip),
        "qiskit" or "hybridlane".
        "auto" takes "fock" where that can run the circuit, and else "native", and as a last resort "gaussian".
    encoding: "quadrature", "number", "binary" or "rail". "auto" takes the first of these that meets `tol`.
    cutoff, order, steps: fix the Fock cutoff, or the Trotter formula's order (1, 2 or 4) and number of steps.
    preparation: "states" loads the data and the ancilla as kets. "gates" makes them from single photons and gates.
    success: the least chance of success that is wanted. It costs cutoff, squeezing and layers.
    verify: if False, no large problem is solved. Its sizes come from smaller ones or from bounds, as `budget` says.
    patience: the seconds, by a model of cost, that the whole call may spend on choosing sizes.
    method: for an oscillatory problem, "profile", "averaged", "direct", or the "cheapest" of those in gates. By default
        it is the profile, and another only where that would be refused or take rails. For a nonlinear one,
        "carleman" or "level_set".
    phase: "circuit", or "characteristics", which is classical. By default it is the first where that needs no rails.
    ancilla, shift: as for `solve`. A `Register` is the ancilla of the "qiskit" backend.
    band: K, for a circuit that meets `tol` for any data with |k| ≤ K on each ring, and in the K + 1 lowest functions of
        any other axis. See `Circuit.with_data`.
    """
    duration = well_posed(problem, t)
    options, backends = checked(
        tol=tol,
        backend=backend,
        encoding=encoding,
        cutoff=cutoff,
        order=order,
        steps=steps,
        preparation=preparation,
        success=success,
        verify=verify,
        method=method,
        phase=phase,
        ancilla=ancilla,
        shift=shift,
        band=band,
    )
    with progress("compiling"):
        circuit = compiled(problem, duration, options, backends, Patience(patience))
    if circuit.error_estimate > tol:
        remedy = f"It is limited by {circuit._limit}" if circuit._limit else "Leave cutoff, steps and ancilla out"
        warn(f"The circuit is off by {circuit.error_estimate:.1e}, above tol = {tol:g}. {remedy}.")
    return circuit


@on_one_blas_thread
def estimate(problem: Problem, t: float | None = None, *, tol: float = 1e-2, **options: Any) -> Resources:
    """The resources of the circuit that `compile(verify=False)` would give. It takes the options of `compile`.

    A large problem is not solved, and its gates are not listed. `basis` says what the sizes rest on, and `notes` what
    the counts leave out. A problem that is small enough is compiled.
    """
    duration = well_posed(problem, t)
    patience = Patience(options.pop("patience", ESTIMATE_PATIENCE))
    chosen, backends = checked(tol=tol, **options | {"verify": False})
    with progress("estimating"):
        return compiled(problem, duration, replace(chosen, counting=True), backends, patience).resources


def compiled(
    problem: Problem, duration: float, options: CompileOptions, backends: Sequence[Backend], patience: Patience
) -> Circuit:
    """The circuit of any problem."""
    if options.band is not None:
        if (
            not isinstance(problem, PDE)
            or problem.steady
            or problem.fast_scale
            or options.shift is not None
            or is_rewritten(problem)
        ):
            raise CvschError("band= is for a linear PDE in time, with no fast_scale and no shift. Leave it out.")
        require_in_band(
            problem, reduce_problem(problem, duration, options.tol, travel=False).bases, options.band, options.tol
        )
    oscillatory = options.method.is_needed(problem)
    if is_rewritten(problem):
        return rewritten_circuit(problem, duration, options, backends, patience)
    if oscillatory and isinstance(problem, PDE):
        return oscillatory_circuit(problem, duration, options, backends, patience)
    try:
        if isinstance(problem, PDE) and problem.steady:
            return steady_circuit(problem, options, backends, patience)
        return by_cheapest_route(discretised(problem, duration, options, patience), options, backends, patience)
    except Irregular:
        return rewritten_circuit(problem, duration, options, backends, patience)


def checked(
    *,
    tol: Any,
    backend: Any = "auto",
    encoding: Any = "auto",
    cutoff: Any = None,
    order: Any = None,
    steps: Any = None,
    preparation: Any = "states",
    success: Any = None,
    verify: Any = True,
    method: Any = None,
    phase: Any = None,
    ancilla: Any = "fitted",
    shift: Any = "auto",
    band: Any = None,
    **unknown: Any,
) -> tuple[CompileOptions, list[Backend]]:
    """The arguments of `compile`, each one checked, and the backends to try."""
    for name in unknown:
        raise CvschError(f"There is no option {shorten(name)}. {suggest(name, compile.__kwdefaults__ or ())}")
    backend = choice("backend", backend, ["auto", *BACKENDS])
    shared = checked_for_solve(tol=tol, ancilla=ancilla, shift=shift, success=success, method=method, phase=phase)
    if isinstance(shared.ancilla, Register) and backend not in ("auto", "qiskit"):
        raise CvschError(
            f'A Register is made of qubits, and the ancilla of {backend} is a qumode. Use backend="qiskit".'
        )
    if isinstance(shared.ancilla, str) and shared.ancilla != "fitted" and backend == "qiskit":
        raise CvschError(f'Qiskit has no qumode. Give ancilla=Register(qubits, interval, "{shared.ancilla}").')
    backend = "qiskit" if isinstance(shared.ancilla, Register) else backend
    backends = [BACKENDS[name] for name in (AUTOMATIC if backend == "auto" else [backend])]
    if order is not None and order not in ORDERS:
        raise CvschError(f"order must be 1, 2 or 4, not {shorten(order)}.")
    options = CompileOptions(
        tol=shared.tol,
        capabilities=backends[0].capabilities,
        cutoff=None if cutoff is None else count("cutoff", cutoff, 2, MAX_CUTOFF),
        order=order,
        steps=None if steps is None else count("steps", steps, 1, MOST_STEPS),
        encoding=choice("encoding", encoding, ["auto", *ENCODINGS]),
        preparation=choice("preparation", preparation, ["states", "gates"]),
        success=shared.success,
        verify=bool(verify),
        method=shared.method,
        ancilla=shared.ancilla,
        shift=shared.shift,
        band=None if band is None else count("band", band, 0, MOST_BAND),
    )
    backends[0].require_installed()
    if options.capabilities.register and options.cutoff:
        raise CvschError(f"The {backend} backend has no qumode, and sizes its register from tol. Leave cutoff out.")
    if options.capabilities.register:  # its states are always made by gates
        options = replace(options, preparation="states")
    options = replace(options, rails=not options.capabilities.qubits)
    return options, backends
