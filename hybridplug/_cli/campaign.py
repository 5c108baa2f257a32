"""`hybridplug ask` and `hybridplug tell`."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from hybridplug import terminal
from hybridplug._base.errors import InputError
from hybridplug._base.result import Result
from hybridplug._base.shell import shell_word
from hybridplug._campaign.campaign import Campaign
from hybridplug._cli.arguments import AsJson
from hybridplug._cli.front import FrontFile, FrontFlags, Pick
from hybridplug._problem.bounds import read_bounds
from hybridplug._problem.domain import Domain
from hybridplug._problem.written_values import as_number, fixed_values, option_named
from hybridplug._program.problem_file import ProblemFile, read_problem_file

ASKED_FORMAT_VERSION = 1

File = Annotated[Path, Argument(metavar="PROBLEM.toml", help="The problem file.")]
Journal = Annotated[
    Path | None, Option(help="The campaign's record; by default the file's, or PROBLEM.db.")
]


def ask(
    problem: File,
    count: Annotated[int, Option("--count", "-n", help="How many points.")] = 1,
    journal: Journal = None,
    pending: Annotated[
        bool, Option("--pending", help="List the points that are still out, and ask for none.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print new points to evaluate elsewhere, a line each, with their ids.

    Exits with 3 if there is none, because the budget is spent or no new point is left.
    """
    if pending and count != 1:
        raise InputError("--pending lists all points that are out, so it takes no --count.")
    campaign = _campaign(problem, read_problem_file(problem), journal)
    trials = campaign.pending() if pending else campaign.ask(count)
    if as_json:
        points = [{"id": trial.id, "x": trial.x} for trial in trials]
        terminal.print_json({"format_version": ASKED_FORMAT_VERSION, "points": points})
    for trial in () if as_json else trials:
        print(trial.id, *(shell_word(f"{name}={value}") for name, value in trial.x.items()))
    if not pending and len(trials) < count:
        typer.echo("No further point: the budget is spent, or no new point is left.", err=True)
        raise typer.Exit(0 if trials else 3)


def tell(
    problem: File,
    words: Annotated[
        list[str] | None,
        Argument(
            metavar="[ID] NAME=VALUE...",
            help="An asked point's id and its outputs; or another point's variables and outputs.",
        ),
    ] = None,
    failed: Annotated[str | None, Option(metavar="REASON", help="Why it gave no value.")] = None,
    journal: Journal = None,
    front: FrontFile = None,
    pick: Pick = None,
    as_json: AsJson = False,
) -> None:
    """Record what a point gave, and print the best or the front so far. With none, only print."""
    file = read_problem_file(problem)
    objectives = file.goal.of_outputs(file.options["objective"]).directions
    wanted = FrontFlags(front, pick, objectives, file.options.get("known"))
    campaign, words = _campaign(problem, file, journal), list(words or ())
    number = int(words.pop(0)) if words and words[0].isdecimal() else None
    texts = _texts(words, [*file.options["bounds"], *file.output_names])
    x = _point(texts, read_bounds(file.options["bounds"], None, None))
    outputs = {k: _output(text, k in file.output_names) for k, text in texts.items()} or None
    if number is not None and x:
        raise InputError(
            f"The point {number} has its own variables. If other values were used, give all the "
            "variables without an id."
        )
    if outputs and failed is None and (left_out := [k for k in objectives if k not in outputs]):
        # What is told stands, so a slip would cost the design.
        raise InputError(
            f"The objective {left_out[0]} is missing, so nothing was recorded. If it has no value, "
            f"write {left_out[0]}=nan."
        )
    if number is not None:
        campaign.tell(number, outputs, failed=failed)
    elif x:
        campaign.add(x, outputs, failed=failed)
    elif outputs or failed is not None:
        raise InputError("Say which point this is: give its id first, or all its variables.")

    def print_told(result: Result) -> None:
        title = "From" if objectives or not result.feasible else "Best of"
        print(f"{title} {result.n_eval:,} told:", *result.findings(), result.message, sep="\n")

    wanted.show(campaign.result(), as_json, print_told)


def _campaign(problem: Path, file: ProblemFile, journal: Path | None) -> Campaign:
    return Campaign(journal or file.options.get("journal") or problem.with_suffix(".db"), problem)


def _texts(words: list[str], names: list[str]) -> dict[str, str]:
    """Values by name, with each known name in the file's own letter case."""
    spelling, texts = {name.casefold(): name for name in names}, {}
    for word in words:
        name, equals, text = word.partition("=")
        name = name if name in names else spelling.get(name.casefold(), name)
        if not (equals and name) or name in texts:
            raise InputError(f"Write each value once, as NAME=VALUE without spaces; not {word!r}.")
        texts[name] = text
    return texts


def _point(texts: dict[str, str], domain: Domain) -> dict[str, Any]:
    """Takes the variables out of `texts`."""
    point = {}
    for i, name in enumerate(domain.names):
        if (text := texts.pop(name, None)) is None:
            continue
        number = as_number(text)
        if number is None and i not in domain.options:
            raise InputError(f"{name} must be a number with a decimal point, not {text!r}.")
        point[name] = option_named(domain, i, text, number, name) if i in domain.options else number
    return fixed_values(domain) | point if point else {}


def _output(text: str, listed: bool) -> Any:
    """A number or a [list] where the text is one. An unlisted label such as 007 stays text."""
    try:
        if text.startswith("["):
            return json.loads(text)
        return text if not listed and re.match(r"0\d|\d+_", text) else float(text)
    except ValueError:
        return text
