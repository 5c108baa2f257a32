"""Writes a hybrid as TOML and reads it back. A file only names registered parts: it is not code."""

from __future__ import annotations

import codecs
import dataclasses
import enum
import os
import re
import tomllib
import typing
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import tomli_w

from hybridplug._errors import InputError, unknown_name
from hybridplug._hybrid import Hybrid
from hybridplug._options import checked_values
from hybridplug._parts import Part, Stage, as_part
from hybridplug._registry import registry
from hybridplug._stages import Explore, Refine

FORMAT_VERSION = 1
MAX_BYTES = 1_000_000
WIDTH = 100

NONE = "none"
"""TOML has no null, and leaving an option out would tie it to whatever its default becomes."""

# The slots of a Hybrid, each with the stage whose option of that name it fills.
SLOTS: dict[str, type[Stage]] = {
    **dict.fromkeys(("sampler", "global_phase", "switch", "pop_size", "iterations"), Explore),
    "refiner": Refine,
}

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def write(hybrid: Hybrid, path: str | os.PathLike[str]) -> None:
    with _errors_at(f"Cannot write {path}"):
        document: dict[str, Any] = {"format_version": FORMAT_VERSION}
        if hybrid.name is not None:
            document["name"] = hybrid.name
        document["penalty"] = _as_data(hybrid.penalty, "penalty")
        document["stages"] = _as_data(hybrid.stages, "stages")
        text = "\n".join(_lines(document, ())) + "\n"
        again = _hybrid_from(tomllib.loads(text))
        for stage, stored in zip(hybrid.stages, again.stages, strict=True):
            if stage != stored:
                raise InputError(f"{stage!r} would be read back as {stored!r}.")
        data = text.encode()
        Path(path).expanduser().write_bytes(data)


def read(path: str | os.PathLike[str]) -> Hybrid:
    with _errors_at(str(path)):
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"A pipeline file may hold at most {MAX_BYTES:,} bytes.")
        try:
            return _hybrid_from(_parse(data))
        except RecursionError:
            raise InputError("Its tables are nested too deeply.") from None


@contextmanager
def _errors_at(place: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}.") from None
    except ValueError as error:  # InputError, and what a part's __post_init__ raises
        raise InputError(f"{place}: {error}") from None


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


def _lines(table: dict[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    """Parts stay on one line where they fit, which tomli_w's own layout does not offer."""
    sections = {}
    for key, value in table.items():
        line = f"{_key(key)} = {_inline(value)}"
        tables = value if isinstance(value, list) else [value]
        all_tables = bool(tables) and all(isinstance(item, dict) for item in tables)
        if all_tables and (len(line) > WIDTH or not path):
            sections[_key(key)] = tables, "[[{}]]" if tables is value else "[{}]"
        else:
            yield line
    for key, (tables, header) in sections.items():
        for inner in tables:
            yield from ("", header.format(".".join((*path, key))))
            yield from _lines(inner, (*path, key))


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_inline(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _parse(data: bytes) -> dict[str, Any]:
    encoding = next((name for marks, name in ENCODINGS.items() if data.startswith(marks)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # A legacy code page does no harm in comments, so only garbled keys and values are refused.
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        raise InputError(f"This is not valid TOML. {error}: {line!r:.200}") from None
    if garbled := re.search(r"[^']*\ufffd[^']*", repr(document)):
        raise InputError(f"The text {garbled[0]!r:.80} is garbled. Save the file as UTF-8.")
    return document


def _hybrid_from(document: dict[str, Any]) -> Hybrid:
    version = next((v for key, v in document.items() if _folded(key) == "format_version"), None)
    if type(version) is not int or version < 1:
        found = "" if version is None else f", not {version!r}"
        raise InputError(f"A pipeline file begins with format_version = {FORMAT_VERSION}{found}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"It has format version {version}, and this hybridplug reads up to version "
            f"{FORMAT_VERSION}. Upgrade hybridplug."
        )
    given = _respelled(document, "key", ("format_version", "name", "penalty", "stages", *SLOTS))
    del given["format_version"]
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
    return Hybrid(**given)


def _option(owner: type[Part], name: str, value: Any, place: str) -> Any:
    """The value of one option, with its parts built and "none" as None where that is allowed."""
    if _is_none(value):
        try:
            return checked_values(owner.__name__, owner, {name: None})[name]
        except InputError:
            return value
    if base := next(_part_classes(_annotation(owner, name)), None):
        value = _parts_in(value, base, place)
    with _errors_at(place):
        checked = checked_values(owner.__name__, owner, {name: value})[name]
        if isinstance(value, bool) and not isinstance(checked, bool):
            raise InputError("It takes a number, not true or false.")
    return value


def _parts_in(value: Any, base: type[Part], place: str) -> Any:
    if isinstance(value, list):
        return [_parts_in(item, base, f"{place}[{n}]") for n, item in enumerate(value, start=1)]
    kind = base.kind or "component"
    names = [entry.name for entry in registry().entries(kind)]
    if isinstance(value, str):
        return re.sub(r"[^\s|&]+", lambda word: _nearest(word[0], names), value.strip())
    if not isinstance(value, dict):
        return value
    with _errors_at(place):
        name = next((v for key, v in value.items() if _folded(key) == "use"), None)
        if not isinstance(name, str):
            raise InputError(f'Say which part this is: use = "NAME". Choices: {", ".join(names)}.')
        cls = registry().lookup(kind, name := _nearest(name, names))
        given = _respelled(value, f"option of {name}", ("use", *_options_of(cls)))
        del given["use"]
    options = {key: _option(cls, key, item, f"{place}.{key}") for key, item in given.items()}
    with _errors_at(place):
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
    return isinstance(value, str) and _folded(value) == NONE


def _respelled(table: dict[str, Any], what: str, known: Iterable[str]) -> dict[str, Any]:
    choices, respelled = list(known), {}
    for key, value in table.items():
        if (name := _nearest(key, choices)) not in choices:
            raise unknown_name(what, key, (choice for choice in choices if choice != "use"))
        if name in respelled:
            raise InputError(f"{name} is given twice.")
        respelled[name] = value
    return respelled


def _nearest(word: str, choices: list[str]) -> str:
    """The one choice that differs from `word` only in case, spaces or hyphens; else `word`."""
    alike = [choice for choice in choices if _folded(choice) == _folded(word)]
    return alike[0] if len(alike) == 1 else word


def _folded(word: str) -> str:
    return word.strip().lower().replace("-", "_")
