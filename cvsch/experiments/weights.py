"""The weight of a functional ∫ weight·u."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy

from ..bases.projection import project
from ..bases.space import Expansion, Space, support
from ..bases.tensor_train import TensorTrain
from ..errors import CvschError, Unsupported
from ..machine import Array
from ..problem.files import Problem
from ..problem.numeric import evaluate, names
from ..problem.ode import ODE, finite_array
from ..problem.products import separate
from ..problem.seams import Range
from ..warp.embedding import Embedding

OUTSIDE = 1e-2
"""u lives where all but this share of its norm is."""

SAMPLES = 2**16
"""Random points at which the weight's norm is taken. It only scales `tol`, so a percent will do."""


class Weight:
    """A function of the axes for each field of a PDE, or a vector for an ODE."""

    def __init__(self, problem: Problem, given: Any) -> None:
        self.functions = [] if isinstance(problem, ODE) else problem.functions(given, "a weight")
        self.lines = [] if isinstance(problem, ODE) else problem.lines
        if isinstance(problem, ODE):
            self.vector = finite_array(given, "the weight")
            if self.vector.shape != problem.u0.shape:
                raise CvschError(f"The weight has shape {self.vector.shape}. Give it that of u, {problem.u0.shape}.")
        if any(function.has(sympy.DiracDelta) for function in self.functions):
            raise CvschError("A delta has no L2 norm, so no number of shots gives its value. Use a narrow Gaussian.")

    def coefficients(self, space: Space) -> Array:
        """∫ weight·φ for each function φ of a space."""
        if not self.functions:
            return self.vector
        return np.ravel([project(sympy.conjugate(function), space.bases)[0] for function in self.functions]).conj()

    def by_axis(self, embedding: Embedding) -> list[Array]:
        """The same as one vector for each axis, for a weight that is a product."""
        (single, constant), *others = separate(self.functions[0])
        if others or names(constant) or embedding.shape[0] > 1 or not embedding.is_linear:
            raise Unsupported("On many axes the weight must be a product of one function for each. Measure each term.")
        maps = embedding.view.maps[0] if embedding.view and embedding.view.maps else [None] * len(embedding.shape)
        vectors = []
        for (name, basis), matrix in zip(embedding.space.bases.items(), maps):
            vector = project(sympy.conjugate(single.get(name, sympy.S.One)), {name: basis})[0].conj()
            vectors.append(vector if matrix is None else matrix.T @ vector)
        return [complex(constant) / embedding.scales[0] * vectors[0], *vectors[1:]]

    def integral(self, u: Any) -> complex:
        """∫ weight·u, for an expansion or a tensor train."""
        values = reduce(partial(np.tensordot, axes=1), u.cores) if isinstance(u, TensorTrain) else u.coefficients
        return complex(self.coefficients(u.space) @ values.ravel())

    def ranges(self, u: Any) -> dict[str, Range]:
        """The range of each axis. On a Line, where a weight may have no norm, it is that in which u lives."""
        lines = [name for name in self.lines if isinstance(u, Expansion)]
        return u.extents | {name: support(u, name, OUTSIDE) for name in lines}

    def stated(self, u: Any) -> dict[str, str]:
        """What an experiment's settings say of the norm that `tol` is relative to."""
        over = ", ".join(
            f"{x} in [{low:.3g}, {high:.3g}]" for x, (low, high) in self.ranges(u).items() if x in self.lines
        )
        return {"weight_norm": f"{self.norm(u):.4g}" + f", over {over}, where u lives" * bool(over)}

    def norm(self, u: Any) -> float:
        """The L2 norm over the range in which u lives."""
        if not self.functions:
            return float(np.linalg.norm(self.vector))
        rng = np.random.default_rng(0)
        ranges = self.ranges(u)
        at = {x: low + (high - low) * (rng.permutation(SAMPLES) + 0.5) / SAMPLES for x, (low, high) in ranges.items()}
        volume = math.prod(high - low for low, high in ranges.values())
        return math.sqrt(volume * sum(np.mean(abs(evaluate(function, at)) ** 2) for function in self.functions))
