"""The three kinds of axis."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from ..errors import CvschError, between, choice, count, shorten
from .numeric import FUNCTIONS
from .parser import CONSTANTS, Scope, parse_real, reading
from .tokens import latin, tokenise

SCHEMES = ("galerkin", "collocation", "upwind")
BOUNDARIES = ("dirichlet", "neumann")


@dataclass(frozen=True)
class Line:
    """The whole real line, as a quadrature of one qumode: x = centre + scale·x̂.

    `points` is that qumode's Fock cutoff. What is left out is chosen from `tol`.
    """

    points: int | None = None
    centre: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        centre = None if self.centre is None else parse_real(self.centre, "centre")
        scale = None if self.scale is None else between("scale", parse_real(self.scale, "scale"), 1e-100)
        _settle(self, centre=centre, scale=scale)


@dataclass(frozen=True)
class Periodic:
    """[a, b) with its ends joined, in Fourier modes (`galerkin`) or on a grid (`collocation`, `upwind`)."""

    a: float
    b: float
    points: int | None = None
    scheme: str = "galerkin"

    def __post_init__(self) -> None:
        _settle(self, **_ends(self.a, self.b), scheme=choice("scheme", self.scheme, SCHEMES))


@dataclass(frozen=True)
class Interval:
    """[a, b] between walls.

    `left` and `right` are one linear condition or a list, as text, such as "u = sin(t)" or "u_x + 2*u = 0".
    At a wall that has none, `boundary` says that u is zero ("dirichlet") or that its slope is ("neumann").
    `scheme="central"` takes second-order finite differences on `points` inner points.
    """

    a: float
    b: float
    boundary: str | None = None
    points: int | None = None
    _: KW_ONLY
    left: Any = None
    right: Any = None
    scheme: str = "galerkin"

    def __post_init__(self) -> None:
        boundary = None if self.boundary is None else choice("boundary", self.boundary, BOUNDARIES)
        walls = {side: _texts(side, getattr(self, side)) for side in ("left", "right")}
        _settle(self, **_ends(self.a, self.b), boundary=boundary, **walls)
        _settle(self, scheme=choice("scheme", self.scheme, ("galerkin", "central")))
        if is_central(self) and self.points is None:
            raise CvschError('scheme="central" needs the number of inner points. Give `points`.')

    def __repr__(self) -> str:
        walls = "".join(
            f", {side}={list(texts)}" for side, texts in (("left", self.left), ("right", self.right)) if texts
        )
        walls += ", scheme='central'" * is_central(self)
        return f"Interval(a={self.a}, b={self.b}, boundary={self.boundary!r}, points={self.points}{walls})"


Axis = Line | Periodic | Interval


def is_central(axis: Axis) -> bool:
    """Whether it is an Interval with finite differences."""
    return isinstance(axis, Interval) and axis.scheme == "central"


def resolved(axis: Axis, scope: Scope) -> Axis:
    """The axis with the parameters in its range put in."""
    if isinstance(axis, Line) or not (isinstance(axis.a, str) or isinstance(axis.b, str)):
        return axis
    return replace(
        axis, a=parse_real(axis.a, "the range's start", scope), b=parse_real(axis.b, "the range's end", scope)
    )


def _ends(a: Any, b: Any) -> dict[str, Any]:
    """The ends as numbers. Text that names a parameter is kept until a PDE declares it."""
    if any(str(end).strip().lstrip("+-").lower() in ("inf", "oo", "infinity", "∞") for end in (a, b)):
        raise CvschError(
            "A range must be finite, and a half-line is not taken. Put a wall far enough away that u never reaches "
            "it, or use Line() for the whole real line."
        )
    if _names_parameter(a) or _names_parameter(b):
        return {"a": a, "b": b}
    low = parse_real(a, "the range's start")
    high = parse_real(b, "the range's end")
    if not low < high:
        raise CvschError(f"A range must run upwards, not from {low:g} to {high:g}. Give the lower end first.")
    return {"a": low, "b": high}


def _names_parameter(end: object) -> bool:
    """Whether this is text with a name that is not built in."""
    with reading("the range", end):
        words = [latin(token.text) for token in tokenise(end) if token.kind == "name"] if isinstance(end, str) else []
    return any(word not in CONSTANTS and word.lower() not in FUNCTIONS for word in words)


def _texts(side: str, conditions: Any) -> tuple[str, ...]:
    """The conditions of one wall as a tuple of texts, whether none, one or a list was given."""
    texts = () if conditions is None else (conditions,) if isinstance(conditions, str) else conditions
    if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
        raise CvschError(f'{side} must be a condition or a list of them, such as "u = 1", not {shorten(conditions)}.')
    return tuple(texts)


def _settle(axis: Axis, **values: object) -> None:
    """Store checked values on a frozen axis."""
    values["points"] = None if axis.points is None else count("points", axis.points, 2)
    for name, value in values.items():
        object.__setattr__(axis, name, value)
