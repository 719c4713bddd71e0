"""The number encoding: Fourier mode k of an axis is the Fock state k + M//2 of one qumode.

With constant coefficients H is a function of the photon numbers, so all its terms commute.
"""

import itertools
import math
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import Unsupported
from ..gates.gate import NEGLIGIBLE, Gate, displacement, ket
from ..machine import Array
from ..problem.axes import Periodic
from ..problem.files import Problem
from ..problem.numeric import names
from ..problem.pde import PDE
from ..warp.hamiltonian import Hamiltonian
from ..warp.timeline import integral
from .interface import Encoding, Plan, Rewritten, Sizes, ancilla_gates, gain_of
from .readout import LevelReadout

MAX_WAVES = 1024
"""A general function of the photon numbers takes gates in proportion to the number of waves."""


class NumberReadout(LevelReadout):
    """The coefficients of u are the Fock amplitudes of one mode for each axis."""

    carrier = "number"

    def found(self, counts: Array) -> Any:
        space = self.embedding.space
        shots = np.flatnonzero((counts < space.shape[1:]).all(axis=1))
        places = shots, np.ravel_multi_index(tuple(counts[shots].T), space.shape[1:])
        return scipy.sparse.csr_array((np.ones(len(shots)), places), (len(counts), space.size))


class Number(Encoding):
    """One equation on Galerkin rings, with coefficients that are constant in space."""

    name = "number"
    stepped = False

    def admit(self, problem: Problem) -> None:
        if not (isinstance(problem, PDE) and all(isinstance(axis, Periodic) for axis in problem.domain.values())):
            raise Unsupported("it takes Periodic axes alone")
        if any(names(term.coefficient) - {"t"} for term in problem.terms):
            raise Unsupported("it takes coefficients that are constant in space")
        if len(problem.fields) > 1 or any(
            getattr(axis, "scheme", "") != "galerkin" for axis in problem.domain.values()
        ):
            raise Unsupported("it takes one equation on Periodic axes with the galerkin scheme")

    def build(self, problem: Rewritten, sizes: Sizes) -> Plan:
        H = self.hamiltonian(problem, sizes)
        rates = exponents(H)
        ancilla = sizes.ancilla
        d = rates.ndim
        evolution, phase, rest = _kerr(rates.imag)
        looped = bool(rest.any())
        if looped:
            # D(f)·D(iβ)·D(−f)·D(−iβ) = exp(−2iβf) leaves the last mode as it was. Here β = 1 and f = −rest/2.
            turn = -np.angle(np.exp(1j * rest)) / 2
            evolution += [*displacement(d, -1j), *_conditional(-turn), *displacement(d, 1j), *_conditional(turn)]
        if ancilla is not None:
            moves = np.maximum(rates.real, -sizes.deepest) / ancilla.frame.scale
            repeats = max(math.ceil(abs(moves).max() / 2), 1)
            evolution += _conditional(moves / math.sqrt(2) / repeats) * repeats
        gain = gain_of(H, float(np.linalg.norm(H.initial)), ancilla, phase)
        readout = NumberReadout(d, H.embedding, gain, ancilla.detector if ancilla else None)
        preparation = [ket(H.initial.reshape(rates.shape), range(d)), *ancilla_gates(ancilla, d)]
        modes = d + 1 if ancilla or looped else d
        return Plan(modes, sizes.cutoff, preparation, evolution, readout, ancilla=ancilla)


def needs_loop(H: Hamiltonian) -> bool:
    """Whether H2 is not quadratic in the photon numbers, so that one more mode must be taken round a loop."""
    return bool(_kerr(exponents(H).imag)[2].any())


def exponents(H: Hamiltonian) -> Array:
    """∫(A − λ0) dt for each wave, with one array axis per axis of the domain."""
    space = H.embedding.space
    if len(H.initial) > space.size:
        raise Unsupported("it cannot hold this source")
    rates = H.shifted(integral(H.timeline, 0, H.duration)).diagonal()
    if rates is None or not H.diagonal:
        raise Unsupported("it takes coefficients that are constant in space")
    return rates.reshape(space.shape[1:])


def _kerr(phases: Array) -> tuple[list[Gate], float, Array]:
    """Gates and a global phase for exp(i·phases) if that is quadratic in the photon numbers; else what is left."""
    n = np.indices(phases.shape).reshape(phases.ndim, -1)
    terms = [term for k in range(3) for term in itertools.combinations_with_replacement(range(len(n)), k)]
    columns = np.transpose([n[list(term)].prod(axis=0) for term in terms])
    angles = np.linalg.lstsq(columns, phases.ravel())[0]
    noise = NEGLIGIBLE * max(abs(phases).max(), 1)
    if abs(columns @ angles - phases.ravel()).max() > 100 * noise:
        return [], 0.0, phases
    names = {(1, 1): "Rgate", (2, 1): "Kgate", (2, 2): "CKgate"}
    gates = [
        Gate(names[len(term), len(set(term))], tuple(sorted(set(term))), (float(angle),))
        for term, angle, column in zip(terms[1:], angles[1:], columns.T[1:])
        if abs(angle) * column.max() > noise
    ]
    return gates, float(angles[0]), np.zeros(1)


def _conditional(alphas: Array) -> list[Gate]:
    """Displace the mode after the axes by alphas[n] if the photon numbers are n.

    Number the N waves by m. Cross-Kerr gates turn that mode by 2πm/N between N displacements, which therefore
    add up to a Fourier series in m. A second pass, backwards, cancels the phase of the area that they enclose.
    """
    if alphas.size > MAX_WAVES:
        raise Unsupported(f"it has {alphas.size:,} waves, and past {MAX_WAVES} takes only H1 scalar and H2 quadratic")
    last = alphas.ndim
    series = np.fft.ifft(alphas.ravel()) / 2
    angles = 2 * np.pi / np.cumprod(alphas.shape)
    ahead, back = (
        [Gate("CKgate", (axis, last), (sign * float(a),)) for axis, a in enumerate(angles)] for sign in (1, -1)
    )
    moves = [displacement(last, term) for term in series]
    outward = [gate for move in moves[:-1] for gate in move + ahead]
    return outward + displacement(last, 2 * series[-1]) + [gate for move in moves[-2::-1] for gate in back + move]
