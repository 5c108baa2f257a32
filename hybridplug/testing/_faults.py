"""What the suite finds, and the line of the author's code at which it happened."""

import inspect
import traceback
from collections.abc import Sequence
from pathlib import Path

from hybridplug._base.errors import PluginError

# Their exceptions follow from the numbers that they are given, and so from the run.
_GENERAL = ("builtins", "hybridplug", "numpy", "scipy", "sklearn", "dataclasses")
_TYPOS = (NameError, ImportError, SyntaxError)


class Fault(Exception):
    """`fix` and `check` default to those of the check that is running."""

    def __init__(self, symptom: str, fix: str = "", check: str = "", setting: str = "") -> None:
        self.symptom, self.fix, self.check, self.setting = symptom, fix, check, setting
        self.cause: object = symptom
        """Faults with equal causes are one fault."""

    def __str__(self) -> str:
        setting = f"Run: {self.setting}.\n" if self.setting else ""
        return f"{setting}Found: {self.symptom}\nFix: {self.fix}"


class Stuck(Fault):
    """The run did not come back."""


class Raised(Fault):
    """An exception. Where its kind tells the cause, that decides the advice, and not the run."""

    def __init__(self, subject: object, error: BaseException) -> None:
        place = place_in(subject, traceback.extract_tb(error.__traceback__))
        kind = "" if isinstance(error, PluginError) else f"{type(error).__name__}: "
        fix = _fix_for(error)
        super().__init__(f"{kind}{error}{place}", fix, "contract" if fix else "")
        self.cause = (type(error), place or str(error))


def place_in(subject: object, frames: Sequence[traceback.FrameSummary]) -> str:
    """The innermost of `frames` that lies beside the subject's own code, as lines to append."""
    folders = {
        Path(member.__code__.co_filename).parent
        for cls in type(subject).__mro__
        if _package(cls) not in ("hybridplug", "pymoo")
        for member in vars(cls).values()
        if inspect.isfunction(member) and not member.__name__.startswith("__")
    }
    for frame in reversed(frames):
        if Path(frame.filename).parent in folders:
            return f"\n  at {frame.filename}:{frame.lineno}, in {frame.name}\n    {frame.line}"
    return ""


def _fix_for(error: BaseException) -> str:
    if isinstance(error, _TYPOS) and not isinstance(error, UnboundLocalError):
        return "A name is misspelt or not imported, or a library is missing. This run reached it."
    library = _package(type(error))
    if library in _GENERAL or isinstance(error, Warning):
        return ""
    return (
        f"This is {library}'s own exception. If that is how the solver says that it cannot go on, "
        "catch it and return a reason: the search has kept every point."
    )


def _package(cls: type) -> str:
    return cls.__module__.partition(".")[0]
