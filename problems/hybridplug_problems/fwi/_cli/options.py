"""Checks of the command's options, and what all its tasks make of them."""

from __future__ import annotations

import math
from pathlib import Path
from types import SimpleNamespace as Options

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._files.curves import named
from hybridplug_problems.fwi._files.layers import read_background, read_layers
from hybridplug_problems.fwi._files.sheets import read_sheet
from hybridplug_problems.fwi._files.traces import read_traces
from hybridplug_problems.fwi._model.background import Background
from hybridplug_problems.fwi._model.checks import Array, finite, positive
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._model.wavelets import Ricker, SampledWavelet, Wavelet
from hybridplug_problems.fwi._shot.misfit import envelope

__all__ = ["Options"]


def wavelet_of(options: Options, trace_dt: float | None, notes: list[str]) -> Wavelet:
    """In a stack, a reflection lies at the wavelet's centre, and not at its start."""
    if not options.wavelet:
        if options.frequency is None:
            raise InputError("Give the wavelet: --frequency for a Ricker, or --wavelet FILE.")
        centred = options.post_stack and options.delay is None
        return Ricker(options.frequency, delay=0 if centred else options.delay)
    refuse(options, ["frequency", "delay"], "with --wavelet, as it describes a Ricker")
    recording = read_traces(options.wavelet, assumed_dt=trace_dt)
    if len(recording.traces) != 1:
        raise InputError(
            f"{options.wavelet} holds {len(recording.traces)} traces, not one wavelet."
        )
    samples, start = recording.traces[0], recording.start
    wavelet = SampledWavelet(samples, dt=recording.dt, start=start)
    peak = start + recording.dt * int(envelope(samples).argmax())
    if options.post_stack and not recording.timed:
        notes.append(f"{options.wavelet} has no times, so the peak of its envelope is time 0.")
        return SampledWavelet(samples, dt=recording.dt, start=-peak)
    if options.post_stack and abs(peak) * wavelet.highest_frequency > 1:
        notes.append(
            f"The wavelet peaks at {peak:.3g} s, so each interface lies that much before its "
            "reflection. If it is of zero phase, count its times from its centre."
        )
    return wavelet


def model_of(options: Options, notes: list[str]) -> Layers:
    curves = _curves(options, options.model, options.background)
    return read_layers(
        options.model, notes, density=options.density in (None, "given"), curves=curves
    )


def background_of(options: Options, density: str | None) -> Background | None:
    if not options.background:
        refuse(options, ["background_start", "background_error"], "without --background")
        return None
    curves = _curves(options, options.background, options.model)
    return read_background(
        options.background, start=options.background_start, density=density, curves=curves
    )


def _curves(options: Options, path: Path, other: Path | None) -> list[str]:
    """The picks for one file: all but those that only the other file has."""
    if not (options.curve and other):
        return options.curve or []
    own, others = read_sheet(path), read_sheet(other)
    return [pick for pick in options.curve if named(own, pick) or not named(others, pick)]


def time_axis(options: Options, wavelet: Wavelet) -> tuple[float, int]:
    """The sample interval and the number of samples to model."""
    dt = _round_interval(wavelet) if options.dt is None else positive("--dt", options.dt)
    wavelet.check_interval(dt)
    if finite("--noise", options.noise or 0) < 0:
        raise InputError("--noise cannot be negative.")
    return dt, math.floor(min(1e18, positive("--duration", options.duration) / dt + 1e-6)) + 1


def with_noise(options: Options, traces: Array) -> Array:
    if not options.noise:
        return traces
    level = options.noise * np.sqrt((traces**2).mean(axis=1, keepdims=True))
    return traces + level * np.random.default_rng(options.seed).standard_normal(traces.shape)


def refuse(options: Options, names: list[str], when: str) -> None:
    if given := [name for name in names if _is_given(getattr(options, name))]:
        raise InputError(f"{_flags(given)} cannot be used {when}.")


def require(options: Options, names: list[str]) -> None:
    if missing := [name for name in names if not _is_given(getattr(options, name))]:
        stacked = " For stacked traces, give --post-stack." if "source" in missing else ""
        raise InputError(f"Missing {_flags(missing)}. See hybridplug fwi --help.{stacked}")


def _round_interval(wavelet: Wavelet) -> float:
    """1, 2 or 4 times a power of ten, with at least five samples in the shortest period."""
    longest = 0.2 / wavelet.highest_frequency
    exponent = math.floor(math.log10(longest))
    return max(dt for digit in (1, 2, 4) if (dt := float(f"{digit}e{exponent}")) <= longest * 1.001)


def _flags(names: list[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)


def _is_given(value: object) -> bool:
    return value is not None and value is not False and value != []
