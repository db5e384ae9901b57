"""The KSP as a solve's stopping test: its history, monitors and convergence test."""

import math
from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI
from petsc4py import PETSc

from .._petsc.errors import cause
from .._petsc.ksp import Reason, convergence_test, is_watched, minimum_iterations
from .._petsc.vectors import HUGE, anywhere
from .._solve.stopping import DEFAULT_DIVTOL, StoppingTest

#: The largest norm whose square PETSc can form, with room for the sum.
_SQUARABLE = HUGE**0.45
_NO_NORM = PETSc.KSP.NormType.NONE


class KspStoppingTest(StoppingTest):
    def __init__(
        self, ksp: PETSc.KSP, also: Callable[[PETSc.KSP, int, float], None] | None, two_norm: bool
    ) -> None:
        """`also` is one more monitor. `two_norm` says that monitors are promised that norm."""
        rtol, atol, self._divtol, max_it = ksp.getTolerances()
        super().__init__(rtol, atol, max_it)
        self._ksp = ksp
        self._also = also
        self._two_norm = two_norm
        self._announced = -1
        test = convergence_test(ksp)
        self.standard = test == "KSPConvergedDefault"
        self.skips = ksp.getNormType() == _NO_NORM if self.standard else test == "KSPConvergedSkip"
        self.min_it = max_it if self.skips else minimum_iterations(ksp)
        # Python code can raise, or decide, on one rank alone. Only then do ranks have to compare notes.
        in_python = ksp.getMonitor() or (test is None and ksp.getConvergenceTest())
        self._in_python = anywhere(comm := ksp.comm, in_python)
        self._comm = comm.tompi4py() if self._in_python and comm.size > 1 else None

    @cached_property
    def wants_two_norm(self) -> bool:  # type: ignore[override]
        return self._two_norm and anywhere(self._ksp.comm, self._also is not None or is_watched(self._ksp))

    def begin(self, reference: float) -> None:
        super().begin(reference)
        self._ksp.getRhs().stateIncrease()  # PETSc's test would take ‖b‖ from a cache that may be stale
        # PETSc's own test would find ‖b‖ to be 0 or Inf, and then accept anything.
        self._out_of_range = self.standard and not self.skips and not 1 / _SQUARABLE < reference < _SQUARABLE

    def announce(self, iteration: int, norm: float) -> None:
        if iteration == self._announced:
            return
        self._announced = iteration
        ksp = self._ksp
        ksp.setIterationNumber(iteration)
        ksp.setResidualNorm(norm)
        ksp.logConvergenceHistory(norm)
        if self._also is not None:
            self._also(ksp, iteration, norm)
        if self._in_python:
            self.max_it = self._together(self._monitor, iteration, norm)
        else:
            ksp.monitor(iteration, norm)

    def report(self, iteration: int, norm: float, monitored: float | None = None) -> int:
        self.announce(iteration, norm if monitored is None else monitored)
        reason = self.retest(iteration, norm)
        return Reason.ITS if self.skips and iteration >= self.max_it else reason

    def _monitor(self, iteration: int, norm: float) -> int:
        """Returns max_it, since lowering that is a monitor's way to stop a solve."""
        self._ksp.monitor(iteration, norm)
        return self._ksp.getTolerances()[3]

    def retest(self, iteration: int, norm: float) -> int:
        if self._out_of_range:
            return super().retest(iteration, norm)
        if not self._in_python or self.standard:
            return self._ksp.callConvergenceTest(iteration, norm)
        return self._together(self._ksp.callConvergenceTest, iteration, norm)

    def _together(self, callback: Callable[[int, float], int], iteration: int, norm: float) -> int:
        """Runs the user's code so that all ranks raise if one does. All get the lowest result, so
        convergence has to be unanimous."""
        if self._comm is None:
            return callback(iteration, norm)
        try:
            outcome = callback(iteration, norm)
        except BaseException as error:
            self._comm.allreduce((-math.inf, f"rank {self._comm.rank}: {cause(error)!r}"), MPI.MIN)
            raise
        outcome, failure = self._comm.allreduce((outcome, ""), MPI.MIN)
        if failure:
            raise RuntimeError(f"a monitor or convergence test failed on {failure}")
        return outcome

    def is_mere_growth(self, reason: int) -> bool:
        return reason == Reason.DTOL and self.standard and self._divtol >= DEFAULT_DIVTOL
