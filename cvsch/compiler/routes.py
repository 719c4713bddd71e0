"""The routes from a problem to a circuit, in the order in which they are tried: by backend, and then by encoding."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ..backends.interface import Backend
from ..encodings import ENCODINGS
from ..encodings.interface import CompileOptions, Deferred, Encoding
from ..errors import Unsupported
from ..problem.files import Problem
from ..solver.budget import Patience
from ..solver.smooth import warn_if_coarse
from .circuit import Circuit
from .reference import FACTORED_FROM, SolvedProblem
from .search import search

FIRST_BACKEND_SHARE = 0.7
"""Of the patience, what a backend may take while another general one stands ready."""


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
            return _circuit(encoding := kind(solved, asked), solved, backend, patience)
        except Unsupported as refusal:
            hurried = encoding is not None and encoding.patience_share < 1 and "patience" in str(refusal)
            if asked.encoding == "auto" and (isinstance(refusal, Deferred) or hurried):
                queue.append((kind, replace(options, encoding=kind.name)))
            else:
                reasons.setdefault(kind.name, str(refusal).removesuffix("."))
    lines = "".join(f"\n  {name}: {reason}." for name, reason in reasons.items())
    others = '\nencoding="auto" tries the others.' if options.encoding != "auto" and len(suited) > 1 else ""
    raise Unsupported(
        f"No circuit for the {backend.name} backend meets tol = {options.tol:.3g}.{lines}{others}\n{backend.otherwise}"
    )


def _circuit(encoding: Encoding, solved: SolvedProblem, backend: Backend, patience: Patience) -> Circuit:
    """Search one encoding, and record how its circuit was made."""
    options = encoding.options
    found = search(encoding, backend, patience)
    record = {"problem": repr(solved.problem), "t": solved.duration, "tol": options.tol, "backend": backend.name}
    record |= {"encoding": encoding.name, **found.plan.readout.settings, **found.plan.settings}
    record |= {"cutoff": backend.cutoff(found.plan)} if found.plan.cutoff else {}
    record |= {"preparation": "gates"} if options.preparation == "gates" else {}
    if not options.verify:
        record["unverified"] = "its error and its chance are predictions, from bounds or runs of small stand-ins"
    if solved.refinement is not None:
        record |= solved.refinement.reduced.settings if solved.refinement.reduced else {}
        record |= {"shift": solved.refinement.run.hamiltonian.shift, "p*": 0.0}
        warn_if_coarse(solved.refinement.mesh_error, options.tol)
    for factor in set(solved.factors.values()):
        warn_if_coarse(factor.refinement.mesh_error if factor.refinement else 0, options.tol)
    return Circuit(
        solved.problem, record, found.success, found.error, found, backend, solved.refinement, _encoding=encoding
    )
