import numpy as np
import pytest
from helpers import program
from hypothesis import given
from hypothesis import strategies as st

import cvsch
from cvsch.gates.gate import Gate
from cvsch.simulator import circuits, mps


def random_gates(rng, modes, count):
    """Gates that keep the photon number or are unitary at any cutoff, on modes in any order and at any distance."""
    gates = [Gate("Ket", (mode,), (np.array([0.8, 0.6j]),)) for mode in rng.permutation(modes)[:3].tolist()]
    for _ in range(count):
        a, b = rng.choice(modes, 2, replace=False).tolist()
        name = rng.choice(["BSgate", "CKgate", "Kgate", "Rgate"])
        angles = tuple(rng.normal(size=1 + (name == "BSgate")))
        gates.append(Gate(str(name), (a, b) if name in ("BSgate", "CKgate") else (a,), angles))
    return [
        *gates,
        Gate("Vgate", (0,), (0.3,)),
        Gate("Dgate", (modes - 1,), (0.2, 1.0)),
        Gate("Sgate", (1,), (0.1, 0.0)),
    ]


@given(st.integers(0, 10**6), st.integers(3, 6), st.integers(0, 25))
def test_a_chain_agrees_with_the_dense_state(seed, modes, count):
    rng = np.random.default_rng(seed)
    gates, cutoffs = random_gates(rng, modes, count), rng.integers(4, 6, modes).tolist()
    dense, found = circuits.run(gates, cutoffs), mps.run(gates, cutoffs)
    np.testing.assert_allclose(found.ket(), dense.ket(), atol=1e-4)
    assert found.mean_photons() == pytest.approx(dense.mean_photons(), abs=1e-6) and found.discarded < 1e-8


def test_its_shots_have_the_correlations_of_its_state():
    gates = [Gate("Sgate", (0,), (0.5, 0.0)), Gate("Dgate", (2,), (0.5, 0.0)), Gate("BSgate", (0, 2), (0.7, 0.0))]
    gates += [Gate("Fock", (1,), (2,)), Gate("BSgate", (1, 3), (0.6, 0.0))]
    record = mps.run(gates, [16] * 4).drawn([True, False, True, False], 20_000, np.random.default_rng(0))
    turn = np.array([[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]])
    np.testing.assert_allclose(record[:, ::2].mean(axis=0), turn @ [0, 0.5 * 2**0.5], atol=0.02)
    np.testing.assert_allclose(np.cov(record[:, ::2].T), turn @ np.diag([np.exp(-1), 1]) @ turn.T / 2, atol=0.02)
    assert (record[:, 1] + record[:, 3] == 2).all() and record[:, 3].mean() == pytest.approx(
        2 * np.sin(0.6) ** 2, abs=0.02
    )


def test_simulate_takes_a_chain_where_no_dense_state_fits():
    ops = cvsch.sf.ops
    built = program(30, (ops.Dgate(1.0), 0), *((ops.BSgate(1.2, 0), k, k + 1) for k in range(29)))
    state = cvsch.simulate(built, 12)
    assert len(state.cores) == 30 and state.discarded < 1e-8 and state.mean_photons() == pytest.approx(1, abs=1e-4)
    with pytest.raises(cvsch.CvschError, match="memory"):
        state.ket()


def test_a_state_that_is_too_entangled_is_refused_early(monkeypatch):
    monkeypatch.setattr(mps, "MOST_BLOCK", 2**10)
    ops, rng = cvsch.sf.ops, np.random.default_rng(0)
    mixing = [(ops.BSgate(0.7, 0), *sorted(rng.choice(30, 2, replace=False).tolist())) for _ in range(500)]
    with pytest.raises(cvsch.CvschError, match="verify=False"):
        cvsch.simulate(program(30, *((ops.Sgate(0.4), k) for k in range(30)), *mixing), 6)
