"""Shares the workers among descents, whether calls come back in batches or one by one."""

from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, field

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins.refiners._trust.descent import Asking
from hybridplug_plugins.refiners._trust.scales import Array

# How many of the latest points are searched for the answer to an asynchronous call.
RECENT = 2000
# Calls differ in length, so free workers race each awaited call with this many like it.
TWINS = 2


@dataclass(eq=False)
class Job:
    """A line of work: the points that it waits for, and others that it could use meanwhile."""

    requests: Asking[str]
    spare: Callable[[], Array | None]
    twin: Callable[[Array], Array | None]
    """A point so like this one that its value may answer in its place."""
    twins: deque[tuple[int, Array]] = field(default_factory=deque)
    answers: list[Point | None] = field(default_factory=list)
    unsent: deque[tuple[int, Array]] = field(default_factory=deque)
    busy: int = 0


# The job that a call is for, and the list and place for its answer. A spare point has a list apart.
Ticket = tuple[Job, list[Point | None], int]


class Crew:
    """Runs `first`, and more jobs from `hire` when there are over `width` workers for each.

    It ends with the first job, and returns its reason.
    """

    label = "descents"

    def __init__(
        self, first: Job, hire: Callable[[], Job | None] = lambda: None, width: float = np.inf
    ) -> None:
        self._jobs, self._hire, self._width = [first], hire, width
        self._reason: str | None = None
        self._racing = False

    def run(self, search: Search, batch_size: int) -> str | None:
        if search.asynchronous:
            self._racing = True
            return search.follow(self)
        while calls := [call for _ in range(batch_size) if (call := self._next(batch_size))]:
            # The rest of a request goes along, since nothing could be learnt in between.
            while any(job.unsent for job in self._jobs) or len(calls) % batch_size:
                if not (call := self._next(batch_size)):
                    break
                calls.append(call)
            points = search.evaluate([x for _, x in calls])
            for (ticket, _), point in zip(calls, points, strict=True):
                self._deliver(ticket, point)
        return self._reason

    def propose(self, search: Search) -> Generator[Array, None, str]:
        under_way: list[tuple[Ticket, Array]] = []
        while True:
            known, pending, waiting = search.points[-RECENT:][::-1], search.pending, []
            for ticket, x in under_way:
                # The nearest point stands for x, since keep_feasible may have moved it.
                ahead = ((pending - x) ** 2).sum(axis=1).min(initial=np.inf)
                distances = ((known.X - x) ** 2).sum(axis=1) if ahead else np.zeros(0)
                if distances.min(initial=np.inf) < ahead:
                    self._deliver(ticket, known[int(distances.argmin())])
                else:
                    waiting.append((ticket, x))
            under_way = waiting
            if call := self._next(search.workers):
                under_way.append(call)
                yield call[1]
            elif self._reason is None:
                yield search.rng.random(search.dim)
            else:
                return self._reason

    def _next(self, workers: int) -> tuple[Ticket, Array] | None:
        # Only the models' arithmetic runs in here, never the objective.
        with np.errstate(all="ignore"):
            if workers > self._width * len(self._jobs) and (job := self._hire()):
                self._jobs.append(job)
            for job in list(self._jobs):
                if self._reason is None and None not in job.answers:
                    self._advance(job)
                if self._reason is not None:
                    return None
                if job.unsent:
                    job.busy += 1
                    place, x = job.unsent.popleft()
                    return (job, job.answers, place), x
            for job in sorted(self._jobs, key=lambda job: job.busy):
                while self._racing and job.twins:
                    place, x = job.twins.popleft()
                    if job.answers[place] is None and (twin := job.twin(x)) is not None:
                        job.busy += 1
                        return (job, job.answers, place), twin
                if (spare := job.spare()) is not None:
                    job.busy += 1
                    return (job, [None], 0), spare
        return None

    def _advance(self, job: Job) -> None:
        try:
            answers = [answer for answer in job.answers if answer]
            X = job.requests.send(Points.concat(answers)) if answers else next(job.requests)
        except StopIteration as end:
            if job is self._jobs[0]:
                self._reason = end.value
            self._jobs.remove(job)
            return
        job.answers, job.unsent = [None] * len(X), deque(enumerate(X))
        job.twins = deque([*enumerate(X)] * TWINS)

    @staticmethod
    def _deliver(ticket: Ticket, point: Point) -> None:
        job, answers, place = ticket
        job.busy -= 1
        answers[place] = answers[place] or point
