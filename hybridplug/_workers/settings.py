"""Settings that Python and well-known libraries keep behind functions, or for each thread."""

import contextvars
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter
from typing import Any, NamedTuple

from hybridplug._problem.objective import Objective
from hybridplug._problem.outcome import Outcome
from hybridplug._problem.points import Array


class _Setting(NamedTuple):
    module: str
    read: Callable[[Any], Any]
    write: Callable[[Any, Any], object]
    per_thread: bool = False


def _pair(module: str, getter: str, setter: str, per_thread: bool = False) -> _Setting:
    read, write = attrgetter(getter), attrgetter(setter)
    return _Setting(module, lambda m: read(m)(), lambda m, value: write(m)(value), per_thread)


def _keywords(module: str, getter: str, setter: str) -> _Setting:
    read, write = attrgetter(getter), attrgetter(setter)
    return _Setting(module, lambda m: read(m)(), lambda m, value: write(m)(**value), True)


def _read_filters(warnings: Any) -> list[Any]:
    # A category goes by its name, since its class would make the worker import its library.
    return [(*one[:2], (one[2].__module__, one[2].__name__), *one[3:]) for one in warnings.filters]


def _write_filters(warnings: Any, filters: list[Any]) -> None:
    warnings.resetwarnings()
    for action, message, (module, name), *place in filters:
        if category := getattr(sys.modules.get(module), name, None):
            warnings.filters.append((action, message, category, *place))


def _read_pandas(pandas: Any) -> dict[str, Any]:
    config = sys.modules["pandas._config.config"]
    options, outdated = vars(config)["_registered_options"], vars(config)["_deprecated_options"]
    return {name: pandas.get_option(name) for name in options if name not in outdated}


def _read_matplotlib(matplotlib: Any) -> dict[str, Any]:
    # The backend belongs to the caller's screen or notebook.
    return {k: v for k, v in dict.items(matplotlib.rcParams) if k not in ("backend", "interactive")}


def _write_changed(get: Any, put: Any, values: dict[Any, Any]) -> None:
    for name, value in values.items():
        if get(name) != value:
            put(name, value)


_SETTINGS = [
    _pair("sys", "getrecursionlimit", "setrecursionlimit"),
    _Setting(
        "locale",
        lambda m: {c: m.setlocale(c) for c in (m.LC_NUMERIC, m.LC_TIME, m.LC_COLLATE)},
        lambda m, v: _write_changed(m.setlocale, m.setlocale, v),
    ),
    _Setting("logging", lambda m: m.root.manager.disable, lambda m, v: m.disable(v)),
    _Setting("warnings", _read_filters, _write_filters),
    _Setting("decimal", lambda m: m.getcontext().copy(), lambda m, v: m.setcontext(v.copy()), True),
    _pair("numpy", "geterrcall", "seterrcall", per_thread=True),
    _keywords("numpy", "geterr", "seterr"),
    _keywords("numpy", "get_printoptions", "set_printoptions"),
    _keywords("scipy.special", "geterr", "seterr"),
    _keywords("sklearn", "get_config", "set_config"),
    _Setting("mpmath", lambda m: m.mp.prec, lambda m, v: setattr(m.mp, "prec", v)),
    _pair("torch", "get_default_dtype", "set_default_dtype"),
    _pair("torch", "get_float32_matmul_precision", "set_float32_matmul_precision"),
    _pair("torch", "are_deterministic_algorithms_enabled", "use_deterministic_algorithms"),
    _pair("torch", "is_grad_enabled", "set_grad_enabled", per_thread=True),
    _Setting(
        "jax",
        lambda m: dict(m.config.values),
        lambda m, v: _write_changed(m.config.values.get, m.config.update, v),
    ),
    _Setting("pandas", _read_pandas, lambda m, v: _write_changed(m.get_option, m.set_option, v)),
    _Setting("matplotlib", _read_matplotlib, lambda m, v: m.rcParams.update(v)),
]


class CallersSetting(NamedTuple):
    """The value that one of these settings has in the caller."""

    number: int
    value: Any

    @property
    def setting(self) -> _Setting:
        return _SETTINGS[self.number]

    def write(self) -> None:
        value = self.value
        # It travels as a pickle of its own, which could import its library if loaded earlier.
        value = pickle.loads(value) if isinstance(value, bytes) else value
        self.setting.write(sys.modules[self.setting.module], value)


def read_settings(only_per_thread: bool = False) -> list[CallersSetting]:
    """Of the libraries that are imported."""
    found = []
    for number, setting in enumerate(_SETTINGS):
        if setting.module in sys.modules and (setting.per_thread or not only_per_thread):
            with suppress(AttributeError, KeyError):  # a release without this setting
                found.append(CallersSetting(number, setting.read(sys.modules[setting.module])))
    return found


class WithThreadSettings:
    """Calls an objective in any thread, with the context variables of the one that made this."""

    def __init__(self, objective: Objective, readings: list[CallersSetting]) -> None:
        self._objective = objective
        self._readings = [reading for reading in readings if reading.setting.per_thread]
        self._context, self._thread = contextvars.copy_context(), threading.local()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._objective, name)

    def call(self, x: Array) -> Outcome:
        if not hasattr(self._thread, "context"):
            self._thread.context = self._context.copy()
            for reading in self._readings:
                if reading.setting.module in sys.modules:
                    self._thread.context.run(reading.write)
        return self._thread.context.run(self._objective.call, x)
