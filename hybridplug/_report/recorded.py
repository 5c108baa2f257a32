"""A journal with all that its page needs, rebuilt from the file alone."""

from functools import cached_property
from pathlib import Path

import numpy as np

from hybridplug._base.fronts import knee
from hybridplug._base.result import Result
from hybridplug._calls.active import active_limits
from hybridplug._calls.answer import answers_of
from hybridplug._calls.summary import remarks, summarise
from hybridplug._explain.explanation import explain
from hybridplug._explain.findings import Explanation
from hybridplug._journal.reading import journal_of, recall
from hybridplug._report.timeline import Timeline, timeline_of


class Recorded:
    def __init__(self, path: Path) -> None:
        recalled = recall(path)
        record, phases = recalled.record(recalled.rows)
        contents, self.question = recalled.contents, recalled.question
        answers = answers_of(record)
        self.journal = journal_of(recalled, record, phases, answers)
        self.record, self._phases = record, phases
        self.title = _title(self.question.name, path)
        # Of a front, the knee is the design whose details are shown.
        self.row = knee(front.minimised) if (front := self.journal.front) else 0
        self.answer = answers[self.row] if answers else None
        self.active = active_limits(record, self.answer.call) if self.answer else []
        self.remarks = list(remarks(record, answers, recalled.changes))
        self._launched = [launch.started for launch in contents.launches]
        self.uncharged = np.array([row.stopped_run for row in contents.rows], dtype=bool)
        self.n_untold = len({ask.id for ask in contents.asks} - {row.ask for row in contents.rows})

    @cached_property
    def result(self) -> Result:
        """Without what only the run knew, such as its counts and why it ended."""
        return summarise(self.record, self._phases, None)

    @cached_property
    def explanation(self) -> Explanation:
        return explain(self.journal)

    @cached_property
    def timeline(self) -> Timeline | None:
        return timeline_of(self.journal.finished, self.journal.seconds, self._launched)

    @property
    def f(self) -> float:
        assert self.answer
        return self.question.goal.sign * self.answer.call.point.f


def _title(name: str, path: Path) -> str:
    """A journal's own name tells the job where its problem has none, or only a function's."""
    if name in ("Program", "<lambda>", "_elsewhere", "partial", path.stem):
        return path.stem
    return f"{name} ({path.name})"
