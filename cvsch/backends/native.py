"""Our own simulator, which holds a photon over many modes compactly and is sound at any cutoff."""

from ..encodings.interface import Capabilities, Plan
from ..simulator import choice
from ..simulator.state import State
from .interface import Backend, NoiseModel


class Native(Backend):
    """It takes every encoding, and loss."""

    name = "native"
    capabilities = Capabilities(many_rails=True)

    def run(self, plan: Plan, noise: NoiseModel) -> State:
        return choice.run(plan.with_loss(*noise), [plan.cutoff] * plan.modes)
