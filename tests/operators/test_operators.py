from helpers import on_ring
from hypothesis import given, settings
from hypothesis import strategies as st

import cvsch


@given(st.floats(0.1, 2), st.floats(-1, 1))
@settings(max_examples=5)
def test_a_flux_in_divergence_form_keeps_the_mass(k, b):
    H = cvsch.schrodingerise(on_ring(f"u_t = (({k} + x)*u_x + {b}*x*u)_x", points=15), 1)
    A = H.H1().dense() + 1j * H.H2().dense()
    assert abs(A[7]).max() < 1e-9 * abs(A).max()  # the row of the constant, though nothing here is periodic
