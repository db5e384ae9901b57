"""Who hears of each iteration and says when to stop: a KSP, or plain tolerances."""

from __future__ import annotations

from collections.abc import Callable

from petsc4py import PETSc

from .._petsc import Reason, convergence_test

_DEFAULT_DIVTOL = 1e4


class Referee:
    """Plain tolerances, as in PETSc's default test."""

    #: Whether a positive reason from `report` means only that the residual met rtol or atol.
    standard = True
    #: Whether the caller wants max_it iterations and no test.
    skips = False

    def __init__(self, rtol: float, atol: float, max_it: int) -> None:
        self.rtol, self.atol, self.max_it = rtol, atol, max_it
        self._first = 0.0

    def report(self, iteration: int, norm: float) -> int:
        """Announces an iteration, and returns a reason to stop or 0."""
        if iteration == 0:
            self._first = norm
        return self.retest(iteration, norm)

    def retest(self, iteration: int, norm: float) -> int:
        """The reason for another norm of the same iterate."""
        if norm < self.atol:
            return Reason.ATOL
        return Reason.RTOL if norm <= max(self.rtol * self._first, self.atol) else 0

    def is_mere_growth(self, reason: int) -> bool:
        """Whether the reason says only that the residual has passed a divtol that the user left alone."""
        return False


class KspReferee(Referee):
    """The KSP's history, monitors and convergence test. `also` is one more monitor."""

    def __init__(self, ksp: PETSc.KSP, also: Callable[[PETSc.KSP, int, float], None] | None) -> None:
        rtol, atol, self._divtol, max_it = ksp.getTolerances()
        super().__init__(rtol, atol, max_it)
        self._ksp, self._also = ksp, also
        test = convergence_test(ksp)
        self._unmeasured = ksp.getNormType() == PETSc.KSP.NormType.NONE
        self.standard, self.skips = (
            test == "default",
            test == "skip" or (self._unmeasured and test == "default"),
        )
        # Python code can raise, or decide, on one rank alone. Only then do ranks have to compare notes.
        self._in_python = bool(ksp.getMonitor() or (test == "custom" and ksp.getConvergenceTest()))
        self._comm = ksp.comm.tompi4py() if self._in_python and ksp.comm.size > 1 else None

    def report(self, iteration: int, norm: float) -> int:
        ksp = self._ksp
        ksp.setIterationNumber(iteration)
        ksp.setResidualNorm(norm)
        ksp.logConvergenceHistory(norm)
        if self._also is not None:
            self._also(ksp, iteration, norm)
        if self._comm is None:
            ksp.monitor(iteration, norm)
            reason = ksp.callConvergenceTest(iteration, norm)
        else:
            self._together(ksp.monitor, iteration, norm)
            reason = self.retest(iteration, norm)
        if self._in_python:
            self.max_it = ksp.getTolerances()[3]  # lowering it is a monitor's way to stop a solve
        return Reason.ITS if self.skips and iteration >= self.max_it else reason

    def retest(self, iteration: int, norm: float) -> int:
        if self._comm is None or self.standard:
            return self._ksp.callConvergenceTest(iteration, norm)
        return self._together(self._ksp.callConvergenceTest, iteration, norm)

    def _together(self, callback: Callable[[int, float], int | None], iteration: int, norm: float) -> int:
        """Runs the user's code so that all ranks raise if one does, and all get the same reason."""
        assert self._comm is not None
        try:
            outcome: int | str = callback(iteration, norm) or 0
        except BaseException as error:
            self._comm.allreduce([f"rank {self._comm.rank}: {error!r}"], _first_concern)
            raise
        (outcome,) = self._comm.allreduce([outcome], _first_concern)
        if isinstance(outcome, str):
            raise RuntimeError(f"a monitor or convergence test failed on {outcome}")
        return outcome

    def is_mere_growth(self, reason: int) -> bool:
        return reason == Reason.DTOL and self.standard and self._divtol >= _DEFAULT_DIVTOL


def _first_concern(a: list[int | str], b: list[int | str]) -> list[int | str]:
    """A failure outranks a reason. Among reasons the lowest wins, so convergence has to be unanimous."""
    return min(a, b, key=lambda item: (0, 0) if isinstance(item[0], str) else (1, item[0]))
