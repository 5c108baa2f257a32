"""A real trace beside a real well: the result against the well's log, its background and pylops.

python -m tests.benchmarks.fwi_wells TRACE LOG --window FIRST LAST START [--window ...]

START is the two-way time of the log's first values. Times from a sonic drift, so each window has
its own. The truth is the log's impedance below 60 Hz, and an error is the mean of the absolute
relative error. Each window is inverted in three ways, with no wavelet, gain or noise given:

tied    The log is the background.
unseen  One half of the window at a time, the log is smoothed by a Gaussian of 30 ms, so that the
        tie sees the other half alone. Only the smoothed half is scored.
no log  All of the log is smoothed in that way.

pylops gets the same background, a gain from the whole log, and in each case the wavelet (ours, or
a Ricker) and the damping (of 19) that come closest to the truth, which no user could choose.

With --borrow-noise, the log is from elsewhere. The trace is then its synthetic at 30 Hz, plus the
real trace as noise of the same strength, reversed in time and following the synthetic's loudness.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from pylops.avo.poststack import PoststackInversion, PoststackLinearModelling
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfiltfilt

from hybridplug_problems.fwi import Background, Ricker, invert_stack, read_background
from hybridplug_problems.fwi._files.traces import read_traces
from hybridplug_problems.fwi._model.background import mean_logs
from tests.benchmarks import fwi_ground as made_up

STEP, SMOOTHING = 0.0005, 0.03


def best_of_pylops(found, truth, scored):
    trace, dt, errors = found.observed[0], found.twt[1] - found.twt[0], []
    half = min(30, trace.size // 2 - 1)
    for wavelet in (found.wavelet, Ricker(25, delay=0)):
        samples = wavelet(dt * np.arange(-half, half + 1)) / 2
        predicted = PoststackLinearModelling(samples, trace.size, explicit=True) @ truth
        scaled = np.sign(found.gain) * trace * predicted.std() / trace.std()
        for damping in np.logspace(-3, 1.5, 19):
            logs = PoststackInversion(
                scaled, samples, m0=np.log(found.trend), explicit=True, epsI=damping
            )[0]
            errors.append(np.abs(np.exp(logs - truth) - 1)[scored].mean())
    return min(errors)


def scores(trace, dt, start, log, window):
    """For each way: the errors of background, pylops and ours, the band's hold and its reach."""
    edges = np.arange(log.twt[0], log.twt[-1], STEP)
    times, logs = edges[1:] - STEP / 2, mean_logs(log.twt, log.impedance, edges)
    smooth = gaussian_filter1d(logs, SMOOTHING / STEP, mode="nearest")
    true = sosfiltfilt(butter(4, 60, fs=1 / STEP, output="sos"), logs)
    middle = np.mean(window)

    def score(hidden, scored):
        background = Background(times, np.exp(np.where(hidden(times), smooth, logs)))
        found = invert_stack(trace, dt=dt, start=start, background=background, window=window)
        truth, at = np.interp(found.twt, times, true), scored(found.twt)
        before, after = (
            np.abs(one / np.exp(truth) - 1)[at].mean() for one in (found.trend, found.impedance[0])
        )
        held = (found.low[0] <= np.exp(truth)) & (np.exp(truth) <= found.high[0])
        reach = np.log(found.high / found.low)[0, at].mean() / 2
        tie = found.tie.correlation_used if found.tie else np.nan
        return tie, before, best_of_pylops(found, truth, at), after, held[at].mean(), reach

    halves = (lambda twt: twt < middle, lambda twt: twt >= middle)
    return {
        "tied": score(np.isnan, np.isfinite),
        "unseen": np.mean([score(half, half) for half in halves], axis=0),
        "no log": score(np.isfinite, np.isfinite),
    }


def with_borrowed_noise(real, dt, log):
    edges = np.arange(0, dt * real.size, STEP)
    clean = made_up.stack(mean_logs(log.twt, log.impedance, np.r_[-STEP, edges]), 30, STEP)
    clean, noise = clean[:: round(dt / STEP)], real[::-1]
    wanted, own = (gaussian_filter1d(one**2, 0.2 / dt) for one in (clean, noise))
    return clean + noise * np.sqrt(wanted / own)


def show(name, rows):
    for way, (tie, *shares) in rows.items():
        print(f"{name:<14}{way:<8}{tie:>11.2f}" + "".join(f"{share:>11.2%}" for share in shares))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path)
    parser.add_argument("log", type=Path)
    parser.add_argument("--window", type=float, nargs=3, action="append", required=True)
    parser.add_argument("--borrow-noise", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    recording, table = read_traces(options.trace), []
    titles = ["tie", "background", "pylops", "ours", "band holds", "reach"]
    print(" " * 22 + "".join(f"{title:>11}" for title in titles))
    for *window, begins in options.window:
        log = read_background(options.log, start=begins)
        trace = recording.traces[0]
        if options.borrow_noise:
            trace = with_borrowed_noise(trace, recording.dt, log)
        table.append(scores(trace, recording.dt, recording.start, log, window))
        show(f"{window[0]:g} to {window[1]:g}", table[-1])
    show("mean", {way: np.mean([rows[way] for rows in table], axis=0) for way in table[0]})


if __name__ == "__main__":
    main()
