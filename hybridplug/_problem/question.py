"""The problem as it stands: all that decides how good a call is, and nothing that makes calls."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hybridplug._base.run_options import RunOptions
from hybridplug._problem.batch import Layout
from hybridplug._problem.constraints import Constraint
from hybridplug._problem.domain import Domain
from hybridplug._problem.facts import MOST_VALUES, RESIDUALS, UNNAMED, Facts, MissingOutput, Sizes
from hybridplug._problem.formulas import Formulas
from hybridplug._problem.goal import Goal, crc
from hybridplug._problem.points import Array
from hybridplug._problem.space import Space

_NONE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Question:
    name: str
    domain: Domain
    goal: Goal
    constraints: list[Constraint] = field(default_factory=list)
    declared: Sizes = field(default=Sizes(0, 0))
    """The inequalities and equalities of a pymoo problem, which gives G and H itself."""
    guesses: Array | None = None
    tolerance: float = RunOptions.equality_tolerance
    noisy: bool = False
    formulas: Formulas = field(default_factory=Formulas)
    data: Array | None = None
    """The measurements that a program's fit subtracts. They serve only its pictures."""

    def __post_init__(self) -> None:
        if self.goal.fits and (checksum := self.formulas.checksums.get(self.goal.output or "")):
            vars(self)["goal"] = replace(self.goal, formula=checksum)

    @cached_property
    def space(self) -> Space:
        return Space(self.domain, self.guesses)

    @cached_property
    def labels(self) -> dict[int, list[Any]]:
        """The labels of each choice's options, and then of those that only old calls have."""
        return {i: list(labels) for i, labels in self.domain.labels.items()}

    def place_of(self, i: int, label: Any) -> int:
        if label not in self.labels[i]:
            self.labels[i].append(label)
        return self.labels[i].index(label)

    def point(self, x: Array) -> Any:
        """As the objective takes it. An option that the variable has lost is given by its label."""
        lost = {i: own[int(x[i])] for i, own in self.labels.items() if x[i] > self.domain.upper[i]}
        if not lost:
            return self.domain.point(x)
        point = self.domain.point(np.where(np.isin(range(len(x)), list(lost)), 0.0, x))
        point |= {self.domain.names[i]: label for i, label in lost.items()}
        return {name: value for name, value in point.items() if name not in self.domain.unused(x)}

    def layout(self) -> Layout:
        """Until a call shows otherwise, a constraint with single limits has one value."""
        if not self.constraints:
            return Layout(*self.declared[:2], n_obj=self.goal.n_obj)
        g, h = self._joined([c.split(np.zeros(c.lower.size)) for c in self.constraints])
        sized = all(constraint.sized for constraint in self.constraints)
        return Layout(len(g), len(h), sized, n_obj=self.goal.n_obj)

    def judge(self, x: Array, facts: Facts, measure: bool = True) -> Array:
        """The row of [f..., g..., h...] for a call, or UnusableValue if its facts cannot tell.

        With `measure`, the constraint functions whose values it lacks are called, and join it.
        """
        if facts.gave_nothing:
            return np.array([np.nan])
        if self.formulas:
            point = self.point(x) if self.domain.named else self.domain.by_name(x)
            self.formulas.enter(point, facts, self.limited, self.domain.unused(x))
        f, n_residuals = self.goal.judge(facts)
        g, h = _NONE, _NONE
        if self.constraints or any(self.declared):
            g, h = (facts.arrays.get(key) for key in self.stand_ins)  # type: ignore[assignment]
        if g is None and not self.constraints:
            raise MissingOutput("The values of its constraints are not on record.")
        if g is None:
            at = self.point if measure else None
            g, h = self._joined([c.judge(x, facts, self.domain, at) for c in self.constraints])
        facts.sizes = Sizes(len(g), len(h), n_residuals)
        return np.concatenate([f if self.goal.parts else [f], g, h])

    def misses_kept_equality(self, x: Array, facts: Facts) -> bool:
        """Such an equality has no column in which its miss would show."""
        return any(
            (np.abs(c.judge(x, facts, self.domain, self.point)[1]) > self.tolerance).any()
            for c in self.constraints
            if c.kept and (c.lower == c.upper).any() and c.can_judge(facts)
        )

    @cached_property
    def stand_ins(self) -> tuple[str, str]:
        """The keys of G and H where a call has nothing else. They serve these limits only."""
        text = "\n".join(map(str, self.constraints))
        under = f", limits CRC {crc(text)}" if text else ""
        return f"{UNNAMED}G{under}", f"{UNNAMED}H{under}"

    def facts_of(self, row: Array, n_ieq: int, facts: Facts | None = None) -> Facts:
        """Facts that give this row of [f..., g..., h...], for a call that told nothing more."""
        facts, goal = facts or Facts(), self.goal
        if goal.fits and goal.key not in facts:
            facts.arrays[goal.stand_in("sum of squares")] = np.array(row[0])
        elif not goal.fits:
            goal.put(facts, goal.signs * row[: goal.n_obj])
        facts.arrays |= self.stated_limits(row[goal.n_obj :], n_ieq)
        return facts

    def stated_limits(self, g_and_h: Any, n_ieq: int) -> dict[str, Array]:
        both = np.array(g_and_h, dtype=float)
        g_key, h_key = self.stand_ins
        return {g_key: both[:n_ieq], h_key: both[n_ieq:]} if len(both) else {}

    def to_store(self, facts: Facts) -> Facts:
        """Without the formulas' values, which are worked out afresh whenever they are read."""
        if self.formulas:
            (facts := facts.copy()).drop(name for name in facts.derived if name in self.formulas)
        return facts

    def droppable(self, facts: Facts) -> dict[str, int]:
        """The bytes of each long vector without which the call can still be judged."""
        return {
            name: array.nbytes
            for name, array in facts.arrays.items()
            if array.size > MOST_VALUES
            and name not in self.limited
            and (name == RESIDUALS or not name.startswith(UNNAMED))
        }

    @cached_property
    def limited(self) -> list[str]:
        """The outputs that have limits."""
        return [constraint.output for constraint in self.constraints if constraint.output]

    @cached_property
    def measured(self) -> list[str]:
        """The simulator's own outputs that decide how good a call is."""
        wanted = [*self.goal.outputs, *self.limited]
        behind = self.formulas.behind(name for name in wanted if name in self.formulas)
        direct = [name for name in wanted if name not in self.formulas]
        return list(dict.fromkeys([*direct, *sorted(behind.difference(self.domain.headings))]))

    def can_work_out(self, name: str, outputs: Container[str]) -> bool:
        """Whether it is a formula that needs no other outputs than these."""
        inputs = self.formulas.inputs.get(name)
        return inputs is not None and all(k in outputs or k in self.domain.headings for k in inputs)

    def _joined(self, parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        # A kept equality holds at every call, and a column of zeros would mislead solvers.
        equalities = [h for c, (_, h) in zip(self.constraints, parts, strict=True) if not c.kept]
        return np.concatenate([g for g, _ in parts]), np.concatenate([_NONE, *equalities])
