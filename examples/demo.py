"""Heat on a line: its program from the vacuum on Strawberry Fields' Fock backend, and then u from shots alone.

python examples/demo.py programs/heat.toml heat.png
"""

import sys

import numpy as np
import references

import cvsch


def reported(solution, t):
    """Print a solution, and return its error against the closed form."""
    x = np.linspace(-10, 10, 801)
    error = references.relative_error(solution(x), references.heat(x, t))
    print(solution, f"  {'error, closed form':<21}{error:.1e}", sep="\n", end="\n\n")
    return error


def main(problem_file, image):
    heat = cvsch.load(problem_file)
    circuit = cvsch.compile(heat, tol=1e-2, backend="fock", preparation="gates")
    print(heat, circuit.draw(), circuit.resources, sep="\n\n", end="\n\n")
    print("Read from the simulator's state, which no device gives:")
    of_state = reported(circuit.run(), heat.t)

    experiment = cvsch.tomography(heat, tol=0.05)
    print(experiment, "\nRecovered from simulated measurement outcomes alone:", sep="\n")
    solution = experiment.run(seed=0)
    of_shots = reported(solution, heat.t)
    solution.plot(image)
    print(f"wrote {image}")
    return of_state, of_shots


if __name__ == "__main__":
    main(*sys.argv[1:])
