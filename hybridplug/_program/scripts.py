"""Tells the scripts that would reach the originals from where they lie, and what they need."""

import os
import re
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
    r"""\s*(?:(?:export|local|readonly|set|my|const)\s+"?)?\$?(\w+)[^=(]{0,20}="""
)


def reaches_originals(text: str, home: Path, originals: Originals) -> bool:
    """Whether a script in `home` moves to its own or the problem's folder, or reads there."""
    names = {
        part
        for path in originals.copies
        for start in (home, originals.base)
        if path.drive == start.drive
        for part in [one for one in PurePath(os.path.relpath(path, start)).parts if one != ".."][:1]
    }
    if not any(
        path.is_relative_to(start) for path in originals.copies for start in (home, originals.base)
    ):
        return False
    own = f"{_OWN_PLACE}|{originals.base_pattern}"
    for line in text.splitlines():
        if len(line) > 2000 or line.lstrip().startswith("#") or not re.search(own, line):
            continue
        moves = re.search(rf"{_MOVES}.*(?:{own})", line) and "pwd" not in line
        if moves or re.search(rf"(?:{own}){_JOINT}(?:{'|'.join(map(re.escape, names))})\b", line):
            return True
        if assigned := _ASSIGNED.match(line):
            own += rf"|\b{assigned[1]}\b"
    return False


def companions(script: Path, originals: Originals) -> dict[Path, PurePath]:
    """If the script must run as a copy: it and what it names near it, with their copies' names."""
    home, base = script.parent, originals.base
    nearby = home.is_relative_to(base) or any(path.parent == home for path in originals.copies)
    folders = [home, *(up for up in home.parents if up.is_relative_to(base))]
    if not (nearby or originals.are_named_in(small_text(script))):
        return {}
    found, scripts, needed = {script: None}, [script], False
    for one in scripts:
        text = small_text(one)
        needed |= originals.are_named_in(text) or reaches_originals(text, one.parent, originals)
        for path in (p for folder in folders for p in _named_in(text, folder) if p not in found):
            if not (home.is_relative_to(path) or originals.copy_of(path) == _name(path, originals)):
                found[path] = None
                if len(scripts) < MOST_SCRIPTS and is_script(path):
                    scripts.append(path)
    return {path: _name(path, originals) for path in found} if needed else {}


def is_script(path: Path) -> bool:
    return path.name.lower().endswith((*SCRIPTS, ".bat", ".cmd")) or small_text(path)[:2] == "#!"


def _named_in(text: str, folder: Path) -> list[Path]:
    words = set(re.findall(r"[\w.+-]+", text))
    modules = " ".join(re.findall(r"(?m)^\s*(?:from|import)\s.*", text))
    words |= {word + end for word in re.findall(r"\w+", modules) for end in ("", ".py")}
    words |= {word + end for word in re.findall(r"\w+", text) for end in (".m", ".exe")}
    entries = sorted(folder.iterdir()) if text else []
    return [
        path for path in entries if path.name in words or (" " in path.name and path.name in text)
    ]


def _name(path: Path, originals: Originals) -> PurePath:
    """Beside the copies of the originals that lie beside it."""
    for original, name in originals.copies.items():
        if original.parent == path.parent and original.name == name.name:
            return name.with_name(path.name)
    inside = path.is_relative_to(originals.base)
    return path.relative_to(originals.base) if inside else PurePath(path.name)
