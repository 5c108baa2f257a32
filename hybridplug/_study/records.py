"""What a study is made of, as plain data: its plan, and a record of each run.

A field's default is what it means that format 1 lacks the field.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from hybridplug._base.evaluations import value_name
from hybridplug._problem.points import Array

Key = tuple[str, int | None, str, int]
"""A run's problem, population size, algorithm and seed."""

FIRST_RELEASE = "0.1.0"
"""The release that wrote format 1, which names none."""
HYPERVOLUME = "hypervolume"


@dataclass(frozen=True)
class AlgorithmPlan:
    name: str
    pop_size: int | None
    description: str
    fingerprint: str


@dataclass(frozen=True)
class ProblemPlan:
    name: str
    variables: list[str]
    lower: list[float]
    upper: list[float]
    integer: list[bool]
    n_ieq: int
    n_eq: int
    fingerprint: str
    optimum: float | None
    solutions: list[list[float]]
    """The known places of the optimum."""
    target: float | None
    """The value that counts as success, unless the plan has an `x_tolerance`."""
    about: dict[str, Any] = field(default_factory=dict)
    """The rest of the description that a journal would hold."""
    noisy: bool = False
    x0: list[list[float]] = field(default_factory=list)
    calls: dict[str, Any] = field(default_factory=dict)
    """Its timeout, retries and equality_tolerance, where they are set."""
    unused: list[str] = field(default_factory=list)
    """The settings of its problem file that concern only a single run."""

    @property
    def description(self) -> dict[str, Any]:
        return vars(self) | self.about

    @property
    def objectives(self) -> dict[str, str]:
        """Where there are several: the name and the direction of each."""
        names, kinds = self.about.get("objective", []), self.about.get("goal")
        return dict(zip(names, kinds, strict=True)) if isinstance(kinds, list) else {}

    @property
    def signs(self) -> Array:
        """Times these, lower objectives are better."""
        return np.where(np.atleast_1d(self.about.get("goal", "")) == "maximize", -1.0, 1.0)

    @property
    def measure(self) -> str:
        """The column that holds a run's value."""
        return HYPERVOLUME if self.objectives else "f"

    @property
    def sign(self) -> float:
        """Times this, lower values of a run are better."""
        return -1.0 if self.objectives or self.about.get("goal") == "maximize" else 1.0

    @property
    def value_name(self) -> str:
        if self.objectives:
            return HYPERVOLUME
        return value_name(self.about.get("goal") == "least_squares", self.about.get("objective"))

    @property
    def choices(self) -> dict[str, list[Any]]:
        return self.about.get("choices", {})

    @property
    def log(self) -> list[bool]:
        return self.about.get("log") or [False] * len(self.variables)

    def point(self, x: list[float]) -> dict[str, Any]:
        """A row by name, with labels for choices, and without the unused variables."""
        point: dict[str, Any] = {}
        for name, whole, value in zip(self.variables, self.integer, x, strict=True):
            if math.isnan(value):
                continue
            point[name] = int(value) if whole else value
            if name in self.choices:
                point[name] = self.choices[name][int(value)]
        return point

    def row_from(self, other: "ProblemPlan", x: list[float]) -> list[float]:
        """A row of `other`, whose choices may list their options in another order."""
        row = list(x)
        for name, labels in other.choices.items():
            i = other.variables.index(name)
            if not math.isnan(x[i]):
                row[i] = float(self.choices[name].index(labels[int(x[i])]))
        return row


@dataclass(frozen=True)
class StudyPlan:
    algorithms: list[AlgorithmPlan]
    problems: list[ProblemPlan]
    seeds: list[int]
    budget: int | None
    on_error: Literal["raise", "skip"]
    x_tolerance: float | None
    release: str | None = None

    @cached_property
    def problem_named(self) -> dict[str, ProblemPlan]:
        return {problem.name: problem for problem in self.problems}

    def keys(self) -> list[Key]:
        return [
            (problem.name, algorithm.pop_size, algorithm.name, seed)
            for problem in self.problems
            for algorithm in self.algorithms
            for seed in self.seeds
        ]

    def judges(self, problem: ProblemPlan) -> bool:
        """Whether success is defined on this problem."""
        by_place = self.x_tolerance is not None and not problem.objectives
        return by_place or problem.target is not None


@dataclass(frozen=True)
class RunRecord:
    """One run. It holds no verdict, so that a study can be judged anew without running it.

    Values are in the user's sign. A choice is the index of its option in the plan.
    An unused variable is NaN.
    Of a front, `x` is the knee, and `f` and `standard_error` have a number for each objective.
    """

    problem: str
    pop_size: int | None
    algorithm: str
    seed: int
    seconds: float
    n_eval: int = 0
    n_failed: int = 0
    error: str | None = None
    x: list[float] | None = None
    f: float | list[float] | None = None
    cv: float | None = None
    improved_at: list[int] = field(default_factory=list)
    """The evaluations that found a better feasible point; under noise, only the last one."""
    improved_to: list[float] = field(default_factory=list)
    distances: list[float] = field(default_factory=list)
    """Of each such point from the nearest known solution: the largest relative error."""
    probe: list[float] | None = None
    """A poor call as [x..., f..., cv], at which a resumed study checks its objective too."""
    constraints: list[float] | None = None
    """The inequalities and equalities at `x`."""
    probe_constraints: list[float] | None = None
    failed_x: list[float] | None = None
    """A point that gave no valid value, at which a resumed study sees whether that is mended."""
    outputs: dict[str, Any] = field(default_factory=dict)
    standard_error: float | list[float] | None = None
    release: str | None = None
    entered_at: list[int] = field(default_factory=list)
    """The feasible evaluations that joined the front; under noise, the last one for each mean."""
    entered: list[list[float]] = field(default_factory=list)
    """Their objectives."""

    @property
    def key(self) -> Key:
        return self.problem, self.pop_size, self.algorithm, self.seed

    @property
    def settled(self) -> bool:
        """False for a run that failed or saw no valid value. Resuming does it again."""
        return self.error is None and self.x is not None


def carried_over(
    records: Mapping[Key, RunRecord], old: StudyPlan, new: StudyPlan
) -> dict[Key, RunRecord]:
    """The records of `old`, with their choices numbered as `new` numbers them."""
    before = old.problem_named
    moved = {p.name: p for p in new.problems if p.choices != before.get(p.name, p).choices}

    def carried(record: RunRecord) -> RunRecord:
        if record.problem not in moved:
            return record
        rows: dict[str, Any] = {
            name: moved[record.problem].row_from(before[record.problem], row)
            for name in ("x", "probe", "failed_x")
            if (row := getattr(record, name))
        }
        return replace(record, **rows)

    return {key: carried(record) for key, record in records.items()}
