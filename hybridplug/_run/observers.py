"""Tells plugins and a run's own observers what the run is doing."""

import warnings
from collections.abc import Sequence
from typing import Any

from hybridplug._base.errors import InputError, PluginWarning
from hybridplug._pipeline.registry import add_plugin, new_manager, registry
from hybridplug._search.status import RunStatus

EVENTS = ("run_started", "phase_started", "iteration_ended", "phase_ended", "run_ended")


class Observers:
    def __init__(self, status: RunStatus, own: Sequence[object]) -> None:
        self._status = status
        managers = [registry().manager]
        if own:
            managers.append(new_manager())
        for place, observer in enumerate(own):
            source = f"{type(observer).__name__} (observers[{place}])"
            try:
                add_plugin(managers[-1], observer, source)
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
