"""The quadrature encoding: x is the position of a qumode, and a polynomial H is cubic gates between Gaussian ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np

from ..bases.hermite import Hermite
from ..bases.interface import Basis
from ..bases.output_map import OutputMap
from ..bases.projection import project_at
from ..bases.space import Space
from ..errors import Unsupported
from ..gates import cubic, trotter_formulas
from ..gates.gate import ket
from ..gates.gaussian import GaussianUnitary, quadratic_form, symplectic_form
from ..gates.trotter_formulas import TrotterFormula, stages
from ..machine import Array, require_memory
from ..operators import symbols
from ..operators.sums import Rule
from ..operators.symbols import Polynomial
from ..problem.axes import Line
from ..reductions.gaussian_weight import GaussianWeight
from ..simulator.state import State
from ..warp.choice import CUTOFFS
from ..warp.embedding import Embedding
from ..warp.fock_ancilla import FILL_STEP, AncillaShape, FockAncilla, fitted_fock_ancilla
from ..warp.hamiltonian import drift_spectrum
from ..warp.timeline import generic, integral
from .ancillas import ancilla_gates, gain_of
from .budget import SHARES
from .interface import BEFORE_RAILS, AncillaChoice, CompileOptions, Discretisation, Encoding, Plan, allowance
from .readout import Detections, LevelReadout, Readout

MOST_AXES = 3
"""Past this, no dense state holds the axes and the ancilla."""
MOST_CUTOFF = 160
"""Past this the beamsplitters of one trial take too long for a search."""
LEAST_PART, ROOM_PER_REFINEMENT = 24, 1.25
"""As one axis of many, a mode starts from this cutoff or the ancilla's, and each level multiplies it by the second."""

MOVE_STEP, STRETCH_STEP, TILT_STEP = 0.4, 1.2, 1.3
"""One unit of a parameter moves a frame by so many scales, and changes that scale and the beamsplitters by these
factors.
"""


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
    """Its parameters place each axis on its qumode, set the angle of the beamsplitters, and shape the ancilla."""

    name = "quadrature"
    cubic_gates = True

    def __init__(self, discretisation: Discretisation, options: CompileOptions) -> None:
        super().__init__(discretisation, options)
        symbols.weyl_symbol(discretisation.problem)  # which refuses what is no polynomial, before anything is solved
        if len(getattr(discretisation.problem, "domain", ())) > MOST_AXES:
            raise Unsupported(
                f"past {MOST_AXES} axes it needs data that is a product, and terms that each hold one axis. "
                "With verify=False, terms of degree two may join axes"
            )
        self.H = discretisation.hamiltonian
        self.reduced, self.mesh = discretisation.on_mesh
        if any(isinstance(r, GaussianWeight) and r.factors for r in self.reduced.reductions):
            raise Unsupported("its drift is so steep that it needs a weight, which homodyne detection cannot undo")
        self.symbol = symbols.weyl_symbol(self.reduced.pde)
        self.generic = generic(self.H.timeline, self.H.duration)
        H1, H2 = symbols.split(
            symbols.in_frame(symbols.integrated(self.symbol, self.generic), *self._placing(self.mesh))
        )
        degree = max([2, *(len(monomial) + 1 for monomial in H1), *map(len, H2)])
        axes = len(self.mesh)
        self.modes = axes + cubic.auxiliaries(degree) + (not self.H.unitary)
        self.allowed = allowance(discretisation, self.H, SHARES.ancilla)
        self.spectrum = drift_spectrum(self.H, self.allowed, 1)
        most = min(self.options.capabilities.most_cutoff, MOST_CUTOFF)
        self.cutoffs = [self.options.cutoff] if self.options.cutoff else [n for n in CUTOFFS if n <= most]
        self.refinements = len(self.cutoffs)
        self.formulas = trotter_formulas.formulas_in_order(self.options.order, self.options.steps)
        self.parameter_count = 2 * axes + (degree > 2) + (0 if self.H.unitary else len(AncillaShape()))
        self.patience_share = (
            BEFORE_RAILS if self.options.capabilities.many_rails and self.options.encoding == "auto" else 1
        )

    def plan(self, refinement: int, formula: TrotterFormula, parameters: Array) -> Plan:
        cutoff = self.cutoffs[refinement]
        values = iter(parameters)
        frames = dict[str, Basis]()
        require_memory(6 * cutoff**self.modes, f"A state of {self.modes} modes at cutoff {cutoff}", "Raise tol")
        for (name, basis), axis in zip(self.mesh.items(), self.reduced.pde.domain.values()):
            assert isinstance(axis, Line) and isinstance(basis, Hermite)
            move = next(values)
            stretch = next(values)
            centre = basis.centre + (MOVE_STEP * basis.scale * move if axis.centre is None else 0)
            frames[name] = Hermite(cutoff, centre, basis.scale * (STRETCH_STEP**stretch if axis.scale is None else 1))
        tilt = TILT_STEP ** next(values, 0)
        ancilla = (
            None if self.H.unitary else fitted_fock_ancilla(cutoff, self.spectrum, self.allowed, AncillaShape(*values))
        )
        return self._planned(frames, ancilla, tilt, formula)

    def part(self, refinement: int, formula: TrotterFormula, choice: AncillaChoice) -> Plan:
        """With no parameters to tune, each axis keeps the frame that `solve` found, and takes plenty of room."""
        least = choice.ancilla.frame.size if choice.ancilla else LEAST_PART
        cutoff = self.options.cutoff or math.ceil(max(least, LEAST_PART) * ROOM_PER_REFINEMENT ** (1 + refinement))
        cutoff = min(cutoff, self.options.capabilities.most_cutoff)
        frames = {name: replace(basis, size=cutoff) for name, basis in self.mesh.items()}
        return self._planned(frames, choice.ancilla, 1.0, formula)

    def _planned(
        self, frames: dict[str, Basis], ancilla: FockAncilla | None, tilt: float, formula: TrotterFormula
    ) -> Plan:
        """The circuit with each axis in this frame."""
        builder, exact = self._evolution(frames, ancilla, tilt, formula)
        pde = self.reduced.pde
        axes = len(frames)
        cutoff = next(iter(frames.values())).size
        data = project_at(pde.initial[0], set(frames), frames, 0, 4 / axes)
        gain = gain_of(self.H, float(np.linalg.norm(data)), ancilla, builder.phase)
        space = Space(pde.fields, 1, frames)
        embedding = Embedding(self.reduced.restored(OutputMap(space, space.shape), self.H.duration).space, np.ones(1))
        readout = QuadratureReadout(axes, embedding, gain, ancilla.detector if ancilla else None)
        preparation = [ket(data, range(axes)), *ancilla_gates(ancilla, self.modes - 1)]
        settings = {} if exact else formula._asdict()
        return Plan(self.modes, cutoff, preparation, builder.gates, readout, settings, ancilla)

    def starts(self, refinement: int, parameters: Array) -> list[Array]:
        """A larger cutoff can go to a finer ancilla or to more room around the last one, or start afresh."""
        roomier = parameters.copy()
        if refinement and not self.H.unitary:
            roomier[-len(AncillaShape())] -= math.log(
                self.cutoffs[refinement] / self.cutoffs[refinement - 1], FILL_STEP
            )
        return [*super().starts(refinement, parameters), roomier]

    def _evolution(
        self, frames: dict[str, Basis], ancilla: FockAncilla | None, tilt: float, formula: TrotterFormula
    ) -> tuple[cubic.CubicGateBuilder, bool]:
        """The gates, and whether they are free of any error from steps."""
        H = self.H
        n = self.modes
        symbol = cache(lambda rule: self._total(rule, frames, ancilla))
        groups = cubic.commuting([term for monomial in symbol(self.generic) for term in cubic.terms_of(monomial, n)], n)
        rates = symplectic_form(n) @ quadratic_form(symbol(self.generic), n)[:-1]
        forms = [form for group in groups for _, _, factors in group for form in factors]
        commute = len(groups) <= 1 and all(abs(form @ rates).max() < 1e-12 for form in forms)
        if commute:
            schedule = [(1, integral(H.timeline, 0, H.duration))] * len(groups)
            schedule += stages(formula, 1, H.duration, H.timeline)
        else:
            schedule = stages(formula, 1 + len(groups), H.duration, H.timeline)
        builder = cubic.CubicGateBuilder(n, len(frames), tilt)
        flow = cache(lambda rule: GaussianUnitary.flow(quadratic_form(symbol(rule), n)))
        for group, rule in schedule:
            if group == 0:
                builder.gaussian(flow(rule))
            else:
                builder.products([(weight * symbol(rule).get(m, 0), forms) for m, weight, forms in groups[group - 1]])
        builder.flush()
        return builder, commute and H.timeline is None

    def _total(self, rule: Rule, frames: dict[str, Basis], ancilla: FockAncilla | None) -> Polynomial:
        """The symbol of H = (H1 − λ0)·η − H2 over the rule, in the quadratures of all modes."""
        d = len(frames)
        n = self.modes
        A = symbols.integrated(symbols.combine([(1, self.symbol), (-self.H.shift, {(): 1})]), rule)
        H1, H2 = symbols.split(symbols.in_frame(A, *self._placing(frames)))

        def among_all(monomial: symbols.Monomial) -> symbols.Monomial:
            return tuple(j if j < d else j + n - d for j in monomial)

        total = {among_all(monomial): -c for monomial, c in H2.items()}
        if ancilla is not None:
            total |= {(*among_all(monomial), 2 * n - 1): c / ancilla.frame.scale for monomial, c in H1.items()}
        return total

    @staticmethod
    def _placing(frames: dict[str, Basis]) -> tuple[Sequence[float], Sequence[float]]:
        """The centres and the scales of the frames."""
        lines = [frame for frame in frames.values() if isinstance(frame, Hermite)]
        return [frame.centre for frame in lines], [frame.scale for frame in lines]
