"""The contract of a sizer, over every row of the table of routes."""

import numpy as np
import pytest
from helpers import on_line, on_ring

import cvsch
from cvsch.compiler.routes import WAYS
from cvsch.sizing.budget import BASES


def product(equation, data, axis):
    return cvsch.PDE(equation, "*".join(data.format(x) for x in "xyz"), dict.fromkeys("xyz", axis))


RING = cvsch.Periodic(0, "2*pi")
LINES = dict.fromkeys("xy", cvsch.Line())
CASES = {
    "Number": (on_ring("u_t = u_xx/4", "1 + cos(x)"), {}),
    "NumberProduct": (product("u_t = laplace(u)/9", "(2 + cos({}))", RING), {"verify": False}),
    "Quadrature": (on_line("u_t = u_xx/4"), {}),
    "QuadratureProduct": (product("u_t = laplace(u)/9", "exp(-{}^2)", cvsch.Line()), {"verify": False}),
    "Coupled": (cvsch.PDE("u_t = u_xx/9 - y*u_x/2 + x*u_y/2", "exp(-x^2/2 - y^2/2)", LINES), {"verify": False}),
    "Dilation": (on_line("u_t = u_xx/4"), {"backend": "gaussian"}),
    "Binary": (on_ring("u_t + cos(x)*u_x/2 = u_xx/9", "2 + cos(x)"), {"encoding": "binary"}),
    "BinaryProduct": (product("u_t = laplace(u)/9", "(2 + cos({}))", RING), {"encoding": "binary"}),
    "Local": (product("u_t = laplace(u)/4 + sin(x)*u_y/2 + cos(y - z)*u/9", "(2 + cos({}))", RING), {"verify": False}),
    "Rail": (cvsch.ODE([[0, 1], [-2, -0.7]], [1, 0]), {}),
}


@pytest.fixture(scope="module", params=dict.fromkeys(way.encoding.__name__ for way in WAYS))
def circuit(request):
    problem, options = CASES[request.param]
    circuit = cvsch.compile(problem, 0.5, **{"backend": "native", "tol": 0.02} | options)
    assert type(circuit._candidate.design.encoding).__name__ == request.param
    return circuit


def test_the_budget_covers_the_error_and_meets_tol(circuit):
    shares = circuit.budget.values()
    assert all(share.basis in BASES and share.error >= 0 for share in shares)
    assert circuit.error_estimate <= sum(share.error for share in shares) * (1 + 1e-9) <= 0.02
    assert ("unverified" in circuit.settings) == (circuit.resources.basis != "measured")


def test_building_is_pure(circuit, monkeypatch):
    """The same sizes give the same gates from a fresh encoding, with nothing evolved."""
    encoding, problem, sizes = circuit._candidate.design
    monkeypatch.setattr("cvsch.solver.runs.evolve_through", None)
    plan = type(encoding)(encoding.capabilities).build(problem, sizes)
    np.testing.assert_equal(plan.gates, circuit.preparation + circuit.evolution)


def test_the_answer_is_at_true_scale_and_phase_and_needs_the_gates(circuit):
    points = [np.linspace(-1, 1, 7) + k / 3 for k in range(len(getattr(circuit.problem, "domain", ())))]
    wanted, start = (cvsch.solve(circuit.problem, t, tol=1e-3)(*points) for t in (0.5, 0))
    assert (
        np.linalg.norm(circuit.run()(*points) - wanted)
        < 0.025 * np.linalg.norm(wanted)
        < np.linalg.norm(start - wanted)
    )
