import numpy as np
import pytest
import scipy.linalg
import scipy.special
import scipy.stats
from helpers import program, stock_state
from hypothesis import given
from hypothesis import strategies as st

import cvsch
from cvsch import sf
from cvsch.simulator import gates

ops = sf.ops
UNITARY = scipy.stats.unitary_group.rvs(2, random_state=0)
START = [(ops.Dgate(0.3, 0.4), 0), (ops.Sgate(0.15, 1.0), 1), (ops.Dgate(0.2, -1.0), 1)]


def coherent(alpha, cutoff):
    n = np.arange(cutoff)
    return np.exp(n * np.log(complex(alpha)) - (abs(alpha) ** 2 + scipy.special.gammaln(n + 1)) / 2)


@pytest.mark.parametrize(
    "gate",
    [
        ops.Dgate(0.4, 0.7), ops.Xgate(0.5), ops.Zgate(-0.4), ops.Sgate(0.2, 0.5), ops.Rgate(0.8), ops.Pgate(0.3),
        ops.Vgate(0.1), ops.Kgate(0.3), ops.Fouriergate(), ops.Sgate(0.2, 0.5).H, ops.Vgate(0.1).H, ops.Pgate(0.3).H,
        ops.BSgate(0.7, 0.3), ops.MZgate(0.4, 1.1), ops.S2gate(0.2, 0.6), ops.CXgate(0.3), ops.CZgate(0.3),
        ops.CKgate(0.5), ops.BSgate(0.7, 0.3).H, ops.Interferometer(UNITARY),
    ],
    ids=lambda gate: type(gate).__name__,
)  # fmt: skip
def test_each_gate_agrees_with_the_stock_backend(gate):
    built = program(2, *START, (gate, *range(gate.ns)))
    assert cvsch.simulate(built, 18).ket() == pytest.approx(stock_state(built, cutoff_dim=18).ket(), abs=1e-9)


@pytest.mark.parametrize(
    "state",
    [
        ops.Vacuum(), ops.Fock(3), ops.Coherent(0.5, 1), ops.Squeezed(0.3, 1), ops.DisplacedSqueezed(0.3, 1, 0.2, 2),
        ops.Catstate(1.2, 0.4, 1), ops.Ket(np.eye(40)[2]), ops.GKP(epsilon=0.5),
    ],
    ids=lambda state: type(state).__name__,
)  # fmt: skip
def test_each_preparation_agrees_with_the_stock_backend(state):
    built = program(1, (state, 0))
    assert cvsch.simulate(built, 40).ket() == pytest.approx(stock_state(built, cutoff_dim=40).ket(), abs=1e-8)


def test_gaussian_states_and_transforms():
    squeezed = cvsch.simulate(program(1, (ops.Sgate(-np.log(2)), 0)), 60).ket()
    for operation in ops.Gaussian(np.diag([4, 0.25])), ops.GaussianTransform(np.diag([2, 0.5])):
        assert cvsch.simulate(program(1, (operation, 0)), 60).ket() == pytest.approx(squeezed, abs=1e-9)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["Dgate", "Sgate", "Rgate", "Vgate", "Kgate", "BSgate", "CKgate"]),
            st.floats(-0.2, 0.2),
            st.sampled_from([(0, 1), (0, 2), (1, 2)]),
        ),
        max_size=12,
    )
)
def test_random_programs_agree(choices):
    gates = [(getattr(ops, name)(value), modes) for name, value, modes in choices]
    built = program(3, *START, *((gate, *modes[-gate.ns :]) for gate, modes in gates))
    assert cvsch.simulate(built, 12).ket() == pytest.approx(stock_state(built, cutoff_dim=12).ket(), abs=1e-9)


def test_closed_forms_at_cutoff_200():
    ket = cvsch.simulate(program(2, (ops.Dgate(9, 0.3), 0), (ops.BSgate(0.7, 0.2), 0, 1)), 200).ket()
    alpha = 9 * np.exp(0.3j) * np.array([np.cos(0.7), np.exp(0.2j) * np.sin(0.7)])
    assert ket == pytest.approx(np.outer(*(coherent(a, 200) for a in alpha)), abs=1e-11)
    n = np.arange(100)
    squeezed = np.sqrt(scipy.special.binom(2 * n, n) / np.cosh(1.3)) * (-np.tanh(1.3) / 2) ** n
    assert cvsch.simulate(program(1, (ops.Sgate(1.3), 0)), 200).ket()[::2] == pytest.approx(squeezed, abs=1e-12)
    pairs = cvsch.simulate(program(2, (ops.S2gate(1.2), 0, 1)), 70).ket()
    assert pairs == pytest.approx(np.diag(np.tanh(1.2) ** np.arange(70) / np.cosh(1.2)), abs=1e-12)


@pytest.mark.parametrize("hbar", [2, 0.5])
def test_the_cubic_phase_against_its_integral(hbar, monkeypatch):
    monkeypatch.setattr(sf, "hbar", hbar)
    x, step = np.linspace(-12, 12, 4001, retstep=True)
    overlap = np.exp(-(x**2) / hbar + 0.3j * x**3 / (3 * hbar)).sum() * step / np.sqrt(np.pi * hbar)
    assert cvsch.simulate(program(1, (ops.Vgate(0.3), 0)), 200).ket()[0] == pytest.approx(overlap, abs=1e-10)


def test_descending_targets_and_a_cutoff_per_mode():
    def ket(*last):
        return cvsch.simulate(program(3, *START, last), [14, 16, 9]).ket()

    assert ket(ops.BSgate(0.7, 0.3), 2, 0) == pytest.approx(ket(ops.BSgate(-0.7, -0.3), 0, 2))
    assert ket(ops.Rgate(0), 0).shape == (14, 16, 9)


def test_one_photon_over_many_rails_takes_one_amplitude_each():
    U = scipy.stats.unitary_group.rvs(60, random_state=1)
    state = cvsch.simulate(
        program(60, (ops.BSgate(1, 0), 0, 1), (ops.Fock(1), 7), (ops.Interferometer(U), *range(60))), 10
    )
    assert state.amplitudes.ravel() == pytest.approx(U[:, 7])
    with pytest.raises(cvsch.CvschError, match="memory"):
        state.ket()


def test_rails_agree_with_the_dense_state():
    gates = [(ops.BSgate(0.7, 0.3), 0, 2), (ops.Dgate(0.5), 1), (ops.CKgate(0.9), 1, 2), (ops.Kgate(0.4), 0)]
    compact = cvsch.simulate(program(3, (ops.Fock(1), 0), *gates), 12)
    dense = cvsch.simulate(program(3, (ops.Ket(np.eye(12)[1]), 0), *gates), 12)
    assert compact.amplitudes.size == 24 and compact.ket() == pytest.approx(dense.ket())


def test_selected_homodyne_keeps_its_density():
    state = cvsch.simulate(program(2, (ops.S2gate(0.5), 0, 1), (ops.MeasureHomodyne(np.pi / 2, select=0.7), 1)), 40)
    assert state.density == pytest.approx(scipy.stats.norm.pdf(0.7, scale=np.cosh(1) ** 0.5))
    ket, lowering = state.ket()[:, 0], np.diag(np.sqrt(np.arange(1, 40)), 1)
    assert 2 * np.vdot(ket, lowering @ ket).imag == pytest.approx(-np.tanh(1) * 0.7)


def test_homodyne_on_the_way_is_drawn_with_the_seed():
    built = program(1, (ops.Xgate(3), 0), (ops.MeasureX, 0), (ops.Rgate(1), 0))
    outcomes = [cvsch.simulate(built, 24, seed=seed).outcomes[0] for seed in [0, *range(100)]]
    assert outcomes[0] == outcomes[1] and scipy.stats.kstest(outcomes[1:], scipy.stats.norm(3).cdf).pvalue > 0.01


@pytest.mark.parametrize("gate", [ops.Dgate(3), ops.Vgate(2)], ids=str)
def test_weight_at_the_cutoff_is_reported(gate):
    with pytest.warns(cvsch.AccuracyWarning, match="reached the cutoff"):
        assert cvsch.simulate(program(1, (gate, 0)), 10).leak > 1e-2


def test_loss_agrees_with_the_stock_backend():
    built = program(
        2, (ops.Fock(2), 0), (ops.BSgate(0.5, 0.2), 0, 1), (ops.LossChannel(0.7), 1), (ops.BSgate(0.3, 0), 0, 1)
    )
    factor = cvsch.simulate(built, 4).amplitudes[0]
    assert np.einsum("abk,cdk->acbd", factor, factor.conj()) == pytest.approx(stock_state(built, cutoff_dim=4).dm())


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ([(ops.Thermal(1), 0)], "Thermal is none"),
        ([(ops.Dgate(1), 0), (ops.Fock(1), 0)], "mixed state"),
        ([(ops.Ket(np.ones(4)), 0)], "norm 2"),
        ([(ops.Rgate(np.nan), 0)], "NaN"),
    ],
)
def test_what_cannot_be_simulated_is_refused(commands, words):
    with pytest.raises(cvsch.CvschError, match=words):
        cvsch.simulate(program(1, *commands), 4)


@pytest.mark.parametrize(("size", "r"), [(101, 0.01), (111, 0.7), (240, -4.0), (400, 14.0)])
def test_a_displacement_without_a_matrix_is_the_same(size, r, monkeypatch):
    tensor = np.random.default_rng(0).normal(size=(2, size, 3))
    found = gates.displace(tensor, 1, r, 0.4)
    monkeypatch.setattr(gates, "MOST_TABULATED", size)
    np.testing.assert_allclose(found, gates.displace(tensor, 1, r, 0.4), atol=1e-11)
