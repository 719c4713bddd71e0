"""Reading a steady problem L·u = f. It is held as the rates L·u − f, with the sign under which u diffuses."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import CvschError, shorten
from . import forms
from .deltas import without_deltas
from .forms import INTEGRAL, Form
from .numeric import FUNCTIONS, names, sample
from .parser import CONSTANTS, OPERATORS, Scope, parse_equation, reading
from .tokens import is_name, latin, tokenise
from .walls import refuse_as_equation


def read_residuals(texts: Sequence[str], scope: Scope) -> dict[str, Form]:
    """For each unknown, the equation that holds its highest derivative, as a linear form that equals zero."""
    scope = replace(scope, fields=_unknowns(texts, scope))
    residuals: dict[str, Form] = {}
    for text in texts:
        refuse_as_equation(text, scope)
        with reading("the steady equation", text):
            form = parse_equation(text, scope)
        jets = [jet for jet in form if jet and jet[0] not in residuals]
        if not jets:
            raise CvschError(
                f"{shorten(text)} has no unknown of its own, and no time derivative. Give one equation for each "
                "unknown. A condition at a wall goes in its Interval, as left= or right=."
            )
        top = max(jets, key=_order)
        residuals[top[0]] = forms.scale(_diffusing_sign(form, top, scope), form)
    return residuals


def _order(jet: forms.Jet) -> int:
    """The number of derivatives in a term."""
    return sum(not name.startswith(INTEGRAL) for name in jet[1])


def _diffusing_sign(form: Form, top: forms.Jet, scope: Scope) -> int:
    """The sign under which this term damps short waves, or carries them to the right."""
    coefficient = without_deltas(form[top])
    ranges = {name: scope.ranges.get(name, (0.0, 1.0)) for name in names(coefficient)}
    value = sample(coefficient, {name: np.linspace(*ends, 9)[1:-1] for name, ends in ranges.items()})
    return -1 if np.nansum(value).real * (-1) ** (_order(top) // 2) > 0 else 1


def _unknowns(texts: Sequence[str], scope: Scope) -> tuple[str, ...]:
    """As many undeclared names as there are equations. Those that are plainly differentiated come first."""
    differentiated: list[str] = []
    others: list[str] = []
    for text in texts:
        with reading("the equation", text):
            words = ["", "", *(token.text for token in tokenise(text)), "", ""]
        for index, word in enumerate(words):
            leibniz = words[index + 1 : index + 2] == ["/"] and re.fullmatch(r"d\w+", words[index + 2])
            name = re.sub(r"^d\d?", "", word) if leibniz else word.removeprefix("Δ")
            stem, _, suffix = name.rpartition("_")
            name = stem if stem and not re.sub("|".join(scope.axes), "", suffix) else name
            known = name.lower() in (*OPERATORS, *FUNCTIONS) or latin(name) in (*CONSTANTS, "t")
            if is_name(name) and not (known or scope.declared(name) or scope.declared(word)):
                operand = words[index - 1] == "(" and words[index - 2].lower() in OPERATORS
                operand |= words[index - 1] == "Δ"
                (differentiated if name != word or operand else others).append(name)
    fields = tuple(dict.fromkeys(differentiated + others))[: len(texts)]
    for name in (name for name in fields if name not in differentiated):
        _refuse_slip(name, [*differentiated, *others], scope)
    return fields


def _refuse_slip(name: str, seen: Sequence[str], scope: Scope) -> None:
    """Refuse a name such as uxx or lapu, which is a derivative that was run together, and no field."""
    axes = "|".join(map(re.escape, scope.axes))
    if (run := re.fullmatch(rf"(.+?)((?:{axes})+)", name)) and (len(run[1]) == 1 or run[1] in seen):
        raise CvschError(f"{name} would be a new field. For the derivative, write {run[1]}_{run[2]}.")
    if run := re.fullmatch(r"(?i:lap|laplace|laplacian|nabla2?|del2|d2|grad|div)_?(\w)", name):
        raise CvschError(
            f"{name} would be a new field. For a derivative, write laplace({run[1]}) or {run[1]}_{scope.axes[0]}."
        )
