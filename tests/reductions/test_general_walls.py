"""Beams, half-lines, corners and steady systems, against closed forms."""

import numpy as np
import pytest
import scipy.special

import cvsch
from cvsch import ODE, PDE, Interval, Periodic

X = np.linspace(0, 1, 23)
PINNED = Interval(0, 1, ["u = 0", "u_xx = 0"])
CLAMPED = Interval(0, 1, ["u = 0", "∂u/∂n = 0"])

CASES = {
    "clamped beam": ("u_xxxx = 24", None, CLAMPED, None, X**2 * (1 - X) ** 2),
    "point load": (
        "u_xxxx = 48*delta(x - 0.5)",
        None,
        PINNED,
        None,
        (lambda s: 3 * s - 4 * s**3)(np.minimum(X, 1 - X)),
    ),
    "pinned beam rings": (
        "u_tt + u_xxxx = 0",
        {"u": "sin(pi*x)", "u_t": "sin(2*pi*x)"},
        PINNED,
        0.3,
        np.sin(np.pi * X) * np.cos(0.3 * np.pi**2) + np.sin(2 * np.pi * X) * np.sin(1.2 * np.pi**2) / (4 * np.pi**2),
    ),
    "shaken beam": (
        "u_tt + u_xxxx = 0",
        {"u": 0, "u_t": "exp(-x)"},
        Interval(0, 1, left=["u = sin(t)", "u_x = -sin(t)"], right=["u_xx = sin(t)/e", "u_xxx = -sin(t)/e"]),
        0.5,
        np.exp(-X) * np.sin(0.5),
    ),
    "surface diffusion": ("u_t = -u_xxxx", "sin(pi*x)", PINNED, 0.01, np.sin(np.pi * X) * np.exp(-0.01 * np.pi**4)),
    "third order": (
        "u_xxx = u",
        None,
        Interval(0, 1, left="u = 1", right=["u = e", "u_x = e"]),
        None,
        np.exp(X),
    ),
    "half-line": ("u_t = u_xx", 0, Interval(0, "inf", left="u = 1"), 0.25, scipy.special.erfc(X)),
    "half-line to the left": (
        "u_t = u_xx",
        "exp(-(x - 1)^2)",
        Interval("-inf", 1, "neumann"),
        0.5,
        np.exp(-((X - 1) ** 2) / 3) / 3**0.5,
    ),
    "steady half-line": ("u_xx = 4*u", None, Interval(0, "inf", left="u_x = -2"), None, np.exp(-2 * X)),
    "echo": (
        "u_tt = u_xx",
        {"u": "x*exp(-x^2)", "u_t": 0},
        Interval(0, "inf", "u = 0"),
        1,
        sum((X + s) * np.exp(-((X + s) ** 2)) for s in (-1, 1)) / 2,
    ),
    "zero mean": ("u_xx = 2", None, Interval(0, 1, "∂u/∂n = 1"), None, (X - 0.5) ** 2 - 1 / 12),
    "tied wall": ("u_xx = -2", None, Interval(0, 1, left="u = 0", right="u = 3*u(0.5)"), None, -X / 2 - X**2),
    "chain": (
        "u_t = u_xx",
        "1 + sin(pi*x)",
        Interval(0, 1, "u(0, t) = u(1, t) = 1"),
        0.1,
        1 + np.sin(np.pi * X) * np.exp(-0.1 * np.pi**2),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_kind_meets_tol(name):
    text, data, axis, t, exact = CASES[name]
    solution = cvsch.solve(PDE(text, data, {"x": axis}), t, tol=1e-3)
    assert np.linalg.norm(solution(X) - exact) < 2e-3 * np.linalg.norm(exact)
    assert ("zero mean" in str(solution.notes)) == (name == "zero mean")


def test_a_system_of_first_order_takes_conditions_at_both_walls():
    problem = PDE(["E_z_x = H_y", "H_y_x = -E_z"], domain={"x": Interval(0, 1, left="E_z = 0", right="H_y = cos(1)")})
    assert np.allclose(cvsch.solve(problem)(X), [np.sin(X), np.cos(X)], atol=1e-5)


def test_a_hot_edge_gives_a_quarter_of_its_value_at_the_centre():
    cold, hot = Interval(0, 1, "dirichlet"), Interval(0, 1, left="u = 0", right="u = 4")
    solution = cvsch.solve(PDE("laplace(u) = 0", domain={"x": cold, "y": hot}), tol=0.03)
    assert solution(0.5, 0.5) == pytest.approx(1, abs=0.03) and solution.evolved_share > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_any_regular_matrix_has_its_steady_state(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)), rng.normal(size=4)
    solution = cvsch.solve(ODE(A, b=b))
    assert np.allclose(solution(), np.linalg.solve(A, -b), atol=1e-5) and solution.evolved_share == 1


def test_they_compile_on_rails_and_are_saved(tmp_path):
    text, data, axis, t, exact = CASES["half-line"]
    cvsch.compile(PDE(text, data, {"x": axis}), t, tol=0.03, backend="native").run().save(tmp_path / "u.npz")
    assert np.allclose(cvsch.load_result(tmp_path / "u.npz")(X), exact, atol=0.05)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: PDE("u_xx = 1", domain={"x": Periodic(0, 1)}), "no solution"),
        (lambda: PDE("u_xx + pi^2*u = sin(2*pi*x)", domain={"x": Interval(0, 1, "dirichlet")}), "resonance"),
        (lambda: ODE([[1, 1], [1, 1]], b=[1, 0]), "singular"),
        (lambda: PDE("u_xxxx = 1", domain={"x": Interval(0, 1, "dirichlet")}), "4 conditions"),
        (lambda: PDE("u_xx = u + 1", domain={"x": Interval(0, "inf", "dirichlet")}), "must decay"),
        (lambda: PDE("u_xx = u", domain={"x": Interval(0, "inf", left="u = 1", right="u = 2")}), "infinity"),
        (lambda: Periodic(0, "inf"), "finite"),
    ],
)
def test_what_has_no_solution_is_refused(make, words):
    with pytest.raises(cvsch.CvschError, match=words):
        cvsch.solve(make(), tol=1e-3)
