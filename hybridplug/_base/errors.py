"""The exceptions and the warning that hybridplug raises."""

import difflib
import warnings
from collections.abc import Iterable
from typing import Any

from hybridplug._base.text import first_few

MOST_CHOICES = 60


class HybridplugError(Exception):
    """Base of every error whose message is written for the user."""

    result: Any = None
    """The run up to the error, where one had begun."""


class InputError(HybridplugError, ValueError):
    """An argument, option, name or file cannot be used."""


class NotAvailable(InputError, AttributeError):
    """Code that was written for plain pymoo reads something that this run does not have."""


class PluginError(HybridplugError):
    """A plugin cannot be loaded, claims a taken name, or broke the contract of its slot."""


class JournalError(HybridplugError):
    """A journal cannot be opened or written. The file is left as it was."""


class EvaluationError(HybridplugError):
    """The objective failed at `x`. `__cause__` holds the original traceback."""

    x: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended the run; `result` holds the best point so far."""

    result: Any = None


class PluginWarning(UserWarning):
    """A broken plugin was left out."""


class RunWarning(UserWarning):
    """A run goes on, but something about it needs the user's attention."""


def warn(text: str) -> None:
    warnings.warn(text, RunWarning, stacklevel=2)


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest right one."""
    choices = sorted(set(known))
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    shown = first_few(choices, MOST_CHOICES) or "none"
    return InputError(f"Unknown {what} {name!r}.{hint} Choices: {shown}.")
