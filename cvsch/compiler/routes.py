"""The routes from a problem to a circuit, in the order in which they are tried: by backend, and then by encoding."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ..backends.interface import Backend
from ..encodings import ENCODINGS
from ..encodings.binary import Binary
from ..encodings.interface import CompileOptions, Deferred, Encoding
from ..encodings.rail import Rail
from ..errors import Unsupported
from ..problem.files import Problem
from ..problem.pde import PDE
from ..solver.budget import Patience
from ..solver.smooth import warn_if_coarse
from .circuit import Circuit
from .on_ring import OnRing, rings, wants_ring
from .reference import FACTORED_FROM, FREED_FROM, SolvedProblem
from .search import search

FIRST_BACKEND_SHARE = 0.7
"""Of the patience, what a backend may take while another general one stands ready."""
RING_SHARE = 0.7
"""Of the patience, what a problem's circuit on a ring may take."""

GATES_PER_RAIL_PAIR, FEW_GATES = 25, 20_000
"""Rails take about the first times the square of their number, as measured on a string. A circuit on a ring gives way
to them if it takes more than that, and more than the second."""
FEW_STEADY_GATES = 3000
"""The second figure for a steady problem. Its plane waves are so stiff that a longer circuit seldom converges."""


def smooth_circuit(
    problem: Problem, duration: float, options: CompileOptions, backends: Sequence[Backend], patience: Patience
) -> Circuit:
    """The circuit of a problem with no fast scale, for the first of these backends that has one."""
    solved = SolvedProblem(problem, duration, options.tol, patience, FACTORED_FROM if options.verify else 2)
    return on_first_backend(partial(by_first_encoding, solved), options, backends, patience)


def on_first_backend(
    route: Callable[[CompileOptions, Backend, Patience], Circuit],
    options: CompileOptions,
    backends: Sequence[Backend],
    patience: Patience,
) -> Circuit:
    """Take a route on each backend in turn. Few problems are Gaussian, so a general backend's refusal is kept."""
    refusals = []
    for index, backend in enumerate(backends):
        followed = any(later.capabilities.non_gaussian for later in backends[index + 1 :])
        try:
            if not backend.capabilities.non_gaussian and (options.cutoff or options.order or options.steps):
                raise Unsupported(f"The {backend.name} backend has no cutoff and no Trotter formula. Leave them out.")
            with patience.lent(FIRST_BACKEND_SHARE if followed else 1) as allowance:
                return route(replace(options, capabilities=backend.capabilities), backend, allowance)
        except Unsupported as refusal:
            refusals += [] if followed else [refusal]
    raise refusals[0]


def by_first_encoding(solved: SolvedProblem, options: CompileOptions, backend: Backend, patience: Patience) -> Circuit:
    """The circuit of the first encoding that has one. One that gave way to a later one is asked again at the end."""
    suited = [kind for kind in ENCODINGS if kind.suits(backend.capabilities) and kind.applies(solved, options)]
    queue = [(kind, options) for kind in suited if options.encoding in ("auto", kind.name)]
    if options.counted and options.encoding == "auto":
        queue = [(kind, asked) for kind, asked in queue if kind.interferometers is not Encoding.interferometers]
    reasons = {} if queue else {options.encoding: "this backend cannot prepare its states"}
    for kind, asked in queue:
        encoding = None
        try:
            if kind is Binary and asked is options and (ring := _on_ring(solved, options, backend, patience, reasons)):
                return _or_cheaper(ring, solved, options, backend, patience)
            if max([0, *solved.points.values()]) >= FREED_FROM and "amplitudes" in reasons.get("on a ring", ""):
                break  # so many points take nearly as many modes in any other basis, and far longer to find that out
            circuit = _circuit(encoding := kind(solved, asked), solved, backend, patience)
            return _owning_up(circuit, reasons) if kind is Rail else circuit
        except Unsupported as refusal:
            hurried = encoding is not None and encoding.patience_share < 1 and "patience" in str(refusal)
            if asked.encoding == "auto" and (isinstance(refusal, Deferred) or hurried):
                queue.append((kind, replace(options, encoding=kind.name)))
            if asked is not options or kind.name not in reasons:
                reasons[kind.name] = str(refusal).removesuffix(".")
    lines = "".join(f"\n  {name}: {reason}." for name, reason in reasons.items())
    others = '\nencoding="auto" tries the others.' if options.encoding != "auto" and len(suited) > 1 else ""
    raise Unsupported(
        f"No circuit for the {backend.name} backend meets tol = {options.tol:.3g}.{lines}{others}\n{backend.otherwise}"
    )


def _on_ring(
    solved: SolvedProblem, options: CompileOptions, backend: Backend, patience: Patience, reasons: dict[str, str]
) -> Circuit | None:
    """The binary circuit of the problem on a ring. If there is none that rails would not beat, `reasons` says why."""
    found: list[str] = []
    with patience.lent(RING_SHARE) as allowance:
        for ring in rings(solved, allowance, found) if wants_ring(solved) else ():
            most = _most_gates(solved, options)
            try:
                encoding = Binary(ring, replace(options, encoding=Binary.name, most_gates=most))
                circuit = _circuit(encoding, solved, backend, allowance)
            except Unsupported as refusal:
                found.append(str(refusal))
                if "amplitudes" in found[-1]:
                    break
            else:
                return circuit
    reasons |= {"on a ring": found[0].removesuffix(".")} if found else {}
    return None


def _most_gates(solved: SolvedProblem, options: CompileOptions) -> float:
    """The gates past which a circuit on a ring gives way, to rails or to a steady problem's own bases."""
    steady = solved.steady_state is not None
    if options.encoding != "auto" or not (options.rails or steady) or max([0, *solved.points.values()]) >= FREED_FROM:
        return math.inf
    return max(GATES_PER_RAIL_PAIR * len(solved.coarsest.initial) ** 2, FEW_STEADY_GATES if steady else FEW_GATES)


def _or_cheaper(
    ring: Circuit, solved: SolvedProblem, options: CompileOptions, backend: Backend, patience: Patience
) -> Circuit:
    """The circuit on a ring, unless the binary encoding takes fewer gates in the problem's own bases."""
    assert isinstance(solved.problem, PDE)
    if solved.problem.hidden or solved.refinement is None or len(solved.coarsest.initial) ** 2 > ring._gate_count:
        return ring
    with suppress(Unsupported), patience.lent(RING_SHARE) as allowance:
        encoding = Binary(solved, replace(options, encoding=Binary.name, most_gates=len(ring._plan.gates)))
        plain = _circuit(encoding, solved, backend, allowance)
        return min(plain, ring, key=lambda circuit: (max(circuit.error_estimate, options.tol), circuit._gate_count))
    return ring


def _owning_up(circuit: Circuit, reasons: dict[str, str]) -> Circuit:
    """A circuit on rails, whose settings say what was done classically, and why nothing else was taken."""
    said = {"evolution": "diagonalised classically, as rails are"}
    said |= {f"not {name}": reason for name, reason in reasons.items()}
    return replace(circuit, settings=circuit.settings | said)


def _circuit(encoding: Encoding, solved: SolvedProblem, backend: Backend, patience: Patience) -> Circuit:
    """Search one encoding, and record how its circuit was made."""
    options = encoding.options
    found = search(encoding, backend, patience)
    record = {"problem": repr(solved.problem), "t": solved.duration, "tol": options.tol, "backend": backend.name}
    record |= {"encoding": encoding.name, **found.plan.readout.settings, **found.plan.settings}
    record |= {"cutoff": backend.cutoff(found.plan)} if backend.cutoff(found.plan) else {}
    record |= {"preparation": "gates"} if options.preparation == "gates" else {}
    if not options.verify:
        record["unverified"] = "its error and its chance are predictions, from bounds or runs of small stand-ins"
    if isinstance(ring := encoding.discretisation, OnRing):
        record |= ring.on_mesh[0].settings | {"shift": ring.hamiltonian.shift, "p*": 0.0}
        record["mesh"] = str(ring.space_of(found.plan))
    elif solved.refinement is not None:
        record |= solved.refinement.reduced.settings if solved.refinement.reduced else {}
        record |= {"shift": solved.refinement.run.hamiltonian.shift, "p*": 0.0}
    if solved.refinement is not None:
        warn_if_coarse(solved.refinement.mesh_error, options.tol)
    for factor in set(solved.factors.values()):
        warn_if_coarse(factor.refinement.mesh_error if factor.refinement else 0, options.tol)
    return Circuit(
        solved.problem, record, found.success, found.error, found, backend, solved.refinement, _encoding=encoding
    )
