"""The options of one run, as both `minimize` functions take them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from annotated_types import Ge, Gt, Interval

from hybridplug._base.errors import InputError
from hybridplug._base.files import fixed_path
from hybridplug._base.options import checked_values

# Who takes an option, besides `minimize`.
IN_FILES, IN_CAMPAIGNS, IN_STUDIES = {"problem file": True}, {"campaign": True}, {"study": True}


@dataclass(frozen=True, eq=False)
class RunOptions:
    budget: Annotated[int, Ge(1)] | None = field(default=None, metadata=IN_FILES | IN_CAMPAIGNS)
    target: float | None = field(default=None, metadata=IN_FILES)
    time_limit: Annotated[float, Gt(0)] | None = field(default=None, metadata=IN_FILES)
    x0: Any = field(default=None, metadata=IN_CAMPAIGNS)
    known: Any = field(default=None, metadata=IN_FILES | IN_CAMPAIGNS)
    equality_tolerance: Annotated[float, Ge(0)] = field(
        default=1e-4, metadata=IN_FILES | IN_CAMPAIGNS | IN_STUDIES
    )
    keep_points: bool = True
    workers: Any = field(default=None, metadata=IN_FILES)
    timeout: Annotated[float, Interval(gt=0, le=1e9)] | None = field(
        default=None, metadata=IN_FILES | IN_STUDIES
    )
    on_error: Literal["raise", "skip"] = field(default="raise", metadata=IN_FILES)
    retries: Annotated[int, Interval(ge=0, le=100)] = field(
        default=0, metadata=IN_FILES | IN_STUDIES
    )
    journal: Path | None = field(default=None, metadata=IN_FILES)
    journal_tag: str | None = field(default=None, metadata=IN_FILES)
    retry_failed: bool = False
    noisy: bool = field(default=False, metadata=IN_CAMPAIGNS)
    asynchronous: bool = field(default=False, metadata=IN_FILES)
    observers: tuple[Any, ...] = ()

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Self:
        checked = cls(**checked_values("minimize", cls, options))
        if checked.retry_failed and checked.journal is None:
            raise InputError(
                "retry_failed tries a journal's failed calls again, so it needs journal=."
            )
        if checked.asynchronous and checked.workers is None:
            raise InputError("asynchronous=True keeps workers busy, so it needs workers=.")
        journal = checked.journal and fixed_path(checked.journal)
        return dataclasses.replace(checked, journal=journal)

    def __getstate__(self) -> dict[str, Any]:
        # A stored result needs none of the live objects and tables that its run was given.
        count = self.workers if isinstance(self.workers, int) else None
        return vars(self) | {"workers": count, "observers": (), "known": None}

    def __deepcopy__(self, memo: object) -> Self:
        # Executors, clients and observers are the user's own, live objects.
        return self


RUN_OPTIONS = tuple(option.name for option in dataclasses.fields(RunOptions))


def options_for(place: Literal["problem file", "campaign", "study"]) -> tuple[str, ...]:
    options = dataclasses.fields(RunOptions)
    return tuple(option.name for option in options if place in option.metadata)


def whole_seed(seed: Any) -> int | None:
    if isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(
            f"seed must be a whole number from 0 up, or a NumPy Generator, not {seed!r}."
        )
    return None if seed is None else int(seed)
