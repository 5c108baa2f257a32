"""What commands share, the built-in ones and those of plugins: output and progress."""

from __future__ import annotations

import json
import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from hybridplug._base.result import Phase, Result
from hybridplug._base.text import plain, spreadsheet_text, time_unit
from hybridplug._pipeline.hookspecs import hookimpl
from hybridplug._search.status import RunStatus

if TYPE_CHECKING:
    from rich.console import RenderableType

__all__ = ["print_json", "print_result", "progress", "spreadsheet_text"]

MOST_PHASES = 12
# The seconds between two lines of a log, and the calls a second at which it gets none.
SHORTEST_PAUSE, LONGEST_PAUSE, FAST_CALLS = 15.0, 600.0, 20


def print_json(data: Any) -> None:
    """Print strict JSON. NumPy values are converted; NaN and inf become null."""
    print(json.dumps(plain(data), indent=2, allow_nan=False, default=str))


def print_result(result: Result) -> None:
    """Print the best point or the front, the phases and why the run ended."""
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    if result.F is not None:
        for place, line in enumerate(result.findings()):
            console.print(_printable(line), style="" if place else "bold", soft_wrap=True)
    best = f"best {result.objective if result.objective and result.residuals is None else 'f'}"
    gains = ["on the front"] if result.objectives else ["improvements", f"own {best}"]
    headings = "phase", "evaluations", *map(_printable, gains), "why it ended"
    table = Table(*headings, box=None, pad_edge=False)
    for column in table.columns[1:-1]:
        column.justify = "right"
    for column in table.columns:
        column.overflow = "fold"  # not every code page has rich's ellipsis
    for phase in _condensed(result.searching_phases()):
        own = _own_best(phase)
        counted = f"{phase.n_eval:,}", f"{phase.n_improved:,}"
        value = [] if result.objectives else ["none" if math.isinf(own) else f"{own:.6g}"]
        table.add_row(_printable(phase.name), *counted, *value, _printable(phase.reason))
    console.print(*(["", table, ""] if table.row_count else [""]), sep="\n")
    counts = {"from the journal": result.n_replayed, "failed": result.n_failed}
    details = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    evaluations = f"{result.n_eval:,} evaluations" + (f" ({details})" if details else "")
    if result.n_checks:
        evaluations += f" and {result.n_checks} more to check the journal,"
    console.print(f"{evaluations} in {result.exec_time:.3g} s, seed {result.seed}.")
    console.print(_printable(str(result.message)), soft_wrap=True)


def _printable(text: str) -> str:
    """On Windows a pipe or a log has a code page, which may lack the letters of a user's names."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _condensed(phases: list[Phase]) -> list[Phase]:
    """A long list of phases as one row for each name."""
    if len(phases) <= MOST_PHASES:
        return phases
    groups: dict[str, list[Phase]] = {}
    for phase in phases:
        groups.setdefault(phase.name, []).append(phase)
    return [
        Phase(
            name if len(group) == 1 else f"{name} ({len(group)} times)",
            sum(phase.n_eval for phase in group),
            group[-1].best,
            group[-1].reason,
            n_improved=sum(phase.n_improved for phase in group),
            own_best=_best_of(group),
        )
        for name, group in groups.items()
    ]


def _own_best(phase: Phase) -> float:
    return phase.best if phase.own_best is None else phase.own_best


def _best_of(group: list[Phase]) -> float:
    """No phase beats the run's best, so the nearest to that is the best, whatever the sign."""
    return min(map(_own_best, group), key=lambda value: abs(value - group[-1].best))


class _Progress:
    """Read by a timer from the live run, so it moves with every slow call."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._run: RunStatus | None = None
        self._started = time.monotonic()

    @hookimpl
    def hybridplug_run_started(self, run: RunStatus) -> None:
        self._run, self._started = run, time.monotonic()

    def __rich__(self) -> RenderableType:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        run, row = self._run, Table.grid(padding=(0, 2))
        fraction = run.fraction if run else None
        bar = ProgressBar(None if fraction is None else 1.0, fraction or 0.0, width=16)
        state = _state(run, time.monotonic() - self._started) if run else ""
        row.add_row(Text(os.path.basename(self._label)), bar, Text(state))
        return row

    def log(self, finished: threading.Event) -> None:
        """Plain lines for a batch job's log: ever more rarely, and only with news of slow calls."""
        logged, seconds = 0, 0.0
        while not finished.wait(min(max(SHORTEST_PAUSE, seconds / 4), LONGEST_PAUSE)):
            run, seconds = self._run, time.monotonic() - self._started
            if run and logged < run.n_eval <= run.n_replayed + FAST_CALLS * seconds:
                logged = run.n_eval
                line = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {self._label}: {_state(run, seconds)}"
                print(line, file=sys.stderr, flush=True)


def _state(run: RunStatus, seconds: float) -> str:
    n_eval, budget, fraction = run.n_eval, run.budget, run.fraction
    parts = [f"{n_eval:,} calls" if budget is None else f"{n_eval:,} of {budget:,} calls"]
    if run.n_failed:
        parts.append(f"{run.n_failed:,} failed")
    if math.isfinite(run.best) and not run.feasible:
        parts.append("none feasible yet")
    elif run.n_front:
        parts.append(f"{run.n_front:,} on the front")
    elif run.n_front is None and math.isfinite(run.best):
        parts.append(f"best {run.best:.6g}")
    if fraction and budget and fraction <= n_eval / budget:
        # The calls that a journal gave back took no time.
        own = n_eval - run.n_replayed
        fraction = own / (own + budget - n_eval) if own > 0 else None
    if fraction:
        parts.append(f"about {_duration(seconds * (1 - fraction) / fraction)} left")
    return ", ".join(parts)


def _duration(seconds: float) -> str:
    unit, size = time_unit(seconds)
    return f"{seconds / size:,.1f} {unit}" if size > 60 else f"{seconds / size:.0f} {unit}"


@contextmanager
def progress(label: str) -> Iterator[object]:
    """An observer for `minimize(observers=[...])` that shows calls, failures and the time left.

    A terminal gets a bar on stderr, and a log gets a line now and then if the calls are slow.
    """
    from rich.console import Console
    from rich.live import Live

    console, shown = Console(stderr=True), _Progress(label)
    if console.is_terminal:
        with Live(shown, console=console, transient=True, redirect_stdout=False):
            yield shown
        return
    finished = threading.Event()
    logger = threading.Thread(target=shown.log, args=(finished,), daemon=True)
    logger.start()
    try:
        yield shown
    finally:
        finished.set()
        logger.join()
