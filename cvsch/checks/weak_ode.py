"""A system of ODEs, paired with test vectors as `WeakPDE` pairs a PDE with test functions."""

from collections.abc import Iterator

import numpy as np

from ..bases.space import Expansion
from ..machine import Array, random_vector
from ..problem.ode import ODE
from ..problem.panels import sampled_timeline

LEVEL = 1e-9
"""A pulse in a Python function is looked for down to this share of its size."""


class WeakODE:
    """The entries of u take the place of the nodes. The tests point along the answer, the data and the source."""

    shown = count = 1
    noise = 1e-11
    is_nonlocal = False

    def __init__(self, ode: ODE, u: Expansion, duration: float) -> None:
        self.ode = ode
        self.timed = callable(ode.A)
        probe = random_vector(len(ode.u0))
        self.timeline = np.array([0, duration])
        if not ode.autonomous:
            watched = sampled_timeline(
                lambda t: np.array([probe @ ode.matrix(t) @ probe, probe @ ode.source(t)]), duration, LEVEL
            )
            self.timeline = watched.edges
        directions = u.coefficients, ode.u0, ode.source(0.382 * duration)
        self.tests = [vector.conj() for vector in directions if vector.any()]

    def values(self, u: Expansion) -> Array:
        return u.coefficients[None]

    def integral(self, values: Array) -> tuple[Array, Array]:
        return values.sum(axis=-1), np.zeros(values.shape[:-1])

    def norm(self, values: Array) -> Array:
        return np.linalg.norm(values, axis=-1)

    def at_nodes(self, test: Array) -> Array:
        return test

    def adjoint(self, test: Array, t: float) -> Array:
        return (self.ode.matrix(t).T @ test)[None, None]

    def data(self, test: Array) -> tuple[Array, Array]:
        return np.array([test @ self.ode.u0]), np.zeros(1)

    def forcing(self, test: Array, times: Array) -> tuple[Array, Array]:
        sources = [self.ode.source(t) for t in (times if callable(self.ode.b) else times[:1])]
        return (np.array(sources) @ test * np.ones(len(times)))[None], np.zeros((1, len(times)))

    def kicks(self, test: Array) -> Iterator[tuple[float, int, complex]]:
        return iter(())

    def nonlocal_terms(self, u: Expansion, t: float) -> Array:
        return np.zeros((1, len(self.ode.u0)))
