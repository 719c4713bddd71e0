import numpy as np
import pytest
from helpers import RING, X, on_line, on_ring
from references import relative_error

import cvsch

ROD = np.linspace(0, 1, 201)


def on_rod(equation, data="1 + cos(pi*x)", parameters=None, **walls):
    return cvsch.PDE(equation, data, {"x": cvsch.Interval(0, 1, **(walls or {"boundary": "neumann"}))}, parameters)


@pytest.mark.parametrize(
    "probe",
    ["u(0.25)", "u(0.25, t)", "u(t, a)", "integrate(delta(x - 0.25)*u, x)", "1 - u_x(0.25)/pi - 1 + integrate(u, x)"],
)
def test_a_point_value_is_the_field_there(probe):
    # The mean m grows as m' = m + cos(π/4)·exp(−π²t), as the cosine only decays.
    forced = 2**-0.5 / (1 + np.pi**2)
    exact = (1 + forced) * np.exp(0.5) + (np.cos(np.pi * ROD) - forced) * np.exp(-(np.pi**2) / 2)
    solution = cvsch.solve(on_rod(f"u_t(x, t) = u_xx(x) + {probe}", parameters={"a": 0.25}), 0.5, tol=1e-5)
    assert relative_error(solution(ROD), exact) < 1e-5


@pytest.mark.parametrize("scheme", ["galerkin", "collocation"])
def test_a_point_value_between_the_points_of_a_ring(scheme):
    solution = cvsch.solve(on_ring("u_t = u(1)", "cos(x)", 16, scheme), 1)
    assert relative_error(solution(RING), np.cos(RING) + np.cos(1) * (np.e - 1)) < 1e-6


@pytest.mark.parametrize(
    ("equation", "walls"),
    [
        ("u_t = u_xx", {"left": "u(0, t) = u(1, t)/e", "right": "u_x(1) = e*exp(t)"}),
        ("u_t = u_xx", {"left": "u_x = u(0.5)/sqrt(e)", "right": "u = e*exp(t)"}),
        ("u_t = u_xx", {"left": "u = exp(t)", "right": "u(1) - 2*u(0.4) = (e - 2*exp(0.4))*exp(t)"}),
        ("u_t = 2*u - u_x", {"left": "u(0) = u(1)/e"}),
        ("u_tt = u_xx", {"left": "u(0) = u(1)/e", "right": "u_x = e*exp(t)"}),
    ],
)
def test_a_wall_may_take_a_value_from_another_place(equation, walls):
    data = {"u": "exp(x)", "u_t": "exp(x)"} if "u_tt" in equation else "exp(x)"
    solution = cvsch.solve(on_rod(equation, data, **walls), 0.3, tol=1e-4)
    assert relative_error(solution(ROD), np.exp(ROD + 0.3)) < 1e-4


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: on_rod("u_t = u_xx", left="u(1, t) = 1", right="u = 0"), "this wall is at 0"),
        (lambda: on_rod("u_t = u_xx", left="u_x = u_x(1)", right="u = 0"), "slope at another place"),
        (lambda: on_rod("u_t = u(x, 0)"), "at one time"),
        (lambda: on_rod("u_t = u(x, t - 1)"), "earlier time"),
        (lambda: on_rod("u_t = u(2, t)"), "outside the range"),
        (lambda: on_rod("u_t = integrate(u, (x, 0, x))"), "not a constant"),
        (lambda: on_rod(["u_t = E_x", "E = u_x"], {"u": 1, "E": 0}), "constraint"),
        (lambda: cvsch.Interval(-np.inf, np.inf), "Line"),
        (lambda: cvsch.PDE("u_t = u", 1, {"x": cvsch.Periodic(0, "L")}), "unknown name 'L'"),
    ],
)
def test_what_cannot_be_read_is_refused_by_its_cause(make, words):
    with pytest.raises(cvsch.CvschError, match=words):
        make()


def test_other_brackets_multiply_with_a_warning_that_gives_both_readings():
    with pytest.warns(UserWarning, match=r"product u\*\(x\+1\), and not as the value"):
        problem = on_line("u_t = u(x + 1)")
    assert problem.terms == on_line("u_t = u*(x + 1)").terms


def test_a_range_may_hold_parameters():
    problem = cvsch.PDE("u_t = u_xx", "sin(pi*x/L)", {"x": cvsch.Interval(0, "L", "dirichlet")}, {"L": "2*a", "a": 1})
    assert abs(cvsch.solve(problem, 0.1)(1.0) - np.exp(-(np.pi**2) / 40)) < 1e-6


@pytest.mark.parametrize(("limits", "rate"), [("(x, 0, 1)", 1), ("x, 0, 0.25", 0.25), ("(x, 1, 0.5)", -0.5)])
def test_an_integral_takes_limits(limits, rate):
    assert abs(cvsch.solve(on_rod(f"u_t = integrate(u, {limits})", 1, left=None), 1)(0.3) - np.exp(rate)) < 1e-5


@pytest.mark.parametrize("equation", ["diff(n*u, t) = 0", "(n*u)_t = 0", "d/dt(n*u) = 0"])
@pytest.mark.parametrize("n", ["1 + 6*t", "where(t < 0.3, 1, 7)"])
def test_a_product_may_be_differentiated_in_time(equation, n):
    solution = cvsch.solve(on_ring(equation, parameters={"n": n}), 1)
    assert relative_error(solution(RING), np.exp(np.sin(RING)) / 7) < 1e-6


def test_a_function_takes_its_arguments_by_name_and_keeps_its_defaults():
    source = on_ring("u_t = f", 0, parameters={"f": lambda t, w=2: np.cos(w * t)})
    assert abs(cvsch.solve(source, 1)(2.0) - np.sin(2) / 2) < 1e-6


def test_walls_and_conductivities_may_be_functions_or_samples():
    wall = on_rod("u_t = u_xx", "exp(x)", {"g": lambda t, a=1: a * np.exp(t)}, left="u = g", right="u_x = e*g")
    assert relative_error(cvsch.solve(wall, 0.5, tol=1e-5)(ROD), np.exp(ROD + 0.5)) < 1e-5
    typed, *others = (
        cvsch.solve(on_rod("u_t = (k*u_x)_x", "x^2", {"k": k}, left="u_x = 0", right="u = 1"), 0.2, tol=1e-4)(ROD)
        for k in ("1 + x^2", lambda x: 1 + x**2, 1 + np.linspace(0, 1, 9) ** 2)
    )
    assert all(relative_error(other, typed) < 2e-4 for other in others)


def test_an_integral_on_a_line_feeds_a_far_place():
    solution = cvsch.solve(on_line("u_t = -u + exp(-(x - 7)^2)*integrate(u, x)/sqrt(pi)", "exp(-x^2)"), 1, tol=1e-4)
    exact = np.exp(-1 - X**2) + (1 - 1 / np.e) * np.exp(-((X - 7) ** 2))
    assert relative_error(solution(X), exact) < 1e-4
