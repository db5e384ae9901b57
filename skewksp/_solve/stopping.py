"""Who hears of each iteration and says when to stop."""

from .._petsc.ksp import Reason

#: PETSc's.
DEFAULT_DIVTOL = 1e4


class StoppingTest:
    """Plain tolerances, as in PETSc's default test."""

    #: Whether a positive reason from `report` means only that the residual met rtol or atol.
    standard = True
    #: Whether the caller wants max_it iterations and no test.
    skips = False
    #: The iterations that the caller wants in any case.
    min_it = 0
    #: Whether monitors are to see ‖b − Ax‖₂ even where that has to be measured for them.
    wants_two_norm = False

    def __init__(self, rtol: float, atol: float, max_it: int) -> None:
        self.rtol = rtol
        self.atol = atol
        self.max_it = max_it
        self._reference = 0.0

    def begin(self, reference: float) -> None:
        """`reference` is ‖b‖, or the first residual's norm if b = 0."""
        self._reference = reference

    def announce(self, iteration: int, norm: float) -> None:
        """Shows an iterate to the monitors."""

    def report(self, iteration: int, norm: float, monitored: float | None = None) -> int:
        """Announces an iterate, with another norm if one is given, and returns a reason to stop or 0."""
        return self.retest(iteration, norm)

    def retest(self, iteration: int, norm: float) -> int:
        """The reason for another norm of the same iterate."""
        if norm < self.atol:
            return Reason.ATOL
        return Reason.RTOL if norm <= max(self.rtol * self._reference, self.atol) else 0

    def is_mere_growth(self, reason: int) -> bool:
        """Whether the reason says only that the residual has passed a divtol that the user left alone."""
        return False
