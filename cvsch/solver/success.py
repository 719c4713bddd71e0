"""Raising the chance of success with a sharper ancilla, once the mesh and the steps are settled."""

from dataclasses import replace

from ..errors import TooLarge, Unsupported
from ..simulator.evolution import seconds
from ..warp import fit
from ..warp.ancilla import AMPLE
from ..warp.choice import AncillaRequirement, is_sharp_cheap, require_below_ceiling
from ..warp.hamiltonian import drift_spectrum
from .budget import SHARES, SolveOptions
from .runs import Simulation, with_ancilla

CHEAP_SECONDS, CHEAP_SHARE = 0.03, 0.3
"""Unasked, one more run is made if it takes no longer than this, or than this share of all the work before it.
It is made for one time alone, as several would each pay for it."""
LEAST_GAIN = 1.5
"""Unasked, one more run must multiply the chance by this."""

MARGIN = 1.002
"""The ancilla's own error moves the chance a little, so it aims this far above what is asked for, and `tol` more."""


def with_success(run: Simulation, settings: SolveOptions) -> Simulation:
    """The run with the chance of success that is asked for, or else with a better one if that is cheap."""
    ours = run.ancilla is not None and settings.ancilla == "fitted" and settings.cutoff is None
    if (wanted := settings.success) is None:
        if not (ours and _is_cheap(run, settings)):
            return run
        sharper = _sharper(run, settings, AMPLE)
        return sharper if sharper.error <= max(settings.tol, run.error) else run
    ceiling = min(stage.ceiling for stage in run.throughout)
    require_below_ceiling(wanted, ceiling)
    if ours and _chance(run) < wanted:
        try:
            run = _sharper(run, settings, wanted / ceiling * (MARGIN + 2 * settings.tol))
        except TooLarge as refusal:
            raise Unsupported(f"success = {wanted:g} is too near the ceiling of {ceiling:.4g}. {refusal}") from None
    if _chance(run) < wanted * (1 - 1e-9):
        remedy = "raise tol" if ours else "leave `cutoff` and `ancilla` out"
        raise Unsupported(
            f"This ancilla succeeds with chance {_chance(run):.4g}, below success = {wanted:g}, and the ceiling is "
            f"{ceiling:.4g}. Ask for less, or {remedy}."
        )
    return run


def _chance(run: Simulation) -> float:
    """The least chance of success at any time at which u is read."""
    return min(stage.joint.success for stage in run.throughout) if run.ancilla else 1.0


def _is_cheap(run: Simulation, settings: SolveOptions) -> bool:
    """Whether a sharper ancilla is worth one more run, although nobody asked for it."""
    assert run.ancilla is not None
    if LEAST_GAIN * run.ancilla.efficiency > AMPLE or run.error > settings.tol or run.earlier:
        return False
    allowed = max(SHARES.ancilla * settings.tol * run.ceiling**0.5, fit.FLOOR)
    patience = settings.patience
    nodes = len(run.ancilla.nodes)
    spare = min(max(CHEAP_SECONDS, CHEAP_SHARE * (patience.whole - patience.left)), patience.left)
    each = seconds(run.hamiltonian, run.ancilla, run.parts) / nodes
    drifts = drift_spectrum(run.hamiltonian, allowed, run.stretch)
    return is_sharp_cheap(AncillaRequirement(drifts, allowed, is_cheap=lambda n: each * max(n, nodes) <= spare))


def _sharper(run: Simulation, settings: SolveOptions, efficiency: float) -> Simulation:
    """Simulate again with an ancilla of this efficiency. It may err by what the other causes have left of `tol`."""
    spare = max(settings.tol - run.error, 0) + run.errors["ancilla"]
    options = replace(settings, tol=min(settings.tol, spare / SHARES.ancilla), efficiency=efficiency)
    sharper = with_ancilla(run.system, run.hamiltonian, options, run, run.parts, due=True)
    return replace(sharper, errors=run.errors | sharper.errors, impatient=run.impatient)
