import numpy as np
import pytest
import references
from helpers import RING, X, on_line, on_ring, stock_state
from references import relative_error

import cvsch
from benchmarks import survey
from cvsch.simulator import circuits

OSCILLATOR = cvsch.load("damped_oscillator")


def test_heat_is_three_cubic_gates_on_the_stock_backend(heat_circuit):
    solution = heat_circuit.decode(stock_state(heat_circuit.program, cutoff_dim=heat_circuit.cutoff))
    assert relative_error(solution(X), references.heat(X, 1)) <= solution.error_estimate <= 5e-3
    assert solution(X) == pytest.approx(heat_circuit.run()(X))
    cost = heat_circuit.resources
    assert (cost.modes, cost.gates["Vgate"], cost.gates["BSgate"], cost.non_gaussian_gates) == (2, 3, 3, 3)
    assert cost.repetitions == pytest.approx(1 / solution.success_probability) and cost.repetitions < 10
    assert isinstance(heat_circuit.program.circuit[-1].op, cvsch.sf.ops.MeasureHomodyne)
    assert heat_circuit.draw().count("[V]") == 3


def test_a_state_from_another_program_is_warned_of(heat_circuit):
    idle = circuits.run(heat_circuit.preparation, [heat_circuit.cutoff] * 2)
    with pytest.warns(cvsch.AccuracyWarning, match="Run the whole program"):
        assert heat_circuit.decode(idle).error_estimate > 0.1
    with pytest.raises(cvsch.CvschError, match="2 modes"):
        heat_circuit.decode(circuits.run([], [5]))


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
def test_a_circuit_converges_to_solve(tol):
    problem = on_ring("u_t = -(1 + sin(x)/2)*u_x + 0.05*u_xx + cos(2*x)")
    assert (
        relative_error(
            cvsch.compile(problem, 1, tol=tol, backend="native").run()(RING), cvsch.solve(problem, 1, tol=1e-9)(RING)
        )
        < tol
    )


@pytest.mark.parametrize("kind", ["growing", "driven", "system", "walls", "constant_ring", "gaussian"])
def test_each_kind_of_problem_against_its_reference(kind):
    assert survey.verdict(kind, 0, "native")[0] == "within tol"


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (on_line("u_t = u_xxx + u_xx"), {"backend": "gaussian"}, r"k_x\*\*3 is not Gaussian"),
        (on_line("u_t = i*u_xx - x^2*u"), {"backend": "gaussian"}, "does not commute"),
        (on_line("u_t = x*u"), {"backend": "gaussian", "encoding": "quadrature"}, "not bounded above"),
        (on_ring("u_t = cos(x)*u_x"), {"backend": "fock"}, r'modes at cutoff(.|\n)*backend="native"'),
        (on_ring("u_t = cos(x)*u_x"), {"encoding": "number"}, "constant in space"),
        (on_line("u_t = sin(x)*u"), {"encoding": "quadrature"}, "not a polynomial"),
        (OSCILLATOR, {"backend": "fock", "tol": 1e-12}, "cutoff"),
        (
            cvsch.ODE(np.triu(np.ones((3, 3))), np.ones(3)),
            {"backend": "fock", "cutoff": 52, "steps": 40},
            "many minutes",
        ),
        (OSCILLATOR, {"backend": "X8"}, "no homodyne detection"),
        (cvsch.ODE(1j * np.ones((5, 5)), np.ones(5)), {"backend": "X8"}, "5 rails"),
    ],
)
def test_refusals_say_why(problem, options, words):
    with pytest.raises(cvsch.CvschError, match=words):
        cvsch.compile(problem, 1, **options)


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_heat_from_one_sine_between_cold_walls(tol):
    problem = cvsch.PDE("u_t = u_xx", "sin(pi*x)", {"x": cvsch.Interval(0, 1, "dirichlet")})
    assert abs(cvsch.compile(problem, 0.1, tol=tol, backend="native").run()(0.5) / np.exp(-(np.pi**2) / 10) - 1) < tol


def test_an_oscillatory_circuit_speaks_for_all_its_parts():
    circuit = cvsch.compile(cvsch.load("constant_speed"), backend="native", encoding="binary")
    assert circuit.success_probability == min(part.success_probability for part in circuit.parts.values()) < 1
    assert all(f"{name}: Resources" in repr(circuit.resources) for name in circuit.parts)


def test_a_saved_circuit_from_the_vacuum_stays_pure_on_the_stock_engine(tmp_path):
    problem = cvsch.ODE([[0, 1], [-2, -0.7]], [1, 0.5])
    circuit = cvsch.compile(problem, 1, tol=0.03, encoding="binary", preparation="gates", backend="fock")
    (path,) = circuit.save(tmp_path / "circuit.xir")
    state = stock_state(cvsch.sf.load(str(path), ir="xir"), cutoff_dim=circuit.cutoff)
    assert state.is_pure and np.allclose(circuit.decode(state)(), circuit.run()())


def test_data_too_fine_for_any_mesh_is_refused_at_once():
    problem = cvsch.PDE("u_t + u_x = 0", "1 + cos(2^20*x)/2", {"x": cvsch.Periodic(0, "2*pi", 2**30)})
    with pytest.raises(cvsch.CvschError):
        cvsch.compile(problem, 1, verify=False, patience=5)
