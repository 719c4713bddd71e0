"""Gaussian programs: Gaussian data under a quadratic A, in any number of dimensions.

The Gaussian dilation is a method of its own. In the frame that moves with H2, a damping −H1 whose terms commute
adds up to exp(−½·Σ ℓ_j²). Coupling each ℓ_j to a vacuum ancilla and finding that ancilla at 0 applies its factor.
"""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
import scipy.linalg
import sympy

from ..errors import Unsupported, shorten
from ..machine import Array
from ..modes import symbols
from ..modes.frames import Path
from ..modes.gaussian import GaussianJoint, GaussianWave
from ..modes.posing import moved, negligible, softened
from ..modes.quadrature import gauss_legendre
from ..modes.symbols import Polynomial
from ..problem import panels
from ..problem.numeric import Expr, number
from ..problem.pde import PDE
from ..warp.timeline import magnus
from .gaussian import GaussianUnitary, quadratic_form, symplectic_form
from .plan import GaussianReadout, Plan

Flow = tuple[GaussianUnitary, Array]
"""U and Σ, for the evolution U·exp(−½·(z, 1)ᵀ·Σ·(z, 1))."""
WIDEST = 0.3


def joint_of(readout: GaussianReadout, mean: Array, covariance: Array) -> GaussianJoint:
    state = GaussianWave.of_state(readout.fields, readout.axes, mean, covariance)
    return GaussianJoint(state, readout.centres, readout.scales, readout.log_gain, readout.half_width)


def dilation_plan(pde: PDE, duration: float, tol: float, parts: int) -> tuple[Plan, GaussianJoint, float]:
    """The circuit with `parts` steps in each interval of time, the state that it should make, and its photons."""
    axes, d = tuple(pde.domain), len(pde.domain)
    symbols.weyl_symbol(pde)
    # The data is found twice: its exponent cancels to many digits about a far origin, but still shows where it is.
    origin = _gaussian_data(pde).intensity()[0]
    paths = {x: Path(number(place)) for x, place in zip(axes, origin) if place}
    pde = moved(softened(pde, duration), paths)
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
        found = panels.timeline(timed, (("t", 0.0, duration),), negligible(tol))
        if not found.resolved:
            raise Unsupported("its coefficients change too often in time")
        timeline = found.edges
    steps = (
        symbols.in_frame(symbols.integrated(symbol, rule), centres, scales)
        for rule in magnus(timeline, duration, parts)
    )
    unitary, damping = reduce(_then, (_flow(step, d) for step in steps))
    forms, log_factor = _squares(damping)

    n = d + len(forms)
    coupling = np.zeros((2 * n + 1,) * 2)
    coupling[n + d : -1, [*range(d), *range(n, n + d), -1]] = forms
    evolution = GaussianUnitary.flow(coupling + coupling.T).then(_padded(unitary, n))
    preparation, log_norm = _preparation(data.stretched(-centres / scales, 1 / scales, 0))
    whole = _padded(preparation, n).then(evolution)
    log_gain = log_norm + log_factor + len(forms) / 4 * math.log(np.pi) + 1j * whole.phase
    S, mean = whole.affine[:-1, :-1], whole.affine[:-1, -1]
    readout = GaussianReadout(pde.fields, axes, origin + centres, scales, log_gain, WIDEST)
    sensitivity = joint_of(readout, mean, S @ S.T / 2).sensitivity
    readout = replace(readout, half_width=min(0.8 * tol / (sensitivity or 1), WIDEST))
    settings = {"method": "Gaussian dilation"} if len(forms) else {}
    plan = Plan("quadrature", n, 0, preparation.gates(), evolution.gates(), readout, settings)
    return plan, joint_of(readout, mean, S @ S.T / 2), float((S**2).sum() / 4 + mean @ mean / 2 - n / 2)


def _gaussian_data(pde: PDE) -> GaussianWave:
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

    d, exponent = len(pde.domain), logarithm(pde.initial[0])
    real, imaginary = (quadratic_form({m: part(c) for m, c in exponent.items()}, d) for part in (np.real, np.imag))
    Q = real + 1j * imaginary
    units = np.sqrt(abs(real.diagonal()[:d])) + 1e-300
    if np.linalg.eigvalsh(real[:d, :d] / units / units[:, None]).max() >= 0:
        raise Unsupported("the data does not decay in every direction")
    return GaussianWave(pde.fields, tuple(pde.domain), -Q[:d, :d], Q[-1, :d], Q[-1, -1] / 2)


def _preparation(data: GaussianWave) -> tuple[GaussianUnitary, complex]:
    """U and log N with data = N·U|0⟩."""
    data = data.about(0.0)
    root, q = scipy.linalg.sqrtm(data.A.real), data.intensity()[0]
    inverse = np.linalg.inv(root)
    S = np.block([[inverse, 0 * root], [-data.A.imag @ inverse, root]])
    mean = np.r_[q, data.b.imag - data.A.imag @ q]
    log_norm = data.c - GaussianWave.of_state(data.fields, data.axes, mean, S @ S.T / 2).about(0.0).c
    return GaussianUnitary.from_symplectic(S, mean), log_norm


def _flow(symbol: Polynomial, modes: int) -> Flow:
    """exp(A), by Gauss's rule over a short stretch and then by squaring."""
    H1, H2 = (quadratic_form(part, modes) for part in symbols.split(symbol))
    halvings = max(math.ceil(math.log2(np.linalg.norm(H2[:-1, :-1], 1) + 1e-300)), 0)
    H1, H2, (nodes, weights) = H1 / 2**halvings, H2 / 2**halvings, gauss_legendre(8)
    velocity = np.r_[-symplectic_form(modes) @ H2[:-1], np.zeros((1, len(H2)))]
    moved = scipy.linalg.expm(nodes[:, None, None] * velocity)
    total = GaussianUnitary.flow(-H2), -np.tensordot(weights, moved.transpose(0, 2, 1) @ H1 @ moved, 1)
    for _ in range(halvings):
        total = _then(total, total)
    return total


def _then(first: Flow, later: Flow) -> Flow:
    return first[0].then(later[0]), first[1] + first[0].affine.T @ later[1] @ first[0].affine


def _squares(damping: Array) -> tuple[Array, float]:
    """Commuting affine forms ℓ and a constant c with −½·(z, 1)ᵀ·Σ·(z, 1) = c − ½·Σ ℓ²."""
    values, vectors = np.linalg.eigh(damping[:-1, :-1])
    noise = 1e-12 * abs(values).max() + 1e-15
    kept = values > noise
    forms, linear = (vectors[:, kept] * np.sqrt(values[kept])).T, damping[:-1, -1]
    constants = forms @ linear / values[kept]
    if values.min() < -1e3 * noise or abs(linear - constants @ forms).max() > 1e-10 * (1 + abs(linear).max()):
        raise Unsupported("H1 is not bounded above, so no Gaussian ancilla can apply it")
    if abs(forms @ symplectic_form(len(values) // 2) @ forms.T).max(initial=0) > 1e3 * noise:
        raise Unsupported(
            "H1 ⊗ η is not Gaussian, and has no Gaussian dilation, as H1 does not commute with itself along the flow"
        )
    return np.c_[forms, constants], (constants @ constants - damping[-1, -1]) / 2


def _padded(unitary: GaussianUnitary, modes: int) -> GaussianUnitary:
    extra = modes - len(unitary.gamma)
    alpha = scipy.linalg.block_diag(unitary.alpha, np.eye(extra))
    return GaussianUnitary(alpha, np.pad(unitary.beta, (0, extra)), np.pad(unitary.gamma, (0, extra)), unitary.phase)
