"""Figures. With a path they are saved and pyplot is left alone; without one they go to pyplot, to be shown.

The results that are drawn load this module when asked to, so it takes them as they come and imports none.
"""

import math
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..bases.hermite import Hermite, hermite
from ..errors import CvschError, choice
from ..machine import Array, atomically
from ..problem.axes import Line
from ..problem.deltas import without_deltas
from ..problem.numeric import sample
from ..problem.pde import PDE
from ..warp.recovery import JointState

Target = str | os.PathLike[str] | None
MOST_FIELDS = 6
"""More panels than this would be too small to read."""

MOST_BARS = 30
"""More error bars than this would hide the curve."""

TALLEST_DATA = 30
"""Data more than this many times as tall as u is not drawn, as it would flatten u."""

FARTHEST_OUTCOME = 60
"""A stiff problem drives a little of the ancilla's wave very far, which would hide the window."""


def draw(solution: Any, path: Target, wigner: bool) -> Figure:
    """Draw u, the density of the ancilla's outcome, and if asked its Wigner function."""
    lines, points = section(_covering(solution))
    values = solution(**points)
    values = values if len(solution.fields) > 1 else values[None]
    parts = real_parts(solution.fields, values, solution.error_estimate)
    measured = math.isfinite(solution.window[0])
    fields = solution.fields[:MOST_FIELDS]
    figure, axes = panels((len(parts) if len(lines) == 2 else len(fields)) + measured + wigner, path)
    start = _initial(solution.problem, points)
    bars = solution._standard_errors(points) if len(lines) < 2 else None
    for index, (name, u) in enumerate(zip(fields, values)):
        shown = {label: part for label, part in parts.items() if label.split()[-1] == name}
        if len(lines) == 2:
            for label, part in shown.items():
                title = label if len(solution.extents) == 2 else f"{label} (section)"
                image(next(axes), lines, part, title, abs(u).max())
        else:
            first = {
                label: (np.imag if label.startswith("Im ") else np.real)(start[name])
                for label in shown
                if name in start
            }
            curves(axis := next(axes), lines, shown, first)
            if bars is not None:
                _error_bars(axis, lines, shown, bars[index] if len(solution.fields) > 1 else bars)
    if measured:
        _outcomes(next(axes), solution)
    if wigner:
        _wigner(next(axes), solution)
    fixed = f", and {solution.mesh_error:.1e} from the fixed mesh" if solution.mesh_error > 0 else ""
    when = f"t = {solution.settings['t']:g}" if "t" in solution.settings else "steady state"
    entitle(figure, solution, f"{when}, error estimate {solution.error_estimate:.1e}{fixed}")
    return finished(figure, path)


def section(lines: dict[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
    """The first two axes, and their grid through the middle of any others."""
    shown = dict(list(lines.items())[:2])
    middle = {name: x[len(x) // 2] for name, x in lines.items() if name not in shown}
    return shown, dict(zip(shown, np.meshgrid(*shown.values(), indexing="ij"))) | middle


def real_parts(fields: Sequence[str], values: Array, error: float) -> dict[str, Array]:
    """Each field by its name, or its two parts if the imaginary one is more than its error."""
    real = abs(values.imag).max() <= max(3 * error, 1e-12) * abs(values).max()
    parts = {"": np.real} if real else {"Re ": np.real, "Im ": np.imag}
    return {label + name: part(u) for name, u in zip(fields[:MOST_FIELDS], values) for label, part in parts.items()}


def entitle(figure: Figure, solution: Any, details: str) -> None:
    """The equations, as plain text, above these details."""
    title, *lines = solution.settings.get("problem", "").split("\n  ")
    equations = [re.sub(r"\d+\.\d{5,}", lambda n: f"{float(n[0]):.4g}", line) for line in lines[: len(solution.fields)]]
    text = ",  ".join(getattr(solution.problem, "texts", ()) or equations) or title
    text = textwrap.shorten(text, int(11 * figure.get_figwidth()), placeholder=" …")
    figure.suptitle(f"{text}\n{details}", fontsize="medium", parse_math=False)


def _covering(solution: Any) -> dict[str, Array]:
    """Points that cover u, and on one Line its data too if that lies near."""
    lines = solution.grid(1200 if len(solution.extents) == 1 else 160)
    for name, x in lines.items() if len(lines) == 1 else ():
        if isinstance(getattr(solution.problem, "domain", {}).get(name), Line):
            wide = np.linspace(2 * x[0] - x[-1], 2 * x[-1] - x[0], len(x))
            for data in _initial(solution.problem, {name: wide}).values():
                x = np.r_[x, wide[abs(data) > 1e-3 * abs(data).max()]]
            lines[name] = np.linspace(x.min(), x.max(), len(wide))
    return lines


def _initial(problem: Any, points: dict[str, Array]) -> dict[str, Array]:
    """The data of each field. A steady solution has none, and nor has one that was loaded."""
    if getattr(problem, "steady", False):
        return {}
    if not isinstance(problem, PDE):
        return {} if problem is None else {problem.fields[0]: problem.u0}
    at = points | {str(problem.fast_scale): np.array(problem.eps)}
    shape = np.shape(next(iter(points.values())))
    values = (np.broadcast_to(sample(without_deltas(data), at), shape) for data in problem.initial)
    return {name: np.nan_to_num(data_values, posinf=0, neginf=0) for name, data_values in zip(problem.shown, values)}


def draw_study(study: Any, threshold: float, path: Target) -> Figure:
    """Draw a study of the shift."""
    figure, axes = panels(2, path)
    errors = next(axes)
    counts = next(axes)
    logs = np.log10(np.clip(study.errors, 1e-16, 1))
    figure.colorbar(errors.pcolormesh(study.outcomes, study.shifts, logs, shading="nearest"), label="log₁₀ error")
    errors.plot(study.p_stars, study.shifts, "r", label="p*")
    errors.set(xlabel="outcome p", ylabel="shift λ0", xlim=study.outcomes[[0, -1]])
    errors.legend(loc="lower left")
    counts.bar(study.shifts, study.usable(threshold), 0.8 * abs(np.diff(study.shifts)).min(initial=1))
    counts.set(xlabel="shift λ0", ylabel=f"outcomes with error ≤ {threshold:.2g}")
    return finished(figure, path)


def panels(count: int, path: Target) -> tuple[Figure, Any]:
    """A figure for so many panels, and their axes in turn."""
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 6 else 4
    rows = math.ceil(count / columns)
    options: dict[str, Any] = {"figsize": (4.6 * columns, 3.4 * rows), "layout": "constrained"}
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(**options)
    else:
        figure = Figure(**options)
    return figure, (figure.add_subplot(rows, columns, k + 1) for k in range(count))


def finished(figure: Figure, path: Target) -> Figure:
    """Save the figure if there is a path, and return it."""
    if path is not None:
        kind = choice("kind of image", Path(path).suffix[1:] or "png", figure.canvas.get_supported_filetypes())
        with atomically(path) as file:
            figure.savefig(file, format=kind, dpi=130)
    return figure


def curves(axis: Any, lines: dict[str, Array], final: dict[str, Array], first: dict[str, Array]) -> None:
    """Along one axis, or for an ODE against the index of the entry, with the data faintly behind."""
    axis.axhline(0, color="0.7", linewidth=0.8)
    for index, (label, curve) in enumerate(final.items()):
        x = next(iter(lines.values()), np.arange(len(curve)))
        style = "-" if lines else "o"
        # Data that dwarfs u would flatten it.
        if label in first and abs(first[label]).max() <= TALLEST_DATA * max(
            abs(other).max() for other in final.values()
        ):
            axis.plot(x, first[label], style, color=f"C{index}", alpha=0.25, label=f"{label} at first", linewidth=1.2)
        axis.plot(x, curve, style, color=f"C{index}", label=label, linewidth=1.2)
    if not lines:
        axis.locator_params(axis="x", integer=True)
    axis.set(xlabel=next(iter(lines), "entry"))
    axis.legend()


def _error_bars(axis: Any, lines: dict[str, Array], parts: dict[str, Array], errors: Array) -> None:
    """Draw two standard errors either way, at some of the points."""
    x = next(iter(lines.values()), np.arange(len(errors)))
    some = slice(None, None, 1 + len(x) // MOST_BARS)
    for index, curve in enumerate(parts.values()):
        axis.errorbar(x[some], curve[some], 2 * errors[some], fmt="none", ecolor=f"C{index}", capsize=2, linewidth=0.8)


def image(axis: Any, lines: dict[str, Array], values: Array, title: str, reach: float) -> Any:
    """Draw values over two axes, with colours that are symmetric about zero."""
    reach = reach or 1
    drawn = axis.pcolormesh(*lines.values(), values.T, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
    axis.figure.colorbar(drawn)
    axis.set(title=title, **dict(zip(("xlabel", "ylabel"), lines)))
    return drawn


def _outcomes(axis: Any, solution: Any) -> None:
    """Draw the density of the ancilla's outcome, with the window shaded."""
    joint = solution._measured()
    low, high = solution.window
    if isinstance(joint, JointState):
        assert joint.detector is not None
        first, last = joint.detector.basis.extent
        p = np.linspace(max(first, low - FARTHEST_OUTCOME), last, 1500)
    else:
        p = np.linspace(-6, 6, 1500)
    density = solution.outcome_density(p)
    visible = p[density >= 1e-3 * density.max()]
    axis.plot(p, density, "k", linewidth=1.2)
    axis.axvspan(low, high, color="C2", alpha=0.3, label=f"accepted: {solution.success_probability:.3g}")
    axis.set(xlabel="ancilla outcome p", ylabel="probability density", ylim=0)
    axis.set_xlim(min(visible[0], low) - 0.5, max(visible[-1], high) + 0.5)
    axis.legend()


def _wigner(axis: Any, solution: Any) -> None:
    """Draw the Wigner function of the evolved ancilla."""
    joint = solution._measured()
    if not (isinstance(joint, JointState) and joint.detector and isinstance(joint.detector.basis, Hermite)):
        raise CvschError("The Wigner function is for an ancilla qumode in Fock space. Leave wigner out.")
    basis = joint.detector.basis
    if basis.size > 1024:
        raise CvschError(f"An ancilla of cutoff {basis.size} is too large for a Wigner function. Raise tol.")
    x, k, values = wigner_function(joint.ancilla_density_matrix())
    rows, columns = (
        slice(index.min(), index.max() + 1) for index in np.nonzero(abs(values) > 1e-3 * abs(values).max())
    )
    lines = {"p": basis.centre + basis.scale * x[rows], "η": k[columns] / basis.scale}
    image(axis, lines, values[rows, columns], "Wigner function of the evolved ancilla", abs(values).max())


def wigner_function(rho: Array) -> tuple[Array, Array, Array]:
    """W(x, k) = ∫ ρ(x + y, x − y)·exp(−2iky) dy/π, with the points x and k."""
    reach = math.sqrt(2 * len(rho)) + 3
    x, step = np.linspace(-reach, reach, max(math.ceil(1.5 * reach**2), 240), retstep=True)
    waves = hermite(x, len(rho))
    kernel = np.pad(waves.T @ rho @ waves, (0, 1))
    i = np.arange(len(x))[:, None]
    j = np.arange(-len(x) // 2, len(x) // 2)
    inside = (abs(j) <= i) & (i + abs(j) < len(x))
    chords = kernel[np.where(inside, i + j, -1), np.where(inside, i - j, -1)]
    return x, x, (chords @ np.exp(-2j * step * np.outer(j, x))).real * step / np.pi
