"""What a KSP type has to say to get its list of inner solvers, and the steps that all types share."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from petsc4py import PETSc

from .._errors import UsageError
from .._kernels.fused.assembled import AssembledMat
from .._operator.entries import read
from .._operator.layout import require_vectors
from .._operator.structure import Structure
from .._operator.system import System, reduced_system
from .._operator.versions import Versions
from .._solve.inner import InnerSolver, SolverList
from .cache import Cache, Level
from .routes import Failure, Route, RouteList, Setup
from .settings import Operators, Request, Settings


class Record(NamedTuple):
    """What the last set-up or solve has found and taken. -ksp_view, the command and the benchmark read it."""

    structure: Structure | None
    route: Route | None = None
    #: Of the routes before it.
    failures: tuple[Failure, ...] = ()
    solver: InnerSolver | None = None
    #: Whether the structure may be that of earlier values.
    is_dated: bool = False


class SolverFactory:
    name: str
    summary: str
    #: Whether the type promises nothing about the iterates on the way, and decides itself when to use the PC.
    chooses = False
    #: Whether it can move to the Galerkin point.
    transfers = False

    def __init__(self) -> None:
        self.cache = Cache()
        #: The -skew_sym_ and -skew_fallback_ options as they were last read.
        self.nested_options: dict[str, str | None] = {}

    def analyse(self, operators: Operators, settings: Settings) -> Structure:
        """Raises a UsageError if the type does not suit the operator."""
        mat, cache, part = operators.mat, self.cache, settings.symmetric_part
        if mat.getType() is None or not mat.isAssembled():
            raise UsageError(
                "the operator is not set or not assembled: call KSP.setOperators and Mat.assemble"
            )
        versions = cache.find(Level.SIZES, "versions") or (Versions(), Versions(), Versions())
        now = versions[0].of(mat)
        values = now.values, settings.check, part and versions[1].of(part)
        cache.validate(mat.comm, Level.SIZES, now.sizes, now.pattern, values)
        cache.put(Level.SIZES, "versions", versions)
        matrix = cache.get(Level.PATTERN, "entries", lambda: read(mat))
        if matrix is not None:
            matrix.follow(mat, versions[0].rows)

        def find() -> Structure:
            last = cache.find(Level.PATTERN, "last structure")
            found = self._find_structure(operators, matrix, settings, last and last[0])
            cache.put(Level.PATTERN, "last structure", [found._replace(solver=None)])
            return found

        structure = cache.get(Level.VALUES, "structure", find)
        try:
            self._require_fit(operators, structure, settings)
        except UsageError:
            cache.clear(Level.VALUES)  # the user may mend something that the keys do not see
            raise
        return structure

    def prepare(self, request: Request) -> RouteList:
        """For the analysed operator, which is finite. A PC that turns out to be of no use raises Unusable."""
        (operators, pc, settings, b, x, transposed), cache = request, self.cache
        separate = pc is not None and operators.pmat != operators.mat
        pmat = cache.find(Level.SIZES, "versions")[2].of(operators.pmat).values if separate else None
        cache.validate(b.comm, Level.OPTIONS, (request.key(), pmat))
        if (routes := cache.find(Level.OPTIONS, "routes")) is not None:
            return routes
        kinds = b.getType(), x.getType(), b.getSize(), x.getSize()
        residual = solution = cache.get(Level.SIZES, "residual", b.duplicate, kinds)
        if not require_vectors(operators.mat, b, x, transposed):
            solution = cache.get(Level.SIZES, "solution", x.duplicate, kinds)
        structure, matrix = cache.find(Level.VALUES, "structure"), cache.find(Level.PATTERN, "entries")
        system = cache.keep(Level.OPTIONS, self._reduce(request, structure, matrix, solution, residual))
        routes = self._list_routes(Setup(system, operators, settings, pc, residual, solution, cache))
        cache.put(Level.OPTIONS, "routes", routes)
        return routes

    def solvers(self, request: Request, prepare: Callable[[], RouteList]) -> SolverList:
        """Those for a solve. `prepare` analyses, prepares and begins."""
        return prepare()

    def after_solve(self, request: Request, reason: int, iterations: int) -> bool:
        """Tells whether the PC is still needed. A reason of 0 stands for an exception."""
        routes = self.cache.find(Level.OPTIONS, "routes")
        if routes is None:
            return False
        routes.end(reason)
        return routes.starts_with_pc or routes.route.uses_pc

    def record(self) -> Record:
        structure, routes = (
            self.cache.find(Level.VALUES, "structure"),
            self.cache.find(Level.OPTIONS, "routes"),
        )
        if (solver := self.cache.find(Level.SOLVER, "solver")) is None:
            return Record(structure)
        hand_over = self.cache.find(Level.OPTIONS, "hand-over")
        return Record(
            structure, routes.route, tuple(routes.failures), solver, bool(hand_over and hand_over.used)
        )

    def objection(self, kind: str | None, mat: PETSc.Mat, pmat: PETSc.Mat) -> str | None:
        """Why the type cannot use the PC, as far as that shows without a product."""
        return None

    def _find_structure(
        self, operators: Operators, matrix: AssembledMat | None, settings: Settings, last: Structure | None
    ) -> Structure:
        raise NotImplementedError

    def _require_fit(self, operators: Operators, structure: Structure, settings: Settings) -> None:
        raise NotImplementedError

    def _reduce(
        self, request: Request, structure: Structure, matrix: AssembledMat | None, x: PETSc.Vec, b: PETSc.Vec
    ) -> System:
        return reduced_system(structure, request.transposed, matrix, x, b)

    def _list_routes(self, setup: Setup) -> RouteList:
        raise NotImplementedError
