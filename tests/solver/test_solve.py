import numpy as np
import pytest
import references
import scipy.linalg
from helpers import X, on_ring
from hypothesis import given
from hypothesis import strategies as st
from references import relative_error

import cvsch
from benchmarks import survey

GROWING = cvsch.ODE([[1.5, 1], [0, -1]], [1, 1])


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_heat_meets_tol_and_knows_it(tol):
    solution = cvsch.solve(cvsch.load("heat"), tol=tol)
    assert relative_error(solution(X), references.heat(X, 1)) <= solution.error_estimate <= tol


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([1e-3, 1e-6, 1e-9]), st.booleans())
def test_random_matrices_agree_with_expm(seed, n, tol, sourced):
    rng = np.random.default_rng(seed)
    A, (u0, b) = rng.standard_normal((n, n, 2)) @ [1, 1j], rng.standard_normal((2, n))
    solution = cvsch.solve(cvsch.ODE(A, u0, b * sourced), 1, tol=tol)
    assert relative_error(solution(), references.ode(A, u0, 1, b * sourced)) <= tol


@pytest.mark.parametrize("kind", [kind for kind in survey.SOLVED if kind not in survey.ROUGH])
def test_each_kind_of_problem_against_its_reference(kind):
    assert survey.verdict(kind, 1)[0] == "within tol"


def test_a_jump_that_no_mesh_resolves_is_warned_of():
    with pytest.warns(cvsch.AccuracyWarning, match="limited by the mesh"):
        cvsch.solve(on_ring("u_t = u_x", "step(2 - x)"), 1, patience=5)


@pytest.mark.parametrize(("clock", "tol"), [(False, 1e-8), (True, 1e-2)])
def test_time_dependence(clock, tol):
    def A(t):
        return np.array([[t, 1], [-np.cos(3 * t), -1]])

    solution = cvsch.solve(cvsch.ODE(A, [1, 0.5], lambda t: [t, 0]), 1, clock=clock, tol=tol)
    assert relative_error(solution(), references.ode(A, [1, 0.5], 1, lambda t: np.array([t, 0]))) < tol
    assert ("clock_cutoff" in solution.settings) == clock


def test_moments_and_integrals():
    solution = cvsch.solve(cvsch.load("liouville"), tol=1e-5)
    mean, covariance = references.fokker_planck(np.array([[0, 1], [-1, -0.4]]), np.zeros((2, 2)), [1, 0], np.eye(2), 1)
    assert solution.moments()[0] == pytest.approx(mean, abs=1e-4)
    assert solution.moments()[1] == pytest.approx(covariance, abs=1e-4)
    marginal = 2 * np.pi * references.normal([X], mean[:1], covariance[:1, :1])
    assert relative_error(solution.integrate("v", x=X), marginal) < 1e-4


@pytest.mark.parametrize(
    ("size", "ends", "wrap", "published"), [(4, -2, 0, 0.105), (4, -1, 0, 0.165), (4, -2, 1, 0.154), (32, -2, 0, 0.107)]
)
def test_the_heat_benchmark_of_das_et_al(size, ends, wrap, published):
    """arXiv:2605.10708, whose success probabilities at this cutoff come with errors of 0.5% or more."""
    A, u0 = np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size), np.eye(size)[1]
    A[[0, -1], [0, -1]], A[[0, -1], [-1, 0]] = ends, wrap
    solution = cvsch.solve(cvsch.ODE(A, u0), 1, tol=1e-3, cutoff=64)
    error = relative_error(solution(), scipy.linalg.expm(A) @ u0)
    print(f"error {error:.1e}, success {solution.success_probability:.3f}")
    assert error <= 1e-3 and solution.success_probability > published
