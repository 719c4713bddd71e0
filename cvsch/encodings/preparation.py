"""From the vacuum: each `Ket` of a circuit as gates.

Gaussian data takes Gaussian gates, and any other state of one mode takes fitted layers. A short sum of products is
first made in the lowest Fock states of its modes, each steered by those before it, and each mode is then carried
from those states to its own functions.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..bases.space import along
from ..errors import Unsupported
from ..gates import layers
from ..gates.gate import Gate, PreparedState
from ..gates.gaussian import GaussianUnitary, quadrature_moments
from ..gates.layers import FitTarget, LayeredAnsatz
from ..machine import Array
from ..simulator import circuits
from ..warp.fock_ancilla import FockAncilla
from .interface import Plan
from .readout import VectorReadout

KEPT_EFFICIENCY = 0.94
"""Layers aim at this share of a fitted ancilla's efficiency. The weight that is left over may go wherever it likes."""

MOST_LAYERS, MOST_LEVELS = 40, 160
"""Past these, a fit takes minutes."""
MOST_BRANCHES = 9
"""A sum of products is short if no mode must tell more branches apart than this."""
ROOM = {False: (1.2, 12), True: (1.7, 18)}
"""Kerr layers, and cubic ones, may fill this multiple of the levels that their target does, and this many more."""
SECONDS_PER_LEVEL = 0.04
"""The measured cost of fitting layers, for each Fock level of a state."""


class PreparationOptions(NamedTuple):
    """How states are to be made: with which gate if it can, within which error, and below which cutoff."""

    cubic: bool
    allowed: float
    cutoff: int


def from_vacuum(plan: Plan, options: PreparationOptions) -> tuple[Plan, float]:
    """The same circuit with gates in place of its kets, and their misfit. Its cutoff rises as far as they need."""
    assert isinstance(plan.readout, VectorReadout)
    kets = sum(gate.name == "Ket" for gate in plan.preparation) - bool(plan.ancilla)
    maker = _StatePreparer(options)
    gates = list[Gate]()
    gain = plan.readout.gain
    ancilla = plan.ancilla
    for gate in plan.preparation:
        if gate.name != "Ket":
            gates.append(gate)
            continue
        if ancilla is not None and gate.modes == (plan.modes - 1,):
            made = maker.ancilla(ancilla, plan.modes - 1)
            ancilla = replace(ancilla, level=ancilla.level / made.norm)
        else:
            made = maker.data(gate.parameters[0], gate.modes, 1 / math.sqrt(kets))
        gates = gates + made.gates
        gain = gain * made.norm * np.exp(1j * made.phase)
    cutoff = max(plan.cutoff, maker.levels)
    readout = replace(plan.readout, gain=gain)
    return replace(plan, cutoff=cutoff, preparation=gates, readout=readout, ancilla=ancilla), math.hypot(*maker.misfits)


def seconds(plan: Plan) -> float:
    """About how long `from_vacuum` takes."""
    kets = {id(gate.parameters[0]): gate.parameters[0] for gate in plan.preparation if gate.name == "Ket"}
    return sum(SECONDS_PER_LEVEL * sum(ket.shape) for ket in kets.values())


class _StatePreparer:
    """Turns kets into gates. It remembers the most `levels` that any needed, and the layers that it has fitted."""

    def __init__(self, options: PreparationOptions) -> None:
        self.options = options
        self.levels = 0
        self.misfits = list[float]()
        self._met = dict[bytes, LayeredAnsatz]()

    def ancilla(self, ancilla: FockAncilla, mode: int) -> PreparedState:
        """Gates for the ancilla. Only what the window sees must be right."""
        found = list[LayeredAnsatz]()
        share = math.sqrt(KEPT_EFFICIENCY)
        for cubic, levels in self._kinds(len(ancilla.amplitudes)):
            view = ancilla.view(layers.room(levels))
            wanted = view[:, : len(ancilla.amplitudes)] @ ancilla.amplitudes[:, None]
            target = FitTarget(cubic, levels, np.eye(len(view), 1), wanted, view / share, np.zeros((0, 1)))
            if self._meets(found, target, self.options.allowed):
                break
        self.misfits.append(min(fit.misfit for fit in found))
        return min(found, key=lambda fit: fit.misfit).on(mode)._replace(norm=1 / share)

    def data(self, tensor: Array, modes: Sequence[int], share: float = 1) -> PreparedState:
        """Gates for the data on several modes: Gaussian ones, or layers for each factor of a Tucker decomposition."""
        allowed = share * self.options.allowed
        if (gaussian := _gaussian(tensor, modes, allowed)) is not None:
            return gaussian
        core, functions = _tucker(tensor, allowed / 2)
        tied = [axis for axis, rank in enumerate(core.shape) if rank > 1]
        if math.prod(core.shape[axis] for axis in tied[:-1]) > MOST_BRANCHES:
            raise Unsupported(
                f"the data is no short sum of products: its modes need {', '.join(map(str, core.shape))} functions. "
                'Use encoding="binary", which prepares any data by gates'
            )
        allowed /= math.sqrt(len(modes) + len(tied))
        parts = [
            self.single(functions[axis][:, 0], modes[axis], allowed) for axis in range(len(modes)) if axis not in tied
        ]
        if tied:
            parts += self._tied(core.squeeze(), [functions[k] for k in tied], [modes[k] for k in tied], allowed)
        phase = sum(part.phase for part in parts) + (0 if tied else float(np.angle(core.item())))
        return PreparedState([gate for part in parts for gate in part.gates], 1.0, phase)

    def single(self, ket: Array, mode: int, allowed: float) -> PreparedState:
        """Gates for a state of one mode."""
        gaussian = _gaussian(ket, [mode], allowed)
        return gaussian or self._fitted(np.ones((1, 1)), ket[:, None], np.zeros((0, 1)), allowed).on(mode)

    def _tied(self, core: Array, functions: list[Array], modes: list[int], allowed: float) -> Iterator[PreparedState]:
        """Gates for entangled modes. Each shares out the branches of those before it, and then goes to its own
        functions.
        """
        for k, mode in enumerate(modes):
            branches = core.reshape(math.prod(core.shape[:k]), core.shape[k], -1)
            targets = functions[k] @ branches[..., 0].T if mode == modes[-1] else np.linalg.norm(branches, axis=2).T
            weights = np.linalg.norm(targets, axis=0)
            numbers = np.indices(core.shape[:k]).reshape(k, len(branches))
            yield self._fitted(weights[None], targets, numbers, allowed).on(mode, tuple(modes[:k]))
        for k, mode in enumerate(modes[:-1]):
            weights = np.linalg.norm(np.moveaxis(core, k, 0).reshape(core.shape[k], -1), axis=1)
            yield self._fitted(np.diag(weights), functions[k] * weights, np.zeros((0, len(weights))), allowed).on(mode)

    def _fitted(self, starts: Array, targets: Array, controls: Array, allowed: float) -> LayeredAnsatz:
        """Layers that take each start to its target. Equal requests share one fit."""
        key = b"".join((array.round(10) + 0j).tobytes() for array in (starts, targets, controls))
        if key not in self._met:
            tails = np.sqrt(np.cumsum(np.linalg.norm(targets, axis=1)[::-1] ** 2))
            found = list[LayeredAnsatz]()
            for cubic, levels in self._kinds(max(int((tails > allowed).sum()), len(starts))):
                if self._meets(found, FitTarget.of_states(cubic, levels, starts, targets, controls), allowed):
                    break
            self._met[key] = min(found, key=lambda fit: fit.misfit)
        self.misfits.append(self._met[key].misfit)
        return self._met[key]

    def _kinds(self, filled: int) -> Iterator[tuple[bool, int]]:
        """The gate to try, and the levels that it may fill. Kerr gates reach states that cubic ones do not."""
        if filled > min(MOST_LEVELS, self.options.cutoff):
            raise Unsupported(f"a state fills {filled} Fock states, which is too many to make by gates")
        for cubic in (True, False) if self.options.cubic else (False,):
            yield cubic, min(math.ceil(ROOM[cubic][0] * filled) + ROOM[cubic][1], self.options.cutoff)

    def _meets(self, found: list[LayeredAnsatz], target: FitTarget, allowed: float) -> bool:
        """Fit layers to a target, add them to `found`, and say whether they meet `allowed`."""
        found.append(layers.fitted(target, allowed, MOST_LAYERS))
        if (met := found[-1].misfit <= allowed) or not target.cubic:
            self.levels = max(self.levels, target.levels)
        return met


def _gaussian(tensor: Array, modes: Sequence[int], allowed: float) -> PreparedState | None:
    """The gates of the pure Gaussian state with the same means and correlations, if that is the state."""
    d = tensor.ndim
    mean, covariance = quadrature_moments(tensor)
    root = scipy.linalg.sqrtm(2 * covariance[:d, :d]).real
    inverse = np.linalg.inv(root)
    chirp = 2 * covariance[d:, :d] @ inverse @ inverse
    S = np.block([[root, 0 * root], [(chirp + chirp.T) / 2 @ root, inverse]])
    gates = GaussianUnitary.from_symplectic(S, mean).gates()
    ket = circuits.run(gates, [math.ceil(1.5 * size) + 4 for size in tensor.shape]).ket()[
        tuple(map(slice, tensor.shape))
    ]
    overlap = np.vdot(ket, tensor)
    if np.linalg.norm(ket * np.exp(1j * np.angle(overlap)) - tensor) > allowed:
        return None
    placed = [gate._replace(modes=tuple(modes[k] for k in gate.modes)) for gate in gates]
    return PreparedState(placed, 1.0, float(np.angle(overlap)))


def _tucker(tensor: Array, allowed: float) -> tuple[Array, list[Array]]:
    """A small core, and orthonormal functions of each axis as columns, whose product is the tensor."""
    core = tensor
    functions = []
    for axis in range(tensor.ndim):
        vectors, sizes, _ = np.linalg.svd(np.moveaxis(core, axis, 0).reshape(core.shape[axis], -1), full_matrices=False)
        kept = vectors[:, : max(int((np.cumsum(sizes[::-1] ** 2) > allowed**2 / tensor.ndim).sum()), 1)]
        functions.append(kept * np.exp(-1j * np.angle(kept[abs(kept).argmax(axis=0), range(kept.shape[1])])))
        core = along(functions[-1].conj().T, core, axis)
    return core, functions
