"""The flags --front and --pick, for every command that ends with a result."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hybridplug._base.errors import InputError, warn
from hybridplug._base.files import fixed_path
from hybridplug._base.front_result import Design, FrontResult, weights_of
from hybridplug._base.result import Result
from hybridplug._base.toml import respelled
from hybridplug._cli.arguments import parse_numbers
from hybridplug._compare.study import output_path
from hybridplug.terminal import print_json

FrontFile = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Export the whole front of several objectives.")
]
Pick = Annotated[
    str | None,
    Option(
        metavar="knee|[NAME=]WEIGHT,...",
        help="Also show one design of the front: its knee, or the best under these weights.",
    ),
]


class FrontFlags:
    """Checked when it is made, which is before any call is paid for or recorded."""

    def __init__(
        self,
        path: Path | None = None,
        pick: str | None = None,
        objectives: Iterable[str] = (),
        in_use: Path | list[Path] | None = None,
    ) -> None:
        names = list(objectives)
        if not names and (path is not None or pick is not None):
            raise InputError("--front and --pick need several objectives, and here there is one.")
        self.path = path and output_path(path, ".csv")
        self._place = self.path and fixed_path(self.path)
        others = [in_use] if isinstance(in_use, Path) else in_use or []
        if self.path and self.path.resolve() in [one.expanduser().resolve() for one in others]:
            raise InputError(f"--front would overwrite {path}, which is in use. Name another file.")
        self._picks = pick is not None
        self._weights = None if pick is None or pick == "knee" else _weights(pick, names)

    def show(self, result: Result, as_json: bool, print_text: Callable[[Result], None]) -> None:
        """Print the result with the picked design, and export its front."""
        if as_json:
            print_json(result.to_dict() | self.picked_data(result))
        else:
            print_text(result)
            self.print_picked(result)
        self.export(result)

    def export(self, result: Result) -> Path | None:
        if self._place and isinstance(result, FrontResult) and result.front:
            result.front.to_csv(self._place)
            return self.path
        if self.path:
            message = f"{self.path} is not written, as no call gave a valid value."
            warn(message)
        return None

    def picked_data(self, result: Result) -> dict[str, Any]:
        """What JSON output gains."""
        if (one := self._design(result)) is None:
            return {"picked": None} if self._picks else {}
        data = {"index": one.index, "x": one.X, "f": one.F, "cv": one.CV[0], "outputs": one.outputs}
        return {"picked": data}

    def print_picked(self, result: Result) -> None:
        if one := self._design(result):
            print(f"Picked row {one.index}: {one}")

    def _design(self, result: Result) -> Design | None:
        return result.pick(self._weights) if self._picks and result.F is not None else None


def _weights(text: str, names: list[str]) -> Any:
    words = text
    if "=" in text:
        pairs = [word.rpartition("=") for word in text.split(",")]
        given = respelled({name.strip(): w for name, _, w in pairs}, "objective in --pick", names)
        words = ",".join(given.get(name, "0") for name in names) * (len(given) == len(pairs))
    try:
        return weights_of(parse_numbers(words, "The weights of --pick") if words else text, names)
    except InputError as error:
        raise InputError(f"--pick takes knee or weights. {error}") from None
