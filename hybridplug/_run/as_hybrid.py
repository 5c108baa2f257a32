"""Makes a hybrid of what a user gives: a name, a file, a part or a pymoo algorithm."""

import os
from typing import Any

from pymoo.core.algorithm import Algorithm

from hybridplug._base.errors import InputError
from hybridplug._pipeline.parts import Part, get_part
from hybridplug._pipeline.registry import names
from hybridplug._run.hybrid import Hybrid, hybrid_from_file, preset
from hybridplug._run.option_hints import OTHER_NAMES
from hybridplug._run.pymoo_alone import PymooAlone

DEFAULT_PRESET = "auto"


def as_hybrid(algorithm: Any, pop_size: int | None = None) -> Hybrid:
    """The hybrid that a user means by a name, a pipeline file, a part or a pymoo algorithm."""
    sized: dict[str, Any] = {} if pop_size is None else {"pop_size": pop_size}
    if isinstance(algorithm, os.PathLike) or (
        isinstance(algorithm, str) and algorithm.lower().endswith(".toml")
    ):
        return hybrid_from_file(algorithm, pop_size)
    if algorithm is None or isinstance(algorithm, str):
        return by_name(DEFAULT_PRESET if algorithm is None else algorithm, sized)
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm | Part):
        algorithm = algorithm()
    if isinstance(algorithm, Algorithm) and not isinstance(algorithm, Hybrid):
        return PymooAlone(algorithm, **sized)
    if isinstance(algorithm, Part):
        return _of_part(algorithm, algorithm.label, sized)
    if not isinstance(algorithm, Hybrid):
        raise InputError(
            "algorithm must be a name, a pipeline file, a part, a Hybrid or a pymoo algorithm, not "
            f"{algorithm!r:.200}. Bounds go by keyword, as does a guess: minimize(f, bounds=..., "
            "x0=...). Several stages go into Hybrid(stages=[...])."
        )
    if sized:
        raise InputError("This hybrid is already built, so pop_size cannot apply.")
    return algorithm


def by_name(name: str, sized: dict[str, Any]) -> Hybrid:
    spelled = name.strip().lower().replace("_", "-")
    for word in (name, spelled):
        if word in names("preset"):
            return preset(word, **sized)
        for kind in ("global_phase", "refiner", "proposer", "sampler"):
            if word in names(kind):
                return _of_part(get_part(kind, word), word, sized)
    if ".py" in spelled:
        raise InputError(f"{name!r} is how commands name an object. In Python, import and pass it.")
    if known := OTHER_NAMES.get(spelled.replace("-", "")):
        raise InputError(f"Unknown algorithm {name!r}. Here it is called {known}.")
    return preset(name, **sized)


def _of_part(part: Part, name: str, sized: dict[str, Any]) -> Hybrid:
    slots: dict[str, Any] = {"stages": [part]}
    if part.kind in ("global_phase", "refiner", "sampler"):
        slots = {part.kind: part}
    return Hybrid(**slots, **sized, name=name)
