"""The object that parts work against."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hybridplug._base.errors import PluginError
from hybridplug._base.result import StopReason
from hybridplug._problem.points import Array, Point, Points
from hybridplug._search.budget import EVALUATIONS, GENERATIONS, SECONDS, Unwind
from hybridplug._search.ledger import Ledger
from hybridplug._search.phases import OpenPhase, closed

# Requests in a row without one new point, after which a stage, and then the run, is ended.
IDLE_STAGE, IDLE_RUN = 250, 10_000


class Runnable(Protocol):
    @property
    def label(self) -> str: ...
    @property
    def share(self) -> float | None: ...
    def run(self, search: Search) -> None: ...


class Search:
    """A run as its parts see it: a unit box of the free variables, a budget and a record."""

    def __init__(
        self,
        ledger: Ledger,
        rng: np.random.Generator,
        tell: Callable[..., None],
        announce_generation: Callable[[], None],
    ) -> None:
        self.dim = ledger.space.dim
        """The number of free variables."""
        self.steps: Array = ledger.space.steps
        """For each axis, the width of one integer's cell; 0 for a real variable."""
        self.n_ieq, self.n_eq = ledger.ranking.n_ieq, ledger.ranking.n_eq
        self.penalty = ledger.ranking.penalty
        """The hybrid's weight on squared violations; None if feasibility comes first."""
        self.rng = rng
        """The only source of chance that a part may use."""
        self.notes: dict[str, Any] = {}
        """What stages leave for later ones, such as "step_size"."""
        self.population: Points | None = None
        """The population that was reported last."""

        self._ledger, self._budget, self._ranking = ledger, ledger.budget, ledger.ranking
        self._tell, self._announce_generation = tell, announce_generation
        self._counts_generations = True
        self._idle = 0

    @property
    def n_eval(self) -> int:
        return self._budget.n_eval

    @property
    def budget(self) -> int | None:
        """The whole run's limit on evaluations."""
        limit = self._budget.root.end[EVALUATIONS]
        return int(limit) if math.isfinite(limit) else None

    @property
    def remaining(self) -> float:
        """The evaluations left to the current stage; inf without a budget."""
        return self._budget.left(EVALUATIONS)

    @property
    def remaining_generations(self) -> float:
        return self._budget.left(GENERATIONS)

    @property
    def limited(self) -> bool:
        """Whether a limit on evaluations, generations or time will end the current stage."""
        return min(self._budget.left(r) for r in (EVALUATIONS, GENERATIONS, SECONDS)) < math.inf

    @property
    def progress(self) -> float:
        """The share of the current stage's evaluations or generations that is used."""
        return self._budget.progress

    @property
    def best(self) -> Point | None:
        """The best valid point of the run: feasible first, then least violation."""
        return self._ledger.best

    @property
    def round_best(self) -> Point | None:
        """The best valid point since the last `restart()`."""
        return self._ledger.round_best

    @property
    def points(self) -> Points:
        """The known points in order, read-only; just the recent ones with keep_points=False."""
        record = self._ledger.record
        X, values = record.unit[: record.size], record.values[: record.size]
        X.flags.writeable = values.flags.writeable = False
        return Points(X, values, self._ranking)

    def evaluate(self, X: ArrayLike) -> Points:
        """Evaluate rows of the unit box; workers share the rows of one call.

        Points outside move to the edge, integers are rounded, and known points are free. When
        the stage's allowance is spent this does not return: the stage ends here.
        """
        unit = np.array(X, dtype=float, ndmin=2, order="C")
        if unit.ndim != 2 or unit.shape[1] != self.dim or np.isnan(unit).any():
            fault = "NaN coordinates" if np.isnan(unit).any() else f"shape {unit.shape}"
            raise PluginError(
                f"{self._ledger.phases.current().name} asked to evaluate points with {fault}; "
                f"search.evaluate() takes numbers in an array of shape (n, {self.dim})."
            )
        np.minimum(np.maximum(unit, 0.0, out=unit), 1.0, out=unit)
        if self._counts_generations and self._budget.in_generation >= self._budget.generation_size:
            self.end_generation()
        before = self._budget.n_eval
        points = self._ledger.evaluate(unit, self._ledger.space.to_real(unit))
        if self._budget.n_eval > before:
            self._idle = 0
        else:
            self._note_idle()
        return points

    def decode(self, X: ArrayLike) -> Any:
        """Rows of the unit box in the problem's own units."""
        return self._ledger.space.to_real(np.array(X, dtype=float, ndmin=2))

    def objective(self, x: ArrayLike) -> float:
        """The score of one point, for solvers that minimise a plain function."""
        return float(self.evaluate(x).score[0])

    def report(self, population: Points) -> None:
        """Show callbacks, pictures and later stages the current swarm or simplex."""
        self.population = population.copy()
        phase = self._ledger.phases.current()
        phase.last = self.population.X
        if phase.first is None:
            phase.first = phase.last

    def restart(self, at: Point | None = None) -> None:
        """Let the next stage begin afresh, or from `at`: sets `round_best`, clears `population`."""
        self.population = None
        self._ledger.round_best = at if at and at.f < math.inf else None

    def run(self, stage: Runnable, *, leave_room: bool = False) -> None:
        """Run a stage within its share. With `leave_room` and no share, it leaves a fifth."""
        phases = self._ledger.phases
        outer, phases.stage = phases.stage, stage.label
        try:
            with self._budget.allow(stage.share, leave_room=leave_room):
                self._budget.check()
                stage.run(self)
        finally:
            phases.stage = outer

    def limit(
        self, evaluations: float = math.inf, *, share: float | None = None
    ) -> AbstractContextManager[None]:
        """A `with` block that ends when it has spent these evaluations or this share."""
        whole = math.ceil(evaluations) if math.isfinite(evaluations) else evaluations
        return self._budget.allow(share, whole)

    @contextmanager
    def phase(self, name: str) -> Iterator[OpenPhase]:
        """A `with` block whose evaluations appear under `name` in the result's phases."""
        phases = self._ledger.phases
        phase = phases.begin(name)
        self._tell("phase_started", name=name)
        try:
            yield phase
        except Unwind as unwind:
            phase.reason = unwind.reason
            raise
        except BaseException:
            phase.reason = "cut short"
            raise
        finally:
            phases.open.remove(phase)
            phase.best = self.best.f if self.best else math.inf
            self._tell("phase_ended", phase=closed(phase, self._ledger.space))

    @contextmanager
    def generations(self, size: int, limit: float = math.inf) -> Iterator[None]:
        """A `with` block that ends its own generations, of about `size` points, up to `limit`."""
        counted, self._counts_generations = self._counts_generations, False
        self._budget.generation_size = size
        try:
            with self._budget.allow(generations=limit):
                yield
        finally:
            self._counts_generations = counted

    def widen_equalities(self, slack: Array | float) -> None:
        """Let scores, but not the result, forgive this much more of each equality's miss."""
        self._ranking.slack = slack

    @contextmanager
    def scored_by(self, merit: Callable[[Array, Array, Array], Array]) -> Iterator[None]:
        """A `with` block in which, under constraints, scores are `merit(f, G, H)`."""
        outer, self._ranking.merit = self._ranking.merit, merit
        try:
            yield
        finally:
            self._ranking.merit = outer

    def journal_taken_over(self) -> bool:
        """Whether recorded points have joined `points` since this was last asked."""
        taken, self._ledger.took_over_journal = self._ledger.took_over_journal, False
        return taken

    def end_generation(self) -> None:
        """Let callbacks, observers and terminations see the population that was reported last."""
        if not self._budget.in_generation:
            self._note_idle()
        self._budget.generation_began = self._budget.n_eval
        self._budget.n_gen += 1
        self._announce_generation()
        self._budget.check()

    def _note_idle(self) -> None:
        self._idle += 1
        if len(self._ledger.record.row_of) >= self._ledger.space.size:
            self._budget.stop(StopReason.EXHAUSTED)
        elif self._idle >= IDLE_RUN:
            self._budget.stop(StopReason.COMPLETED)
        if self._budget.stop_reason:
            self._budget.check()
        if self._idle % IDLE_STAGE == 0:
            raise Unwind(self._budget.allowances[-1], "it only repeated known points")
