"""One solve: refinement with each inner solver of a list in turn, until one ends it."""

import math

from .._petsc.ksp import Reason
from .converged import ROUNDING
from .inner import SolverList
from .refinement import Refinement, Task
from .restarts import may_be_singular

#: The last reported norm gives way to the true one if they differ in the first three digits.
_MISLEADING = 1e-3


class Solve:
    def __init__(self, solvers: SolverList, task: Task) -> None:
        self._solvers = solvers
        self._task = task
        #: That with the current inner solver.
        self.refinement = Refinement(solvers.current, task, solvers)

    def run(self, at_zero: bool) -> int:
        """Returns the reason. The caller may know that x is 0."""
        solvers = self._solvers
        task = self._task
        x = self._task.x
        last = self.refinement
        may_return = not at_zero and solvers.may_advance and not last.solver.definite
        guess = task.resources.keep(x.copy()) if may_return else None
        last.begin(at_zero)
        first = last
        while last.finish() < 0 and last.failure and last.count < task.test.max_it and solvers.has_next():
            true = last.abandon()
            if not solvers.advance(last.failure, last.count):
                break
            # These would never remove what the failed solvers have left in or near a null space.
            keeps_errors = solvers.current.is_direct or (
                solvers.current.least_squares and not last.solver.least_squares
            )
            if keeps_errors and may_be_singular(first.start, true):
                x.zeroEntries() if guess is None else guess.copy(x)
            last = self.refinement = Refinement(solvers.current, task, solvers, last.count)
            last.take_over()
        if last.reason < 0 and last.failure and last is not first:
            last.abandon()
        return last.reason

    @property
    def error_bound(self) -> float | None:
        bound = self._task.bound
        last = self.refinement
        if bound is None:
            return None
        return math.inf if last.reason == Reason.NANORINF else bound.value(last.cycle, last.count)

    def final_residual(self, reported: float) -> float:
        """The reported norm, or the true one if that was measured and is clearly different."""
        last = self.refinement
        if last.reason == Reason.NANORINF or last.measured_at != last.count:
            return reported
        true = last.check.last
        gap = abs(true.residual - reported)
        return (
            true.residual if gap > _MISLEADING * true.residual and gap > ROUNDING * true.noise else reported
        )
