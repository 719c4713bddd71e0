"""Redraws the figures of Gu and Jin's paper, each against a classical reference, and tabulates the errors.

python examples/paper.py FOLDER [FIGURE ...]
"""

import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import references
from matplotlib.figure import Figure

import cvsch

PROGRAMS = Path(__file__).parent.parent / "programs"
RING = np.linspace(-np.pi / 2, np.pi / 2, 4001)[1:-1]
COUPLINGS = {"two_band": [[0, 1], [-1, 0]], "two_band_growing": np.array([[1 + 1j, 1 + 1j], [-1 + 1j, 1 - 1j]]) / 2}


def variant(name, **changes):
    """The problem file of this name, with some keys set anew. A new key goes to its last axis."""
    text = (PROGRAMS / f"{name}.toml").read_text(encoding="utf-8")
    for key, value in changes.items():
        text, found = re.subn(rf"(?m)^{key} = .*$", f"{key} = {value!r}", text)
        text += "" if found else f"{key} = {value!r}\n"
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "variant.toml").write_text(text, encoding="utf-8")
        return cvsch.load(path)


def solved(label, problem, values, exact, **options):
    """values(solution), with a row of the table on its way."""
    start, solution = time.perf_counter(), cvsch.solve(problem, **options)
    seconds, found = time.perf_counter() - start, values(solution)
    error = references.relative_error(found, exact, np.inf)
    print(f"| {label} | {error:.0e} | {solution.success_probability:.2g} | {seconds:.2g} |", flush=True)
    return found


def compare(path, x, rows):
    """One row of panels for each mapping from a title to (ours, the reference)."""
    figure = Figure(figsize=(11, 2.5 * len(rows)), layout="constrained")
    for axes, row in zip(figure.subplots(len(rows), len(rows[0]), squeeze=False), rows):
        for axis, (title, (found, exact)) in zip(axes, row.items()):
            axis.plot(x, exact, "k", linewidth=0.6, label="classical reference")
            axis.plot(x[:: 1 + len(x) // 300], found[:: 1 + len(x) // 300], "C3.", markersize=3, label="cvsch")
            axis.set(title=title, xlabel="x")
    figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.savefig(path, dpi=110)


def both_parts(title, found, exact):
    return {f"Re {title}": (found.real, exact.real), f"Im {title}": (found.imag, exact.imag)}


def constant_speed(path, name="constant_speed", scales=(1, 0.1, 0.01)):
    rows = []
    for eps in scales:
        exact = references.smooth_factor(RING - 1) * np.exp(-1 + 1j * (RING if "wavy" in name else 1) / eps)
        found = solved(f"{name}, ε = {eps}", variant(name, eps=eps), lambda solution: solution(RING), exact)
        rows.append(both_parts(f"u, ε = {eps}", found, exact))
    compare(path, RING, rows)


def constant_speed_wavy(path):
    constant_speed(path, "constant_speed_wavy", (0.1, 0.01))


def variable_speed(path):
    exact = references.variable_speed(RING, 1, 0.01)
    turn, rows = exact / references.variable_speed(RING, 1, np.inf), []
    runs = {
        "S solved": ("collocation", lambda solution: solution(RING)),
        "S exact": ("collocation", lambda solution: solution.parts["amplitude"](RING) * turn),
        "Galerkin": ("galerkin", lambda solution: solution(RING)),
        "upwind": ("upwind", lambda solution: solution(RING)),
    }
    for title, (scheme, values) in runs.items():
        label = f"variable_speed, {scheme}" + ", exact S" * (title == "S exact")
        rows.append(
            both_parts(
                f"u, {title}", solved(label, variant("variable_speed", scheme=scheme), values, exact, tol=1e-5), exact
            )
        )
    compare(path, RING, rows)


def shifts(path):
    """Both figures on the shift. The reference is the exponential of the paper's collocation matrix."""
    step, figure = 20 / 512, Figure(figsize=(13, 6.5), layout="constrained")
    for damping, (errors, counts) in zip((-1, 4, -4), figure.subplots(2, 3).T):
        problem = variant("amplitude", **{"lambda": damping})
        terms = {("u", 1): "-cos(x)**2", ("u", 0): str(-damping)}
        data = {"u": "1 + cos(2*x)/2 + I*(1 + sin(2*x)/2)"}
        x, _, (exact,) = references.Collocation({"u": terms}, data, (-np.pi / 2, np.pi / 2), points=16).solve(1)
        solved(
            f"amplitude, λ = {damping}, 9 qubits",
            problem,
            lambda s, x=x: s(x),
            exact,
            ancilla=cvsch.Register(9),
            tol=0.1,
        )
        study = cvsch.shift_study(problem, shifts=np.arange(-6, 6.5, 0.5) - damping, register=cvsch.Register(9))
        threshold = {-1: step, 4: step**2, -4: step * abs(exact).max()}[damping]
        usable = np.log10(np.where(study.errors <= threshold, study.errors, np.nan))
        figure.colorbar(errors.pcolormesh(study.outcomes, study.shifts, usable), label="log₁₀ error")
        errors.plot(study.p_stars, study.shifts, "r")
        errors.set(title=f"λ = {damping}; p* in red", xlabel="p", ylabel="λ0")
        counts.bar(study.shifts, study.usable(threshold), 0.4)
        counts.set(xlabel="λ0", ylabel=f"outcomes with error ≤ {threshold:.2g}")
    figure.savefig(path, dpi=110)


def two_band(path, name="two_band"):
    x, exact = references.two_band(COUPLINGS[name], 0.01)
    found = solved(f"{name}, ε = 0.01", variant(name), lambda solution: solution(x), exact, tol=1e-4)
    compare(path, x, [both_parts(f"u{k + 1}", found[k], exact[k]) for k in range(2)])


def two_band_growing(path):
    two_band(path, "two_band_growing")


def hopping(path, name="hopping", eps=1, points=128, steps=40):
    x, f = references.hopping(eps, points, steps)
    densities, section = f.mean(axis=-1) * 4 * np.pi, {}

    def values(solution):
        section.update(zip(("f+", "f−", "Re fi", "Im fi"), zip(solution(x=x, v=0).real, f[..., points // 2])))
        return solution.integrate("v", x=x).real

    found = solved(f"{name}, densities", variant(name), values, densities, tol=1e-4)
    rows = [
        {f"{field} at v = 0": pair, f"density of {field}": (found[k], densities[k])}
        for k, (field, pair) in enumerate(section.items())
    ]
    compare(path, x, rows)


def hopping_fast(path):
    hopping(path, "hopping_fast", 1 / 32, 512, 100)


def uniform_in_eps(path):
    """Not in the paper: the error on one fixed mesh as ε falls."""
    scales, errors = [1, 0.1, 0.01, 1e-3, 1e-4], {"scalar, 48 points": [], "two bands, 16 × 8 points": []}
    for eps in scales:
        exact = references.variable_speed(RING, 1, eps)
        found = solved(
            f"variable_speed, 48 points, ε = {eps}",
            variant("variable_speed", eps=eps, points=48),
            lambda s: s(RING),
            exact,
        )
        errors["scalar, 48 points"].append(references.relative_error(found, exact, np.inf))
        x, exact = references.two_band(COUPLINGS["two_band"], eps)
        found = solved(
            f"two_band, ε = {eps}", variant("two_band", eps=eps), lambda s, x=x: s(x), exact, tol=min(eps / 30, 1e-4)
        )
        errors["two bands, 16 × 8 points"].append(references.relative_error(found, exact, np.inf))
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axis = figure.subplots()
    for label, values in errors.items():
        axis.loglog(scales, values, "o-", label=label)
    axis.set(xlabel="ε", ylabel="relative maximum error")
    axis.legend()
    figure.savefig(path, dpi=110)


FIGURES = [
    constant_speed,
    constant_speed_wavy,
    variable_speed,
    shifts,
    two_band,
    two_band_growing,
    hopping,
    hopping_fast,
    uniform_in_eps,
]


def main(folder, *names):
    Path(folder).mkdir(parents=True, exist_ok=True)
    print("| problem | relative maximum error | success probability | seconds |\n| --- | --- | --- | --- |")
    for figure in (figure for figure in FIGURES if figure.__name__ in names or not names):
        start = time.perf_counter()
        with warnings.catch_warnings(record=True) as said:
            figure(Path(folder) / f"{figure.__name__}.png")
        notes = "".join(f"\n  {message}" for message in dict.fromkeys(str(warning.message) for warning in said))
        print(f"{figure.__name__}.png took {time.perf_counter() - start:.0f} s{notes}", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
