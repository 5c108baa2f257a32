"""Post-stack inversion against pylops, with the same trace, wavelet and background.

python -m tests.benchmarks.fwi_pylops [PROFILE.csv LOG.las ...]

Each file is made into a 25 Hz stack at 4 ms, whose background is its own log impedance under a
Gaussian. The four kinds of made-up ground follow. pylops runs its damped least squares and its
blocky (total variation) solver, each at the weight that comes closest to the truth in each case,
which no user could choose. We are told the noise's level, except in the column `untold`.
The figures are mean errors of impedance.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pylops
from pylops.avo.poststack import PoststackInversion, PoststackLinearModelling
from pylops.optimization.sparsity import splitbregman

from hybridplug_problems.fwi import Background, Ricker, invert_stack, read_background
from hybridplug_problems.fwi._model.background import mean_logs
from tests.benchmarks import fwi_ground as made_up

SETTINGS = [(seconds, noise) for seconds in (0.05, 0.1, 0.2) for noise in (0.02, 0.1)]


def real_cases(path):
    known, dt = read_background(path), 0.004
    logs = mean_logs(known.twt, known.impedance, np.arange(known.twt[0], known.twt[-1], dt))
    clean, rng = made_up.stack(logs, 25, dt), np.random.default_rng(15)
    for seconds, noise in SETTINGS:
        trace = clean + noise * clean.std() * rng.normal(size=clean.size)
        yield (
            dt * np.arange(logs.size),
            logs,
            trace,
            made_up.smoothed("gaussian", logs, dt, seconds),
            25,
            noise,
        )


def timed_error(logs, solve):
    began = time.process_time()
    found = solve()
    return np.abs(np.exp(found - logs) - 1).mean(), time.process_time() - began


def scores(twt, logs, trace, trend, frequency, noise):
    wavelet = made_up.ricker(frequency, twt[1])
    wavelet = wavelet[wavelet.size // 3 : -(wavelet.size // 3)] / 2  # pylops leaves out the half

    def damp(weight):
        return PoststackInversion(trace, wavelet, m0=trend, explicit=True, epsI=weight)[0]

    def block(weight):  # by hand, since PoststackInversion(epsRL1=) fails on one trace in 2.9
        forward = PoststackLinearModelling(wavelet, twt.size, explicit=True)
        steps = [pylops.FirstDerivative(twt.size, kind="forward")]
        tie = {"RegsL2": [pylops.Identity(twt.size)], "dataregsL2": [trend], "epsRL2s": [1e-5]}
        effort = {"niter_outer": 20, "niter_inner": 2, "iter_lim": 15}
        return splitbregman(
            forward, trace, steps, trend, mu=0.01 / weight, epsRL1s=[0.01], **tie, **effort
        )[0]

    damped = min(timed_error(logs, partial(damp, weight)) for weight in np.logspace(-5, -1, 5))
    blocky = min(timed_error(logs, partial(block, weight)) for weight in (0.03, 0.3, 3))
    known = {"background": Background(twt, np.exp(trend)), "wavelet": Ricker(frequency, delay=0)}
    ours = partial(invert_stack, trace, dt=twt[1], gain=1, **known)
    untold, began = ours(), time.process_time()
    found = ours(noise=noise)
    seconds, true = time.process_time() - began, np.exp(logs)
    errors = [
        np.abs(np.exp(trend) / true - 1).mean(),
        damped[0],
        blocky[0],
        np.abs(untold.impedance / true - 1).mean(),
        np.abs(found.impedance / true - 1).mean(),
    ]
    covered = ((found.low <= true) & (true <= found.high)).mean()
    return *errors, covered, errors[-1] < min(errors[1:3]), damped[1], blocky[1], seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--cases", type=int, default=8)
    options = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    groups = {path.stem: real_cases(path) for path in options.files}
    for kind in made_up.GROUNDS:
        groups[kind] = [made_up.stack_case(2000 + n, kind) for n in range(options.cases)]
    titles = ["background", "damped", "blocky", "untold", "ours", "covered", "we win"]
    print(
        f"{'':<18}" + "".join(f"{title:>11}" for title in titles) + "   median CPU seconds of each"
    )
    for name, cases in groups.items():
        table = np.array([scores(*case) for case in cases])
        shares = "".join(f"{share:>11.1%}" for share in table[:, :7].mean(axis=0))
        print(f"{name:<18}{shares}   {np.median(table[:, 7:], axis=0).round(2)}", flush=True)


if __name__ == "__main__":
    main()
