"""The ways in which a solve goes wrong."""


class UsageError(ValueError):
    """The matrix, a vector or an option does not fit the solver. Raised on every rank."""

    __module__ = "skewksp"


class Breakdown(Exception):
    """Numerical trouble, met on every rank. The driver turns it into a negative reason."""

    def __init__(self, reason: int) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return "it broke down"


class Unusable(Exception):
    """A symmetric part or a preconditioner cannot serve, on any rank. The message says why."""
