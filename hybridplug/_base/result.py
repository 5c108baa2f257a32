"""What a run returns."""

import enum
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymoo.core.result import Result as PymooResult

RESULT_FORMAT_VERSION = 1


class StopReason(enum.Enum):
    """Why a run ended. Compare members; their text is for people and may be reworded."""

    COMPLETED = (
        "every stage came to its end",
        "To spend a larger budget on restarts, use the preset 'auto' or a Repeat stage.",
    )
    TARGET = "the target value was reached", "Lower the target to search on."
    BUDGET = "the evaluation budget is spent", "A larger budget may find a better point."
    GENERATIONS = "the generation limit was reached", "More generations may find a better point."
    TIME = "the time limit was reached", "With a journal, the same call goes on from here."
    TERMINATION = "the pymoo termination was met", "Relax it to search on."
    EXHAUSTED = "every possible point was evaluated", "The result is the exact optimum."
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

    def __str__(self) -> str:
        return f"{self.summary[0].upper()}{self.summary[1:]}. {self.advice}"


@dataclass(frozen=True)
class Phase:
    """One stretch of a run."""

    name: str
    n_eval: int
    best: float
    """The run's best value when the phase ended."""
    reason: str
    """Why it ended."""
    first_population: NDArray[np.float64] | None = field(default=None, repr=False, compare=False)
    last_population: NDArray[np.float64] | None = field(default=None, repr=False, compare=False)
    """The first and last swarm or simplex that it reported, in the problem's units."""


@dataclass(frozen=True, eq=False, repr=False)
class Evaluations:
    """Calls of the objective, one row each. F and CV are inf where no valid value came back."""

    X: NDArray[np.float64]
    F: NDArray[np.float64]
    CV: NDArray[np.float64]
    G: NDArray[np.float64]
    H: NDArray[np.float64]
    phase: NDArray[np.int32]
    """Indexes into the phases of the result or journal."""

    def __len__(self) -> int:
        return len(self.F)

    def __repr__(self) -> str:
        return f"<{len(self)} evaluations>"


class Result(PymooResult):
    """A pymoo Result. X, F, CV, G and H are None only if no call gave a valid value."""

    n_eval: int
    """Calls of the objective: retries included, and those that a journal held."""
    n_failed: int
    """Of those, the calls that raised, crashed or timed out."""
    n_replayed: int
    """Of those, the calls read from the journal instead of being made again."""
    stop_reason: StopReason
    phases: list[Phase]
    evaluations: Evaluations | None
    """Every call in order; None with keep_points=False."""
    seed: int
    """The seed that repeats this run, also when none was given."""

    @property
    def feasible(self) -> bool:
        return self.CV is not None and bool(self.CV[0] <= 0)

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
                "seed": self.seed,
                "seconds": self.exec_time,
                "phases": [
                    {"name": p.name, "n_eval": p.n_eval, "best": p.best, "reason": p.reason}
                    for p in self.phases
                ],
            }
        )

    def __repr__(self) -> str:
        best = "no valid value" if self.F is None else f"f = {self.F[0]:.10g} at x = {self.X}"
        phases = (f"  {p.name}: {p.n_eval} evaluations; {p.reason}" for p in self.phases)
        shown = list(phases)
        if len(shown) > 12:
            shown[6:-5] = [f"  ... {len(shown) - 11} more phases"]
        return "\n".join([f"{best} after {self.n_eval} evaluations", *shown, str(self.message)])


def plain(data: Any) -> Any:
    """`data` without NumPy types, and with None for the numbers that JSON cannot hold."""
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, dict):
        return {key: plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def best_so_far(calls: Evaluations) -> NDArray[np.intp]:
    """After each call, the row of the best one: least violation, then least f, then earliest."""
    order = np.lexsort((calls.F, calls.CV))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return order[np.minimum.accumulate(rank)]


def spreadsheet_text(text: str) -> str:
    """`text` for a CSV cell, with an apostrophe where a spreadsheet would read a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
