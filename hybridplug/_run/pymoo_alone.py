"""A pymoo algorithm that runs by itself, and so gets the run's callback and termination."""

import copy
import dataclasses
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pymoo.core.callback import Callback
from pymoo.core.termination import TerminateIfAny, Termination
from pymoo.termination.fmin import MinimumFunctionValueTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination

from hybridplug._pipeline.stages import Chain
from hybridplug._pymoo.driver import PymooDriver
from hybridplug._pymoo.phase import Pymoo
from hybridplug._pymoo.terminations import StageEnd, chosen_termination, criteria_of
from hybridplug._run.hybrid import Hybrid
from hybridplug._run.pymoo_options import algorithms_in
from hybridplug._run.run import Run
from hybridplug._run.termination import Limits


class PymooAlone(Hybrid):
    """The options for a whole run that the algorithm was built with take effect."""

    def __init__(self, algorithm: Any, **sized: Any) -> None:
        inner = copy.copy(algorithm)
        options = {name: getattr(algorithm, name) for name in ("seed", "save_history", "verbose")}
        options["archive"], inner.archive = copy.deepcopy(algorithm.archive), None
        options["termination"] = copy.deepcopy(chosen_termination(algorithm))
        inner.save_history = False
        super().__init__(global_phase=inner, name=type(algorithm).__name__, **options, **sized)
        self.callback = self._built_in_callback = algorithm.callback
        self._link: _Link | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_link": None}

    def __getattr__(self, name: str) -> Any:
        """The algorithm's own settings, as they are now."""
        link = vars(self).get("_link")
        for algorithm in (link and link.algorithm, *algorithms_in(vars(self).get("_pipeline"))):
            if algorithm and not name.startswith("_") and name in vars(algorithm):
                return getattr(algorithm, name)
        return super().__getattr__(name)

    def _pipeline_to_run(self) -> Chain:
        explore: Any = self.stages[0]
        if self.problem.n_obj > 1 and not self._pipeline.handles_fronts:
            # It runs many times, on one objective each, so the run is not its own.
            if self.callback is self._built_in_callback:
                self.callback = Callback()
            inner = copy.copy(next(algorithms_in(self._pipeline)))
            inner.termination = None
            return Chain((dataclasses.replace(explore, global_phase=inner),))
        needless = self.callback is self._built_in_callback or type(self.callback) is Callback
        self._link = _Link(self, None if needless else self.callback)
        phase = _Linked(algorithm=explore.global_phase.algorithm, link=self._link)
        return Chain((dataclasses.replace(explore, global_phase=phase),))

    def _consult_user(self, run: Run) -> None:
        """The algorithm has done so itself. They may have ended the run, or moved its limits."""
        if not self._link:
            return super()._consult_user(run)
        self._show_generation()
        if not (algorithm := self._link.algorithm):
            return None
        self.data.update(algorithm.data)
        if not isinstance(now := algorithm.termination, StageEnd):
            self.termination = self.termination if now is self._link.termination else now
            self._limits = limits = Limits(self.termination, self._options)
            run.budget.move_limits([limits.evaluations, limits.generations, limits.seconds])
        run.met_termination = self._link.met_termination
        return None


class _Link:
    """What one run shares with its algorithm. The pipeline must not keep the hybrid alive."""

    def __init__(self, hybrid: Hybrid, callback: Any) -> None:
        self._hybrid, self._callback = weakref.ref(hybrid), callback
        self._keeps_history = hybrid.save_history
        self.termination = _for_the_algorithm(hybrid.termination)
        self.algorithm: Any = None
        self._told_to_end = False

    def join(self, driver: PymooDriver) -> None:
        self.algorithm = algorithm = driver.algorithm
        algorithm.phase_name, own = type(algorithm).__name__, algorithm.callback

        def after_generation(algorithm: Any) -> None:
            forced = algorithm.termination.force_termination
            algorithm.callback = own
            try:
                if self._keeps_history and (self._callback or type(own) is not Callback):
                    algorithm.history.append(_as_it_is_now(algorithm))
                own(algorithm)
                if self._callback:
                    with driver.in_own_units(), self._pickled_as_hybrid(algorithm):
                        self._callback(algorithm)
            finally:
                algorithm.callback = after_generation
            self._told_to_end |= algorithm.termination.force_termination and not forced

        algorithm.callback = after_generation

    @property
    def met_termination(self) -> bool:
        """An algorithm that can go no further forces its termination too, which does not count."""
        termination = self.algorithm.termination
        forced = termination.force_termination and not self._told_to_end
        return termination.has_terminated() and not forced

    @contextmanager
    def _pickled_as_hybrid(self, algorithm: Any) -> Iterator[None]:
        """A checkpoint must hold the whole run. Copies stay plain algorithms."""
        kind, hybrid = type(algorithm), self._hybrid()

        def plain(self: Any, memo: dict[int, Any] | None = None) -> Any:
            twin = object.__new__(kind)
            if memo is not None:
                memo[id(self)] = twin
            vars(twin).update(vars(self) if memo is None else copy.deepcopy(vars(self), memo))
            return twin

        methods = {"__copy__": plain, "__deepcopy__": plain, "__module__": kind.__module__}
        algorithm.__class__ = type(
            kind.__name__, (kind,), methods | {"__reduce_ex__": lambda *_: (_same, (hybrid,))}
        )
        try:
            yield
        finally:
            algorithm.__class__ = kind


class _Linked(Pymoo):
    link: Any

    def termination(self) -> Termination | None:
        return self.link.termination

    def before_start(self, driver: PymooDriver) -> None:
        self.link.join(driver)


def _for_the_algorithm(termination: Termination) -> Termination | None:
    """The run keeps n_eval and fmin itself. pymoo counts repeats, and needs values above 0."""
    criteria = list(criteria_of(termination))
    left = [one for one in criteria if type(one) is not MinimumFunctionValueTermination]
    if all(type(one) is MaximumFunctionCallTermination for one in left):
        return None
    return termination if len(left) == len(criteria) else TerminateIfAny(*left)


def _as_it_is_now(algorithm: Any) -> Any:
    """Shallow but for the members, since the problem may be large, or hold a lock or a client."""
    past = copy.copy(algorithm)
    past.pop, past.opt = copy.deepcopy((algorithm.pop, algorithm.opt))
    past.evaluator, past.history = copy.copy(algorithm.evaluator), None
    return past


def _same(hybrid: Hybrid) -> Hybrid:
    return hybrid
