"""The object that parts work against."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hybridplug._base.errors import InputError, PluginError
from hybridplug._base.result import StopReason
from hybridplug._problem.points import Array, Point, Points
from hybridplug._search.asynchronous import AsyncLedger
from hybridplug._search.budget import EVALUATIONS, GENERATIONS, SECONDS, Unwind
from hybridplug._search.ledger import Ledger
from hybridplug._search.phases import OpenPhase, closed
from hybridplug._search.proposals import Proposals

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
        self.unordered: NDArray[np.bool_] = ledger.space.unordered
        """For each axis, whether it is a choice among three or more options without an order."""
        self.least_squares, self.noisy = ledger.objective.goal.fits, ledger.options.noisy
        self.asynchronous = ledger.options.asynchronous
        self.problem = ledger.objective.problem
        """The pymoo problem, for its description only. Calls go through `evaluate`."""
        self.repair = getattr(ledger.objective.allowed, "operator", None)
        """The pymoo Repair that `evaluate` applies to every point, or None."""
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
        self._proposals = Proposals(ledger, self._prepared)

    @property
    def n_ieq(self) -> int:
        return self._ranking.n_ieq

    @property
    def n_eq(self) -> int:
        return self._ranking.n_eq

    @property
    def workers(self) -> int:
        """How many calls can run at once in an asynchronous run; else 1."""
        ledger = self._ledger
        return max(1, ledger.stream.capacity()) if isinstance(ledger, AsyncLedger) else 1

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
        return self._ledger.record.round_best

    @property
    def points(self) -> Points:
        """The known points in order, read-only; just the recent ones with keep_points=False."""
        return self._ledger.record.points()

    @property
    def outside(self) -> Points:
        """Earlier calls beyond today's bounds, and so outside the unit box. They are for models."""
        return self._ledger.record.outside()

    @property
    def pending(self) -> Array:
        """The points whose values have been asked for and have not come back, as rows."""
        return self._proposals.pending

    def residuals(self, points: Points | Point) -> Array:
        """Under least_squares, the weighted residuals; NaN for a point that has none in store."""
        if not self.least_squares:
            raise InputError("This part needs residuals. Run it with hybridplug.least_squares().")
        record = self._ledger.record
        table = record.residuals(record.rows_of(Points.concat([points])))
        return table if isinstance(points, Points) else table[0]

    def allows(self, X: ArrayLike) -> NDArray[np.bool_]:
        """For each row, whether it meets the keep_feasible constraints. This costs no call."""
        real, allowed = (
            self._ledger.space.to_real(_in_box(X, self.dim, lambda: "A part")),
            self._ledger.objective.allowed,
        )
        return np.array([allowed.holds(x) for x in real]) if allowed else np.full(len(real), True)

    def decode(self, X: ArrayLike) -> Any:
        """Rows of the unit box in the problem's own units and types, as pymoo's `X`."""
        return self._ledger.objective.domain.decode(
            self._ledger.space.to_real(_in_box(X, self.dim, lambda: "A part"))
        )

    def encode(self, values: Any) -> Array:
        """Points in the problem's own units and types, as rows of the unit box.

        Evaluating the rows gives the objective exactly these values, or the nearest that lie
        within the bounds and on the steps.
        """
        space = self._ledger.space
        return space.pin(space.nearest(space.rows_of(values)))

    def outputs(self, points: Points) -> list[dict[str, Any]]:
        """For each point, the further outputs that its call gave by name; long vectors left out."""
        record = self._ledger.record
        rows = record.rows_of(points) if record.has_outputs else [-1] * len(points)
        return [dict(record.facts[row].outputs) if row in record.facts else {} for row in rows]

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
        unit = _in_box(X, self.dim, self._asker)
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


def _in_box(X: ArrayLike, dim: int, asker: Callable[[], str]) -> Array:
    """Rows of the unit box, with those outside moved to its edge."""
    unit = np.array(X, dtype=float, ndmin=2, order="C")
    if unit.ndim != 2 or unit.shape[1] != dim or np.count_nonzero(np.isnan(unit)):
        fault = "NaN coordinates" if np.isnan(unit).any() else f"shape {unit.shape}"
        raise PluginError(
            f"{asker()} asked to evaluate points with {fault}; search.evaluate() takes numbers "
            f"in an array of shape (n, {dim})."
        )
    return np.minimum(np.maximum(unit, 0.0, out=unit), 1.0, out=unit)
