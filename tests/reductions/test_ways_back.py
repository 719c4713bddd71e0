"""The way back of each reduction takes the data of the new problem to the data that was typed."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import relative_error

import cvsch
from cvsch.operators.system import from_pde
from cvsch.problem.numeric import sample
from cvsch.reductions import pipeline
from cvsch.reductions.interface import Context
from cvsch.reductions.optics.derive import GeometricOptics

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
    "MovingFrame": ("u_t + 200*u_x = 0", "exp(-(x - a)^2)", LINE),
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
