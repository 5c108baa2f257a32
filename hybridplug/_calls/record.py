"""Judged calls, as arrays, found again by their points. It knows their best and front."""

import bisect
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.fronts import front_rows
from hybridplug._problem.batch import OUTSIDE, Batch
from hybridplug._problem.facts import Facts
from hybridplug._problem.points import (
    CV,
    Array,
    F,
    Point,
    Points,
    best_first,
    keys_of,
)
from hybridplug._problem.question import Question

# With keep_points=False, this many recent points remain for parts to read and to spare repeats.
WINDOW = 5_000
VECTOR_BYTES = 64 * 2**20
# A vector that nobody judges is kept in case the user does later, unless it is larger than this.
LARGEST_IDLE_VECTOR = 2**18

GIVEN = -1
"""The phase of the known points that a user supplies."""

_COLUMNS = ("unit", "real", "values", "phase")


class Probes(NamedTuple):
    """Points that a part placed to show a fit's slopes, and their residuals."""

    points: Points
    residuals: Array


class Call(NamedTuple):
    point: Point
    x: Array
    facts: Facts
    row: int
    """Negative once the record has dropped it."""
    phase: int

    @property
    def given(self) -> bool:
        return self.phase == GIVEN


class VectorRoom:
    """Decides which calls keep their long vectors when there is no room for all.

    The oldest go first, but the `spared` best and the `spared` latest always stay.
    """

    def __init__(self, room: int, spared: int) -> None:
        self._room, self._spared = room, spared
        self._sizes: dict[int, int] = {}
        self._best: list[tuple[tuple[float, float], int]] = []

    def add(self, key: int, standing: tuple[float, float], size: int) -> list[int]:
        """Enter a call with its (violation, value), and return those that must go."""
        self._room -= size - self._sizes.pop(key, 0)
        self._sizes[key] = size
        bisect.insort(self._best, (standing, key), key=lambda entry: entry[0])
        del self._best[self._spared :]
        if self._room >= 0:
            return []
        best, gone = {key for _, key in self._best}, []
        for old in itertools.islice(self._sizes, max(0, len(self._sizes) - self._spared)):
            if self._room >= 0:
                break
            if old not in best:
                self._room += self._sizes[old]
                gone.append(old)
        for old in gone:
            del self._sizes[old]
        return gone


class Record:
    def __init__(
        self, question: Question, keep_all: bool = True, penalty: float | None = None
    ) -> None:
        self.question, self.space, self.keep_all = question, question.space, keep_all
        self.layout = layout = question.layout()
        self.ranking = layout.ranking(question.tolerance, penalty)
        self.size = 0
        self.row_of: dict[bytes, int] = {}
        self.unit = np.empty((64, self.space.dim))
        self.real = np.empty((64, self.space.n_var))
        self.values = np.empty((64, self.ranking.width))
        self.phase = np.empty(64, dtype=np.int32)
        self.facts: dict[int, Facts] = {}
        self.has_outputs = False
        self.aside: dict[int, str] = {}
        """The rows that cannot win, each with the reason."""
        self.fresh: dict[int, Hashable] = {}
        """The rows that estimate a noisy run's result."""
        self.best: Call | None = None
        self.round_best: Point | None = None
        """The best since a search last set this."""
        self.n_before_change = 0
        """So many calls were made before the problem was last changed."""
        self.probes: Probes | None = None
        self.resized = False
        """Whether a call has shown another number of constraints than was assumed."""
        self.n_dropped = self._n_compared = 0
        self._front: list[Call] = []
        self._front_points = self.points([])
        self._room = VectorRoom(VECTOR_BYTES, spared=4 * self.space.dim + 10)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name)[: self.size] for name in _COLUMNS}

    def add(
        self, batch: Batch, phase: int | list[int], unit: Array | None = None
    ) -> dict[int, int]:
        """Enter a batch's finished calls, and return their rows by index.

        `phase` is that of all its points, or of each. `unit` is where a search asked for them.
        """
        ranking, layout, real, raw = self.ranking, self.layout, batch.X, batch.raw
        if (ranking.n_ieq, ranking.n_eq) != (layout.n_ieq, layout.n_eq):
            objectives = self.values[:, ranking.objectives]
            ranking.resize(layout.n_ieq, layout.n_eq)
            self.values = np.full((len(self.values), ranking.width), np.inf)  # none was valid
            self.values[:, ranking.objectives] = objectives
            self.resized = True
        done = batch.done.nonzero()[0].tolist()
        rows = dict(zip(done, itertools.count(self.size)))
        if not rows:
            return rows
        places = self.space.to_unit(real) if unit is None else unit
        if len(done) < len(real):
            places, real, raw = places[done], real[done], raw[done]
            phase = phase if isinstance(phase, int) else [phase[i] for i in done]
        values = ranking.values_of(raw)
        for index, reason in batch.aside.items():
            values[rows[index] - self.size, CV], self.aside[rows[index]] = np.inf, reason
        # The best comes first, so that Ctrl-C in the midst of this cannot lose it.
        by_f_alone = not (ranking.constrained or batch.aside)
        i = int(values[:, F].argmin() if by_f_alone else best_first(values)[0])
        if (own := (values.item(i, CV), values.item(i, F))) < standing(self.round_best):
            self.round_best = point = Point(places[i].copy(), values[i].copy(), ranking)
            point.x.flags.writeable = False
            if own < standing(self.best and self.best.point):
                facts = batch.facts.get(done[i]) or Facts()
                its_phase = phase if isinstance(phase, int) else phase[i]
                self.best = Call(point, real[i].copy(), facts, self.size + i, its_phase)
        self._append(places, real, values, phase, bool(batch.aside))
        for index, facts in batch.facts.items():
            if index in rows:
                self._keep(rows[index], facts)
        if batch.fresh:
            self.fresh |= {rows[i]: which for i, which in batch.fresh.items() if i in rows}
        if unit is None:
            self.alias(real)
        return rows

    def call(self, row: int) -> Call:
        point = Point(self.unit[row].copy(), self.values[row].copy(), self.ranking)
        facts = self.facts.get(row) or Facts()
        return Call(point, self.real[row].copy(), facts, row, int(self.phase[row]))

    def front(self) -> list[Call]:
        """The calls that none beats in every objective, also those whose rows were dropped."""
        if self.ranking.n_obj == 1:
            return [self.best] if self.best else []
        if (first := self._n_compared - self.n_dropped) < self.size:
            old, fresh = self._front, self.points(np.arange(first, self.size))
            both = Points.concat([self._front_points, fresh]) if old else fresh
            rows = front_rows(both.F, both.cv).tolist()
            calls = [old[i] if i < len(old) else self.call(first + i - len(old)) for i in rows]
            compared = self.n_dropped + self.size
            self._front, self._front_points, self._n_compared = calls, both[rows], compared
        return self._front

    def front_points(self) -> Points:
        """Those of several objectives."""
        return self._front_points.copy() if self.front() else self.points([])

    @property
    def n_front(self) -> int:
        """It changes nothing, so another thread may ask."""
        return len(self._front)

    def of_calls(self, calls: list[Call]) -> "Record":
        """A record of these calls alone. Their phases count from 1, and known ones have 0."""
        alone = Record(self.question)
        batch = Batch(np.array([call.x for call in calls]), alone.layout)
        vars(alone.layout).update(vars(self.layout))
        for i, call in enumerate(calls):
            batch.fill(i, self.ranking.raw_of(call.point.values), call.facts or None)
        alone.add(batch, [call.phase + 1 for call in calls])
        return alone

    def renumber_phases(self, phase: NDArray[np.int32] | list[int] | int) -> None:
        """Give all but the known points another phase."""
        phases = self.phase[: self.size]
        phases[phases != GIVEN] = phase

        def moved(call: Call) -> Call:
            own = self.phase[call.row] if call.row >= 0 else min(call.phase, 0)
            return call._replace(phase=int(own))

        self.best, self._front = self.best and moved(self.best), [*map(moved, self._front)]

    def alias(self, real: Array) -> None:
        """Know these points also by where a round trip through the unit box puts them."""
        returned = keys_of(self.space.to_real(self.space.to_unit(real)))
        for key, other in zip(keys_of(real), returned, strict=True):
            if key in self.row_of:
                self.row_of.setdefault(other, self.row_of[key])

    @property
    def n_given(self) -> int:
        """Known points come first."""
        return int((self.phase[: self.size] == GIVEN).sum())

    def rows_in_play(self) -> NDArray[np.intp]:
        return np.delete(np.arange(self.size), list(self.aside))

    def points(self, rows: Sequence[int] | NDArray[np.intp] | None = None) -> Points:
        """These rows, or all that can win; read-only."""
        chosen: Any = self.rows_in_play() if rows is None and self.aside else rows
        chosen = slice(self.size) if chosen is None else chosen
        X, values = self.unit[chosen], self.values[chosen]
        X.flags.writeable = values.flags.writeable = False
        return Points(X, values, self.ranking)

    def outside(self) -> Points:
        """The valid calls outside the bounds, where the unit box's axes reach them."""
        rows = [row for row, reason in self.aside.items() if reason == OUTSIDE]
        if not rows:
            return self.points([])
        X, values = self.space.beyond(self.real[rows]), self.values[rows]
        usable = np.isfinite(X).all(axis=1) & np.isfinite(values[:, F])
        usable &= (np.abs(X - 0.5) > 0.5).any(axis=1)
        raw = self.ranking.raw_of(values[usable])
        return Points(X[usable], self.ranking.values_of(raw), self.ranking)

    def rows_of(self, points: Points, f_of: Callable[[Array], Array] | None = None) -> list[int]:
        """The call behind each point, or -1. A noisy point has other facts at each call.

        `f_of` gives the points' own kind of `f` for rows of the record's values.
        """
        f_of = f_of or (lambda values: values[..., F])
        keys = keys_of(self.space.to_real(points.X)) if len(points) else []
        rows = [self.row_of.get(key, -1) for key in keys]
        for i, f in enumerate(points.f.tolist()):
            beyond = bool(self.aside) and (np.abs(points.X[i] - 0.5) > 0.5).any()
            if beyond or (rows[i] >= 0 and f_of(self.values[rows[i]]) != f):
                alike = np.flatnonzero(f_of(self.values[: self.size]) == f)
                if beyond:
                    same = self.space.beyond(self.real[alike]) == points.X[i]
                else:
                    same = self.real[alike] == self.real[rows[i]]
                rows[i] = next(iter(alike[same.all(axis=1)].tolist()), -1)
        return rows

    def residuals(self, rows: Sequence[int]) -> Array:
        """The weighted residuals of these rows; NaN where there are none."""
        table = np.full((len(rows), self.layout.n_residuals or 1), np.nan)
        for line, row in zip(table, rows, strict=True):
            if row in self.facts and self.values.item(row, F) < math.inf:
                residuals = self.question.goal.residuals(self.facts[row])
                line[:] = np.nan if residuals is None else residuals
        return table

    def trim(self) -> None:
        """Drop old points if they are not wanted. Row numbers change."""
        if not self.keep_all and self.size > 2 * WINDOW:
            first = self.size - WINDOW
            self._front = [call._replace(row=call.row - first) for call in self.front()]
            self._move(first, capacity=len(self.unit))
            self.n_dropped += first
            self.row_of = {key: row - first for key, row in self.row_of.items() if row >= first}
            for name in ("facts", "aside", "fresh"):
                by_row = getattr(self, name).items()
                setattr(self, name, {row - first: own for row, own in by_row if row >= first})
            self.best = self.best and self.best._replace(row=self.best.row - first)

    def _append(
        self, unit: Array, real: Array, values: Array, phase: int | list[int], aside: bool
    ) -> None:
        start, end = self.size, self.size + len(unit)
        if end > len(self.unit):
            self._move(0, capacity=2 * end)
        self.unit[start:end] = unit
        self.real[start:end] = real
        self.values[start:end] = values
        self.phase[start:end] = phase
        self.size = end
        places: Any = zip(keys_of(real), range(start, end), strict=True)
        if aside:
            places = ((key, row) for key, row in places if self.aside.get(row) != OUTSIDE)
        self.row_of.update(places)

    def _keep(self, row: int, facts: Facts) -> None:
        self.facts[row] = facts
        self.has_outputs |= bool(facts.outputs)
        if not (sizes := facts.arrays and self.question.droppable(facts)):
            return
        judged = self.question.goal.key
        if idle := [k for k, size in sizes.items() if size > LARGEST_IDLE_VECTOR and k != judged]:
            self.facts[row] = facts.without(idle)
        size = sum(size for name, size in sizes.items() if name not in idle) + 200
        own = self.values.item(row, CV), self.values.item(row, F)
        for old in self._room.add(row + self.n_dropped, own, size):
            if (gone := self.facts.get(old := old - self.n_dropped)) is not None:
                self.facts[old] = gone.without(self.question.droppable(gone))

    def _move(self, first: int, capacity: int) -> None:
        # New arrays, so that views handed to parts stay true.
        for name in _COLUMNS:
            old = getattr(self, name)
            new = np.empty((capacity, *old.shape[1:]), dtype=old.dtype)
            new[: self.size - first] = old[first : self.size]
            setattr(self, name, new)
        self.size -= first


def standing(point: Point | None) -> tuple[float, float]:
    """Lower is better. A call must beat that of None to count at all."""
    return point.standing if point else (math.inf, -math.inf)
