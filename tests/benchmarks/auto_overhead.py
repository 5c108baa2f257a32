"""The time that `auto` spends on each evaluation, beside pycma's lq-CMA-ES in the same run.

python -m tests.benchmarks.auto_overhead
"""

import time

import numpy as np

from tests.benchmarks.peers import measure
from tests.benchmarks.peers.solvers import PEERS, hybrid
from tests.benchmarks.peers.suites import from_ioh

# A sphere, on which the surrogate does the most work for each call; Rosenbrock; Rastrigin.
FUNCTIONS = (1, 8, 15)


def milliseconds(solver, function, dim, per_dimension):
    """Processor time a call. The optimum is hidden, so that the run uses its whole budget."""
    case = from_ioh(function, dim, 1)
    endless = measure.Case(lambda x: case.gap(x) + 1e3, case.lower, case.upper, case.observe)
    began = time.process_time()
    measure.run(solver, endless, 1, per_dimension)
    return 1e3 * (time.process_time() - began) / (per_dimension * dim)


def main():
    auto, peer = hybrid("auto"), PEERS["lq"][2]
    for solver in (auto, peer):
        milliseconds(solver, 15, 2, 100)  # pays for the imports
    print("ms a call, objective included")
    print(" D  first 30 D calls  1000 D calls: mean  most  lq-CMA-ES  ratio")
    for dim in (2, 5, 12, 20):
        early = np.mean([milliseconds(auto, function, dim, 30) for function in FUNCTIONS[1:]])
        own = [milliseconds(auto, function, dim, 1000) for function in FUNCTIONS]
        other = np.mean([milliseconds(peer, function, dim, 400 // dim) for function in FUNCTIONS])
        print(
            f"{dim:>2} {early:>17.2f} {np.mean(own):>19.2f} {max(own):>5.2f} {other:>10.2f} "
            f"{np.mean(own) / other:>6.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
