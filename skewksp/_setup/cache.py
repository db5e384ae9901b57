"""Owns all that outlives a solve."""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import Any, TypeVar

from petsc4py import PETSc

from .._petsc.vectors import largest

_T = TypeVar("_T")
_NOTHING = None, None


class Level(enum.IntEnum):
    """What an item depends on. When that changes, its level is emptied, and so are all the later ones."""

    #: The Mat's type and sizes: work vectors, and what Auto has learnt.
    SIZES = 0
    #: Where its entries are: the fused kernels, with their halo, vectors and format.
    PATTERN = 1
    #: Its values: the structure.
    VALUES = 2
    #: The settings, the PC and the direction of the solve: the reduced system and the PC's inner products.
    OPTIONS = 3
    #: The route that is taken: the inner solver, with its registers.
    SOLVER = 4


class Cache:
    def __init__(self) -> None:
        self._keys: list[Any] = [None] * len(Level)
        #: For each level and name, the item and its kind.
        self._items: list[dict[Any, tuple[Any, Any]]] = [{} for _ in Level]

    def validate(self, comm: PETSc.Comm, first: Level, *keys: Any) -> None:
        """Takes the keys of the levels from `first` on, and empties those whose key has changed on any
        rank."""
        end, stale = first + len(keys), int(first)
        while stale < end and keys[stale - first] == self._keys[stale]:
            stale += 1
        stale = -int(largest(comm, -stale)[0])
        if stale < end:
            self.clear(stale)
            self._keys[first:end] = keys

    def get(self, level: Level, name: str, make: Callable[[], _T], kind: Any = None) -> _T:
        """The item of this name. It is made if there is none of this kind, which has to be so on all
        ranks."""
        found = self._items[level].get(name)
        if found is None or found[1] != kind:
            self.drop(level, name)
            found = self._items[level][name] = make(), kind
        return found[0]

    def find(self, level: Level, name: str) -> Any:
        """The item, or None."""
        return self._items[level].get(name, _NOTHING)[0]

    def put(self, level: Level, name: str, item: Any) -> None:
        self.drop(level, name)
        self._items[level][name] = item, None

    def keep(self, level: Level, item: _T) -> _T:
        """For an item that nobody will look up."""
        self._items[level][object()] = item, None
        return item

    def drop(self, level: Level, name: Any) -> None:
        _destroy(self._items[level].pop(name, _NOTHING)[0])

    def clear(self, first: int = Level.SIZES) -> None:
        """Empties this level and the later ones, newest items first."""
        for level in range(len(self._keys) - 1, first - 1, -1):
            self._keys[level], items = None, self._items[level]
            while items:
                _destroy(items.popitem()[1][0])


def _destroy(item: Any) -> None:
    if hasattr(item, "destroy"):
        item.destroy()
