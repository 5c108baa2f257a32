"""Matching the names that planners type, and listing them in messages."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

HOURS_IN_A_YEAR = 8760

# A workbook stores a carriage return as _x000D_, and exports carry such escapes on into CSV.
_ESCAPE = re.compile(r"_x(?:005F_x)*([0-9A-F]{4})_", re.IGNORECASE)
# Unicode files these as marks or letters, but they show nothing.
_FILLERS = re.compile(r"[\u034f\u115f\u1160\u2800\u3164\ufe00-\ufe0f\uffa0]")
# After Persian or Indic letters and in emoji, a joiner changes the shape of its neighbours.
_SHAPING = re.compile(
    r"(?<=[\u0600-\u0dff\u2600-\u27bf\U0001f000-\U0001faff])([\u200c\u200d\ufe0f]+)"
)
# The full-width comma stays: unlike ours, it parts two items even with no blank after it.
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F) if chr(wide) != "，"}
_NARROW |= str.maketrans("‐‑‒⁄∕", "---//")


def visible(text: str) -> str:
    """`text` as a spreadsheet shows it. A line break stays, so that two numbers never join."""
    if text.isascii() and text.isprintable() and "_" not in text:
        return text.strip()
    text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    text = text.encode("utf-16", "surrogatepass").decode("utf-16", "ignore")  # joins escaped pairs
    parts = _SHAPING.split(text)
    parts[::2] = map(_without_invisibles, parts[::2])
    return "".join(parts).strip()


def _without_invisibles(text: str) -> str:
    shown = {"Cf": "", "Cc": "\n", "Zs": " "}
    letters = (shown.get(unicodedata.category(letter), letter) for letter in text)
    return _FILLERS.sub("", "".join(letters))


def narrow(text: str) -> str:
    """On one line, with full-width letters, digits and signs as the usual ones."""
    return " ".join(text.translate(_NARROW).split())


@lru_cache(maxsize=32_768)
def key(name: str) -> str:
    """What two spellings of one name share, whatever their case, width, blanks and underscores."""
    letters = _SHAPING.sub("", visible(name))
    return narrow(unicodedata.normalize("NFKC", letters).casefold().replace("_", " "))


def closest(name: str, known: Iterable[str], *, cutoff: float) -> str | None:
    by_key = {key(choice): choice for choice in known}
    matches = difflib.get_close_matches(key(name), by_key, n=1, cutoff=cutoff)
    return by_key[matches[0]] if matches else None


def unknown(what: str, name: str, known: Sequence[str]) -> str:
    match = closest(name, known, cutoff=0.6)
    hint = f"Did you mean {match!r}?" if match else f"The choices are {listed(known)}."
    return f"{name!r} is not a known {what}. {hint}"


def listed(names: Iterable[str], most: int = 8) -> str:
    quoted = [repr(name) for name in names]
    if len(quoted) > most:
        quoted[most - 1 :] = [f"{len(quoted) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]])) or "none"


def amount(tonnes: float) -> str:
    """Tonnes, with enough digits that a small shortfall does not read as 0."""
    digits = f"{tonnes:,.1f}".removesuffix(".0") if abs(tonnes) >= 1 else f"{tonnes:.2g}"
    return f"{digits} t"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
