"""Auto's choice: from the facts to the routes that it tries, in order."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .._setup.routes import Route
from . import chebyshev, least_squares, petsc_solver, s3mr, scaled_lsqr, splitting, symmetric_part
from .facts import Facts, Form

#: ‖S‖ / ‖H‖ after balancing, from which on ILU's sweeps grow, in the benchmark's sweep over Courant numbers.
#: Upwinding keeps that ratio below 1.
_LONG_STEP = 1.2
#: Below this ‖S‖ / ‖H‖ the skew part has little share in the pivots, so a larger theta does not help.
_RAISES = 0.5
#: For each unit of 1 + ‖S‖ / ‖H‖: four times the Golub-Kahan steps that mass matrices need for eight digits.
_NORMAL_STEPS = 240
#: Between these values of ‖A‖/|alpha|, in root mean squares, Chebyshev iteration is quicker than Lanczos.
_CHEBYSHEV = 2.5, 250.0
#: From this ‖A‖/|alpha| on, a factorisation is worth trying.
_STIFF = 1e3
#: Below this ‖A‖/|alpha| GMRES takes fewer than 20 products, which the tests of a shell's structure would add
#: a third to.
_FEW_STEPS = 1.15
#: Up to this product of a rank's entries and the skewness, PETSc's solver takes less time than Python's part
#: in new values. On the paper's matrix with alpha = 1 it took half of our time at 15,000, and as long at
#: about 40,000. The lower figure is taken, since with unchanged values that part is not paid.
SMALL = 12000
#: At a long step ILU may fail. It is still tried on a matrix that is smaller by this factor, where GMRES ends
#: soon.
_TINY = 32
#: A PC that is worth its set-up takes far fewer iterations than this.
_TRIAL = 100


class Row(NamedTuple):
    route: Callable[[Facts], Route]
    when: Callable[[Facts], bool]
    #: For -ksp_view. It may quote the facts.
    why: str
    #: The route is left once it is set to take more iterations than this.
    budget: Callable[[Facts], float] = lambda f: math.inf


def _always(f: Facts) -> bool:
    return True


def _trial(f: Facts) -> float:
    return _TRIAL


def _normal_steps(f: Facts) -> float:
    return _NORMAL_STEPS * (1 + f.skewness)


def _long_step(f: Facts) -> bool:
    """ILU is likely to fail."""
    return f.skewness >= (_CHEBYSHEV[0] if f.form is Form.SHIFTED else _LONG_STEP)


def _short_step(f: Facts) -> bool:
    return not _long_step(f)


def _small(f: Facts) -> bool:
    return f.entries * max(f.skewness, 1.0) <= SMALL


def _small_and_shifted(f: Facts) -> bool:
    """Newton's method is left its GMRES."""
    return _small(f) and f.form is Form.SHIFTED and f.default_pc and not (f.dirichlet or f.nested)


def _stiff_diagonal(f: Facts) -> bool:
    """One entry of D that stands for a zero is enough."""
    return f.scaled and f.skewness > _STIFF


def _segment(f: Facts) -> bool:
    return f.packs and not f.complex and _CHEBYSHEV[0] < f.skewness < _CHEBYSHEV[1]


def _splits(f: Facts) -> bool:
    return f.packs and f.has_diagonal


def _splitting(when: Callable[[Facts], bool], why: str) -> list[Row]:
    first, *raised = map(splitting.route, splitting.THETAS)
    again = (
        Row(route, lambda f: when(f) and f.skewness > _RAISES, "smaller pivots did not do")
        for route in raised
    )
    return [Row(first, when, why), *again]


_DEFINITE = "the matrix is a definite diagonal plus a skew part"
_RATIO = "the skew part is {skewness:.2g} times the symmetric part after scaling"
_CHOSEN = "the application has chosen its PC"
_WITH_PC = "it may do better with a PC"
_BAD_SCALES = "the scaling may have made the matrix ill-conditioned"
_SMALL = "the matrix is too small to repay a set-up of ours"

#: Where PETSc's solver cannot be beaten.
_UNBEATABLE = (
    Row(petsc_solver.gmres, lambda f: f.strong_pc, _CHOSEN, _trial),
    Row(petsc_solver.gmres, lambda f: f.exact_ilu, "ILU is nearly exact on this pattern", _trial),
    Row(
        petsc_solver.gmres,
        lambda f: f.overshoots,
        "ILU is nearly exact, which may save a Newton step",
        _trial,
    ),
    Row(petsc_solver.lsqr, _small_and_shifted, _SMALL, _trial),
    Row(
        petsc_solver.usual,
        lambda f: _small(f) and (_short_step(f) or f.entries <= SMALL / _TINY),
        _SMALL,
        _trial,
    ),
)
_LANCZOS = Row(s3mr.mixed, lambda f: f.single, _DEFINITE), Row(s3mr.double, _always, _DEFINITE)

# fmt: off
#: A route that cannot be set up, stalls or diverges is left for the next. The last one can always be set up.
TABLE = {
    Form.SHIFTED: (
        *_UNBEATABLE,
        Row(petsc_solver.gmres, lambda f: f.shell and f.skewness < _FEW_STEPS,
            "the shell needs only a few iterations", _trial),
        Row(petsc_solver.gmres, lambda f: f.skewness > _STIFF,
            "the shift is small, and a factorisation may do better", _trial),
        *_splitting(lambda f: _splits(f) and not f.grid and _long_step(f), _DEFINITE + " on a mesh"),
        Row(chebyshev.route, _segment, _DEFINITE + ", so its spectrum is a segment"),
        *_LANCZOS,
        Row(petsc_solver.unscaled, lambda f: f.weighted or _stiff_diagonal(f), _BAD_SCALES),
        Row(least_squares.lsqr, lambda f: _stiff_diagonal(f) and f.has_adjoint, _BAD_SCALES),
    ),
    Form.SKEW: (
        Row(petsc_solver.gmres, lambda f: f.strong_pc, _CHOSEN, _trial),
        Row(least_squares.s2mr, _always, "the matrix is skew-symmetric, and may be singular"),
    ),
    Form.GENERAL: (
        Row(petsc_solver.usual, lambda f: not f.default_pc and _short_step(f), _CHOSEN),
        *_UNBEATABLE,
        Row(petsc_solver.usual, lambda f: f.upwind and _short_step(f), "upwinding suits ILU"),
        Row(petsc_solver.usual, lambda f: not f.default_pc, _CHOSEN, _trial),
        *_splitting(_splits, _RATIO),
        Row(scaled_lsqr.route, lambda f: f.has_adjoint and _long_step(f),
            _RATIO + ", which ILU does not cope with", _normal_steps),
        Row(petsc_solver.usual, _always, _WITH_PC),
        Row(petsc_solver.other, lambda f: f.has_adjoint, _WITH_PC),
        Row(symmetric_part.route, _always, "the symmetric part may be definite but ill-conditioned"),
        Row(scaled_lsqr.route, lambda f: f.has_adjoint, "no other route did better"),
        Row(least_squares.lsqr, lambda f: f.has_adjoint, "it converges on any matrix, given time"),
        Row(petsc_solver.last_resort, lambda f: not f.has_adjoint, _WITH_PC),
    ),
    Form.RECTANGULAR: (
        Row(least_squares.lsqr, _always, "the matrix is not square"),
    ),
}
# fmt: on


def choose(facts: Facts) -> list[Route]:
    routes: list[Route] = []
    unlimited = set()
    for row in _LANCZOS if facts.bounded else TABLE[facts.form]:
        # Of several reasons to begin with PETSc's solver, the first counts.
        repeats = row.route in unlimited or (row.budget is _trial and bool(routes))
        if row.when(facts) and not repeats:
            route, budget = row.route(facts), row.budget(facts)
            allowance = route.allowance._replace(budget=budget)
            routes.append(route._replace(allowance=allowance, why=row.why.format_map(facts._asdict())))
            unlimited |= {row.route} if budget == math.inf else set()
    return routes
