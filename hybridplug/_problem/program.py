"""An external program as an objective."""

import codecs
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import ArrayLike

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._problem.processes import kill_tree

PathLike = str | os.PathLike[str]

MAX_TEMPLATE_BYTES = 64 * 2**20
# Only the end of a longer output is searched for the value.
MAX_OUTPUT_BYTES = 16 * 2**20

_PLACEHOLDER = re.compile(r"\{\{\s*([^\s{}:,]+)\s*(?::([^{}]*))?\}\}")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)


class ProgramFailure(Exception):
    """The program exited with an error, or gave no value."""


@dataclass(frozen=True, init=False, repr=False)
class Program:
    """An objective that runs a program, without a shell, in a fresh folder for each call.

    Args:
        command: The program and its arguments. `{{name}}` or `{{name:.3e}}` stands for a variable.
        names: The variables' names, in the order of the bounds.
        templates: For each file to write into the folder, the file with its `{{name}}` marks.
        files: Files and folders to copy into the folder unchanged.
        output: The file that the program writes its value to. None: its standard output.
        pattern: A regular expression whose one group is the value; the last match counts.
            None: the last word of the output.
        workdir: Where the folders are made. That of a call that went well is removed.
        keep: Keep every call's folder.
    """

    variable_names: tuple[str, ...]
    _command: tuple[str, ...]
    _templates: tuple[tuple[str, str, str], ...]
    _files: tuple[Path, ...]
    _output: str | None
    _pattern: str | None
    _workdir: Path
    _keep: bool

    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        names: Sequence[str],
        templates: Mapping[str, PathLike] | None = None,
        files: Sequence[PathLike] = (),
        output: str | None = None,
        pattern: str | None = None,
        workdir: PathLike = "hybridplug-calls",
        keep: bool = False,
    ) -> None:
        if isinstance(names, str) or len(set(names)) != len(names):
            raise InputError(f"names must be a list of different names, not {names!r}.")
        copied = tuple(_existing(file) for file in ([files] if isinstance(files, str) else files))
        written = tuple(
            (_inside(name), *_decoded(_template_bytes(source)))
            for name, source in (templates or {}).items()
        )
        local = [*(file.name for file in copied), *(name for name, _, _ in written), output]
        vars(self).update(
            variable_names=tuple(names),
            _command=_resolved(command, local),
            _templates=written,
            _files=copied,
            _output=output and _inside(output),
            _pattern=pattern and _checked_pattern(pattern),
            _workdir=Path(workdir).absolute(),
            _keep=keep,
        )
        texts = [*self._command, *(text for _, text, _ in written)]
        used = {match[1] for text in texts for match in _PLACEHOLDER.finditer(text)}
        for text in texts:
            _filled(text, dict.fromkeys(names, 1.0))
        if unused := [name for name in names if name not in used]:
            raise InputError(
                f"The variable {unused[0]!r} never reaches the program: put {{{{{unused[0]}}}}} "
                "into an argument or a template."
            )

    def __repr__(self) -> str:
        return f"Program({list(self._command)})"

    def __call__(self, x: ArrayLike) -> float:
        values = dict(zip(self.variable_names, map(float, x), strict=True))  # type: ignore[arg-type]
        self._workdir.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="call-", dir=self._workdir))
        try:
            self._prepare(folder, values)
            _run([_filled(argument, values) for argument in self._command], folder)
            value = self._value(folder / (self._output or "stdout.txt"))
        except (ProgramFailure, OSError) as error:
            raise ProgramFailure(f"{error}. Its folder is kept: {folder}") from None
        if not self._keep and abs(value) < float("inf"):
            shutil.rmtree(folder, ignore_errors=True)
        return value

    def _prepare(self, folder: Path, values: Mapping[str, float]) -> None:
        (folder / "point.txt").write_text(
            "".join(f"{k} = {v!r}\n" for k, v in values.items()), "utf-8"
        )
        for file in self._files:
            (shutil.copytree if file.is_dir() else shutil.copy2)(file, folder / file.name)
        for name, text, encoding in self._templates:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(_filled(text, values).encode(encoding, "surrogateescape"))
        # A copy of an old result must not pass for this call's.
        if self._output and all(name != self._output for name, _, _ in self._templates):
            (folder / self._output).unlink(missing_ok=True)

    def _value(self, file: Path) -> float:
        if not file.is_file():
            raise ProgramFailure(f"the program wrote no file {file.name!r}")
        text = _tail(file)
        words = (
            re.findall(self._pattern, text, re.MULTILINE) if self._pattern else text.split()[-1:]
        )
        if not words:
            raise ProgramFailure(
                f"{file.name} has no {'match for the pattern' if self._pattern else 'text'}"
            )
        word = words[-1].strip() if self._pattern else re.split("[=:]", words[-1])[-1]
        if not _NUMBER.fullmatch(word):
            raise ProgramFailure(
                f"{file.name} gives {word[:60]!r} for the value, which is not a number with a "
                "decimal point; pick the value out with pattern="
            )
        return float(re.sub("[dD]", "e", word))


def _run(command: list[str], folder: Path) -> None:
    with (folder / "stdout.txt").open("wb") as out, (folder / "stderr.txt").open("wb") as err:
        process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err
        )
        try:
            code = process.wait()
        except BaseException:
            kill_tree(process.pid)
            process.wait()
            raise
    if code:
        said = _tail(folder / "stderr.txt").strip().splitlines()[-1:]
        ending = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
        raise ProgramFailure(
            f"{Path(command[0]).name} {ending}" + (f": {said[0][:300]}" if said else "")
        )


def _filled(text: str, values: Mapping[str, float]) -> str:
    def fill(match: re.Match[str]) -> str:
        if match[1] not in values:
            raise unknown_name("variable", match[1], values)
        value = values[match[1]]
        # A whole number is written without a point, since a reader of integers would refuse one.
        number = int(value) if value.is_integer() and abs(value) < 2**53 else value
        try:
            return format(number, match[2] or "")
        except ValueError as error:
            raise InputError(f"The format in {match[0]} is not valid: {error}.") from None

    return _PLACEHOLDER.sub(fill, text)


def _resolved(command: Sequence[PathLike], local: list[str | None]) -> tuple[str, ...]:
    """The command with its program, and the script that follows it, found from any folder."""
    if isinstance(command, str) or not command:
        raise InputError("command must be a list such as ['solver', '{{x}}']: no shell splits it.")
    words = [os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in command]
    if not (program := shutil.which(words[0])):
        raise InputError(f"The program {words[0]!r} was not found, or is not executable.")
    words[0] = os.path.abspath(program)
    if len(words) > 1 and words[1] not in local and os.path.isfile(words[1]):
        words[1] = os.path.abspath(words[1])
    return tuple(words)


def _existing(file: PathLike) -> Path:
    if not Path(file).exists():
        raise InputError(f"The file {os.fspath(file)!r} does not exist.")
    return Path(file).absolute()


def _inside(name: str) -> str:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"{name!r} must name a file inside the call's own folder.")
    return name


def _checked_pattern(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise InputError(f"pattern is not a regular expression: {error}.") from None
    if groups != 1:
        raise InputError(f"pattern needs exactly one (group), around the value; it has {groups}.")
    return pattern


def _template_bytes(source: PathLike) -> bytes:
    path = _existing(source)
    if not path.is_file() or path.stat().st_size > MAX_TEMPLATE_BYTES:
        raise InputError(
            f"The template {path} must be a file of at most {MAX_TEMPLATE_BYTES >> 20} MiB."
        )
    return path.read_bytes()


def _decoded(data: bytes) -> tuple[str, str]:
    """Text and an encoding that give these bytes back, whichever code page they are in."""
    encoding = _encoding(data[:4096])
    return data.decode(encoding, "surrogateescape"), encoding


def _encoding(start: bytes) -> str:
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    # Without a mark, UTF-16 shows in the zero half of each digit and Latin letter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    unmarked = "utf-16-le" if odd > even else "utf-16-be"
    return marks.get(start[:2]) or (unmarked if 8 * abs(odd - even) > len(start) else "utf-8")


def _tail(file: Path) -> str:
    with file.open("rb") as stream:
        encoding = _encoding(stream.read(4096))
        stream.seek(max(0, file.stat().st_size - MAX_OUTPUT_BYTES))
        return stream.read().decode(encoding, "replace").lstrip("\ufeff").replace("\r\n", "\n")
