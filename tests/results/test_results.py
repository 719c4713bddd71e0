import json
from pathlib import Path

import local_cloud
import numpy as np
import pytest
import xcc
from helpers import on_line, on_ring

import cvsch
from cvsch.results import storage
from cvsch.results.plots import wigner_function

STORED = Path(__file__).parent.parent / "stored"
RESULTS = {
    "line": lambda: cvsch.solve(cvsch.load("heat"), tol=1e-3),
    "walls": lambda: cvsch.solve(
        cvsch.PDE("u_t = u_xx/9 + 1", "0", {"x": cvsch.Interval(0, 1, "dirichlet")}), 1, tol=1e-2
    ),
    "standing": lambda: cvsch.solve(
        cvsch.PDE("u_t = u_xx/9", "cos(pi*x)", {"x": cvsch.Interval(0, 1, "neumann")}), 1, tol=1e-2
    ),
    "register": lambda: cvsch.solve(on_ring("u_t = u_x", "sin(x)", 8, "upwind"), 1, ancilla=cvsch.Register(6), tol=0.1),
    "oscillation": lambda: cvsch.solve(cvsch.load("constant_speed_wavy")),
    "characteristics": lambda: cvsch.solve(
        on_line("u_t + u_x = i*max(x, 0)^4/(3*eps)*u", parameters={"eps": 0.1}, fast_scale="eps"), 1, tol=1e-3
    ),
    "dilation": lambda: cvsch.compile(cvsch.load("black_scholes"), backend="gaussian").run(),
    "counts": lambda: cvsch.compile(cvsch.load("damped_oscillator"), backend="native").run(shots=200, seed=0),
    "homodyne": lambda: cvsch.compile(cvsch.load("black_scholes"), tol=0.3, backend="gaussian").run(shots=200, seed=0),
}


def reading(result):
    return np.ravel(result.norm if isinstance(result, cvsch.Samples) else result(np.linspace(0, 1, 9)))


@pytest.mark.parametrize("name", RESULTS)
def test_results_load_back_whole(name, tmp_path):
    result = RESULTS[name]()
    result.save(tmp_path / "result")
    again = cvsch.load_result(tmp_path / "result")
    assert (repr(again), again.settings) == (repr(result), result.settings)
    assert reading(again) == pytest.approx(reading(result), abs=1e-12)


@pytest.mark.parametrize("name", RESULTS)
def test_files_of_format_1_still_open(name):
    """These files are never written again: they stand for what users have stored."""
    expected = json.loads((STORED / "readings.json").read_text())[name]
    assert reading(cvsch.load_result(STORED / f"{name}.npz")) == pytest.approx(np.array(expected) @ [1, 1j], abs=1e-9)


def test_what_format_1_did_not_hold_is_marked_as_unknown():
    fixed, free = (cvsch.load_result(STORED / f"{name}.npz") for name in ("register", "line"))
    assert np.isnan([fixed.mesh_error, free.success_ceiling]).all() and free.mesh_error == 0


@pytest.mark.parametrize("name", ["pieces", "trajectory", "train", "qubits", "plane_waves"])
def test_files_of_format_2_still_open(name):
    """These too are never written again."""
    result, expected = cvsch.load_result(STORED / f"2_{name}.npz"), json.loads((STORED / "2_readings.json").read_text())
    if isinstance(result, cvsch.Samples):
        found = result.populations.value
    else:
        found = result(*[np.linspace(0, 1, 9)] * {"train": 4, "plane_waves": 0}.get(name, 1))
    assert np.ravel(found) == pytest.approx(np.array(expected[name]) @ [1, 1j], abs=1e-9)


@pytest.mark.parametrize("name", ["mass", "averaged", "register", "measured", "experiment"])
def test_files_of_format_3_still_open(name):
    """Nor are these."""
    path, expected = STORED / f"3_{name}.npz", json.loads((STORED / "3_readings.json").read_text())
    result = (
        cvsch.Experiment.load(path).analyse(expected["counts"]) if name == "experiment" else cvsch.load_result(path)
    )
    found = result.populations.value if name == "register" else result(np.linspace(0, 1, 9))
    assert np.ravel(found) == pytest.approx(np.array(expected[name]) @ [1, 1j], abs=1e-9)


@pytest.mark.parametrize("name", ["half_line", "carleman", "level_set", "expectation"])
def test_files_of_format_4_still_open(name):
    """Nor these."""
    path, expected = STORED / f"4_{name}.npz", json.loads((STORED / "4_readings.json").read_text())
    counts = expected["counts"].get(name)
    result = cvsch.Experiment.load(path).analyse(counts) if counts else cvsch.load_result(path)
    found = result.value if name == "expectation" else result(np.linspace(0, 1, 9))
    assert np.ravel(found) == pytest.approx(np.array(expected[name]) @ [1, 1j], abs=1e-9)


def test_a_job_record_of_format_3_still_opens():
    connection = xcc.Connection(refresh_token=local_cloud.REFRESH_TOKEN, host="127.0.0.1", port=35717, tls=False)
    assert cvsch.Job.load(STORED / "3_experiment.job", connection).id == "job0,job1"


def test_a_job_record_of_format_2_still_opens():
    connection = xcc.Connection(refresh_token=local_cloud.REFRESH_TOKEN, host="127.0.0.1", port=44171, tls=False)
    assert cvsch.Job.load(STORED / "2_walk.job", connection).id == "job0"


def test_a_job_record_of_format_1_still_opens():
    connection = xcc.Connection(refresh_token=local_cloud.REFRESH_TOKEN, host="127.0.0.1", port=9, tls=False)
    job = cvsch.Job.load(STORED / "walk.job", connection)
    assert job.id == "job0"
    assert job._content["samples"]._filled([[1, 0, 0, 0] * 2]).populations.value == pytest.approx(
        [np.exp(-0.24), 0, 0, 0]
    )


def test_damaged_and_later_files_are_refused(tmp_path, monkeypatch):
    path, whole = tmp_path / "result", (STORED / "line.npz").read_bytes()
    for content in b"", b"text", whole[:-40], whole[:500] + bytes(50) + whole[550:]:
        path.write_bytes(content)
        with pytest.raises(cvsch.CvschError, match="damaged"):
            cvsch.load_result(path)
    monkeypatch.setattr(storage, "FORMAT", 0)
    with pytest.raises(cvsch.CvschError, match="Upgrade"):
        cvsch.load_result(STORED / "line.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "result").write_bytes(b"old")
    monkeypatch.setattr(np, "savez_compressed", full)
    with pytest.raises(cvsch.CvschError, match="No space"):
        cvsch.load_result(STORED / "line.npz").save(tmp_path / "result")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.filterwarnings("ignore:The mesh that you fixed")
@pytest.mark.parametrize(("name", "panels"), [("heat", 2), ("damped_oscillator", 2), ("liouville", 1), ("two_band", 2)])
def test_plots(name, panels, tmp_path):
    figure = cvsch.solve(cvsch.load(name), tol=1e-2).plot(tmp_path / "u.png")
    assert len([axis for axis in figure.axes if axis.get_label() != "<colorbar>"]) == panels
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_shades_the_window_and_draws_the_wigner_function():
    _, outcomes, wigner, _ = cvsch.solve(cvsch.load("heat"), tol=1e-2, shift=-1).plot(wigner=True).axes
    assert outcomes.patches[0].get_x() == pytest.approx(1, abs=0.05) and "Wigner" in wigner.get_title()


def test_the_wigner_function_of_a_superposition():
    ket = np.array([1, 1j]) / 2**0.5
    x, k, values = wigner_function(np.outer(ket, ket.conj()))
    square = x[:, None] ** 2 + k**2
    assert values == pytest.approx((square + 2**0.5 * k) * np.exp(-square) / np.pi, abs=1e-6)


def test_what_a_solution_holds_prints_briefly():
    solution = cvsch.solve(cvsch.ODE([[-1, 1], [0, -1]], [1, 1]), 1)
    assert "H = (H1 + 0.5) ⊗ η" in str(solution.hamiltonian) and "2 unknowns" in str(solution.hamiltonian.H1())
    assert str(solution.ancilla.cutoff) in str(solution.ancilla) and len(str(solution.ancilla)) < 300


def test_problems_print_in_a_notebook():
    assert r"\partial_t u &= 0.25 u_{xx}" in cvsch.load("heat")._repr_latex_()
