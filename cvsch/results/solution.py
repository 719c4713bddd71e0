"""What `solve` and `Circuit.run` return."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..bases.frames import overlooked_spread
from ..bases.gaussian import GaussianJoint, GaussianWave
from ..bases.hermite import Hermite
from ..bases.space import Expansion, outer, within
from ..bases.tensor_train import TensorTrain
from ..errors import CvschError, between, count, html_table, shorten, suggest, table, warn
from ..machine import Array, require_memory
from ..problem.files import Problem
from ..problem.pde import PDE
from ..problem.quadrature import gauss_legendre
from ..problem.tokens import latin
from ..reductions.interface import negligible
from ..reductions.optics.oscillation import Oscillation
from ..warp.ancilla import Ancilla
from ..warp.hamiltonian import Hamiltonian
from ..warp.recovery import JointState
from . import storage
from .brackets import bracket, observable_of, space_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INNER_FRAME, TAIL_SLACK = 0.8, 10
"""Moments are in doubt if what lies outside this share of a Line's frame moves them by so many times `tol`."""


MOST_SCANNED = 5
"""Up to this many axes, the data is scanned for far bumps that the frames left out."""


@storage.stored(
    "solution",
    "_u success_probability error_estimate settings _joint parts notes mesh_error success_ceiling _replicas "
    "evolved_share",
)
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """u at the final time, recovered from the evolved state at true scale and phase.

    Call it with one array per axis, by name or in order; they are broadcast together. The values are complex,
    with a leading axis over the fields of a system. For an ODE call it with no arguments.

    `error_estimate` covers every size that cvsch chose, and `mesh_error` those that the user fixed.
    `success_ceiling` is ‖u(T)‖²/(exp(2·λmax·T)·‖u0‖²), the chance of success that no ancilla exceeds.
    `evolved_share` is the norm of the part of u that the evolution produced, over that of u. The rest is a wall's lift
    or another offset, which is computed classically.
    `settings` records how it was obtained. `parts` holds the solutions of an oscillatory problem's derived
    problems. `problem`, `hamiltonian` and `ancilla` are for inspection, and are not saved.
    """

    _u: Any
    success_probability: float
    error_estimate: float
    settings: dict[str, Any]
    _joint: JointState | GaussianJoint | None = None
    parts: dict[str, "Solution"] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    mesh_error: float = 0.0
    success_ceiling: float = math.nan
    problem: Problem | None = None
    hamiltonian: Hamiltonian | None = None
    ancilla: Ancilla | None = None
    _replicas: tuple[Any, ...] = ()
    evolved_share: float = math.nan
    _history: Callable[[Sequence[float]], Sequence[Any]] | None = None

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the unknowns."""
        return self._u.fields

    @property
    def extents(self) -> dict[str, tuple[float, float]]:
        """For each axis, the range in which u lives."""
        return self._u.extents

    def __call__(self, /, *arrays: Any, **named: Any) -> Array:
        points = self._points(list(self.extents), arrays, named)
        if not points:
            scalar = self._u.space.count == 1 and self.settings.get("problem", "").startswith("PDE")
            return self._u.coefficients.reshape(() if scalar else -1).copy()
        values = self._u.at([x.ravel() for x in points]) if points[0].size else np.zeros(0, dtype=complex)
        values = values.reshape(len(self.fields), *points[0].shape)
        return values if len(self.fields) > 1 else values[0]

    def grid(self, points: int = 200) -> dict[str, Array]:
        """For each axis, equally spaced points that cover u."""
        ranges = self.extents
        if isinstance(self._u, Expansion) and ranges:  # on a Line, the basis reaches well past what u fills
            nodes, _, values = self._u.marginals()
            for axis, (name, basis) in enumerate(self._u.space.bases.items()):
                profile = np.moveaxis(abs(values), axis + 1, 0).reshape(len(nodes[axis]), -1).max(axis=1)
                if isinstance(basis, Hermite):
                    level = min(max(self.error_estimate, 1e-4), 0.01) * profile.max()
                    ranges[name] = tuple(nodes[axis][profile >= level][[0, -1]])
        return {name: np.linspace(*ends, count("points", points, 2)) for name, ends in ranges.items()}

    def integrate(self, axis: str, /, **named: Any) -> Array:
        """∫ u along one axis, at the given points of the others. The rule is refined until nothing aliases."""
        if axis not in self.extents:
            raise CvschError(f"There is no axis {shorten(axis)}. {suggest(str(axis), self.extents)}")
        others = [name for name in self.extents if name != axis]
        at = {name: x[..., None] for name, x in zip(others, self._points(others, (), named))}
        low, high = self.extents[axis]
        nodes, weights = gauss_legendre(32)
        total = None
        for panels in 2 ** np.arange(2, 13):
            x = low + (high - low) * (np.arange(panels)[:, None] + nodes).ravel() / panels
            values = self(**at, **{axis: x})
            rule = np.tile(weights, panels) * (high - low) / panels
            total, before = values @ rule, total
            if (
                before is not None
                and abs(total - before).max() <= self.settings["tol"] / 10 * (abs(values) @ rule).max()
            ):
                return total
        warn(f"The integral along {axis} has not settled at {len(x)} points. Integrate the values yourself.")
        return np.asarray(total)

    def expectation(self, observable: Any, *, normalised: bool = True) -> float:
        """⟨u|O|u⟩/⟨u|u⟩, or else ⟨u|O|u⟩, with no noise. The observable is given as to `cvsch.expectation`."""
        value = bracket(observable_of(observable, self.problem, space_of(self._u)), self._u)[0]
        return value / (self._u.norm() ** 2 or math.nan) if normalised else value

    def marginal(self, axis: str, x: Any) -> Array:
        """∫ u over every other axis, at the points `x` of this one. It needs no grid of the others."""
        if axis not in self.extents:
            raise CvschError(f"There is no axis {shorten(axis)}. {suggest(str(axis), self.extents)}")
        if isinstance(self._u, Oscillation):
            raise CvschError("An oscillatory solution is integrated one axis at a time. Use integrate() instead.")
        (x,) = self._points([axis], (x,), {})
        values = self._u.marginal(axis, x.ravel()).reshape(len(self.fields), *x.shape)
        return values if len(self.fields) > 1 else values[0]

    def moments(self) -> tuple[Array, Array]:
        """The mean and covariance of a scalar u taken as a density. A Gaussian solution needs no grid."""
        if isinstance(self._u, GaussianWave):
            return self._u.moments()
        if isinstance(self._u, TensorTrain):
            return self._train_moments()
        if not (isinstance(self._u, Expansion) and self.extents and len(self.fields) == 1):
            raise CvschError("Moments are for one field of a PDE with no fast scale. Use integrate() instead.")
        nodes, weights, values = self._u.marginals()
        mass = (values[0] * outer(weights)).ravel()
        x = np.reshape(np.meshgrid(*nodes, indexing="ij"), (len(nodes), -1))
        if abs(mass.sum()) <= 1e-9 * abs(mass).sum():
            raise CvschError("u integrates to zero, so it has no mean. Take moments of its values yourself.")
        mean, covariance = _moments(x, mass)
        inner = np.ones(len(mass), dtype=bool)
        for coordinate, basis in zip(x, self._u.space.bases.values()):
            inner &= within(basis, coordinate, INNER_FRAME)
        return self._checked_moments(mean, covariance, _moments(x, mass * inner)[1])

    def _train_moments(self) -> tuple[Array, Array]:
        """The moments of a tensor train, by contraction."""
        found = []
        for share in 1.0, INNER_FRAME:
            mass, first, second = self._u.raw_moments(share)
            if not mass:
                raise CvschError("u integrates to zero, so it has no mean. Take moments of its values yourself.")
            found.append((first / mass, second / mass - np.outer(first, first) / mass**2))
        return self._checked_moments(*found[0], found[1][1])

    def _checked_moments(self, mean: Array, covariance: Array, inner: Array) -> tuple[Array, Array]:
        """The moments, with a warning if far tails move them. `inner` is the covariance without the tails."""
        doubt = np.max(abs(inner - covariance).diagonal() / abs(covariance.diagonal()))
        if isinstance(self.problem, PDE) and len(self.extents) <= MOST_SCANNED:
            duration = self.settings["relaxation_time" if self.problem.steady else "t"]
            far = overlooked_spread(self.problem, duration, negligible(self.settings["tol"]))
            shares = (far.get(name, 0) / abs(variance) for name, variance in zip(self.extents, covariance.diagonal()))
            doubt += TAIL_SLACK / 2 * max(shares)
        if doubt > TAIL_SLACK * max(self.settings["tol"], self.error_estimate):
            warn(f"u has far tails, so its moments may be off by about {doubt:.0e} or more. Lower tol.")
        return np.real_if_close(mean, 1e-6), np.real_if_close(covariance, 1e-6)

    @property
    def window(self) -> tuple[float, float]:
        """The outcomes of the ancilla that are accepted. With no ancilla nothing is rejected."""
        joint = self._leading()._joint
        return (-math.inf, math.inf) if joint is None or joint.window is None else joint.window

    def outcome_density(self, p: Any) -> Array:
        """The probability density of the ancilla's outcome, inside the window or not."""
        (p,) = self._points(["p"], (p,), {})
        return self._measured().density(p.ravel()).reshape(p.shape)

    def at(self, p: float) -> "Solution":
        """The solution from the one outcome p: u = exp(p + λ0·t)·v(p)."""
        return self._recovered(self._measured().at(self._accepted(p)), f"the outcome p = {p:.6g}")

    def above(self, p: float) -> "Solution":
        """The solution from the integral of v over the window, from p upwards."""
        joint = self._measured()
        if not isinstance(joint, JointState):
            raise CvschError("The Gaussian dilation has no integral form of recovery. Use at() instead.")
        return self._recovered(joint.above(min(self._accepted(p), self.window[1] - 1e-9)), f"outcomes above {p:.6g}")

    def plot(self, path: str | os.PathLike[str] | None = None, *, wigner: bool = False, ax: Any = None) -> "Figure":
        """Draw u and the outcome density with the window shaded, and the ancilla's Wigner function if asked.

        With `ax`, u alone is drawn on those matplotlib axes.
        """
        from .plots import draw, draw_on

        return draw(self, path, wigner) if ax is None else draw_on(self, path, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load_result` reads back."""
        storage.save(self, path)

    _repr_html_ = html_table

    def __repr__(self) -> str:
        rows = {name.replace("_", " "): value for name, value in self.settings.items() if name != "problem"}
        if math.isfinite(self.window[0]):
            rows["window"] = f"[{self.window[0]:.4g}, {self.window[1]:.4g}]"
        rows["success probability"] = self.success_probability
        if not math.isnan(self.success_ceiling):
            rows["success ceiling"] = self.success_ceiling
        rows["error estimate"] = f"{self.error_estimate:.1e}"
        if self.mesh_error:
            rows["mesh error"] = f"{self.mesh_error:.1e}"
        if self.evolved_share != 1 and not math.isnan(self.evolved_share):
            rows["evolved share"] = f"{self.evolved_share:.2g}"
        for name, part in self.parts.items():
            rows[name] = f"{part.settings.get('mesh')}, success {part.success_probability:.3g}"
        return table(f"Solution for {', '.join(self.fields)}", rows, self.notes)

    def _standard_errors(self, points: dict[str, Array]) -> Array | None:
        """For a solution from shots, the statistical error of its real or imaginary part at these points."""
        if not self._replicas:
            return None
        values = np.array([replace(self, _u=replica)(**points) for replica in self._replicas])
        return np.sqrt(values.var(axis=0, ddof=1) / 2)

    def _leading(self) -> "Solution":
        """Of an oscillatory problem's parts, the one least likely to succeed. Its ancilla speaks for all."""
        return min(self.parts.values(), key=lambda part: part.success_probability, default=self)

    def _measured(self) -> JointState | GaussianJoint:
        """The joint state, if there is an ancilla to measure."""
        joint = self._leading()._joint
        if joint is None or joint.window is None:
            raise CvschError("This evolution needs no ancilla, so it has no outcomes. Use the solution itself.")
        return joint

    def _accepted(self, p: float) -> float:
        """The outcome p, once checked to be in the window."""
        low, high = self.window
        if not self._measured().pure:
            raise CvschError("With loss, one outcome leaves a mixed state. Use the solution itself.")
        if not low - 1e-12 <= between("The outcome p", p) <= high + 1e-12:
            side = f"below p* = {low:.6g}" if p < low else "past the window"
            raise CvschError(f"The outcome {p:g} is {side} and does not give u. Take p in [{low:.6g}, {high:.6g}].")
        return p

    def _recovered(self, u: Any, source: str) -> "Solution":
        """This solution with u from other outcomes, and their distance from it added to its error."""
        leading = self._leading()
        whole = u
        change = leading._u.distance(u)
        if isinstance(self._u, Oscillation):
            name = next(name for name, part in self.parts.items() if part is leading)
            change *= self.settings["tol"] / leading.settings["tol"]
            whole = replace(self._u, parts=self._u.parts | {name: u})
        if change > 3 * max(self.settings["tol"], self.error_estimate):
            warn(f"The answer from {source} is off by {change:.1e}. Take a likelier outcome, or lower tol.")
        notes = (*self.notes, f"Recovered from {source}.")
        return replace(self, _u=whole, error_estimate=self.error_estimate + change, notes=notes)

    @staticmethod
    def _points(axes: list[str], arrays: Sequence[Any], named: dict[str, Any]) -> list[Array]:
        """One real array for each axis, broadcast together."""
        given = dict(zip(map(latin, axes), arrays)) | {latin(name): x for name, x in named.items()}
        if len(arrays) + len(named) != len(axes) or set(given) != set(map(latin, axes)):
            wanted = f"one array for each of {shorten(axes)}" if axes else "no points for an ODE"
            raise CvschError(f"Give {wanted}, not {shorten([*named] or len(arrays))}.")
        try:
            points = [np.asarray(given[latin(name)]).astype(float, casting="same_kind") for name in axes]
            size = math.prod(np.broadcast_shapes(*(x.shape for x in points)))
        except (TypeError, ValueError):
            raise CvschError("The points must be real arrays whose shapes broadcast together.") from None
        if not all(np.isfinite(x).all() for x in points):
            raise CvschError("A point is NaN or infinite. Give finite points.")
        require_memory(size * (4 + len(axes)), f"Evaluating at {size:,} points", "Use fewer at a time")
        return list(np.broadcast_arrays(*points))


def classical_notes(evolved_share: float) -> tuple[str, ...]:
    """The note that most of an answer is classical, if it is."""
    if not evolved_share < 0.5:
        return ()
    return (
        f"Most of this answer is classical: the evolution gave {evolved_share:.0%} of its norm. The rest is the lift "
        f"of "
        "the walls' values, or the offset of a source.",
    )


def _moments(x: Array, mass: Array) -> tuple[Array, Array]:
    """The mean and the covariance of masses at points."""
    mean = x @ mass / mass.sum()
    return mean, (x - mean[:, None]) * mass @ (x - mean[:, None]).T / mass.sum()
