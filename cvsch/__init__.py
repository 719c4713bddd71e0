"""PDEs on continuous-variable photonic quantum computers, by Schrödingerisation.

The names below are the whole public API. Each is loaded on first use, so that importing cvsch is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .compiler.circuit import Circuit
    from .compiler.compile import compile, estimate
    from .compiler.simulate import simulate
    from .errors import AccuracyWarning, CvschError
    from .experiments.design import functional, tomography
    from .experiments.expectation import expectation
    from .experiments.experiment import Experiment
    from .experiments.jobs import Job, submit
    from .problem.axes import Interval, Line, Periodic
    from .problem.files import load
    from .problem.ode import ODE
    from .problem.pde import PDE
    from .results.analog import analog_hamiltonian
    from .results.loading import load_result
    from .results.samples import Samples
    from .results.solution import Solution
    from .results.trajectory import Trajectory
    from .solver.solve import derive, schrodingerise, solve
    from .solver.study import shift_study
    from .solver.times import solve_at
    from .warp.profiles import Register

    sf: Any

__version__ = "0.1.0"

_HOMES = {
    "problem.pde": ["PDE"],
    "problem.ode": ["ODE"],
    "problem.axes": ["Line", "Periodic", "Interval"],
    "problem.files": ["load"],
    "warp.profiles": ["Register"],
    "solver.solve": ["solve", "schrodingerise", "derive"],
    "results.solution": ["Solution"],
    "solver.times": ["solve_at"],
    "results.trajectory": ["Trajectory"],
    "solver.study": ["shift_study"],
    "compiler.compile": ["compile", "estimate"],
    "compiler.simulate": ["simulate"],
    "compiler.circuit": ["Circuit"],
    "results.samples": ["Samples"],
    "experiments.design": ["tomography", "functional"],
    "experiments.expectation": ["expectation"],
    "experiments.experiment": ["Experiment"],
    "experiments.jobs": ["submit", "Job"],
    "results.analog": ["analog_hamiltonian"],
    "results.loading": ["load_result"],
    "backends.strawberry.loader": ["sf"],
    "errors": ["CvschError", "AccuracyWarning"],
}

__all__ = [
    "ODE",
    "PDE",
    "AccuracyWarning",
    "Circuit",
    "CvschError",
    "Experiment",
    "Interval",
    "Job",
    "Line",
    "Periodic",
    "Register",
    "Samples",
    "Solution",
    "Trajectory",
    "analog_hamiltonian",
    "compile",
    "derive",
    "estimate",
    "expectation",
    "functional",
    "load",
    "load_result",
    "schrodingerise",
    "sf",
    "shift_study",
    "simulate",
    "solve",
    "solve_at",
    "submit",
    "tomography",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'cvsch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
