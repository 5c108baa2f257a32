"""Makes a hybrid of what a user gives alone: a name, a part or a pymoo algorithm."""

import copy
from typing import Any

from pymoo.core.callback import Callback

from hybridplug._base.errors import InputError
from hybridplug._pipeline.parts import Part, get_part
from hybridplug._pipeline.registry import names
from hybridplug._run.hybrid import Hybrid, preset
from hybridplug._run.option_hints import OTHER_NAMES


def by_name(name: str, sized: dict[str, Any]) -> Hybrid:
    spelled = name.strip().lower().replace("_", "-")
    for word in (name, spelled):
        if word in names("preset"):
            return preset(word, **sized)
        for kind in ("global_phase", "refiner", "proposer", "sampler"):
            if word in names(kind):
                return of_part(get_part(kind, word), word, sized)
    if ".py" in spelled:
        raise InputError(f"{name!r} is how commands name an object. In Python, import and pass it.")
    if known := OTHER_NAMES.get(spelled.replace("-", "")):
        raise InputError(f"Unknown algorithm {name!r}. Here it is called {known}.")
    return preset(name, **sized)


def of_part(part: Part, name: str, sized: dict[str, Any]) -> Hybrid:
    slots: dict[str, Any] = {"stages": [part]}
    if part.kind in ("global_phase", "refiner", "sampler"):
        slots = {part.kind: part}
    return Hybrid(**slots, **sized, name=name)


def around_pymoo(algorithm: Any, sized: dict[str, Any]) -> Hybrid:
    """A pymoo algorithm alone. The options for a whole run that it was built with take effect."""
    inner = copy.copy(algorithm)
    options = {name: getattr(algorithm, name) for name in ("seed", "save_history", "verbose")}
    options["archive"], inner.archive = copy.deepcopy(algorithm.archive), None
    inner.save_history = False
    if isinstance(algorithm.termination, str | tuple):
        options["termination"], inner.termination = algorithm.termination, None
    if type(algorithm.callback) is not Callback:
        options["callback"] = _CalledInside(algorithm.callback)
    return Hybrid(global_phase=inner, name=type(algorithm).__name__, **options, **sized)


class _CalledInside:
    """Shows as `result.algorithm.callback` the callback that the pymoo algorithm itself calls."""

    def __init__(self, callback: object) -> None:
        self._callback = callback

    def __call__(self, algorithm: object) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._callback, name)
