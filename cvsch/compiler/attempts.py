"""Trying routes in turn. This is the one place where the compiler catches a refusal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..errors import Irregular, Unsupported
from ..solver.budget import Patience
from .circuit import Attempt, Circuit


class Outcome(NamedTuple):
    """A route that was tried, with its circuit or its refusal."""

    route: "Route"
    circuit: Circuit | None = None
    refusal: Unsupported | None = None


def unanswered(outcomes: Sequence[Outcome]) -> bool:
    """Whether no route has given a circuit yet."""
    return not any(outcome.circuit for outcome in outcomes)


@dataclass(frozen=True, eq=False)
class Route:
    """One way to a circuit: how the problem is rewritten, the encoding and the backend.

    It is tried if it is `worth` trying after the outcomes so far, with this share of the patience that is left.
    """

    reductions: str
    encoding: str
    backend: str
    make: Callable[[Sequence[Outcome], Patience], Circuit]
    worth: Callable[[Sequence[Outcome]], bool] = unanswered
    patience_share: float = 1.0

    def __str__(self) -> str:
        return " ".join(filter(None, [self.encoding, self.reductions, self.backend and f"for {self.backend}"]))


def cheapest(
    routes: Sequence[Route], patience: Patience, refusal: Callable[[Sequence[Outcome]], Unsupported]
) -> Circuit:
    """The circuit of fewest gates among the routes that are worth trying, with a record of each attempt."""
    outcomes: list[Outcome] = []
    for route in routes:
        try:
            if route.worth(outcomes):
                with patience.lent(route.patience_share) as allowance:
                    outcomes.append(Outcome(route, route.make(outcomes, allowance)))
        except Irregular:
            raise
        except Unsupported as reason:
            outcomes.append(Outcome(route, refusal=reason.with_traceback(None)))
    if unanswered(outcomes):
        raise refusal(outcomes)
    found = [outcome.circuit for outcome in outcomes if outcome.circuit]
    best = min(found, key=lambda circuit: (max(circuit.error_estimate, circuit.settings["tol"]), circuit._gate_count))
    return replace(best, attempts=tuple(attempt for outcome in outcomes for attempt in _recorded(outcome)))


def _recorded(outcome: Outcome) -> list[Attempt]:
    """An outcome as users see it, after the attempts that it made itself."""
    route, circuit, refusal = outcome
    if circuit is None:
        return [Attempt(str(route), refusal=str(refusal).removesuffix("."))]
    inner = [attempt._replace(route=f"{route}: {attempt.route}") for attempt in circuit.attempts]
    return [*inner, Attempt(str(route), circuit._gate_count, circuit.error_estimate)]
