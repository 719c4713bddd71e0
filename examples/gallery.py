"""Draws the manual's gallery from the problem files, and prints what each circuit costs.

python examples/gallery.py docs/gallery
"""

import sys
from pathlib import Path

import numpy as np

import cvsch

AT_THE_END = ("two_materials", "disc", "double_well", "scattering", "inflow", "poisson", "polar_disc", "burgers")
OVER_TIME = ("seasons", "string", "duffing")


def cost(problem):
    """That of the circuit at tol = 0.02, and of the tomography that gives u to 0.1."""
    circuit = cvsch.compile(problem, tol=0.02, backend="native")
    gates = sum(circuit.resources.gates.values())
    shots = sum(cvsch.tomography(problem, tol=0.1).shots.values())
    sizes = f"{circuit.resources.modes} modes, {gates:,} gates, success {circuit.success_probability:.2g}"
    return f"{circuit.settings['encoding']} ({circuit.settings.get('reductions')}): {sizes}, {shots:.1e} shots"


def main(folder, names=AT_THE_END + OVER_TIME):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name in names:
        problem = cvsch.load(name)
        if name in OVER_TIME:
            result = cvsch.solve_at(problem, np.linspace(0, problem.t, 120)[1:], tol=1e-3)
        else:
            result = cvsch.solve(problem, tol=1e-3)
        result.plot(Path(folder) / f"{name}.png")
        try:
            print(name, cost(problem), flush=True)
        except cvsch.CvschError as refusal:
            print(name, refusal, flush=True)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] or AT_THE_END + OVER_TIME)
