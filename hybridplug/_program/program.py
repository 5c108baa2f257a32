"""An external program as an objective."""

import os
import re
import stat
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybridplug._base.errors import InputError
from hybridplug._problem.facts import MissingOutput, UnusableValue
from hybridplug._problem.formulas import Formulas
from hybridplug._problem.function import Described
from hybridplug._problem.outcome import MachineFault
from hybridplug._problem.points import Array
from hybridplug._program.call_folder import Copier, PathLike, files_to_copy, is_finite, remove
from hybridplug._program.command import check_start, line_end_hints, located
from hybridplug._program.files import content_hash, existing, inside, small_text
from hybridplug._program.launching import ProgramFailure, launch
from hybridplug._program.marks import MARK, Marks, Template, filled, guessed_variables
from hybridplug._program.outputs import ONLY_VALUE, Outputs


class WrittenLine(NamedTuple):
    """Text that a mark has changed."""

    place: str
    text: str


@dataclass(frozen=True, init=False, repr=False)
class Program(Described):
    """An objective that runs a program, without a shell, in a fresh folder for each call.

    Args:
        command: The program and its arguments. `{{name}}`, `{{name:.3e}}` or `{{name / 2}}` stands
            for a variable.
        names: The variables' names, in the order of the bounds. Bounds by name need none.
        templates: For each file to write into the folder, the file with its `{{name}}` marks.
        files: Files and folders to copy into the folder.
        stdin: One of those files, which the program gets as its standard input.
        output: The file that the program writes its values to. None: its standard output.
        pattern: For a single value, a regular expression whose one group is the value; the last
            match counts. None: the last word of the output.
        outputs: For several values, each one's name with its pattern, or with a dict of the
            options after, pattern, json, column, file, text, all, minus and optional.
        formulas: Further outputs, each a formula on the outputs and variables, or fixed numbers.
        fail_if: Words, or a list of them, that fail a call if the program prints or writes them.
        arithmetic: Whether double braces around several words are a mark. None: only if they hold
            a sound formula on the variables.
        folder: Where the relative paths of the command, templates and files start.
        workdir: Where the folders are made. That of a call that went well is removed.
        keep: Keep every call's folder.
        name: The job's name in journals and reports. None: that of the program or its script.
    """

    name: str = field(compare=False)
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
    _outputs: Outputs
    _copier: Copier = field(compare=False)
    _formulas: Any = field(compare=False)
    _arithmetic: bool | None = field(compare=False)
    _marks_for: dict[tuple[str, ...], Marks] = field(compare=False)
    _conditional: dict[str, None] = field(compare=False)
    """The variables that a point may lack, as its bounds have shown."""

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
        formulas: Mapping[str, Any] | None = None,
        fail_if: str | Sequence[str | Mapping[str, str]] = (),
        arithmetic: bool | None = None,
        folder: PathLike = ".",
        workdir: PathLike = "hybridplug-calls",
        keep: bool = False,
        name: str | None = None,
    ) -> None:
        base = Path(os.path.abspath(folder))
        copied = files_to_copy(files, base)
        sources = {inside(k): existing(source, base) for k, source in (templates or {}).items()}
        written = tuple(Template.read(name, source) for name, source in sources.items())
        inputs = {*(file.name for file in copied), *sources}
        if stdin is not None and not {stdin, inside(stdin).partition("/")[0]} & inputs:
            raise InputError(f"stdin names {stdin!r}, which is not among the templates and files.")
        if names is not None and (isinstance(names, str) or len(set(names)) != len(names)):
            raise InputError(f"names must be a list of different names, not {names!r}.")
        read = Outputs.described(outputs, output, pattern, fail_if, base)

        def is_local(word: str) -> bool:
            if (name := PurePath(word)) in map(PurePath, (*sources, *read.files)):
                return True
            return any(name.parts[:1] == (k.name,) and (k.parent / name).is_file() for k in copied)

        words, scripts = located(command, base, is_local)
        calls = Path(os.path.abspath(Path(workdir).expanduser()))
        vars(self).update(
            name=name or Path((scripts or words)[-1]).stem,
            output_names=() if outputs is None else tuple(name for name, _ in read.readings),
            workdir=calls,
            keep=keep,
            _ordered=names is not None,
            _command=words,
            _scripts=scripts,
            _templates=written,
            _files=copied,
            _stdin=stdin,
            _outputs=read,
            _copier=Copier(base, calls, copied, sources, words, read.files),
            _formulas={} if formulas is None else formulas,
            _arithmetic=arithmetic,
            _marks_for={},
            _conditional={},
        )
        check_start(words[0], self._text_of_program())
        vars(self)["variable_names"] = self._guessed() if names is None else self._checked(names)

    def __repr__(self) -> str:
        return f"Program({list(self._command)})"

    def __fingerprint__(self) -> list[Any]:
        """What decides the values, wherever the files lie. Formulas on outputs only ask."""
        words = [content_hash(Path(w)) if os.path.isabs(w) else w for w in self._command]
        order = self.variable_names if self._ordered else ()
        copied, readings = self._copier.hashes(), self._outputs.readings
        bodies = [mark[1] for text in self._texts for mark in MARK.finditer(text)]
        marked = {word for body in bodies for word in (body.strip(), *re.findall(r"\w+", body))}
        checksums = Formulas.read(self._formulas, self.variable_names, None).checksums
        further = [*self._outputs.fail_if, *(checksums[k] for k in checksums if k in marked)]
        return [type(self), order, words, self._templates, copied, self._stdin, readings, *further]

    @property
    def marked_variables(self) -> set[str]:
        """The variables that reach the program. Others serve only its formulas."""
        return self._marks(self.variable_names).reached(self._texts, warns=False)

    def described(self, variables: Mapping[str, Any] | None) -> tuple[Sequence[str], Formulas]:
        names, given = self.variable_names, (variables or {}).items()
        self._conditional.update({name: None for name, one in given if getattr(one, "when", None)})
        if not self._ordered:
            names = self._checked(list(names if variables is None else variables))
        return names, self._marks(names).formulas

    def subtracted(self, output: str | None) -> Array | None:
        reading = dict(self._outputs.readings).get(output or ONLY_VALUE)
        return np.array(reading.minus) if reading and reading.minus else None

    def written(self, x: ArrayLike | Mapping[str, Any]) -> list[WrittenLine]:
        """The command, and each line of a template that holds a mark, as a call would get them."""
        values = self._values(x)
        texts = self._marks(self._conditional | dict(values)).texts(self._texts, values)
        command = [Path(self._command[0]).name, *(filled(w, texts) for w in self._command[1:])]
        lines = [WrittenLine("command", " ".join(command))] * any(map(MARK.search, self._command))
        for template in self._templates:
            for number, line in enumerate(template.text.split("\n"), start=1):
                if (now := filled(line, texts)) != line:
                    lines.append(WrittenLine(f"{template.name}, line {number}", now.rstrip("\r")))
        return lines

    def __call__(self, x: ArrayLike | Mapping[str, Any]) -> Any:
        """The value at a point; with `outputs`, a dict of them and of the formulas."""
        values = self._values(x)
        marks = self._marks(self._conditional | dict(values))
        folder, command = self._run(values, marks.texts(self._texts, values))
        try:
            found = self._outputs.read(folder)
        except (ProgramFailure, MissingOutput) as error:
            raise self._with_folder(error, command, folder) from None
        if not self.keep and is_finite(found):
            remove(folder)
        unused = dict.fromkeys(self._conditional.keys() - values, 1.0)
        worked_out, _ = marks.formulas.values({**found, **values}, unused)
        for name in (name for name in marks.formulas.given if marks.formulas.inputs[name]):
            if (value := worked_out.get(name)) is not None:
                found[name] = value if value.ndim else value.item()
        return found if self.output_names else found[ONLY_VALUE]

    @property
    def _texts(self) -> list[str]:
        return [*self._command, *(template.text for template in self._templates)]

    def _marks(self, variables: Iterable[str]) -> Marks:
        if (names := tuple(variables)) not in self._marks_for:
            formulas = Formulas.read(self._formulas, names, self.output_names)
            self._marks_for[names] = Marks(names, formulas, self._arithmetic)
        return self._marks_for[names]

    def _guessed(self) -> tuple[str, ...]:
        """Only the bounds can tell whether {{L/D}} is one variable or two."""
        formulas, marked = Formulas.read(self._formulas, (), None), guessed_variables(self._texts)
        Marks(tuple(marked), Formulas(), False).reached(self._texts, warns=False)
        names = [name for name in marked if name not in formulas]
        names += sorted(formulas.behind(formulas.given).difference(names, self.output_names))
        if not marked:
            raise InputError("No variable reaches the program: mark each one as {{name}}.")
        return tuple(names)

    def _checked(self, names: Sequence[str]) -> tuple[str, ...]:
        marks = self._marks(names)
        used = marks.reached(self._texts) | marks.formulas.behind(marks.formulas.given)
        for name in (name for name in names if name not in used):
            cure = f"put {{{{{name}}}}} into an argument or a template"
            why = "a name in a {{mark}} can hold no colon" if ":" in name else cure
            raise InputError(f"The variable {name!r} never reaches the program: {why}.")
        return tuple(names)

    def _text_of_program(self) -> str:
        """The text of the command's first word, which is empty unless that is a script."""
        program, originals = self._command[0], self._copier.originals
        name = originals.copy_of(program) if os.path.isabs(program) else PurePath(program)
        for template in (one for one in self._templates if PurePath(one.name) == name):
            return template.text
        places = [program] if os.path.isabs(program) else [k.parent / program for k in self._files]
        return "".join(map(small_text, places))

    def _values(self, x: Any) -> Mapping[str, Any]:
        if isinstance(x, Mapping):
            return x
        if not self._ordered and len(self.variable_names) > 1:
            raise UnusableValue(
                "The Program cannot tell which number is which variable. Give the bounds as a "
                "dict by name, or give it names= in the order of the bounds."
            )
        return dict(zip(self.variable_names, map(float, x), strict=True))

    def _run(self, values: Mapping[str, Any], texts: dict[str, str]) -> tuple[Path, list[str]]:
        inputs = [(template, template.filled(texts)) for template in self._templates]
        before = self._copier.stamps()
        with self._copier.new_folder(values, self.keep) as folder:
            for gone in (script for script in self._scripts if not os.path.exists(script)):
                raise MachineFault(f"{gone} is no longer there")
            self._copier.fill(folder, inputs)
            started = [template.name for template, text in inputs if text.startswith("#!")]
            if not os.path.isabs(self._command[0]):
                started.append(self._command[0])
            for file in map(folder.joinpath, started):
                file.chmod(file.stat().st_mode | stat.S_IXUSR)
            command = self._copier.command([filled(word, texts) for word in self._command], folder)
            try:
                launch(command, folder, self._stdin, self._copier.environment(folder))
            except ProgramFailure as error:
                self._copier.check_untouched(before)
                raise self._with_folder(error, command, folder) from None
        self._copier.check_untouched(before)
        return folder, command

    def _with_folder(self, error: Exception, command: list[str], folder: Path) -> Exception:
        rest = [*line_end_hints(command, folder), f"Its folder is kept: {folder}"]
        if script := next(iter(self._copier.companions), None):
            rest[-1:-1] = [f"A copy of {script.name} ran there, so list what it lacks under files."]
        joint = "\n" if isinstance(error, MissingOutput) else " "
        error.args = (joint.join([f"{str(error).removesuffix('.')}.", *rest]),)
        return error
