"""What the user hands to a solver, and what its inner solvers are made from."""

from typing import NamedTuple, TypeVar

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
from .cache import Cache, Level
from .matrix import AnalysedMatrix
from .settings import Settings, choices_of

_T = TypeVar("_T")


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


class Setup(NamedTuple):
    """All that an inner solver is made from."""

    system: System
    operators: Operators
    settings: Settings
    #: The application's PC, if it may be used.
    pc: ApplicationPC | None
    #: Like b, and free for the kernels to borrow; and a template like x.
    residual: PETSc.Vec
    solution: PETSc.Vec
    matrix: AnalysedMatrix
    #: The matrix's cache for this direction of the solve.
    cache: Cache

    def keep(self, item: _T) -> _T:
        """For what lives as long as the inner solver that is being made."""
        return self.cache.keep(Level.SOLVER, item)


class Request(NamedTuple):
    """One call of a solver."""

    matrix: AnalysedMatrix
    operators: Operators
    #: The application's PC, if the solver may use it.
    pc: ApplicationPC | None
    settings: Settings
    b: PETSc.Vec
    x: PETSc.Vec
    transposed: bool

    @property
    def cache(self) -> Cache:
        return self.matrix.directions[self.transposed]

    @property
    def residual(self) -> PETSc.Vec:
        """The work vector of the last `setup`."""
        return self.cache.slot(Level.SIZES, "residual").item

    def take_options(self, changed: bool = False) -> bool:
        """If anything that inner solvers depend on besides the entries has changed on any rank, it empties
        the cache of them. Tells whether it has."""
        matrix, operators, pc, settings, b, x, transposed = self
        key = (
            operators,
            pc and (pc.pc, pc.makeup, is_reused(pc.pc)),
            choices_of(settings),
            settings.c and (settings.c, settings.c.stateGet()),
            (b.getType(), x.getType(), b.getSizes(), x.getSizes()),
        )
        cache = matrix.directions[transposed]
        options = cache.slot(Level.SIZES, "options")
        if changed := anywhere(b.comm, changed or key != options.key):
            cache.clear(Level.OPTIONS)
            options.key = key
        return changed

    def setup(self) -> Setup:
        """For a matrix that has just been analysed."""
        matrix, operators, pc, settings, b, x, transposed = self
        if matrix.structure is None or matrix.structure.kind is Kind.NOT_FINITE:
            raise Breakdown(Reason.NANORINF)
        are_alike = require_vectors(operators.mat, b, x, transposed)
        cache = self.cache
        key = (b.getType(), x.getType())
        residual = cache.slot(Level.SIZES, "residual").get(b.duplicate, key)
        solution = residual if are_alike else cache.slot(Level.SIZES, "solution").get(x.duplicate, key)
        system = matrix.system(transposed, solution, residual)
        return Setup(system, operators, settings, pc, residual, solution, matrix, cache)
