"""Strawberry Fields' Gaussian backend, which the hosted simulator runs too."""

from ..encodings.interface import Capabilities, Plan
from ..gates.gate import Gate, elementary
from ..simulator.state import Moments, State
from .interface import Backend, NoiseModel


class Gaussian(Backend):
    """Means and covariances, for circuits of Gaussian gates."""

    name = "gaussian"
    capabilities = Capabilities(non_gaussian=False)
    otherwise = 'backend="fock" and backend="native" have the non-Gaussian gates and states.'
    target = "simulon_gaussian"
    states = (Moments,)

    def operations(self, plan: Plan, gates: list[Gate]) -> list[Gate]:
        return elementary(gates)

    def run(self, plan: Plan, noise: NoiseModel) -> State | Moments:
        from .strawberry import engines

        return engines.run(elementary(plan.with_loss(*noise)), plan.modes, self.name, plan.cutoff)
