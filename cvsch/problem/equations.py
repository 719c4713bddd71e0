"""From the equations as they were typed to the rate of each unknown."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import CvschError, Unsupported, shorten, suggest
from . import forms
from .forms import Form
from .parser import DERIVATIVES, Scope, parse_equation, reading
from .tokens import latin, tokenise
from .walls import refuse_as_equation


def read_rates(texts: Sequence[str], scope: Scope) -> dict[str, Form]:
    """The time derivative of each unknown, in the order of the equations.

    One of second order in time, u, brings a further field "u_t" after them all.
    """
    scope = replace(scope, fields=_unknowns(texts, scope))
    equations = [_equation(text, scope) for text in texts]
    waves = [
        u for u in scope.fields if any(jet and jet[0] == u and jet[1].count("t") == 2 for e in equations for jet in e)
    ]
    equations = [{_by_rate(jet, waves): c for jet, c in equation.items()} for equation in equations]
    fields, rates = _solved_for_rates(equations, tuple(f"{u}_t" if u in waves else u for u in scope.fields))
    solved = dict(zip(fields, rates))
    shown = [field.removesuffix("_t") if field not in scope.fields else field for field in fields]
    velocities: dict[str, Form] = {u: {(f"{u}_t", ()): forms.ONE} for u in waves}
    return {u: (solved | velocities)[u] for u in shown} | solved


def _by_rate(jet: forms.Jet | None, waves: list[str]) -> forms.Jet | None:
    if jet is not None and jet[0] in waves and "t" in jet[1]:
        first = jet[1].index("t")
        jet = f"{jet[0]}_t", jet[1][:first] + jet[1][first + 1 :]
    if jet is not None and "t" in jet[1] and jet[1] != ("t",):
        raise Unsupported(
            f"{forms.spell(jet)} cannot be solved for: the highest time derivative must stand alone, and be of "
            "first or second order. Write a system."
        )
    return jet


def _unknowns(texts: Sequence[str], scope: Scope) -> tuple[str, ...]:
    """The names that are differentiated in time: u_t, du/dt or diff(u, t)."""
    derivative = "|".join(DERIVATIVES)
    pattern = (
        rf" (\w+)_t+(?= )| d(\w+) / dt(?= )| (?i:{derivative}) \( (\w+) , t(?= )| d / dt (?:\( )?(?!d /)(\w+)(?= )"
    )
    found: dict[str, str] = {}
    for text in texts:
        with reading("the equation", text):
            spaced = f" {' '.join(token.text for token in tokenise(text))} "
        for match in re.finditer(pattern, spaced):
            name = "".join(match.groups(""))
            if not (scope.declared(match[0].strip()) or scope.declared(name)):
                found.setdefault(latin(name), name)
    if not found:
        raise CvschError(
            f"{shorten(texts[0])} has no time derivative of an unknown. Write it as u_t = ..., "
            "with u not the name of a parameter or an axis."
        )
    return tuple(found.values())


def _equation(text: str, scope: Scope) -> Form:
    refuse_as_equation(text, scope)
    with reading("the equation", text):
        return parse_equation(text, scope)


def _solved_for_rates(equations: list[Form], unknowns: tuple[str, ...]) -> tuple[tuple[str, ...], list[Form]]:
    """The fields in equation order, and each one's time derivative, by Gauss–Jordan elimination."""
    if len(equations) != len(unknowns):
        raise CvschError(
            f"There are {len(equations)} equations for the time derivatives of {', '.join(unknowns)}. "
            "Give one equation for each unknown. A condition at a wall goes in its Interval, as left= or right=."
        )
    rows, fields = list(equations), []
    for index in range(len(rows)):
        field = next((name for name in unknowns if (name, ("t",)) in rows[index]), None)
        if field is None:
            raise CvschError(f"Equation {index + 1} sets no time derivative of its own. Give each one.")
        rate = (field, ("t",))
        pivot = rows[index].pop(rate)
        rows[index] = forms.scale(-1 / pivot, rows[index])
        for other, row in enumerate(rows):
            if rate in row:
                factor = row.pop(rate)
                rows[other] = forms.add([row, forms.scale(factor, rows[index])])
        fields.append(field)
    return tuple(fields), rows


def by_field(initial: Any, fields: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(initial, Mapping):
        if len(fields) > 1:
            raise CvschError(f"This problem needs initial data as a mapping with the keys {', '.join(fields)}.")
        return {fields[0]: initial}
    given = {}
    for key, data in initial.items():
        field = Scope(fields=fields).declared(str(key))
        if field is None or field in given:
            hint = suggest(str(key), fields)
            raise CvschError(f"There is initial data for {shorten(key)}, which has no equation. {hint}")
        given[field] = data
    if missing := [field for field in fields if field not in given]:
        raise CvschError(f"There is no initial data for {', '.join(missing)}. Give it, even if it is 0.")
    return {field: given[field] for field in fields}
