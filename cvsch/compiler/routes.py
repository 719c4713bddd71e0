"""The routes from a problem to a circuit, in the order in which they are tried: by backend, and then by encoding."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ..backends.interface import Backend
from ..bases.space import Expansion
from ..encodings import ENCODINGS
from ..encodings.interface import CompileOptions, Deferred, Encoding
from ..errors import Unsupported, warn
from ..problem.files import Problem
from ..problem.pde import PDE
from ..solver.budget import Patience
from ..solver.solve import REMEDIES, allowances, derivation_of, warn_if_coarse
from .circuit import Circuit
from .reference import FACTORED_FROM, SolvedProblem
from .search import search

FIRST_BACKEND_SHARE = 0.7
"""Of the patience, what a backend may take while another general one stands ready."""


def compiled(
    problem: Problem, duration: float, options: CompileOptions, backends: Sequence[Backend], patience: Patience
) -> Circuit:
    """The circuit for the first of these backends that has one."""
    if isinstance(problem, PDE) and problem.fast_scale is not None:
        return _oscillatory(problem, duration, options, backends, patience)
    solved = SolvedProblem(problem, duration, options.tol, patience, FACTORED_FROM if options.verify else 2)
    return _on_first(partial(_by_first_encoding, solved), options, backends, patience)


def _on_first(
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


def _oscillatory(
    pde: PDE, duration: float, options: CompileOptions, backends: Sequence[Backend], patience: Patience
) -> Circuit:
    """A circuit for each derived problem, with the error of the answer that is assembled from them."""
    if not backends[0].capabilities.homodyne:
        raise Unsupported(f"Counting photons gives no phase to assemble. {backends[0].otherwise}")
    derivation = derivation_of(pde, duration, options.tol, True, patience)
    shares = allowances(derivation, patience)
    by_name = {
        x: SolvedProblem(problem, duration, derivation.tolerances[x], shares[x])
        for x, problem in derivation.problems.items()
    }

    def route(options: CompileOptions, backend: Backend, patience: Patience) -> Circuit:
        parts = {}
        for name, allowance in allowances(derivation, patience).items():
            try:
                parts[name] = _by_first_encoding(
                    by_name[name], replace(options, tol=by_name[name].tol), backend, allowance
                )
            except Unsupported as refusal:
                raise Unsupported(f"For the {name}: {refusal}") from None
        u = derivation.restore({name: _expansion(part) for name, part in parts.items()}, duration)
        errors = {name: factor * parts[name].error_estimate for name, factor in u.magnifications().items()}
        errors |= derivation.own_errors(u)
        first = next(iter(parts.values()))
        return replace(
            first,
            problem=pde,
            settings=first.settings | {"problem": repr(pde), "tol": options.tol} | derivation.settings,
            success_probability=min(part.success_probability for part in parts.values()),
            error_estimate=sum(errors.values()),
            parts=parts,
            _derivation=derivation,
            _limit=REMEDIES.get(max(errors, key=lambda name: errors[name])),
        )

    circuit = _on_first(route, options, backends, patience)
    for caution in derivation.cautions:
        warn(f"The error estimate may be too low: {caution}.")
    return circuit


def _expansion(part: Circuit) -> Expansion:
    """The solution that a part's circuit is held against."""
    if not isinstance(u := part._candidate.reference.u, Expansion):
        raise Unsupported("Geometric optics cannot assemble Gaussian solutions or tensor trains. Use another backend.")
    return u


def _by_first_encoding(solved: SolvedProblem, options: CompileOptions, backend: Backend, patience: Patience) -> Circuit:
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
