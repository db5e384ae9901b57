"""Runs the set-ups and solves of one KSP, and puts things right after one that an exception has ended."""

import math
import operator
from contextlib import suppress
from typing import Any

from petsc4py import PETSc

from .._errors import Breakdown, UsageError
from .._operator.layout import require_vectors
from .._operator.structure import Kind
from .._petsc import log
from .._petsc.ksp import collect_garbage, leave_solve, options_given, remembered, scales_system
from .._petsc.pc import outside_pc_hooks, set_failure
from .._petsc.vectors import Resources, norm
from .._setup.inputs import Operators, Settings, Setup
from .._setup.kernels import warn_if_not_compiled
from .._setup.matrix import AnalysedMatrix
from .._setup.routes import RouteList, SolverType
from .._solve.error_bound import ErrorBound
from .._solve.refinement import refine
from .._solve.solve import Solve
from . import options
from .monitor import error_monitor
from .outer_pc import OuterPC
from .stopping import KspStoppingTest

#: How the options begin that our own solvers and PCs read, whenever they are made.
_READ_LATER = "skew_", "pc_factor_", "pc_bjacobi_", "sub_"


class Driver:
    def __init__(self, solver_type: SolverType) -> None:
        self.type = solver_type
        #: The handle of the KSP whose last context has left it to the next.
        self.inherited_from = 0
        self.matrix = AnalysedMatrix(balances=solver_type.is_auto)
        #: Those of the last set-up or solve.
        self.routes: RouteList | None = None
        #: The one that is running.
        self._solve: Solve | None = None
        self._final_bound: float | None = None
        #: Whether an exception may have left something in the cache half done. That is emptied at the next
        #: call, which all ranks make together.
        self._was_interrupted = False
        #: The options that were there when the KSP read its own. Frameworks delete them before they solve.
        self._options: dict[str, str | None] = {}
        #: As they were when the running solve began: the log's open events, and the flag for a guess.
        self._depths: dict[str, int] = {}
        self._had_guess = False
        #: The settings that have been found valid.
        self._validated: tuple[Any, ...] = ()

    @property
    def error_bound(self) -> float | None:
        return self._final_bound if self._solve is None else self._solve.error_bound

    def write_solution(self) -> None:
        if self._solve is not None:
            self._solve.write()

    def forget(self) -> None:
        """The next solve starts as in a new KSP. Collective."""
        self.routes = None
        self.matrix.forget()
        self._was_interrupted = False

    def remember_options(self, prefix: str) -> None:
        starts = tuple(prefix + start for start in _READ_LATER)
        given = {name: text for name, text in options_given().items() if name.startswith(starts)}
        if not given.items() <= self._options.items():
            self.forget()
            self._options |= given

    def set_up(self, ksp: PETSc.KSP, settings: Settings) -> None:
        try:
            with remembered(self._options), Resources() as resources:
                self._set_up(ksp, settings, resources)
        except BaseException:
            self._mark_interrupted()
            log.logged("KSPSetUp").end()
            raise
        self._depths = {}

    def _set_up(self, ksp: PETSc.KSP, settings: Settings, resources: Resources) -> None:
        collect_garbage(ksp.comm)
        self._had_guess = ksp.getInitialGuessNonzero()
        outer, operators = self._begin(ksp, settings)
        warn_if_not_compiled(settings.kernels)
        is_finite = self.type.analyse(self.matrix, operators, settings).kind is not Kind.NOT_FINITE
        b = ksp.getRhs()
        x = ksp.getSolution()
        waits = outer.before_set_up(ksp, by_itself=not (b and x))
        rows, columns = operators.mat.getSize()
        if not (b and x):
            if rows != columns:  # the sizes of b and x depend on the direction
                return
            x, b = map(resources.keep, operators.mat.createVecs())
        transposed = rows != columns and b.getSize() == columns
        require_vectors(operators.mat, b, x, transposed)
        error_monitor(ksp, settings, x, resources)
        if is_finite and not waits:
            with suppress(Breakdown):  # the solve will meet it again
                setup = Setup(self.matrix, operators, settings, outer.offer(ksp), (b, x), transposed)
                self.routes = self.type.routes(setup, in_solve=False)

    def solve(self, ksp: PETSc.KSP, settings: Settings, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self._final_bound = None
        ksp.setResidualNorm(math.inf)  # until there is one
        pc = ksp.getPC()
        with Resources() as resources:
            if pc.getType() == "eisenstat":  # its preSolve has put another system in the user's place
                resources.enter_context(outside_pc_hooks(ksp))
            if self._options:
                resources.enter_context(remembered(self._options))
            try:
                outer, operators = self._begin(ksp, settings)
                setup = Setup(self.matrix, operators, settings, outer.offer(ksp), (b, x), transposed)
                reason = self._iterate(ksp, setup, b, x, resources)
            except Breakdown as trouble:  # met outside an inner solver's cycles
                if not math.isfinite(norm(x)):
                    x.zeroEntries()
                reason = trouble.reason
        if reason > 0:
            set_failure(pc, False)
        ksp.setConvergedReason(reason)
        self._solve = None
        self._depths = {}

    def _begin(self, ksp: PETSc.KSP, settings: Settings) -> tuple[OuterPC, Operators]:
        """Looks at what has changed."""
        self._depths = log.depths()
        prefix = ksp.getOptionsPrefix() or ""
        values = options.values_of(settings)
        if not (self._validated and all(map(operator.is_, values, self._validated))):
            options.validate(settings, prefix)
            self._validated = values
        outer = OuterPC.of(ksp)
        outer.move_to_left(ksp)
        if self._was_interrupted:
            self.forget()
            outer.undefer()  # the exception may have come between two of its parts
        self.routes = None
        mat, pmat = ksp.getOperators()
        if mat.getType() is None or not mat.isAssembled():
            raise UsageError(
                "the operator is not set or not assembled: call KSP.setOperators and Mat.assemble"
            )
        self.matrix.look(mat, settings.symmetric_part)
        flags = scales_system(ksp), ksp.getTabLevel() > 0, ksp.getErrorIfNotConverged()
        return outer, Operators(mat, pmat, prefix, *flags)

    def _iterate(self, ksp: PETSc.KSP, setup: Setup, b: PETSc.Vec, x: PETSc.Vec, resources: Resources) -> int:
        settings = setup.settings
        has_guess = ksp.getInitialGuessNonzero()
        routes = self.routes = self.type.routes(setup)
        assert routes is not None
        bound = None
        structure = routes.current.system.structure
        if routes.current.bounds_error and structure.sigma_min and not setup.operators.is_rescaled:
            bound = ErrorBound(structure, settings.error_rtol, settings.error_atol)
        test = KspStoppingTest(ksp, error_monitor(ksp, settings, x, resources), self.type.is_auto)
        solve = self._solve = Solve(test, b, x, setup.residual, resources, bound)
        reason = refine(solve, routes, at_zero=not has_guess)
        routes.finish(reason, solve.count)
        self._final_bound = solve.error_bound
        self._had_guess = has_guess
        ksp.setResidualNorm(solve.final_residual(ksp.getResidualNorm()))
        return reason

    def leave_solve(self, ksp: PETSc.KSP, transposed: bool) -> None:
        """After an exception."""
        self._mark_interrupted()
        # PETSc clears the flag for the time of a solve whose guess it knows to be 0.
        if self._had_guess:
            ksp.setInitialGuessNonzero(True)
        leave_solve(ksp, transposed)

    def _mark_interrupted(self) -> None:
        self._was_interrupted = True
        self._solve = self.routes = None
        depths = self._depths
        self._depths = {}
        log.unwind(depths)
