"""Each lowering of a random qubit circuit does what that circuit does."""

import numpy as np
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from cvsch.bases.hermite import quadrature_eigenbasis, quarter_turn
from cvsch.gates import cnots, dual_rail
from cvsch.gates.gate import Gate
from cvsch.gates.qubits import CNOT, QFT, ConditionalDisplacement, PhasePolynomial, PhaseRamp, Rotation, simplified
from cvsch.simulator import circuits, qubits

QUBITS = 3
MOMENTA = np.array([-1.3, 0.2, 2.0])
seeds = st.integers(0, 10**6)


def random_circuit(seed):
    rng = np.random.default_rng(seed)

    def series(size):
        return {int(mask): size * rng.normal() for mask in rng.choice(2**QUBITS, 3, replace=False)}

    def operation(kind):
        a, b, c = rng.permutation(QUBITS).tolist()
        return [
            Rotation(a, scipy.stats.unitary_group.rvs(2, random_state=rng)),
            CNOT(a, b),
            QFT((a, b, c)[: rng.integers(2, 4)], int(rng.choice([-1, 1]))),
            PhaseRamp((a, b), int(rng.integers(1, 4)), [None, c][rng.integers(2)]),
            PhasePolynomial(series(1)),
            ConditionalDisplacement(series(0.15)),
        ][kind]

    return [operation(kind) for kind in (0, 0, 0, *rng.integers(6, size=14))]


@given(seeds)
def test_merging_and_lowering_to_cnots_keep_the_unitary(seed):
    operations = random_circuit(seed)
    wanted = qubits.run(operations, QUBITS, np.ones(3), MOMENTA)
    lowered = cnots.lowered(operations)
    for found in simplified(operations), lowered:
        np.testing.assert_allclose(qubits.run(found, QUBITS, np.ones(3), MOMENTA), wanted, atol=1e-12)
    assert all(len(each.wires) <= 2 for each in lowered)


@given(seeds)
def test_dual_rail_keeps_the_unitary(seed):
    operations, cutoff = random_circuit(seed), 60
    momenta, vectors = quadrature_eigenbasis(cutoff)
    vectors = quarter_turn(cutoff)[:, None] * vectors
    wanted = qubits.run(operations, QUBITS, vectors[0].conj(), momenta) @ vectors.T
    gates, phase = dual_rail.lowered(operations, QUBITS)
    photons = [Gate("Fock", (2 * qubit,), (1,)) for qubit in range(QUBITS)]
    state = circuits.run(photons + gates, [2] * 2 * QUBITS + [cutoff])
    found = state.one_photon_each([(2 * qubit, 2 * qubit + 1) for qubit in range(QUBITS)])
    np.testing.assert_allclose(np.exp(1j * phase) * found.reshape(wanted.shape), wanted, atol=1e-8)


@given(seeds)
def test_a_register_in_place_of_the_qumode_keeps_the_unitary(seed):
    operations, step = random_circuit(seed), 0.7
    wave = scipy.stats.unitary_group.rvs(8, random_state=seed)[0]
    momenta = 2 * np.pi * np.fft.fftfreq(8, step)
    wanted = np.fft.ifft(qubits.run(operations, QUBITS, np.fft.fft(wave), momenta))
    lowered = cnots.lowered(cnots.on_register(operations, (5, 4, 3), wave, step))
    np.testing.assert_allclose(qubits.run(lowered, 6, np.ones(1), np.ones(1)).reshape(8, 8), wanted, atol=1e-10)
