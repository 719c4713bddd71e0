import numpy as np
import pytest
import scipy.linalg
from helpers import RING, on_ring, order, stock_state

import cvsch
from cvsch.compiler import routes
from cvsch.encodings import trotter
from cvsch.gates import dual_rail, walsh
from cvsch.gates.gate import Gate
from cvsch.gates.qubits import PhasePolynomial, conjugated, towards_z
from cvsch.simulator import circuits

pytestmark = pytest.mark.filterwarnings("ignore:The mesh that you fixed")


def compiled(problem, t=0.5, **options):
    return cvsch.compile(problem, t, **{"backend": "native", "encoding": "binary"} | options)


def walled(equations, initial, boundary="dirichlet", **walls):
    return cvsch.PDE(equations, initial, {"x": cvsch.Interval(0, 1, boundary, **walls)})


def torus(equations, initial, points=None):
    return cvsch.PDE(equations, initial, {name: cvsch.Periodic(0, "2*pi", points) for name in "xy"})


KINDS = {
    "variable speed": on_ring("u_t + (1 + sin(x)/2)*u_x = 0"),
    "time-dependent": on_ring("u_t + cos(3*t)*sin(x)*u_x = -t*u"),
    "potential": on_ring("i*u_t = -u_xx/2 + exp(sin(x))*u"),
    "system": on_ring(["u_t = v_x - u", "v_t = u_x + cos(x)*u"], {"u": "cos(x)", "v": "1"}),
    "three fields": on_ring(["u_t = v", "v_t = w - u", "w_t = w_x - v"], {"u": "cos(x)", "v": "1", "w": "sin(2*x)"}),
    "source": on_ring("u_t = -u_x + cos(2*t)*sin(x)"),
    "upwind": on_ring("u_t + (2 + cos(x))*u_x = 0", points=8, scheme="upwind"),
    "collocation": on_ring("u_t + (2 + cos(x))*u_x = 0", points=16, scheme="collocation"),
    "dirichlet": walled("u_t = 0.05*u_xx - x*u", "sin(pi*x)"),
    "neumann": walled("i*u_t = -0.1*u_xx + 3*cos(pi*x)*u", "1 + cos(pi*x)", "neumann"),
    "wave": on_ring("u_tt = u_xx", {"u": "sin(x)", "u_t": "cos(2*x)"}),
    "robin": walled("u_t = 0.01*u_xx", "cos(0.8603336*x)", None, left="u_x = 0", right="u_x + u = 0"),
    "plane": torus("u_t + sin(y)*u_x = i*cos(x + y)*u", "1 + cos(x)/2 + sin(y)/3"),
    "line": cvsch.PDE("i*u_t = -u_xx/2 + x^2/2*u + x*u", "exp(-x^2/2)", {"x": cvsch.Line()}),
    "ode": cvsch.ODE(np.diag([1.0] * 4, 1) - np.diag([2.0] * 4, -1) - np.eye(5), np.arange(5.0)),
    "driven ode": cvsch.ODE(lambda t: np.array([[0, 1 + t], [-1, -0.3]]), [1, 0], b=[0, 1]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_problem_compiles_to_its_solution(kind):
    problem = KINDS[kind]
    circuit, wanted = compiled(problem, tol=0.02), cvsch.solve(problem, 0.5, tol=1e-4)
    axes = getattr(problem, "domain", {})
    ends = {cvsch.Periodic: RING[::25], cvsch.Interval: np.linspace(0, 1, 9), cvsch.Line: np.linspace(-3, 3, 9)}
    points = dict(zip(axes, np.meshgrid(*(ends[type(axis)] for axis in axes.values()))))
    assert np.linalg.norm(circuit.run()(**points) - wanted(**points)) < 0.03 * np.linalg.norm(wanted(**points))
    assert {gate.name for gate in circuit.evolution} <= {"BSgate", "Rgate", "CKgate", "Dgate"}


def piece_matrix(splitting, piece, qubits):
    """The Hermitian matrix of one piece, from the gates that a short step of it emits."""
    pivot, rule, step = splitting.layout.pivot(piece.pairing), ((0.3, 1.0),), 1e-3
    change = splitting.layout.frame(piece.pairing) + ([] if pivot is None else [towards_z(pivot, piece.angle)])
    diagonal = PhasePolynomial(walsh.scaled(splitting.series(piece, rule), step))
    gates, phase = dual_rail.lowered(conjugated(change, diagonal), qubits)
    pairs, columns = [(2 * q, 2 * q + 1) for q in range(qubits)], []
    for bits in np.ndindex(*[2] * qubits):
        photons = [Gate("Fock", (pair[bit],), (1,)) for pair, bit in zip(pairs, bits)]
        columns.append(circuits.run(photons + gates, [2] * 2 * qubits).one_photon_each(pairs).ravel())
    return scipy.linalg.logm(np.exp(1j * phase) * np.transpose(columns)) / (1j * step)


@pytest.mark.parametrize(
    ("problem", "inner"),
    [
        (on_ring("u_t = 0.1*u_xx + u_x + i*0.01*u_xxx", "cos(x)", 8), slice(None)),
        (on_ring("u_t = cos(x)*u_x", "cos(x)", 16), slice(1, -1)),
        (on_ring("u_t = sin(2*x + t)*u_xx/9 + sin(3*x)*u_x", "cos(x)", 16), slice(3, -3)),
        (on_ring("u_t = (2 + cos(x))*u_x", "cos(x)", 8, "upwind"), slice(None)),
        (on_ring("u_t = u_x + exp(cos(x))*u", "cos(x)", 8, "collocation"), slice(None)),
        (cvsch.PDE("u_t = x*u_x + u_xx/99", "sin(pi*x)", {"x": cvsch.Interval(0, 1, "dirichlet", 8)}), slice(None)),
        (cvsch.ODE(np.random.default_rng(0).normal(size=(8, 8)), np.ones(8)), slice(None)),
    ],
)
def test_the_pieces_add_up_to_the_matrix_of_the_terms(problem, inner, monkeypatch):
    """An adder wraps round, so the shortest waves of a Galerkin axis are left out of the comparison."""
    monkeypatch.setattr(routes, "wants_ring", lambda solved: False)
    seen, evolution = [], trotter.evolution
    monkeypatch.setattr(trotter, "evolution", lambda *given: seen.append(given) or evolution(*given))
    compiled(problem, 0.01, tol=0.1)
    H, splitting = seen[0][:2]
    qubits = len(H.initial).bit_length() - 1
    total = sum((1 if piece.damping else 1j) * piece_matrix(splitting, piece, qubits) for piece in splitting.terms)
    np.testing.assert_allclose(total[inner, inner], H.shifted([(0.3, 1)]).dense()[inner, inner], atol=1e-8)


@pytest.mark.filterwarnings("ignore::cvsch.AccuracyWarning")
@pytest.mark.parametrize(("wanted", "steps"), [(1, (16, 32, 64)), (2, (4, 8, 16)), (4, (2, 4, 8))])
def test_each_formula_has_its_order(wanted, steps):
    problem = on_ring("i*u_t = -u_xx/2 + cos(x)*u", "1 + cos(x)", 16)
    exact = cvsch.solve(problem, 0.5, tol=1e-11)(x=RING)
    runs = [compiled(problem, tol=1e-9, order=wanted, steps=n).run()(x=RING) for n in steps]
    assert order([np.linalg.norm(u - exact) for u in runs]) == pytest.approx(wanted, abs=0.2)


def test_the_same_evolution_serves_other_data():
    first, second = (
        compiled(on_ring("i*u_t = -u_xx/2 + cos(x)*u", data, 16), order=2, steps=8) for data in ("1", "exp(sin(x))")
    )
    assert first.evolution == second.evolution and first.preparation != second.preparation


def test_a_step_costs_the_square_of_the_qubits_and_the_data_their_number():
    qubits, steps, data = np.array([6, 7, 8, 9, 10]), [], []
    for n in qubits:
        circuit = compiled(on_ring("u_t + sin(x)*u_x + cos(x)/2*u = 0", "1 + cos(x)", 2**n), tol=0.1, order=2, steps=2)
        steps.append(sum(gate.name == "CKgate" for gate in circuit.evolution))
        data.append(sum(gate.name == "CKgate" for gate in circuit.preparation))
        assert circuit.resources.modes == 2 * n == 2 * circuit.resources.qubits
    assert not np.diff(steps, 3).any() and np.diff(steps, 2).all() and not np.diff(data, 2).any()


@pytest.fixture(scope="module")
def damped():
    return compiled(on_ring("u_t + u_x = 0.2*u_xx", "1 + cos(x)", 4, "collocation"))


def test_shots_give_the_intensity_and_a_lost_photon_is_seen(damped):
    samples, grid = damped.run(shots=20_000, seed=1), np.arange(4) * np.pi / 2
    wanted = (1 + np.exp(-0.1) * np.cos(grid - 0.5)) ** 2
    np.testing.assert_allclose(
        samples.populations.value / samples.populations.value.sum(), wanted / wanted.sum(), atol=0.03
    )
    with pytest.warns(cvsch.AccuracyWarning):
        lossy = damped.run(shots=5_000, seed=1, efficiency=0.8)
    dark = (lossy.raw[:, :4].reshape(-1, 2, 2).sum(axis=2) == 0).any(axis=1)
    assert dark.mean() == pytest.approx(1 - 0.8**2, abs=0.03) and not lossy.accepted[dark].any()


def test_resources_drawing_and_files_cover_it(damped, tmp_path):
    cost = damped.resources
    assert (cost.qubits, cost.modes) == (2, 5) and cost.conditional_displacements > 0
    assert 0 < cost.two_qubit_gates < cost.non_gaussian_gates and "qubits" in repr(cost)
    assert "[CK]" in damped.draw()
    assert "CKgate" in damped.save(tmp_path / "ring.xir")[0].read_text()
    damped.run(shots=100, seed=0).save(tmp_path / "shots.npz")
    assert cvsch.load_result(tmp_path / "shots.npz").raw.shape == (100, 5)


def test_a_small_circuit_runs_on_the_stock_backend():
    problem = on_ring("i*u_t = -u_xx/2 + cos(x)*u", "1 + cos(x)", 8)
    circuit = compiled(problem, backend="fock")
    u = circuit.decode(stock_state(circuit.program, cutoff_dim=2))(x=RING)
    assert np.linalg.norm(u - cvsch.solve(problem, 0.5)(x=RING)) < 0.01 * np.linalg.norm(u)


def test_auto_takes_the_fewer_modes_and_never_changes_a_named_backend():
    problem = on_ring("u_t + cos(x)^2*u_x + u = 0", points=32)
    circuit = cvsch.compile(problem, 0.5, tol=0.02)
    assert (circuit.settings["encoding"], circuit.settings["backend"]) == ("binary", "native")
    with pytest.raises(cvsch.CvschError, match="fock backend"):
        cvsch.compile(problem, 0.5, tol=0.02, backend="fock")
    assert cvsch.compile(cvsch.ODE([[0, 1], [-1, 0]], [1, 0]), 1).settings["encoding"] == "rail"


def test_points_that_are_no_power_of_two_are_refused():
    with pytest.raises(cvsch.CvschError, match="power of two"):
        compiled(on_ring("u_t = u_x", points=12))
