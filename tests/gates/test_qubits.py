import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from cvsch.gates import dual_rail, loading, walsh
from cvsch.gates.gate import Gate
from cvsch.gates.qubits import CNOT, QFT, PhasePolynomial, adder, conjugated, simplified
from cvsch.simulator import circuits

seeds = st.integers(0, 10**6)


def matrix_of(qubits, operations):
    """The unitary of the emitted optical gates, with their global phase. Qubit 0 is the highest bit."""
    (gates, phase), columns = dual_rail.lowered(operations, qubits), []
    for index in range(2**qubits):
        photons = [Gate("Fock", (2 * q + (index >> (qubits - 1 - q) & 1),), (1,)) for q in range(qubits)]
        state = circuits.run(photons + gates, [2] * 2 * qubits)
        columns.append(state.one_photon_each([(2 * q, 2 * q + 1) for q in range(qubits)]).ravel())
    return np.exp(1j * phase) * np.transpose(columns)


@pytest.mark.parametrize("amount", [1, -1, 3, 6, -5, 8])
def test_the_adder_adds(amount):
    found = matrix_of(3, adder((2, 1, 0), amount))
    np.testing.assert_allclose(found, np.roll(np.eye(8), amount, axis=0), atol=1e-12)


def test_the_controlled_adder_adds_where_its_control_is_one():
    found = matrix_of(3, adder((2, 1), 3, control=0))
    np.testing.assert_allclose(found, scipy.linalg.block_diag(np.eye(4), np.roll(np.eye(4), 3, axis=0)), atol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_fourier_transform_is_the_discrete_one_with_its_bits_reversed(sign):
    found = matrix_of(3, [QFT((2, 1, 0), sign)])
    wanted = np.exp(sign * 2j * np.pi * np.outer(range(8), range(8)) / 8) / 8**0.5
    np.testing.assert_allclose(found[[0, 4, 2, 6, 1, 5, 3, 7]], wanted, atol=1e-12)


def test_changes_of_frame_that_undo_each_other_cost_nothing():
    frame = [QFT((3, 2, 1), 1), CNOT(0, 1)]
    once = conjugated(frame, PhasePolynomial({3: 0.2}))
    assert simplified(once + once) == conjugated(frame, PhasePolynomial({3: 0.4}))


@given(seeds)
def test_a_series_of_phases_is_its_diagonal(seed):
    rng = np.random.default_rng(seed)
    angles = rng.normal(size=8) * (rng.random(8) < 0.7) + 0.1
    series = {mask: c.real for mask, c in walsh.of_values(angles, (2, 1, 0)).items()}
    found = matrix_of(3, [PhasePolynomial(series)])
    np.testing.assert_allclose(found, np.diag(np.exp(1j * angles)), atol=1e-12)


@given(seeds, st.booleans())
def test_any_tensor_is_loaded_with_its_phase(seed, real):
    rng = np.random.default_rng(seed)
    tensor = (rng.normal(size=(2, 4)) + 1j * (not real) * rng.normal(size=(2, 4))) * (rng.random((2, 4)) < 0.7)
    tensor[0, 1] += 1
    tensor /= np.linalg.norm(tensor)
    found = matrix_of(3, loading.loaded(tensor, [(0,), (2, 1)]))
    np.testing.assert_allclose(found[:, 0], tensor.ravel(), atol=1e-10)


def test_the_compiled_loop_gives_what_the_plain_one_does(monkeypatch):
    rng, gates = np.random.default_rng(0), [Gate("Fock", (2 * q,), (1,)) for q in range(4)]
    for _ in range(60):
        a, b = (2 * rng.choice(4, 2, replace=False)).tolist()
        gates.append(Gate("BSgate", (a, a + 1), tuple(rng.normal(size=2))))
        gates.append(Gate("CKgate", (a + 1, b + int(rng.integers(2))), (rng.normal(),)))
        gates += [Gate("CKgate", (a + 1, 8), (rng.normal(),)), Gate("Dgate", (8,), (0.1, rng.normal()))]
    plain = circuits.run(gates, [2] * 8 + [7])
    monkeypatch.setattr(circuits, "KERNEL_FROM", 0)
    np.testing.assert_allclose(circuits.run(gates, [2] * 8 + [7]).amplitudes, plain.amplitudes, atol=1e-12)
