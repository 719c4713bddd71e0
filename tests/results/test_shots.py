import numpy as np
import pytest
import references
import scipy.integrate
import scipy.stats
from helpers import X, on_line, on_ring

import cvsch
from cvsch.bases.hermite import hermite
from cvsch.simulator import circuits

WALK = cvsch.load("quantum_walk")
POPULATIONS = abs(references.ode(WALK.A, WALK.u0, WALK.t)) ** 2
quietly = pytest.mark.filterwarnings("ignore::cvsch.AccuracyWarning")


def agrees(estimate, exact, bias=0.0):
    return np.all(abs(estimate.value - exact) <= 4 * estimate.error + bias)


def test_outcomes_follow_the_exact_distribution(heat_circuit):
    samples, solution = heat_circuit.run(shots=100_000, seed=0), heat_circuit.run()
    basis, p = solution._joint.detector.basis, np.linspace(-12, 12, 20_001)
    cumulative = scipy.integrate.cumulative_trapezoid(solution.outcome_density(p), p, initial=0)
    outcomes = basis.centre + basis.scale * samples.raw[:, -1] / 2**0.5
    assert scipy.stats.kstest(outcomes, lambda value: np.interp(value, p, cumulative)).pvalue > 0.01
    assert agrees(samples.accepted_fraction, solution.success_probability)
    edges = np.linspace(-2, 3, 11)
    exact = [np.mean(references.heat(np.linspace(a, a + 0.5, 200), 1) ** 2) for a in edges[:-1]]
    assert agrees(samples.intensity(edges), exact, 2e-3)
    assert np.array_equal(samples.raw, heat_circuit.run(shots=100_000, seed=0).raw)


def test_error_bars_cover_as_stated(heat_circuit):
    raw, density = heat_circuit.run(shots=400_000, seed=1).raw, abs(heat_circuit.run()(X)) ** 2
    mean = np.average(X, weights=density)
    exact, covered = [np.trapezoid(density, X) ** 0.5, mean, np.average((X - mean) ** 2, weights=density)], []
    for batch in map(heat_circuit.analyse, np.split(raw, 400)):
        covered.append(
            [abs(e.value - x).max() <= np.max(e.error) for e, x in zip([batch.norm, *batch.moments()], np.array(exact))]
        )
    assert np.mean(covered, axis=0) == pytest.approx([0.683] * 3, abs=0.07)


@pytest.mark.parametrize("backend", ["fock", "native", "gaussian", "X8"])
def test_populations_on_every_backend(backend):
    samples = cvsch.compile(WALK, backend=backend).run(shots=50_000, seed=2)
    assert agrees(samples.populations, POPULATIONS) and samples.populations.error.max() < 4e-3


def test_populations_undo_the_balancing_and_skip_the_source():
    problem = cvsch.ODE([[0, 1], [-4, -0.5]], [1, 0.5], [0, 1])
    samples = cvsch.compile(problem, 1, tol=1e-3, backend="native").run(shots=200_000, seed=3)
    exact = references.ode(problem.A, problem.u0, 1, problem.b)
    assert agrees(samples.populations, abs(exact) ** 2, 5e-3) and agrees(samples.norm, np.linalg.norm(exact), 2e-3)


def test_counts_in_fourier_modes_and_on_a_grid():
    waves = cvsch.compile(on_ring("u_t = u_xx/2", "1 + 2*cos(x)", 5), 1, tol=1e-3, backend="native").run(
        shots=50_000, seed=4
    )
    assert agrees(waves.populations, 2 * np.pi * np.array([0, 1 / np.e, 1, 1 / np.e, 0]))
    with pytest.raises(cvsch.CvschError, match="no position"):
        waves.moments()
    grid = cvsch.compile(on_ring("u_t = -u_x", "exp(-2*(x - 2)^2)", 32, "collocation"), 1, backend="gaussian").run(
        shots=20_000, seed=5
    )
    assert agrees(grid.moments()[0], 3) and agrees(grid.moments()[1], 1 / 8)


def test_samples_of_the_gaussian_dilation():
    samples = cvsch.compile(on_line("u_t = u_xx/4 - u_x"), 1, tol=0.05, backend="gaussian").run(shots=200_000, seed=6)
    assert (
        agrees(samples.norm, (np.pi / 1.5) ** 0.25, 1e-3)
        and agrees(samples.moments()[0], 1)
        and agrees(samples.moments()[1], 0.75, 2e-3)
    )


def test_with_no_shot_accepted_it_says_how_many_are_needed():
    circuit = cvsch.compile(on_line("u_t = u_xx"), 1, tol=1e-9, backend="gaussian")
    samples = circuit.run(shots=100, seed=0)
    assert len(samples.raw) == 100 and f"{100 / circuit.success_probability:.2g}" in repr(samples)
    with pytest.raises(cvsch.CvschError, match="need about"):
        samples.moments()


def test_loss_spoils_heat_and_is_warned_of():
    circuit = cvsch.compile(cvsch.load("heat"), backend="native")
    assert circuit.run(loss=1e-12)(X) == pytest.approx(circuit.run()(X), abs=1e-4)
    with pytest.warns(cvsch.AccuracyWarning, match="Lower the loss"):
        solutions = [circuit.run(loss=1e-3), circuit.run(loss=1e-2), circuit.run(loss=1e-2, efficiency=0.8)]
        samples = circuit.run(shots=50_000, seed=0, loss=1e-2, efficiency=0.8)
    errors = [solution.error_estimate for solution in solutions]
    assert 1e-2 < errors[0] < errors[1] < errors[2] == samples.error_estimate
    assert agrees(samples.accepted_fraction, solutions[2].success_probability)
    with pytest.raises(cvsch.CvschError, match="mixed state"):
        solutions[0].at(1)


@quietly
@pytest.mark.parametrize("backend", ["fock", "gaussian"])
def test_a_poor_detector_scales_rails(backend):
    circuit = cvsch.compile(WALK, backend=backend)
    assert circuit.run(efficiency=0.81)() == pytest.approx(0.9 * circuit.run()())
    assert agrees(circuit.run(shots=20_000, seed=0, efficiency=0.81).populations, 0.81 * POPULATIONS)


def test_x8_populations_survive_a_poor_detector():
    circuit = cvsch.compile(WALK, backend="X8")
    assert agrees(circuit.run(shots=50_000, seed=0, efficiency=0.3).populations, POPULATIONS)
    raw = circuit.run(shots=50_000, seed=0).raw
    assert np.array_equal(raw[:, :4].sum(axis=1), raw[:, 4:].sum(axis=1))
    assert raw[:, :4].sum(axis=1).mean() == pytest.approx(np.sinh(1) ** 2, rel=0.02)


@quietly
def test_loss_agrees_between_the_gaussian_and_fock_pictures():
    circuit = cvsch.compile(on_line("u_t = u_xx/8 - u_x/2"), 1, backend="gaussian")
    solution = circuit.run(loss=0.05)
    state = circuits.run(circuit._plan.with_loss(0.05, 1), [20, 20]).amplitudes[0]
    waves = hermite(np.r_[0, X], 20)
    vectors, sizes, _ = np.linalg.svd(np.einsum("abk,ax,b->xk", state, waves[:, 1:], waves[:, 0]), full_matrices=False)
    assert abs(solution(X)) / np.linalg.norm(solution(X)) == pytest.approx(abs(vectors[:, 0]), abs=1e-6)
    gain = np.exp(circuit._plan.readout.log_gain.real)
    assert np.linalg.norm(solution(X)) == pytest.approx(gain * sizes[0], rel=1e-5)


def test_a_devices_samples_are_checked(heat_circuit):
    for raw in np.ones((5, 3)), np.full((5, 2), np.nan), np.ones((0, 2)):
        with pytest.raises(cvsch.CvschError):
            heat_circuit.analyse(raw)


def test_a_level_intensity_is_level_in_bins_that_cut_the_cells():
    ring = cvsch.PDE("u_t + u_x = 0", 1, {"x": cvsch.Periodic(0, 1, 16, "collocation")})
    intensity, error = cvsch.compile(ring, 0.1, backend="native").run(100_000, seed=0).intensity(np.linspace(0, 1, 7))
    assert (abs(intensity - 1) < 4 * error).all() and error.max() < 0.01


def test_the_point_at_the_seam_stands_for_both_ends():
    problem = on_ring("i*u_t = -u_xx/2 + sin(x)*u", "exp(cos(x - 5) + i*x)", scheme="collocation")
    mean = cvsch.compile(problem, 1, backend="native").run(200_000, seed=0).moments()[0]
    assert abs(mean.value[0] - 4.084) < 2 * mean.error[0] < 0.4


def test_a_weight_with_no_norm_is_normed_where_u_lives():
    experiment = cvsch.functional(cvsch.load("heat"), "x", tol=0.02)
    value, error = experiment.run(seed=0)
    assert "where u lives" in experiment.settings["weight_norm"] and abs(value - (np.pi / 2) ** 0.5) < 3 * error < 0.9


def test_kramers_equation_has_one_ceiling():
    problem = cvsch.PDE("u_t = -v*u_x + (v*u)_v + u_vv", "exp(-x^2 - v^2)", dict.fromkeys("xv", cvsch.Line()))
    ceiling = cvsch.compile(problem, 1, backend="gaussian").success_ceiling
    assert cvsch.solve(problem, 1, tol=1e-3).success_ceiling == pytest.approx(ceiling, rel=2e-3)


def test_an_answer_that_is_a_lift_or_an_offset_says_so():
    walls = {x: cvsch.Interval(0, 1, left="u = 0", right=f"u = {y}") for x, y in ("xy", "yx")}
    for problem, t in (cvsch.PDE("laplace(u) = 0", domain=walls), None), (on_ring("u_t = -9*u + 9*cos(x)", "0"), 1):
        solution = cvsch.solve(problem, t, tol=1e-3)
        assert solution.evolved_share < 1e-2 and "classical" in solution.notes[0]
    assert cvsch.solve(cvsch.load("heat"), tol=1e-3).evolved_share == 1
