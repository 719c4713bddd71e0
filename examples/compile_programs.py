"""Compiles the small circuits that are kept beside their problem files.

python examples/compile_programs.py programs
"""

import sys
from pathlib import Path

import cvsch

PROGRAMS = {
    "heat.xbb": {"tol": 1e-2, "backend": "fock"},
    "ornstein_uhlenbeck.xbb": {"tol": 1e-2, "backend": "fock"},
    "liouville.xbb": {"tol": 1e-6, "backend": "gaussian"},
    "black_scholes.xbb": {"tol": 1e-2, "backend": "gaussian"},
    "damped_oscillator.xir": {"tol": 1e-2, "backend": "native"},
    "quantum_walk.xbb": {"tol": 1e-6, "backend": "X8"},
    "constant_speed.xir": {"tol": 1e-6, "backend": "fock"},
}


def compiled(name):
    return cvsch.compile(cvsch.load(Path(name).stem), **PROGRAMS[name])


if __name__ == "__main__":
    for name in PROGRAMS:
        print(*compiled(name).save(Path(sys.argv[1]) / name))
