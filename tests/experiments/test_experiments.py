import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import references
from helpers import RING, X, on_ring, order
from references import relative_error

import cvsch
from cvsch.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The mesh that you fixed")

OSCILLATOR = cvsch.load("damped_oscillator")
EXACT = references.ode(OSCILLATOR.A, OSCILLATOR.u0, OSCILLATOR.t, OSCILLATOR.b)
UNIT = np.linspace(0, 1, 201)


@pytest.fixture(scope="module")
def experiment():
    return cvsch.tomography(OSCILLATOR, tol=0.03)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def records_of(experiment, share=1.0):
    shots = {name: int(share * planned) for name, planned in experiment.shots.items()}
    return {name: circuit.run(shots[name], seed=k).raw for k, (name, circuit) in enumerate(experiment.circuits.items())}


@pytest.mark.filterwarnings("ignore::cvsch.AccuracyWarning")
def test_the_error_falls_as_the_root_of_the_shots(experiment):
    limit = experiment.run(10**15, seed=0)()
    errors = [
        rms([relative_error(experiment.run(10**power, seed=seed)(), limit) for seed in range(40)])
        for power in (5, 6, 7, 8)
    ]
    assert order(errors, 10) == pytest.approx(0.5, abs=0.04)
    assert relative_error(limit, EXACT) < 0.6 * 0.03


def test_the_planned_shots_meet_tol_and_the_estimate_is_the_typical_error(experiment):
    found = [experiment.run(seed=seed) for seed in range(60)]
    error = rms([relative_error(solution(), EXACT) for solution in found])
    assert error <= 0.03
    assert error == pytest.approx(rms([solution.error_estimate for solution in found]), rel=0.3)


@pytest.mark.filterwarnings("ignore::cvsch.AccuracyWarning")
def test_error_bars_cover_the_truth_at_their_rate():
    """The bar is the root mean square of a complex normal error, which lies within it 1 − 1/e of the time."""
    experiment = cvsch.functional(on_ring("u_t = u_x + 0.1*u_xx", "1 + cos(x)"), "cos(x)", 1, tol=0.01)
    exact = np.pi * np.exp(-0.1) * np.cos(1)
    found = [experiment.run(sum(experiment.shots.values()) // 50, seed=seed) for seed in range(400)]
    distances = np.array([abs(value - exact) / error for value, error in found])
    assert np.mean(distances < 1) == pytest.approx(1 - np.exp(-1), abs=0.07)
    assert np.mean(distances < 2) > 0.95


def walled(equation, initial, **walls):
    return cvsch.PDE(equation, initial, {"x": cvsch.Interval(0, 1, **walls)})


@pytest.mark.parametrize(
    ("problem", "t", "points", "exact"),
    [
        (cvsch.load("heat"), 1, X, references.heat(X, 1)),
        (on_ring("u_t = -u + cos(x)", "-i*sin(x)"), 1, RING, (1 - 1 / np.e) * np.cos(RING) - 1j * np.sin(RING) / np.e),
        (
            walled("u_t = u_xx/10", "x + sin(pi*x)", left="u = 0", right="u = 1"),
            0.5,
            UNIT,
            UNIT + np.exp(-(np.pi**2) / 20) * np.sin(np.pi * UNIT),
        ),
        (
            on_ring(["u_t = w_x", "w_t = u_x"], {"u": "cos(x)", "w": 0}),
            1,
            RING,
            [np.cos(1) * np.cos(RING), -np.sin(1) * np.sin(RING)],
        ),
        (
            walled("u_tt = u_xx", {"u": "sin(pi*x/2)", "u_t": 0}, left="u = 0", right="u_x = 0"),
            0.5,
            UNIT,
            np.cos(np.pi / 4) * np.sin(np.pi * UNIT / 2),
        ),
        (
            on_ring("u_t + u_x = i*(2 + cos(x))/eps*u", "1", parameters={"eps": 0.2}, fast_scale="eps"),
            1,
            RING,
            np.exp(5j * (2 + np.sin(RING) - np.sin(RING - 1))),
        ),
        (walled("-u_xx = sin(pi*x)", None, boundary="dirichlet"), None, UNIT, np.sin(np.pi * UNIT) / np.pi**2),
    ],
    ids=["line", "source", "wall value", "system", "string", "oscillatory", "steady"],
)
def test_scale_and_phase_come_from_outcomes_alone(problem, t, points, exact):
    experiment = cvsch.tomography(problem, t, tol=0.1)
    with warnings.catch_warnings(action="ignore", category=cvsch.AccuracyWarning):  # the estimate is itself random
        errors = [relative_error(experiment.run(seed=seed)(points), np.array(exact)) for seed in range(8)]
    assert 0.01 < rms(errors) < 0.12


def test_the_records_of_another_problem_give_that_problem():
    """So the analysis holds no solution. The two differ in their frequencies alone."""
    first, second = (
        cvsch.tomography(cvsch.ODE(np.diag([1j * turn, -2j * turn]), [0.6, 0.8]), 1, tol=0.03) for turn in (1, -0.5)
    )
    crossed = first.analyse(records_of(second))()
    assert relative_error(crossed, np.exp([-0.5j, 1j]) * [0.6, 0.8]) < 0.09


def test_the_shots_of_a_functional_do_not_grow_with_the_mesh_or_the_dimension():
    def heat(axes, points):
        data = "*".join(f"(1 + cos({x})/4)" for x in axes)
        domain = dict.fromkeys(axes, cvsch.Periodic(0, "2*pi", points))
        experiment = cvsch.functional(cvsch.PDE("u_t = laplace(u)/10", data, domain), "1 + cos(x)", 1, tol=0.05)
        value, error = experiment.run(seed=0)
        assert abs(value - (2 * np.pi) ** len(axes) * (1 + np.exp(-0.1) / 8)) < 3 * error
        return sum(experiment.shots.values())

    assert max(heat("x", 64), heat("xyz", 4)) < 2 * heat("x", 4)


def test_loss_is_removed_or_counted(experiment):
    with pytest.warns(cvsch.AccuracyWarning, match="loss"):
        lossy = experiment.run(10**10, seed=0, loss=0.03)
    assert relative_error(lossy(), EXACT) == pytest.approx(lossy.error_estimate, rel=0.5)
    assert lossy.error_estimate > 0.03


def test_bad_records_name_the_circuit_and_its_shots(experiment):
    records = records_of(experiment, 0.05)
    name, shots = list(experiment.shots.items())[1]
    for bad, words in (None, "missing"), (records[name][:, 1:], "shape"), (records[name][:20], "accepted"):
        given = {label: rows for label, rows in (records | {name: bad}).items() if rows is not None}
        with pytest.raises(cvsch.CvschError, match=f"(?s)(?=.*{name})(?=.*{words})(?=.*{shots:,})"):
            experiment.analyse(given)
    with pytest.raises(cvsch.CvschError, match="no circuit"):
        experiment.analyse(records | {"other": records[name]})


def test_tomography_is_planned_without_verifying():
    assert relative_error(cvsch.tomography(OSCILLATOR, tol=0.1, verify=False).run(seed=0)(), EXACT) < 0.2


def test_a_saved_experiment_analyses_in_another_process(experiment, tmp_path):
    records = records_of(experiment, 1.5)
    experiment.save(tmp_path / "experiment.npz")
    np.savez(tmp_path / "records.npz", **records)
    script = (
        "import cvsch, numpy as np; "
        "cvsch.Experiment.load('experiment.npz').analyse(dict(np.load('records.npz'))).save('u.npz')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert cvsch.load_result(tmp_path / "u.npz")() == pytest.approx(experiment.analyse(records)())
    with pytest.raises(cvsch.CvschError, match="analyse"):
        cvsch.Experiment.load(tmp_path / "experiment.npz").run()


def test_the_whole_cost_is_printed(experiment):
    gates = {name: sum(circuit.resources.gates.values()) for name, circuit in experiment.circuits.items()}
    work = sum(gates[name] * shots for name, shots in experiment.shots.items())
    assert f"{work:.2e}" in repr(experiment) and f"{sum(experiment.shots.values()):,}" in repr(experiment)


def test_the_command_line_measures(tmp_path, capsys):
    assert main(["measure", "damped_oscillator", "--seed", "1", "--plot", str(tmp_path / "u.png")]) == 0
    assert "shots × gates" in capsys.readouterr().out and (tmp_path / "u.png").exists()
    assert main(["measure", "damped_oscillator", "--seed", "1", "--weight", "1,0", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert abs(found["re"] + 1j * found["im"] - EXACT[0]) < 3 * found["error"]
