"""Parameters: numbers, expressions in each other, Python functions and samples."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy

from ..errors import CvschError, shorten, suggest
from .numeric import Expr, variable
from .parser import Scope, parse_expression, reading
from .tokens import is_name, tokenise


def resolve_parameters(
    parameters: Any, axes: tuple[str, ...], held: Mapping[str, Expr] | None = None
) -> dict[str, Expr]:
    """Each parameter as an expression in the axes and time, whatever the order of their definitions."""
    parameters = {} if parameters is None else parameters
    if not isinstance(parameters, Mapping):
        raise CvschError(f"parameters must map names to values, not {shorten(parameters)}.")
    declared = Scope(parameters=parameters)
    needs = {}
    for name in parameters:
        if not is_name(name) or name in (*axes, "t"):
            raise CvschError(f"A parameter cannot be called {shorten(name)}. Use a name that is not taken.")
    for name, value in parameters.items():
        with reading(f"the parameter {name}", value):
            words = [token.text for token in tokenise(value)] if isinstance(value, str) else []
        needs[name] = [used for word in words if (used := declared.declared(word))]
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as cycle:
        circle = " → ".join(cycle.args[1])
        raise CvschError(f"Parameters are defined in a circle: {circle}. Give one of them a value.") from None
    values = dict(held or {})
    for name in order:
        if name not in values:
            scope = Scope(axes, (), values, timed=True)
            values[name] = parse_expression(parameters[name], scope, f"the parameter {name}")
    return values


def keep_fast_scale(
    fast_scale: Any, parameters: Mapping[str, Any], values: dict[str, Expr], axes: tuple[str, ...]
) -> tuple[str, float, dict[str, Expr]]:
    """Parameters with ε as a symbol where it stands in a denominator. A gap like 1 − cos x + ε stays whole."""
    name = Scope(parameters=values).declared(str(fast_scale))
    if name is None:
        hint = suggest(str(fast_scale), values)
        raise CvschError(f"fast_scale must name a parameter, and {shorten(fast_scale)} is none. {hint}")
    if not (values[name].is_number and values[name].is_positive):
        raise CvschError(f"The fast scale {name} must be a positive number, not {values[name]}.")
    eps = variable(name)
    numerical = {key: values[key] for key, given in parameters.items() if not isinstance(given, str)}
    symbolic = resolve_parameters(parameters, axes, numerical | {name: eps})
    kept = {key: expr for key, expr in symbolic.items() if expr == eps or is_fast(expr, eps)}
    return name, float(values[name]), values | kept


def is_fast(expr: Expr, eps: Expr) -> bool:
    """Whether `expr` divides by ε."""
    return any(power.base == eps and power.exp.is_negative for power in expr.atoms(sympy.Pow))
