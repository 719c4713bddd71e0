"""The one entry to geometric optics."""

import sympy

from ...problem.pde import PDE
from ...problem.seams import without_seams
from ..deltas import NarrowDeltas
from ..differences import FiniteDifferences
from ..interface import Context, Substitution
from ..pipeline import apply_reductions
from .oscillation import OscillatoryReduction
from .scalar import derive_scalar
from .systems import derive_system
from .transport import SamplePoints, transport_form


class GeometricOptics(OscillatoryReduction):
    """Gu and Jin's method: amplitudes and phases for one equation, or a profile and a phase for a system."""

    summary = "geometric optics"

    def __init__(self, pde: PDE, context: Context) -> None:
        super().__init__(pde, context)
        typed_deltas = any(without_seams(expr).has(sympy.DiracDelta) for expr in pde.expressions)
        kinds: list[type[Substitution]] = [FiniteDifferences, NarrowDeltas] if typed_deltas else [FiniteDifferences]
        pde = apply_reductions(pde, context, kinds)[0]
        samples = SamplePoints(pde, context.duration)
        form = transport_form(pde, samples)
        (derive_scalar if pde.sources == (0,) else derive_system)(self, pde, form, samples, context)

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return pde.fast_scale is not None
