import json
import subprocess
import sys
import traceback
import zipfile

import local_cloud
import numpy as np
import pytest
import references
from helpers import on_line, stock_state

import cvsch
from cvsch.cli import main

WALK = cvsch.load("quantum_walk")
POPULATIONS = abs(references.ode(WALK.A, WALK.u0, WALK.t)) ** 2


@pytest.fixture
def cloud(monkeypatch, tmp_path):
    with local_cloud.LocalCloud() as server:
        monkeypatch.setenv("XANADU_CLOUD_PORT", str(server.server_port))
        monkeypatch.setenv("XANADU_CLOUD_REFRESH_TOKEN", local_cloud.REFRESH_TOKEN)
        monkeypatch.chdir(tmp_path)
        yield server


@pytest.fixture(scope="module")
def x8():
    return cvsch.compile(WALK, backend="X8")


def refusal(attempt, words):
    with pytest.raises(cvsch.CvschError, match=words) as caught:
        attempt()
    assert "secret" not in "".join(traceback.format_exception(caught.value))


def test_the_round_trip_of_the_example(capsys):
    value, error = local_cloud.main().populations
    assert np.all(abs(value - POPULATIONS) < 4 * error) and "secret" not in capsys.readouterr().out


@pytest.mark.parametrize("rails", [1, 2, 3, 4])
@pytest.mark.parametrize("compiler", ["Xunitary", "Xcov"])
def test_programs_pass_the_x_series_compilers(rails, compiler):
    problem = cvsch.ODE(WALK.A[:rails, :rails], np.exp(1j * np.arange(rails)))
    cvsch.sf.compilers.compiler_db[compiler].reset_circuit()
    compiled = cvsch.compile(problem, 1, backend="X8").program.compile(compiler=compiler, warn_connected=False)
    state = stock_state(compiled, "gaussian")
    photons, u = (np.array([state.mean_photon(j)[0] for j in range(rails)]), references.ode(problem.A, problem.u0, 1))
    assert photons == pytest.approx(np.sinh(1) ** 2 * abs(u / np.linalg.norm(u)) ** 2, abs=1e-6)


def test_homodyne_samples_from_simulon_are_postselected(cloud):
    circuit = cvsch.compile(on_line("u_t = u_xx/4 - u_x"), 1, tol=0.05, backend="gaussian")
    samples = cvsch.submit(circuit, 100_000).result()
    assert cloud.jobs["job0"]["target"] == "simulon_gaussian"
    for estimate, exact in ((samples.accepted_fraction, circuit.success_probability), (samples.moments()[0], 1)):
        assert abs(estimate.value - exact) < 4 * estimate.error


def test_coherent_rails_on_simulon(cloud):
    value, error = cvsch.submit(cvsch.compile(WALK, backend="gaussian"), 20_000).result().populations
    assert np.all(abs(value - POPULATIONS) < 4 * error)


def test_another_process_fetches_the_result(cloud, x8):
    job = cvsch.submit(x8, 20_000)
    with zipfile.ZipFile(job.record) as record:
        assert not any(b"secret" in record.read(name) for name in record.namelist())
    assert "secret" not in repr(job) + repr(vars(job))
    printed = subprocess.check_output([sys.executable, "-m", "cvsch", "job", "fetch", job.record, "--json"])
    assert json.loads(printed)["populations"]["value"] == pytest.approx(POPULATIONS, abs=0.01)


def test_waiting_has_a_limit_and_a_job_can_be_cancelled(cloud, x8):
    cloud.paused = True
    job = cvsch.submit(x8, 10)
    refusal(lambda: job.result(timeout=0.2), "still queued")
    job.cancel()
    assert job.status() == "cancelled"
    refusal(job.result, "cancelled")


@pytest.mark.parametrize(
    ("fault", "words"), [("expired", "Renew the token"), ("offline", "is offline"), ("rejected", "no quota")]
)
def test_a_refused_submission_leaves_nothing_behind(cloud, x8, fault, words, tmp_path):
    cloud.fault = fault
    refusal(lambda: cvsch.submit(x8, 10), words)
    assert not cloud.jobs and not list(tmp_path.iterdir())


def test_the_specification_is_checked_before_sending(cloud, x8):
    cloud.devices["X8_01"]["gate_parameters"]["squeezing_amplitude_0"] = [0, 0.5]
    refusal(lambda: cvsch.submit(x8, 10), "does not meet the specification")
    refusal(lambda: cvsch.submit(x8, 10, target="X9"), "404")
    refusal(lambda: cvsch.submit(cvsch.compile(WALK), 10), "No device has")
    assert not cloud.jobs


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("dropped", "connection failed"),
        ("expired", "Renew"),
        ("truncated", "damaged"),
        ("few shots", "damaged"),
        ("few modes", "8 columns"),
    ],
)
def test_a_fault_while_fetching_loses_no_job(cloud, x8, fault, words):
    job = cvsch.submit(x8, 100)
    cloud.fault = fault
    refusal(job.result, f"{words}.*{job.record}")
    cloud.fault = None
    assert len(cvsch.Job.load(job.record).result().raw) == 100


def test_a_failed_job_gives_the_servers_reason(cloud, x8):
    cloud.fault = "failed"
    refusal(cvsch.submit(x8, 10).result, "the laser is off")


def test_a_lost_reply_is_neither_sent_again_nor_lost(cloud, x8):
    cloud.fault = "lost reply"
    refusal(lambda: cvsch.submit(x8, 10, record="a.job"), "may have arrived")
    cloud.fault = None
    refusal(lambda: cvsch.submit(x8, 10, record="a.job"), "exists")
    assert len(cvsch.Job.load("a.job").result().raw) == 10 and len(cloud.jobs) == 1


def test_a_lost_request_is_found_out(cloud, x8):
    cloud.fault = "lost request"
    refusal(lambda: cvsch.submit(x8, 10, record="a.job"), "may have arrived")
    refusal(cvsch.Job.load("a.job").status, "lists no job")


def test_a_record_does_not_choose_where_the_token_goes(cloud, x8):
    record = cvsch.submit(x8, 10).record
    with local_cloud.LocalCloud() as other:
        refusal(lambda: cvsch.Job.load(record, other.connection()), "Connect there")


def test_the_command_line(cloud, capsys):
    arguments = ["submit", "quantum_walk", "--backend", "X8", "--shots", "50"]
    assert main([*arguments, "--dry-run"]) == 0 and not cloud.jobs
    shown = capsys.readouterr().out
    assert main([*arguments, "--record", "a.job", "--wait", "10", "--save", "a.npz"]) == 0
    assert shown.strip() == cloud.jobs["job0"]["circuit"].strip() and len(cvsch.load_result("a.npz").raw) == 50
    assert main(["job", "status", "a.job"]) == 0 and capsys.readouterr().out.endswith("complete\n")


def test_an_experiment_is_submitted_under_one_record(cloud):
    problem = cvsch.ODE(WALK.A[:2, :2], [0.6, 0.8j])
    job = cvsch.submit(cvsch.tomography(problem, 1, tol=0.1, backend="X8"), record="both.job")
    assert len(job.id.split(",")) == 2
    solution = cvsch.Job.load("both.job").result(timeout=30)
    assert references.relative_error(solution(), references.ode(problem.A, problem.u0, 1)) < 0.3
