"""Circuits for many axes, where the solution is a product: one small circuit for each, and one ancilla for all.

H is a sum of terms that commute, each on one axis and the ancilla. So the circuits follow one another, their drifts
add up, and everything is sized from problems of one axis. The work grows with the gates, and not with the mesh.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import ClassVar

import numpy as np

from ..bases.space import Space
from ..bases.trains import Train
from ..errors import Unsupported
from ..gates.formulas import Formula
from ..gates.gate import Gate
from ..machine import Array
from ..warp.drifts import total_drift
from ..warp.embedding import Embedding
from . import ancillas
from .binary import Binary
from .interface import Brief, Candidate, Encoding, Moved, Plan, Sizes, allowance
from .number import Number
from .quadrature import Quadrature
from .readout import Answer, VectorReadout

DOUBT = 1.5
"""A part's error is taken for this multiple of its change under a finer formula or a wider cutoff."""


class Product(Encoding):
    kind: ClassVar[type[Encoding]]
    mesh_share: ClassVar[float] = 0.4
    """The share of `tol` that the meshes of the parts may take."""

    def __init__(self, brief: Brief) -> None:
        super().__init__(brief)
        brief.request.abilities.require(len(brief.factors), 2)
        made = {factor: self.kind(factor) for factor in dict.fromkeys(brief.factors.values())}
        self.parts = {name: made[factor] for name, factor in brief.factors.items()}
        self.formulas = max((part.formulas for part in made.values()), key=len)
        self.rungs = 1 if self.request.cutoff else ancillas.RUNGS
        if not 0 < brief.reference.u.norm() < math.inf:
            raise Unsupported("‖u‖ is zero, or past the range of floating point. Scale the data")
        self.H = total_drift([part.brief.hamiltonian for part in self.parts.values()])
        self.moved, self._part = cache(self._moved), cache(self._planned)

    @staticmethod
    def applies(brief: Brief) -> bool:
        return bool(brief.factors)

    def plan(self, rung: int, formula: Formula, knobs: Array) -> Plan:
        plans, ancilla = (
            {x: self._part(part, rung, formula) for x, part in self.parts.items()},
            self.moved(rung).ancilla,
        )
        readouts = [plan.readout for plan in plans.values() if isinstance(plan.readout, VectorReadout)]
        if not all(own.embedding.is_plain and own.embedding.shape[0] == 1 for own in readouts):
            raise Unsupported("the walls or the weight of an axis keep it from sharing an ancilla")
        system = sum(own.modes for own in readouts)
        spare = max(plan.modes - own.modes - bool(plan.ancilla) for plan, own in zip(plans.values(), readouts))
        modes, start, preparation, evolution = system + spare + bool(ancilla), 0, list[Gate](), list[Gate]()
        for plan, own in zip(plans.values(), readouts):
            places = [*range(start, start + own.modes), *range(system, modes)][: plan.modes]
            places[-1] = modes - 1 if plan.ancilla else places[-1]
            preparation += _moved_to(places, (gate for gate in plan.preparation if gate.modes[0] < own.modes))
            evolution += _moved_to(places, plan.evolution)
            start += own.modes
        levels = [plan.ancilla.level if plan.ancilla else 1 for plan in plans.values()]
        gain = complex(math.prod(own.gain * level for own, level in zip(readouts, levels)))
        bases = {name: basis for name, own in zip(plans, readouts) for basis in own.embedding.space.bases.values()}
        embedding = Embedding(Space(self.brief.reference.u.fields, 1, bases), np.ones(1))
        detector = ancilla.detector if ancilla else None
        readout = type(readouts[0])(system, embedding, gain / (ancilla.level if ancilla else 1), detector)
        settings = max((plan.settings for plan in plans.values()), key=len)
        preparation += ancillas.ancilla_gates(ancilla, modes - 1)
        cutoff = max(plan.cutoff for plan in plans.values())
        return Plan(modes, cutoff, preparation, evolution, readout, settings, ancilla)

    def predicted(self, run: Callable[[Plan, int], Answer], tol: float) -> Candidate:
        """The ancilla's miss is known. What the steps and the cutoff cost is seen on each axis alone."""
        small = {part: part.stand_in() or part for part in set(self.parts.values())}
        solved, brief = cache(run), self.brief

        def alone(rung: int, step: int, wide: bool) -> tuple[Train, Array]:
            """The product of what the axes give alone, and how much of each depends on the ancilla's outcome."""
            plans = {name: self._part(small[part], rung, self.formulas[step]) for name, part in self.parts.items()}
            found = {x: solved(plan, plan.wider_cutoff if wide else plan.cutoff) for x, plan in plans.items()}
            u = Train.product(("u",), {name: answer.u for name, answer in found.items()})
            return u, np.array([answer.rest for answer in found.values()])

        def change(first: tuple[Train, Array], better: tuple[Train, Array]) -> float:
            scatter = np.sqrt(np.maximum(first[1] ** 2 - better[1] ** 2, 0).sum())
            return DOUBT * math.hypot(better[0].distance(first[0]), scatter)

        rung = step = 0
        while True:
            ancilla, finer = self.moved(rung).ancilla, min(step + 2, len(self.formulas) - 1)
            stepped = any(self._part(part, rung, self.formulas[finer]).settings for part in small.values())
            by_steps = change(alone(rung, step, wide=True), alone(rung, finer, wide=True)) if stepped else 0.0
            by_room = change(alone(rung, step, wide=False), alone(rung, step, wide=True))
            by_room += DOUBT * ancilla.miss() / math.sqrt(brief.ceiling) if ancilla else 0.0
            error = by_steps + by_room + self.mesh_share * self.request.tol + brief.reference.error
            if error > tol and by_steps > by_room / 2 and step + 1 < len(self.formulas):
                step += 1
            elif error > tol and rung + 1 < self.rungs:
                rung += 1
            else:
                break
        sizes, success = Sizes(rung, self.formulas[step]), brief.ceiling * (ancilla.efficiency if ancilla else 1)
        return Candidate(
            self.plan(*sizes, np.zeros(0)), error, success, math.nan, brief.reference, brief.ceiling, sizes
        )

    def _moved(self, rung: int) -> Moved:
        ancilla, deepest = ancillas.for_displacements(self.brief, self.H, len(self.parts) + 1, rung)
        if ancilla is not None and self.cubic_gates and not self.request.cutoff:
            ancilla = ancilla.with_room(allowance(self.brief, self.H, ancillas.SHARE) / 2**rung)
        return Moved(ancilla, deepest)

    def _planned(self, part: Encoding, rung: int, formula: Formula) -> Plan:
        moved = self.moved(rung)
        return part.part(rung, formula, Moved(None, moved.deepest) if part.brief.hamiltonian.unitary else moved)


class NumberProduct(Product):
    name, kind = "number", Number


class QuadratureProduct(Product):
    name, kind, cubic_gates, mesh_share = "quadrature", Quadrature, True, 0.0


class BinaryProduct(Product):
    name, kind = "binary", Binary


def _moved_to(places: Sequence[int], gates: Iterable[Gate]) -> list[Gate]:
    return [gate._replace(modes=tuple(places[mode] for mode in gate.modes)) for gate in gates]
