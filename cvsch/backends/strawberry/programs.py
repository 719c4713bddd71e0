"""Gate lists to Strawberry Fields programs and back. The one place where ħ is not 1."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.special

from ...errors import CvschError, Unsupported, shorten
from ...gates.gate import Gate
from ...gates.gaussian import GaussianUnitary, symplectic_form
from ...machine import Array
from .loader import sf

FILE_HBAR = 2
"""Neither Blackbird nor XIR carries ħ, so files and devices are at Strawberry Fields' default."""

_DIRECT = ("Rgate", "Kgate", "CKgate", "Dgate", "Sgate", "BSgate", "S2gate", "LossChannel", "Fock")


def unit_length(hbar: float | None = None) -> float:
    """Strawberry Fields' x for x̂ = 1, at this ħ or else at its current one."""
    return math.sqrt(hbar or sf.hbar)


def to_program(gates: Sequence[Gate], modes: int, cutoff: int, hbar: float | None = None) -> Any:
    """The gates as an `sf.Program`, built with no context so that it can be asked for inside the user's own."""
    program = sf.Program(modes - sum(len(gate.modes) for gate in gates if gate.name == "New"), name="cvsch")
    for name, targets, parameters in gates:
        if name == "New":
            program.append(sf.ops._New_modes(len(targets)), program._add_subsystems(len(targets)))
            continue
        if name == "Vgate":
            parameters = (parameters[0] / unit_length(hbar),)
        elif name == "Ket":
            parameters = (np.pad(parameters[0], [(0, cutoff - size) for size in parameters[0].shape]),)
        plain = (value.item() if isinstance(value, np.generic) else value for value in parameters)
        program.append(getattr(sf.ops, name)(*plain), [program.reg_refs[mode] for mode in targets])
    return program


def count_modes(program: Any) -> int:
    """The number of modes of a program, with those that it adds on its way."""
    if not isinstance(program, sf.Program):
        raise CvschError(f"The program must be an sf.Program, not {shorten(program)}. Pass circuit.program.")
    return len(program.reg_refs)


def to_gates(program: Any, cutoffs: Sequence[int]) -> list[Gate]:
    """The program in the gates of our simulator, without the measurements at its end that select no outcome."""
    commands = []
    later = set[int]()
    for command in reversed(program.circuit):
        modes = {register.ind for register in command.reg}
        if not (isinstance(command.op, sf.ops.Measurement) and command.op.select is None and not modes & later):
            commands.append(command)
            later |= modes
    return [gate for command in reversed(commands) for gate in _gates(command, cutoffs)]


def _gates(command: Any, cutoffs: Sequence[int]) -> Iterator[Gate]:
    """One command in the gates of our simulator."""
    op = command.op
    modes = tuple(register.ind for register in command.reg)
    name = type(op).__name__
    size = cutoffs[modes[0]]
    values = _checked(op, name)
    if getattr(op, "dagger", False) and name in (*_DIRECT, "Vgate"):
        values[0] = -values[0]
    vacuum = [Gate("Fock", (mode,), (0,)) for mode in modes]

    if name in _DIRECT:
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


def _checked(op: Any, name: str) -> list[Any]:
    """The parameters of an operation. Strawberry Fields itself lets many through that mean nothing."""
    if name == "Bosonic":
        raise Unsupported("A Bosonic state is for the bosonic backend. Give its Fock amplitudes as a Ket.")
    try:
        # After a run, a measured parameter evaluates to the outcome that was left in the register.
        if any(sf.parameters.par_regref_deps(value) for value in op.p):
            raise sf.parameters.ParameterError
        values = list(sf.parameters.par_evaluate(op.p))
    except sf.parameters.ParameterError:
        raise Unsupported(f"{op} has a free or measured parameter. Bind it, or put its value in.") from None
    numbers = [value for value in values if not isinstance(value, str)]
    if not all(np.isfinite(value).all() for value in numbers):
        raise CvschError(f"A parameter of {name} is NaN or infinite. Give finite parameters.")
    if name not in ("Ket", "Interferometer") and any(np.isscalar(v) and np.iscomplexobj(v) for v in numbers):
        raise CvschError(f"{name} takes real parameters, not {shorten(numbers)}. Give a modulus and a phase.")
    if name == "LossChannel" and not 0 <= values[0] <= 1:
        raise CvschError(f"LossChannel transmits a share of the light, not {values[0]:g}. Keep it in [0, 1].")
    if name == "GKP" and any(isinstance(value, str) and value not in ("square", "real", "complex") for value in values):
        raise Unsupported("GKP states are simulated on the square lattice alone. Leave the shape out.")
    return values


def _ket(name: str, values: list[Any], modes: int, size: int) -> Array:
    """The Fock amplitudes of a Ket, a Catstate or a GKP state."""
    if name == "GKP":
        return np.asarray(sf.backends.fockbackend.ops.square_gkp_state(*values[0], *values[1:3], size))
    if name == "Catstate":
        r, phi, parity = values[:3]
        n = np.arange(size)
        coherent = np.exp(scipy.special.xlogy(n, abs(r)) - (r**2 + scipy.special.gammaln(n + 1)) / 2)
        coherent = coherent * np.exp(1j * n * (phi + np.pi * (r < 0)))
        norm = math.sqrt(max(2 + 2 * math.cos(np.pi * parity) * math.exp(-2 * r**2), 0))
        if norm < 1e-7:
            raise CvschError("An odd Catstate of amplitude 0 is no state. Give it an amplitude, or use Fock(1).")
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
    """The gates of a symplectic matrix and a displacement."""
    S = np.asarray(S)
    form = symplectic_form(len(modes))
    if S.shape != form.shape or abs(S @ form @ S.T - form).max() > 1e-6 * abs(S).max() ** 2:
        raise CvschError(f"The matrix of a Gaussian operation on {modes} is not symplectic. Give one that is.")
    gates = GaussianUnitary.from_symplectic(S, np.asarray(shift) / unit_length()).gates()
    return [gate._replace(modes=tuple(modes[k] for k in gate.modes)) for gate in gates]
