"""Linear systems of ordinary differential equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import CvschError, shorten
from ..machine import Array
from .numeric import Expr, evaluate


def finite_array(values: Any, what: str) -> Any:
    """A complex copy of `values`; sparse ones stay sparse."""
    try:
        sparse = scipy.sparse.issparse(values)
        array = scipy.sparse.csr_array(values).astype(complex) if sparse else np.array(values, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise CvschError(f"Cannot read {what} {shorten(values)}. Give numbers, in rows of equal length.") from None
    if not np.isfinite(array.data if sparse else array).all():
        raise CvschError(f"An entry of {what} is NaN or infinite. Give finite numbers.")
    return array


@dataclass(frozen=True, eq=False)
class TimeDependentArray:
    """An array that is a function of time, with an expression for each entry that changes."""

    constant: Array
    timed: dict[tuple[int, ...], Expr]

    def __call__(self, t: float) -> Array:
        array = self.constant.copy()
        for index, expr in self.timed.items():
            array[index] = evaluate(expr, {"t": t})
        return array


class ODE:
    """du/dt = Au + b from u(0) = u0. `A` is dense, sparse or a function of time; so may `b` be.

    With no `u0` it is `steady`: the linear system A·u + b = 0. `t` is the final time that a problem file gave, or None.
    """

    fields = ("u",)

    def __init__(self, A: Any, u0: Any = None, b: Any = None) -> None:
        self.steady = u0 is None
        if self.steady and (b is None or callable(A) or callable(b)):
            raise CvschError("An ODE needs u0. Without it, give a constant A and b, for the steady state A·u + b = 0.")
        self.u0 = 0 * _vector(b, "the source b") if self.steady else _vector(u0, "u0")
        self.A = A if callable(A) else finite_array(A, "the matrix A")
        self.b = b if b is None or callable(b) else _vector(b, "the source b")
        self.t: float | None = None
        self.matrix(0.0)
        self.source(0.0)

    def with_data(self, initial: Any) -> "ODE":
        """The same equations with other initial data."""
        return ODE(self.A, initial, self.b)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.u0)

    @property
    def autonomous(self) -> bool:
        """Whether neither A nor b depends on time."""
        return not (callable(self.A) or callable(self.b))

    def matrix(self, t: float) -> Any:
        """A(t), checked to be finite and square."""
        A = finite_array(self.A(t), f"the matrix A({t:g})") if callable(self.A) else self.A
        n = len(self.u0)
        if A.shape != (n, n):
            raise CvschError(f"A has shape {A.shape}, but u0 has {n} entries. A must be {n} × {n}.")
        return A

    def source(self, t: float) -> Array:
        """b(t), which is zero if there is no source."""
        if self.b is None:
            return np.zeros_like(self.u0)
        b = _vector(self.b(t), f"the source b({t:g})") if callable(self.b) else self.b
        if b.shape != self.u0.shape:
            raise CvschError(f"The source b has shape {b.shape}. Give it the shape of u0, {self.u0.shape}.")
        return b

    def __repr__(self) -> str:
        source = "" if self.b is None else " + b(t)" if callable(self.b) else " + b"
        if self.steady:
            return f"Linear system: A u + b = 0, with {self.size} unknowns"
        return f"ODE: du/dt = A{'(t)' * callable(self.A)} u{source}, with {len(self.u0)} unknowns"


def _vector(values: Any, what: str) -> Array:
    """A row or a column of finite numbers, as a flat array."""
    array = finite_array(values, what)
    array = array.toarray() if scipy.sparse.issparse(array) else array
    if array.size == 0 or array.size != max(array.shape, default=1):
        raise CvschError(f"{what} has shape {array.shape}. It must be a vector with at least one entry.")
    return array.ravel()
