"""Numbers as programs print them: Fortran's exponents, fields that touch, vectors in brackets."""

import math
import re
from contextlib import suppress
from itertools import pairwise
from typing import Any

_NOT_FINITE = r"(?i:nan(?:\(\w*\))?|nanq|inf(?:inity)?|1\.#(?:inf|ind|qnan)0*)"
# Fortran drops the letter from an exponent of three digits.
_BARE = r"\d?\.\d+[-+]\d{3}(?![\d.])"
_PLAIN = r"(?:\d++\.?+\d*+|\.\d++)(?:[eEdD](?:[-+]\d\d(?=\d\.\d)|[-+]?\d++))?"
NUMBER = re.compile(rf"[-+]?(?:{_NOT_FINITE}|{_BARE}|{_PLAIN})")

_INNER = r"(?:[-+.\d\s,;eEdD]|(?i:nan|inf(?:inity)?))"
_BRACKETS = r"[(\[{]" + _INNER + r"++[)\]}]"
for _ in range(2):
    _BRACKETS = r"[(\[{](?:" + _INNER + "|" + _BRACKETS + r")++[)\]}]"
VECTOR = re.compile(_BRACKETS)


class Unreadable(Exception):
    """Its message is the rest of a sentence that begins with the file's name."""


def number(word: str) -> float | None:
    if not NUMBER.fullmatch(word := word.replace("−", "-")):
        return None
    with suppress(ValueError):
        return float(word)
    if re.search("(?i)nan|#ind", word):
        return math.nan
    if "inf" in word.lower():
        return -math.inf if word[0] == "-" else math.inf
    return float(re.sub(r"[dD]|(?<=\d)(?=[-+])", "e", word))


def parted(word: str) -> list[str]:
    """The fields of a word such as 1.25E+01-9.00E+00, where it is certain; else the word."""
    if NUMBER.fullmatch(word) or not re.search(r"[.*]", word):  # 2024-01-05 is one word
        return [word]
    pieces = re.findall(rf"\*{{2,}}|{NUMBER.pattern}", word)
    # To Nastran, 1.5-2 is 0.015.
    clear = (
        re.match(r"[-+]\d*\.|\*", after) or re.search(r"\*|[eEdD][-+]\d\d$", before)
        for before, after in pairwise(pieces)
    )
    return pieces if "".join(pieces) == word and all(clear) else [word]


def items_of(text: str) -> list[str]:
    """The words of a list of numbers, with or without brackets."""
    if re.search(r"\d,\d", text) and "." not in text and not _is_comma_list(text):
        return [text]  # (1,5) may be one number
    return [one for word in re.findall(r"[^\s,;()\[\]{}]+", text) for one in parted(word)]


def _is_comma_list(text: str) -> bool:
    return bool(re.search(r"\d,-?\d+,", text)) and not re.search(r"\d[\s;]+-?\d", text)


def as_numbers(found: Any) -> Any:
    """A word, a JSON value or a list of these, as a number or as even lists of numbers."""
    if isinstance(found, list):
        items = [as_numbers(item) for item in found]
        if not items:
            raise Unreadable("gives an empty or uneven list")
        if len({_shape(item) for item in items}) > 1:
            raise Unreadable("gives an uneven list")
        return items
    if found is None or isinstance(found, int | float):
        return math.nan if found is None else found
    if isinstance(found, str):
        if (value := number(found)) is not None:
            return value
        # Without brackets, "1 234" may be one number.
        words = found.split()
        is_several = len(words) > 1 or re.search(r"\d[eEdD]", found)
        is_bare = is_several and all("." in word for word in words)
        if VECTOR.fullmatch(found) or (is_bare and not re.search(r"\d,\d|[()\[\]{}]", found)):
            values = [*map(number, items_of(found))]
            if values and None not in values:
                return values if len(values) > 1 else values[0]
        if set(found) == {"*"}:
            raise Unreadable(f"gives {found:.20}, which is not a number: it did not fit its field")
    raise Unreadable(
        f"gives {found!r:.60} for the value, which is not a number with a decimal point; pick "
        "the value out with pattern=, or mark an output that is text with text="
    )


def _shape(item: Any) -> tuple[int, ...]:
    return (len(item), *_shape(item[0])) if isinstance(item, list) else ()
