"""Running programs on Strawberry Fields' own backends, and reading the states that they return."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import CvschError, shorten
from ...gates.gate import Gate
from ...machine import progress
from ...simulator.state import Moments, State, mixture
from .loader import sf
from .programs import to_program


def run(gates: Sequence[Gate], modes: int, backend: str, cutoff: int) -> State | Moments:
    """The state that these gates make. One engine takes them as a hundred programs at most, to report progress."""
    engine = sf.Engine(backend, backend_options={"cutoff_dim": cutoff} if backend == "fock" else {})
    length = 1 + len(gates) // 100
    starts = range(0, len(gates) + 1, length)
    try:
        with progress("running") as advance:
            for start in starts:
                program = to_program(gates[start : start + length], modes, cutoff)
                engine.run(program, modes=[], compile_options={"warn_connected": False})
                advance(1 / len(starts))
        return read(engine.backend.state())
    finally:  # each distinct two-mode gate would keep a tensor of cutoff⁴ entries for good
        sf.backends.fockbackend.ops.beamsplitter.cache_clear()
        sf.backends.fockbackend.ops.cross_kerr.cache_clear()


def read(state: Any) -> State | Moments:
    """A state from Strawberry Fields or from `simulate`, in our own form at ħ = 1."""
    if isinstance(state, State):
        return state
    if isinstance(state, sf.backends.BaseGaussianState):
        return Moments(state.means() / state.hbar**0.5, state.cov() / state.hbar)
    if not isinstance(state, sf.backends.BaseFockState):
        raise CvschError(f"Cannot read {shorten(state)}. Pass engine.run(program).state, or what simulate() gives.")
    shape = (state.cutoff_dim,) * state.num_modes
    if state.is_pure:
        amplitudes = np.asarray(state.ket(), dtype=complex)[None, ..., None]
    else:
        axes = np.arange(2 * len(shape))
        rho = state.dm().transpose(*axes[::2], *axes[1::2]).reshape(np.prod(shape), -1)
        amplitudes = mixture(rho, (1, *shape))
    norm = float(np.linalg.norm(amplitudes))
    if not norm <= 1 + 1e-6:
        raise CvschError(f"The state has norm {norm:.6g}: the Fock backend's gates blew up. Lower the cutoff.")
    return State(amplitudes, (), shape, max(1 - norm**2, 0), phased=state.is_pure)
