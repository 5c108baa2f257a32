"""pymoo's Algorithm protocol (run, next, ask and tell, callbacks, history) over a pipeline."""

import copy
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from hybridplug._base.errors import HybridplugError, InputError, Interrupted
from hybridplug._base.options import check_names
from hybridplug._base.result import Result, StopReason
from hybridplug._base.run_options import RUN_OPTIONS, RunOptions, whole_seed
from hybridplug._pipeline.parts import Stage
from hybridplug._problem.batch import Batch
from hybridplug._problem.goal import Goal
from hybridplug._problem.objective import Objective
from hybridplug._problem.values import as_floats
from hybridplug._run.play import GENERATION
from hybridplug._run.run import Run
from hybridplug._run.snapshot import Snapshot
from hybridplug._run.summary import describe
from hybridplug._run.termination import Limits, as_termination
from hybridplug._workers.backend import choose_backend

PYMOO_OPTIONS = (
    "termination",
    "seed",
    "verbose",
    "callback",
    "save_history",
    "output",
    "display",
    "archive",
    "evaluator",
    "return_least_infeasible",
)


class SteppedAlgorithm(Algorithm):
    is_initialized: bool
    verbose: bool
    archive: Any

    def __init__(self, pipeline: Stage, penalty: float | None, **pymoo_options: Any) -> None:
        self._pipeline, self._penalty = pipeline, penalty
        self._run: Run | None = None
        self._event: Any = None
        self._asked: Population | None = None
        self._snapshot: Snapshot | None = None
        self._result: Result | None = None
        super().__init__(**pymoo_options)

    # pymoo's Population is slow to build, so these two are built only when somebody looks.
    @property
    def pop(self) -> Population | None:
        return self._snapshot.pop if self._snapshot else None

    @pop.setter
    def pop(self, value: Population | None) -> None:
        if value is not None:
            raise InputError("A hybrid's pop is read-only. Give starting points as x0 or known.")

    @property
    def opt(self) -> Population | None:
        return self._snapshot.opt if self._snapshot else None

    @opt.setter
    def opt(self, value: Population | None) -> None:
        self.pop = value

    @property
    def phase_name(self) -> str:
        run = self._live_run()
        return run.status.phase or run.ledger.phases.all[-1].name

    def setup(
        self,
        problem: Problem,
        verbose: Any = None,
        progress: bool = False,
        goal: Goal | None = None,
        **options: Any,
    ) -> Self:
        """Prepare a run. Takes pymoo's options and the run options of `hybridplug.minimize`."""
        check_names("minimize", options, (*PYMOO_OPTIONS, *RUN_OPTIONS, "progress"))
        if self.is_initialized:
            raise InputError(
                "This hybrid has already run. Build a new one, or let minimize() copy it."
            )
        self._options = RunOptions.checked({k: options.pop(k) for k in RUN_OPTIONS if k in options})
        self._objective = Objective(problem, goal, self._options.x0)
        options = {name: value for name, value in options.items() if value is not None}
        options["termination"] = as_termination(options.get("termination", self.termination))
        options["seed"] = whole_seed(options.get("seed", self.seed))
        self.verbose = self.verbose if verbose is None else verbose
        return super().setup(problem, verbose=self.verbose, progress=progress, **options)

    def has_next(self) -> bool:
        if self.problem is None:
            raise InputError("Call setup(problem) first.")
        if not self.is_initialized:
            self._start()
        return self._result is None

    def next(self) -> None:
        """Advance by one generation."""
        if not self.has_next():
            return
        run = self._live_run()
        with self._guarded():
            while isinstance(self._event, Batch):
                run.backend.fill(self._event)
                self._move_on(run)
            if self._event is GENERATION:
                self._end_generation(run)
            self._finish_if_ended(run)

    def infill(self) -> Population | None:
        """The points that the pipeline wants next; None once it has ended."""
        if self.problem is not None and self._options.asynchronous:
            raise InputError(
                "asynchronous=True makes its own calls. To tell values in any order, use "
                "hybridplug.Campaign."
            )
        if self.has_next() and self._asked is None:
            self._pass_generations(self._live_run())
            if isinstance(self._event, Batch):
                X = self._event.X[self._event.waiting()]
                self._asked = Population.new(X=self._objective.decode(X))
        return self._asked

    def advance(self, infills: Any = None, **kwargs: Any) -> Any:
        """Take back the points of `ask()`, in their order, with F, and G and H if there are any."""
        if self._asked is not None:
            run, batch = self._live_run(), self._event
            raw = self._told_values(self._asked if infills is None else infills, batch)
            with self._guarded():
                batch.finish_together(batch.waiting(), raw, 0.0)
                self._move_on(run)
            self._pass_generations(run)
        elif self._result is None:
            raise InputError("Call ask() before tell().")
        return self.opt if self._result is None else self._result

    def result(self) -> Result:
        """The final result; during a run, the result so far."""
        if self._result is not None:
            return self._result
        self.has_next()
        run = self._live_run()
        result = self._sum_up(run)
        if not run.budget.stop_reason:
            result.stop_reason, result.success = StopReason.INTERRUPTED, False
            result.message = "The run is still under way."
        return result

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_run": None, "_event": None, "_asked": None}

    def _start(self) -> None:
        self._limits = Limits(self.termination, self._options)
        backend = choose_backend(self._objective, self._options, self.evaluator)
        self.start_time = time.time()
        try:
            run = Run(
                self._pipeline,
                self._penalty,
                self._objective,
                backend,
                self._options,
                self._limits,
                self.seed,
            )
        except BaseException:
            backend.close()
            raise
        self._run, self.is_initialized, self.n_iter = run, True, 1
        with self._guarded():
            self._event = run.next_event()
            self._finish_if_ended(run)

    def _live_run(self) -> Run:
        if self._run is None:
            raise HybridplugError(
                "A copy of a running hybrid can be read, but it cannot go on. To stop and resume "
                "a run, give it a journal."
            )
        return self._run

    def _move_on(self, run: Run) -> None:
        batch, self._asked = self._event, None
        self._event = run.next_event()
        self.evaluator.n_eval = run.budget.n_eval
        if self.archive is not None:
            self.archive = self.archive.add(Snapshot.of_batch(self._objective, run.ledger, batch))

    def _pass_generations(self, run: Run) -> None:
        with self._guarded():
            while self._event is GENERATION:
                self._end_generation(run)
            self._finish_if_ended(run)

    def _end_generation(self, run: Run) -> None:
        self.n_iter, self.evaluator.n_eval = run.budget.n_gen, run.budget.n_eval
        self._snapshot = Snapshot(self._objective, run.search, run.ledger)
        if self._limits.custom:
            run.budget.custom = max(criterion.update(self) for criterion in self._limits.custom)
        converged = any([criterion.update(self) >= 1 for criterion in self._limits.tolerances])  # noqa: C419 - each keeps a history
        self.termination.perc = min(max(run.status.fraction or 0.0, run.budget.custom), 1 - 1e-9)
        self.display(self)
        if self.save_history:
            self.history.append(self._for_history())
        self.callback(self)
        run.observers.tell("iteration_ended")
        if self.termination.force_termination:
            run.budget.stop(StopReason.TERMINATION)
        elif converged:
            run.converge()
            self._limits.renew_tolerances()
        self.n_iter += 1
        self._event = run.next_event()

    def _for_history(self) -> Self:
        # Shallow, unlike pymoo's: the problem may be large, or hold a lock or a client.
        past = copy.copy(self)
        past.history, past.callback, past.display = None, None, None
        past.evaluator, past.termination = copy.copy(self.evaluator), copy.copy(self.termination)
        return past

    def _finish_if_ended(self, run: Run) -> None:
        if self._event is None and self._result is None:
            self._finish(run)

    def _finish(self, run: Run) -> Result:
        run.close()
        if self._objective.function:
            self.problem.n_ieq_constr, self.problem.n_eq_constr = run.search.n_ieq, run.search.n_eq
        self._result = self._sum_up(run)
        self._run = self._event = self._asked = None
        self.termination.perc = 1.0
        self.finalize()
        run.observers.tell("run_ended", result=self._result)
        return self._result

    def _sum_up(self, run: Run) -> Result:
        self._snapshot = Snapshot(self._objective, run.search, run.ledger)
        self.evaluator.n_eval = run.budget.n_eval
        result = Result()
        describe(run, result)
        if run.search.best:
            result.opt = self.opt
            best = self._snapshot.opt.get("X", "F", "CV", "G", "H")
            result.X, result.F, result.CV, result.G, result.H = (column[0] for column in best)
            result.F = self._objective.goal.sign * result.F
        result.algorithm, result.problem, result.pop = self, self.problem, self.pop
        result.history, result.archive, result.data = self.history, self.archive, self.data
        result.start_time, result.end_time = self.start_time, time.time()
        result.exec_time = result.end_time - result.start_time
        return result

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Whatever stops the run, close it and hang the result so far on the exception."""
        run = self._live_run()
        try:
            yield
        except BaseException as error:
            if self._result is not None:
                raise
            interrupted = isinstance(error, KeyboardInterrupt)
            run.abort(error)
            result = self._finish(run)
            if interrupted:
                interruption = Interrupted(repr(result))
                interruption.result = result
                raise interruption from None
            error.__dict__["result"] = result
            raise

    def _told_values(self, infills: Any, batch: Batch) -> Any:
        told = Population.create(*([infills] if isinstance(infills, Individual) else infills))
        asked = batch.X[batch.waiting()]
        if len(told) != len(asked) or (self._objective.encode(told.get("X"), "X") != asked).any():
            raise InputError("tell() takes the points that ask() gave: all, unchanged, in order.")
        try:
            rows: Any = [[as_floats(values) for values in one.get("F", "G", "H")] for one in told]
            raw = np.array([np.hstack(row) for row in rows], dtype=float)
        except (TypeError, ValueError):
            raw = np.empty(0)
        if raw.shape != (len(asked), batch.raw.shape[1]):
            raise InputError(
                "Each point given to tell() needs one number F, and G and H if the problem has "
                "constraints. Use NaN for a call that failed."
            )
        return raw
