"""Turns whatever is given to `search.run` or `search.spawn` into something that can run."""

import dataclasses
from typing import Any

from hybridplug._base.errors import InputError
from hybridplug._pipeline.along_front import AlongFront
from hybridplug._pipeline.parts import STAGE_OF, Part, Proposer, Stage, as_part
from hybridplug._search.search import Job, Search


def stage_of(given: Any, n_obj: int) -> Stage:
    stage = given if hasattr(given, "share") and hasattr(given, "run") else as_part(Stage, given)
    if n_obj == 1 or getattr(stage, "handles_fronts", True):
        return stage
    return AlongFront(dataclasses.replace(stage, share=None), share=stage.share)


def job_of(given: Any) -> Job:
    if not isinstance(given, Part | type):
        if hasattr(given, "propose"):
            return given.label, lambda search: search.follow(given)
        if callable(given):
            return getattr(given, "__name__", "task"), given
    part = as_part(Part, given)
    if part.kind not in ("stage", *STAGE_OF):
        raise InputError(
            f"A task runs a refiner, a global phase, a proposer, a stage, a hybrid or a function, "
            f"not {part!r}."
        )

    def work(search: Search) -> str | None:
        if isinstance(part, Proposer) and (search.n_obj == 1 or part.handles_fronts):
            return search.follow(part)
        search.run(part)
        return None

    return part.label, work
