"""Circuits of a problem with several parts. For an oscillatory problem, the routes are its methods."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

from ..backends.interface import Backend
from ..errors import Unsupported, warn
from ..problem.files import Problem
from ..problem.pde import PDE
from ..reductions.interface import Composite, Context
from ..reductions.optics import methods
from ..reductions.optics.direct import Direct
from ..sizing.budget import Share, weakest
from ..sizing.interface import CompileOptions
from ..sizing.reference import FACTORED_FROM, Discretisation
from ..solver.budget import Patience
from ..solver.oscillatory import allowances, context_of
from ..solver.smooth import REMEDIES
from .attempts import Outcome, Route, cheapest, unanswered
from .circuit import Circuit
from .routes import by_cheapest_route, refusal, routes

ATTEMPT_SHARE = 0.7
"""Each method may take this share of the patience that is left, so that the next has some."""

ORDER = {None: ("profile", "averaged", "direct"), "cheapest": ("averaged", "direct", "profile")}
"""The methods that are tried, unless the user names one. The cheapest is averaging, or else the better of the
others."""


class PhaseRefused(Unsupported):
    """The phase has no circuit, although the other parts may."""


def discretised(problem: Problem, duration: float, options: CompileOptions, patience: Patience) -> Discretisation:
    """A problem with one Hamiltonian, ready for its routes."""
    return Discretisation(
        problem, duration, options.tol, patience, FACTORED_FROM if options.verify else 2, shift=options.shift
    )


def oscillatory_circuit(
    pde: PDE, duration: float, options: CompileOptions, backends: Sequence[Backend], patience: Patience
) -> Circuit:
    """The circuit of the first method that has one. It takes rails only where no method does without them."""
    context = replace(context_of(duration, options.tol, True, patience), phase=options.method.phase)
    asked = options.method.method
    unasked = cache(lambda: {each.summary: each for each in methods.alternatives(pde, context)})

    @cache
    def reduced(method: str, classical: bool) -> methods.Method:
        if classical or method in (asked, "profile"):
            return methods.named(method, pde, replace(context, phase="characteristics") if classical else context)
        if method not in unasked():
            raise Unsupported(
                "its own error is above tol" if method == "averaged" else "no mesh resolves the oscillation"
            )
        return unasked()[method]

    def worth(method: str, classical: bool, outcomes: Sequence[Outcome]) -> bool:
        if classical:
            return (
                isinstance(outcomes[-1].refusal, PhaseRefused)
                and outcomes[-1].route.encoding == method
                and not context.phase
            )
        return unanswered(outcomes) or (asked, method, outcomes[-1].route.encoding) == ("cheapest", "profile", "direct")

    found = [
        Route(
            " ".join(["with a classical phase"] * classical + ["and rails"] * rails),
            method,
            "",
            partial(
                _of_method, partial(reduced, method, classical), pde, context, replace(options, rails=rails), backends
            ),
            partial(worth, method, classical),
            1 if rails else ATTEMPT_SHARE,
        )
        for rails in dict.fromkeys([False, options.rails])
        for method in ORDER.get(asked, (str(asked),))
        for classical in (False, True)
    ]
    # The refusal that is given is the last one of the method that is tried first.
    first = "profile" if asked in ORDER else asked
    best = cheapest(
        found, patience, lambda tried: [x.refusal for x in tried if x.refusal and x.route.encoding == first][-1]
    )
    for caution in best._derivation.cautions if best._derivation else ():
        warn(f"The error estimate may be too low: {caution}.")
    return best


def _of_method(
    reduced: Callable[[], methods.Method],
    pde: PDE,
    context: Context,
    options: CompileOptions,
    backends: Sequence[Backend],
    outcomes: Sequence[Outcome],
    patience: Patience,
) -> Circuit:
    """The circuits of one method."""
    if not isinstance(reduction := reduced(), Direct):
        return composite_circuit(reduction, context.duration, options, backends, patience)
    circuit = by_cheapest_route(
        discretised(reduction.problem, context.duration, options, patience), options, backends, patience
    )
    return replace(circuit, problem=pde, settings=circuit.settings | {"problem": repr(pde), "method": "direct"})


def composite_circuit(
    composite: Composite, duration: float, options: CompileOptions, backends: Sequence[Backend], patience: Patience
) -> Circuit:
    """A circuit for each part, all for one backend, with the error of the answer that is joined from them."""
    solved = {
        name: Discretisation(composite.problems[name], duration, composite.tolerances[name], allowance)
        for name, allowance in allowances(composite, patience).items()
    }
    for name in solved.keys() - composite.phases:
        solved[name].shift = options.shift
    general = [backend for backend in backends if backend.capabilities.non_gaussian] or backends
    found = [
        Route("", "", backend.name, partial(_of_parts, composite, solved, options, backend), patience_share=share)
        for backend, share in zip(backends, [ATTEMPT_SHARE] * (len(general) - 1) + [1] * len(backends))
    ]
    return cheapest(found, patience, lambda tried: tried[len(general) - 1].refusal or Unsupported())


def _of_parts(
    composite: Composite,
    solved: dict[str, Discretisation],
    options: CompileOptions,
    backend: Backend,
    outcomes: Sequence[Outcome],
    patience: Patience,
) -> Circuit:
    """One circuit that speaks for all the parts. The phases go first, as they are the likeliest to be refused."""
    if not backend.capabilities.homodyne:
        raise Unsupported(f"Counting photons gives no phase to assemble. {backend.otherwise}")

    def refused(name: str, asked: CompileOptions, tried: Sequence[Outcome]) -> Unsupported:
        reason = f"For the {name}: {refusal(asked, [backend], tried)}"
        if name in composite.phases:
            return PhaseRefused(f'{reason} phase="characteristics" needs no circuit for it.')
        return Unsupported(reason)

    made = {}
    for name, allowance in sorted(allowances(composite, patience).items(), key=lambda x: x[0] not in composite.phases):
        asked = replace(options, tol=solved[name].tol)
        if name in composite.phases:  # it needs tol·ε, which only the fitted ancilla reaches
            asked = replace(
                asked, rails=options.rails and options.method.phase == "circuit", ancilla="fitted", shift=None
            )
        made[name] = cheapest(routes(solved[name], asked, [backend]), allowance, partial(refused, name, asked))
    parts = {name: made[name] for name in solved}
    first = next(iter(parts.values()))
    references = {name: part._candidate.reference.u for name, part in parts.items()}
    errors = composite.joined(references, {x: part.error_estimate for x, part in parts.items()}, first.settings["t"])[1]
    bases = {name: weakest(part.budget) for name, part in parts.items()}
    budget = {name: Share(error, bases.get(name, "predicted")) for name, error in errors.items() if error}
    return replace(
        first,
        problem=composite.pde,
        settings=first.settings | {"problem": repr(composite.pde), "tol": options.tol} | composite.settings,
        success_probability=min(part.success_probability for part in parts.values()),
        error_estimate=sum(errors.values()),
        parts=parts,
        attempts=tuple(a._replace(route=f"{name}: {a.route}") for name, part in parts.items() for a in part.attempts),
        _candidate=first._candidate._replace(budget=budget),
        _derivation=composite,
        _limit=REMEDIES.get(max(errors, key=lambda name: errors[name])),
    )
