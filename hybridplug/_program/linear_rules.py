"""Reads rules such as "inner + 2 <= outer" into rows of a matrix. Nothing in them is run."""

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._problem.points import Array

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPARISON = re.compile("(<=|>=|==|=|≤|≥|<|>)")
_FORM = "A rule compares sums of variables and numbers, as in '2 * a + b <= 10' or 'a <= b <= c'."


def linear_rows(rule: str, names: Sequence[str]) -> tuple[Array, Array, Array]:
    """The matrix A and the limits of low <= A @ x <= high."""
    pieces = _COMPARISON.split(rule.replace("−", "-"))
    if len(pieces) < 3:
        raise InputError(f"{rule!r} has no <=, >= or =. {_FORM}")
    sides = [_side(piece.strip(), names) for piece in pieces[::2]]
    rows, lower, upper = [], [], []
    for (left, right), sign in zip(itertools.pairwise(sides), pieces[1::2], strict=True):
        if sign in "<>":
            raise InputError(
                f"Write {sign}= for {sign}, since the search may go right up to the limit. To keep "
                "two values apart, add the gap: 'a + 0.1 <= b'."
            )
        *row, constant = left - right
        if not any(row):
            raise InputError(f"{rule!r} makes a comparison that no variable takes part in.")
        rows.append(row)
        lower.append(-math.inf if sign in ("<=", "≤") else -constant)
        upper.append(math.inf if sign in (">=", "≥") else -constant)
    return np.array(rows), np.array(lower), np.array(upper)


def _side(text: str, names: Sequence[str]) -> Array:
    """The factor of each variable, and then the constant."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    factor = re.compile(rf"\s*(?:({known})(?!\w)|({_NUMBER})|(\w+))\s*")
    sums, at = np.zeros(len(names) + 1), 0
    text = text if text.startswith(("+", "-")) else f"+{text}"
    while at < len(text):
        if text[at] not in "+-":
            raise InputError(f"{text[at:]!r:.40} cannot be read. {_FORM}")
        scale, place, operator = (-1.0 if text[at] == "-" else 1.0), len(names), "*"
        while operator in ("*", "/"):
            if not (match := factor.match(text, at + 1)):
                raise InputError(f"A name or a number must follow {text[: at + 1]!r:.60}. {_FORM}")
            name, number, unknown = match.groups()
            if unknown:
                raise unknown_name("variable", unknown, names)
            if name and (operator == "/" or place < len(names)):
                raise InputError(f"It multiplies or divides by the variable {name!r}. {_FORM}")
            if name:
                place = names.index(name)
            elif operator == "/" and not float(number):
                raise InputError("It divides by 0.")
            else:
                scale = scale * float(number) if operator == "*" else scale / float(number)
            at = match.end()
            operator = text[at : at + 1]
        if not math.isfinite(scale):
            raise InputError(f"A number in {text!r:.60} is too large.")
        sums[place] += scale
    return sums
