"""A folder for one call: making it, filling it with copies, and removing it."""

import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.numbers import as_floats
from hybridplug._problem.facts import UnusableValue, as_outputs, facts_of
from hybridplug._problem.outcome import MachineFault
from hybridplug._program.files import content_hash, existing, small_text
from hybridplug._program.marks import Template
from hybridplug._program.originals import Originals, as_variable
from hybridplug._program.scripts import companions, is_script, reaches_originals, scripts_in

PathLike = str | os.PathLike[str]
Stamps = dict[Path, tuple[int, int]]

# Something larger that a script names is its solver or a library, and is linked to.
MOST_BROUGHT = 256 * 2**20


def files_to_copy(files: PathLike | Sequence[PathLike], base: Path) -> tuple[Path, ...]:
    listed = [files] if isinstance(files, str | os.PathLike) else files
    paths = tuple(dict.fromkeys(Path(os.path.abspath(existing(file, base))) for file in listed))
    if len({path.name for path in paths}) < len(paths):
        raise InputError("Two of the files have the same name.")
    return paths


def is_finite(value: Any) -> bool:
    """Whether what a call returned holds no NaN or inf, so that its folder can go."""
    facts = facts_of(as_outputs(value) or {"f": np.nan if value is None else value})
    numbers = (one for one in facts.named().values() if isinstance(one, float | list | np.ndarray))
    return all(np.isfinite(a).all() for a in map(as_floats, numbers) if a is not None)


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():  # what is read-only stands in the way
        for path in (path for path in folder.rglob("*") if not path.is_symlink()):
            with suppress(OSError):
                path.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


class Copier:
    """Makes calls' folders, and fills them so that nothing in them leads back to an original."""

    def __init__(
        self,
        base: Path,
        workdir: Path,
        files: tuple[Path, ...],
        templates: Mapping[str, Path] = {},
        command: Sequence[str] = (),
        outputs: Sequence[str] = (),
    ) -> None:
        """`templates` has the source of each file to write, and `outputs` the files to be read."""
        self.workdir, self.files = workdir, files
        self._templates, self._outputs = templates, outputs
        copied = {file: file.name for file in files}
        copies = {Path(os.path.abspath(source)): name for name, source in templates.items()}
        copies |= copied | {base / name: name for name in templates}
        listed, scripts = Originals(base, copies), scripts_in(command, base)
        self.companions: dict[Path, PurePath] = {}
        """The scripts that must run as copies, and the files that they name."""
        for script in (one for one in scripts if any(str(one) in word for word in command)):
            if not listed.copy_of(script) and (own := companions(script, listed)):
                self.companions |= own
                copies[script] = str(own[script])
        self.originals = Originals(base, copies)
        self._twins = _twins(templates, Originals(base, copied))
        texts = [*command, *map(small_text, [*scripts, *self.companions, *templates.values()])]
        self._base_variables = [
            name
            for name in listed.variables
            if any(reaches_originals(text, base, listed, as_variable(name)) for text in texts)
        ]
        """Those of the environment by which a script finds the problem's folder."""
        self._has_old_input = any(
            (base / name).is_file() and not source.samefile(base / name)
            for name, source in templates.items()
        )
        """Whether the problem's folder holds an input that a template replaces."""
        self._trusted = False

    def hashes(self) -> list[tuple[str, str]]:
        return [(file.name, content_hash(file, whole_folder=True)) for file in self.files]

    @contextmanager
    def new_folder(self, point: Mapping[str, Any], keep: bool = False) -> Iterator[Path]:
        """An OSError in this block is the machine's fault, and not the point's."""
        folder = None
        try:
            self.workdir.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="call-", dir=self.workdir))
            text = "".join(f"{name} = {value!r}\n" for name, value in point.items())
            (folder / "point.txt").write_text(text, "utf-8")
            yield folder
        except (MachineFault, OSError) as error:
            if folder and not keep:  # the room may be what is lacking
                remove(folder)
            raise MachineFault(f"the call in {self.workdir} could not be made: {error}") from None

    def fill(self, folder: Path, inputs: Iterable[tuple[Template, str]] = ()) -> None:
        """`inputs` has each template with its text for this call."""
        links: dict[Path, Path] = {}
        for file in self.files:
            self._copy(file, folder / file.name, folder, links, brought=False)
        for path, place in self.companions.items():
            if not os.path.lexists(target := folder / place):
                target.parent.mkdir(parents=True, exist_ok=True)
                self._bring(path, target, folder, links)
        for link, target in links.items():
            with suppress(OSError):  # Windows lets few users make links
                link.symlink_to(target, target_is_directory=target.is_dir())
        # A copy of an old result must not pass for this call's.
        stale = [folder / name for name in self._outputs]
        for path in stale:
            path.unlink(missing_ok=True)
        self._write(folder, inputs)
        for link, target in links.items():
            if not os.path.lexists(link) and target.exists() and link not in stale:
                (shutil.copytree if target.is_dir() else shutil.copy2)(target, link)

    def command(self, words: list[str], folder: Path) -> list[str]:
        moved = [self._moved(self.originals.in_word(word, folder), folder, True) for word in words]
        if self._has_old_input:  # as in: solver -case /the/problems/folder
            moved = [self.originals.in_text(word, folder, base_too=True) for word in moved]
        return [os.path.normpath(folder / moved[0]), *moved[1:]]

    def environment(self, folder: Path) -> dict[str, str]:
        paths = {name: value for name, value in os.environ.items() if re.search(r"[/\\]", value)}
        moved = {name: self.originals.in_word(value, folder) for name, value in paths.items()}
        return {**os.environ, **moved, **dict.fromkeys(("PWD", *self._base_variables), str(folder))}

    def stamps(self) -> Stamps | None:
        """Each original's time and size; None once a call has been seen to leave them alone."""
        if self._trusted:
            return None
        stamps = {}
        for path in (one for top in self.originals.copies for one in self._watched(top)):
            with suppress(OSError):
                stamps[path] = (found := path.stat()).st_mtime_ns, found.st_size
        return stamps

    def check_untouched(self, before: Stamps | None) -> None:
        if before is None or (after := self.stamps()) is None:
            return
        for path, _ in sorted(before.items() ^ after.items()):
            raise UnusableValue(
                f"{path} was written to during the call. It is one of your originals, so the "
                "program seems to work there, and not on the call's copy. Let it name its files "
                "from the folder in which it starts."
            )
        self._trusted = True

    def _moved(self, text: str, folder: Path, of_script: bool) -> str:
        moves = of_script and reaches_originals(text, self.originals.base, self.originals)
        return self.originals.in_text(text, folder, base_too=moves)

    def _write(self, folder: Path, inputs: Iterable[tuple[Template, str]]) -> None:
        written = {}
        for template, text in inputs:
            moved = self._moved(text, folder, is_script(self._templates[template.name]))
            written[template.name] = moved.encode(template.encoding, "surrogateescape")
        written |= {twin: written[name] for twin, name in self._twins.items()}
        for name, data in written.items():
            (target := folder / name).parent.mkdir(parents=True, exist_ok=True)
            if target.is_symlink():
                target.unlink()
            target.write_bytes(data)

    def _watched(self, path: Path) -> Iterator[Path]:
        if not path.is_dir():
            yield path
            return
        # Logs and journals of the run itself lie there.
        busy = {Path.cwd(), self.originals.base, self.workdir.parent}
        for parent, folders, names in os.walk(path):
            here = Path(parent)
            folders[:] = [k for k in folders if here / k != self.workdir and k[0] not in "._"]
            if here not in busy:
                yield from (here / name for name in names if ".db" not in name and name[0] != ".")

    def _copy(
        self, source: Path, target: Path, folder: Path, links: dict[Path, Path], brought: bool
    ) -> None:
        if source.is_dir():
            target.mkdir()
            for path in (path for path in source.iterdir() if path != self.workdir):
                own = target / path.name
                leads_to = os.path.realpath(path) if path.is_symlink() else brought and path
                if leads_to and (name := self.originals.copy_of(leads_to)) and folder / name != own:
                    links[own] = folder / name
                elif path.exists():
                    self._copy(path, own, folder, links, brought)
            return
        shutil.copy2(source, target)
        target.chmod(target.stat().st_mode | stat.S_IWUSR)
        if (text := small_text(target)) != (moved := self._moved(text, folder, is_script(target))):
            target.write_bytes(moved.encode("utf-8", "surrogateescape"))

    def _bring(self, path: Path, target: Path, folder: Path, links: dict[Path, Path]) -> None:
        if (name := self.originals.copy_of(path)) and folder / name != target:
            links[target] = folder / name
        elif path != self.workdir:
            holds_inputs = any(one.is_relative_to(path) for one in self.originals.copies)
            written = (*self._templates, *self._outputs)
            is_written_to = any(target.name in PurePath(name).parts for name in written)
            if holds_inputs or is_written_to or not _is_large(path):
                self._copy(path, target, folder, links, brought=True)
            else:
                links[target] = path


def _twins(templates: Mapping[str, Path], copied: Originals) -> dict[str, str]:
    """Where a copied folder holds a templated file under another name, with the template's."""
    twins = {}
    for name, source in templates.items():
        for original in [Path(name), source][: 1 + (source.name == PurePath(name).name)]:
            if (twin := copied.copy_of(original)) and twin != PurePath(name):
                twins[str(twin)] = name
    return twins


def _is_large(path: Path) -> bool:
    room = MOST_BROUGHT
    for file in path.rglob("*") if path.is_dir() else [path]:
        if (room := room - max(file.lstat().st_size, 65_536)) < 0:
            return True
    return (path / "pyvenv.cfg").exists()
