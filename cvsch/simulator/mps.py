"""Running gates on a matrix product state, where a dense one is too large.

The modes that a gate joins are fused into one block, which takes gates until another mode is needed. A mode enters
the chain only when it first meets another, and then right beside it. So an ancilla that meets one mode after another
walks down the chain, and the bond behind it is its own rank.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..bases.hermite import hermite
from ..bases.tensor_train import overlap
from ..errors import Unsupported
from ..gates.gate import PREPARATIONS, Gate, elementary
from ..machine import Array, eigh, progress, require_memory
from . import circuits, sampling
from .gates import ACTIONS
from .state import State

DISCARDED = 1e-11
"""Each split may drop this much weight. Amplitudes then err by its root."""
MOST_BLOCK = 2**22
"""A bond is cut short where the block that it leads into would pass so many amplitudes."""
MOST_DISCARDED = 1e-5
"""Past this much dropped weight in all, the state is too entangled, and the run is refused at once."""
TYPICAL_BOND, SPLIT_SECONDS = 16, 4e-9
"""For the model of cost: the usual bond, and the measured seconds of each multiplication in a split."""

SHOTS_AT_ONCE = 4096
"""Shots are drawn in batches of this size, which bounds the memory."""


class TooEntangled(Unsupported):
    """No bond that can be afforded holds the state."""


@dataclass(frozen=True, eq=False, repr=False)
class MatrixProductState(State):
    """A pure state as one core for each mode, of shape (bond, cutoff, bond). All but the last are isometries.

    `amplitudes` is empty. `discarded` is the weight that the bonds dropped, and `leak` includes it.
    """

    cores: tuple[Array, ...] = ()
    discarded: float = 0.0

    @property
    def pure(self) -> bool:
        return True

    def mean_photons(self) -> float:
        total = 0.0
        weight = np.ones((1, 1))
        for core in reversed(self.cores):
            weighted = core @ weight
            total += float(np.einsum("lnr,lnr->n", weighted, core.conj()).real @ np.arange(core.shape[1]))
            weight = np.tensordot(weighted, core.conj(), ((1, 2), (1, 2)))
        return total

    def drawn(self, homodyne: Sequence[bool], shots: int, rng: np.random.Generator) -> Array:
        """Positions or photon counts of all modes. They are drawn from the last, as the cores before are isometries."""
        sizes = np.diff([*range(0, shots, SHOTS_AT_ONCE), shots])
        return np.concatenate([self._drawn(homodyne, size, rng) for size in sizes])

    def _drawn(self, homodyne: Sequence[bool], shots: int, rng: np.random.Generator) -> Array:
        """One batch of shots, mode by mode from the conditional distributions."""
        record = np.empty((shots, self.modes))
        rest = np.ones((shots, 1))
        for mode, core in reversed(list(enumerate(self.cores))):
            size = core.shape[1]
            states = np.tensordot(rest, core, (1, 2))
            # The bond's index is drawn and then forgotten, which leaves the outcome its own distribution.
            weights = np.cumsum((abs(states) ** 2).sum(axis=2), axis=1)
            bond = (weights < rng.random((shots, 1)) * weights[:, -1:]).sum(axis=1)
            meter = sampling.positions(size) if homodyne[mode] else sampling.counter(size)
            record[:, mode] = found = sampling.draw_each(states[np.arange(shots), bond], meter, rng)
            rest = np.einsum(
                "sln,sn->sl", states, hermite(found, size).T if homodyne[mode] else np.eye(size)[found.astype(int)]
            )
            rest /= np.linalg.norm(rest, axis=1, keepdims=True)
        return record

    def _dense(self) -> Array:
        """The cores contracted into one tensor."""
        require_memory(math.prod(map(float, self.cutoffs)), f"A ket on {self.modes} modes", "Read `cores` instead")
        tensor = self.cores[0][0]
        for core in self.cores[1:]:
            tensor = np.tensordot(tensor, core, 1)
        return tensor

    def __repr__(self) -> str:
        bond = max(len(core) for core in self.cores)
        return (
            f"State: {self.modes} modes in a chain, bond {bond}, leak {self.leak:.1e}, discarded {self.discarded:.1e}"
        )


def takes(gates: Sequence[Gate], cutoffs: Sequence[int]) -> bool:
    """Whether it can run these gates: no loss, no measurement, and states that are prepared mode by mode."""
    used = set[int]()
    for name, modes, _ in gates:
        if name in ("LossChannel", "MeasureHomodyne") or (
            name in PREPARATIONS and (len(modes) > 1 or modes[0] in used)
        ):
            return False
        used.update(modes)
    return not circuits.photon_groups(gates, cutoffs)


def seconds(gates: Sequence[Gate], modes: int, cutoff: int) -> float:
    """About how long `run` takes if each mode is met once."""
    counts = Counter(gate.name for gate in gates)
    size = TYPICAL_BOND * cutoff**2
    dense = sum(counts[name] for name in ("Dgate", "Sgate", "Vgate", "BSgate"))
    each = circuits.MATRIX_SECONDS + size * (circuits.AMPLITUDE_SECONDS + circuits.PRODUCT_SECONDS * cutoff)
    return circuits.START_SECONDS + dense * each + modes * SPLIT_SECONDS * size * cutoff


def run(gates: Sequence[Gate], cutoffs: Sequence[int]) -> MatrixProductState:
    """The matrix product state that these gates make from the vacuum."""
    state = _MovingBlock(cutoffs)
    gates = elementary(gates)
    with progress("simulating") as advance:
        for gate in gates:
            state.apply(gate)
            advance(1 / len(gates))
    cores = state.in_order()
    leak = state.edge + max(1 - overlap(cores, cores).real, 0)
    return MatrixProductState(np.zeros(0), (), tuple(cutoffs), leak, cores=tuple(cores), discarded=state.discarded)


class _MovingBlock:
    """The chain is `left`, then the `block` with an axis for each of its `modes`, then `right` backwards.

    Cores are isometries towards the block. A mode that has met no other is `free`.
    """

    def __init__(self, cutoffs: Sequence[int]) -> None:
        self.free: dict[int, Array] = {mode: np.eye(1, size, dtype=complex)[0] for mode, size in enumerate(cutoffs)}
        self.left = list[tuple[int, Array]]()
        self.right = list[tuple[int, Array]]()
        self.block: Array = np.ones((1, 1), dtype=complex)
        self.modes = list[int]()
        self.discarded = 0.0
        self.edge = 0.0
        self.most_bond = max(math.isqrt(MOST_BLOCK) // max(cutoffs), max(cutoffs))

    def apply(self, gate: Gate) -> None:
        """Apply one gate, after bringing its modes into the block."""
        name, modes, parameters = gate
        if len(modes) == 1 and modes[0] in self.free:
            alone = self.free[modes[0]]
            if name in PREPARATIONS:
                ket = parameters[0] if name == "Ket" else np.eye(parameters[0] + 1, dtype=complex)[-1]
                self.free[modes[0]] = np.pad(ket, (0, len(alone)))[: len(alone)]
            else:
                self.free[modes[0]] = self._watched(name, ACTIONS[name](alone, 0, *parameters), 0)
            return
        self._gather(modes)
        axes = [1 + self.modes.index(mode) for mode in modes]
        self.block = self._watched(name, ACTIONS[name](self.block, *axes, *parameters), axes[0])

    def in_order(self) -> list[Array]:
        """The cores, with the modes brought into their own order."""
        for mode in list(self.free):
            self._gather([mode])
        for done in range(len(self.left) + len(self.modes) + len(self.right)):
            if done < len(self.left) and self.left[done][0] == done:
                continue
            self._gather([done])
            self._shed_all_but(done, self.right)
            while len(self.left) > done:
                self._split(self._absorb(self.left), self.right)
            if self.right:
                self._absorb(self.right)
                self._split(done, self.left)
        return [core for _, core in self.left] + [self.block]

    def _watched(self, name: str, tensor: Array, axis: int) -> Array:
        """Pass a tensor on, and record the weight that a cubic gate left in the top Fock states."""
        if name == "Vgate":  # it keeps the norm, so only the top states show its error
            self.edge = max(self.edge, float(np.linalg.norm(np.moveaxis(tensor, axis, 0)[-2:]) ** 2))
        return tensor

    def _gather(self, modes: Sequence[int]) -> None:
        """Make the block hold these modes."""
        if set(modes) <= set(self.modes):
            return
        keeper = max(modes, key=lambda mode: (mode in self.modes, mode not in self.free))
        while keeper not in self.modes:  # move the block, and no mode
            side = self._side_of(keeper)
            self._shed_all_but(None, self._opposite(side))
            self._bring(keeper, side)
        for other in set(modes) - {keeper}:
            while other not in self.modes:  # carry the keeper
                side = self._side_of(other)
                self._shed_all_but(keeper, self._opposite(side))
                self._bring(other, side)

    def _side_of(self, mode: int) -> list[tuple[int, Array]]:
        """The side of the block on which a mode's core stands."""
        return self.left if any(held == mode for held, _ in self.left) else self.right

    def _opposite(self, side: list[tuple[int, Array]]) -> list[tuple[int, Array]]:
        """The other side of the block."""
        return self.right if side is self.left else self.left

    def _shed_all_but(self, keeper: int | None, side: list[tuple[int, Array]]) -> None:
        """Split every mode but `keeper` out of the block, to one side."""
        for mode in self.modes[:: 1 if side is self.left else -1]:
            if mode != keeper:
                self._split(mode, side)

    def _bring(self, mode: int, side: list[tuple[int, Array]]) -> None:
        """Take a free mode into the block, or else the next one on the way to it."""
        if mode in self.free:
            self.block = self.block[..., None, :] * self.free.pop(mode)[:, None]
            self.modes.append(mode)
        else:
            self._absorb(side)

    def _absorb(self, side: list[tuple[int, Array]]) -> int:
        """Contract the nearest core of one side into the block, and return its mode."""
        mode, core = side.pop()
        if side is self.left:
            self.block = np.tensordot(core, self.block, 1)
            self.modes = [mode, *self.modes]
        else:
            self.block = np.tensordot(self.block, core, 1)
            self.modes = [*self.modes, mode]
        return mode

    def _split(self, mode: int, side: list[tuple[int, Array]]) -> None:
        """Move a mode out of the block. The isometry comes from the smaller of the two Gram matrices."""
        block = np.moveaxis(self.block, 1 + self.modes.index(mode), 1 if side is self.left else -2)
        block = block if side is self.left else block.T
        matrix = block.reshape(block.shape[0] * block.shape[1], -1)
        tall = matrix.shape[0] > matrix.shape[1]
        weights, vectors = eigh(matrix.conj().T @ matrix if tall else matrix @ matrix.conj().T)
        kept = int(np.clip(np.count_nonzero(np.cumsum(weights) > DISCARDED), 1, self.most_bond))
        self.discarded += max(float(weights[:-kept].sum()), 0)
        if self.discarded > MOST_DISCARDED:
            raise TooEntangled(
                f"the state is too entangled for a chain with bonds of {self.most_bond}. "
                "compile(..., verify=False) gives the circuit without running it"
            )
        isometry = np.linalg.qr(matrix @ vectors[:, : -kept - 1 : -1])[0] if tall else vectors[:, : -kept - 1 : -1]
        core = isometry.reshape(*block.shape[:2], kept)
        rest = (isometry.conj().T @ matrix).reshape(kept, *block.shape[2:])
        side.append((mode, core if side is self.left else core.T))
        self.block = rest if side is self.left else rest.T
        self.modes.remove(mode)
