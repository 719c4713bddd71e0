"""The guarantees that the error estimate rests on, each tested directly on seeded random functions."""

import numpy as np
import scipy.integrate
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import cvsch
from cvsch.estimates.truncation import TruncationError
from cvsch.problem.enclosures import Bounds, enclose
from cvsch.problem.numeric import sample, variable
from cvsch.problem.panels import panels
from cvsch.problem.quadrature import gauss_panels
from cvsch.reductions.pipeline import reduce_problem
from cvsch.warp.ancilla import DriftSpectrum
from cvsch.warp.choice import AncillaRequirement, for_gates, for_hamiltonian

seeds = st.integers(0, 10**6)
x = variable("x")


def random_expression(rng, depth=3):
    if not depth:
        return float(rng.normal()) * x + float(rng.normal())
    inner = random_expression(rng, depth - 1)
    kind = rng.integers(9)
    if kind < 2:
        return [sympy.Add, sympy.Mul][kind](inner, random_expression(rng, depth - 1))
    functions = [
        sympy.sin,
        sympy.cos,
        sympy.tanh,
        sympy.Abs,
        sympy.Heaviside,
        lambda f: sympy.exp(-(f**2)),
        lambda f: f**3,
    ]
    return functions[kind - 2](inner)


@given(seeds)
def test_an_enclosure_contains_its_function(seed):
    rng = np.random.default_rng(seed)
    expr, (low, high) = random_expression(rng) + sympy.I * random_expression(rng, 2), np.sort(rng.normal(size=2) * 3)
    values, box = sample(expr, {"x": np.linspace(low, high, 999)}), enclose(expr, {"x": Bounds(low, high)})[expr]
    for part, bounds in (values.real, box.real), (values.imag, box.imaginary):
        slack = 1e-12 * (1 + abs(part).max())
        assert np.isnan(bounds.low) or bounds.low - slack <= part.min() <= part.max() <= bounds.high + slack


@given(seeds)
def test_panels_integrate_pulses_jumps_and_short_waves(seed):
    rng = np.random.default_rng(seed)
    (centre, edge), width, k = rng.uniform(0.1, 0.9, 2).tolist(), 10 ** rng.uniform(-7, -2), rng.uniform(1, 500)
    expr = sympy.exp(-(((x - centre) / width) ** 2)) / width + sympy.Heaviside(x - edge) * x + sympy.cos(k * x)
    nodes, weights = gauss_panels(panels(expr, "x", (("x", 0.0, 1.0),)).edges)
    assert abs(weights @ sample(expr, {"x": nodes}) - np.pi**0.5 - (1 - edge**2) / 2 - np.sin(k) / k) < 1e-8


@given(seeds)
@settings(max_examples=10)
def test_the_truncation_estimate_bounds_the_error_and_is_near_it(seed):
    rng = np.random.default_rng(seed)
    numbers, sizes, nu = (
        rng.choice(np.arange(4, 30), 3, replace=False),
        rng.uniform(0.1, 1, 3),
        10 ** rng.uniform(-4, -1.5),
    )
    data = " + ".join(f"{a}*cos({n}*x)" for a, n in zip(sizes, numbers))
    reduced = reduce_problem(
        cvsch.PDE(f"u_t = {nu}*u_xx + u_x", f"1 + {data}", {"x": cvsch.Periodic(0, "2*pi")}), 1, 1e-6
    )
    (lost,), _ = TruncationError(reduced).given("x", reduced.bases["x"])  # which holds the waves up to 3
    exact = np.sqrt(np.pi) * np.linalg.norm(sizes * np.exp(-nu * numbers**2))
    assert exact <= lost * (1 + 1e-9) <= 10 * exact + 1e-3


@given(st.floats(0, 30), st.floats(-9, -2))
@settings(max_examples=10)
def test_an_ancilla_meets_its_misfit_at_drifts_that_it_was_not_fitted_to(reach, digits):
    ancilla, miss, _ = for_hamiltonian(AncillaRequirement(DriftSpectrum.uniform(reach), 10**digits, largest=2**20))
    worst = ancilla.residual(np.random.default_rng(0).uniform(0, reach, 200), 0).max()
    assert worst <= 1.5 * miss and worst <= 3 * 10**digits


@given(st.floats(0, 3), st.floats(-3, -1.5))
@settings(max_examples=4)
def test_the_ancilla_of_a_circuit_is_an_exponential_wherever_the_window_looks(reach, digits):
    ancilla = for_gates(AncillaRequirement(DriftSpectrum.uniform(reach), 10**digits, largest=400), True)
    p = np.linspace(0, 3, 301)
    for drift in 0, 0.37 * reach, reach:
        wave = ancilla.own_frame(len(ancilla.amplitudes)).functions(p + drift) @ ancilla.amplitudes / ancilla.level
        assert np.sqrt(2 * scipy.integrate.trapezoid((wave - np.exp(-p - drift)) ** 2, p)) <= 1.5 * 10**digits
