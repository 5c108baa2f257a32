"""The command's tasks for post-stack traces: model one, and invert one or a line of them."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._cli import output, stack_output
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
from hybridplug_problems.fwi._files.segy import is_segy
from hybridplug_problems.fwi._files.traces import read_traces
from hybridplug_problems.fwi._model.checks import count, sign_of
from hybridplug_problems.fwi._model.density import choose_density
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._model.remarks import Remarks
from hybridplug_problems.fwi._model.survey import MAX_SAMPLES
from hybridplug_problems.fwi._model.wavelets import turned
from hybridplug_problems.fwi._stack.inversion import (
    MAX_VALUES,
    Stopped,
    invert_stack,
)
from hybridplug_problems.fwi._stack.result import StackInversion

_SECONDS_BETWEEN_LINES = 10


def model(options: Options) -> None:
    notes: list[str] = []
    layers = _with_density(model_of(options, notes), options, notes)
    require(options, ["duration"])
    wavelet = turned(wavelet_of(options, options.dt, notes), options.phase)
    dt, samples = time_axis(options, wavelet)
    times = (options.start or 0.0) + dt * np.arange(
        count("The number of samples", samples, 2, MAX_SAMPLES)
    )
    gain = sign_of(options.polarity, options.gain) or options.gain or 1
    files = output.prepare(options, output.MODELLING_FILES)
    trace = np.zeros(samples)
    for twt, reflection in zip(
        layers.twt, np.tanh(np.diff(np.log(layers.impedances)) / 2), strict=True
    ):
        heard = slice(*np.searchsorted(times, np.add(wavelet.span, twt)))
        trace[heard] += gain * reflection * wavelet(times[heard] - twt)
    silent = ["No reflection lies within the trace. Check the model's units."] * (not trace.any())
    stack_output.report_modelling(
        layers,
        times,
        with_noise(options, trace[None]),
        Remarks(notes, silent),
        files,
        options.as_json,
    )


def invert_file(options: Options) -> None:
    notes: list[str] = []
    chosen = options.trace or ()
    recording = read_traces(
        options.file, dt=options.dt, start=options.start, chosen=chosen, most=MAX_VALUES
    )
    wavelet = None
    if options.wavelet or options.frequency is not None:
        wavelet = wavelet_of(options, recording.dt, notes)
    else:
        refuse(options, ["delay"], "without --frequency")
    if options.fit_gain and options.gain is not None:
        raise InputError("Give the gain or have it fitted, not both.")
    if not (options.background or options.model):
        refuse(options, ["density"], "without --background")
    background = background_of(options, options.density)
    reference = _with_density(model_of(options, notes), options, []) if options.model else None
    line = len(recording.traces) > 1
    if line:
        refuse(options, ["model"], "with a line of traces. Pick one with --trace")
    numbers = list(options.trace or range(1, len(recording.traces) + 1))
    if options.well_trace not in (None, *numbers):
        raise InputError(f"--well-trace {options.well_trace} is none of the traces to invert.")
    files = output.prepare(options, stack_output.files(line, is_segy(options.file)))

    def report(found: StackInversion) -> None:
        remarks = Remarks([*notes, *found.notes], list(found.warnings))
        stack_output.report_inversion(
            found, numbers, background, reference, remarks, files, options
        )

    try:
        with _progress() as progress:
            found = invert_stack(
                recording.traces,
                dt=recording.dt,
                start=recording.start,
                background=background,
                background_error=options.background_error or 0.0,
                wavelet=wavelet,
                phase=options.phase or 0.0,
                well_trace=options.well_trace and numbers.index(options.well_trace),
                progress=progress,
                **{
                    name: getattr(options, name)
                    for name in ("gain", "polarity", "fit_phase", "noise", "window", "workers")
                },
            )
    except Stopped as stop:
        report(stop.partial)
        raise
    report(found)


def _with_density(layers: Layers, options: Options, notes: list[str]) -> Layers:
    rule = choose_density(options.density, layers.densities, layers.velocities)
    notes.append(rule.describe(layers.velocities))
    return Layers(layers.velocities, layers.interfaces, densities=rule.of(layers.velocities))


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar in a terminal. In a log, a line now and then."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, last = Console(stderr=True), time.monotonic()
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Inverting", total=None)

        def show(done: int, total: int) -> None:
            nonlocal last
            bar.update(task, completed=done, total=total)
            if (
                not console.is_terminal
                and total > 1
                and time.monotonic() > last + _SECONDS_BETWEEN_LINES
            ):
                last = time.monotonic()
                print(f"Inverted {done:,} of {total:,} traces", file=sys.stderr, flush=True)

        yield show
