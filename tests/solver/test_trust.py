"""No wrong number in silence: features that sampling overlooks, units, and what a warning says."""

import re
import warnings

import numpy as np
import pytest
from helpers import RING, X, on_line, on_ring
from hypothesis import given, settings
from hypothesis import strategies as st
from references import relative_error

import cvsch
from benchmarks import survey
from benchmarks.weak_spots import Units

CIRCLE = (0, 2 * np.pi)
PROBLEMS = {
    "line": ({2: "0.2*(1 + t)", 1: "x/2", 0: "0.3"}, "(1 + x/2)*exp(-x^2)", {}),
    "ring": (
        {2: "0.05", 1: "1 + sin(x)/2"},
        "exp(sin(x))",
        {"ends": CIRCLE, "source": "cos(2*x)*exp(-50*(t - 0.5)^2)"},
    ),
    "walls": ({2: "0.1 + x/20"}, "sin(pi*x)", {"ends": (0, 1), "boundary": "dirichlet"}),
}
POWERS = st.integers(-15, 15).map(lambda n: float(f"1e{n}"))
INSIDE = np.linspace(0.05, 0.95, 41)


def work(solution):
    return [solution.settings.get(name) for name in ("mesh", "ancilla", "time_steps")]


@settings(max_examples=9)
@given(st.sampled_from(list(PROBLEMS)), POWERS, POWERS, POWERS, st.sampled_from([0, 0, 1e3, -1e5]))
def test_units_and_the_origin_change_neither_the_answer_nor_the_work(name, length, time, size, origin):
    (terms, data, options), units = PROBLEMS[name], Units(length, time, size, origin * length)
    plain, other = (cvsch.solve(own.problem(terms, data, **options), own.time, tol=1e-5) for own in (Units(), units))
    assert relative_error(units.values(other, INSIDE), plain(INSIDE)) <= plain.error_estimate + other.error_estimate
    assert work(other) == work(plain)
    assert other.success_probability == pytest.approx(plain.success_probability, rel=1e-2)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
@pytest.mark.parametrize("back", [0, -1])
def test_the_unit_of_one_field_changes_neither(unit, back):
    def solved(unit):
        equations = [f"a_t = 0.1*a_xx + ({back / unit})*b_x", f"b_t = {unit}*a*cos(x) - b"]
        return cvsch.solve(on_ring(equations, {"a": "exp(sin(x))", "b": f"{unit}*cos(x)"}), 1, tol=1e-5)

    plain, other = solved(1), solved(unit)
    assert other(RING) / [[1], [unit]] == pytest.approx(plain(RING), abs=1e-5) and work(other) == work(plain)


@settings(max_examples=6)
@given(st.integers(5, 60), st.floats(1e-4, 1), st.floats(-1, 1))
def test_the_sum_of_two_data_gives_the_sum_of_the_solutions(k, size, speed):
    first, second = "exp(cos(x))", f"{size}*exp(-9*(x - 3)^2)*cos({k}*x)"
    equation = f"u_t = ({speed} + sin(x)/4)*u_x + i*cos(3*x)*u"
    parts = [cvsch.solve(on_ring(equation, data), 0.4, tol=1e-4) for data in (first, second, f"{first} + {second}")]
    allowed = sum(part.error_estimate * np.linalg.norm(part(RING)) for part in parts)
    assert np.linalg.norm(parts[0](RING) + parts[1](RING) - parts[2](RING)) <= allowed


@settings(max_examples=5)
@given(st.floats(0.05, 0.95), st.floats(-4, -1))
def test_one_long_run_agrees_with_two_halves(when, width):
    def equation(t):
        return f"u_t = 0.1*u_xx + (1 + exp(-(({t} - {when})/{10**width})^2)/{10**width})*u_x + cos(x + {t})*u/2"

    whole, first = (cvsch.solve(on_ring(equation("t")), t, tol=1e-4) for t in (1, 0.5))
    second = cvsch.solve(on_ring(equation("(t + 0.5)"), lambda x: first(x)), 0.5, tol=1e-4)
    assert relative_error(second(RING), whole(RING)) <= sum(u.error_estimate for u in (whole, first, second))


def test_a_packet_meets_a_step_in_the_potential():
    x, k = np.linspace(-40, 40, 4096, endpoint=False), 2 * np.pi * np.fft.fftfreq(4096, 80 / 4096)
    u, kick = np.exp(-((x + 8) ** 2) / 4 + 2j * x), np.exp(-1e-3j * np.heaviside(x, 0.5))
    for _ in range(6000):
        u = kick * np.fft.ifft(np.exp(-0.5e-3j * k**2) * np.fft.fft(kick * u))
    solution = cvsch.solve(on_line("i*u_t = -u_xx/2 + 2*step(x)*u", "exp(-(x + 8)^2/4 + 2*i*x)"), 6, tol=1e-2)
    assert relative_error(solution(x), u) < 1e-2


def test_a_grating_far_beyond_the_first_meshes_is_not_discounted():
    assert survey.verdict("narrow", 27)[0] == "within tol"


def test_a_coefficient_that_jumps_where_u_never_goes_costs_nothing():
    ring = cvsch.Periodic(-8, 8)
    solution = cvsch.solve(cvsch.PDE("u_t = i*x*u", "exp(-x^2)", {"x": ring}), 1)
    assert relative_error(solution(X), np.exp(1j * X - X**2)) < 1e-6 and solution.hamiltonian.H1().size < 200


def test_a_frame_follows_a_fast_packet_in_a_circuit_too():
    problem = on_line("u_t = i*u_xx/2", "exp(-x^2/2 + 200*i*x)")
    exact = np.exp(-(X**2) / (2 + 2j) + 200j * X + 2e4j) / np.sqrt(1 + 1j)
    assert relative_error(cvsch.solve(problem, 1)(X + 200), exact) < 1e-6
    assert relative_error(cvsch.compile(problem, 1, backend="native").run()(X + 200), exact) < 1e-2


def test_a_pulse_in_a_python_function_of_time():
    def A(t):
        return [[-1 + 300 * np.exp(-(((t - 0.37) / 2e-3) ** 2))]]

    assert cvsch.solve(cvsch.ODE(A, [1]), 1)() == pytest.approx(np.exp(0.6 * np.sqrt(np.pi) - 1), rel=1e-6)


def test_both_bumps_of_a_python_function_are_kept():
    def bumps(x, y):
        return np.exp(-(x**2) - y**2) + np.exp(-((x - 9) ** 2) - (y - 9) ** 2)

    solution = cvsch.solve(cvsch.PDE("u_t = laplace(u)/10", bumps, dict.fromkeys("xy", cvsch.Line())), 1, tol=1e-2)
    assert solution([0, 9], [0, 9]) == pytest.approx([1 / 1.4] * 2, abs=1e-2)


@pytest.mark.parametrize(
    ("equation", "data", "exact"),
    [
        ("u_t = u_xx/10 + delta(t - 0.5)*sin(x)", "0", np.sin(RING) * np.exp(-0.05)),
        ("u_t = u_x + δ(2*t - 1)*u", "sin(x)", np.sin(RING + 1) * np.exp(0.5)),
        ("u_t = delta(u)", "sin(x)", np.sin(RING) / np.e),
        ("u_t = u_xx", "2*pi*delta(x)", 1 + sum(2 * np.exp(-(k**2)) * np.cos(k * RING) for k in range(1, 9))),
    ],
)
def test_deltas(equation, data, exact):
    assert relative_error(cvsch.solve(on_ring(equation, data), 1)(RING), exact) < 1e-6


@pytest.mark.parametrize("text", ["delta(x)^2*u", "exp(delta(x))*u", "delta(x - t)", "delta(x^2 - 1)*u"])
def test_a_delta_with_no_meaning_is_refused(text):
    with pytest.raises(cvsch.CvschError, match="delta"):
        on_ring(f"u_t = {text}")


def test_a_power_with_two_readings_is_warned_of():
    with pytest.warns(UserWarning, match=r"a\^\(-2\)\*t.*a\^\(-2\*t\)"):
        assert cvsch.solve(on_ring("u_t = e^-2t*u", "1"), 1)(0) == pytest.approx(np.exp(np.exp(-2) / 2))


def test_a_declared_name_wins_over_the_imaginary_suffix():
    assert repr(on_ring("u_t = 2J^2*u_x", parameters={"J": 3})) == repr(on_ring("u_t = 18*u_x"))


def test_a_small_field_is_as_exact_as_a_large_one():
    problem = on_ring(["T_t = T_xx/10", "c_t = c_xx/100 + T*1e-12"], {"T": "300*sin(x)", "c": "1e-9*sin(9*x)"})
    exact = 1e-9 * np.sin(9 * RING) * np.exp(-0.81) + 3e-10 * np.sin(RING) * (np.exp(-0.01) - np.exp(-0.1)) / 0.09
    assert relative_error(cvsch.solve(problem, 1)(RING)[1], exact) < 1e-6


def test_moments_on_a_ring_and_with_slow_tails():
    assert cvsch.solve(on_ring("u_t = u_xx", "1 + sin(x)"), 1, tol=1e-8).moments()[0] == pytest.approx(np.pi - 1 / np.e)
    solution = cvsch.solve(on_line("u_t = 0.1*u_xx", "1/(1 + x^2)^2"), 1, tol=1e-4)
    with pytest.warns(cvsch.AccuracyWarning, match="tails"):
        solution.moments()


@pytest.mark.parametrize(("scheme", "points"), [("galerkin", 9), ("collocation", 8), ("upwind", 64)])
def test_the_error_of_a_fixed_mesh_is_estimated_apart(scheme, points):
    with pytest.warns(UserWarning, match="looks coarse"):
        solution = cvsch.solve(on_ring("u_t = u_x", "exp(2*sin(x))", points, scheme), 1)
    assert 0.3 < solution.mesh_error / relative_error(solution(RING), np.exp(2 * np.sin(RING + 1))) < 3
    assert "mesh error" in repr(solution) and "fixed mesh" in solution.plot().get_suptitle()
    assert cvsch.solve(on_ring("u_t = u_x"), 1).mesh_error == 0


@pytest.mark.parametrize(
    ("problem", "t", "tol", "shift", "exact"),
    [
        (on_line("u_t = u_xx", "exp(-(x - 1e6)^2)"), 1, 1e-6, 1e6, np.exp(-(X**2) / 5) / 5**0.5),
        (on_line("u_t = diff(x*u, x) + u_xx", "exp(-x^2)"), 10, 1e-4, 0, np.exp(-(X**2) / 2) / 2**0.5),
        (
            on_line("u_t = 1e3*step(t - 0.3)*step(0.301 - t)*u_xx", "exp(-x^2)"),
            1,
            1e-6,
            0,
            np.exp(-(X**2) / 5) / 5**0.5,
        ),
    ],
)
def test_the_dilation_far_away_after_long_and_through_a_pulse(problem, t, tol, shift, exact):
    assert relative_error(cvsch.compile(problem, t, tol=tol, backend="gaussian").run()(X + shift), exact) < tol


def test_a_phase_in_tiny_units_and_through_a_pulse():
    tiny = on_ring("u_t + u_x = i*1e-20*(2 + cos(x))/h*u", "1", parameters={"h": 1e-34}, fast_scale="h")
    assert relative_error(cvsch.solve(tiny, 1e-12, tol=1e-4)(RING), np.exp(100j * (2 + np.cos(RING)))) < 1e-4
    pulsed = on_line("u_t + u_x = i*exp(-((t - 0.4)/1e-3)^2)/h*u", parameters={"h": 1e-3}, fast_scale="h")
    assert relative_error(cvsch.solve(pulsed, 1)(X), np.exp(-((X - 1) ** 2) / 2 + 1j * np.sqrt(np.pi))) < 1e-6


@pytest.mark.parametrize("data", ["sin(pi*x/2)", "min(x, 2 - x)"])
def test_an_ill_posed_equation_is_named(data):
    with pytest.raises(cvsch.CvschError, match="ill-posed"):
        cvsch.solve(cvsch.PDE("u_t = -u_xx", data, {"x": cvsch.Interval(0, 2, "dirichlet")}), 1)


def test_a_warning_is_of_the_errors_order_and_a_tighter_tol_does_no_harm():
    x, errors = np.linspace(0, 2 * np.pi, 20_001), []
    for tol in 1e-2, 1e-9:
        with pytest.warns(cvsch.AccuracyWarning, match="limited by the mesh") as said:
            solution = cvsch.solve(on_ring("u_t = u_x", "step(2 - x)"), 1, tol=tol, patience=2)
        errors.append(relative_error(solution(x), 1.0 * ((x + 1) % (2 * np.pi) < 2)))
        assert errors[-1] < float(re.search(r"about (\S+),", str(said[0].message))[1]) < 10 * errors[-1]
    assert errors[1] < 2 * errors[0]


def test_stiff_problems_are_met_and_impatience_is_named():
    chain, exact = cvsch.ODE([[-1e4, 0], [1e4, -1]], [1, 0]), [0, np.exp(-1) / (1 - 1e-4)]
    assert relative_error(cvsch.solve(chain, 1)(), np.array(exact)) < 1e-6
    rod = cvsch.PDE("u_t = u_xx + cos(t)*sin(pi*x)", "0", {"x": cvsch.Interval(0, 1, "dirichlet")})
    height = ((np.exp(2j) - np.exp(-2 * np.pi**2)) / (np.pi**2 + 1j)).real
    assert relative_error(cvsch.solve(rod, 2, tol=1e-4)(INSIDE), height * np.sin(np.pi * INSIDE)) < 1e-4
    with warnings.catch_warnings(record=True, action="always") as said:
        cvsch.solve(rod, 2, tol=1e-8, patience=0.01)
    assert "patience" in str(said[0].message)


def test_an_ill_posed_equation_that_overflows_is_refused():
    axis = {"S": cvsch.Interval(0, 400, "dirichlet")}
    with pytest.raises(cvsch.CvschError, match="ill-posed"):
        cvsch.solve(cvsch.PDE("V_t + 0.02*S^2*V_SS + 0.05*S*V_S = 0.05*V", "max(10 - abs(S - 100), 0)", axis), 1)
