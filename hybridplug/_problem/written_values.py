"""Values of variables as people write them, on a command line or in a table."""

import unicodedata
from typing import Any

from hybridplug._base.errors import InputError
from hybridplug._problem.domain import Domain


def option_named(domain: Domain, i: int, cell: Any, number: float | None, what: str) -> Any:
    """The option of choice `i` that `cell` stands for. `number` is the cell read as one, if any.

    The exact label comes first. A spreadsheet may have changed its case, or made 7 of 007.
    """
    labels, text = domain.labels[i], "" if cell is None else str(cell).strip()
    bare = text.removeprefix("'")
    tests = (
        lambda label: isinstance(label, str) == isinstance(cell, str) and label == cell,
        lambda label: str(label).strip() == text or (label is None and not text),
        lambda label: str(label).strip() == bare,
        lambda label: loosely(str(label)) == loosely(bare),
        lambda label: number is not None and as_number(label) == number,
    )
    for test in tests:
        places = [place for place, label in enumerate(labels) if test(label)]
        if len(places) > 1:
            first, second = (labels[place] for place in places[:2])
            raise InputError(f"{what}: {cell!r:.80} could be the option {first!r} or {second!r}.")
        if places:
            return domain.options[i][places[0]]
    return domain.options[i][domain.index_of(i, cell, what)]


def loosely(text: str) -> str:
    """`text` without what differs from one keyboard or system to the next."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def as_number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def fixed_values(domain: Domain) -> dict[str, Any]:
    """The variables that have only one value, which a guess or a table may leave out."""
    return {
        name: domain.options[i][0] if i in domain.options else float(domain.lower[i])
        for i, name in enumerate(domain.names)
        if domain.lower[i] == domain.upper[i]
    }
