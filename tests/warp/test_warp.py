import numpy as np
import pytest
import references
from helpers import on_line, on_ring, order
from references import relative_error

import cvsch

GROWING = cvsch.ODE([[1.5, 1], [0, -1]], [1, 1])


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


def test_bounds_cover_the_whole_time():
    H = cvsch.schrodingerise(cvsch.ODE(lambda t: np.diag([np.sin(np.pi * t), -1]), [1, 1]), 1)
    assert 1 <= H.bounds[1] < 1.01
