"""Measures what Auto's choice rests on."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from .. import _petsc
from .._kernels.fused.csr import masked
from .._operator import probes
from .._operator.structure import Kind
from .._petsc.vectors import COMPLEX, anywhere, dot, norm, owned, spread, total
from .._setup.kernels import obstacle
from .._setup.routes import Setup
from .._setup.settings import stops_on_error
from . import pattern

#: PETSc's solver gets a balanced copy from this factor between the rows' scales on. Below it the small rows
#: need at most three more digits. A copy with its own ILU costs nothing in each iteration, so it is taken
#: earlier. But where ILU is exact those digits are free, and in a wave equation the copy added a fifth to
#: each solve. Without any copy, 47 of 600 cases of the test of units fail.
_RESCALED, _RESCALED_FOR_ILU, _RESCALED_FOR_EXACT_ILU = 1e3, 8.0, 1e6
#: PETSc's ILU takes a pivot below 2e-14 for zero, whatever the size of the matrix. A tridiagonal matrix of
#: size 1e-16 took four iterations without the copy, and one with it.
_TINY_PIVOT = 1e-11
#: For the benchmark's upwind DG this share is 0.71, and for its continuous elements 0.
_UPWIND = 0.2
#: With the rest of a row below this share of its diagonal, one iteration with ILU can go three digits past
#: the tolerance. The test of Newton's method sweeps the time step across it, and takes more steps with 0.02
#: but not with 0.05.
_DOMINANT = 0.25
#: A sample has to give ‖B‖² to within this factor. One that had missed a few large entries, or the long rows,
#: made a symmetric matrix look up to ten times as skew as symmetric.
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
    #: Whether the entries lie on a few diagonals, as on a grid.
    grid: bool = True
    #: Whether the pattern makes ILU nearly exact, and whether upwinding leaves the matrix nearly triangular.
    exact_ilu: bool = False
    upwind: bool = False
    #: Whether it is D + S only outside some Dirichlet rows.
    dirichlet: bool = False
    #: Whether it is D + S, and whether it is that only once its rows are weighted.
    scaled: bool = False
    weighted: bool = False
    #: Whether PETSc's solver is to get a balanced copy of the matrix.
    rescaled: bool = False
    #: Whether PETSc has chosen the PC, and whether it is more than a smoother, as multigrid or LU are.
    default_pc: bool = True
    strong_pc: bool = False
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


def has_strong_pc(setup: Setup) -> bool:
    return anywhere(setup.system.mat.comm, setup.pc is not None and setup.pc.makeup.is_strong)


def _has_diagonal(setup: Setup) -> bool:
    view = setup.system.structure.view
    return view.pivots[0] > 0 if view.entries else setup.system.balanced is not None


def _skewness(setup: Setup, pairs: pattern.Pairs | None) -> float:
    """‖S‖ / ‖H‖ of the balanced matrix B, in the Frobenius norm. Balancing has found ‖B‖, and a sample of the
    entries tells the two parts apart. Failing that, two products give the trace of B², which is ‖H‖² − ‖S‖².

    Each diagonal entry is turned to 1 first. That tells convection from the iK of Schrödinger's equation,
    which is skew-Hermitian too, but which ILU copes with as it does with K.
    """
    mat, (left, right) = setup.system.mat, setup.system.balanced or (np.ones(1), np.ones(1))
    if COMPLEX and (diagonal := probes.nonzero_diagonal(mat)) is not None:
        left = left * (abs(diagonal) / diagonal)
    if pairs is not None and _has_diagonal(setup):
        rows, apart = mat.getSize()[0], setup.system.scales.boundary
        squares = rows * setup.system.scales.corrections.size**2 + (apart.total if apart else 0)
        whole, hermitian = pairs.squares(*(masked(scale, setup.system.absent) for scale in (left, right)))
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


def _needs_rescaling(setup: Setup, exact_ilu: bool) -> bool:
    system, view = setup.system, setup.system.structure.view
    if view.entries is None or setup.pc is None:
        return False
    spreads = [spread(view.comm, masked(scale, system.absent)) for scale in system.scales.balanced or ()]
    if setup.pc.makeup.kind == "none":  # nothing else would undo the units
        return system.scales.rows is not None or max(spreads, default=1.0) > _RESCALED_FOR_ILU
    imbalance = spreads[system.transposed] if spreads else 1.0
    if setup.pc.is_default:
        return (
            imbalance > (_RESCALED_FOR_EXACT_ILU if exact_ilu else _RESCALED_FOR_ILU)
            or 0 < view.pivots[0] < _TINY_PIVOT
        )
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


def measure(setup: Setup) -> Facts:
    system, settings = setup.system, setup.settings
    mat, structure, matrix = system.mat, system.structure, system.assembled
    if not structure.view.square:
        return Facts(Form.RECTANGULAR)
    form = Form.GENERAL if structure.kind is Kind.GENERAL else Form.SHIFTED if structure.alpha else Form.SKEW
    pairs = pattern.Pairs(structure.view.entries) if form is Form.GENERAL and structure.view.entries else None
    facts = Facts(
        form,
        _skewness(setup, pairs)
        if form is Form.GENERAL
        else structure.scaled_norm / abs(structure.alpha or math.inf),
        packs=matrix is not None and settings.kernels != "portable" and obstacle(setup) is None,
        splits=False,
        mixed=settings.precision != "double",
        complex=COMPLEX,
        has_adjoint=probes.adjoint_product(mat) is not None and not _petsc.hides_parts(mat),
        shell=not _petsc.is_assembled_on_host(mat),
        dirichlet=structure.dirichlet is not None,
        scaled=structure.kind is Kind.DIAGONAL,
        weighted=structure.weights is not None,
        default_pc=setup.pc is None or setup.pc.is_default,
        strong_pc=has_strong_pc(setup),
        nested=setup.operators.nested,
        bounded=stops_on_error(settings),
    )
    if matrix is None or form is Form.SKEW:
        return facts
    entries, exact_ilu = total(mat.comm, matrix.rows.entries)[0], pattern.suits_ilu(matrix)
    return facts._replace(
        entries=entries / mat.comm.size,
        splits=facts.packs and (form is Form.SHIFTED or _has_diagonal(setup)),
        grid=form is Form.SHIFTED and pattern.is_on_diagonals(matrix),
        exact_ilu=exact_ilu,
        rescaled=_needs_rescaling(setup, exact_ilu),
        upwind=pairs is not None and pairs.one_sided_share() > _UPWIND,
        overshoots=setup.operators.nested and _is_dominant(setup),
    )
