"""The three kinds of axis."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from ..errors import CvschError, between, choice, count, shorten
from .numeric import FUNCTIONS
from .parser import CONSTANTS, Scope, parse_real, reading
from .tokens import latin, tokenise

SCHEMES = ("galerkin", "collocation", "upwind")
BOUNDARIES = ("dirichlet", "neumann")


class SharedCondition(str):
    """A condition that was given for both walls. If it names the place of one, it holds there alone."""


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
    """[a, b] between walls. One end may be "inf" or "-inf", for a half-line along which u decays.

    `left` and `right` are one linear condition or a list, as text, such as "u = sin(t)" or "u_x + 2*u = 0".
    At a wall that has none, `boundary` says that u is zero ("dirichlet") or that its slope is ("neumann").
    It may also be conditions for both walls, such as "∂u/∂n = 1" or "u(0, t) = u(1, t) = 0".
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
        walls = {side: _texts(side, getattr(self, side)) for side in ("left", "right")}
        typed = isinstance(self.boundary, list | tuple) or "=" in str(self.boundary)
        if typed:
            shared = tuple(SharedCondition(link) for text in _texts("boundary", self.boundary) for link in _links(text))
            walls = {side: own or shared for side, own in walls.items()}
        boundary = None if typed or self.boundary is None else choice("boundary", self.boundary, BOUNDARIES)
        _settle(self, **_ends(self.a, self.b, half=True), boundary=boundary, **walls)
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
    return replace(axis, a=_end(axis.a, "start", scope), b=_end(axis.b, "end", scope))


def _links(chain: str) -> list[str]:
    """a = b = c as the equalities a = c and b = c."""
    *sides, last = chain.split("=")
    return [f"{side.strip()} = {last.strip()}" for side in sides] or [chain]


def _infinite(end: object) -> float:
    """±∞ if an end says so, and else 0."""
    text = str(end).strip().lower().replace("−", "-")
    return 0.0 if text.lstrip("+-") not in ("inf", "oo", "infinity", "∞") else -math.inf if text[0] == "-" else math.inf


def _end(end: Any, what: str, scope: Scope | None = None) -> float:
    """One end of a range."""
    return _infinite(end) or parse_real(end, f"the range's {what}", scope)


def _ends(a: Any, b: Any, half: bool = False) -> dict[str, Any]:
    """The ends as numbers, of which one may be infinite if it is a `half`-line. Text that names a parameter is kept."""
    if bool(_infinite(a)) + bool(_infinite(b)) > half:
        raise CvschError(
            "This range must be finite. Use Line() for the whole real line, or an Interval for half of it."
        )
    if any(not _infinite(end) and _names_parameter(end) for end in (a, b)):
        return {"a": a, "b": b}
    low, high = _end(a, "start"), _end(b, "end")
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
