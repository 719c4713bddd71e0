"""The sizes of a product's circuit, which all come from problems of one axis."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ..bases.tensor_train import TensorTrain
from ..encodings.interface import Encoding, Rewritten, Sizes
from ..encodings.product import Product
from ..errors import Unsupported
from ..machine import Array
from ..warp.drifts import total_drift
from ..warp.hamiltonian import Hamiltonian
from .budget import DOUBT, SHARES, Share
from .interface import Candidate, CompileOptions, Design, allowance
from .ladders import Choice, Ladder, Rung
from .reference import Discretisation
from .trials import answer_of


class ProductLadder(Ladder):
    """A ladder of one `kind` for each axis, all on the same rung, and with one ancilla."""

    def __init__(
        self, kind: type[Ladder], encoding: Encoding, problem: Discretisation, options: CompileOptions
    ) -> None:
        super().__init__(encoding, problem, options)
        assert isinstance(encoding, Product)
        self.part = encoding.part
        made = {}
        for factor in dict.fromkeys(problem.factors.values()):
            encoding.of_axis.admit(factor.problem)
            made[factor] = kind(encoding.of_axis, factor, replace(options, success=None, rails=False, tol=factor.tol))
        self.parts = {name: made[factor] for name, factor in problem.factors.items()}
        self.formulas = max((part.formulas for part in made.values()), key=len)
        if not 0 < problem.reference.u.norm() < math.inf:
            raise Unsupported("‖u‖ is zero, or past the range of floating point. Scale the data")
        self.H = total_drift([part.problem.hamiltonian for part in self.parts.values()])
        factors = {name: part.problem.rewritten for name, part in self.parts.items()}
        self.rewritten = Rewritten(problem.problem, problem.duration, options.tol, factors=factors)
        self._of_axis = cache(self._sizes_of)

    def design(self, rung: Rung) -> Design:
        parts = {name: self._of_axis(part, rung) for name, part in self.parts.items()}
        sizes = Sizes({}, rung.formula, self.choice(rung.refinement)[0], parts=parts)
        return Design(self.encoding, self.rewritten, sizes)

    def hamiltonian(self, refinement: int = 0) -> Hamiltonian:
        return self.H

    def modes(self, refinement: int) -> int:
        return len(self.parts)

    def predicted(self, tol: float) -> tuple[Rung, Candidate]:
        """The ancilla's miss is known. What the steps and the cutoff cost is seen on each axis alone."""
        problem = self.problem
        small = {part: part.stand_in() or part for part in set(self.parts.values())}
        solved = cache(answer_of)

        def alone(refinement: int, step: int, wide: bool) -> tuple[TensorTrain, Array]:
            """The product of what the axes give alone, and how much of each depends on the ancilla's outcome."""
            rung = Rung(refinement, self.formulas[step])
            plans = {
                x: self.part(part.problem.rewritten, self._of_axis(small[part], rung)) for x, part in self.parts.items()
            }
            found = {x: solved(plan, plan.wider_cutoff if wide else plan.cutoff) for x, plan in plans.items()}
            u = TensorTrain.product(("u",), {name: answer.u for name, answer in found.items()})
            return u, np.array([answer.rest for answer in found.values()])

        def change(first: tuple[TensorTrain, Array], better: tuple[TensorTrain, Array]) -> float:
            scatter = np.sqrt(np.maximum(first[1] ** 2 - better[1] ** 2, 0).sum())
            return DOUBT * math.hypot(better[0].distance(first[0]), scatter)

        # The modes of the quadrature encoding have no mesh apart from their cutoff.
        by_mesh = SHARES.mesh * self.options.tol * (not self.encoding.cubic_gates) + problem.reference.error
        refinement = step = 0
        while True:
            ancilla = self.choice(refinement)[0]
            finer = Rung(refinement, self.formulas[min(step + 2, len(self.formulas) - 1)])
            wide = alone(refinement, step, wide=True)
            by_steps = 0.0
            if any(self.part(x.problem.rewritten, self._of_axis(x, finer)).settings for x in small.values()):
                by_steps = change(wide, alone(refinement, self.formulas.index(finer.formula), wide=True))
            by_room = change(alone(refinement, step, wide=False), wide)
            by_room += DOUBT * ancilla.miss() / math.sqrt(problem.ceiling) if ancilla else 0.0
            error = by_steps + by_room + by_mesh
            if error > tol and by_steps > by_room / 2 and step + 1 < len(self.formulas):
                step += 1
            elif error > tol and refinement + 1 < self.refinements:
                refinement += 1
            else:
                break
        design = self.design(rung := Rung(refinement, self.formulas[step]))
        shares = {"Trotter steps": by_steps, "ancilla and cutoff": by_room, "mesh": by_mesh}
        budget = {name: Share(share, "predicted") for name, share in shares.items()}
        success = problem.ceiling * (ancilla.efficiency if ancilla else 1)
        return rung, Candidate(
            design.built(), error, success, math.nan, problem.reference, problem.ceiling, design, budget
        )

    def _chosen(self, refinement: int) -> Choice:
        ancilla, deepest = super()._chosen(refinement)
        if ancilla is not None and self.encoding.cubic_gates and not self.options.cutoff:
            ancilla = ancilla.with_room(allowance(self.problem, self.H, SHARES.ancilla) / 2**refinement)
        return ancilla, deepest

    def _sizes_of(self, part: Ladder, rung: Rung) -> Sizes:
        """One axis's sizes. An axis whose H1 is scalar leaves the ancilla alone."""
        ancilla, deepest = self.choice(rung.refinement)
        return part.sizes(rung, (None if part.problem.hamiltonian.unitary else ancilla, deepest))
