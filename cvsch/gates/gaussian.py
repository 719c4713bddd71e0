"""Gaussian unitaries with their global phase: flows of quadratic Hamiltonians, products, and gates."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg
import scipy.optimize

from ..bases.space import along
from ..machine import Array, eigh
from ..operators.algebra import components
from ..operators.symbols import Polynomial
from .gate import NEGLIGIBLE, Gate, displacement, mesh


def symplectic_form(modes: int) -> Array:
    """Ω, with [z_j, z_k] = iΩ_jk for z = (positions, momenta)."""
    return np.eye(2 * modes, k=modes) - np.eye(2 * modes, k=-modes)


def quadratic_form(symbol: Polynomial, modes: int) -> Array:
    """The symmetric Q for which ½·(z, 1)ᵀ·Q·(z, 1) is the symbol's part of degree up to two."""
    Q = np.zeros((2 * modes + 1,) * 2)
    for monomial, coefficient in symbol.items():
        if len(monomial) <= 2:
            Q[(*monomial, -1, -1)[:2]] += coefficient
    return Q + Q.T


def quadrature_moments(ket: Array) -> tuple[Array, Array]:
    """The mean and covariance of (positions, momenta), from the Fock amplitudes of a unit state."""
    wide = np.pad(ket, [(0, 1)] * ket.ndim)
    lowering = [np.diag(np.sqrt(np.arange(1, size) / 2), 1) for size in wide.shape]
    images = [along(a + a.T, wide, k).ravel() for k, a in enumerate(lowering)]
    images += [along(1j * (a.T - a), wide, k).ravel() for k, a in enumerate(lowering)]
    mean = (np.array(images) @ wide.ravel().conj()).real
    return mean, (np.conj(images) @ np.transpose(images)).real - np.outer(mean, mean)


@dataclass(frozen=True, eq=False)
class GaussianUnitary:
    """U = exp(i·phase)·D(γ)·M, where U†aU = αa + βa† + γ and ⟨0|M|0⟩ > 0."""

    alpha: Array
    beta: Array
    gamma: Array
    phase: float = 0.0

    @classmethod
    def passive(cls, unitary: Array) -> Self:
        """The interferometer with this matrix."""
        return cls(unitary, np.zeros_like(unitary), np.zeros(len(unitary)))

    @classmethod
    def from_symplectic(cls, S: Array, shift: Array) -> Self:
        """The unitary that takes z to S·z + shift."""
        n = len(S) // 2
        left = S[:n, :n] + 1j * S[n:, :n]
        right = S[n:, n:] - 1j * S[:n, n:]
        return cls((left + right) / 2, (left - right) / 2, (shift[:n] + 1j * shift[n:]) / math.sqrt(2))

    @classmethod
    def flow(cls, Q: Array) -> "GaussianUnitary":
        """exp(−iH) for the quadratic form Q of H. A short flow fixes the branch of the phase; squares keep it."""
        n = len(Q) // 2
        halvings = max(math.ceil(math.log2(np.linalg.norm(Q[:-1, :-1], 1) + 1e-300)), 0)
        Q = Q / 2**halvings
        # The last row integrates the action along the path from the origin.
        generator = np.zeros((2 * n + 2,) * 2)
        generator[: 2 * n, :-1] = symplectic_form(n) @ Q[:-1]
        generator[-1, :-1] = -Q[-1] / 2
        moved = scipy.linalg.expm(generator)
        short = cls.from_symplectic(moved[:-2, :-2], moved[:-2, -2])
        total: GaussianUnitary = replace(short, phase=moved[-1, -2] + _half_argument(short.alpha))
        for _ in range(halvings):
            total = total.then(total)
        return total

    @property
    def affine(self) -> Array:
        """The matrix that takes (z, 1) to its image."""
        plus = self.alpha + self.beta
        minus = self.alpha - self.beta
        shift = math.sqrt(2) * self.gamma
        rows = np.c_[plus, 1j * minus, shift]
        return np.r_[rows.real, rows.imag, np.eye(1, rows.shape[1], rows.shape[1] - 1)]

    def then(self, later: "GaussianUnitary") -> "GaussianUnitary":
        """This unitary followed by a later one, with the global phase of their product."""
        alpha = later.alpha @ self.alpha + later.beta @ self.beta.conj()
        beta = later.alpha @ self.beta + later.beta @ self.alpha.conj()
        moved = later.alpha @ self.gamma + later.beta @ self.gamma.conj()
        phase = self.phase + later.phase + np.vdot(moved, later.gamma).imag
        if self.beta.any() and later.beta.any():
            phase += _half_argument(np.linalg.solve(later.alpha, alpha) @ np.linalg.inv(self.alpha))
        return GaussianUnitary(alpha, beta, moved + later.gamma, float(phase))

    def gates(self) -> list[Gate]:
        """U without its phase, by Bloch–Messiah: an interferometer, squeezers, another, and displacements."""
        gates = []
        for block in components(abs(self.alpha) + abs(self.beta) > NEGLIGIBLE):
            modes = block.tolist()
            alpha, beta = (m[np.ix_(block, block)] for m in (self.alpha, self.beta))
            if abs(beta).max() <= NEGLIGIBLE:
                gates += mesh(alpha, modes)
                continue
            # α = W·cosh r·V and β = −W·sinh r·V̄.
            values, W = _takagi(-beta @ alpha.T)
            r = np.arcsinh(2 * values) / 2
            turns = np.angle(W.diagonal())
            W = W * np.exp(-1j * turns)
            gates += mesh(W.conj().T @ alpha / np.cosh(r)[:, None], modes)
            gates += [
                Gate("Sgate", (m,), (float(s), 2 * float(a))) for m, s, a in zip(modes, r, turns) if s > NEGLIGIBLE
            ]
            gates += mesh(W, modes)
        return gates + [gate for mode, shift in enumerate(self.gamma) for gate in displacement(mode, shift)]


def _half_argument(matrix: Array) -> float:
    """½·arg det, on the branch that is right when every eigenvalue has a positive real part."""
    return float(np.angle(np.linalg.eigvals(matrix)).sum() / 2)


def _takagi(symmetric: Array) -> tuple[Array, Array]:
    """σ and a unitary W near the identity, with symmetric = W·diag(σ)·Wᵀ.

    thewalrus's `takagi`, on which its `blochmessiah` rests, is wrong for complex diagonal matrices.
    """
    n = len(symmetric)
    values, vectors = eigh(np.block([[symmetric.real, symmetric.imag], [symmetric.imag, -symmetric.real]]))
    values = values[: n - 1 : -1]
    vectors = vectors[:, : n - 1 : -1]
    W = np.linalg.qr(vectors[:n] + 1j * vectors[n:])[0]  # completes the null space, and changes signs alone
    order = scipy.optimize.linear_sum_assignment(-abs(W))[1]
    return np.maximum(values[order], 0), W[:, order]
