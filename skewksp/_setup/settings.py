"""The settings of a solver, which are its options and its keyword arguments."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from petsc4py import PETSc

_CHOICES = attrgetter("kernels", "precision", "route", "factor_memory", "transfer", "check", "symmetric_part")


@dataclass(eq=False, kw_only=True)
class Settings:
    kernels: str = "auto"
    #: None leaves the choice to Auto.
    precision: str | None = "double"
    #: The only route that Auto is to take.
    route: str = "auto"
    #: What a factorisation of Auto's may take on each rank, in MB.
    factor_memory: float = 512.0
    check: bool = True
    monitor_error: bool = False
    #: A Vec, or the name of a PETSc binary file.
    exact_solution: Any = None
    transfer: bool = False
    error_rtol: float = 0.0
    error_atol: float = 0.0
    #: The symmetric part of a matrix-free operator.
    symmetric_part: PETSc.Mat | None = None
    #: The second starting vector of USYMLQ and USYMQR.
    c: PETSc.Vec | None = None


def stops_on_error(settings: Settings) -> bool:
    """Not a property, since the public solver classes inherit from Settings."""
    return bool(settings.error_rtol or settings.error_atol)


def choices_of(settings: Settings) -> tuple[Any, ...]:
    """Those that decide on the inner solvers."""
    return *_CHOICES(settings), stops_on_error(settings)
