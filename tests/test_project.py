import ast
import re
import subprocess
import sys
from pathlib import Path

import demo
import local_cloud
import loss
import paper
import pytest

import cvsch
from cvsch.cli import main

ROOT = Path(__file__).parent.parent
LAYERS = """errors machine problem modes optics warp compiler simulator xanadu refinement solution solver study
    decoding noise shots samples search tuning circuit compilation plots storage jobs commands cli __main__""".split()


def test_imports_run_one_way():
    """A method may load `plots` or `storage` when it is called; nothing else reaches down the list."""
    for path in (ROOT / "cvsch").rglob("*.py"):
        place = path.relative_to(ROOT / "cvsch").with_suffix("").parts
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree) if place != ("__init__",) else ():
            if isinstance(node, ast.ImportFrom) and node.level == len(place):
                for target in [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]:
                    deferred = target in ("plots", "storage") and node not in tree.body
                    assert deferred or target == "__version__" or LAYERS.index(target) < LAYERS.index(place[0]), (
                        path,
                        target,
                    )


def test_only_xanadu_touches_strawberry_fields():
    for path in (ROOT / "cvsch").rglob("*.py"):
        touches = re.search(
            r"(?m)^\s*(import|from) (strawberryfields|xcc|\.+xanadu\.loader)", path.read_text(encoding="utf-8")
        )
        assert path.parent.name == "xanadu" or not touches, path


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
    assert demo.main(ROOT / "programs" / "heat.toml", tmp_path / "heat.png") < 5e-3
    printed = capsys.readouterr().out
    assert all(word in printed for word in ["modes", "Vgate", "p*", "success"]) and (tmp_path / "heat.png").exists()


def test_the_other_examples_draw(tmp_path, capsys):
    loss.main(tmp_path / "loss.png", points=2)
    paper.main(tmp_path, "constant_speed", "two_band_growing")
    errors = [float(row.split("|")[2]) for row in capsys.readouterr().out.splitlines()[2:]]
    assert len(errors) == 4 and max(errors) < 1e-3 and len(list(tmp_path.glob("*.png"))) == 3
