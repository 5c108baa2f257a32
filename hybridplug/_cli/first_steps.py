"""The steps before a first run: a starter file, and one trial call."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.numbers import as_floats
from hybridplug._base.result import Result
from hybridplug._base.shell import shell_word
from hybridplug._base.text import value_text
from hybridplug._program.in_folder import InFolder
from hybridplug._program.program import Program

MOST_SHOWN, MOST_VARIABLES, MOST_LINES, LONGEST_LINE = 6, 100, 40, 200


def write_starter(word: str) -> None:
    path = Path(word).expanduser()
    if path.suffix.lower() != ".toml":
        raise InputError(f"--init writes a problem file, so its name must end in .toml: {word}.")
    text = resources.files("hybridplug._cli").joinpath("starter.toml").read_text("utf-8")
    journal = json.dumps(f"{path.stem}.db", ensure_ascii=False)
    text = text.replace('"JOURNAL"', journal.ljust(39)).replace("FILE", shell_word(path.name))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{word} already exists, and is unchanged. Choose another name.") from None
    trial = f"hybridplug run {shell_word(str(path))} --trial"
    print(f"Wrote {word}. Describe your problem in it, then try: {trial}")


@contextmanager
def keeping_folders(function: Any) -> Iterator[list[Path]]:
    """If `function` makes folders, it keeps them, and they are in the list afterwards."""
    kept: list[Path] = []
    if not isinstance(function, Program | InFolder):
        yield kept
        return
    before, keep = set(function.workdir.glob("call-*")), function.keep
    vars(function)["keep"] = True
    try:
        yield kept
    finally:
        vars(function)["keep"] = keep
        kept += sorted(set(function.workdir.glob("call-*")) - before)


def print_written(function: Any, point: Any) -> None:
    """Before the call, so that it helps when the call fails."""
    if not isinstance(function, Program) or not (lines := function.written(point)):
        return
    width = max(len(line.place) for line in lines[:MOST_LINES]) + 1
    print("The marks become")
    for place, text in lines[:MOST_LINES]:
        shown = text if text.expandtabs().isprintable() else repr(text)
        cut = "..." if len(shown) > LONGEST_LINE else ""
        print(f"  {place + ':':{width}} {shown:.{LONGEST_LINE}}{cut}")
    if len(lines) > MOST_LINES:
        print(f"  and {len(lines) - MOST_LINES:,} more lines")


def print_trial(result: Result, folders: list[Path]) -> None:
    assert result.evaluations is not None
    calls = result.evaluations
    used = [name for name, x in zip(calls.variables, calls.X[0], strict=True) if not np.isnan(x)]
    point = {name: calls.columns()[name][0] for name in used[:MOST_VARIABLES]}
    outputs = dict((calls.outputs or [{}])[0])
    outputs |= next(iter(result.outputs), {}) if result.objectives else result.outputs
    if result.objectives and not result.n_failed:
        each = np.where(np.isfinite(calls.F[0]), calls.F[0], np.nan)
        outputs = dict(zip(result.objectives, each, strict=True)) | outputs
    elif result.residuals is not None:
        outputs |= {"weighted residuals": result.residuals, "sum of squares": result.F[0]}
    elif not (result.objective or result.n_failed):
        outputs["f"] = np.nan if result.F is None else result.F[0]
    width = max(map(len, (*point, *outputs)))
    for heading, values in (("One trial call was made at", point), ("It gave", outputs)):
        if values:
            print(heading, *(f"  {k:{width}} = {_brief(v)}" for k, v in values.items()), sep="\n")
    faults = calls.facts[0].derived.values() if calls.facts else ()
    for fault in dict.fromkeys(filter(None, faults)):
        print(fault)
    if result.n_failed:  # any other failure has raised
        print("The call did not end within the timeout.")
    elif result.F is None:
        which = "an" if result.objectives else "the"
        print(f"That is no valid value: {which} objective or a limited output is NaN or inf.")
    elif not result.feasible:
        print(f"This point is not feasible: {'; '.join(result.active)}. A search can start here.")
    elif result.G.size or result.H.size:
        print("This point meets every limit.")
    print(f"The trial took {result.exec_time:.2g} s, and is in no journal.")
    for folder in folders:
        print(f"Its files are in {folder}")


def _span(values: Any) -> str:
    numbers = as_floats(values)
    return "" if numbers is None else f" from {numbers.min():.6g} to {numbers.max():.6g}"


def _brief(value: Any) -> str:
    if value is None:
        return "(missing)"
    if isinstance(value, list | np.ndarray) and (numbers := as_floats(value)) is not None:
        value = numbers.ravel() if numbers.size > MOST_SHOWN else value
    if isinstance(value, list | np.ndarray) and len(value) > MOST_SHOWN:
        first, last = value_text(value[: MOST_SHOWN - 1]), value_text(value[-1:])
        return f"{first[:-1]}, ..., {last[1:]} ({len(value):,} values{_span(value)})"
    return value_text(value)
