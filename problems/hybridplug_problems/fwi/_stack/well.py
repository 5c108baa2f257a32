"""What a run takes from the tie to its well, and what it tells the user about that tie."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.remarks import Remarks
from hybridplug_problems.fwi._stack.blocks import HARMLESS_DEGREES, is_reversal, without_reversal
from hybridplug_problems.fwi._stack.choices import Choices
from hybridplug_problems.fwi._stack.pulse import Pulse
from hybridplug_problems.fwi._stack.result import WellTie
from hybridplug_problems.fwi._stack.tie import Live, Match, Synthetic, Tie, tie

# How well field traces match their logs: a fair tie, and the spread from well to well.
FIELD_CORRELATION, _FIELD_SPREAD = 0.6, 0.2
_WEAK = 0.5
# However poor the tie, this much correlation is granted, so that the traces still show faintly.
_LEAST_CORRELATION = 0.2
# A shift or phase is worth a warning if the log, as it is used, keeps less of its best correlation.
_HARMLESS_LOSS = 0.9


@dataclass(frozen=True, eq=False)
class Well:
    tie: WellTie
    shift: float
    """By which the log is moved."""
    phase: float
    sign: int
    loudness: float
    """The RMS of the trace over that of the log's, where both are known."""
    noise: float
    """The share of the trace's energy that the log does not explain."""


def tie_well(
    log: Synthetic,
    traces: Mapping[int, Live],
    axis: Array,
    pulse: Pulse,
    choices: Choices,
    remarks: Remarks,
) -> Well | None:
    """None if the log cannot be laid beside the traces, since it ends early or fits nowhere."""
    floating, sign = choices.background.floating, choices.sign or 1
    found = tie(log, traces, pulse, floating=floating, sign=sign)
    if found is None:
        return None
    match, significant = found.match, found.significant
    if floating and not significant:
        remarks.warnings.append(
            "The log does not match the traces at any time: its best correlation, "
            f"{match.correlation:.2f}, is no better than chance."
        )
        return None
    reverse = significant and is_reversal(match.turn + 180 * (sign < 0))
    if reverse and not choices.sign:
        sign = -1
        remarks.notes.append("The log shows that the polarity is reversed.")
    elif reverse:
        remarks.warnings.append(f"The log matches the opposite polarity. {choices.check_sign}")
    turn = without_reversal(match.turn) * (significant and choices.fit_phase)
    # No log is timed better than to half a sample, so that much does not count as noise.
    around, reach = (match.shift, 0.5 / pulse.peak_frequency) if floating else (0, pulse.dt / 2)
    near = found.comparison.best(around, reach, turn + 180 * (sign < 0))
    used = near and found.comparison.best(near.shift * floating, 0.6 * log.step, near.turn)
    if near is None or used is None:
        return None
    shift, (times, samples) = used.shift * floating, traces[found.row]
    synthetic = log.at(axis - shift, used.turn)
    logged = np.isfinite(np.interp(times, axis, synthetic))
    loudness = float(np.std(samples[logged]) / np.nanstd(synthetic))
    result = WellTie(
        trace=found.row,
        correlation=match.correlation,
        shift=match.shift,
        phase=choices.phase + without_reversal(match.turn),
        matches=significant,
        correlation_used=used.correlation,
        synthetic=loudness * synthetic,
    )
    if significant:
        misplaced = abs(match.shift - shift) > reach
        _describe(found, result, shift, misplaced, choices, remarks)
    else:
        elsewhere = tie(log, {found.row: traces[found.row]}, pulse, floating=True, sign=sign)
        _describe_mismatch(used, elsewhere, choices, remarks)
    return Well(result, shift, choices.phase + turn, sign, loudness, _noise_of(near))


def _noise_of(match: Match) -> float:
    """A short tie is mostly chance, so it is weighed against what is usual in the field."""
    error = (1 - match.correlation**2) / math.sqrt(match.samples)
    trust = _FIELD_SPREAD**2 / (_FIELD_SPREAD**2 + error**2)
    correlation = trust * match.correlation + (1 - trust) * FIELD_CORRELATION
    # A little less, since a tie flatters the stretch on which it was made.
    return 1 - max(correlation - error / 3, _LEAST_CORRELATION) ** 2


def _describe(
    found: Tie, tied: WellTie, moved: float, misplaced: bool, choices: Choices, remarks: Remarks
) -> None:
    floating, start = choices.background.floating, choices.background.twt[0]
    placed = f" It was placed so that it begins at {start + moved:z.3f} s." if floating else ""
    remarks.notes.append(
        f"The log ties with a correlation of {tied.correlation:.2f}, at a shift of "
        f"{_milliseconds(tied.shift)} and a phase of {round(tied.phase)} degrees.{placed}"
    )
    if tied.correlation < _WEAK:
        remarks.warnings.append(
            f"The log matches the traces only weakly, with a correlation of "
            f"{tied.correlation:.2f}, so they add little to the background. Times that are worked "
            "out from a sonic log drift, so a shorter --window may tie better."
        )
    turn = without_reversal(found.match.turn)
    turned = abs(turn) >= HARMLESS_DEGREES
    harmless = tied.correlation_used >= _HARMLESS_LOSS * tied.correlation
    say = (remarks.notes if harmless else remarks.warnings).append
    as_used = f"As it was used, the log has a correlation of {tied.correlation_used:.2f}."
    if choices.fit_phase:
        remarks.notes.append(
            f"The traces match the log at a phase of {round(tied.phase)} degrees, which was used."
            if turn
            else f"The tie cannot tell the phase from {choices.phase:g} degrees, so it stays there."
        )
    elif turned:
        say(
            f"The wavelet seems to be out of phase: the traces match the log at "
            f"{round(tied.phase)} degrees, and {choices.phase:g} was used. --fit-phase would turn "
            f"it. {as_used}"
        )
    if misplaced and not harmless:
        say(
            f"The log ties best if it begins at {start + tied.shift:z.3f} s, not at "
            f"{start:z.3f} s. --background-start would move it. {as_used}"
        )
    if found.rival and (turned or not harmless):
        phase = choices.phase + without_reversal(found.rival.turn)
        remarks.notes.append(
            "The phase cannot be told from a shift of the log: a shift of "
            f"{_milliseconds(found.rival.shift)} and a phase of {round(phase)} degrees tie about "
            f"as well, with {found.rival.correlation:.2f}."
        )


def _describe_mismatch(
    used: Match, elsewhere: Tie | None, choices: Choices, remarks: Remarks
) -> None:
    start = choices.background.twt[0]
    advice = "Check its times and the well's place. A longer stretch would tell more."
    if elsewhere and elsewhere.significant:
        advice = (
            f"It has {elsewhere.match.correlation:.2f} if it begins at "
            f"{start + elsewhere.match.shift:z.3f} s, which --background-start would set."
        )
    remarks.warnings.append(
        "The log does not match the traces better than chance would, even with a small shift or "
        f"turn of phase. Beginning at {start:z.3f} s, it has a correlation of "
        f"{used.correlation:.2f}. {advice}"
    )


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:z.1f} ms"
