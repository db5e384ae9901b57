"""Owns what outlives a solve."""

import enum
from collections.abc import Callable
from typing import Any, TypeVar

from .._petsc.vectors import Resources

_T = TypeVar("_T")


class Level(enum.IntEnum):
    """What an item depends on. When that changes, its level is emptied, and so are all the later ones."""

    SIZES = 0
    PATTERN = 1
    VALUES = 2
    #: The settings and the PC.
    OPTIONS = 3
    #: The route that is taken.
    SOLVER = 4


class Slot:
    """Holds one item, and destroys it when it goes. It takes only a finished one, so that an exception leaves
    nothing half built."""

    def __init__(self) -> None:
        self.item: Any = None
        self.key: Any = None
        self._is_full = False

    def get(self, make: Callable[[], _T], key: Any = None) -> _T:
        """The item. It is made if there is none for this key, which has to be so on all ranks."""
        if not self._is_full or key != self.key:
            self.drop()
            self.item = make()
            self.key = key
            self._is_full = True
        return self.item

    def drop(self) -> None:
        item = self.item
        self.item = self.key = None
        self._is_full = False
        if hasattr(item, "destroy"):
            item.destroy()


class Cache:
    def __init__(self) -> None:
        self._slots: list[dict[str, Slot]] = [{} for _ in Level]
        self._resources = [Resources() for _ in Level]

    def slot(self, level: Level, name: str) -> Slot:
        slots = self._slots[level]
        return slots.get(name) or slots.setdefault(name, Slot())

    def keep(self, level: Level, item: _T) -> _T:
        """For a PETSc object, or the like, that nobody will look up."""
        return self._resources[level].keep(item)

    def clear(self, first: Level = Level.SIZES) -> None:
        """Empties this level and the later ones."""
        for level in range(Level.SOLVER, first - 1, -1):
            for slot in reversed(self._slots[level].values()):
                slot.drop()
            self._resources[level].close()
