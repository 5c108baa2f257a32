"""What the suite finds, and the line of the author's code at which it happened."""

import inspect
import traceback
from collections.abc import Sequence
from pathlib import Path

from hybridplug._pipeline.parts import Part


class Fault(Exception):
    """`fix` and `check` default to those of the check that is running."""

    def __init__(self, symptom: str, fix: str = "", check: str = "") -> None:
        self.symptom, self.fix, self.check = symptom, fix, check
        self.setting = ""

    def __str__(self) -> str:
        setting = f"Run: {self.setting}.\n" if self.setting else ""
        return f"{setting}Found: {self.symptom}\nFix: {self.fix}"


class Stuck(Fault):
    """The run did not come back."""


def place_in(part: Part, frames: Sequence[traceback.FrameSummary]) -> str:
    """The innermost of `frames` that lies beside the part's own code, as lines to append."""
    core = Path(__file__).parents[1]
    folders = {
        Path(member.__code__.co_filename).parent
        for cls in type(part).__mro__
        for member in vars(cls).values()
        if inspect.isfunction(member) and not member.__name__.startswith("__")
    }
    for frame in reversed(frames):
        if (folder := Path(frame.filename).parent) in folders and folder.parent != core:
            return f"\n  at {frame.filename}:{frame.lineno}, in {frame.name}\n    {frame.line}"
    return ""
