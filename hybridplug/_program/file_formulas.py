"""What only a problem file's formulas have: data from files, and names whose kind is known."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.toml import errors_at, respelled
from hybridplug._problem.expression import Expression
from hybridplug._problem.variables import Choice
from hybridplug._program.files import existing
from hybridplug._program.printed_numbers import Unreadable
from hybridplug._program.readings import Reading, Written
from hybridplug.tables import read_numbers


def with_data(given: Any, base: Path) -> Any:
    """A formula as it stands; or for { file = ..., column = ... }, the numbers there."""
    if not isinstance(given, dict):
        return given
    keys = respelled(given, "key", ("file", "column"))
    if not isinstance(keys.get("file"), str):
        raise InputError('Name measured data as { file = "measured.csv", column = "gain" }.')
    path = existing(keys["file"], base)
    if "column" not in keys:
        return read_numbers(path, columns=(1,)).values.ravel()
    reading = Reading.described({"column": keys["column"], "all": True}, path.name, base)
    try:
        return reading.value(Written(path.parent, [reading.label]))
    except Unreadable as error:
        raise InputError(f"{path.name} {error}.") from None


def check_uses(
    expressions: Mapping[str, Expression], bounds: Mapping[str, Any], outputs: Mapping[str, Any]
) -> None:
    """Refuses arithmetic on text, and a comparison with a text that can never hold."""
    options = {name: one.options for name, one in bounds.items() if isinstance(one, Choice)}
    texts = {name for name, own in options.items() if any(isinstance(one, str) for one in own)}
    texts |= {name for name, one in outputs.items() if isinstance(one, dict) and one.get("text")}
    for formula, expression in expressions.items():
        with errors_at(f"The formula {formula!r}"):
            for name in sorted(expression.as_numbers & texts):
                raise InputError(
                    f"{name} is text. Compare it with one, as in where({name} == 'a', 1, 2)."
                )
            for name, text in expression.compared:
                if name not in texts and (outputs or name in bounds):
                    raise InputError(f"{name} is a number, so it is never the text {text!r}.")
                if name in options and text not in options[name]:
                    raise unknown_name(f"option of {name}", text, map(str, options[name]))
