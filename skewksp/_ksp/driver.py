"""Runs the set-ups and solves of one KSP, and puts things right after one that an exception has ended."""

from __future__ import annotations

import math
from contextlib import nullcontext, suppress
from typing import Any

from petsc4py import PETSc

from .. import _petsc
from .._errors import Breakdown
from .._operator.layout import require_vectors
from .._operator.probes import can_start_ilu
from .._operator.structure import Kind
from .._petsc import log
from .._petsc.vectors import Resources, norm
from .._setup.factory import Record, SolverFactory
from .._setup.kernels import warn_if_not_compiled
from .._setup.settings import Operators, Request, Settings
from .._solve.error_bound import ErrorBound
from .._solve.refinement import Refinement
from .monitor import ErrorMonitor, exact_solution
from .outer_pc import OuterPC
from .stopping import KspStoppingTest

#: How the options begin that our own solvers and PCs read, whenever they are made.
_READ_LATER = "skew_", "pc_factor_", "pc_bjacobi_", "sub_"


def _operators(ksp: PETSc.KSP) -> Operators:
    prefix, nested = ksp.getOptionsPrefix() or "", ksp.getTabLevel() > 0
    mat, pmat = ksp.getOperators()
    return Operators(mat, pmat, prefix, _petsc.scales_system(ksp), nested, _petsc.raises_errors(ksp))


def _error_monitor(
    ksp: PETSc.KSP, settings: Settings, x: PETSc.Vec, resources: Resources
) -> ErrorMonitor | None:
    exact = None
    if settings.exact_solution is not None:
        option = f"-{ksp.getOptionsPrefix() or ''}ksp_skew_exact_solution"
        exact = exact_solution(settings.exact_solution, x, option, resources)
    return ErrorMonitor(exact, verbose=True) if settings.monitor_error else None


class Driver:
    def __init__(self, factory: SolverFactory[Any]) -> None:
        self.factory = factory
        self._refinement: Refinement | None = None
        self._final_bound: float | None = None
        #: Whether an exception may have left something in the cache half done. That is emptied at the next
        #: call, which all ranks make together.
        self._is_spoilt = False
        #: The options that were there when the KSP read its own. Frameworks delete them before they solve.
        self._options: dict[str, str | None] = {}
        #: As they were when the running solve began: the log's open events, and the flag for a guess.
        self._depths: dict[str, int] = {}
        self._had_guess = False

    @property
    def error_bound(self) -> float | None:
        return self._final_bound if self._refinement is None else self._refinement.error_bound

    def write_solution(self) -> None:
        if self._refinement is not None:
            self._refinement.write_solution()

    def record(self) -> Record:
        return Record(None) if self._is_spoilt else self.factory.record()

    def forget(self) -> None:
        self.factory.forget()
        self._is_spoilt = False

    def remember_options(self, prefix: str) -> None:
        found = PETSc.Options(prefix).getAll() if prefix else PETSc.Options().getAll()
        now = self._options | {
            prefix + name: text for name, text in found.items() if name.startswith(_READ_LATER)
        }
        if now != self._options:
            self.forget()
            self._options = now

    def _begin(self, ksp: PETSc.KSP) -> OuterPC:
        self._depths, outer = log.depths(), OuterPC.of(ksp)
        if self._is_spoilt:
            self.forget()
            outer.synchronise(ksp)
            outer.recover(ksp, self.factory)
        return outer

    def set_up(self, ksp: PETSc.KSP, settings: Settings) -> None:
        _petsc.collect_garbage(ksp.comm)
        outer, factory, b, x = self._begin(ksp), self.factory, ksp.getRhs(), ksp.getSolution()
        outer.synchronise(ksp)
        self._had_guess = ksp.getInitialGuessNonzero()
        if settings.kernels == "auto":
            warn_if_not_compiled()
        operators, needs_pc = _operators(ksp), False
        with _petsc.remembered(self._options), Resources() as resources:
            factory.watch(operators, settings)
            finite = factory.analyse(operators, settings).kind is not Kind.NOT_FINITE
            waits = outer.before_set_up(ksp, factory, by_itself=not (b and x))
            rows, columns = operators.mat.getSize()
            if not (b and x) and rows == columns:  # otherwise the sizes of b and x depend on the direction
                x, b = map(resources.keep, operators.mat.createVecs())
            if b and x:
                transposed = rows != columns and b.getSize() == columns
                require_vectors(operators.mat, b, x, transposed)
                _error_monitor(ksp, settings, x, resources)
                if finite and not waits:
                    with suppress(Breakdown):  # the solve will meet it again
                        request = Request(operators, outer.offer(ksp, factory), settings, b, x, transposed)
                        needs_pc = factory.set_up(request) and can_start_ilu(operators.pmat)
            outer.settle(ksp, factory, needs_pc)
        self._depths = {}

    def leave_set_up(self, ksp: PETSc.KSP) -> None:
        self._spoil()
        log.event("KSPSetUp").end()

    def solve(self, ksp: PETSc.KSP, settings: Settings, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self._final_bound = None
        ksp.setResidualNorm(math.inf)  # until there is one
        outer, pc = self._begin(ksp), ksp.getPC()
        # Its preSolve has put another system in the user's place.
        hooks = _petsc.outside_pc_hooks(ksp) if pc.getType() == "eisenstat" else nullcontext()
        with hooks, _petsc.remembered(self._options) if self._options else nullcontext():
            try:
                offered = outer.offer(ksp, self.factory)
                reason = self._iterate(
                    ksp, Request(_operators(ksp), offered, settings, b, x, transposed), outer
                )
            except Breakdown as trouble:  # met before the first iteration
                if not math.isfinite(norm(x)):
                    x.zeroEntries()
                reason = trouble.reason
        if reason > 0:
            _petsc.set_failure(pc, False)
        ksp.setConvergedReason(reason)
        self._refinement, self._depths = None, {}

    def _iterate(self, ksp: PETSc.KSP, request: Request, outer: OuterPC) -> int:
        factory, (operators, _, settings, b, x, _) = self.factory, request
        has_guess = ksp.getInitialGuessNonzero()
        factory.watch(operators, settings)
        solvers, bound = factory.solvers(request), None
        if (solver := solvers.current).sigma_min and not operators.rescaled:
            alpha = solver.system.structure.alpha
            bound = ErrorBound(alpha, solver.sigma_min, settings.error_rtol, settings.error_atol)
        with Resources() as resources:
            test = KspStoppingTest(ksp, _error_monitor(ksp, settings, x, resources), factory.chooses)
            residual = factory.cache.residual.item
            solve = self._refinement = Refinement(solvers, test, b, x, residual, resources, bound)
            solve.begin(at_zero=not has_guess)
            reason = solve.finish()
        outer.settle(ksp, factory, factory.after_solve(reason, solve.count))
        self._final_bound, self._had_guess = solve.error_bound, has_guess
        ksp.setResidualNorm(solve.final_residual(ksp.getResidualNorm()))
        return reason

    def leave_solve(self, ksp: PETSc.KSP, transposed: bool) -> None:
        self._spoil()
        # PETSc clears the flag for the time of a solve whose guess it knows to be 0.
        if self._had_guess:
            ksp.setInitialGuessNonzero(True)
        _petsc.leave_solve(ksp, transposed)

    def _spoil(self) -> None:
        self._is_spoilt, self._refinement, depths, self._depths = True, None, self._depths, {}
        log.unwind(depths)
