"""What the command writes and prints for a shot."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hybridplug import StopReason
from hybridplug_problems.fwi._cli import output
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._model.survey import Survey
from hybridplug_problems.fwi._shot.inversion import Inversion
from hybridplug_problems.fwi._shot.problem import FwiProblem

FILES = {
    "layers": "layers.csv",
    "profile": "profile.csv",
    "fit": "fit.csv",
    "picture": "inversion.png",
    "summary": "inversion.json",
}


def report_modelling(
    layers: Layers,
    survey: Survey,
    traces: Array,
    engine: str,
    remarks: output.Remarks,
    files: dict[str, Path],
    as_json: bool,
) -> None:
    from hybridplug_problems.fwi._cli.shot_pictures import modelling_picture

    output.write_table(files["traces"], {"time_s": survey.times, **output.numbered(trace=traces)})
    modelling_picture(layers, survey, traces).savefig(files["picture"])
    line = (
        f"Modelled {len(traces)} trace(s) of {survey.samples:,} samples, {survey.dt:g} s apart, "
        f"over {layers.velocities.size:,} layer(s) with the {engine} engine."
    )
    output.finish({"engine": engine, **_survey_facts(survey)}, [line], remarks, files, as_json)


def report_inversion(
    problem: FwiProblem,
    found: Inversion,
    reference: Layers | None,
    settings: dict[str, str],
    remarks: output.Remarks,
    files: dict[str, Path],
    as_json: bool,
) -> None:
    from hybridplug_problems.fwi._cli.shot_pictures import inversion_picture

    layers = found.layers
    model = {"top": np.r_[0, layers.interfaces], "velocity": layers.velocities}
    if layers.densities is not None:
        model["density"] = layers.densities
    table = {**model, "twt": np.r_[0, layers.twt], "impedance": layers.impedances}
    facts = {
        "layers": [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)],
        "misfit": found.misfit,
        "gains": found.gains.tolist(),
        "n_eval": sum(run.n_eval for run in found.runs),
        **settings,
        **_survey_facts(problem.survey),
        # The residuals are in fit.csv.
        "runs": [
            {k: v for k, v in run.to_dict().items() if k != "residuals"} for run in found.runs
        ],
    }
    layer = np.searchsorted(layers.twt, found.twt, "right")
    velocity = layers.velocities[layer]
    depth = table["top"][layer] + velocity * (found.twt - table["twt"][layer]) / 2
    profile = output.profile_columns(found.twt, found.impedance, found.low, found.high)
    output.write_table(files["layers"], model)
    output.write_table(files["profile"], {**profile, "velocity": velocity, "depth": depth})
    output.write_fit(files["fit"], problem.survey.times, problem.observed, found.traces)
    inversion_picture(problem, found, reference).savefig(files["picture"])
    output.finish(facts, _lines(problem, found, table, facts), remarks, files, as_json)


def _lines(
    problem: FwiProblem, found: Inversion, table: dict[str, Array], facts: dict[str, Any]
) -> list[str]:
    if truth := problem.truth:
        table = {**table, "true top": np.r_[0, truth.interfaces], "true velocity": truth.velocities}
    widths = {name: max(10, len(name) + 1) for name in table}
    lines = ["layer" + "".join(f" {name:>{width}}" for name, width in widths.items())]
    for n in range(problem.layer_count):
        cells = (f" {table[name][n]:>{width}.5g}" for name, width in widths.items())
        lines.append(f"{n + 1:>5}{''.join(cells)}")
    seconds, last = sum(run.exec_time for run in found.runs), found.runs[-1]
    lines.append(
        f"\nMisfit {found.misfit:.3g} ({problem.misfit.kind}) after {facts['n_eval']:,} models "
        f"in {seconds:.2g} s, by {facts['algorithm']} with seed {last.seed}."
    )
    if problem.misfit.fit_gain:
        lines.append(f"Gain: {', '.join(f'{gain:.4g}' for gain in found.gains)}")
    if last.stop_reason is StopReason.BUDGET:
        lines.append("The budget is spent; a larger --budget may fit better.")
    elif last.stop_reason is StopReason.INTERRUPTED:
        lines.append("The search was interrupted; these are the best layers so far.")
    return lines


def _survey_facts(survey: Survey) -> dict[str, Any]:
    return {
        name: getattr(survey, name) for name in ("source", "receivers", "dt", "start", "samples")
    }
