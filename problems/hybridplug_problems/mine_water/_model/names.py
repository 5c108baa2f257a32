"""Matching the names that planners type, and listing them in messages."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable, Sequence

HOURS_IN_A_YEAR = 8760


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


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
