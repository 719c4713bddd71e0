"""Circuits for many Line axes that terms of degree two join, as in Fokker–Planck with a matrix of drifts.

As in the Gaussian dilation, the evolution is a Gaussian unitary after exp(−½·Σ ℓ_j²) for commuting linear forms.
An interferometer makes each ℓ_j one mode's position, where three cubic gates tie its square to the one ancilla. So
there is no product formula. No state of so many joined modes can be simulated, and the sizes come from bounds.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..bases.hermite import Hermite
from ..bases.interface import Basis
from ..bases.space import Space
from ..errors import Unsupported
from ..gates import cubic
from ..gates.formulas import Formula
from ..gates.gate import Gate, displacement, ket, mesh
from ..gates.gaussian import GaussianUnitary, quadrature_moments
from ..machine import Array
from ..operators import symbols
from ..problem.pde import PDE
from ..warp.carried import Carried
from ..warp.drifts import DRIFT_CELLS, FARTHEST_DRIFT, drifting
from ..warp.embedding import Embedding
from . import ancillas
from .dilation import flow, squares
from .interface import Brief, Candidate, Encoding, Plan
from .product import DOUBT
from .quadrature import QuadratureReadout
from .readout import Answer, Reference

ROOM = 1.5
"""The cutoff that it names is this multiple of what the data and the ancilla fill, times the squeezing's stretch."""
DATA_SHARE = 0.1


class Coupled(Encoding):
    name = "quadrature"
    cubic_gates = True

    def __init__(self, brief: Brief) -> None:
        super().__init__(brief)
        assert isinstance(brief.problem, PDE)
        self.pde, symbol = brief.problem, symbols.weyl_symbol(brief.problem)
        if not self.pde.autonomous or any(len(monomial) > 2 and c != 0 for monomial, c in symbol.items()):
            raise Unsupported("terms that join axes must be of degree two at most, and constant in time")
        data = [factor.reference.u for factor in brief.data_factors.values()]
        self.kets = [u.coefficients[0] for u in data]
        self.frames = [basis for u in data for basis in u.space.bases.values() if isinstance(basis, Hermite)]
        if any(frame.boost for frame in self.frames):
            raise Unsupported("the data is too fast a wave")
        placed = [[frame.centre for frame in self.frames], [frame.scale for frame in self.frames]]
        self.unitary, damping = flow(
            symbols.in_frame(symbols.integrated(symbol, [(0, brief.duration)]), *placed), len(data)
        )
        self.forms, self.log_factor = squares(damping)

    @staticmethod
    def applies(brief: Brief) -> bool:
        return not brief.request.verify and not brief.factors and len(brief.data_factors) > 1

    def plan(self, rung: int, formula: Formula, knobs: Array) -> Plan:
        return self._bounded().plan

    def predicted(self, run: Callable[[Plan, int], Answer], tol: float) -> Candidate:
        return self._bounded()

    def _bounded(self) -> Candidate:
        """With Y = ½·Σ ℓ_j² the drift, Jensen's inequality gives ‖exp(−Y)·u0‖ ≥ exp(−⟨Y⟩)·‖u0‖."""
        d, request = len(self.kets), self.request
        moments = [quadrature_moments(own / np.linalg.norm(own)) for own in self.kets]
        order = np.arange(2 * d).reshape(d, 2).T.ravel()
        mean = np.concatenate([own for own, _ in moments])[order]
        covariance = scipy.linalg.block_diag(*(own for _, own in moments))[np.ix_(order, order)]
        linear, constants = self.forms[:, :-1], self.forms[:, -1]
        drift = float(np.sum(linear @ covariance * linear) + np.sum((linear @ mean + constants) ** 2)) / 2
        ceiling, ancilla = math.exp(-2 * drift), None
        if len(self.forms):
            # Its tail is taken to fall no faster than that of a single square with the same mean.
            drifts = np.linspace(0, FARTHEST_DRIFT, DRIFT_CELLS)
            H = drifting(drifts, np.exp(-drifts / (4 * drift)))
            allowed, efficiency = ancillas.SHARE * request.tol * ceiling**0.5, (request.success or 0) / ceiling
            ancilla = ancillas.least(request, H, allowed, efficiency, d + 1, 0).ancilla
            ancilla = ancilla and ancilla.with_room(allowed)
        error = DOUBT * ancilla.miss() / ceiling**0.5 if ancilla else 0.0
        error += sum(factor.reference.error for factor in self.brief.data_factors.values()) / ceiling**0.5
        success = ceiling * (ancilla.efficiency if ancilla else 1)
        error += DATA_SHARE * request.tol
        return Candidate(self._built(ancilla), error, success, math.nan, Reference(None, error), ceiling)

    def _built(self, ancilla: Carried | None) -> Plan:
        d, count = len(self.kets), len(self.forms)
        lengths = np.linalg.norm(self.forms[:, :-1], axis=1)
        rows = (self.forms[:, :d] - 1j * self.forms[:, d:-1]) / lengths[:, None]
        turn = np.r_[rows, scipy.linalg.null_space(rows).conj().T] if count else np.eye(d)
        shifts = np.pad(self.forms[:, -1] / lengths, (0, d - count)) / math.sqrt(2)
        evolution, phase = mesh(turn, range(d)), 0.0
        for mode in range(count):
            assert ancilla is not None
            builder = cubic.Builder(2, 2, 1.0)
            builder.products(
                [(-(lengths[mode] ** 2) / 2 / ancilla.frame.scale, ((1, 0, 0, 0), (1, 0, 0, 0), (0, 0, 0, 1)))]
            )
            builder.flush()
            evolution += displacement(mode, shifts[mode])
            evolution += [gate._replace(modes=tuple((mode, d)[k] for k in gate.modes)) for gate in builder.gates]
            phase += builder.phase
        back = GaussianUnitary(np.eye(d), np.zeros((d, d)), -shifts).then(GaussianUnitary.passive(turn.conj().T))
        last = back.then(self.unitary)
        filled = max(*map(len, self.kets), ancilla.frame.size if ancilla else 0)
        cutoff = self.request.cutoff or math.ceil(ROOM * filled * np.linalg.norm(last.affine[:-1, :-1], 2))
        bases: dict[str, Basis] = {
            x: Hermite(cutoff, own.centre, own.scale) for x, own in zip(self.pde.domain, self.frames)
        }
        norm = math.prod(float(np.linalg.norm(own)) for own in self.kets)
        gain = norm * np.exp(self.log_factor + 1j * (phase + last.phase)) / (ancilla.level if ancilla else 1)
        embedding = Embedding(Space(self.pde.fields, 1, bases), np.ones(1))
        readout = QuadratureReadout(d, embedding, gain, ancilla.detector if ancilla else None)
        preparation: list[Gate] = [ket(own, [mode]) for mode, own in enumerate(self.kets)]
        preparation += ancillas.ancilla_gates(ancilla, d)
        return Plan(d + bool(ancilla), cutoff, preparation, evolution + last.gates(), readout, {}, ancilla)
