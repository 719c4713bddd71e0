"""Figures of a solution at several times: over space and time, and as an animation."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..errors import choice
from ..machine import Array, atomically
from . import plots

SIDE_BY_SIDE = 4
"""With two axes, so many times fit across a page."""

SECONDS = 4
"""How long an animation plays, unless that would leave a frame under the 20 ms that viewers honour."""


def draw_history(solutions: Sequence[Any], path: plots.Target, ax: Any = None) -> Figure:
    """Draw u over space and time, or at a few times side by side."""
    times = np.array([solution.settings["t"] for solution in solutions])
    lines, histories = _sampled(solutions)
    if ax is not None:
        histories = dict([next(iter(histories.items()))]) if lines else histories
    if len(lines) == 2:
        picks = np.unique(np.linspace(0, len(times) - 1, SIDE_BY_SIDE).round().astype(int))
        picks = picks if ax is None else picks[-1:]
        figure, axes = plots.panels(len(picks) * len(histories), path, ax)
        for label, history in histories.items():
            for k in picks:
                plots.image(next(axes), lines, history[k], f"{label} at t = {times[k]:.4g}", history)
    else:
        figure, axes = plots.panels(len(histories), path, ax)
        for label, history in histories.items():
            if lines:
                plots.image(next(axes), lines | {"t": times}, history.T, label, history)
            else:
                axis = next(axes)
                axis.plot(times, history, linewidth=1.2)
                axis.set(xlabel="t", title=f"the entries of {label}" if np.ndim(history) > 1 else label)
    if ax is None:
        plots.entitle(figure, solutions[-1], f"error estimate {max(each.error_estimate for each in solutions):.1e}")
    return plots.finished(figure, path)


def animate(solutions: Sequence[Any], path: str | os.PathLike[str]) -> None:
    """Write an animation with a frame for each solution."""
    kind = choice("kind of animation", Path(path).suffix[1:], ["gif", "webp", "png"])
    lines, histories = _sampled(solutions)
    frames = []
    figure, axes = plots.panels(len(histories), path)
    canvas = FigureCanvasAgg(figure)
    artists = []
    for (label, history), axis in zip(histories.items(), axes):
        if len(lines) == 2:
            artists.append(plots.image(axis, lines, history[0], label, history).set_array)
        else:
            plots.curves(axis, lines, {label: history[0]}, {label: history[0]})
            axis.update_datalim([(axis.get_xlim()[0], end) for end in (history.min(), history.max())])
            axis.autoscale_view(scalex=False)
            artists.append(axis.lines[-1].set_ydata)
    for k, solution in enumerate(solutions):
        for show, history in zip(artists, histories.values()):
            show(history[k].T)
        plots.entitle(figure, solution, f"t = {solution.settings['t']:.4g}")
        canvas.draw()
        figure.set_layout_engine("none")
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    with atomically(path) as file:
        pause = max(1000 * SECONDS // len(frames), 20)
        frames[0].save(file, kind, save_all=True, append_images=frames[1:], duration=pause, loop=0)


def _sampled(solutions: Sequence[Any]) -> tuple[dict[str, Array], dict[str, Array]]:
    """Points along up to two axes that cover u at every time, and each real part of each field there."""
    grids = [solution.grid(2) for solution in solutions]
    count = 600 if len(grids[0]) == 1 else 120
    lines = {x: np.linspace(min(g[x][0] for g in grids), max(g[x][1] for g in grids), count) for x in grids[0]}
    shown, points = plots.section(lines)
    values = np.array([frame(**points) for frame in solutions])
    fields = np.moveaxis(values, 1, 0) if len(solutions[0].fields) > 1 else values[None]
    return shown, plots.real_parts(solutions[0].fields, fields, max(frame.error_estimate for frame in solutions))
