"""Finds the simplest structure that fits a Mat."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._errors import Unusable
from .._kernels.fused import csr
from .._kernels.fused.assembled import AssembledMat
from .._petsc import hides_parts, is_assembled_on_host, logged
from .._petsc.vectors import EPS, Resources, anywhere, extremes, norm
from . import probes, weights
from .layout import is_square, same_layout
from .rows import Dirichlet
from .structure import Kind, Structure
from .survey import Probed, Surveyed, free_rows, look_at, penalty_rows
from .symmetric_part import Hints, symmetric_solver

#: A relative defect up to this counts as rounding, for exact products. Restarts make up for it.
TOLERANCE = EPS ** (2 / 3)
#: Weights gather rounding errors along their tree, most of all from its weak edges, so they get a wider one.
#: Of 20 matrices with entries down to 1e-12 and an error of 1e-16 in each, the other tolerance refused one,
#: and this none.
_WEIGHTED_TOLERANCE = 1e-9
#: The excess is a random multiple of a Frobenius norm, with variance 1. So many times it is below that norm
#: for one matrix in twelve, and below the 2-norm, which is what counts, only if the defect has a low rank as
#: well.
_EXCESS_BOUND = 10


def read(mat: PETSc.Mat) -> AssembledMat | None:
    """None unless all ranks can read the entries. Collective."""
    readable = is_assembled_on_host(mat) and not anywhere(mat.comm, not csr.can_read())
    return AssembledMat(mat) if readable else None


def analyse(mat: PETSc.Mat, check: bool, hints: Hints | None) -> Structure:
    """For one use."""
    with Resources() as resources:
        return analyse_entries(mat, resources.keep(read(mat)), check, hints, None)._replace(view=None)


def analyse_entries(
    mat: PETSc.Mat, matrix: AssembledMat | None, check: bool, hints: Hints | None, last: Structure | None
) -> Structure:
    """Without `hints`, only what shows at once is looked for. Without `check` the diagonal is believed, or
    else the Rayleigh quotient of one vector. `last` is what earlier values on this pattern had."""
    with logged("SkewAnalyse"), np.errstate(all="ignore"):
        if not (last.view if last else None) and not is_square(mat):
            return general(mat)
        eps = EPS if matrix else probes.product_noise(mat)
        tolerance = eps ** (2 / 3) if check else math.inf
        view = look_at(mat, matrix, None if last is None else last.plain)
        found = (
            _fit_survey(view, tolerance) if isinstance(view, Surveyed) else _fit_shift(view, None, tolerance)
        )
        view.uneven = found.uneven
        if found.kind is Kind.GENERAL and hints is not None:
            found = _fit_beyond_shift(view, tolerance, hints, found.norm, last.weights if last else None)
        peak = max(-view.low, view.high) if isinstance(view, Surveyed) else 0.0
        if found.plain and isinstance(view, Surveyed):
            view.forget_arrays()
        return found._replace(eps=eps, uneven=view.uneven, view=view, largest_diagonal=peak)


def general(mat: PETSc.Mat) -> Structure:
    """The matrix taken as it is."""
    with probes.probe(mat, 0) as (u, image):
        size = norm(image) / (norm(u) or 1.0)
        if not math.isfinite(size):
            return Structure(Kind.NOT_FINITE, size)
        return Structure(Kind.GENERAL, size, uneven=probes.is_uneven(image), eps=probes.product_noise(mat))


def _extremes(comm: PETSc.Comm, values: np.ndarray, free: np.ndarray | None) -> tuple[float, float]:
    low, high = extremes(comm, values if free is None else values[free])
    return (low, high) if low <= high else (0.0, 0.0)


def _fit_shift(view: Probed, free: np.ndarray | None, tolerance: float) -> Structure:
    """alpha I + S on the free rows if that fits, and otherwise a general structure."""
    mat = view.mat
    if view.diagonal is None:
        alpha, size = probes.rayleigh_quotient(mat, free)
        spread, definite = 4 * EPS * size, False
    else:
        alpha, spread, definite = _middle(*_extremes(mat.comm, view.diagonal, free))
    if not math.isfinite(alpha + spread):
        return Structure(Kind.NOT_FINITE, math.nan)
    return _judge_shift(mat, view.sample(alpha, free), alpha, spread, definite, tolerance)


def _middle(low: float, high: float) -> tuple[float, float, bool]:
    """Of a diagonal with these extremes: its middle, its spread, and whether it is definite."""
    return low / 2 + high / 2, high / 2 - low / 2, low > 0 or high < 0


def _fit_survey(view: Surveyed, tolerance: float) -> Structure:
    """alpha I + S, or a D + S that needs no closer look, and otherwise a general structure."""
    alpha, spread, definite = _middle(view.low, view.high)
    found = _judge_shift(view.mat, view.whole, alpha, spread, definite, tolerance)
    if found.kind is not Kind.GENERAL or not definite or view.uncoupled or view.uneven:
        return found
    least, most = sorted((abs(view.low), abs(view.high)))
    # Scaling by the diagonal may magnify the defect by so much.
    if view.whole.defect * (most / least) > tolerance or most > least / TOLERANCE**0.5:
        return found
    sign, scaled_norm = math.copysign(1.0, view.low), max(found.norm / most, 1.0)
    return Structure(
        Kind.DIAGONAL, found.norm, sign, scaled_norm, diagonal=np.abs(view.diagonal), uneven=False
    )


def _judge_shift(
    mat: PETSc.Mat, sample: probes.Sample, alpha: float, spread: float, definite: bool, tolerance: float
) -> Structure:
    size = sample.size / math.sqrt(mat.getSize()[0] or 1)
    if not math.isfinite(size):
        return Structure(Kind.NOT_FINITE, size)
    # A definite diagonal that varies is worth scaling by, however small it is.
    allowed = max(TOLERANCE * abs(alpha), 4 * EPS * size) if definite else tolerance * size
    if sample.defect > tolerance or spread > allowed:
        return Structure(Kind.GENERAL, size, uneven=sample.uneven)
    uncertainty = spread + _EXCESS_BOUND * abs(sample.excess)
    size = max(size, abs(alpha))
    alpha = alpha if abs(alpha) > spread else 0.0
    return Structure(Kind.SHIFTED, size, alpha, size or 1.0, uncertainty, uneven=sample.uneven)


def _guess_diagonal(mat: PETSc.Mat, free: np.ndarray | None, hints: Hints) -> np.ndarray | None:
    """What D would be for a Mat that cannot tell its diagonal."""
    diagonal = None if hides_parts(mat) else probes.symmetric_row_sums(mat, free)
    other = hints.symmetric_part or hints.preconditioning_matrix
    if diagonal is None and other and same_layout(mat, other):
        return probes.stored_diagonal(other)
    return diagonal


def _definite(
    mat: PETSc.Mat, diagonal: np.ndarray | None, free: np.ndarray | None
) -> tuple[float, np.ndarray] | None:
    """The sign of a diagonal that is definite in the free rows, and its magnitudes, with 1 in the other
    rows."""
    if diagonal is None:
        return None
    low, high = _extremes(mat.comm, diagonal, free)
    if not (low > 0 or high < 0):
        return None
    magnitudes = np.abs(diagonal) if free is None else np.where(free, np.abs(diagonal), 1.0)
    return math.copysign(1.0, low), magnitudes


def _with_diagonal(mat: PETSc.Mat, sample: probes.Sample, sign: float, magnitude: np.ndarray) -> Structure:
    size = max(sample.size / math.sqrt(mat.getSize()[0]), 1.0)
    return Structure(Kind.DIAGONAL, 0.0, sign, size, diagonal=magnitude)


def _fit_diagonal(view: Probed, hints: Hints, free: np.ndarray | None, tolerance: float) -> Structure | None:
    diagonal = _guess_diagonal(view.mat, free, hints) if view.diagonal is None else view.diagonal
    if diagonal is None or (definite := _definite(view.mat, diagonal, free)) is None:
        return None
    sample = view.sample(diagonal, (1.0 if free is None else free) / np.sqrt(definite[1]))
    return _with_diagonal(view.mat, sample, *definite) if sample.defect <= tolerance else None


def _fit_weights(
    view: Surveyed, free: np.ndarray | None, old: np.ndarray | None, search: bool
) -> Structure | None:
    """With the old weights, or else with those that a search finds."""
    if (definite := _definite(view.mat, view.diagonal, free)) is None:
        return None
    found = weights.find(view.matrix, definite[1]) if search else old
    if found is None:
        return None
    scales = csr.weighted_scales(found, definite[1])
    sample = view.scaled_sample(*(scales if free is None else (scale * free for scale in scales)))
    fits = sample.defect <= _WEIGHTED_TOLERANCE and math.isfinite(sample.size)
    return _with_diagonal(view.mat, sample, *definite)._replace(weights=found) if fits else None


def _fit_beyond_shift(
    view: Probed, tolerance: float, hints: Hints, size: float, old: np.ndarray | None
) -> Structure:
    # The first look spares a matrix with a mass matrix or with diffusion all further passes.
    hopeful = True
    if isinstance(view, Surveyed) and old is None and view.pivots[0] and tolerance < math.inf:
        hopeful = weights.may_exist(view.matrix, view.arrays[0])
    if not (hopeful or hints.solves):
        return Structure(Kind.GENERAL, size)
    apart = view.dirichlet_rows()
    if isinstance(view, Surveyed) and EPS * view.pivots[1] > view.coupled_sizes[0]:
        penalty = penalty_rows(view)  # to a product, such a row is a Dirichlet row
        apart = penalty if penalty and penalty.coupling < 8 * EPS else apart
    found = _fit_other_rows(view, tolerance, hints, size, apart, hopeful, old)
    # What looks like penalty rows may be a field in other units.
    if found.penalised and found.weights is not None:
        whole = _fit_other_rows(
            view, tolerance, hints._replace(solves=False), size, view.dirichlet_rows(), True, old
        )
        found = found if whole.weights is None else whole
    # Solving penalty rows apart leaves out their small entries, which restarts then have to make up for.
    if found.kind is Kind.GENERAL and (penalty := penalty_rows(view)):
        return _fit_other_rows(view, tolerance, hints, size, penalty, hopeful, old)
    return found


def _fit_other_rows(
    view: Probed,
    tolerance: float,
    hints: Hints,
    size: float,
    dirichlet: Dirichlet | None,
    hopeful: bool,
    old: np.ndarray | None,
) -> Structure:
    """Without `hopeful`, the symmetric part is known not to be diagonal. `old` are weights to try first."""
    mat, free, penalised, found = view.mat, None, False, None
    if dirichlet and dirichlet.total == mat.getSize()[0]:
        # Nothing is left for the process once these rows are solved, even if their signs differ.
        return Structure(Kind.DIAGONAL, size, 1.0, diagonal=np.ones(len(dirichlet.rows)), dirichlet=dirichlet)
    free_size = size
    if dirichlet:
        free = free_rows(mat, dirichlet)
        free_size, penalised = view.free_columns(free, dirichlet)
    if isinstance(view, Surveyed) and old is not None:
        found = _fit_weights(view, free, old, search=False)
    if (
        hopeful
        and not found
        and dirichlet
        and (shifted := _fit_shift(view, free, tolerance)).kind is not Kind.GENERAL
    ):
        found = shifted
    if (
        hopeful
        and not found
        and (dirichlet or not isinstance(view, Surveyed) or view.whole.defect <= tolerance)
    ):
        found = _fit_diagonal(view, hints, free, tolerance)
    if hopeful and not found and isinstance(view, Surveyed):
        found = _fit_weights(view, free, None, search=True)
    found = found or _fit_symmetric_part(mat, hints, free, tolerance, free_size)
    if found.kind is Kind.GENERAL:
        return found._replace(norm=size)
    return found._replace(norm=found.norm or free_size, dirichlet=dirichlet, penalised=penalised)


def _fit_symmetric_part(
    mat: PETSc.Mat, hints: Hints, free: np.ndarray | None, tolerance: float, size: float
) -> Structure:
    try:
        solver = symmetric_solver(mat, hints, free, tolerance)
    except Unusable as obstacle:
        return Structure(Kind.GENERAL, size, obstacle=str(obstacle))
    return Structure(Kind.DEFINITE, size, solver.sign, solver=solver)
