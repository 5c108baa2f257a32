"""The user's own files of which each call gets a copy, and every way in which they are named."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path, PurePath

_PIECE = re.compile(
    r"(?:^-[A-Za-z](?=[/~.]|[A-Za-z]:[\\/]))"  # a flag that touches its path
    r"""|((?:(?:\b|(?<=^-[A-Za-z]))[A-Za-z]:(?=[\\/]))?[^\s=,;:"'<>|&()@]+)"""
)
_FLAGS = re.IGNORECASE if sys.platform == "win32" else 0
# A folder's name goes on with these, and one that is followed by .. is only passed through.
_ENDS = r"(?![\w.+-]|[/\\]+\.\.)"
_ENDS_PATH = r"(?![\w.+-]|[/\\]+[\w.$%{])"


class Originals:
    def __init__(self, base: Path, copies: Mapping[Path, str]) -> None:
        """`copies` has each original with the name of its copy. Of two, the later one holds."""
        self.base = base
        self.copies = {path: PurePath(name) for path, name in copies.items()}
        self._below = {form: name for path, name in self.copies.items() for form in _forms(path)}
        """The originals' paths, which also stand for whatever lies below them."""
        self._exact: dict[str, PurePath] = {}
        """Further paths that stand for a copy, but only if nothing follows them."""
        self.variables = [
            k
            for k, v in os.environ.items()
            if k not in ("PWD", "OLDPWD") and os.path.normcase(v).rstrip("/\\") in _forms(base)
        ]
        """Those of the environment that name the problem's folder."""
        for path, name in self.copies.items():
            # CalculiX takes "arm" for arm.inp, and OpenFOAM the folder of a templated file.
            if path.suffix and path.suffix == name.suffix and not path.with_suffix("").exists():
                self._exact |= dict.fromkeys(_forms(path.with_suffix("")), name.with_suffix(""))
            if path == base / name:
                self._exact |= {form: up for up in name.parents[:-1] for form in _forms(base / up)}

    def copy_of(self, path: str | Path) -> PurePath | None:
        """The name in a call's folder. A relative `path` starts from the problem's folder."""
        if "\0" in str(path) or len(str(path)) > 4096:
            return None
        for form in _forms(self.base / os.path.expanduser(path)):
            place = PurePath(form)
            if place.is_relative_to(sys.prefix) and sys.prefix != sys.base_prefix:
                return None  # a virtual environment does not work as a copy
            if name := self._exact.get(form):
                return name
            for above in (place, *place.parents):
                if name := self._below.get(str(above)):
                    return name / place.relative_to(above)
        return None

    def in_word(self, word: str, folder: Path) -> str:
        """An argument or a variable of the environment, with the call's copies in it."""

        def moved(text: str) -> str | None:
            is_absolute = os.path.isabs(os.path.expanduser(text))
            climbs = ".." in PurePath(text).parts
            if not text or (not (is_absolute or climbs) and os.path.lexists(folder / text)):
                return None
            if (name := self.copy_of(text)) is None:
                return None
            end = text[len(text.rstrip("/\\")) :]
            return f"{folder / name if is_absolute else name}{end}"

        def piece(match: re.Match[str]) -> str:
            return (match[1] and re.search(r"[/\\.]", match[1]) and moved(match[1])) or match[0]

        if not self.copies or len(word) > 100_000:
            return word
        return moved(word) or self.in_text(_PIECE.sub(piece, word), folder)

    def in_text(self, text: str, folder: Path, base_too: bool = False) -> str:
        """With the call's copy for each full path of an original, or of the problem's folder."""
        pattern, names = self._with_base if base_too else self._spelled

        def moved(match: re.Match[str]) -> str:
            if text.startswith(str(folder), match.start()):
                return match[0]  # the calls' folders may lie inside an original
            return _like(match[0], str(folder / names[os.path.normcase(match[0])]))

        return pattern.sub(moved, text) if names else text

    def are_named_in(self, text: str) -> bool:
        return bool(self._spelled[1] and self._spelled[0].search(text))

    @cached_property
    def base_pattern(self) -> str:
        spellings = "|".join(map(re.escape, _spellings(_forms(self.base))))
        by_path = f"(?{'i' * bool(_FLAGS)}:{spellings}){_ENDS_PATH}"
        return "|".join([by_path, *map(as_variable, self.variables)])

    @cached_property
    def _spelled(self) -> tuple[re.Pattern[str], dict[str, PurePath]]:
        return self._pattern({})

    @cached_property
    def _with_base(self) -> tuple[re.Pattern[str], dict[str, PurePath]]:
        return self._pattern(dict.fromkeys(_forms(self.base), PurePath()))

    def _pattern(self, more: dict[str, PurePath]) -> tuple[re.Pattern[str], dict[str, PurePath]]:
        ends: dict[str, str] = {}
        names: dict[str, PurePath] = {}
        for table, end in ((more | self._exact, _ENDS_PATH), (self._below, _ENDS)):
            for form, name in table.items():
                for one in _spellings([form]):
                    ends[one], names[os.path.normcase(one)] = end, name
        longest_first = sorted(ends, key=len, reverse=True)
        choices = "|".join(re.escape(one) + ends[one] for one in longest_first)
        return re.compile(rf"(?=[/\\~$]|\w:)(?<![\w.}})])(?:{choices})", _FLAGS), names


def as_variable(name: str) -> str:
    """A pattern for a variable of the environment, in a script."""
    return rf"""[$%{{"']{re.escape(name)}\b"""


def _forms(path: Path) -> list[str]:
    forms = (os.path.abspath(path), os.path.realpath(path))
    return list(dict.fromkeys(map(os.path.normcase, forms)))


def _spellings(forms: list[str]) -> Iterator[str]:
    home = os.path.expanduser("~")
    for form in forms:
        if sys.platform == "win32":
            yield from (form, form.replace("\\", "/"), form.replace("\\", "\\\\"))
            continue
        yield form
        if len(home) > 1 and form.startswith(f"{home}/"):
            yield from (word + form[len(home) :] for word in ("~", "$HOME", "${HOME}"))


def _like(model: str, path: str) -> str:
    """On Windows, a path has slashes, backslashes or doubled ones, as its language wants."""
    if sys.platform != "win32":
        return path
    return path.replace("\\", "/" if "/" in model else "\\\\" if "\\\\" in model[2:] else "\\")
