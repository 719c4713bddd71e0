"""Heat on two qumodes, from the vacuum: a problem file, its program on Strawberry Fields' Fock backend, and u.

python examples/demo.py programs/heat.toml heat.png
"""

import sys

import numpy as np
import references

import cvsch


def main(problem_file, image):
    heat = cvsch.load(problem_file)
    circuit = cvsch.compile(heat, tol=1e-2, backend="fock", preparation="gates")
    print(heat, circuit.draw(), circuit.resources, sep="\n\n", end="\n\n")

    solution = circuit.run()
    x = np.linspace(-10, 10, 801)
    error = references.relative_error(solution(x), references.heat(x, heat.t))
    print(solution, f"  {'error, closed form':<21}{error:.1e}", sep="\n")
    solution.plot(image)
    print(f"\nwrote {image}")
    return error


if __name__ == "__main__":
    main(*sys.argv[1:])
