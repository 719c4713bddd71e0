"""Expectation values from shots, against closed forms, and the path to a device."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.linalg

import cvsch
from cvsch import ODE, PDE, Interval, Line, Periodic

RING = {"x": Periodic(0, "2*pi")}
MOVING = PDE("u_t + u_x = 0", "1 + exp(i*x)", RING)
SWAP = np.array([[0, 1j, 0], [-1j, 0, 0.5], [0, 0.5, 2]])
TURNING = np.array([[-0.3, 1, 0], [-1, 0, 0.5], [0, -0.5, -0.1]])
TURNED = scipy.linalg.expm(TURNING) @ [1, 1j, 0]
PACKET = PDE("i*u_t = -u_xx/2 + x^2/2*u", "exp(-(x - 1)^2/2)", {"x": Line()})
WAVES = PDE(["u_t = v_x", "v_t = u_x"], {"u": "exp(i*x)", "v": 0}, RING)
HOT_WALL = PDE("u_t = u_xx/10", "x + sin(pi*x)", {"x": Interval(0, 1, left="u = 0", right="u = 1")})
FADED = np.exp(-(np.pi**2) / 10)

CASES = {
    "position on a ring": (MOVING, "sin(x)*u", {}, np.sin(1) / 2),
    "momentum by number": (MOVING, "-i*u_x", {"encoding": "number"}, 0.5),
    "a current": (MOVING, "-i*(cos(x)*u_x - sin(x)/2*u)", {"encoding": "binary"}, np.cos(1) / 4),
    "position on rails": (MOVING, "sin(x)*u", {"encoding": "rail"}, np.sin(1) / 2),
    "position on qubits": (MOVING, "sin(x)*u - u_xx", {"backend": "qiskit"}, np.sin(1) / 2 + 0.5),
    "momentum on a grid": (
        PDE("u_t + u_x = 0", "1 + exp(i*x)", {"x": Periodic(0, "2*pi", 8, "collocation")}),
        "-i*u_x + sin(x)*u",
        {},
        0.5 + np.sin(1) / 2,
    ),
    "momentum by homodyne": (PACKET, "-i*u_x", {"encoding": "quadrature"}, -np.sin(1)),
    "energy by homodyne": (PACKET, "-u_xx/2 + x^2/2*u", {"encoding": "quadrature"}, 1.0),
    "between fields": (WAVES, {"u": "-i*v", "v": "i*u"}, {}, np.sin(2)),
    "beside a lift": (HOT_WALL, "u", {"normalised": False}, 1 / 3 + 2 * FADED / np.pi + FADED**2 / 2),
    "a matrix": (
        ODE(TURNING, [1, 1j, 0]),
        SWAP,
        {},
        np.vdot(TURNED, SWAP @ TURNED).real / np.vdot(TURNED, TURNED).real,
    ),
    "unverified": (MOVING, "sin(x)*u", {"verify": False}, np.sin(1) / 2),
}


@pytest.mark.parametrize("name", CASES)
def test_an_expectation_value_is_right_and_its_bar_is_small(name):
    problem, observable, options, exact = CASES[name]
    value, error = cvsch.expectation(problem, observable, 1, tol=0.02, **options).run(seed=1)
    assert abs(value - exact) < 3.5 * error < 0.12
    noiseless = cvsch.solve(problem, 1).expectation(observable, normalised=options.get("normalised", True))
    assert noiseless == pytest.approx(exact, abs=1e-5)


def test_error_bars_cover_the_truth_at_their_stated_rate(tmp_path):
    damped = PDE("u_t + u_x = u_xx/4", "1 + exp(i*x)", RING)
    fade = np.exp(-1 / 4)
    experiment = cvsch.expectation(damped, "sin(x)*u - u_xx", 1, tol=0.01)
    with warnings.catch_warnings(action="ignore"):
        runs = np.array([experiment.run(sum(experiment.shots.values()) // 9, seed) for seed in range(500)])
    misses = abs(runs[:, 0] - (fade * np.sin(1) + fade**2) / (1 + fade**2)) / runs[:, 1]
    assert 0.62 < np.mean(misses < 1) < 0.76 and 0.92 < np.mean(misses < 2) < 0.985
    experiment.save(tmp_path / "plan.npz")
    records = {x: each.run(experiment.shots[x], seed=2).raw for x, each in experiment.circuits.items()}
    assert cvsch.Experiment.load(tmp_path / "plan.npz").analyse(records) == experiment.analyse(records)


@pytest.mark.parametrize(
    "observable, words",
    [
        ("x*u_x", r'Hermitian part is "-0.5\*u"'),
        ("x", "unknown once"),
        ("u^2", "not linear"),
        ("0*u", "zero"),
        (3, "text"),
    ],
)
def test_what_is_no_observable_is_refused(observable, words):
    with pytest.raises(cvsch.CvschError, match=words):
        cvsch.expectation(MOVING, observable, 1, tol=0.1)


def test_experiments_are_planned_for_a_chain_that_no_mesh_holds():
    count = 12
    axes = [f"x{k}" for k in range(count)]
    drifts = " + ".join(f"sin({b})/4*diff(u, {a})" for a, b in itertools.pairwise(axes))
    data = "*".join(f"(1 + cos({x})/2)" for x in axes)
    chain = PDE(f"u_t = {drifts}", data, dict.fromkeys(axes, RING["x"]))
    options = {"tol": 0.1, "verify": False, "backend": "native"}
    for experiment in (
        cvsch.expectation(chain, "cos(x3)*u", 0.3, **options),
        cvsch.functional(chain, data, 0.3, **options),
    ):
        assert sum(experiment.shots.values()) < 10_000 and "shots × gates" in repr(experiment)
    with pytest.raises(cvsch.CvschError, match="expectation"):
        cvsch.tomography(chain, 0.3, **options)


def test_a_functional_takes_six_active_axes():
    axes = {f"x{k}": RING["x"] for k in range(6)}
    data = "*".join(f"(1 + cos({x}))" for x in axes)
    problem = PDE("u_t = " + " + ".join(f"diff(u, {x})" for x in axes), data, axes)
    value, error = cvsch.functional(problem, data, 0.5, tol=0.05).run(seed=0)
    assert abs(value - (np.pi * (2 + np.cos(0.5))) ** 6) < 3.5 * error < 0.2 * (3 * np.pi) ** 6


@pytest.fixture(scope="module")
def on_qubits():
    return cvsch.expectation(MOVING, "sin(x)*u", 1, tol=0.05, backend="qiskit")


def test_an_ideal_sampler_is_not_called_noisy_and_a_noisy_device_is(on_qubits):
    from qiskit.primitives import StatevectorSampler
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit_aer.noise import NoiseModel, depolarizing_error
    from qiskit_aer.primitives import SamplerV2

    ideal = [on_qubits.run(sampler=StatevectorSampler(seed=seed)) for seed in range(10)]
    assert max(error for _, error in ideal) < 0.04
    device = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], seed=0)
    routed = on_qubits.routed(device)["setting 1"]
    assert routed.two_qubit_gates > 0 and 0 < routed.error < 0.5 and routed.depth > routed.two_qubit_gates / 2
    with warnings.catch_warnings(action="ignore"):
        assert np.isfinite(on_qubits.run(sampler=SamplerV2.from_backend(device, seed=0)).value)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.15, 2), "cx")
    sampler = SamplerV2(seed=0, options={"backend_options": {"noise_model": noise}})
    bits = {
        x: sampler.run([c.to_qiskit()], shots=on_qubits.shots[x]).result()[0].data.c
        for x, c in on_qubits.circuits.items()
    }
    with pytest.warns(cvsch.AccuracyWarning, match="noisy"):
        value, error = on_qubits.analyse(bits)
    assert 0.05 < abs(value - np.sin(1) / 2) < 2 * error


def test_an_interrupted_run_goes_on_from_its_record(on_qubits, tmp_path, monkeypatch):
    from qiskit.primitives import StatevectorSampler

    monkeypatch.setattr("cvsch.experiments.samplers.MOST_PER_JOB", 500)
    jobs = []

    class Failing(StatevectorSampler):
        def run(self, pubs, *, shots=None):
            jobs.append(shots)
            if len(jobs) == 2:
                raise ConnectionError
            return super().run(pubs, shots=shots)

    with pytest.raises(ConnectionError):
        on_qubits.run(sampler=Failing(seed=0), record=tmp_path / "counts")
    on_qubits.run(sampler=Failing(seed=0), record=tmp_path / "counts")
    assert max(jobs) == 500 and sum(jobs) - jobs[1] == sum(on_qubits.shots.values())
    other = cvsch.expectation(MOVING, "-i*u_x", 1, tol=0.05, backend="qiskit")
    with pytest.raises(cvsch.CvschError, match="not the record"):
        other.run(sampler=Failing(), record=tmp_path / "counts")


def test_openqasm_keeps_the_global_phase(tmp_path):
    from qiskit import qasm3
    from qiskit.quantum_info import Statevector

    circuit = cvsch.compile(MOVING, 1, backend="qiskit")
    read = qasm3.load(str(circuit.save(tmp_path / "wave.qasm")[0])).remove_final_measurements(inplace=False)
    assert np.allclose(Statevector(read).data, Statevector(circuit.to_qiskit(measured=False)).data)
