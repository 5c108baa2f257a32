"""TOML as people save it, and as they like to read it."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from typing import Any

import tomli_w

from hybridplug._base.errors import InputError

WIDTH = 100

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def parse_toml(data: bytes) -> dict[str, Any]:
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
