"""Measures what Auto's choice rests on."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from .. import _petsc
from .._kernels.fused.csr import masked
from .._operator import probes
from .._operator.layout import same_layout
from .._operator.structure import Kind, Structure
from .._operator.system import System
from .._petsc.vectors import COMPLEX, anywhere, dot, norm, owned, spread, total
from .._setup.application_pc import WEAKER_THAN_ILU
from .._setup.kernels import obstacle
from .._setup.routes import Setup
from .._setup.settings import stops_on_error
from .._setup.split_inverse import SplitInverse, objection
from . import pattern
from .cache import AutoSetup

#: ‖S‖ / ‖H‖ after balancing, from which on ILU's sweeps grow. Upwinding keeps that ratio below 1. The second
#: is the same for ‖A‖ / |alpha|.
_LONG_STEP, _LONG_SHIFTED_STEP = 1.2, 2.5
#: From this ‖A‖ / |alpha| on, a diagonal entry may stand for a zero. If the diagonal varies by as much, it
#: may from the second figure on, which is also for the norm of one balanced row.
_STIFF, _SPOILT = 1e3, 200.0
#: A digit takes 2.3 ‖S‖₂ / |alpha| steps, and ‖S‖₂ is about twice the root mean square.
_KRYLOV_STEPS = 36
#: PETSc's solver gets a balanced copy from this factor between the rows' scales on. Below it the small rows
#: need at most three more digits. A copy with its own ILU costs nothing in each iteration, so it is taken
#: earlier. But where ILU is exact those digits are free, and the copy is not.
_RESCALED, _RESCALED_FOR_ILU, _RESCALED_FOR_EXACT_ILU = 1e3, 8.0, 1e6
#: PETSc's ILU takes a pivot below 2e-14 for zero, whatever the size of the matrix.
_TINY_PIVOT = 1e-11
#: For upwind DG this share is 0.7, and for continuous elements 0.
_UPWIND = 0.2
#: With the rest of a row below this share of its diagonal, one iteration with ILU can go three digits past
#: the tolerance.
_DOMINANT = 0.25
#: A sample has to give ‖B‖² to within this factor. One that misses a few large entries can make a symmetric
#: matrix look skew.
_REPRESENTATIVE = 1.5


class Form(enum.Enum):
    SHIFTED = "alpha I + S or D + S"
    SKEW = "S"
    GENERAL = "any other square matrix"
    RECTANGULAR = "not square"


class Facts(NamedTuple):
    form: Form
    #: ‖A‖/|alpha| for a shifted matrix, and ‖S‖/‖H‖ for a general one.
    skewness: float = 0.0
    #: The entries on a rank, on average. A matrix whose entries cannot be read counts as large.
    entries: float = math.inf
    #: Whether the fused kernels can pack the matrix, whether it also has the diagonal that the splitting
    #: needs, and whether they may use single precision.
    packs: bool = True
    splits: bool = True
    mixed: bool = True
    complex: bool = False
    has_adjoint: bool = True
    #: Whether the entries cannot be read, so that a product is all that there is.
    shell: bool = False
    #: For a shell whose Pmat the splitting can take: ‖S‖ / ‖H‖ of that, or 0 if ILU is nearly exact.
    pmat_skewness: float | None = None
    #: Whether the entries lie on a few diagonals, as on a grid.
    grid: bool = True
    #: Whether the pattern makes ILU nearly exact, and whether upwinding leaves the matrix nearly triangular.
    exact_ilu: bool = False
    upwind: bool = False
    #: Whether it is D + S only outside some Dirichlet rows.
    dirichlet: bool = False
    #: Whether it is D + S.
    scaled: bool = False
    #: Whether the diagonal is tiny beside the rest; and whether it is so in some rows only, so that scaling
    #: by it makes the matrix worse.
    stiff: bool = False
    spoilt: bool = False
    #: Whether PETSc's solver is to get a balanced copy of the matrix.
    rescaled: bool = False
    #: Whether it has to get a copy with a PC of our own, and whether ILU would be better than the PC given.
    private_pc: bool = False
    weak_pc: bool = False
    #: Whether a factorisation is possible at all.
    factorises: bool = False
    #: Whether PETSc has chosen the PC, and whether it is more than a smoother, as multigrid or LU are.
    default_pc: bool = True
    strong_pc: bool = False
    #: Whether it is a complete factorisation, which Firedrake fills in by itself.
    direct_pc: bool = False
    #: Whether the KSP is inside another solver, such as Newton's method.
    nested: bool = False
    #: Whether the diagonal dwarfs the rest as well. ILU then goes far past the tolerance in one iteration,
    #: which may save that solver a step.
    overshoots: bool = False
    #: Whether the solve is to stop on the error bound, which only Lanczos has.
    bounded: bool = False

    @property
    def single(self) -> bool:
        """Whether the routes that can are to take single precision."""
        return self.packs and self.mixed

    @property
    def is_long_step(self) -> bool:
        """Whether ILU is likely to fail."""
        return self.skewness >= (_LONG_SHIFTED_STEP if self.form is Form.SHIFTED else _LONG_STEP)

    @property
    def splits_pmat(self) -> bool:
        return (self.pmat_skewness or 0.0) >= _LONG_STEP

    @property
    def krylov_steps(self) -> float:
        """The products that alpha I + S takes for eight digits without a preconditioner."""
        return _KRYLOV_STEPS * self.skewness

    @property
    def fused_step(self) -> float:
        """The work of a Lanczos step. A grid's diagonals need no indices."""
        if not self.packs:
            return 2.0
        return (0.4 if self.grid and self.form is Form.SHIFTED else 1.0) * (0.6 if self.single else 1.0)


def has_strong_pc(setup: Setup) -> bool:
    return anywhere(setup.system.mat.comm, setup.pc is not None and setup.pc.makeup.is_strong)


def _has_diagonal(system: System) -> bool:
    view = system.structure.view
    return view.pivots[0] > 0 if view.entries else system.balanced is not None


def _skewness(system: System, pairs: pattern.Pairs | None) -> float:
    """‖S‖ / ‖H‖ of the balanced matrix B, in the Frobenius norm. Balancing has found ‖B‖, and a sample of the
    entries tells the two parts apart. Failing that, two products give the trace of B², which is ‖H‖² − ‖S‖².

    Each diagonal entry is turned to 1 first. That tells convection from the iK of Schrödinger's equation,
    which is skew-Hermitian too, but which ILU copes with as it does with K.
    """
    mat, (left, right) = system.mat, system.balanced or (np.ones(1), np.ones(1))
    if COMPLEX and (diagonal := probes.nonzero_diagonal(mat)) is not None:
        left = left * (abs(diagonal) / diagonal)
    if pairs is not None and _has_diagonal(system):
        rows, apart = mat.getSize()[0], system.scales.boundary
        squares = rows * system.scales.corrections.size**2 + (apart.total if apart else 0)
        whole, hermitian = pairs.squares(*(masked(scale, system.absent) for scale in (left, right)))
        if squares / _REPRESENTATIVE < rows + whole < squares * _REPRESENTATIVE:
            # Whichever part is the smaller is taken from the sample.
            skew = whole - hermitian if 2 * hermitian > whole - rows else squares - rows - hermitian
            return math.sqrt(max(skew, 0.0) / (squares - skew))
    with (
        probes.probe(mat, 14, right) as (u, image),
        owned(u.duplicate()) as second,
        np.errstate(all="ignore"),
    ):
        image.getArray()[:] *= left
        size = norm(image) or 1.0
        image.getArray()[:] *= right / size
        mat.mult(image, second)
        second.getArray()[:] *= left / right
        ratio = dot(second, u) / size
    return math.sqrt(max(1 - ratio, 0.0) / max(1 + ratio, 1e-6)) if math.isfinite(ratio) else 0.0


def _stiffness(structure: Structure) -> float:
    """‖A‖ / |alpha|, or 0 without a shift."""
    return structure.scaled_norm / abs(structure.alpha or math.inf)


def _pmat_skewness(setup: AutoSetup) -> float | None:
    mat, pmat, *_ = setup.operators
    if pmat == mat or setup.settings.kernels == "portable" or objection(pmat) or not same_layout(mat, pmat):
        return None
    system = setup.cache.pmat_inverse.get(SplitInverse).analyse(pmat)
    structure, entries = system.structure, system.structure.view.entries
    if entries is None:
        return None
    try:
        if not _has_diagonal(system):
            return None
        if pattern.suits_ilu(entries):
            return 0.0
        if structure.kind is Kind.GENERAL:
            return _skewness(system, pattern.Pairs(entries))
        return math.sqrt(max(_stiffness(structure) ** 2 - 1, 0.0))
    finally:
        entries.release()


def _cannot_be_applied(setup: Setup) -> bool:
    """Whether the PC works only with its hooks, or is PETSc's default and its failure would be an error."""
    pc = setup.pc
    return pc is not None and (pc.makeup.kind == "eisenstat" or (pc.is_default and setup.operators.strict))


def _has_weak_pc(setup: Setup) -> bool:
    """Whether it is one that frameworks fill in, unless PETSc's solver is asked for with it."""
    pc, (mat, pmat, *_) = setup.pc, setup.operators
    if pc is None or pmat != mat or (setup.settings.route == "petsc" and not pc.is_default):
        return False
    return pc.makeup.kind in WEAKER_THAN_ILU


def _needs_rescaling(setup: Setup, exact_ilu: bool, weak_pc: bool) -> bool:
    system, view = setup.system, setup.system.structure.view
    if view.entries is None or setup.pc is None:
        return False
    balanced = system.scales.balanced
    imbalance = spread(view.comm, masked(balanced[system.transposed], system.absent)) if balanced else 1.0
    if setup.pc.is_default or weak_pc:
        limit = _RESCALED_FOR_EXACT_ILU if exact_ilu else _RESCALED_FOR_ILU
        return imbalance > limit or 0 < view.pivots[0] < _TINY_PIVOT
    return imbalance >= _RESCALED


def _is_dominant(setup: Setup) -> bool:
    structure, view = setup.system.structure, setup.system.structure.view
    if not view.pivots[0]:
        return False
    if structure.kind is Kind.GENERAL or structure.weights is not None:
        size = setup.system.scales.corrections.size if structure.weights is None else structure.scaled_norm
        return size < math.hypot(1, _DOMINANT)
    (squares,) = total(view.mat.comm, np.square(view.row_sizes().coupling).sum())
    return squares < _DOMINANT**2 * view.mat.getSize()[0]


def measure(setup: AutoSetup) -> Facts:
    system, settings = setup.system, setup.settings
    mat, structure, matrix = system.mat, system.structure, system.assembled
    if not structure.view.square:
        return Facts(Form.RECTANGULAR)
    form = Form.GENERAL if structure.kind is Kind.GENERAL else Form.SHIFTED if structure.alpha else Form.SKEW
    pairs = pattern.Pairs(structure.view.entries) if form is Form.GENERAL and structure.view.entries else None
    facts = Facts(
        form,
        _skewness(system, pairs) if form is Form.GENERAL else _stiffness(structure),
        packs=matrix is not None and settings.kernels != "portable" and obstacle(setup) is None,
        splits=False,
        mixed=settings.precision != "double",
        complex=COMPLEX,
        has_adjoint=probes.adjoint_product(mat) is not None and not _petsc.hides_parts(mat),
        shell=not _petsc.is_assembled_on_host(mat),
        dirichlet=structure.dirichlet is not None,
        scaled=structure.kind is Kind.DIAGONAL,
        default_pc=setup.pc is None or setup.pc.is_default,
        strong_pc=has_strong_pc(setup),
        direct_pc=setup.pc is not None and setup.pc.makeup.kind in ("lu", "cholesky"),
        nested=setup.operators.nested,
        bounded=stops_on_error(settings),
    )
    facts = facts._replace(stiff=form is Form.SHIFTED and facts.skewness > _STIFF)
    if matrix is None:
        return facts if form is Form.SKEW else facts._replace(pmat_skewness=_pmat_skewness(setup))
    has_null_space = system.null_space or system.left_null_space
    facts = facts._replace(
        entries=total(mat.comm, matrix.rows.entries)[0] / mat.comm.size,
        factorises=settings.factor_memory > 0 and not has_null_space,
    )
    if form is Form.SKEW:
        return facts
    exact_ilu, has_diagonal = pattern.suits_ilu(matrix), form is Form.SHIFTED or _has_diagonal(system)
    weak_pc = has_diagonal and _has_weak_pc(setup)
    low, high = structure.view.pivots
    peak = facts.skewness if form is Form.SHIFTED else system.scales.corrections.peak
    spoilt = (
        peak > _SPOILT and 0 < _STIFF * low < high and (system.scales.rows is None or form is Form.GENERAL)
    )
    rescaled = not (spoilt and system.scales.rows is None) and _needs_rescaling(setup, exact_ilu, weak_pc)
    return facts._replace(
        splits=facts.packs and has_diagonal,
        grid=form is Form.SHIFTED and pattern.is_on_diagonals(matrix),
        exact_ilu=exact_ilu,
        spoilt=spoilt,
        rescaled=rescaled,
        private_pc=_cannot_be_applied(setup) or (rescaled and (facts.default_pc or weak_pc)),
        weak_pc=weak_pc,
        upwind=pairs is not None and pairs.one_sided_share() > _UPWIND,
        overshoots=setup.operators.nested and _is_dominant(setup),
    )
