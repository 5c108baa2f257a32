"""The conformance suite: `check_part(MyPart)` in a test runs a part through the hard cases."""

import inspect
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.global_random import seeded_globals
from hybridplug._base.options import call_with_options, publish
from hybridplug._pipeline.parts import Acquisition, Part, Surrogate, as_part, is_regressor, nested
from hybridplug._pipeline.registry import PART_HOOKS, names, registry
from hybridplug._pipeline.stages import Chain
from hybridplug._problem.fingerprint import LIBRARIES
from hybridplug._run.hybrid import Hybrid
from hybridplug.testing._checks import CHECKS
from hybridplug.testing._faults import Fault, Stuck
from hybridplug.testing._models import faults_of_model
from hybridplug.testing._problems import faults_of_problem
from hybridplug.testing._trials import Trials

__all__ = ["ConformanceError", "check_part"]


class ConformanceError(AssertionError):
    """A part, hybrid or problem failed the suite."""

    faults: dict[str, str]
    """What went wrong and what to do about it, by the name of the check."""


def check_part(
    part: Part | Hybrid | Problem | Callable[..., Any] | str,
    *,
    timeout: float = 30.0,
    noisy: bool = False,
) -> None:
    """Raise ConformanceError unless a part, a hybrid or a problem conforms.

    Args:
        part: The thing itself; or a registered name, or a class or function that builds it, which
            gets its default options.
        timeout: The seconds after which one of the suite's short runs counts as hanging.
        noisy: For a problem whose values are meant to scatter.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line and the message alone
    if not (isinstance(timeout, int | float) and timeout > 0):
        raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    built = _built(part)
    if noisy and not isinstance(built, Problem):
        raise InputError("noisy goes with a problem. Every part is tried on a noisy one anyway.")
    faults: dict[str, Fault] = {}
    with seeded_globals(None):
        if isinstance(built, Problem):
            title, found = built.name(), faults_of_problem(built, timeout, noisy)
        elif isinstance(built, Hybrid):
            title, found = repr(built).partition("\n")[0], _faults_of_hybrid(built, timeout)
        else:
            title, found = repr(built), _faults_of_part(built, timeout)
        for fault in found:
            if all(fault.cause != known.cause for known in faults.values()):
                faults.setdefault(fault.check, fault)
    if faults:
        listed = (f"{name}:\n{textwrap.indent(str(text), '    ')}" for name, text in faults.items())
        error = ConformanceError("\n\n".join([f"{title} does not conform.", *listed]))
        error.faults = {name: str(fault) for name, fault in faults.items()}
        raise error


def _built(given: Any) -> Part | Hybrid | Problem:
    thing = _registered(given) if isinstance(given, str) else given
    if isinstance(thing, type) and issubclass(thing, Part):
        thing = thing()
    elif inspect.isclass(thing) or (callable(thing) and not inspect.isbuiltin(thing)):
        thing = call_with_options(f"{getattr(thing, '__name__', given)}", thing, {})
    if is_regressor(thing):
        return as_part(Surrogate, thing)
    if isinstance(thing, Hybrid | Problem):
        return thing
    if not isinstance(thing, Part) or thing.kind in (None, "component"):
        raise InputError(
            "check_part() takes a Sampler, GlobalPhase, Switch, Refiner, Proposer, Stage, "
            f"Surrogate, Acquisition, Hybrid or pymoo Problem, not {thing!r:.200}. To check a "
            "component, pass a part that has it as an option."
        )
    return thing


def _registered(name: str) -> Any:
    """A part goes before a preset of the same name."""
    for group in (PART_HOOKS, ("preset", "problem")):
        kinds = [kind for kind in group if name in names(kind)]
        if len(kinds) > 1:
            raise InputError(f"{name!r} names a {' and a '.join(kinds)}. Pass the thing itself.")
        if kinds:
            return registry().lookup(kinds[0], name)
    known = (one for kind in (*PART_HOOKS, "preset", "problem") for one in names(kind))
    error = unknown_name("part, preset or problem", name, set(known))
    raise InputError(f"{error} `hybridplug plugins` shows what is installed.")


def _faults_of_part(part: Part, timeout: float) -> Iterator[Fault]:
    if isinstance(part, Surrogate | Acquisition):
        return faults_of_model(part, timeout)
    return _faults_of(Trials(part, timeout))


def _faults_of(trials: Trials) -> Iterator[Fault]:
    for place, check in enumerate(CHECKS):
        try:
            if isinstance(trials.part, check.kinds):
                check.run(trials)
        except Fault as fault:
            fault.fix, fault.check = fault.fix or check.fix, fault.check or check.name
            trials.failed.add(check.name)
            yield fault
            # A part that hangs, or fails the plain run, would do so in every further check.
            if place == 0 or isinstance(fault, Stuck):
                return


def _faults_of_hybrid(hybrid: Hybrid, timeout: float) -> Iterator[Fault]:
    """The author's own parts come first, as a fault shows more clearly in a part alone."""
    sound = True
    for part in {repr(part): part for part in _own_parts(hybrid.stages)}.values():
        for fault in _faults_of_part(part, timeout):
            sound, fault.setting = False, f"{part!r} alone, on {fault.setting}"
            yield fault
    if sound:
        yield from _faults_of(Trials(Chain(hybrid.stages), timeout, hybrid.penalty))


def _own_parts(value: Any) -> Iterator[Part]:
    """A stage may rely on those before it, so stages are checked only in their pipeline."""
    for part in nested(value):
        own = isinstance(part, Part) and type(part).__module__.partition(".")[0] not in LIBRARIES
        if own and part.kind not in (None, "stage", "component"):
            yield part


publish(globals())
