"""Carries an objective to another process, with the caller's state, and its outcome back."""

import dataclasses
import functools
import pickle
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import cast

import cloudpickle

from hybridplug._base.errors import InputError
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array
from hybridplug._workers import prints
from hybridplug._workers.imports import ImportWatcher
from hybridplug._workers.restoring import BulkNeeded, Restorer, warn_of_loss
from hybridplug._workers.settings import WithThreadSettings, read_settings
from hybridplug._workers.snapshot import Packer, Snapshot, bare_snapshot
from hybridplug._workers.surroundings import Surroundings
from hybridplug._workers.survey import Survey

Payload = tuple[bytes, bytes]
"""All but the large values of modules, and those: the bulk."""


class RemoteTraceback(Exception):
    """The objective's exception as text: its own class may not survive the journey."""


def pack(objective: Objective) -> Payload:
    prints.flush_streams()  # so that what the caller has printed comes first
    surroundings, settings = Surroundings(), []
    snapshot, bulk, not_carried = _snapshot(objective)
    for reading in read_settings():
        try:
            settings.append(reading._replace(value=cloudpickle.dumps(reading.value)))
        except Exception:  # noqa: BLE001 - it holds something of the user's
            not_carried.append(f"the settings of {reading.setting.module}")
    if not_carried:
        warn_of_loss(not_carried)
    head = pickle.dumps((surroundings, snapshot, settings, prints.logger_settings()))
    return head, b"".join(bulk)


def _snapshot(objective: Objective) -> tuple[Snapshot, list[memoryview], list[str]]:
    """The snapshot, its bulk, and the names of what it lacks."""
    try:
        survey = Survey(objective)
        packer = Packer(objective, survey)
        return packer.snapshot(), packer.bulk, survey.lost
    except Exception as error:
        with suppress(Exception):
            return bare_snapshot(objective), [], [f"the state of your modules ({error})"]
        raise InputError(
            f"The objective cannot be sent to a worker process: {error}. Create locks, files and "
            "connections inside it, or run it in threads: workers=ThreadPoolExecutor(n)."
        ) from error


def without_bulk(payload: Payload) -> Payload:
    """Enough for `unpack`, unless that raises BulkNeeded."""
    return payload[0], b""


def unpack(payload: Payload, alone: bool = False) -> Objective:
    """`alone` says that no other process makes calls for this run, or has made any."""
    try:
        return _unpack(*payload, alone)
    except (BulkNeeded, InputError):
        raise
    except Exception as error:  # noqa: BLE001 - any cause is reported
        raise InputError(
            f"A worker cannot load the objective: {type(error).__name__}: {error}. Every module "
            "that it uses must be importable there."
        ) from None


def _unpack(head: bytes, bulk: bytes, alone: bool) -> Objective:
    surroundings, snapshot, settings, loggers = pickle.loads(head)
    restorer = Restorer(snapshot, memoryview(bulk), surroundings.nearby, alone)
    if surroundings.at_home:
        return cast(Objective, WithThreadSettings(restorer.objective_at_home(), settings))
    surroundings.adopt()
    watcher = ImportWatcher(snapshot.files, nearby := surroundings.nearby, alone)
    actions: list[tuple[str, Callable[[], None]]] = [
        *((reading.setting.module, reading.write) for reading in settings),
        *((module, functools.partial(write, nearby)) for module, write in loggers),
    ]
    for module, action in actions:
        if module not in sys.modules:
            watcher.after_import(module, action)
    objective = restorer.objective(watcher)
    # These come last, since the user's modules may have set them as they were imported.
    surroundings.adopt_environment()
    for module, action in actions:
        if module in sys.modules:
            action()
    return cast(Objective, WithThreadSettings(objective, settings))


def call_remotely(objective: Objective, x: Array) -> Outcome:
    outcome = objective.call(x)
    prints.flush_after_call()
    if not isinstance(failure := outcome.value, Failure):
        return outcome
    return Outcome(portable(failure), outcome.seconds, outcome.facts)


def portable(failure: Failure) -> Failure:
    text = "".join(traceback.format_exception(failure.cause))
    return dataclasses.replace(failure, cause=RemoteTraceback(f"\n{text}"))
