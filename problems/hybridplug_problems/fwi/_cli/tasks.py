"""The three things that `hybridplug fwi` does: model, invert, and run the paper's case."""

from __future__ import annotations

import math
from types import SimpleNamespace as Options
from typing import Any

import numpy as np

import hybridplug
from hybridplug import InputError
from hybridplug.terminal import progress
from hybridplug_problems.fwi._cli import output
from hybridplug_problems.fwi._engines.modelling import simulate
from hybridplug_problems.fwi._files.layers import read_bounds, read_layers
from hybridplug_problems.fwi._files.traces import read_traces
from hybridplug_problems.fwi._model.checks import choice, count, finite, positive
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers, Range
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._model.wavelets import Ricker, SampledWavelet, Wavelet
from hybridplug_problems.fwi._shot.inversion import (
    MAX_INVERTED_LAYERS,
    REFLECTORS,
    Inversion,
    conclude,
    invert,
)
from hybridplug_problems.fwi._shot.problem import PAPER_MODEL, FwiProblem

_SURVEY = [
    "source",
    "receiver",
    "frequency",
    "delay",
    "wavelet",
    "dt",
    "start",
    "surface",
    "record",
]
_MODELLING = ["duration", "noise"]
_RANGES = ["layers", "velocity", "top_velocity", "depth"]
_FITTING = ["misfit", "fit_gain", "window", "algorithm", "budget"]
_OWN_TRACES = ["trace", "bounds", *_RANGES]


def run(given: dict[str, Any]) -> None:
    options = Options(**given)
    if options.file:
        _refuse(options, [*_MODELLING, "variant"], "when a file of traces is inverted")
        _invert_file(options)
    elif options.model:
        _refuse(options, [*_OWN_TRACES, *_FITTING, "variant"], "without a file of traces to invert")
        _model(options)
    else:
        _refuse(
            options,
            _SURVEY + _MODELLING + _OWN_TRACES,
            "in the paper's case. Give a file of traces to invert, or --model",
        )
        _paper_case(options)


def _model(options: Options) -> None:
    layers = read_layers(options.model)
    _require(options, ["source", "receiver", "duration"])
    wavelet = _wavelet(options, options.dt)
    dt = _round_interval(wavelet) if options.dt is None else positive("--dt", options.dt)
    samples = math.floor(min(1e18, positive("--duration", options.duration) / dt + 1e-6)) + 1
    survey = _survey(options, wavelet, dt, samples, options.start or 0.0)
    if finite("--noise", options.noise or 0) < 0:
        raise InputError("--noise cannot be negative.")
    files = output.prepare(options.out, output.MODELLING_FILES, [options.model, options.wavelet])
    traces = simulate(layers, survey, **_engine(options))
    if options.noise:
        level = options.noise * np.sqrt((traces**2).mean(axis=1, keepdims=True))
        traces += level * np.random.default_rng(options.seed).standard_normal(traces.shape)
    output.report_modelling(layers, survey, traces, options.engine, files, options.as_json)


def _invert_file(options: Options) -> None:
    chosen = options.trace or ()
    recording = read_traces(options.file, dt=options.dt, start=options.start, chosen=chosen)
    _require(options, ["source", "receiver"])
    traces, samples = recording.traces.shape
    if traces != len(options.receiver):
        raise InputError(
            f"{traces} trace(s) were read from {options.file}, but {len(options.receiver)} "
            "receiver(s) were given. Give --receiver once for each trace, or pick with --trace."
        )
    wavelet = _wavelet(options, recording.dt)
    survey = _survey(options, wavelet, recording.dt, samples, recording.start)
    problem = _problem(
        options, observed=recording.traces, survey=survey, bounds=_bounds(options, survey)
    )
    reference = read_layers(options.model) if options.model else None
    _solve(options, problem, options.algorithm or REFLECTORS, reference)


def _paper_case(options: Options) -> None:
    problem = _problem(options, variant=options.variant or "paper")
    _solve(options, problem, options.algorithm or "pso-kmeans-anms", PAPER_MODEL)


def _solve(options: Options, problem: FwiProblem, name: str, reference: Layers | None) -> None:
    algorithm: Any = name
    if name == "pso-kmeans-anms" and not options.file:
        # The paper's case 1, but for its absolute tolerance: the scale of its misfit is unknown.
        algorithm = hybridplug.preset(
            name, pop_size=20, iterations=54, step=0.5, refiner_iterations=54
        )
    elif name != REFLECTORS:
        choice("algorithm", name, [REFLECTORS, *hybridplug.names("preset")])
        algorithm = hybridplug.preset(name)
    inputs = [options.file, options.model, options.wavelet, options.bounds]
    files = output.prepare(options.out, output.INVERSION_FILES, inputs)
    settings = {"algorithm": name, "engine": options.engine}

    def report(found: Inversion) -> None:
        output.report_inversion(problem, found, reference, settings, files, options.as_json)

    try:
        with progress("Inverting") as bar:
            found = invert(
                problem, algorithm, budget=options.budget, seed=options.seed, observers=[bar]
            )
    except hybridplug.Interrupted as stop:
        if stop.result is not None and stop.result.X is not None:
            report(conclude(problem, [stop.result]))
        raise
    report(found)


def _problem(options: Options, **experiment: Any) -> FwiProblem:
    fitting = {"misfit": options.misfit or "l2", "fit_gain": options.fit_gain}
    return hybridplug.get_problem(
        "fwi", **experiment, **_engine(options), **fitting, window=options.window
    )


def _engine(options: Options) -> dict[str, Any]:
    return {"engine": options.engine, "spacing": options.spacing, "courant": options.courant}


def _wavelet(options: Options, trace_dt: float | None) -> Wavelet:
    if not options.wavelet:
        if options.frequency is None:
            raise InputError("Give the wavelet: --frequency for a Ricker, or --wavelet FILE.")
        return Ricker(options.frequency, delay=options.delay)
    _refuse(options, ["frequency", "delay"], "with --wavelet, as it describes a Ricker")
    recording = read_traces(options.wavelet, assumed_dt=trace_dt)
    if len(recording.traces) != 1:
        raise InputError(
            f"{options.wavelet} holds {len(recording.traces)} traces, not one wavelet."
        )
    return SampledWavelet(recording.traces[0], dt=recording.dt, start=recording.start)


def _round_interval(wavelet: Wavelet) -> float:
    """1, 2 or 4 times a power of ten, with at least five samples in the shortest period."""
    longest = 0.2 / wavelet.highest_frequency
    exponent = math.floor(math.log10(longest))
    return max(dt for digit in (1, 2, 4) if (dt := float(f"{digit}e{exponent}")) <= longest * 1.001)


def _survey(options: Options, wavelet: Wavelet, dt: float, samples: int, start: float) -> Survey:
    if dt * wavelet.highest_frequency > 1:
        raise InputError(
            f"Samples {dt:g} s apart cannot hold a wavelet that reaches "
            f"{wavelet.highest_frequency:.3g} Hz. Times are in seconds: name a column of "
            "milliseconds time_ms, or give --dt."
        )
    return Survey(
        source=options.source,
        receivers=options.receiver,
        wavelet=wavelet,
        dt=dt,
        samples=samples,
        start=start,
        surface=options.surface or "absorbing",
        record=options.record or "field",
    )


def _bounds(options: Options, survey: Survey) -> LayerBounds:
    if options.bounds:
        _refuse(options, _RANGES, "with --bounds, which gives every range")
        return read_bounds(options.bounds)
    if options.layers is None or options.velocity is None:
        raise InputError(
            "Say what to look for: --layers N with --velocity LOW HIGH, or --bounds FILE."
        )
    layers = count("--layers", options.layers, 1, MAX_INVERTED_LAYERS)
    velocities: list[Range] = [options.velocity] * layers
    if options.top_velocity is not None:
        velocities[0] = options.top_velocity
    fastest = max(positive("--velocity", value) for value in options.velocity)
    travelled = fastest * max(0, survey.end - survey.wavelet.span[0])
    in_reach = (0, (travelled + survey.source + max(survey.receivers)) / 2)
    return LayerBounds(velocities, [options.depth or in_reach] * (layers - 1))


def _flags(names: list[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)


def _is_given(value: object) -> bool:
    return value is not None and value is not False and value != []


def _refuse(options: Options, names: list[str], when: str) -> None:
    if given := [name for name in names if _is_given(getattr(options, name))]:
        raise InputError(f"{_flags(given)} cannot be used {when}.")


def _require(options: Options, names: list[str]) -> None:
    if missing := [name for name in names if not _is_given(getattr(options, name))]:
        raise InputError(f"Missing {_flags(missing)}. See hybridplug fwi --help.")
