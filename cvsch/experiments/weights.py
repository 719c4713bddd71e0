"""The weight of a functional ∫ weight·u."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy

from ..bases.projection import project
from ..bases.space import Space
from ..bases.tensor_train import TensorTrain
from ..errors import CvschError
from ..machine import Array
from ..problem.files import Problem
from ..problem.numeric import evaluate
from ..problem.ode import ODE, finite_array

SAMPLES = 2**16
"""Random points at which the weight's norm is taken. It only scales `tol`, so a percent will do."""


class Weight:
    """A function of the axes for each field of a PDE, or a vector for an ODE."""

    def __init__(self, problem: Problem, given: Any) -> None:
        self.functions = [] if isinstance(problem, ODE) else problem.functions(given, "a weight")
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

    def integral(self, u: Any) -> complex:
        """∫ weight·u, for an expansion or a tensor train."""
        values = reduce(partial(np.tensordot, axes=1), u.cores) if isinstance(u, TensorTrain) else u.coefficients
        return complex(self.coefficients(u.space) @ values.ravel())

    def norm(self, u: Any) -> float:
        """The L2 norm over the range in which u lives."""
        if not self.functions:
            return float(np.linalg.norm(self.vector))
        rng = np.random.default_rng(0)
        at = {
            name: low + (high - low) * (rng.permutation(SAMPLES) + 0.5) / SAMPLES
            for name, (low, high) in u.extents.items()
        }
        volume = math.prod(high - low for low, high in u.extents.values())
        return math.sqrt(volume * sum(np.mean(abs(evaluate(function, at)) ** 2) for function in self.functions))
