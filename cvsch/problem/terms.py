"""The parts of a linear PDE, as they are held once it is solved for its time derivatives."""

from collections.abc import Callable
from typing import NamedTuple, Self

from .numeric import Expr


class Term(NamedTuple):
    """The equation for field `row` holds coefficient · ∂^orders of field `column`."""

    row: int
    column: int
    orders: tuple[int, ...]
    coefficient: Expr


class Integral(NamedTuple):
    """A term that is integrated over whole axes. In its coefficient, the variable of integration is `inner(axis)`."""

    term: Term
    over: tuple[str, ...]


class PointValue(NamedTuple):
    """weight times a field's value at a place on the axis of a condition, away from that condition's wall."""

    field: int
    place: float
    weight: Expr


class Condition(NamedTuple):
    """Σ weights[field, order]·∂^order field + Σ remote = value, at the wall whose outward `normal` is −1 or 1."""

    axis: str
    normal: int
    weights: dict[tuple[int, int], Expr]
    value: Expr
    remote: tuple[PointValue, ...] = ()

    def mapped(self, change: Callable[[Expr], Expr]) -> Self:
        """The condition with this change made to each weight and to the value."""
        weights = {at: change(weight) for at, weight in self.weights.items()}
        remote = tuple(point._replace(weight=change(point.weight)) for point in self.remote)
        return self._replace(weights=weights, value=change(self.value), remote=remote)


def inner(axis: str) -> str:
    """The name of the variable of integration along an axis. No name that a user can type holds a prime."""
    return f"{axis}′"
