"""The front door of studies: `compare`."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt

from hybridplug._base.errors import InputError, Interrupted
from hybridplug._base.files import fixed_path
from hybridplug._base.global_random import seeded_globals
from hybridplug._base.options import check_names, checked_values
from hybridplug._compare.study import Study
from hybridplug._run.hybrid import Hybrid
from hybridplug._study import contestants, plain_pymoo, resuming, store
from hybridplug._study.records import Key, RunRecord, StudyPlan, carried_over
from hybridplug._study.runner import Runner
from hybridplug._study.tasks import SETTINGS, plan_problems, read_tasks, wished

DEFAULT_SEEDS = 20
# Below this, a noisy run has too few calls left at its end to estimate a mean.
LEAST_NOISY_BUDGET = 20
_OUTDATED = "its failed calls have since been mended, so it is to be run again"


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
    args: Any = None,
    objective: str | Sequence[str] | Mapping[str, str] | None = None,
    constraints: Any = None,
    integrality: Any = None,
    x0: Any = None,
    goal: Literal["minimize", "maximize", "least_squares"] | None = None,
    weights: Any = None,
    noisy: bool | None = None,
    workers: Any = None,
    run_timeout: float | None = None,
    on_error: Literal["raise", "skip"] | None = None,
    file: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **unknown: Any,
) -> Study:
    """Run every algorithm on every problem with every seed.

    With several objectives, runs are compared by hypervolume. `target`, `tolerance` and
    `x_tolerance` concern only the problems with one.

    Args:
        algorithms: A list, or a dict by name, of names, pipeline files, parts, Hybrids, pymoo
            algorithms, or classes and functions that build one.
        problems: A list, or a dict by name, of problems' names, problem files, pymoo Problems or
            functions. A dict such as {"problem": f, "bounds": ...} gives one its own
            settings.
        seeds: A count, for the seeds from 0 up, or the seeds themselves.
        budget: The most calls of the objective in one run.
        pop_sizes: Build each algorithm with each of these as `pop_size`.
        target: A feasible value this good is a success; a dict gives one for each problem's name.
        tolerance: Without a target, success is the known optimum plus this (1e-4), times the
            optimum's size where that is above 1.
        x_tolerance: Judge by place instead: each variable within this share of its true value.
        bounds: For plain functions, as in `minimize`; so are `args`, `objective`, `constraints`
            and `integrality`.
        x0: One guess or several, which every run evaluates first.
        goal: "maximize", or "least_squares" for residuals, which `weights` may multiply.
        noisy: The values scatter, so judge each run by fresh calls at the point that it chose.
        workers: A number of processes (-1: all cores), an executor or a Dask client.
        run_timeout: End a run after this many seconds, and count it as failed.
        on_error: "raise", the default, fails the run at a failed call; "skip" counts the call
            and goes on.
        file: Records each run as it ends. The same call again resumes from it.
        progress: Show a bar, if stderr is a terminal or a notebook.
    """
    given = dict(locals())
    check_names("compare", given.pop("unknown"), given)
    built = contestants.read_algorithms(algorithms, pop_sizes)
    tasks = read_tasks(problems, {name: given[name] for name in SETTINGS})
    checked = {name: given[name] for name in _Settings.__annotations__}
    checked["budget"] = wished(tasks, "budget") if budget is None else budget
    checked["on_error"] = (wished(tasks, "on_error") or "raise") if on_error is None else on_error
    settings = _Settings(**checked_values("compare", _Settings, checked))
    if x_tolerance is not None and (target is not None or tolerance is not None):
        raise InputError("Judge by x_tolerance, or by target and tolerance, but not by both.")

    for (name, _), algorithm in built.items():
        if not isinstance(algorithm, Hybrid):
            plain_pymoo.refuse_unsuited(name, algorithm, tasks)
    seeds = contestants.read_seeds(seeds)
    if (total := len(built) * len(tasks) * len(seeds)) > contestants.MAX_RUNS:
        raise InputError(f"A study holds up to {contestants.MAX_RUNS:,} runs, not {total:,}.")
    is_noisy = any(task.options.noisy for task in tasks.values())
    if is_noisy and 0 < (settings.budget or 0) < LEAST_NOISY_BUDGET:
        raise InputError(
            f"With noisy=True, the budget must be at least {LEAST_NOISY_BUDGET}, since each run "
            "ends with repeated calls that estimate its result."
        )
    plan = StudyPlan(
        contestants.plan_algorithms(built),
        plan_problems(tasks, target, settings.tolerance, by_place=x_tolerance is not None),
        seeds,
        settings.budget,
        settings.on_error,
        settings.x_tolerance,
        version("hybridplug"),
    )

    with ExitStack() as stack:
        stack.enter_context(seeded_globals(None))
        writer, stored = None, store.StoredStudy(None, {}, 0)
        if settings.file is not None:
            writer = stack.enter_context(closing(store.StudyWriter(fixed_path(settings.file))))
            stored = resuming.read_stored(writer.path, plan)
        records = carried_over(stored.records, stored.plan or plan, plan)
        checks = resuming.checks(stored.plan or plan, records, plan, tasks)
        runner = Runner(plan, built, tasks, list(checks))
        backend = stack.enter_context(closing(runner.backend(workers, settings.run_timeout)))
        if writer:
            mended = set(resuming.mended_problems(runner.checked(backend), writer.path))
            writer.begin(stored, plan)
            for key, record in records.items():
                if record.problem in mended and record.n_failed:
                    # On record too, so that an interruption does not bring the old run back.
                    records[key] = RunRecord(*key, 0.0, error=_OUTDATED, release=plan.release)
                    writer.append(records[key])
        waiting = _waiting(plan, records)
        advance = stack.enter_context(_bar(total, total - len(waiting), progress))

        def keep(record: RunRecord) -> None:
            records[record.key] = record
            if writer:
                writer.append(record)
            advance(record)

        try:
            runner.run(backend, waiting, keep)
        except KeyboardInterrupt:
            advice = "The same call goes on from here." if writer else "With file=, it resumes."
            error = StudyInterrupted(f"{len(records):,} of {total:,} runs are done. {advice}")
            error.study = Study(plan, records)
            raise error from None
    return Study(plan, records)


def _waiting(plan: StudyPlan, records: Mapping[Key, RunRecord]) -> list[int]:
    """The runs that are missing or failed, seed by seed, so that an unfinished study is even."""
    keys = plan.keys()
    numbers = (i for i, key in enumerate(keys) if key not in records or not records[key].settled)
    return sorted(numbers, key=lambda i: keys[i][-1])


@contextmanager
def _bar(total: int, done: int, wanted: bool) -> Iterator[Callable[[RunRecord], None]]:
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

    def advance(record: RunRecord) -> None:
        nonlocal failed
        failed += record.error is not None
        bar.update(task, advance=1, description=f"({failed:,} failed)" if failed else "")

    with nullcontext() if bar.disable else bar:
        yield advance
