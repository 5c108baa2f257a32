"""What is optimised, and which way: a file's own goal as the flags change it."""

import re
from collections.abc import Mapping
from typing import Any

from hybridplug._base.errors import InputError
from hybridplug._problem.goal import Goal

# Any other ending belongs to the output's name.
_DIRECTED = re.compile(r"(.+)=(min|max)(?:imi[sz]e)?", re.IGNORECASE)


def goal_and_objective(
    of_file: Goal, in_file: Any, kinds: list[Any], words: list[str]
) -> tuple[Goal, Any]:
    """`kinds` are the goal's flags that were given, and `words` the values of --objective."""
    if len(kinds) > 1:
        raise InputError("Give only one of --minimize, --maximize and --least-squares.")
    goal = of_file if kinds in ([], [of_file.kind]) else Goal(kinds[0])
    own = in_file if isinstance(in_file, Mapping) else {}
    if not words:
        return goal, list(own) if own and kinds else in_file
    directions = directions_of(words, kinds, of_file, own)
    if set(directions.values()) == {goal.kind}:
        return goal, list(directions) if len(words) > 1 else next(iter(directions))
    return Goal(), directions


def directions_of(
    words: list[str], kinds: list[Any], of_file: Goal, own: Mapping[str, str]
) -> dict[str, str]:
    """By the name of each output. `own` holds the directions that the file gives."""
    directions = {}
    for word in words:
        directed = _DIRECTED.fullmatch(word)
        if (name := directed[1] if directed else word) in directions:
            raise InputError(f"--objective names {name!r} twice.")
        if directed and kinds == ["least_squares"]:
            raise InputError(f"--least-squares fits residuals to 0, so write --objective {name}.")
        if not (directed or kinds or name in own or of_file.kind == "minimize"):
            raise InputError(
                f"The file's own objective is for {of_file.kind}. Say what --objective is for: add "
                "--minimize, --maximize or --least-squares."
            )
        implied = kinds[0] if kinds else own.get(name, "minimize")
        directions[name] = f"{directed[2].lower()}imize" if directed else implied
    return directions
