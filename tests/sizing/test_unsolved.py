"""Circuits and costs of problems that are never solved."""

import numpy as np
import pytest

import cvsch
from benchmarks import predictions
from cvsch import PDE, Periodic
from cvsch.cli import main

RING = Periodic(0, "2*pi")
X = np.linspace(0, 6, 20)


def chain(count):
    axes = [f"x{k}" for k in range(count)]
    drifts = " + ".join(f"sin(x{k + 1})/2*diff(u, x{k})" for k in range(count - 1))
    return PDE(
        f"u_t = 0.1*laplace(u) + {drifts}", "*".join(f"(1 + cos({x})/2)" for x in axes), dict.fromkeys(axes, RING)
    )


@pytest.mark.parametrize("seed, basis", [(0, "predicted"), (3, "predicted"), (1, "bound")])
def test_predictions_hold_against_an_independent_solver(seed, basis):
    _, found, error, chance = predictions.trial(seed)
    assert found == basis and 1e-3 < error < 1 and chance == pytest.approx(1, abs=0.01)


def test_an_estimate_counts_the_circuit_and_grows_with_the_axes_alone():
    built = cvsch.compile(chain(8), 0.5, backend="native", verify=False)
    short, long = (cvsch.estimate(chain(count), 0.5, backend="native") for count in (8, 16))
    gates = [sum(cost.gates.values()) for cost in (built.resources, short, long)]
    assert gates[1] == pytest.approx(gates[0], rel=0.1) and gates[2] < 4 * gates[1]
    assert short.basis == "predicted" and {share.basis for share in built.budget.values()} == {"predicted", "bound"}


def test_qubits_are_counted_past_what_can_be_simulated(capsys):
    cost = cvsch.estimate(chain(12), 0.5, backend="qiskit")
    assert cost.qubits > 22 and cost.logical["t"] > 10 * cost.logical["rotations"] > 0
    assert main(["estimate", "heat"]) == 0 and "gates" in capsys.readouterr().out


def test_one_evolution_serves_all_the_data_of_its_band():
    family = cvsch.compile(PDE("u_t + u_x = u_xx/10", "1 + cos(x)", {"x": RING}), 1, backend="native", band=2)
    other = family.with_data("sin(2*x)")
    assert np.allclose(other.run()(X), np.exp(-0.4) * np.sin(2 * (X - 1)), atol=0.01)
    assert [gate.name for gate in other.evolution] == [gate.name for gate in family.evolution]
    with pytest.raises(cvsch.CvschError, match="wider band"):
        family.with_data("sin(3*x)")
