"""Photon loss: where it enters a circuit, and what is left of u in the mixed state that results.

The accepted state is then a mixture of vectors. u is its largest part, with the phase of the lossless answer,
and the `rest` is the root of the weight of all others. It counts as error.
"""

import math
from dataclasses import replace

import numpy as np

from .compiler.gates import Gate, elementary
from .compiler.plan import GaussianReadout, Plan, Readout
from .decoding import branches, joint_state
from .machine import Array
from .modes.gaussian import GaussianJoint, GaussianWave
from .modes.space import Expansion
from .simulator.state import Moments, State
from .warp.recovery import JointState


def with_loss(plan: Plan, loss: float, efficiency: float) -> list[Gate]:
    """Each elementary gate loses this share of the light in its modes, and each detector sees `efficiency`."""
    gates = []
    for gate in elementary(plan.gates) if loss else plan.gates:
        lossy = loss and gate.name not in ("Ket", "Fock")
        gates += [gate, *(Gate("LossChannel", (mode,), (1 - loss,)) for mode in gate.modes if lossy)]
    measured = [mode for gate in plan.measurements(system=True) for mode in gate.modes]
    return gates + [Gate("LossChannel", (mode,), (efficiency,)) for mode in measured if efficiency < 1]


def from_fock_mixture(readout: Readout, state: State, lossless: Array) -> tuple[Expansion, JointState, float]:
    """u, the joint state and the rest. `lossless` is the vector that the same gates give without loss."""
    amplitudes, readout = branches(readout, state)
    joint = replace(joint_state(readout, np.concatenate(np.moveaxis(amplitudes, -1, 0))), pure=False)
    waves = joint.amplitudes
    if joint.detector is not None:
        p, weights = joint.detector.rule()
        waves = joint.wave(p) * np.sqrt(weights / joint.detector.mass)
    columns = joint.gain * np.hstack(np.split(waves, amplitudes.shape[-1]))
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    largest = vectors[:, 0] * sizes[0] * np.exp(1j * np.angle(np.vdot(vectors[:, 0], lossless)))
    rest = float(np.linalg.norm(joint.embedding.linear(vectors[:, 1:] * sizes[1:])))
    return joint.embedding.restore(largest), joint, rest


def from_gaussian_mixture(
    readout: GaussianReadout, state: Moments, lossless: GaussianWave
) -> tuple[GaussianWave, GaussianJoint, float]:
    """u, the joint state and the rest, which is relative to the lossless answer."""
    from thewalrus.decompositions import williamson

    (mean, V), d, n = state, len(readout.axes), len(state.mean) // 2
    system, ancillas = [*range(d), *range(n, n + d)], list(range(d, n))
    spread, coupling = V[np.ix_(ancillas, ancillas)], V[np.ix_(ancillas, system)]
    pull = np.linalg.solve(spread, np.c_[mean[ancillas], coupling])
    log_density = -mean[ancillas] @ pull[:, 0] / 2 - np.linalg.slogdet(2 * np.pi * spread)[1] / 2
    conditional = V[np.ix_(system, system)] - coupling.T @ pull[:, 1:]
    thermal, S = williamson((conditional + conditional.T) / 2)
    log_share = -np.log(thermal.diagonal()[:d] + 0.5).sum()
    largest = GaussianWave.of_state(readout.fields, readout.axes, mean[system] - coupling.T @ pull[:, 0], S @ S.T / 2)
    u = largest.stretched(readout.centres, readout.scales, readout.log_gain.real + (log_density + log_share) / 2)
    u = replace(u, c=u.c + 1j * u.log_overlap(lossless).imag)
    rest = math.sqrt(max(math.expm1(-log_share), 0)) * u.norm() / lossless.norm()

    positions = np.zeros_like(V)
    positions[:n, :n] = V[:n, :n]
    wave = GaussianWave.of_state(readout.fields, readout.axes, mean, positions)
    return u, GaussianJoint(wave, readout.centres, readout.scales, readout.log_gain, readout.half_width, False), rest
