"""What we must not assume of Strawberry Fields, of the cloud, or of the process that we run in."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import references
from helpers import RING, X, on_ring, program, stock_state
from local_cloud import LocalCloud
from references import relative_error

import cvsch
from cvsch import sf

WALK = cvsch.load("quantum_walk")


def test_feed_forward_is_refused_after_a_stock_run_too():
    built = sf.Program(2)
    with built.context as q:
        sf.ops.MeasureX | q[0]
        sf.ops.Xgate(q[0].par) | q[1]
    sf.Engine("gaussian").run(built)
    with pytest.raises(cvsch.CvschError, match="measured parameter"):
        cvsch.simulate(built, 10)


@pytest.mark.parametrize(
    "operation",
    [
        lambda: sf.ops.Coherent(0.5 + 0.5j),
        lambda: sf.ops.GKP(shape="hexagonal"),
        lambda: sf.ops.LossChannel(1.5),
        lambda: sf.ops.Catstate(0, 0, 1),
        lambda: sf.ops.Catstate(1 + 1j),
        lambda: sf.ops.Ggate(np.diag([2.0, 2.0]), np.zeros(2)),
        lambda: sf.ops.Bosonic(),
    ],
)
def test_operations_that_mean_nothing_are_refused(operation):
    with pytest.raises(cvsch.CvschError):
        cvsch.simulate(program(1, (operation(), 0)), 12)


@pytest.mark.filterwarnings("ignore:The mesh that you fixed")
@pytest.mark.parametrize("problem", [on_ring("u_t = sin(x + t)*u_x + cos(t)*u + t"), cvsch.load("two_band")])
def test_processes_take_time_dependence_and_solutions_pickle(problem):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        solution = cvsch.solve(problem, 0.5, tol=1e-2, executor=pool)
    again = pickle.loads(pickle.dumps(solution))
    assert again(RING) == pytest.approx(cvsch.solve(problem, 0.5, tol=1e-2)(RING), abs=1e-4)


def test_files_are_at_hbar_2_and_the_program_follows_hbar(heat_circuit, monkeypatch, tmp_path):
    before, (path,) = heat_circuit.program, heat_circuit.save(tmp_path / "two.xbb")
    monkeypatch.setattr(sf, "hbar", 1)
    assert heat_circuit.save(tmp_path / "one.xbb")[0].read_text() == path.read_text()
    assert heat_circuit.program is not before
    solution = heat_circuit.decode(cvsch.simulate(heat_circuit.program, heat_circuit.cutoff))
    assert relative_error(solution(X), references.heat(X, 1)) < 5e-3


def test_the_cloud_is_at_hbar_2_whatever_the_client_is(monkeypatch, tmp_path):
    monkeypatch.setattr(sf, "hbar", 1)
    circuit = cvsch.compile(cvsch.load("liouville"), backend="gaussian")
    with LocalCloud() as cloud:
        samples = cvsch.submit(circuit, 20_000, connection=cloud.connection(), record=tmp_path / "job").result()
    assert samples.raw.var(axis=0) == pytest.approx(2 * circuit.run(20_000, 0).raw.var(axis=0), rel=0.06)
    covariance = samples.moments()[1]
    assert (abs(covariance.value - circuit.run().moments()[1] / 2) < 5 * covariance.error).all()


def test_the_program_can_be_read_inside_another():
    circuit, own = cvsch.compile(WALK, backend="gaussian"), sf.Program(4)
    with own.context as q:
        for command in circuit.program.circuit:
            command.op | [q[mode.ind] for mode in command.reg]
    assert len(own) == len(circuit.program) > 0


def test_a_native_program_on_the_stock_engine_is_explained():
    circuit = cvsch.compile(WALK, backend="native")
    with pytest.warns(UserWarning, match='density matrix.*backend="fock"'):
        solution = circuit.decode(stock_state(circuit.program, cutoff_dim=2))
    assert solution() == pytest.approx(circuit.run()())


def test_few_accepted_shots_give_no_moments():
    samples = cvsch.compile(cvsch.load("black_scholes"), tol=1e-3, backend="gaussian").run(1000, seed=0)
    with pytest.raises(cvsch.CvschError, match="accepted shots need about"):
        samples.moments()


def test_a_lost_photon_is_no_success():
    with pytest.warns(cvsch.AccuracyWarning):
        samples = cvsch.compile(WALK, backend="native").run(20_000, seed=0, loss=0.03)
    value, error = samples.accepted_fraction
    assert abs(value - samples.success_probability) < 4 * error and value < 0.95


def test_the_estimate_holds_the_bias_of_loss_on_x8():
    circuit = cvsch.compile(WALK, tol=1e-6, backend="X8")
    with pytest.warns(cvsch.AccuracyWarning, match="Lower the loss"):
        samples = circuit.run(400_000, seed=0, loss=0.05)
    bias = relative_error(np.sqrt(samples.populations.value), abs(cvsch.solve(WALK)()))
    assert samples.error_estimate == pytest.approx(bias, rel=0.15)


def test_faults_of_the_server_are_waited_out_or_named(tmp_path):
    circuit = cvsch.compile(WALK, backend="X8")
    with LocalCloud() as cloud:
        job = cvsch.submit(circuit, 50, connection=cloud.connection(), record=tmp_path / "first")
        cloud.fault = "busy once"
        assert len(job.result(30).raw) == 50 and cloud.fault is None
        cloud.fault = "no tokens"
        with pytest.raises(cvsch.CvschError, match="fault is the server's") as failure:
            cvsch.Job.load(job.record, cloud.connection()).status()
        assert "Renew" not in str(failure.value)

        cloud.fault = "lost reply"
        with pytest.raises(cvsch.CvschError, match="may have arrived"):
            cvsch.submit(circuit, 50, connection=cloud.connection(), record=tmp_path / "second")
        cloud.jobs |= {f"other{k}": {"id": f"other{k}", "name": "other"} for k in range(100)}
        with pytest.raises(cvsch.CvschError, match="keep") as failure:
            cvsch.Job.load(tmp_path / "second", cloud.connection()).status()
        assert "Delete" not in str(failure.value)
