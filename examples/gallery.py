"""Draws the manual's gallery from the problem files.

python examples/gallery.py docs/gallery
"""

import sys
from pathlib import Path

import numpy as np

import cvsch

AT_THE_END = ("two_materials", "disc", "double_well", "scattering", "inflow")
OVER_TIME = ("seasons", "string")


def main(folder, names=AT_THE_END + OVER_TIME):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name in names:
        problem = cvsch.load(name)
        if name in OVER_TIME:
            result = cvsch.solve_at(problem, np.linspace(0, problem.t, 120)[1:], tol=1e-3)
        else:
            result = cvsch.solve(problem, tol=1e-3)
        result.plot(Path(folder) / f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1])
