"""Runs a part on one case, and turns whatever goes wrong into a Fault with its cause."""

import pickle
import random
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from hybridplug._base.errors import InputError, RunWarning
from hybridplug._pipeline.parts import Part
from hybridplug._pipeline.registry import registry
from hybridplug._problem.points import Array
from hybridplug._run.hybrid import Hybrid
from hybridplug.testing._cases import PLAIN, Case
from hybridplug.testing._faults import Fault, Raised
from hybridplug.testing._guard import Guard, Guarded
from hybridplug.testing._harness import Seen, stage_around

MEND_FIRST = "Nothing about this run is unusual, so the cause lies in the line itself."


@dataclass(frozen=True)
class Outcome:
    """All that a user could see of a run. Equal outcomes are the same run."""

    points: bytes
    reasons: list[object]
    X: Array = field(compare=False)
    F: Array = field(compare=False)
    CV: Array = field(compare=False)
    seen: Seen = field(compare=False)

    @property
    def best(self) -> float:
        """The lowest feasible value."""
        return float(self.F[self.CV <= 0].min(initial=np.inf))


class Trials:
    def __init__(self, part: Part, timeout: float, penalty: float | None = None) -> None:
        self.part, self._timeout, self._penalty = part, timeout, penalty
        self.first: Outcome | None = None
        """The part's very first run, before any state can have been left behind."""
        self.needs_residuals = False
        """Whether every case is to be posed as a fit."""
        self.failed: set[str] = set()
        """The names of the checks that it has failed so far."""
        self.state = _state_of(part)
        self._ordinary: dict[Case, Fault | None] = {}
        registry()  # a stranger's broken plugin warns here, and not inside a run

    def run(self, case: Case, *, may_refuse: bool = False) -> Outcome:
        """With `may_refuse`, an InputError from the part is a fair answer, and an empty outcome."""
        try:
            outcome, drew = self._run_once(case, may_refuse)
            # Importing a library may draw once; a part that is at fault draws again.
            if drew and self._run_once(case, may_refuse)[1]:
                raise Fault(
                    f"it used the global state of {drew}.",
                    "Draw from `search.rng` alone (a sampler: from `rng`), and seed any library "
                    "from it. A switch has no generator: give a library a fixed seed.",
                    "seeding",
                )
        except Fault as fault:
            fault.setting = case.description
            if isinstance(fault, Raised) and not fault.fix and self.first:
                self._try_ordinary_cases(fault, case)
            raise
        self.first = self.first or (outcome if len(outcome.F) or not may_refuse else None)
        return outcome

    def run_unguarded(self, case: Case, guard: Guard | None = None) -> Outcome:
        """For a run inside another, whose guard covers both."""
        seen = Seen()
        calls: list[None] = []
        stage = stage_around(self.part, case, seen)
        hybrid = Hybrid(
            stages=[Guarded(inner=stage, guard=guard) if guard else stage],
            penalty=case.penalty or self._penalty,
        )
        case = replace(case, residuals=case.residuals or self.needs_residuals)
        result = case.solve(hybrid, calls)
        if len(calls) > result.n_eval:
            raise Fault(
                f"it called the objective {len(calls) - result.n_eval} times outside the run.",
                "Such calls pass by the budget, the workers and the journal. `search.problem` is "
                "for its description only: evaluate through `search`.",
                "contract",
            )
        assert result.evaluations is not None
        X, F, CV = result.evaluations.X, result.evaluations.F, result.evaluations.CV
        reasons = [*seen.answers, *(phase.reason for phase in result.phases)]
        return Outcome(X.tobytes(), reasons, X, F, CV, seen)

    def changed_attributes(self) -> list[str]:
        """Attributes of the part or its classes that differ from before the first run."""
        return [name for name, now in _state_of(self.part).items() if self.state.get(name) != now]

    def _try_ordinary_cases(self, fault: Fault, case: Case) -> None:
        """If an ordinary run raises the same, what is special about the case is not to blame."""
        dim = case.dim if 1 < case.dim < 10 else PLAIN.dim
        budgets = dict.fromkeys((max(case.budget or 0, PLAIN.budget or 0), 400))
        for budget, seed in ((budget, seed) for budget in budgets for seed in (case.seed, 2)):
            words = f"a bowl in {dim} variables, with {budget} evaluations"
            ordinary = Case(words, dim=dim, budget=budget, seed=seed)
            if ordinary not in self._ordinary:
                self._ordinary[ordinary] = None
                try:
                    self._run_once(ordinary, may_refuse=False)
                except Fault as found:
                    self._ordinary[ordinary] = found
            if (same := self._ordinary[ordinary]) and same.cause == fault.cause:
                fault.symptom, fault.setting = same.symptom, words
                fault.fix, fault.check = MEND_FIRST, "contract"
                return

    def _run_once(self, case: Case, may_refuse: bool) -> tuple[Outcome, str]:
        guard = Guard(self.part)
        random.seed(0xC0FFEE)
        np.random.seed(0xC0FFEE)
        before = global_states()
        try:
            with warnings.catch_warnings():
                for category in (RuntimeWarning, UserWarning):
                    warnings.simplefilter("ignore" if case.lenient else "error", category)
                warnings.simplefilter("ignore", RunWarning)
                outcome = guard.call(lambda: self.run_unguarded(case, guard), self._timeout)
        except Fault:
            raise
        except Exception as error:
            if may_refuse and isinstance(error, InputError):
                nothing = np.empty(0)
                return Outcome(b"", [], np.empty((0, case.dim)), nothing, nothing, Seen()), ""
            raise Raised(self.part, error) from error
        drew = (name for name, state in global_states().items() if state != before[name])
        return outcome, " and ".join(drew)


def global_states() -> dict[str, object]:
    return {"random": random.getstate(), "numpy.random": pickle.dumps(np.random.get_state())}


def _state_of(part: Part) -> dict[str, str]:
    owners = [cls for cls in type(part).__mro__ if issubclass(cls, Part)]
    return {
        name: repr(value.bit_generator.state if isinstance(value, np.random.Generator) else value)
        for owner in (*reversed(owners), part)
        for name, value in vars(owner).items()
        if not name.startswith("__")
    }
