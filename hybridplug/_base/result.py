"""What a run returns."""

import enum
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pymoo.core.result import Result as PymooResult

from hybridplug._base.display import Table, as_html
from hybridplug._base.errors import InputError
from hybridplug._base.evaluations import Evaluations, value_name
from hybridplug._base.runners import without_runner
from hybridplug._base.text import first_few, plain

RESULT_FORMAT_VERSION = 1
MOST_ACTIVE, MOST_PHASES, MOST_SHOWN = 12, 12, 40
# These phases tell where calls came from, and nothing of the search.
BOOKKEEPING = ("journal", "checkpoint", "mended", "start")
# Nor do these reasons for which a search begins again.
RESIZED = "the first valid call showed how many constraints there are"
DEPARTED = "the journal went another way from here"
_OF_A_PHASE = ("name", "n_eval", "best", "reason", "n_improved", "own_best")


class StopReason(enum.Enum):
    """Why a run ended. Compare members; their text is for people and may be reworded."""

    COMPLETED = (
        "every stage came to its end",
        "To spend a larger budget on restarts, use the preset 'auto' or a Repeat stage.",
    )
    TARGET = "the target value was reached", "Lower the target to search on."
    BUDGET = "the evaluation budget is spent", "The result's message says whether to go on."
    GENERATIONS = "the generation limit was reached", "The result's message says whether to go on."
    TIME = "the time limit was reached", "With a journal, the same call goes on from here."
    TERMINATION = "the pymoo termination was met", "Relax it to search on."
    EXHAUSTED = "every possible point was evaluated", "No further call can add anything."
    INFEASIBLE = (
        "the result is infeasible: no point met all constraints",
        "It is the least-violating point. Check that the constraints can hold together, "
        "or raise the budget.",
    )
    NO_VALID_VALUE = (
        "no valid value was seen: every call gave NaN or inf, or failed",
        "Try the objective by hand at one point inside the bounds.",
    )
    INTERRUPTED = "the run was interrupted", "With a journal, the same call goes on from here."
    ERROR = "an error stopped the run", "With a journal, the same call goes on once it is mended."

    def __init__(self, summary: str, advice: str) -> None:
        self.summary, self.advice = summary, advice

    @property
    def cause(self) -> str:
        return f"{self.summary[0].upper()}{self.summary[1:]}."

    def __str__(self) -> str:
        return f"{self.cause} {self.advice}"


class Shown(NamedTuple):
    """The texts of a design's objective, variables and outputs."""

    value: str
    point: dict[str, str]
    outputs: dict[str, str]


@dataclass(frozen=True)
class Phase:
    """One stretch of a run."""

    name: str
    n_eval: int
    best: float
    """The run's best value when the phase ended; of several objectives, that of the first."""
    reason: str
    """Why it ended."""
    first_population: NDArray[np.float64] | None = field(default=None, repr=False, compare=False)
    last_population: NDArray[np.float64] | None = field(default=None, repr=False, compare=False)
    """The first and last swarm or simplex that it reported, in the problem's units."""
    n_improved: int = 0
    """How many of its calls beat the run's best point until then, or are on its front."""
    own_best: float | None = None
    """The best feasible value among its own calls; infinite if there was none."""


class Result(PymooResult):
    """A pymoo Result. X, F, CV, G and H are None only if no call gave a valid value."""

    n_eval: int
    """Calls of the objective: retries included, and those that a journal held."""
    n_failed: int
    """Of those, the calls that raised, crashed or timed out."""
    n_replayed: int
    """Of those, the calls read from the journal instead of being made again."""
    n_checks: int = 0
    """Further calls, outside the budget, that tested a journal's record against the objective."""
    outputs: Any
    """Everything that the best point's call gave by name."""
    objective: str | None = None
    """The name of the output that F is."""
    objectives: dict[str, str]
    """Where there are several: the name and the direction of each column of F. Else it is empty."""
    active: list[str]
    """The bounds and limits that the best point meets or breaks, in words."""
    standard_error: Any = None
    """Under noisy=True, that of F as an estimate of the mean."""
    output_errors: Any
    """Under noisy=True, the standard errors of the outputs that are single numbers and scatter."""
    residuals: NDArray[np.float64] | None = None
    """Under least_squares, the best point's weighted residuals."""
    standard_errors: Any = None
    """Under least_squares, those of the variables, shaped like X; None if the calls cannot tell."""
    undetermined: list[str]
    """Under least_squares, the variables that the data does not determine."""
    stop_reason: StopReason
    phases: list[Phase]
    evaluations: Evaluations | None
    """Every call in order; None with keep_points=False."""
    best_call: Evaluations | None = None
    """With keep_points=False, the one call that a later run can take as known."""
    seed: int
    """The seed that repeats this run, also when none was given."""
    shown: Shown
    record: Any
    """The calls as `explain` needs them. Its form is not public."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"problem": without_runner(self.problem)}

    @property
    def feasible(self) -> bool:
        return self.CV is not None and bool((self.CV <= 0).all())

    def pick(self, weights: Any = None) -> Any:
        """One design of a front: its knee, or the best compromise under these weights.

        Each objective's shortfall from its best is taken as a share of its range on the front.
        The design whose largest weight times shortfall is the least is chosen.
        """
        raise InputError("pick() chooses from a front. With one objective, X is the best point.")

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain data that `json.dumps` takes."""
        return plain(
            {
                "format_version": RESULT_FORMAT_VERSION,
                "x": self.X,
                "f": None if self.F is None else self.F[0],
                "cv": None if self.CV is None else self.CV[0],
                "feasible": self.feasible,
                "success": self.success,
                "stop_reason": self.stop_reason.name.lower(),
                "message": self.message,
                "n_eval": self.n_eval,
                "n_failed": self.n_failed,
                "n_replayed": self.n_replayed,
                "n_checks": self.n_checks,
                "objective": self.objective,
                "outputs": self.outputs,
                "active": self.active,
                "standard_error": self.standard_error,
                "standard_errors": self.standard_errors,
                "undetermined": self.undetermined,
                "seed": self.seed,
                "seconds": self.exec_time,
                "phases": [
                    {name: getattr(phase, name) for name in _OF_A_PHASE} for phase in self.phases
                ],
            }
        )

    def findings(self) -> list[str]:
        """The best value, its point, the other outputs and what holds it back: a line each."""
        if self.F is None or self.CV is None:
            return ["no valid value"]
        point = self.shown.point
        if isinstance(self.X, dict):
            where = first_few(list(point.items()), MOST_SHOWN, " = ".join)
        else:
            where = f"x = [{first_few(list(point.values()), MOST_SHOWN)}]"
        where += " (with standard errors)" * (self.standard_errors is not None)
        lines = [self._title(), where]
        if outputs := self._other_outputs():
            lines.append(f"outputs: {first_few(list(outputs.items()), MOST_SHOWN, ' = '.join)}")
        if self.undetermined:
            lines.append(f"not determined by the data: {', '.join(self.undetermined)}")
        return lines + self._active_lines()

    def searching_phases(self) -> list[Phase]:
        """Those that are worth a row when the result is printed."""
        rows: list[Phase] = []
        for phase in (one for one in self.phases if one.n_eval and one.name not in BOOKKEEPING):
            if rows and rows[-1].name == phase.name and rows[-1].reason in (RESIZED, DEPARTED):
                first = rows.pop()
                counts = first.n_eval + phase.n_eval, first.n_improved + phase.n_improved
                phase = replace(phase, n_eval=counts[0], n_improved=counts[1])
            rows.append(phase)
        return rows

    def _title(self) -> str:
        name = value_name(self.residuals is not None, self.objective)
        value = f"{name} = {self.shown.value}" + " (standard error)" * (" +- " in self.shown.value)
        if self.feasible:
            return value
        return f"infeasible: the point with the least violation, {self.CV[0]:.3g}, has {value}"

    def _other_outputs(self) -> dict[str, str]:
        shown = self.shown.outputs
        return {k: shown[k] for k in self.outputs if k != self.objective and k in shown}

    def _active_lines(self) -> list[str]:
        shown = self.active[:MOST_ACTIVE] + ["..."] * bool(self.active[MOST_ACTIVE:])
        return [f"limits and bounds: {'; '.join(shown)}"] if shown else []

    def _tables(self) -> list[str | Table]:
        both = {"variable": self.shown.point, "output": self._other_outputs()}
        blocks: list[str | Table] = [
            Table([heading, "value"], list(texts.items())[:MOST_SHOWN], words=(0, 1))
            for heading, texts in both.items()
            if texts
        ]
        if max(map(len, both.values())) > MOST_SHOWN:
            blocks.append(f"Only the first {MOST_SHOWN} are shown.")
        if self.undetermined:
            blocks.append(f"Not determined by the data: {', '.join(self.undetermined)}.")
        return blocks

    def __repr__(self) -> str:
        value, *rest = self.findings()
        gain = "on the front" if self.objectives else "improved the best"
        shown = [
            f"  {p.name}: {p.n_eval} evaluations, {p.n_improved} {gain}; {p.reason}"
            for p in self.searching_phases()
        ]
        if len(shown) > MOST_PHASES:
            shown[6:-5] = [f"  ... {len(shown) - 11} more phases"]
        return "\n".join(
            [f"{value} after {self.n_eval} evaluations", *rest, *shown, str(self.message)]
        )

    def _repr_html_(self) -> str:
        tables = [] if self.F is None else self._tables()
        title = f"{self.findings()[0]} after {self.n_eval:,} evaluations"
        return as_html([(title, [*tables, *self._active_lines(), str(self.message)])])
