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
from hybridplug._search.budget import Unwind
from hybridplug._search.ledger import Ledger
from hybridplug._search.phases import OpenPhase, closed
from hybridplug._search.proposals import Proposals
from hybridplug._search.view import SearchView, in_box

# Requests in a row without one new point, after which a stage, and then the run, is ended.
IDLE_STAGE, IDLE_RUN = 250, 10_000


class Runnable(Protocol):
    @property
    def label(self) -> str: ...
    @property
    def share(self) -> float | None: ...
    def run(self, search: Search) -> None: ...


class Proposing(Protocol):
    @property
    def label(self) -> str: ...
    def propose(self, search: Search) -> Iterator[Any]: ...


class Search(SearchView):
    """A run as its parts see it: a unit box of the free variables, a budget and a record."""

    def __init__(
        self,
        ledger: Ledger,
        rng: np.random.Generator,
        tell: Callable[..., None],
        announce_generation: Callable[[], None],
    ) -> None:
        super().__init__(ledger)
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
        self._proposals = Proposals(ledger, self._prepared)

    @property
    def pending(self) -> Array:
        """The points whose values have been asked for and have not come back, as rows."""
        return self._proposals.pending

    def evaluate(self, X: ArrayLike) -> Points:
        """Evaluate rows of the unit box; workers share the rows of one call.

        Points outside move to the edge, those that keep_feasible excludes move to an allowed
        point, and integers are rounded. Known points are free, unless the run is noisy. When
        the stage's allowance is spent this does not return: the stage ends here.
        """
        if speaker := self._proposals.speaker:
            raise PluginError(f"{speaker} called search.evaluate(). A proposer yields its points.")
        budget = self._budget
        if budget.raised:
            raise budget.raised
        unit, real = self._prepared(X)
        try:
            self._count_generation()
            before = budget.n_eval
            points = self._ledger.evaluate(unit, real)
            self._note_request(paid=budget.n_eval > before)
        except BaseException as ending:
            budget.raised = ending
            raise
        return points

    def follow(self, proposer: Proposing, batch_size: int = 1) -> str | None:
        """Evaluate a proposer's points until it ends, and return its reason.

        An ordinary run takes `batch_size` at a time. An asynchronous one feeds each free worker.
        """
        points, name = proposer.propose(self), proposer.label
        while not self.asynchronous:
            X, end = self._proposals.gather(points, name, batch_size)
            if len(X):
                self.evaluate(X)
            if end:
                return end.value
        try:
            while True:
                self._count_generation()
                self._note_request(paid=self._proposals.launch_next(points, name))
        except StopIteration as end:
            return end.value

    def filling(self, proposer: Proposing) -> AbstractContextManager[None]:
        """A `with` block in which an asynchronous run gives its free workers to the proposer."""
        return self._proposals.filling(lambda: proposer.propose(self), proposer.label)

    def objective(self, x: ArrayLike) -> float:
        """The score of one point, for solvers that minimise a plain function.

        Many solvers answer an infinite score with NaN coordinates. Those score inf, at no cost.
        """
        if np.isnan(np.asarray(x, dtype=float)).any():
            if self._budget.raised:
                raise self._budget.raised
            try:
                self._note_request(paid=False, fault="the solver's points had become NaN")
            except Unwind as ending:
                self._budget.raised = ending
                raise
            return math.inf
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
        self._ledger.record.round_best = at if at and at.f < math.inf else None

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
            # A solver that swallowed its end would go on to claim that it has converged.
            if self._budget.raised:
                raise self._budget.raised
        except BaseException as error:
            ending = self._budget.raised or error
            phase.reason = ending.reason if isinstance(ending, Unwind) else "cut short"
            raise
        finally:
            phases.open.remove(phase)
            phase.best = self.best.f if self.best else math.inf
            self._tell(
                "phase_ended",
                phase=closed(phase, self._ledger.space, self._ledger.objective.goal.sign),
            )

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

    def end_generation(self) -> None:
        """Let callbacks, observers and terminations see the population that was reported last."""
        if not self._budget.in_generation:
            self._note_request(paid=False)
        self._budget.generation_began = self._budget.n_eval
        self._budget.n_gen += 1
        self._announce_generation()
        self._budget.check()

    def _asker(self) -> str:
        return self._proposals.speaker or self._ledger.phases.current().name

    def _prepared(self, X: ArrayLike) -> tuple[Array, Array]:
        unit = in_box(X, self.dim, self._asker)
        real = self._ledger.space.to_real(unit)
        if allowed := self._ledger.objective.allowed:
            allowed.repair(unit, real)
        return unit, real

    def _count_generation(self) -> None:
        if self._counts_generations and self._budget.in_generation >= self._budget.generation_size:
            self.end_generation()

    def _note_request(self, paid: bool, fault: str = "it only repeated known points") -> None:
        if paid:
            self._idle = 0
            return
        self._idle += 1
        if self._ledger.exhausted:
            self._budget.stop(StopReason.EXHAUSTED)
        elif self._idle >= IDLE_RUN:
            self._budget.stop(StopReason.COMPLETED)
        if self._budget.stop_reason:
            self._budget.check()
        if self._idle % IDLE_STAGE == 0:
            raise Unwind(self._budget.allowances[-1], fault)
