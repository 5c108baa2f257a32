"""Shots over real geology: how wrong the layers are, and whether the band and warnings say so.

python -m tests.benchmarks.fwi_marmousi PROFILE... [--cases 48] [--first 0]

A PROFILE is whatever `--model` reads, such as a column of Marmousi2 (Martin et al. 2006,
CC BY 4.0) or a LAS log. Each case takes a stretch of up to 1.8 s of it, averaged over every 4 ms,
and puts it under water or under 80 m of uniform land. A stretch from deep down is slowed to suit
its new depth, which keeps its contrasts. Chance decides the wavelet (8 to 25 Hz), the noise (1% to
5%), the number of layers (5 to 20), the surface, whether the gain is known, and whether the ground
has density, for which the inversion takes Gardner's rule. The search may try 5,000 models.

Of every six cases, three have nothing that holds the trend. One has a background, which is the
true velocity under a Gaussian of 0.1 s, and 2% off. One has a second receiver, three quarters of
the way down. One has bounds of 10% around the mean velocity of each layer of the stretch.
"""

import argparse
from pathlib import Path

import numpy as np

import hybridplug
from hybridplug_problems.fwi import (
    Background,
    LayerBounds,
    Layers,
    Ricker,
    Survey,
    invert,
    simulate,
)
from hybridplug_problems.fwi._files.layers import read_layers
from tests.benchmarks import fwi_ground as made_up
from tests.benchmarks.fwi_warnings import STEP, report, shot_scores

HOLDS = ["nothing", "background", "nothing", "receiver", "nothing", "bounds"]


def sampled(path):
    """The velocities and densities of a profile's rock, in steps of two-way time."""
    log = read_layers(path)
    first = log.twt[0] if log.velocities[0] == 1500 else 2 * log.twt[0] - log.twt[1]
    steps = int((log.twt[-1] - first) / STEP)
    layer = np.searchsorted(log.twt, first + STEP * (np.arange(40 * steps) + 0.5) / 40)
    densities = log.velocities**0.25 if log.densities is None else log.densities
    logs = np.log([log.velocities[layer], densities[layer]])
    return np.exp(logs.reshape(2, steps, 40).mean(axis=2))


def ground(profile, rng):
    """Layers of one step each, and the index of the first one below the cover."""
    size = min(profile[0].size, round(rng.uniform(0.6, 1.8) / STEP))
    start = rng.integers(profile[0].size - size + 1) * (rng.random() < 0.6)
    velocities, densities = (values[start : start + size] for values in profile)
    velocities = velocities * rng.uniform(1800, 2000) / np.median(velocities[:10])
    velocities = np.clip(velocities, 1620, 5900)
    densities = densities * 0.31 * np.mean(velocities**0.25 / densities)
    marine, dense = rng.random() < 0.6, rng.random() < 0.4
    top = (1500, 1.03) if marine else (velocities[:10].mean(), densities[:10].mean())
    cover = round((rng.uniform(0.2, 0.6) if marine else 160 / top[0]) / STEP)
    velocities = np.r_[np.full(cover, top[0]), velocities]
    densities = np.r_[np.full(cover, top[1]), densities] if dense else None
    return Layers(velocities, np.cumsum(velocities * STEP / 2)[:-1], densities=densities), cover


def ranges_around(truth, cover, count):
    """The cover, and equal stretches of time below it, each known to 10%."""
    tops = np.linspace(cover, truth.velocities.size, count).astype(int)[:-1]
    means = [part.mean() for part in np.split(truth.velocities, tops)]
    depths = truth.interfaces[tops - 1]
    leeway = np.diff(depths).min() / 2
    ranges = np.maximum(np.add.outer(depths, [-leeway, leeway]), 0)
    return LayerBounds(np.outer(means, [0.9, 1.1]), ranges)


def real_case(profile, seed):
    """A problem, the true ground, and what holds the trend."""
    rng, hold = np.random.default_rng([18, seed, profile[0].size]), HOLDS[seed % len(HOLDS)]
    truth, cover = ground(profile, rng)
    frequency, count = rng.choice([8, 10, 15, 25]), int(rng.choice([5, 8, 11, 14, 20]))
    deep = truth.interfaces[(cover + 3 * truth.velocities.size) // 4]
    survey = Survey(
        source=10,
        receivers=[60, deep] if hold == "receiver" else [60],
        wavelet=Ricker(float(frequency)),
        dt=STEP,
        samples=truth.velocities.size + round(1 / frequency / STEP),
        surface=rng.choice(["absorbing", "free"], p=[0.75, 0.25]),
    )
    traces = simulate(truth, survey)
    level = rng.choice([0.01, 0.02, 0.05]) * traces.std(axis=1, keepdims=True)
    twt, logs = np.r_[0, truth.twt], np.log(truth.velocities)
    off = 0.02 * np.interp(twt, np.arange(0, 2.8, 0.4), rng.normal(size=7))
    trend = np.exp(made_up.smoothed("gaussian", logs, STEP, 0.1) + off)
    fastest = 1.3 * truth.velocities.max()
    bounds = LayerBounds([(1400, fastest)] * count, [(70, fastest * survey.end / 2)] * (count - 1))
    problem = hybridplug.get_problem(
        "fwi",
        observed=traces + level * rng.normal(size=traces.shape),
        survey=survey,
        bounds=ranges_around(truth, cover, count) if hold == "bounds" else bounds,
        fit_gain=bool(rng.random() < 0.6),
        density="constant" if truth.densities is None else "gardner",
        background=Background(twt, trend, velocity=trend) if hold == "background" else None,
        threads=1,
    )
    return problem, truth, {hold}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", type=Path, nargs="+")
    parser.add_argument("--cases", type=int, default=48)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    for path in options.profiles:
        profile, rows = sampled(path), []
        for seed in range(options.first, options.first + options.cases):
            problem, truth, hold = real_case(profile, seed)
            found = invert(problem, seed=seed, budget=5000)
            rows.append((*shot_scores(found, truth, problem), hold))
        report(path.stem[:12], rows)


if __name__ == "__main__":
    main()
