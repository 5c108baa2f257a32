"""The front door of studies: `compare`."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt
from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError, Interrupted
from hybridplug._base.options import check_names, checked_values
from hybridplug._compare.study import Study
from hybridplug._study import contestants, store
from hybridplug._study.records import Key, Plan, Record
from hybridplug._study.resuming import differences
from hybridplug._study.runner import Runner, Runs, seeded_globals

DEFAULT_SEEDS, DEFAULT_TOLERANCE = 20, 1e-4


class StudyInterrupted(Interrupted):
    """Ctrl-C ended the study; `study` holds the runs that had finished."""

    study: Study


@dataclass(frozen=True)
class _Settings:
    budget: Annotated[int, Ge(1)] | None
    tolerance: Annotated[float, Ge(0)] | None
    x_tolerance: Annotated[float, Ge(0)] | None
    run_timeout: Annotated[float, Gt(0)] | None
    on_error: Literal["raise", "skip"]
    file: Path | None


def compare(
    algorithms: Any,
    problems: Any,
    *,
    seeds: int | Iterable[int] = DEFAULT_SEEDS,
    budget: int | None = None,
    pop_sizes: Iterable[int] | None = None,
    target: float | Mapping[str, float] | None = None,
    tolerance: float | None = None,
    x_tolerance: float | None = None,
    bounds: Any = None,
    constraints: Any = None,
    integrality: Any = None,
    workers: Any = None,
    run_timeout: float | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    file: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **unknown: Any,
) -> Study:
    """Run every algorithm on every problem with every seed.

    Args:
        algorithms: A list, or a dict by name, of presets' names, Hybrids, pymoo algorithms, or
            classes and functions that build one.
        problems: A list, or a dict by name, of problems' names, pymoo Problems or functions.
        seeds: A count, for the seeds from 0 up, or the seeds themselves.
        budget: The most calls of the objective in one run.
        pop_sizes: Build each algorithm with each of these as `pop_size`.
        target: A feasible value this low is a success; a dict gives one for each problem's name.
        tolerance: Without a target, success is the known optimum plus this (1e-4), times the
            optimum's size where that is above 1.
        x_tolerance: Judge by place instead: each variable within this share of its true value.
        bounds: For plain functions, as in `minimize`; so are `constraints` and `integrality`.
        workers: A number of processes (-1: all cores), an executor or a Dask client.
        run_timeout: End a run after this many seconds, and count it as failed.
        on_error: "raise" fails the run at a failed call; "skip" counts the call and goes on.
        file: Records each run as it ends. The same call again resumes from it.
        progress: Show a bar, if stderr is a terminal or a notebook.
    """
    given = dict(locals())
    check_names("compare", given.pop("unknown"), given)
    checked = {name: given[name] for name in _Settings.__annotations__}
    settings = _Settings(**checked_values("compare", _Settings, checked))
    if x_tolerance is not None and (target is not None or tolerance is not None):
        raise InputError("Judge by x_tolerance, or by target and tolerance, but not by both.")

    built = contestants.read_algorithms(algorithms, pop_sizes)
    posed = contestants.read_problems(
        problems, {"bounds": bounds, "constraints": constraints, "integrality": integrality}
    )
    seeds = contestants.read_seeds(seeds)
    if (total := len(built) * len(posed) * len(seeds)) > contestants.MAX_RUNS:
        raise InputError(f"A study holds up to {contestants.MAX_RUNS:,} runs, not {total:,}.")
    allowed = DEFAULT_TOLERANCE if settings.tolerance is None else settings.tolerance
    plan = Plan(
        contestants.plan_algorithms(built),
        contestants.plan_problems(posed, target, allowed, by_place=x_tolerance is not None),
        seeds,
        settings.budget,
        settings.on_error,
        settings.x_tolerance,
    )

    runner = Runner(plan, built, posed)
    with ExitStack() as stack:
        stack.enter_context(seeded_globals(None))
        backend = stack.enter_context(closing(runner.backend(workers, settings.run_timeout)))
        writer, records = None, {}
        if settings.file is not None:
            writer = stack.enter_context(closing(store.Writer(settings.file.expanduser())))
            records = _resume(writer, plan, posed)
        waiting = _waiting(plan, records)
        advance = stack.enter_context(_bar(total, total - len(waiting), progress))

        def keep(record: Record) -> None:
            records[record.key] = record
            if writer:
                writer.append(record)
            advance(record)

        try:
            if waiting:
                backend.fill(Runs(runner, waiting, keep))
        except KeyboardInterrupt:
            advice = "The same call goes on from here." if writer else "With file=, it resumes."
            interruption = StudyInterrupted(
                f"{len(records):,} of {total:,} runs are done. {advice}"
            )
            interruption.study = Study(plan, records)
            raise interruption from None
    return Study(plan, records)


def _resume(writer: store.Writer, plan: Plan, problems: Mapping[str, Problem]) -> dict[Key, Record]:
    path = writer.path
    stored = store.read_contents(path) if path.exists() else store.Contents(None, {}, 0)
    if stored.plan and (
        fault := next(differences(stored.plan, stored.records.values(), plan, problems), None)
    ):
        raise InputError(
            f"{path} belongs to a different study: {fault}. It is unchanged. A study may gain "
            "algorithms, problems and seeds; for any other change, choose another file."
        )
    writer.begin(stored, plan)
    return stored.records


def _waiting(plan: Plan, records: Mapping[Key, Record]) -> list[int]:
    """The runs that are missing or failed, seed by seed, so that an unfinished study is even."""
    keys = plan.keys()
    numbers = (i for i, key in enumerate(keys) if key not in records or records[key].error)
    return sorted(numbers, key=lambda i: keys[i][-1])


@contextmanager
def _bar(total: int, done: int, wanted: bool) -> Iterator[Callable[[Record], None]]:
    from rich import progress
    from rich.console import Console

    console, failed = Console(stderr=True), 0
    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("runs {task.description}"),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=24 * 3600,
        disable=not (wanted and (console.is_terminal or console.is_jupyter)),
    )
    task = bar.add_task("", total=total, completed=done)

    def advance(record: Record) -> None:
        nonlocal failed
        failed += record.error is not None
        bar.update(task, advance=1, description=f"({failed:,} failed)" if failed else "")

    with ExitStack() as stack:
        if not bar.disable:
            stack.enter_context(bar)
        yield advance
