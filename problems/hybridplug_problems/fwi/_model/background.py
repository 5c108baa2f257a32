"""What is known of the ground beforehand: its trend, which a trace does not hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array, positive, vector


class Background:
    """Impedance, and velocity if it is known, at two-way times in seconds.

    Values are interpolated between the times; give a time twice for a step. `floating` says that
    the times may all be early or late, as those of a log that begins at depth are. `notes` are
    what was assumed in reading it.
    """

    def __init__(
        self,
        twt: ArrayLike,
        impedance: ArrayLike,
        *,
        velocity: ArrayLike | None = None,
        floating: bool = False,
        notes: Sequence[str] = (),
    ) -> None:
        self.twt = vector("The background's times", twt)
        if self.twt.size < 2 or (np.diff(self.twt) < 0).any() or not np.ptp(self.twt):
            raise InputError("A background needs two or more times, in rising order.")
        self.impedance = self._values("impedance", impedance)
        self.velocity = None if velocity is None else self._values("velocity", velocity)
        self.floating, self.notes = bool(floating), tuple(notes)

    def _values(self, name: str, given: ArrayLike) -> Array:
        values = vector(f"The background's {name}", given)
        if values.size != self.twt.size:
            raise InputError(
                f"The background has {self.twt.size:,} times but {values.size:,} values of {name}."
            )
        positive(f"The background's {name}", values.min())
        return values


def mean_logs(twt: Array, values: Array, edges: Array) -> Array:
    """The mean logarithm between each edge and the next. Beyond `twt`, the ends' values hold."""
    times = np.sort(np.r_[twt, edges])
    logs = np.interp((times[1:] + times[:-1]) / 2, twt, np.log(values))
    sums = np.r_[0, np.cumsum((logs - logs[0]) * np.diff(times))]
    return logs[0] + np.diff(np.interp(edges, times, sums)) / np.diff(edges)


def sample_means(twt: Array, values: Array, samples: Array) -> Array:
    """The geometric mean around each of these evenly spaced times."""
    dt = samples[1] - samples[0]
    return np.exp(mean_logs(twt, values, np.r_[samples, samples[-1] + dt] - dt / 2))
