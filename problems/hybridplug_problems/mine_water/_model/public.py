"""Letting a class show the name by which users import it."""

from __future__ import annotations

import inspect
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)


def public(cls: _Class) -> _Class:
    # Annotations in text are looked up in a class's module, so they are read first.
    cls.__annotations__ = inspect.get_annotations(cls, eval_str=True)
    cls.__module__ = "hybridplug_problems.mine_water"
    return cls
