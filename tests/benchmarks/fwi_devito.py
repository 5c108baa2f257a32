"""The paper's scheme in Devito: a peer of fwi_speed.py, which runs it with Devito's own Python.

Reads the grid from the .npz file named first, and writes its trace and times to the second.
"""

import sys
import time

import numpy as np


def main(given, answer):
    from devito import Eq, Function, Grid, Inc, Operator, TimeFunction, configuration

    configuration["log-level"] = "ERROR"
    case = np.load(given)
    nodes, steps = case["courant"].size, case["push"].size
    grid = Grid(shape=(nodes,), dtype=np.float64)
    (x,), t = grid.dimensions, grid.stepping_dim
    u = TimeFunction(name="u", grid=grid, time_order=2, space_order=2)
    squared = Function(name="squared", grid=grid)
    push, trace = (
        Function(name=name, dimensions=(grid.time_dim,), shape=(steps,), dtype=np.float64)
        for name in ("push", "trace")
    )
    squared.data[:], push.data[:] = case["courant"] ** 2, case["push"]

    def end(node, inward):
        weights = enumerate((-25, 48, -36, 16, -3))
        slope = sum(weight * u[t, node + inward * n] for n, weight in weights)
        return Eq(u[t + 1, node], u[t, node] + float(case["courant"][node]) / 12 * slope)

    # Indexed source and receiver: both lie on nodes, so Devito is spared its interpolation.
    operator = Operator(
        [
            Eq(u.forward, 2 * u - u.backward + squared * (u[t, x - 1] - 2 * u + u[t, x + 1])),
            Inc(u[t + 1, int(case["source"])], push),
            end(0, 1),
            end(nodes - 1, -1),
            Eq(trace, u[t + 1, int(case["receiver"])]),
        ]
    )

    def per_call():
        u.data[:] = 0
        began = time.perf_counter()
        operator.apply(time_m=0, time_M=steps - 1)
        return time.perf_counter() - began

    def per_loop():
        u.data[:] = 0
        arguments = operator.arguments(time_m=0, time_M=steps - 1)
        values = [arguments[parameter.name] for parameter in operator.parameters]
        began = time.perf_counter()
        operator.cfunction(*values)
        return time.perf_counter() - began

    call, loop = (min(timer() for _ in range(100)) for timer in (per_call, per_loop))
    np.savez(answer, trace=np.array(trace.data), call=call, loop=loop)


if __name__ == "__main__":
    main(*sys.argv[1:])
