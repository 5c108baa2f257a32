"""Checks keyword options against the annotations of the class or function that takes them."""

import functools
import inspect
import math
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.numbers import refuse_units


def check_names(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    choices = list(known)
    for name in given:
        if name not in choices:
            raise unknown_name(f"option of {owner}", name, choices)


def checked_values(owner: str, target: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` converted to the types that `target` annotates them with."""
    from pydantic import ValidationError

    checked = dict(values)
    for name, value in values.items():
        if (adapter := _adapter(target, name)) is None:
            continue
        try:
            (checked[name],) = adapter.validate_python((value,))
        except ValidationError as error:
            refuse_units(value, f"{owner}: {name}")
            first = error.errors()[0]
            if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
                raise cause from None
            raise InputError(f"{owner}: {name}={value!r} is not valid. {first['msg']}.") from None
        # pydantic would let NaN through, and turn True into 1.
        result = checked[name]
        if isinstance(result, float | int):
            refuse_units(value, f"{owner}: {name}")
        if (isinstance(result, float) and math.isnan(result)) or (
            isinstance(value, bool) and not isinstance(result, bool)
        ):
            raise InputError(f"{owner}: {name}={value!r} is not valid. Give a number.")
    return checked


def call_with_options(owner: str, function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Call a preset or problem factory, refusing options that it does not take."""
    signature = inspect.signature(function)
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        check_names(owner, options, signature.parameters)
    try:
        signature.bind(**options)
    except TypeError as error:
        raise InputError(f"{owner}: {error}.") from None
    annotated = function.func if isinstance(function, functools.partial) else function
    if isinstance(annotated, type):
        annotated = annotated.__init__  # type: ignore[misc]
    return function(**checked_values(owner, annotated, options))


def publish(package: dict[str, Any]) -> None:
    """Let a package's exceptions and warnings show in tracebacks as a user imports them."""
    for cls in (package[name] for name in package["__all__"]):
        # Other classes keep their module, in which editors and `inspect` look for their source.
        if isinstance(cls, type) and issubclass(cls, BaseException):
            cls.__module__ = package["__name__"]


@functools.lru_cache(maxsize=2048)
def _adapter(target: Any, name: str) -> Any:
    from pydantic import ConfigDict, TypeAdapter

    config = ConfigDict(arbitrary_types_allowed=True)
    try:
        annotation = typing.get_type_hints(target, include_extras=True)[name]
    except (KeyError, NameError, TypeError):
        # No annotation, or one that exists only for type checkers: the value passes as it is.
        return None
    # In a tuple, because pydantic takes no config for a bare dataclass.
    return TypeAdapter(tuple[annotation], config=config)  # type: ignore[valid-type]
