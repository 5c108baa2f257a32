"""What blocky layers recover of a real profile: modelled by finite differences, with noise.

python -m tests.benchmarks.fwi_marmousi PROFILE.csv

PROFILE.csv is a column of Marmousi2 (Martin et al. 2006, CC BY 4.0): depth in m and P velocity in
m/s, every 20 m, with water on top. The first 1.2 s are inverted with the layered engine.
"""

import argparse
from pathlib import Path

import numpy as np

import hybridplug
from hybridplug_problems.fwi import Background, LayerBounds, Ricker, Survey, invert, simulate
from hybridplug_problems.fwi._files.layers import read_layers
from tests.benchmarks.fwi_ground import smoothed

NOISE, DEEPEST, SEEDS = 0.02, 950, 5
# Layers, the receivers' depths, and whether the smoothed profile is the background.
SETTINGS = [
    (5, [60], False),
    (8, [60], False),
    (12, [60], False),
    (8, [60], True),
    (8, [60, 900], False),
]


def recover(profile, count, receivers, helped, seed):
    survey = Survey(source=10, receivers=receivers, wavelet=Ricker(10), dt=0.004, samples=301)
    traces = simulate(profile, survey, engine="fd")
    level = NOISE * np.sqrt((traces**2).mean(axis=1, keepdims=True))
    traces += level * np.random.default_rng(seed).normal(size=traces.shape)
    twt = np.arange(0, 2, 0.004)
    logs = np.log(profile.velocities[np.searchsorted(profile.twt, twt)])
    trend = np.exp(smoothed("gaussian", logs, 0.004, 0.1))
    background = Background(twt, trend, velocity=trend) if helped else None
    bounds = LayerBounds(
        [(1400, 3500)] * count, [(100, 1500)] * (count - 1)
    )  # the top 100 m are water
    problem = hybridplug.get_problem(
        "fwi",
        observed=traces,
        survey=survey,
        bounds=bounds,
        fit_gain=True,
        background=background,
        threads=1,
    )
    return invert(problem, seed=seed)


def velocity_at(layers, depths):
    return layers.velocities[np.searchsorted(layers.interfaces, depths)]


def scores(found, profile):
    """Misfit over noise, water velocity, sea floor, and the sediments' bias and mean error."""
    depths = np.arange(profile.interfaces[0] + 0.5, DEEPEST)
    errors = 100 * (velocity_at(found.layers, depths) / velocity_at(profile, depths) - 1)
    top = found.layers.velocities[0], found.layers.interfaces[0]
    return found.misfit / NOISE**2, *top, errors.mean(), abs(errors).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profile", type=Path)
    profile = read_layers(parser.parse_args().profile)
    print(f"True: water {profile.velocities[0]:g} m/s, sea floor {profile.interfaces[0]:g} m")
    print(f"Medians of {SEEDS} draws of noise; errors from the sea floor to {DEEPEST} m")
    print(
        "layers  background  receivers  misfit/noise  water  sea floor  bias %  "
        "error % (worst)  warned"
    )
    for count, receivers, helped in SETTINGS:
        runs = [recover(profile, count, receivers, helped, seed) for seed in range(SEEDS)]
        table = np.array([scores(found, profile) for found in runs])
        misfit, water, floor, bias, error = np.median(table, axis=0)
        print(
            f"{count:>6}{helped!s:>12}{len(receivers):>11}{misfit:>14.1f}{water:>7.0f}{floor:>11.0f}"
            f"{bias:>8.1f}{error:>9.1f} ({table[:, -1].max():.1f})"
            f"{sum(bool(found.warnings) for found in runs):>8}",
            flush=True,
        )


if __name__ == "__main__":
    main()
