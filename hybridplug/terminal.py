"""What commands share, the built-in ones and those of plugins: output and progress."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from hybridplug._base.result import Phase, Result
from hybridplug._base.text import plain, spreadsheet_text
from hybridplug._pipeline.hookspecs import hookimpl
from hybridplug._search.status import RunStatus

if TYPE_CHECKING:
    from rich.console import RenderableType

__all__ = ["print_json", "print_result", "progress", "spreadsheet_text"]

MOST_PHASES = 12


def print_json(data: Any) -> None:
    """Print strict JSON. NumPy values are converted; NaN and inf become null."""
    print(json.dumps(plain(data), indent=2, allow_nan=False, default=str))


def print_result(result: Result) -> None:
    """Print the best point, the phases and why the run ended."""
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    if result.F is not None:
        for place, line in enumerate(result.findings()):
            console.print(line, style="" if place else "bold", soft_wrap=True)
    table = Table("phase", "evaluations", "best f", "why it ended", box=None, pad_edge=False)
    table.columns[1].justify = table.columns[2].justify = "right"
    for phase in _condensed(result.phases):
        table.add_row(phase.name, f"{phase.n_eval:,}", f"{phase.best:.6g}", phase.reason)
    console.print("", table, "", sep="\n")
    counts = {"from the journal": result.n_replayed, "failed": result.n_failed}
    details = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    evaluations = f"{result.n_eval:,} evaluations" + (f" ({details})" if details else "")
    if result.n_checks:
        evaluations += f" and {result.n_checks} more to check the journal,"
    console.print(f"{evaluations} in {result.exec_time:.3g} s, seed {result.seed}.")
    console.print(str(result.message), soft_wrap=True)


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
        )
        for name, group in groups.items()
    ]


class _Bar:
    """Redrawn by a timer from the live run, so it moves with every slow call."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._run: RunStatus | None = None

    @hookimpl
    def hybridplug_run_started(self, run: RunStatus) -> None:
        self._run = run

    def __rich__(self) -> RenderableType:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        run, row = self._run, Table.grid(padding=(0, 2))
        fraction = run.fraction if run else None
        bar = ProgressBar(None if fraction is None else 1.0, fraction or 0.0, width=24)
        state = f"{run.n_eval:,} evaluations  best {run.best:.6g}  {run.phase}" if run else ""
        row.add_row(Text(self._label), bar, Text(state))
        return row


@contextmanager
def progress(label: str) -> Iterator[object]:
    """An observer for `minimize(observers=[...])` that shows a bar if stderr is a terminal."""
    from rich.console import Console
    from rich.live import Live

    console, bar = Console(stderr=True), _Bar(label)
    if not console.is_terminal:
        yield bar
        return
    with Live(bar, console=console, transient=True, redirect_stdout=False):
        yield bar
