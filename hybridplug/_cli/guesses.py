"""Starting points from the command line: typed, or the best ones of a journal."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError, warn
from hybridplug._base.toml import respelled
from hybridplug._cli.arguments import parse_numbers
from hybridplug._journal.reading import read_journal
from hybridplug._problem.domain import Domain
from hybridplug._problem.points import Array
from hybridplug._problem.space import Space
from hybridplug._problem.written_values import as_number, fixed_values, option_named

BEST_POINTS = 5


def parse_point(text: str, domain: Domain, what: str = "--x0") -> Array:
    """X,Y,... or NAME=VALUE,NAME=VALUE,... as a checked row."""
    if "=" not in text:
        if domain.options:
            raise InputError(f"Write {what} by name, as NAME=VALUE,NAME=VALUE; not {text!r}.")
        return domain.encode(parse_numbers(text, what), what)
    pairs = [word.partition("=") for word in re.split(r",(?=[^,=]+=)", text)]
    if len({name for name, _, _ in pairs}) < len(pairs):
        raise InputError(f"{what} names a variable twice: {text!r}.")
    names = list(map(str, domain.names))
    point = fixed_values(domain)
    for name, word in respelled({k: v for k, _, v in pairs}, f"variable in {what}", names).items():
        i, number = names.index(name), as_number(word)
        if i not in domain.options and number is None:
            raise InputError(f"{what}: {name} must be a number with a decimal point, not {word!r}.")
        value = option_named(domain, i, word, number, what) if i in domain.options else number
        point[domain.names[i]] = value
    return domain.encode(point, what)


def middle(domain: Domain) -> Array:
    space = Space(domain, None)
    return space.to_real(np.full((1, space.dim), 0.5), complete=True)


def best_of_journal(path: Path, domain: Domain, guesses: Array) -> Array:
    """Its best points, fitted to today's variables: the problem has usually changed."""
    journal = read_journal(path)
    if not (points := journal.best_points(BEST_POINTS)):
        raise InputError(f"--start-from: no call in {path} gave a valid value.")
    names = list(map(str, domain.names))
    by_name = (journal.named and domain.named) or set(journal.variables) == set(names)
    if not (set(journal.variables) & set(names) if by_name else journal.X.shape[1] == len(names)):
        raise InputError(
            f"--start-from: {path} has the variables {list(journal.variables)!s:.200}, and this "
            f"problem {names!s:.200}."
        )
    old = journal.variables if by_name else names
    given = points if journal.named else [dict(zip(old, point, strict=True)) for point in points]
    if journal.named and not by_name:
        renamed = dict(zip(journal.variables, names, strict=True))
        given = [{renamed[name]: value for name, value in point.items()} for point in points]
    rows = np.array(
        [[_value(point, name, i, domain) for i, name in enumerate(names)] for point in given]
    )
    if (unknown := np.isnan(rows)).any():
        rows = np.where(unknown, guesses[:1] if len(guesses) else middle(domain), rows)
    fitted = domain.snapped(np.clip(rows, domain.lower, domain.upper))
    moved = (unknown | (fitted != rows)) & domain.used(fitted)
    if changed := [names[i] for i in np.flatnonzero(moved.any(axis=0))]:
        warn(
            f"The best points of {path} were given other values of {', '.join(changed):.200}, "
            "to fit today's variables."
        )
    return fitted


def _value(point: dict[str, Any], name: str, i: int, domain: Domain) -> float:
    """NaN where the old point has nothing that the variable can take."""
    if name not in point:
        return np.nan
    if i in domain.options:
        return domain.labels[i].index(point[name]) if point[name] in domain.labels[i] else np.nan
    number = as_number(point[name])
    return np.nan if number is None or (domain.log[i] and number <= 0) else number
