"""`hybridplug plugins`."""

import dataclasses
import inspect
from typing import Annotated, Any

import typer

from hybridplug._cli.arguments import AsJson
from hybridplug._pipeline.registry import HOOKS, Entry, registry
from hybridplug.terminal import print_json


def plugins(
    kind: Annotated[str | None, typer.Argument(help=f"Only one of: {', '.join(HOOKS)}.")] = None,
    as_json: AsJson = False,
) -> None:
    """List every part, preset, problem and command, with its options and its source."""
    found = registry()
    kinds = [kind.replace("-", "_")] if kind else list(HOOKS)
    entries = [entry for one in kinds for entry in found.entries(one)]
    clashes = {found.clash(entry.kind, entry.name) for entry in entries}
    faults = [f"{plugin} did not load: {cause}" for plugin, cause in found.broken.items()]
    faults += sorted(filter(None, clashes))
    listed = [_described(entry) for entry in entries]
    if as_json:
        print_json({"format_version": 1, "plugins": listed, "faults": faults})
    else:
        _print_list(listed, faults)


def _described(entry: Entry) -> dict[str, Any]:
    return {
        "kind": entry.kind,
        "name": entry.name,
        "summary": (entry.value.__doc__ or "").strip().partition("\n")[0],
        "options": {} if entry.kind == "command" else _defaults(entry.value),
        "source": entry.source,
    }


def _defaults(value: Any) -> dict[str, str]:
    """Each option's default, as Python text."""
    defaults: dict[str, Any]
    if dataclasses.is_dataclass(value):
        defaults = {
            f.name: f.default if f.default_factory is dataclasses.MISSING else f.default_factory()
            for f in dataclasses.fields(value)
        }
    else:
        try:
            parameters = list(inspect.signature(value).parameters.values())
        except ValueError:  # written in C
            parameters = []
        defaults = {
            p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        }
    absent = (dataclasses.MISSING, inspect.Parameter.empty)
    return {
        k: "(required)" if any(v is a for a in absent) else repr(v) for k, v in defaults.items()
    }


def _print_list(listed: list[dict[str, Any]], faults: list[str]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(markup=False, highlight=False, emoji=False)
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for item in listed:
        groups.setdefault((item["kind"], item["source"]), []).append(item)
    for (kind, source), items in groups.items():
        console.print(Text.assemble((kind.replace("_", " "), "bold"), f" from {source}"))
        table = Table(box=None, show_header=False)
        table.add_column(style="cyan", min_width=16, no_wrap=True)
        for item in items:
            options = ", ".join(f"{name}={value}" for name, value in item["options"].items())
            lines = [Text(item["summary"]), Text(options, "dim")]
            table.add_row(item["name"], Text("\n").join(line for line in lines if line))
        console.print(table, "", sep="\n")
    for fault in faults:
        console.print(fault, style="red")
