"""Chooses a campaign's next points, by bringing a search up to date with the journal.

No state of a search is stored. A new process repeats the search's asks and tells in their order,
and so arrives where it stood. If it would have chosen another point, as on another CPU or with
other settings, a new search begins from all that is known.
"""

import dataclasses
import math
import threading
import time

import numpy as np

from hybridplug._base.run_options import RunOptions
from hybridplug._campaign.campaign_run import CampaignRun
from hybridplug._journal.recalled import Recalled
from hybridplug._journal.store import Ask, Row
from hybridplug._problem.batch import Batch
from hybridplug._problem.objective import Objective
from hybridplug._run.hybrid import Hybrid

# A new search also begins after this many asks, so that repeating one stays quick.
LONGEST = 1_000


@dataclasses.dataclass
class _Replayed:
    run: CampaignRun
    first: int
    """The id of its first ask."""
    basis: tuple[int, ...]
    asks: list[Ask] = dataclasses.field(default_factory=list)
    n_told: int = 0
    """How many of the journal's rows it has read."""
    adopted: set[int] = dataclasses.field(default_factory=set)


class Asker:
    def __init__(self, hybrid: Hybrid, objective: Objective, options: RunOptions) -> None:
        self._hybrid, self._options = hybrid, options
        self._objective = objective
        self._search: _Replayed | None = None

    def ask(self, recalled: Recalled, count: int, seed: int) -> list[Ask]:
        contents = recalled.contents
        asks, seen = list(contents.asks), contents.rows[-1].id if contents.rows else 0
        last = min(len(asks) + count, self._options.budget or math.inf)
        # After an error it is not kept, since it may be ahead of the journal.
        search, self._search = self._search, None
        if asks and len(asks) < last:
            search = self._caught_up(search, recalled, seed)
        elif not asks:
            search = None
        while len(asks) < last:
            if fresh := search is None or len(search.asks) >= LONGEST:
                search = self._new_search(len(asks) + 1, seed, recalled)
            assert search is not None
            if chosen := self._choose(search, len(asks) + 1, seen, recalled, asks):
                asks.append(Ask(len(asks) + 1, *chosen, time.time(), seen, search.first))
                search.asks.append(asks[-1])
            else:
                search = None
                if fresh:
                    break
        self._search = search
        return asks[len(contents.asks) :]

    def _new_search(self, first: int, seed: int, recalled: Recalled) -> _Replayed:
        options = dataclasses.replace(
            self._options, known=recalled.known, asynchronous=True, on_error="skip"
        )
        own_seed = int(np.random.SeedSequence([seed, first]).generate_state(1)[0])
        run = CampaignRun(self._hybrid, self._objective, options, own_seed, spent=first - 1)
        return _Replayed(run, first, _basis(seed, recalled))

    def _caught_up(
        self, search: _Replayed | None, recalled: Recalled, seed: int
    ) -> _Replayed | None:
        """The search that made the latest asks; None if it cannot be repeated."""
        asks = recalled.contents.asks
        first = asks[-1].search
        own = asks[first - 1 :]
        if (
            not search
            or (search.first, search.basis) != (first, _basis(seed, recalled))
            or search.asks != own[: len(search.asks)]
        ):
            search = self._new_search(first, seed, recalled)
        for ask in own[len(search.asks) :]:
            chosen = self._choose(search, ask.id, ask.seen, recalled, asks)
            if not chosen or chosen[0] != ask.x:
                return None
            search.asks.append(ask)
        return search

    def _choose(
        self, search: _Replayed, number: int, seen: int, recalled: Recalled, asks: list[Ask]
    ) -> tuple[bytes, str] | None:
        """The point and phase of an ask, made when the journal's last row had the id `seen`."""
        run, rows = search.run, recalled.contents.rows
        while search.n_told < len(rows) and (row := rows[search.n_told]).id <= seen:
            search.n_told += 1
            if not row.stopped_run:
                run.tell(row.ask, recalled.batch_of([row], run.layout))
        while (batch := run.next_point()) is not None:
            (x,) = recalled.stored(batch.X)
            if not self._adopt(search, x, batch, rows, asks):
                run.hand_out(number, batch)
                return x, batch.phases[0]
        return None

    def _adopt(
        self, search: _Replayed, x: bytes, batch: Batch, rows: list[Row], asks: list[Ask]
    ) -> bool:
        """Wait for an earlier search's ask of the same point, in place of asking again."""
        if self._options.noisy or search.first == 1:
            return False
        told = {row.ask for row in rows[: search.n_told]} | search.adopted
        for ask in asks[: search.first - 1]:
            if ask.x == x and ask.id not in told:
                search.adopted.add(ask.id)
                search.run.hand_out(ask.id, batch)
                return True
        return False


def _basis(seed: int, recalled: Recalled) -> tuple[int, ...]:
    """What must stay the same for a search in memory to go on."""
    return seed, threading.get_ident(), len(recalled.known.X)
