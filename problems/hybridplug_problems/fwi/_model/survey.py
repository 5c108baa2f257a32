"""What was shot and how it was recorded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array, choice, count, finite, positive, vector
from hybridplug_problems.fwi._model.wavelets import Wavelet

MAX_SAMPLES = 1_000_000
MAX_RECEIVERS = 1_000
MAX_VALUES = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Survey:
    """One source and its receivers on a vertical line. Depth grows downward from 0.

    Each trace has `samples` values `dt` seconds apart, the first at `start`. `surface` is
    "absorbing" or "free" (pressure-free at depth 0). `record` is "field", the wave field itself,
    in which an arrival is the wavelet's time integral; or "rate", its time derivative, in which
    an arrival has the wavelet's own shape.
    """

    source: float
    receivers: Sequence[float]
    wavelet: Wavelet
    dt: float
    samples: int
    start: float = 0.0
    surface: str = "absorbing"
    record: str = "field"

    def __post_init__(self) -> None:
        receivers = tuple(vector("Receiver depths", self.receivers).tolist())
        object.__setattr__(self, "receivers", receivers)
        finite("The source's depth", self.source)
        positive("The sample interval", self.dt)
        finite("The time of the first sample", self.start)
        count("The number of receivers", len(receivers), 1, MAX_RECEIVERS)
        count("The number of samples", self.samples, 2, MAX_SAMPLES)
        count("Receivers × samples", self.samples * len(receivers), 2, MAX_VALUES)
        choice("surface", self.surface, ("absorbing", "free"))
        choice("record", self.record, ("field", "rate"))
        if not isinstance(self.wavelet, Wavelet):
            raise InputError("The wavelet must be a Ricker or a SampledWavelet.")
        for name, depth in self.stations():
            if depth < 0:
                raise InputError(
                    f"{name} at depth {depth:g} is outside the model, which begins at depth 0. "
                    "Depth is positive downward."
                )
            if depth == 0 and self.surface == "free":
                raise InputError(
                    f"{name} lies on the free surface, where the field is always zero. "
                    "Give its depth below the surface."
                )

    @property
    def times(self) -> Array:
        return self.start + self.dt * np.arange(self.samples, dtype=float)

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return self.start + self.dt * (self.samples - 1)

    @property
    def period(self) -> float:
        """The wavelet's shortest period, in seconds."""
        return 1 / self.wavelet.highest_frequency

    def stations(self) -> list[tuple[str, float]]:
        """The source and each receiver, as a name for messages and a depth."""
        receivers = [(f"Receiver {n}", depth) for n, depth in enumerate(self.receivers, 1)]
        return [("The source", self.source), *receivers]


def forcing(survey: Survey, times: Array) -> Array:
    """The source term. The equation is linear, so its derivative gives the field's rate."""
    return survey.wavelet.derivative(times) if survey.record == "rate" else survey.wavelet(times)
