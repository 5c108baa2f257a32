"""`hybridplug report` and `hybridplug explain`, which read a stored file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hybridplug import terminal
from hybridplug._base.errors import InputError
from hybridplug._cli import arguments
from hybridplug._cli.front import FrontFile, FrontFlags, Pick
from hybridplug._compare.study import output_path, read_study, table_name
from hybridplug._report.journal import journal_page, journal_summary
from hybridplug._report.page import is_report, write_page
from hybridplug._report.recorded import Recorded
from hybridplug._report.study import study_page
from hybridplug._study.store import kind_of

FORMAT_VERSION = 1


def report(
    file: Annotated[Path, Argument(help="A run's journal or a study's file, also a running one.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page; by default FILE, ending in .html.")
    ] = None,
    csv: Annotated[
        Path | None, Option(help="Export to this FILE.csv; then a page needs --output.")
    ] = None,
    table: Annotated[
        str | None, Option(metavar="summary|runs|tests", help="A study's table for --csv.")
    ] = None,
    front: FrontFile = None,
    pick: Pick = None,
    as_json: arguments.AsJson = False,
) -> None:
    """Turn a journal or a study into one HTML page that works offline, or into CSV."""
    file = _existing(file)
    if (kind := kind_of(file)) is None:
        raise InputError(
            f"{file} is neither a journal, as `run --journal` writes, nor a study, as "
            "`compare --file` writes."
        )
    if table is not None and (kind == "journal" or csv is None):
        raise InputError("--table goes with a study and --csv.")
    of_front = front is not None or pick is not None
    if of_front and kind != "journal":
        raise InputError("--front and --pick go with a run's journal, not with a study.")
    chosen = table_name(table or "summary")
    if output is None and csv is None and not of_front:
        output = file.with_suffix(".html")
        if output.is_file() and not is_report(output):
            raise InputError(f"{output} exists and is no report. Name the page with --output.")
    output = None if output is None else output_path(output, ".html")
    csv = None if csv is None else output_path(csv, ".csv")

    written, picked = {"html": output, "csv": csv}, {}
    if kind == "journal":
        recorded = Recorded(file)
        wanted = FrontFlags(front, pick, recorded.journal.objectives, csv)
        if of_front:
            written["front"] = wanted.export(recorded.result)
            picked = wanted.picked_data(recorded.result)
            if not as_json:
                wanted.print_picked(recorded.result)
        contents = journal_summary(recorded)
        if csv:
            recorded.journal.to_csv(csv)
        if output:
            write_page(output, journal_page(recorded))
    else:
        study = read_study(file)
        contents = study.to_dict()
        if csv:
            study.to_csv(csv, table=chosen)
        if output:
            write_page(output, study_page(study, file.stem))

    if as_json:
        terminal.print_json({"format_version": FORMAT_VERSION, **written, kind: contents} | picked)
    elif paths := [str(path) for path in written.values() if path]:
        print(f"Wrote {' and '.join(paths)}.")


def explain(
    journal: Annotated[Path, Argument(help="A run's journal, also that of a running one.")],
    as_json: arguments.AsJson = False,
) -> None:
    """Say what each limit costs, which variables matter, and whether to go on. Makes no call."""
    if kind_of(path := _existing(journal)) != "journal":
        raise InputError(f"{path} is no journal. `hybridplug run --journal FILE` writes one.")
    recorded = Recorded(path)
    if as_json:
        terminal.print_json(recorded.explanation.to_dict())
    else:
        print(*recorded.result.findings(), *recorded.remarks, "", recorded.explanation, sep="\n")


def _existing(file: Path) -> Path:
    if not (path := file.expanduser()).is_file():
        raise InputError(f"There is no file at {path}.")
    return path
