"""Evolving the Schrödingerised state. Where η is diagonal it falls into independent blocks."""

from concurrent.futures import Executor, as_completed
from typing import Any

import numpy as np

from ..machine import Advance, Array, progress, require_memory
from ..modes.operators import Operator
from ..warp.ancilla import Ancilla
from ..warp.hamiltonian import Hamiltonian
from ..warp.recovery import JointState
from .exponential import Blocks

MAX_TASKS = 16
MAX_FACTORISED = 1024
"""Up to this many unknowns, H1 is diagonalised once if it commutes with H2."""

# The cost model, as measured on the machine of the manual's page on performance.
STEP_SECONDS = 1.2e-3
ASSEMBLY_SECONDS = 6e-8
READING_SECONDS = 2e-10
OUTCOME_SECONDS = 1e-6


def evolve(
    hamiltonian: Hamiltonian, ancilla: Ancilla | None, accuracy: float, parts: int = 1, executor: Any = None
) -> JointState:
    """exp(−iHT) on data ⊗ ancilla, with each interval of the timeline cut into `parts` steps."""
    etas, size = np.zeros(1) if ancilla is None else ancilla.nodes, len(hamiltonian.initial)
    held = size * (8 * len(etas) + 2 * (ancilla.cutoff if ancilla else 1))
    require_memory(held, f"A joint state of {size:,} × {len(etas)} amplitudes", "Use fewer points or raise tol")
    mirror = _mirror(hamiltonian, etas, accuracy)
    own = etas if mirror is None else etas[len(etas) // 2 :]
    with progress("evolving") as advance:
        if executor is None:
            blocks = evolve_blocks(hamiltonian, own, accuracy, parts, advance)
        else:
            blocks = _farmed_out(executor, hamiltonian, own, accuracy, parts, advance)
    if mirror is not None:
        blocks = np.hstack([blocks[:, ::-1][mirror, : len(etas) // 2].conj(), blocks])
    if hamiltonian.clock is not None:
        blocks = np.tensordot(hamiltonian.clock, blocks.reshape(len(hamiltonian.clock), -1, len(etas)), 1)
    gain = hamiltonian.ceiling
    if ancilla is None:
        return JointState(blocks, None, gain, hamiltonian.embedding)
    blocks *= ancilla.amplitudes
    return JointState(ancilla.in_basis(blocks), ancilla.detector, gain / ancilla.level, hamiltonian.embedding)


def evolve_blocks(
    hamiltonian: Hamiltonian, etas: Array, accuracy: float, parts: int, advance: Advance = lambda done: None
) -> Array:
    """The unit data under each block's evolution, as columns."""
    norm = np.linalg.norm(hamiltonian.initial)
    data = hamiltonian.initial / norm if norm else np.eye(len(hamiltonian.initial), 1, dtype=complex)[:, 0]
    if not hamiltonian.duration:
        return np.tile(data[:, None], len(etas))
    rules = hamiltonian.steps(parts)
    if _factorises(hamiltonian):
        return _factorised(hamiltonian.shifted(rules[0]), data, etas, accuracy, advance)
    vectors = np.tile(data[:, None], len(etas))
    for rule in rules:
        blocks = Blocks(hamiltonian.shifted(rule), etas, hamiltonian.unitary)
        vectors = blocks.apply(vectors, accuracy / len(rules), lambda done: advance(done / len(rules)))
    return vectors


def seconds(hamiltonian: Hamiltonian, ancilla: Ancilla | None, parts: int) -> float:
    """About how long `evolve` takes, from sizes alone."""
    etas, size = np.zeros(1) if ancilla is None else ancilla.nodes, len(hamiltonian.initial)
    in_fock = ancilla is not None and ancilla.weights is not None
    reading = len(etas) * (READING_SECONDS * size * (300 + len(etas) * in_fock) + OUTCOME_SECONDS)
    if hamiltonian.diagonal:
        return reading + STEP_SECONDS
    if _factorises(hamiltonian):
        etas, reading = np.zeros(1), reading + READING_SECONDS * size**2 * (10 * size + len(etas))
    elif hamiltonian.unreality == 0:
        etas = etas[len(etas) // 2 :]
    count = len(hamiltonian.steps(parts))
    mean = hamiltonian.typical.shifted(hamiltonian.shift * hamiltonian.duration) * (1 / count)
    assembly = STEP_SECONDS + ASSEMBLY_SECONDS * mean.entries
    return reading + count * (min(Blocks(mean, etas, hamiltonian.unitary).seconds().values()) + assembly)


def _factorises(hamiltonian: Hamiltonian) -> bool:
    small = len(hamiltonian.initial) <= MAX_FACTORISED
    return hamiltonian.diagonal or (small and not hamiltonian.unitary and hamiltonian.commuting)


def _factorised(A: Operator, data: Array, etas: Array, accuracy: float, advance: Advance) -> Array:
    """Where H1 and H2 commute, one evolution under H2 and one eigenbasis of H1 serve every block."""
    if (rates := A.diagonal()) is not None:
        return (data * np.exp(1j * rates.imag))[:, None] * np.exp(-1j * np.outer(rates.real, etas))
    turned = Blocks(A, np.zeros(1), unitary=False).apply(data[:, None], accuracy, advance)
    values, basis = np.linalg.eigh(A.hermitian_part().dense())
    return basis @ (basis.conj().T @ turned * np.exp(-1j * np.outer(values, etas)))


def _mirror(hamiltonian: Hamiltonian, etas: Array, accuracy: float) -> Array | None:
    """For a real problem the block at −η is the conjugate of that at η, with its rows in this order."""
    if len(etas) < 2 or not np.allclose(etas, -etas[::-1], rtol=1e-13):
        return None
    return hamiltonian.partners if hamiltonian.unreality * (1 + abs(etas).max()) <= accuracy else None


def _farmed_out(
    executor: Any, hamiltonian: Hamiltonian, etas: Array, accuracy: float, parts: int, advance: Advance
) -> Array:
    """Each task evolves a few blocks, so no worker holds the joint state."""
    pool: Executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    chunks = np.array_split(np.arange(len(etas)), min(max(len(etas) // 8, 2), MAX_TASKS, len(etas)))
    tasks = {pool.submit(evolve_blocks, hamiltonian, etas[c], accuracy, parts): c for c in chunks}
    blocks = np.empty((len(hamiltonian.initial), len(etas)), dtype=complex)
    try:
        for task in as_completed(tasks):
            blocks[:, tasks[task]] = task.result()
            advance(1 / len(chunks))
    finally:
        for task in tasks:
            task.cancel()
    return blocks
