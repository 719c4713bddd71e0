"""Which route a problem takes, what it costs, and the methods that a user may choose."""

import numpy as np
import pytest
import scipy.linalg
from helpers import RING, X, on_line, on_ring, order
from references import relative_error

import cvsch
from cvsch.cli import main

PINNED = {
    "amplitude": ("binary", 182),
    "constant_speed": ("profile", 3),
    "damped_oscillator": ("rail", 21),
    "disc": ("rail", 35),
    "double_well": ("binary on a ring", 2107),
    "heat": ("quadrature", 14),
    "inflow": ("binary on a ring", 310),
    "liouville": ("quadrature", 6),
    "ornstein_uhlenbeck": ("quadrature", 19),
    "poisson": ("binary", 1540),
    "polar_disc": ("rail", 181),
    "quantum_walk": ("rail", 6),
    "scattering": ("binary", 444),
    "seasons": ("rail", 1217),
    "string": ("binary on a ring", 137),
    "two_materials": ("rail", 406),
    "variable_speed": ("profile", 5998),
}
HEAT = on_ring("u_t = u_xx/4 + u/2", "1 + cos(x)")
HEATED = np.exp(0.5) * (1 + np.exp(-0.25) * np.cos(RING))


@pytest.mark.parametrize("name", PINNED)
def test_each_example_keeps_its_route_and_its_cost(name):
    circuit = cvsch.compile(cvsch.load(name), tol=0.02, backend="native")
    route, most = PINNED[name]
    gates = sum(circuit.resources.gates.values())
    assert gates <= 1.1 * most and (route, gates) in [
        (x.route.removesuffix(" for native"), x.gates) for x in circuit.attempts
    ]


def test_explain_lists_each_route(capsys):
    assert main(["compile", "disc", "--explain", "--backend", "native"]) == 0
    routes = capsys.readouterr().out.partition("Routes that were tried")[2]
    assert "number for native: refused: it takes Periodic" in routes and "rail for native: " in routes


def test_a_remedy_comes_from_a_cause():
    with pytest.raises(cvsch.CvschError) as refusal:
        cvsch.compile(cvsch.load("heat"), backend="native", encoding="number")
    assert "tol or" not in str(refusal.value) and "patience" not in str(refusal.value)
    with pytest.raises(cvsch.CvschError, match="More `patience`"):
        cvsch.compile(cvsch.load("amplitude"), backend="native", encoding="binary", patience=0)


@pytest.mark.parametrize(
    "options",
    [
        {"shift": 0.0, "encoding": "number"},
        {"shift": 1.0, "encoding": "binary"},
        {"shift": -0.5, "encoding": "rail"},
        {"shift": 0.0, "backend": "qiskit"},
        {"ancilla": "cubic", "shift": 0.0},
        {"ancilla": cvsch.Register(6, (-6, 6))},
    ],
    ids=str,
)
def test_the_ancilla_and_the_shift_may_be_chosen(options):
    backend = {} if isinstance(options.get("ancilla"), cvsch.Register) else {"backend": "native"}
    circuit = cvsch.compile(HEAT, 1, tol=0.02, **backend | options)
    solution = circuit.run()
    assert relative_error(solution(RING), HEATED) < 0.02
    assert solution.window[0] == pytest.approx(max(0.5 - options.get("shift", 0.5), 0)) == circuit.settings["p*"]


def test_a_register_on_qiskit_is_that_of_solve():
    register = cvsch.Register(4, (-4, 4), "exp")
    with pytest.warns(cvsch.AccuracyWarning):
        circuit = cvsch.compile(on_ring("u_t = u_xx/4", "1 + cos(x)", 4), 1, tol=1e-3, ancilla=register)
        by_gates, direct = circuit.run(), cvsch.solve(circuit.problem, 1, ancilla=register)
    assert circuit.resources.qubits == 6 and relative_error(by_gates(RING), direct(RING)) < 1e-4
    with pytest.raises(cvsch.CvschError, match="qiskit"):
        cvsch.compile(HEAT, 1, ancilla=register, backend="native")


def test_a_shift_in_the_quadratures():
    solution = cvsch.compile(on_line("u_t = u_xx/4"), 1, tol=0.02, backend="native", shift=-0.3).run()
    assert relative_error(solution(X), np.exp(-(X**2) / 3) / 1.5**0.5) < 0.02 and solution.window[0] > 0.2


@pytest.mark.filterwarnings("ignore:The mesh that you fixed")
def test_central_differences_are_the_literatures_matrix():
    x = np.arange(1, 9) / 9
    problem = cvsch.PDE("u_t = u_xx/9", "x*(1 - x)^2", {"x": cvsch.Interval(0, 1, "dirichlet", 8, scheme="central")})
    A = 9 * (np.eye(8, k=1) - 2 * np.eye(8) + np.eye(8, k=-1))
    exact = scipy.linalg.expm(0.2 * A) @ (x * (1 - x) ** 2)
    np.testing.assert_allclose(cvsch.schrodingerise(problem, 0.2).H1().dense(), A, atol=1e-12)
    assert relative_error(cvsch.solve(problem, 0.2)(x), exact) < 1e-6
    assert relative_error(cvsch.compile(problem, 0.2, tol=0.03, backend="qiskit").run()(x), exact) < 0.03


@pytest.mark.filterwarnings("ignore:The mesh that you fixed")
@pytest.mark.parametrize("left", ["u = exp(-t)*cos(1)", "u_x = -exp(-t)*sin(1)"])
def test_central_differences_are_of_second_order_and_know_their_error(left):
    x, errors = np.linspace(0, 1, 101), []
    for points in 8, 16, 32:
        axis = cvsch.Interval(0, 1, points=points, left=left, right="u = exp(-t)*cos(2)", scheme="central")
        solution = cvsch.solve(
            cvsch.PDE("u_t = u_xx + u_x + exp(-t)*sin(x + 1)", "cos(x + 1)", {"x": axis}), 0.3, tol=1e-4
        )
        errors.append(relative_error(solution(x), np.exp(-0.3) * np.cos(x + 1)))
        assert errors[-1] / 3 < solution.mesh_error
    assert 1.7 < order(errors) < 2.6


def test_the_resources_of_several_parts_are_their_sum():
    circuit = cvsch.compile(cvsch.load("constant_speed"), backend="native")
    parts = circuit.resources.parts.values()
    assert len(parts) == 2 and circuit.resources.depth == sum(part.depth for part in parts)


def test_a_circuit_says_what_was_run_and_what_is_loaded():
    string = cvsch.compile(cvsch.load("string"), tol=0.02, backend="native", verify=False)
    assert "unverified" not in string.settings and string.settings["mesh"].startswith(f"{2**string.resources.qubits} ")
    long = cvsch.compile(on_ring("u_t = u_x*cos(x)/4", "2 + cos(x)", 2**20), 0.5, verify=False)
    assert "unverified" in long.settings and "nan" not in repr(long)


def test_a_stiff_matrix_on_qubits():
    A = np.eye(8, k=1) - 2 * np.eye(8) + np.eye(8, k=-1)
    u0 = np.sin(np.pi * np.arange(1, 9) / 9)
    circuit = cvsch.compile(cvsch.ODE(A, u0), 3, tol=0.03, backend="qiskit")
    assert circuit.error_estimate < 0.03


def test_a_problem_is_frozen_but_for_its_time():
    problem = cvsch.load("heat")
    problem.t = 2
    with pytest.raises(AttributeError):
        problem.terms = ()
