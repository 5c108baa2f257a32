"""A study's plan and finished runs, and the tables that follow from them."""

import functools
from collections.abc import Mapping

from hybridplug._study import statistics
from hybridplug._study.hypervolumes import MeasuredRun, measure
from hybridplug._study.records import Key, RunRecord, StudyPlan
from hybridplug._study.statistics import Row


class Findings:
    def __init__(self, plan: StudyPlan, records: Mapping[Key, RunRecord]) -> None:
        self.plan, self.records = plan, records

    @functools.cached_property
    def measured(self) -> dict[Key, MeasuredRun]:
        """The runs that found a feasible front."""
        fronts = (measure(p, self.records.values()) for p in self.plan.problems if p.objectives)
        return {key: run for runs in fronts for key, run in runs.items()}

    @functools.cached_property
    def runs(self) -> list[Row]:
        """One row for each finished run."""
        return statistics.run_rows(self.plan, self.records, self.measured)

    @functools.cached_property
    def summary(self) -> list[Row]:
        """One row for each problem, population size and algorithm."""
        return statistics.summary_rows(self.plan, self.runs, self.tests)

    @functools.cached_property
    def tests(self) -> list[Row]:
        """One rank test for each pair of algorithms on each problem and population size."""
        return statistics.rank_tests(self.plan, self.runs)

    @property
    def n_missing(self) -> int:
        """The runs that an interrupted study has yet to do."""
        plan = self.plan
        return len(plan.algorithms) * len(plan.problems) * len(plan.seeds) - len(self.records)
