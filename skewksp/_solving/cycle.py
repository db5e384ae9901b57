"""One run of a method, from one true residual, and the way from its normalised problem back to the user's."""

from __future__ import annotations

import math

from .._errors import Breakdown
from .._methods.base import Estimate
from .._operator.problem import Problem
from .._petsc import Reason
from .plan import Plan
from .verdict import Truth


class Cycle:
    def __init__(
        self, plan: Plan, problem: Problem, start: Truth, first: int, again: bool, transfer: bool
    ) -> None:
        """Starts from `plan.residual`, which `start` describes, after `first` iterations. `again` means
        that this is not the first cycle.
        """
        self.plan, self._problem, self.start, self.first = plan, problem, start, first
        process = plan.process
        self._length = (process.restart if again else process.start)(plan.residual, start.residual)
        #: The factors that turn the method's residual and its x into the user's. In another inner
        #: product than the usual one the first is only approximate, and each check corrects it.
        self.residual_unit = start.residual
        self.x_unit = start.residual * self._length / process.unit
        if not 0 < self.x_unit < math.inf:
            raise Breakdown(Reason.INDEFINITE_PC if self._length == 0 else Reason.NANORINF)
        plan.registers.clear()
        self.estimates = plan.recurrence(process, plan.registers, transfer)
        #: That of the current iterate, and whether x holds that iterate.
        self.estimate, self.written = Estimate(1.0), True
        self._base = problem.remember() if start.x else None

    def drop_offset(self) -> None:
        """For a method that has moved on without an estimate: the vectors of the last offset are gone."""
        if self.estimate.offset:
            self.estimate, self.written = self.estimate._replace(offset=(), error=math.inf), False

    def write(self) -> None:
        """Brings x up to date."""
        if self.written:
            return
        with self._problem.reduced_solution() as x:
            self.plan.registers.extract(x, self._base, self.x_unit, self.estimate.offset)
        self.written = True

    def retract(self) -> None:
        """Takes x back to where the cycle started."""
        with self._problem.reduced_solution() as x:
            x.zeroEntries() if self._base is None else self._base.copy(x)
        self.written = True

    def in_own_terms(self, length: float) -> float:
        """What the recurrence should say of the reduced residual, whose norm is `length`."""
        if not length:
            return 0.0
        weight = self.plan.process.measure(self.plan.residual, length) / self._length
        return length / self.start.residual * weight

    @property
    def solution_norm(self) -> float:
        """Roughly ‖x‖, or more."""
        return self.start.x + self.estimate.size * self.x_unit
