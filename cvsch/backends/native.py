"""Our own simulator, which holds a photon over many modes compactly and is sound at any cutoff."""

from ..encodings.interface import Abilities, Plan
from ..simulator import choice
from ..simulator.state import State
from .interface import Backend, Flaws


class Native(Backend):
    name = "native"
    abilities = Abilities(many_rails=True)
    otherwise = 'A larger tol or a shorter t needs less. backend="gaussian" takes Gaussian problems of any size.'

    def run(self, plan: Plan, flaws: Flaws) -> State:
        return choice.run(plan.with_loss(*flaws), [plan.cutoff] * plan.modes)
