"""Plans for one of the named methods."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._errors import UsageError
from .._methods.base import Method
from .._operator.inner_products import Inners
from .._operator.layout import require_layout
from .._operator.structure import Structure, analyse, general
from .._operator.system import System
from .._petsc.vectors import EPS, norm
from .._solving.plan import Plan
from . import precision
from .build import make_plan
from .fit import require_fit
from .planner import Planner, hints_of
from .preconditioning import inner_products_of
from .settings import Operator, Settings


class MethodPlanner(Planner):
    def __init__(self, method: Method) -> None:
        super().__init__()
        self._method = method

    def analyse(self, operator: Operator, settings: Settings) -> Structure:
        """Raises a UsageError if the method does not suit the operator."""
        structure = super().analyse(operator, settings)
        try:
            require_fit(self._method, operator, structure, settings)
        except UsageError:
            self.forget_values()  # the user may mend something that the key does not see
            raise
        return structure

    def _find_structure(self, operator: Operator, settings: Settings) -> Structure:
        if self._method.process == "Lanczos":
            return analyse(operator.mat, settings.check, hints_of(operator, settings))
        return analyse(operator.mat, True, None) if settings.check else general(operator.mat)

    def _first_plan(
        self, operator: Operator, system: System, pc: PETSc.PC | None, settings: Settings
    ) -> Plan:
        method, c = self._method, settings.c
        if c is not None and method.process == "Saunders-Simon-Yip":
            require_layout(c, self._solution.getSizes(), "c")
            if not 0 < norm(c) < math.inf:
                raise UsageError(f"c takes a finite, nonzero vector, but its norm is {norm(c)}")
        inners: Inners = None, None
        if pc:
            left, right = inner_products_of(pc, method, system, self._residual, self._solution)
            inners = self._shared.keep(left), self._shared.keep(right)

        def in_double(why: str | None) -> Plan:
            self.plan = make_plan(method, self._maker(system, settings), settings, inners, False)
            self.plan.notes += [f"precision: double, because {why}"] if why else []
            return self.plan

        if settings.precision != "mixed":
            return in_double(None)
        if why := precision.objection(system):
            return in_double(why)
        plan = make_plan(method, self._maker(system, settings), settings, inners, True)
        if plan.process.eps == EPS:
            plan.notes.append(
                "precision: double, because only kernels that pack the matrix have single precision"
            )
            return plan
        if not precision.has_one_solution(plan, self._solution):
            return in_double(precision.MAY_BE_SINGULAR)
        plan.notes.append(
            "precision: mixed; the cycles are in single precision, x and the true residual in double"
        )
        plan.successor = lambda failure, _: in_double(f"in single precision {failure}")
        return plan
