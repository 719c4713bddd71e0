"""The smooth problems that stand for an oscillatory one, and the solution assembled from theirs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy

from ...bases.space import Expansion
from ...machine import Array
from ...problem.numeric import TIME, Expr, names, sample
from ...problem.pde import PDE
from ..interface import Composite, Context
from ..seams import share_at_seam
from .phase import Phase, PhaseEquation

PHASE_SAMPLES = 32
"""The error of a classical phase is taken at so many points, each of which costs an ODE."""

SAMPLES = 4096
"""Points at which a root mean square is taken, which gives it to a few percent."""


@dataclass(frozen=True, eq=False)
class Wave:
    """Σ_m exp(i·frequencies[m]·τ)·projectors[m]·W at τ = S/ε. The part `envelope` is W; it may hold τ too."""

    envelope: str
    phase: Phase
    frequencies: Array
    projectors: Array
    corrector: tuple[tuple[tuple[Expr, ...], ...], ...] = ()
    """For each frequency, a matrix that is added to its projector, with a last column that is added to the product.

    Its entries are functions of the axes and of the `slope_name` of each.
    """


def slope_name(axis: str) -> str:
    """The variable that stands for ∂S/∂axis. No user can type it."""
    return f"∂S/∂{axis}"


@dataclass(frozen=True, eq=False)
class Oscillation:
    """A sum of waves, with the solved parts that they name."""

    axes: tuple[str, ...]
    eps: float
    waves: tuple[Wave, ...]
    parts: dict[str, Expansion]

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields of u."""
        return self.parts[self.waves[0].envelope].fields

    @property
    def extents(self) -> dict[str, tuple[float, float]]:
        """For each axis, the range in which u lives."""
        return {name: self.parts[self.waves[0].envelope].extents[name] for name in self.axes}

    def at(self, points: Sequence[Array]) -> Array:
        """Values at points, given as one flat array for each axis."""
        total = np.zeros((len(self.fields), len(points[0])), dtype=complex)
        for wave in self.waves:
            tau = wave.phase.values(points, self.parts) / self.eps
            envelope = self.parts[wave.envelope]
            W = envelope.at([*points, tau % (2 * np.pi)][: len(envelope.space.bases)])
            total += np.einsum("mp,mfg,gp->fp", np.exp(1j * np.outer(wave.frequencies, tau)), wave.projectors, W)
            total += self._corrections(wave, points, tau, W) if wave.corrector else 0
        return total

    def _corrections(self, wave: Wave, points: Sequence[Array], tau: Array, W: Array) -> Array:
        """What a wave's corrector adds at these points."""
        used = {name for matrix in wave.corrector for row in matrix for entry in row for name in names(entry)}
        at = dict(zip(self.axes, points))
        for index, (name, (low, high)) in enumerate(self.extents.items()):
            if slope_name(name) in used:
                at[slope_name(name)] = wave.phase.slope(points, self.parts, index, high - low)
        total = np.zeros_like(W)
        for frequency, matrix in zip(wave.frequencies, wave.corrector):
            for field, row in enumerate(matrix):
                total[field] += np.exp(1j * frequency * tau) * sum(sample(x, at) * w for x, w in zip(row, [*W, 1]))
        return total

    def magnifications(self) -> dict[str, float]:
        """For each part, the relative error in u that a unit relative error in that part makes."""
        sizes = {name: _rms(part) for name, part in self.parts.items()}
        whole = sizes[self.waves[0].envelope]
        if len(self.waves) > 1:  # harmonics can cancel
            whole = float(np.sqrt(np.mean(abs(self.at(_scattered(self.extents))) ** 2)))
        found: dict[str, float] = {}
        for wave in self.waves:
            found[wave.envelope] = share = sizes[wave.envelope] / (whole or 1) / len(self.waves) ** 0.5
            if (name := wave.phase.part) is not None:
                found[name] = share * sizes[name] * abs(wave.frequencies).max() / self.eps
        return found


class OscillatoryReduction(Composite):
    """A reduction of an oscillatory problem to smooth `problems`, which give u as a sum of `waves`.

    `seams` are the rings on which u must stay clear of the seam, and `drifts` the velocities at which its fields could
    reach one.
    """

    def __init__(self, pde: PDE, context: Context) -> None:
        self.pde = pde
        self.problems = {}
        self.tolerances: dict[str, float] = {}
        self.waves: list[Wave] = []
        self.cautions: list[str] = []
        self.seams: set[str] = set()
        self.drifts: set[tuple[Expr, ...]] = set()
        self.coefficient_error = 0.0

    def restore(self, parts: Mapping[str, Expansion], t: float) -> Oscillation:
        waves = []
        for wave in self.waves:
            rays = wave.phase.characteristics
            phase = replace(wave.phase, characteristics=rays and replace(rays, duration=t))
            corrector = tuple(tuple(tuple(x.subs(TIME, t) for x in row) for row in X) for X in wave.corrector)
            waves.append(replace(wave, phase=phase, corrector=corrector))
        return Oscillation(tuple(self.pde.domain), self.pde.eps, tuple(waves), dict(parts))

    @property
    def settings(self) -> dict[str, str]:
        phases = [wave.phase for wave in self.waves]
        solved = all(phase.part is not None for phase in phases)
        found = {"method": self.summary, "phase_from": "Schrödingerisation" if solved else "characteristics"}
        if solved and any(phase.characteristics for phase in phases):
            found["seam_crossings_from"] = "characteristics"
        if self.coefficient_error:
            found["phase_gradient_from"] = "classical simulation" if solved else "characteristics"
        return found

    def magnifications(self, parts: Mapping[str, Expansion], u: Oscillation) -> dict[str, float]:
        return u.magnifications()

    def own_errors(self, u: Oscillation) -> dict[str, float]:
        errors = {"gradient": self.coefficient_error, "seam": self._at_seams(u) if self.seams else 0.0}
        points = [x[:PHASE_SAMPLES] for x in _scattered(u.extents)]
        traced = [
            abs(wave.frequencies).max() * rays.error(points) / u.eps
            for wave in u.waves
            if (rays := wave.phase.characteristics) is not None
        ]
        return errors | {"characteristics": max(traced, default=0.0)}

    def _at_seams(self, u: Oscillation) -> float:
        """The share of u that stands on a seam, and that which has come across one on its way."""
        envelope = u.parts[u.waves[0].envelope]
        rays = u.waves[0].phase.characteristics
        assert rays is not None
        points = _scattered(envelope.extents)
        crossed = np.zeros(SAMPLES, dtype=bool)
        for speeds in self.drifts:
            feet = dict(zip(u.axes, replace(rays, speeds=speeds, rate=sympy.S.Zero).traced(points[: len(u.axes)])))
            for seam in self.seams:
                crossed |= (feet[seam] < u.extents[seam][0]) | (feet[seam] > u.extents[seam][1])
        values = envelope.at(points)
        passed = float(np.linalg.norm(values * crossed) / (np.linalg.norm(values) or 1))
        return max(passed, sum(share_at_seam(envelope, seam) for seam in self.seams))

    def add(self, wave: Wave, envelope: PDE, equation: PhaseEquation, eps: float, tol: float) -> None:
        """Add one wave, with the problem of its envelope and, if it has one, that of its phase."""
        self.waves.append(wave)
        self.problems[wave.envelope] = envelope
        self.tolerances[wave.envelope] = tol / 2
        self.seams.update(equation.seams)
        if equation.problem is not None:
            # u holds exp(i·m·S/ε), so an absolute error in S is magnified by m/ε.
            leverage = abs(wave.frequencies).max() * equation.size / eps
            name = str(wave.phase.part)
            self.problems[name] = equation.problem
            self.phases = {*self.phases, name}
            self.tolerances[name] = tol / 2 / max(leverage, 1)


def _scattered(extents: Mapping[str, tuple[float, float]]) -> list[Array]:
    """Points in general position, the same in every run."""
    rng = np.random.default_rng(0)
    return [rng.uniform(*ends, SAMPLES) for ends in extents.values()]


def _rms(function: Expansion) -> float:
    """The root mean square of a function over its domain."""
    return function.norm() / float(np.sqrt(np.prod([high - low for low, high in function.extents.values()])))
