"""Xanadu's X8 chip: squeezers, one interferometer on four rails and their twins, and photon counters."""

import math

import numpy as np

from ..encodings.interface import Capabilities, Plan
from ..encodings.photons import Tally
from ..errors import Unsupported
from ..gates.gate import Gate
from ..machine import Array
from ..simulator import circuits
from ..simulator.state import State
from .interface import Backend, NoiseModel, ShotRecord


class X8(Backend):
    """It cannot be simulated as a state, and gives samples alone."""

    name = "X8"
    capabilities = Capabilities(non_gaussian=False, homodyne=False, most_rails=4)
    otherwise = (
        "The chip has no homodyne detection, no non-Gaussian gate and four rails, so it takes up to four "
        'unknowns with H1 a multiple of 1. backend="native" has none of these limits.'
    )
    target = "X8_01"
    states = ()

    def run(self, plan: Plan, noise: NoiseModel) -> State:
        raise Unsupported("X8 only counts photons, which gives |u|² and not u. Run it with shots.")

    def sample(self, plan: Plan, noise: NoiseModel, shots: int, rng: np.random.Generator) -> ShotRecord:
        """The squeezer makes a geometric number of pairs. All photons of a half enter by one mode, and so pass
        through its gates independently, each as a single photon would.
        """
        squeezer, *rest = plan.with_loss(*noise)
        rails = self.capabilities.most_rails
        pairs = rng.geometric(1 / math.cosh(squeezer.parameters[0]) ** 2, shots) - 1
        chances = [_chances(rest, start, rails) for start in squeezer.modes]
        record = np.hstack([rng.multinomial(pairs, half)[:, :rails] for half in chances])
        # Loss differs between the paths of the interferometer, which moves the shares of the light that arrives.
        lossy = chances[0][:rails]
        ideal = _chances(plan.gates[1:], 0, rails)[:rails]
        return ShotRecord(record, None, float(np.linalg.norm(np.sqrt(lossy / lossy.sum()) - np.sqrt(ideal))))

    def expected(self, plan: Plan, noise: NoiseModel) -> Tally:
        squeezer, *rest = plan.with_loss(*noise)
        arrived = _chances(rest, 0, self.capabilities.most_rails)[: len(plan.readout.system)]
        found = math.sinh(squeezer.parameters[0]) ** 2 * arrived
        return Tally(found, float(found.sum()))


def _chances(gates: list[Gate], start: int, rails: int) -> Array:
    """Where a photon that enters one half by its first mode ends: on each rail, or else lost."""
    half = [gate for gate in gates if start <= gate.modes[0] < start + rails]
    state = circuits.run([Gate("Fock", (start,), (1,)), *half], [2] * (2 * rails))
    arrived = (abs(state.one_photon(2 * rails)) ** 2).sum(axis=-1)[start : start + rails]
    return np.r_[arrived, max(1 - arrived.sum(), 0)] / max(arrived.sum(), 1)
