"""The ancilla as a register of qubits: 2^m equally spaced values of p on a ring, with a wave that is fitted to them.

The wave is real, and is level·exp(−p) wherever a drift can carry it into the window. Least squares with a ridge finds
the one of largest level that does so, as in `fit.py` for a qumode.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from ..bases.fourier import Fourier
from ..errors import Unsupported
from .ancilla import Ancilla, Detector, DriftSpectrum

QUBITS = range(3, 11)
"""The sizes that are tried. Loading the wave takes 2^m CNOTs, which past these outweigh any evolution."""

SPACINGS = (0.35, 0.5, 0.7, 0.9, 1.2)
"""The distances between values of p that are tried. exp(−p) needs about one point to the e-fold."""
WINDOW = 1.5
"""The window holds all but exp(−3) of the probability above p*."""

RIDGES = np.logspace(0, -12, 25)
"""From the likeliest wave to the most exact."""

FAIR_EFFICIENCY = 0.3
"""Below this share of the ceiling on success, one more qubit saves more in shots than it costs in gates."""


@lru_cache(maxsize=16)
def fitted_register(spectrum: DriftSpectrum, allowed: float, efficiency: float) -> Ancilla:
    """The smallest register that errs by `allowed` at most, and reaches this share of the ceiling on success."""
    for qubits in QUBITS:
        found = [_fitted(spectrum, allowed, qubits, spacing) for spacing in SPACINGS]
        best = max(filter(None, found), key=lambda ancilla: ancilla.efficiency, default=None)
        if best is not None and best.efficiency >= (efficiency or FAIR_EFFICIENCY):
            return best
    raise Unsupported(f"its ancilla needs more than {QUBITS[-1]} qubits")


def _fitted(spectrum: DriftSpectrum, allowed: float, qubits: int, spacing: float) -> Ancilla | None:
    """The likeliest wave on one grid that meets `allowed`, if any does."""
    size = 2**qubits
    if size * spacing < WINDOW + spectrum.bulk(allowed):
        return None
    basis = Fourier(size, 0.0, size * spacing)
    detector = Detector(basis, (0.0, WINDOW))
    to_waves = np.fft.fftshift(np.fft.fft(np.eye(size), axis=0, norm="ortho"), 0)
    drifts = np.linspace(0, spectrum.reach, min(math.ceil(4 * spectrum.reach / spacing) + 8, 4 * size))
    places = np.add.outer(drifts, detector.rule()[0])
    weights = np.repeat(spectrum.weight(drifts), places.shape[1]) * math.sqrt(spacing * drifts[1] + 1e-12)
    rows = weights[:, None] * (basis.functions(places.ravel()) @ to_waves)
    left, sizes, right = np.linalg.svd(np.vstack([rows.real, rows.imag]), full_matrices=False)
    target = (weights * np.exp(-places.ravel())) @ left[: len(rows)]

    def with_ridge(ridge: float) -> Ancilla:
        values = (target * sizes / (sizes**2 + ridge * sizes[0] ** 2)) @ right
        norm = float(np.linalg.norm(values))
        return Ancilla(f"fitted on {qubits} qubits", detector, basis.wavenumbers, to_waves @ values / norm, 1 / norm)

    hopeful = itertools.takewhile(lambda ancilla: ancilla.efficiency > FAIR_EFFICIENCY / 3, map(with_ridge, RIDGES))
    return next((ancilla for ancilla in hopeful if spectrum.miss(ancilla, 0.0) <= allowed), None)
