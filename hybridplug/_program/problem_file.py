"""Reads a problem file. It is data: only its command is ever run. See docs/problem-file.md."""

import math
import os
import re
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hybridplug._base.errors import InputError, unknown_name, warn
from hybridplug._base.options import checked_values
from hybridplug._base.run_options import RunOptions, options_for, whole_seed
from hybridplug._base.text import listed
from hybridplug._base.toml import errors_at, folded, nearest, read_toml, respelled, versioned
from hybridplug._problem.bounds import read_bounds
from hybridplug._problem.constraints import read_constraints
from hybridplug._problem.domain import Domain
from hybridplug._problem.formulas import Formulas
from hybridplug._problem.goal import GOALS, Goal
from hybridplug._problem.variables import Choice, Integer, Real
from hybridplug._problem.written_values import fixed_values
from hybridplug._program.files import existing
from hybridplug._program.linear_rules import linear_rows
from hybridplug._program.marks import MARK
from hybridplug._program.outputs import Outputs
from hybridplug._program.printed_numbers import Unreadable
from hybridplug._program.program import Program
from hybridplug._program.readings import OUTPUT_OPTIONS, Reading, Written
from hybridplug.tables import read_numbers

FORMAT_VERSION = 2

SECTIONS = (
    *("variables", "program", "outputs", "formulas", "objective"),
    *("limits", "keep_feasible", "guesses", "run"),
)
PROGRAM = ("command", "templates", "files", "stdin", "output", "fail_if", "workdir", "keep")
SETTINGS = ("algorithm", "seed", *options_for("problem file"))
SYNONYMS = {
    **dict.fromkeys(("min", "lower"), "low"),
    **dict.fromkeys(("max", "upper"), "high"),
    "minimise": "minimize",
    "maximise": "maximize",
}
_KINDS = {bool: "true or false", str: "text in quotes", list: "a list", dict: "a table"}
_SHELL_WORDS = ("|", "<", ">", ">>", "2>", "2>&1", "&&", "||", ";", "&")


class ProblemFile(NamedTuple):
    program: Program | None
    """None if the file has no command: its calls are made by hand."""
    goal: Goal
    options: dict[str, Any]
    """Keyword arguments of `minimize`: bounds, objective, constraints, and what else the file sets.
    An `algorithm` is a preset's name, or the Path of a pipeline file."""
    output_names: tuple[str, ...]
    """The outputs that the file lists, or else those that its objective and limits need."""
    formulas: Formulas

    def runnable(self) -> Program:
        if self.program is None:
            raise InputError(
                "The problem file has no command to run. Add one under [program], or make the "
                "calls by hand with `hybridplug ask` and `hybridplug tell`."
            )
        return self.program


def is_problem_file(problem: object) -> bool:
    return isinstance(problem, os.PathLike) or (
        isinstance(problem, str) and problem.lower().endswith(".toml")
    )


def read_problem_file(path: str | os.PathLike[str]) -> ProblemFile:
    with errors_at(os.fspath(path)):
        document = versioned(whole := read_toml(path), "problem", FORMAT_VERSION)
        (version,) = (value for key, value in whole.items() if key not in document)
        return _problem_from(document, Path(path).expanduser().absolute(), version)


def _problem_from(document: dict[str, Any], path: Path, version: int) -> ProblemFile:
    base = path.parent
    homes = dict.fromkeys(SETTINGS, "run") | dict.fromkeys(PROGRAM, "program")
    homes |= dict.fromkeys((*GOALS, "minimise", "maximise", "noisy"), "objective")
    del homes["output"]  # more likely a slip for [outputs]
    for key in (key for key in document if folded(key) in homes):
        raise InputError(f"{key} belongs under the heading [{homes[folded(key)]}].")
    given = respelled(document, "section", SECTIONS)
    guesses = given.pop("guesses", [])
    for name in ("variables", "objective"):
        if not given.get(name):
            raise InputError(f"The section [{name}] is missing or empty.")
    section = {name: _typed(given.get(name, {}), dict, f"[{name}]") for name in SECTIONS}
    bounds = _each("variables", section["variables"], _variable)
    domain = read_bounds(bounds, None, None)
    outputs = _each("outputs", section["outputs"], _output)
    definitions = _each("formulas", section["formulas"], lambda one: _formula(one, base))
    with errors_at("[formulas]"):
        formulas = Formulas.read(definitions, bounds, outputs or None)
        _check_uses(formulas, bounds, outputs)

    def relied_on(name: str) -> str:
        return _output_name(name, outputs, formulas)

    with errors_at("[objective]"):
        goal, options = _objective(section["objective"], relied_on)
    limits = _each("limits", section["limits"], _limit)
    with errors_at("[limits]"):
        limits = {relied_on(name): pair for name, pair in limits.items()}
    rules = _each("keep_feasible", section["keep_feasible"], lambda rule: _rule(rule, domain))
    options |= {"bounds": bounds, "constraints": [*rules.values(), *([limits] if limits else [])]}
    read_constraints(options["constraints"], domain)
    if guesses:
        options["x0"] = _guesses(guesses, domain)
    with errors_at("[run]"):
        options |= _settings(section["run"], base)
    if outputs:
        Outputs.described(outputs, None, None, (), base)
    with errors_at("[program]"):
        further = {"formulas": definitions, "arithmetic": version > 1, "folder": base}
        further["name"] = path.stem
        program = _program(section["program"], outputs, base, names=list(bounds), **further)
    if program:
        _check_reach(program, domain)
    wanted = [*goal.of_outputs(options["objective"]).outputs, *limits]
    inputs = sorted(formulas.behind(formulas.given).difference(bounds))
    names = outputs or dict.fromkeys([*(name for name in wanted if name not in formulas), *inputs])
    return ProblemFile(program, goal, options, tuple(names), formulas)


def _check_reach(program: Program, domain: Domain) -> None:
    """A variable that only a formula uses may be meant so, or its mark may have been forgotten."""
    free = [name for name in domain.names if name not in fixed_values(domain)]
    if unmarked := [name for name in free if name not in program.marked_variables]:
        warn(
            f"Only formulas use {listed(unmarked)}. If the program should get it too, put "
            f"{{{{{unmarked[0]}}}}} into an argument or a template."
        )


def _variable(given: Any) -> Real | Integer | Choice:
    if isinstance(given, list):
        if len(given) != 2 or any(isinstance(bound, str | bool) for bound in given):
            raise InputError(
                f"Write a range as [low, high], with decimal points, and options as "
                f"{{ choices = [...] }}; not {given!r:.80}."
            )
        given = {"low": given[0], "high": given[1]}
    if isinstance(given, str | bool):  # "1 to 3" must not pass for a fixed text
        raise InputError(
            f"Write a range as [low, high], a fixed number without quotes, and text as "
            f"{{ choices = [...] }}; not {given!r:.80}."
        )
    if not isinstance(given, dict):
        given = {"low": given, "high": given}
    keys = _keys(given, ("low", "high", "step", "log", "integer", "choices", "ordered", "when"))
    when = _typed(keys.pop("when"), dict, "when") if "when" in keys else None
    if "choices" in keys:
        options = _typed(keys.pop("choices"), list, "choices")
        ordered = _typed(keys.pop("ordered", False), bool, "ordered")
        if keys or not all(isinstance(option, str | int | float) for option in options):
            raise InputError(
                "choices is a list of texts or numbers, and goes only with ordered and when."
            )
        return Choice(options, ordered=ordered, when=when)
    if "ordered" in keys:
        raise InputError("ordered goes with choices.")
    whole, log = (_typed(keys.pop(key, False), bool, key) for key in ("integer", "log"))
    numbers = {key: _number(value, key) for key, value in keys.items()}
    if whole and not {"low", "high"} <= numbers.keys():
        raise InputError("An integer needs low and high.")
    return (Integer if whole else Real)(**numbers, log=log, when=when)


def _output(given: Any) -> Any:
    return _keys(given, OUTPUT_OPTIONS) if isinstance(given, dict) else given


def _formula(given: Any, base: Path) -> Any:
    """A formula as it stands; or for { file = ..., column = ... }, the numbers there."""
    if not isinstance(given, dict):
        return given
    keys = respelled(given, "key", ("file", "column"))
    if not isinstance(keys.get("file"), str):
        raise InputError('Name measured data as { file = "measured.csv", column = "gain" }.')
    path = existing(keys["file"], base)
    if "column" not in keys:
        return read_numbers(path, columns=(1,)).values.ravel()
    reading = Reading.described({"column": keys["column"], "all": True}, path.name, base)
    try:
        return reading.value(Written(path, [reading.label]))
    except Unreadable as error:
        raise InputError(f"{path.name} {error}.") from None


def _check_uses(formulas: Formulas, bounds: dict[str, Any], outputs: dict[str, Any]) -> None:
    """Refuses arithmetic on text, and a comparison with a text that can never hold."""
    options = {name: one.options for name, one in bounds.items() if isinstance(one, Choice)}
    texts = {name for name, own in options.items() if any(isinstance(one, str) for one in own)}
    texts |= {name for name, one in outputs.items() if isinstance(one, dict) and one.get("text")}
    for formula, expression in formulas.expressions.items():
        with errors_at(f"The formula {formula!r}"):
            for name in sorted(expression.as_numbers & texts):
                raise InputError(
                    f"{name} is text. Compare it with one, as in where({name} == 'a', 1, 2)."
                )
            for name, text in expression.compared:
                if name not in texts and (outputs or name in bounds):
                    raise InputError(f"{name} is a number, so it is never the text {text!r}.")
                if name in options and text not in options[name]:
                    raise unknown_name(f"option of {name}", text, map(str, options[name]))


def _objective(table: dict[str, Any], spelled: Callable[[str], str]) -> tuple[Goal, dict[str, Any]]:
    keys = _keys(table, (*GOALS, "weights", "noisy"))
    wanted = [
        Goal(kind, output=spelled(_typed(name, str, kind)))  # type: ignore[arg-type]
        for kind, names in keys.items()
        if kind in GOALS
        for name in (names if isinstance(names, list) else [names])
    ]
    if not wanted:
        raise InputError('Give one of minimize, maximize and least_squares: minimize = "mass".')
    Goal().of_outputs([one.output for one in wanted])  # refuses a name that comes twice
    kind = (goal := Goal.of_all(wanted)).kind
    options: dict[str, Any] = {"objective": goal.directions or goal.output}
    if "noisy" in keys:
        options["noisy"] = _typed(keys["noisy"], bool, "noisy")
    if kind == "least_squares":
        return Goal.fit(keys.get("weights")), options
    if "weights" in keys:
        raise InputError(f"weights go with least_squares, not with {kind}.")
    return Goal(kind), options


def _output_name(name: str, outputs: dict[str, Any], formulas: Formulas) -> str:
    offered = [*outputs, *formulas.given]
    if (name := nearest(name, offered)) not in offered and outputs:
        raise unknown_name("output", name, offered)
    with_options = {one for one, given in outputs.items() if isinstance(given, dict)}
    for used in sorted(formulas.behind([name]) & with_options):
        for flag in ("optional",) if name in formulas else ("text", "optional"):
            if outputs[used].get(flag):
                raise InputError(f"The output {used!r} is {flag}, so the search cannot rely on it.")
    return name


def _limit(given: Any) -> tuple[Any, Any]:
    keys = _keys(given, ("low", "high", "equals")) if isinstance(given, dict) else {}
    if not keys or ("equals" in keys and len(keys) > 1):
        raise InputError(
            "Write a limit as { high = 250 }, { low = 1, high = 2 } or { equals = 0 }; "
            f"not {given!r:.80}."
        )
    sides = {
        key: [_number(one, key) for one in side] if isinstance(side, list) else _number(side, key)
        for key, side in keys.items()
    }
    return sides.get("low", sides.get("equals")), sides.get("high", sides.get("equals"))


def _rule(rule: Any, domain: Domain) -> Any:
    from scipy.optimize import LinearConstraint

    matrix, lower, upper = linear_rows(_typed(rule, str, "A rule"), domain.names)
    for i in (i for i in domain.options if i not in domain.sizes and matrix[:, i].any()):
        raise InputError(f"The {domain.title(i)} is a choice, so a rule cannot add it up.")
    constraint = LinearConstraint(matrix, lower, upper, keep_feasible=True)
    constraint.rule = rule  # for the result, which says what is active
    return constraint


def _guesses(given: Any, domain: Domain) -> list[dict[str, Any]]:
    fixed, guesses = fixed_values(domain), []
    for place, guess in enumerate(given if isinstance(given, list) else [given], start=1):
        what = f"guess {place}"
        guess = fixed | respelled(_typed(guess, dict, what), f"variable in {what}", domain.names)
        for i, name in enumerate(domain.names):
            if name in guess and i not in domain.options:
                _number(guess[name], f"{name} in {what}")
        domain.encode(guess, what)
        guesses.append(guess)
    return guesses


def _settings(table: dict[str, Any], base: Path) -> dict[str, Any]:
    settings = _keys(table, SETTINGS)

    def read(key: str, given: Any) -> Any:
        if key == "known" and isinstance(given, list):
            return [read(key, _typed(one, str, "Each of known")) for one in given]
        word = _typed(given, str, key).strip()
        is_path = key in ("journal", "known") or word.lower().endswith(".toml")
        return base / Path(word).expanduser() if is_path else word.lower()

    for key in settings.keys() & {"algorithm", "journal", "known", "on_error"}:
        settings[key] = read(key, settings[key])
    if type(settings.get("workers", 1)) is not int:
        raise InputError(f"workers must be a whole number, not {settings['workers']!r:.80}.")
    whole_seed(settings.get("seed"))
    return checked_values("A setting", RunOptions, settings)


def _program(
    table: dict[str, Any], outputs: dict[str, Any], base: Path, **further: Any
) -> Program | None:
    keys = _keys(table, PROGRAM)
    if "command" not in keys:
        if keys:
            raise InputError("command is missing. For calls made by hand, leave the section out.")
        return None
    if not outputs:
        raise InputError("The section [outputs] must say where the program's values stand.")
    command = keys.pop("command")
    if isinstance(command, str):
        command = _split(command, further["arithmetic"])
    _typed(command, list, "command")
    for key in ("templates", "files"):
        paths = keys.get(key, [])
        if key == "templates" and isinstance(paths, dict):
            # TOML reads deck.cir = "..." as a table called deck.
            keys[key] = dict(_flattened(paths))
            continue
        paths = [paths] if isinstance(paths, str) else _typed(paths, list, key)
        paths = [_typed(path, str, f"Each of the {key}") for path in paths]
        keys[key] = paths if key == "files" else {Path(path).name: path for path in paths}
        if len({Path(path).name for path in paths}) < len(paths):
            raise InputError(f"Two of the {key} have the same name.")
    for key in keys.keys() - {"templates", "files", "fail_if"}:
        _typed(keys[key], bool if key == "keep" else str, key)
    if "workdir" in keys:
        keys["workdir"] = base / Path(keys["workdir"]).expanduser()
    return Program(command, outputs=outputs, **further, **keys)


def _split(command: str, has_arithmetic: bool) -> list[str]:
    # A mark stays one word, whatever spaces and quotes it holds.
    marks = [mark[0] for mark in MARK.finditer(command)] if has_arithmetic else []
    plain = MARK.sub(lambda mark: "\0" if has_arithmetic else mark[0].replace(" ", ""), command)
    splitter = shlex.shlex(plain, posix=True)
    splitter.whitespace_split, splitter.escape, splitter.commenters = True, "", ""
    splitter.whitespace += "\xa0"
    if not (words := list(splitter)):
        raise InputError("command is empty.")
    for word in (word for word in words if word in _SHELL_WORDS):
        raise InputError(
            f"No shell reads the command, so {word!r} has no meaning in it. Name an input file "
            "with stdin, or put several steps into a script. What is printed is read anyway."
        )
    return [re.sub("\0", lambda _: marks.pop(0) if marks else "", word) for word in words]


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, _typed(value, str, "Each of the templates")


def _each(section: str, table: dict[str, Any], read: Any) -> dict[str, Any]:
    entries = {}
    for name, given in table.items():
        with errors_at(f"[{section}] {name}"):
            entries[name] = read(given)
    return entries


def _keys(table: dict[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
    return respelled(table, "key", known, SYNONYMS)


def _typed(value: Any, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{what} must be {_KINDS[kind]}, not {value!r:.80}.")
    return value


def _number(value: Any, what: str) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        raise InputError(f"{what} must be a number without quotes or units, not {value!r:.80}.")
    return value
