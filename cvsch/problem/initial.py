"""Initial data and coefficients that are given as Python functions or as samples, as expressions."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from ..errors import CvschError, shorten
from ..machine import Array
from .axes import Axis, Interval, Line, is_central
from .numeric import TIME, Expr, tabulated, variable
from .ode import finite_array
from .parser import Scope, parse_expression


def as_expression(data: Any, domain: Mapping[str, Axis], scope: Scope, what: str, name: str) -> Expr:
    """A function of the axes as an expression, whether it is text, a number, a Python function or samples."""
    if callable(data):
        values = partial(_call, data, tuple(domain), what)
    elif isinstance(data, np.ndarray | list | tuple):
        values = partial(_interpolate, _samples(data, domain, what), tuple(domain.values()))
    else:
        expr = parse_expression(data, scope, what)
        if any(delta.has(TIME) for delta in expr.atoms(sympy.DiracDelta)):
            raise CvschError(f"A delta in time has no value as {what}. Put it in the equation.")
        return expr.subs(TIME, 0)
    return tabulated(name, values, [*map(variable, domain)])


def is_numerical(value: Any) -> bool:
    """Whether a parameter is a Python function or an array of samples."""
    return callable(value) or (isinstance(value, np.ndarray | list | tuple) and getattr(value, "ndim", 1) > 0)


def coefficient_expression(name: str, given: Any, domain: Mapping[str, Axis]) -> Expr:
    """A parameter that is a function or samples, as an expression.

    A function takes the axes and the time that it names, or else all the axes in order.
    """
    what = f"the parameter {name}"
    used = tuple(domain)
    if not callable(given):
        free = {
            x: axis if isinstance(axis, Line) or is_central(axis) else replace(axis, points=None)
            for x, axis in domain.items()
        }
        values = partial(_interpolate, _samples(given, free, what), tuple(domain.values()))
    else:
        used = _named(given, (*domain, "t")) or used
        values = partial(_call, given, used, what)
    return tabulated(name, values, [variable(x) for x in used])


def _named(function: Callable[..., Any], variables: tuple[str, ...]) -> tuple[str, ...]:
    """The variables that a function names, if each of its other arguments has a default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ()
    others = [p for p in parameters if p.name not in variables and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return () if any(p.default is p.empty for p in others) else tuple(p.name for p in parameters if p.name in variables)


def _by_name(function: Callable[..., Any], names: tuple[str, ...], *points: Any) -> Any:
    """Call a function with each point under its name."""
    parameters = inspect.signature(function).parameters
    given = dict(zip(names, points))
    positional = [given.pop(name, p.default) for name, p in parameters.items() if p.kind is p.POSITIONAL_ONLY]
    return function(*positional, **given)


def _call(function: Callable[..., Any], names: tuple[str, ...], what: str, *points: Array) -> Array:
    """The user's function: by name if its arguments are the axes, else in the domain's order."""
    points = tuple(np.broadcast_arrays(*points))
    if sorted(_named(function, names)) == sorted(names):
        function = partial(_by_name, function, names)
    try:
        try:
            values = function(*points)
        except (TypeError, ValueError):  # written for numbers, with math.exp or an if
            values = np.vectorize(partial(_finite_or_nan, function), otypes=[complex])(*points)
        return np.broadcast_to(np.asarray(values, dtype=complex), points[0].shape)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise CvschError(
            f"The function for {what} failed: {error}. "
            f"It must take {', '.join(names)} and return values of the same shape."
        ) from error


def _finite_or_nan(function: Callable[..., Any], *point: float) -> Any:
    """The math module raises where NumPy overflows, which a scan far along a Line would meet."""
    try:
        return function(*point)
    except OverflowError:
        return np.nan


def _samples(data: Any, domain: Mapping[str, Axis], what: str) -> Array:
    """Samples as a finite array, checked against the shape of the domain."""
    samples = finite_array(data, what)
    if any(isinstance(axis, Line) for axis in domain.values()):
        raise CvschError(f"A Line has no grid for samples of {what}. Give a function that interpolates them.")
    sizes = [None if is_central(axis) else axis.points for axis in domain.values()]
    wanted = tuple(size or max(n, 2) for size, n in zip(sizes, samples.shape))
    if samples.ndim != len(domain) or samples.shape != wanted:
        raise CvschError(
            f"The samples of {what} have shape {samples.shape}, which does not match the domain "
            f"{shorten(dict(domain))}. Give one dimension per axis, as long as its points."
        )
    return samples


def _interpolate(samples: Array, axes: tuple[Any, ...], *points: Array) -> Array:
    """Equally spaced samples: a trigonometric interpolant if periodic, else a spline from wall to wall."""
    from scipy.interpolate import make_interp_spline

    operands: list[Any] = [samples, list(range(samples.ndim))]
    for index, (axis, n, x) in enumerate(zip(axes, samples.shape, points)):
        s = (x - axis.a) / (axis.b - axis.a)
        if isinstance(axis, Interval):
            cardinal = make_interp_spline(np.linspace(0, 1, n), np.eye(n), k=min(5, n - 1))(s)
        else:
            k = np.fft.fftfreq(n, 1 / n)
            cardinal = np.fft.fft(np.exp(2j * np.pi * s[..., None] * k)).real / n
        operands += [cardinal, [..., index]]
    return np.einsum(*operands, [...], optimize=True)
