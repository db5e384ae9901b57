"""Finds out how a Mat splits into a symmetric part and a skew-symmetric part S."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from .._errors import Unusable
from .._petsc import hides_parts, logged
from .._petsc.vectors import EPS, largest, norm, owned
from . import probes
from .layout import is_square, same_layout
from .rows import Dirichlet, dirichlet_rows, huge_rows
from .survey import Survey, survey
from .symmetric_part import Hints, SymmetricSolver, make_solver

#: A relative defect up to this counts as rounding, for exact products. Restarts make up for it.
TOLERANCE = EPS ** (2 / 3)


class Kind(enum.Enum):
    SHIFTED = "alpha I + S"
    DIAGONAL = "D + S"
    DEFINITE = "H + S"
    GENERAL = "general"
    NOT_FINITE = "not finite"


@dataclass(frozen=True)
class Structure:
    """Outside the Dirichlet rows A = alpha M + S, where M is I, `diagonal` or the matrix of `solver`."""

    kind: Kind
    #: The root mean square of the singular values, roughly; so at most about ‖A‖₂.
    norm: float
    alpha: float = 0.0
    #: The same as `norm` for the operator that the Lanczos process sees.
    scaled_norm: float = 1.0
    #: How far the symmetric part may be from alpha I, in the 2-norm.
    uncertainty: float = 0.0
    diagonal: np.ndarray | None = None
    solver: SymmetricSolver | None = None
    dirichlet: Dirichlet | None = None
    #: Whether some of those rows have other entries, which a huge diagonal merely dwarfs.
    penalised: bool = False
    #: Whether some rows may be huge.
    uneven: bool = True
    #: The largest magnitude on the diagonal, where that comes at no cost.
    largest_diagonal: float = 0.0
    #: The relative error of a product.
    eps: float = EPS
    #: Why a general matrix is not H + S, if that was asked.
    obstacle: str = ""

    @property
    def plain(self) -> bool:
        """Whether A is alpha I + S in every row."""
        return self.kind is Kind.SHIFTED and self.dirichlet is None

    def sigma_min(self, alpha: float) -> float:
        """A lower bound on the singular values of alpha I + S, from AᴴA = alpha² I − S²; or 0."""
        return max(abs(alpha) - self.uncertainty, 0.0) if self.plain else 0.0

    def describe(self) -> str:
        sign = "positive" if self.alpha > 0 else "negative"
        text = {
            Kind.SHIFTED: f"shifted skew-symmetric (alpha I + S), alpha = {self.alpha:.12g}"
            if self.alpha
            else "skew-symmetric, alpha = 0",
            Kind.DIAGONAL: f"{sign} definite diagonal plus skew-symmetric (D + S)",
            Kind.DEFINITE: f"symmetric {sign} definite plus skew-symmetric (H + S)",
            Kind.GENERAL: "general",
            Kind.NOT_FINITE: "has a NaN or an Inf",
        }[self.kind]
        return f"{text}, with {self.dirichlet.total} Dirichlet rows" if self.dirichlet else text

    def destroy(self) -> None:
        if self.solver is not None:
            self.solver.destroy()


def analyse(mat: PETSc.Mat, check: bool, hints: Hints | None) -> Structure:
    """The simplest structure that fits. Without `hints`, only what shows at once is looked for.

    Without `check` the diagonal is believed, or else the Rayleigh quotient of one vector.
    """
    with logged("SkewAnalyse"), np.errstate(all="ignore"):
        if not is_square(mat):
            return general(mat)
        eps = probes.product_noise(mat)
        tolerance = eps ** (2 / 3) if check else math.inf
        diagonal: np.ndarray | None
        if overview := survey(mat):
            diagonal, found = overview.diagonal, _fit_survey(mat, overview, tolerance)
        else:
            diagonal = probes.stored_diagonal(mat)
            found = _fit_shift(mat, diagonal, None, tolerance)
        if found.kind is Kind.GENERAL and hints is not None:
            # Then the survey has ruled out a diagonal symmetric part and rows that are solved apart.
            ordinary = overview and not (
                overview.diagonal_only or found.uneven or overview.sample.defect <= tolerance
            )
            fitted = (
                _fit_symmetric_part(mat, hints, None, tolerance, found.norm)
                if ordinary
                else _fit_beyond_shift(mat, diagonal, tolerance, hints, found.norm, found.uneven)
            )
            found = replace(fitted, uneven=found.uneven)
        return replace(
            found, eps=eps, largest_diagonal=max(-overview.low, overview.high) if overview else 0.0
        )


def general(mat: PETSc.Mat) -> Structure:
    """The matrix taken as it is."""
    with probes.probe(mat, 0) as (u, image):
        size = norm(image) / (norm(u) or 1.0)
        if not math.isfinite(size):
            return Structure(Kind.NOT_FINITE, size)
        return Structure(Kind.GENERAL, size, uneven=probes.is_uneven(image), eps=probes.product_noise(mat))


def _extremes(comm: PETSc.Comm, values: np.ndarray, free: np.ndarray | None) -> tuple[float, float]:
    values = values if free is None else values[free]
    low, high = values.min(initial=math.inf), values.max(initial=-math.inf)
    low, high = largest(comm, *((math.inf, math.inf) if math.isnan(low) else (-low, high)))
    return (-low, high) if -low <= high else (0.0, 0.0)


def _fit_shift(
    mat: PETSc.Mat, diagonal: np.ndarray | None, free: np.ndarray | None, tolerance: float
) -> Structure:
    """alpha I + S on the free rows if that fits, and otherwise a general structure."""
    if diagonal is None:
        alpha, size = probes.rayleigh_quotient(mat, free)
        spread, definite = 4 * EPS * size, False
    else:
        low, high = _extremes(mat.comm, diagonal, free)
        alpha, spread, definite = _middle(low, high)
    if not math.isfinite(alpha + spread):
        return Structure(Kind.NOT_FINITE, math.nan)
    return _judge_shift(mat, probes.sample(mat, alpha, free), alpha, spread, definite, tolerance)


def _middle(low: float, high: float) -> tuple[float, float, bool]:
    """Of a diagonal with these extremes: its middle, its spread, and whether it is definite."""
    return low / 2 + high / 2, high / 2 - low / 2, low > 0 or high < 0


def _fit_survey(mat: PETSc.Mat, overview: Survey, tolerance: float) -> Structure:
    """alpha I + S, or a D + S that needs no closer look, and otherwise a general structure."""
    sample, diagonal, low, high, diagonal_only = overview
    sample = sample._replace(uneven=sample.uneven and general(mat).uneven)
    alpha, spread, definite = _middle(low, high)
    found = _judge_shift(mat, sample, alpha, spread, definite, tolerance)
    if found.kind is not Kind.GENERAL or not definite or diagonal_only or sample.uneven:
        return found
    least, most = sorted((abs(low), abs(high)))
    if (
        sample.defect * (most / least) > tolerance or most > least / TOLERANCE**0.5
    ):  # scaling may magnify it so
        return found
    diagonal = np.abs(diagonal, out=diagonal)
    scaled_norm = max(found.norm / most, 1.0)
    return Structure(
        Kind.DIAGONAL, found.norm, math.copysign(1.0, low), scaled_norm, diagonal=diagonal, uneven=False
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
    uncertainty = spread + 10 * abs(sample.excess)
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


def _fit_diagonal(
    mat: PETSc.Mat, diagonal: np.ndarray | None, free: np.ndarray | None, tolerance: float
) -> Structure | None:
    if diagonal is None:
        return None
    low, high = _extremes(mat.comm, diagonal, free)
    if not (low > 0 or high < 0):
        return None
    magnitude = np.abs(diagonal) if free is None else np.where(free, np.abs(diagonal), 1.0)
    sample = probes.sample(mat, diagonal, (1.0 if free is None else free) / np.sqrt(magnitude))
    if not sample.defect <= tolerance:
        return None
    size = max(sample.size / math.sqrt(mat.getSize()[0]), 1.0)
    return Structure(Kind.DIAGONAL, 0.0, math.copysign(1.0, low), size, diagonal=magnitude)


def _measure_free_part(mat: PETSc.Mat, free: np.ndarray) -> tuple[float, bool]:
    """The size of the free columns, which a penalty of 1e30 does not swamp, and whether they reach into
    the Dirichlet rows."""
    with probes.probe(mat, 0, free) as (u, image):
        (reach,) = largest(mat.comm, image.getArray(readonly=True)[~free].any())
        return norm(image) / (norm(u) or 1.0), bool(reach)


def _fit_beyond_shift(
    mat: PETSc.Mat, diagonal: np.ndarray | None, tolerance: float, hints: Hints, size: float, uneven: bool
) -> Structure:
    found = _fit_other_rows(mat, diagonal, tolerance, hints, size, dirichlet_rows(mat))
    if found.kind is not Kind.GENERAL or not uneven:
        return found
    # Solving penalty rows apart leaves out their small entries, which restarts then have to make up for.
    with owned(mat.createVecRight()) as template:
        huge = huge_rows(mat.mult, template, template, square=True)
    if huge is None or huge.penalty is None:
        return found
    return _fit_other_rows(mat, diagonal, tolerance, hints, size, huge.penalty)


def _fit_other_rows(
    mat: PETSc.Mat,
    diagonal: np.ndarray | None,
    tolerance: float,
    hints: Hints,
    size: float,
    dirichlet: Dirichlet | None,
) -> Structure:
    free = None
    if dirichlet and dirichlet.total == mat.getSize()[0]:
        # Nothing is left for the process once these rows are solved, even if their signs differ.
        ones = np.ones(len(dirichlet.rows))
        return Structure(Kind.DIAGONAL, size, 1.0, diagonal=ones, dirichlet=dirichlet)
    found, penalised = None, False
    if dirichlet:
        free = np.ones(mat.getLocalSize()[0], bool)
        free[dirichlet.rows] = False
        size, penalised = _measure_free_part(mat, free)
        found = _fit_shift(mat, diagonal, free, tolerance)
    if found is None or found.kind is Kind.GENERAL:
        diagonal = _guess_diagonal(mat, free, hints) if diagonal is None else diagonal
        found = _fit_diagonal(mat, diagonal, free, tolerance)
    found = found or _fit_symmetric_part(mat, hints, free, tolerance, size)
    if found.kind is Kind.GENERAL:
        return found
    return replace(found, norm=found.norm or size, dirichlet=dirichlet, penalised=penalised)


def _fit_symmetric_part(
    mat: PETSc.Mat, hints: Hints, free: np.ndarray | None, tolerance: float, size: float
) -> Structure:
    try:
        solver = make_solver(mat, hints, free, tolerance)
    except Unusable as obstacle:
        return Structure(Kind.GENERAL, size, obstacle=str(obstacle))
    return Structure(Kind.DEFINITE, size, solver.sign, solver=solver)
