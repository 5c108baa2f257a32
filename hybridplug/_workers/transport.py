"""Carries an objective to another process, and its outcome back."""

import dataclasses
import traceback

import cloudpickle

from hybridplug._base.errors import InputError
from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Failure, Outcome
from hybridplug._problem.points import Array


class RemoteTraceback(Exception):
    """The objective's exception as text: its own class may not survive the journey."""


def pack(objective: Objective) -> bytes:
    try:
        return cloudpickle.dumps(objective)
    except Exception as error:
        raise InputError(
            f"The objective cannot be sent to a worker process: {error}. Create locks, files and "
            "connections inside it, or run it in threads: workers=ThreadPoolExecutor(n)."
        ) from error


def unpack(payload: bytes) -> Objective:
    try:
        return cloudpickle.loads(payload)
    except Exception as error:  # noqa: BLE001 - any cause is reported
        raise InputError(
            f"A worker cannot load the objective: {type(error).__name__}: {error}. Every module "
            "that it uses must be importable there."
        ) from None


def call_remotely(objective: Objective, x: Array) -> Outcome:
    outcome = objective.call(x)
    if not isinstance(failure := outcome.value, Failure):
        return outcome
    return Outcome(portable(failure), outcome.seconds, outcome.facts)


def portable(failure: Failure) -> Failure:
    text = "".join(traceback.format_exception(failure.cause))
    return dataclasses.replace(failure, cause=RemoteTraceback(f"\n{text}"))
