"""What a task tells the user beside its result."""

from typing import NamedTuple


class Remarks(NamedTuple):
    notes: list[str]
    """What was assumed, converted or estimated."""
    warnings: list[str]
