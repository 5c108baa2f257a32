"""From records to a study's three tables: runs, summary and rank tests."""

import bisect
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hybridplug._problem.points import Array
from hybridplug._study.hypervolumes import MeasuredRun
from hybridplug._study.records import HYPERVOLUME, Key, ProblemPlan, RunRecord, StudyPlan

CONFIDENCE, SIGNIFICANCE = 0.95, 0.05

Row = dict[str, Any]
GROUP = ("problem", "pop_size")
CELL = (*GROUP, "algorithm")


def grouped(rows: Iterable[Row], keys: tuple[str, ...]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def run_rows(
    plan: StudyPlan, records: Mapping[Key, RunRecord], measured: Mapping[Key, MeasuredRun]
) -> list[Row]:
    problems, rows = {problem.name: problem for problem in plan.problems}, []
    for record in filter(None, map(records.get, plan.keys())):
        problem = problems[record.problem]
        reached = _reached(record, problem, plan.x_tolerance)
        rows.append(
            {
                **{key: getattr(record, key) for key in (*CELL, "seed")},
                "success": reached is not None if plan.judges(problem) else None,
                "n_eval_to_success": reached,
                **{
                    key: getattr(record, key)
                    for key in ("n_eval", "n_failed", "seconds", "f", "cv", "error", "x")
                },
                "point": record.x and problem.point(record.x),
                "outputs": record.outputs,
                "standard_error": record.standard_error,
            }
        )
        if problem.objectives:
            own = measured.get(record.key)
            rows[-1] |= {HYPERVOLUME: own and own.hypervolume, "front": own.front if own else []}
    return rows


def summary_rows(plan: StudyPlan, runs: list[Row], tests: list[Row]) -> list[Row]:
    wins, ranks = grouped(tests, (*GROUP, "winner")), _ranks(plan, runs)
    problems = {problem.name: problem for problem in plan.problems}
    rows = []
    for cell, group in grouped(runs, CELL).items():
        sign, measure = problems[cell[0]].sign, problems[cell[0]].measure
        feasible = [sign * run[measure] for run in group if run["cv"] == 0]
        # A run without a feasible point is worse than any with one.
        values = sorted(feasible) + [math.inf] * (len(group) - len(feasible))
        median = values[(len(values) - 1) // 2] / 2 + values[len(values) // 2] / 2
        ended = [run for run in group if run["error"] is None]
        rows.append(
            {
                **dict(zip(CELL, cell, strict=True)),
                "runs": len(group),
                "errors": len(group) - len(ended),
                "feasible": len(feasible),
                **_success(group),
                "mean_n_eval": float(np.mean([r["n_eval"] for r in ended])) if ended else None,
                "median_seconds": float(np.median([r["seconds"] for r in ended]))
                if ended
                else None,
                **({"measure": measure} if measure == HYPERVOLUME else {}),
                "best": _finite(sign * values[0]),
                "median": _finite(sign * median),
                "worst": _finite(sign * values[-1]),
                "wins": len(wins.get(cell, ())),
                "rank": ranks[cell],
            }
        )
    return rows


def rank_tests(plan: StudyPlan, runs: list[Row]) -> list[Row]:
    """Mann-Whitney for each pair on each problem, with Holm's correction over the whole study."""
    from scipy.stats import mannwhitneyu

    rows: list[Row] = []
    for group, places in _places(plan, runs):
        for (first, a), (second, b) in itertools.combinations(places.items(), 2):
            p, better = 1.0, 0.5
            if len({*a, *b}) > 1:
                test = mannwhitneyu(b, a)
                p, better = float(test.pvalue), float(test.statistic) / (len(a) * len(b))
            pair: Row = {"first": first, "second": second, "first_is_better": better, "p": p}
            rows.append(dict(zip(GROUP, group, strict=True)) | pair)
    for row, p in zip(rows, holm(np.array([row["p"] for row in rows])).tolist(), strict=True):
        ahead = row["first"] if row["first_is_better"] > 0.5 else row["second"]
        row.update(p_adjusted=p, winner=ahead if p < SIGNIFICANCE else None)
    return rows


def holm(p: Array) -> Array:
    order = p.argsort(kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1.0)


@functools.lru_cache(maxsize=4096)
def interval(successes: int, runs: int) -> tuple[float, float]:
    """Wilson's interval, which stays honest at 0% and 100%."""
    from scipy.stats import binomtest

    low, high = binomtest(successes, runs).proportion_ci(CONFIDENCE, method="wilson")
    return float(low), float(high)


def _reached(record: RunRecord, problem: ProblemPlan, x_tolerance: float | None) -> int | None:
    """The evaluation from which on the run's best point was a success."""
    if x_tolerance is not None:
        met = [distance <= x_tolerance for distance in record.distances]
    else:
        target, sign = problem.target, problem.sign
        met = [target is not None and sign * f <= sign * target for f in record.improved_to]
    streak = len(list(itertools.takewhile(bool, reversed(met))))
    return record.improved_at[-streak] if streak else None


def _success(group: list[Row]) -> Row:
    keys = ("success_rate", "success_low", "success_high", "n_eval_per_success")
    if group[0]["success"] is None:
        return dict.fromkeys(keys)
    count = sum(run["success"] for run in group)
    spent = sum(run["n_eval_to_success"] or run["n_eval"] for run in group)
    values = (count / len(group), *interval(count, len(group)), spent / count if count else None)
    return dict(zip(keys, values, strict=True))


def _places(
    plan: StudyPlan, runs: list[Row]
) -> Iterator[tuple[tuple[Any, ...], dict[str, list[float]]]]:
    """For each problem and size, the places of each algorithm's runs. Ties share their places."""
    problems = {problem.name: problem for problem in plan.problems}
    for group, members in grouped(runs, GROUP).items():
        standings = [_standing(run, problems[group[0]]) for run in members]
        ordered = sorted(standings)
        places: dict[str, list[float]] = {}
        for run, own in zip(members, standings, strict=True):
            place = (bisect.bisect_left(ordered, own) + bisect.bisect_right(ordered, own)) / 2
            places.setdefault(run["algorithm"], []).append(place)
        yield group, places


def _ranks(plan: StudyPlan, runs: list[Row]) -> dict[tuple[Any, ...], float]:
    """From 1 for the algorithm whose runs have the best mean place. Ties share their ranks."""
    ranks = {}
    for group, places in _places(plan, runs):
        means = np.array([np.mean(own) for own in places.values()])
        for name, mean in zip(places, means, strict=True):
            ranks[*group, name] = float((means < mean).sum() + ((means == mean).sum() + 1) / 2)
    return ranks


def _standing(run: Row, problem: ProblemPlan) -> tuple[float, ...]:
    """Successes by their speed, then the others by violation and value, then those with none."""
    if run["success"]:
        # A noisy run knows its answer only at its end, so speed cannot tell runs apart.
        return 0, problem.sign * run["f"] if problem.noisy else run["n_eval_to_success"]
    if run["f"] is None:
        return (2,)
    # Two runs in the same local minimum tie, whatever their last digits.
    value = run[problem.measure] or 0.0
    return 1, float(f"{run['cv']:.10g}"), problem.sign * float(f"{value:.10g}")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
