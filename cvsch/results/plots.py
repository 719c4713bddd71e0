"""Figures. With a path they are saved and pyplot is left alone; without one they go to pyplot, to be shown.

The results that are drawn load this module when asked to, so it takes them as they come and imports none.
"""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..errors import CvschError, choice
from ..machine import Array, atomically
from ..modes.bases import Hermite
from ..modes.hermite import hermite
from ..warp.recovery import JointState

Target = str | os.PathLike[str] | None
MOST_FIELDS = 6
FARTHEST_OUTCOME = 60
"""A stiff problem drives a little of the ancilla's wave very far, which would hide the window."""


def draw(solution: Any, path: Target, wigner: bool) -> Figure:
    lines = solution.grid(1200 if len(solution.extents) == 1 else 160)
    shown = list(lines)[:2]
    # Past two axes, the plot is the section through the middle of the others.
    middle = {name: x[len(x) // 2] for name, x in lines.items() if name not in shown}
    values = solution(**dict(zip(shown, np.meshgrid(*map(lines.get, shown), indexing="ij"))), **middle)
    fields = dict(zip(solution.fields[:MOST_FIELDS], values if len(solution.fields) > 1 else [values]))
    noise = max(3 * solution.error_estimate, 1e-12) * abs(values).max()
    parts = {"Re": np.real, "Im": np.imag} if abs(values.imag).max() > noise else {"": np.real}
    measured = math.isfinite(solution.window[0])
    figure, axes = _panels(len(fields) * (len(parts) if len(shown) == 2 else 1) + measured + wigner, path)

    for name, u in fields.items():
        curves = {f"{label} {name}".strip(): part(u) for label, part in parts.items()}
        if len(shown) == 2:
            for label, curve in curves.items():
                _image(
                    next(axes), {x: lines[x] for x in shown}, curve, label + " (section)" * bool(middle), abs(u).max()
                )
        else:
            _curves(next(axes), lines, curves)
    if measured:
        _outcomes(next(axes), solution)
    if wigner:
        _wigner(next(axes), solution)
    fixed = f", and {solution.mesh_error:.1e} from the fixed mesh" if solution.mesh_error else ""
    figure.suptitle(f"t = {solution.settings['t']:g}, error estimate {solution.error_estimate:.1e}{fixed}")
    return _finished(figure, path)


def draw_study(study: Any, threshold: float, path: Target) -> Figure:
    figure, axes = _panels(2, path)
    errors, counts = next(axes), next(axes)
    logs = np.log10(np.clip(study.errors, 1e-16, 1))
    figure.colorbar(errors.pcolormesh(study.outcomes, study.shifts, logs, shading="nearest"), label="log₁₀ error")
    errors.plot(study.p_stars, study.shifts, "r", label="p*")
    errors.set(xlabel="outcome p", ylabel="shift λ0", xlim=study.outcomes[[0, -1]])
    errors.legend(loc="lower left")
    counts.bar(study.shifts, study.usable(threshold), 0.8 * abs(np.diff(study.shifts)).min(initial=1))
    counts.set(xlabel="shift λ0", ylabel=f"outcomes with error ≤ {threshold:.2g}")
    return _finished(figure, path)


def _panels(count: int, path: Target) -> tuple[Figure, Any]:
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 6 else 4
    rows = math.ceil(count / columns)
    options: dict[str, Any] = {"figsize": (4.6 * columns, 3.4 * rows), "layout": "constrained"}
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(**options)
    else:
        figure = Figure(**options)
    return figure, (figure.add_subplot(rows, columns, k + 1) for k in range(count))


def _finished(figure: Figure, path: Target) -> Figure:
    if path is not None:
        kind = choice("kind of image", Path(path).suffix[1:] or "png", figure.canvas.get_supported_filetypes())
        with atomically(path) as file:
            figure.savefig(file, format=kind, dpi=130)
    return figure


def _curves(axis: Any, lines: dict[str, Array], curves: dict[str, Array]) -> None:
    """Along one axis, or for an ODE against the index of the entry."""
    for label, curve in curves.items():
        x = next(iter(lines.values()), np.arange(len(curve)))
        axis.plot(x, curve, "-" if lines else "o", label=label, linewidth=1.2)
    if not lines:
        axis.axhline(0, color="0.7", linewidth=0.8)
        axis.locator_params(axis="x", integer=True)
    axis.set(xlabel=next(iter(lines), "entry"))
    axis.legend()


def _image(axis: Any, lines: dict[str, Array], values: Array, title: str, reach: float) -> None:
    reach = reach or 1
    image = axis.pcolormesh(*lines.values(), values.T, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
    axis.figure.colorbar(image)
    axis.set(title=title, **dict(zip(("xlabel", "ylabel"), lines)))


def _outcomes(axis: Any, solution: Any) -> None:
    joint, (low, high) = solution._measured(), solution.window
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
    joint = solution._measured()
    if not (isinstance(joint, JointState) and joint.detector and isinstance(joint.detector.basis, Hermite)):
        raise CvschError("The Wigner function is for an ancilla qumode in Fock space. Leave wigner out.")
    basis = joint.detector.basis
    if basis.size > 1024:
        raise CvschError(f"An ancilla of cutoff {basis.size} is too large for a Wigner function. Raise tol.")
    x, k, values = wigner_function(joint.ancilla_density_matrix())
    rows, columns = (slice(own.min(), own.max() + 1) for own in np.nonzero(abs(values) > 1e-3 * abs(values).max()))
    lines = {"p": basis.centre + basis.scale * x[rows], "η": k[columns] / basis.scale}
    _image(axis, lines, values[rows, columns], "Wigner function of the evolved ancilla", abs(values).max())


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
