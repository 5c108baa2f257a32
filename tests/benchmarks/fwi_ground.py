"""Made-up ground, noise and stacks, for the benchmarks and tests. Nothing here uses the package."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import butter, filtfilt, hilbert, lfilter

GROUNDS = ("blocky", "gradients", "thin beds", "rough")
NOISES = ("white", "red", "band")
BACKGROUNDS = ("gaussian", "boxcar", "low-pass", "line")


def ground(kind, times, rng):
    """Log impedance at each time."""
    length = times[-1] - times[0]
    thickness = rng.uniform(0.015, 0.04) if kind == "thin beds" else rng.uniform(0.06, 0.25)
    tops = np.sort(rng.uniform(times[0], times[-1], max(2, round(length / thickness))))
    size = rng.uniform(0.05, 0.2)
    values = lfilter([1], [1, -0.7], size * rng.standard_t(5, tops.size + 1))
    compaction = rng.uniform(0.1, 0.5)
    layer = np.searchsorted(tops, times)
    if kind == "blocky":
        return 8.3 + (values + compaction * np.r_[times[0], tops])[layer]
    logs = 8.3 + values[layer] + compaction * times
    if kind == "gradients":
        slopes = rng.normal(0.3, 0.5, tops.size + 1)
        return logs + slopes[layer] * (times - np.r_[times[0], tops][layer])
    if kind == "rough":  # as well logs are: power falls with frequency, in calm and busy stretches
        frequencies = np.fft.rfftfreq(times.size, times[1] - times[0])
        colour = (frequencies + 2) ** -rng.uniform(0.5, 0.9)
        rough = np.fft.irfft(np.fft.rfft(rng.normal(size=times.size)) * colour, times.size)
        busy = np.exp(0.4 * rng.normal(size=tops.size + 1))[layer]
        return logs - values[layer] / 2 + rng.uniform(0.04, 0.12) * busy * rough / rough.std()
    return logs


def ricker(frequency, dt, phase=0.0):
    reach = round(6 / (frequency * dt))
    squared = (np.pi * frequency * dt * np.arange(-reach, reach + 1)) ** 2
    return (hilbert((1 - 2 * squared) * np.exp(-squared)) * np.exp(1j * np.radians(phase))).real


def stack(logs, frequency, dt, phase=0.0):
    """Each reflection lies at the first sample of the layer below it."""
    impedance = np.exp(logs)
    reflections = np.r_[0, np.diff(impedance) / (impedance[1:] + impedance[:-1])]
    wavelet = ricker(frequency, dt, phase)
    return np.convolve(reflections, wavelet)[wavelet.size // 2 :][: logs.size]


def noise(kind, size, frequency, dt, rng):
    """Of RMS 1: white, mostly of low frequency, or wholly in the wavelet's band."""
    values = rng.normal(size=size + 400)
    if kind == "red":
        values = lfilter([1], [1, -np.exp(-np.pi * frequency * dt)], values)
    elif kind == "band":
        values = np.convolve(values, ricker(frequency, dt), "same")
    return values[200:-200] / values[200:-200].std()


def smoothed(kind, logs, dt, seconds):
    """A background, made in one of the usual ways. `seconds` is a Gaussian's standard deviation."""
    if kind == "line":
        return np.polyval(np.polyfit(np.arange(logs.size), logs, 1), np.arange(logs.size))
    if kind == "boxcar":
        return uniform_filter1d(logs, round(seconds * 12**0.5 / dt) | 1, mode="nearest")
    if kind == "low-pass":
        return filtfilt(
            *butter(2, 0.19 / seconds, fs=1 / dt), logs, padtype="even", padlen=logs.size // 2
        )
    return gaussian_filter1d(logs, seconds / dt, mode="nearest")


def stack_case(seed, kind, *, phase=0.0, colour=None, trend=None, trend_error=0.0):
    """Times, true log impedance, a noisy trace, log background, frequency and noise level."""
    rng = np.random.default_rng([15, seed, GROUNDS.index(kind)])
    frequency, dt = [(25, 0.004), (30, 0.002), (15, 0.004), (20, 0.002)][rng.integers(4)]
    finer = rng.choice([1, 4])  # reflectors on the samples, or between them
    times = np.arange(round(rng.uniform(0.8, 1.6) / dt) * finer) * dt / finer
    logs = ground(kind, times, rng)
    trace = stack(logs, frequency, dt / finer, phase)[::finer]
    times, logs = times[::finer], logs[::finer]
    level, colour = (
        rng.choice([0.02, 0.05, 0.1, 0.25]),
        colour or rng.choice(NOISES, p=[0.5, 0.25, 0.25]),
    )
    trace = trace + level * trace.std() * noise(colour, trace.size, frequency, dt, rng)
    trend = trend or rng.choice(BACKGROUNDS, p=[0.5, 0.2, 0.2, 0.1])
    background = smoothed(trend, logs, dt, rng.uniform(0.03, 0.15))
    off = np.interp(times, np.arange(0, 2, 0.4), rng.normal(size=5))
    return times, logs, trace, background + trend_error * off, frequency, level
