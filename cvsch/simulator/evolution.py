"""Evolving the Schrödingerised state. Where η is diagonal it falls into independent blocks."""

from collections.abc import Iterator
from concurrent.futures import Executor, as_completed
from typing import Any

import numpy as np

from ..machine import Advance, Array, progress, require_memory
from ..modes.operators import norm_bound
from ..warp.ancilla import Ancilla
from ..warp.hamiltonian import Hamiltonian
from ..warp.recovery import JointState
from ..warp.timeline import magnus
from .exponential import Blocks

MAX_TASKS = 16


def evolve(
    hamiltonian: Hamiltonian, ancilla: Ancilla | None, accuracy: float, parts: int = 1, executor: Any = None
) -> JointState:
    """exp(−iHT) on data ⊗ ancilla, with each interval of the timeline cut into `parts` steps."""
    etas, size = np.zeros(1) if ancilla is None else ancilla.nodes, len(hamiltonian.initial)
    held = size * (8 * len(etas) + 2 * (ancilla.cutoff if ancilla else 1))
    require_memory(held, f"A joint state of {size:,} × {len(etas)} amplitudes", "Use fewer points or raise tol")
    norm = float(np.linalg.norm(hamiltonian.initial))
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
    gain = norm * float(np.exp(hamiltonian.bounds[1] * hamiltonian.duration))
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
    if _factorises(hamiltonian):
        return _factorised(hamiltonian, data, etas, accuracy, advance)
    vectors, count = np.tile(data[:, None], len(etas)), _exponentials(hamiltonian, parts)
    for blocks in _steps(hamiltonian, etas, parts):
        vectors = blocks.apply(vectors, accuracy / count, lambda done: advance(done / count))
    return vectors


def seconds(hamiltonian: Hamiltonian, ancilla: Ancilla | None, parts: int) -> float:
    """About how long `evolve` takes, from sizes alone."""
    etas, size = np.zeros(1) if ancilla is None else ancilla.nodes, len(hamiltonian.initial)
    reading = 1e-10 * size * len(etas) * (ancilla.cutoff + 200 if ancilla else 1)
    if _factorises(hamiltonian):
        etas = np.zeros(1)
    first = next(_steps(hamiltonian, etas, parts))
    return reading + _exponentials(hamiltonian, parts) * (min(first.seconds().values()) + 1e-3)


def _exponentials(hamiltonian: Hamiltonian, parts: int) -> int:
    return 1 if hamiltonian.timeline is None else 2 * parts * (len(hamiltonian.timeline) - 1)


def _steps(hamiltonian: Hamiltonian, etas: Array, parts: int) -> Iterator[Blocks]:
    for rule in magnus(hamiltonian.timeline, hamiltonian.duration, parts):
        yield Blocks(hamiltonian.shifted(rule), etas, hamiltonian.unitary)


def _factorises(hamiltonian: Hamiltonian) -> bool:
    if hamiltonian.timeline is not None:
        return False
    if hamiltonian.generator([(0, 1)]).diagonal() is not None:
        return True
    return not hamiltonian.unitary and len(hamiltonian.initial) <= 1024 and hamiltonian.commuting


def _factorised(hamiltonian: Hamiltonian, data: Array, etas: Array, accuracy: float, advance: Advance) -> Array:
    """Where H1 and H2 commute, one evolution under H2 and one eigenbasis of H1 serve every block."""
    A = hamiltonian.shifted([(0, hamiltonian.duration)])
    if (rates := A.diagonal()) is not None:
        return (data * np.exp(1j * rates.imag))[:, None] * np.exp(-1j * np.outer(rates.real, etas))
    turned = Blocks(A, np.zeros(1), unitary=False).apply(data[:, None], accuracy, advance)
    values, basis = np.linalg.eigh(A.hermitian_part().dense())
    return basis @ (basis.conj().T @ turned * np.exp(-1j * np.outer(values, etas)))


def _mirror(hamiltonian: Hamiltonian, etas: Array, accuracy: float) -> Array | None:
    """For a real problem the block at −η is the conjugate of that at η, with its rows in this order."""
    if len(etas) < 2 or hamiltonian.timeline is not None or hamiltonian.clock is not None:
        return None
    space, data = hamiltonian.embedding.space, hamiltonian.initial
    order = np.r_[space.partners(), space.size : len(data)]
    defect = np.linalg.norm(data[order].conj() - data) / (np.linalg.norm(data) or 1)
    if defect > accuracy or not np.allclose(etas, -etas[::-1], rtol=1e-13):
        return None
    A = hamiltonian.generator([(0, hamiltonian.duration)])
    if A.products:
        return None
    defect += norm_bound(A.matrix[order][:, order].conj() - A.matrix) * (1 + abs(etas).max())
    return order if defect <= accuracy else None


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
