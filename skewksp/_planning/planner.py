"""Keeps the analysis and the plan from one solve to the next, for as long as they are valid."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from .._errors import UsageError
from .._operator.structure import Kind, Structure
from .._operator.symmetric_part import Hints
from .._operator.system import System
from .._operator.versions import version
from .._petsc.vectors import Resources, total
from .._solving.plan import Plan
from .kernels import KernelMaker
from .settings import Operator, Settings, stops_on_error
from .workshop import Workshop


class Planner:
    """What keeps and replaces plans. A subclass says how they are made."""

    def __init__(self) -> None:
        self.structure: Structure | None = None
        self.plan: Plan | None = None
        self._structure_key: tuple[Any, ...] = ()
        self._plan_key: tuple[Any, ...] = ()
        self._workshop = Workshop()
        #: What a plan shares with its successors, and what is its own.
        self._shared, self._own = Resources(), Resources()

    def analyse(self, operator: Operator, settings: Settings) -> Structure:
        mat = operator.mat
        if mat.getType() is None or not mat.isAssembled():
            raise UsageError(
                "the operator is not set or not assembled: call KSP.setOperators and Mat.assemble"
            )
        key = version(mat), settings.check, version(settings.symmetric_part)
        if total(mat.comm, key != self._structure_key)[0] or self.structure is None:
            self.forget_values()
            self.structure, self._structure_key = self._find_structure(operator, settings), key
        return self.structure

    def prepare(
        self,
        operator: Operator,
        pc: PETSc.PC | None,
        settings: Settings,
        b: PETSc.Vec,
        x: PETSc.Vec,
        transposed: bool,
    ) -> Plan:
        """The plan for the analysed operator, with work vectors like b and x. The PC may be Unusable."""
        assert self.structure is not None and self.structure.kind is not Kind.NOT_FINITE
        c, preconditioner = settings.c, pc and self._pc_key(pc, operator)
        vectors = b.getType(), x.getType(), b.getSize(), x.getSize()
        key = (
            settings.kernels,
            settings.precision,
            stops_on_error(settings),
            c and (c, c.stateGet()),
            transposed,
            vectors,
            preconditioner,
        )
        if total(b.comm, key != self._plan_key)[0] or self.plan is None:
            self._drop_plan()
            self._residual = self._workshop.get("residual", vectors, b.duplicate)
            self._solution = self._residual
            if total(b.comm, (x.getSizes(), x.getType()) != (b.getSizes(), b.getType()))[0]:
                self._solution = self._workshop.get("solution", vectors, x.duplicate)
            system = System.reduced(operator.mat, self.structure, transposed)
            self.plan, self._plan_key = self._first_plan(operator, system, pc, settings), key
        return self.plan

    def after_solve(self, reason: int) -> None:
        """Hears how a solve has ended."""

    def _find_structure(self, operator: Operator, settings: Settings) -> Structure:
        raise NotImplementedError

    def _first_plan(
        self, operator: Operator, system: System, pc: PETSc.PC | None, settings: Settings
    ) -> Plan:
        raise NotImplementedError

    def _pc_key(self, pc: PETSc.PC, operator: Operator) -> tuple[Any, ...]:
        """What a plan depends on, of the PC."""
        return pc, pc.getType(), operator.pmat, operator.pmat.stateGet()

    def _maker(self, system: System, settings: Settings) -> KernelMaker:
        """For a plan that replaces the last one."""
        self._own.close()
        self.plan = None
        return KernelMaker(
            system, settings.kernels, self._residual, self._solution, self._workshop, self._own
        )

    def _drop_plan(self) -> None:
        self._own.close()
        self._shared.close()
        self.plan, self._plan_key = None, ()

    def forget_values(self) -> None:
        """The kernels and the work vectors stay."""
        self._drop_plan()
        if self.structure is not None:
            self.structure.destroy()
        self.structure, self._structure_key = None, ()

    def clear(self) -> None:
        self.forget_values()
        self._workshop.clear()


def hints_of(operator: Operator, settings: Settings) -> Hints:
    return Hints(settings.symmetric_part, operator.pmat, f"{operator.prefix}skew_sym_")
