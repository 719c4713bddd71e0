"""From the state that a circuit ends in to the joint state of u and the ancilla."""

from dataclasses import replace

import numpy as np

from .compiler.plan import Readout
from .errors import CvschError
from .machine import Array
from .simulator.state import Moments, State
from .warp.recovery import JointState


def branches(readout: Readout, state: State | Moments) -> tuple[Array, Readout]:
    """Amplitudes of shape (unknowns, ancilla, branches), and the readout at the state's own cutoffs.

    The branches run over a mixture and over the auxiliary modes. Without loss, all is in the first.
    """
    space, detector = readout.embedding.space, readout.detector
    if isinstance(state, Moments):
        tensor = state.amplitudes[:, None]
    elif readout.carrier == "photon":
        tensor = state.one_photon(readout.modes)
    else:
        tensor = state.amplitudes[0]
        if readout.carrier == "quadrature":
            space = replace(
                space, bases={x: replace(b, size=n) for (x, b), n in zip(space.bases.items(), tensor.shape)}
            )
        if any(have < need for have, need in zip(tensor.shape, space.shape[1:])):
            raise CvschError(f"The state's cutoff is too low for {space}. Run with circuit.cutoff.")
        tensor = tensor[tuple(map(slice, space.shape[1:]))].reshape(space.size, *tensor.shape[readout.modes :])
    if detector is None:
        tensor = tensor[:, None]
    else:
        detector = replace(detector, basis=replace(detector.basis, size=tensor.shape[-2]))
        tensor = np.moveaxis(tensor, -2, 1)
    fitted = replace(readout, embedding=replace(readout.embedding, space=space), detector=detector)
    return tensor.reshape(*tensor.shape[:2], -1), fitted


def joint_state(readout: Readout, amplitudes: Array) -> JointState:
    """For amplitudes of shape (unknowns, ancilla). The compiler's global phase is put back."""
    phase = np.exp(1j * np.angle(readout.gain))
    return JointState(phase * amplitudes, readout.detector, float(abs(readout.gain)), readout.embedding)


def decode(readout: Readout, state: State | Moments) -> JointState:
    amplitudes, readout = branches(readout, state)
    return joint_state(readout, amplitudes[..., 0])
