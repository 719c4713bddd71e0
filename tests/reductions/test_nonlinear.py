"""Nonlinear equations, against closed forms and SciPy."""

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.special

import cvsch
from benchmarks import rewritten
from cvsch import PDE, Interval, Line, Periodic

RING = {"x": Periodic(0, "2*pi")}
X = np.linspace(0, 2 * np.pi, 41)
LOGISTIC = PDE("u_t = u*(1 - u)", 0.7)
INVISCID = PDE("u_t + u*u_x = 0", "sin(x)", RING)


def off(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def logistic(t, start=0.7):
    return 1 / (1 + (1 / start - 1) * np.exp(-t))


def steepened(x, t):
    return scipy.optimize.newton(lambda u: u - np.sin(x - t * u), np.sin(x), maxiter=200)


@pytest.mark.parametrize(
    "equations, data, rates, t",
    [
        (["q_t = p", "p_t = -sin(q) - p/5"], {"q": 0.6, "p": 0}, lambda t, y: [y[1], -np.sin(y[0]) - y[1] / 5], 3),
        (
            ["q_tt + q + q^3 = cos(2*t)/10"],
            {"q": 0.2, "q_t": 0},
            lambda t, y: [y[1], np.cos(2 * t) / 10 - y[0] - y[0] ** 3],
            2,
        ),
        (
            ["i*z_t = (1 + abs(z)^2/4)*z + conj(z)/5"],
            {"z": "0.5i"},
            lambda t, y: -1j * ((1 + abs(y) ** 2 / 4) * y + y.conj() / 5),
            1,
        ),
        (["(1 + u)*u_t = -u"], {"u": 0.3}, lambda t, y: -y / (1 + y), 1),
        (
            ["u_t = -u^2*exp(-1000*(t - 0.9)^2)*5"],
            {"u": 0.5},
            lambda t, y: -(y**2) * np.exp(-1000 * (t - 0.9) ** 2) * 5,
            1,
        ),
        (["u_t = 1 + u^2"], {"u": 0}, lambda t, y: 1 + y**2, 1),
        (["a_t = -a", "b_t = a^2 - b"], {"a": 3, "b": 0}, lambda t, y: [-y[0], y[0] ** 2 - y[1]], 1),
    ],
)
def test_typed_odes_agree_with_scipy(equations, data, rates, t):
    start = [complex(str(value).replace("i", "j")) for value in data.values()]
    exact = scipy.integrate.solve_ivp(rates, (0, t), start, rtol=1e-10, atol=1e-12, max_step=0.02).y[
        : len(equations), -1
    ]
    assert off(cvsch.solve(PDE(equations, data), t, tol=1e-3)(), exact) < 1e-3


def test_the_error_of_carlemans_method_falls_geometrically_with_its_order():
    solutions = [cvsch.solve(LOGISTIC, 1, tol=tol) for tol in (1e-3, 1e-7)]
    orders = [each.settings["carleman_order"] for each in solutions]
    errors = [abs(each() - logistic(1)) for each in solutions]
    ratio = 0.3 * (1 - np.exp(-1))  # of the terms of the exact series in u − 1
    assert (errors[1] / errors[0]) ** (1 / (orders[1] - orders[0])) == pytest.approx(ratio, rel=0.3)


def test_viscous_burgers_agrees_with_cole_and_hopf():
    n = np.arange(1, 30)[:, None]
    weights = scipy.special.iv(n, 0.5) * np.exp(-(n**2) * 0.5)
    exact = 4 * (n * weights * np.sin(n * X)).sum(0) / (scipy.special.iv(0, 0.5) + 2 * (weights * np.cos(n * X)).sum(0))
    assert off(cvsch.solve(PDE("u_t + (u^2/2)_x = u_xx", "sin(x)", RING), 0.5, tol=1e-3)(X), exact) < 1e-3


def test_a_front_between_walls_with_values_stays_at_rest():
    walls = Interval(-0.5, 0.5, left="u = tanh(0.25)", right="u = -tanh(0.25)")
    x = np.linspace(-0.5, 0.5, 21)
    solution = cvsch.solve(PDE("u_t + u*u_x = u_xx", "-tanh(x/2)", {"x": walls}), 0.3, tol=1e-4)
    assert off(solution(x), -np.tanh(x / 2)) < 1e-4


def test_level_sets_take_a_strong_reaction_and_several_times():
    problem = PDE("u_t + u_x = u*(1 - u)", "0.5 + 0.4*sin(x)", RING)
    for t, solution in zip([0.5, 1], cvsch.solve_at(problem, [0.5, 1], tol=1e-3)):
        assert off(solution(X), logistic(t, 0.5 + 0.4 * np.sin(X - t))) < 1e-3
        assert solution.settings["method"] == "level_set"


def test_circuits_and_experiments_take_both_methods(tmp_path):
    assert off(cvsch.compile(INVISCID, 0.5, backend="native").run()(X), steepened(X, 0.5)) < 1e-2
    cvsch.tomography(INVISCID, 0.5, tol=0.05).save(tmp_path / "plan.npz")
    assert cvsch.Experiment.load(tmp_path / "plan.npz").settings["method"] == "level_set"
    assert off(cvsch.tomography(INVISCID, 0.5, tol=0.05).run(seed=0)(X), steepened(X, 0.5)) < 0.05
    assert abs(cvsch.tomography(LOGISTIC, 1, tol=0.01).run(seed=0)() - logistic(1)) < 0.02
    assert abs(cvsch.functional(LOGISTIC, 2, 1, tol=0.01).run(seed=0).value - 2 * logistic(1)) < 0.05
    assert (
        abs(cvsch.expectation(LOGISTIC, "u", 1, tol=0.01, normalised=False).run(seed=0).value - logistic(1) ** 2) < 0.03
    )
    assert cvsch.estimate(LOGISTIC, 1).modes < 10
    assert isinstance(cvsch.derive(LOGISTIC, 1)["carleman"], cvsch.ODE)
    assert not cvsch.derive(INVISCID, 0.5)["level set"].nonlinear
    cvsch.solve(LOGISTIC, 1).save(tmp_path / "u.npz")
    assert cvsch.load_result(tmp_path / "u.npz")() == pytest.approx(logistic(1))


@pytest.mark.parametrize(
    "problem, t, method, words",
    [
        (INVISCID, 1.5, None, r"shock forms at about t = 0\.99"),
        (PDE("u_t = u^2", 1), 1.5, "level_set", "blows up .* t = 1"),
        (PDE(["q_t = p", "p_t = (1 - q^2)*p - q"], {"q": 2, "p": 0}), 10, None, "converges up to about t"),
        (PDE(["u_t = 1 + 5*exp(-100*(u - 0.7)^2)", "v_t = -v"], {"u": 0, "v": 1}), 1, None, "converge"),
        (PDE("u_t = -abs(u) - 1", 0.3), 1, "carleman", "converge"),
        (PDE("u_t + u*u_x = 0", "step(x)*exp(-x^2)", {"x": Line()}), 1, None, "jumps"),
        (PDE("u_t = u_xx + max(u, 0)", "sin(x)", RING), 1, None, "Taylor"),
        (PDE("u_t = u_xx", "sin(x)", RING), 1, "carleman", "nonlinear problems alone"),
    ],
)
def test_past_its_reach_it_says_why(problem, t, method, words):
    with pytest.raises(cvsch.CvschError, match=words):
        cvsch.solve(problem, t, tol=1e-2, method=method, patience=5)


@pytest.mark.parametrize(
    "text, data, axis",
    [
        ("u_xx = u^2", None, RING["x"]),
        ("u_t = u_xx", 0, Interval(0, 1, left="u^2 = 1", right="u = 0")),
        ("u_t = u*integrate(u, x)", 1, RING["x"]),
        ("u_t = integrate(u^2, x)", 1, RING["x"]),
        ("u_t^2 = u", 1, RING["x"]),
    ],
)
def test_what_no_method_takes_is_refused_as_it_is_typed(text, data, axis):
    with pytest.raises(cvsch.CvschError, match="linear"):
        PDE(text, data, {"x": axis})


@pytest.mark.parametrize("family, seed", [(rewritten.nonlinear, 2), (rewritten.nonlinear, 5), (rewritten.walls, 0)])
def test_the_surveys_judge_rejects_a_wrong_answer(family, seed):
    _, problem, t, points, weights, exact = family(np.random.default_rng(seed))
    found = cvsch.solve(problem, t, tol=1e-2)(*points)
    verdicts = [rewritten.ruling(factor * found, exact, weights, 1e-2) for factor in (1, 1.03)]
    assert verdicts == ["right", "silently wrong"]
