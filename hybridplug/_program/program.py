"""An external program as an objective."""

import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.text import value_text
from hybridplug._base.toml import errors_at
from hybridplug._problem.facts import MissingOutput, UnusableValue, facts_of
from hybridplug._problem.outcome import MachineFault
from hybridplug._program.files import content_hash, existing, inside, located
from hybridplug._program.launching import STDOUT, ProgramFailure, launch
from hybridplug._program.readings import Reading, Unreadable, Written
from hybridplug._program.templates import Template, filled, names_in

PathLike = str | os.PathLike[str]

ONLY_VALUE = ""


@dataclass(frozen=True, init=False, repr=False)
class Program:
    """An objective that runs a program, without a shell, in a fresh folder for each call.

    Args:
        command: The program and its arguments. `{{name}}` or `{{name:.3e}}` stands for a variable.
        names: The variables' names, in the order of the bounds. Bounds by name need none.
        templates: For each file to write into the folder, the file with its `{{name}}` marks.
        files: Files and folders to copy into the folder unchanged.
        stdin: One of those files, which the program gets as its standard input.
        output: The file that the program writes its values to. None: its standard output.
        pattern: For a single value, a regular expression whose one group is the value; the last
            match counts. None: the last word of the output.
        outputs: For several values, each one's name with its pattern, or with a dict of the
            options after, pattern, json, column, file, text, all, minus and optional.
        folder: Where the relative paths of the command, templates and files start.
        workdir: Where the folders are made. That of a call that went well is removed.
        keep: Keep every call's folder.
    """

    variable_names: tuple[str, ...]
    output_names: tuple[str, ...]
    workdir: Path
    keep: bool
    _ordered: bool
    _command: tuple[str, ...]
    _scripts: tuple[str, ...]
    _templates: tuple[Template, ...]
    _files: tuple[Path, ...]
    _stdin: str | None
    _readings: tuple[tuple[str, Reading], ...]

    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        names: Sequence[str] | None = None,
        templates: Mapping[str, PathLike] | None = None,
        files: Sequence[PathLike] = (),
        stdin: str | None = None,
        output: str | None = None,
        pattern: str | None = None,
        outputs: Mapping[str, str | Mapping[str, Any]] | None = None,
        folder: PathLike = ".",
        workdir: PathLike = "hybridplug-calls",
        keep: bool = False,
    ) -> None:
        base = Path(folder).absolute()
        listed = [files] if isinstance(files, str | os.PathLike) else files
        copied = tuple(existing(file, base) for file in listed)
        written = tuple(
            Template.read(inside(name), existing(source, base))
            for name, source in (templates or {}).items()
        )
        inputs = [*(file.name for file in copied), *(template.name for template in written)]
        if stdin is not None and not {stdin, inside(stdin).partition("/")[0]} & set(inputs):
            raise InputError(f"stdin names {stdin!r}, which is not among the templates and files.")
        readings = read_outputs(outputs, output, pattern, base)
        words, scripts = located(command, [*inputs, *(r.file for r in readings.values())], base)
        marked = [name for text in (*words, *(t.text for t in written)) for name in names_in(text)]
        vars(self).update(
            variable_names=_checked_names(marked, names),
            output_names=() if outputs is None else tuple(readings),
            workdir=Path(workdir).expanduser().absolute(),
            keep=keep,
            _ordered=names is not None,
            _command=words,
            _scripts=scripts,
            _templates=written,
            _files=copied,
            _stdin=stdin,
            _readings=tuple(readings.items()),
        )

    def __repr__(self) -> str:
        return f"Program({list(self._command)})"

    def __fingerprint__(self) -> list[Any]:
        """What decides the values, wherever the files lie."""
        words = [content_hash(Path(w)) if os.path.isabs(w) else w for w in self._command]
        copied = [(file.name, content_hash(file, whole_folder=True)) for file in self._files]
        order = self.variable_names if self._ordered else ()
        return [type(self), order, words, self._templates, copied, self._stdin, self._readings]

    def __call__(self, x: ArrayLike | Mapping[str, Any]) -> Any:
        """The value at a point; with `outputs`, a dict of them."""
        values = self._values(x)
        command = [filled(word, values) for word in self._command]
        inputs = {template.name: template.filled(values) for template in self._templates}
        folder = None
        try:
            self.workdir.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="call-", dir=self.workdir))
            self._prepare(folder, values, inputs)
            for gone in (script for script in self._scripts if not os.path.exists(script)):
                raise MachineFault(f"{gone} is no longer there")
            launch(command, folder, self._stdin)
        except ProgramFailure as error:
            raise ProgramFailure(f"{error}. Its folder is kept: {folder}") from None
        except (MachineFault, OSError) as error:
            if folder and not self.keep:  # the room may be what is lacking
                shutil.rmtree(folder, ignore_errors=True)
            raise MachineFault(f"the call in {self.workdir} could not be made: {error}") from None
        found = self._read(folder)
        numbers = (v for v in found.values() if isinstance(v, float | np.ndarray))
        if not self.keep and all(np.isfinite(value).all() for value in numbers):
            shutil.rmtree(folder, ignore_errors=True)
        return found if self.output_names else found[ONLY_VALUE]

    def _values(self, x: Any) -> Mapping[str, Any]:
        if isinstance(x, Mapping):
            return x
        if not self._ordered and len(self.variable_names) > 1:
            raise UnusableValue(
                "The Program cannot tell which number is which variable. Give the bounds as a "
                "dict by name, or give it names= in the order of the bounds."
            )
        return dict(zip(self.variable_names, map(float, x), strict=True))

    def _prepare(self, folder: Path, values: Mapping[str, Any], inputs: dict[str, bytes]) -> None:
        point = "".join(f"{name} = {value!r}\n" for name, value in values.items())
        (folder / "point.txt").write_text(point, "utf-8")
        for file in self._files:
            (shutil.copytree if file.is_dir() else shutil.copy2)(file, folder / file.name)
        # A copy of an old result must not pass for this call's.
        for _, reading in self._readings:
            (folder / reading.file).unlink(missing_ok=True)
        for name, data in inputs.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)

    def _read(self, folder: Path) -> dict[str, Any]:
        written, found, faults = Written(folder), {}, []
        for name, reading in self._readings:
            try:
                found[name] = reading.value(written)
            except Unreadable as error:
                if reading.optional:
                    found[name] = None
                else:
                    faults.append((name, f"{reading.file} {error}"))
        if not faults:
            return found
        kept = f"Its folder is kept: {folder}"
        if not self.output_names:
            raise ProgramFailure(f"{faults[0][1]}. {kept}")
        lines = [f"The output {name!r} cannot be read: {fault}." for name, fault in faults]
        if found:
            lines.append(f"The call did give {value_text(found)}.")
        missing = MissingOutput("\n".join([*lines, kept]))
        missing.facts = facts_of(found)
        missing.facts.mark_unfinished()
        raise missing


def read_outputs(
    outputs: Any, output: str | None, pattern: str | None, base: Path
) -> dict[str, Reading]:
    file = os.fspath(output or STDOUT)
    if outputs is None:
        return {ONLY_VALUE: Reading.described(pattern or {}, inside(file), base)}
    if pattern:
        raise InputError("pattern is for a single value. With outputs, each has its own.")
    named = isinstance(outputs, Mapping) and all(isinstance(k, str) and k for k in outputs)
    if not (named and outputs):
        raise InputError(
            "outputs must say where each value stands, as in {'mass': {'after': 'mass ='}}; "
            f"not {outputs!r:.80}."
        )
    readings = {}
    for name, given in outputs.items():
        with errors_at(f"The output {name!r}"):
            readings[name] = Reading.described(given, file, base)
            inside(readings[name].file)
    return readings


def _checked_names(marked: list[str], names: Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        if not marked:
            raise InputError("No variable reaches the program: mark each one as {{name}}.")
        return tuple(dict.fromkeys(marked))
    if isinstance(names, str) or len(set(names)) != len(names):
        raise InputError(f"names must be a list of different names, not {names!r}.")
    for name in (name for name in marked if name not in names):
        raise unknown_name("variable", name, names)
    if unused := [name for name in names if name not in marked]:
        mark = f"{{{{{unused[0]}}}}}"
        raise InputError(
            f"The variable {unused[0]!r} never reaches the program: "
            + (
                f"put {mark} into an argument or a template."
                if names_in(mark) == unused[:1]
                else "a name in a {{mark}} can hold no space, colon or comma."
            )
        )
    return tuple(names)
