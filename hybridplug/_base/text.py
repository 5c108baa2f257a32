"""Values as plain data and as text."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

import numpy as np

MOST_VALUES = 40


def plain(data: Any) -> Any:
    """`data` without NumPy types, and with None for the numbers that JSON cannot hold."""
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, dict):
        return {key: plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(value) for value in data]
    if isinstance(data, complex):
        return str(data)
    return None if isinstance(data, float) and not math.isfinite(data) else data


def spreadsheet_text(text: str) -> str:
    """`text` for a CSV cell, with an apostrophe where a spreadsheet would read a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def unused(name: str, taken: Container[str]) -> str:
    """A column's heading, with an underscore added for as long as it is taken."""
    return unused(f"{name}_", taken) if name in taken else name


def value_text(value: Any) -> str:
    """A point, outputs by name or one value, on one line."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {value_text(item)}" for name, item in value.items())
    if isinstance(value, np.ndarray | list | tuple):
        items = value.ravel() if isinstance(value, np.ndarray) else value
        return f"[{first_few(items, MOST_VALUES, value_text)}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    text = str(value)
    return text if text.isprintable() and len(text) <= 80 else f"{text!r:.80}"


def first_few(items: Any, most: int, text: Callable[[Any], str] = str, joint: str = ", ") -> str:
    """The first `most` items of a list or an array, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return joint.join(map(text, items[:most])) + more


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names in quotes."""
    return first_few(names, most, repr)


def time_unit(seconds: float) -> tuple[str, int]:
    units = (("days", 86_400), ("h", 3_600), ("min", 60))
    return next(((unit, size) for unit, size in units if seconds >= 2 * size), ("s", 1))


def duration(seconds: float) -> str:
    unit, size = time_unit(seconds)
    return f"{seconds:.3g} s" if size == 1 else f"{seconds / size:,.1f} {unit}"


def counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
