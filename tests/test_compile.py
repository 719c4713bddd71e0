import numpy as np
import pytest
import references
import scipy.linalg
from helpers import RING, X, on_line, on_ring, order, stock_state
from hypothesis import given
from hypothesis import strategies as st
from references import relative_error

import cvsch
from benchmarks import survey
from cvsch.compiler import stock
from cvsch.compiler.gates import Gate
from cvsch.compiler.gaussian import GaussianUnitary
from cvsch.simulator import circuits

OSCILLATOR = cvsch.load("damped_oscillator")


def test_heat_is_three_cubic_gates_on_the_stock_backend(heat_circuit):
    solution = heat_circuit.decode(stock_state(heat_circuit.program, cutoff_dim=heat_circuit.cutoff))
    assert relative_error(solution(X), references.heat(X, 1)) <= solution.error_estimate <= 5e-3
    assert solution(X) == pytest.approx(heat_circuit.run()(X))
    cost = heat_circuit.resources
    assert (cost.modes, cost.gates["Vgate"], cost.gates["BSgate"], cost.non_gaussian_gates) == (2, 3, 3, 3)
    assert cost.repetitions == pytest.approx(1 / solution.success_probability) and cost.repetitions < 10
    assert isinstance(heat_circuit.program.circuit[-1].op, cvsch.sf.ops.MeasureHomodyne)
    assert heat_circuit.draw().count("[V]") == 3


def test_a_state_from_another_program_is_warned_of(heat_circuit):
    idle = circuits.run(heat_circuit.preparation, [heat_circuit.cutoff] * 2)
    with pytest.warns(cvsch.AccuracyWarning, match="Run the whole program"):
        assert heat_circuit.decode(idle).error_estimate > 0.1
    with pytest.raises(cvsch.CvschError, match="2 modes"):
        heat_circuit.decode(circuits.run([], [5]))


def test_the_program_does_not_depend_on_hbar(monkeypatch):
    monkeypatch.setattr(cvsch.sf, "hbar", 1)
    assert relative_error(cvsch.compile(cvsch.load("heat")).run()(X), references.heat(X, 1)) < 1e-2


def test_the_evolution_serves_other_data():
    """Only the preparation is changed, and u is read off as the circuit's own."""
    circuit = cvsch.compile(OSCILLATOR, tol=1e-4, backend="native")
    ancilla, other = [gate for gate in circuit.preparation if gate.modes == (2,)], np.array([0, 1])
    state = circuits.run([Gate("Fock", (1,), (1,)), *ancilla, *circuit.evolution], [circuit.cutoff] * 3)
    with pytest.warns(cvsch.AccuracyWarning):
        u = circuit.decode(state)()
    exact = references.ode(OSCILLATOR.A, other, 1)
    assert relative_error(u / np.linalg.norm(u), exact / np.linalg.norm(exact)) < 1e-3


@pytest.mark.parametrize(("formula", "steps"), [(1, [16, 32, 64]), (2, [8, 16, 32]), (4, [2, 4, 8])])
@pytest.mark.parametrize("timed", [False, True])
def test_each_product_formula_shows_its_order(formula, steps, timed):
    A = (lambda t: OSCILLATOR.A + np.diag([t, 0]) / 2) if timed else OSCILLATOR.A
    with pytest.warns(cvsch.AccuracyWarning):
        found = [
            cvsch.compile(
                cvsch.ODE(A, [1, 0.5]), 1, tol=1e-8, backend="native", cutoff=128, order=formula, steps=n
            ).run()()
            for n in steps
        ]
    assert order([relative_error(u, references.ode(A, [1, 0.5], 1)) for u in found]) == pytest.approx(formula, abs=0.1)


def test_strangs_formula_shows_its_order_in_the_quadratures():
    problem = on_line("u_t = i/2*u_xx - i*(x^2/2 + x^3/30)*u")
    exact = cvsch.solve(problem, 1)(X)
    with pytest.warns(cvsch.AccuracyWarning):
        found = [
            cvsch.compile(
                problem, 1, tol=1e-7, backend="native", encoding="quadrature", cutoff=60, order=2, steps=n
            ).run()(X)
            for n in (2, 4, 8)
        ]
    assert order([relative_error(u, exact) for u in found]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
def test_a_circuit_converges_to_solve(tol):
    problem = on_ring("u_t = -(1 + sin(x)/2)*u_x + 0.05*u_xx + cos(2*x)")
    assert (
        relative_error(
            cvsch.compile(problem, 1, tol=tol, backend="native").run()(RING), cvsch.solve(problem, 1, tol=1e-9)(RING)
        )
        < tol
    )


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


@pytest.mark.parametrize("kind", ["growing", "driven", "system", "walls", "constant_ring", "gaussian"])
def test_each_kind_of_problem_against_its_reference(kind):
    assert survey.verdict(kind, 0, "native")[0] == "within tol"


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


@given(st.integers(0, 10**6))
def test_gaussian_flows_match_their_exponentials_in_phase_too(seed):
    rng, a = np.random.default_rng(seed), np.diag(np.sqrt(np.arange(1, 120)), 1)
    z, total, exact = (np.array([(a + a.T) / 2**0.5, (a - a.T) / 2**0.5 / 1j, np.eye(120)]), None, np.eye(120)[0])
    for _ in range(2):
        Q = 0.1 * rng.standard_normal((3, 3)) + np.diag([1, 1, 0]) * rng.uniform(-4, 4)
        flow, H = GaussianUnitary.flow(Q + Q.T), np.einsum("jk,jab,kbc->ac", Q + Q.T, z, z, optimize=True) / 2
        total, exact = flow if total is None else total.then(flow), scipy.linalg.expm(-1j * H) @ exact
    assert np.exp(1j * total.phase) * circuits.run(total.gates(), [120]).ket() == pytest.approx(exact, abs=1e-7)


def test_balanced_beamsplitters_make_any_other():
    start, gate = [Gate("Fock", (0,), (2,)), Gate("Fock", (1,), (1,))], Gate("BSgate", (0, 1), (0.4, 1.1))
    assert circuits.run(start + stock._balanced(gate), [4, 4]).ket() == pytest.approx(
        circuits.run([*start, gate], [4, 4]).ket()
    )


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (on_line("u_t = u_xxx + u_xx"), {"backend": "gaussian"}, r"k_x\*\*3 is not Gaussian"),
        (on_line("u_t = i*u_xx - x^2*u"), {"backend": "gaussian"}, "does not commute"),
        (on_line("u_t = x*u"), {"backend": "gaussian", "encoding": "quadrature"}, "not bounded above"),
        (on_ring("u_t = cos(x)*u_x"), {"backend": "fock"}, r'modes at cutoff(.|\n)*backend="native"'),
        (on_ring("u_t = cos(x)*u_x"), {"encoding": "number"}, "constant in space"),
        (on_line("u_t = sin(x)*u"), {"encoding": "quadrature"}, "not a polynomial"),
        (OSCILLATOR, {"tol": 1e-12}, "cutoff"),
        (cvsch.ODE(np.triu(np.ones((3, 3))), np.ones(3)), {"cutoff": 52, "steps": 40}, "many minutes"),
        (OSCILLATOR, {"backend": "X8"}, "no homodyne detection"),
        (cvsch.ODE(1j * np.ones((5, 5)), np.ones(5)), {"backend": "X8"}, "5 rails"),
    ],
)
def test_refusals_say_why(problem, options, words):
    with pytest.raises(cvsch.CvschError, match=words):
        cvsch.compile(problem, 1, **options)
