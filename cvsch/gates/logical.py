"""The cost of a qubit circuit on a fault-tolerant machine: Clifford gates, rotations and T gates.

Each gate on one qubit is up to three rotations about its Euler axes. One by a multiple of π/2 is a Clifford gate, and
one by an odd multiple of π/4 is a T gate. Any other takes about 3·log₂(1/ε) T gates to synthesise within ε, by the
method of Ross and Selinger (2016).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

SYNTHESIS_SHARE = 0.1
"""The rotations together may add this share of `tol` to the error. It is not part of the circuit's own budget."""


def sorted_out(angles: Sequence[Sequence[float]], cnots: int) -> dict[str, int]:
    """The counts before synthesis, from the angles (θ, φ, λ) of each U = Rz(φ)·Ry(θ)·Rz(λ)."""
    theta, phi, lam = np.reshape(angles, (-1, 3)).T
    merged = abs(np.sin(theta)) < 1e-9  # the two outer rotations then share an axis
    eighths = np.array([theta, np.where(merged, phi + np.cos(theta) * lam, phi), lam * ~merged]) / (np.pi / 4)
    whole = np.rint(eighths)
    exact = abs(eighths - whole) < 1e-9
    cliffords = exact & (whole % 2 == 0) & (whole % 8 != 0)
    return {
        "clifford": cnots + int(cliffords.sum()),
        "rotations": int((~exact).sum()),
        "t": int((exact & (whole % 2 == 1)).sum()),
    }


def synthesised(counts: Mapping[str, int], tol: float, success: float) -> dict[str, int]:
    """The counts with the T gates of the rotations added. Postselection magnifies their errors by 1/√success."""
    each = SYNTHESIS_SHARE * tol * math.sqrt(max(success, 1e-300)) / max(counts["rotations"], 1)
    return {**counts, "t": counts["t"] + counts["rotations"] * math.ceil(-3 * math.log2(each))}
