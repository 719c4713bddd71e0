"""The brackets after a field: u(x, t) is u, u(0.25) is its value at a place, and u(x + 1) is a product."""

import math
from collections.abc import Sequence

from ..errors import CvschError, shorten, warn
from . import forms
from .calculus import ROUNDING, Calculus
from .forms import Form


def applied(field: Form, arguments: Sequence[Form], text: str, calculus: Calculus, wall: str | None) -> Form | None:
    """A field or its derivative at these arguments, or None if the brackets hold a factor.

    A variable stands for itself in any position. Numbers are places on the axes that are not named, in the order of
    the domain. In a condition, a lone number is a place on the axis of its `wall`. `text` is what was typed.
    """
    values = [argument.get(None, forms.ZERO) for argument in arguments if not any(argument)]
    named = [value.name for value in values if value.is_Symbol and value.name in calculus.variables]
    places = [float(value) for value in values if value.is_number and value.is_real]
    if len(named) + len(places) < len(arguments) or len(set(named)) < len(named):
        _warn_of_factor(text, len(arguments), calculus)
        return None
    free = [name for name in calculus.axes if name not in named]
    if wall in free and len(places) == 1:
        free = [wall]
    if len(places) > len(free):
        raise CvschError(
            f"{text} is the value at one time, which no term may hold. If that time is 0, give it as initial data."
        )
    if places and len(places) < len(free):
        every = ", ".join(calculus.axes)
        raise CvschError(f"{text} does not say on which axes it stands. Give an argument for each of {every}.")
    for name, place in zip(free, places):
        low, high = calculus.ranges.get(name, (-math.inf, math.inf))
        slack = ROUNDING * (high - low)
        if not low - slack <= place <= high + slack:
            if len(arguments) == 1:
                _warn_of_factor(text, 1, calculus)
                return None
            raise CvschError(f"{text} stands outside the range of {name}. Keep it in [{low:g}, {high:g}].")
        field = calculus.at_place(field, name, min(max(place, low), high))
    return field


def _warn_of_factor(text: str, count: int, calculus: Calculus) -> None:
    """Warn that the brackets multiply the field, or refuse them if they are no factor either."""
    name, _, rest = text.partition("(")
    if count not in (1, len(calculus.axes)):
        raise CvschError(
            f"{shorten(text)} holds a field at a shifted or moving place, or at an earlier time, and no term may. "
            f"Write {name}({', '.join(calculus.variables)}), or put a fixed place for an axis."
        )
    warn(
        f"{text} is read as the product {name}*({rest}, and not as the value of {name} at ({rest}. "
        "Write the * to say so. A field's value can be taken only at a constant place in its range.",
        UserWarning,
    )
