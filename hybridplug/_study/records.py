"""What a study is made of, as plain data: its plan, and a record of each run."""

from dataclasses import dataclass, field
from typing import Literal

Key = tuple[str, int | None, str, int]
"""A run's problem, population size, algorithm and seed."""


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


@dataclass(frozen=True)
class Plan:
    algorithms: list[AlgorithmPlan]
    problems: list[ProblemPlan]
    seeds: list[int]
    budget: int | None
    on_error: Literal["raise", "skip"]
    x_tolerance: float | None

    def keys(self) -> list[Key]:
        return [
            (problem.name, algorithm.pop_size, algorithm.name, seed)
            for problem in self.problems
            for algorithm in self.algorithms
            for seed in self.seeds
        ]

    def judges(self, problem: ProblemPlan) -> bool:
        """Whether success is defined on this problem."""
        return self.x_tolerance is not None or problem.target is not None


@dataclass(frozen=True)
class Record:
    """One run. It holds no verdict, so that a study can be judged anew without running it."""

    problem: str
    pop_size: int | None
    algorithm: str
    seed: int
    seconds: float
    n_eval: int = 0
    n_failed: int = 0
    error: str | None = None
    x: list[float] | None = None
    f: float | None = None
    cv: float | None = None
    improved_at: list[int] = field(default_factory=list)
    """The evaluations that found a better feasible point."""
    improved_to: list[float] = field(default_factory=list)
    distances: list[float] = field(default_factory=list)
    """Of each such point from the nearest known solution: the largest relative error."""
    probe: list[float] | None = None
    """One call as [x..., f, cv], by which a resumed study recognises its objective."""

    @property
    def key(self) -> Key:
        return self.problem, self.pop_size, self.algorithm, self.seed
