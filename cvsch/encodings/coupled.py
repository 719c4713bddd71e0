"""Circuits for many Line axes that terms of degree two join, as in Fokker–Planck with a matrix of drifts.

As in the Gaussian dilation, the evolution is a Gaussian unitary after exp(−½·Σ ℓ_j²) for commuting linear forms.
An interferometer makes each ℓ_j one mode's position, where three cubic gates tie its square to the one ancilla. So
there is no Trotter formula. No state of so many joined modes can be simulated, and the sizes come from bounds.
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
from ..gates.gate import Gate, displacement, ket, mesh
from ..gates.gaussian import GaussianUnitary, quadrature_moments
from ..gates.trotter_formulas import TrotterFormula
from ..machine import Array
from ..operators import symbols
from ..problem.pde import PDE
from ..warp.drifts import DRIFT_CELLS, FARTHEST_DRIFT, drifting
from ..warp.embedding import Embedding
from ..warp.fock_ancilla import FockAncilla
from . import ancillas
from .budget import SHARES
from .dilation import flow, squares
from .interface import Candidate, CompileOptions, Discretisation, Encoding, Plan
from .product import DOUBT
from .quadrature import QuadratureReadout
from .readout import RecoveredSolution, Reference

ROOM = 1.5
"""The cutoff that it names is this multiple of what the data and the ancilla fill, times the squeezing's stretch."""


class Coupled(Encoding):
    """The quadrature encoding for many joined axes, which is compiled with `verify=False` alone."""

    name = "quadrature"
    cubic_gates = True

    def __init__(self, discretisation: Discretisation, options: CompileOptions) -> None:
        super().__init__(discretisation, options)
        assert isinstance(discretisation.problem, PDE)
        self.pde = discretisation.problem
        symbol = symbols.weyl_symbol(discretisation.problem)
        if not self.pde.autonomous or any(len(monomial) > 2 and c != 0 for monomial, c in symbol.items()):
            raise Unsupported("terms that join axes must be of degree two at most, and constant in time")
        data = [factor.reference.u for factor in discretisation.data_factors.values()]
        self.kets = [u.coefficients[0] for u in data]
        self.frames = [basis for u in data for basis in u.space.bases.values() if isinstance(basis, Hermite)]
        if any(frame.boost for frame in self.frames):
            raise Unsupported("the data is too fast a wave")
        placed = [[frame.centre for frame in self.frames], [frame.scale for frame in self.frames]]
        self.unitary, damping = flow(
            symbols.in_frame(symbols.integrated(symbol, [(0, discretisation.duration)]), *placed), len(data)
        )
        self.forms, self.log_factor = squares(damping)

    @staticmethod
    def applies(discretisation: Discretisation, options: CompileOptions) -> bool:
        return not options.verify and not discretisation.factors and len(discretisation.data_factors) > 1

    def plan(self, refinement: int, formula: TrotterFormula, parameters: Array) -> Plan:
        return self._bounded().plan

    def predicted(self, run: Callable[[Plan, int], RecoveredSolution], tol: float) -> Candidate:
        return self._bounded()

    def _bounded(self) -> Candidate:
        """The circuit, with its error and its chance from bounds.

        With Y = ½·Σ ℓ_j² the drift, Jensen's inequality gives ‖exp(−Y)·u0‖ ≥ exp(−⟨Y⟩)·‖u0‖.
        """
        d = len(self.kets)
        options = self.options
        moments = [quadrature_moments(state / np.linalg.norm(state)) for state in self.kets]
        order = np.arange(2 * d).reshape(d, 2).T.ravel()
        mean = np.concatenate([pair for pair, _ in moments])[order]
        covariance = scipy.linalg.block_diag(*(pair for _, pair in moments))[np.ix_(order, order)]
        linear = self.forms[:, :-1]
        constants = self.forms[:, -1]
        drift = float(np.sum(linear @ covariance * linear) + np.sum((linear @ mean + constants) ** 2)) / 2
        ceiling = math.exp(-2 * drift)
        ancilla = None
        if len(self.forms):
            # Its tail is taken to fall no faster than that of a single square with the same mean.
            drifts = np.linspace(0, FARTHEST_DRIFT, DRIFT_CELLS)
            H = drifting(drifts, np.exp(-drifts / (4 * drift)))
            allowed = SHARES.ancilla * options.tol * ceiling**0.5
            efficiency = (options.success or 0) / ceiling
            ancilla = ancillas.least(options, H, allowed, efficiency, d + 1, 0).ancilla
            ancilla = ancilla and ancilla.with_room(allowed)
        error = DOUBT * ancilla.miss() / ceiling**0.5 if ancilla else 0.0
        error += sum(factor.reference.error for factor in self.discretisation.data_factors.values()) / ceiling**0.5
        success = ceiling * (ancilla.efficiency if ancilla else 1)
        error += SHARES.data * options.tol
        return Candidate(self._built(ancilla), error, success, math.nan, Reference(None, error), ceiling)

    def _built(self, ancilla: FockAncilla | None) -> Plan:
        """The gates: an interferometer onto the forms, three cubic gates for each, and one Gaussian unitary."""
        d = len(self.kets)
        count = len(self.forms)
        lengths = np.linalg.norm(self.forms[:, :-1], axis=1)
        rows = (self.forms[:, :d] - 1j * self.forms[:, d:-1]) / lengths[:, None]
        turn = np.r_[rows, scipy.linalg.null_space(rows).conj().T] if count else np.eye(d)
        shifts = np.pad(self.forms[:, -1] / lengths, (0, d - count)) / math.sqrt(2)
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
        last = back.then(self.unitary)
        filled = max(*map(len, self.kets), ancilla.frame.size if ancilla else 0)
        cutoff = self.options.cutoff or math.ceil(ROOM * filled * np.linalg.norm(last.affine[:-1, :-1], 2))
        bases: dict[str, Basis] = {
            x: Hermite(cutoff, frame.centre, frame.scale) for x, frame in zip(self.pde.domain, self.frames)
        }
        norm = math.prod(float(np.linalg.norm(state)) for state in self.kets)
        gain = norm * np.exp(self.log_factor + 1j * (phase + last.phase)) / (ancilla.level if ancilla else 1)
        embedding = Embedding(Space(self.pde.fields, 1, bases), np.ones(1))
        readout = QuadratureReadout(d, embedding, gain, ancilla.detector if ancilla else None)
        preparation: list[Gate] = [ket(state, [mode]) for mode, state in enumerate(self.kets)]
        preparation += ancillas.ancilla_gates(ancilla, d)
        return Plan(d + bool(ancilla), cutoff, preparation, evolution + last.gates(), readout, {}, ancilla)
