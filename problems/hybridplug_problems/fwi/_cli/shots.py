"""The command's tasks for a shot: model it, invert it, and run the paper's case."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

import hybridplug
from hybridplug import InputError, StopReason
from hybridplug.terminal import progress
from hybridplug_problems.fwi._cli import output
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
from hybridplug_problems.fwi._model.checks import Array, choice, count, positive, sign_of
from hybridplug_problems.fwi._model.density import choose_density
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers, Range, one_way_times
from hybridplug_problems.fwi._model.remarks import Remarks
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

_FILES = {
    "layers": "layers.csv",
    "profile": "profile.csv",
    "fit": "fit.csv",
    "picture": "inversion.png",
    "summary": "inversion.json",
}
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
    engine = _engine(options)
    traces = with_noise(options, gain * simulate(layers, survey, **engine, density=options.density))
    output.write_table(files["traces"], {"time_s": survey.times, **output.numbered(trace=traces)})
    from hybridplug_problems.fwi._cli.shot_pictures import modelling_picture

    modelling_picture(layers, survey, traces).savefig(files["picture"])
    line = (
        f"Modelled {len(traces)} trace(s) of {survey.samples:,} samples, {survey.dt:g} s apart, "
        f"over {layers.velocities.size:,} layer(s) with the {engine['engine']} engine."
    )
    facts = {"engine": engine["engine"], **_survey_facts(survey)}
    remarks = Remarks([*notes, rule.describe(layers.velocities)], _unheard(layers, survey))
    output.finish(facts, [line], remarks, files, options.as_json)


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
        background_error=options.background_error,
        gain=options.gain,
        polarity=options.polarity,
        density=options.density,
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
    files = output.prepare(options, _FILES)

    def report(found: Inversion) -> None:
        from hybridplug_problems.fwi._cli.shot_pictures import inversion_picture

        table = _write_tables(problem, found, files)
        inversion_picture(problem, found, reference).savefig(files["picture"])
        rows = zip(*table.values(), strict=True)
        facts = {
            "layers": [dict(zip(table, row, strict=True)) for row in rows],
            "misfit": found.misfit,
            "gains": found.gains.tolist(),
            "n_eval": sum(run.n_eval for run in found.runs),
            "algorithm": name,
            "engine": _engine(options)["engine"],
            "density": problem.density.rule,
            **_survey_facts(problem.survey),
            # The residuals are in fit.csv.
            "runs": [
                {k: v for k, v in run.to_dict().items() if k != "residuals"} for run in found.runs
            ],
        }
        remarks = Remarks([*notes, *found.notes], list(found.warnings))
        output.finish(facts, _lines(problem, found, table, facts), remarks, files, options.as_json)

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


def _write_tables(
    problem: FwiProblem, found: Inversion, files: dict[str, Path]
) -> dict[str, Array]:
    """Write the layers, the profile and the fit. Returns the columns that describe the layers."""
    layers = found.layers
    columns = {"top": np.r_[0, layers.interfaces], "velocity": layers.velocities}
    if layers.densities is not None:
        columns["density"] = layers.densities
    tops, layer = np.r_[0, layers.twt], np.searchsorted(layers.twt, found.twt, "right")
    velocity = layers.velocities[layer]
    depth = columns["top"][layer] + velocity * (found.twt - tops[layer]) / 2
    profile = output.profile_columns(found.twt, found.impedance, found.low, found.high)
    output.write_table(files["layers"], columns)
    output.write_table(files["profile"], {**profile, "velocity": velocity, "depth": depth})
    output.write_fit(files["fit"], problem.survey.times, problem.observed, found.traces)
    return {**columns, "twt": tops, "impedance": layers.impedances}


def _lines(
    problem: FwiProblem, found: Inversion, table: dict[str, Array], facts: dict[str, Any]
) -> list[str]:
    if truth := problem.truth:
        table = {**table, "true top": np.r_[0, truth.interfaces], "true velocity": truth.velocities}
    widths = {name: max(10, len(name) + 1) for name in table}
    lines = ["layer" + "".join(f" {name:>{width}}" for name, width in widths.items())]
    for n in range(problem.layer_count):
        cells = (f" {table[name][n]:>{width}.5g}" for name, width in widths.items())
        lines.append(f"{n + 1:>5}{''.join(cells)}")
    seconds, last = sum(run.exec_time for run in found.runs), found.runs[-1]
    lines.append(
        f"\nMisfit {found.misfit:.3g} ({problem.misfit.kind}) after {facts['n_eval']:,} models "
        f"in {seconds:.2g} s, by {facts['algorithm']} with seed {last.seed}."
    )
    if problem.misfit.fit_gain:
        lines.append(f"Gain: {', '.join(f'{gain:.4g}' for gain in found.gains)}")
    if last.stop_reason is StopReason.BUDGET:
        lines.append("The budget is spent; a larger --budget may fit better.")
    elif last.stop_reason is StopReason.INTERRUPTED:
        lines.append("The search was interrupted; these are the best layers so far.")
    return lines


def _survey_facts(survey: Survey) -> dict[str, Any]:
    return {
        name: getattr(survey, name) for name in ("source", "receivers", "dt", "start", "samples")
    }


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
