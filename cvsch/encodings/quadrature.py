"""The quadrature encoding: x is the position of a qumode, and a polynomial H is cubic gates between Gaussian ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np

from ..bases.hermite import Hermite
from ..bases.interface import Basis
from ..bases.output_map import OutputMap
from ..bases.projection import project_at
from ..bases.space import Space
from ..errors import Unsupported
from ..gates import cubic
from ..gates.gate import ket
from ..gates.gaussian import GaussianUnitary, quadratic_form, symplectic_form
from ..gates.trotter_formulas import TrotterFormula, stages
from ..machine import Array
from ..operators import symbols
from ..operators.sums import Rule
from ..operators.symbols import Polynomial
from ..problem.files import Problem
from ..reductions.gaussian_weight import GaussianWeight
from ..simulator.state import State
from ..warp.embedding import Embedding
from ..warp.fock_ancilla import FockAncilla
from ..warp.hamiltonian import Hamiltonian
from ..warp.timeline import generic, integral
from .interface import Encoding, Plan, Rewritten, Sizes, ancilla_gates, gain_of
from .readout import Detections, LevelReadout, Readout


class QuadratureReadout(LevelReadout):
    """u is the wavefunction of one mode for each axis."""

    carrier = "quadrature"
    homodyne = True

    def unknowns(self, state: State) -> tuple[Array, Self]:
        space = self.embedding.space
        bases = {name: replace(basis, size=size) for (name, basis), size in zip(space.bases.items(), state.cutoffs)}
        readout = replace(self, embedding=replace(self.embedding, space=replace(space, bases=bases)))
        return LevelReadout.unknowns(readout, state)

    def found(self, counts: Array) -> Any:
        return Readout.counts(self, counts)

    def hits(self, record: Array) -> Detections:
        frames = [basis for basis in self.embedding.space.bases.values() if isinstance(basis, Hermite)]
        centres, scales = np.transpose([(frame.centre, frame.scale) for frame in frames])
        return Detections(centres + scales * record[:, : self.modes], np.arange(len(record)), np.ones(len(record)))


class Quadrature(Encoding):
    """Each axis is one qumode, in its frame. The mesh only bounds H1."""

    name = "quadrature"
    cubic_gates = True

    def admit(self, problem: Problem) -> None:
        symbols.weyl_symbol(problem)

    def build(self, problem: Rewritten, sizes: Sizes) -> Plan:
        H = self.hamiltonian(problem, sizes)
        frames = dict(sizes.frames)
        flow = PolynomialFlow(problem, H, frames)
        builder, exact = flow.gates(sizes.ancilla, sizes.tilt, sizes.formula)
        pde = problem.reduced.pde
        data = project_at(pde.initial[0], set(frames), frames, 0, 4 / len(frames))
        gain = gain_of(H, float(np.linalg.norm(data)), sizes.ancilla, builder.phase)
        space = Space(pde.fields, 1, frames)
        embedding = Embedding(
            problem.reduced.restored(OutputMap(space, space.shape), problem.duration).space, np.ones(1)
        )
        readout = QuadratureReadout(len(frames), embedding, gain, sizes.ancilla.detector if sizes.ancilla else None)
        preparation = [ket(data, range(len(frames))), *ancilla_gates(sizes.ancilla, flow.modes - 1)]
        settings = {} if exact else sizes.formula._asdict()
        return Plan(flow.modes, sizes.cutoff, preparation, builder.gates, readout, settings, sizes.ancilla)


class PolynomialFlow:
    """exp(−iHT) for a polynomial H, with each axis in its frame."""

    def __init__(self, problem: Rewritten, H: Hamiltonian, frames: dict[str, Basis]) -> None:
        if any(isinstance(r, GaussianWeight) and r.factors for r in problem.reduced.reductions):
            raise Unsupported("its drift is so steep that it needs a weight, which homodyne detection cannot undo")
        self.H = H
        self.frames = frames
        self.symbol = _symbol(problem)
        self.generic = generic(H.timeline, H.duration)
        H1, H2 = symbols.split(symbols.in_frame(symbols.integrated(self.symbol, self.generic), *self._placing()))
        self.degree = max([2, *(len(monomial) + 1 for monomial in H1), *map(len, H2)])
        self.modes = len(frames) + cubic.auxiliaries(self.degree) + (not H.unitary)

    def gates(
        self, ancilla: FockAncilla | None, tilt: float, formula: TrotterFormula
    ) -> tuple[cubic.CubicGateBuilder, bool]:
        """The gates, and whether they are free of any error from steps."""
        H = self.H
        n = self.modes
        symbol = cache(lambda rule: self._total(rule, ancilla))
        groups = cubic.commuting([term for monomial in symbol(self.generic) for term in cubic.terms_of(monomial, n)], n)
        rates = symplectic_form(n) @ quadratic_form(symbol(self.generic), n)[:-1]
        forms = [form for group in groups for _, _, factors in group for form in factors]
        commute = len(groups) <= 1 and all(abs(form @ rates).max() < 1e-12 for form in forms)
        if commute:
            schedule = [(1, integral(H.timeline, 0, H.duration))] * len(groups)
            schedule += stages(formula, 1, H.duration, H.timeline)
        else:
            schedule = stages(formula, 1 + len(groups), H.duration, H.timeline)
        builder = cubic.CubicGateBuilder(n, len(self.frames), tilt)
        flow = cache(lambda rule: GaussianUnitary.flow(quadratic_form(symbol(rule), n)))
        for group, rule in schedule:
            if group == 0:
                builder.gaussian(flow(rule))
            else:
                builder.products([(weight * symbol(rule).get(m, 0), forms) for m, weight, forms in groups[group - 1]])
        builder.flush()
        return builder, commute and H.timeline is None

    def _total(self, rule: Rule, ancilla: FockAncilla | None) -> Polynomial:
        """The symbol of H = (H1 − λ0)·η − H2 over the rule, in the quadratures of all modes."""
        d = len(self.frames)
        n = self.modes
        A = symbols.integrated(symbols.combine([(1, self.symbol), (-self.H.shift, {(): 1})]), rule)
        H1, H2 = symbols.split(symbols.in_frame(A, *self._placing()))

        def among_all(monomial: symbols.Monomial) -> symbols.Monomial:
            return tuple(j if j < d else j + n - d for j in monomial)

        total = {among_all(monomial): -c for monomial, c in H2.items()}
        if ancilla is not None:
            total |= {(*among_all(monomial), 2 * n - 1): c / ancilla.frame.scale for monomial, c in H1.items()}
        return total

    def _placing(self) -> tuple[Sequence[float], Sequence[float]]:
        """The centres and the scales of the frames."""
        lines = [frame for frame in self.frames.values() if isinstance(frame, Hermite)]
        return [frame.centre for frame in lines], [frame.scale for frame in lines]


@lru_cache(maxsize=8)
def _symbol(problem: Rewritten) -> Polynomial:
    """The Weyl symbol of A, which every trial of a search shares."""
    return symbols.weyl_symbol(problem.reduced.pde)
