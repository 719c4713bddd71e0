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


class Condition(NamedTuple):
    """Σ weights[field, order]·∂^order field = value, at the wall of this axis whose outward `normal` is −1 or 1."""

    axis: str
    normal: int
    weights: dict[tuple[int, int], Expr]
    value: Expr

    def mapped(self, change: Callable[[Expr], Expr]) -> Self:
        return self._replace(weights={at: change(own) for at, own in self.weights.items()}, value=change(self.value))


def inner(axis: str) -> str:
    """No name that a user can type holds a prime."""
    return f"{axis}′"
