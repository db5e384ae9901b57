"""Keeps kernels and work vectors from one plan to the next."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_T = TypeVar("_T")


class Workshop:
    def __init__(self) -> None:
        self._items: dict[str, tuple[Hashable, Any]] = {}

    def get(self, role: str, kind: Hashable, make: Callable[[], _T]) -> _T:
        """The one item in this role. It is made anew if the last was of another kind."""
        if role not in self._items or self._items[role][0] != kind:
            self.drop(role)
            self._items[role] = kind, make()
        return self._items[role][1]

    def drop(self, role: str) -> None:
        if role in self._items:
            self._items.pop(role)[1].destroy()

    def clear(self) -> None:
        for role in list(self._items):
            self.drop(role)
