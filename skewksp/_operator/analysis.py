"""Finds the simplest structure that fits a Mat: the first one in an ordered list of fits.

A fit is tried on the rows that are left without some boundary rows. It returns None if it does not apply.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._errors import Unusable
from .._kernels.fused import csr
from .._kernels.fused.assembled import AssembledMat
from .._petsc.log import logged
from .._petsc.vectors import EPS, Resources, anywhere, extremes
from . import probes, weights
from .entries import look_at, read, scaled_sample
from .layout import same_layout
from .rows import WIDE, Dirichlet
from .structure import Kind, Structure
from .symmetric_part import NO_HINTS, Hints, symmetric_solver
from .view import View

#: A relative defect up to this counts as rounding, for exact products. Restarts make up for it.
TOLERANCE = EPS ** (2 / 3)
#: Weights gather rounding errors along their tree, most of all from its weak edges, so they get a wider one.
_WEIGHTED_TOLERANCE = 1e-9
#: The excess is a random multiple of a Frobenius norm, with variance 1. So many times it is below that norm
#: for one matrix in twelve, and below the 2-norm, which is what counts, only if the defect has a low rank as
#: well.
_EXCESS_BOUND = 10
#: A diagonal that varies by no more than this factor tells the scaled matrix's size without a pass.
_UNIFORM = 4.0


@dataclass
class _Part:
    """The rows that a fit is tried on, and all else that it may ask."""

    view: View
    boundary: Dirichlet | None
    tolerance: float
    hints: Hints
    old_weights: np.ndarray | None

    @functools.cached_property
    def free(self) -> np.ndarray | None:
        return self.boundary.others(self.view.mat.getLocalSize()[0]) if self.boundary else None

    @functools.cached_property
    def may_be_diagonal(self) -> bool:
        """A first look at the symmetric part spares a matrix with a mass matrix or with diffusion all further
        passes."""
        view = self.view
        if view.entries is None or view.diagonal is None or not view.pivots[0] or self.tolerance == math.inf:
            return True
        return weights.may_exist(view.entries, view.diagonal)

    def definite(self, diagonal: np.ndarray | None) -> tuple[float, np.ndarray] | None:
        """The sign of a diagonal that is definite in these rows, and its magnitudes, with 1 in the others."""
        if diagonal is None:
            return None
        low, high = extremes(self.view.comm, diagonal if self.free is None else diagonal[self.free])
        if not (low > 0 or high < 0):
            return None
        magnitudes = np.abs(diagonal) if self.free is None else np.where(self.free, np.abs(diagonal), 1.0)
        return math.copysign(1.0, low), magnitudes

    def found(self, kind: Kind, alpha: float, norm: float = 0.0, **fields: Any) -> Structure:
        """Without a `norm`, it takes that of these rows."""
        size = self.view.norm
        if self.boundary and self.free is not None:
            size, fields["penalised"] = self.view.free_columns(self.free, self.boundary)
        return Structure(kind, self.view, norm or size, alpha, dirichlet=self.boundary, **fields)

    def per_row(self, sample: probes.Sample) -> float:
        return sample.size / math.sqrt(self.view.mat.getSize()[0] or 1)


def _nothing_left(part: _Part) -> Structure | None:
    """The process has no rows once the boundary rows are solved, even if their signs differ."""
    if part.boundary is None or part.boundary.total < part.view.mat.getSize()[0]:
        return None
    ones = np.ones(len(part.boundary.rows))
    return Structure(Kind.DIAGONAL, part.view, part.view.norm, 1.0, diagonal=ones, dirichlet=part.boundary)


def _shift(part: _Part, in_small_rows: bool = True) -> Structure | None:
    """alpha I + S."""
    view = part.view
    if part.boundary and not part.may_be_diagonal:
        return None
    if ends := view.diagonal_range(part.free):
        alpha = ends[0] / 2 + ends[1] / 2
        spread = ends[1] / 2 - ends[0] / 2
    else:
        alpha, size = view.rayleigh_quotient(part.free)
        spread = 4 * EPS * size
    if not math.isfinite(alpha + spread):
        return Structure(Kind.NOT_FINITE, view, math.nan)
    sample = view.sample(alpha, part.free)
    size = part.per_row(sample)
    if not math.isfinite(size):
        return Structure(Kind.NOT_FINITE, view, size)
    definite = ends is not None and (ends[0] > 0 or ends[1] < 0)
    # A definite diagonal that varies is worth scaling by, however small it is.
    allowed = max(TOLERANCE * abs(alpha), 4 * EPS * size) if definite else part.tolerance * size
    if sample.defect > part.tolerance or spread > allowed:
        return None
    if in_small_rows and not definite and not _fits_small_rows(part, alpha):
        return None
    size = max(size, abs(alpha))
    uncertainty = spread + _EXCESS_BOUND * abs(sample.excess)
    alpha = alpha if abs(alpha) > spread else 0.0
    return part.found(Kind.SHIFTED, alpha, size, scaled_norm=size or 1.0, uncertainty=uncertainty)


def _fits_small_rows(part: _Part, alpha: float) -> bool:
    """Whole rows, such as unit Dirichlet rows among huge ones, could pass for a rounding error of S."""
    view = part.view
    if (sizes := view.rough_sizes(probes.UNEVEN, False)) is None:
        return True
    weight = np.where(sizes > 0, sizes**-0.5, 0.0) * (1.0 if part.free is None else part.free)
    off = view.diagonal is not None and (abs(view.diagonal - alpha) * weight**2 > part.tolerance).any()
    return not anywhere(view.comm, off) and view.sample(alpha, weight).defect <= part.tolerance


def _even_diagonal(part: _Part) -> Structure | None:
    """A D + S so even that the first pass over the entries has proved it."""
    view = part.view
    if view.whole_sample is None or view.diagonal is None or (ends := view.diagonal_range(None)) is None:
        return None
    least, most = sorted(map(abs, ends))
    if min(ends) <= 0 <= max(ends) or most > least / TOLERANCE**0.5:
        return None
    # Scaling by the diagonal may magnify the defect by its spread.
    if view.whole_sample.defect * (most / least) > part.tolerance:
        return None
    if view.dirichlet_rows or view.rough_sizes(WIDE, False) is not None:
        return None
    magnitudes = abs(view.diagonal)
    size = view.norm / most  # too low by the diagonal's spread at most
    if most > _UNIFORM * least:
        size = part.per_row(view.sample(view.diagonal, magnitudes**-0.5))
    sign = math.copysign(1.0, ends[0])
    return part.found(Kind.DIAGONAL, sign, scaled_norm=max(size, 1.0), diagonal=magnitudes)


def _guess_diagonal(mat: PETSc.Mat, free: np.ndarray | None, hints: Hints) -> np.ndarray | None:
    """What D would be for a Mat that cannot tell its diagonal."""
    diagonal = probes.symmetric_row_sums(mat, free)
    other = hints.symmetric_part or hints.preconditioning_matrix
    if diagonal is None and other and same_layout(mat, other):
        return probes.stored_diagonal(other)
    return diagonal


def _diagonal(part: _Part) -> Structure | None:
    """D + S."""
    view = part.view
    whole = None if part.boundary else view.whole_sample
    if (whole and whole.defect > part.tolerance) or not part.may_be_diagonal:
        return None
    diagonal = _guess_diagonal(view.mat, part.free, part.hints) if view.diagonal is None else view.diagonal
    if diagonal is None or (definite := part.definite(diagonal)) is None:
        return None
    sign, magnitudes = definite
    sample = view.sample(diagonal, (1.0 if part.free is None else part.free) / np.sqrt(magnitudes))
    if not sample.defect <= part.tolerance:
        return None
    return part.found(Kind.DIAGONAL, sign, scaled_norm=max(part.per_row(sample), 1.0), diagonal=magnitudes)


def _weighted(part: _Part, search: bool) -> Structure | None:
    """D + S once the rows are weighted: with the old weights, or with those that a search finds."""
    matrix = part.view.entries
    if matrix is None or not (part.may_be_diagonal if search else part.old_weights is not None):
        return None
    if (definite := part.definite(part.view.diagonal)) is None:
        return None
    sign, magnitudes = definite
    if (found := weights.find(matrix, magnitudes) if search else part.old_weights) is None:
        return None
    absent = part.boundary.rows if part.boundary else None
    left, right = csr.weighted_scales(found, magnitudes)
    sample = scaled_sample(matrix, csr.masked(left, absent), csr.masked(right, absent))
    if not (sample.defect <= _WEIGHTED_TOLERANCE and math.isfinite(sample.size)):
        return None
    scaled_norm = max(part.per_row(sample), 1.0)
    return part.found(Kind.DIAGONAL, sign, scaled_norm=scaled_norm, diagonal=magnitudes, weights=found)


def _symmetric_part(part: _Part) -> Structure:
    """H + S. It raises Unusable with the obstacle."""
    solver = symmetric_solver(part.view.mat, part.hints, part.free, part.tolerance)
    return part.found(Kind.DEFINITE, solver.sign, solver=solver)


def _boundary(view: View, kind: str | None) -> Dirichlet | None:
    """Each kind includes the one before."""
    if kind == "dirichlet":
        return view.dirichlet_rows
    if kind == "decoupled":
        return view.decoupled_rows
    return (view.penalty_rows() or view.decoupled_rows) if kind == "penalty" else None


_old_weights = functools.partial(_weighted, search=False)
_new_weights = functools.partial(_weighted, search=True)
#: The kind of boundary rows to do without, and the test of the others.
Fit = tuple[str | None, Callable[[_Part], Structure | None]]
#: What shows at once.
PLAIN_FITS: Sequence[Fit] = (None, _shift), (None, _even_diagonal)
_ORDERED: Sequence[Fit] = (
    *PLAIN_FITS,
    ("decoupled", _nothing_left),
    ("dirichlet", _old_weights),
    ("decoupled", _shift),
    ("decoupled", _diagonal),
    ("dirichlet", _new_weights),  # before the next, since a field in other units may look like penalty rows
    ("decoupled", _new_weights),
    ("decoupled", _symmetric_part),
    # Solving penalty rows separately leaves out their small entries, which restarts have to make up for.
    *(("penalty", fit) for fit in (_nothing_left, _shift, _diagonal, _new_weights, _symmetric_part)),
)
#: Those that need no solver for H.
DIAGONAL_FITS: Sequence[Fit] = tuple(pair for pair in _ORDERED if pair[1] is not _symmetric_part)
#: For a method that would otherwise refuse the matrix, small rows may be rounding errors after all.
ALL_FITS: Sequence[Fit] = *_ORDERED, (None, functools.partial(_shift, in_small_rows=False))


def analyse_entries(
    mat: PETSc.Mat,
    matrix: AssembledMat | None,
    fits: Sequence[Fit],
    hints: Hints = NO_HINTS,
    check: bool = True,
    last: Structure | None = None,
) -> Structure:
    """`matrix` is what `read` gave. Without `check` the diagonal is believed, or else the Rayleigh quotient
    of one vector. `last` is what earlier values on this pattern had."""
    with logged("SkewAnalyse"), np.errstate(all="ignore"):
        view = look_at(mat, matrix, hints.preconditioning_matrix, bool(last and last.plain))
        tolerance = view.eps ** (2 / 3) if check else math.inf
        nonlinear = check and view.is_nonlinear
        obstacle = "its differenced product is far from linear" if nonlinear else ""
        parts: dict[int, _Part] = {}
        tried: set[tuple[object, ...]] = set()
        if view.square and not nonlinear:
            for rows, fit in fits:
                boundary = _boundary(view, rows)
                if (id(boundary), fit) in tried:  # the kinds often have the same rows
                    continue
                tried.add((id(boundary), fit))
                part = _Part(view, boundary, tolerance, hints, last.weights if last else None)
                try:
                    if found := fit(parts.setdefault(id(boundary), part)):
                        return found
                except Unusable as why:
                    obstacle = str(why)
        kind = Kind.GENERAL if math.isfinite(view.frobenius) else Kind.NOT_FINITE
        return Structure(kind, view, view.norm, obstacle=obstacle)


def analyse(mat: PETSc.Mat, fits: Sequence[Fit] = PLAIN_FITS) -> Structure:
    """For one use. Its view knows nothing of the entries."""
    with Resources() as resources:
        found = analyse_entries(mat, resources.keep(read(mat)), fits)
    return found if found.view.entries is None else found._replace(view=View(mat))
