"""How `compile` shares out `tol`, and what chance of success it aims for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

BASES = ("measured", "bound", "predicted")
"""What a figure may rest on, from the firmest to the weakest: a run of these very gates, a proof, or smaller
problems."""


class Share(NamedTuple):
    """One part of a circuit's relative error, and what that figure rests on."""

    error: float
    basis: str

    def __str__(self) -> str:
        return f"{self.error:.1e} ({self.basis})"


def weakest(budget: Mapping[str, Share]) -> str:
    """The weakest basis among the shares."""
    return max((share.basis for share in budget.values()), key=BASES.index, default=BASES[0])


@dataclass(frozen=True)
class CircuitShares:
    """The share of `tol` that each cause of a circuit's error aims for.

    They size the first circuit that is tried. Only the whole is enforced, by running the gates, and the Trotter steps
    and the cutoff take what the others leave.
    """

    reference: float = 1 / 20
    """The solution that circuits are held against. It is of no use past half of `tol`."""
    mesh: float = 0.4
    """The circuit's own mesh, which is coarser than that of the reference."""
    ancilla: float = 0.3
    """The misfit of the ancilla over the window."""
    series: float = 0.1
    """Dropping small terms of Walsh series, and again dropping short waves of the data."""
    data: float = 0.1
    """The mesh of the data, where no solution is at hand to size it."""
    relaxation: float = 0.15
    """For a steady problem, what is still to come when the evolution ends."""
    kets: float = 0.8
    """From the vacuum: the circuit as it would be with its states loaded directly."""
    layers: float = 0.35
    """From the vacuum: the layers that make the data, and again the ancilla. These three add as squares."""
    gaussian_window: float = 0.8
    """The width of the Gaussian dilation's window."""
    gaussian_steps: float = 0.05
    """Its time steps. The rest is for rounding."""


SHARES = CircuitShares()

DOUBT = 1.5
"""A predicted error is taken for this multiple of the change under a finer formula, or of an ancilla's misfit."""

LAYER_DOUBT = 0.99
"""The misfit of layers may lower the chance of success by this factor."""

FAIR_SHARE = 0.4
"""A circuit is worth more room until it succeeds this often, as a share of what a perfect ancilla would give."""

AIM_ABOVE = 1.03
"""Tuning aims so far above a chance that the user asks for."""
