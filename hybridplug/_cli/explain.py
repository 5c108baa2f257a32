"""`hybridplug explain`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from hybridplug import terminal
from hybridplug._base.errors import InputError
from hybridplug._cli import arguments
from hybridplug._report.recorded import Recorded
from hybridplug._study.store import kind_of


def explain(
    journal: Annotated[Path, Argument(help="A run's journal, also that of a running one.")],
    as_json: arguments.AsJson = False,
) -> None:
    """Say what each limit costs, which variables matter, and whether to go on. Makes no call."""
    if not (path := journal.expanduser()).is_file():
        raise InputError(f"There is no file at {path}.")
    if kind_of(path) != "journal":
        raise InputError(f"{path} is no journal. `hybridplug run --journal FILE` writes one.")
    recorded = Recorded(path)
    if as_json:
        terminal.print_json(recorded.explanation.to_dict())
    else:
        print(*recorded.result.findings(), *recorded.remarks, "", recorded.explanation, sep="\n")
