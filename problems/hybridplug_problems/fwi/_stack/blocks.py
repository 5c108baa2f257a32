"""What traces show without a log, if their ground is blocky: the phase, and that they are clean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hybridplug_problems.fwi._model.remarks import Remarks
from hybridplug_problems.fwi._model.wavelets import Wavelet
from hybridplug_problems.fwi._stack.choices import Choices
from hybridplug_problems.fwi._stack.posterior import Posterior, Trace
from hybridplug_problems.fwi._stack.pulse import tabulate
from hybridplug_problems.fwi._stack.spectra import Spectra
from hybridplug_problems.fwi._stack.tie import Live
from hybridplug_problems.fwi._stack.trend import Trend, mirrors

HARMLESS_DEGREES = 10.0
_HARMLESS_CHANGE = 0.03
# In log evidence, for one trace.
_DECISIVE, _TIED = 12.0, 1e-3
# The lead of blocks over rough ground, in log evidence per period, that no field trace reaches.
# Stretches of the Penobscot and F3 surveys have up to 1.4, and modelled blocks from 2.3 up.
_CLEAN = 2.0


def without_reversal(turn: float) -> float:
    """From -90 to 90 degrees, since half a turn is a change of polarity."""
    return (turn + 90) % 180 - 90


def is_reversal(turn: float) -> bool:
    return abs((turn + 180) % 360 - 180) > 90


class BlockJudge:
    """`probes` are a few traces' times and samples, divided by the gain."""

    def __init__(
        self,
        wavelet: Wavelet,
        choices: Choices,
        probes: Sequence[Live],
        dt: float,
        spectra: Spectra,
        trend: Trend,
    ) -> None:
        self._wavelet, self._choices, self._probes, self._dt = wavelet, choices, probes, dt
        self._spectra, self._trend = spectra, trend
        self._found: dict[float, list[Posterior]] = {}

    def is_clean(self) -> bool:
        """Whether a few interfaces explain the traces far better than noise in their band could."""
        turn = self._blockiest or 0
        lead = self._evidence(turn) - sum(trace.rough().evidence for trace in self._traces(turn))
        frequency = tabulate(self._wavelet, self._dt).peak_frequency
        periods = frequency * sum(np.ptp(times) for times, _ in self._probes)
        return lead > max(_DECISIVE, _CLEAN * periods)

    def choose_phase(self, remarks: Remarks) -> float:
        choices, turn = self._choices, self._blockiest
        if turn is None and choices.fit_phase:
            remarks.warnings.append(choices.phase_not_told)
            return choices.phase
        turn = without_reversal(turn or 0)
        if self._mirrored(turn):
            remarks.warnings.append(
                f"The opposite polarity agrees better with the background. {choices.check_sign}"
            )
        best = choices.phase + turn
        if choices.fit_phase:
            remarks.notes.append(
                f"The traces are blockiest at a phase of {best:.0f} degrees, which was used."
            )
            return best
        if abs(turn) >= HARMLESS_DEGREES:
            pairs = zip(self._traces(0), self._traces(turn), strict=True)
            change = np.mean([np.abs(a.posterior().logs - b.posterior().logs) for a, b in pairs])
            (remarks.warnings if change > _HARMLESS_CHANGE else remarks.notes).append(
                f"The wavelet seems to be out of phase: the traces are blockiest at {best:.0f} "
                f"degrees, and {choices.phase:g} was used. --fit-phase would change the impedance "
                f"by {change:.1%} on average."
            )
        return choices.phase

    @cached_property
    def _blockiest(self) -> float | None:
        """The turn, if one stands out. Advice and fit make one search, so that they agree."""
        evidence, decisive = self._evidence, _DECISIVE * math.sqrt(len(self._probes))
        if not self._choices.fit_phase and max(map(evidence, (-20, 20))) < evidence(0) + decisive:
            return None
        best = self._best(range(-90, 90, 30))
        if evidence(best) - evidence(best + 90) < decisive:
            return None
        for step in (20, 10, 5, 2):
            best = self._best((best, best - step, best + step))
        return best

    def _traces(self, turn: float) -> list[Trace]:
        pulse = tabulate(self._wavelet, self._dt, self._choices.phase + turn)
        return [
            Trace(samples, times, pulse, self._spectra, self._trend)
            for times, samples in self._probes
        ]

    def _blocks(self, turn: float) -> list[Posterior]:
        if turn not in self._found:
            self._found[turn] = [trace.blocks()[1] for trace in self._traces(turn)]
        return self._found[turn]

    def _evidence(self, turn: float) -> float:
        return sum(blocks.evidence for blocks in self._blocks(turn))

    def _best(self, turns: Sequence[int]) -> int:
        """The first of those that tie, as opposite turns do on a symmetric trace."""
        most = max(map(self._evidence, turns))
        return max(turns, key=lambda turn: self._evidence(turn) > most - _TIED)

    def _mirrored(self, turn: float) -> bool:
        pairs = zip(self._blocks(turn), self._probes, strict=True)
        votes = [
            mirrors(blocks.logs, self._trend, times[0], times[-1]) for blocks, (times, _) in pairs
        ]
        return 2 * sum(votes) > len(votes)
