import pytest
import references
from helpers import X
from references import relative_error

import cvsch
from cvsch.backends import fock
from cvsch.gates.gate import Gate
from cvsch.simulator import circuits


def test_the_program_does_not_depend_on_hbar(monkeypatch):
    monkeypatch.setattr(cvsch.sf, "hbar", 1)
    assert relative_error(cvsch.compile(cvsch.load("heat")).run()(X), references.heat(X, 1)) < 1e-2


def test_balanced_beamsplitters_make_any_other():
    start, gate = [Gate("Fock", (0,), (2,)), Gate("Fock", (1,), (1,))], Gate("BSgate", (0, 1), (0.4, 1.1))
    assert circuits.run(start + fock._balanced(gate), [4, 4]).ket() == pytest.approx(
        circuits.run([*start, gate], [4, 4]).ket()
    )
