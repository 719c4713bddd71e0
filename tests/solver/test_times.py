import csv
import json

import numpy as np
import pytest
import references
from helpers import RING, X, on_line, on_ring
from PIL import Image
from references import relative_error

import cvsch
from cvsch.cli import main
from cvsch.simulator import evolution

TIMES = np.linspace(0, 1, 13)
ROD = np.linspace(0, 1, 50)
WARMED = cvsch.PDE("u_t = u_xx", "exp(x)", {"x": cvsch.Interval(0, 1, left="u = exp(t)", right="u_x = u")})
FAST = np.linspace(-1.5, 1.5, 300)


@pytest.mark.parametrize(
    ("problem", "x", "exact"),
    [
        (cvsch.load("heat"), X, lambda t: references.heat(X, t)),
        (on_ring("u_t = u_x + 1"), RING, lambda t: np.exp(np.sin(RING + t)) + t),
        (on_ring("u_t = 8*cos(5*t)*u + t*u_x"), RING, lambda t: np.exp(np.sin(RING + t**2 / 2) + 1.6 * np.sin(5 * t))),
        (on_ring("u_t = t*cos(x)*u"), RING, lambda t: np.exp(np.sin(RING) + t**2 / 2 * np.cos(RING))),
        (
            on_line("u_t = 300*u_x"),
            np.linspace(-310, 10, 3201),
            lambda t: np.exp(-((np.linspace(-310, 10, 3201) + 300 * t) ** 2) / 2),
        ),
        (WARMED, ROD, lambda t: np.exp(ROD + t)),
        (on_ring("u_tt = u_xx", {"u": "cos(x) + 2", "u_t": 0}), RING, lambda t: np.cos(RING) * np.cos(t) + 2),
        (cvsch.load("constant_speed"), FAST, lambda t: references.smooth_factor(FAST - t) * np.exp(-t + 100j * t)),
    ],
    ids=["heat", "source", "growth", "steps", "journey", "walls", "wave", "oscillatory"],
)
def test_every_time_meets_tol(problem, x, exact):
    trajectory = cvsch.solve_at(problem, TIMES, tol=1e-5)
    assert max(relative_error(u, exact(t)) for t, u in zip(trajectory.times, trajectory(x))) < 1e-5


def test_many_times_take_few_evolutions(monkeypatch):
    calls, whole = [], evolution.evolve_blocks
    monkeypatch.setattr(evolution, "evolve_blocks", lambda *given: calls.append(1) or whole(*given))
    cvsch.solve(cvsch.load("ornstein_uhlenbeck"), 1)
    once = len(calls)
    cvsch.solve_at(cvsch.load("ornstein_uhlenbeck"), np.linspace(0.02, 1, 50))
    assert len(calls) - once <= 6 * once


def test_times_keep_their_order_and_each_has_its_own_window():
    problem = cvsch.load("damped_oscillator")
    trajectory = cvsch.solve_at(problem, [1, 0.5, 0.8, 0.5])
    assert list(trajectory.times) == [1, 0.5, 0.8, 0.5] and trajectory().shape == (4, 2)
    assert trajectory[2].at(1)() == pytest.approx(references.ode(problem.A, problem.u0, 0.8), abs=1e-5)
    assert cvsch.solve_at(problem, [0.5, 1], shift=0)[0]() == pytest.approx(trajectory[1](), abs=1e-5)
    for times, options in ([], {}), (3, {}), ([1, -1], {}), ([1], {"toll": 1}):
        with pytest.raises(cvsch.CvschError):
            cvsch.solve_at(problem, times, **options)


@pytest.mark.parametrize("name", ["heat", "damped_oscillator", "liouville"])
def test_a_trajectory_saves_draws_and_plays(name, tmp_path):
    trajectory = cvsch.solve_at(cvsch.load(name), [0.4, 0.7, 1], tol=1e-2)
    trajectory.save(tmp_path / "saved")
    loaded, points = cvsch.load_result(tmp_path / "saved"), [0.3] * len(trajectory[0].extents)
    assert repr(loaded) == repr(trajectory) and loaded(*points) == pytest.approx(trajectory(*points))
    assert " = " in loaded.plot(tmp_path / "u.png").get_suptitle()
    loaded.animate(tmp_path / "u.gif")
    assert Image.open(tmp_path / "u.gif").n_frames == 3


def test_several_times_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main("solve heat --tol 1e-3 --times 0.5,1 --json --csv u.csv --plot --animate u.gif".split()) == 0
    assert json.loads(capsys.readouterr().out)["times"] == [0.5, 1]
    with open("u.csv") as file:
        t, x, u, _ = np.array(list(csv.reader(file))[1:], dtype=float).T
    assert u == pytest.approx(references.heat(x, t), abs=1e-3) and (tmp_path / "heat.png").exists()


def test_a_plot_names_the_equation_and_shows_the_data_and_zero():
    figure = cvsch.solve(on_ring("u_t = u_xx", "3 + sin(x)"), 1).plot()
    assert "$u_{t} = u_{xx}$" in figure.get_suptitle() and figure.axes[0].get_ylim()[0] <= 0
    assert figure.axes[0].lines[1].get_ydata().max() == pytest.approx(4, abs=1e-3)
