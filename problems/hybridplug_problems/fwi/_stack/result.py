"""What the inversion of a stack gives."""

from __future__ import annotations

from dataclasses import dataclass

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.wavelets import SampledWavelet


@dataclass(frozen=True, kw_only=True, eq=False)
class WellTie:
    """How well the trace that a log predicts, its synthetic, matches the trace at the well."""

    trace: int
    """The row of the trace that was tied."""
    correlation: float
    """At `shift` and `phase`."""
    shift: float
    """The seconds by which the log fits best later than its own times say."""
    phase: float
    """The wavelet's phase in degrees."""
    matches: bool
    """Whether the correlation is better than chance would give."""
    correlation_used: float
    """With the times, phase and polarity that the inversion used."""
    synthetic: Array
    """As it was used, at the times `twt` and as strong as the trace. NaN where there is no log."""


@dataclass(frozen=True, kw_only=True, eq=False)
class StackInversion:
    """The outcome of `invert_stack`. Sections are (traces, samples), and NaN where skipped."""

    twt: Array
    impedance: Array
    low: Array
    high: Array
    """With `low`, a band that should hold the true impedance 90% of the time."""
    trend: Array
    """The background as it was used: smooth, and at the times `twt`."""
    observed: Array
    modelled: Array
    misfit: float
    """The share of the traces' energy that is not explained."""
    wavelet: SampledWavelet
    """As it was used, with its phase but not its gain."""
    gain: float
    phase: float
    shift: float
    """The seconds by which a floating background was moved to match the traces."""
    noise: float = 0.0
    """Its RMS over that of the reflections, as it was given, measured or assumed."""
    tie: WellTie | None = None
    """If the background is a log that could be laid beside the traces."""
    skipped: dict[int, str]
    """Why a trace was not inverted, by its row."""
    notes: tuple[str, ...]
    """What was assumed or estimated."""
    warnings: tuple[str, ...]
