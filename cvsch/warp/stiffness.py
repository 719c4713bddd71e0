"""Selective mass scaling: the stiff modes of H1 relax more slowly, to the same equilibrium.

An ancilla must follow each mode to its drift (λmax − λ)·T, which reaches 10⁵ or more for diffusion on polynomials,
although such a mode is dead after a drift of 20. With D = min(λmax, 0) − H1 and S = min(1, cap/D)^½, the system

    dv/dt = S·A·S·v + S·b,    v(0) = S·u0,    u = S·v

has no rate of decay past the cap. It is the same Galerkin method with more mass in the stiff modes. Their equilibria
and their whole effect on the slow modes are unchanged, and they lag by 1/cap. `solve` raises the cap until u settles.
Finding S diagonalises H1, so no circuit uses it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..machine import Array, eigh
from ..operators.algebra import Operator
from ..operators.assembly import Generator
from ..operators.sums import OperatorSum, Rule
from .hamiltonian import Hamiltonian
from .timeline import integral

MOST_SCALED = 1500
"""S is a dense matrix, which past so many unknowns costs more than a long ancilla."""


def mass_scaled(H: Hamiltonian, cap: float) -> Hamiltonian:
    """The Hamiltonian with no rate of decay far past `cap`. Its bounds are still to be found."""
    mean = H.generator(integral(H.timeline, 0, H.duration)).hermitian_part().dense() / H.duration
    values, vectors = eigh(mean.real if abs(mean.imag).max() <= 1e-14 * abs(mean).max() else mean)
    fastest = cap - min(values[-1], 0)
    S = vectors * np.sqrt(fastest / np.maximum(-values, fastest)) @ vectors.conj().T
    generator: Generator = partial(_scaled, H.generator, S)
    if isinstance(H.generator, OperatorSum):
        operators = tuple(Operator(S @ (operator @ S)) for operator in H.generator.operators)
        generator = replace(H.generator, operators=operators)
    return replace(H, generator=generator, initial=S @ H.initial, embedding=replace(H.embedding, mass=S))


def _scaled(generator: Generator, S: Array, rule: Rule) -> Operator:
    """S·A·S over a rule."""
    return Operator(S @ (generator(rule) @ S))
