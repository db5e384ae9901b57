"""Auto's choice: from the facts to the routes that it tries, in order."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._setup.routes import Route
from . import (
    chebyshev,
    least_squares,
    petsc_krylov,
    petsc_lsqr,
    pmat_splitting,
    s3mr,
    scaled_lsqr,
    splitting,
    symmetric_part,
)
from .facts import Facts, Form

#: Above this ‖A‖/|alpha|, in root mean squares, Lanczos is quicker than Chebyshev iteration.
_CHEBYSHEV = 250.0
#: Below this ‖A‖/|alpha| GMRES takes fewer than 20 products, which the tests of a shell's structure would add
#: a third to.
_FEW_STEPS = 1.15
#: Up to this product of a rank's entries and the skewness, PETSc's solver takes less time than Python's part
#: in new values.
SMALL = 12000


class Row(NamedTuple):
    #: One route, or the same in a few variants.
    routes: Callable[[Facts], list[Route]]
    when: Callable[[Facts], bool]
    #: For -ksp_view. It may quote the facts.
    why: str


def _shifted(f: Facts) -> bool:
    return f.form is Form.SHIFTED


def _general(f: Facts) -> bool:
    return f.form is Form.GENERAL


def _is_small(f: Facts) -> bool:
    return f.form is not Form.SKEW and f.entries * max(f.skewness, 1.0) <= SMALL


def _needs_no_pc(f: Facts) -> bool:
    return _shifted(f) and _is_small(f) and not (f.strong_pc or f.dirichlet or f.nested or _suits_ilu(f))


def _suits_ilu(f: Facts) -> bool:
    """The pattern makes it nearly exact, or a short step or upwinding does, or nothing else would be
    quick."""
    return f.exact_ilu or f.overshoots or (f.upwind and not f.is_long_step) or f.stiff or f.spoilt


def _is_brief(f: Facts) -> bool:
    return (_is_small(f) and not (_needs_no_pc(f) or _suits_ilu(f))) or (
        _shifted(f) and f.shell and f.skewness < _FEW_STEPS
    )


def _splits(f: Facts) -> bool:
    return f.splits and (_general(f) or (f.is_long_step and not f.grid))


def _has_segment(f: Facts) -> bool:
    return _shifted(f) and f.packs and not f.complex and f.is_long_step and f.skewness < _CHEBYSHEV


def _is_doubtful(f: Facts) -> bool:
    """Whether it may be singular, or its scaling may have done harm."""
    return not _shifted(f) or (f.scaled and f.stiff)


_DEFINITE = "the matrix is a definite diagonal plus a skew part"
_RATIO = "the skew part is {skewness:.2g} times the symmetric part after scaling"
_SMALL = "the matrix is too small to repay a set-up of ours, or needs only a few iterations"
_DIRECT = (
    "the application has chosen a direct solver as its PC, which leaves Auto nothing to do; set pc_type "
    "to none to let Auto choose"
)
#: The only route with an error bound.
_S3MR = Row(s3mr.routes, _shifted, _DEFINITE)

#: The rows that apply are tried in this order. choice.py says when one is left, and adds the factorisation.
TABLE = (
    Row(petsc_krylov.first, lambda f: f.direct_pc, _DIRECT),
    Row(petsc_krylov.first, lambda f: f.strong_pc, "the application has chosen its PC"),
    Row(petsc_krylov.first, _suits_ilu, "ILU is likely to be nearly exact"),
    Row(petsc_krylov.brief, _is_brief, _SMALL),
    Row(petsc_lsqr.routes, _needs_no_pc, _SMALL),
    Row(scaled_lsqr.unscaled, lambda f: f.spoilt and f.has_adjoint, "some diagonal entries are tiny"),
    Row(splitting.routes, _splits, _RATIO),
    Row(pmat_splitting.routes, lambda f: f.splits_pmat, "ILU is likely to fail on the Pmat"),
    Row(chebyshev.routes, _has_segment, _DEFINITE + ", so its spectrum is a segment"),
    _S3MR,
    Row(scaled_lsqr.routes, lambda f: _general(f) and f.has_adjoint and f.is_long_step, _RATIO),
    Row(petsc_krylov.both, _general, "it may do better with a PC"),
    Row(symmetric_part.routes, _general, "the symmetric part may be definite but ill-conditioned"),
    Row(scaled_lsqr.routes, lambda f: _general(f) and f.has_adjoint, "no other route did better"),
    Row(petsc_krylov.last_resort, lambda f: _general(f) and not f.has_adjoint, "it needs no transpose"),
    Row(
        least_squares.routes, lambda f: f.has_adjoint if _general(f) else _is_doubtful(f), "it takes any rank"
    ),
)


def choose(facts: Facts) -> list[Route]:
    routes: dict[str, Route] = {}
    for row in [_S3MR] if facts.bounded else TABLE:
        for route in row.routes(facts) if row.when(facts) else ():
            routes.setdefault(route.title, route._replace(why=row.why.format_map(facts._asdict())))
    return list(routes.values())
