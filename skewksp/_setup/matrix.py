"""A Mat with all that is known of it. Each KSP and each PC of ours holds one."""

from collections.abc import Sequence
from functools import partial

from petsc4py import PETSc

from .._kernels.fused.assembled import AssembledMat
from .._operator.analysis import Fit, analyse_entries
from .._operator.entries import read
from .._operator.scales import find_scales
from .._operator.structure import Structure
from .._operator.symmetric_part import NO_HINTS, Hints
from .._operator.system import System
from .._operator.watcher import Change, Watcher
from .cache import Cache, Level


class AnalysedMatrix:
    """It follows the Mats that it is shown, and empties its caches of what they have outdated. All methods
    are collective."""

    def __init__(self, balances: bool) -> None:
        """`balances` says that the solvers work on the balanced matrix, and keep its scales while the values
        stay similar."""
        self._balances = balances
        #: For what serves both directions of a solve; and for plain and for transposed solves, so that an
        #: adjoint code can make them in turn.
        self.cache = Cache()
        self.directions = Cache(), Cache()
        self._entries = self.cache.slot(Level.PATTERN, "entries")
        self._structure = self.cache.slot(Level.VALUES, "structure")
        #: That of earlier values on this pattern, which may help with the next.
        self._last_structure: Structure | None = None
        #: How often it has seen values that are not similar, and any new values.
        self.epoch = self.version = 0
        #: Whether the structure has been tested, or only believed.
        self.is_tested = True
        #: Whether the caches are of earlier values, which are similar.
        self.is_dated = False
        self.forget()

    def forget(self) -> None:
        """The next Mat is taken for a new one."""
        self.clear()
        self.watcher = Watcher(finds_similar=self._balances)
        self._symmetric_part_watcher = Watcher()
        self.mat = PETSc.Mat()

    @property
    def entries(self) -> AssembledMat | None:
        """Where they can be read."""
        return self._entries.item

    @property
    def structure(self) -> Structure | None:
        """As last analysed."""
        return self._structure.item

    def look(self, mat: PETSc.Mat, symmetric_part: PETSc.Mat | None = None) -> Change:
        """Comes first in each set-up and solve. Similar values are analysed only when that is asked for."""
        self.mat = mat
        change = self.watcher.look(mat)
        if symmetric_part is not None and self._symmetric_part_watcher.look(symmetric_part):
            change = max(change, Change.VALUES)
        if self.entries is not None:  # the arrays may have moved, even with the same values
            self.entries.follow(mat, self.watcher.rows)
        if change:
            self.version += 1
            self.is_dated = True
        if change >= Change.VALUES:
            self.epoch += 1
        if change >= Change.PATTERN:
            self.clear(Level.SIZES if change is Change.SIZES else Level.PATTERN)
        return change

    def analyse(self, fits: Sequence[Fit], hints: Hints = NO_HINTS, check: bool = True) -> Structure:
        key = check, hints.symmetric_part
        if self.is_dated or key != self._structure.key:
            # Other types than AIJ are converted, and the pattern of that may depend on the values.
            is_converted = self.watcher.rows is None and self.entries is not None
            self.clear(Level.PATTERN if is_converted else Level.VALUES)
            self.is_dated = False
            self.is_tested = check
        entries = self._entries.get(lambda: read(self.mat))
        if entries is not None:
            entries.follow(self.mat, self.watcher.rows)
        find = partial(analyse_entries, self.mat, entries, fits, hints, check, self._last_structure)
        self._last_structure = self._structure.get(find, key)
        return self._last_structure

    def system(self, transposed: bool, x: PETSc.Vec, b: PETSc.Vec) -> System:
        """For a finite matrix that has just been analysed. The vectors are templates."""
        cache = self.directions[transposed]
        structure = self._structure.item

        def reduce() -> System:
            scales = cache.slot(Level.PATTERN, "scales")
            key = self.epoch, structure.kind, structure.weights is None
            known = scales.item if scales.key == key else None
            found = find_scales(structure, transposed, self._balances, known)
            scales.get(lambda: found, key)
            return System(structure, transposed, self.entries, found).with_null_spaces(x, b)

        return cache.slot(Level.OPTIONS, "system").get(reduce)

    def release(self) -> None:
        """Comes last in a set-up. See AssembledMat.release."""
        if self.entries is not None:
            self.entries.release()

    def clear(self, first: Level = Level.SIZES) -> None:
        for cache in *self.directions, self.cache:
            cache.clear(first)
        if first <= Level.PATTERN:
            self._last_structure = None
