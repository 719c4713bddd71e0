"""Evolving the Schrödingerised state. Where η is diagonal it falls into independent blocks."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..machine import Advance, Array, eigh, progress, require_memory
from ..operators.algebra import Operator
from ..threads import on_one_blas_thread
from ..warp.ancilla import Ancilla
from ..warp.hamiltonian import Hamiltonian, Step
from ..warp.recovery import JointState
from . import subspace
from .exponential import BlockExponential
from .interpolation import interpolated, samples
from .steps import sparse_stepper

MAX_TASKS = 16
"""An executor gets no more tasks than this, as each is sent the whole Hamiltonian."""

MAX_FACTORISED = 1024
"""Up to this many unknowns, H1 is diagonalised once if it commutes with H2."""

# The cost model, as measured on the machine of the manual's page on performance.
STEP_SECONDS = 1.2e-3
"""The measured overhead of one step."""

ASSEMBLY_SECONDS = 6e-8
"""The measured cost of each entry of a step's matrix."""

READING_SECONDS = 2e-10
"""The measured cost of one multiplication in a dense product."""

TYPICAL_ACCURACY = 1e-9
"""The accuracy of the exponentials for which costs are modelled."""

OUTCOME_SECONDS = 1e-6
"""The measured cost of reading each node of the ancilla."""

MANY_BLOCKS = 12
"""With so many blocks, looking for a subspace costs less than one in ten of them."""


def evolve(
    hamiltonian: Hamiltonian, ancilla: Ancilla | None, accuracy: float, parts: int = 1, executor: Any = None
) -> JointState:
    """exp(−iHT) on data ⊗ ancilla, with each stretch of the timeline cut into `parts` steps."""
    return evolve_through([hamiltonian], ancilla, accuracy, parts, executor)[0]


def evolve_through(
    stages: Sequence[Hamiltonian], ancilla: Ancilla | None, accuracy: float, parts: int = 1, executor: Any = None
) -> list[JointState]:
    """The evolution under the last of these Hamiltonians, read on its way at the end of each of the others."""
    H = stages[-1]
    etas = np.zeros(1) if ancilla is None else ancilla.nodes
    size = len(H.initial)
    columns = 6 * len(etas) + 2 * len(stages) * (len(etas) + (ancilla.cutoff if ancilla else 1))
    require_memory(
        size * columns, f"A joint state of {size:,} × {len(etas)} amplitudes", "Use fewer points or raise tol"
    )
    with progress("evolving") as advance:
        evolved = partial(evolve_blocks if executor is None else partial(_farmed_out, executor), H)

        def blocks_at(nodes: Array, accuracy: float) -> list[Array]:
            return _by_halves(H, nodes, accuracy, lambda half: evolved(half, accuracy, parts, advance))

        readings = interpolated(H, etas, accuracy, blocks_at)
    joints = []
    for stage in stages:
        blocks = readings.pop(0)
        if H.clock is not None:
            blocks = np.tensordot(H.clock, blocks.reshape(len(H.clock), -1, len(etas)), 1)
        if ancilla is None:
            joints.append(JointState(blocks, None, stage.ceiling, stage.embedding))
        else:  # a stage with a shift of its own ends in a displacement of the ancilla
            blocks *= ancilla.amplitudes * np.exp(1j * etas * (stage.shift - H.shift) * stage.duration)
            gain = stage.ceiling / ancilla.level
            joints.append(JointState(ancilla.in_basis(blocks), ancilla.detector, gain, stage.embedding))
    return joints


@on_one_blas_thread
def evolve_blocks(
    hamiltonian: Hamiltonian, etas: Array, accuracy: float, parts: int, advance: Advance = lambda done: None
) -> list[Array]:
    """The unit data under each block's evolution, as columns, at each stop and at the end."""
    norm = np.linalg.norm(hamiltonian.initial)
    data = hamiltonian.initial / norm if norm else np.eye(len(hamiltonian.initial), 1, dtype=complex)[:, 0]
    if not hamiltonian.duration:
        return [np.tile(data[:, None], len(etas))]
    steps = hamiltonian.steps(parts)
    return cheapest(hamiltonian, steps, etas).run(steps, data, etas, accuracy, advance)


class Propagator(NamedTuple):
    """One way to exponentiate the blocks, with the seconds that it takes by a model of cost."""

    seconds: float
    run: Callable[[Sequence[Step], Array, Array, float, Advance], list[Array]]


def cheapest(H: Hamiltonian, steps: Sequence[Step], etas: Array) -> Propagator:
    """The one entry to the exponentials exp(−i(η·H1 − H2)·h).

    Where H1 and H2 commute, one eigenbasis serves every η. Otherwise each step takes a `BlockExponential`, or all the
    steps of a sparse operator that depends on time take one `SparseStepper`.
    """
    size = len(H.initial)
    if H.diagonal:
        return Propagator(STEP_SECONDS, partial(_step_by_step, H, _factorised))
    if size <= MAX_FACTORISED and not H.unitary and H.commuting:
        cost = READING_SECONDS * size**2 * (10 * size + len(etas)) + _blockwise_seconds(H, len(steps), np.zeros(1))
        return Propagator(cost, partial(_step_by_step, H, _factorised))
    blockwise = partial(_step_by_step, H, partial(_blockwise, unitary=H.unitary))
    options = [Propagator(_blockwise_seconds(H, len(steps), etas), blockwise)]
    if sweep := sparse_stepper(H):
        options.append(Propagator(min(sweep.seconds(steps, etas).values()), sweep.through))
    return min(options, key=lambda option: option.seconds)


def _step_by_step(
    H: Hamiltonian,
    through: Callable[..., list[Array]],
    steps: Sequence[Step],
    data: Array,
    etas: Array,
    accuracy: float,
    advance: Advance,
) -> list[Array]:
    """The data at each η, taken `through` each step in turn and read wherever a step asks."""
    vectors = data[:, None]
    readings: list[Array] = []
    for rule, marks in steps:
        shares = np.union1d(marks, [1])
        found = through(
            H.shifted(rule), vectors, etas, shares, accuracy / len(steps), lambda done: advance(done / len(steps))
        )
        vectors = found[-1]
        readings += found[: len(marks)]
    return readings


def seconds(hamiltonian: Hamiltonian, ancilla: Ancilla | None, parts: int) -> float:
    """About how long `evolve` takes, from sizes alone."""
    etas = np.zeros(1) if ancilla is None else ancilla.nodes
    in_fock = ancilla is not None and ancilla.weights is not None
    each_outcome = READING_SECONDS * len(hamiltonian.initial) * (300 + len(etas) * in_fock) + OUTCOME_SECONDS
    reading = (1 + len(hamiltonian.stops)) * len(etas) * each_outcome
    etas = samples(hamiltonian, etas, TYPICAL_ACCURACY)
    if not hamiltonian.diagonal and hamiltonian.unreality == 0:
        etas = etas[len(etas) // 2 :]
    return reading + cheapest(hamiltonian, hamiltonian.steps(parts), etas).seconds


def _blockwise_seconds(hamiltonian: Hamiltonian, count: int, etas: Array) -> float:
    """About how long so many steps take, one `BlockExponential` each."""
    mean = _mean_step(hamiltonian, count)
    assembly = STEP_SECONDS + ASSEMBLY_SECONDS * mean.entries
    return count * (min(BlockExponential(mean, etas, hamiltonian.unitary).seconds().values()) + assembly)


@lru_cache(maxsize=1)
def _mean_step(H: Hamiltonian, count: int) -> Operator:
    """The operator of a typical one of so many steps. It is kept, and so are the bounds of its spectrum."""
    return H.typical.shifted(H.shift * H.duration) * (1 / count)


def _blockwise(
    A: Operator, vectors: Array, etas: Array, shares: Array, accuracy: float, advance: Advance, unitary: bool
) -> list[Array]:
    """One step, with each block exponentiated on its own. They may all act within one small subspace."""
    dense = subspace.FEWEST <= A.size <= subspace.MOST and A.entries >= A.size**2 / 16
    if dense and vectors.shape[1] == 1 and len(etas) >= MANY_BLOCKS:
        matrix = A.dense()
        within = subspace.invariant_subspace(matrix, vectors[:, 0], accuracy / (2 + 2 * abs(etas).max()))
        if within is not None:
            small = BlockExponential(Operator(within.conj().T @ matrix @ within), etas, unitary)
            data = np.tile(within.conj().T @ vectors, len(etas))
            return [within @ found for found in small.through(data, shares, accuracy / 2, advance)]
    columns = vectors if vectors.shape[1] == len(etas) else np.tile(vectors, len(etas))
    return BlockExponential(A, etas, unitary).through(columns, shares, accuracy, advance)


def _factorised(A: Operator, data: Array, etas: Array, shares: Array, accuracy: float, advance: Advance) -> list[Array]:
    """Where H1 and H2 commute, one evolution under H2 and one eigenbasis of H1 serve every block."""
    if (rates := A.diagonal()) is not None:
        return [data * np.exp(1j * share * (rates.imag[:, None] - np.outer(rates.real, etas))) for share in shares]
    turned = BlockExponential(A, np.zeros(1), unitary=False).through(data, shares, accuracy, advance)
    values, basis = eigh(A.hermitian_part().dense())
    return [
        basis @ (basis.conj().T @ state * np.exp(-1j * s * np.outer(values, etas))) for state, s in zip(turned, shares)
    ]


def _by_halves(H: Hamiltonian, etas: Array, accuracy: float, evolved: Callable[[Array], list[Array]]) -> list[Array]:
    """For a real problem the block at −η is the conjugate of that at η, as long as no unpaired wave is reached."""
    paired = len(etas) > 1 and np.allclose(etas, -etas[::-1], rtol=1e-13)
    if not (paired and H.unreality * (1 + abs(etas).max()) <= accuracy):
        return evolved(etas)
    half = len(etas) // 2
    upper = evolved(etas[half:])
    data = H.initial / (np.linalg.norm(H.initial) or 1)
    if max(np.linalg.norm(state[H.unpaired], axis=0).max() for state in (data[:, None], *upper)) <= accuracy:
        lower = [blocks[:, ::-1][H.partners, :half].conj() for blocks in upper]
    else:
        lower = evolved(etas[:half])
    return [np.hstack(pair) for pair in zip(lower, upper)]


def _farmed_out(
    executor: Any, hamiltonian: Hamiltonian, etas: Array, accuracy: float, parts: int, advance: Advance
) -> list[Array]:
    """Each task evolves a few blocks, so no worker holds the joint state."""
    pool: Executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    chunks = np.array_split(np.arange(len(etas)), min(max(len(etas) // 8, 2), MAX_TASKS, len(etas)))
    tasks = {pool.submit(evolve_blocks, hamiltonian, etas[c], accuracy, parts): c for c in chunks}
    blocks = np.empty((1 + len(hamiltonian.stops), len(hamiltonian.initial), len(etas)), dtype=complex)
    try:
        for task in as_completed(tasks):
            blocks[..., tasks[task]] = task.result()
            advance(1 / len(chunks))
    finally:
        for task in tasks:
            task.cancel()
    return list(blocks)
