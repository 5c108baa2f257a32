"""From a study's plan and finished runs to its three tables: runs, summary and rank tests."""

import bisect
import itertools
import math
import operator
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hybridplug._base.fronts import Array, front_rows, hypervolume, hypervolumes_so_far, scaled
from hybridplug._study.records import HYPERVOLUME, Key, ProblemPlan, RunRecord, StudyPlan

CONFIDENCE, SIGNIFICANCE = 0.95, 0.05

Row = dict[str, Any]
GROUP = ("problem", "pop_size")
CELL = (*GROUP, "algorithm")
RUN = (*CELL, "seed")
_AS_RECORDED = ("n_eval", "n_failed", "seconds", "f", "cv", "error", "x")
Places = dict[str, list[float]]
"""By algorithm, the place of each run among all runs on one problem with one population size."""


class MeasuredRun(NamedTuple):
    """A run on a problem with several objectives, on the scale that all its runs share."""

    front: list[list[float]]
    """The objectives of its feasible designs, in the user's signs."""
    hypervolume: float
    entered_at: list[int]
    entered: Array
    """Scaled."""

    def hypervolume_at(self, calls: Array) -> Array:
        return hypervolumes_so_far(self.entered, np.searchsorted(self.entered_at, calls, "right"))


class Findings:
    def __init__(self, plan: StudyPlan, records: Mapping[Key, RunRecord]) -> None:
        self.plan, self.records = plan, records

    @cached_property
    def measured(self) -> dict[Key, MeasuredRun]:
        """The runs that found a feasible front."""
        fronts = (_measured(p, self.records.values()) for p in self.plan.problems if p.objectives)
        return {key: run for runs in fronts for key, run in runs.items()}

    @cached_property
    def runs(self) -> list[Row]:
        """One row for each finished run."""
        plan, rows = self.plan, []
        for record in filter(None, map(self.records.get, plan.keys())):
            problem = plan.problem_named[record.problem]
            reached = _reached(record, problem, plan.x_tolerance)
            row: Row = {
                **dict(zip(RUN, record.key, strict=True)),
                "success": reached is not None if plan.judges(problem) else None,
                "n_eval_to_success": reached,
                **{key: getattr(record, key) for key in _AS_RECORDED},
                "point": record.x and problem.point(record.x),
                "outputs": record.outputs,
                "standard_error": record.standard_error,
            }
            if problem.objectives:
                own = self.measured.get(record.key)
                row |= {HYPERVOLUME: own and own.hypervolume, "front": own.front if own else []}
            rows.append(row)
        return rows

    @cached_property
    def summary(self) -> list[Row]:
        """One row for each problem, population size and algorithm."""
        wins, rows = grouped(self.tests, *GROUP, "winner"), []
        ranks = {group: _ranks(places) for group, places in self._group_places.items()}
        for cell, runs in grouped(self.runs, *CELL).items():
            problem = self.plan.problem_named[cell[0]]
            feasible = [problem.sign * run[problem.measure] for run in runs if run["cv"] == 0]
            # A run without a feasible point is worse than any with one.
            values = sorted(feasible) + [math.inf] * (len(runs) - len(feasible))
            median = values[(len(values) - 1) // 2] / 2 + values[len(values) // 2] / 2
            ended = [run for run in runs if run["error"] is None]
            n_evals, seconds = ([run[key] for run in ended] for key in ("n_eval", "seconds"))
            row = {
                **dict(zip(CELL, cell, strict=True)),
                "runs": len(runs),
                "errors": len(runs) - len(ended),
                "feasible": len(feasible),
                **_success(runs),
                "mean_n_eval": float(np.mean(n_evals)) if ended else None,
                "median_seconds": float(np.median(seconds)) if ended else None,
                **({"measure": HYPERVOLUME} if problem.objectives else {}),
                "best": _finite(problem.sign * values[0]),
                "median": _finite(problem.sign * median),
                "worst": _finite(problem.sign * values[-1]),
                "wins": len(wins.get(cell, ())),
                "rank": ranks[cell[:2]][cell[2]],
            }
            rows.append(row)
        return rows

    @cached_property
    def tests(self) -> list[Row]:
        """One rank test for each pair of algorithms on each problem and population size.

        It is Mann-Whitney's, with Holm's correction over the whole study.
        """
        from scipy.stats import mannwhitneyu

        rows: list[Row] = []
        for group, places in self._group_places.items():
            for (first, a), (second, b) in itertools.combinations(places.items(), 2):
                p, better = 1.0, 0.5
                if len({*a, *b}) > 1:
                    test = mannwhitneyu(b, a)
                    p, better = float(test.pvalue), float(test.statistic) / (len(a) * len(b))
                pair: Row = {"first": first, "second": second, "first_is_better": better, "p": p}
                rows.append(dict(zip(GROUP, group, strict=True)) | pair)
        for row, p in zip(rows, _holm(np.array([row["p"] for row in rows])).tolist(), strict=True):
            ahead = row["first"] if row["first_is_better"] > 0.5 else row["second"]
            row.update(p_adjusted=p, winner=ahead if p < SIGNIFICANCE else None)
        return rows

    @property
    def n_missing(self) -> int:
        """The runs that an interrupted study has yet to do."""
        plan = self.plan
        return len(plan.algorithms) * len(plan.problems) * len(plan.seeds) - len(self.records)

    @cached_property
    def _group_places(self) -> dict[tuple[str, int | None], Places]:
        groups = grouped(self.runs, *GROUP).items()
        return {group: _places(runs, self.plan.problem_named[group[0]]) for group, runs in groups}


def grouped(rows: Iterable[Row], *keys: str) -> dict[Any, list[Row]]:
    """By their value under one key, or by the tuple of their values under several."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(operator.itemgetter(*keys)(row), []).append(row)
    return groups


def _measured(problem: ProblemPlan, records: Iterable[RunRecord]) -> dict[Key, MeasuredRun]:
    """Those with a feasible design. The scale is the front of them all, so it is never stored."""
    signs = problem.signs
    runs = [(r, signs * r.entered) for r in records if r.problem == problem.name and r.entered]
    if not runs:
        return {}
    fronts = [_front(entered) for _, entered in runs]
    joint = _front(np.vstack(fronts))
    corners = np.array([joint.min(axis=0), joint.max(axis=0)])
    return {
        record.key: MeasuredRun(
            (signs * front).tolist(),
            hypervolume(scaled(front, corners)),
            record.entered_at,
            scaled(entered, corners),
        )
        for (record, entered), front in zip(runs, fronts, strict=True)
    }


def _front(F: Array) -> Array:
    return F[front_rows(F)]


def _holm(p: Array) -> Array:
    order = p.argsort(kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1.0)


@lru_cache(maxsize=4096)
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


def _places(runs: list[Row], problem: ProblemPlan) -> Places:
    """Ties share their places."""
    standings = [_standing(run, problem) for run in runs]
    ordered, places = sorted(standings), Places()
    for run, own in zip(runs, standings, strict=True):
        place = (bisect.bisect_left(ordered, own) + bisect.bisect_right(ordered, own)) / 2
        places.setdefault(run["algorithm"], []).append(place)
    return places


def _ranks(places: Places) -> dict[str, float]:
    """From 1 for the algorithm whose runs have the best mean place. Ties share their ranks."""
    from scipy.stats import rankdata

    ranks = rankdata([np.mean(own) for own in places.values()])
    return dict(zip(places, ranks.astype(float).tolist(), strict=True))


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
