"""Which algorithm should invert a user's traces? Made-up layered models, with 3% noise.

python -m tests.benchmarks.fwi_search [--models 12] [ALGORITHM ...]

A run succeeds if it fits within 5% of the true model's misfit, or to 1e-8 without noise.
The budget is 5,000 models.
"""

import argparse
import time

import numpy as np

import hybridplug
from hybridplug_problems.fwi import LayerBounds, Layers, Ricker, Survey, invert, simulate

SETTINGS = {
    "3 layers": {"count": 3},
    "6 layers": {"count": 6},
    "8 layers": {"count": 8},
    "10 layers": {"count": 10},
    "12 layers": {"count": 12},
    "8, no noise": {"count": 8, "noise": 0},
    "12, no noise": {"count": 12, "noise": 0},
    "8, no noise, made by fd": {"count": 8, "noise": 0, "engine": "fd"},
    "6, under water, by Gardner": {"count": 6, "density": "gardner"},
    "6, densities given": {"count": 6, "density": "given"},
    "6, free surface and gain": {"count": 6, "surface": "free", "fit_gain": True},
    "6, narrow bounds": {"count": 6, "narrow": True},
    "6, three receivers in a well": {"count": 6, "receivers": (300, 700, 1100)},
}


def case(
    seed,
    count,
    *,
    receivers=(60,),
    surface="absorbing",
    fit_gain=False,
    narrow=False,
    noise=0.03,
    engine="layered",
    density=None,
):
    """A problem, and the misfit of its true model."""
    rng = np.random.default_rng([2024, seed, count])
    velocities = [rng.uniform(1500, 2200)]
    while len(velocities) < count:
        below = velocities[-1] * np.exp(rng.choice([-1, 1, 1]) * rng.uniform(0.08, 0.35))
        velocities += [below] if 1450 < below < 4900 else []
    if density == "gardner":
        velocities = [1500, *np.maximum(velocities[1:], 1650 + 40 * np.arange(count - 1))]
    thicknesses = rng.uniform(0.4, 1.6, count - 1)
    depths = 100 + thicknesses.cumsum() / thicknesses.sum() * rng.uniform(900, 1200)
    survey = Survey(
        source=20, receivers=receivers, wavelet=Ricker(15), dt=0.004, samples=450, surface=surface
    )
    densities = rng.uniform(1.9, 2.5, count) if density == "given" else None
    traces = simulate(
        Layers(velocities, depths, densities=densities), survey, engine=engine, density=density
    )
    traces += noise * traces.std() * rng.normal(size=traces.shape)
    bounds = LayerBounds([(1400, 5000)] * count, [(0, 1500)] * (count - 1), densities=densities)
    if narrow:
        bounds = LayerBounds(
            [v * rng.uniform([0.75, 1], [1, 1.25]) for v in velocities],
            [z + rng.uniform([-100, 0], [0, 100]) for z in depths],
        )
    problem = hybridplug.get_problem(
        "fwi",
        observed=traces,
        survey=survey,
        bounds=bounds,
        fit_gain=fit_gain,
        density=density,
        threads=1,
    )
    return problem, max(1e-8, problem.evaluate(np.r_[velocities, depths])[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=["reflectors"])
    parser.add_argument("--models", type=int, default=12)
    options = parser.parse_args()
    print(f"{'setting':<30}{'algorithm':<17}solved  median models  most models  median CPU seconds")
    for setting, details in SETTINGS.items():
        for algorithm in options.algorithms:
            solved, costs = 0, []
            for seed in range(options.models):
                problem, floor = case(seed, **details)
                began = time.process_time()
                found = invert(problem, algorithm, budget=5000, seed=seed)
                solved += found.misfit <= 1.05 * floor
                costs.append((sum(run.n_eval for run in found.runs), time.process_time() - began))
            models, seconds = np.median(costs, axis=0)
            share = f"{solved}/{options.models}"
            print(
                f"{setting:<30}{algorithm:<17}{share:>6}{models:>15,.0f}"
                f"{max(costs)[0]:>13,}{seconds:>20.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
