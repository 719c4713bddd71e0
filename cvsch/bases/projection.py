"""Galerkin projection: expressions as coefficients in a basis, and as matrices on it."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.special
import sympy

from ..machine import Array, require_memory
from ..problem.numeric import Expr, evaluate, is_derived, names, variable
from ..problem.panels import Box, Panels, panels
from ..problem.products import separate
from ..problem.quadrature import NODES, gauss_panels
from .elements import Elements
from .fourier import Fourier, Grid
from .hermite import Hermite
from .interface import ROUNDING, Basis

MAX_NODES = 2**22
"""The most points at which a function of several axes is sampled at once, which takes 64 MB."""

MAX_PANEL_WAVES = 2**14
"""Past this many plane waves only the fast transform is affordable, though it integrates a jump less well."""
FIRST_NODES = (1024, 96, 24)
"""The least nodes along each axis of a function that joins one, two, or three and more of them."""


def grid(bases: Mapping[str, Basis], fineness: float, used: set[str]) -> dict[str, Array]:
    """The nodes of the used axes, each shaped to broadcast along its own dimension."""
    return {
        name: basis.quadrature(fineness)[0].reshape(-1, *[1] * (len(bases) - axis - 1))
        for axis, (name, basis) in enumerate(bases.items())
        if name in used
    }


def project(expr: Expr, bases: Mapping[str, Basis], t: float = 0.0) -> tuple[Array, float]:
    """The coefficients of `expr`, and an estimate of their quadrature error in L2."""
    total = np.zeros([basis.size for basis in bases.values()], dtype=complex)
    error = 0.0
    for single, joint in separate(expr) if expr != 0 else ():
        together = names(joint) - {"t"}
        values, miss = _refined(joint, together, bases, t)
        for axis, (name, basis) in enumerate(bases.items()):
            if name not in together:
                factor = coefficients(single.get(name, sympy.S.One), name, basis)
                values = values * factor.reshape(-1, *[1] * (len(bases) - axis - 1))
                miss = miss * np.linalg.norm(factor)
        total = total + values
        error = error + float(miss)
    return total, error


@lru_cache(maxsize=256)
def coefficients(expr: Expr, name: str, basis: Basis) -> Array:
    """The coefficients of a function of one axis, to rounding."""
    if (plain := _on_own_nodes(expr, name, basis)) is not None:
        return basis.project(*plain)
    nodes, weights = gauss_panels(_edges(expr, name, basis, 1))
    return basis.analyse(evaluate(expr, {name: nodes}) * weights, nodes) * taper(expr, name, basis)


def matrix(expr: Expr, name: str, basis: Basis, order: int, trial: Basis) -> Any:
    """The sparse matrix of expr·∂^order on one axis, from the `trial` basis to this one."""
    if (plain := _on_own_nodes(expr, name, basis)) is not None:
        return basis.matrix(plain[0], order, plain[1])
    nodes, weights = gauss_panels(np.union1d(_edges(expr, name, basis, 2), trial.cells(2)))
    return basis.weighted(evaluate(expr, {name: nodes}) * weights, nodes, order, trial)


def integrals(expr: Expr, name: str, basis: Basis, order: int) -> Array:
    """The integral of `expr` times the derivative of this order of each function of the basis."""
    on_grid = isinstance(basis, Grid) and not len(_panels(expr, name, basis).breaks)
    nodes, weights = basis.quadrature() if on_grid else gauss_panels(_edges(expr, name, basis, 1))
    return (evaluate(expr, {name: nodes}) * weights) @ basis.functions(nodes, order)


def taper(expr: Expr, name: str, basis: Basis) -> Array:
    """The share of each coefficient that is kept.

    Cut off sharply, the Hermite series of a jump rings with long waves at the rim of its frame, which no diffusion
    damps. Tapered, it errs in short waves alone.
    """
    if len(pieces := separate(expr)) == 1:  # a product is projected factor by factor
        expr = pieces[0].single.get(name, expr)
    if not (isinstance(basis, Hermite) and name in names(expr) == {name} and len(_panels(expr, name, basis).breaks)):
        return np.ones(basis.size)
    middle = 0.65  # which leaves rounding at both ends, when large
    steepness = min(1.3 * math.sqrt(basis.size), 16)
    return scipy.special.erfc((np.arange(basis.size) / basis.size - middle) * steepness) / 2


def project_at(expr: Expr, used: set[str], bases: Mapping[str, Basis], t: float, fineness: float) -> Array:
    """The projection along the used axes with one fixed quadrature; the other axes have length 1."""
    nodes = grid(bases, fineness, used)
    shape = [len(nodes[name]) if name in used else 1 for name in bases]
    values = np.broadcast_to(evaluate(expr, {**nodes, "t": t}), shape)
    for axis, (name, basis) in enumerate(bases.items()):
        if name in used:
            values = np.moveaxis(basis.project(np.moveaxis(values, axis, -1), fineness), -1, axis)
    return values


def resolving(expr: Expr, bases: Mapping[str, Basis], times: tuple[float, float]) -> float:
    """The fineness at which the bases' own nodes meet every feature of a function of several variables."""
    used = [name for name in bases if name in names(expr) and not bases[name].nodal]
    box: Box = (*((name, *basis.extent) for name, basis in bases.items()), ("t", *times))
    needs = [1.0]
    for name in [] if is_derived(expr) else used:
        nodes = len(bases[name].quadrature()[0])
        needs.append(_uniform_nodes(panels(expr, name, box).edges) / nodes)
    at_one = math.prod(len(bases[name].quadrature()[0]) for name in used)
    return min(max(needs), max((MAX_NODES / 4 / at_one) ** (1 / max(len(used), 1)), 1))


def _panels(expr: Expr, name: str, basis: Basis) -> Panels:
    """The panels on which a function of one axis is smooth, over the extent of a basis."""
    return panels(expr, name, ((name, *basis.extent),))


def _uniform_nodes(edges: Array) -> float:
    """Equally spaced nodes that put as many on the narrowest panel as Gauss's rule would."""
    return float(NODES * (edges[-1] - edges[0]) / np.diff(edges).min())


def _edges(expr: Expr, name: str, basis: Basis, factors: int) -> Array:
    """Panels for `expr` times this many of the basis's functions."""
    return np.union1d(_panels(expr, name, basis).edges, basis.cells(factors))


def _on_own_nodes(expr: Expr, name: str, basis: Basis) -> tuple[Array, float] | None:
    """Values at the basis's own nodes and their fineness, where that cheaper rule is exact or the only one."""
    fineness = 2.0
    if isinstance(basis, Elements):
        return None
    if isinstance(basis, Fourier) and name in names(expr):
        fineness = max(fineness, min(2 * _uniform_nodes(_panels(expr, name, basis).edges), 2**16) / basis.size)
    elif not (isinstance(basis, Fourier) or basis.nodal or _is_short_polynomial(expr, name)):
        return None
    nodes = basis.quadrature(fineness)[0]
    values = np.broadcast_to(evaluate(expr, {name: nodes}), nodes.shape)
    if isinstance(basis, Fourier) and basis.size <= MAX_PANEL_WAVES:
        spectrum = abs(np.fft.fft(values)) / len(nodes)
        smooth = spectrum[len(nodes) // 3 : -(len(nodes) // 3)].max() <= 4 * ROUNDING * abs(values).max()
        if not smooth or len(_panels(expr, name, basis).breaks):
            return None
    return values, fineness


def _is_short_polynomial(expr: Expr, name: str) -> bool:
    """Whether a basis's own quadrature integrates it exactly."""
    return expr.is_number or (bool(expr.is_polynomial(x := variable(name))) and sympy.degree(expr, x) < NODES)


def _refined(expr: Expr, used: set[str], bases: Mapping[str, Basis], t: float) -> tuple[Array, float]:
    """The projection along the used axes, on ever finer nodes until it stops changing."""

    def cost(fineness: float) -> float:
        counts = {name: len(bases[name].quadrature(fineness)[0]) for name in used}
        tables = [n * bases[name].size / 2 for name, n in counts.items() if not bases[name].periodic]
        return max([math.prod(counts.values()), *tables])

    if all(bases[name].nodal for name in used):
        return project_at(expr, used, bases, t, 1), 0.0
    smallest = min(len(bases[name].quadrature()[0]) for name in used)
    fineness = max(resolving(expr, bases, (t, t)), FIRST_NODES[min(len(used), 3) - 1] / smallest)
    require_memory(8 * cost(fineness) * 1.3 ** len(used), "Sampling the data", "Use fewer points")
    values = project_at(expr, used, bases, t, fineness)
    factor = 1.3
    while True:
        fineness *= factor
        values, previous = project_at(expr, used, bases, t, fineness), values
        error = float(np.linalg.norm(values - previous))
        # Data with a jump errs in proportion to the spacing, so a small step in it understates the error.
        factor = 3.7 if len(used) == 1 else 1.9
        if error <= 1e-13 * np.linalg.norm(values) or cost(fineness * factor) > MAX_NODES:
            return values, error
