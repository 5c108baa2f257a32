"""pymoo's Algorithm protocol (run, next, callbacks, history) over a pipeline."""

import copy
import dataclasses
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from hybridplug._base.errors import HybridplugError, InputError, Interrupted
from hybridplug._base.result import Result, StopReason
from hybridplug._base.run_options import RUN_OPTIONS, RunOptions, whole_seed
from hybridplug._base.runners import has_runner
from hybridplug._pipeline.parts import Stage
from hybridplug._problem.batch import Batch
from hybridplug._problem.goal import Goal
from hybridplug._problem.objective import Objective
from hybridplug._run.checkpoint import Checkpoint
from hybridplug._run.option_hints import check_run_options
from hybridplug._run.pymoo_options import PYMOO_OPTIONS, install_repairs, with_sampling
from hybridplug._run.pymoo_view import Snapshot
from hybridplug._run.run import Run
from hybridplug._run.run_body import GENERATION
from hybridplug._run.showing import ShownAlgorithm
from hybridplug._run.termination import Endless, Limits, as_termination
from hybridplug._workers.backend import choose_backend


class SteppedAlgorithm(ShownAlgorithm):
    is_initialized: bool
    verbose: bool
    termination: Any
    seed: int | None

    def __init__(self, pipeline: Stage, penalty: float | None, **pymoo_options: Any) -> None:
        self._pipeline, self._penalty = pipeline, penalty
        self._run: Run | None = None
        self._event: Any = None
        self._asked: Population | None = None
        self._result: Result | None = None
        self._checkpoint: Checkpoint | None = None
        self._endless = False
        self.sampling, self.repair, self.pf = map(pymoo_options.get, ("sampling", "repair", "pf"))
        super().__init__(**pymoo_options)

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
        check_run_options("minimize", options, (*PYMOO_OPTIONS, *RUN_OPTIONS, "progress"))
        if self.is_initialized:
            raise InputError(
                "This hybrid has already run. Build a new one, or let minimize() copy it. To go "
                "on, give it a new termination and call its run()."
            )
        for_run = RunOptions.checked({k: options.pop(k) for k in RUN_OPTIONS if k in options})
        options = {name: value for name, value in options.items() if value is not None}
        if for_run.asynchronous and options.get("archive", self.archive) is not None:
            raise InputError(
                "An asynchronous run fills no archive. Read result.evaluations instead."
            )
        self.sampling = options.get("sampling", self.sampling)
        self.repair = options.get("repair", self.repair)
        self._objective, self._options = self.prepare(problem, goal, for_run)
        termination = options.get("termination", self.termination)
        self._endless = type(termination) is NoTermination
        options["termination"] = as_termination(termination)
        options["seed"] = whole_seed(options.get("seed", self.seed))
        self.verbose = self.verbose if verbose is None else verbose
        return super().setup(problem, verbose=self.verbose, progress=progress, **options)

    def prepare(
        self, problem: Problem, goal: Goal | None, options: RunOptions
    ) -> tuple[Objective, RunOptions]:
        """The objective and the options of a run, with pymoo's sampling and repairs in force."""
        options = with_sampling(options, self.sampling, self._pipeline)
        objective = Objective(problem, goal, options.x0)
        install_repairs(objective, self.repair, self._pipeline)
        return objective, options

    def run(self) -> Result:
        # Only a caller's own loop can end a run that goes on for ever.
        self._endless = False
        return super().run()

    def has_next(self) -> bool:
        if self.problem is None:
            raise InputError("Call setup(problem) first.")
        if not self.is_initialized:
            self._start()
        elif self.termination is not self._limits.termination or not (self._run or self._result):
            self._go_on()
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

    def result(self) -> Result:
        """The final result; during a run, the result so far."""
        if self._result is not None:
            return self._result
        if not self.has_next():
            return self.result()
        run = self._live_run()
        result = self._sum_up(run)
        if not run.budget.stop_reason:
            result.stop_reason, result.success = StopReason.INTERRUPTED, False
            result.message = "The run is still under way."
        return result

    def __getstate__(self) -> dict[str, Any]:
        checkpoint = Checkpoint(self._run) if self._run else self._checkpoint
        state = vars(self) | dict.fromkeys(("_run", "_event", "_asked"))
        if has_runner(self.problem):
            objective = copy.copy(self._objective)  # it leaves the runner behind
            state |= {"_objective": objective, "problem": objective.problem}
        return state | {"_checkpoint": checkpoint}

    def _go_on(self) -> None:
        """Start a run from what is known, for a copy or under a termination that was replaced."""
        if run := self._run:
            if isinstance(self._event, Batch) and self._asked is not None:
                raise InputError("Call tell() before the termination is replaced.")
            run.abort(HybridplugError("The termination was replaced."))
            self._finish(run)
        if self._checkpoint is None:
            raise HybridplugError("An entry of the history can be read, but it cannot go on.")
        self.termination = as_termination(self.termination)
        self._result, self.seed = None, self._checkpoint.seed
        if self._options.journal is None:
            self._options = dataclasses.replace(self._options, known=None)
            self._start(self._checkpoint)
        else:
            self._start()

    def _start(self, checkpoint: Checkpoint | None = None) -> None:
        self._limits = Limits(self.termination, self._options)
        backend = choose_backend(self._objective, self._options, self.evaluator)
        self.start_time = self.start_time or time.time()
        try:
            run = Run(
                Endless(stages=(self._pipeline,)) if self._endless else self._pipeline,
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
        self._run, self.is_initialized = run, True
        with self._guarded():
            if checkpoint:
                checkpoint.restore(run)
            self.n_iter = run.budget.n_gen + 1
            self._event = run.next_event()
            self._finish_if_ended(run)

    def _live_run(self) -> Run:
        if self._run is None:
            raise HybridplugError("This hybrid is not running.")
        return self._run

    def _move_on(self, run: Run) -> None:
        batch, self._asked = self._event, None
        self._event = run.next_event()
        self.evaluator.n_eval = run.budget.n_eval
        if self.archive is not None:
            self.archive = self.archive.add(Snapshot.of_batch(self._objective, run.ledger, batch))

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
        past.history = past.callback = past.display = None
        past.__dict__.update(_checkpoint=None)
        past.evaluator, past.termination = copy.copy(self.evaluator), copy.copy(self.termination)
        return past

    def _finish_if_ended(self, run: Run) -> None:
        if self._event is None and self._result is None:
            self._finish(run)

    def _finish(self, run: Run) -> Result:
        run.close()
        if self._objective.function:
            self.problem.n_ieq_constr, self.problem.n_eq_constr = run.search.n_ieq, run.search.n_eq
        self._result, self._checkpoint = self._sum_up(run), Checkpoint(run)
        self._run = self._event = self._asked = None
        self.termination.perc = 1.0
        self.finalize()
        run.observers.tell("run_ended", result=self._result)
        return self._result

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


def setting_of(result: Result) -> tuple[Objective, RunOptions]:
    """What the run was given, for pictures of its result."""
    if isinstance(hybrid := result.algorithm, SteppedAlgorithm):
        return hybrid._objective, hybrid._options  # noqa: SLF001
    # A campaign's result has no hybrid, and its problem knows the goal.
    guess = result.evaluations.X[:1] if result.evaluations else None
    return Objective(result.problem, x0=guess), RunOptions(noisy=result.standard_error is not None)
