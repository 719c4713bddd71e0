import warnings

import numpy as np
import pytest
import scipy.special
from helpers import RING, X, on_line, on_ring
from references import relative_error

import cvsch
from benchmarks import crossed_survey

ROD = np.linspace(0, 1, 401)


def test_a_drift_that_jumps_at_the_seam_keeps_its_steady_state():
    problem = cvsch.PDE("u_t = (sign(x)*u)_x + u_xx", "exp(-abs(x))", {"x": cvsch.Periodic(-1, 1)})
    assert relative_error(cvsch.solve(problem, 1, tol=1e-4)(2 * ROD - 1), np.exp(-abs(2 * ROD - 1))) < 1e-4


def test_a_flux_is_continuous_across_the_seam():
    problem = cvsch.PDE("u_t + ((1 + x)*u)_x = 0", "1/(1 + x)", {"x": cvsch.Periodic(0, 1)})
    assert relative_error(cvsch.solve(problem, 1, tol=1e-5)(ROD[1:-1]), 1 / (1 + ROD[1:-1])) < 1e-5


def test_a_grid_that_cannot_take_the_seam_says_so():
    with pytest.warns(cvsch.AccuracyWarning, match="seam"), warnings.catch_warnings(action="always"):
        cvsch.solve(on_ring("u_t = ((1 + x)*u_x)_x", points=16, scheme="collocation"), 0.1, tol=1e-2)


@pytest.mark.parametrize("call", ["solve", "compile"])
def test_a_phase_goes_round_its_ring(call):
    def answer(equation, data, t):
        problem = on_ring(equation, data, parameters={"eps": 0.03}, fast_scale="eps")
        return (cvsch.solve(problem, t, tol=1e-2) if call == "solve" else cvsch.compile(problem, t).run())(RING)

    foot = (RING - 4) % (2 * np.pi)
    exact = np.exp(-4 * (foot - np.pi) ** 2 + 1j * (foot + 4) / 0.03)
    assert relative_error(answer("u_t + u_x = i/eps*u", "exp(-4*(x - pi)^2)*exp(i*x/eps)", 4), exact) < 1e-2
    S = 2 + RING - 0.5 + 2 * np.pi * np.maximum(1 - RING, 0)
    assert relative_error(answer("u_t + u_x = i*(2 + x)/eps*u", "1", 1), np.exp(1j * S / 0.03)) < 1e-2


def test_one_who_only_compiles_is_warned_of_a_system_that_crosses_a_seam():
    equations = ["u_t + u_x = w/10", "w_t + u_x*0 + w_x = i*(2 + x/9)/eps*w - u/10"]
    problem = on_ring(equations, {"u": 1, "w": 1}, 8, parameters={"eps": 1}, fast_scale="eps", tau_points=4)
    with pytest.warns(cvsch.AccuracyWarning, match="not periodic"), warnings.catch_warnings(action="always"):
        circuit = cvsch.compile(problem, 0.3, tol=0.1, backend="native")
    assert circuit.error_estimate > 0.1


@pytest.mark.parametrize("speed", [0.1, 3])
def test_a_wave_keeps_u_and_its_rate_when_its_speed_jumps(speed):
    problem = on_ring("u_tt = c^2*u_xx", {"u": "cos(x)", "u_t": 0}, parameters={"c": f"where(t < 0.5, 1, {speed})"})
    size = np.cos(0.5) * np.cos(0.3 * speed) - np.sin(0.5) * np.sin(0.3 * speed) / speed
    assert relative_error(cvsch.solve(problem, 0.8, tol=1e-5)(RING), size * np.cos(RING)) < 1e-5


def test_a_speed_may_vanish_at_the_start():
    solution = cvsch.solve(on_ring("u_tt = t^2*u_xx", {"u": "cos(x)", "u_t": 0}), 1, tol=1e-5)
    assert relative_error(solution(RING), scipy.special.hyp0f1(0.75, -1 / 16) * np.cos(RING)) < 1e-5


def test_the_data_of_a_wave_may_jump_a_little_at_the_seam():
    solution = cvsch.solve(on_ring("u_tt = u_xx", {"u": "exp(-(x - 2.3)^2)", "u_t": 0}), 2, tol=2e-3)
    exact = sum(np.exp(-(((RING + step) % (2 * np.pi) - 2.3) ** 2)) for step in (-2, 2)) / 2
    assert relative_error(solution(RING), exact) < 2e-3


def test_a_point_load_bends_a_string_into_a_tent():
    problem = cvsch.PDE("u_tt = u_xx + 2*delta(x - 0.5)", {"u": 0, "u_t": 0}, {"x": cvsch.Interval(0, 1, "dirichlet")})
    assert relative_error(cvsch.solve(problem, 0.3, tol=1e-2)(ROD), np.maximum(0.3 - abs(ROD - 0.5), 0)) < 1e-2


def test_a_string_of_two_layers_between_robin_walls():
    shape = "where(x < 0.5, cos(2*x), cos(1)*cos(x - 0.5) - sin(1)/2*sin(x - 0.5))"
    end = np.cos(1) * np.cos(0.5) - np.sin(1) / 2 * np.sin(0.5)
    slope = -np.cos(1) * np.sin(0.5) - np.sin(1) / 2 * np.cos(0.5)
    axis = cvsch.Interval(-0.2, 1, left=f"u_x = {2 * np.tan(0.4)}*u", right=f"u_x = {slope / end}*u")
    problem = cvsch.PDE("u_tt = (k*u_x)_x", {"u": shape, "u_t": 0}, {"x": axis}, {"k": "where(x < 0.5, 1, 4)"})
    exact = np.where(ROD < 0.5, np.cos(2 * ROD), np.cos(1) * np.cos(ROD - 0.5) - np.sin(1) / 2 * np.sin(ROD - 0.5))
    assert relative_error(cvsch.solve(problem, 1, tol=1e-4)(ROD), np.cos(2) * exact) < 1e-4


@pytest.mark.parametrize(
    ("value", "steps"), [("floor(5*t)", {0.2: 1, 0.4: 1}), ("sign(sin(5*pi*t))", {0: 1, 0.2: -2, 0.4: 2})]
)
def test_a_wall_may_switch_many_times(value, steps):
    problem = cvsch.PDE("u_t = u_xx", 0, {"x": cvsch.Interval(0, 1, left=f"u = {value}", right="u = 0")})
    k = np.pi * np.arange(1, 40)
    rises = (1 - ROD - np.sin(np.outer(ROD, k)) @ (2 / k * np.exp(-(k**2) * (0.5 - start))) for start in steps)
    exact = sum(height * rise for height, rise in zip(steps.values(), rises))
    assert relative_error(cvsch.solve(problem, 0.5, tol=1e-4)(ROD), exact) < 1e-4


def test_u_at_the_time_of_a_kick_is_u_before_it():
    problem = on_ring("u_t = delta(t - 0.2)", 1)
    assert abs(cvsch.solve(problem, 0.2)(1.0) - 1) < 1e-6
    assert np.allclose(cvsch.solve_at(problem, [0.2, 0.1 + 0.1 + 1e-16, 0.3])(1.0), [1, 1, 2], atol=1e-5)


def test_a_kick_at_one_point_of_a_line_is_estimated_near_its_error():
    solution = cvsch.solve(on_line("u_t = u_xx + delta(t - 0.2)*delta(x - 1)", 0), 1, tol=1e-4)
    assert relative_error(solution(X), np.exp(-((X - 1) ** 2) / 3.2) / np.sqrt(3.2 * np.pi)) < 1e-4


def test_a_front_that_enters_a_slab_is_not_missed():
    domain = {"x": cvsch.Interval(0, 1, left="u = 1"), "v": cvsch.Interval(0.5, 1)}
    with pytest.warns(cvsch.AccuracyWarning):
        solution = cvsch.solve(cvsch.PDE("u_t + v*u_x = 0", 0, domain), 0.3, tol=1e-2, patience=1)
    x, v = np.meshgrid(ROD, 0.5 + ROD / 2)
    assert relative_error(solution(x, v), 1.0 * (x < 0.3 * v)) < 1.5 * solution.error_estimate


def test_a_faint_short_wave_that_drives_another_field():
    solution = cvsch.solve(on_ring(["u_t = w_x", "w_t = 0"], {"u": 1, "w": "1 + 2e-4*cos(50*x)"}), 1, tol=1e-3)
    assert abs(solution(RING + 0.01)[0] - 1 + 1e-2 * np.sin(50 * (RING + 0.01))).max() < 1e-3


def test_moments_do_not_lose_a_faint_far_bump_in_silence():
    solution = cvsch.solve(on_line("u_t = u_xx/10", "exp(-x^2) + 1e-4*exp(-(x - 30)^2)"), 1, tol=1e-2)
    with warnings.catch_warnings(record=True, action="always") as said:
        variance = solution.moments()[1][0, 0]
    assert said or abs(variance - 0.79) < 0.01


@pytest.mark.parametrize("seed", [*range(2, 78, 5), 30106, 30204, 30309, 30365])
def test_crossed_features_are_never_wrong_in_silence(seed):
    found, details = crossed_survey.verdict(crossed_survey.trial(seed))
    assert found == "right", details


def test_a_step_outside_a_ring_leaves_no_delta():
    data = {"u": "step(x + 1)*cos(x)", "u_t": 0}
    solution = cvsch.solve(cvsch.PDE("u_tt = u_xx", data, {"x": cvsch.Periodic(0, "2*pi")}), 1, tol=1e-6)
    assert solution(0.3) == pytest.approx(np.cos(1) * np.cos(0.3), abs=1e-6)


def test_an_oscillatory_flux_stays_continuous_where_the_speed_jumps():
    """c·u is carried unchanged from x = 0.25 at the speed 0.4 to x = 0.5, and on at the speed 0.8."""
    equation = "u_t + ((0.4 + 0.4*step(x - 0.5))*u)_x = i*u/eps"
    problem = cvsch.PDE(equation, "exp(-300*(x - 0.25)^2)", {"x": cvsch.Periodic(0, 1.5)}, {"eps": 0.01}, "eps")
    assert cvsch.solve(problem, 1, tol=1e-3)(0.8) == pytest.approx(np.exp(100j) / 2, abs=2e-3)
