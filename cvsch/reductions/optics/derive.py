"""Geometric optics as a reduction."""

from ...problem.pde import PDE
from ..interface import Context
from .oscillation import OscillatoryReduction
from .scalar import derive_scalar
from .systems import derive_system
from .transport import analysed


class GeometricOptics(OscillatoryReduction):
    """Gu and Jin's method: amplitudes and phases for one equation, or a profile and a phase for a system."""

    summary = "profile"

    def __init__(self, pde: PDE, context: Context) -> None:
        super().__init__(pde, context)
        pde, form, samples = analysed(pde, context)
        (derive_scalar if pde.sources == (0,) else derive_system)(self, pde, form, samples, context)

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return pde.fast_scale is not None
