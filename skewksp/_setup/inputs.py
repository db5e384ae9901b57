"""What the user hands to a solver: the settings, the operators, and with them all of one call."""

import copy
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from petsc4py import PETSc

from .._errors import Breakdown
from .._operator.layout import require_vectors
from .._operator.structure import Kind
from .._operator.symmetric_part import Hints
from .._operator.system import System
from .._petsc.ksp import Reason
from .._petsc.pc import is_reused
from .._petsc.vectors import anywhere
from .application_pc import ApplicationPC
from .cache import Level
from .matrix import AnalysedMatrix

_T = TypeVar("_T")
_CHOICES = attrgetter("kernels", "precision", "route", "factor_memory", "transfer", "check", "symmetric_part")


@dataclass(eq=False, kw_only=True)
class Settings:
    """The options of a solver, which are also its keyword arguments."""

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


class Operators(NamedTuple):
    mat: PETSc.Mat
    pmat: PETSc.Mat
    #: Of the options for inner solvers.
    prefix: str = ""
    #: Whether PETSc has scaled the system, so that x is not the user's.
    is_rescaled: bool = False
    #: Whether the KSP is inside another solver, such as a SNES.
    is_nested: bool = False
    #: Whether a PC's failure is an error, as with -ksp_error_if_not_converged.
    is_strict: bool = False

    def hints(self, settings: Settings) -> Hints:
        return Hints(settings.symmetric_part, self.pmat, f"{self.prefix}skew_sym_")


class Setup:
    """One call of a solver, with all that its inner solvers are made from."""

    def __init__(
        self,
        matrix: AnalysedMatrix,
        operators: Operators,
        settings: Settings,
        pc: ApplicationPC | None,
        vectors: tuple[PETSc.Vec, PETSc.Vec],
        transposed: bool = False,
    ) -> None:
        """`pc` is the application's if it may be used, and the `vectors` are like b and x. If any of these
        has changed on any rank, the cache is emptied of the inner solvers."""
        self.matrix = matrix
        self.operators = operators
        self.settings = settings
        self.pc = pc
        self.transposed = transposed
        self.cache = cache = matrix.directions[transposed]
        b, x = vectors
        types = b.getType(), x.getType()
        key: tuple[Any, ...] = operators, choices_of(settings), types, b.getSizes(), x.getSizes()
        key += pc and (pc.pc, pc.makeup, is_reused(pc.pc)), settings.c and (settings.c, settings.c.stateGet())
        last = cache.slot(Level.SIZES, "last call")
        if anywhere(b.comm, key != last.key):
            cache.clear(Level.OPTIONS)
            last.drop()
            are_alike = require_vectors(operators.mat, b, x, transposed)
            residual = cache.slot(Level.SIZES, "residual").get(b.duplicate, types)
            solution = residual if are_alike else cache.slot(Level.SIZES, "solution").get(x.duplicate, types)
            last.get(lambda: (residual, solution), key)
        #: Like b, and free for the kernels to borrow; and a template like x.
        self.residual, self.solution = last.item

    @cached_property
    def system(self) -> System:
        """To be asked once the matrix has been analysed."""
        if self.matrix.structure is None or self.matrix.structure.kind is Kind.NOT_FINITE:
            raise Breakdown(Reason.NANORINF)
        return self.matrix.system(self.transposed, self.solution, self.residual)

    def with_system(self, system: System) -> "Setup":
        other = copy.copy(self)
        other.system = system
        return other

    def keep(self, item: _T) -> _T:
        """For what lives as long as the inner solver that is being made."""
        return self.cache.keep(Level.SOLVER, item)
