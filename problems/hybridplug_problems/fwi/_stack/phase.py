"""Judges the wavelet's phase and polarity: by a log's match, or by how blocky the ground gets."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.wavelets import Wavelet
from hybridplug_problems.fwi._stack.posterior import Posterior, Trace
from hybridplug_problems.fwi._stack.pulse import tabulate
from hybridplug_problems.fwi._stack.spectra import Spectra
from hybridplug_problems.fwi._stack.trend import Trend, mirrors

# In log evidence, for one trace.
_DECISIVE, _TIED = 12.0, 1e-3
_HARMLESS_DEGREES, _HARMLESS_CHANGE = 10.0, 0.03


class PhaseJudge:
    """`probes` are a few traces' times and samples, divided by the gain."""

    def __init__(
        self,
        wavelet: Wavelet,
        phase: float,
        probes: Sequence[tuple[Array, Array]],
        dt: float,
        spectra: Spectra,
        trend: Trend,
    ) -> None:
        self._wavelet, self._phase, self._probes, self._dt = wavelet, phase, probes, dt
        self._spectra, self._trend = spectra, trend
        self._found: dict[float, list[Posterior]] = {}

    def choose(self, tied: float | None, fit: bool, notes: list[str], warnings: list[str]) -> float:
        """The phase to use. `tied` is the further turn under which the traces match a log."""
        turn = self._blockiest(thorough=fit) if tied is None else tied
        if turn is None:
            warnings.append(
                f"The traces do not show the wavelet's phase, so it stays at {self._phase:g} "
                "degrees. It takes blocky ground, or a log that matches them."
            )
            return self._phase
        small = (turn + 90) % 180 - 90
        opposite = abs((turn + 180) % 360 - 180) > 90 + 2 * _HARMLESS_DEGREES
        if self._mirrored(small) if tied is None else opposite:
            warnings.append(
                "The opposite polarity agrees better with the background. Check --polarity or the "
                "gain's sign."
            )
        best, how = self._phase + small, "are blockiest" if tied is None else "match the log"
        if fit:
            notes.append(f"The traces {how} at a phase of {best:.0f} degrees, which was used.")
            return best
        if abs(small) >= _HARMLESS_DEGREES:
            pairs = zip(self._traces(0), self._traces(small), strict=True)
            change = np.mean([np.abs(a.posterior().logs - b.posterior().logs) for a, b in pairs])
            (warnings if change > _HARMLESS_CHANGE else notes).append(
                f"The wavelet seems to be out of phase: the traces {how} at {best:.0f} degrees, "
                f"and {self._phase:g} was used. --fit-phase would change the impedance by "
                f"{change:.1%} on average."
            )
        return self._phase

    def _traces(self, turn: float) -> list[Trace]:
        pulse = tabulate(self._wavelet, self._dt, self._phase + turn)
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

    def _blockiest(self, *, thorough: bool) -> float | None:
        """Unless one stands out, a `thorough` search finds no turn, and a quick one finds 0."""
        evidence = self._evidence
        best = self._best(range(-90, 90, 30) if thorough else (0, -20, 20))
        lead = evidence(best) - evidence(best + 90 if thorough else 0)
        if lead < _DECISIVE * math.sqrt(len(self._probes)):
            return None if thorough else 0
        for step in (20, 20, 20, 10, 5, 2)[2 * thorough :]:
            best = self._best((best, best - step, best + step))
        return best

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
