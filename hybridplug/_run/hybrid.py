"""A pipeline of parts, as a pymoo algorithm: run, next, ask, tell, callbacks and history."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Self

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.callback import Callback
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.util.display.column import Column
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.output import Output
from pymoo.util.display.single import SingleObjectiveOutput

from hybridplug._base.errors import (
    HybridplugError,
    InputError,
    Interrupted,
    NotAvailable,
    PluginError,
)
from hybridplug._base.options import call_with_options
from hybridplug._base.result import Result, StopReason
from hybridplug._base.run_options import RUN_OPTIONS, RunOptions, whole_seed
from hybridplug._base.runners import has_runner
from hybridplug._calls.answer import answers_of
from hybridplug._calls.record import Record
from hybridplug._pipeline import file
from hybridplug._pipeline.assembly import Pipeline, assemble, outline
from hybridplug._pipeline.parts import GlobalPhase, Refiner, Sampler, Stage, Switch
from hybridplug._pipeline.registry import registry
from hybridplug._pipeline.stages import Chain
from hybridplug._problem.batch import Batch
from hybridplug._problem.goal import Goal
from hybridplug._problem.objective import Objective
from hybridplug._pymoo.terminations import as_termination
from hybridplug._run.option_hints import check_hybrid_options, check_run_options
from hybridplug._run.pymoo_options import (
    PYMOO_OPTIONS,
    algorithms_in,
    install_repairs,
    with_sampling,
)
from hybridplug._run.pymoo_view import (
    WAY_TO_THE_ALGORITHM,
    Snapshot,
    population_of,
    told_calls,
    watched,
    without_detour,
)
from hybridplug._run.run import Checkpoint, Run, result_of
from hybridplug._run.run_body import GENERATION
from hybridplug._run.termination import Endless, Limits
from hybridplug._workers.backend import choose_backend

Named = str | Mapping[str, Any]


class Hybrid(Algorithm):
    """A hybrid optimiser: four slots, or any list of `stages`.

    Each slot takes a registered name or a configured part, and may stay empty; a pymoo algorithm
    serves as a global phase. With `penalty`, parts rank by f + penalty * (squared violations)
    instead of feasibility first. Other keywords are those of pymoo's Algorithm.
    """

    archive: Any
    is_initialized: bool
    seed: int | None
    start_time: Any
    termination: Any
    verbose: bool

    def __init__(
        self,
        sampler: Sampler | Named | None = None,
        global_phase: GlobalPhase | Algorithm | Named | None = None,
        switch: Switch | Named | None = None,
        refiner: Refiner | Named | None = None,
        *,
        pop_size: int | None = None,
        iterations: int | None = None,
        stages: Sequence[Stage | GlobalPhase | Refiner | Algorithm | Named] | None = None,
        penalty: float | None = None,
        name: str | None = None,
        **pymoo_options: Any,
    ) -> None:
        slots: dict[str, Any] = {
            "sampler": sampler,
            "global_phase": global_phase,
            "switch": switch,
            "refiner": refiner,
            "pop_size": pop_size,
            "iterations": iterations,
        }
        known = (*slots, "stages", "penalty", "name", *PYMOO_OPTIONS)
        check_hybrid_options("Hybrid", pymoo_options, known)
        pipeline = assemble(stages=stages, penalty=penalty, name=name, **slots)
        self.name = name
        self._pipeline, self._penalty = pipeline.chain, penalty
        self._run: Run | None = None
        self._event: Any = None
        self._asked: Population | None = None
        self._result: Result | None = None
        self._checkpoint: Checkpoint | None = None
        self._endless = False
        self.sampling, self.repair, self.pf = map(pymoo_options.get, ("sampling", "repair", "pf"))
        self._snapshot: Snapshot | None = None
        super().__init__(**({"output": _PhaseOutput()} | pymoo_options))

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self._pipeline.stages

    @property
    def penalty(self) -> float | None:
        return self._penalty

    def to_toml(self, path: str | os.PathLike[str]) -> None:
        """Write the name, the penalty and the stages, with every option, as a pipeline file."""
        if self.repair is not None:
            raise InputError(
                f"Cannot write {path}: a file cannot hold the hybrid's repair. Leave it out, and "
                "give it to minimize as repair=."
            )
        file.write(Pipeline(Chain(self.stages), self.penalty, self.name), path)

    @staticmethod
    def from_toml(path: str | os.PathLike[str]) -> Hybrid:
        """Build the hybrid that a pipeline file describes."""
        return hybrid_from_file(path)

    def __repr__(self) -> str:
        title = f"Hybrid {self.name!r}" if self.name else "Hybrid"
        penalty = f" with penalty {self.penalty:g}" if self.penalty else ""
        return f"{title}{penalty}\n{outline(self.stages)}"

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
        if problem.n_obj > 1 and type(options.get("output", self.output)) is _PhaseOutput:
            options["output"] = _FrontOutput()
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
        objective = Objective(problem, goal, options)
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
        with self._advancing() as run:
            while isinstance(self._event, Batch):
                run.backend.fill(self._event)
                self._move_on(run)
            if self._event is GENERATION:
                self._end_generation(run)

    def result(self) -> Result:
        """The final result; during a run, the result so far."""
        if self._result is not None:
            return self._result
        if not self.has_next():
            return self.result()
        return self._sum_up(self._live_run(), under_way=True)

    def infill(self) -> Population | None:
        """The points that the pipeline wants next; None once it has ended."""
        if self.problem is not None and self._options.asynchronous:
            raise InputError(
                "asynchronous=True makes its own calls. To tell values in any order, use "
                "hybridplug.Campaign."
            )
        if self.has_next() and self._asked is None:
            with self._advancing() as run:
                self._pass_generations(run)
            if isinstance(self._event, Batch):
                X = self._event.X[self._event.waiting()]
                self._asked = Population.new(X=self._objective.domain.decode(X))
        return self._asked

    def advance(self, infills: Any = None, **kwargs: Any) -> Any:
        """Take back the points of `ask()`, in their order, with F, and G and H if there are any."""
        if self._asked is not None:
            batch, told = self._event, self._asked if infills is None else infills
            told = Population.create(*([told] if isinstance(told, Individual) else told))
            raw, facts = told_calls(told, batch, self._objective.question)
            with self._advancing() as run:
                batch.finish_together(batch.waiting(), raw, 0.0, facts)
                self._move_on(run)
                self._pass_generations(run)
        elif self._result is None:
            raise InputError("Call ask() before tell().")
        return self.opt if self._result is None else self._result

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

    def __getstate__(self) -> dict[str, Any]:
        checkpoint = Checkpoint(self._run) if self._run else self._checkpoint
        state = vars(self) | dict.fromkeys(("_run", "_event", "_asked"))
        if self._run:  # a callback may be at work, with stand-ins for these
            state["problem"] = self._objective.problem
            state["evaluator"] = without_detour(self.evaluator)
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
        objective, options = self._objective, self._options
        self._limits = Limits(self.termination, options)
        backend = choose_backend(objective, options, self.evaluator)
        self.start_time = self.start_time or time.time()
        try:
            pipeline = self._pipeline_to_run()
            pipeline = Endless(stages=(pipeline,)) if self._endless else pipeline
            if checkpoint:
                record = checkpoint.record()
            else:
                record = Record(objective.question, options.keep_points, self._penalty)
            self._run = Run(pipeline, record, objective, backend, options, self._limits, self.seed)
        except BaseException:
            backend.close()
            raise
        self.is_initialized = True
        with self._advancing() as run:
            if checkpoint:
                checkpoint.restore(run)
            self.n_iter = run.budget.n_gen + 1
            self._event = run.next_event()

    def _pipeline_to_run(self) -> Chain:
        return self._pipeline

    def _live_run(self) -> Run:
        if self._run is None:
            raise HybridplugError("This hybrid is not running.")
        return self._run

    def _move_on(self, run: Run) -> None:
        batch, self._asked = self._event, None
        self._event = run.next_event()
        self.evaluator.n_eval = run.budget.n_eval
        if self.archive is not None:
            self.archive = self.archive.add(population_of(batch, run.ledger))

    def _pass_generations(self, run: Run) -> None:
        while self._event is GENERATION:
            self._end_generation(run)

    def _end_generation(self, run: Run) -> None:
        self.n_iter, self.evaluator.n_eval = run.budget.n_gen, run.budget.n_eval
        self._snapshot = Snapshot(run, run.ledger.record.front())
        self._consult_user(run)
        run.observers.tell("iteration_ended")
        self.n_iter += 1
        self._event = run.next_event()

    def _consult_user(self, run: Run) -> None:
        """Let the terminations and the callback see the generation."""
        limits, budget = self._limits, run.budget
        converged = False
        if limits.custom or limits.tolerances:
            with self._watched(run):
                if limits.custom:
                    budget.custom = max(criterion.update(self) for criterion in limits.custom)
                converged = limits.converged(self)
        self.termination.perc = min(max(run.status.fraction or 0.0, budget.custom), 1 - 1e-9)
        self._show_generation()
        with nullcontext() if type(self.callback) is Callback else self._watched(run):
            self.callback(self)
        if self.termination.force_termination:
            budget.stop(StopReason.TERMINATION)
        elif converged:
            run.converge()

    def _watched(self, run: Run) -> AbstractContextManager[None]:
        assert self._snapshot
        return watched(self, run, self._snapshot)

    def _show_generation(self) -> None:
        self.display(self)
        if self.save_history:
            self.history.append(self._for_history())

    def __getattr__(self, name: str) -> Any:
        if any(name in vars(one) for one in algorithms_in(vars(self).get("_pipeline"))):
            raise NotAvailable(f"A hybrid has no {name}. {WAY_TO_THE_ALGORITHM}")
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _for_history(self) -> Self:
        # Shallow, unlike pymoo's: the problem may be large, or hold a lock or a client.
        past = copy.copy(self)
        past.history = past.callback = past.display = None
        past.__dict__.update(_checkpoint=None)
        past.evaluator, past.termination = copy.copy(self.evaluator), copy.copy(self.termination)
        return past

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
    def _advancing(self) -> Iterator[Run]:
        """Finish the run if it ends in this block. An exception gets the result so far."""
        run = self._live_run()
        try:
            yield run
            if self._event is None and self._result is None:
                self._finish(run)
        except BaseException as error:
            if self._result is not None:
                raise
            run.abort(error)
            result = self._finish(run)
            if isinstance(error, KeyboardInterrupt):
                interruption = Interrupted(repr(result))
                interruption.result = result
                raise interruption from None
            error.__dict__["result"] = result
            raise

    def _sum_up(self, run: Run, under_way: bool = False) -> Result:
        result, answers = result_of(run, under_way), answers_of(run.ledger.record)
        self._snapshot = Snapshot(run, [answer.call for answer in answers])
        self.evaluator.n_eval = run.budget.n_eval
        result.opt, result.pop = self.opt if answers else None, self.pop
        result.algorithm, result.problem = self, self.problem
        result.history, result.archive, result.data = self.history, self.archive, self.data
        result.start_time, result.end_time = self.start_time, time.time()
        result.exec_time = result.end_time - result.start_time
        return result


def objective_of(result: Result) -> Objective:
    """What the run was given, for pictures of its result."""
    if isinstance(hybrid := result.algorithm, Hybrid):
        return hybrid._objective  # noqa: SLF001
    # A campaign's result has no hybrid, and its problem knows the goal.
    return Objective(result.problem, options=RunOptions(x0=result.X))


class _PhaseColumn(Output):
    """Adds a column for the phase to one of pymoo's tables for verbose=True."""

    def initialize(self, algorithm: Hybrid) -> None:
        super().initialize(algorithm)
        self.phase = Column("phase", width=14)
        self.columns.append(self.phase)

    def update(self, algorithm: Hybrid) -> None:
        super().update(algorithm)
        self.phase.set(algorithm.phase_name)


class _PhaseOutput(_PhaseColumn, SingleObjectiveOutput):
    """Also shows the gap to an optimum that was given as `pf`."""

    best: float | None

    def initialize(self, algorithm: Hybrid) -> None:
        super().initialize(algorithm)
        if algorithm.pf is not None and not isinstance(algorithm.pf, bool):
            if self.best is None:
                self.columns.insert(-1, self.f_gap)
            self.best = float(np.min(algorithm.pf))


class _FrontOutput(_PhaseColumn, MultiObjectiveOutput):
    pass


def hybrid_from_file(path: str | os.PathLike[str], pop_size: int | None = None) -> Hybrid:
    chain, penalty, name = file.read(path, pop_size)
    return Hybrid(stages=chain.stages, penalty=penalty, name=name)


def preset(name: str, /, **options: Any) -> Hybrid:
    """Build a registered hybrid. Takes the preset's own options and those of pymoo's Algorithm."""
    build, owner = registry().lookup("preset", name), f"the preset {name!r}"
    own = inspect.signature(build).parameters
    for_pymoo = {k: options.pop(k) for k in PYMOO_OPTIONS if k in options and k not in own}
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in own.values()):
        check_hybrid_options(owner, options, own)
    hybrid = call_with_options(owner, build, options)
    if not isinstance(hybrid, Hybrid):
        raise PluginError(f"The preset {name!r} returned {hybrid!r}, not a Hybrid.")
    hybrid.name = name
    for key, value in for_pymoo.items():
        if value is not None:
            setattr(hybrid, key, value)
    return hybrid
