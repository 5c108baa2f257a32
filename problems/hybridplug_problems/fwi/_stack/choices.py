"""What the user said about a stack."""

from __future__ import annotations

from dataclasses import dataclass

from hybridplug_problems.fwi._model.background import Background
from hybridplug_problems.fwi._model.wavelets import Wavelet


@dataclass(frozen=True)
class Choices:
    """The arguments of `invert_stack` that describe the data."""

    background: Background
    background_error: float
    wavelet: Wavelet | None
    gain: float | None
    polarity: int | None
    phase: float
    fit_phase: bool
    noise: float | None
    well_trace: int | None

    @property
    def sign(self) -> int | None:
        """Of the gain, if it was given in either way."""
        return self.polarity if self.gain is None else (1 if self.gain > 0 else -1)

    @property
    def check_sign(self) -> str:
        if self.gain is not None:
            return "Check the gain's sign."
        return "Check --polarity." if self.polarity else "--polarity reverse would use it."

    @property
    def phase_not_told(self) -> str:
        return (
            f"The phase cannot be told from these traces, so it stays at {self.phase:g} degrees. "
            "It takes clean traces of blocky ground, or a log that matches them."
        )
