"""Do the warnings tell the truth? Made-up shots and stacks, with the faults of real data.

python -m tests.benchmarks.fwi_warnings [--cases 300] [--first 1000]

Each fault (density, gradients, thin beds, coloured noise, a wavelet out of phase, a wrong number of
layers) is present or not by chance. A result is wrong if it is over 10% off on average, and right
if it is within 3%. The cases from 0 to 999 served to set the thresholds.
"""

import argparse

import numpy as np

import hybridplug
from hybridplug_problems.fwi import (
    Background,
    LayerBounds,
    Layers,
    Ricker,
    SampledWavelet,
    Survey,
    invert,
    invert_stack,
    simulate,
)
from tests.benchmarks import fwi_ground as made_up

STEP = 0.004  # the two-way time through each slice of the true ground


def shot_case(seed):
    """A problem, the true ground, and the faults that it has."""
    rng = np.random.default_rng([16, seed])
    chances = {
        "density": 0.3,
        "gradients": 0.25,
        "thin beds": 0.15,
        "colour": 0.4,
        "phase": 0.2,
        "count": 0.2,
    }
    faults = {name for name, chance in chances.items() if rng.random() < chance}
    count, marine, length = int(rng.integers(3, 9)), rng.random() < 0.5, rng.uniform(1.0, 1.5)
    velocities = [1500 if marine else rng.uniform(1700, 2400)]
    while len(velocities) < count:
        below = velocities[-1] * np.exp(rng.choice([-1, 1, 1]) * rng.uniform(0.08, 0.3))
        velocities += [below] if 1650 < below < 4000 else []
    spans = rng.uniform(0.4, 1.6, count)
    tops = 0.15 + spans.cumsum()[:-1] / spans.sum() * (length - 0.3)
    twt = np.arange(0, length, STEP)
    layer, buried = np.searchsorted(tops, twt), np.maximum(twt - tops[0], 0)
    logs = np.log(velocities)[layer]
    if "gradients" in faults:
        slopes = rng.uniform(0.1, 0.6) + 0.15 * rng.normal(size=count)
        logs += np.cumsum(slopes[layer] * (layer > 0)) * STEP
    if "thin beds" in faults:
        logs += (buried > 0) * np.cumsum(
            rng.normal(0, 0.03, twt.size) * (rng.random(twt.size) < 0.15)
        )
    speeds, densities, rule = np.maximum(np.exp(logs), np.where(layer, 1620, 0)), None, None
    if "density" in faults:
        densities = 0.31 * speeds**0.25 * np.exp(0.02 * rng.normal(size=count))[layer]
        densities[(layer == 0) & marine] = 1.03
        rule = "gardner" if rng.random() < 0.4 else None
    truth = Layers(speeds, np.cumsum(speeds * STEP / 2)[:-1], densities=densities)

    frequency, dt = rng.choice([10, 15, 25]), rng.choice([0.001, 0.002, 0.004])
    phase = rng.choice([-1, 1]) * rng.uniform(10, 45) * ("phase" in faults)
    samples = made_up.ricker(frequency, 0.002, phase)
    geometry = {"source": 10, "receivers": [60], "dt": dt, "samples": round(length / dt)}
    geometry |= {
        "record": rng.choice(["field", "rate"]),
        "surface": rng.choice(["absorbing", "free"], p=[0.7, 0.3]),
    }
    wavelet = SampledWavelet(samples, dt=0.002, start=1 / frequency - 0.002 * (samples.size // 2))
    traces = simulate(truth, Survey(wavelet=wavelet, **geometry))
    colour = rng.choice(["red", "band"]) if "colour" in faults else "white"
    traces += (
        rng.choice([0.01, 0.03, 0.1])
        * traces.std()
        * made_up.noise(colour, traces.size, frequency, dt, rng)
    )
    asked = max(2, count + rng.choice([-2, -1, 2, 4]) * ("count" in faults))
    bounds = LayerBounds([(1400, 6000)] * asked, [(0, 3000)] * (asked - 1))
    survey = Survey(wavelet=Ricker(float(frequency)), **geometry)
    problem = hybridplug.get_problem(
        "fwi",
        observed=traces,
        survey=survey,
        bounds=bounds,
        fit_gain=bool(rng.random() < 0.5),
        density=rule,
        threads=1,
    )
    return problem, truth, faults


def shot_error(layers, truth, problem):
    """The mean error of velocity, from the first interface down to where the trace sees."""
    heard = problem.survey.end - 0.15
    first = np.flatnonzero(np.diff(truth.velocities))[0]
    depths = truth.interfaces[first : np.searchsorted(truth.twt, heard)] + 1e-6
    at = [one.velocities[np.searchsorted(one.interfaces, depths)] for one in (layers, truth)]
    return np.abs(at[0] / at[1] - 1).mean()


def shot_scores(found, truth, problem):
    """The error, whether a warning came, how often the band holds the truth, and its reach."""
    twt, low, high = found.twt, found.low, found.high
    true = truth.impedances[np.searchsorted(truth.twt, twt)]
    true *= (
        found.layers.impedances[0]
        / found.layers.velocities[0]
        / (truth.impedances[0] / truth.velocities[0])
    )
    below = (twt > truth.twt[np.flatnonzero(np.diff(truth.velocities))[0]]) & (
        twt < problem.survey.end - 0.15
    )
    covered = ((low <= true) & (true <= high))[below].mean()
    reach = np.log(high / low)[below].mean() / 2
    return shot_error(found.layers, truth, problem), bool(found.warnings), covered, reach


def shot(seed):
    problem, truth, faults = shot_case(seed)
    return *shot_scores(invert(problem, seed=seed), truth, problem), faults


def stack(seed):
    rng = np.random.default_rng([17, seed])
    phase = rng.choice([-1, 1]) * rng.uniform(10, 60) * (rng.random() < 0.3)
    kind = made_up.GROUNDS[seed % 4]
    twt, logs, trace, trend, frequency, noise = made_up.stack_case(seed, kind, phase=phase)
    found = invert_stack(
        trace,
        dt=twt[1],
        background=Background(twt, np.exp(trend)),
        wavelet=Ricker(frequency, delay=0),
        gain=1,
        noise=noise,
    )
    true = np.exp(logs)
    covered = ((found.low <= true) & (true <= found.high)).mean()
    faults = {kind, "phase"} if phase else {kind, "in phase"}
    reach = np.log(found.high / found.low).mean() / 2
    return np.abs(found.impedance / true - 1).mean(), bool(found.warnings), covered, reach, faults


def report(name, rows):
    """A band flags an error if, on average, it reaches at least that far to each side."""
    errors, warned, covered, reach = (np.array([row[n] for row in rows]) for n in range(4))
    titles = ["cases", "error", "band", "covered", "wrong", "warned", "or band", "right", "warned"]
    print(f"{name:<12}" + "".join(f"{title:>9}" for title in titles))
    for fault in ["all", *sorted(set().union(*(row[4] for row in rows)))]:
        has = np.array([fault == "all" or fault in row[4] for row in rows])
        wrong, right = has & (errors > 0.1), has & (errors <= 0.03)
        shares = [np.median(errors[has]), np.median(reach[has]), covered[has].mean()]
        flagged = warned | (reach >= errors)
        counts = [wrong, wrong & warned, wrong & flagged, right, right & warned]
        cells = [has.sum(), *(f"{share:.1%}" for share in shares), *map(np.sum, counts)]
        print(f"{fault:<12}" + "".join(f"{cell:>9}" for cell in cells))
    right = errors <= 0.03
    print(
        f"The band reaches over 10% in {(reach[right] > 0.1).sum()} of the right ones", flush=True
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--only", choices=["shot", "stack"])
    options = parser.parse_args()
    for run in (shot, stack):
        if options.only in (None, run.__name__):
            report(run.__name__, [run(options.first + n) for n in range(options.cases)])


if __name__ == "__main__":
    main()
