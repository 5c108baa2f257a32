"""pymoo's `ask()` and `tell()`, in which the caller makes the calls."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from hybridplug._base.errors import InputError
from hybridplug._problem.batch import Batch
from hybridplug._problem.points import Array
from hybridplug._problem.values import Details, as_floats, details_of
from hybridplug._run.run import Run
from hybridplug._run.run_body import GENERATION
from hybridplug._run.stepping import SteppedAlgorithm


class AskTellAlgorithm(SteppedAlgorithm):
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
            told = self._asked if infills is None else infills
            told = Population.create(*([told] if isinstance(told, Individual) else told))
            raw = self._told_values(told, batch)
            details = [_details(one) for one in told] if any(one.data for one in told) else None
            with self._guarded():
                batch.finish_together(batch.waiting(), raw, 0.0, details)
                self._move_on(run)
            self._pass_generations(run)
        elif self._result is None:
            raise InputError("Call ask() before tell().")
        return self.opt if self._result is None else self._result

    def _pass_generations(self, run: Run) -> None:
        with self._guarded():
            while self._event is GENERATION:
                self._end_generation(run)
            self._finish_if_ended(run)

    def _told_values(self, told: Population, batch: Batch) -> Array:
        asked = batch.X[batch.waiting()]
        members = all(isinstance(one, Individual) for one in told) and len(told) == len(asked)
        if not members or (self._objective.space.rows_of(told.get("X")) != asked).any():
            raise InputError(
                "tell() takes the population that ask() gave, with all its points unchanged and "
                "in order, and with their values set: pop.set('F', values). To tell any points "
                "in any order, use hybridplug.Campaign."
            )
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


def _details(member: Individual) -> Details:
    """A plain function's problem hands its outputs over whole, and pymoo's one by one."""
    whole = member.data.get("details")
    return whole if isinstance(whole, Details) else details_of(member.data)
