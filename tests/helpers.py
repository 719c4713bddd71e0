import numpy as np

import cvsch

X = np.linspace(-8, 8, 321)
RING = np.linspace(0, 2 * np.pi, 200, endpoint=False)


def on_line(equations, initial="exp(-x^2/2)", **options):
    return cvsch.PDE(equations, initial, {"x": cvsch.Line()}, **options)


def on_ring(equations, initial="exp(sin(x))", points=None, scheme="galerkin", **options):
    return cvsch.PDE(equations, initial, {"x": cvsch.Periodic(0, "2*pi", points, scheme)}, **options)


def order(errors, ratio=2):
    """The slope of errors that come from refining by `ratio` each time."""
    return -np.polyfit(np.log(ratio) * np.arange(len(errors)), np.log(errors), 1)[0]


def program(modes, *commands):
    """An sf.Program from pairs of an operation and its modes."""
    built = cvsch.sf.Program(modes)
    with built.context as q:
        for operation, *targets in commands:
            operation | tuple(q[mode] for mode in targets)
    return built


def stock_state(built, backend="fock", **options):
    """The state from a stock engine, for the program without its measurements."""
    sf = cvsch.sf
    kept = [(c.op, *(r.ind for r in c.reg)) for c in built.circuit if not isinstance(c.op, sf.ops.Measurement)]
    engine = sf.Engine(backend, backend_options=options)
    return engine.run(program(built.num_subsystems, *kept), compile_options={"warn_connected": False}).state
