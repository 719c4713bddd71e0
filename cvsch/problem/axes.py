"""The three kinds of axis."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import CvschError, between, choice, count, shorten
from .parser import parse_real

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
    """

    a: float
    b: float
    boundary: str | None = None
    points: int | None = None
    _: KW_ONLY
    left: Any = None
    right: Any = None

    def __post_init__(self) -> None:
        boundary = None if self.boundary is None else choice("boundary", self.boundary, BOUNDARIES)
        walls = {side: _texts(side, getattr(self, side)) for side in ("left", "right")}
        _settle(self, **_ends(self.a, self.b), boundary=boundary, **walls)

    def __repr__(self) -> str:
        walls = "".join(f", {side}={list(own)}" for side, own in (("left", self.left), ("right", self.right)) if own)
        return f"Interval(a={self.a}, b={self.b}, boundary={self.boundary!r}, points={self.points}{walls})"


Axis = Line | Periodic | Interval


def _ends(a: object, b: object) -> dict[str, float]:
    low, high = parse_real(a, "the range's start"), parse_real(b, "the range's end")
    if not low < high:
        raise CvschError(f"A range must run upwards, not from {low:g} to {high:g}. Give the lower end first.")
    return {"a": low, "b": high}


def _texts(side: str, conditions: Any) -> tuple[str, ...]:
    texts = () if conditions is None else (conditions,) if isinstance(conditions, str) else conditions
    if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
        raise CvschError(f'{side} must be a condition or a list of them, such as "u = 1", not {shorten(conditions)}.')
    return tuple(texts)


def _settle(axis: Axis, **values: object) -> None:
    values["points"] = None if axis.points is None else count("points", axis.points, 2)
    for name, value in values.items():
        object.__setattr__(axis, name, value)
