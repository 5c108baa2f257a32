"""Tells the scripts that would reach the originals from where they lie, and what they need."""

import os
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePath

from hybridplug._program.command import SCRIPTS
from hybridplug._program.files import small_text
from hybridplug._program.originals import Originals

MOST_SCRIPTS = 200

_OWN_PLACE = (
    r"(?:dirname|readlink|realpath)[^$\n]{0,20}\$\{?0|\$\{0[%:]|BASH_SOURCE|%~\w*p\w*0|__file__"
    r"|argv\[0\]|sys\.path\[0\]|PSScriptRoot|@__DIR__|mfilename\('fullpath'|FindBin::Bin|__dirname"
    r"|info script"
)
# What may stand between a folder and a name in it, in a shell, Python or MATLAB.
_JOINT = r"""(?:[ \t()\]}"'`/\\+%*,]|\.\w*+|\[\d\])*?"""
_MOVES = r"(?i:\b(?:cd|pushd|chdir|setwd|Set-Location)\b|\bcwd\s*=)"
_ASSIGNED = re.compile(
    r"""\s*(?:(?:export|local|readonly|set|my|const)\s+"?)?\$?(?:self\.)?(\w+)[^=(]{0,20}="""
)


def reaches_originals(text: str, home: Path, originals: Originals, own: str | None = None) -> bool:
    """Whether a script in `home` moves to its own or the problem's folder, or reads there.

    `own` is a pattern for the ways in which it may name those folders.
    """
    own, starts = own or f"{_OWN_PLACE}|{originals.base_pattern}", (home, originals.base)
    holds_originals = any(p.is_relative_to(s) for p in originals.copies for s in starts)
    if not (holds_originals and re.search(own, text)):
        return False
    names = {
        part
        for path in originals.copies
        for start in starts
        if path.drive == start.drive
        for part in [one for one in PurePath(os.path.relpath(path, start)).parts if one != ".."][:1]
    }
    inputs = "|".join(map(re.escape, names))
    stems = "|".join(re.escape(PurePath(name).stem) for name in names)
    lines = re.sub(r"(?<=[(,\\])[ \t]*\r?\n\s*", " ", text).splitlines()
    lines = [line for line in lines if len(line) < 2000 and not line.lstrip().startswith("#")]
    for line in lines:  # a name may be kept in a variable
        assigned = _ASSIGNED.match(line)
        only_a_name = rf"""\s*["']?(?:{inputs}|{stems})["']?\s*(#.*)?"""
        if assigned and re.fullmatch(only_a_name, line[assigned.end() :]):
            inputs += rf"|\$?\{{?(?:self\.)?{assigned[1]}"
    for line in (line for line in lines if re.search(own, line)):
        assigned = _ASSIGNED.match(line)
        moves = re.search(rf"{_MOVES}.*(?:{own})", line) and not (assigned and "pwd" in line)
        if moves or re.search(rf"(?:{own}){_JOINT}(?:{inputs})\b", line):
            return True
        own += rf"|\b{assigned[1]}\b" if assigned else ""
    return False


def companions(script: Path, originals: Originals) -> dict[Path, PurePath]:
    """If the script must run as a copy: it and what it names near it, with their copies' names."""
    home, base = script.parent, originals.base
    nearby = home.is_relative_to(base) or any(path.parent == home for path in originals.copies)
    folders = [home, *(up for up in home.parents if up.is_relative_to(base))]
    own = small_text(script)
    if not (nearby or originals.are_named_in(own) or re.search(originals.base_pattern, own)):
        return {}
    found, texts, needed = {script: None}, [script], False
    for one in texts:
        text, is_code = small_text(one), one == script or is_script(one)
        is_old_log = not is_code and re.search(r"(?i)log|\.out$", one.name)
        needed |= not is_old_log and originals.are_named_in(text)
        needed |= is_code and reaches_originals(text, one.parent, originals)
        for path in (p for folder in folders for p in _named_in(text, folder) if p not in found):
            if not (home.is_relative_to(path) or originals.copy_of(path) == _name(path, originals)):
                found[path] = None
                inner = sorted(path.glob("*.py")) if (path / "__init__.py").exists() else [path]
                texts += inner[: MOST_SCRIPTS - len(texts)]
    return {path: _name(path, originals) for path in found} if needed else {}


def scripts_in(command: Sequence[str], base: Path) -> list[Path]:
    """Also one that a launcher such as mpirun or sh -c starts."""
    words = [piece for word in command for piece in (word, *re.findall(r"""[^\s"';&|]+""", word))]
    paths = (base / word for word in dict.fromkeys(words) if os.path.isfile(base / word))
    return [path for path in paths if is_script(path) or str(path) in command[:2]]


def is_script(path: Path) -> bool:
    return path.name.lower().endswith((*SCRIPTS, ".bat", ".cmd")) or small_text(path)[:2] == "#!"


def _named_in(text: str, folder: Path) -> list[Path]:
    words = set(re.findall(r"[\w.+-]+", text))
    modules = " ".join(re.findall(r"(?m)^\s*(?:from|import)\s.*", text))
    words |= {word + end for word in re.findall(r"\w+", modules) for end in ("", ".py")}
    words |= {word + end for word in re.findall(r"\w+", text) for end in (".m", ".exe")}
    # As in load_*.txt, load_$n.txt or load_{n}.txt.
    patterns = set(re.findall(r"[\w.-]*\*[\w.*-]*", re.sub(r"\$?\{\w*\}|\$\w+|%[ds]", "*", text)))
    patterns = {one for one in patterns if re.search(r"\.[A-Za-z]|[A-Za-z]{2}[_-]\*", one)}

    def is_named(name: str) -> bool:
        spaced = " " in name and name in text
        return name in words or spaced or any(fnmatchcase(name, one) for one in patterns)

    return [path for path in sorted(folder.iterdir()) if is_named(path.name)] if text else []


def _name(path: Path, originals: Originals) -> PurePath:
    """Beside the copies of the originals that lie beside it."""
    for original, name in originals.copies.items():
        if original.parent == path.parent and original.name == name.name:
            return name.with_name(path.name)
    inside = path.is_relative_to(originals.base)
    return path.relative_to(originals.base) if inside else PurePath(path.name)
