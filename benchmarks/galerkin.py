"""An independent solver for a `Crossing` on one axis: the local discontinuous Galerkin method, exact in time.

It shares no code with cvsch. Every jump and delta stands on an edge of its elements. With q = k·u_x, the fluxes are u
from the left and q from the right, and convection is upwind.
"""

import itertools

import numpy as np
import scipy.linalg
import sympy
from numpy.polynomial import legendre
from sympy import DiracDelta, Heaviside

from .crossings import EPS, t, x

DEGREE = 5
GRADING = np.array([0.02, 0.15])
"""Further edges stand these shares of an element from each wall and jump, where layers form."""


class Reference:
    """The solution of a drawn problem with no source, on about so many elements."""

    def __init__(self, drawn, elements):
        self.drawn = drawn
        low, high = drawn.ends
        features = sympy.Add(drawn.k, drawn.b, drawn.c).atoms(Heaviside, DiracDelta)
        breaks = np.array([low, high, *(float(root) for f in features for root in sympy.solve(f.args[0], x))])
        width = (high - low) / elements
        even = np.linspace(low, high, elements + 1)
        even = even[abs(even[:, None] - breaks).min(axis=1) > width / 3]
        graded = np.add.outer(breaks, width * np.r_[GRADING, -GRADING]).ravel() if drawn.order == 1 else []
        self.edges = np.unique(np.clip(np.r_[breaks, even, graded], low, high))
        nodes, weights = legendre.leggauss(DEGREE + 4)
        halves = np.diff(self.edges)[:, None] / 2
        self.nodes = (self.edges[:-1, None] + halves * (nodes + 1)).ravel()
        self.weights = (halves * weights).ravel()
        self.basis = self.functions(self.nodes)
        self.slopes = self.functions(self.nodes, order=1)

    def functions(self, points, order=0, side="right"):
        """The orthonormal Legendre polynomials of every element, at points that belong to the element on this side."""
        count = len(self.edges) - 1
        element = np.clip(np.searchsorted(self.edges, points, side) - 1, 0, count - 1)
        width = np.diff(self.edges)[element][:, None]
        within = 2 * (points - self.edges[element]) / width[:, 0] - 1
        series = legendre.legder(np.diag(np.sqrt(2 * np.arange(DEGREE + 1) + 1.0)), order)
        table = np.zeros((len(points), count, DEGREE + 1))
        table[np.arange(len(points)), element] = legendre.legval(within, series).T * (2 / width) ** order / width**0.5
        return table.reshape(len(points), -1)

    def sampled(self, expr, points, time=0.0):
        regular = sympy.sympify(expr).replace(DiracDelta, lambda *_: 0).subs(t, time)
        return sympy.lambdify(x, regular)(points) * np.ones(len(points))

    def projected(self, expr):
        return self.basis.T @ (self.weights * self.sampled(expr, self.nodes))

    def operator(self, time):
        """The matrix of one field, with a last column for the values at the walls."""
        drawn, edges = self.drawn, self.edges

        def padded(matrix):
            return np.c_[matrix, np.zeros(len(matrix))]

        def times(expr, tests=self.basis):
            return tests.T @ ((self.weights * self.sampled(expr, self.nodes, time))[:, None] * self.basis)

        before, after = (self.functions(edges, side=side) for side in ("left", "right"))
        jumps = np.r_[-after[:1], (before - after)[1:-1], before[-1:]].T
        fixed = {end: float(sympy.sympify(v[0]).subs(t, time)) for (_, end), (_, _, v) in drawn.walls.items()}
        ring = drawn.kinds[0] in ("ring", "seams")
        value = padded(before)
        if ring:
            value[0], after[-1] = value[-1], after[0]
        else:
            for end in [0, 1] if drawn.k != 0 else [0]:
                value[-end] = np.eye(value.shape[1])[-1] * fixed.get(end, 0.0)
        q = times(drawn.k) @ (jumps @ value - padded(times(1, self.slopes)))
        flux = after @ q
        if not ring and drawn.k != 0:  # both fluxes come from the left at the last wall, which takes a penalty
            stiffness = self.sampled(drawn.k, edges[-1:] - 1e-12, time) * DEGREE**2 / np.diff(edges)[-1]
            flux[-1] -= stiffness * (padded(before)[-1] - value[-1])
        from_left = np.r_[edges[-1] if ring else edges[0] + 2e-12, edges[1:]] - 1e-12
        speeds = self.sampled(drawn.b, from_left, time)[:, None]
        flux -= np.maximum(speeds, 0) * (value if ring else np.r_[value[:1], padded(before)[1:]])
        flux[:-1] -= (np.minimum(self.sampled(drawn.b, edges + 1e-12, time), 0)[:, None] * padded(after))[:-1]
        A = jumps @ flux - times(1, self.slopes) @ q + padded(times(drawn.b, self.slopes) + times(drawn.c))
        A += padded(np.outer(self.projected(drawn.spread), self.projected(drawn.gather)))
        A += padded(np.outer(self.projected(drawn.probe), self.functions(np.array([drawn.place]))[0]))
        for delta in sympy.sympify(drawn.c).atoms(DiracDelta):
            edge = np.argmin(abs(edges - float(sympy.solve(delta.args[0], x)[0])))
            # Where nothing diffuses, a delta acts on the mean of u across it, which makes the jump exp(strength/b).
            strength = float(drawn.c.coeff(delta))
            strength = strength if drawn.k != 0 else speeds[edge, 0] * np.expm1(strength / speeds[edge, 0])
            A += strength * np.outer(before[edge] if drawn.k != 0 else after[edge], value[edge])
        return A, times(drawn.gap) * 1j / EPS

    def generator(self, time):
        """The matrix of all fields, their rates if the order is two, and a last unknown that stays 1."""
        drawn = self.drawn
        A, fast = self.operator(time)
        size = len(A)
        whole = np.kron(np.eye(drawn.count), A[:, :-1])
        whole = whole + np.kron(np.diag(np.eye(drawn.count)[0]), fast) if fast.any() else whole
        if drawn.count > 1:
            whole = whole + drawn.coupling * np.kron([[0, 1], [-1, 0]], np.eye(size))
        source = np.tile(A[:, -1], drawn.count)
        if drawn.order == 2:
            whole = np.block([[0 * whole, np.eye(len(whole))], [whole, 0 * whole]])
            source = np.r_[0 * source, source]
        return np.block([[whole, source[:, None]], [np.zeros(len(whole) + 1)]])

    def at(self, times, points):
        """u of each field at these ascending times and these points."""
        drawn = self.drawn
        state = np.r_[*map(self.projected, [*drawn.data, *drawn.rates[: drawn.count * (drawn.order - 1)]]), 1]
        found = []
        for start, end in itertools.pairwise(np.union1d([0, *times], drawn.switches)):
            state = scipy.linalg.expm((end - start) * self.generator((start + end) / 2)) @ state
            fields = state[: drawn.count * self.basis.shape[1]].reshape(drawn.count, -1)
            found += [fields @ self.functions(points).T] * (end in times)
        return np.array(found)
