"""Noise, many decades and wide bounds: `python -m tests.benchmarks.simulators [CASE ...]`."""

import logging
import sys
import warnings

import numpy as np
from scipy.optimize import minimize as scipy_minimize
from scipy.optimize import rosen

import hybridplug

CENTRE = np.array([1.3, -2.1, 0.4, 2.7, -0.8])


def sphere(x):
    return float(np.sum((np.ravel(x) - CENTRE) ** 2))


def noisy_sphere(seed):
    rng = np.random.default_rng([seed, 1])
    return lambda x: sphere(x) + rng.normal()


def show_noise(label, found):
    truth, said, error = np.array([(sphere(x), f, error) for x, f, error in found]).T
    bias, count = said - truth, len(found)
    print(
        f"{label}: true value {np.median(truth):.3f} in the median of {count} runs, at most "
        f"{truth.max():.3f}; reported minus true {bias.mean():+.3f} +- "
        f"{bias.std(ddof=1) / count**0.5:.3f}; stated error {error.mean():.3f}"
    )


def noise(seeds=20):
    """A 5-D sphere with normal noise of 1, in 500 calls."""
    for noisy in (True, False):
        runs = [
            hybridplug.minimize(
                noisy_sphere(s), bounds=[(-5, 5)] * 5, budget=500, seed=s, noisy=noisy
            )
            for s in range(seeds if noisy else seeds // 2)
        ]
        show_noise(
            f"auto, noisy={noisy}", [(r.X, r.F[0], r.standard_error or np.nan) for r in runs]
        )


def pybads(seeds=5):
    from pybads import BADS

    logging.disable(logging.WARNING)
    options = {"uncertainty_handling": True, "max_fun_evals": 500, "display": "off"}
    found, box = [], np.full(5, 5.0)
    for seed in range(seeds):
        x0 = np.random.default_rng(seed).uniform(-4, 4, 5)
        search = BADS(noisy_sphere(seed), x0, -box, box, options=options | {"random_seed": seed})
        result = search.optimize()
        found.append((result["x"], result["fval"], result["fsd"]))
        print(f"  PyBADS stopped after {result['func_count']} calls")
    show_noise("PyBADS", found)


def decades(seeds=8):
    """A made-up diode, whose leak current is sought over 12 decades."""
    volts = np.linspace(0.1, 0.7, 13)

    def misfit(x):
        return np.sum((np.log(x[0] / 3e-11) + volts / 0.026 * (1 / x[1] - 1 / 1.4)) ** 2)

    for log in (False, True):
        bounds = [hybridplug.Real(1e-15, 1e-3, log=log), (1, 2)]
        runs = [
            hybridplug.minimize(misfit, bounds=bounds, budget=2000, target=1e-6, seed=seed)
            for seed in range(seeds)
        ]
        calls = [run.n_eval for run in runs if run.F[0] <= 1e-6]
        print(f"log={log}: {len(calls)} of {seeds} reach 1e-6, after {sorted(calls)} calls")


def wide(seeds=5):
    """Rosenbrock's function from (-1.2, 1), to 1e-6."""
    values = []
    scipy_minimize(lambda x: values.append(rosen(x)) or values[-1], [-1.2, 1])
    print(f"SciPy's BFGS without bounds: {1 + np.argmax(np.array(values) <= 1e-6)} calls")
    for side in (5, 1e6, 1e20, np.inf):
        options = {"bounds": [(-side, side)] * 2, "x0": [-1.2, 1], "budget": 1000, "target": 1e-6}
        runs = [hybridplug.minimize(rosen, seed=seed, **options) for seed in range(seeds)]
        print(f"+-{side:g}: {sorted(run.n_eval for run in runs)} calls")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ("noise", "pybads", "decades", "wide"):
        {"noise": noise, "pybads": pybads, "decades": decades, "wide": wide}[name]()
