"""Gives each worker random numbers of its own, since copies of a generator draw the same."""

import copy
import random
import secrets
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

GLOBAL_GENERATORS = [
    ("random", "_inst"),
    ("numpy.random.mtrand", "_rand"),
    ("torch", "default_generator"),
]
_KINDS = (random.Random, np.random.RandomState, np.random.BitGenerator, np.random.SeedSequence)
# The generators of the last run that was sent off, each with the digest of its state.
_last_sent: list[tuple[Any, bytes]] = []


def is_generator(value: Any) -> bool:
    kind = type(value)
    return issubclass(kind, _KINDS) or kind is getattr(sys.modules.get("torch"), "Generator", None)


def reseed(generator: Any) -> None:
    if isinstance(generator, np.random.SeedSequence):
        # It gives the same numbers as before, but spawns other children.
        state: Any = {**generator.state, "n_children_spawned": secrets.randbits(31)}
        np.random.SeedSequence.__init__(generator, **state)
    elif isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)().state
    elif isinstance(generator, np.random.RandomState):
        bits = getattr(np.random, state_of(generator)["bit_generator"])()
        generator.set_state(state_of(np.random.RandomState(bits)))
    else:
        generator.seed()


def reseed_members(module: Any) -> None:
    for value in list(vars(module).values()):
        own = value.bit_generator if type(value) is np.random.Generator else value
        if is_generator(own):
            reseed(own)


def state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def set_state(generator: Any, state: Any) -> None:
    (generator.setstate if isinstance(generator, random.Random) else generator.set_state)(state)


def sent_before(generators: list[tuple[Any, bytes]]) -> set[int]:
    """The ids of those whose next draws an earlier run's worker may have made."""
    before = {(id(generator), digest) for generator, digest in _last_sent}
    _last_sent[:] = generators
    return {id(one) for one, digest in generators if (id(one), digest) in before}


def ids_copied_with(objects: Iterable[Any]) -> set[int]:
    copied: set[int] = set()
    for one in objects:
        with suppress(Exception):  # what cannot be copied is shared
            memo: dict[int, Any] = {}
            copy.deepcopy(one, memo)
            copied.update(memo)
    return copied
