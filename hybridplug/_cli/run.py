"""`hybridplug run`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

from hybridplug import terminal
from hybridplug._base.errors import HybridplugError, InputError, Interrupted, warn
from hybridplug._base.run_options import RUN_OPTIONS, RunOptions
from hybridplug._cli import arguments, first_steps, guesses
from hybridplug._cli.arguments import Setting
from hybridplug._cli.front import FrontFile, FrontFlags, Pick
from hybridplug._problem.domain import Domain
from hybridplug._problem.goal import GOALS
from hybridplug._problem.objective import Objective, domain_of
from hybridplug._problem.points import Array
from hybridplug._program.program import Program
from hybridplug._run.as_hybrid import DEFAULT_PRESET
from hybridplug._run.minimize import as_problem, solve_for


def run(
    problem: Annotated[
        str,
        Argument(
            help="A problem's FILE.toml; FILE.py:NAME for a function, Program or pymoo problem; "
            "or a registered problem."
        ),
    ],
    init: Annotated[
        bool, Option("--init", help="Write FILE.toml as a commented starter, and stop.")
    ] = False,
    trial: Annotated[
        bool, Option("--trial", help="Make one call, show what was read, and stop.")
    ] = False,
    budget: Annotated[int | None, Option(help="The most calls of the objective.")] = None,
    generations: Annotated[int | None, Option(help="The most generations.")] = None,
    target: Annotated[
        float | None, Option(help="Stop at a value this good; for one objective.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(help="Start no call after this many seconds.")
    ] = None,
    objective: arguments.Objectives = None,
    minimize: Annotated[
        bool, Option("--minimize", help="Look for the lowest value, as by default.")
    ] = False,
    maximize: arguments.Maximize = False,
    least_squares: arguments.LeastSquares = False,
    noisy: arguments.Noisy = None,
    bounds: arguments.Bounds = None,
    x0: arguments.Guesses = None,
    start_from: Annotated[
        Path | None,
        Option(
            metavar="JOURNAL", help="Call its five best points, or five along its front, first."
        ),
    ] = None,
    known: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="A CSV file or journal whose values still hold; may be repeated."
        ),
    ] = None,
    algorithm: Annotated[
        str | None,
        Option(
            "--algorithm",
            "-a",
            help=f"A preset, a pipeline's FILE.toml, or FILE.py:NAME. [default: {DEFAULT_PRESET}]",
        ),
    ] = None,
    option: arguments.Options = None,
    problem_option: arguments.ProblemOptions = None,
    seed: Annotated[int | None, Option(help="Fixes the sequence of points.")] = None,
    workers: arguments.Workers = None,
    scheduler: arguments.Scheduler = None,
    asynchronous: Annotated[
        bool | None, Option(help="Give each free worker a point at once. Runs then differ.")
    ] = None,
    timeout: Annotated[float | None, Option(help="End a call after this many seconds.")] = None,
    on_error: arguments.OnError = None,
    retries: Annotated[int | None, Option(help="How often a failed call is tried again.")] = None,
    journal: Annotated[
        Path | None, Option(help="Record every call here; the same command again resumes.")
    ] = None,
    journal_tag: Annotated[str | None, Option(help="Names the problem in the journal.")] = None,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Try the journal's failed calls again, after a mend.")
    ] = False,
    front: FrontFile = None,
    pick: Pick = None,
    as_json: arguments.AsJson = False,
) -> None:
    """Optimise a problem, and print the result with its phases.

    A flag replaces the same setting of a problem file. Exits with 1 on an error, 3 if no valid,
    feasible point was found, and 130 on Ctrl-C.
    """
    flags = {name: value for name, value in locals().items() if value is not None}
    of_front = front is not None or pick is not None
    if (init or trial) and of_front:
        raise InputError("--front and --pick go with a search, not with --init or --trial.")
    if init:
        if trial:
            raise InputError("Give --init first, and --trial once the file describes your problem.")
        first_steps.write_starter(problem)
        return
    function, wanted = None, FrontFlags()
    try:
        with arguments.stdout_to_stderr(as_json):
            function, goal, setting = arguments.load_described(problem, problem_option)
            goal, setting["objective"] = arguments.goal_and_objective(
                goal, setting.get("objective"), [k for k in GOALS if flags[k]], objective or []
            )
            guess = setting.get("x0")
            setting |= {name: flags[name] for name in (*RUN_OPTIONS, "seed") if name in flags}
            word = algorithm or str(setting.get("algorithm", DEFAULT_PRESET))
            setting["algorithm"] = arguments.load_algorithm(word, arguments.parse_options(option))
            described = arguments.description(problem, function, setting, bounds, x0)
            built = as_problem(function, goal, **described)
            domain = domain_of(built)
            starts = _starts(domain, guess, x0, start_from)
            setting["x0"] = starts if len(starts) else None
            if of_front:
                posed = Objective(built, goal, RunOptions(x0=setting["x0"]))
                wanted = FrontFlags(front, pick, posed.goal.directions, setting.get("known"))
            setting["termination"] = None if generations is None else ("n_gen", generations)
            if trial:
                point = starts[:1] if len(starts) else guesses.middle(domain)
                setting = {"budget": 1, "x0": point, "timeout": setting.get("timeout")}
                first_steps.print_written(function, domain.point(point[0]))
            with (
                arguments.connected(workers, scheduler) as pool,
                terminal.progress(problem) as bar,
                first_steps.keeping_folders(function if trial else None) as folders,
            ):
                if scheduler:
                    setting["workers"] = pool
                result = solve_for(goal, built, observers=[bar], **setting)
    except (Interrupted, HybridplugError) as error:
        if error.result is not None and error.result.F is not None:
            wanted.show(error.result, as_json, terminal.print_result)
        if isinstance(error, Interrupted):
            raise typer.Exit(130) from None
        if isinstance(function, Program):  # the traceback would show only our own code
            error.__cause__ = None
        raise
    if trial and not as_json:
        first_steps.print_trial(result, folders)
    else:
        wanted.show(result, as_json, terminal.print_result)
    if result.F is None if trial else not result.success:
        raise typer.Exit(3)


def _starts(domain: Domain, of_file: Any, typed: Setting, journal: Path | None) -> Array:
    rows = [np.empty((0, domain.n_var)), *(guesses.parse_point(one, domain) for one in typed or ())]
    if of_file is not None and not typed:
        try:
            rows.append(domain.encode(of_file, "x0"))
        except InputError as error:
            # A script's x0 may mean something else, and --bounds may have left a guess outside.
            warn(f"The file's guess is not used. {error}")
    if journal:
        rows.insert(0, guesses.best_of_journal(journal, domain, np.vstack(rows)))
    return np.vstack(rows)
