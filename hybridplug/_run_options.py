"""The options of one run, as both `minimize` functions take them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from annotated_types import Ge, Gt, Interval

from hybridplug._options import checked_values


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
    timeout: Annotated[float, Gt(0)] | None = None
    on_error: Literal["raise", "skip"] = "raise"
    retries: Annotated[int, Interval(ge=0, le=100)] = 0
    journal: Path | None = None
    journal_tag: str | None = None
    observers: tuple[Any, ...] = ()

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Self:
        return cls(**checked_values("minimize", cls, options))

    def __deepcopy__(self, memo: object) -> Self:
        # Executors, clients and observers are the user's own, live objects.
        return self


RUN_OPTIONS = tuple(field.name for field in dataclasses.fields(RunOptions))
