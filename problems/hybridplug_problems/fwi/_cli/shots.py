"""The command's tasks for a shot: model it, invert it, and run the paper's case."""

from __future__ import annotations

from typing import Any

import numpy as np

import hybridplug
from hybridplug import InputError
from hybridplug.terminal import progress
from hybridplug_problems.fwi._cli import output, shot_output
from hybridplug_problems.fwi._cli.options import (
    Options,
    background_of,
    model_of,
    refuse,
    require,
    time_axis,
    wavelet_of,
    with_noise,
)
from hybridplug_problems.fwi._engines.modelling import simulate
from hybridplug_problems.fwi._files.layers import read_bounds
from hybridplug_problems.fwi._files.traces import read_traces
from hybridplug_problems.fwi._model.background import Background
from hybridplug_problems.fwi._model.checks import choice, count, positive, sign_of
from hybridplug_problems.fwi._model.density import choose_density
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers, Range, one_way_times
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._model.wavelets import Wavelet, turned
from hybridplug_problems.fwi._shot.inversion import (
    MAX_INVERTED_LAYERS,
    REFLECTORS,
    Inversion,
    conclude,
    invert,
)
from hybridplug_problems.fwi._shot.problem import PAPER_MODEL, FwiProblem

RANGES = ["layers", "velocity", "top_velocity", "depth"]
# Without --velocity, layers may be this many times slower or faster than any of the background.
_AROUND_THE_BACKGROUND = 1.4


def model(options: Options) -> None:
    notes: list[str] = []
    layers = model_of(options, notes)
    require(options, ["source", "receiver", "duration"])
    wavelet = turned(wavelet_of(options, options.dt, notes), options.phase)
    survey = _survey(options, wavelet, *time_axis(options, wavelet), options.start or 0.0)
    rule = choose_density(options.density, layers.densities, layers.velocities)
    gain = sign_of(options.polarity, options.gain) or options.gain or 1
    files = output.prepare(options, output.MODELLING_FILES)
    traces = gain * simulate(layers, survey, **_engine(options), density=options.density)
    notes.append(rule.describe(layers.velocities))
    shot_output.report_modelling(
        layers,
        survey,
        with_noise(options, traces),
        _engine(options)["engine"],
        output.Remarks(notes, _unheard(layers, survey)),
        files,
        options.as_json,
    )


def _unheard(layers: Layers, survey: Survey) -> list[str]:
    depths = np.r_[survey.source, survey.receivers]
    stations = one_way_times(layers.velocities, layers.interfaces, depths)
    times = layers.twt / 2
    paths = np.abs(times - stations[0]) + np.abs(times - stations[1:, None]).min(axis=0)
    if not times.size or paths.min() + survey.wavelet.span[0] < survey.end:
        return []
    return [
        f"No wave comes back from any interface by {survey.end:g} s; the first would take "
        f"{paths.min():.3g} s. Check that depths and velocities use one unit of length."
    ]


def invert_file(options: Options) -> None:
    notes: list[str] = []
    chosen = options.trace or ()
    recording = read_traces(options.file, dt=options.dt, start=options.start, chosen=chosen)
    require(options, ["source", "receiver"])
    traces, samples = recording.traces.shape
    if traces != len(options.receiver):
        raise InputError(
            f"{traces} trace(s) were read from {options.file}, but {len(options.receiver)} "
            "receiver(s) were given. Give --receiver once for each trace, or pick with --trace."
        )
    wavelet = turned(wavelet_of(options, recording.dt, notes), options.phase)
    wavelet.check_interval(recording.dt)
    survey = _survey(options, wavelet, recording.dt, samples, recording.start)
    background = background_of(options, None)
    problem = _problem(
        options,
        observed=recording.traces,
        survey=survey,
        bounds=_bounds(options, survey, background),
        background=background,
        **{
            name: getattr(options, name)
            for name in ("gain", "polarity", "density", "background_error")
        },
    )
    reference = model_of(options, notes) if options.model else None
    _solve(options, problem, options.algorithm or REFLECTORS, reference, notes)


def paper_case(options: Options) -> None:
    problem = _problem(options, variant=options.variant or "paper", density="constant")
    _solve(options, problem, options.algorithm or "pso-kmeans-anms", PAPER_MODEL, [])


def _solve(
    options: Options, problem: FwiProblem, name: str, reference: Layers | None, notes: list[str]
) -> None:
    algorithm: Any = name
    if name == "pso-kmeans-anms" and not options.file:
        # The paper's case 1, but for its absolute tolerance: the scale of its misfit is unknown.
        algorithm = hybridplug.preset(
            name, pop_size=20, iterations=54, step=0.5, refiner_iterations=54
        )
    elif name != REFLECTORS:
        choice("algorithm", name, [REFLECTORS, *hybridplug.names("preset")])
        algorithm = hybridplug.preset(name)
    files = output.prepare(options, shot_output.FILES)
    settings = {
        "algorithm": name,
        "engine": _engine(options)["engine"],
        "density": problem.density.rule,
    }

    def report(found: Inversion) -> None:
        remarks = output.Remarks([*notes, *found.notes], found.warnings)
        shot_output.report_inversion(
            problem, found, reference, settings, remarks, files, options.as_json
        )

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
    name = options.engine or "layered"
    return {"engine": name, "spacing": options.spacing, "courant": options.courant}


def _survey(options: Options, wavelet: Wavelet, dt: float, samples: int, start: float) -> Survey:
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


def _bounds(options: Options, survey: Survey, background: Background | None) -> LayerBounds:
    if options.bounds:
        refuse(options, RANGES, "with --bounds, which gives every range")
        return read_bounds(options.bounds, density=options.density in (None, "given"))
    speeds = options.velocity
    if speeds is None and background and background.velocity is not None:
        known = background.velocity
        speeds = known.min() / _AROUND_THE_BACKGROUND, known.max() * _AROUND_THE_BACKGROUND
    if options.layers is None or speeds is None:
        raise InputError(
            "Say what to look for: --layers N with --velocity LOW HIGH, or --bounds FILE."
        )
    layers = count("--layers", options.layers, 1, MAX_INVERTED_LAYERS)
    velocities: list[Range] = [speeds] * layers
    if options.top_velocity is not None:
        velocities[0] = options.top_velocity
    fastest = max(positive("--velocity", value) for value in speeds)
    travelled = fastest * max(0, survey.end - survey.wavelet.span[0])
    in_reach = (0, (travelled + survey.source + max(survey.receivers)) / 2)
    return LayerBounds(velocities, [options.depth or in_reach] * (layers - 1))
