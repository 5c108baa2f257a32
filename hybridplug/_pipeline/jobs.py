"""Turns whatever is given to `search.spawn` into the function that the task runs."""

from typing import Any

from hybridplug._base.errors import InputError
from hybridplug._pipeline.parts import STAGE_OF, Part, Proposer, Stage, as_part
from hybridplug._search.search import Job


def stage_of(given: Any) -> Stage:
    return as_part(Stage, given)


def job_of(given: Any) -> Job:
    if not isinstance(given, Part | type):
        if hasattr(given, "propose"):
            return given.label, lambda search: search.follow(given)
        if callable(given):
            return getattr(given, "__name__", "task"), given
    part = as_part(Part, given)
    if isinstance(part, Proposer):
        return part.label, lambda search: search.follow(part)
    if part.kind not in ("stage", *STAGE_OF):
        raise InputError(
            f"A task runs a refiner, a global phase, a proposer, a stage, a hybrid or a function, "
            f"not {part!r}."
        )
    return part.label, lambda search: search.run(part)
