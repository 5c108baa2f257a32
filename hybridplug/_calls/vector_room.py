"""Decides which calls keep their long vectors when there is no room for all."""

import bisect
from collections.abc import Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


class VectorRoom(Generic[Key]):
    """The oldest go first, but the `spared` best and the `spared` latest always stay."""

    def __init__(self, room: int, spared: int) -> None:
        self._room, self._spared = room, spared
        self._sizes: dict[Key, int] = {}
        self._best: list[tuple[tuple[float, float], Key]] = []

    def add(self, key: Key, standing: tuple[float, float], size: int) -> list[Key]:
        """Enter a call with its (violation, value), and return those that must go."""
        self._room -= size - self._sizes.pop(key, 0)
        self._sizes[key] = size
        bisect.insort(self._best, (standing, key), key=lambda entry: entry[0])
        del self._best[self._spared :]
        if self._room >= 0:
            return []
        best, gone = {key for _, key in self._best}, []
        for old, _ in zip(self._sizes, range(len(self._sizes) - self._spared), strict=False):
            if self._room >= 0:
                break
            if old not in best:
                self._room += self._sizes[old]
                gone.append(old)
        for old in gone:
            del self._sizes[old]
        return gone
