import math

import numpy as np
import pytest
import scipy.linalg
from helpers import on_ring

import cvsch


def on_lines(equation, data, count):
    """Text in x for each axis, summed in the equation and multiplied in the data."""
    names = [f"x{k}" for k in range(count)]
    rate = " + ".join(equation.replace("X", name) for name in names)
    return cvsch.PDE(
        f"u_t = {rate}", "*".join(data.replace("X", name) for name in names), dict.fromkeys(names, cvsch.Line())
    )


def heat(count, rate=0.1):
    return on_lines(f"{rate}*diff(u, X, 2)", "(1 + X/2)*exp(-X^2/2)", count)


def heated(x, rate=0.1):
    spread = 1 + 2 * rate
    return (1 + x / 2 / spread) * np.exp(-(x**2) / 2 / spread) / spread**0.5


def distance(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.fixture(scope="module")
def twelve():
    return cvsch.compile(heat(12), 1, backend="native")


def test_heat_in_twelve_dimensions_is_three_cubic_gates_for_each(twelve):
    points, solution = np.random.default_rng(0).normal(size=(12, 300)), twelve.run()
    assert (twelve.resources.modes, twelve.resources.non_gaussian_gates) == (13, 36)
    assert distance(solution(*points), heated(points).prod(axis=0)) < solution.error_estimate < 1e-2
    assert distance(solution.at(0.5)(*points), heated(points).prod(axis=0)) < 2e-2
    assert solution.settings["discarded_weight"] < 1e-8


def test_its_solution_gives_marginals_and_moments_and_saves(twelve, tmp_path):
    twelve.run().save(tmp_path / "heat.npz")
    solution, x = cvsch.load_result(tmp_path / "heat.npz"), np.linspace(-3, 3, 13)
    assert distance(solution.marginal("x7", x), heated(x) * (2 * np.pi) ** 5.5) < 2e-2
    mean, covariance = solution.moments()
    np.testing.assert_allclose(mean, 0.5, atol=2e-2)
    np.testing.assert_allclose(covariance, (1.2 - 0.25) * np.eye(12), atol=5e-2)
    solution.plot(tmp_path / "heat.png")


def test_its_shots_give_the_norm_and_the_mean(twelve, tmp_path):
    twelve.run(shots=3000, seed=0).save(tmp_path / "shots.npz")
    samples, x = cvsch.load_result(tmp_path / "shots.npz"), np.linspace(-9, 9, 901)
    density = heated(x) ** 2
    assert abs(samples.norm.value - (density.sum() * 0.02) ** 6) < 4 * samples.norm.error
    mean = samples.moments()[0]
    assert (abs(mean.value - x @ density / density.sum()) < 4 * mean.error).all()


def test_simulate_and_decode_serve_it(twelve):
    state = cvsch.simulate(twelve.program, twelve.cutoff)
    assert twelve.decode(state)(*[0.3] * 12) == pytest.approx(twelve.run()(*[0.3] * 12), rel=1e-4)


@pytest.mark.parametrize("kind", ["dense", "gaussian"])
def test_every_kind_of_solution_has_marginals(kind):
    problem, x = on_lines("0.1*diff(u, X, 2)", "exp(-X^2/2)", 2), np.linspace(-2, 2, 5)
    solution = cvsch.solve(problem, 1) if kind == "dense" else cvsch.compile(problem, 1, backend="gaussian").run()
    np.testing.assert_allclose(solution.marginal("x1", x), np.exp(-(x**2) / 2.4) * (2 * np.pi / 1.2) ** 0.5, atol=1e-5)


def on_torus(equation, data, count, points=None):
    names = [f"x{k}" for k in range(count)]
    rate, start = (
        sign.join(text.replace("X", name) for name in names) for sign, text in [("+", equation), ("*", data)]
    )
    return cvsch.PDE(f"u_t = {rate}", start, dict.fromkeys(names, cvsch.Periodic(0, "2*pi", points)))


SMALL = {
    "heat": (heat(4, 0.25), {}),
    "drift": (on_lines("0.2*diff(u, X, 2) + 0.5*diff(X*u, X)", "exp(-(X - 1)^2/2)", 3), {}),
    "cubic well": (on_lines("i*diff(u, X, 2)/2 - i*(X^2/2 + X^3/30)*u", "exp(-(X - 1/2)^2/2)", 3), {}),
    "in time": (on_lines("(1 + sin(3*t))/9*diff(u, X, 2)", "X*exp(-X^2/2)", 2), {}),
    "number": (on_torus("0.1*diff(u, X, 2) + diff(u, X)", "(1 + cos(X))", 3), {"encoding": "number"}),
    "binary": (on_torus("(1 + sin(X)/3)*diff(u, X)", "(2 + cos(X))", 2), {"encoding": "binary", "tol": 0.03}),
    "long": (on_ring("u_t + cos(x)^2*u_x + u = 0", "1 + cos(2*x)/2", 512), {"encoding": "binary"}),
    "vacuum": (heat(2), {"preparation": "gates"}),
}


@pytest.mark.parametrize("kind", SMALL)
def test_an_unverified_circuit_is_within_its_predicted_error(kind):
    problem, options = SMALL[kind]
    circuit = cvsch.compile(problem, 0.7, backend="native", verify=False, **options)
    solution = circuit.run()
    assert "unverified" in repr(circuit) and "unverified" not in repr(solution)
    assert solution.error_estimate <= circuit.error_estimate <= circuit.settings["tol"]
    assert solution.success_probability == pytest.approx(circuit.success_probability, rel=0.1)


def test_the_parts_of_a_product_are_put_together_rightly():
    problem, x = SMALL["number"][0], np.random.default_rng(0).uniform(0, 6, (3, 50))
    found = cvsch.compile(problem, 1, backend="native").run()(*x)
    assert distance(found, (1 + np.exp(-0.1) * np.cos(x + 1)).prod(axis=0)) < 1e-2
    problem = cvsch.PDE(
        "u_t = u_x - 2*u_y + (sin(x) - 1)*u/9", "(2 + cos(x))*exp(i*y)", dict.fromkeys("xy", cvsch.Periodic(0, "2*pi"))
    )
    found = cvsch.compile(problem, 1, backend="native", encoding="binary", verify=False).run()(*x[:2])
    assert distance(found, cvsch.solve(problem, 1)(*x[:2])) < 1e-2


def joined(drifts, diffusion, data):
    names, d = [f"x{k}" for k in range(len(drifts))], len(drifts)
    terms = [f"{drifts[j, k]}*diff({names[k]}*u, {names[j]})" for j, k in np.argwhere(drifts)]
    terms += [f"{diffusion}*diff(u, {name}, 2)" for name in names]
    start = "*".join(data.replace("X", name) for name in names[:d])
    return cvsch.PDE(f"u_t = {' + '.join(terms)}", start, dict.fromkeys(names, cvsch.Line()))


def test_axes_that_a_drift_joins_need_no_steps():
    drifts = np.array([[0.3, 0.4], [-0.2, 0.1]])
    problem, x = joined(drifts, 0.1, "exp(-(X - 1/2)^2/2)"), np.random.default_rng(0).normal(size=(2, 200))
    circuit = cvsch.compile(problem, 0.5, backend="native", verify=False)
    flow = scipy.linalg.expm(-0.5 * drifts)
    steady = scipy.linalg.solve_continuous_lyapunov(drifts, 0.2 * np.eye(2))
    covariance, y = flow @ (np.eye(2) - steady) @ flow.T + steady, x - (flow @ [0.5, 0.5])[:, None]
    wanted = np.exp(-np.sum(y * np.linalg.solve(covariance, y), axis=0) / 2) / np.linalg.det(covariance) ** 0.5
    solution = circuit.run()
    assert (
        distance(solution(*x), wanted) < solution.error_estimate <= 1e-2 and circuit.resources.non_gaussian_gates == 6
    )
    assert solution.success_probability >= circuit.success_probability and "unverified" in repr(solution)


def test_many_joined_axes_are_refused_unless_unverified():
    problem = joined(0.3 * np.eye(10) + 0.2 * np.eye(10, k=1), 0.05, "(1 + X/3)*exp(-X^2/2)")
    with pytest.raises(cvsch.CvschError, match="verify=False"):
        cvsch.compile(problem, 0.5, backend="native")
    cost = cvsch.compile(problem, 0.5, backend="native", verify=False).resources
    assert (cost.modes, cost.non_gaussian_gates) == (11, 30) and math.isnan(cost.mean_photons)


def test_a_billion_points_cost_their_logarithm_and_cannot_be_run():
    problem = on_ring("u_t + cos(x)^2*u_x + u = 0", "1 + cos(2*x)/2", 2**30)
    circuit = cvsch.compile(problem, 1, verify=False)
    assert circuit.resources.qubits == 30 and circuit.resources.non_gaussian_gates < 30_000
    with pytest.raises(cvsch.CvschError, match="memory"):
        circuit.run()
    with pytest.raises(cvsch.CvschError, match="verify=False"):
        cvsch.compile(problem, 1)


def test_solve_on_six_lines_answers_or_points_to_compile(tmp_path):
    cvsch.solve(heat(6), 1).save(tmp_path / "six.npz")
    solution, points = cvsch.load_result(tmp_path / "six.npz"), np.random.default_rng(0).normal(size=(6, 300))
    assert distance(solution(*points), heated(points).prod(axis=0)) < solution.error_estimate < 1e-6
    assert 0.3 < cvsch.solve(heat(6), 1, tol=1e-3, success=0.3).success_probability < solution.success_ceiling
    with pytest.raises(cvsch.CvschError, match="compile"):
        cvsch.solve(joined(np.eye(6, k=1), 0.1, "exp(-X^2)"), 1)
