"""States of one mode from layers of Gaussian gates and one Kerr or cubic phase gate, fitted by least squares.

A layer is exp(i(a·x + b·x² + c·x³)) and then exp(i(θ·n + κ·n²)), with either c or κ zero. Each is diagonal in a
basis of its own, so the derivatives by all angles ride along with the state for a few products a layer.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..bases.hermite import quadrature_eigenbasis
from ..machine import Array, eigh
from .gate import Gate, PreparedState
from .gaussian import GaussianUnitary

GUARD = 0.5
"""So many more levels than the state may fill are simulated, and weight there counts as misfit."""
HARDEST_KICK = 1.4
"""No term of a layer may change the momentum by more than this many roots of the levels, at half a root from x = 0."""
FIRST_LAYERS, GROWTH = 2, 1.3
"""A fit starts with so many layers, and multiplies them by the second each time that it stalls."""

STARTS, START_SPREAD = 6, 1.5
"""The first layers are the best of so many seeded starts, whose scaled angles have this spread."""
WINDOW, STALLED = 25, 0.93
"""A descent has stalled when this many steps leave more than this share of the misfit."""
MOST_STEPS = 400
"""A descent that has not stalled after so many steps gains more from further layers."""

PATIENT_STAGES, TRAPPED, ATTEMPTS = 3, 0.8, 3
"""A fit is trapped if so many additions of layers leave this share of the misfit. It starts afresh so many times."""
PROBE, BEND = 0.1, 0.75
"""Transtrum and Sethna's geodesic acceleration: where the curvature is probed, and how far it may bend a step."""


class LayeredAnsatz(NamedTuple):
    """Angles with a row for each layer: a, b, then c or κ, then θ, then one cross-Kerr angle for each control."""

    cubic: bool
    angles: Array
    phase: float
    misfit: float

    def on(self, mode: int, controls: tuple[int, ...] = ()) -> PreparedState:
        """The gates. The controls are earlier modes."""
        pending = GaussianUnitary.passive(np.eye(1))
        gates = list[Gate]()
        phase = self.phase

        def flush(*others: Gate) -> None:
            nonlocal pending, phase
            gates.extend([*(gate._replace(modes=(mode,)) for gate in pending.gates()), *others])
            pending, phase = GaussianUnitary.passive(np.eye(1)), phase + pending.phase

        for a, b, strength, theta, *crossed in self.angles.tolist():
            pending = pending.then(GaussianUnitary.flow(-np.array([[2 * b, 0, a], [0, 0, 0], [a, 0, 0]])))
            flush(
                Gate("Vgate", (mode,), (3 * strength,)) if self.cubic else Gate("Kgate", (mode,), (strength,)),
                *(Gate("CKgate", (control, mode), (angle,)) for control, angle in zip(controls, crossed)),
            )
            pending = GaussianUnitary.passive(np.exp([[1j * theta]]))
        flush()
        return PreparedState(gates, 1.0, phase)


@dataclass(frozen=True, eq=False)
class FitTarget:
    """The layers should take each column of `starts` to a state ψ with view·ψ = that column of `targets`.

    They may fill `levels` Fock states on the way. `controls` holds the photon numbers of other modes in each column.
    """

    cubic: bool
    levels: int
    starts: Array
    targets: Array
    view: Array
    controls: Array

    @classmethod
    def of_states(
        cls, cubic: bool, levels: int, starts: Array, targets: Array, controls: Array | None = None
    ) -> "FitTarget":
        """The target of taking each start to its state exactly, in every Fock level."""
        size = max(room(levels), len(targets))
        starts, targets = (
            np.pad(columns, [(0, n - len(columns)), (0, 0)]) for columns, n in [(starts, room(levels)), (targets, size)]
        )
        controls = np.zeros((0, starts.shape[1])) if controls is None else controls
        return cls(cubic, levels, starts, targets, np.eye(size, room(levels)), controls)

    @cached_property
    def units(self) -> Array:
        """For each angle of a layer, the size at which it has a fair effect. The fit works in these."""
        typical = self.levels / 4
        powers = [0, 0.5, 1 if self.cubic else 1.5, 0.5, *[0.5] * len(self.controls)]
        return typical ** -np.array(powers)

    @cached_property
    def stages(self) -> list[tuple[bool, slice, Array]]:
        """For each gate: whether it is diagonal in position, its angles, and what they multiply by level and column."""
        size, columns = self.starts.shape
        x, n = (values[:, None] + np.zeros(columns) for values in (quadrature_eigenbasis(size)[0], np.arange(size)))
        generators = np.stack([x, x**2, x**3 if self.cubic else n**2, n, *(values * n for values in self.controls)], -1)
        gates = [(True, slice(0, 2)), *[(True, slice(2, 3))] * self.cubic, (False, slice(2 + self.cubic, None))]
        return [(in_position, angles, (generators * self.units)[..., angles]) for in_position, angles in gates]

    def residual(self, values: Array, derivatives: bool = False) -> Array:
        """The misfit and the leaks as real rows, and in further columns their derivatives by the phase and angles."""
        basis = quadrature_eigenbasis(len(self.starts))[1]
        angles = values[1:].reshape(-1, len(self.units))
        state = self.starts[..., None] * np.exp(1j * values[0]) * np.array([1, 1j][: 1 + derivatives])
        phases = [np.exp(1j * generators @ angles[:, columns].T) for _, columns, generators in self.stages]
        leaks = []
        for layer in range(len(angles)):
            for (in_position, _, generators), phase in zip(self.stages, phases):
                state = (_real_product(basis.T, state) if in_position else state) * phase[..., layer, None]
                if derivatives:
                    state = np.concatenate([state, 1j * generators * state[..., :1]], axis=-1)
                if in_position:
                    state = _real_product(basis, state)
                    leaks.append(state[self.levels :])
        seen = _real_product(self.view, state)
        leaked = np.zeros((len(leaks), *leaks[0].shape[:2], state.shape[2]), complex)
        seen[..., 0] -= self.targets
        for row, leak in zip(leaked, leaks):
            row[..., : leak.shape[-1]] = leak
        rows = np.concatenate([part.reshape(-1, state.shape[-1]) for part in (seen, leaked)])
        return np.concatenate([rows.real, rows.imag, self._kicks(values, derivatives)])

    def _kicks(self, values: Array, derivatives: bool) -> Array:
        """Residuals that penalise a momentum kick so hard that it could pass through the guard levels unseen."""
        reach = math.sqrt(self.levels)
        momenta = np.zeros(len(self.units))
        momenta[:3] = 1, reach, 0.75 * reach**2 * self.cubic
        rates = np.r_[0, np.tile(momenta * self.units / (HARDEST_KICK * reach), len(values) // len(self.units))]
        excess = np.maximum(abs(rates * values) - 1, 0)
        return np.c_[excess, np.diag(rates * np.sign(values) * (excess > 0))] if derivatives else excess[:, None]


def room(levels: int) -> int:
    """The levels that are simulated for a state that may fill so many."""
    return math.ceil((1 + GUARD) * levels) + 2


def fitted(target: FitTarget, allowed: float, most_layers: int) -> LayeredAnsatz:
    """The fewest layers that were found to meet `allowed`, or else the nearest. The search is seeded."""
    found = [_grown(target, allowed, most_layers, np.random.default_rng(0))]
    while found[-1].misfit > allowed and len(found) < ATTEMPTS:
        found.append(_grown(target, allowed, most_layers, np.random.default_rng(len(found))))
    return min(found, key=lambda layers: layers.misfit)


def _grown(target: FitTarget, allowed: float, most_layers: int, rng: np.random.Generator) -> LayeredAnsatz:
    """One seeded fit, in which layers are added as it stalls, until more of them gain too little."""
    units = target.units
    spreads = START_SPREAD * np.arange(1, STARTS + 1)[:, None] / STARTS
    starts = spreads * rng.normal(size=(STARTS, 1 + FIRST_LAYERS * len(units)))
    values, misfit = min((_descended(target, start, allowed) for start in starts), key=lambda found: found[1])
    misfits = [math.inf] * PATIENT_STAGES
    while allowed < misfit < TRAPPED * misfits[-PATIENT_STAGES] and (count := len(values) // len(units)) < most_layers:
        angles = values[1:].reshape(count, -1)
        for _ in range(min(math.ceil(GROWTH * count), most_layers) - count):
            angles = _split(angles, target, rng)
        misfits.append(misfit)
        values, misfit = _descended(target, np.r_[values[0], angles.ravel()], allowed)
    return LayeredAnsatz(target.cubic, values[1:].reshape(-1, len(units)) * units, float(values[0]), misfit)


def _split(angles: Array, target: FitTarget, rng: np.random.Generator) -> Array:
    """One more layer that changes nothing, cut into the middle of a gate so that it opens new directions."""
    layer = rng.integers(len(angles))
    share = rng.uniform(0.3, 0.7)
    in_position = np.arange(len(target.units)) < 2 + target.cubic
    early = np.where(in_position, share, 0) if rng.random() < 0.5 else np.where(in_position, 1, share)
    return np.r_[angles[:layer], [early * angles[layer], (1 - early) * angles[layer]], angles[layer + 1 :]]


def _descended(target: FitTarget, values: Array, allowed: float) -> tuple[Array, float]:
    """Levenberg and Marquardt's method, until it meets `allowed` or stalls."""
    damping = 1.0
    misfits = list[float]()
    while len(misfits) < MOST_STEPS:
        found = target.residual(values, derivatives=True)
        residual = found[:, 0]
        slopes = found[:, 1:]
        misfits.append(misfit := float(np.linalg.norm(residual)))
        if misfit <= allowed or (len(misfits) > WINDOW and misfit > STALLED * misfits[-WINDOW]):
            break
        sizes, axes = eigh(slopes.T @ slopes)
        while damping < 1e8:
            inverse = axes / (abs(sizes) + damping * misfit**2) @ axes.T
            step = -inverse @ (residual @ slopes)
            curve = (target.residual(values + PROBE * step)[:, 0] - residual - PROBE * slopes @ step) / PROBE**2
            bend = -inverse @ (curve @ slopes)
            straight = np.linalg.norm(bend) < BEND * np.linalg.norm(step)
            if straight and np.linalg.norm(target.residual(values + step + bend)) < misfit:
                values = values + step + bend
                damping = damping / 3
                break
            damping *= 4
        else:
            break
    return values, float(np.linalg.norm(target.residual(values)))


def _real_product(matrix: Array, state: Array) -> Array:
    """A real matrix times a complex tensor, at the cost of a real product."""
    flat = np.ascontiguousarray(state).reshape(len(state), -1)
    return (matrix @ flat.view(float)).view(complex).reshape(-1, *state.shape[1:])
