"""The smooth problems that stand for an oscillatory one, and the solution assembled from theirs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..machine import Array
from ..modes.space import Expansion
from ..problem.pde import PDE
from .phase import Phase, PhaseEquation


@dataclass(frozen=True, eq=False)
class Wave:
    """Σ_m exp(i·frequencies[m]·τ)·projectors[m]·W at τ = S/ε. The part `envelope` is W; it may hold τ too."""

    envelope: str
    phase: Phase
    frequencies: Array
    projectors: Array


@dataclass(frozen=True, eq=False)
class Oscillation:
    """A sum of waves, with the solved parts that they name."""

    axes: tuple[str, ...]
    eps: float
    waves: tuple[Wave, ...]
    parts: dict[str, Expansion]

    @property
    def fields(self) -> tuple[str, ...]:
        return self.parts[self.waves[0].envelope].fields

    @property
    def extents(self) -> dict[str, tuple[float, float]]:
        return {name: self.parts[self.waves[0].envelope].extents[name] for name in self.axes}

    def at(self, points: Sequence[Array]) -> Array:
        total = np.zeros((len(self.fields), len(points[0])), dtype=complex)
        for wave in self.waves:
            tau, envelope = wave.phase.values(points, self.parts) / self.eps, self.parts[wave.envelope]
            W = envelope.at([*points, tau % (2 * np.pi)][: len(envelope.space.bases)])
            total += np.einsum("mp,mfg,gp->fp", np.exp(1j * np.outer(wave.frequencies, tau)), wave.projectors, W)
        return total


@dataclass(eq=False)
class Derivation:
    """Ordinary problems by name, the tolerance that each needs, and what a user should be told."""

    waves: list[Wave] = field(default_factory=list)
    problems: dict[str, PDE] = field(default_factory=dict)
    tolerances: dict[str, float] = field(default_factory=dict)
    seams: set[str] = field(default_factory=set)
    cautions: list[str] = field(default_factory=list)
    coefficient_error: float = 0.0

    def until(self, t: float) -> "Derivation":
        """The same problems, read at an earlier time."""
        waves = []
        for wave in self.waves:
            rays = wave.phase.characteristics
            waves.append(replace(wave, phase=replace(wave.phase, characteristics=rays and replace(rays, duration=t))))
        return replace(self, waves=waves)

    def add(self, wave: Wave, envelope: PDE, equation: PhaseEquation, eps: float, tol: float) -> None:
        self.waves.append(wave)
        self.problems[wave.envelope], self.tolerances[wave.envelope] = envelope, tol / 2
        self.seams.update(equation.seams)
        if equation.problem is not None:
            # u holds exp(i·m·S/ε), so an absolute error in S is magnified by m/ε.
            leverage = abs(wave.frequencies).max() * equation.size / eps
            name = str(wave.phase.part)
            self.problems[name], self.tolerances[name] = equation.problem, tol / 2 / max(leverage, 1)
