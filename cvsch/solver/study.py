"""The study of the shift λ0 in Gu and Jin's Corollary 1."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..bases.fourier import Fourier
from ..errors import CvschError, between, shorten, warn
from ..machine import Array
from ..problem.files import Problem
from ..simulator.evolution import evolve
from ..threads import on_one_blas_thread
from ..warp.profiles import Register, on_register
from .budget import Patience, SolveOptions
from .refinement import refine
from .solve import final_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ShiftStudy:
    """errors[i, j] is the largest error of u at the mesh's nodes, from shifts[i] and outcomes[j].

    `p_stars` holds the least outcome that the theory allows at each shift.
    """

    shifts: Array
    outcomes: Array
    errors: Array
    p_stars: Array

    def usable(self, threshold: float) -> Array:
        """For each shift, how many outcomes give u to within `threshold`."""
        return (self.errors <= between("threshold", threshold, 0)).sum(axis=1)

    def plot(self, threshold: float, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw the error against outcome and shift, and the number of outcomes within `threshold`.

        With `ax`, the first alone is drawn on those axes.
        """
        from ..results.plots import draw_study

        return draw_study(self, threshold, path, ax)


@on_one_blas_thread
def shift_study(
    problem: Problem, t: float | None = None, *, shifts: Any, register: Register | None = None
) -> ShiftStudy:
    """The error of recovery at every point of a qubit register, for each shift.

    It is measured against the fitted qumode at tol = 1e-8. A shift only moves the register's wave, so one
    evolution serves them all.
    """
    duration = final_time(problem, t)
    if getattr(problem, "steady", False):
        raise CvschError("A study of the shift needs a time, and a steady problem has none. Write it with u_t.")
    register = Register(9) if register is None else register
    if not isinstance(register, Register) or np.ndim(shifts) != 1 or not len(shifts):
        raise CvschError(f"Give a Register and a list of shifts, not {shorten(register)} and {shorten(shifts)}.")
    shifts = np.array([between("A shift", shift) for shift in shifts])
    if getattr(problem, "fast_scale", None):
        raise CvschError("An oscillatory problem has several Hamiltonians. Pass one problem of derive().")
    run = refine(problem, duration, SolveOptions(1e-8, Patience())).run
    H = run.hamiltonian
    basis = Fourier(2**register.qubits, *register.interval)
    if run.error > 1e-6:
        warn(f"The reference is itself off by {run.error:.0e}, so smaller errors mean nothing. Shorten t.")
    joint = evolve(H, on_register(register, 0, 0, 1e-8), 1e-14, run.parts)
    outcomes = basis.a + basis.length * np.arange(basis.size) / basis.size
    nodes = [axis_basis.quadrature()[0] for axis_basis in run.u.space.bases.values()]
    exact = run.u.on_grid(nodes)

    def error(p: float) -> float:
        return float(abs(joint.at(p).on_grid(nodes) - exact).max()) if p < 600 else math.inf

    errors = [[error(p + (shift - H.shift) * duration) for p in outcomes] for shift in shifts]
    return ShiftStudy(shifts, outcomes, np.array(errors), np.maximum(H.shift - shifts, 0) * duration)
