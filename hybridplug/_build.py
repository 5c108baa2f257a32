"""A build hook that lets an editable install find the package `hybridplug` in the clone.

With the clone itself on the path, `plugins`, `problems` and `tests` would be importable too.
Hatch's own remedy needs the package `editables` at run time, which uv does not install.
"""

import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FINDER = """\
import sys
from importlib.machinery import PathFinder


class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name != "hybridplug":
            return None
        # A package on the path goes first, but not a mere folder of that name, such as the clone.
        found = PathFinder.find_spec(name)
        return found if found and found.origin else PathFinder.find_spec(name, [{root!a}])


sys.meta_path.insert(0, Finder)
"""


class EditableHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.folder = tempfile.TemporaryDirectory()
        files = {
            "_hybridplug_finder.py": FINDER.format(root=self.root),
            "_hybridplug_finder.pth": "import _hybridplug_finder\n",
        }
        for name, text in files.items() if version == "editable" else ():
            (path := Path(self.folder.name, name)).write_text(text)
            build_data["force_include_editable"][str(path)] = name

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.folder.cleanup()
