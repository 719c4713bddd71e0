import numpy as np
import pytest
import references
import scipy.linalg
from helpers import X, on_line, order
from hypothesis import given
from hypothesis import strategies as st
from references import relative_error

import cvsch
from cvsch.gates.gaussian import GaussianUnitary
from cvsch.simulator import circuits

OSCILLATOR = cvsch.load("damped_oscillator")


@pytest.mark.parametrize(("formula", "steps"), [(1, [16, 32, 64]), (2, [8, 16, 32]), (4, [2, 4, 8])])
@pytest.mark.parametrize("timed", [False, True])
def test_each_product_formula_shows_its_order(formula, steps, timed):
    A = (lambda t: OSCILLATOR.A + np.diag([t, 0]) / 2) if timed else OSCILLATOR.A
    with pytest.warns(cvsch.AccuracyWarning):
        found = [
            cvsch.compile(
                cvsch.ODE(A, [1, 0.5]), 1, tol=1e-8, backend="native", cutoff=128, order=formula, steps=n
            ).run()()
            for n in steps
        ]
    assert order([relative_error(u, references.ode(A, [1, 0.5], 1)) for u in found]) == pytest.approx(formula, abs=0.1)


def test_strangs_formula_shows_its_order_in_the_quadratures():
    problem = on_line("u_t = i/2*u_xx - i*(x^2/2 + x^3/30)*u")
    exact = cvsch.solve(problem, 1)(X)
    with pytest.warns(cvsch.AccuracyWarning):
        found = [
            cvsch.compile(
                problem, 1, tol=1e-7, backend="native", encoding="quadrature", cutoff=60, order=2, steps=n
            ).run()(X)
            for n in (2, 4, 8)
        ]
    assert order([relative_error(u, exact) for u in found]) == pytest.approx(2, abs=0.1)


@given(st.integers(0, 10**6))
def test_gaussian_flows_match_their_exponentials_in_phase_too(seed):
    rng, a = np.random.default_rng(seed), np.diag(np.sqrt(np.arange(1, 120)), 1)
    z, total, exact = (np.array([(a + a.T) / 2**0.5, (a - a.T) / 2**0.5 / 1j, np.eye(120)]), None, np.eye(120)[0])
    for _ in range(2):
        Q = 0.1 * rng.standard_normal((3, 3)) + np.diag([1, 1, 0]) * rng.uniform(-4, 4)
        flow, H = GaussianUnitary.flow(Q + Q.T), np.einsum("jk,jab,kbc->ac", Q + Q.T, z, z, optimize=True) / 2
        total, exact = flow if total is None else total.then(flow), scipy.linalg.expm(-1j * H) @ exact
    assert np.exp(1j * total.phase) * circuits.run(total.gates(), [120]).ket() == pytest.approx(exact, abs=1e-7)
