"""What a KSP type has to say to get its list of inner solvers, and the steps that all types share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple

from petsc4py import PETSc

from .._errors import Breakdown, UsageError
from .._kernels.fused.assembled import AssembledMat
from .._operator.entries import read
from .._operator.layout import require_vectors
from .._operator.structure import Kind, Structure
from .._operator.system import System, reduced_system
from .._operator.watcher import Change
from .._petsc import Reason
from .._petsc.vectors import anywhere
from .._solve.inner import InnerSolver, SolverList
from .cache import Level
from .routes import CacheType, Failure, Route, Setup
from .settings import Operators, Request, Settings


class Record(NamedTuple):
    """What the last set-up or solve has found and taken. -ksp_view, the command and the benchmark read it."""

    structure: Structure | None
    route: Route | None = None
    #: Of the routes before it.
    failures: tuple[Failure, ...] = ()
    solver: InnerSolver | None = None
    #: Whether the structure is that of earlier values, and whether the choice of the route was made for such.
    is_dated: bool = False
    choice_is_dated: bool = False


class SolverFactory(Generic[CacheType]):
    name: str
    summary: str
    #: Whether the type promises nothing about the iterates on the way, and decides itself when to use the PC.
    chooses = False
    #: Whether it can move to the Galerkin point.
    transfers = False

    def __init__(self, make_cache: Callable[[], CacheType]) -> None:
        self._make_cache, self.cache = make_cache, make_cache()

    def forget(self) -> None:
        """The next solve starts as in a new KSP. Collective."""
        self.cache.clear()
        self.cache = self._make_cache()

    def watch(self, operators: Operators, settings: Settings) -> Change:
        """Comes first in each set-up and solve. `analyse` acts on what it sees."""
        mat, cache, part = operators.mat, self.cache, settings.symmetric_part
        if mat.getType() is None or not mat.isAssembled():
            raise UsageError(
                "the operator is not set or not assembled: call KSP.setOperators and Mat.assemble"
            )
        change = cache.watcher.look(mat)
        if cache.entries.item is not None:  # the arrays may have moved, even with the same values
            cache.entries.item.follow(mat, cache.watcher.rows)
        if part is not None and cache.symmetric_part_watcher.look(part):
            change = max(change, Change.VALUES)
        if change:
            cache.pending, cache.version = max(cache.pending, change), cache.version + 1
        return change

    def analyse(self, operators: Operators, settings: Settings) -> Structure:
        """Raises a UsageError if the type does not suit the operator."""
        cache, key = self.cache, (settings.check, settings.symmetric_part)
        if cache.pending or key != cache.structure.key:
            # The other assembled types are converted to AIJ, and the pattern of that may depend on the
            # values.
            converted = cache.watcher.rows is None and cache.entries.item is not None
            moved = cache.pending is Change.PATTERN or converted
            cache.clear(
                Level.SIZES if cache.pending is Change.SIZES else Level.PATTERN if moved else Level.VALUES
            )
            cache.pending = Change.NONE
        matrix = cache.entries.get(lambda: read(operators.mat))
        if matrix is not None:
            matrix.follow(operators.mat, cache.watcher.rows)
        structure = cache.structure.get(lambda: self._find_structure(operators, matrix, settings), key)
        cache.last_structure = structure
        self._require_fit(operators, structure, settings)
        return structure

    def set_up(self, request: Request) -> bool:
        """Does what can be done before a solve. Tells whether that will start with the PC."""
        raise NotImplementedError

    def solvers(self, request: Request) -> SolverList:
        """Those for a solve."""
        raise NotImplementedError

    def after_solve(self, reason: int, iterations: int) -> bool:
        """Tells whether the PC is still needed."""
        return False

    def record(self) -> Record:
        cache = self.cache
        return Record(cache.structure.item, cache.route, (), cache.solver.item, bool(cache.pending))

    def advice(self) -> str:
        """What there is to say of a factorisation that is not the route. Collective."""
        return ""

    def objection(self, kind: str | None, mat: PETSc.Mat, pmat: PETSc.Mat) -> str | None:
        """Why the type cannot use the PC, as far as that shows without a product."""
        return None

    def _take_options(self, request: Request, changed: bool = False) -> bool:
        """Empties what depends on them if they have changed on any rank, and tells whether they have."""
        key = request.key()
        if changed := anywhere(request.b.comm, changed or key != self.cache.options):
            self.cache.clear(Level.OPTIONS)
            self.cache.options = key
        return changed

    def _setup(self, request: Request) -> Setup[CacheType]:
        """For the analysed operator."""
        (operators, pc, settings, b, x, transposed), cache = request, self.cache
        structure = cache.structure.item
        if structure is None or structure.kind is Kind.NOT_FINITE:
            raise Breakdown(Reason.NANORINF)
        alike, kinds = (
            require_vectors(operators.mat, b, x, transposed),
            (b.getType(), x.getType(), b.getSize()),
        )
        residual = cache.residual.get(b.duplicate, kinds)
        solution = residual if alike else cache.solution.get(x.duplicate, kinds)
        system = cache.system.get(lambda: self._reduce(structure, transposed, solution, residual))
        return Setup(system, operators, settings, pc, residual, solution, cache)

    def _reduce(self, structure: Structure, transposed: bool, x: PETSc.Vec, b: PETSc.Vec) -> System:
        return reduced_system(structure, transposed, self.cache.entries.item, x, b)

    def _find_structure(
        self, operators: Operators, matrix: AssembledMat | None, settings: Settings
    ) -> Structure:
        raise NotImplementedError

    def _require_fit(self, operators: Operators, structure: Structure, settings: Settings) -> None:
        raise NotImplementedError
