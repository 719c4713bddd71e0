import numpy as np
import pytest
import references
from helpers import RING, X, on_line
from references import relative_error

import cvsch
from benchmarks import survey
from cvsch.gates.gate import Gate
from cvsch.simulator import circuits

OSCILLATOR = cvsch.load("damped_oscillator")


def test_the_evolution_serves_other_data():
    """Only the preparation is changed, and u is read off as the circuit's own."""
    circuit = cvsch.compile(OSCILLATOR, tol=1e-4, backend="native")
    ancilla, other = [gate for gate in circuit.preparation if gate.modes == (2,)], np.array([0, 1])
    state = circuits.run([Gate("Fock", (1,), (1,)), *ancilla, *circuit.evolution], [circuit.cutoff] * 3)
    with pytest.warns(cvsch.AccuracyWarning):
        u = circuit.decode(state)()
    exact = references.ode(OSCILLATOR.A, other, 1)
    assert relative_error(u / np.linalg.norm(u), exact / np.linalg.norm(exact)) < 1e-3


@pytest.mark.parametrize(
    ("equation", "modes"),
    [
        ("u_t = -i*x^4*u/20", 2),
        ("u_t = -i*x^5*u/200", 3),
        ("u_t = -x^4*u/50", 4),
        ("u_t = (x^2*u_x + x*u)/20", 1),
        ("u_t = (1 + t)*u_xx/8 + cos(t)*u_x", 2),
        ("u_t = u_xx/8 - x^2*u/8", 2),
    ],
)
def test_any_polynomial_compiles_in_the_quadratures(equation, modes):
    circuit = cvsch.compile(on_line(equation), 0.5, backend="native", encoding="quadrature")
    assert circuit.resources.modes == modes
    assert relative_error(circuit.run()(X), cvsch.solve(on_line(equation), 0.5, tol=1e-4)(X)) < 1e-2


@pytest.mark.parametrize(
    ("equation", "gates"),
    [
        ("u_t = u_x + 2*u_y", {"Rgate"}),
        ("u_t = i*u_xx + i*u_xy - u", {"Rgate", "Kgate", "CKgate"}),
        ("u_t = u_xxx + u_y", {"Dgate", "CKgate"}),
        ("u_t = laplace(u)/4 + t*u_x", {"Rgate", "Dgate", "CKgate"}),
    ],
)
def test_the_number_encoding(equation, gates):
    problem = cvsch.PDE(equation, "2 + cos(x)*sin(y + 1) + cos(2*x)", dict.fromkeys("xy", cvsch.Periodic(0, "2*pi")))
    circuit = cvsch.compile(problem, 1, tol=1e-4, backend="native")
    assert circuit.settings["encoding"] == "number" and set(circuit.resources.gates) == gates
    assert relative_error(circuit.run()(RING[:, None], RING), cvsch.solve(problem, 1)(RING[:, None], RING)) < 1e-4


def test_rails_on_the_stock_backend():
    circuit = cvsch.compile(OSCILLATOR, backend="fock")
    assert relative_error(circuit.run()(), references.ode(OSCILLATOR.A, OSCILLATOR.u0, 1)) < 1e-2
    assert all(list(gate.modes) == sorted(gate.modes) for gate in circuit.evolution)


@pytest.mark.parametrize("seed", range(6))
def test_random_gaussian_problems(seed):
    assert survey.verdict("many_dimensions", seed, "gaussian")[0] == "within tol"


@pytest.mark.parametrize(
    ("equation", "data"),
    [
        ("u_t = i/2*u_xx - i*(x^2*8 + x)*u", "(1 + i)*exp(-(1 + i/2)*x^2 + i*x)"),
        ("u_t = (1 + sin(3*t))*u_xx/4 + t*diff(x*u, x)", "-exp(-(x - 1)^2)"),
        ("u_t = -(x - 1)^2*u + u_x", "exp(-x^2)^2"),
        ("u_t = (0.2 + i)*u_xx + i*u_x", "exp(-x^2/4)"),
    ],
)
def test_the_gaussian_backend_keeps_scale_and_phase(equation, data):
    circuit = cvsch.compile(on_line(equation, data), 1.3, tol=1e-6, backend="gaussian")
    assert relative_error(circuit.run()(X), cvsch.solve(on_line(equation, data), 1.3, tol=1e-7)(X)) < 1e-6


def test_the_dilation_gives_moments_and_its_true_chance():
    solution = cvsch.compile(cvsch.load("black_scholes"), backend="gaussian").run()
    assert np.ravel(solution.moments()[0]) == pytest.approx(-0.005) and np.ravel(
        solution.moments()[1]
    ) == pytest.approx(0.13)
    p, step = np.linspace(*solution.window, 201, retstep=True)
    assert np.trapezoid(solution.outcome_density(p), dx=step) == pytest.approx(solution.success_probability, rel=1e-6)
    spread = np.mean([relative_error(solution.at(outcome)(X), solution(X)) ** 2 for outcome in p]) ** 0.5
    assert spread == pytest.approx(solution.error_estimate, rel=0.02)
