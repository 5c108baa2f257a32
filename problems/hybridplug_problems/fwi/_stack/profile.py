"""One trace's impedance, band and modelled trace, at its own samples. Workers run this."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._stack.convolution import UNFILTERED, Convolution, reflections
from hybridplug_problems.fwi._stack.posterior import Trace
from hybridplug_problems.fwi._stack.setting import Live, Setting
from hybridplug_problems.fwi._stack.spectra import periodogram, split

_NINETY_PERCENT = 1.645
_LOUDEST = 3.0


def profiles(
    traces: Sequence[tuple[int, Live]], axis: Array, setting: Setting
) -> list[tuple[int, Array | str]]:
    """For each trace, its impedance, low, high and modelled samples, or why there are none."""
    return [(row, _profile(*trace, axis, setting)) for row, trace in traces]


def _profile(times: Array, samples: Array, axis: Array, setting: Setting) -> Array | str:
    pulse, trend, samples = setting.pulse, setting.trend, samples / setting.gain
    if np.abs(samples).max() > _LOUDEST * np.abs(pulse.values).max():
        return "too loud for any reflection"
    # Its own spectrum tells a noisy trace; that of the line keeps neighbours alike.
    frequencies, power = periodogram([samples], pulse.dt, axis.size)
    spectra = split(frequencies, (power + setting.power) / 2, pulse)
    found = Trace(samples, times, pulse, spectra, trend).posterior()
    detail = found.logs - trend.logs
    variances = found.variances + trend.doubt + (setting.detail_error * detail) ** 2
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
