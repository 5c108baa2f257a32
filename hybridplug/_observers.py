"""Tells plugins and a run's own observers what the run is doing."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Sequence
from typing import Any

from hybridplug._engine.ledger import Ledger
from hybridplug._errors import InputError, PluginWarning
from hybridplug._registry import add_plugin, new_manager, registry

EVENTS = ("run_started", "phase_started", "iteration_ended", "phase_ended", "run_ended")


class RunStatus:
    """A live, read-only view of a run. Another thread may poll it."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    @property
    def n_eval(self) -> int:
        """Calls finished so far, counted as they finish."""
        batch = self._ledger.in_flight
        return self._ledger.budget.n_eval + (int(batch.done.sum()) if batch else 0)

    @property
    def n_gen(self) -> int:
        return self._ledger.budget.n_gen

    @property
    def fraction(self) -> float | None:
        """The used share of the tightest limit; None if the run has no limit."""
        budget = self._ledger.budget
        evaluations, generations, seconds, _ = budget.root.end
        if min(evaluations, generations, seconds) == math.inf:
            return None
        elapsed = time.monotonic() - budget.started
        return min(1.0, max(self.n_eval / evaluations, self.n_gen / generations, elapsed / seconds))

    @property
    def phase(self) -> str:
        return next((phase.name for phase in self._ledger.phases.open[-1:]), "")

    @property
    def best(self) -> float:
        """The best point's value; inf before the first valid one."""
        best = self._ledger.best
        return best.f if best else math.inf


class Observers:
    def __init__(self, status: RunStatus, own: Sequence[object]) -> None:
        self._status = status
        managers = [registry().manager]
        if own:
            managers.append(new_manager())
        for place, observer in enumerate(own):
            try:
                add_plugin(
                    managers[-1], observer, f"{type(observer).__name__} (observers[{place}])"
                )
            except Exception as error:
                raise InputError(f"observers[{place}] cannot be used: {error}") from error
        self._listeners = {
            event: [
                impl
                for manager in managers
                for impl in getattr(manager.hook, f"hybridplug_{event}").get_hookimpls()
            ]
            for event in EVENTS
        }
        self._failed: set[str] = set()

    def tell(self, event: str, **details: Any) -> None:
        # Each is called by itself: pluggy's own loop would let one failure silence the rest.
        for impl in self._listeners[event]:
            if impl.plugin_name in self._failed:
                continue
            arguments = {"run": self._status, **details}
            try:
                impl.function(*(arguments[name] for name in impl.argnames))
            except Exception as error:  # noqa: BLE001 - an observer must not stop the run
                self._failed.add(impl.plugin_name)
                warnings.warn(
                    f"The observer {impl.plugin_name} failed in hybridplug_{event} and is left "
                    f"out for the rest of this run: {type(error).__name__}: {error}",
                    PluginWarning,
                    stacklevel=2,
                )
