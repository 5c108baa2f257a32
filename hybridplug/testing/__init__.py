"""The conformance suite: `check_part(MyPart)` in a test runs a part through the hard cases."""

import textwrap

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.options import publish
from hybridplug._pipeline.parts import Part
from hybridplug._pipeline.registry import PART_HOOKS, registry
from hybridplug.testing._checks import CHECKS
from hybridplug.testing._faults import Fault, Stuck
from hybridplug.testing._trials import Trials, own_global_random

__all__ = ["ConformanceError", "check_part"]


class ConformanceError(AssertionError):
    """A part failed the suite."""

    faults: dict[str, str]
    """What went wrong and what to do about it, by the name of the check."""


def check_part(part: Part | type[Part] | str, *, timeout: float = 30.0) -> None:
    """Raise ConformanceError unless a sampler, global phase, switch, refiner or stage conforms.

    Args:
        part: A configured part, or a class or registered name, which gets its default options.
        timeout: The seconds after which one of the suite's short runs counts as hanging.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line and the message alone
    if not (isinstance(timeout, int | float) and timeout > 0):
        raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    built = _built(part)
    faults = _faults_of(Trials(built, timeout))
    if faults:
        listed = (f"{name}:\n{textwrap.indent(str(text), '    ')}" for name, text in faults.items())
        error = ConformanceError("\n\n".join([f"{built!r} does not conform.", *listed]))
        error.faults = {name: str(fault) for name, fault in faults.items()}
        raise error


def _built(part: object) -> Part:
    if isinstance(part, str):
        kinds = [kind for kind in PART_HOOKS if part in _names(kind)]
        if not kinds:
            error = unknown_name("part", part, (n for kind in PART_HOOKS for n in _names(kind)))
            raise InputError(f"{error} `hybridplug plugins` shows what is installed.")
        if len(kinds) > 1:
            raise InputError(f"{part!r} names a {' and a '.join(kinds)}. Pass the class.")
        part = registry().lookup(kinds[0], part)
    if isinstance(part, type) and issubclass(part, Part):
        part = part()
    if not isinstance(part, Part) or part.kind in (None, "component"):
        raise InputError(
            f"check_part() takes a Sampler, GlobalPhase, Switch, Refiner or Stage, not {part!r}. "
            "To check a component, pass a part that has it as an option."
        )
    return part


def _names(kind: str) -> list[str]:
    return [entry.name for entry in registry().entries(kind)]


def _faults_of(trials: Trials) -> dict[str, Fault]:
    faults: dict[str, Fault] = {}
    with own_global_random():
        for place, check in enumerate(CHECKS):
            try:
                check.run(trials)
            except Fault as fault:
                fault.fix = fault.fix or check.fix
                name = fault.check or check.name
                if all(fault.symptom != known.symptom for known in faults.values()):
                    faults.setdefault(name, fault)
                # A part that hangs, or fails the plain run, would do so in every further check.
                if place == 0 or isinstance(fault, Stuck):
                    break
    return faults


publish(globals())
