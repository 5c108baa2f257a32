"""The object that parts work against."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._calls.record import Probes
from hybridplug._problem.points import Array, Point, Points, Ranking
from hybridplug._search.aim import Aim
from hybridplug._search.asynchronous import AsyncLedger, Filler
from hybridplug._search.budget import EVALUATIONS, GENERATIONS, Budget, Unwind, why_ended
from hybridplug._search.ledger import Ledger
from hybridplug._search.phases import OpenPhase, closed
from hybridplug._search.scope import RunScope, in_box
from hybridplug._search.task import Task
from hybridplug._search.task_scope import Sees, TaskScope

Job = tuple[str, Callable[["Search"], str | None]]
"""What a task runs: a label, and a function that returns why it ended."""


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
        job_of: Callable[[Any], Job],
        stage_of: Callable[[Any, int], Any],
    ) -> None:
        self.dim = ledger.space.dim
        """The number of free variables."""
        self.steps: Array = ledger.space.steps
        """For each axis, the width of its narrowest cell; 0 for a real variable."""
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

        self._ledger, self._tell = ledger, tell
        self._job_of, self._stage_of = job_of, stage_of
        self._root = RunScope(ledger, announce_generation)

    @property
    def _budget(self) -> Budget:
        return self._root.running.budget

    @property
    def _ranking(self) -> Ranking:
        return self._root.running.ranking

    @property
    def notes(self) -> dict[str, Any]:
        """What stages leave for later ones, such as "step_size"."""
        return self._root.running.view.notes

    @notes.setter
    def notes(self, notes: dict[str, Any]) -> None:
        self._root.running.view.notes = notes

    @property
    def population(self) -> Points | None:
        """The population that was reported last."""
        return self._root.running.view.population

    @population.setter
    def population(self, population: Points | None) -> None:
        self._root.running.view.population = population

    @property
    def constrained(self) -> bool:
        return self._ranking.constrained

    @property
    def n_obj(self) -> int:
        """The number of objectives. It is 1 for a part that does not handle fronts."""
        return self._ranking.n_obj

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
        return self._root.running.view.n_eval

    @property
    def n_finished(self) -> int:
        """`n_eval` without the calls of an asynchronous run that are still under way."""
        return self._root.running.view.n_finished

    @property
    def budget(self) -> int | None:
        """The whole run's limit on evaluations."""
        limit = self._ledger.budget.root.end[EVALUATIONS]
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
        return self._budget.limited

    @property
    def progress(self) -> float:
        """The share of the current stage's evaluations or generations that is used."""
        return self._budget.progress

    @property
    def best(self) -> Point | None:
        """The best valid point of the run: feasible first, then least violation."""
        return aim.best if (aim := self._root.running.aim) else self._ledger.best

    @property
    def front(self) -> Points:
        """The run's front so far, from the best in the first objective to the worst."""
        if self.n_obj > 1:
            return self._ledger.record.front_points()
        return Points.concat([best]) if (best := self.best) else self.points[:0]

    @property
    def round_best(self) -> Point | None:
        """The best valid point since the last `restart()`."""
        return self._root.running.view.round_best

    @property
    def points(self) -> Points:
        """The known points in order, read-only; just the recent ones with keep_points=False."""
        return self._root.running.view.points

    @property
    def outside(self) -> Points:
        """Earlier calls beyond today's bounds, and so outside the unit box. They are for models."""
        aim, outside = self._root.running.aim, self._ledger.record.outside()
        return aim.points(outside) if aim else outside

    @property
    def pending(self) -> Array:
        """The points whose values have been asked for and have not come back, as rows."""
        return self._root.running.view.pending

    def residuals(self, points: Points | Point) -> Array:
        """Under least_squares, the weighted residuals; NaN for a point that has none in store."""
        if not self.least_squares:
            raise InputError("This part needs residuals. Run it with hybridplug.least_squares().")
        record = self._ledger.record
        table = record.residuals(record.rows_of(Points.concat([points])))
        return table if isinstance(points, Points) else table[0]

    @property
    def error_probes(self) -> Points | None:
        """In a fit, points around the best one that were called for its standard errors.

        The run keeps the residuals of those that were set last, however long they are.
        """
        return probes.points if (probes := self._ledger.record.probes) else None

    @error_probes.setter
    def error_probes(self, points: Points) -> None:
        self._ledger.record.probes = Probes(points, self.residuals(points))

    def centred(self, X: Array) -> Array:
        """The points with each integer, step or option at the middle of its cell.

        An unused variable is at the middle of its axis. So equal points give equal rows.
        """
        return self._ledger.space.centred(np.asarray(X))

    def used(self, X: ArrayLike) -> NDArray[np.bool_]:
        """For each coordinate, whether its variable exists at that point."""
        return self._ledger.space.used(np.asarray(X))

    def cells(self, x: ArrayLike) -> Array:
        """The width of each axis's cell at this point: `steps`, except on logarithmic integers."""
        return self._ledger.space.cells(np.asarray(x))

    def allows(self, X: ArrayLike) -> NDArray[np.bool_]:
        """For each row, whether it meets the keep_feasible constraints. This costs no call."""
        unit, allowed = in_box(X, self.dim), self._ledger.objective.allowed
        if not allowed:
            return np.full(len(unit), True)
        return np.array([allowed.holds(x) for x in self._ledger.space.to_real(unit)])

    def decode(self, X: ArrayLike) -> Any:
        """Rows of the unit box in the problem's own units and types, as pymoo's `X`.

        Each point has every variable, also those that it does not use.
        """
        space = self._ledger.space
        return space.domain.decode(space.to_real(in_box(X, self.dim), complete=True), complete=True)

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
        rows = self._rows_of(points) if record.has_outputs else [-1] * len(points)
        return [dict(record.facts[row].outputs) if row in record.facts else {} for row in rows]

    def _rows_of(self, points: Points) -> list[int]:
        aim = self._root.running.aim
        return self._ledger.record.rows_of(points, aim.f_of if aim else None)

    def evaluate(self, X: ArrayLike) -> Points:
        """Evaluate rows of the unit box; workers share the rows of one call.

        Points outside move to the edge, those that keep_feasible excludes move to an allowed
        point, and integers are rounded. Known points are free, unless the run is noisy. When
        the stage's allowance is spent this does not return: the stage ends here.
        """
        return self._root.running.guarded_evaluate(X)

    def follow(self, proposer: Proposing, batch_size: int = 1) -> str | None:
        """Evaluate a proposer's points until it ends, and return its reason.

        An ordinary run takes `batch_size` at a time. An asynchronous one feeds each free worker.
        """
        return self._root.running.guarded_follow(proposer.propose(self), proposer.label, batch_size)

    @contextmanager
    def filling(self, proposer: Proposing) -> Iterator[None]:
        """A `with` block in which an asynchronous run gives its free workers to the proposer."""
        if not self.asynchronous:
            yield
            return
        scope, task = self._root.running, self.spawn(proposer, sees="shared")
        # Whoever waits for values asks the filler: a task itself, and for the pipeline the ledger.
        waiter: Any = self._ledger if scope is self._root else scope
        outer = waiter.filler
        try:
            waiter.filler = Filler(task.ask, proposer.label, len(scope.budget.allowances))
            yield
        finally:
            waiter.filler = outer
            task.close()

    def spawn(
        self,
        part: Any,
        start: Point | ArrayLike | None = None,
        scale: float | None = None,
        *,
        sees: Sees = "own",
        weights: ArrayLike | None = None,
        limits: ArrayLike | None = None,
    ) -> Task:
        """A task that runs a part, a hybrid, or a function of the search. It begins paused.

        It starts afresh, or from `start` with first steps of about `scale`. It `sees` the
        calls that are known now and its "own", or "all" that its owner sees. A "shared" one has
        its owner's `round_best`, `population` and `notes` too.

        With `weights` or `limits` on the columns of `Points.F`, it sees one objective: their
        weighted sum, each in units of its range on the front, with the limits as inequalities.
        """
        if sees not in get_args(Sees):
            raise unknown_name("value of sees", sees, get_args(Sees))
        if sees == "shared" and not (start is None and scale is None):
            raise InputError("A shared task goes on from search.round_best: give it no start.")
        aim = None
        if weights is not None or limits is not None:
            if self.n_obj == 1 or sees == "shared":
                raise InputError("weights and limits need several objectives, and no shared task.")
            aim = Aim(self._ledger.record, weights, limits)
        label, job = self._job_of(part)

        def body() -> str | None:
            if not (start is None or isinstance(start, Point)):
                self.evaluate(start)
            return job(self)

        scope = TaskScope(self._root.running, body, sees, aim)
        if isinstance(start, Point):
            scope.hear(start, paid=False)
        if scale is not None:
            scope.view.notes["step_size"] = scale
        return Task(scope, label)

    def pause(self) -> None:
        """In a task, let its owner choose who goes next. Elsewhere it does nothing."""
        if isinstance(scope := self._root.running, TaskScope):
            scope.pause()

    def objective(self, x: ArrayLike) -> float:
        """The score of one point, for solvers that minimise a plain function.

        Many solvers answer an infinite score with NaN coordinates. Those score inf, at no cost.
        """
        if not np.isnan(np.asarray(x, dtype=float)).any():
            return float(self.evaluate(x).score[0])
        if self._budget.raised:
            raise self._budget.raised
        try:
            self._root.running.note_request(paid=False, fault="the solver's points had become NaN")
        except Unwind as ending:
            self._budget.raised = ending
            raise
        return math.inf

    def report(self, population: Points) -> None:
        """Show callbacks, pictures and later stages the current swarm or simplex."""
        self.population = shown = population = population.copy()
        if self._root.running.aim:
            shown = self._ledger.record.points([r for r in self._rows_of(population) if r >= 0])
        self._root.view.population = shown
        phase = self._ledger.phases.current()
        phase.last = population.X
        if phase.first is None:
            phase.first = phase.last

    def restart(self, at: Point | None = None) -> None:
        """Let the next stage begin afresh, or from `at`: sets `round_best`, clears `population`."""
        self.population = None
        self._root.running.view.round_best = at if at and at.f < math.inf else None

    def run(self, stage: Any, *, leave_room: bool = False) -> None:
        """Run a stage within its share. With `leave_room` and no share, it leaves a fifth.

        Anything that `Hybrid(stages=...)` takes may stand for the stage. With several objectives,
        one that does not handle fronts runs again and again, on one objective at a time.
        """
        stage = self._stage_of(stage, self.n_obj)
        phases, scope = self._ledger.phases, self._root.running
        outer, phases.stage = phases.stage, stage.label
        older, reason = set(scope.tasks), "its stage came to an end"
        try:
            with scope.budget.allow(stage.share, leave_room=leave_room):
                try:
                    scope.budget.check()
                    stage.run(self)
                except BaseException as error:
                    reason = why_ended(error)
                    raise
        finally:
            phases.stage = outer
            scope.close_tasks(reason, spared=older)

    def limit(
        self, evaluations: float = math.inf, *, share: float | None = None
    ) -> AbstractContextManager[None]:
        """A `with` block that ends when it has spent these evaluations or this share."""
        whole = math.ceil(evaluations) if math.isfinite(evaluations) else evaluations
        return self._budget.allow(share, whole)

    @contextmanager
    def phase(self, name: str, *, whole: bool = False) -> Iterator[OpenPhase]:
        """A `with` block whose evaluations appear under `name` in the result's phases.

        With `whole`, so do those of the phases inside it, which get no entries of their own.
        """
        phases, scope = self._ledger.phases, self._root.running
        listed = phases.whole() is None
        phase = phases.begin(name) if listed else OpenPhase(name)
        phase.whole = whole
        if listed:
            self._tell("phase_started", name=name)
        try:
            yield phase
            # A solver that swallowed its end would go on to claim that it has converged.
            if self._budget.raised:
                raise self._budget.raised
        except BaseException as error:
            phase.reason = why_ended(scope.budget.raised or error)
            raise
        finally:
            scope.last_reason = phase.reason
            if listed:
                phases.open.remove(phase)
                phase.best = best.f if (best := self._ledger.best) else math.inf
                self._tell("phase_ended", phase=closed([phase], self._ledger.record)[0])

    @contextmanager
    def generations(self, size: int, limit: float = math.inf) -> Iterator[None]:
        """A `with` block that ends its own generations, of about `size` points, up to `limit`."""
        scope = self._root.running
        counted, scope.counts_generations = scope.counts_generations, False
        self._budget.generation_size = size
        try:
            with self._budget.allow(generations=limit):
                yield
        finally:
            scope.counts_generations = counted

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
        self._root.running.end_generation()
