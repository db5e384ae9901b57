"""The ways in which a solve goes wrong."""


class UsageError(ValueError):
    """The matrix, a vector or an option does not fit the solver. Raised on every rank."""

    __module__ = "skewksp"


class Breakdown(Exception):
    """Numerical trouble, met on every rank. The driver turns it into a negative reason."""

    def __init__(self, reason: int) -> None:
        super().__init__("it broke down")
        self.reason = reason


class Unusable(Exception):
    """A symmetric part or a preconditioner cannot serve, on any rank. The message says why."""
