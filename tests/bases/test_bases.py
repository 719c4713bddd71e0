import numpy as np
import pytest
import scipy.linalg
from helpers import RING, on_ring, order
from references import relative_error

import cvsch
from cvsch.operators.algebra import AxisMatrix


def test_upwind_is_of_first_order():
    solutions = [cvsch.solve(on_ring("u_t + u_x = 0", "sin(x)", n, "upwind"), 1) for n in (32, 64, 128)]
    assert order([relative_error(u(RING), np.sin(RING - 1)) for u in solutions]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("damping", [1, -4])
def test_collocation_inflates_H1_as_in_the_paper(damping):
    def top(scheme):
        axis = cvsch.Periodic("-pi/2", "pi/2", 16, scheme)
        return cvsch.schrodingerise(cvsch.PDE(f"u_t + cos(x)^2*u_x + {damping}*u = 0", "1", {"x": axis}), 1).bounds[1]

    assert top("collocation") == pytest.approx(113 / 30 - damping, abs=1e-3)
    assert top("galerkin") < 0.5 - damping


def test_a_large_toeplitz_factor_goes_by_transforms():
    rng = np.random.default_rng(0)
    matrix, tensor = scipy.linalg.toeplitz(*rng.normal(size=(2, 300)) * [[1], [1j]]), rng.normal(size=(2, 300, 3))
    for factor in AxisMatrix(1, matrix), AxisMatrix(1, matrix).adjoint:
        assert factor._spectrum is not None
        np.testing.assert_allclose(factor.apply(tensor), factor.matrix @ tensor, atol=1e-11)


def test_a_sawtooth_on_a_fine_ring_leaves_no_h1():
    problem = cvsch.PDE("u_t = 50*i*x*u", "1", {"x": cvsch.Periodic(-7, 7, 1024)})
    assert cvsch.schrodingerise(problem, 1).bounds == (0, 0)
