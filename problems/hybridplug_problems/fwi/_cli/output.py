"""What the command's tasks share in writing and printing their results."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug import InputError
from hybridplug.terminal import print_json
from hybridplug_problems.fwi._cli.options import Options
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.remarks import Remarks

FORMAT_VERSION = 1
MODELLING_FILES = {"traces": "traces.csv", "picture": "traces.png"}


def prepare(options: Options, names: dict[str, str]) -> dict[str, Path]:
    """The output paths, once it is certain that they can be written and that none is an input."""
    folder = options.out
    inputs = [options.file, options.model, options.wavelet, options.bounds, options.background]
    files = {role: folder / name for role, name in names.items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for path in filter(Path.exists, files.values()):
            if any(given and os.path.samefile(path, given) for given in inputs):
                raise InputError(
                    f"{path} is an input and would be overwritten. Choose another --out."
                )
            path.open("ab").close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {error.filename or folder}: {error.strerror}. --out names a folder."
        ) from None
    return files


def finish(
    facts: dict[str, Any],
    lines: Sequence[str],
    remarks: Remarks,
    files: dict[str, Path],
    as_json: bool,
) -> None:
    """Save the summary if the task has one, and print it or these lines."""
    names = {role: str(path) for role, path in files.items()}
    said = remarks._asdict()
    summary = {"format_version": FORMAT_VERSION, **facts, **said, "files": names}
    if "summary" in files:
        files["summary"].write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if as_json:
        print_json(summary)
        return
    print(*lines, *remarks.notes, *(f"Warning: {text}" for text in remarks.warnings), sep="\n")
    print(f"Wrote {', '.join(names.values())}")


def profile_columns(twt: Array, impedance: Array, low: Array, high: Array) -> dict[str, Array]:
    return {"twt": twt, "impedance": impedance, "impedance_low": low, "impedance_high": high}


def write_fit(path: Path, times: Array, observed: Array, modelled: Array) -> None:
    fit = numbered(observed=observed, modelled=modelled, residual=observed - modelled)
    write_table(path, {"time_s": times, **fit})


def numbered(**groups: Array) -> dict[str, Array]:
    return {
        f"{name}_{number}": trace
        for name, traces in groups.items()
        for number, trace in enumerate(traces, 1)
    }


def write_table(path: Path, columns: dict[str, Array]) -> None:
    values = np.column_stack(list(columns.values()))
    np.savetxt(path, values, fmt="%.12g", delimiter=",", header=",".join(columns), comments="")
