"""Shares calls between a descent and long moves, which get more as the descent gains less."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from hybridplug import Points, Proposer, Search, Ticket
from hybridplug_plugins._shared import leader
from hybridplug_plugins._thresholds import Moves, Sharing
from hybridplug_plugins.models._selection import fairly_good, is_rough


class Sidesteps:
    """A proposer. A descent that has ended starts again wherever the moves find a better point."""

    def __init__(self, search: Search, descent: Any, moves: Proposer, label: str) -> None:
        self._search, self._descent, self._moves, self.label = search, descent, moves, label
        self._window = search.dim + Moves.WINDOW
        self._out: list[tuple[Ticket, bool]] = []
        self._start = self._best = self._descent_gain = self._moves_gain = 0.0
        self._misses, self._rough = 0, False

    def propose(self, search: Search) -> Generator[Ticket | None, None, str | None]:
        descent = search.spawn(self._descent, sees="shared")
        while not (search.round_best and len(search.points) >= search.dim + 2):
            ticket = descent.ask()
            if descent.reason:
                return descent.reason
            yield ticket
        self._start = fairly_good(Points.concat([leader(search), search.points]))
        self._best = leader(search).f
        self._descent_gain = (self._start - self._best) / self._window
        self._rough = is_rough(search)
        moves, credit, end = search.spawn(self._move, sees="shared"), 0.0, None
        while True:
            self._count_gains()
            spent = moves.reason or self._misses > self._patience(alone=bool(descent.reason))
            if descent.reason:
                end = end or leader(search)
                if np.abs(leader(search).x - end.x).max() > Sharing.NEW_GROUND:
                    descent, end = search.spawn(self._descent, sees="shared"), None
                    self._descent_gain = self._moves_gain
                elif spent:
                    moves.close("found nothing better")
                    return descent.reason
            aside = bool(descent.reason) or (credit >= 1 and not spent)
            task = moves if aside else descent
            if ticket := task.ask():
                credit = max(min(credit + self._share(), 2.0) - aside, 0.0)
                self._out.append((ticket, aside))
            if ticket or not task.reason:
                yield ticket

    def _move(self, search: Search) -> str | None:
        with search.phase(self._moves.label) as phase:
            phase.reason = search.follow(self._moves)
        return phase.reason

    def _patience(self, alone: bool) -> float:
        if self._search.noisy:
            return Moves.PATIENCE_IF_NOISY * self._window
        if self._rough and not alone:
            return math.inf
        return Moves.PATIENCE * min(self._window, Moves.LONGEST_WINDOW)

    def _share(self) -> float:
        """Until the moves have gained, they are hoped to, and each miss lowers that hope."""
        hope = (self._start - self._best) / self._window * Moves.HOPE[self._rough]
        hope *= math.exp(-self._misses / (Moves.RECALL * self._window))
        hope = max(hope, self._moves_gain, 1e-300)
        share = Moves.MOST_SHARE / (1 + min(self._descent_gain, 1e9 * hope) / hope)
        return max(share, Moves.LEAST_SHARE_IF_ROUGH * self._rough)

    def _count_gains(self) -> None:
        """Each side's gain per call, of which the recent ones count most."""
        done = [(ticket.point, aside) for ticket, aside in self._out if ticket.point]
        self._out = [pair for pair in self._out if not pair[0].done]
        for point, aside in done:
            gain = max(self._best - point.f, 0.0)
            if aside:
                self._moves_gain += (gain - self._moves_gain) / (Moves.RECALL * self._window)
                self._misses = 0 if gain > self._descent_gain else self._misses + 1
            else:
                self._descent_gain += (gain - self._descent_gain) * Moves.RECALL / self._window
                self._rough = self._rough or (point.f == self._best and is_rough(self._search))
            self._best = min(self._best, point.f)
