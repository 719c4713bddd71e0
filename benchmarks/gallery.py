"""The seconds that `compile` takes on each problem of the gallery, and the gates that it gives.

python -m benchmarks.gallery [names]
"""

import sys
import time

import cvsch
from examples.gallery import AT_THE_END, OVER_TIME

if __name__ == "__main__":
    for name in sys.argv[1:] or AT_THE_END + OVER_TIME:
        start = time.perf_counter()
        circuit = cvsch.compile(cvsch.load(name), tol=0.02, backend="native")
        print(f"| {name} | {time.perf_counter() - start:.1f} s | {sum(circuit.resources.gates.values()):,} gates |")
