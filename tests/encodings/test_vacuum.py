import importlib.util

import numpy as np
import pytest
import scipy.linalg
from helpers import RING, X, on_line, on_ring

import cvsch
from cvsch.encodings.preparation import PreparationOptions, _StatePreparer
from cvsch.simulator import circuits

HEAT = on_line("u_t = u_xx/4", "(1 + x/2)*exp(-x^2/2)")
HEATED = (1 + X / 3) * np.exp(-(X**2) / 3) / 1.5**0.5
CEILING = np.linalg.norm(HEATED) ** 2 / np.linalg.norm((1 + X / 2) * np.exp(-(X**2) / 2)) ** 2
OSCILLATOR = cvsch.ODE([[0, 1], [-2, -0.7]], [1, 0.5])


def from_vacuum(problem, t=1, **options):
    circuit = cvsch.compile(problem, t, **{"backend": "native", "preparation": "gates"} | options)
    loaded = [c.op for c in circuit.program.circuit if isinstance(c.op, cvsch.sf.ops.Preparation)]
    assert all(type(op).__name__ == "Fock" and op.p[0] == 1 for op in loaded)
    return circuit


def distance(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def made(tensor, cubic=False, allowed=3e-3):
    """The gates for a state, and how far from it they end at a cutoff well above their own."""
    maker = _StatePreparer(PreparationOptions(cubic, allowed, 60))
    tensor = tensor / np.linalg.norm(tensor)
    gates, _, phase = maker.data(tensor, range(tensor.ndim))
    cutoff = max(maker.levels, *tensor.shape) + 8
    ket = np.exp(1j * phase) * circuits.run(gates, [cutoff] * tensor.ndim).ket()
    return gates, np.linalg.norm(ket - np.pad(tensor, [(0, cutoff - size) for size in tensor.shape]))


@pytest.mark.parametrize(
    ("seed", "levels", "cubic"), [(0, 3, True), (1, 2, True), (2, 6, True), (3, 4, False), (4, 10, False)]
)
def test_layers_make_any_state_of_one_mode(seed, levels, cubic):
    rng = np.random.default_rng(seed)
    assert made(rng.normal(size=levels) + 1j * rng.normal(size=levels), cubic)[1] < 6e-3


@pytest.mark.parametrize("shape", [(1, 1), (3, 3), (2, 2, 2), (2, 1, 2)])
def test_a_short_sum_of_products_is_made(shape):
    rng = np.random.default_rng(0)
    tensor = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    for rank in shape:
        tensor = np.tensordot(tensor, rng.normal(size=(rank, 4)), (0, 0))
    assert made(tensor, allowed=6e-3)[1] < 1.2e-2


def test_other_data_is_refused_with_the_reason():
    with pytest.raises(cvsch.CvschError, match="no short sum of products"):
        made(np.random.default_rng(0).normal(size=(12, 12)))


def test_gaussian_data_takes_gaussian_gates():
    lines = {"x": cvsch.Line(), "y": cvsch.Line()}
    problem = cvsch.PDE("u_t = y*u_x - x*u_y", "exp(-(x - 0.3)^2/2 - y^2/2 + x*y/4 + i*x*y/5)", lines)
    circuit = from_vacuum(problem, tol=1e-4)
    assert circuit.resources.non_gaussian_gates == 0 and circuit.error_estimate < 1e-4


def test_heat_takes_one_kind_of_non_gaussian_gate_and_the_same_gates_each_time():
    circuit = from_vacuum(HEAT)
    cost = circuit.resources
    assert distance(circuit.run()(x=X), HEATED) < 1e-2
    assert cost.evolution_gates["Vgate"] == 3 < cost.preparation_gates["Vgate"] == cost.non_gaussian_gates - 3
    assert cost.strongest_cubic == max(abs(g.parameters[0]) for g in circuit._plan.gates if g.name == "Vgate")
    assert (cost.strongest_kerr, cost.states) == (0, 0)
    assert circuit.preparation == from_vacuum(HEAT).preparation


@pytest.mark.parametrize("encoding", ["number", "binary", "rail"])
def test_each_encoding_starts_from_the_vacuum(encoding):
    circuit = from_vacuum(on_ring("u_t + u_x = 0.2*u_xx", "1 + cos(x)"), encoding=encoding)
    assert distance(circuit.run()(x=RING), 1 + np.exp(-0.2) * np.cos(RING - 1)) < 1e-2
    assert 0 < circuit.resources.strongest_kerr <= np.pi


def test_one_photon_keeps_the_stock_engine_pure():
    circuit, sf = from_vacuum(OSCILLATOR, backend="fock", tol=0.03), cvsch.sf
    program = sf.Program(circuit.program.init_num_subsystems)
    with program.context as q:
        for command in circuit.program.circuit[:-1]:
            if type(command.op).__name__ == "_New_modes":
                q = (*q, *sf.ops.New(len(command.reg)))
            else:
                command.op | tuple(q[register.ind] for register in command.reg)
    state = sf.Engine("fock", backend_options={"cutoff_dim": circuit.cutoff}).run(program).state
    assert state.is_pure and distance(circuit.decode(state)(), scipy.linalg.expm(OSCILLATOR.A) @ [1, 0.5]) < 0.03
    assert distance(circuit.decode(cvsch.simulate(circuit.program, circuit.cutoff))(), circuit.run()()) < 1e-6


@pytest.mark.parametrize(("tol", "share"), [(1e-2, 0.7), (1e-6, 0.9), (1e-3, 0.98)])
def test_solve_reaches_the_chance_that_is_asked_for(tol, share):
    solution = cvsch.solve(HEAT, 1, tol=tol, success=share * CEILING)
    assert share * CEILING <= solution.success_probability < solution.success_ceiling
    assert solution.success_ceiling == pytest.approx(CEILING, rel=10 * tol)
    assert distance(solution(x=X), HEATED) < tol and "success ceiling" in repr(solution)


def test_by_default_no_cheap_factor_of_two_is_left():
    assert cvsch.solve(HEAT, 1).success_probability > CEILING / 2
    circuit = cvsch.compile(OSCILLATOR, 1, backend="native")
    assert circuit.success_probability > 0.4 * circuit.success_ceiling


@pytest.mark.parametrize("call", [cvsch.solve, cvsch.compile])
def test_past_the_ceiling_is_refused_with_the_ceiling(call):
    with pytest.raises(cvsch.CvschError, match=r"ceiling of 0\.(79|8)"):
        call(HEAT, 1, success=0.9)
    with pytest.raises(cvsch.CvschError, match="success must be"):
        call(HEAT, 1, success=2)


def test_a_chance_that_fixed_sizes_cannot_give_is_refused():
    with pytest.raises(cvsch.CvschError, match="leave `cutoff`"):
        cvsch.solve(HEAT, 1, tol=1e-2, cutoff=16, success=0.7)
    with pytest.raises(cvsch.CvschError, match="succeeds with chance"):
        cvsch.compile(on_line("u_t = u_xx/4"), 1, backend="gaussian", success=0.5)


@pytest.mark.parametrize("encoding", ["quadrature", "binary"])
def test_a_circuit_reaches_the_chance_that_is_asked_for(encoding):
    problem, wanted = (HEAT, 0.4) if encoding == "quadrature" else (OSCILLATOR, 0.3)
    solution = from_vacuum(problem, encoding=encoding, success=wanted, tol=0.02).run()
    assert wanted <= solution.success_probability < solution.success_ceiling


@pytest.mark.parametrize(
    ("problem", "options", "points"),
    [
        (HEAT, {}, {"x": X}),
        (OSCILLATOR, {"preparation": "gates", "tol": 0.03}, {}),
        (on_ring("i*u_t = -u_xx/2 + cos(x)*u", "1 + cos(x)"), {}, {"x": RING}),
    ],
)
def test_piquasso_runs_the_same_gates(problem, options, points):
    import piquasso as pq

    circuit = cvsch.compile(problem, 1, backend="piquasso", **options)
    config = pq.Config(cutoff=circuit.cutoff, hbar=2)
    state = pq.PureFockSimulator(d=circuit.resources.modes, config=config).execute(circuit.to_piquasso(False)).state
    np.testing.assert_allclose(circuit.decode(state)(**points), circuit.run()(**points), atol=1e-12)
    assert distance(circuit.run()(**points), cvsch.solve(problem, 1)(**points)) < circuit.settings["tol"]
    measured = isinstance(circuit.to_piquasso().instructions[-1], pq.HomodyneMeasurement)
    assert measured == (circuit.success_probability < 1)


def test_without_piquasso_the_refusal_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(cvsch.CvschError, match="pip install"):
        cvsch.compile(HEAT, 1, backend="piquasso")
