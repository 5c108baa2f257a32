"""The options of `hybridplug fwi`. The work is in `tasks`, which `--help` does not load."""

from pathlib import Path
from typing import Annotated, Any

import typer

SURVEY, MODELLING, INVERSION, ENGINE = "Survey", "Modelling", "Inversion", "Engine"
STACK, GROUND = "Post-stack traces", "What is known of the ground"


def _option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


def fwi_command(
    file: Annotated[
        Path | None,
        typer.Argument(help="Traces to invert: a text table, .npy or SEG-Y.", show_default=False),
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(
            help="A layer table, velocity profile or LAS log to model traces from. "
            "With FILE, it is only drawn for comparison."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("fwi-results"),
    seed: Annotated[int, typer.Option(min=0, help="Seeds the search and the noise.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    post_stack: Annotated[
        bool, _option(STACK, "The traces are stacked: find impedance against time.", "--post-stack")
    ] = False,
    fit_phase: Annotated[bool, _option(STACK, "Fit the wavelet's phase.", "--fit-phase")] = False,
    well_trace: Annotated[
        int | None, _option(STACK, "The trace at the log's well. Default: the one that ties best.")
    ] = None,
    workers: Annotated[
        int | None, _option(STACK, "Processes for a line. Default: as many as pay.")
    ] = None,
    background: Annotated[
        Path | None, _option(GROUND, "The trend: a LAS log, or a table in depth or twt.")
    ] = None,
    background_start: Annotated[
        float | None, _option(GROUND, "The two-way time of the background's first values.")
    ] = None,
    background_error: Annotated[
        float | None, _option(GROUND, "How far its trend may be off, such as 0.05 for 5%.")
    ] = None,
    curve: Annotated[
        list[str] | None,
        _option(GROUND, "A curve or column to use, such as velocity=DTCO.", metavar="[ROLE=]NAME"),
    ] = None,
    density: Annotated[
        str | None,
        _option(
            GROUND,
            "Default: given in the table, or else constant.",
            metavar="constant|gardner|given",
        ),
    ] = None,
    source: Annotated[float | None, _option(SURVEY, "The source's depth.")] = None,
    receiver: Annotated[
        list[float] | None, _option(SURVEY, "A receiver's depth; once for each trace.")
    ] = None,
    frequency: Annotated[
        float | None, _option(SURVEY, "The peak frequency of a Ricker wavelet, in Hz.")
    ] = None,
    delay: Annotated[
        float | None,
        _option(SURVEY, "The time of the Ricker's peak. Default: one period; 0 in a stack."),
    ] = None,
    wavelet: Annotated[
        Path | None, _option(SURVEY, "Your own wavelet, in any format that FILE can have.")
    ] = None,
    phase: Annotated[float | None, _option(SURVEY, "Degrees to turn the wavelet by.")] = None,
    gain: Annotated[
        float | None, _option(SURVEY, "The known factor from modelled to recorded amplitudes.")
    ] = None,
    polarity: Annotated[
        str | None,
        _option(SURVEY, "The gain's sign, if only that is known.", metavar="normal|reverse"),
    ] = None,
    dt: Annotated[
        float | None, _option(SURVEY, "The sample interval in seconds. Default: the file's.")
    ] = None,
    start: Annotated[
        float | None, _option(SURVEY, "The time of the first sample. Default: the file's, or 0.")
    ] = None,
    surface: Annotated[
        str | None, _option(SURVEY, "At depth 0. Default: absorbing.", metavar="absorbing|free")
    ] = None,
    record: Annotated[
        str | None,
        _option(
            SURVEY,
            "Arrivals are the wavelet's integral (field, the default) or the wavelet (rate).",
            metavar="field|rate",
        ),
    ] = None,
    duration: Annotated[float | None, _option(MODELLING, "Seconds to record.")] = None,
    noise: Annotated[
        float | None,
        _option(
            MODELLING,
            "White noise to add, as a share of each trace's RMS. With a FILE of post-stack traces, "
            "the noise that they hold. Default there: from the log, or that of field data.",
        ),
    ] = None,
    trace: Annotated[
        list[int] | None, _option(INVERSION, "A trace of FILE to use, from 1. Default: all.")
    ] = None,
    layers: Annotated[int | None, _option(INVERSION, "How many layers to fit.")] = None,
    velocity: Annotated[
        tuple[float, float] | None,
        _option(INVERSION, "The range of their velocities.", metavar="LOW HIGH"),
    ] = None,
    top_velocity: Annotated[
        float | None, _option(INVERSION, "The first layer's velocity, if it is known.")
    ] = None,
    depth: Annotated[
        tuple[float, float] | None,
        _option(INVERSION, "The range of interfaces. Default: all in reach.", metavar="LOW HIGH"),
    ] = None,
    bounds: Annotated[
        Path | None,
        _option(INVERSION, "A table of ranges for each layer, in place of the four options above."),
    ] = None,
    misfit: Annotated[str | None, _option(INVERSION, "Default: l2.", metavar="l2|envelope")] = None,
    fit_gain: Annotated[
        bool, _option(INVERSION, "Fit each trace's unknown gain and polarity.", "--fit-gain")
    ] = False,
    window: Annotated[
        tuple[float, float] | None,
        _option(INVERSION, "Fit only these seconds of the traces.", metavar="START END"),
    ] = None,
    algorithm: Annotated[
        str | None,
        _option(INVERSION, "A preset, or reflectors: the default for FILE.", metavar="NAME"),
    ] = None,
    budget: Annotated[int | None, _option(INVERSION, "The most models to try.")] = None,
    variant: Annotated[
        str | None, _option(INVERSION, "The bounds of the paper's case.", metavar="paper|wide")
    ] = None,
    engine: Annotated[
        str | None,
        _option(ENGINE, "Default: layered, which is exact.", metavar="layered|fd|fd-paper"),
    ] = None,
    spacing: Annotated[
        float | None, _option(ENGINE, "The grid spacing. Default: from the wavelet.")
    ] = None,
    courant: Annotated[
        float | None, _option(ENGINE, "The Courant number. Default: 0.9; 1/6 for fd-paper.")
    ] = None,
) -> None:
    """Invert seismic traces for layers or impedance, or model them. With no file, run the paper's case.

    Times are in seconds. Depths and velocities share one unit of length, such as m and m/s.

    Model: hybridplug fwi --model layers.csv --source 20 --receiver 60 --frequency 15 --duration 2

    Invert: hybridplug fwi trace.csv --source 20 --receiver 60 --frequency 15 --layers 4 --velocity 1400 4000 --fit-gain

    Stack: hybridplug fwi line.sgy --post-stack --background well.las --frequency 25
    """  # noqa: E501
    options = dict(locals())
    from hybridplug_problems.fwi._cli.tasks import run

    run(options)
