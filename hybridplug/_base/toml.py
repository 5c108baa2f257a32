"""TOML as people save it, and as they like to read it."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.files import marked_encoding, tidied

WIDTH = 100
MAX_BYTES = 1_000_000

# For each kind of file: keys that only it has, and how it is used.
KINDS = {
    "problem": ({"variables", "objective", "program"}, "hybridplug run FILE"),
    "pipeline": (
        {"stages", "sampler", "global_phase", "refiner"},
        "hybridplug run PROBLEM --algorithm FILE",
    ),
}


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    with Path(path).expanduser().open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"The file may hold at most {MAX_BYTES:,} bytes.")
    return parse_toml(data)


def versioned(document: dict[str, Any], kind: str, newest: int) -> dict[str, Any]:
    """The document without its version, if it is of this kind and this release can read it."""
    keys = set(map(folded, document))
    for other, (own_keys, use) in KINDS.items():
        if keys & own_keys and not keys & KINDS[kind][0]:
            raise InputError(f"This is a {other} file, not a {kind} file. Use it as in: {use}")
    versions = [value for key, value in document.items() if folded(key) == "format_version"]
    if len(versions) != 1 or type(versions[0]) is not int or versions[0] < 1:
        found = f", not {versions[-1]!r}" if versions else ""
        raise InputError(f"A {kind} file begins with format_version = {newest}{found}.")
    if versions[0] > newest:
        raise InputError(
            f"It has format version {versions[0]}, and this hybridplug reads up to version "
            f"{newest}. Upgrade hybridplug."
        )
    return {key: value for key, value in document.items() if folded(key) != "format_version"}


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}.") from None
    except RecursionError:
        raise InputError(f"{place}: Its tables are nested too deeply.") from None
    except (ValueError, OverflowError) as error:  # InputError, and what a part itself raises
        raise InputError(f"{place}: {error}") from None


def respelled(
    table: dict[str, Any],
    what: str,
    known: Iterable[str],
    synonyms: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The table with its keys spelled as in `known`. Other keys are refused."""
    choices, renamed = list(known), {}
    for key, value in table.items():
        if (name := nearest((synonyms or {}).get(folded(key), key), choices)) not in choices:
            raise unknown_name(what, key, choices)
        if name in renamed:
            raise InputError(f"{name} is given twice.")
        renamed[name] = value
    return renamed


def nearest(word: str, choices: list[str]) -> str:
    """The one choice that differs from `word` only in case, spaces or hyphens; else `word`."""
    alike = [choice for choice in choices if folded(choice) == folded(word)]
    return alike[0] if len(alike) == 1 else word


def folded(word: str) -> str:
    return word.strip().lower().replace("-", "_")


def parse_toml(data: bytes) -> dict[str, Any]:
    encoding = marked_encoding(data) or "utf-8"
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # A legacy code page does no harm in comments, so only garbled keys and values are refused.
    text = tidied(data.decode(encoding, errors="replace"))
    # Text copied from a web page has no-break spaces, which TOML allows only within quotes.
    text = re.sub(r"(?m)^[^\n\"']*\xa0", lambda start: start[0].replace("\xa0", " "), text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        hint = " Put text with a backslash in 'single quotes'." if "\\" in line else ""
        raise InputError(f"This is not valid TOML. {error}: {line!r:.200}{hint}") from None
    if garbled := re.search(r"[^']*\ufffd[^']*", repr(document)):
        raise InputError(f"The text {garbled[0]!r:.80} is garbled. Save the file as UTF-8.")
    return document


def dump_toml(document: dict[str, Any]) -> bytes:
    return "".join(f"{line}\n" for line in _lines(document, ())).encode()


def _lines(table: dict[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    """Tables stay on one line where they fit, which tomli_w's own layout does not offer."""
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
