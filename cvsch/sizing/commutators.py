"""A proven bound on the error of Strang's formula, from the norms of the terms and the axes that they share.

For terms whose exponentials are contractions, one step of length h errs by at most

    h³/12 · Σ_γ ‖[B_γ, [B_γ, A_γ]]‖ + h³/24 · Σ_γ ‖[A_γ, [A_γ, B_γ]]‖,        B_γ = Σ_(γ′ > γ) A_γ′,

as in Childs et al. (2021). Here ‖[a, [b, c]]‖ ≤ 4‖a‖‖b‖‖c‖, and it is 0 unless b fails to commute with c, and a with
one of them. The bound holds for any data, on the circuit's own mesh.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..encodings.local import LocalTerm, exponent
from ..operators.sums import Rule


def strang_constant(terms: Sequence[LocalTerm], rules: Sequence[Rule], cut: float) -> float:
    """The C with which n steps err by at most C/n², if each term's integral over the time is within those `rules`."""
    norms = Counter[tuple[tuple[str, ...], tuple[str, ...] | None]]()
    for term in terms:
        ranges = (exponent(term.splitting, term.term, rule, cut)[1:] for rule in rules)
        norms[term.axes, term.duals if term.is_diagonal else None] += max(high - low for low, high in ranges) / 2  # type: ignore[assignment]
    one_field = all(not term.splitting.layout.fields for term in terms)
    clashes = np.array([[_may_clash(first, second, one_field) for second in norms] for first in norms], dtype=float)
    sizes = np.array(list(norms.values()))
    # Each pair γ < γ′ counts once, with 4·(1/12 + 1/24) times the norms that clash with either.
    return float((sizes * (clashes @ sizes)) @ clashes @ sizes / 2) if norms else 0.0


def _may_clash(
    first: tuple[tuple[str, ...], tuple[str, ...] | None],
    second: tuple[tuple[str, ...], tuple[str, ...] | None],
    one_field: bool,
) -> bool:
    """Whether two groups of terms may fail to commute. Each is its axes, and those that are dual if it is diagonal."""
    shared = set(first[0]) & set(second[0])
    if first[1] is None or second[1] is None:
        return bool(shared) or not one_field
    return bool(shared & (set(first[1]) ^ set(second[1])))
