"""Walls, layers, waves, weights and integrals, against closed forms."""

import numpy as np
import pytest
import scipy.optimize
from helpers import RING, X, on_line, on_ring
from references import relative_error

import cvsch
from benchmarks import survey
from benchmarks.everyday import layers

ROD = np.linspace(0, 1, 201)


def on_rod(equations, initial="sin(pi*x)", parameters=None, **walls):
    return cvsch.PDE(equations, initial, {"x": cvsch.Interval(0, 1, **walls)}, parameters)


@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (
            on_rod("u_t = u_xx/5", "1 - x + sin(pi*x)", left="u = 1", boundary="dirichlet"),
            1 - ROD + np.exp(-(np.pi**2) / 10) * np.sin(np.pi * ROD),
        ),
        (on_rod("u_t = u_xx", "x^2/2", left="u_x = 0", right="u_x = step(t)"), 0.5 + ROD**2 / 2),
        (
            on_rod("u_t = u_xx/100 + 0.99*u", "exp(x)", left="u_x = u", right="u_x + t*u = (1 + t)*exp(1 + t)"),
            np.exp(0.5 + ROD),
        ),
        (
            on_rod("f_t = (x*f + f_x/2)_x", "exp(-x^2)", left="x*f + f_x/2 = 0", right="x*f + f_x/2 = 0"),
            np.exp(-(ROD**2)),
        ),
        (on_rod("u_t + u_x = 0", "cos(3*x)", left="u = cos(3*t)"), np.cos(3 * ROD - 1.5)),
        (on_rod("u_t = -x*u"), np.sin(np.pi * ROD) * np.exp(-ROD / 2)),
        (on_rod("u_t = x^2*u_xx", "x^2", right="u = exp(2*t)"), np.e * ROD**2),
        (
            on_rod("u_tt = u_xx", {"u": "sin(x)", "u_t": "-cos(x)"}, left="u = -sin(t)", right="u_t + u_x = 0"),
            np.sin(ROD - 0.5),
        ),
        (
            on_rod(["E_t = -B_x", "B_t = -E_x"], dict.fromkeys("EB", "cos(2*x)"), left="E = cos(2*t)", right="E = B"),
            np.cos([2 * ROD - 1] * 2),
        ),
    ],
    ids=["value", "flux", "Robin", "no flux", "inflow", "none", "degenerate", "absorbing", "tied fields"],
)
def test_each_kind_of_wall(problem, exact):
    assert relative_error(cvsch.solve(problem, 0.5, tol=1e-5)(ROD), exact) < 1e-5


def test_a_cavity_needs_no_ancilla():
    cavity = on_rod(["E_t = -B_x", "B_t = -E_x"], {"E": "sin(pi*x)", "B": 0}, left="E = 0", right="E = 0")
    solution = cvsch.solve(cavity, 0.5)
    assert relative_error(solution(ROD), np.array([0 * ROD, -np.cos(np.pi * ROD)])) < 1e-6
    assert solution.settings["ancilla"] == "none"


def test_values_along_the_walls_of_a_plate():
    u = "exp(x - t/2)*cos(y)"
    domain = {name: cvsch.Interval(0, 1, left=f"u = {u}", right=f"u = {u}") for name in "xy"}
    solution = cvsch.solve(cvsch.PDE("u_t = laplace(u)/10 - u/2", u, domain), 0.4, tol=1e-4)
    assert relative_error(solution(ROD[:, None], ROD), np.exp(ROD[:, None] - 0.2) * np.cos(ROD)) < 1e-4
    domain["y"] = cvsch.Interval(0, 1, "dirichlet")
    with pytest.raises(cvsch.CvschError, match="corner"):
        cvsch.solve(cvsch.PDE("u_t = laplace(u)", u, domain), 1)


@pytest.mark.parametrize(
    ("equation", "walls", "words"),
    [
        ("u_t = u_xx", {"left": "u = 0"}, 'right="u = 0"'),
        ("u_t = u_xx", {"left": ["u = 0", "u_x = 0"], "right": "u = 0"}, "too many"),
        ("u_t = u_xx", {"left": "u_x = u^4", "right": "u = 0"}, "not linear"),
        ("u_t = u_xx", {"left": "u_xx = 0", "right": "u = 0"}, "cannot stand here"),
        ("u_t = u_xx", {"left": 1, "right": "u = 0"}, '"u = 1"'),
        ("u_t + u_x = 0", {"right": "u = 0"}, 'left="u = 0"'),
        ("u_t + u_x = 0", {"left": "u = 0", "right": "u = 0"}, "flows out"),
        ("u_t = u_xx + u_x/x", {"left": "u = 0", "right": "u = 0"}, "singular centre"),
        ("u_t = x*u", {"left": "u = 0"}, "no derivative"),
        (["u_t = u_xx", "u(0, t) = 1"], {"boundary": "dirichlet"}, 'left="u = 1"'),
    ],
)
def test_wrong_conditions_are_refused_with_what_to_write(equation, walls, words):
    with pytest.raises(cvsch.CvschError, match=words):
        on_rod(equation, **walls)


def test_a_string_that_misses_its_wall_gets_a_jump_from_it():
    string = on_rod("u_tt = u_xx", {"u": 0, "u_t": 0}, left="u = 1", right="u = 0")
    with pytest.warns(cvsch.AccuracyWarning):
        solution = cvsch.solve(string, 0.4, tol=1e-3, patience=2)
    assert relative_error(solution(ROD), 1.0 * (ROD < 0.4)) < min(solution.error_estimate, 0.2)


def test_the_flux_is_continuous_in_divergence_form_and_the_slope_otherwise():
    k = {"k": "where(abs(x - 0.5) < 0.2, 0.25, 1)"}
    bent = np.interp(ROD, [0, 0.3, 0.7, 1], np.array([0, 0.3, 1.9, 2.2]) / 2.2)
    for equation, steady in ("u_t = (k*u_x)_x", bent), ("u_t = k*u_xx", ROD):
        solution = cvsch.solve(on_rod(equation, "x", k, left="u = 0", right="u = 1"), 3, tol=1e-3)
        assert relative_error(solution(ROD), steady) < 1e-3


def test_transport_on_a_ring_keeps_its_flux_across_a_jump():
    problem = on_ring("u_t + (a*u)_x = 0", "1/a", parameters={"a": "where(x < 2, 1, 3)"})
    solution = cvsch.solve(problem, 1)
    assert solution([1, 3, 1 + 2 * np.pi]) == pytest.approx([1, 1 / 3, 1]) and solution.settings["ancilla"] == "none"


def test_the_bound_state_of_a_point_potential():
    kappa = scipy.optimize.brentq(lambda k: k - 5 * np.tanh(k / 2), 1, 9)
    problem = on_rod(
        "i*u_t = -u_xx/2 - 5*delta(x - 0.5)*u", f"sinh({kappa}*(0.5 - abs(x - 0.5)))", boundary="dirichlet"
    )
    exact = np.sinh(kappa * (0.5 - abs(ROD - 0.5))) * np.exp(0.25j * kappa**2)
    assert relative_error(cvsch.solve(problem, 0.5)(ROD), exact) < 1e-6


@pytest.mark.parametrize(
    ("problem", "points", "exact"),
    [
        (
            on_line("u_tt = 4*u_xx", {"u": "exp(-x^2)", "u_t": 0}),
            X,
            (np.exp(-((X - 2) ** 2)) + np.exp(-((X + 2) ** 2))) / 2,
        ),
        (
            on_ring("u_tt = u_xx - 3*u", {"u": "cos(x)", "u_t": "sin(x)"}),
            RING,
            np.cos(RING) * np.cos(2) + np.sin(RING) * np.sin(2) / 2,
        ),
        (on_ring("u_tt = -u_xxxx", {"u": "cos(2*x)", "u_t": 1}), RING, np.cos(2 * RING) * np.cos(4) + 1),
        (
            on_ring("u_tt = u_xx", {"u": lambda x: np.exp(np.sin(x)), "u_t": 0}),
            RING,
            (np.exp(np.sin(RING + 1)) + np.exp(np.sin(RING - 1))) / 2,
        ),
    ],
    ids=["line", "Klein-Gordon", "beam", "function"],
)
def test_second_order_in_time_is_likely_to_succeed(problem, points, exact):
    solution = cvsch.solve(problem, 1)
    assert relative_error(solution(points), exact) < 1e-6
    assert solution.fields == ("u",) and solution.success_probability > 0.05 and "u_tt = " in repr(problem)


@pytest.mark.parametrize(
    "text",
    [
        "div(k*grad(u))",
        "∇·(k∇u)",
        "d/dx(k*du/dx) + ∂/∂y(k*u_y)",
        "(k*u_x)_x + (k*u_y)_y",
        "k*∇²u + dot(grad(k), ∇u)",
        "div((k*u_x, k*u_y))",
    ],
)
def test_spellings_of_the_divergence_form(text):
    domain, k = dict.fromkeys("xy", cvsch.Periodic(0, "2*pi")), {"k": "2 + cos(x)*sin(y)"}
    plain = cvsch.PDE("u_t = diff(k*u_x, x) + diff(k*u_y, y)", 1, domain, k)
    assert set(cvsch.PDE(f"u_t = {text}", 1, domain, k).terms) == set(plain.terms)


def test_cases_and_bessel_functions():
    data = "where(abs(x) < 2, exp(-4/(4 - x^2)), 0) + (1 < x <= 2 | x > 90)*J0(x)*exp(-x^2)*besseli(1, x)"
    values = cvsch.problem.numeric.evaluate(on_line("u_t = u_xx", data).initial[0], {"x": np.array([0, 1.5, 2.0001])})
    assert values == pytest.approx([1 / np.e, np.exp(-4 / 1.75) + 0.5118277 * np.exp(-2.25) * 0.9816664, 0])


@pytest.mark.parametrize("k", [lambda x: 0.2 + np.cos(x) / 10, 0.2 + np.cos(np.arange(16) * np.pi / 8) / 10])
def test_a_coefficient_as_a_function_or_samples(k):
    given, typed = (cvsch.solve(on_ring("u_t = (k*u_x)_x", parameters={"k": own}), 1) for own in (k, "0.2 + cos(x)/10"))
    assert relative_error(given(RING), typed(RING)) < 1e-6


def test_a_function_that_jumps_is_not_differentiated_in_silence():
    with pytest.raises(cvsch.CvschError, match=r"jumps near x = 2.*where"):
        cvsch.solve(on_ring("u_t = (k*u_x)_x", parameters={"k": lambda x: 1 + (x > 2)}), 1)


@pytest.mark.parametrize("kind", ["mixed_walls", "radial", "scattering", "steep", "point_sources"])
def test_each_kind_compiles_on_rails(kind):
    problem, t, error_of = getattr(survey.everyday, kind)(np.random.default_rng(1))
    assert error_of(cvsch.compile(problem, t, tol=3e-2, backend="native", encoding="rail").run()) < 3e-2


def test_layers_compile_and_save(tmp_path):
    problem, t, error_of = layers(np.random.default_rng(0))
    cvsch.compile(problem, t, backend="native", encoding="rail").run().save(tmp_path / "layers")
    loaded = cvsch.load_result(tmp_path / "layers")
    assert error_of(loaded) < 1e-2 and error_of(loaded.at(loaded.window[0] + 0.5)) < 3e-2
