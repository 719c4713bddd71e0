import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import costs
import demo
import local_cloud
import loss
import paper
import pytest
import shots

import cvsch
from cvsch.cli import main

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "cvsch"
LAYERS = """errors machine threads problem bases reductions operators estimates checks warp gates simulator encodings
backends
    results solver sizing compiler experiments cli __main__""".split()


def imports():
    """For each module of the package, those that it imports, wherever it does so."""
    paths = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}
    graph = {place: set() for place in paths if place != ("__init__",)}
    for place, targets in graph.items():
        for node in ast.walk(ast.parse(paths[place].read_text(encoding="utf-8"))):
            named = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            assert not any(name.startswith("cvsch") for name in [*named, getattr(node, "module", None) or ""]), place
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*place[: -node.level], *(node.module.split(".") if node.module else ()))
                for alias in node.names:
                    targets.add(next(own for own in [(*base, alias.name), base, (*base, "__init__")] if own in paths))
    return graph


def test_a_folder_imports_only_from_those_above_it():
    for place, targets in imports().items():
        for target in targets - {("__init__",)}:  # which imports nothing until it is asked for a name
            assert LAYERS.index(target[0]) <= LAYERS.index(place[0]), (place, target)


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) > len(LAYERS)


def test_the_tests_mirror_the_folders():
    folders = {path.name for path in PACKAGE.iterdir() if (path / "__init__.py").exists()}
    assert folders == {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}


def test_only_the_backends_touch_outside_simulators():
    for path in PACKAGE.rglob("*.py"):
        touches = re.search(
            r"(?m)^\s*(import|from) (strawberryfields|xcc|piquasso|\S*\.loader)", path.read_text("utf-8")
        )
        assert "backends" in path.parts or path == PACKAGE / "__init__.py" or not touches, path


def test_importing_is_light_and_leaves_no_trace():
    script = """
import sys, cvsch, cvsch.cli
assert "numpy" not in sys.modules
cvsch.compile(cvsch.load("damped_oscillator")).resources
assert "strawberryfields" not in sys.modules
import scipy.integrate
assert cvsch.sf.Program and "pkg_resources" not in sys.modules and not hasattr(scipy.integrate, "simps")
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in cvsch.__all__:
        assert getattr(cvsch, name) is not None and f"`{name}" in manual


@pytest.mark.filterwarnings("ignore:The mesh that you fixed")
@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_the_samples_in_the_manual_run(page, tmp_path, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    with local_cloud.LocalCloud() as cloud:
        monkeypatch.setenv("XANADU_CLOUD_PORT", str(cloud.server_port))
        monkeypatch.setenv("XANADU_CLOUD_REFRESH_TOKEN", local_cloud.REFRESH_TOKEN)
        for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", text):
            if language == "python":
                exec(code, names)
            elif language == "toml":
                Path("problem.toml").write_text(code, encoding="utf-8")
                assert cvsch.solve(cvsch.load("problem.toml"), tol=1e-2).error_estimate <= 1e-2
            for line in re.findall(r"(?m)^cvsch ([^#\n]*)", code) if language == "sh" else ():
                assert main(line.split()) == 0
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_demo(tmp_path, capsys):
    of_state, of_shots = demo.main(ROOT / "programs" / "heat.toml", tmp_path / "heat.png")
    assert of_state < 1e-2 and of_shots < 0.05
    printed = capsys.readouterr().out
    assert (
        all(word in printed for word in ["modes", "Vgate", "p*", "success", "shots × gates"])
        and "Ket" not in printed
        and (tmp_path / "heat.png").exists()
    )


def test_the_other_examples_draw(tmp_path, capsys):
    loss.main(tmp_path / "loss.png", points=2)
    paper.main(tmp_path, "constant_speed", "two_band_growing")
    errors = [float(row.split("|")[2]) for row in capsys.readouterr().out.splitlines()[2:]]
    assert len(errors) == 4 and max(errors) < 1e-3 and len(list(tmp_path.glob("*.png"))) == 3


def test_a_whole_circuit_beats_das_et_al(tmp_path, capsys):
    costs.das(tmp_path, [("Dirichlet", 4)])
    cells = [
        float(cell.strip(" %").replace(",", "")) for cell in capsys.readouterr().out.splitlines()[1].split("|")[2:-1]
    ]
    cutoff, error, frobenius, their_error, success, their_success, ceiling, gates, their_gates = cells
    assert max(error, frobenius) <= their_error and their_success <= success < ceiling
    assert cutoff == 64 and gates <= their_gates / 5


def test_the_figures_of_cost_draw(tmp_path):
    costs.points(tmp_path, binary=(5, 20), rail=(4, 5))
    costs.success(tmp_path, cutoffs=(24,), tolerances=(1e-2, 1e-3))
    costs.dimensions(tmp_path, counts=(3, 6))
    costs.epsilon(tmp_path, powers=(0,))
    costs.circuit(tmp_path)
    shots.errors(tmp_path, powers=(4, 6), seeds=2)
    assert len(list(tmp_path.glob("*.png"))) == 6
