"""The way back of each reduction leads to the data that was typed, and later to a solution of its equation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import relative_error
from scipy.integrate import solve_ivp

import cvsch
from cvsch.checks.residual import least_error
from cvsch.operators.system import from_pde
from cvsch.problem.numeric import sample
from cvsch.reductions import pipeline
from cvsch.reductions.interface import Context
from cvsch.reductions.optics.derive import GeometricOptics
from cvsch.reductions.rings.pipeline import TO_RING, reduce_to_ring

RING, ROD, LINE = cvsch.Periodic(0, "2*pi"), cvsch.Interval(0, 1, left="u = 1 + t", right="u_x = 2"), cvsch.Line()
CASES = {
    "WaveSlopes": ("u_tt = u_xx", {"u": "exp(a*sin(x))", "u_t": "a"}, RING),
    "FiniteDifferences": ("u_t = (k*u_x)_x", "exp(a*sin(x))", RING),
    "Seams": ("u_t = ((1 + x)*u_x)_x", "exp(a*sin(x))", RING),
    "FarOrigin": ("u_t = u_xx", "exp(a*sin(2*pi*x))", cvsch.Periodic(1000.25, 1001.25)),
    "WallLift": ("u_t = u_xx", "1 + sin(a*x)", ROD),
    "WeakForm": ("u_t = where(x < 0.5, 1, 2)*u_xx", "1 + sin(a*x)", ROD),
    "NarrowDeltas": ("u_t = u_xx + delta(x - 1)", "exp(a*sin(x))", RING),
    "GaussianWeight": ("u_t = (x^3*u)_x + u_xx/3", "exp(-(2 + a)*x^2)", LINE),
    "MovingFrame": ("u_t + 500*u_x = 0", "exp(-(x - a)^2)", LINE),
}


def test_every_reduction_has_a_case():
    assert set(CASES) == {kind.__name__ for kind in pipeline.PIPELINE}


@pytest.mark.parametrize("name", CASES)
@given(st.floats(0.2, 1.5))
@settings(max_examples=3)
def test_a_way_back_inverts_its_reduction(name, a):
    equation, data, axis = CASES[name]
    problem = cvsch.PDE(equation, data, {"x": axis}, {"a": a, "k": lambda x: 2 + np.sin(x)})
    reduced = pipeline.reduce_problem(problem, 1.0, 1e-8)
    (reduction, *_) = (found for found in reduced.reductions if type(found).__name__ == name)
    assert reduction.summary or name == "Seams"
    system = from_pde(reduced, {"x": replace(reduced.bases["x"], size=91)})
    x = np.linspace(getattr(axis, "a", -3), getattr(axis, "b", 3), 50)
    assert (
        relative_error(system.view(0.0).applied(system.initial).at([x])[0], sample(problem.initial[0], {"x": x})) < 1e-7
    )


@given(st.floats(1e-3, 0.1))
@settings(max_examples=3)
def test_geometric_optics_puts_its_data_back_together(eps):
    problem = cvsch.PDE("u_t + u_x = i/eps*u", "(2 + cos(x))*cos(sin(x)/eps)", {"x": RING}, {"eps": eps}, "eps")
    reduction, x = GeometricOptics(problem, Context(1.0, 1e-6)), np.linspace(0, 6, 50)
    parts = {name: cvsch.solve(part, 0, tol=1e-12)._u for name, part in reduction.problems.items()}
    assert relative_error(reduction.restore(parts, 0).at([x])[0], (2 + np.cos(x)) * np.cos(np.sin(x) / eps)) < 1e-6


ON_RINGS = {
    "LongRing": ("u_t = u_xx/9", "exp(-x^2)", LINE),
    "OpenWall": ("u_t + u_x = 0", "sin(x)^2*x", cvsch.Interval(0, 1, left="u = t^3")),
    "TravelTime": (
        "u_tt = (1 + cos(pi*x)/4)^2*u_xx",
        {"u": "sin(pi*x)^3", "u_t": 0},
        cvsch.Interval(0, 1, "dirichlet"),
    ),
    "UnitaryWave": ("u_tt = u_xx", {"u": "exp(sin(x))", "u_t": "cos(x)"}, RING),
    "DriftWeight": ("u_t = u_xx/4 + u_x", "sin(pi*x)", cvsch.Interval(0, 1, "dirichlet")),
    "Images": ("u_t = u_xx/4", "sin(pi*x/2)", cvsch.Interval(0, 1, left="u = 0", right="u_x = 0")),
}


def test_every_reduction_to_a_ring_has_a_case():
    assert {kind.__name__ for kind in TO_RING} <= {*CASES, *ON_RINGS}


def later(reduced, size, t):
    """u at time t, from a classical solution of the reduced problem."""
    system = from_pde(reduced, {"x": replace(reduced.bases["x"], size=size)})
    A = cache(lambda time: system.operator([(time, 1)]).dense())
    matrix = (lambda time: A(0.0)) if system.steady else A
    source = system.source or (lambda time: 0)
    found = solve_ivp(
        lambda s, u: matrix(s) @ u + source(s),
        (0, t),
        system.initial,
        "BDF",
        rtol=1e-6,
        atol=1e-8,
        jac=lambda s, u: matrix(s),
    )
    return system.view(t).applied(found.y[:, -1])


@pytest.mark.parametrize("name", CASES | ON_RINGS)
def test_a_way_back_gives_a_solution_of_the_typed_equation_at_later_times(name):
    """The judge is the weak residual, which no reduction takes part in."""
    equation, data, axis = (CASES | ON_RINGS)[name]
    problem, t = cvsch.PDE(equation, data, {"x": axis}, {"a": 1, "k": lambda x: 2 + np.sin(x)}), 0.2

    def at(time):
        if name in CASES:
            reduced = pipeline.reduce_problem(problem, t, 1e-6)
        else:
            reduced = reduce_to_ring(problem, Context(t, 1e-6, extents={"x": (-7, 7)}, stretched=True))
        assert name in [type(found).__name__ for found in reduced.reductions]
        return later(reduced, 41, time)

    u, history = at(t), cache(lambda times: [at(time) for time in times])
    readings = 160 if name == "MovingFrame" else 6
    right, wrong = (
        least_error(
            problem, replace(u, coefficients=factor * u.coefficients), t, lambda x: history(tuple(x)), 1e-3, readings
        )
        for factor in (1, 1.2)
    )
    assert right < 2e-3 < wrong
