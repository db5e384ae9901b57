"""What the user hands to a solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from petsc4py import PETSc

from .._operator.symmetric_part import Hints
from .._petsc import is_reused
from .application_pc import ApplicationPC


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


class Operators(NamedTuple):
    mat: PETSc.Mat
    pmat: PETSc.Mat
    #: Of the options for inner solvers.
    prefix: str
    #: Whether PETSc has scaled the system, so that x is not the user's.
    rescaled: bool
    #: Whether the KSP is inside another solver, such as a SNES.
    nested: bool = False
    #: Whether a PC's failure is an error, as with -ksp_error_if_not_converged.
    strict: bool = False


def hints_of(operators: Operators, settings: Settings) -> Hints:
    return Hints(settings.symmetric_part, operators.pmat, f"{operators.prefix}skew_sym_")


class Request(NamedTuple):
    """One call of a solver."""

    operators: Operators
    #: The application's PC, if the solver may use it.
    pc: ApplicationPC | None
    settings: Settings
    b: PETSc.Vec
    x: PETSc.Vec
    transposed: bool

    def choices(self) -> tuple[Any, ...]:
        """The settings that decide on the inner solvers."""
        s = self.settings
        return s.kernels, s.precision, s.route, s.factor_memory, s.transfer, stops_on_error(s)

    def key(self) -> tuple[Any, ...]:
        """All that the inner solvers depend on, besides the matrices' entries."""
        operators, pc, settings, b, x, transposed = self
        vectors = b.getType(), x.getType(), b.getSizes(), x.getSizes()
        given = settings.c and (settings.c, settings.c.stateGet()), settings.check, settings.symmetric_part
        return (
            operators,
            pc and (pc.pc, pc.makeup, is_reused(pc.pc)),
            self.choices(),
            given,
            transposed,
            vectors,
        )
