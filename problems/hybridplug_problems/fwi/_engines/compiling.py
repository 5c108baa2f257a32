"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-add and nothing else, so NaN and the order of sums are kept.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
_INLINED: dict[str, Any] = {**_OPTIONS, "forceinline": True, "_nrt": False}


def kernel(function: Function) -> Function:
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold the cache, as in a read-only container
        return njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For helpers that allocate nothing, so need no atomic reference counts in a hot loop."""
    return njit(**_INLINED)(function)
