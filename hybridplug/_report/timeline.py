"""When each call of a journal ran, packed into lanes as the workers must have run them."""

import bisect
import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hybridplug._problem.points import Array

# Clocks are read a little apart, so calls may seem to overlap by this share of their length.
OVERLAP = 1e-3


@dataclass(frozen=True, eq=False)
class Timeline:
    """Seconds count from the first call, without the pauses before each resume."""

    rows: NDArray[np.intp]
    """The journal's rows that have a time, in the order in which they started."""
    start: Array
    end: Array
    lane: NDArray[np.intp]
    resumes: list[float]
    busy: float
    """The share of the lanes' time that calls took. Each resume counts its own lanes."""

    @property
    def lanes(self) -> int:
        return int(self.lane.max()) + 1

    @property
    def seconds(self) -> float:
        return float(self.end.max())


def timeline_of(finished: Array, seconds: Array, launched: Sequence[float]) -> Timeline | None:
    rows = np.flatnonzero(np.isfinite(finished) & (seconds > 0))
    if not len(rows):
        return None
    origin = finished[rows].min()
    length, end = seconds[rows], finished[rows] - origin
    # The points of one vectorised call end together and share its time, so they go in a row.
    first = np.flatnonzero(np.r_[True, (np.diff(end) != 0) | (np.diff(length) != 0)])
    sizes = np.diff(first, append=len(rows))
    end -= (np.repeat(first + sizes - 1, sizes) - np.arange(len(rows))) * length
    order = (end - length).argsort(kind="stable")
    rows, length, end = rows[order], length[order], end[order]
    start, lane = end - length, np.zeros(len(rows), dtype=np.intp)

    # A pause is a gap with no call under way, in which a run was launched.
    launches = sorted(at - origin for at in launched)
    quiet_from = np.maximum.accumulate(end)[:-1]
    pauses = [
        i + 1
        for i in np.flatnonzero(start[1:] > quiet_from).tolist()
        if bisect.bisect(launches, start[i + 1]) > bisect.bisect(launches, quiet_from[i])
    ]
    clock, offered, resumes = 0.0, 0.0, []
    for own in np.split(np.arange(len(rows)), pauses):
        resumes.append(clock)
        start[own] += clock - start[own[0]]
        lane[own] = _packed(start[own], length[own])
        lasted = float((start[own] + length[own]).max()) - clock
        clock, offered = clock + lasted, offered + lasted * (lane[own].max() + 1)
    busy = min(1.0, float(length.sum() / offered))
    return Timeline(rows, start, start + length, lane, resumes[1:], busy)


def _packed(start: Array, length: Array) -> list[int]:
    """Each call takes the first lane that is free, so there are as many as ever ran at once."""
    running: list[tuple[float, int]] = []
    free: list[int] = []
    lanes = []
    for begins, lasts in zip(start.tolist(), length.tolist(), strict=True):
        while running and running[0][0] <= begins + 1e-6:
            heapq.heappush(free, heapq.heappop(running)[1])
        lanes.append(heapq.heappop(free) if free else len(running))
        heapq.heappush(running, (begins + lasts * (1 - OVERLAP), lanes[-1]))
    return lanes
