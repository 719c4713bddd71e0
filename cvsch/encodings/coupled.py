"""Circuits for many Line axes that terms of degree two join, as in Fokker–Planck with a matrix of drifts.

As in the Gaussian dilation, the evolution is a Gaussian unitary after exp(−½·Σ ℓ_j²) for commuting linear forms.
An interferometer makes each ℓ_j one mode's position, where three cubic gates tie its square to the one ancilla. So
there is no Trotter formula. No state of so many joined modes can be simulated, and the sizes come from bounds.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg

from ..bases.projection import coefficients
from ..bases.space import Space
from ..errors import Unsupported
from ..gates import cubic
from ..gates.gate import Gate, displacement, ket, mesh
from ..gates.gaussian import GaussianUnitary
from ..machine import Array
from ..operators import symbols
from ..problem import factors
from ..problem.files import Problem
from ..problem.pde import PDE
from ..warp.embedding import Embedding
from .dilation import flow, squares
from .interface import Encoding, Plan, Rewritten, Sizes, ancilla_gates
from .quadrature import QuadratureReadout


@lru_cache(maxsize=1)
def factorised(problem: Rewritten, frames: tuple[Any, ...]) -> tuple[list[Array], GaussianUnitary, Array, float]:
    """The data of each axis in its frame, and the evolution as U, the forms ℓ and c in U·exp(c − ½·Σ ℓ²)."""
    assert isinstance(problem.source, PDE)
    data = (factors.of_data(problem.source) or {}).values()
    kets = [coefficients(factor.data, factors.AXIS, frame) for factor, frame in zip(data, frames)]
    symbol = symbols.integrated(symbols.weyl_symbol(problem.source), [(0, problem.duration)])
    placed = symbols.in_frame(symbol, [frame.centre for frame in frames], [frame.scale for frame in frames])
    unitary, damping = flow(placed, len(frames))
    return kets, unitary, *squares(damping)


class Coupled(Encoding):
    """The quadrature encoding for many joined axes, which is compiled with `verify=False` alone."""

    name = "quadrature"
    cubic_gates = True

    stepped = False

    def admit(self, problem: Problem) -> None:
        symbol = symbols.weyl_symbol(problem)
        if not problem.autonomous or any(len(monomial) > 2 and c != 0 for monomial, c in symbol.items()):
            raise Unsupported("terms that join axes must be of degree two at most, and constant in time")

    def build(self, problem: Rewritten, sizes: Sizes) -> Plan:
        """An interferometer onto the forms, three cubic gates for each, and one Gaussian unitary."""
        pde, ancilla = problem.source, sizes.ancilla
        assert isinstance(pde, PDE)
        kets, unitary, forms, log_factor = factorised(problem, tuple(sizes.frames.values()))
        d = len(kets)
        count = len(forms)
        lengths = np.linalg.norm(forms[:, :-1], axis=1)
        rows = (forms[:, :d] - 1j * forms[:, d:-1]) / lengths[:, None]
        turn = np.r_[rows, scipy.linalg.null_space(rows).conj().T] if count else np.eye(d)
        shifts = np.pad(forms[:, -1] / lengths, (0, d - count)) / math.sqrt(2)
        evolution = mesh(turn, range(d))
        phase = 0.0
        for mode in range(count):
            assert ancilla is not None
            builder = cubic.CubicGateBuilder(2, 2, 1.0)
            builder.products(
                [(-(lengths[mode] ** 2) / 2 / ancilla.frame.scale, ((1, 0, 0, 0), (1, 0, 0, 0), (0, 0, 0, 1)))]
            )
            builder.flush()
            evolution += displacement(mode, shifts[mode])
            evolution += [gate._replace(modes=tuple((mode, d)[k] for k in gate.modes)) for gate in builder.gates]
            phase += builder.phase
        back = GaussianUnitary(np.eye(d), np.zeros((d, d)), -shifts).then(GaussianUnitary.passive(turn.conj().T))
        last = back.then(unitary)
        bases = {name: replace(frame, size=sizes.cutoff) for name, frame in sizes.frames.items()}
        norm = math.prod(float(np.linalg.norm(state)) for state in kets)
        gain = norm * np.exp(log_factor + 1j * (phase + last.phase)) / (ancilla.level if ancilla else 1)
        embedding = Embedding(Space(pde.fields, 1, bases), np.ones(1))
        readout = QuadratureReadout(d, embedding, gain, ancilla.detector if ancilla else None)
        preparation: list[Gate] = [ket(state, [mode]) for mode, state in enumerate(kets)]
        preparation += ancilla_gates(ancilla, d)
        return Plan(d + bool(ancilla), sizes.cutoff, preparation, evolution + last.gates(), readout, {}, ancilla)
