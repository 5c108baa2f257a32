"""Checks a part's options when it is built."""

import dataclasses
from abc import ABCMeta
from typing import Any

from hybridplug._base.errors import InputError
from hybridplug._base.options import check_names, checked_values


class PartType(ABCMeta):
    def __call__(cls, *args: Any, **options: Any) -> Any:
        fields = [f for f in dataclasses.fields(cls) if f.init]  # type: ignore[arg-type]
        for name in options.keys() & vars(cls).keys() - {f.name for f in fields}:
            raise InputError(f"{cls.__name__}.{name} is no option; a type annotation makes it one.")
        check_names(cls.__name__, options, [f.name for f in fields])
        positional = [f.name for f in fields if not f.kw_only]
        if len(args) > len(positional) or options.keys() & positional[: len(args)]:
            known = ", ".join(f.name for f in fields) or "none"
            raise InputError(f"{cls.__name__} takes its options once, by keyword: {known}.")
        options |= dict(zip(positional, args, strict=False))
        for f in fields:
            if f.default is not dataclasses.MISSING:
                options.setdefault(f.name, f.default)
            elif f.name not in options and f.default_factory is dataclasses.MISSING:
                raise InputError(f"{cls.__name__} needs the option {f.name!r}.")
        return super().__call__(**checked_values(cls.__name__, cls, options))
