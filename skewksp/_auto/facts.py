"""Measures what Auto's choice rests on."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .. import _petsc
from .._operator import probes, skew_part
from .._operator.layout import is_square
from .._operator.structure import Kind
from .._operator.survey import Surveyed
from .._petsc.vectors import COMPLEX, dot, norm, owned, total
from .._setup.kernels import obstacle
from .._setup.routes import Setup
from .._setup.settings import stops_on_error

#: A band is narrow if at most the first share of so many sampled rows fill less than half of their span.
_WIDE_SHARE, _SAMPLED_ROWS = 0.05, 200
#: With more entries a row than this, a product with ILU costs more than GMRES's orthogonalisation.
_LONG_ROW = 10
#: PETSc's solver gets a balanced copy from this factor between the rows' scales on. Below it, the further
#: digits that the small rows need cost less than 40% at a tolerance of 1e-8. A copy with its own ILU has no
#: cost for each iteration, so it is taken earlier.
_RESCALED, _RESCALED_FOR_ILU = 1e3, 8.0
#: PETSc's ILU takes a pivot below 2e-14 for zero, whatever the size of the matrix.
_TINY_PIVOT = 1e-11


class Form(enum.Enum):
    SHIFTED = "alpha I + S or D + S"
    SKEW = "S"
    GENERAL = "any other square matrix"
    RECTANGULAR = "not square"


class Facts(NamedTuple):
    form: Form
    #: ‖A‖/|alpha| for a shifted matrix, and ‖S‖/‖H‖ for a general one.
    skewness: float = 0.0
    #: The share of a general matrix's entries that S has.
    skew_share: float = 1.0
    #: Whether the fused kernels can pack the matrix, and whether they may use single precision.
    packs: bool = True
    mixed: bool = True
    complex: bool = False
    #: Whether its band is so narrow that ILU is nearly exact.
    narrow: bool = False
    has_adjoint: bool = True
    #: Whether the application chose a PC that is more than a smoother, such as multigrid or LU.
    strong_pc: bool = False
    #: Whether a product with the matrix and the PC costs far more than a pass over a vector.
    heavy: bool = False
    #: Whether the solve is to stop on the error bound, which only Lanczos has.
    bounded: bool = False
    #: Whether it is D + S only once its rows are weighted.
    weighted: bool = False
    #: Whether PETSc's solver is to get a balanced copy of the matrix, and whether PETSc has chosen the PC.
    rescaled: bool = False
    default_pc: bool = True

    @property
    def single(self) -> bool:
        """Whether the routes that can are to take single precision."""
        return self.packs and self.mixed


def has_strong_pc(setup: Setup) -> bool:
    return bool(total(setup.system.mat.comm, setup.pc is not None and setup.pc.makeup.is_strong)[0])


def _skewness(setup: Setup) -> float:
    """‖S‖ / ‖H‖ of the balanced matrix B, from two products: the trace of B² is ‖H‖² − ‖S‖², in the Frobenius
    norm.

    Each diagonal entry is turned to 1 first. That tells convection from the iK of Schrödinger's equation,
    which is skew-Hermitian too, but which ILU copes with as it does with K.
    """
    mat, (left, right) = setup.system.mat, setup.balance.scales or (np.ones(1), np.ones(1))
    if COMPLEX and (diagonal := probes.nonzero_diagonal(mat)) is not None:
        left = left * (abs(diagonal) / diagonal)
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


def _rows(mat: PETSc.Mat) -> tuple[float, bool]:
    """For an AIJ matrix: the mean length of a row, and whether the rows fill most of their band."""
    if mat.getType() not in _petsc.HOST_AIJ:
        return 0.0, False
    start, column, _ = _petsc.csr_blocks(mat)[0]
    rows = np.unique(np.linspace(0, len(start) - 2, min(_SAMPLED_ROWS, len(start) - 1)).astype(int))
    rows = rows[start[rows + 1] > start[rows]]
    wide = column[start[rows + 1] - 1] - column[start[rows]] >= 2 * (start[rows + 1] - start[rows])
    entries, sampled, wide_rows = total(mat.comm, len(column), len(rows), wide.sum())
    return entries / max(mat.getSize()[0], 1), wide_rows <= _WIDE_SHARE * sampled


def _needs_rescaling(setup: Setup) -> bool:
    structure, view = setup.system.structure, setup.system.structure.view
    if not isinstance(view, Surveyed) or setup.pc is None:
        return False
    if structure.kind is not Kind.GENERAL:
        spread = _RESCALED * (len(setup.system.norms) > bool(setup.system.boundary))
    else:
        spread = setup.imbalance
    if setup.pc.is_default:
        return spread > _RESCALED_FOR_ILU or 0 < view.pivots[0] < _TINY_PIVOT
    return spread >= _RESCALED


def measure(setup: Setup) -> Facts:
    system, settings = setup.system, setup.settings
    mat, structure = system.mat, system.structure
    if not is_square(mat):
        return Facts(Form.RECTANGULAR)
    form = Form.GENERAL if structure.kind is Kind.GENERAL else Form.SHIFTED if structure.alpha else Form.SKEW
    skewness = structure.scaled_norm / abs(structure.alpha or math.inf)
    if form is Form.GENERAL:
        skewness = _skewness(setup)
    length, narrow = _rows(mat)
    fusable = settings.kernels != "portable" and obstacle(setup) is None
    return Facts(
        form,
        skewness,
        skew_part.share_of_entries(mat) if form is Form.GENERAL and length else 1.0,
        packs=fusable and _petsc.is_assembled_on_host(mat),
        mixed=settings.precision != "double",
        complex=COMPLEX,
        narrow=narrow,
        has_adjoint=probes.adjoint_product(mat) is not None and not _petsc.hides_parts(mat),
        strong_pc=has_strong_pc(setup),
        heavy=length > _LONG_ROW,
        bounded=stops_on_error(settings),
        weighted=structure.weights is not None,
        rescaled=_needs_rescaling(setup),
        default_pc=setup.pc is not None and setup.pc.is_default,
    )
