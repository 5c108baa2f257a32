"""`hybridplug run`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from hybridplug import terminal
from hybridplug._base.errors import HybridplugError, InputError, Interrupted
from hybridplug._base.result import Result
from hybridplug._cli import arguments
from hybridplug._run.minimize import DEFAULT_PRESET, minimize

Setting = list[str] | None


def run(
    problem: Annotated[
        str,
        Argument(
            help="A registered problem, or FILE.py:NAME for a function, Program or pymoo problem."
        ),
    ],
    algorithm: Annotated[
        str, Option("--algorithm", "-a", help="A preset, a pipeline's FILE.toml, or FILE.py:NAME.")
    ] = DEFAULT_PRESET,
    option: Annotated[
        Setting, Option("--option", "-o", metavar="NAME=VALUE", help="An option of the preset.")
    ] = None,
    problem_option: Annotated[
        Setting,
        Option("--problem-option", "-p", metavar="NAME=VALUE", help="An option of the problem."),
    ] = None,
    bounds: Annotated[
        Setting,
        Option(metavar="LOW:HIGH,...", help="A function's bounds; else its file's `bounds`."),
    ] = None,
    x0: Annotated[
        Setting, Option(metavar="X,Y,...", help="A starting guess; may be repeated.")
    ] = None,
    budget: Annotated[int | None, Option(help="The most calls of the objective.")] = None,
    generations: Annotated[int | None, Option(help="The most generations.")] = None,
    target: Annotated[float | None, Option(help="Stop at a value this low.")] = None,
    time_limit: Annotated[
        float | None, Option(help="Start no call after this many seconds.")
    ] = None,
    seed: Annotated[int | None, Option(help="Fixes the sequence of points.")] = None,
    workers: Annotated[
        int | None, Option(help="Processes on this machine; -1 for all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(help="Use a Dask cluster: its scheduler's address or FILE.json.")
    ] = None,
    timeout: Annotated[float | None, Option(help="End a call after this many seconds.")] = None,
    on_error: Annotated[
        str, Option(metavar="raise|skip", help="Stop at a failed call, or record it and go on.")
    ] = "raise",
    retries: Annotated[int, Option(help="How often a failed call is tried again.")] = 0,
    journal: Annotated[
        Path | None, Option(help="Record every call here; the same command again resumes.")
    ] = None,
    journal_tag: Annotated[str | None, Option(help="Names the problem in the journal.")] = None,
    as_json: arguments.AsJson = False,
) -> None:
    """Minimise a problem, and print the result with its phases.

    Exits with 1 on an error, 3 if no valid, feasible point was found, and 130 on Ctrl-C.
    """
    try:
        with arguments.stdout_to_stderr(as_json):
            objective, setting = arguments.load_problem(
                problem, arguments.parse_options(problem_option)
            )
            hybrid = arguments.load_algorithm(algorithm, arguments.parse_options(option))
            if bounds:
                setting["bounds"] = arguments.parse_bounds(bounds)
            if callable(objective) and "bounds" not in setting:
                raise InputError(
                    "The bounds are missing. Pass --bounds=LOW:HIGH,LOW:HIGH, or set `bounds` "
                    "in the file."
                )
            policy: Any = on_error
            with arguments.connected(workers, scheduler) as pool, terminal.progress(problem) as bar:
                result = minimize(
                    objective,
                    hybrid,
                    None if generations is None else ("n_gen", generations),
                    x0=[arguments.parse_numbers(guess, "--x0") for guess in x0] if x0 else None,
                    budget=budget,
                    target=target,
                    time_limit=time_limit,
                    seed=seed,
                    workers=pool,
                    timeout=timeout,
                    on_error=policy,
                    retries=retries,
                    journal=journal,
                    journal_tag=journal_tag,
                    observers=[bar],
                    **setting,
                )
    except (Interrupted, HybridplugError) as error:
        if error.result is not None and error.result.F is not None:
            _show(error.result, as_json)
        if isinstance(error, Interrupted):
            raise typer.Exit(130) from None
        raise
    _show(result, as_json)
    if not result.success:
        raise typer.Exit(3)


def _show(result: Result, as_json: bool) -> None:
    if as_json:
        terminal.print_json(result.to_dict())
    else:
        terminal.print_result(result)
