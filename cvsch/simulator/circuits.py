"""Running a list of gates, one by one, with a cutoff per mode."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import scipy.special

from ..errors import CvschError, Unsupported
from ..gates.gate import PREPARATIONS, Gate, elementary
from ..machine import Array, progress, require_memory
from ..modes.hermite import hermite
from ..modes.space import along
from .gates import ACTIONS, rotate
from .sampling import draw, positions
from .state import State, mixture

_KEEP_PHOTONS = ("Rgate", "Kgate", "CKgate", "LossChannel")
_MOVE_PHOTONS = ("BSgate", "Interferometer")

# The cost model, as measured on the machine of the manual's page on performance.
START_SECONDS, GATE_SECONDS, MATRIX_SECONDS = 0.01, 2e-5, 3e-4
AMPLITUDE_SECONDS, PRODUCT_SECONDS = 2e-8, 2e-10


def run(gates: Sequence[Gate], cutoffs: Sequence[int], seed: int | None = None) -> State:
    """The state that these gates make from the vacuum. With loss it is evolved as a density matrix."""
    rails, lossy = _rails(gates, cutoffs), any(gate.name == "LossChannel" for gate in gates)
    lit = [rails.index(g.modes[0]) for g in gates if g.name == "Fock" and g.modes[0] in rails and g.parameters[0]]
    register, rng = _Register(rails, sum(lit), cutoffs, lossy), np.random.default_rng(seed)
    with progress("simulating") as advance:
        for gate in gates:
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
    rails = _rails(gates, [cutoff] * modes)
    size, counts = max(len(rails), 1) * float(cutoff) ** (modes - len(rails)), Counter(gate.name for gate in gates)
    dense = counts["Dgate"] + counts["Sgate"] + counts["Vgate"] + (0 if rails else counts["BSgate"])
    each_dense = (0 if rails else MATRIX_SECONDS) + size * (AMPLITUDE_SECONDS + PRODUCT_SECONDS * cutoff)
    meshes = counts["Interferometer"] * 5 * PRODUCT_SECONDS * len(rails) ** 3
    return START_SECONDS + GATE_SECONDS * len(gates) + dense * each_dense + meshes


def _rails(gates: Sequence[Gate], cutoffs: Sequence[int]) -> tuple[int, ...]:
    """The modes among which photons only ever move, if they hold exactly one."""
    rails = {mode for mode, cutoff in enumerate(cutoffs) if cutoff > 1}
    links, first, photons = set(), set(range(len(cutoffs))), dict[int, int]()
    for name, modes, parameters in gates:
        if name == "Fock" and modes[0] in first:
            photons[modes[0]] = parameters[0]
        elif name in _MOVE_PHOTONS:
            links.add(frozenset(modes))
        elif name not in _KEEP_PHOTONS:
            rails -= set(modes)
        first -= set(modes)
    while broken := [link for link in links if link & rails and not link <= rails]:
        rails = rails.difference(*broken)
    return tuple(sorted(rails)) if sum(photons.get(mode, 0) for mode in rails) == 1 else ()


class _Register:
    """A ket with a last axis of length 1, or a density matrix with its columns along the last axis."""

    def __init__(self, rails: tuple[int, ...], lit: int, cutoffs: Sequence[int], lossy: bool) -> None:
        self.rails, self.cutoffs = {mode: row for row, mode in enumerate(rails)}, tuple(cutoffs)
        self.axes = {mode: axis for axis, mode in enumerate((m for m in range(len(cutoffs)) if m not in rails), 1)}
        self.shape = (len(rails) + lossy if rails else 1, *(cutoffs[mode] for mode in self.axes))
        what = f"A {'mixed' if lossy else 'pure'} state of {len(cutoffs)} modes at cutoffs up to {max(cutoffs)}"
        require_memory(5 * math.prod(self.shape) ** (1 + lossy), what, "Lower the cutoff")
        self.tensor = np.zeros((*self.shape, math.prod(self.shape) if lossy else 1), dtype=complex)
        start = lit * math.prod(self.shape[1:])  # no gate meets the photon before it is prepared
        self._square()[start, start * lossy] = 1
        self.lossy, self.empty = lossy, set(range(len(cutoffs)))
        self.edge, self.density, self.outcomes = 0.0, 1.0, dict[int, float]()

    def prepare(self, gate: Gate) -> None:
        name, modes, (value,) = gate
        if not self.empty.issuperset(modes):
            raise Unsupported(f"{name} on {modes} discards a mode in use, which leaves a mixed state. Prepare first.")
        self.empty -= set(modes)
        if modes[0] in self.rails:
            return
        ket, sizes = (value if name == "Ket" else np.eye(1, value + 1, value)[0], [self.cutoffs[m] for m in modes])
        ket = np.pad(ket, [(0, max(size - own, 0)) for size, own in zip(sizes, ket.shape)])[tuple(map(slice, sizes))]
        axes = [self.axes[mode] for mode in modes]
        ket = np.moveaxis(ket.reshape(*sizes, *[1] * (self.tensor.ndim - len(axes))), range(len(axes)), axes)
        vacuum = tuple(slice(1 if axis in axes else None) for axis in range(self.tensor.ndim))
        self._act(lambda tensor: tensor[vacuum] * ket)

    def apply(self, gate: Gate) -> None:
        name, modes, parameters = gate
        self.empty -= set(modes)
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

    def measure(self, gate: Gate, rng: np.random.Generator) -> None:
        """Project on the selected outcome or on one drawn at random, and leave the mode in the vacuum."""
        (mode,), (phi, outcome) = gate.modes, gate.parameters
        if self.lossy:
            raise Unsupported("Loss cannot be simulated with a measurement on the way. Measure at the end.")
        axis, size = self.axes[mode], self.cutoffs[mode]
        tensor = rotate(self.tensor, axis, -phi)
        if outcome is None:
            outcome = float(draw(np.moveaxis(tensor, axis, 0), [positions(size)], 1, rng)[0, 0])
        kept = along(np.eye(size, 1) * hermite(np.array([outcome]), size).T, tensor, axis)
        density = float(np.linalg.norm(kept) / np.linalg.norm(tensor)) ** 2
        if density < 1e-28:
            raise CvschError(f"The outcome selected on mode {mode} has no weight at this cutoff. Select another.")
        self.edge += max(1 - float(np.linalg.norm(tensor)) ** 2, 0)
        self.tensor, self.density = kept / np.linalg.norm(kept), self.density * density
        self.outcomes[mode] = outcome
        self.empty.add(mode)

    def state(self) -> State:
        amplitudes = mixture(self._square(), self.shape) if self.lossy else self.tensor
        leak = self.edge + max(1 - float(np.linalg.norm(amplitudes)) ** 2, 0)
        return State(amplitudes, tuple(self.rails), self.cutoffs, leak, self.outcomes, self.density)

    def _square(self) -> Array:
        return self.tensor.reshape(-1, self.tensor.shape[-1])

    def _act(self, action: Callable[[Array], Array]) -> None:
        self.tensor = action(self.tensor)
        if self.lossy:  # U·ρ·U† = U·(U·ρ)†
            self.tensor = action(self._square().conj().T.reshape(self.tensor.shape))

    def _on_rails(self, tensor: Array, gate: Gate) -> Array:
        name, modes, (value, *rest) = gate
        rows = [self.rails[mode] for mode in modes if mode in self.rails]
        if name == "BSgate":
            c, s = math.cos(value), math.sin(value) * np.exp(1j * rest[0])
            value = np.array([[c, -s.conjugate()], [s, c]])
        if name in _MOVE_PHOTONS:
            tensor[rows] = along(value, tensor[rows], 0)
        elif name != "CKgate":  # n² = n
            tensor[rows[0]] *= np.exp(1j * value)
        elif len(rows) == 1:  # two rails never both hold a photon
            axis = next(self.axes[mode] for mode in modes if mode in self.axes)
            tensor[rows[0]] = rotate(tensor[rows[0]], axis - 1, value)
        return tensor

    def _lose(self, mode: int, transmission: float) -> None:
        axis = self.axes.get(mode, 0)
        rho = np.moveaxis(self.tensor.reshape(self.shape * 2), (axis, axis + len(self.shape)), (-2, -1))
        out = np.zeros_like(rho)
        if mode in self.rails:
            row = self.rails[mode]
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
