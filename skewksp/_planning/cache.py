"""Keeps the analysis and the plan from one solve to the next, for as long as they are valid."""

from __future__ import annotations

import math
from typing import Any

from petsc4py import PETSc

from .._errors import UsageError
from .._methods.base import Method
from .._operator.layout import require_layout
from .._operator.structure import Kind, Structure, analyse, general
from .._operator.symmetric_part import Hints
from .._operator.system import System
from .._operator.versions import version
from .._solving.plan import Plan
from .._vectors import norm, total
from .build import make_plan
from .fit import require_fit
from .preconditioning import inner_products_of
from .settings import Operator, Settings


class SetupCache:
    def __init__(self, method: Method) -> None:
        self._method = method
        self.structure: Structure | None = None
        self.plan: Plan | None = None
        self._structure_key: tuple[Any, ...] = ()
        self._plan_key: tuple[Any, ...] = ()

    def analyse(self, operator: Operator, settings: Settings) -> Structure:
        """Raises a UsageError if the method does not suit the operator."""
        method, mat = self._method, operator.mat
        if mat.getType() is None or not mat.isAssembled():
            raise UsageError(
                "the operator is not set or not assembled: call KSP.setOperators and Mat.assemble"
            )
        key = version(mat), settings.check, version(settings.symmetric_part)
        if total(mat.comm, key != self._structure_key)[0] or self.structure is None:
            self.clear()
            if method.process == "Lanczos":
                hints = Hints(settings.symmetric_part, operator.pmat, f"{operator.prefix}skew_sym_")
                self.structure = analyse(mat, settings.check, hints)
            else:
                self.structure = analyse(mat, True, None) if settings.check else general(mat)
            self._structure_key = key
        try:
            require_fit(method, operator, self.structure, settings)
        except UsageError:
            self.clear()  # the user may mend something that the key does not see
            raise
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
        method, structure, mat = self._method, self.structure, operator.mat
        assert structure is not None and structure.kind is not Kind.NOT_FINITE
        c = settings.c if method.process == "Saunders-Simon-Yip" else None
        if c is not None:
            require_layout(c, x.getSizes(), "c")
            if not 0 < norm(c) < math.inf:
                raise UsageError(f"c takes a finite, nonzero vector, but its norm is {norm(c)}")
        preconditioner = pc and (pc, pc.getType(), operator.pmat, operator.pmat.stateGet())
        key = settings.kernels, c and (c, c.stateGet()), transposed, b.getType(), x.getType(), preconditioner
        if total(mat.comm, key != self._plan_key)[0] or self.plan is None:
            self._drop_plan()
            system = System.reduced(mat, structure, transposed)
            inners = inner_products_of(pc, method, system, b, x) if pc else (None, None)
            self.plan, self._plan_key = make_plan(method, system, settings, inners, b, x), key
        return self.plan

    def _drop_plan(self) -> None:
        if self.plan is not None:
            self.plan.resources.close()
        self.plan, self._plan_key = None, ()

    def clear(self) -> None:
        self._drop_plan()
        if self.structure is not None:
            self.structure.destroy()
        self.structure, self._structure_key = None, ()
