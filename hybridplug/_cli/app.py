"""Assembles the `hybridplug` command, and turns errors into one message and an exit code."""

import glob
import os
import sys
import traceback
import warnings
from typing import Annotated, Any

import typer

from hybridplug import __version__
from hybridplug._base.errors import EvaluationError, HybridplugError, PluginWarning
from hybridplug._cli.campaign import ask, tell
from hybridplug._cli.compare import compare
from hybridplug._cli.plugins import plugins
from hybridplug._cli.report import explain, report
from hybridplug._cli.run import run
from hybridplug._pipeline.registry import registry

COMMANDS: dict[str, Any] = {
    "run": run,
    "ask": ask,
    "tell": tell,
    "explain": explain,
    "compare": compare,
    "report": report,
    "plugins": plugins,
}


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:]
    try:
        build_app()(_expanded(words) if sys.platform == "win32" else words, prog_name="hybridplug")
    except (HybridplugError, OSError) as error:
        if isinstance(error, EvaluationError) and error.__cause__:
            traceback.print_exception(error.__cause__)
        print(f"Error: {_message(error)}", file=sys.stderr)
        sys.exit(1)


def _expanded(words: list[str]) -> list[str]:
    """Windows' shells leave ~ and * to the program, which cannot tell what was in quotes.

    Typer would also expand $NAME, and take "case [1].toml" for a pattern that finds "case 1.toml".
    """
    expanded = []
    for word in map(os.path.expanduser, words):
        expanded += sorted(glob.glob(word.replace("[", "[[]"), recursive=True)) or [word]
    return expanded


def _message(error: Exception) -> str:
    if not (isinstance(error, OSError) and error.filename and error.strerror) or error.filename2:
        return str(error)
    # Python's own text doubles each backslash of the path.
    message = f"{error.filename}: {error.strerror.rstrip('.')}."
    if isinstance(error, PermissionError) and sys.platform == "win32":
        message += " If another program has the file open, as Excel does, close it there."
    return message


def build_app() -> typer.Typer:
    app = _new_app()
    app.callback()(_options)
    for name, command in COMMANDS.items():
        app.command(name)(command)
    for entry in registry().entries("command"):
        clash = registry().clash("command", entry.name)
        if entry.name in COMMANDS:
            clash = f"The command {entry.name!r} of {entry.source} is already one of hybridplug."
        if fault := clash or _fault(entry.value):
            message = f"The command {entry.name!r} of {entry.source} is left out: {fault}"
            warnings.warn(message, PluginWarning, stacklevel=1)
        elif isinstance(entry.value, typer.Typer):
            app.add_typer(entry.value, name=entry.name)
        else:
            app.command(entry.name)(entry.value)
    return app


def _new_app() -> typer.Typer:
    return typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def _fault(command: Any) -> str | None:
    """Why Typer cannot build this command, which would take all the others down with it."""
    trial = command if isinstance(command, typer.Typer) else _new_app()
    try:
        if trial is not command:
            trial.command()(command)
        typer.main.get_command(trial)
    except Exception as error:  # noqa: BLE001 - one plugin must stop nothing else
        return f"{type(error).__name__}: {error}"
    return None


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hybridplug {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Hybrid black-box optimisation as pipelines of plugins."""
