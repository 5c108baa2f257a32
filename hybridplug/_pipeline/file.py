"""Writes a hybrid as TOML and reads it back. A file only names registered parts: it is not code."""

import dataclasses
import enum
import os
import re
import typing
from collections.abc import Iterable, Iterator, Mapping, Set
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.options import checked_values
from hybridplug._base.toml import (
    dump_toml,
    errors_at,
    folded,
    nearest,
    parse_toml,
    read_toml,
    respelled,
    versioned,
)
from hybridplug._pipeline.assembly import SLOTS, Pipeline, assemble
from hybridplug._pipeline.parts import Part, Stage, as_part, kinds_by_name
from hybridplug._pipeline.registry import registry
from hybridplug._pipeline.stages import Chain, Explore

FORMAT_VERSION = 1

NONE = "none"
"""TOML has no null, and leaving an option out would tie it to whatever its default becomes."""


def write(pipeline: Pipeline, path: str | os.PathLike[str]) -> None:
    with errors_at(f"Cannot write {path}"):
        document: dict[str, Any] = {"format_version": FORMAT_VERSION}
        if pipeline.name is not None:
            document["name"] = pipeline.name
        document["penalty"] = _as_data(pipeline.penalty, "penalty")
        document["stages"] = _as_data(pipeline.chain.stages, "stages")
        data = dump_toml(document)
        again = _pipeline_from(parse_toml(data))
        for stage, stored in zip(pipeline.chain.stages, again.chain.stages, strict=True):
            if stage != stored:
                raise InputError(f"{stage!r} would be read back as {stored!r}.")
        Path(path).expanduser().write_bytes(data)


def read(path: str | os.PathLike[str], pop_size: int | None = None) -> Pipeline:
    """`pop_size` replaces that of every stage with a global phase, for studies of sizes."""
    with errors_at(str(path)):
        pipeline = _pipeline_from(read_toml(path))
        if pop_size is None:
            return pipeline
        if not _explores(pipeline.chain.stages):
            raise InputError("It has no global phase, so pop_size does not apply.")
        stages = [_resized(stage, pop_size) for stage in pipeline.chain.stages]
        return assemble(stages, pipeline.penalty, pipeline.name)


def _explores(stages: Iterable[Stage]) -> bool:
    return any(
        _explores(stage.stages) if isinstance(stage, Chain) else isinstance(stage, Explore)
        for stage in stages
    )


def _resized(stage: Any, pop_size: int) -> Stage:
    if isinstance(stage, Chain):
        return dataclasses.replace(stage, stages=tuple(_resized(s, pop_size) for s in stage.stages))
    return dataclasses.replace(stage, pop_size=pop_size) if isinstance(stage, Explore) else stage


def _as_data(value: Any, place: str) -> Any:
    if isinstance(value, Part):
        return _part_as_data(value, place)
    if isinstance(value, enum.Enum):
        return _as_data(value.value, place)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None:
        return NONE
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, tuple | list | Set):
        items = sorted(value, key=repr) if isinstance(value, Set) else value
        return [_as_data(item, f"{place}[{n}]") for n, item in enumerate(items, start=1)]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _as_data(item, f"{place}.{key}") for key, item in value.items()}
    raise InputError(
        f"{place} is a Python object ({type(value).__name__}), and a file holds only numbers, "
        "text, lists and registered parts. Use a registered name in its place, or keep this "
        "hybrid in Python: commands take FILE.py:NAME."
    )


def _part_as_data(part: Part, place: str) -> dict[str, Any]:
    cls = type(part)
    if (name := registry().name_of(cls)) is None:
        raise InputError(
            f"{place} is of the class {cls.__name__}, which is not registered, so a file cannot "
            f"name it. Offer it from a plugin, or call hybridplug.register({cls.__name__}, NAME)."
        )
    if "use" in (options := _options_of(cls)):
        raise InputError(f"{place} has an option called 'use', which files keep for its name.")
    return {"use": name} | {key: _as_data(getattr(part, key), f"{place}.{key}") for key in options}


def _pipeline_from(document: dict[str, Any]) -> Pipeline:
    document = versioned(document, "pipeline", FORMAT_VERSION)
    given = respelled(document, "key", ("name", "penalty", "stages", *SLOTS))
    if not isinstance(given.get("name", ""), str):
        raise InputError(f"name must be text in quotes, not {given['name']!r}.")
    if _is_none(penalty := given.get("penalty")):
        del given["penalty"]
    elif isinstance(penalty, bool):
        raise InputError("penalty must be a positive number, not true or false.")
    if "stages" in given:
        if not isinstance(given["stages"], list):
            raise InputError("stages must be a list: head each stage with [[stages]].")
        given["stages"] = _parts_in(given["stages"], Stage, "stages")
    for slot in (key for key in given if key in SLOTS):
        given[slot] = _option(SLOTS[slot], slot, given[slot], slot)
    return assemble(**given)


def _option(owner: type[Part], name: str, value: Any, place: str) -> Any:
    """The value of one option, with its parts built and "none" as None where that is allowed."""
    if _is_none(value):
        try:
            return checked_values(owner.__name__, owner, {name: None})[name]
        except InputError:
            return value
    if base := next(_part_classes(_annotation(owner, name)), None):
        value = _parts_in(value, base, place)
    with errors_at(place):
        return checked_values(owner.__name__, owner, {name: value})[name]


def _parts_in(value: Any, base: type[Part], place: str) -> Any:
    if isinstance(value, list):
        return [_parts_in(item, base, f"{place}[{n}]") for n, item in enumerate(value, start=1)]
    kind_of = kinds_by_name(base.kind)
    names = sorted(kind_of)
    if isinstance(value, str):
        return re.sub(r"[^\s|&]+", lambda word: nearest(word[0], names), value.strip())
    if not isinstance(value, dict):
        return value
    with errors_at(place):
        name = next((v for key, v in value.items() if folded(key) == "use"), None)
        if not isinstance(name, str):
            raise InputError(f'Say which part this is: use = "NAME". Choices: {", ".join(names)}.')
        name = nearest(name, names)
        given = {key: item for key, item in value.items() if folded(key) != "use"}
        if len(given) < len(value) - 1:
            raise InputError("use is given twice.")
        if kind_of.get(name, "preset") == "preset":  # also for the message on an unknown name
            return as_part(base, {"use": name} | {folded(key): v for key, v in given.items()})
        cls = registry().lookup(kind_of[name], name)
        given = respelled(given, f"option of {name}", _options_of(cls))
    options = {key: _option(cls, key, item, f"{place}.{key}") for key, item in given.items()}
    with errors_at(place):
        return as_part(base, cls(**options))


def _options_of(cls: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(cls) if field.init]


def _annotation(cls: type[Part], name: str) -> Any:
    try:
        return typing.get_type_hints(cls)[name]
    except (NameError, TypeError):  # it exists only for type checkers
        return None


def _part_classes(annotation: Any) -> Iterator[type[Part]]:
    if isinstance(annotation, type) and issubclass(annotation, Part):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _part_classes(argument)


def _is_none(value: Any) -> bool:
    return isinstance(value, str) and folded(value) == NONE
