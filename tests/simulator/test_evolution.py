from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from helpers import RING, on_ring
from references import relative_error

import cvsch
from cvsch.machine import eigh
from cvsch.simulator import evolution, interpolation, steps
from cvsch.simulator.evolution import evolve_blocks
from cvsch.simulator.exponential import BlockExponential
from cvsch.simulator.interpolation import interpolated


@pytest.mark.parametrize("method", ["diagonalise", "series", "kernel"])
def test_each_propagator_agrees_with_expm(method, monkeypatch):
    monkeypatch.setattr(BlockExponential, "seconds", lambda self: {method: 0})
    H = cvsch.schrodingerise(on_ring("u_t = sin(x)*u_x + (i + cos(x))*u", points=81), 1)
    etas, vectors = np.linspace(-3, 3, 11), np.tile(H.initial[:, None], 11)
    found = BlockExponential(H.generator([(0, 1)]), etas, False).through(
        vectors, np.array([0.3, 1]), 1e-12, lambda done: None
    )[1]
    exact = [scipy.linalg.expm(-1j * (eta * H.H1().dense() - H.H2().dense())) @ H.initial for eta in etas]
    assert relative_error(found.T, np.array(exact)) < 1e-10


@pytest.mark.parametrize(
    ("equation", "initial", "points", "share"),
    [
        ("u_t = sin(x)*u_x + cos(x)", "exp(sin(x))", 33, 0.5),
        ("u_t = sin(x)*u_x + cos(x)", "exp(sin(x))", 81, 0.5),
        ("u_t = sin(x)*u_x + cos(x)", "exp(sin(x))", 128, 0.5),
        ("u_t = sin(x)*u_x + 1e-6*i*u", "exp(sin(x))", 33, 1),
        ("u_t = sin(x)*u_x", "exp(sin(x)) + 1e-6*i", 33, 1),
    ],
)
def test_only_a_real_problem_evolves_half_its_blocks(equation, initial, points, share, monkeypatch):
    monkeypatch.setattr(interpolation, "WORTHWHILE", 0)

    def counting(hamiltonian, etas, *rest):
        counts.append(len(etas))
        return whole(hamiltonian, etas, *rest)

    counts, whole, problem = [], evolution.evolve_blocks, on_ring(equation, initial, points)
    monkeypatch.setattr(evolution, "evolve_blocks", counting)
    solution = cvsch.solve(problem, 1, tol=1e-7)
    assert (
        np.ceil(share * len(solution.ancilla.nodes)) in counts and max(counts) < 1.5 * share * solution.ancilla.cutoff
    )
    monkeypatch.setattr(evolution, "_by_halves", lambda H, etas, accuracy, evolved: evolved(etas))
    assert relative_error(solution(RING), cvsch.solve(problem, 1, tol=1e-7)(RING)) < 1e-9


@pytest.mark.filterwarnings("ignore:The mesh that you fixed")
def test_a_wave_without_a_partner_is_not_mirrored():
    problem = on_ring("u_t = sin(x)*u_x", "exp(3*sin(x))", 8)
    H = cvsch.schrodingerise(problem, 1)
    exact = scipy.linalg.expm(H.H1().dense() + 1j * H.H2().dense()) @ H.initial
    assert relative_error(cvsch.solve(problem, 1, tol=1e-8)._u.coefficients.ravel(), exact) < 1e-8


@pytest.mark.parametrize("method", ["kernel", "diagonalise"])
def test_a_sweep_gives_what_single_steps_do(method, monkeypatch):
    data = {"u": "exp(sin(x))", "v": "i*cos(x)", "w": "0"}
    problem = on_ring(["u_t = sin(x - 3*t)*u_x + v", "v_t = -t*v + u_x", "w_t = cos(x)*w_x"], data, 15)
    H, etas = cvsch.schrodingerise(problem, 1), np.linspace(-3, 4, 11)
    sweep = steps.sparse_stepper(H)
    assert len(sweep.reached) == 30
    monkeypatch.setattr(steps.SparseStepper, "seconds", lambda *_: {"kernel": 1, method: 0})
    found = evolution.evolve_blocks(H, etas, 1e-12, 2)
    monkeypatch.setattr(evolution, "sparse_stepper", lambda H: None)
    np.testing.assert_allclose(found, evolution.evolve_blocks(H, etas, 1e-12, 2), atol=1e-11)


def test_a_failure_of_divide_and_conquer_is_survived(monkeypatch):
    def failing(matrices):
        raise np.linalg.LinAlgError

    matrices = np.array([[[1, 2j], [-2j, 1]], [[0, 1], [1, 0]]])
    monkeypatch.setattr(np.linalg, "eigh", failing)
    values, vectors = eigh(matrices)
    np.testing.assert_allclose(vectors * values[:, None] @ vectors.conj().swapaxes(1, 2), matrices, atol=1e-14)


@pytest.mark.parametrize("seed", range(6))
def test_interpolated_blocks_are_within_their_accuracy(seed):
    rng = np.random.default_rng(seed)
    A = (rng.normal(size=(5, 5)) + 1j * rng.normal(size=(5, 5))) / 3 + 9j * np.diag(rng.normal(size=5))
    H = replace(cvsch.schrodingerise(cvsch.ODE(A, rng.normal(size=5)), 1), stops=(0.4,))
    etas, accuracy, asked = np.linspace(-9, 7, 101), 10.0 ** -(2 + 2 * seed), []

    def evolved(nodes, accuracy):
        asked.append(len(nodes))
        return evolve_blocks(H, nodes, accuracy, 1)

    found = interpolated(H, etas, accuracy, evolved)
    assert np.linalg.norm(np.subtract(found, evolved(etas, 1e-15)), axis=1).max() <= accuracy and asked[0] < 50
