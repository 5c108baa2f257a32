"""`hybridplug compare`."""

import functools
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

from hybridplug import terminal
from hybridplug._base.errors import InputError
from hybridplug._base.files import fixed_path
from hybridplug._cli import arguments, guesses
from hybridplug._cli.arguments import Setting
from hybridplug._compare import compare as studies
from hybridplug._compare.study import Study, output_path, table_name
from hybridplug._problem.goal import Goal
from hybridplug._problem.objective import domain_of
from hybridplug._program.problem_file import is_problem_file
from hybridplug._run.minimize import as_problem


def compare(
    problems: Annotated[
        list[str],
        Argument(help="Problem files, registered problems, or FILE.py:NAME."),
    ],
    algorithm: Annotated[
        list[str],
        Option(
            "--algorithm",
            "-a",
            help="A preset, a pipeline's FILE.toml, or FILE.py:NAME; repeat it for each.",
        ),
    ],
    option: arguments.Options = None,
    problem_option: arguments.ProblemOptions = None,
    bounds: arguments.Bounds = None,
    x0: arguments.Guesses = None,
    objective: arguments.Objectives = None,
    maximize: arguments.Maximize = False,
    least_squares: arguments.LeastSquares = False,
    noisy: arguments.Noisy = None,
    seeds: Annotated[
        int, Option(help="Runs of each algorithm on each problem.")
    ] = studies.DEFAULT_SEEDS,
    budget: Annotated[int | None, Option(help="The most calls of the objective a run.")] = None,
    pop_sizes: Annotated[
        str | None, Option(metavar="N,N,...", help="Run each algorithm at each population size.")
    ] = None,
    target: Annotated[float | None, Option(help="A value this good is a success.")] = None,
    tolerance: Annotated[
        float | None, Option(help="Else success is this near the known optimum's value (1e-4).")
    ] = None,
    x_tolerance: Annotated[
        float | None, Option(help="Or each variable within this share of its true value.")
    ] = None,
    workers: arguments.Workers = None,
    scheduler: arguments.Scheduler = None,
    run_timeout: Annotated[float | None, Option(help="End a run after this many seconds.")] = None,
    on_error: arguments.OnError = None,
    file: Annotated[
        Path | None, Option(help="Record every run here; the same command again resumes.")
    ] = None,
    csv: Annotated[Path | None, Option(help="Also write a table to this FILE.csv.")] = None,
    table: Annotated[
        str, Option(metavar="summary|runs|tests", help="The table for --csv.")
    ] = "summary",
    as_json: arguments.AsJson = False,
) -> None:
    """Run algorithms on problems with many seeds, and print statistics.

    Exits with 1 on an error, 3 if a run failed, and 130 on Ctrl-C.
    """
    table_name(table)
    if csv is not None:
        csv = output_path(fixed_path(csv), ".csv")
        if file is not None and csv.resolve() == file.expanduser().resolve():
            raise InputError("--csv and --file must name different files.")
    for words in (algorithm, problems):
        if twice := [word for word in words if words.count(word) > 1]:
            raise InputError(f"{twice[0]} is given twice.")
    kinds = ["maximize"] * maximize + ["least_squares"] * least_squares
    if len(kinds) > 1:
        raise InputError("Give --maximize or --least-squares, not both.")
    options = arguments.parse_options(option)
    try:
        with arguments.stdout_to_stderr(as_json):
            flags = {"goal": kinds[0] if kinds else None, "noisy": noisy}
            flags["objective"] = _objective(objective or [], kinds)
            given = {name: value for name, value in flags.items() if value is not None}
            posed = {word: _problem(word, problem_option, bounds, x0, given) for word in problems}
            with arguments.connected(workers, scheduler) as pool:
                study = studies.compare(
                    {word: functools.partial(_algorithm, word, options) for word in algorithm},
                    posed,
                    seeds=seeds,
                    budget=budget,
                    pop_sizes=None if pop_sizes is None else _sizes(pop_sizes, options),
                    target=target,
                    tolerance=tolerance,
                    x_tolerance=x_tolerance,
                    workers=pool,
                    run_timeout=run_timeout,
                    on_error=on_error,  # type: ignore[arg-type]
                    file=file,
                )
    except studies.StudyInterrupted as interruption:
        _show(interruption.study, as_json)
        advice = "The same command goes on from here." if file else "With --file, a study resumes."
        typer.echo(f"Interrupted. {advice}", err=True)
        raise typer.Exit(130) from None
    _show(study, as_json)
    if csv is not None:
        study.to_csv(csv, table=table_name(table))
    if any(row["errors"] for row in study.summary):
        raise typer.Exit(3)


def _objective(words: list[str], kinds: list[str]) -> Any:
    """One bare name keeps each problem's own direction."""
    directions = arguments.directions_of(words, kinds, Goal(), {})
    return words[0] if len(words) == 1 and words[0] in directions else directions or None


def _algorithm(word: str, options: dict[str, Any], /, **size: int) -> Any:
    return arguments.load_algorithm(word, options | size)


def _problem(
    word: str, options: Setting, bounds: Setting, x0: Setting, given: dict[str, Any]
) -> dict[str, Any]:
    problem, _, setting = arguments.load_described(word, options)
    described = arguments.description(word, problem, setting, bounds, x0)
    named = described | {k: v for k, v in given.items() if k == "objective"}
    domain = domain_of(as_problem(problem, Goal(), **named))
    if x0:
        described["x0"] = np.vstack([guesses.parse_point(text, domain) for text in x0])
    elif "x0" in setting and np.isinf([domain.lower, domain.upper]).any():
        # A script's x0 may mean something else, so it counts only where a guess is needed.
        described["x0"] = setting["x0"]
    return {"problem": word if is_problem_file(word) else problem, **described, **given}


def _sizes(text: str, options: dict[str, Any]) -> list[Any]:
    if "pop_size" in options:
        raise InputError("Give --pop-sizes or the option pop_size, not both.")
    return [int(n) if n.is_integer() else n for n in arguments.parse_numbers(text, "--pop-sizes")]


def _show(study: Study, as_json: bool) -> None:
    if as_json:
        terminal.print_json(study.to_dict())
    else:
        print(study)
