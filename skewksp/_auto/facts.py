"""What the routes ask about a system, to say whether they apply and what they will cost."""

import enum
import math
from functools import cached_property

import numpy as np

from .._errors import Unusable
from .._kernels.fused.csr import masked
from .._operator import probes
from .._operator.structure import Kind
from .._petsc.vectors import COMPLEX, anywhere, dot, norm, owned, total
from .._setup.inputs import Setup, stops_on_error
from .._setup.kernels import obstacle
from . import pattern

#: ‖S‖ / ‖H‖ after balancing, from which on ILU's sweeps grow. Upwinding keeps that ratio below 1. The second
#: is the same for ‖A‖ / |alpha|.
_LONG_STEP, _LONG_SHIFTED_STEP = 1.2, 2.5
#: From this ‖A‖ / |alpha| on, a diagonal entry may stand for a zero. If the diagonal varies by as much, it
#: may from the second figure on, which is also for the norm of one balanced row.
_STIFF, _STIFF_ROW = 1e3, 200.0
#: At a long step all balanced rows are large, but none is so many times their root mean square.
_OUTLYING_ROW = 3.0
#: A digit takes 2.3 ‖S‖₂ / |alpha| steps, and ‖S‖₂ is about twice the root mean square.
_KRYLOV_STEPS = 36
#: A sample has to give ‖B‖² to within this factor. One that misses a few large entries can make a symmetric
#: matrix look skew.
_REPRESENTATIVE = 1.5


class Form(enum.Enum):
    SHIFTED = "alpha I + S or D + S"
    SKEW = "S"
    GENERAL = "any other square matrix"
    RECTANGULAR = "not square"


class Facts:
    """Each is measured when it is first asked for, which is collective, and is the same on all ranks."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.system = setup.system
        self.settings = settings = setup.settings
        #: Whether -ksp_skew_route names the route, which then applies wherever it can serve.
        self.is_forced = settings.route != "auto"
        #: Whether the solve is to stop on the error bound.
        self.needs_bound = stops_on_error(settings)
        structure = self.system.structure
        self.form = Form.SHIFTED if structure.alpha else Form.SKEW
        if structure.kind is Kind.GENERAL:
            self.form = Form.GENERAL if structure.view.square else Form.RECTANGULAR

    @cached_property
    def entries(self) -> float:
        """Those on a rank, on average. A matrix whose entries cannot be read counts as large."""
        matrix = self.system.assembled
        return math.inf if matrix is None else total(matrix.comm, matrix.entry_count)[0] / matrix.comm.size

    @cached_property
    def has_adjoint(self) -> bool:
        return probes.reliable_adjoint(self.system.mat) is not None

    @cached_property
    def has_diagonal(self) -> bool:
        """Whether there is no zero on it."""
        view = self.system.view
        if self.form is not Form.GENERAL:
            return self.form is Form.SHIFTED
        return view.pivots[0] > 0 if view.entries else self.system.balanced is not None

    @cached_property
    def has_strong_pc(self) -> bool:
        """Whether the application's is more than a smoother, as multigrid or LU are."""
        return anywhere(self.system.mat.comm, self.setup.pc is not None and self.setup.pc.makeup.is_strong)

    @cached_property
    def packs(self) -> bool:
        """Whether the fused kernels can pack the matrix."""
        is_allowed = self.system.assembled is not None and self.settings.kernels != "portable"
        return is_allowed and obstacle(self.setup) is None

    def require_packing(self) -> None:
        if not self.packs:
            raise Unusable("it needs the fused kernels and an assembled sparse matrix")

    @property
    def single(self) -> bool:
        """Whether the routes that can are to take single precision."""
        return self.packs and self.settings.precision != "double"

    @cached_property
    def is_grid(self) -> bool:
        """Whether it is shifted, and its entries lie on a few diagonals."""
        matrix = self.system.assembled
        return self.form is Form.SHIFTED and matrix is not None and pattern.is_on_diagonals(matrix)

    @cached_property
    def suits_ilu(self) -> bool:
        """Whether the pattern makes ILU nearly exact."""
        matrix = self.system.assembled
        return self.form is not Form.SKEW and matrix is not None and pattern.suits_ilu(matrix)

    @cached_property
    def pairs(self) -> pattern.Pairs | None:
        """For a general matrix."""
        entries = self.system.view.entries
        return pattern.Pairs(entries) if self.form is Form.GENERAL and entries else None

    @cached_property
    def skewness(self) -> float:
        """‖A‖/|alpha| for a shifted matrix, and ‖S‖/‖H‖ for a general one."""
        structure = self.system.structure
        if self.form is not Form.GENERAL:
            return structure.scaled_norm / abs(structure.alpha or math.inf)
        # Each diagonal entry is turned to 1. That tells convection from the iK of Schrödinger's equation,
        # which is skew-Hermitian too, but which ILU copes with as it does with K.
        left, right = self.system.balanced or (np.ones(1), np.ones(1))
        if COMPLEX and (diagonal := probes.nonzero_diagonal(self.system.mat)) is not None:
            left = left * (abs(diagonal) / diagonal)
        sampled = self._sampled_skewness(left, right)
        return self._probed_skewness(left, right) if sampled is None else sampled

    @property
    def skewness_note(self) -> str:
        """As a route's reason, for -ksp_view."""
        return f"the skew part is {self.skewness:.2g} times the symmetric part after scaling"

    @property
    def is_long_step(self) -> bool:
        """Whether ILU is likely to fail."""
        return self.skewness >= (_LONG_SHIFTED_STEP if self.form is Form.SHIFTED else _LONG_STEP)

    @property
    def is_stiff(self) -> bool:
        """Whether the whole diagonal is tiny beside the rest."""
        return self.form is Form.SHIFTED and self.skewness > _STIFF

    @property
    def has_tiny_pivots(self) -> bool:
        """Whether it is so in some rows only, so that scaling by it makes the matrix worse."""
        scales = self.system.scales
        low, high = self.system.view.pivots
        if self.form is Form.SHIFTED:
            return self.skewness > _STIFF_ROW and 0 < _STIFF * low < high and scales.rows is None
        least = max(_STIFF_ROW, _OUTLYING_ROW * scales.corrections.size)
        return self.form is Form.GENERAL and scales.corrections.peak > least and 0 < _STIFF * low < high

    @property
    def krylov_steps(self) -> float:
        """The products that alpha I + S takes for eight digits without a preconditioner."""
        return _KRYLOV_STEPS * self.skewness

    @property
    def fused_step(self) -> float:
        """The work of a Lanczos step. A grid's diagonals need no indices."""
        if not self.packs:
            return 2.0
        return (0.4 if self.is_grid else 1.0) * (0.6 if self.single else 1.0)

    def _sampled_skewness(self, left: np.ndarray, right: np.ndarray) -> float | None:
        """Balancing has found the Frobenius norm of the balanced matrix B, and a sample of the entries tells
        its two parts apart."""
        if self.pairs is None or not self.has_diagonal:
            return None
        system = self.system
        rows = system.mat.getSize()[0]
        boundary = system.scales.boundary
        squares = rows * system.scales.corrections.size**2 + (boundary.total if boundary else 0)
        whole, hermitian = self.pairs.squares(masked(left, system.absent), masked(right, system.absent))
        if not squares / _REPRESENTATIVE < rows + whole < squares * _REPRESENTATIVE:
            return None
        # Whichever part is the smaller is taken from the sample.
        skew = whole - hermitian if 2 * hermitian > whole - rows else squares - rows - hermitian
        return math.sqrt(max(skew, 0.0) / (squares - skew))

    @np.errstate(all="ignore")
    def _probed_skewness(self, left: np.ndarray, right: np.ndarray) -> float:
        """Two products give the trace of B², which is ‖H‖² − ‖S‖²."""
        mat = self.system.mat
        with probes.probe(mat, 14, right) as (u, image), owned(u.duplicate()) as second:
            image.getArray()[:] *= left
            size = norm(image) or 1.0
            image.getArray()[:] *= right / size
            mat.mult(image, second)
            second.getArray()[:] *= left / right
            ratio = dot(second, u) / size
        return math.sqrt(max(1 - ratio, 0.0) / max(1 + ratio, 1e-6)) if math.isfinite(ratio) else 0.0
