"""What a circuit costs, and a drawing of it."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from ..errors import html_table, table
from .gate import PREPARATIONS, Gate, elementary

_NON_GAUSSIAN = ("Vgate", "Kgate", "CKgate")
USELESS = 1e-7
"""Below this chance, a thousand accepted shots take over 10¹⁰ runs, which is hours at a million runs a second."""

_JOINED: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(["modes", "qubits", "squeezing_db", "mean_photons", "repetitions"], max),
    **dict.fromkeys(["strongest_kerr", "strongest_cubic", "uncounted"], max),
    "success_probability": min,
}
_IF_ANY = ("cnots", "strongest_kerr", "strongest_cubic", "qubits", "two_qubit_gates", "conditional_displacements")
_LABELS = {
    "squeezing_db": "squeezing in dB",
    "non_gaussian_gates": "non-Gaussian gates",
    "strongest_kerr": "strongest Kerr",
}


@dataclass(frozen=True, repr=False)
class Resources:
    """Counts for one shot, with interferometers written out. `repetitions` is the mean number of shots per success.

    `states` counts the Fock-basis states that are prepared directly; their synthesis is in no other count.
    `preparation_gates` and `evolution_gates` split `gates`. `strongest_kerr` is the largest angle of a Kerr or
    cross-Kerr gate, within ±π, and `strongest_cubic` the largest γ of exp(iγx³/3) at ħ = 1.
    `mean_photons` is that of the final state. `on_qubits` holds Gu and Jin's scalings for the same problem,
    evaluated without their constants, so they compare problems and not machines.

    The binary encoding is counted as `qubits` too. Its cross-Kerr gates are then `two_qubit_gates`, or else tie a
    qubit to the ancilla, and the displacements between those are its `conditional_displacements`.
    For Qiskit and hybridlane, `gates`, `depth` and `cnots` count that stack's own, and `modes` its qumodes.
    """

    modes: int
    gates: dict[str, int]
    non_gaussian_gates: int
    states: int
    depth: int
    squeezing_db: float
    mean_photons: float
    success_probability: float
    repetitions: float
    on_qubits: dict[str, float]
    preparation_gates: dict[str, int] = field(default_factory=dict)
    evolution_gates: dict[str, int] = field(default_factory=dict)
    strongest_kerr: float = 0.0
    strongest_cubic: float = 0.0
    qubits: int = 0
    two_qubit_gates: int = 0
    conditional_displacements: int = 0
    cnots: int = 0
    parts: dict[str, "Resources"] = field(default_factory=dict)
    """Those of every circuit of an oscillatory problem, which run one after another. The counts above are their sums.
    Widths and strengths are the largest of any part, and the chance is the least."""
    basis: str = "measured"
    """The weakest basis among the shares of the error: "measured", "bound" or "predicted"."""
    logical: dict[str, int] = field(default_factory=dict)
    """On qubits alone: Clifford gates, arbitrary rotations, and T gates with those rotations synthesised."""
    uncounted: tuple[str, ...] = ()
    """What the counts leave out or assume, in words."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What is left out, and whether the chance of success makes the circuit useless."""
        if not self.success_probability < USELESS:
            return self.uncounted
        chance = f"{self.success_probability:.0e}" if self.success_probability > 1e-300 else "below 1e-300"
        return *self.uncounted, f"The chance of success is {chance}, so this circuit is of no practical use."

    _repr_html_ = html_table

    def __repr__(self) -> str:
        if self.parts:
            return "\n".join(
                f"{name}: {part}" for name, part in (self.parts | {"in all": replace(self, parts={})}).items()
            )
        return table("Resources", self._rows, self.notes)

    @property
    def _rows(self) -> dict[str, object]:
        """What is printed."""
        rows: dict[str, object] = {"modes": self.modes}
        for name in "gates", "preparation_gates", "evolution_gates":
            rows[name] = ", ".join(f"{n:,} {kind}" for kind, n in getattr(self, name).items()) or "none"
        rows |= {
            name: value
            for name, value in vars(self).items()
            if name not in (*rows, "on_qubits", "parts", "uncounted", "logical")
        }
        rows = {name: value for name, value in rows.items() if value == value}  # a NaN is not known
        rows = {_LABELS.get(name, name.replace("_", " ")): v for name, v in rows.items() if v or name not in _IF_ANY}
        if self.qubits > self.modes:  # a stack of qubits
            rows = {name: value for name, value in rows.items() if value and value != "none"}
        if self.on_qubits:
            scalings = ", ".join(f"{name.replace('_', ' ')} ~ {value:.3g}" for name, value in self.on_qubits.items())
            rows["on qubits"] = f"{scalings} (scalings without constants)"
        if self.logical:
            rows["logical"] = ", ".join(f"{n:,} {kind}" for kind, n in self.logical.items())
        return rows


def total(parts: Mapping[str, Resources]) -> Resources:
    """The resources of circuits that run one after another."""
    joined: dict[str, Any] = {"parts": dict(parts)}
    for name in vars(first := next(iter(parts.values()))).keys() - {"parts", "basis"}:
        values = [getattr(part, name) for part in parts.values()]
        if isinstance(values[0], dict):
            joined[name] = dict(sorted(sum(map(Counter, values), Counter[str]()).items()))
        else:
            joined[name] = _JOINED.get(name, sum)(values)
    return replace(first, **joined)


def combined(counted: Sequence[Resources], weights: Sequence[Fraction]) -> Resources:
    """Σ weight·resources, in each count that grows with the gates. All else is that of the last."""

    def summed(values: Sequence[int]) -> int:
        return max(round(sum(weight * value for weight, value in zip(weights, values))), 0)

    changes: dict[str, Any] = {}
    for name in "gates", "evolution_gates", "logical":
        kinds = [getattr(each, name) for each in counted]
        changes[name] = {kind: summed([own.get(kind, 0) for own in kinds]) for kind in kinds[-1]}
    for name in "non_gaussian_gates", "depth", "two_qubit_gates", "conditional_displacements", "cnots":
        changes[name] = summed([getattr(each, name) for each in counted])
    return replace(counted[-1], **changes)


def count(
    preparation: Sequence[Gate],
    evolution: Sequence[Gate],
    modes: int,
    photons: float,
    success: float,
    on_qubits: dict[str, float],
) -> Resources:
    """The resources of a circuit, with its interferometers written out as beamsplitters."""
    before, during = (
        [gate for gate in elementary(stage) if gate.name not in PREPARATIONS] for stage in (preparation, evolution)
    )
    gates = before + during
    depths = [0] * modes
    for gate in gates:
        depth = 1 + max(depths[mode] for mode in gate.modes)
        for mode in gate.modes:
            depths[mode] = depth

    def angles(*names: str) -> list[float]:
        return [0.0, *(abs(gate.parameters[0]) for gate in gates if gate.name in names)]

    return Resources(
        modes=modes,
        gates=_kinds(gates),
        preparation_gates=_kinds(before),
        evolution_gates=_kinds(during),
        non_gaussian_gates=sum(gate.name in _NON_GAUSSIAN for gate in gates),
        strongest_kerr=max(abs(math.remainder(angle, 2 * math.pi)) for angle in angles("Kgate", "CKgate")),
        strongest_cubic=max(angles("Vgate")),
        states=sum(gate.name in PREPARATIONS for gate in preparation),
        depth=max(depths),
        squeezing_db=20 * max(angles("Sgate", "S2gate")) / math.log(10),
        mean_photons=photons,
        success_probability=success,
        repetitions=1 / success if success else math.inf,
        on_qubits=on_qubits,
    )


def _kinds(gates: Sequence[Gate]) -> dict[str, int]:
    """The number of gates of each name."""
    return dict(sorted(Counter(gate.name for gate in gates).items()))


def drawing(gates: Sequence[Gate], labels: Sequence[str], width: int) -> str:
    """One wire per mode, with each gate as far left as it can go. A long circuit is cut off at `width`."""
    wires = [f"{label:>{max(map(len, labels))}} ─" for label in labels]
    for done, gate in enumerate(gates):
        span = range(min(gate.modes), max(gate.modes) + 1)
        name = {"Interferometer": "U", "MeasureHomodyne": "⟨x|", "MeasureFock": "⟨n|"}.get(gate.name, gate.name)
        name = name.removesuffix("gate")
        start = max(len(wires[mode]) for mode in span)
        if start + len(name) + 3 > width:
            note = [f"… and {len(gates) - done:,} more operations"]
            break
        for mode in span:
            box = f"[{name}]" if mode in gate.modes else "┼".center(len(name) + 2, "─")
            wires[mode] = wires[mode].ljust(start, "─") + box + "─"
    else:
        note = []
    return "\n".join([*(wire.ljust(max(map(len, wires)), "─") for wire in wires), *note])


def with_qubits(resources: Resources, gates: Sequence[Gate], qubits: int) -> Resources:
    """The counts of a circuit whose first modes are this many dual-rail qubits."""
    ties = [gate.modes for gate in gates if gate.name == "CKgate"]
    mirrored = set[int]()
    conditional = 0
    for name, modes, _ in gates:
        if name == "CKgate" and modes[1] >= 2 * qubits:
            mirrored ^= {modes[0]}
        conditional += name == "Dgate" and bool(mirrored)
    pairs = sum(modes[1] < 2 * qubits for modes in ties)
    return replace(resources, qubits=qubits, two_qubit_gates=pairs, conditional_displacements=conditional)
