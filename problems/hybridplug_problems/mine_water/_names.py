"""Matching the names that planners type, and listing them in messages."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

HOURS_IN_A_YEAR = 8760
_MONTHS = "january february march april may june july august september october november december"


def key(name: str) -> str:
    """What two spellings of one name share, whatever their case, width, blanks and underscores."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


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


def quarters_of(periods: Sequence[str], hours: NDArray[np.float64]) -> tuple[str, ...]:
    """Calendar quarters if every period names a month or a date, else quarters from the start."""
    named = [quarter for period in periods if (quarter := _calendar_quarter(key(period)))]
    if len(named) == len(periods):
        return tuple(named)
    middles = np.cumsum(hours) - hours / 2
    return tuple(f"Q{int(4 * middle / HOURS_IN_A_YEAR) + 1}" for middle in middles)


def _calendar_quarter(name: str) -> str | None:
    year, month = "", 0
    if match := re.match(r"(\d{4})[-/.年](\d\d?)(?!\d)", name):
        year, month = match[1], int(match[2])
    elif match := re.fullmatch(r"(\d\d?)月份?", name):
        month = int(match[1])
    elif match := re.fullmatch(r"([a-z]{3,})\.?(?:[ -](\d{4}|\d\d))?", name):
        year = match[2] or ""
        numbered = enumerate(_MONTHS.split(), start=1)
        month = next((number for number, full in numbered if full.startswith(match[1])), 0)
    return f"{year} Q{(month + 2) // 3}".strip() if 1 <= month <= 12 else None
