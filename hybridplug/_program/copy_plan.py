"""Works out once what each call of a program needs a copy of."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePath

from hybridplug._program.call_folder import Copier
from hybridplug._program.files import small_text
from hybridplug._program.originals import Originals, as_variable
from hybridplug._program.scripts import companions, is_script, reaches_originals


def copier_for(
    base: Path,
    workdir: Path,
    files: tuple[Path, ...],
    templates: dict[str, Path],
    command: Sequence[str],
    outputs: list[str],
) -> Copier:
    copied = {file: file.name for file in files}
    copies = {Path(os.path.abspath(source)): name for name, source in templates.items()}
    copies |= copied | {base / name: name for name in templates}
    originals, brought = Originals(base, copies), dict[Path, PurePath]()
    scripts = _scripts_in(command, base)
    named = (one for one in scripts if any(str(one) in word for word in command))
    for script in (script for script in named if not originals.copy_of(script)):
        if own := companions(script, originals):
            brought |= own
            copies[script] = str(own[script])
    texts = [*command, *map(small_text, [*scripts, *brought, *templates.values()])]
    return Copier(
        Originals(base, copies),
        files,
        workdir,
        brought,
        written_to=frozenset(k for name in (*templates, *outputs) for k in PurePath(name).parts),
        twins=_twins(templates, Originals(base, copied)),
        moved_variables=tuple(
            name
            for name in originals.variables
            if any(reaches_originals(text, base, originals, as_variable(name)) for text in texts)
        ),
        has_old_input=any(
            (base / name).is_file() and not source.samefile(base / name)
            for name, source in templates.items()
        ),
    )


def _scripts_in(command: Sequence[str], base: Path) -> list[Path]:
    """Also one that a launcher such as mpirun or sh -c starts."""
    words = [piece for word in command for piece in (word, *re.findall(r"""[^\s"';&|]+""", word))]
    paths = (base / word for word in dict.fromkeys(words) if os.path.isfile(base / word))
    return [path for path in paths if is_script(path) or str(path) in command[:2]]


def _twins(templates: dict[str, Path], copied: Originals) -> dict[str, str]:
    twins = {}
    for name, source in templates.items():
        for original in [Path(name), source][: 1 + (source.name == PurePath(name).name)]:
            if (twin := copied.copy_of(original)) and twin != PurePath(name):
                twins[str(twin)] = name
    return twins
