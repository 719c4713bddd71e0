import numpy as np
import pytest
import references
from helpers import RING, on_ring, order
from paper import COUPLINGS, variant
from references import relative_error

import cvsch
from benchmarks import scaling

pytestmark = pytest.mark.filterwarnings("ignore:The mesh that you fixed")
X = np.linspace(-1.57, 1.57, 500)
FAST = {"parameters": {"eps": 0.01}, "fast_scale": "eps"}


@pytest.mark.parametrize("eps", [1, 1e-2, 1e-4])
def test_one_mesh_serves_every_eps(eps):
    solution = cvsch.solve(variant("variable_speed", eps=eps, points=48, **{"lambda": "1 + 2*i"}))
    assert relative_error(solution(X), references.variable_speed(X, 1, eps, 1 + 2j)) < 1e-6
    assert solution.settings["phase_from"] == "Schrödingerisation"


def test_constant_speed_needs_no_ancilla():
    solution = cvsch.solve(cvsch.load("constant_speed_wavy"))
    assert relative_error(solution(X), references.smooth_factor(X - 1) * np.exp(-1 + 100j * X)) < 1e-11
    assert [part.settings["ancilla"] for part in solution.parts.values()] == ["none", "none"]


@pytest.mark.parametrize(
    ("data", "exact"),
    [
        ("sin(x)*cos(x/eps) + 2", lambda x: np.sin(x) * np.cos(100 * x) + 2),
        ("exp(i*(x + sin(x))/eps)", lambda x: np.exp(100j * (x + np.sin(x)))),
        ("exp(cos(x/eps)/2)", lambda x: np.exp(np.cos(100 * x) / 2)),
    ],
)
def test_oscillatory_data(data, exact):
    solution = cvsch.solve(on_ring("u_t + u_x = i*cos(x)/eps*u", data, **FAST), 0.7, tol=1e-5)
    assert relative_error(solution(RING), exact(RING - 0.7) * np.exp(100j * (np.sin(RING) - np.sin(RING - 0.7)))) < 1e-5


@pytest.mark.parametrize("name", COUPLINGS)
def test_two_bands_and_the_worth_of_prepared_data(name):
    x, exact = references.two_band(COUPLINGS[name], 0.01)
    prepared, plain = (
        relative_error(cvsch.solve(cvsch.load(name), tol=1e-4, prepared=p)(x), exact, np.inf) for p in (True, False)
    )
    assert prepared < 1.5e-3 and plain > 10 * prepared


def test_two_bands_on_a_mesh_chosen_from_tol():
    x, exact = references.two_band(COUPLINGS["two_band"], 0.3)
    equations = ["u1_t + u1_x = u2", "u2_t + 4*u2_x = -i*(1.5 + cos(x))/eps*u2 - u1"]
    problem = on_ring(
        equations, dict.fromkeys(["u1", "u2"], "1 + cos(x)/2 + i*sin(x)"), parameters={"eps": 0.3}, fast_scale="eps"
    )
    assert relative_error(cvsch.solve(problem, 1, tol=1e-4)(x), exact) < 1e-4


def test_upwind_geometric_optics_is_of_first_order():
    exact = references.variable_speed(X, 1, 0.01)
    errors = [
        relative_error(cvsch.solve(variant("variable_speed", points=n, scheme="upwind"), tol=1e-4)(X), exact)
        for n in (64, 128, 256)
    ]
    assert order(errors) == pytest.approx(1, abs=0.1)


def test_upwind_reaches_the_fast_variable():
    profile = cvsch.derive(variant("two_band", scheme="upwind"))["profile"]
    assert [axis.scheme for axis in profile.domain.values()] == ["upwind", "upwind"]


def test_hopping_densities():
    x, f = references.hopping(1, 64, 20)
    with pytest.warns(cvsch.AccuracyWarning, match="ends of an axis"):
        solution = cvsch.solve(cvsch.load("hopping"), tol=1e-4)
    assert relative_error(solution.integrate("v", x=x), 4 * np.pi * f.mean(axis=-1), np.inf) < 1e-2
    assert solution.settings["phase_from"] == "characteristics" and solution.success_probability == pytest.approx(1)


def test_H1_of_hopping():
    profile = cvsch.derive(cvsch.load("hopping"))["profile"]
    b = abs(np.sin(np.linspace(-2 * np.pi, 2 * np.pi, 16, endpoint=False) + 1)).max() / 2
    assert cvsch.schrodingerise(profile, 2, balance=False).bounds[1] == pytest.approx(b / np.sqrt(2), abs=5e-3)
    assert cvsch.schrodingerise(profile, 2).unitary


def test_a_gap_that_nearly_closes_is_warned_of():
    with pytest.warns(cvsch.AccuracyWarning, match="the gap E falls"):
        cvsch.solve(variant("hopping_fast", points=8), 0.1, tol=0.5)


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        (["u_t = u_xx + i/eps*u"], "second order"),
        (["u_t = u_x/eps"], "of order 1/eps"),
        (["u_t = -u/eps"], "grow or decay"),
        (["u_t = u_x + w/eps", "w_t = 2*w_x - u/eps"], "do not commute"),
        (["u_t = i*u/eps", "w_t = i*sqrt(2)*w/eps"], "not periodic"),
    ],
)
def test_other_forms_are_refused(equations, words):
    with pytest.raises(cvsch.CvschError, match=words):
        cvsch.solve(on_ring(equations, {text[0]: "1" for text in equations}, **FAST), 1, method="profile")


def test_the_shift_study_agrees_with_separate_runs():
    problem, register = cvsch.load("amplitude"), cvsch.Register(8)
    study = cvsch.shift_study(problem, shifts=[-4, 2], register=register)
    x = np.linspace(-np.pi / 2, np.pi / 2, 16, endpoint=False)
    k = np.searchsorted(study.outcomes, study.p_stars[1] + 2)
    alone = cvsch.solve(problem, shift=2, ancilla=register, tol=0.5).at(study.outcomes[k])
    assert abs(alone(x) - cvsch.solve(problem, tol=1e-9)(x)).max() == pytest.approx(study.errors[1, k], rel=1e-2)
    assert study.usable(0.08)[0] < study.usable(0.08)[1]


@pytest.mark.parametrize("backend", ["fock", "gaussian"])
def test_constant_speed_on_the_stock_backends(backend):
    circuit = cvsch.compile(cvsch.load("constant_speed"), tol=1e-6, backend=backend)
    assert relative_error(circuit.run()(X), references.smooth_factor(X - 1) * np.exp(-1 + 100j)) < 1e-6


def test_two_bands_on_the_gaussian_backend():
    x, exact = references.two_band(COUPLINGS["two_band"], 0.01)
    assert relative_error(cvsch.compile(cvsch.load("two_band"), tol=1e-3, backend="gaussian").run()(x), exact) < 2e-3


def test_variable_speed_gate_by_gate():
    circuit = cvsch.compile(cvsch.load("variable_speed"), backend="native")
    states = {name: cvsch.simulate(part.program, part.cutoff) for name, part in circuit.parts.items()}
    assert relative_error(circuit.decode(states)(X), references.variable_speed(X, 1, 0.01)) < 1e-2


@pytest.mark.parametrize("eps", [0.01, 1e-3])
def test_two_bands_that_exchange_norm_keep_a_small_mesh(eps):
    solution = cvsch.solve(scaling.two_bands(eps), 1, tol=1e-4)
    assert relative_error(solution(scaling.POINTS), scaling.resolved_bands(eps)) < solution.error_estimate < 1e-4
    assert solution.parts["profile"]._u.space.shape[2] == 7 and solution.parts["profile"]._u.space.shape[1] < 100
