"""States of one mode from layers of Gaussian gates and one Kerr or cubic phase gate, fitted by least squares.

A layer is exp(i(a·x + b·x² + c·x³)) and then exp(i(θ·n + κ·n²)), with either c or κ zero. Each is diagonal in a
basis of its own, so the derivatives by all angles ride along with the state for two products a layer.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..machine import Array
from ..modes.hermite import quadrature_eigenbasis
from .gate import Gate, Prepared
from .gaussian import GaussianUnitary

GUARD = 0.35
"""So many more levels than the state may fill are simulated, and weight there counts as misfit."""
FIRST_LAYERS, GROWTH = 2, 1.3
STARTS, START_SPREAD = 6, 1.5
"""The first layers are the best of so many seeded starts, whose scaled angles have this spread."""
WINDOW, STALLED = 25, 0.93
"""A descent has stalled when this many steps leave more than this share of the misfit."""
MOST_STEPS = 400
PROBE, BEND = 0.1, 0.75
"""Transtrum and Sethna's geodesic acceleration: where the curvature is probed, and how far it may bend a step."""


class Layers(NamedTuple):
    """Angles with a row for each layer: a, b, θ, then c or κ, then one cross-Kerr angle for each control."""

    cubic: bool
    angles: Array
    phase: float
    misfit: float

    def on(self, mode: int, controls: tuple[int, ...] = (), then: GaussianUnitary | None = None) -> Prepared:
        """The gates, with a Gaussian unitary merged into their end. The controls are earlier modes."""
        pending, gates, phase = GaussianUnitary.passive(np.eye(1)), list[Gate](), self.phase

        def flush(*others: Gate) -> None:
            nonlocal pending, phase
            gates.extend([*(gate._replace(modes=(mode,)) for gate in pending.gates()), *others])
            pending, phase = GaussianUnitary.passive(np.eye(1)), phase + pending.phase

        for a, b, theta, strength, *crossed in self.angles.tolist():
            pending = pending.then(GaussianUnitary.flow(-np.array([[2 * b, 0, a], [0, 0, 0], [a, 0, 0]])))
            flush(
                Gate("Vgate", (mode,), (3 * strength,)) if self.cubic else Gate("Kgate", (mode,), (strength,)),
                *(Gate("CKgate", (control, mode), (angle,)) for control, angle in zip(controls, crossed)),
            )
            pending = GaussianUnitary.passive(np.exp([[1j * theta]]))
        pending = pending if then is None else pending.then(then)
        flush()
        return Prepared(gates, 1.0, phase)


@dataclass(frozen=True, eq=False)
class Aim:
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
    def of_states(cls, cubic: bool, levels: int, starts: Array, targets: Array, controls: Array | None = None) -> "Aim":
        size = max(room(levels), len(targets))
        starts, targets = (
            np.pad(own, [(0, n - len(own)), (0, 0)]) for own, n in [(starts, room(levels)), (targets, size)]
        )
        controls = np.zeros((0, starts.shape[1])) if controls is None else controls
        return cls(cubic, levels, starts, targets, np.eye(size, room(levels)), controls)

    @cached_property
    def generators(self) -> tuple[Array, Array, Array]:
        """What each angle multiplies in position and in number, by level and column, and the unit of each angle."""
        size, columns = self.starts.shape
        x, n = quadrature_eigenbasis(size)[0][:, None] + np.zeros(columns), np.arange(size)[:, None] + np.zeros(columns)
        in_position = [x, x**2, 0 * x, self.cubic * x**3, *(0 * x for _ in self.controls)]
        in_number = [0 * n, 0 * n, n, (not self.cubic) * n**2, *(own * n for own in self.controls)]
        typical = self.levels / 4
        units = 1 / np.array([1, typical**0.5, typical**0.5, typical if self.cubic else typical**1.5])
        units = np.r_[units, [typical**-0.5] * len(self.controls)]
        return np.stack(in_position, -1) * units, np.stack(in_number, -1) * units, units

    def residual(self, values: Array, derivatives: bool = False) -> Array:
        """The misfit and the leaks as real rows, and in further columns their derivatives by the phase and angles."""
        (in_position, in_number, units), basis = self.generators, quadrature_eigenbasis(len(self.starts))[1]
        angles, count = values[1:].reshape(-1, len(units)), len(units) * derivatives
        state = self.starts[..., None] * np.exp(1j * values[0]) * np.array([1, 1j][: 1 + derivatives])
        first, second = np.exp(1j * in_position @ angles.T), np.exp(1j * in_number @ angles.T)
        leaks = np.zeros(
            (len(angles), len(state) - self.levels, state.shape[1], 1 + len(values) * derivatives), complex
        )
        for layer in range(len(angles)):
            state = _real_product(basis.T, state) * first[..., layer, None]
            if derivatives:
                state = np.concatenate([state, 1j * in_position * state[..., :1]], axis=-1)
            state = _real_product(basis, state) * second[..., layer, None]
            if derivatives:
                state[..., -count:] += 1j * in_number * state[..., :1]
            leaks[layer, ..., : state.shape[-1]] = state[self.levels :]
        seen = _real_product(self.view, state)
        seen[..., 0] -= self.targets
        rows = np.concatenate([seen.reshape(-1, seen.shape[-1]), leaks.reshape(-1, seen.shape[-1])])
        return np.concatenate([rows.real, rows.imag])


def room(levels: int) -> int:
    return math.ceil((1 + GUARD) * levels) + 2


def fitted(aim: Aim, allowed: float, most_layers: int, seed: int = 0) -> Layers:
    """The fewest layers that were found to meet `allowed`, or else the nearest. Layers are added as the fit stalls."""
    rng, units = np.random.default_rng(seed), aim.generators[2]
    starts = (
        START_SPREAD
        * rng.normal(size=(STARTS, 1 + FIRST_LAYERS * len(units)))
        * np.linspace(0, 1, STARTS + 1)[1:, None]
    )
    values, misfit = min((_descended(aim, start, allowed) for start in starts), key=lambda found: found[1])
    while misfit > allowed and (count := (len(values) - 1) // len(units)) < most_layers:
        angles = values[1:].reshape(count, -1)
        for _ in range(min(math.ceil(GROWTH * count), most_layers) - count):
            angles = _split(angles, aim, rng)
        values, misfit = _descended(aim, np.r_[values[0], angles.ravel()], allowed)
    return Layers(aim.cubic, values[1:].reshape(-1, len(units)) * units, float(values[0]), misfit)


def _split(angles: Array, aim: Aim, rng: np.random.Generator) -> Array:
    """One more layer that changes nothing, cut into the middle of a gate so that it opens new directions."""
    layer, share = rng.integers(len(angles)), rng.uniform(0.3, 0.7)
    in_position = aim.generators[0].any(axis=(0, 1))
    early = np.where(in_position, share, 0) if rng.random() < 0.5 else np.where(in_position, 1, share)
    return np.r_[angles[:layer], [early * angles[layer], (1 - early) * angles[layer]], angles[layer + 1 :]]


def _descended(aim: Aim, values: Array, allowed: float) -> tuple[Array, float]:
    """Levenberg and Marquardt's method, until it meets `allowed` or stalls."""
    damping, misfits = 1.0, list[float]()
    while len(misfits) < MOST_STEPS:
        found = aim.residual(values, derivatives=True)
        residual, slopes = found[:, 0], found[:, 1:]
        misfits.append(misfit := float(np.linalg.norm(residual)))
        if misfit <= allowed or (len(misfits) > WINDOW and misfit > STALLED * misfits[-WINDOW]):
            break
        sizes, axes = np.linalg.eigh(slopes.T @ slopes)
        while damping < 1e8:
            inverse = axes / (abs(sizes) + damping * misfit**2) @ axes.T
            step = -inverse @ (residual @ slopes)
            curve = (aim.residual(values + PROBE * step)[:, 0] - residual - PROBE * slopes @ step) / PROBE**2
            bend = -inverse @ (curve @ slopes)
            straight = np.linalg.norm(bend) < BEND * np.linalg.norm(step)
            if straight and np.linalg.norm(aim.residual(values + step + bend)) < misfit:
                values, damping = values + step + bend, damping / 3
                break
            damping *= 4
        else:
            break
    return values, float(np.linalg.norm(aim.residual(values)))


def _real_product(matrix: Array, state: Array) -> Array:
    flat = np.ascontiguousarray(state).reshape(len(state), -1)
    return (matrix @ flat.view(float)).view(complex).reshape(-1, *state.shape[1:])
