"""Finds plugins, and looks up what they offer by kind and name."""

import threading
import traceback
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from types import ModuleType, SimpleNamespace
from typing import Any

import pluggy

from hybridplug._base.errors import InputError, PluginError, PluginWarning, unknown_name
from hybridplug._pipeline.hookspecs import Hooks, hookimpl

PART_HOOKS = {
    "sampler": "hybridplug_samplers",
    "global_phase": "hybridplug_global_phases",
    "switch": "hybridplug_switches",
    "refiner": "hybridplug_refiners",
    "proposer": "hybridplug_proposers",
    "stage": "hybridplug_stages",
    "surrogate": "hybridplug_surrogates",
    "acquisition": "hybridplug_acquisitions",
    "component": "hybridplug_components",
}
HOOKS = PART_HOOKS | {
    "preset": "hybridplug_presets",
    "problem": "hybridplug_problems",
    "command": "hybridplug_commands",
}
CORE_PLUGINS: list[object] = []
"""The core's own parts. They are built on this module, so the package enters them here."""

_BUILT_IN = ("hybridplug_plugins.", "hybridplug_problems.")

# How each kind is used, for a name that was looked up as another kind.
_AS_PART = "get_part({kind!r}, {name!r}) builds it"
_WAYS = {
    **dict.fromkeys(
        ("sampler", "global_phase", "switch", "refiner"), "use Hybrid({kind}={name!r})"
    ),
    **dict.fromkeys(("stage", "proposer"), "use Hybrid(stages=[{name!r}])"),
    **dict.fromkeys(("surrogate", "acquisition"), "use preset('auto', {kind}={name!r})"),
    "preset": "use preset({name!r}), which can also stand for a stage",
    "problem": "use get_problem({name!r}), or pass it to minimize before the algorithm",
    "command": "run `hybridplug {name}` in a terminal",
}


def kind_named(word: str) -> str:
    """A kind as Python spells it, also from the command line's "global-phase" or a plural."""
    kind = str(word).strip().lower().replace("-", "_").replace(" ", "_")
    return next((one for one, hook in HOOKS.items() if hook == f"hybridplug_{kind}"), kind)


@dataclass(frozen=True)
class Entry:
    kind: str
    name: str
    value: Any
    source: str


def new_manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager("hybridplug")
    manager.add_hookspecs(Hooks)
    return manager


def add_plugin(manager: pluggy.PluginManager, plugin: object, source: str) -> None:
    """Register `plugin`, and refuse hooks that nothing would ever call."""
    try:
        manager.register(plugin, source)
        hooks = [caller.name for caller in manager.get_hookcallers(plugin) or []]
        for hook in hooks:
            impls = getattr(manager.hook, hook).get_hookimpls()
            if not hasattr(Hooks, hook) and not any(impl.optionalhook for impl in impls):
                raise unknown_name("hook", hook, (n for n in vars(Hooks) if n[0] != "_"))
        if not hooks:
            raise PluginError("it has no function marked with @hybridplug.hookimpl")
    except Exception:
        if manager.get_plugin(source) is plugin:
            manager.unregister(name=source)
        raise


class Registry:
    def __init__(self) -> None:
        self.manager = new_manager()
        self.broken: dict[str, str] = {}
        self._entries: list[Entry] = []
        self._in_process: dict[str, object] = {}
        self._unsettled: dict[EntryPoint, frozenset[str] | None] = {}
        """Each with the imports that were under way when it was last tried."""
        self._busy: set[EntryPoint] = set()
        for plugin in CORE_PLUGINS:
            self._add(plugin, "hybridplug")
        points = sorted(entry_points(group="hybridplug"), key=lambda point: point.value)
        # Other plugins mostly build on the built-in ones.
        for point in sorted(points, key=lambda point: not point.module.startswith(_BUILT_IN)):
            self._unsettled[point] = None

    def load_plugins(self) -> None:
        """Load whatever is not settled yet. A plugin's own import may lead here again.

        A module that is being imported is only half there. So what it offers, and any failure
        meanwhile, counts only for now.
        """
        importing = _modules_being_imported() if self._unsettled else frozenset()
        for point in list(self._unsettled):
            if point in self._unsettled and point not in self._busy:
                own = any(f"{point.module}.".startswith(f"{name}.") for name in importing)
                if own or self._unsettled[point] != importing:
                    self._load(point, importing, own)

    def _load(self, point: EntryPoint, importing: frozenset[str], half_there: bool) -> None:
        source = f"{point.dist.name if point.dist else point.name} ({point.value})"
        plugin_name = f"{point.name} from {source}"
        self._unsettled[point] = importing
        try:
            plugin = _as_plugin(point.load(), point.name)
            self._busy.add(point)  # its hooks may look names up
            if self.manager.has_plugin(source):
                self._remove(source)
            self._add(plugin, source)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - it must stop nothing else
            self.broken[plugin_name] = cause = f"{type(error).__name__}: {error}"
            if self.manager.has_plugin(source) and not half_there:
                self._remove(source)
            if importing or len(self._busy) > (point in self._busy):
                self._unsettled[point] = importing or None
                return
            warnings.warn(f"The plugin {plugin_name} is left out: {cause}", PluginWarning, 4)
        except KeyboardInterrupt:
            self._unsettled[point] = None
            raise
        else:
            self.broken.pop(plugin_name, None)
        finally:
            self._busy.discard(point)
        if not half_there:
            self._unsettled.pop(point, None)

    def register(self, thing: object, name: str | None) -> None:
        if _is_part_class(thing) and not name:
            raise InputError(f"Give the part a name: register({_describe(thing)}, 'my-name').")
        source = f"{_describe(thing)} (registered as {name!r})" if name else _describe(thing)
        while self.manager.has_plugin(source):
            source += "'"
        try:
            added = self._add(_as_plugin(thing, name), source)
        except Exception as error:
            raise PluginError(f"Cannot register {source}: {error}") from error
        for entry in added:
            if clash := self.clash(entry.kind, entry.name):
                self._remove(source)
                raise PluginError(clash)
        self._in_process[source] = thing

    def unregister(self, thing: object) -> None:
        sources = [source for source, known in self._in_process.items() if known is thing]
        if not sources:
            raise InputError(f"{_describe(thing)} was not registered with hybridplug.register().")
        for source in sources:
            del self._in_process[source]
            self._remove(source)

    def entries(self, kind: str) -> list[Entry]:
        if (kind := kind_named(kind)) not in HOOKS:
            raise unknown_name("kind", kind, HOOKS)
        return sorted((e for e in self._entries if e.kind == kind), key=lambda e: e.name)

    def lookup(self, kind: str, name: str) -> Any:
        if clash := self.clash(kind, name):
            raise PluginError(clash)
        entries = self.entries(kind)
        for entry in entries:
            if entry.name == name:
                return entry.value
        error = unknown_name(kind.replace("_", " "), name, (e.name for e in entries))
        if other := next((e.kind for e in self._entries if e.name == name), None):
            error = InputError(
                f"{name!r} is no {kind.replace('_', ' ')} but a {other.replace('_', ' ')}: "
                f"{_WAYS.get(other, _AS_PART).format(name=name, kind=other)}. {error}"
            )
        if self.broken:
            error = InputError(f"{error} These plugins did not load: {'; '.join(self.broken)}.")
        raise error

    def name_of(self, value: object) -> str | None:
        return next((entry.name for entry in self._entries if entry.value is value), None)

    def clash(self, kind: str, name: str) -> str | None:
        """The message for a name that two plugins claim."""
        sources = [e.source for e in self._entries if (e.kind, e.name) == (kind, name)]
        if len(sources) < 2:
            return None
        return (
            f"The {kind.replace('_', ' ')} {name!r} is registered twice: by "
            f"{' and by '.join(sources)}. Rename or remove one."
        )

    def _add(self, plugin: object, source: str) -> list[Entry]:
        add_plugin(self.manager, plugin, source)
        try:
            added = [
                entry
                for kind, hook in HOOKS.items()
                for impl in getattr(self.manager.hook, hook).get_hookimpls()
                if impl.plugin is plugin
                for entry in _checked_entries(kind, impl.function(), source)
            ]
        except BaseException:
            self.manager.unregister(name=source)
            raise
        self._entries += added
        return added

    def _remove(self, source: str) -> None:
        self.manager.unregister(name=source)
        self._entries = [entry for entry in self._entries if entry.source != source]


def _checked_entries(kind: str, offered: object, source: str) -> list[Entry]:
    if not isinstance(offered, Mapping):
        raise PluginError(f"{HOOKS[kind]} must return a dict by name, not {offered!r}")
    for name, value in offered.items():
        is_part = kind in PART_HOOKS
        fits = _is_part_class(value) and value.kind == kind if is_part else callable(value)
        if not (isinstance(name, str) and fits):
            wanted = f"a subclass of {kind.title().replace('_', '')}" if is_part else "a function"
            raise PluginError(f"{HOOKS[kind]} must map {name!r} to {wanted}, not to {value!r}")
    return [Entry(kind, name, value, source) for name, value in offered.items()]


def _is_part_class(thing: object) -> bool:
    return isinstance(thing, type) and getattr(thing, "kind", None) in PART_HOOKS


def _as_plugin(thing: Any, name: str | None) -> object:
    """A bare part class becomes a plugin that offers it under `name`."""
    if not _is_part_class(thing):
        return thing

    def offer() -> dict[str | None, object]:
        return {name: thing}

    return SimpleNamespace(**{PART_HOOKS[thing.kind]: hookimpl(offer)})


def _describe(thing: object) -> str:
    if isinstance(thing, ModuleType):
        return thing.__name__
    owner = thing if isinstance(thing, type) else type(thing)
    return f"{owner.__module__}.{owner.__qualname__}"


def _modules_being_imported() -> frozenset[str]:
    """Those whose top level is running in this thread, apart from the program itself."""
    frames = [frame for frame, _ in traceback.walk_stack(None)]
    while frames and "importlib._bootstrap" not in frames[-1].f_code.co_filename:
        frames.pop()
    return frozenset(
        str(f.f_globals.get("__name__")) for f in frames if f.f_code.co_name == "<module>"
    )


_lock = threading.RLock()
_registry: Registry | None = None


def registry() -> Registry:
    """The process's registry; the first call loads the installed plugins."""
    global _registry
    with _lock:
        if _registry is None:
            _registry = Registry()
        _registry.load_plugins()
        return _registry


def register(plugin: object, name: str | None = None) -> None:
    """Add a module or object with hooks, or one part class under `name`, to this process."""
    with _lock:
        registry().register(plugin, name)


def unregister(plugin: object) -> None:
    """Take back what `register` added."""
    with _lock:
        registry().unregister(plugin)


def names(kind: str) -> list[str]:
    """The registered names of one kind, such as "preset", "problem" or "refiner"."""
    return sorted({entry.name for entry in registry().entries(kind)})
