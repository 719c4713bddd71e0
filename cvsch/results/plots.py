"""Figures. With a path they are saved and pyplot is left alone; without one they go to pyplot, to be shown.

The results that are drawn load this module when asked to, so it takes them as they come and imports none.
"""

import itertools
import math
import os
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from ..bases.hermite import Hermite, hermite
from ..errors import CvschError, choice, shorten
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

ONE_SIGN = 0.02
"""A field has one sign if it crosses zero by less than this share of its height."""

MOST_OBLONG = 3
"""A plane is drawn to scale unless one side is more than this many times the other."""

FARTHEST_OUTCOME = 60
"""A stiff problem drives a little of the ancilla's wave very far, which would hide the window."""


def draw(solution: Any, path: Target, wigner: bool) -> Figure:
    """Draw u, the density of the ancilla's outcome, and if asked its Wigner function."""
    lines, parts, first, bars = _sampled(solution)
    measured = math.isfinite(solution.window[0])
    # The fields of an ODE are one number each, and share a panel.
    groups = (
        [[x for x in parts if x.split()[-1] == name] for name in solution.fields[:MOST_FIELDS]] if lines else [[*parts]]
    )
    groups = [[label] for label in parts] if len(lines) == 2 else groups
    figure, axes = panels(len(groups) + measured + wigner, path)
    for labels in groups:
        _panel(next(axes), solution, lines, {label: parts[label] for label in labels}, first, bars)
    if measured:
        _outcomes(next(axes), solution)
    if wigner:
        _wigner(next(axes), solution)
    fixed = f", and {solution.mesh_error:.1e} from the fixed mesh" if solution.mesh_error > 0 else ""
    entitle(figure, solution, f"{_when(solution)}, error estimate {solution.error_estimate:.1e}{fixed}")
    return finished(figure, path)


def draw_on(solution: Any, path: Target, axis: Any) -> Figure:
    """Draw u alone on a user's axes. In a plane that is its first field."""
    figure, _ = panels(1, path, axis)
    lines, parts, first, bars = _sampled(solution)
    _panel(axis, solution, lines, dict([*parts.items()][: 1 if len(lines) == 2 else None]), first, bars)
    if len(lines) < 2:
        title, is_math = equation_title(solution, 50)
        axis.set_title(
            title, parse_math=is_math, pad=axis.get_legend().get_window_extent().height * 72 / figure.dpi + 4
        )
    return finished(figure, path)


def _when(solution: Any) -> str:
    """The time of a solution, as a label."""
    return f"t = {solution.settings['t']:g}" if "t" in solution.settings else "steady state"


def _sampled(solution: Any) -> tuple[dict[str, Array], dict[str, Array], dict[str, Array], dict[str, Array]]:
    """The points, and by label the real curves of u, those of its data and its standard errors."""
    lines, points = section(_covering(solution))
    fields = solution.fields if lines or len(solution.fields) == 1 else ("u",)
    values = np.reshape(solution(**points), (len(fields), *(map(len, lines.values()) if lines else [-1])))
    parts = real_parts(fields, values, solution.error_estimate)
    start = _initial(solution.problem, points)
    start = start if lines or not start else {fields[0]: np.ravel([*start.values()])}
    bars = solution._standard_errors(points) if len(lines) < 2 else None
    owner = {label: label.split()[-1] for label in parts}
    first = {x: (np.imag if x.startswith("Im ") else np.real)(start[u]) for x, u in owner.items() if u in start}
    errors = {} if bars is None else {x: np.reshape(bars, values.shape)[fields.index(u)] for x, u in owner.items()}
    return lines, parts, first, errors


def _panel(
    axis: Any,
    solution: Any,
    lines: dict[str, Array],
    parts: dict[str, Array],
    first: dict[str, Array],
    bars: dict[str, Array],
) -> None:
    """Draw these parts of u: one as an image, or any number as curves."""
    if len(lines) == 2:
        ((label, part),) = parts.items()
        image(axis, lines, part, label if len(solution.extents) == 2 else f"{label} (section)", part)
        return
    curves(axis, lines, parts, first, _when(solution))
    if not lines and len(solution.fields) > 1:
        axis.set(xticks=range(len(solution.fields)), xticklabels=solution.fields, xlabel="")
    x = next(iter(lines.values()), np.arange(len(next(iter(parts.values())))))
    some = slice(None, None, 1 + len(x) // MOST_BARS)
    for index, label in enumerate(parts) if bars else ():  # two standard errors either way
        style = {"fmt": "none", "ecolor": f"C{index}", "capsize": 2, "linewidth": 0.8}
        axis.errorbar(x[some], parts[label][some], 2 * bars[label][some], **style)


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
    """The equations above these details."""
    title, is_math = equation_title(solution, int(11 * figure.get_figwidth()))
    figure.suptitle(f"{title}\n{details}", fontsize="medium", parse_math=is_math)


def equation_title(solution: Any, width: int) -> tuple[str, bool]:
    """The equations as mathematics, if they fit in so many letters and matplotlib can set them, and else as text."""
    title, *lines = solution.settings.get("problem", "").split("\n  ")
    equations = [re.sub(r"\d+\.\d{5,}", lambda n: f"{float(n[0]):.4g}", line) for line in lines[: len(solution.fields)]]
    text = ",  ".join(getattr(solution.problem, "texts", ()) or equations) or title
    if isinstance(solution.problem, PDE) and len(text) <= 1.5 * width:
        rows = []
        for left, rate in solution.problem.equations().items():
            short = rate.xreplace({x: sympy.Float(x, 3) for x in rate.atoms(sympy.Float)})
            # An unknown that does not commute is printed after its coefficient.
            unknowns = {x: sympy.Symbol(x.name, commutative=False) for x in short.free_symbols if not x.is_real}
            short = short.xreplace(unknowns)
            rows.append(f"{'0' if left.startswith('0') else sympy.latex(sympy.Symbol(left))} = {sympy.latex(short)}")
        formula = "$" + r",\quad ".join(rows).replace(r"\overline", r"\bar") + "$"
        formula = re.sub(
            r"(?<![\\a-z])(eps|(?:phi|theta)+)\b", lambda x: re.sub("eps|phi|theta", _greek, x[0]), formula
        )
        with suppress(ValueError):
            if MathTextParser("path").parse(formula).width < 7 * width:
                return formula, True
    return textwrap.shorten(text, width, placeholder=" …"), False


def _greek(name: re.Match[str]) -> str:
    """The LaTeX of a letter that SymPy does not know, as in eps or u_phiphi."""
    return rf"\{name[0].replace('eps', 'varepsilon')} "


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
    shape = np.shape(next(iter(points.values()), 0))
    values = (np.broadcast_to(sample(without_deltas(data), at), shape) for data in problem.initial)
    return {name: np.nan_to_num(data_values, posinf=0, neginf=0) for name, data_values in zip(problem.shown, values)}


def draw_study(study: Any, threshold: float, path: Target, ax: Any = None) -> Figure:
    """Draw a study of the shift."""
    figure, axes = panels(2, path, ax)
    errors = next(axes)
    logs = np.log10(np.clip(study.errors, 1e-16, 1))
    figure.colorbar(errors.pcolormesh(study.outcomes, study.shifts, logs, shading="nearest"), label="log₁₀ error")
    errors.plot(study.p_stars, study.shifts, "r", label="p*")
    errors.set(xlabel="outcome p", ylabel="shift λ0", xlim=study.outcomes[[0, -1]])
    _legend(errors)
    if ax is None:
        counts = next(axes)
        counts.bar(study.shifts, study.usable(threshold), 0.8 * abs(np.diff(study.shifts)).min(initial=1))
        counts.set(xlabel="shift λ0", ylabel=f"outcomes with error ≤ {threshold:.2g}")
    return finished(figure, path)


def panels(count: int, path: Target, ax: Any = None) -> tuple[Figure, Any]:
    """A figure for so many panels, and their axes in turn. A user's `ax` serves for them all."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise CvschError(f"ax must be one matplotlib Axes, not {shorten(ax)}.")
        return ax.figure.figure, itertools.repeat(ax)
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


def curves(
    axis: Any, lines: dict[str, Array], final: dict[str, Array], first: dict[str, Array], when: str = ""
) -> None:
    """Along one axis, or for an ODE against the index of the entry, with the data faintly behind."""
    axis.axhline(0, color="0.7", linewidth=0.8)
    for index, (label, curve) in enumerate(final.items()):
        x = next(iter(lines.values()), np.arange(len(curve)))
        style = "-" if lines else "o"
        # Data that dwarfs u would flatten it.
        if label in first and abs(first[label]).max() <= TALLEST_DATA * max(
            abs(other).max() for other in final.values()
        ):
            axis.plot(
                x,
                first[label],
                style,
                color=f"C{index}",
                alpha=0.25,
                label="t = 0" if len(final) == 1 else f"{label}, t = 0",
                linewidth=1.2,
            )
        axis.plot(x, curve, style, color=f"C{index}", label=when if len(final) == 1 and when else label, linewidth=1.2)
    if not lines:
        axis.locator_params(axis="x", integer=True)
    axis.set(xlabel=next(iter(lines), "entry"), ylabel=next(iter(final)) if len(final) == 1 else "")
    _legend(axis)


def _legend(axis: Any) -> None:
    """Set the legend above the axes, where it covers nothing."""
    axis.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        borderpad=0,
        columnspacing=1,
        handlelength=1.4,
    )


def image(axis: Any, lines: dict[str, Array], values: Array, title: str, span: Array) -> Any:
    """Draw values over two axes, with colours that cover the `span`: from 0 if it has one sign, and else about 0."""
    reach = abs(span).max() or 1
    signs = span.min() < -ONE_SIGN * reach, span.max() > ONE_SIGN * reach
    colours = "RdBu_r" if all(signs) else "viridis_r" if signs[0] else "viridis"
    limits = {"vmin": -reach * signs[0], "vmax": reach * (signs[1] or not signs[0])}
    drawn = axis.pcolormesh(*lines.values(), values.T, cmap=colours, rasterized=True, **limits)
    axis.figure.colorbar(drawn)
    axis.set(title=title, **dict(zip(("xlabel", "ylabel"), lines)))
    width, height = map(np.ptp, lines.values())
    if "t" not in lines and 1 / MOST_OBLONG <= width / height <= MOST_OBLONG:
        axis.set_aspect("equal")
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
    _legend(axis)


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
    image(
        axis,
        lines,
        values[rows, columns],
        "Wigner function of the evolved ancilla",
        np.r_[values.ravel(), -values.max()],
    )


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
