"""What every backend owes: u at its true scale and phase, shots at its stated chance, and counts of its own gates."""

import numpy as np
import pytest
import scipy.linalg

import cvsch
from cvsch.backends import BACKENDS

TURNING = np.array([[0.3j, 1], [-1, 0]])


@pytest.mark.parametrize("name", BACKENDS)
def test_a_backend_runs_and_samples_a_rotation(name):
    exact = scipy.linalg.expm(TURNING) @ [2, 1j]
    circuit = cvsch.compile(cvsch.ODE(TURNING, [2, 1j]), 1, backend=name)
    assert circuit.settings["backend"] == name and sum(circuit.resources.gates.values()) > 0
    assert name == "X8" or np.allclose(circuit.run()(), exact, atol=0.03)  # that chip gives counts alone
    populations, errors = circuit.run(shots=4000, seed=0).populations
    assert np.all(abs(populations - abs(exact) ** 2) < 4 * errors + 0.03)
