"""Walls, waves and lines as circuits on a ring, against closed forms and independent solvers."""

import numpy as np
import pytest
import scipy.linalg
from helpers import on_line
from references import relative_error

import cvsch

pytestmark = pytest.mark.filterwarnings("ignore:The mesh that you fixed")

UNIT = np.linspace(0, 1, 201)
TOL = 0.03


def walled(equation, initial, boundary=None, points=None, **walls):
    return cvsch.PDE(equation, initial, {"x": cvsch.Interval(0, 1, boundary, points, **walls)})


def between_cold_walls(k, drift, data, t):
    """u_t = (k·u_x)_x − drift·u_x, by central differences."""
    step = UNIT[1]
    slope = np.diff(np.eye(len(UNIT)), axis=0) / step
    A = -slope.T @ (k(UNIT[1:] - step / 2)[:, None] * slope) - drift * np.gradient(np.eye(len(UNIT)), step, axis=0)
    return np.pad(scipy.linalg.expm(t * A[1:-1, 1:-1]) @ data[1:-1], 1)


SINE = np.sin(np.pi * UNIT)
CONDUCTOR = "u_t = ((1 + cos(pi*x)/3)*u_x)_x/10"
CONDUCTED = between_cold_walls(lambda x: (1 + np.cos(np.pi * x) / 3) / 10, 0, SINE, 0.5)
CASES = {
    "images": (walled(CONDUCTOR, "sin(pi*x)", "dirichlet"), 0.5, CONDUCTED),
    "weight": (
        walled("u_t + u_x/2 = u_xx/5", "exp(1.25*x)*sin(2*pi*x)", "dirichlet"),
        0.1,
        between_cold_walls(lambda x: 0 * x + 0.2, 0.5, np.exp(1.25 * UNIT) * np.sin(2 * np.pi * UNIT), 0.1),
    ),
    "unitary": (
        walled("u_tt = 4*u_xx", {"u": "cos(3*pi*x/2)", "u_t": "cos(pi*x/2)"}, left="u_x = 0", right="u = 0"),
        0.3,
        np.cos(0.9 * np.pi) * np.cos(1.5 * np.pi * UNIT) + np.sin(0.3 * np.pi) / np.pi * np.cos(np.pi * UNIT / 2),
    ),
    "lifted": (
        walled("u_tt = u_xx", {"u": "1 + x + sin(pi*x)", "u_t": 0}, left="u = 1", right="u = 2"),
        0.3,
        1 + UNIT + np.cos(0.3 * np.pi) * SINE,
    ),
    "open wall": (
        walled("u_t + u_x = 0", "exp(-60*(x - 0.5)^2)", left="u = 0"),
        0.4,
        np.exp(-60 * (UNIT - 0.9) ** 2),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_reduction_is_found_and_meets_tol(name):
    problem, t, exact = CASES[name]
    circuit = cvsch.compile(problem, t, tol=TOL, backend="native")
    solution = circuit.run()
    assert circuit.settings["encoding"] == "binary" and name in circuit.settings["reductions"]
    assert relative_error(solution(UNIT), exact) <= TOL
    assert sum(circuit.resources.gates.values()) < 1000
    if name == "unitary":
        assert circuit.success_probability == pytest.approx(1)
    if name != "lifted":
        assert circuit.run(100_000, seed=0).norm.value == pytest.approx(np.trapezoid(exact**2, UNIT) ** 0.5, rel=TOL)


def string_by_differences(a, b, data, t):
    """u_tt = a·u_xx + b·u_x from rest, between fixed walls."""
    slope = np.gradient(np.eye(len(UNIT)), UNIT[1], axis=0)
    curvature = np.diff(np.eye(len(UNIT)), 2, axis=0) / UNIT[1] ** 2
    values, modes = np.linalg.eig((a[1:-1, None] * curvature + (b[:, None] * slope)[1:-1])[:, 1:-1])
    return np.pad(modes @ (np.cos(t * np.sqrt(-values)) * np.linalg.solve(modes, data[1:-1])), 1)


def test_a_tapered_string_takes_travel_time_though_its_image_has_a_kink():
    problem = walled("u_tt = ((1 + x)*u_x)_x", {"u": lambda x: np.sin(np.pi * x) ** 3, "u_t": 0}, "dirichlet")
    circuit = cvsch.compile(problem, 0.6, tol=TOL, backend="native")
    exact = string_by_differences(1 + UNIT, 1 + 0 * UNIT, SINE**3, 0.6)
    assert "travel time" in circuit.settings["reductions"] and relative_error(circuit.run()(UNIT), exact) <= TOL
    assert circuit.success_probability == pytest.approx(1) and sum(circuit.resources.gates.values()) < 600
    measured = cvsch.tomography(problem, 0.6, tol=0.05).run(seed=0)
    assert relative_error(measured(UNIT), exact) <= 0.1


def test_a_wave_of_varying_speed_on_a_ring_needs_no_ancilla_and_stays_periodic():
    """With y = x + sin(x)/3, u = cos(y)·cos(t) solves u_tt = u_yy."""
    ring, x = {"x": cvsch.Periodic(0, "2*pi")}, np.linspace(-5, 9, 200)
    data = {"u": "cos(x + sin(x)/3)", "u_t": 0}
    circuit = cvsch.compile(cvsch.PDE("u_tt = c*(c*u_x)_x", data, ring, {"c": "1/(1 + cos(x)/3)"}), 1, tol=TOL)
    assert relative_error(circuit.run()(x), np.cos(x + np.sin(x) / 3) * np.cos(1)) <= TOL
    assert circuit.success_probability == pytest.approx(1) and sum(circuit.resources.gates.values()) < 100


def test_a_drift_that_cancels_but_for_rounding_costs_no_gates():
    problem = walled("u_t = 0.13*((1 + x)*u_x)_x - 0.3*u_x", "sin(pi*x)", "dirichlet")
    circuit = cvsch.compile(problem, 0.3, tol=TOL, backend="native")
    assert relative_error(circuit.run()(UNIT), between_cold_walls(lambda x: 0.13 * (1 + x), 0.3, SINE, 0.3)) <= TOL
    assert circuit.settings["encoding"] == "binary" and sum(circuit.resources.gates.values()) < 300


def test_a_damped_string_is_not_misled_by_two_formulas_that_err_alike():
    problem = walled("u_tt + u_t/2 = u_xx", {"u": "sin(pi*x)", "u_t": 0}, "dirichlet")
    circuit, rate = cvsch.compile(problem, 0.8, tol=0.01, backend="native"), (np.pi**2 - 1 / 16) ** 0.5
    exact = np.exp(-0.2) * (np.cos(0.8 * rate) + np.sin(0.8 * rate) / (4 * rate)) * SINE
    assert relative_error(circuit.run()(UNIT), exact) <= 0.01 and sum(circuit.resources.gates.values()) < 100


def test_a_potential_step_between_the_nodes_needs_few_waves():
    box = walled("i*u_t = -u_xx/2 + 10*step(x - 0.4025)*u", "sin(pi*x)", "dirichlet")
    circuit = cvsch.compile(box, 0.2, tol=TOL, backend="native")
    H = np.diag(10.0 * (UNIT > 0.4025))[1:-1] - np.diff(np.eye(len(UNIT)), 2, axis=0) / (2 * UNIT[1] ** 2)
    exact = np.pad(scipy.linalg.expm(-0.2j * H[:, 1:-1]) @ SINE[1:-1], 1)
    assert relative_error(circuit.run()(UNIT), exact) <= TOL
    assert circuit.settings["encoding"] == "binary" and circuit.resources.qubits <= 4


def test_samples_of_a_wave_on_a_grid_keep_their_places():
    ring = {"x": cvsch.Periodic(0, "2*pi", 16, "collocation")}
    wave = cvsch.PDE("u_tt = (1 + cos(x)/2)*u_xx", {"u": "1 + sin(x)/2", "u_t": 0}, ring)
    circuit, x = cvsch.compile(wave, 0.1, tol=TOL, backend="native"), np.arange(16) * np.pi / 8
    intensity = circuit.run(10**6, seed=0).intensity(np.r_[x, 2 * np.pi] - np.pi / 16).value
    assert relative_error(intensity, (1 + np.sin(x) / 2) ** 2) <= 3 * TOL


def test_a_drum_takes_images_on_both_axes():
    square = dict.fromkeys("xy", cvsch.Interval(0, 1, "dirichlet"))
    drum = cvsch.PDE("u_tt = laplace(u)", {"u": "sin(pi*x)*sin(pi*y)", "u_t": 0}, square)
    circuit = cvsch.compile(drum, 0.2, tol=TOL, backend="native")
    exact = np.outer(SINE, SINE) * np.cos(0.2 * np.pi * 2**0.5)
    assert relative_error(circuit.run()(UNIT[:, None], UNIT), exact) <= TOL and circuit.success_probability > 0.999


def test_a_line_with_any_potential_is_a_long_ring():
    """sech x is the bound state of the well −sech² x, at the energy −1/2."""
    x = np.linspace(-12, 12, 401)
    circuit = cvsch.compile(on_line("i*u_t = -u_xx/2 - u/cosh(x)^2", "1/cosh(x)"), 1, tol=TOL, backend="native")
    assert circuit.settings["encoding"] == "binary"
    assert relative_error(circuit.run()(x), np.exp(0.5j) / np.cosh(x)) <= TOL


def test_gates_grow_as_a_power_of_the_logarithm_of_the_mesh():
    gates = []
    for power in 8, 16:
        problem = walled("u_tt = u_xx", {"u": "sin(pi*x/2)", "u_t": 0}, None, 2**power, left="u = 0", right="u_x = 0")
        gates.append(sum(cvsch.compile(problem, 0.5, tol=TOL, verify=False).resources.gates.values()))
    assert gates[0] < gates[1] < 2**3 * gates[0]


def test_a_functional_is_taken_back_through_the_images():
    value, error = cvsch.functional(CASES["images"][0], "x", 0.5, tol=TOL).run(seed=0)
    assert abs(value - np.trapezoid(UNIT * CONDUCTED, UNIT)) < 3 * error < 0.1 * abs(value) * 2


def test_rails_say_what_was_classical_and_why():
    printed = repr(cvsch.compile(cvsch.load("disc"), backend="native"))
    assert "diagonalised classically" in printed and "not binary on a ring" in printed
