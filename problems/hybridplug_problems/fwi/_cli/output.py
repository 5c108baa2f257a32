"""What `hybridplug fwi` writes and prints."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug import InputError, StopReason
from hybridplug.terminal import print_json
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._shot.inversion import Inversion
from hybridplug_problems.fwi._shot.problem import FwiProblem

FORMAT_VERSION = 1
MODELLING_FILES = {"traces": "traces.csv", "picture": "traces.png"}
INVERSION_FILES = {
    "layers": "layers.csv",
    "fit": "fit.csv",
    "picture": "inversion.png",
    "summary": "inversion.json",
}


def prepare(folder: Path, names: dict[str, str], inputs: Sequence[Path | None]) -> dict[str, Path]:
    """The output paths, once it is certain that they can be written and that none is an input."""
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


def report_modelling(
    layers: Layers,
    survey: Survey,
    traces: Array,
    engine: str,
    files: dict[str, Path],
    as_json: bool,
) -> None:
    from hybridplug_problems.fwi._cli.picture import modelling_picture

    _write_table(files["traces"], {"time_s": survey.times, **_numbered(trace=traces)})
    modelling_picture(layers, survey, traces).savefig(files["picture"])
    if as_json:
        facts = {"engine": engine, **_survey_facts(survey), "files": _names(files)}
        print_json({"format_version": FORMAT_VERSION, **facts})
        return
    print(
        f"Modelled {len(traces)} trace(s) of {survey.samples:,} samples, {survey.dt:g} s apart, "
        f"over {layers.velocities.size:,} layer(s) with the {engine} engine."
    )
    print(f"Wrote {', '.join(_names(files).values())}")


def report_inversion(
    problem: FwiProblem,
    found: Inversion,
    reference: Layers | None,
    settings: dict[str, str],
    files: dict[str, Path],
    as_json: bool,
) -> None:
    from hybridplug_problems.fwi._cli.picture import inversion_picture

    tops, velocities = np.r_[0, found.layers.interfaces], found.layers.velocities
    summary = {
        "format_version": FORMAT_VERSION,
        "layers": [{"top": top, "velocity": v} for top, v in zip(tops, velocities, strict=True)],
        "misfit": found.misfit,
        "gains": found.gains.tolist(),
        "warnings": list(found.warnings),
        "n_eval": sum(run.n_eval for run in found.runs),
        **settings,
        **_survey_facts(problem.survey),
        "runs": [run.to_dict() for run in found.runs],
        "files": _names(files),
    }
    fit = _numbered(
        observed=problem.observed, modelled=found.traces, residual=problem.observed - found.traces
    )
    _write_table(files["layers"], {"top": tops, "velocity": velocities})
    _write_table(files["fit"], {"time_s": problem.survey.times, **fit})
    files["summary"].write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    inversion_picture(problem, found, reference).savefig(files["picture"])
    if as_json:
        print_json(summary)
    else:
        _print_inversion(problem, found, summary)


def _print_inversion(problem: FwiProblem, found: Inversion, summary: dict[str, Any]) -> None:
    truth = problem.truth
    print(
        f"{'layer':>5} {'top':>11} {'velocity':>11}"
        + ("    true top  true velocity" if truth else "")
    )
    for n, layer in enumerate(summary["layers"]):
        row = f"{n + 1:>5} {layer['top']:>11.5g} {layer['velocity']:>11.5g}"
        if truth:
            row += f" {np.r_[0, truth.interfaces][n]:>11.5g} {truth.velocities[n]:>14.5g}"
        print(row)
    seconds = sum(run.exec_time for run in found.runs)
    print(
        f"\nMisfit {found.misfit:.3g} ({problem.misfit.kind}) after {summary['n_eval']:,} models "
        f"in {seconds:.2g} s, by {summary['algorithm']} with seed {found.runs[-1].seed}."
    )
    if problem.misfit.fit_gain:
        print(f"Gain: {', '.join(f'{gain:.4g}' for gain in found.gains)}")
    if found.runs[-1].stop_reason is StopReason.BUDGET:
        print("The budget is spent; a larger --budget may fit better.")
    elif found.runs[-1].stop_reason is StopReason.INTERRUPTED:
        print("The search was interrupted; these are the best layers so far.")
    for warning in found.warnings:
        print(f"Warning: {warning}")
    print(f"Wrote {', '.join(summary['files'].values())}")


def _survey_facts(survey: Survey) -> dict[str, Any]:
    return {
        name: getattr(survey, name) for name in ("source", "receivers", "dt", "start", "samples")
    }


def _names(files: dict[str, Path]) -> dict[str, str]:
    return {role: str(path) for role, path in files.items()}


def _numbered(**groups: Array) -> dict[str, Array]:
    return {
        f"{name}_{number}": trace
        for name, traces in groups.items()
        for number, trace in enumerate(traces, 1)
    }


def _write_table(path: Path, columns: dict[str, Array]) -> None:
    values = np.column_stack(list(columns.values()))
    np.savetxt(path, values, fmt="%.12g", delimiter=",", header=",".join(columns), comments="")
