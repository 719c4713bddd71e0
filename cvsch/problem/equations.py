"""From the equations as they were typed to the rate of each unknown."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import CvschError, Unsupported, shorten, suggest
from . import forms, jets
from .forms import Form
from .parser import CONSTANTS, DERIVATIVES, OPERATORS, Scope, parse_equation, reading
from .tokens import is_name, latin, tokenise
from .walls import refuse_as_equation


def read_rates(texts: Sequence[str], scope: Scope) -> dict[str, Form]:
    """The time derivative of each unknown, in the order of the equations.

    One of second order in time, u, brings a further field "u_t" after them all.
    """
    scope = replace(scope, fields=_differentiated(texts, scope))
    for text in texts:
        refuse_as_equation(text, scope)
    if len(scope.fields) < len(texts):
        _refuse_constraints(texts, replace(scope, fields=()))
    equations = [_equation(text, scope) for text in texts]
    waves = [
        u for u in scope.fields if any(jet and jet[0] == u and jet[1].count("t") == 2 for e in equations for jet in e)
    ]
    equations = [_with_rates_sorted(equation, waves) for equation in equations]
    fields, rates = _solved_for_rates(equations, tuple(f"{u}_t" if u in waves else u for u in scope.fields))
    solved = dict(zip(fields, rates))
    shown = [field.removesuffix("_t") if field not in scope.fields else field for field in fields]
    velocities: dict[str, Form] = {u: {(f"{u}_t", ()): forms.ONE} for u in waves}
    return {u: (solved | velocities)[u] for u in shown} | solved


def is_steady(texts: Sequence[str], scope: Scope) -> bool:
    """Whether no equation has a time derivative."""
    return not _differentiated(texts, scope)


def _with_rates_sorted(equation: Form, waves: list[str]) -> Form:
    """An equation in the fields of first order in time, with each time derivative under its own jet."""
    linear, rest = forms.split(equation)
    rest = rest.xreplace({x: jets.symbol(_by_rate(jet, waves)) for x, jet in jets.jets_in(rest).items()})  # type: ignore[arg-type]
    rates = {x: jet for x, jet in jets.jets_in(rest).items() if "t" in jet[1]}
    if any(rest.diff(rate).has(*rates) or jet[0].endswith(jets.BAR) for rate, jet in rates.items()):
        raise Unsupported("An equation must be linear in its time derivatives. Solve it for them first.")
    nonlinear: Form = {jet: rest.diff(rate) for rate, jet in rates.items()}
    nonlinear[None] = rest.xreplace(dict.fromkeys(rates, forms.ZERO))
    linear = {_by_rate(jet, waves): coefficient for jet, coefficient in linear.items()}
    return forms.add([linear, nonlinear]) if rest != 0 else linear


def _by_rate(jet: forms.Jet | None, waves: list[str]) -> forms.Jet | None:
    """For a field u of second order in time, write u_t as the field "u_t", and u_tt as its rate."""
    if jet is not None and jet[0] in waves and "t" in jet[1]:
        first = jet[1].index("t")
        jet = f"{jet[0]}_t", jet[1][:first] + jet[1][first + 1 :]
    if jet is not None and "t" in jet[1] and jet[1] != ("t",):
        raise Unsupported(
            f"{forms.spell(jet)} cannot be solved for: the highest time derivative must stand alone, and be of "
            "first or second order. Write a system."
        )
    return jet


def _refuse_constraints(texts: Sequence[str], scope: Scope) -> None:
    """Refuse an equation with no time derivative beside others that have one."""
    for text in texts:
        if not _differentiated([text], scope):
            raise CvschError(
                f"{shorten(text)} has no time derivative, so it is a constraint, and none is taken. Put its solution "
                "into the other equations, or differentiate it in time. A condition at a wall goes in its Interval."
            )


def _in_time_derivatives(spaced: str, scope: Scope) -> Iterator[str]:
    """The undeclared names inside brackets that are differentiated in time, as in diff(n*u, t) or (n*u)_t."""
    words = spaced.split()
    opened = []
    for index, word in enumerate(words):
        if word == "(":
            opened.append(index)
        elif word == ")" and opened:
            start = opened.pop()
            inside = words[start + 1 : index]
            called = start > 0 and words[start - 1].lower() in DERIVATIVES and " , t " in f" {' '.join(inside)} "
            suffixed = re.fullmatch("_t+", "".join(words[index + 1 : index + 2]))
            if called or suffixed or words[max(start - 3, 0) : start] == ["d", "/", "dt"]:
                for name, following in zip(inside, words[start + 2 :]):
                    stem = name.partition("_")[0]
                    if inside[:3] == [name, ",", "t"]:  # a field's own name may hold a subscript, as E_z does
                        continue
                    known = scope.declared(name) or scope.declared(stem) or latin(stem) in CONSTANTS
                    if is_name(stem) and not known and (following != "(" or name.lower() not in OPERATORS):
                        yield stem


def _differentiated(texts: Sequence[str], scope: Scope) -> tuple[str, ...]:
    """The names that are differentiated in time: u_t, du/dt, diff(u, t) or diff(n*u, t)."""
    derivative = "|".join(DERIVATIVES)
    pattern = (
        rf" (\w+)_t+(?= )| d(\w+) / dt(?= )| (?i:{derivative}) \( (\w+) , t(?= )|"
        r" d / dt (?:\( (?=\w+ \)))?(?!d /)(\w+)(?= )"
    )
    found: dict[str, str] = {}
    for text in texts:
        with reading("the equation", text):
            spaced = f" {' '.join(token.text for token in tokenise(text))} "
        for match in re.finditer(pattern, spaced):
            name = "".join(match.groups(""))
            if not (scope.declared(match[0].strip()) or scope.declared(name)):
                found.setdefault(latin(name), name)
        for name in _in_time_derivatives(spaced, scope) if len(found) < len(texts) else ():
            found.setdefault(latin(name), name)
    return tuple(found.values())


def _equation(text: str, scope: Scope) -> Form:
    """One equation as a form that equals zero."""
    with reading("the equation", text):
        return parse_equation(text, scope, linear=False)


def _solved_for_rates(equations: list[Form], unknowns: tuple[str, ...]) -> tuple[tuple[str, ...], list[Form]]:
    """The fields in equation order, and each one's time derivative, by Gauss–Jordan elimination."""
    if len(equations) != len(unknowns):
        raise CvschError(
            f"There are {len(equations)} equations for the time derivatives of {', '.join(unknowns)}. "
            "Give one equation for each unknown. A condition at a wall goes in its Interval, as left= or right=."
        )
    rows = list(equations)
    fields = []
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


def by_field(initial: Any, fields: tuple[str, ...], what: str = "initial data") -> dict[str, Any]:
    """The initial data as a mapping with one entry for each field, in their order."""
    if not isinstance(initial, Mapping):
        if len(fields) > 1:
            raise CvschError(f"This problem needs initial data as a mapping with the keys {', '.join(fields)}.")
        return {fields[0]: initial}
    given = {}
    for key, data in initial.items():
        field = Scope(fields=fields).declared(str(key))
        if field is None or field in given:
            hint = suggest(str(key), fields)
            raise CvschError(f"There is {what} for {shorten(key)}, which has no equation. {hint}")
        given[field] = data
    if missing := [field for field in fields if field not in given]:
        raise CvschError(f"There is no initial data for {', '.join(missing)}. Give it, even if it is 0.")
    return {field: given[field] for field in fields}
