from pathlib import Path

import numpy as np
import pytest
from compile_programs import PROGRAMS, compiled
from helpers import X, stock_state

import cvsch

KEPT = Path(__file__).parents[2] / "programs"


def loaded(path):
    return cvsch.sf.load(str(path), ir="xir" if path.suffix == ".xir" else "blackbird")


@pytest.mark.parametrize("suffix", [".xbb", ".xir"])
def test_a_saved_program_gives_the_same_state_in_stock(heat_circuit, suffix, tmp_path):
    (path,) = heat_circuit.save(tmp_path / f"heat{suffix}")
    program = loaded(path)
    assert isinstance(program.circuit[-1].op, cvsch.sf.ops.MeasureHomodyne)
    assert heat_circuit.decode(stock_state(program, **program.backend_options))(X) == pytest.approx(
        heat_circuit.run()(X), abs=1e-12
    )


@pytest.mark.parametrize("suffix", [".xbb", ".xir"])
def test_an_idle_last_mode_survives(suffix, tmp_path):
    circuit = cvsch.compile(cvsch.ODE(np.diag([1j, 0]), [1, 0]), 1, backend="gaussian")
    program = loaded(*circuit.save(tmp_path / f"idle{suffix}"))
    assert circuit.decode(stock_state(program, "gaussian"))() == pytest.approx([np.exp(1j), 0])


def test_what_blackbird_would_corrupt_is_refused(tmp_path):
    circuit = cvsch.compile(cvsch.load("damped_oscillator"))
    with pytest.raises(cvsch.CvschError, match="Save as XIR"):
        circuit.save(tmp_path / "rails.xbb")
    assert not list(tmp_path.iterdir())
    program = loaded(*circuit.save(tmp_path / "rails.xir"))
    assert circuit.decode(stock_state(program, cutoff_dim=circuit.cutoff))() == pytest.approx(circuit.run()())


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_kept_programs_are_current(name, tmp_path):
    """Signs of eigenvectors differ between machines, so programs are compared by the states that they make."""
    for path in compiled(name).save(tmp_path / name):
        fresh, kept = loaded(path), loaded(KEPT / path.name)
        if PROGRAMS[name]["backend"] in ("gaussian", "X8"):
            states = [np.c_[s.means(), s.cov()] for s in (stock_state(p, "gaussian") for p in (fresh, kept))]
        else:
            states = [cvsch.simulate(p, fresh.backend_options.get("cutoff_dim", 40)).ket() for p in (fresh, kept)]
        assert states[0] == pytest.approx(states[1], abs=1e-6), "Run `make programs`."
