"""Gaussian programs: Gaussian data under a quadratic A, in any number of dimensions.

The Gaussian dilation is a method of its own. In the frame that moves with H2, a damping −H1 whose terms commute
adds up to exp(−½·Σ ℓ_j²). Coupling each ℓ_j to a vacuum ancilla and finding that ancilla at 0 applies its factor.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg
import sympy

from ..bases.frames import Path
from ..bases.gaussian import GaussianJoint, GaussianWave
from ..errors import Unsupported, shorten
from ..gates.gaussian import GaussianUnitary, quadratic_form, symplectic_form
from ..machine import Array, eigh
from ..operators import symbols
from ..operators.symbols import Polynomial
from ..problem import panels
from ..problem.files import Problem
from ..problem.numeric import Expr, number
from ..problem.pde import PDE
from ..problem.quadrature import gauss_legendre
from ..reductions.deltas import NarrowDeltas
from ..reductions.interface import Context, negligible
from ..reductions.moving_frame import moved
from ..reductions.pipeline import apply_reductions
from ..simulator.state import Moments
from ..warp.timeline import magnus
from .interface import Encoding, Plan, Rewritten, Sizes
from .readout import Detections, Readout, RecoveredSolution, Reference

Flow = tuple[GaussianUnitary, Array]
"""U and Σ, for the evolution U·exp(−½·(z, 1)ᵀ·Σ·(z, 1))."""
WIDEST = 0.3
"""The error grows in proportion to the window's half-width only up to about this."""


@dataclass(frozen=True, eq=False)
class GaussianReadout(Readout):
    """One mode per axis, at x = centres + scales·x̂, and then ancillas that must read within ±half_width."""

    fields: tuple[str, ...]
    axes: tuple[str, ...]
    centres: Array
    scales: Array
    log_gain: complex
    half_width: float

    homodyne = True

    @property
    def system(self) -> range:
        return range(len(self.axes))

    @property
    def axis_names(self) -> list[str]:
        return list(self.axes)

    def ancillas(self, modes: int) -> range:
        return range(len(self.axes), modes)

    def joint(self, mean: Array, covariance: Array, pure: bool = True) -> GaussianJoint:
        """The joint state of the system and the ancillas, from its moments."""
        state = GaussianWave.of_state(self.fields, self.axes, mean, covariance)
        return GaussianJoint(state, self.centres, self.scales, self.log_gain, self.half_width, pure)

    def answer(self, state: Moments, reference: Reference, lossless: Callable[[], Any]) -> RecoveredSolution:
        if state.pure:
            joint = self.joint(*state)
            return RecoveredSolution(joint.at(0), joint, 0.0, joint.success)
        from thewalrus.decompositions import williamson

        mean, V = state
        d = len(self.axes)
        n = state.modes
        system = [*range(d), *range(n, n + d)]
        ancillas = list(range(d, n))
        spread = V[np.ix_(ancillas, ancillas)]
        coupling = V[np.ix_(ancillas, system)]
        pull = np.linalg.solve(spread, np.c_[mean[ancillas], coupling])
        log_density = -mean[ancillas] @ pull[:, 0] / 2 - np.linalg.slogdet(2 * np.pi * spread)[1] / 2
        conditional = V[np.ix_(system, system)] - coupling.T @ pull[:, 1:]
        thermal, S = williamson((conditional + conditional.T) / 2)
        log_share = -np.log(thermal.diagonal()[:d] + 0.5).sum()
        largest = GaussianWave.of_state(self.fields, self.axes, mean[system] - coupling.T @ pull[:, 0], S @ S.T / 2)
        u = largest.stretched(self.centres, self.scales, self.log_gain.real + (log_density + log_share) / 2)
        u = replace(u, c=u.c + 1j * u.log_overlap(reference.u).imag)
        rest = math.sqrt(max(math.expm1(-log_share), 0)) * u.norm() / reference.u.norm()
        joint = self.joint(mean, scipy.linalg.block_diag(V[:n, :n], np.zeros((n, n))), pure=False)
        return RecoveredSolution(u, joint, rest, joint.success)

    def draw(self, state: Moments, shots: int, rng: np.random.Generator) -> Array:
        return rng.multivariate_normal(state.mean[: state.modes], state.covariance[: state.modes, : state.modes], shots)

    def accepted(self, record: Array) -> Array:
        return abs(record[:, len(self.axes) :]).max(axis=1, initial=0) <= self.half_width

    def full_norm(self, record: Array) -> float:
        mass = (math.sqrt(math.pi) * math.erf(self.half_width)) ** (record.shape[1] - len(self.axes))
        return math.exp(2 * self.log_gain.real) * float(self.scales.prod()) / mass

    def hits(self, record: Array) -> Detections:
        places = self.centres + self.scales * record[:, : len(self.axes)]
        return Detections(places, np.arange(len(record)), np.ones(len(record)))


class Dilation(Encoding):
    """To the user it is the quadrature encoding on a Gaussian backend."""

    name = "quadrature"

    def is_runnable(self) -> bool:
        return self.capabilities.homodyne and not self.capabilities.non_gaussian

    def admit(self, problem: Problem) -> None:
        symbols.weyl_symbol(problem)

    def build(self, problem: Rewritten, sizes: Sizes) -> Plan:
        return dilation_plan(problem, sizes)[0]


def dilation_plan(problem: Rewritten, sizes: Sizes) -> tuple[Plan, GaussianJoint, float]:
    """The circuit, the state that it should make, and its photons. Its window changes u by the share `sizes.cut`."""
    pde, duration = problem.source, problem.duration
    assert isinstance(pde, PDE)
    axes = tuple(pde.domain)
    d = len(pde.domain)
    # The data is found twice: its exponent cancels to many digits about a far origin, but still shows where it is.
    origin = _gaussian_data(pde).intensity()[0]
    paths = {x: Path(number(place)) for x, place in zip(axes, origin) if place}
    pde = moved(apply_reductions(pde, Context(duration, problem.resolution), [NarrowDeltas])[0], paths)
    symbol = symbols.weyl_symbol(pde)
    if higher := [monomial for monomial, c in symbol.items() if len(monomial) > 2 and c != 0]:
        raise Unsupported(
            f"the term {symbols.spell({max(higher, key=len): 1}, axes).removeprefix('1.0*')} is not Gaussian"
        )
    data = _gaussian_data(pde)
    centres, spread = data.intensity()
    scales = np.sqrt(2 * spread.diagonal())
    timeline = None
    if duration and not pde.autonomous:
        timed = [c for c in symbol.values() if isinstance(c, sympy.Basic)]
        found = panels.timeline(timed, (("t", 0.0, duration),), negligible(problem.resolution))
        if not found.resolved:
            raise Unsupported("its coefficients change too often in time")
        timeline = found.edges
    steps = (
        symbols.in_frame(symbols.integrated(symbol, rule), centres, scales)
        for rule in magnus(timeline, duration, sizes.formula.steps)
    )
    unitary, damping = reduce(_then, (flow(step, d) for step in steps))
    forms, log_factor = squares(damping)

    n = d + len(forms)
    coupling = np.zeros((2 * n + 1,) * 2)
    coupling[n + d : -1, [*range(d), *range(n, n + d), -1]] = forms
    evolution = GaussianUnitary.flow(coupling + coupling.T).then(_padded(unitary, n))
    preparation, log_norm = _preparation(data.stretched(-centres / scales, 1 / scales, 0))
    whole = _padded(preparation, n).then(evolution)
    log_gain = log_norm + log_factor + len(forms) / 4 * math.log(np.pi) + 1j * whole.phase
    S = whole.affine[:-1, :-1]
    mean = whole.affine[:-1, -1]
    readout = GaussianReadout(pde.fields, axes, origin + centres, scales, log_gain, WIDEST)
    sensitivity = readout.joint(mean, S @ S.T / 2).sensitivity
    readout = replace(readout, half_width=min(sizes.cut / (sensitivity or 1), WIDEST))
    settings = {"method": "Gaussian dilation"} if len(forms) else {}
    plan = Plan(n, 0, preparation.gates(), evolution.gates(), readout, settings)
    return plan, readout.joint(mean, S @ S.T / 2), float((S**2).sum() / 4 + mean @ mean / 2 - n / 2)


def _gaussian_data(pde: PDE) -> GaussianWave:
    """The data as one Gaussian. It raises `Unsupported` if it is not typed as one."""

    def logarithm(expr: Expr) -> Polynomial:
        if expr.is_number and expr != 0:
            return {(): np.log(complex(expr))}
        if expr.is_Mul:
            return symbols.combine([(1, logarithm(factor)) for factor in expr.args])
        if expr.is_Pow and expr.exp.is_number:
            return symbols.combine([(complex(expr.exp), logarithm(expr.base))])
        if expr.func is sympy.exp and expr.args[0].is_polynomial():
            exponent = symbols.polynomial(expr.args[0], list(pde.domain))
            if max(map(len, exponent)) <= 2:
                return exponent
        raise Unsupported(f"the data {shorten(pde.initial[0])} is not written as one Gaussian")

    d = len(pde.domain)
    exponent = logarithm(pde.initial[0])
    real, imaginary = (quadratic_form({m: part(c) for m, c in exponent.items()}, d) for part in (np.real, np.imag))
    Q = real + 1j * imaginary
    units = np.sqrt(abs(real.diagonal()[:d])) + 1e-300
    if np.linalg.eigvalsh(real[:d, :d] / units / units[:, None]).max() >= 0:
        raise Unsupported("the data does not decay in every direction")
    return GaussianWave(pde.fields, tuple(pde.domain), -Q[:d, :d], Q[-1, :d], Q[-1, -1] / 2)


def _preparation(data: GaussianWave) -> tuple[GaussianUnitary, complex]:
    """U and log N with data = N·U|0⟩."""
    data = data.about(0.0)
    root = scipy.linalg.sqrtm(data.A.real)
    q = data.intensity()[0]
    inverse = np.linalg.inv(root)
    S = np.block([[inverse, 0 * root], [-data.A.imag @ inverse, root]])
    mean = np.r_[q, data.b.imag - data.A.imag @ q]
    log_norm = data.c - GaussianWave.of_state(data.fields, data.axes, mean, S @ S.T / 2).about(0.0).c
    return GaussianUnitary.from_symplectic(S, mean), log_norm


def flow(symbol: Polynomial, modes: int) -> Flow:
    """exp(A), by Gauss's rule over a short stretch and then by squaring."""
    H1, H2 = (quadratic_form(part, modes) for part in symbols.split(symbol))
    halvings = max(math.ceil(math.log2(np.linalg.norm(H2[:-1, :-1], 1) + 1e-300)), 0)
    H1 = H1 / 2**halvings
    H2 = H2 / 2**halvings
    nodes, weights = gauss_legendre(8)
    velocity = np.r_[-symplectic_form(modes) @ H2[:-1], np.zeros((1, len(H2)))]
    moved = scipy.linalg.expm(nodes[:, None, None] * velocity)
    total = GaussianUnitary.flow(-H2), -np.tensordot(weights, moved.transpose(0, 2, 1) @ H1 @ moved, 1)
    for _ in range(halvings):
        total = _then(total, total)
    return total


def _then(first: Flow, later: Flow) -> Flow:
    """One flow followed by another, with the later damping pulled back through the first unitary."""
    return first[0].then(later[0]), first[1] + first[0].affine.T @ later[1] @ first[0].affine


def squares(damping: Array) -> tuple[Array, float]:
    """Commuting affine forms ℓ and a constant c with −½·(z, 1)ᵀ·Σ·(z, 1) = c − ½·Σ ℓ²."""
    values, vectors = eigh(damping[:-1, :-1])
    noise = 1e-12 * abs(values).max() + 1e-15
    kept = values > noise
    forms = (vectors[:, kept] * np.sqrt(values[kept])).T
    linear = damping[:-1, -1]
    constants = forms @ linear / values[kept]
    if values.min() < -1e3 * noise or abs(linear - constants @ forms).max() > 1e-10 * (1 + abs(linear).max()):
        raise Unsupported("H1 is not bounded above, so no Gaussian ancilla can apply it")
    if abs(forms @ symplectic_form(len(values) // 2) @ forms.T).max(initial=0) > 1e3 * noise:
        raise Unsupported(
            "H1 ⊗ η is not Gaussian, and has no Gaussian dilation, as H1 does not commute with itself along the flow"
        )
    return np.c_[forms, constants], (constants @ constants - damping[-1, -1]) / 2


def _padded(unitary: GaussianUnitary, modes: int) -> GaussianUnitary:
    """The unitary on more modes, which it leaves alone."""
    extra = modes - len(unitary.gamma)
    alpha = scipy.linalg.block_diag(unitary.alpha, np.eye(extra))
    return GaussianUnitary(alpha, np.pad(unitary.beta, (0, extra)), np.pad(unitary.gamma, (0, extra)), unitary.phase)
