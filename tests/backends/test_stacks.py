"""Qiskit and hybridlane, against the libraries themselves."""

import importlib.util

import hybridlane
import numpy as np
import pennylane
import pytest
from helpers import RING, on_ring
from qiskit import qasm3
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator, noise
from qiskit_aer.primitives import SamplerV2
from references import relative_error

import cvsch
from cvsch.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The mesh that you fixed")

STACKS = ("qiskit", "hybridlane")
HEAT = on_ring("u_t = u_xx/4 + u_x", "1 + sin(x)", 4)
COOLED = 1 + np.exp(-0.25) * np.sin(RING + 1)
PROBLEMS = {
    "heat": (HEAT, COOLED),
    "unitary": (on_ring("u_t = u_x", "exp(i*x) + 2", 4), np.exp(1j * (RING + 1)) + 2),
    "source": (on_ring("u_t = u_xx + cos(x)", "1", 4), 1 + (1 - 1 / np.e) * np.cos(RING)),
    "wave": (on_ring("u_tt = u_xx", {"u": "sin(x)", "u_t": "cos(x)"}), np.sin(RING + 1)),
}


@pytest.fixture(scope="module")
def experiment():
    return cvsch.tomography(HEAT, 1, tol=0.1, backend="qiskit")


@pytest.mark.parametrize("backend", STACKS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_stack_gives_the_solution_from_its_own_simulator(name, backend):
    problem, exact = PROBLEMS[name]
    circuit = cvsch.compile(problem, 1, tol=0.02, backend=backend)
    solution = circuit.run()
    assert relative_error(solution(RING), exact) <= 0.02
    assert solution.success_probability == pytest.approx(circuit.success_probability, rel=1e-6)
    assert circuit.draw() and "qubits" in repr(circuit)


@pytest.mark.parametrize("backend", STACKS)
def test_shots_give_the_norm_and_load_back(backend, tmp_path):
    samples = cvsch.compile(HEAT, 1, backend=backend).run(40_000, seed=0)
    assert samples.norm.value == pytest.approx(np.sqrt(2 * np.pi * np.mean(COOLED**2)), rel=0.03)
    samples.save(tmp_path / "samples.npz")
    assert cvsch.load_result(tmp_path / "samples.npz").norm == samples.norm


def test_qiskit_reads_the_saved_file_and_counts_as_we_do(tmp_path):
    circuit = cvsch.compile(HEAT, 1, backend="qiskit")
    loaded = qasm3.load(str(*circuit.save(tmp_path / "heat.qasm")))
    assert len(loaded.cregs) == 1
    loaded.remove_final_measurements()
    cost = circuit.resources
    assert (cost.qubits, cost.cnots, cost.depth) == (loaded.num_qubits, loaded.count_ops()["cx"], loaded.depth())
    state = Statevector(circuit.to_qiskit(measured=False))
    assert Statevector(loaded).equiv(state)
    assert relative_error(circuit.decode(state)(RING), COOLED) <= 1e-2


def test_the_register_grows_as_tol_falls():
    loose, tight = (cvsch.compile(HEAT, 1, tol=tol, backend="qiskit") for tol in (0.1, 1e-5))
    assert loose.resources.qubits < tight.resources.qubits
    assert relative_error(tight.run()(RING), COOLED) <= 1e-5


@pytest.mark.parametrize("preparation", ["states", "gates"])
def test_hybridlane_runs_the_exported_operations(preparation):
    circuit = cvsch.compile(HEAT, 1, tol=0.03, backend="hybridlane", preparation=preparation)
    operations = circuit.to_hybridlane().operations
    wires = [*range(circuit.resources.qubits), "p"]

    @pennylane.qnode(pennylane.device("default.hybrid", wires=wires, fock_level=circuit.cutoff))
    def final_state():
        for operation in operations:
            pennylane.apply(operation)
        return hybridlane.state()

    assert relative_error(circuit.decode(final_state())(RING), COOLED) <= 0.03
    assert sum(isinstance(each, hybridlane.ConditionalDisplacement) for each in operations) <= 3
    assert circuit.resources.states == (preparation == "states")


def test_any_sampler_runs_an_experiment(experiment):
    solution = experiment.run(2 * sum(experiment.shots.values()), sampler=StatevectorSampler(seed=0))
    assert relative_error(solution(RING), COOLED) <= 0.15
    with pytest.raises(cvsch.CvschError, match="no sampler"):
        experiment.run(sampler=AerSimulator())


def test_a_noisy_device_is_pointed_out(experiment):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.03, 2), "cx")
    sampler = SamplerV2(seed=0, options={"backend_options": {"noise_model": model, "method": "density_matrix"}})
    with pytest.warns(cvsch.AccuracyWarning) as said:
        experiment.run(sampler=sampler)
    assert any("noisy" in str(warning.message) for warning in said)


def test_what_a_stack_cannot_do_is_refused(experiment, tmp_path, monkeypatch):
    on_qubits, on_ions = (cvsch.compile(HEAT, 1, backend=backend) for backend in STACKS)
    attempts = {
        "to_qiskit": lambda: on_qubits.program,
        "qasm": lambda: on_qubits.save(tmp_path / "heat.xbb"),
        "to_hybridlane": lambda: on_ions.save(tmp_path / "heat.qasm"),
        "Loss": lambda: on_ions.run(loss=0.1),
        'backend="qiskit"': on_ions.to_qiskit,
        "cutoff": lambda: cvsch.compile(HEAT, 1, backend="qiskit", cutoff=9),
        "bits": lambda: experiment.analyse({name: {"01": 99} for name in experiment.shots}),
    }
    for words, attempt in attempts.items():
        with pytest.raises(cvsch.CvschError, match=words):
            attempt()
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(cvsch.CvschError, match=r"cvsch\[qiskit\]"):
        cvsch.compile(HEAT, 1, backend="qiskit")


def test_the_command_line_writes_openqasm(tmp_path):
    assert main(["compile", "damped_oscillator", "--backend", "qiskit", "-o", str(tmp_path / "u.qasm")]) == 0
    assert qasm3.load(str(tmp_path / "u.qasm")).count_ops()["cx"] > 0


def test_cnots_for_heat_grow_as_a_power_of_the_qubits():
    small, large = (cvsch.compile(on_ring("u_t = u_xx/10", "1 + cos(x)", n), 1, backend="qiskit") for n in (16, 256))
    assert large.resources.cnots < 4 * small.resources.cnots
    assert relative_error(large.run()(RING), 1 + np.exp(-0.1) * np.cos(RING)) <= 1e-2
