"""The averaged, direct and cheapest methods, and the source of the phase."""

import numpy as np
import pytest
from helpers import on_ring, order
from references import relative_error

import cvsch
from benchmarks.scaling import POINTS, resolved_bands, two_bands


@pytest.mark.filterwarnings("ignore::cvsch.AccuracyWarning")
def test_averaging_is_of_second_order_and_knows_its_error():
    errors = []
    for eps in 0.02, 0.01, 0.005:
        solution = cvsch.solve(two_bands(eps), 1, tol=1e-5, method="averaged")
        errors.append(relative_error(solution(POINTS), resolved_bands(eps)))
        assert errors[-1] / 2 < solution.error_estimate < 20 * errors[-1]
    assert order(errors) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(("eps", "method"), [(1, "direct"), (1e-3, "averaged")])
def test_the_cheapest_circuit_is_small_at_both_ends(eps, method, tmp_path):
    circuit = cvsch.compile(two_bands(eps), 1, tol=0.02, backend="native", method="cheapest")
    solution = circuit.run()
    assert circuit.settings["method"] == method
    assert sum(sum(part.resources.gates.values()) for part in circuit.parts.values() or [circuit]) < 1500
    assert relative_error(solution(POINTS), resolved_bands(eps)) <= 0.02
    solution.save(tmp_path / "u.npz")
    assert cvsch.load_result(tmp_path / "u.npz")(POINTS) == pytest.approx(solution(POINTS))


def test_the_direct_method_starts_from_the_mesh_that_the_phase_predicts():
    solution = cvsch.solve(two_bands(0.003), 1, tol=1e-4, method="direct")
    assert relative_error(solution(POINTS), resolved_bands(0.003)) <= 1e-4


def test_averaging_declines_where_the_gap_closes():
    equations = ["u_t + u_x = w", "w_t + w_x = -i*(1.001 - cos(x - 2))/eps*w - u"]
    problem = on_ring(equations, {"u": 1, "w": 0}, parameters={"eps": 0.01}, fast_scale="eps")
    with pytest.raises(cvsch.CvschError, match=r"at x = (2|1\.9).*direct"):
        cvsch.solve(problem, 1, method="averaged")


def test_a_phase_from_characteristics_is_said_to_be_classical():
    problem = on_ring("u_t + u_x = i*(2 + cos(x))/eps*u", "1", parameters={"eps": 1e-6}, fast_scale="eps")
    circuit = cvsch.compile(problem, 1, phase="characteristics")
    exact = np.exp(1e6j * (2 + np.sin(POINTS) - np.sin(POINTS - 1)))
    assert relative_error(circuit.run()(POINTS), exact) <= 1e-2
    assert "phase" not in circuit.parts and "classical" in repr(circuit)


@pytest.mark.parametrize("option", [{"method": "direct"}, {"phase": "circuit"}])
@pytest.mark.parametrize("call", [cvsch.solve, cvsch.compile])
def test_a_method_with_no_fast_scale_is_refused(call, option):
    with pytest.raises(cvsch.CvschError, match="fast_scale"):
        call(cvsch.load("heat"), **option)
