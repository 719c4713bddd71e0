"""Running a list of gates, one by one, with a cutoff per mode."""

import cmath
import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
import scipy.special
from scipy.cluster.hierarchy import DisjointSet

from ..bases.hermite import hermite
from ..bases.space import along
from ..errors import CvschError, Unsupported
from ..gates.gate import PREPARATIONS, Gate, elementary
from ..machine import Array, progress, require_memory
from .gates import ACTIONS, MOST_TABULATED, rotate
from .sampling import draw, positions
from .state import State, mixture

_KEEP_PHOTONS = ("Rgate", "Kgate", "CKgate", "LossChannel")
_MOVE_PHOTONS = ("BSgate", "Interferometer")

# The cost model, as measured on the machine of the manual's page on performance.
START_SECONDS, GATE_SECONDS, MATRIX_SECONDS = 0.01, 2e-5, 3e-4
"""Measured costs: of a run, of each gate, and of building a gate's matrix."""

AMPLITUDE_SECONDS, PRODUCT_SECONDS, QUBIT_SECONDS = 2e-8, 2e-10, 1.2e-9
"""Measured costs for each amplitude: of a pass over it, of a multiplication, and of a gate on qubits."""

ROW_SECONDS, ELEMENT_SECONDS = 6e-6, 2e-8
"""Measured costs of a displacement's matrix: for each row, and for each element."""

COPIES = 5
"""A gate holds about so many copies of the state at once."""
KERNEL_FROM = 3e8
"""Gates times amplitudes from which the compiled loop for qubits repays loading it."""


def run(gates: Sequence[Gate], cutoffs: Sequence[int], seed: int | None = None) -> State:
    """The state that these gates make from the vacuum. With loss it is evolved as a density matrix."""
    register = _FockTensor(gates, cutoffs)
    rng = np.random.default_rng(seed)
    with progress("simulating") as advance:
        for plain, group in groupby(gates, register.is_on_qubits):
            stretch = list(group)
            if plain:
                register.on_qubits(stretch)
                advance(len(stretch) / len(gates))
                continue
            for gate in stretch:
                if gate.name in PREPARATIONS:
                    register.prepare(gate)
                elif gate.name == "MeasureHomodyne":
                    register.measure(gate, rng)
                else:
                    register.apply(gate)
                advance(1 / len(gates))
    return register.state()


def seconds(gates: Sequence[Gate], modes: int, cutoff: int) -> float:
    """About how long `run` takes without loss, from sizes alone."""
    groups = photon_groups(gates, [cutoff] * modes)
    counts = Counter(gate.name for gate in gates)
    rails = sum(map(len, groups))
    size = float(min(math.prod(map(len, groups)) * cutoff ** (modes - rails), 1e100))
    dense = counts["Dgate"] + counts["Sgate"] + counts["Vgate"] + (0 if rails else counts["BSgate"])
    each_dense = (0 if len(groups) == 1 else MATRIX_SECONDS) + size * (AMPLITUDE_SECONDS + PRODUCT_SECONDS * cutoff)
    on_qubits = (counts["BSgate"] + counts["CKgate"] / 4) * size * QUBIT_SECONDS if len(groups) > 1 else 0
    meshes = counts["Interferometer"] * 5 * PRODUCT_SECONDS * rails**3
    walks = _displacement_seconds(gates, cutoff) if len(groups) > 1 else 0
    return START_SECONDS + GATE_SECONDS * len(gates) + dense * each_dense + on_qubits + meshes + walks


def _displacement_seconds(gates: Sequence[Gate], cutoff: int) -> float:
    """A walk on qubits takes many lengths, and at a small cutoff each has a matrix of its own."""
    lengths = {gate.parameters[0] for gate in gates if gate.name == "Dgate" and cutoff <= MOST_TABULATED}
    return len(lengths) * (ROW_SECONDS * cutoff + ELEMENT_SECONDS * cutoff**2)


def photon_groups(gates: Sequence[Gate], cutoffs: Sequence[int]) -> dict[tuple[int, ...], int]:
    """The sets of modes among which one photon only ever moves, each with the mode that it starts in."""
    kept = {mode for mode, cutoff in enumerate(cutoffs) if cutoff > 1}
    links = set()
    first = set(range(len(cutoffs)))
    photons = dict[int, int]()
    for name, modes, parameters in gates:
        if name == "Fock" and modes[0] in first:
            photons[modes[0]] = parameters[0]
        elif name in _MOVE_PHOTONS:
            links.add(modes)
        elif name not in _KEEP_PHOTONS:
            kept.difference_update(modes)
        first.difference_update(modes)
    if 1 not in photons.values():
        return {}
    linked = DisjointSet(range(len(cutoffs)))
    for modes in links:
        for mode in modes[1:]:
            linked.merge(modes[0], mode)

    def held(mode: int) -> float:
        return (
            sum(photons.get(member, 0) for member in linked.subset(mode)) if linked.subset(mode) <= kept else math.inf
        )

    lit = [mode for mode, count in photons.items() if count == 1 == held(mode)]
    for dark in [min(subset) for subset in linked.subsets() if lit and not held(min(subset))]:
        # Modes that stay dark join a group, which costs less than an axis. A qubit's own partner comes first.
        linked.merge(dark, dark ^ 1 if dark ^ 1 < len(cutoffs) and held(dark ^ 1) == 1 else lit[0])
    return dict(sorted((tuple(sorted(linked.subset(mode))), mode) for mode in lit))


class _FockTensor:
    """A ket with a last axis of length 1, or a density matrix with its columns along the last axis.

    A photon that one of several groups loses never comes back, and the shot is rejected. So that branch is dropped,
    and only loss in the other modes makes the state mixed.
    """

    def __init__(self, gates: Sequence[Gate], cutoffs: Sequence[int]) -> None:
        groups = photon_groups(gates, cutoffs)
        self.cutoffs = tuple(cutoffs)
        self.groups = tuple(groups)
        self.lost = [0.0] * len(groups)
        self.rails = {mode: (index, row) for index, group in enumerate(groups) for row, mode in enumerate(group)}
        others = [mode for mode in range(len(cutoffs)) if mode not in self.rails]
        losing = {gate.modes[0] for gate in gates if gate.name == "LossChannel"}
        self.lossy = lossy = bool(losing if len(groups) <= 1 else losing.intersection(others))
        self.sizes = [len(group) + (lossy and len(groups) == 1) for group in groups]
        self.axes = {mode: axis for axis, mode in enumerate(others, 1)}
        self.shape = (math.prod(self.sizes), *(cutoffs[mode] for mode in others))
        what = f"A {'mixed' if lossy else 'pure'} state of {len(cutoffs)} modes at cutoffs up to {max(cutoffs)}"
        require_memory(COPIES * math.prod(self.shape) ** (1 + lossy), what, "Lower the cutoff")
        self.tensor = np.zeros((*self.shape, math.prod(self.shape) if lossy else 1), dtype=complex)
        # No gate meets a photon before it is prepared.
        lit = np.ravel_multi_index([self.rails[mode][1] for mode in groups.values()], self.sizes) if groups else 0
        start = int(lit) * math.prod(self.shape[1:])
        self._square()[start, start if lossy else 0] = 1
        self.empty = set(range(len(cutoffs)))
        long = len(gates) * (self.tensor.size + GATE_SECONDS / QUBIT_SECONDS) > KERNEL_FROM and not losing
        self.qubits = {group: 2 ** (len(groups) - 1 - k) for k, group in enumerate(groups)} if long else {}
        self.qubits = self.qubits if all(len(group) == 2 for group in groups) else {}
        self.edge = 0.0
        self.density = 1.0
        self.outcomes = dict[int, float]()

    def prepare(self, gate: Gate) -> None:
        """Put a ket or a Fock state on modes that are still in the vacuum."""
        name, modes, (value,) = gate
        if not self.empty.issuperset(modes):
            raise Unsupported(f"{name} on {modes} discards a mode in use, which leaves a mixed state. Prepare first.")
        self.empty -= set(modes)
        if modes[0] in self.rails:
            return
        ket = value if name == "Ket" else np.eye(1, value + 1, value)[0]
        sizes = [self.cutoffs[m] for m in modes]
        ket = np.pad(ket, [(0, max(size - filled, 0)) for size, filled in zip(sizes, ket.shape)])[
            tuple(map(slice, sizes))
        ]
        axes = [self.axes[mode] for mode in modes]
        ket = np.moveaxis(ket.reshape(*sizes, *[1] * (self.tensor.ndim - len(axes))), range(len(axes)), axes)
        vacuum = tuple(slice(1 if axis in axes else None) for axis in range(self.tensor.ndim))
        self._act(lambda tensor: tensor[vacuum] * ket)

    def apply(self, gate: Gate) -> None:
        """Apply one gate or loss channel."""
        name, modes, parameters = gate
        self.empty.difference_update(modes)
        if name == "LossChannel":
            self._lose(modes[0], parameters[0])
        elif any(mode in self.rails for mode in modes):
            self._act(lambda tensor: self._on_rails(tensor, gate))
        elif name == "Interferometer":
            for part in elementary([gate]):
                self.apply(part)
        else:
            axes = [self.axes[mode] for mode in modes]
            self._act(lambda tensor: ACTIONS[name](tensor, *axes, *parameters))
            if name == "Vgate" and not self.lossy:  # it keeps the norm, so only the top states show its error
                top = np.moveaxis(self.tensor, axes[0], 0)[-2:]
                self.edge = max(self.edge, float(np.linalg.norm(top) ** 2))

    def is_on_qubits(self, gate: Gate) -> bool:
        """Whether the compiled loop takes this gate: a beamsplitter on a qubit, or a phase between two."""
        if gate.name == "CKgate" and self.qubits:
            return all(self.rails.get(mode, (0, 0))[1] for mode in gate.modes)
        return gate.name == "BSgate" and gate.modes in self.qubits

    def on_qubits(self, gates: Sequence[Gate]) -> None:
        """Apply a run of gates on dual-rail qubits in the compiled loop."""
        from .kernel import on_qubits

        strides = list[Sequence[int]]()
        matrices = list[Sequence[complex]]()
        for name, modes, (angle, *phase) in gates:
            self.empty.difference_update(modes)
            if name == "BSgate":
                c = math.cos(angle)
                s = cmath.rect(math.sin(angle), phase[0])
                strides.append((self.qubits[modes], 0))
                matrices.append((c, -s.conjugate(), s, c))
            else:
                strides.append(sorted(self.qubits[self.groups[self.rails[mode][0]]] for mode in modes))
                matrices.append((1, 0, 0, cmath.exp(1j * angle)))
        self.tensor = np.ascontiguousarray(self.tensor)
        on_qubits(self.tensor.ravel(), np.array(strides) * self.tensor[0].size, np.array(matrices, dtype=complex))

    def measure(self, gate: Gate, rng: np.random.Generator) -> None:
        """Project on the selected outcome or on one drawn at random, and leave the mode in the vacuum."""
        (mode,) = gate.modes
        phi, outcome = gate.parameters
        if self.lossy:
            raise Unsupported("Loss cannot be simulated with a measurement on the way. Measure at the end.")
        axis = self.axes[mode]
        size = self.cutoffs[mode]
        tensor = rotate(self.tensor, axis, -phi)
        if outcome is None:
            outcome = float(draw(np.moveaxis(tensor, axis, 0), [positions(size)], 1, rng)[0, 0])
        kept = along(np.eye(size, 1) * hermite(np.array([outcome]), size).T, tensor, axis)
        density = float(np.linalg.norm(kept) / np.linalg.norm(tensor)) ** 2
        if density < 1e-28:
            raise CvschError(f"The outcome selected on mode {mode} has no weight at this cutoff. Select another.")
        self.edge += max(1 - float(np.linalg.norm(tensor)) ** 2, 0)
        self.tensor = kept / np.linalg.norm(kept)
        self.density = self.density * density
        self.outcomes[mode] = outcome
        self.empty.add(mode)

    def state(self) -> State:
        """The final state, with the weight that reached the cutoff."""
        amplitudes = mixture(self._square(), self.shape) if self.lossy else self.tensor
        leak = self.edge + max(1 - float(np.linalg.norm(amplitudes)) ** 2 - sum(self.lost), 0)
        return State(amplitudes, self.groups, self.cutoffs, leak, self.outcomes, self.density, lost=tuple(self.lost))

    def _square(self) -> Array:
        """The tensor as a matrix: one column for a ket, and all for a density matrix."""
        return self.tensor.reshape(-1, self.tensor.shape[-1])

    def _act(self, action: Callable[[Array], Array]) -> None:
        """Apply a linear map to the ket, or to both sides of the density matrix."""
        self.tensor = action(self.tensor)
        if self.lossy:  # U·ρ·U† = U·(U·ρ)†
            self.tensor = action(self._square().conj().T.reshape(self.tensor.shape))

    def _by_group(self, tensor: Array, group: int) -> Array:
        """A view of the amplitudes with one group's own axis first."""
        return tensor.reshape(math.prod(self.sizes[:group]), self.sizes[group], -1).swapaxes(0, 1)

    def _on_rails(self, tensor: Array, gate: Gate) -> Array:
        """A gate that touches modes which share one photon."""
        name, modes, (value, *rest) = gate
        tensor = np.ascontiguousarray(tensor)
        places = sorted(self.rails[mode] for mode in modes if mode in self.rails)
        group, row = places[0]
        last_group, last_row = places[-1]
        rows = self._by_group(tensor, group)
        if name == "BSgate":
            first, second = (rows[self.rails[mode][1]] for mode in modes)
            c = math.cos(value)
            s = cmath.rect(math.sin(value), rest[0])
            moved = s * first
            first *= c
            first -= s.conjugate() * second
            second *= c
            second += moved
        elif name == "Interferometer":
            touched = [self.rails[mode][1] for mode in modes]
            rows[touched] = along(value, rows[touched], 0)
        elif name != "CKgate":  # n² = n
            rows[row] *= cmath.exp(1j * value)
        elif len(places) == 1:
            axis = next(self.axes[mode] for mode in modes if mode in self.axes)
            turned = tensor.reshape(
                rows.shape[1], len(rows), -1, tensor.shape[axis], math.prod(tensor.shape[axis + 1 :])
            )
            turned[:, row] *= np.exp(1j * value * np.arange(tensor.shape[axis]))[:, None]
        elif group != last_group:  # two modes of one group never both hold a photon
            between = math.prod(self.sizes[group + 1 : last_group])
            both = tensor.reshape(rows.shape[1], len(rows), between, self.sizes[last_group], -1)
            both[:, row, :, last_row] *= cmath.exp(1j * value)
        return tensor

    def _dim(self, tensor: Array, mode: int, transmission: float) -> Array:
        """Multiply the amplitude of a photon in this mode by √transmission."""
        tensor = np.ascontiguousarray(tensor)
        group, row = self.rails[mode]
        self._by_group(tensor, group)[row] *= math.sqrt(transmission)
        return tensor

    def _weight(self) -> float:
        """The norm squared, or the trace."""
        return float(np.trace(self._square()).real if self.lossy else np.vdot(self.tensor, self.tensor).real)

    def _lose(self, mode: int, transmission: float) -> None:
        """The pure-loss channel on one mode, by its Kraus operators."""
        if mode in self.rails and len(self.groups) > 1:
            before = self._weight()
            self._act(lambda tensor: self._dim(tensor, mode, transmission))
            self.lost[self.rails[mode][0]] += max(before - self._weight(), 0)
            return
        axis = self.axes.get(mode, 0)
        rho = np.moveaxis(self.tensor.reshape(self.shape * 2), (axis, axis + len(self.shape)), (-2, -1))
        out = np.zeros_like(rho)
        if mode in self.rails:
            row = self.rails[mode][1]
            kept = np.where(np.arange(self.shape[0]) == row, math.sqrt(transmission), 1)
            out += rho * np.outer(kept, kept)
            out[..., -1, -1] += (1 - transmission) * rho[..., row, row]
        else:
            size = self.shape[axis]
            for lost in range(size):
                n = np.arange(lost, size)
                kraus = np.sqrt(scipy.special.comb(n, lost) * transmission ** (n - lost) * (1 - transmission) ** lost)
                if kraus.max() > 1e-8:
                    out[..., : size - lost, : size - lost] += rho[..., lost:, lost:] * np.outer(kraus, kraus)
        self.tensor = np.moveaxis(out, (-2, -1), (axis, axis + len(self.shape))).reshape(self.tensor.shape)
