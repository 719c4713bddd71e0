"""Refusals, warnings and summaries, and the checks on plain arguments that every entry point shares."""

import html
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class CvschError(Exception):
    """The base of every refusal. The message names the cause and the remedy."""


class Unsupported(CvschError):
    """The input is well formed, but the method that was asked for cannot take it.

    Its subclass says why. A `remedy` is what helps with every refusal of that kind.
    """

    remedy = ""


class TooLarge(Unsupported):
    """The work would not fit in memory, or on the backend."""

    remedy = "Fewer points or a larger tol need less room."


class OutOfPatience(Unsupported):
    """The next piece of work would take longer than is left."""

    remedy = "More `patience` lets the search go on, and verify=False spares it where a prediction can be made."


class Inaccurate(Unsupported):
    """The largest sizes that the method takes do not meet `tol`."""

    remedy = "A larger tol or a shorter t needs less."


class TooStiff(Unsupported):
    """H1 would drive the ancilla past any cutoff."""

    remedy = "Fewer points make H1 less stiff."


class Irregular(Unsupported):
    """The pipeline of reductions does not take the problem, although Galerkin's method on general functions may."""


class Outdone(Unsupported):
    """Another method is expected to cost less."""


class AccuracyWarning(UserWarning):
    """The result does not meet `tol`. The message says what limited it and which setting to change."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the line of the user's code that called into cvsch."""
    frame: Any = sys._getframe()
    level = 1
    package = os.path.dirname(__file__) + os.sep
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def shorten(value: object, length: int = 70) -> str:
    """The repr of a value, cut to this length for quoting in a message."""
    try:
        text = repr(value)
    except (RecursionError, ValueError):  # nested too deep, or of too many digits
        text = f"(a huge {type(value).__name__})"
    return text if len(text) <= length else text[: length - 1] + "…"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or else lists them."""
    by_lower = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower()[:100], by_lower, n=1)
    if nearest:
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    return f"Known: {', '.join(by_lower.values())}."


def choice(name: str, value: object, choices: Iterable[str]) -> str:
    """The choice that `value` spells, in any letter case."""
    by_lower = {option.lower(): option for option in choices}
    if isinstance(value, str) and value.strip().lower() in by_lower:
        return by_lower[value.strip().lower()]
    raise CvschError(
        f"Unknown {name} {shorten(value)}. {suggest(value if isinstance(value, str) else '', by_lower.values())}"
    )


def count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as a whole number from `least` to `most`."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise CvschError(f"{name} must be a whole number of at least {least}, not {shorten(value)}.")
    if value > most:
        raise TooLarge(f"{name} = {shorten(value)} is past the limit of {most:,}. Lower it, or leave it out.")
    return int(value)


def between(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite real number in [low, high]."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and abs(value) < 1e308 and low <= value <= high):
        raise CvschError(f"{name} must be a finite number in [{low:g}, {high:g}], not {shorten(value)}.")
    return float(value)


def html_table(result: object) -> str:
    """What a result prints, as a table for a notebook. A line with no indent is a heading."""
    rows = []
    for line in repr(result).splitlines():
        name, *value = map(html.escape, re.split(r" {2,}", line.strip(), maxsplit=1))
        tag = "td" if line.startswith(" ") else "th"
        cells = f"<td>{name}</td><td>{value[0]}</td>" if value else f'<{tag} colspan="2">{name}</{tag}>'
        rows.append(f"<tr>{cells}</tr>")
    return f'<table class="tex2jax_ignore">{"".join(rows)}</table>'


def table(title: str, rows: dict[str, Any], notes: Sequence[str] = ()) -> str:
    """A summary in two aligned columns."""
    width = max(map(len, rows))
    lines = [f"{name:<{width}}  {f'{v:.4g}' if isinstance(v, float) else v}" for name, v in rows.items()]
    return "\n  ".join([title, *lines, *notes])
