"""A journal with all that its page needs, rebuilt from the file alone."""

import functools
import re
from pathlib import Path

import numpy as np

from hybridplug._base.errors import JournalError
from hybridplug._base.run_options import RunOptions
from hybridplug._journal.reading import journal_of
from hybridplug._journal.store import read_contents
from hybridplug._problem.constraints import Constraint
from hybridplug._problem.domain import Domain
from hybridplug._problem.points import Array
from hybridplug._problem.space import Space
from hybridplug._run.active import Restraints
from hybridplug._study import answer


class Recorded:
    def __init__(self, path: Path) -> None:
        contents = read_contents(path)
        if contents.problem is None:
            raise JournalError(f"The journal {path} is empty.")
        self.tolerance = contents.problem.get("equality_tolerance", RunOptions.equality_tolerance)
        self.noisy = bool(contents.problem.get("noisy"))
        self.journal = journal = journal_of(contents, self.tolerance)
        self.launched = [launch.started for launch in contents.launches]
        self.uncharged = np.array([row.stopped_run for row in contents.rows], dtype=bool)
        self.n_untold = len({ask.id for ask in contents.asks} - {row.ask for row in contents.rows})
        estimate = answer.estimate(journal, self.tolerance) if self.noisy else None
        self.best = estimate or answer.best_call(journal)
        """Under noise, a single call only for as long as there is no estimate."""
        self._vectors = contents.vectors.get(contents.rows[self.best.row].id) if self.best else None

    @functools.cached_property
    def space(self) -> Space:
        journal, described = self.journal, self.journal.description
        domain = Domain(
            journal.lower,
            journal.upper,
            journal.integer,
            step=described.get("step", 0.0),
            log=described.get("log", False),
            options={journal.variables.index(name): own for name, own in journal.choices.items()},
            names=journal.variables,
        )
        # An open or very wide range takes its scale from the guesses, which are called first.
        phases = np.array(journal.phase_names, dtype=object)[journal.phase]
        guesses = journal.X[phases == "start"]
        unbounded = np.isinf([domain.lower, domain.upper]) | (domain.log & (domain.lower == 0))
        if unbounded.any() and not len(guesses):
            guesses = journal.X[:1]
        return Space(domain, guesses if len(guesses) else None)

    @functools.cached_property
    def limits(self) -> list[Constraint]:
        """Only those on outputs can be read back from their text; the others have no `output`."""
        read = []
        for text in self.journal.limits or ():
            low, output, high = re.split(r" <= (.*) <= ", text, flags=re.DOTALL)
            try:
                read.append(Constraint(text, _numbers(low), _numbers(high), output=output))
            except ValueError:  # a long list is stored as its checksum
                read.append(Constraint(text, np.empty(0), np.empty(0)))
        return read

    @property
    def outputs(self) -> dict[str, object]:
        """Those of the best point, with its long vectors but not its residuals."""
        vectors = {name: vector for name, vector in (self._vectors or {}).items() if name}
        return (self.best.outputs if self.best else {}) | vectors

    def active(self) -> list[str]:
        if (best := self.best) is None:
            return []
        journal = self.journal
        restraints = Restraints(self.space, self.limits, self.tolerance, journal.G, journal.outputs)
        return restraints.at(journal.X[best.row], best.g, best.h, self.outputs)


def _numbers(text: str) -> Array:
    return np.array([float(word) for word in text.strip("[]").split(",")])
