"""The last check, and the faults that two agreeing runs could not see. Each right value is a closed form."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import RING, on_ring
from references import relative_error

import cvsch
from benchmarks import closed_forms, crossed_survey
from cvsch.checks.residual import least_error
from cvsch.reductions.optics import averaging
from cvsch.solver import verdict
from cvsch.solver.solve import _by_kind, checked
from cvsch.warp.hamiltonian import Hamiltonian

UNIT = np.linspace(0, 1, 401)
WALLS = {"x": cvsch.Interval(0, 1, "dirichlet")}
FAST = {"parameters": {"eps": 0.02}, "fast_scale": "eps"}
PROBLEMS = {
    "ring": lambda: on_ring("u_t + (1 + sin(x)/2)*u_x = u_xx/10 + cos(x - t)"),
    "line": lambda: cvsch.load("heat"),
    "walls": lambda: cvsch.PDE("u_t = u_xx/4", "x", {"x": cvsch.Interval(0, 1, left="u = sin(t)", right="u = 1")}),
    "robin": lambda: cvsch.PDE("u_t = u_xx/4", "1 + x", {"x": cvsch.Interval(0, 1, left="u_x = u", right="u = 2")}),
    "wave": lambda: on_ring("u_tt = (2 + cos(x))*u_xx - u_t*sin(x)^2/5", {"u": "cos(x)", "u_t": "sin(x)"}),
    "integral": lambda: on_ring("u_t = u_xx/4 + cos(x)*u(1) - integrate(u, x)/9"),
    "plane": lambda: cvsch.load("polar_disc"),
    "steady": lambda: cvsch.PDE("u_xx + x*u = delta(x - 0.3)", domain=WALLS),
    "ode": lambda: cvsch.load("damped_oscillator"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_residual_bounds_the_error_from_below_and_sees_a_wrong_answer(name):
    problem = PROBLEMS[name]()
    t = 0.0 if problem.steady else problem.t or 0.5
    (solution,), _ = _by_kind(problem, t, checked(tol=1e-4))
    wrong = replace(solution._u, coefficients=1.1 * solution._u.coefficients)
    assert least_error(problem, solution._u, t, solution._history, 1e-3, 8) < 1e-4
    assert 5e-3 < least_error(problem, wrong, t, solution._history, 1e-3, 8) < 0.1


def turned(omega):
    return (np.exp(1j * omega) - 1 - 1j * omega) / -(omega**2)


@pytest.mark.parametrize("omega", [200, 48 * np.pi, 64 * np.pi])
def test_a_fast_turn_is_not_aliased(omega, monkeypatch):
    monkeypatch.setattr(verdict, "least_error", lambda *_: 0.0)
    solution = cvsch.solve(on_ring(f"u_t = {omega}*i*u + t*cos(x)", "0"), 1, tol=1e-4)
    assert relative_error(solution(RING), turned(omega) * np.cos(RING)) < 1e-4
    assert cvsch.solve(cvsch.ODE([[1j * omega]], [0], lambda t: [t]), 1, tol=1e-4)() == pytest.approx(
        turned(omega), 1e-4
    )


def test_the_check_alone_catches_aliased_steps_and_a_dropped_resonance(monkeypatch):
    monkeypatch.setattr(Hamiltonian, "outruns", lambda *_: False)
    with pytest.warns(cvsch.AccuracyWarning, match="residual"):
        assert cvsch.solve(on_ring("u_t = 200*i*u + t*cos(x)", "0"), 1, tol=1e-2).error_estimate > 0.3
    monkeypatch.setattr(averaging.Averaging, "_resonant_rate", lambda self: 0.0)
    problem = on_ring("u_t + u_x = i/eps*u + 0.002*exp(50*i*x)", "sin(x)", **FAST)
    solution = cvsch.solve(problem, 100, tol=1e-2, method="cheapest")
    exact = np.sin(RING - 100) * np.exp(5000j) + 0.2 * np.exp(50j * RING)
    assert relative_error(solution(RING), exact) < 1e-2 and "refined" in solution.settings["residual_check"]


@pytest.mark.parametrize("source", ["delta(t - 0.5)*cos(x)", "step(t - 0.5)*cos(x)"])
def test_averaging_declines_a_kick_and_a_switch(source):
    with pytest.raises(cvsch.CvschError, match="kick or a switch"):
        cvsch.compile(on_ring(f"u_t + u_x = i/eps*u + {source}", "sin(x)", **FAST), 1, method="averaged")


@pytest.mark.parametrize(
    "problem",
    [
        lambda: on_ring(["u_t = v", "v_t = -i/eps*v - u"], {"u": 1, "v": 0}, parameters={"eps": 0.1}, fast_scale="eps"),
        lambda: on_ring("u_t + u_x = i/eps*u + cos(x) + 0.002*exp(50*i*x)", "sin(x)", **FAST),
    ],
)
def test_averaging_knows_a_skew_coupling_and_a_resonant_source(problem, monkeypatch):
    monkeypatch.setattr(verdict, "least_error", lambda *_: 0.0)
    with pytest.warns(cvsch.AccuracyWarning, match="averaging"):
        assert cvsch.solve(problem(), 20, tol=1e-3, method="averaged").error_estimate > 0.02


def test_a_resonance_past_the_first_mesh_is_found(monkeypatch):
    monkeypatch.setattr(verdict, "least_error", lambda *_: 0.0)
    solution = cvsch.solve(cvsch.PDE("u_xx + 66^2*u = x*(1 - x)", domain=WALLS), tol=1e-2)
    exact = UNIT * (1 - UNIT) / 66**2 + 2 / 66**4 * (1 - np.cos(66 * (UNIT - 0.5)) / np.cos(33))
    assert relative_error(solution(UNIT), exact) < 1e-2


def test_a_faint_resonant_wave_on_a_ring_is_kept(monkeypatch):
    monkeypatch.setattr(verdict, "least_error", lambda *_: 0.0)
    solution = cvsch.solve(
        cvsch.PDE("u_xx + 144.03*u = cos(x) + 1e-4*sin(12*x)", domain={"x": cvsch.Periodic(0, "2*pi")}), tol=1e-2
    )
    assert relative_error(solution(RING), np.cos(RING) / 143.03 + np.sin(12 * RING) / 300) < 1e-2


def test_the_error_of_a_classical_phase_is_counted():
    problem = on_ring("u_t + u_x = i*(2 + cos(x))/eps*u", "1", parameters={"eps": 1e-10}, fast_scale="eps")
    with pytest.warns(cvsch.AccuracyWarning, match="classical phase"):
        cvsch.solve(problem, 30, tol=1e-6, phase="characteristics")


def test_a_slope_at_a_point_sees_a_ripple():
    solution = cvsch.solve(on_ring("u_t = u_x(0)*cos(x)", "cos(x) + 5e-3*sin(12*x)"), 0.3, tol=1e-2)
    assert relative_error(solution(RING), 1.018 * np.cos(RING) + 5e-3 * np.sin(12 * RING)) < 1e-4


def test_a_wave_is_launched_from_a_seam():
    problem = cvsch.PDE("u_tt = 4*u_xx", {"u": "x", "u_t": 0}, {"x": cvsch.Periodic(0, 1)})
    with warnings.catch_warnings(action="ignore"):
        solution = cvsch.solve(problem, 0.1, tol=0.1, patience=2)
    assert relative_error(solution(UNIT), ((UNIT - 0.2) % 1 + (UNIT + 0.2) % 1) / 2) < 0.1


def test_a_stiff_forced_wave_needs_no_warning():
    problem = on_ring("u_tt = 1e6*u_xx + 1e6*cos(t)*sin(x)", {"u": "sin(x)", "u_t": 0})
    assert relative_error(cvsch.solve(problem, 1, tol=1e-2)(RING), np.cos(1) * np.sin(RING)) < 1e-4


class Scaled:
    """A wrong answer."""

    def __init__(self, solution, factor):
        self.solution, self.factor = solution, factor

    def __call__(self, *points):
        return self.factor * self.solution(*points)


@pytest.mark.parametrize(
    "trial",
    [crossed_survey.trial(seed) for seed in (0, 3, 4, 6, 8)]
    + [crossed_survey.of_closed_form(kind, np.random.default_rng(3), (-3, -2)) for kind in closed_forms.KINDS],
    ids=lambda trial: trial.label,
)
def test_each_judge_of_the_survey_passes_a_right_answer_and_fails_a_wrong_one(trial):
    answers = crossed_survey.answers(trial)
    wrong = [Scaled(solution, 1 + 3 * trial.options["tol"]) for solution in answers]
    assert crossed_survey.ruling(trial, answers)[0] == "right"
    assert crossed_survey.ruling(trial, wrong)[0] == "silently wrong"


def test_no_characteristic_takes_a_step_whose_estimate_vanishes_by_chance():
    eps, t = 4.00867e-07, 27.35
    ring = {"x": cvsch.Periodic(0, "2*pi")}
    problem = cvsch.PDE("u_t + u_x = i*(2 + 0.251*cos(x))/eps*u", 1, ring, {"eps": eps}, "eps")
    x = np.linspace(0, 2 * np.pi, 3001)
    exact = np.exp(1j * (2 * t + 0.251 * (np.sin(x) - np.sin(x - t))) / eps)
    assert abs(cvsch.solve(problem, t, tol=2e-6, phase="characteristics")(x) - exact).max() < 1e-5
