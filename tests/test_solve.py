import numpy as np
import pytest
import references
import scipy.linalg
from helpers import RING, X, on_line, on_ring, order
from hypothesis import given
from hypothesis import strategies as st
from references import relative_error

import cvsch
from benchmarks import survey
from cvsch.simulator import evolution
from cvsch.simulator.exponential import Blocks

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
        cvsch.solve(on_ring("u_t = u_x", "step(2 - x)"), 1)


def test_the_evolution_keeps_the_norm():
    p, step = np.linspace(-40, 40, 4001, retstep=True)
    assert cvsch.solve(GROWING, 1).outcome_density(p).sum() * step == pytest.approx(1, abs=1e-6)


def test_every_accepted_outcome_gives_u_in_both_forms():
    solution, exact = cvsch.solve(GROWING, 1, shift=0.5), references.ode(GROWING.A, GROWING.u0, 1)
    for p in np.linspace(*solution.window, 7)[:-1]:
        assert relative_error(solution.at(p)(), exact) < 3e-6
        assert relative_error(solution.above(p)(), exact) < 3e-6
    p, step = np.linspace(*solution.window, 3001, retstep=True)
    assert np.trapezoid(solution.outcome_density(p), dx=step) == pytest.approx(solution.success_probability, rel=1e-5)


def test_recovery_below_p_star_is_wrong_and_refused():
    solution = cvsch.solve(GROWING, 1, shift=0, balance=False)
    assert solution.window[0] == pytest.approx(np.linalg.eigvalsh([[1.5, 0.5], [0.5, -1]])[-1])
    assert relative_error(solution._joint.at(0.0).coefficients, solution()) > 0.5
    with pytest.raises(cvsch.CvschError, match=r"below p\*"):
        solution.at(0.0)


def test_success_with_exp_approaches_the_papers_formula():
    exact = references.ode(GROWING.A, GROWING.u0, 1)
    misses = []
    for qubits in 8, 12:
        solution = cvsch.solve(
            GROWING, 1, ancilla=cvsch.Register(qubits, profile="exp"), shift=0, balance=False, tol=0.5
        )
        formula = np.exp(-2 * solution.window[0]) * np.linalg.norm(exact) ** 2 / 2 / 2
        misses.append(abs(solution.success_probability / formula - 1))
    assert misses[1] < 0.01 < misses[0]
    qumode = cvsch.solve(GROWING, 1, ancilla="exp", cutoff=256, shift=0, balance=False, tol=0.5)
    assert qumode.success_probability == pytest.approx(formula, rel=0.01)


def test_the_fitted_ancilla_beats_the_named_ones():
    problem = cvsch.load("damped_oscillator")
    exact = references.ode(problem.A, problem.u0, 1)
    assert relative_error(cvsch.solve(problem, cutoff=32, tol=1e-4)(), exact) < 1e-4
    for name in "exp", "cubic", "erf":
        with pytest.warns(cvsch.AccuracyWarning, match="Raise its `cutoff`"):
            solution = cvsch.solve(problem, ancilla=name, cutoff=32, tol=1e-4)
        assert 1e-4 < relative_error(solution(), exact) < 0.1


@pytest.mark.parametrize(("profile", "least", "most"), [("exp", 0.8, 1.6), ("cubic", 1.9, 4)])
def test_order_of_the_register(profile, least, most):
    A, errors = np.diag(-np.linspace(0.1, 2, 40)), []
    for qubits in range(6, 11):
        study = cvsch.shift_study(
            cvsch.ODE(A, np.ones(40)), 1, shifts=[0], register=cvsch.Register(qubits, (-20, 20), profile)
        )
        errors.append(study.errors[0, (study.outcomes >= 0) & (study.outcomes < 2)].max())
    assert least < order(errors) < most


def test_upwind_is_of_first_order():
    solutions = [cvsch.solve(on_ring("u_t + u_x = 0", "sin(x)", n, "upwind"), 1) for n in (32, 64, 128)]
    assert order([relative_error(u(RING), np.sin(RING - 1)) for u in solutions]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("damping", [1, -4])
def test_collocation_inflates_H1_as_in_the_paper(damping):
    def top(scheme):
        axis = cvsch.Periodic("-pi/2", "pi/2", 16, scheme)
        return cvsch.schrodingerise(cvsch.PDE(f"u_t + cos(x)^2*u_x + {damping}*u = 0", "1", {"x": axis}), 1).bounds[1]

    assert top("collocation") == pytest.approx(113 / 30 - damping, abs=1e-3)
    assert top("galerkin") < 0.5 - damping


def test_bounds_of_a_large_operator_hold_its_spectrum():
    H = cvsch.schrodingerise(on_ring("u_t = sin(x)*u_x + cos(3*x)*u", points=401), 1)
    values = np.linalg.eigvalsh(H.H1().dense())
    assert values[-1] <= H.bounds[1] < values[-1] + 0.02
    assert values[0] - 0.1 < H.bounds[0] <= values[0]


def test_balancing_removes_the_ancilla():
    problem = cvsch.ODE([[0, 1], [-4, 0]], [1, 0])
    balanced, plain = cvsch.solve(problem, 1), cvsch.solve(problem, 1, balance=False)
    assert balanced.settings["field_scales"] == pytest.approx([2, 1])
    assert plain.success_probability < 0.1 and balanced.success_probability == pytest.approx(1)
    assert balanced() == pytest.approx(plain(), abs=1e-5) and plain() == pytest.approx(
        [np.cos(2), -2 * np.sin(2)], abs=1e-5
    )


def test_the_hamiltonian_prints_in_mode_operators():
    text = repr(cvsch.schrodingerise(on_line("u_t = diff(x*u, x) + u_xx/4"), 1))
    assert "H1 = 0.5 - 0.25*k_x**2" in text and "H2 = 1.0*k_x*x" in text


@pytest.mark.parametrize(("clock", "tol"), [(False, 1e-8), (True, 1e-2)])
def test_time_dependence(clock, tol):
    def A(t):
        return np.array([[t, 1], [-np.cos(3 * t), -1]])

    solution = cvsch.solve(cvsch.ODE(A, [1, 0.5], lambda t: [t, 0]), 1, clock=clock, tol=tol)
    assert relative_error(solution(), references.ode(A, [1, 0.5], 1, lambda t: np.array([t, 0]))) < tol
    assert ("clock_cutoff" in solution.settings) == clock


def test_bounds_cover_the_whole_time():
    H = cvsch.schrodingerise(cvsch.ODE(lambda t: np.diag([np.sin(np.pi * t), -1]), [1, 1]), 1)
    assert 1 <= H.bounds[1] < 1.01


@pytest.mark.parametrize("method", ["_diagonalise", "_series", "_kernel"])
def test_each_propagator_agrees_with_expm(method):
    H = cvsch.schrodingerise(on_ring("u_t = sin(x)*u_x + (i + cos(x))*u", points=81), 1)
    etas, vectors = np.linspace(-3, 3, 11), np.tile(H.initial[:, None], 11)
    found = getattr(Blocks(H.generator([(0, 1)]), etas, False), method)(vectors, 1e-12, lambda done: None)
    exact = [scipy.linalg.expm(-1j * (eta * H.H1().dense() - H.H2().dense())) @ H.initial for eta in etas]
    assert relative_error(found.T, np.array(exact)) < 1e-10


@pytest.mark.parametrize(
    ("equation", "initial", "points", "share"),
    [
        ("u_t = sin(x)*u_x + cos(x)", "exp(sin(x))", 33, 0.5),
        ("u_t = sin(x)*u_x + cos(x)", "exp(sin(x))", 81, 0.5),
        ("u_t = sin(x)*u_x + 1e-6*i*u", "exp(sin(x))", 33, 1),
        ("u_t = sin(x)*u_x", "exp(sin(x)) + 1e-6*i", 33, 1),
    ],
)
def test_only_a_real_problem_evolves_half_its_blocks(equation, initial, points, share, monkeypatch):
    def counting(hamiltonian, etas, *rest):
        counts.append(len(etas))
        return whole(hamiltonian, etas, *rest)

    counts, whole, problem = [], evolution.evolve_blocks, on_ring(equation, initial, points)
    monkeypatch.setattr(evolution, "evolve_blocks", counting)
    solution = cvsch.solve(problem, 1, tol=1e-7)
    assert (
        np.ceil(share * len(solution.ancilla.nodes)) in counts and max(counts) < 1.5 * share * solution.ancilla.cutoff
    )
    monkeypatch.setattr(evolution, "_mirror", lambda *_: None)
    assert relative_error(solution(RING), cvsch.solve(problem, 1, tol=1e-7)(RING)) < 1e-9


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
