"""The one entry to geometric optics, and the error of what it assembles."""

from collections.abc import Mapping

import numpy as np

from ..modes.posing import sampled, softened
from ..modes.space import Expansion
from ..problem.pde import PDE
from .oscillation import Derivation, Oscillation
from .phase import SolvePhase
from .scalar import derive_scalar
from .systems import derive_system
from .transport import Cloud, transport_form


def derive(pde: PDE, duration: float, tol: float, prepared: bool, solve: SolvePhase) -> Derivation:
    pde = softened(sampled(pde, duration), duration)
    cloud = Cloud(pde, duration)
    form = transport_form(pde, cloud)
    if pde.sources == (0,):
        return derive_scalar(pde, form, cloud, tol)
    return derive_system(pde, form, cloud, tol, prepared, solve)


def assembled_errors(derivation: Derivation, u: Oscillation, errors: Mapping[str, float]) -> dict[str, float]:
    """What each part's relative error does to u, and what the seams and the phase's gradient add."""
    rng = np.random.default_rng(0)
    sizes = {name: _rms(part) for name, part in u.parts.items()}
    whole = sizes[u.waves[0].envelope]
    if len(u.waves) > 1:  # harmonics can cancel
        points = [rng.uniform(*ends, 4096) for ends in u.extents.values()]
        whole = float(np.sqrt(np.mean(abs(u.at(points)) ** 2)))
    effects = {"gradient": derivation.coefficient_error, "seam": 0.0}
    for wave in u.waves:
        envelope, share = u.parts[wave.envelope], sizes[wave.envelope] / (whole or 1) / len(u.waves) ** 0.5
        effects[wave.envelope] = share * errors[wave.envelope]
        if (name := wave.phase.part) is not None:
            effects[name] = share * errors[name] * sizes[name] * abs(wave.frequencies).max() / u.eps
        for seam in derivation.seams:
            lines = [
                b.quadrature()[0] if x != seam else np.array(b.extent[:1]) for x, b in envelope.space.bases.items()
            ]
            effects["seam"] += float(np.sqrt(np.mean(abs(envelope.on_grid(lines)) ** 2))) / (whole or 1)
    return effects


def _rms(function: Expansion) -> float:
    return function.norm() / float(np.sqrt(np.prod([high - low for low, high in function.extents.values()])))
