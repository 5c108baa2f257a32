"""From the bytes that a program wrote to text, in whatever code page it writes."""

import codecs
import locale
import re
from collections.abc import Sequence
from pathlib import Path

from hybridplug.tables import code_page

# Windows programs write files in the first of each pair, and print in the second.
_WESTERN = ("cp1252", "cp850")
_OTHERS = ("cp1250", "cp852", "cp1251", "cp866", "cp1253", "cp737", "cp1254", "cp857", "cp437")
_ASIAN = ("gb18030", "cp932", "cp950", "cp949")
_UNDECODED = re.compile("[\udc80-\udcff]")


def encoding_of(start: bytes) -> str:
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    # Without a mark, UTF-16 shows in the zero half of each digit and Latin letter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    unmarked = "utf-16-le" if odd > even else "utf-16-be"
    return marks.get(start[:2]) or (unmarked if 8 * abs(odd - even) > len(start) else "utf-8")


def tail(file: Path, most: int, labels: Sequence[str] = ()) -> str:
    """The last `most` bytes as text. The `labels` that are looked for in it tell its code page."""
    with file.open("rb") as stream:
        encoding = encoding_of(stream.read(4096))
        stream.seek(start := max(0, file.stat().st_size - most) // 2 * 2)
        text = _decoded(stream.read(), encoding, labels)
    if start:  # the first line may have lost the start of its label
        text = text.partition("\n")[2] or text
    return re.sub(r"\r+\n", "\n", text.lstrip("\ufeff")) if "\r" in text else text.lstrip("\ufeff")


def without_colours(text: str) -> str:
    return re.sub(r"\x1b\[[\d;]*[mK]", "", text)


def _decoded(data: bytes, encoding: str, labels: Sequence[str]) -> str:
    if encoding != "utf-8":
        return data.decode(encoding, "replace")
    text = data.decode(encoding, "surrogateescape")
    if text.isascii() or not _UNDECODED.search(text):
        return text
    # Line by line, since a script and the solver that it starts may each have their own.
    lines = text.split("\n")
    foreign = {
        i: line.encode(encoding, "surrogateescape")
        for i, line in enumerate(lines)
        if not line.isascii() and _UNDECODED.search(line)
    }
    page = _code_page(b"\n".join(dict.fromkeys(foreign.values())), labels)
    words = _foreign_words(labels)
    for i, line in enumerate(lines):
        # Some lines of a double-byte code page happen to be valid UTF-8.
        if i in foreign or not (line.isascii() or any(word in line for word in words)):
            other = (foreign.get(i) or line.encode()).decode(page, "replace")
            lines[i] = other if i in foreign or any(word in other for word in words) else line
    return "\n".join(lines)


def _code_page(data: bytes, labels: Sequence[str]) -> str:
    words, sample = _foreign_words(labels), data[:100_000]

    def letters(page: str) -> int:
        return sum(map(str.isalpha, sample.replace(b"\xa0", b" ").decode(page, "replace")))

    def labels_found(page: str) -> int:
        return sum(word.encode(page, "replace") in data for word in words if _has(page, word))

    likely = "gb18030" if code_page(sample) == "gb18030" else max(_WESTERN, key=letters)
    own = [page] if (page := codecs.lookup(locale.getencoding()).name).startswith("cp") else []
    first = [likely, *own] if own == ["cp1252"] else [*own, likely]
    return max([*first, *_WESTERN, *_OTHERS, *_ASIAN], key=labels_found)


def _foreign_words(labels: Sequence[str]) -> list[str]:
    found = (re.findall(r"(?<!\\)[A-Za-z]*[^\x00-\x7f]+[A-Za-z]*", label) for label in labels)
    return [word for own in found for word in own]


def _has(page: str, word: str) -> bool:
    return word.encode(page, "replace").decode(page, "replace") == word
