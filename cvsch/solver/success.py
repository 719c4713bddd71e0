"""Buying the chance of success with a sharper ancilla, once the mesh and the steps are settled."""

from dataclasses import replace

from ..errors import CvschError, TooLarge, Unsupported
from ..simulator.evolution import seconds
from ..warp import fit
from ..warp.ancilla import AMPLE
from ..warp.hamiltonian import demand_of
from .budget import SHARES, Settings
from .runs import Run, with_ancilla

CHEAP_SECONDS, CHEAP_SHARE = 0.03, 0.3
"""Unasked, one more run is made if it takes no longer than this, or than this share of all the work before it.
It is made for one time alone, as several would each pay for it."""
LEAST_GAIN = 1.5
MARGIN = 1.002
"""The ancilla's own error moves the chance a little, so it aims this far above what is asked for, and `tol` more."""


def require_below_ceiling(success: float, ceiling: float) -> None:
    if success > ceiling * (1 + 1e-9):
        raise CvschError(
            f"success = {success:g} is past the ceiling of {ceiling:.4g}, which is ‖u(t)‖²/(exp(2·λmax·t)·‖u0‖²). "
            "No ancilla does better. Ask for less, or shorten t."
        )


def likelier(run: Run, settings: Settings) -> Run:
    """The run with the chance of success that is asked for, or else with a better one if that is cheap."""
    ours = run.ancilla is not None and settings.ancilla == "fitted" and settings.cutoff is None
    if (wanted := settings.success) is None:
        if not (ours and _is_cheap(run, settings)):
            return run
        sharper = _sharper(run, settings, AMPLE)
        return sharper if sharper.error <= max(settings.tol, run.error) else run
    ceiling = min(own.ceiling for own in run.throughout)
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


def _chance(run: Run) -> float:
    return min(own.joint.success for own in run.throughout) if run.ancilla else 1.0


def _is_cheap(run: Run, settings: Settings) -> bool:
    assert run.ancilla is not None
    if LEAST_GAIN * run.ancilla.efficiency > AMPLE or run.error > settings.tol or run.earlier:
        return False
    allowed = max(SHARES.ancilla * settings.tol * run.ceiling**0.5, fit.FLOOR)
    reach = demand_of(run.hamiltonian, allowed, run.stretch).reach
    if (cutoff := fit.efficient_cutoff(reach, allowed, AMPLE)) > fit.MAX_FOCK:
        return False
    blocks, patience = max(cutoff / len(run.ancilla.nodes), 1), settings.patience
    cost = blocks * seconds(run.hamiltonian, run.ancilla, run.parts)
    return cost <= min(max(CHEAP_SECONDS, CHEAP_SHARE * (patience.whole - patience.left)), patience.left)


def _sharper(run: Run, settings: Settings, efficiency: float) -> Run:
    """The new ancilla may err by what the other causes have left of `tol`, or by as much as the old one."""
    spare = max(settings.tol - run.error, 0) + run.errors["ancilla"]
    own = replace(settings, tol=min(settings.tol, spare / SHARES.ancilla), efficiency=efficiency)
    sharper = with_ancilla(run.system, run.hamiltonian, own, run, run.parts, due=True)
    return replace(sharper, errors=run.errors | sharper.errors, impatient=run.impatient)
