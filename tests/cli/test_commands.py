import csv
import json
from pathlib import Path

import numpy as np
import pytest
import references
from helpers import X

import cvsch
from cvsch.cli import main


@pytest.mark.parametrize("command", [["solve"], ["run", "--backend", "native"]])
def test_the_command_line_writes_every_format(command, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*command, "heat", "--tol", "1e-2", "--json", "--csv", "u.csv", "--save", "u.npz", "--plot"]) == 0
    printed = json.loads(capsys.readouterr().out)
    with open("u.csv") as file:
        header, *rows = csv.reader(file)
    x, real, _ = np.array(rows, dtype=float).T
    assert header == ["x", "re_u", "im_u"] and printed["values"]["re_u"] == list(real)
    assert real == pytest.approx(references.heat(x, 1), abs=1e-2) and Path("heat.png").exists()
    assert cvsch.load_result("u.npz")(X) == pytest.approx(references.heat(X, 1), abs=1e-2)


def test_the_command_line_compiles_and_samples(tmp_path, capsys):
    assert main(["compile", "heat", "--draw", "-o", str(tmp_path / "heat.xbb")]) == 0
    assert "[V]" in capsys.readouterr().out and "Vgate" in (tmp_path / "heat.xbb").read_text()
    assert (
        main(
            ["run", "quantum_walk", "--backend", "X8", "--shots", "9", "--seed", "1", "--csv", str(tmp_path / "a.csv")]
        )
        == 0
    )
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 10


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", "missing.toml"],
        ["solve", "heat", "--tol", "-1"],
        ["run", "heat", "--backend", "gaussian"],
        ["job", "status", "none"],
    ],
)
def test_the_command_line_refuses_with_no_traceback(arguments, capsys):
    assert main(arguments) == 1
    assert capsys.readouterr().err.startswith("error: ")


def test_run_with_no_flags_answers_and_names_its_backend(capsys):
    assert main(["run", "variable_speed", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["settings"]["backend"] == "native" and answer["error_estimate"] < 1e-2


def test_the_flags_for_success_the_vacuum_and_no_verification(capsys):
    assert main(["solve", "heat", "--tol", "1e-3", "--success", "0.7", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert 0.7 <= answer["success_probability"] < answer["success_ceiling"]
    assert main(["compile", "damped_oscillator", "--preparation", "gates", "--no-verify", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert "unverified" in answer["settings"] and answer["resources"]["preparation_gates"]["Kgate"] > 0
    assert main(["solve", "heat", "--success", "0.99"]) == 1 and "ceiling" in capsys.readouterr().err
