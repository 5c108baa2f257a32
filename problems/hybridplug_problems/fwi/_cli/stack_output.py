"""What the command writes and prints for post-stack traces."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hybridplug_problems.fwi._cli import output
from hybridplug_problems.fwi._cli.options import Options
from hybridplug_problems.fwi._files.segy import is_segy, write_like
from hybridplug_problems.fwi._model.background import Background, sample_means
from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.layers import Layers
from hybridplug_problems.fwi._model.remarks import Remarks
from hybridplug_problems.fwi._stack.result import StackInversion

_SECTIONS = {
    "impedance": "Acoustic impedance",
    "impedance_low": "Acoustic impedance: low side of the 90% band",
    "impedance_high": "Acoustic impedance: high side of the 90% band",
}
_MOST_LISTED = 20


def files(line: bool, segy: bool) -> dict[str, str]:
    own = {"profile": "profile.csv", "fit": "fit.csv", "picture": "inversion.png"}
    if line:
        own = {name: name + (".sgy" if segy else ".csv") for name in _SECTIONS}
        own["picture"] = "section.png"
    return {**own, "wavelet": "wavelet.csv", "summary": "inversion.json"}


def report_modelling(
    layers: Layers,
    times: Array,
    traces: Array,
    remarks: Remarks,
    files: dict[str, Path],
    as_json: bool,
) -> None:
    from hybridplug_problems.fwi._cli.stack_pictures import modelling_picture

    output.write_table(files["traces"], {"time_s": times, **output.numbered(trace=traces)})
    modelling_picture(layers, times, traces[0]).savefig(files["picture"])
    facts = _facts(times)
    line = (
        f"Modelled a post-stack trace of {times.size:,} samples, {facts['dt']:g} s apart, "
        f"over {layers.velocities.size:,} layer(s)."
    )
    output.finish(facts, [line], remarks, files, as_json)


def report_inversion(
    found: StackInversion,
    numbers: Sequence[int],
    background: Background | None,
    reference: Layers | None,
    remarks: Remarks,
    files: dict[str, Path],
    options: Options,
) -> None:
    from hybridplug_problems.fwi._cli.stack_pictures import section_picture, trace_picture

    facts, tie = _facts(found.twt), found.tie
    if "profile" in files:
        profile = output.profile_columns(found.twt, found.impedance[0], found.low[0], found.high[0])
        profile |= {"impedance_background": found.trend, **_velocity(found, background)}
        output.write_table(files["profile"], profile)
        output.write_fit(files["fit"], found.twt, found.observed, found.modelled)
        trace_picture(found, reference, background).savefig(files["picture"])
    else:
        sections = (found.impedance, found.low, found.high)
        for (name, title), section in zip(_SECTIONS.items(), sections, strict=True):
            if is_segy(options.file):
                write_like(
                    options.file, files[name], options.trace or (), section, found.twt, title
                )
            else:
                columns = {f"trace_{n}": row for n, row in zip(numbers, section, strict=True)}
                output.write_table(files[name], {"twt": found.twt, **columns})
        section_picture(found, numbers).savefig(files["picture"])
    lags, shape = found.wavelet.sampled(facts["dt"])
    output.write_table(files["wavelet"], {"time_s": lags, "amplitude": shape})

    done, total = len(found.observed) - len(found.skipped), len(found.observed)
    reach = float(np.nanmean(np.log(found.high / found.low))) / 2
    lines = [
        f"Inverted {done:,} of {total:,} trace(s), from {found.twt[0]:g} to {found.twt[-1]:g} s, "
        f"with a gain of {found.gain:.4g} and a phase of {found.phase:.0f} degrees.",
        f"The impedance runs from {np.nanmin(found.impedance):.4g} to "
        f"{np.nanmax(found.impedance):.4g}. Its 90% band reaches {reach:.1%} to each side on "
        f"average, and the misfit is {found.misfit:.3g}.",
    ]
    if tie and tie.matches and len(numbers) > 1:
        found_at = "" if options.well_trace else ", which fits it best; see --well-trace"
        lines.append(f"The log was tied to trace {numbers[tie.trace]}{found_at}.")
    for reason in dict.fromkeys(found.skipped.values()):
        listed = [str(numbers[row]) for row, why in found.skipped.items() if why == reason]
        more = f" and {len(listed) - _MOST_LISTED:,} more" * (len(listed) > _MOST_LISTED)
        lines.append(f"Skipped ({reason}): trace {', '.join(listed[:_MOST_LISTED])}{more}.")
    skipped = [{"trace": numbers[row], "reason": why} for row, why in found.skipped.items()]
    results = {"traces": total, "skipped": skipped, "misfit": found.misfit, "band": reach}
    results |= {"gain": found.gain, "phase": found.phase, "noise": found.noise, "tie": None}
    if tie:
        told = ("correlation", "shift", "phase", "matches", "correlation_used")
        results["tie"] = {"trace": numbers[tie.trace], **{key: getattr(tie, key) for key in told}}
    output.finish(facts | results, lines, remarks, files, options.as_json)


def _facts(times: Array) -> dict[str, float]:
    dt = float(f"{times[1] - times[0]:.12g}")
    return {"post_stack": True, "dt": dt, "start": float(times[0]), "samples": times.size}


def _velocity(found: StackInversion, background: Background | None) -> dict[str, Array]:
    """With the background's density. Depth too, if its velocities reach up to time 0."""
    if background is None or background.velocity is None:
        return {}
    twt, dt = found.twt, found.twt[1] - found.twt[0]
    densities = background.impedance / background.velocity
    times = background.twt + found.shift
    velocity = found.impedance[0] / sample_means(times, densities, twt)
    if times[0] > dt or twt[0] < 0:
        return {"velocity": velocity}
    above = np.interp(np.linspace(0, twt[0], 1000), times, background.velocity).mean() * twt[0]
    steps = (velocity[1:] + velocity[:-1]) / 2 * dt
    return {"velocity": velocity, "depth": np.cumsum(np.r_[above, steps]) / 2}
