"""Numbers as people spell them: 1234.5, 1,234.5, 1.234,5, 1 234,5, 1'234.5, 1.2345D3."""

import math
import re
import unicodedata
from collections.abc import Iterable, Set
from functools import lru_cache

_PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'", "D": "e", "d": "e", "E": "e"})
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?[0-9])"
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{group} '])(?:[0-9]{{3}}\1|[0-9]{{2}},)*[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?(?:e[+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_LONGEST_NUMBER = 100


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, float]:
    """What `text` is worth under each decimal mark that makes a finite number of it."""
    if len(text) > _LONGEST_NUMBER:
        return {}
    if not text.isascii():
        if any(unicodedata.category(letter) == "No" for letter in text):
            return {}  # folding would turn 10³ into 103
        text = unicodedata.normalize("NFKC", text)
    text = text.translate(_PLAIN).strip().removeprefix("'")
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(text):
            if match[1] and "e" in text:
                continue
            digits = text.replace(match[1], "") if match[1] else text
            if math.isfinite(value := float(digits.replace(",", "."))):
                found[mark] = value
    return found


def decimal_marks(texts: Iterable[str]) -> frozenset[str]:
    """The decimal marks that some of `texts` prove to be in use: 0,5 does, 1,500 does not."""
    found = (readings(text) for text in texts if "." in text or "," in text)
    return frozenset(mark for reading in found if len(reading) == 1 for mark in reading)


def parse_number(text: str, marks: Set[str], separator: str | None) -> float:
    """The value of `text`, given the decimal `marks` seen around it. Raises `ValueError`."""
    found = readings(text)
    if not found:
        shown = text if len(text) <= 40 else text[:40] + "…"
        raise ValueError(f"{shown!r} is not a number.")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if "." in text and separator in (",", " "):
        marks = {*marks, "."}  # those who write 1.500 for 1500 separate with ; or tabs
    if len(marks) == 1:
        return found[next(iter(marks))]
    small, large = sorted(found.values(), key=abs)
    mark = "." if "." in text else ","
    raise ValueError(
        f"{text!r} could be {large:g} or {small:g}. Write {large:g} or {text}0, "
        f"so that it is clear whether {mark!r} marks thousands or decimals."
    )
