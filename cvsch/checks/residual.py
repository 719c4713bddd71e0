"""The least error that an answer must have, by its weak residual.

Split the adjoint as a = Λ·φ + ρ, where the small matrix Λ is its Rayleigh quotient. By Duhamel's principle, the moments
m = ∫φ·u of the true solution obey

    m(T) = exp(ΛT)·m(0) + ∫ exp(Λ(T − t))·(∫φ·f + ∫ρ·u) dt.

What the answer leaves of this, less all that quadrature could explain, is at most ‖φ‖ times its error. The factor
exp(Λ(T − t)) is the amplification: it keeps a residual that is in step with a wave, and cancels one that is not.
A steady problem has ∫a·u + ∫φ·f = 0, and what is left of that is at most ‖a‖ times the error.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..machine import Array
from ..problem.files import Problem
from ..problem.ode import ODE
from ..problem.quadrature import NODES
from .quadrature import PanelRule
from .weak_form import Unchecked, WeakPDE
from .weak_ode import WeakODE

History = Callable[[Sequence[float]], Sequence[Any]]
"""From earlier times to u at each, as read from the same evolution."""

MOST_STRETCHES = 4
"""u is read on each stretch of time on which the problem is smooth, and more of them would take too long."""

MOST_TURNS = 4000.0
"""A test function that turns through more radians is left out, unless nothing drives its moment."""

INTERPOLATION_DOUBT = 3.0
"""A moment between its readings is in doubt by this multiple of the top three coefficients of its series."""

MOST_MOVED = 0.1
"""Between readings, u may move by this share of its extent. Further, it could pass a test function unseen."""


def least_error(problem: Problem, u: Any, duration: float, history: History, slack: float, readings: int) -> float:
    """A lower bound on the relative L2 error of u. It raises `Unchecked` where it can give none.

    u is read `readings` times on each stretch of time, and may err there by the share `slack`.
    """
    weak = WeakODE(problem, u, duration) if isinstance(problem, ODE) else WeakPDE(problem, u, duration)
    final = weak.values(u)
    with np.errstate(all="ignore"):
        if problem.steady:
            local = weak.nonlocal_terms(u, 0.0)
            errors = [_steady_error(weak, test, final, local, slack) for test in weak.tests]
        else:
            evolution = _Evolution(weak, final, duration, history, slack, readings)
            errors = [evolution.error(test) for test in weak.tests]
    if not np.isfinite(errors).any():
        raise Unchecked("it changes too fast in time")
    worst = max(float(np.nanmax(errors)), 0.0)
    return worst and worst / max(float(np.linalg.norm(weak.norm(final))), worst)


def _steady_error(weak: Any, test: Any, u: Array, nonlocal_terms: Array, slack: float) -> float:
    """The least absolute error that one test function shows in a steady state."""
    phi = weak.at_nodes(test)
    adjoint = weak.adjoint(test, 0.0)
    moment, doubt = weak.integral((adjoint * u).sum(axis=1) + phi * nonlocal_terms)
    forcing, forcing_doubt = (part[:, 0] for part in weak.forcing(test, np.zeros(1)))
    reach = np.linalg.norm(weak.norm(adjoint), axis=1)
    doubt = doubt + forcing_doubt + weak.noise * (reach * np.linalg.norm(weak.norm(u)) + abs(forcing))
    doubt = doubt + slack * weak.norm(phi) * weak.norm(nonlocal_terms)
    return float(np.nanmax(np.where(reach > 0, (abs(moment + forcing) - doubt) / reach, 0)))


class _Evolution:
    """The identity above, for one answer. u is read at earlier times only if some ρ is not zero."""

    def __init__(self, weak: Any, final: Array, duration: float, history: History, slack: float, readings: int) -> None:
        self.weak = weak
        self.final = final
        self.duration = duration
        self.history = history
        self.slack = slack
        self.read = PanelRule(weak.timeline, readings)
        self.is_readable = len(weak.timeline) <= MOST_STRETCHES + 1

    @cached_property
    def earlier(self) -> tuple[Array, Array, Array]:
        """At each reading: all the fields, the most that each may err by, and the nonlocal terms."""
        weak = self.weak
        states = self.history(self.read.nodes.tolist())
        ends = np.array([[*state.extents.values()] for state in states]).reshape(len(states), -1, 2)
        if np.any(abs(np.diff(ends.mean(axis=2), axis=0)) > MOST_MOVED * np.diff(ends[1:], axis=2)[..., 0]):
            raise Unchecked("u moves too far along a Line between its readings")
        u = np.array([weak.values(state) for state in states])
        errors = self.slack * np.linalg.norm(weak.norm(u), axis=1, keepdims=True) * np.ones(weak.shown)
        for rate in weak.pde.fields[weak.shown :] if weak.count > weak.shown else ():
            field = weak.pde.fields.index(rate.removesuffix("_t"))
            slopes = self._interpolation(self.read.nodes, derivative=1)
            u = np.concatenate([u, np.tensordot(slopes, u[:, field], 1)[:, None]], axis=1)
            errors = np.c_[errors, abs(slopes) @ (errors[:, field] + self._tail(u[:, field], weak.norm))]
        return u, errors, np.array([weak.nonlocal_terms(*pair) for pair in zip(states, self.read.nodes)])

    def error(self, test: Any) -> float:
        """The least absolute error that one test function shows, or NaN if it can show none."""
        weak = self.weak
        if weak.timed and not self.is_readable:
            return math.nan
        phi = weak.at_nodes(test)
        size = float(weak.norm(phi))
        adjoints = np.array([weak.adjoint(test, t) for t in (self.read.nodes if weak.timed else [0.0])])
        rates = weak.integral(adjoints.mean(axis=0) * phi.conj())[0] / size**2
        rest = adjoints - np.multiply.outer(rates, phi)
        coupled = weak.is_nonlocal or bool((weak.norm(rest) > 1e-12 * weak.norm(adjoints)).any())
        if coupled and not self.is_readable:
            return math.nan
        try:
            values, vectors = np.linalg.eig(rates)
            inverse = np.linalg.inv(vectors)
        except np.linalg.LinAlgError:
            return math.nan

        def carried(times: Array, moments: Array, doubts: Array) -> tuple[Array, Array]:
            """exp(Λ(T − t))·moments for each time, and its doubt."""
            growth = np.exp(np.outer(values, self.duration - times))
            rounding = weak.noise + 1e-15 * abs(values).max() * self.duration
            doubts = doubts + rounding * abs(moments)
            return vectors @ (growth * (inverse @ moments)), abs(vectors) @ (abs(growth) * (abs(inverse) @ doubts))

        expected, doubt = (part[:, 0] for part in carried(np.zeros(1), *(x[:, None] for x in weak.data(test))))
        for t, row, kick in weak.kicks(test):
            added = carried(np.array([t]), kick * np.eye(weak.count)[:, [row]], np.zeros((weak.count, 1)))
            expected, doubt = expected + added[0][:, 0], doubt + added[1][:, 0]
        if coupled or weak.forcing(test, self.read.nodes)[0].any():
            if (rule := self._resolving(values)) is None:
                return math.nan
            drive, drive_doubt = weak.forcing(test, rule.nodes)
            if coupled:
                moments, doubts = self._coupling(phi, rest)
                drive = drive + moments @ self._interpolation(rule.nodes).T
                drive_doubt = drive_doubt + doubts[:, np.searchsorted(self.read.edges[1:-1], rule.nodes)]
            pushes, doubts = carried(rule.nodes, drive, drive_doubt)
            pushed, blur = rule.integral(pushes)
            expected, doubt = expected + pushed, doubt + blur + doubts @ rule.weights
        found, blur = weak.integral(self.final * phi)
        return float((abs(found - expected[: weak.shown]) - doubt[: weak.shown] - blur).max() / size)

    def _coupling(self, phi: Array, rest: Array) -> tuple[Array, Array]:
        """∫ρ·u and the nonlocal terms at each reading, and the doubt in them on each stretch, for each field."""
        weak = self.weak
        u, errors, nonlocal_terms = self.earlier
        moments, doubts = weak.integral((rest * u[:, None]).sum(axis=2) + phi * nonlocal_terms)
        doubts = doubts + (weak.norm(rest) * errors[:, None]).sum(axis=2)
        doubts = doubts + self.slack * weak.norm(phi) * weak.norm(nonlocal_terms) + self._tail(moments, abs)
        return moments.T, doubts.reshape(-1, self.read.count, weak.count).max(axis=1).T

    def _tail(self, values: Array, size: Callable[[Array], Array]) -> Array:
        """At each reading, the doubt in interpolating these values over its stretch."""
        by_stretch = values.reshape(-1, self.read.count, *values.shape[1:])
        top = size(np.tensordot(self.read.to_legendre[:, -3:], by_stretch, (0, 1))).sum(axis=0)
        return INTERPOLATION_DOUBT * np.repeat(top, self.read.count, axis=0)

    def _interpolation(self, times: Array, derivative: int = 0) -> Array:
        """The matrix from values at the readings to those of their interpolant, or its derivative, at these times."""
        edges = self.read.edges
        count = self.read.count
        stretch = np.searchsorted(edges[1:-1], times)
        widths = np.diff(edges)[stretch]
        series = legendre.legder(self.read.to_legendre.T, derivative)
        rows = legendre.legvander(2 * (times - edges[stretch]) / widths - 1, len(series) - 1) @ series
        matrix = np.zeros((len(times), len(edges) - 1, count))
        matrix[np.arange(len(times)), stretch] = rows * (2 / widths[:, None]) ** derivative
        return matrix.reshape(len(times), -1)

    def _resolving(self, rates: Array) -> PanelRule | None:
        """A rule in time for exp(rate·(T − t)) times the sources. None if that turns too fast."""
        T = self.duration
        turns = abs(rates.imag).max() * T
        if not turns <= MOST_TURNS:
            return None
        even = np.linspace(0, T, 2 + int(turns / 8))
        graded = T * (1 - 0.5 ** np.arange(math.log2(1 + min(abs(rates.real).max() * T, 1e12) / 4)))
        return PanelRule(np.unique(np.concatenate([self.read.edges, even, graded])), NODES)
