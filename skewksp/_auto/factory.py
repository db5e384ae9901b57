"""Auto's part in a set-up and a solve."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from petsc4py import PETSc

from .._kernels.fused.assembled import AssembledMat
from .._methods.s3mr import S3MR
from .._operator.analysis import DIAGONAL_FITS, analyse_entries
from .._operator.structure import Structure
from .._operator.system import System, reduced_system
from .._operator.watcher import Change
from .._petsc.vectors import anywhere
from .._setup.factory import Record, SolverFactory
from .._setup.fit import require_bound
from .._setup.settings import Operators, Request, Settings, hints_of
from . import facts, forced, table
from .cache import AutoCache, AutoSetup
from .choice import Attempts, Plan
from .factors import Factors
from .ledger import Ledger


class AutoFactory(SolverFactory[AutoCache]):
    name, summary, chooses = "Auto", "the route that the matrix's properties favour", True

    def __init__(self) -> None:
        super().__init__(AutoCache)
        self._attempts: Attempts | None = None

    def forget(self) -> None:
        self._attempts = None
        super().forget()

    def watch(self, operators: Operators, settings: Settings) -> Change:
        cache, change = self.cache, super().watch(operators, settings)
        factors, ledger = cache.factors.item, cache.ledger.item
        cache.pattern += change >= Change.PATTERN
        if change >= Change.VALUES:
            self._choose_again()
        self._watch_pmat(operators)
        if change and factors is not None and ledger is not None:
            # Iteration may do well on quite other values, so it gets a new chance unless it keeps losing.
            if change >= Change.VALUES and factors.quote is not None and not ledger.losses.sits_out():
                cache.solver.drop()
                factors.destroy()
            if factors.quote is None:
                ledger.restart()
        return change

    def _watch_pmat(self, operators: Operators) -> None:
        """A shell's routes depend on its Pmat, if the splitting could take that."""
        cache, inverse = self.cache, self.cache.pmat_inverse.item
        if inverse is None or operators.pmat == operators.mat or not operators.pmat.isAssembled():
            return
        change = inverse.look(operators.pmat)
        cache.version += bool(change)
        if change >= Change.VALUES:
            self._choose_again()

    def _choose_again(self) -> None:
        self.cache.plan.drop()
        self.cache.scales.drop()

    def set_up(self, request: Request) -> bool:
        self._take_options(request)
        first = self._prepare(request)[1].routes[0]
        if not first.uses_pc:  # a PC has to wait: PETSc may yet scale the matrix, and call its preSolve
            self.solvers(request)
            self._attempts = None
        return first.uses_pc

    def solvers(self, request: Request) -> Attempts:
        """While PETSc's solver serves similar values, the matrix is not analysed again."""
        if self._take_options(request):
            self._prepare(request)
        self._attempts = Attempts(self.cache, request.operators.mat, partial(self._prepare, request))
        return self._attempts

    def after_solve(self, reason: int, iterations: int) -> bool:
        attempts, self._attempts = self._attempts, None
        return attempts is not None and attempts.end(reason, iterations)

    def record(self) -> Record:
        plan, record = self.cache.plan.item, super().record()
        if plan is None or record.solver is None:
            return record
        failures = tuple(plan.failures[route] for route in plan.passed)
        return record._replace(failures=failures, choice_is_dated=plan.version != self.cache.version)

    def advice(self) -> str:
        cache = self.cache
        factors, plan, solver = cache.factors.item, cache.plan.item, cache.solver.item
        if factors is None or plan is None or solver is None or factors.quote is not None:
            return ""
        if cache.route is not None and cache.route.is_chosen:
            return ""
        if not factors.limit:
            return "ruled out by -ksp_skew_factor_memory 0"
        if factors.failure[0] == cache.version:
            return f"not taken, because {factors.failure[1]}"
        if not plan.may_factorise:
            return ""
        appraisal = factors.appraisal(solver.system.mat, cache.pattern, exact=False)
        return (
            "not yet worth its cost" if appraisal.quotes else f"does not fit: {factors.too_large(appraisal)}"
        )

    def _prepare(self, request: Request) -> tuple[AutoSetup, Plan]:
        cache, (operators, pc, settings, *_) = self.cache, request
        structure = self.analyse(operators, settings)
        cache.options = request.key()
        key: tuple[Any, ...] = (
            structure.kind,
            structure.weights is None,
            request.transposed,
            request.choices(),
        )
        key += pc and (pc.pc, pc.makeup), operators.pmat == operators.mat, operators.strict, operators.nested
        if anywhere(operators.mat.comm, key != cache.plan.key):
            self._choose_again()
        # The options that concern the named methods alone do not reach the routes.
        own = Settings(kernels=settings.kernels, route=settings.route, symmetric_part=settings.symmetric_part)
        setup = self._setup(request._replace(settings=own))
        limit, prefix = settings.factor_memory, f"{operators.prefix}skew_direct_"
        cache.factors.get(partial(Factors, limit, prefix), (limit, prefix))
        cache.ledger.get(Ledger)
        return setup, cache.plan.get(partial(_plan, setup, settings), cache.plan.key or key)

    def _find_structure(
        self, operators: Operators, matrix: AssembledMat | None, settings: Settings
    ) -> Structure:
        hints = hints_of(operators, settings)
        return analyse_entries(operators.mat, matrix, DIAGONAL_FITS, hints, last=self.cache.last_structure)

    def _require_fit(self, operators: Operators, structure: Structure, settings: Settings) -> None:
        require_bound(S3MR, operators, structure, settings)

    def _reduce(self, structure: Structure, transposed: bool, x: PETSc.Vec, b: PETSc.Vec) -> System:
        cache = self.cache
        system = reduced_system(structure, transposed, cache.entries.item, x, b, True, cache.scales.item)
        cache.scales.get(lambda: system.scales)
        return system


def _plan(setup: AutoSetup, settings: Settings) -> Plan:
    found, version = facts.measure(replace(setup, settings=settings)), setup.cache.version
    if settings.route != "auto":
        return Plan(forced.choose(settings.route, found), False, version)
    may_factorise = found.factorises and not found.bounded and found.form is not facts.Form.SKEW
    return Plan(table.choose(found), may_factorise, version)
