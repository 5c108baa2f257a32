"""The options of one run, as both `minimize` functions take them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from annotated_types import Ge, Gt, Interval

from hybridplug._base.errors import InputError
from hybridplug._base.options import checked_values


@dataclass(frozen=True, eq=False)
class RunOptions:
    budget: Annotated[int, Ge(1)] | None = None
    target: float | None = None
    time_limit: Annotated[float, Gt(0)] | None = None
    x0: Any = None
    known: Any = None
    equality_tolerance: Annotated[float, Ge(0)] = 1e-4
    keep_points: bool = True
    workers: Any = None
    timeout: Annotated[float, Interval(gt=0, le=1e9)] | None = None
    on_error: Literal["raise", "skip"] = "raise"
    retries: Annotated[int, Interval(ge=0, le=100)] = 0
    journal: Path | None = None
    journal_tag: str | None = None
    retry_failed: bool = False
    noisy: bool = False
    asynchronous: bool = False
    observers: tuple[Any, ...] = ()

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Self:
        checked = cls(**checked_values("minimize", cls, options))
        refusals = {
            "retry_failed tries a journal's failed calls again, so it needs journal=.": (
                checked.retry_failed and checked.journal is None
            ),
            "asynchronous=True keeps workers busy, so it needs workers=.": (
                checked.asynchronous and checked.workers is None
            ),
        }
        for refusal in filter(refusals.get, refusals):
            raise InputError(refusal)
        return checked

    def __getstate__(self) -> dict[str, Any]:
        # A stored result needs none of the live objects and tables that its run was given.
        count = self.workers if isinstance(self.workers, int) else None
        return vars(self) | {"workers": count, "observers": (), "known": None}

    def __deepcopy__(self, memo: object) -> Self:
        # Executors, clients and observers are the user's own, live objects.
        return self


RUN_OPTIONS = tuple(field.name for field in dataclasses.fields(RunOptions))


def whole_seed(seed: Any) -> int | None:
    if isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(
            f"seed must be a whole number from 0 up, or a NumPy Generator, not {seed!r}."
        )
    return None if seed is None else int(seed)
