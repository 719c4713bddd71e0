"""Strawberry Fields' Gaussian backend, which the hosted simulator runs too."""

from ..encodings.interface import Abilities, Plan
from ..gates.gate import Gate, elementary
from ..simulator.state import Moments, State
from .interface import Backend, Flaws


class Gaussian(Backend):
    name = "gaussian"
    abilities = Abilities(non_gaussian=False)
    otherwise = 'backend="fock" and backend="native" have the non-Gaussian gates and states.'
    target = "simulon_gaussian"
    states = (Moments,)

    def operations(self, plan: Plan, gates: list[Gate]) -> list[Gate]:
        return elementary(gates)

    def run(self, plan: Plan, flaws: Flaws) -> State | Moments:
        from .strawberry import engines

        return engines.run(elementary(plan.with_loss(*flaws)), plan.modes, self.name, plan.cutoff)
