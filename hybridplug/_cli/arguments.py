"""Turns the words of a command line into problems, goals, algorithms, bounds and options."""

import dataclasses
import importlib.util
import inspect
import json
import os
import re
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from typer import Option

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.options import call_with_options
from hybridplug._base.shell import shell_word
from hybridplug._problem.bounds import spread_over
from hybridplug._problem.function import DESCRIPTION
from hybridplug._problem.goal import Goal
from hybridplug._problem.variables import Integer, Real
from hybridplug._program.problem_file import is_problem_file, read_problem_file
from hybridplug._run.as_hybrid import by_name
from hybridplug._run.hybrid import hybrid_from_file
from hybridplug._run.minimize import get_problem

AsJson = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
Setting = list[str] | None
Options = Annotated[
    Setting, Option("--option", "-o", metavar="NAME=VALUE", help="An option of the preset.")
]
ProblemOptions = Annotated[
    Setting,
    Option("--problem-option", "-p", metavar="NAME=VALUE", help="An option of the problem."),
]
Bounds = Annotated[
    Setting,
    Option(
        metavar="[NAME=]LOW:HIGH,...",
        help="A function's bounds; else its file's. With --x0, a side may be left empty.",
    ),
]
Guesses = Annotated[
    Setting, Option(metavar="[NAME=]VALUE,...", help="A starting guess; may be repeated.")
]
Objectives = Annotated[
    Setting,
    Option(
        metavar="OUTPUT[=min|max]",
        help="The named output to optimise; repeat it for a front of several.",
    ),
]
Maximize = Annotated[bool, Option("--maximize", help="Look for the highest value.")]
LeastSquares = Annotated[
    bool, Option("--least-squares", help="The objective gives residuals: fit them to 0.")
]
Noisy = Annotated[bool | None, Option(help="The values scatter, so go by their mean.")]
Workers = Annotated[int | None, Option(help="Processes on this machine; -1 for all cores.")]
Scheduler = Annotated[
    str | None, Option(help="Use a Dask cluster: its scheduler's address or FILE.json.")
]
OnError = Annotated[
    str | None,
    Option(metavar="raise|skip", help="End a run at a failed call (the default), or go on."),
]

# Any other ending belongs to the output's name.
_DIRECTED = re.compile(r"(.+)=(min|max)(?:imi[sz]e)?", re.IGNORECASE)


def parse_options(settings: Sequence[str] | None) -> dict[str, Any]:
    """NAME=VALUE words as a dict. A value is read as JSON where it is that, else as text."""
    options = {}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"Write an option as NAME=VALUE, not {setting!r}.")
        try:
            value = json.loads(text)
        except ValueError:
            value = text
        options[name.strip().replace("-", "_")] = value
    return options


def parse_numbers(text: str, what: str, separator: str = ",") -> list[float]:
    try:
        return [float(word) for word in text.split(separator)]
    except ValueError:
        raise InputError(
            f"{what} must be numbers separated by {separator!r}, not {text!r}."
        ) from None


def parse_bounds(texts: Sequence[str], given: Any = None) -> Any:
    """LOW:HIGH,... or NAME=LOW:HIGH,...; the latter changes only those of the `given` bounds."""
    words = [word.rpartition("=") for text in texts for word in text.split(",")]
    sides = [[side.strip() for side in pair.split(":")] for _, _, pair in words]
    names = [name.strip() for name, _, _ in words if name.strip()]
    if any(len(pair) != 2 for pair in sides) or len(set(names)) not in (0, len(words)):
        raise InputError(
            "Write --bounds as LOW:HIGH,LOW:HIGH or NAME=LOW:HIGH,NAME=LOW:HIGH with decimal "
            f"points, not {','.join(texts)!r}."
        )
    pairs = [[_bound(low), _bound(high)] for low, high in sides]
    if not isinstance(given, Mapping):
        return dict(zip(names, pairs, strict=True)) if names else pairs
    if not names:
        raise InputError(
            f"The variables have names, so write --bounds {next(iter(given))}=LOW:HIGH."
        )
    changed = dict(given)
    for name, (low, high) in zip(names, pairs, strict=True):
        if name not in given:
            raise unknown_name("variable in --bounds", name, given)
        if isinstance(old := given[name], Real | Integer):
            changed[name] = dataclasses.replace(old, low=low, high=high)  # type: ignore[arg-type]
        elif np.iterable(old):
            changed[name] = (low, high)
        else:
            raise InputError(f"--bounds cannot change {name}, which is {old!r:.80}.")
    return changed


def _bound(text: str) -> float | None:
    return None if text.lower() in ("", "none") else parse_numbers(text, "A bound")[0]


def load_described(word: str, settings: Setting) -> tuple[Any, Goal, dict[str, Any]]:
    """A problem or a function, its goal, and the arguments of `minimize` that its file sets."""
    options = parse_options(settings)
    if is_problem_file(word):
        if options:
            raise InputError(f"{word} takes no problem options. Set everything in the file.")
        if not Path(word).expanduser().exists():
            command = f"hybridplug run {shell_word(word)} --init"
            raise InputError(f"The file {word} does not exist. `{command}` writes a starter.")
        file = read_problem_file(word)
        return file.runnable(), file.goal, file.options
    if not _names_a_file(word):
        return get_problem(word, **options), Goal(), {}
    found, module = load_object(word)
    if isinstance(found, type) and issubclass(found, Problem):
        return call_with_options(word, found, options), Goal(), {}
    if options:
        raise InputError(f"{word} takes no problem options; only a Problem class or a name does.")
    if isinstance(found, Problem):
        return found, Goal(), {}
    setting = {}
    for key in {*DESCRIPTION, "x0"} - {"args"}:  # a script's args are those of its command line
        values = (getattr(module, name, None) for name in (key, key.upper()))
        usable = [v for v in values if v is not None and (key != "objective" or _names_outputs(v))]
        if usable:
            setting[key] = usable[0]
    return found, Goal(), setting


def _names_outputs(value: Any) -> bool:
    """Many a function is itself called objective, and so is many a list of a script's numbers."""
    if isinstance(value, Mapping | list | tuple):
        words = value.values() if isinstance(value, Mapping) else value
        return bool(value) and all(isinstance(word, str) for word in words)
    return isinstance(value, str)


def description(
    word: str,
    problem: Any,
    setting: dict[str, Any],
    bounds: Sequence[str] | None,
    x0: Sequence[str] | None,
) -> dict[str, Any]:
    """Takes what describes a function out of `setting`, and lets --bounds change it."""
    described = {name: setting.pop(name) for name in DESCRIPTION if name in setting}
    if bounds and not callable(problem):
        raise InputError(f"--bounds goes with a plain function, and {word} has its own.")
    if bounds:
        described["bounds"] = parse_bounds(bounds, described.get("bounds"))
    if callable(problem) and "bounds" not in described:
        raise InputError(
            f"The bounds are missing from {word}. Pass --bounds=LOW:HIGH,LOW:HIGH, or set `bounds` "
            "in the file."
        )
    guess = np.zeros(x0[0].count(",") + 1) if x0 else setting.get("x0")
    if callable(problem) and guess is not None:
        described["bounds"] = spread_over(described["bounds"], guess, None, None)
    return described


def goal_and_objective(
    of_file: Goal, in_file: Any, kinds: list[Any], words: list[str]
) -> tuple[Goal, Any]:
    """A file's own goal as the flags change it.

    `kinds` are the goal's flags that were given, and `words` the values of --objective.
    """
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


def load_algorithm(word: str, options: dict[str, Any]) -> Algorithm:
    """A preset's name, FILE.toml, or FILE.py:NAME for an algorithm or a function to build one."""
    if word.lower().endswith(".toml"):
        if options.keys() - {"pop_size"}:
            raise InputError(f"{word} takes no options but pop_size. Set them in the file.")
        return hybrid_from_file(word, **options)
    if not _names_a_file(word):
        return by_name(word, options)
    found, _ = load_object(word)
    if inspect.isfunction(found) or inspect.isclass(found):
        found = call_with_options(word, found, options)
    elif options:
        raise InputError(f"{word} is already built, so it takes no options.")
    if not isinstance(found, Algorithm):
        raise InputError(f"{word} is not a Hybrid or a pymoo algorithm.")
    return found


def load_object(word: str) -> tuple[Any, ModuleType]:
    file, colon, name = word.rpartition(":")
    if not colon or not file.lower().endswith(".py"):
        raise InputError(f"Say which object of the file to use: {word}:NAME.")
    module = _import_file(Path(file).expanduser())
    if not hasattr(module, name):
        raise unknown_name(f"name in {file}", name, (n for n in vars(module) if n[0] != "_"))
    return getattr(module, name), module


@contextmanager
def stdout_to_stderr(active: bool = True) -> Iterator[None]:
    """Keep whatever user code prints, from C or a child process too, out of JSON output."""
    if not active:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """The value for `workers=`: the count, or a client of the Dask scheduler."""
    if scheduler is None:
        yield workers
        return
    if workers is not None:
        raise InputError("Give --workers or --scheduler, not both.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: in the clone, run pip install ".[dask]".'
        ) from None
    if (is_file := scheduler.endswith(".json")) and not Path(scheduler).is_file():
        raise InputError(f"The scheduler file {scheduler} does not exist.")
    with Client(scheduler_file=scheduler) if is_file else Client(scheduler) as client:
        yield client


def _names_a_file(word: str) -> bool:
    return re.search(r"\.py(:|$)", word, re.IGNORECASE) is not None


def _import_file(path: Path) -> ModuleType:
    import cloudpickle

    if not path.is_file():
        raise InputError(f"The file {path} does not exist.")
    path = path.resolve()
    # A name of its own, so that a file called random.py shadows nothing.
    name = "_hybridplug_file_" + re.sub(r"\W", "_", str(path))
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise InputError(f"{path} is not a Python file.")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"{path.name} cannot be loaded: {_located(error, path)}") from error
    # Workers cannot import it, so its contents travel with the objective.
    cloudpickle.register_pickle_by_value(module)
    return module


def _located(error: BaseException, path: Path) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    return f"{type(error).__name__}: {error}" + (f" (line {lines[-1]})" if lines else "")
