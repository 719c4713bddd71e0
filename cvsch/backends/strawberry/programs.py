"""Gate lists to Strawberry Fields programs and back. The one place where ħ is not 1."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.special

from ...errors import CvschError, Unsupported, shorten
from ...gates.gate import Gate
from ...gates.gaussian import GaussianUnitary
from ...machine import Array
from .loader import sf

_DIRECT = ("Rgate", "Kgate", "CKgate", "Dgate", "Sgate", "BSgate", "S2gate", "LossChannel", "Fock")


def unit_length() -> float:
    """Strawberry Fields' x for x̂ = 1."""
    return math.sqrt(sf.hbar)


def to_program(gates: Iterable[Gate], modes: int, cutoff: int) -> Any:
    program = sf.Program(modes, name="cvsch")
    with program.context as q:
        for name, targets, parameters in gates:
            if name == "Vgate":
                parameters = (parameters[0] / unit_length(),)
            elif name == "Ket":
                parameters = (np.pad(parameters[0], [(0, cutoff - size) for size in parameters[0].shape]),)
            plain = (value.item() if isinstance(value, np.generic) else value for value in parameters)
            getattr(sf.ops, name)(*plain) | tuple(q[mode] for mode in targets)
    return program


def count_modes(program: Any) -> int:
    if not isinstance(program, sf.Program):
        raise CvschError(f"The program must be an sf.Program, not {shorten(program)}. Pass circuit.program.")
    return len(program.reg_refs)


def to_gates(program: Any, cutoffs: Sequence[int]) -> list[Gate]:
    """The program in the gates of our simulator, without the measurements at its end that select no outcome."""
    commands, later = [], set[int]()
    for command in reversed(program.circuit):
        modes = {register.ind for register in command.reg}
        if not (isinstance(command.op, sf.ops.Measurement) and command.op.select is None and not modes & later):
            commands.append(command)
            later |= modes
    return [gate for command in reversed(commands) for gate in _gates(command, cutoffs)]


def _gates(command: Any, cutoffs: Sequence[int]) -> Iterator[Gate]:
    op, modes = command.op, tuple(register.ind for register in command.reg)
    name, size = type(op).__name__, cutoffs[modes[0]]
    try:
        values = list(sf.parameters.par_evaluate(op.p))
    except sf.parameters.ParameterError:
        raise Unsupported(f"{op} has a free or measured parameter. Bind it, or put its value in.") from None
    if any(not np.isfinite(value).all() for value in values if not isinstance(value, str)):
        raise CvschError(f"A parameter of {name} is NaN or infinite. Give finite parameters.")
    if getattr(op, "dagger", False) and name in (*_DIRECT, "Vgate"):
        values[0] = -values[0]
    vacuum = [Gate("Fock", (mode,), (0,)) for mode in modes]

    if name in _DIRECT:
        if np.iscomplexobj(values):
            raise CvschError(f"{name} takes real parameters, not {values}. Give a modulus and a phase.")
        yield Gate(name, modes, (int(values[0]),) if name == "Fock" else tuple(map(float, values)))
    elif name == "Vgate":
        yield Gate(name, modes, (values[0] * unit_length(),))
    elif name == "Interferometer":
        if not np.allclose(values[0].conj().T @ values[0], np.eye(len(modes)), atol=1e-6):
            raise CvschError("An Interferometer's matrix is not unitary. Give a unitary one.")
        yield Gate(name, modes, (np.asarray(values[0], dtype=complex),))
    elif name == "MeasureHomodyne":
        yield Gate(name, modes, (values[0], None if op.select is None else op.select / unit_length()))
    elif name in ("Vacuum", "Coherent", "Squeezed"):
        yield from vacuum
        yield from [Gate("Dgate" if name == "Coherent" else "Sgate", modes, tuple(values))] * bool(values)
    elif name in ("Ket", "Catstate", "GKP"):
        yield Gate("Ket", modes, (_ket(name, values, len(modes), size),))
    elif name == "Gaussian" and op.pure:
        yield from vacuum + _symplectic(scipy.linalg.sqrtm(values[0]).real, values[1], modes)
    elif name in ("GaussianTransform", "Ggate") and not getattr(op, "dagger", False):
        yield from _symplectic(values[0], values[1] if name == "Ggate" else np.zeros(2 * len(modes)), modes)
    elif name != "_New_modes":
        if not isinstance(op, sf.ops.Gate | sf.ops.Decomposition | sf.ops.DisplacedSqueezed) or name in (
            "Gaussian",
            "Ggate",
        ):
            raise Unsupported(f"The simulator takes pure preparations, gates, loss and homodyne, and {name} is none.")
        for part in op.decompose(command.reg):
            yield from _gates(part, cutoffs)


def _ket(name: str, values: list[Any], modes: int, size: int) -> Array:
    if name == "GKP":
        return np.asarray(sf.backends.fockbackend.ops.square_gkp_state(*values[0], *values[1:3], size))
    if name == "Catstate":
        (r, phi, parity), n = values[:3], np.arange(size)
        coherent = np.exp(scipy.special.xlogy(n, abs(r)) - (r**2 + scipy.special.gammaln(n + 1)) / 2)
        coherent = coherent * np.exp(1j * n * (phi + np.pi * (r < 0)))
        norm = math.sqrt(2 + 2 * math.cos(np.pi * parity) * math.exp(-2 * r**2))
        return coherent * (1 + np.exp(1j * np.pi * (parity + n))) / norm
    ket = np.asarray(values[0], dtype=complex)
    ket = ket.reshape((size,) * modes) if ket.shape == (size**modes,) else ket
    if ket.ndim != modes or not 0.99 < np.linalg.norm(ket) < 1 + 1e-6:
        raise CvschError(
            f"A Ket on {modes} modes has shape {ket.shape} and norm {np.linalg.norm(ket):.6g}. "
            "Give it one axis per mode and norm 1."
        )
    return ket


def _symplectic(S: Array, shift: Array, modes: tuple[int, ...]) -> list[Gate]:
    gates = GaussianUnitary.from_symplectic(S, np.asarray(shift) / unit_length()).gates()
    return [gate._replace(modes=tuple(modes[k] for k in gate.modes)) for gate in gates]
