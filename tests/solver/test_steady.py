import numpy as np
import pytest
import scipy.special
from references import relative_error

import cvsch
from cvsch import Interval, Line, Periodic
from cvsch.cli import main

x = np.linspace(0, 1, 101)
X, Y = np.meshgrid(x, x, indexing="ij")
COLD = Interval(0, 1, "dirichlet")
STEADY = {
    "walls": (
        "laplace(u) = 0",
        {"x": Interval(0, 1, left="u = 0", right="u = sin(pi*y)"), "y": COLD},
        np.sinh(np.pi * X) / np.sinh(np.pi) * np.sin(np.pi * Y),
    ),
    "drift": ("-0.05*u_xx + u_x = 1", {"x": COLD}, x - np.expm1(20 * x) / np.expm1(20)),
    "ring": ("u - u_xx = cos(x)", {"x": Periodic(0, "2*pi")}, np.cos(x) / 2),
    "line": ("-u_xx + x^2*u = exp(-x^2/2)", {"x": Line()}, np.exp(-(x**2) / 2)),
    "indefinite": ("u_xx + 400*u = 1", {"x": COLD}, (1 - np.cos(20 * x - 10) / np.cos(10)) / 400),
    "indefinite, driven at a wall": (
        "u_xx + 25*u = 0",
        {"x": Interval(0, 1, left="u = 1", right="u_x = 0")},
        np.cos(5 - 5 * x) / np.cos(5),
    ),
    "radiating": ("u_xx + 25*u = 0", {"x": Interval(0, 1, left="u = 1", right="u_x = 5*i*u")}, np.exp(5j * x)),
    "disc": ("u_rr + u_r/r = -4", {"r": Interval(0, 1, right="u = 0")}, 1 - x**2),
    "layers": (
        "div(where(x < 0.5, 1, 0.1)*grad(u)) = 0",
        {"x": Interval(0, 1, left="u = 0", right="u = 1")},
        np.maximum(x, 10 * x - 4.5) / 5.5,
    ),
    "first order": ("u_x + u = 0", {"x": Interval(0, 1, left="u = 1")}, np.exp(-x)),
    "system": (["u_xx = w", "w_xx = pi^4*sin(pi*x)"], {"x": COLD}, np.outer([1, -(np.pi**2)], np.sin(np.pi * x))),
}


@pytest.mark.parametrize("name", STEADY)
def test_a_steady_problem_meets_tol_and_gives_its_time(name):
    equations, domain, exact = STEADY[name]
    solution = cvsch.solve(cvsch.PDE(equations, domain=domain), tol=1e-4)
    assert relative_error(solution(*[x] if len(domain) == 1 else [X, Y]), exact) <= 1e-4
    assert solution.settings["relaxation_time"] > 0 and "t" not in solution.settings
    assert solution.ancilla is not None and 0 < solution.success_probability < 1


@pytest.mark.parametrize(
    ("equation", "axis", "words"),
    [
        ("u_xx = 1", Interval(0, 1, "neumann"), "constant"),
        ("u_xx + u = cos(2*x)", Periodic(0, "2*pi"), "not unique"),
        ("u_xx + pi^2*u = 1", COLD, "resonance"),
        ("u_xx = exp(-x^2)", Line(), "Line"),
    ],
)
def test_a_singular_problem_is_refused_with_its_cause(equation, axis, words):
    with pytest.raises(cvsch.CvschError, match=f"singular.*{words}"):
        cvsch.solve(cvsch.PDE(equation, domain={"x": axis}))


def test_a_time_or_data_is_refused(tmp_path):
    problem = cvsch.PDE("u_xx = 1", domain={"x": COLD})
    (file := tmp_path / "timed.toml").write_text('t = 1\nequations = ["u - u_xx = 1"]\n[domain.x]\nkind = "line"\n')
    for attempt in (
        lambda: cvsch.solve(problem, 1),
        lambda: cvsch.compile(problem, 1),
        lambda: cvsch.solve_at(problem, [1]),
        lambda: cvsch.shift_study(problem, shifts=[0]),
        lambda: cvsch.tomography(problem, 1, tol=0.1),
        lambda: cvsch.PDE("u_xx = 1", "x", {"x": COLD}),
        lambda: cvsch.load(file),
    ):
        with pytest.raises(cvsch.CvschError, match="steady"):
            attempt()


def test_an_indefinite_problem_compiles():
    circuit = cvsch.compile(cvsch.PDE("u_xx + 25*u = sin(pi*x) + sin(2*pi*x)", domain={"x": COLD}), tol=0.05)
    exact = sum(np.sin(k * x) / (25 - k**2) for k in (np.pi, 2 * np.pi))
    assert relative_error(circuit.run()(x), exact) <= 0.05


def test_the_command_line_solves_saves_and_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", "poisson", "--tol", "1e-3", "--plot", "--save", "u.npz"]) == 0
    assert cvsch.load_result("u.npz")(0.5, 0.5) == pytest.approx(0.0736714, rel=1e-3)
    assert main(["solve", "poisson", "--times", "3"]) == 1


ROOT = scipy.special.jn_zeros(1, 1)[0]
ROUND = {"r": Interval(0, 1, right="u = 0"), "y": Periodic(0, "2*pi")}
MODE = f"besselj(1, {ROOT}*r)*sin(y)"
SHAPE = scipy.special.j1(ROOT * X) * np.sin(Y)
CENTRES = {
    "ball": (
        cvsch.PDE("u_t = u_rr + 2*u_r/r", "1", {"r": ROUND["r"]}),
        sum(2 * (-1) ** (n + 1) * np.sinc(n * x) * np.exp(-((n * np.pi) ** 2) / 10) for n in range(1, 9)),
    ),
    "disc": (cvsch.PDE("u_t = u_rr + u_r/r + u_yy/r^2", MODE, ROUND), SHAPE * np.exp(-(ROOT**2) / 10)),
    "drum": (cvsch.PDE("u_tt = u_rr + u_r/r + u_yy/r^2", {"u": MODE, "u_t": 0}, ROUND), SHAPE * np.cos(ROOT / 10)),
    "sphere": (
        cvsch.PDE(
            "u_t = (sin(y)*u_y)_y/sin(y) + u_zz/sin(y)^2",
            "cos(y) + sin(y)*cos(z)",
            {"y": Interval(0, "pi"), "z": ROUND["y"]},
        ),
        (np.cos(X) + np.sin(X) * np.cos(Y)) * np.exp(-0.2),
    ),
}


@pytest.mark.parametrize("name", CENTRES)
def test_an_axis_of_symmetry_needs_no_condition(name):
    problem, exact = CENTRES[name]
    solution = cvsch.solve(problem, 0.1, tol=1e-4)
    assert relative_error(solution(*[x] if exact.ndim == 1 else [X, Y]), exact) <= 1e-4


def test_the_answer_is_never_an_offset_that_was_inverted_classically():
    solution = cvsch.solve(cvsch.PDE("u_x + u = cos(x)", domain={"x": Periodic(0, "2*pi")}), tol=1e-4)
    assert solution.hamiltonian.embedding.offset is None
    assert relative_error(solution(x), (np.cos(x) + np.sin(x)) / 2) <= 1e-4
