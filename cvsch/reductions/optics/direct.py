"""The direct method: ε is a number like any other, and the mesh resolves the oscillation."""

import math

import numpy as np
import sympy

from ...errors import Unsupported
from ...problem.pde import PDE
from ..interface import Context, Substitution
from .characteristics import Characteristics
from .scalar import harmonics_of_data
from .systems import on_grids_at
from .transport import analysed

SMOOTH_POINTS = 16
"""What an axis is taken to need for the envelope alone."""

POINTS = 256
"""The gradient of the phase is sampled at so many points."""


class Direct(Substitution):
    """The problem with no fast scale.

    Where it has the form of geometric optics, the gradient of its phase predicts the `points` that each axis needs,
    and `turns` is the number of radians through which its fastest term turns. Otherwise `points` is empty.
    """

    summary = "direct"

    def __init__(self, pde: PDE, context: Context) -> None:
        self.problem = pde.mapped(pde.with_eps).changed(fast_scale=None)
        self.points: dict[str, float] = {}
        self.turns = 0.0
        try:
            pde, form, samples = analysed(pde, context)
            starts = list(harmonics_of_data(pde, samples, context.tol)) if pde.sources == (0,) else [sympy.S.Zero]
        except Unsupported:
            return
        seams = samples.seams(form.B) if len(pde.domain) > 1 else ()
        self.problem = self.problem.changed(domain=on_grids_at(self.problem, seams))
        fastest = int(max(form.frequencies, key=abs))
        points = [samples.points[name][:POINTS] for name in pde.domain]
        phases = [
            Characteristics(tuple(pde.domain), tuple(form.speeds), fastest * form.E, S, context.duration)
            for S in starts
        ]
        rate = abs(fastest * samples(form.E)).max() / pde.eps
        for axis, name in enumerate(pde.domain):
            length = float(np.ptp(samples.points[name]))
            times = np.linspace(0, context.duration, 4)
            k = max(abs(rays.slope(points, t, axis, length)).max() for rays in phases for t in times) / pde.eps
            self.points[name] = k * length / math.pi + SMOOTH_POINTS
            rate += abs(samples(form.B[axis])).max() * math.pi * self.points[name] / length
        self.turns = float(rate * context.duration)

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return pde.fast_scale is not None
