"""One trace's impedance, band and modelled trace, at its own samples. Workers run this."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._stack.convolution import UNFILTERED, Convolution, reflections
from hybridplug_problems.fwi._stack.posterior import Trace
from hybridplug_problems.fwi._stack.setting import Setting
from hybridplug_problems.fwi._stack.spectra import periodogram, split
from hybridplug_problems.fwi._stack.tie import Live

_NINETY_PERCENT = 1.645
_LOUDEST = 3.0
# Loudness is judged over this many periods, and never taken for less than this share of the mean.
_NEARBY, _QUIETEST = 3, 0.5
# How far the ground departs from the trend where a log has a gap, at scales that noisy traces lack.
_IN_A_GAP = 0.05


def profiles(
    traces: Sequence[tuple[int, Live]], axis: Array, setting: Setting
) -> list[tuple[int, Array | str]]:
    """For each trace, its impedance, low, high and modelled samples, or why there are none."""
    return [(row, _profile(*trace, axis, setting)) for row, trace in traces]


def _profile(times: Array, samples: Array, axis: Array, setting: Setting) -> Array | str:
    pulse, trend, samples = setting.pulse, setting.trend, samples / setting.gain
    reflected = np.abs(samples).max() * (1 - setting.spectra.noise) ** 0.5
    if reflected > _LOUDEST * np.abs(pulse.values).max():
        return "too loud for any reflection"
    # Its own spectrum tells a noisy trace; that of the line keeps neighbours alike.
    frequencies, power = periodogram([samples], pulse.dt, axis.size)
    spectra = split(frequencies, (power + setting.power) / 2, pulse, setting.least_noise)
    found = Trace(samples, times, pulse, spectra, trend).posterior()
    detail = found.logs - trend.logs
    # What noise hides is larger where the trace is louder.
    period = 1 / (pulse.peak_frequency * pulse.dt)
    energy = gaussian_filter1d(samples**2, _NEARBY * period)
    louder = np.interp(trend.centres, times, np.maximum(energy / energy.mean(), _QUIETEST))
    hidden = found.variances
    if setting.tie:
        gaps = gaussian_filter1d(np.isnan(setting.tie.synthetic).astype(float), period)
        hidden = hidden + spectra.field * _IN_A_GAP**2 * np.interp(trend.centres, axis, gaps)
    hidden = hidden * (1 + setting.least_noise * (louder - 1))
    variances = hidden + trend.doubt + setting.detail_error**2 * (detail**2 + hidden)
    # A sample between two cells may belong to either.
    level = found.logs - found.logs.mean()
    mean = np.interp(axis, trend.centres, level)
    square = np.interp(axis, trend.centres, variances + level**2)
    reach = _NINETY_PERCENT * np.sqrt(np.maximum(square - mean**2, 0))
    # The fit is that of the cells, within what was recorded.
    modelled = Convolution(pulse, axis, trend.edges, UNFILTERED)(reflections(found.logs))
    modelled[(axis < times[0]) | (axis > times[-1])] = 0
    band = np.exp(found.logs.mean() + mean + np.array([0 * reach, -reach, reach]))
    return np.vstack([band, setting.gain * modelled])
