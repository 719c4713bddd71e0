"""The way back from a circuit's final state to u, and from its detectors' record to estimates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse

from ..bases.cells import Cells
from ..bases.fourier import Grid
from ..bases.gaussian import GaussianJoint
from ..bases.hermite import Hermite
from ..bases.interface import Basis
from ..bases.space import Space
from ..errors import CvschError, Unsupported
from ..gates.gate import Gate
from ..machine import Array
from ..simulator.mps import MatrixProductState
from ..simulator.sampling import Measurement, counter, draw, positions
from ..simulator.state import Moments, State
from ..warp.ancilla import Detector
from ..warp.embedding import Embedding, TrainEmbedding
from ..warp.recovery import JointState

NEGLIGIBLE_LEAK = 1e-6
"""A smaller leak would change fewer shots than any record that fits in memory can show."""


class Reference(NamedTuple):
    """What circuits are held against: the Hamiltonian's own simulation, with its relative error.

    Where there is none, `u` is None and the error is what the circuit is predicted to make.
    """

    u: Any
    error: float


class RecoveredSolution(NamedTuple):
    """u from a final state. `rest` is the relative size of all else that an accepted outcome may leave."""

    u: Any
    joint: JointState | GaussianJoint
    rest: float
    success: float

    def error(self, reference: Reference) -> float:
        """The relative error against a reference, with the reference's own."""
        if reference.u is None:
            return max(self.rest, reference.error)
        return math.hypot(reference.u.distance(self.u), self.rest) + reference.error


class Detections(NamedTuple):
    """Where light was found, in which shot, and with what weight."""

    positions: Array
    shots: Array
    weights: Array


class Readout(ABC):
    """The way from a circuit's output to u. The first modes hold u, and the last are ancillas.

    A record has a row for each shot, at ħ = 1.
    """

    homodyne: ClassVar[bool] = False
    """Whether the system is read by homodyne detection, and not by counting photons."""

    @property
    @abstractmethod
    def system(self) -> range: ...

    @property
    @abstractmethod
    def axis_names(self) -> list[str]: ...

    @abstractmethod
    def ancillas(self, modes: int) -> range: ...

    @property
    def qubits(self) -> int:
        """How many dual-rail qubits the system is."""
        return 0

    @property
    def settings(self) -> dict[str, str]:
        """What a circuit's settings say of it."""
        return {}

    def measurements(self, modes: int, system: bool) -> list[Gate]:
        """The detectors: homodyne on the ancillas, and if `system` those that read u too."""
        read = [*self.system, *self.ancillas(modes)] if system and self.homodyne else self.ancillas(modes)
        counting = [Gate("MeasureFock", tuple(self.system))] if system and not self.homodyne else []
        return counting + [Gate("MeasureHomodyne", (mode,), (0.0,)) for mode in read]

    @abstractmethod
    def answer(self, state: Any, reference: Reference, lossless: Callable[[], Any]) -> RecoveredSolution:
        """u from a final state. A mixed one has no phase, and takes that of the state which `lossless` gives."""

    @abstractmethod
    def draw(self, state: Any, shots: int, rng: np.random.Generator) -> Array:
        """A record, with a column for each mode of the system and then for each ancilla."""

    @abstractmethod
    def accepted(self, record: Array) -> Array: ...

    @abstractmethod
    def full_norm(self, record: Array) -> float:
        """‖u‖², if every shot were accepted."""

    def exposure(self, record: Array) -> Array:
        """How many trials each shot stands for."""
        return np.ones(len(record))

    def counts(self, record: Array) -> Any:
        """For each shot and unknown, the photons found there, with the balancing of fields undone."""
        raise CvschError("These modes were read by homodyne detection, which gives positions. Use intensity().")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the unknowns that `counts` runs over."""
        return ()

    @property
    def cells(self) -> list["Cells"]:
        """If light is found on a grid, what its points stand for along each axis."""
        return []

    @abstractmethod
    def hits(self, record: Array) -> Detections: ...


@dataclass(frozen=True, eq=False)
class VectorReadout(Readout):
    """The first `modes` modes hold the unit vector u/gain, and the last is the ancilla if there is a detector.

    Modes between them are auxiliary, and end in the vacuum. `carrier` names the subclass in saved files.
    """

    modes: int
    embedding: Embedding
    gain: complex
    detector: Detector | None = None

    carrier: ClassVar[str]
    carriers: ClassVar[dict[str, type["VectorReadout"]]] = {}

    def __init_subclass__(cls) -> None:
        if "carrier" in vars(cls):
            cls.carriers[cls.carrier] = cls

    @abstractmethod
    def unknowns(self, state: Any) -> tuple[Array, Self]:
        """Amplitudes with a first axis over the unknowns, and the readout at the state's own cutoffs."""

    @abstractmethod
    def found(self, counts: Array) -> Any:
        """From photon counts to the number found in each unknown, as a sparse matrix with a row for each shot."""

    @property
    def system(self) -> range:
        return range(self.modes)

    @property
    def axis_names(self) -> list[str]:
        return list(self.embedding.space.bases)

    @property
    def settings(self) -> dict[str, str]:
        return {"mesh": str(self.embedding.space)}

    @property
    def shape(self) -> tuple[int, ...]:
        count, *sizes = self.embedding.space.shape
        return tuple(sizes) if sizes and count == 1 else (count, *sizes)

    @property
    def cells(self) -> list["Cells"]:
        return [Cells(basis) for basis in self.embedding.space.bases.values() if isinstance(basis, Grid)]

    def evolved_space(self, mesh: Mapping[str, Basis]) -> Space:
        """The fields and the functions that the gates act on, given the kind of basis of each axis."""
        count, *sizes = self.embedding.shape
        return Space((), count, {name: replace(basis, size=size) for (name, basis), size in zip(mesh.items(), sizes)})

    def ancillas(self, modes: int) -> range:
        return range(modes - (self.detector is not None), modes)

    def answer(self, state: State | Moments, reference: Reference, lossless: Callable[[], State]) -> RecoveredSolution:
        """Of a mixture, u is the largest part, and the root of the weight of all others is the rest."""
        branches, readout = self._branches(state)
        if isinstance(state, Moments) or (state.pure and state.phased):
            joint = readout._joint(branches[..., 0])
            norm = (joint.u if reference.u is None else reference.u).norm() or 1
            return RecoveredSolution(joint.u, joint, joint.spread / norm, joint.success if joint.detector else 1.0)
        joint = replace(readout._joint(np.concatenate(np.moveaxis(branches, -1, 0))), pure=False)
        waves = joint.amplitudes
        if joint.detector is not None:
            p, weights = joint.detector.rule()
            waves = joint.wave(p) * np.sqrt(weights / joint.detector.mass)
        columns = joint.gain * np.hstack(np.split(waves, branches.shape[-1]))
        vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        ideal, readout = self._branches(lossless())
        phase = np.angle(np.vdot(vectors[:, 0], readout._joint(ideal[..., 0]).vector))
        u = joint.embedding.restore(vectors[:, 0] * sizes[0] * np.exp(1j * phase))
        rest = float(np.linalg.norm(joint.embedding.linear(vectors[:, 1:] * sizes[1:])))
        return RecoveredSolution(
            u, joint, rest / ((u if reference.u is None else reference.u).norm() or 1), self.success_of(joint)
        )

    def success_of(self, mixed: JointState) -> float:
        """The chance of success of a mixed state."""
        return mixed.success if mixed.detector else 1.0

    def accepted(self, record: Array) -> Array:
        if self.detector is None:
            return np.ones(len(record), dtype=bool)
        basis = self.detector.basis
        low, high = self.detector.window
        assert isinstance(basis, Hermite)
        p = basis.centre + basis.scale * record[:, -1]
        return (p >= low) & (p <= high)

    def full_norm(self, record: Array) -> float:
        return abs(self.gain) ** 2 / (self.detector.mass if self.detector else 1)

    def counts(self, record: Array) -> Any:
        if not self.embedding.is_plain:
            raise Unsupported(
                "A source or a wall was taken out as an offset of u, or the modes are not u's own basis, "
                "so counts do not give |u|². Run without shots."
            )
        undone = self.embedding.linear(np.ones(self.embedding.size)) ** 2
        return self.found(record[:, : self.modes].astype(int)) @ scipy.sparse.diags_array(undone)

    def hits(self, record: Array) -> Detections:
        space = self.embedding.space
        if not (space.bases and all(isinstance(basis, Grid) for basis in space.bases.values())):
            raise CvschError("These photons were counted in modes that have no position. Use populations.")
        found = self.counts(record).tocoo()
        index = np.unravel_index(found.col, space.shape)[1:]
        places = np.transpose([basis.quadrature()[0][k] for basis, k in zip(space.bases.values(), index)])
        return Detections(places, found.row, found.data)

    def outcomes(
        self, tensor: Array, meters: list[Measurement], shots: int, rng: np.random.Generator, leak: float = 0.0
    ) -> Array:
        """What these meters show on the first axes of a state's amplitudes, and then what the ancilla shows.

        The ancilla was displaced past its cutoff with the chance `leak`, and then reads far below the window.
        """
        if self.detector is not None:
            meters, tensor = [*meters, positions(tensor.shape[-2])], np.moveaxis(tensor, -2, len(meters))
        # Drawing the branch of a mixture first leaves less to sum over afterwards.
        found = draw(np.moveaxis(tensor, -1, 0), [counter(tensor.shape[-1]), *meters], shots, rng)[:, 1:]
        if self.detector is not None and leak > NEGLIGIBLE_LEAK:
            found[rng.random(shots) < leak, -1] = meters[-1].values[0]
        return found

    def _branches(self, state: State | Moments) -> tuple[Array, Self]:
        """Amplitudes of shape (unknowns, ancilla, branches). Without loss, all is in the first branch."""
        tensor, readout = self.unknowns(state)
        if self.detector is None:
            return tensor.reshape(len(tensor), 1, -1), readout
        detector = replace(self.detector, basis=replace(self.detector.basis, size=tensor.shape[-2]))
        tensor = np.moveaxis(tensor, -2, 1)
        return tensor.reshape(*tensor.shape[:2], -1), replace(readout, detector=detector)

    def _joint(self, amplitudes: Array) -> JointState:
        """For amplitudes of shape (unknowns, ancilla). The compiler's global phase is put back."""
        phase = np.exp(1j * np.angle(self.gain))
        return JointState(phase * amplitudes, self.detector, float(abs(self.gain)), self.embedding)


@dataclass(frozen=True, eq=False)
class LevelReadout(VectorReadout):
    """Each axis is the lowest Fock states of one mode."""

    def unknowns(self, state: State) -> tuple[Array, Self]:
        space = self.embedding.space
        if any(have < need for have, need in zip(state.cutoffs, space.shape[1:])):
            raise CvschError(f"The state's cutoff is too low for {space}. Run with circuit.cutoff.")
        if not isinstance(state, MatrixProductState):
            tensor = state.amplitudes[0]
            return tensor[tuple(map(slice, space.shape[1:]))].reshape(space.size, *tensor.shape[self.modes :]), self
        cores = tuple(core[:, :size] for core, size in zip(state.cores, space.shape[1:]))
        rest = reduce(partial(np.tensordot, axes=1), state.cores[self.modes :], np.eye(cores[-1].shape[2]))
        return rest, replace(self, embedding=TrainEmbedding(space, np.ones(1), cores=cores))

    def draw(self, state: State, shots: int, rng: np.random.Generator) -> Array:
        if isinstance(state, MatrixProductState):
            record = state.drawn([self.homodyne or mode >= self.modes for mode in range(state.modes)], shots, rng)
            return record[:, [*self.system, *self.ancillas(state.modes)]]
        meters = [positions(size) if self.homodyne else counter(size) for size in state.cutoffs[: self.modes]]
        return self.outcomes(state.amplitudes[0], meters, shots, rng)
