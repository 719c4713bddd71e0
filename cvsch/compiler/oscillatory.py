"""Circuits of an oscillatory problem: the choice of its method, and one circuit for each derived problem."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from ..backends.interface import Backend
from ..bases.space import Expansion
from ..encodings.interface import CompileOptions
from ..errors import Unsupported, warn
from ..problem.files import Problem
from ..problem.pde import PDE
from ..reductions.interface import Context
from ..reductions.optics import methods
from ..reductions.optics.averaging import Averaging
from ..reductions.optics.direct import Direct
from ..reductions.optics.oscillation import OscillatoryReduction
from ..solver.budget import Patience
from ..solver.oscillatory import allowances, context_of
from ..solver.smooth import REMEDIES
from .circuit import Circuit
from .reference import SolvedProblem
from .routes import by_first_encoding, on_first_backend, smooth_circuit
from .steady import steady_circuit

ATTEMPT_SHARE = 0.7
"""Each method may take this share of the patience that is left, so that the next has some."""


class _PhaseRefused(Unsupported):
    """The phase has no circuit, although the other parts may."""


def compiled(
    problem: Problem, duration: float, options: CompileOptions, backends: Sequence[Backend], patience: Patience
) -> Circuit:
    """The circuit of any problem. An oscillatory one takes rails only where no method does without them."""
    if not (options.method.is_needed(problem) and isinstance(problem, PDE)):
        if isinstance(problem, PDE) and problem.steady:
            return steady_circuit(problem, options, backends, patience)
        return smooth_circuit(problem, duration, options, backends, patience)
    context = replace(context_of(duration, options.tol, True, patience), phase=options.method.phase)
    named = cache(partial(methods.named, pde=problem, context=context))
    others = cache(lambda: list(methods.alternatives(problem, context)))
    method = options.method.method
    refusals: list[Unsupported] = []

    def circuits(made: Callable[[], Sequence[methods.Method]], rails: bool) -> Iterator[Circuit]:
        try:
            reductions = made()
        except Unsupported as refusal:
            refusals.append(refusal)
            return
        for reduction in reductions:
            try:
                with patience.lent(1 if rails else ATTEMPT_SHARE) as allowance:
                    circuit = _of_method(
                        reduction, problem, context, replace(options, rails=rails), backends, allowance
                    )
            except Unsupported as refusal:
                refusals.append(refusal)
            else:
                yield circuit

    for rails in False, True:
        first = circuits(lambda: [named(method if method in methods.METHODS else "profile")], rails)
        if method == "cheapest":
            found = list(circuits(lambda: [m for m in others() if isinstance(m, Averaging)], rails))
            found = found or [*circuits(lambda: [m for m in others() if isinstance(m, Direct)], rails), *first]
        else:
            found = list(first) or ([] if method else list(itertools.islice(circuits(others, rails), 1)))
        if found:
            best = min(found, key=lambda circuit: (max(circuit.error_estimate, options.tol), circuit._gate_count))
            for caution in best._derivation.cautions if best._derivation else ():
                warn(f"The error estimate may be too low: {caution}.")
            return best
    raise refusals[len(refusals) // 2]  # that of the first method, when it could take rails


def _of_method(
    reduction: methods.Method,
    pde: PDE,
    context: Context,
    options: CompileOptions,
    backends: Sequence[Backend],
    patience: Patience,
) -> Circuit:
    """The circuits of one method. Unless the user chose, a phase with no true circuit comes from characteristics."""
    if isinstance(reduction, Direct):
        circuit = smooth_circuit(reduction.problem, context.duration, options, backends, patience)
        return replace(circuit, problem=pde, settings=circuit.settings | {"problem": repr(pde), "method": "direct"})
    if not backends[0].capabilities.homodyne:
        raise Unsupported(f"Counting photons gives no phase to assemble. {backends[0].otherwise}")
    try:
        return _of_parts(reduction, context, options, backends, patience)
    except _PhaseRefused:
        if context.phase is not None:
            raise
    classical = replace(context, phase="characteristics")
    return _of_parts(type(reduction)(pde, classical), classical, options, backends, patience)


def _of_parts(
    reduction: OscillatoryReduction,
    context: Context,
    options: CompileOptions,
    backends: Sequence[Backend],
    patience: Patience,
) -> Circuit:
    """A circuit for each derived problem, with the error of the answer that is assembled from them."""
    solved = {
        name: SolvedProblem(reduction.problems[name], context.duration, reduction.tolerances[name], allowance)
        for name, allowance in allowances(reduction, patience).items()
    }
    phases = {wave.phase.part for wave in reduction.waves}

    def route(options: CompileOptions, backend: Backend, patience: Patience) -> Circuit:
        parts = dict.fromkeys(solved)
        for name, allowance in sorted(allowances(reduction, patience).items(), key=lambda pair: pair[0] not in phases):
            rails = context.phase == "circuit" and options.rails if name in phases else options.rails
            try:
                asked = replace(options, tol=solved[name].tol, rails=rails)
                parts[name] = by_first_encoding(solved[name], asked, backend, allowance)
            except Unsupported as refusal:
                remedy = ' phase="characteristics" needs no circuit for it.' * (name in phases)
                raise (_PhaseRefused if name in phases else Unsupported)(f"For the {name}: {refusal}{remedy}") from None
        return _assembled(reduction, {name: part for name, part in parts.items() if part}, context)

    return on_first_backend(route, options, backends, patience)


def _assembled(reduction: OscillatoryReduction, parts: dict[str, Circuit], context: Context) -> Circuit:
    """One circuit that speaks for all the parts."""
    u = reduction.restore({name: _expansion(part) for name, part in parts.items()}, context.duration)
    errors = {name: factor * parts[name].error_estimate for name, factor in u.magnifications().items()}
    errors |= reduction.own_errors(u)
    first = next(iter(parts.values()))
    return replace(
        first,
        problem=reduction.pde,
        settings=first.settings | {"problem": repr(reduction.pde), "tol": context.tol} | reduction.settings,
        success_probability=min(part.success_probability for part in parts.values()),
        error_estimate=sum(errors.values()),
        parts=parts,
        _derivation=reduction,
        _limit=REMEDIES.get(max(errors, key=lambda name: errors[name])),
    )


def _expansion(part: Circuit) -> Expansion:
    """The solution that a part's circuit is held against."""
    if not isinstance(u := part._candidate.reference.u, Expansion):
        raise Unsupported("Geometric optics cannot assemble Gaussian solutions or tensor trains. Use another backend.")
    return u
