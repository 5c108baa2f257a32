"""Solvers that see the residuals. They work on the unit box, with their default settings."""

import numpy as np
from scipy import optimize

from .measure import from_the_middle


def _on_unit_box(f, case, x0):
    width = case.upper - case.lower

    def scaled(u):
        # These solvers cannot rank NaN, so they are shown a large value instead.
        return np.clip(np.nan_to_num(f(case.lower + width * u), nan=1e30), -1e30, 1e30)

    return scaled, (x0 - case.lower) / width


def dfols(f, case, x0, budget, rng):
    from dfols import solve

    scaled, start = _on_unit_box(f, case, x0)
    np.random.seed(rng.integers(2**31))  # DFO-LS draws from the global generator
    box = np.zeros(len(x0)), np.ones(len(x0))
    solve(scaled, start, bounds=box, maxfun=max(budget, len(x0) + 2), do_logging=False)


def least_squares(f, case, x0, budget, rng):
    optimize.least_squares(*_on_unit_box(f, case, x0), bounds=(0, 1))


def own(algorithm):
    """A solver for a preset's name or a Hybrid."""

    def solve(f, case, x0, budget, rng):
        import hybridplug

        bounds = list(zip(case.lower, case.upper, strict=True))
        seed = int(rng.integers(1, 2**31))
        hybridplug.least_squares(f, algorithm, bounds=bounds, x0=x0, budget=budget, seed=seed)

    return solve


PEERS = {
    "dfols": ("DFO-LS", dfols),
    "dfols-middle": ("DFO-LS, told the middle", from_the_middle(dfols)),
    "least-squares": ("SciPy least_squares", least_squares),
}
