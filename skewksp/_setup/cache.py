"""Owns all that outlives a solve."""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from petsc4py import PETSc

from .._kernels.fused.assembled import AssembledMat
from .._operator.structure import Structure
from .._operator.system import System
from .._operator.watcher import Change, Watcher
from .._petsc.vectors import Resources
from .._solve.inner import InnerSolver

if TYPE_CHECKING:
    from .routes import Route

_T = TypeVar("_T")


class Level(enum.IntEnum):
    """What an item depends on. When that changes, its level is emptied, and so are all the later ones."""

    SIZES = 0
    PATTERN = 1
    VALUES = 2
    #: The settings, the PC and the direction of the solve.
    OPTIONS = 3
    #: The route that is taken.
    SOLVER = 4


class Slot(Generic[_T]):
    """Holds one finished item, and destroys it when it goes."""

    def __init__(self) -> None:
        self.item: _T | None = None
        self.key: Any = None
        self._is_full = False

    def get(self, make: Callable[[], _T], key: Any = None) -> _T:
        """The item. It is made if there is none for this key, which has to be so on all ranks."""
        if not self._is_full or key != self.key:
            self.drop()
            self.item, self.key, self._is_full = make(), key, True
        return self.item  # type: ignore[return-value]

    def drop(self) -> None:
        item, self.item, self.key, self._is_full = self.item, None, None, False
        if hasattr(item, "destroy"):
            item.destroy()  # type: ignore[union-attr]


class Cache:
    """Each field has one owner, which alone fills it."""

    def __init__(self, finds_similar: bool = False) -> None:
        self._slots: list[list[Slot[Any]]] = [[] for _ in Level]
        self._resources = [Resources() for _ in Level]

        # SolverFactory's
        self.watcher, self.symmetric_part_watcher = Watcher(finds_similar), Watcher()
        #: What the watcher has seen since the last analysis, and how often it has seen new values.
        self.pending, self.version = Change.NONE, 0
        self.residual: Slot[PETSc.Vec] = self._slot(Level.SIZES)
        self.solution: Slot[PETSc.Vec] = self._slot(Level.SIZES)
        self.entries: Slot[AssembledMat | None] = self._slot(Level.PATTERN)
        #: That of the last values, which may help with the next.
        self.last_structure: Structure | None = None
        self.structure: Slot[Structure] = self._slot(Level.VALUES)
        #: Request.key of the last solve.
        self.options: tuple[Any, ...] = ()
        self.system: Slot[System] = self._slot(Level.OPTIONS)

        # Those of kernels.py: why the fused kernels cannot serve, and the one set of them that is kept.
        self.obstacle: Slot[str | None] = self._slot(Level.PATTERN)
        self.kernels: Slot[Any] = self._slot(Level.PATTERN)

        # That of routes.py, with its route as the key.
        self.solver: Slot[InnerSolver] = self._slot(Level.SOLVER)

    def _slot(self, level: Level) -> Slot[Any]:
        self._slots[level].append(Slot())
        return self._slots[level][-1]

    @property
    def route(self) -> Route | None:
        return self.solver.key

    def keep(self, level: Level, item: _T) -> _T:
        """For a PETSc object, or the like, that nobody will look up."""
        return self._resources[level].keep(item)

    def clear(self, first: Level = Level.SIZES) -> None:
        """Empties this level and the later ones."""
        for level in range(Level.SOLVER, first - 1, -1):
            for slot in reversed(self._slots[level]):
                slot.drop()
            self._resources[level].close()
        if first <= Level.PATTERN:
            self.last_structure = None
        if first <= Level.OPTIONS:
            self.options = ()
