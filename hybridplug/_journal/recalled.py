"""What a journal holds, judged by the question as it stands. Runs and readers share this."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hybridplug._base.errors import JournalError
from hybridplug._base.shell import shell_word
from hybridplug._calls.answer import ESTIMATE
from hybridplug._calls.judging import Calls, forget_changed_functions, judged, valid_in
from hybridplug._calls.known import without_twins
from hybridplug._calls.record import GIVEN, Record
from hybridplug._journal.encoding import question_as_data, question_from, unpacked
from hybridplug._journal.old_formats import upgraded
from hybridplug._journal.store import (
    FAILED,
    FORMAT_VERSION,
    Ask,
    Contents,
    Known,
    Row,
    Stated,
    table,
)
from hybridplug._problem import identity
from hybridplug._problem.batch import OUTSIDE, Batch, Layout
from hybridplug._problem.facts import Facts
from hybridplug._problem.outcome import Failure
from hybridplug._problem.points import Array, keys_of
from hybridplug._problem.question import Question
from hybridplug._problem.variables import renumbered


class Recalled:
    """Without a `question`, the journal's own latest one is asked.

    With `unchecked`, no call will test the record, so the constraint functions are tested here.
    """

    def __init__(
        self,
        path: Path,
        contents: Contents,
        question: Question | None = None,
        known: Calls | None = None,
        unchecked: bool = False,
    ) -> None:
        self.path, current = path, question_as_data(question) if question else None
        if contents.problems and contents.version < FORMAT_VERSION:
            contents = upgraded(contents, current)
        self.contents = contents
        stored = contents.problems[-1].description if contents.problems else {}
        if stored and current and (fault := identity.other_variables(stored, current)):
            raise self.refusal(f"belongs to a different problem: {fault}")
        self.question = question = question or question_from(stored)
        self.description = dict(current or stored)
        self._labels = self.description["labels"] = {
            name: list(stored.get("labels", {}).get(name, ()))
            for name in self.description.get("choices", ())
        }
        self.stored(np.empty((0, question.domain.n_var)))  # so that new options get their places

        self.rows = sorted(contents.rows, key=lambda row: (row.segment, row.turn or row.id))
        """In the order of asking, which decides between equally good calls."""
        self.charged = [row for row in self.rows if not row.stopped_run]
        self._index = {row.id: i for i, row in enumerate(self.rows)}
        self.calls = calls = self._calls()
        if unchecked or self._functions_may_have_moved(stored):
            forget_changed_functions(calls, question)
        before = [len(question.to_store(facts).arrays) for facts in calls.facts] if current else []
        self.batch = judged(calls, question)
        self.amended = [
            row
            for row, facts, old in zip(self.rows, calls.facts, before, strict=False)
            if contents.version < FORMAT_VERSION or len(question.to_store(facts).arrays) != old
        ]
        """The rows whose facts have grown, as by the values of a new constraint function."""
        self.has_values = bool(valid_in(self.batch))
        if self.has_values:
            self.description |= identity.counts(self.batch.layout)
        self.problems = self._problems()
        self.known = self._known(known, checks=current is not None)

    @property
    def changes(self) -> list[str]:
        pairs = itertools.pairwise(stated.description for stated in self.problems)
        return [change for old, new in pairs for change in identity.changes(old, new)]

    @property
    def n_before_change(self) -> int:
        return sum(row.id <= self.problems[-1].since for row in self.charged)

    def points(self, rows: Sequence[Row | Ask | Known]) -> Array:
        domain = self.question.domain
        X = table((row.x for row in rows), domain.n_var)
        for i in domain.options:
            places = [self.question.place_of(i, one) for one in self._labels[domain.headings[i]]]
            X[:, i] = renumbered(X[:, i], places)
        for i in np.flatnonzero(np.isnan(domain.rested(X)).any(axis=0)).tolist():
            raise self.refusal(f"lacks the {domain.title(i)} at points where it is now used")
        return domain.encode(X, "The journal", anywhere=True) if len(X) else X

    def stored(self, X: Array) -> list[bytes]:
        """The journal keeps its own order of each choice's options, whatever the problem's is."""
        rows = self.question.domain.blanked(X).astype("<f8")
        for i, labels in self.question.labels.items():
            own = self._labels[self.description["variables"][i]]
            own += [label for label in labels if label not in own]
            rows[:, i] = renumbered(rows[:, i], map(own.index, labels))
        return [row.tobytes() for row in rows]

    def index_of(self, row: Row) -> int:
        """Its place in `batch`."""
        return self._index[row.id]

    def facts(self, row: Row) -> Facts:
        return self.calls.facts[self._index[row.id]]

    def batch_of(self, rows: Sequence[Row], layout: Layout) -> Batch:
        places = [self._index[row.id] for row in rows]
        batch = Batch(self.batch.X[places], layout)
        for index, place in enumerate(places):
            batch.copy_call(index, self.batch, place)
        # A point that was chosen for another goal is no estimate of this one's result.
        pairs = itertools.pairwise(self.problems)
        since = max(
            (b.since for a, b in pairs if any(identity.goal_changes(a.description, b.description))),
            default=0,
        )
        for i, row in enumerate(rows):
            if row.phase == ESTIMATE and row.id > since:
                batch.fresh[i] = row.segment, row.ask and self.contents.asks[row.ask - 1].search
        return batch

    def record(self, rows: Sequence[Row]) -> tuple[Record, list[str]]:
        """The known points and these rows, and the names of the rows' phases."""
        record = Record(self.question)
        record.n_before_change = self.n_before_change
        record.add(judged(self.known, self.question, record.layout), GIVEN)
        names = dict.fromkeys(row.phase for row in sorted(rows))
        record.add(self.batch_of(rows, record.layout), 0)
        places = {name: place for place, name in enumerate(names)}
        record.renumber_phases([places[row.phase] for row in rows])
        return record, list(names)

    def refusal(self, fault: str, further: str = "") -> JournalError:
        path = str(self.path)
        return JournalError(
            f"The journal {path} {fault.rstrip('.')}. It is unchanged.\n"
            "Undo the change to resume it, or give this run a journal of its own. That run can "
            f"start from the old best points: x0=hybridplug.read_journal({path!r}).best_points(5), "
            f"or --start-from {shell_word(path)} on the command line.{further}"
        )

    def _functions_may_have_moved(self, stored: identity.Description) -> bool:
        """They are known by their place, which other limits may have given to another."""
        now = [str(constraint) for constraint in self.question.constraints if constraint.key]
        was = [text for text in stored.get("limits", now) if " a function " in text]
        return len(now) > 1 and was != now and not self.question.noisy

    def _calls(self) -> Calls:
        calls = Calls(self.points(self.rows), [])
        for i, row in enumerate(self.rows):
            facts = unpacked(row.outputs, row.named, row.shapes)
            facts.arrays |= self.contents.vectors.get(row.id, {})
            if row.stopped_run:  # the simulator may have been mended since, unchecked
                facts.mark_unfinished()
            if row.status in FAILED:
                calls.failures[i] = Failure(row.status, row.message)  # type: ignore[arg-type]
            calls.facts.append(facts)
        return calls

    def _problems(self) -> list[Stated]:
        """Each question under which calls were made, and last of all today's."""
        problems, last = self.contents.problems, max(self._index, default=0)
        if not problems or not identity.changes(problems[-1].description, self.description):
            since = problems[-1].since if problems else 0
            return [*problems[:-1], Stated(self.description, since)]
        if not self.has_values:
            if not Recalled(self.path, self.contents._replace(version=FORMAT_VERSION)).has_values:
                return [Stated(self.description, 0)]  # the outputs may have been described wrongly
            reasons = set(self.batch.aside.values())
            if reasons != {OUTSIDE}:
                lacking = min(reasons - {OUTSIDE}, default="Each gave NaN or inf for it.")
                what = "; ".join(identity.changes(problems[-1].description, self.description))
                raise self.refusal(
                    f"cannot answer the problem as it now stands, in which {what:.500}. None of "
                    f"its calls has what that needs. {lacking}"
                )
            self.has_values = True
        used = [stated for stated in problems if stated.since < last]
        if used and not identity.changes(used[-1].description, self.description):
            return [*used[:-1], Stated(self.description, used[-1].since)]
        return [*used, Stated(self.description, last)]

    def _known(self, given: Calls | None, checks: bool) -> Calls:
        """The stored ones stay, unless their points are given again."""
        stored = self.contents.known
        known = Calls(self.points(stored), [unpacked(*one[1:]) for one in stored])
        if checks:
            forget_changed_functions(known, self.question)
        if given is None or not len(given.X):
            return known
        again = set(keys_of(given.X))
        known = known.only([i for i, key in enumerate(keys_of(known.X)) if key not in again])
        return known + without_twins(given, self.calls)
