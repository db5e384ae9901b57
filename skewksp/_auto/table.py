"""Auto's choice: from the facts to the routes that it tries, in order."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .._setup.routes import Route
from . import chebyshev, least_squares, nearby, petsc_solver, s3mr, scaled_lsqr, symmetric_part
from .facts import Facts, Form

#: ‖S‖ / ‖H‖ after scaling, from which on ILU is no longer quicker than fused Golub-Kahan steps, in the
#: benchmark's sweep over Courant numbers. Upwinding keeps that ratio below 1.
_SKEW = 1.2
#: For each unit of 1 + ‖S‖ / ‖H‖: four times the Golub-Kahan steps that mass matrices need for eight digits.
_NORMAL_STEPS = 240
#: Steps on D + S beat those if S has at most this share of the entries, and ‖S‖ / ‖H‖ is at least this.
_SPARSE_SKEW = 0.65, 2.5
#: Between these values of ‖A‖/|alpha|, in root mean squares, Chebyshev iteration is quicker than Lanczos.
_CHEBYSHEV = 2.5, 250.0
#: From this ‖A‖/|alpha| on, a factorisation is worth trying: on a narrow band, and on any matrix.
_STIFF_IF_NARROW, _STIFF = 15.0, 1e3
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


def _stiff(f: Facts) -> bool:
    return not (f.bounded or f.strong_pc) and f.skewness > (_STIFF_IF_NARROW if f.narrow else _STIFF)


def _segment(f: Facts) -> bool:
    return f.packs and not (f.complex or f.bounded) and _CHEBYSHEV[0] < f.skewness < _CHEBYSHEV[1]


def _long_step(f: Facts) -> bool:
    return f.has_adjoint and f.skewness >= _SKEW


def _wave(f: Facts) -> bool:
    return _long_step(f) and f.packs and f.skew_share <= _SPARSE_SKEW[0] and f.skewness >= _SPARSE_SKEW[1]


def _good_pc(f: Facts) -> bool:
    return f.strong_pc or f.narrow


_CHOSEN = "the application has chosen its PC"
_DEFINITE = "the matrix is a definite diagonal plus a skew part"
_RATIO = "the skew part is {skewness:.2g} times the symmetric part after scaling"
_SHORT_STEP = _RATIO + ", so a PC should work"
_OTHER_METHOD = "it may cope with that PC"

# fmt: off
#: A route that cannot be set up, stalls or diverges is left for the next. The last one can always be set up.
TABLE = {
    Form.SHIFTED: (
        Row(petsc_solver.gmres, lambda f: f.strong_pc and not f.bounded, _CHOSEN, _trial),
        Row(petsc_solver.gmres, _stiff, "the shift is small, and a factorisation may do better", _trial),
        Row(chebyshev.route, _segment, _DEFINITE + ", so its spectrum is a segment"),
        Row(s3mr.mixed, lambda f: f.single, _DEFINITE),
        Row(s3mr.double, _always, _DEFINITE),
        Row(petsc_solver.last_resort, lambda f: f.weighted, "the weights may be far from the units of x"),
    ),
    Form.SKEW: (
        Row(petsc_solver.gmres, lambda f: f.strong_pc, _CHOSEN, _trial),
        Row(least_squares.s2mr, _always, "the matrix is skew-symmetric, and may be singular"),
    ),
    Form.GENERAL: (
        Row(petsc_solver.usual, lambda f: f.strong_pc and not _long_step(f), _CHOSEN),
        Row(petsc_solver.usual, lambda f: f.strong_pc and _long_step(f), _CHOSEN, _trial),
        Row(petsc_solver.usual, lambda f: not (f.strong_pc or _long_step(f)), _SHORT_STEP),
        Row(petsc_solver.usual, lambda f: f.narrow and _long_step(f) and not f.strong_pc,
            _SHORT_STEP, _trial),
        Row(petsc_solver.other, lambda f: f.has_adjoint and not _long_step(f), _OTHER_METHOD),
        Row(nearby.route, _wave, _RATIO + ", and has {skew_share:.0%} of the entries", _normal_steps),
        Row(scaled_lsqr.route, _long_step, _RATIO + ", which ILU does not cope with", _normal_steps),
        Row(petsc_solver.usual, lambda f: _long_step(f) and not _good_pc(f), "it may do better with a PC"),
        Row(symmetric_part.route, _always, "the symmetric part may be definite but ill-conditioned"),
        Row(petsc_solver.other, lambda f: _long_step(f) and _good_pc(f), _OTHER_METHOD),
        Row(scaled_lsqr.route, lambda f: f.has_adjoint, "no other route did better"),
        Row(least_squares.lsqr, lambda f: f.has_adjoint, "it converges on any matrix, given time"),
        Row(petsc_solver.last_resort, lambda f: not f.has_adjoint, _OTHER_METHOD),
    ),
    Form.RECTANGULAR: (
        Row(least_squares.lsqr, _always, "the matrix is not square"),
    ),
}
# fmt: on


def choose(facts: Facts) -> list[Route]:
    routes = []
    for row in TABLE[facts.form]:
        if row.when(facts):
            route = row.route(facts)
            allowance = route.allowance._replace(budget=row.budget(facts))
            routes.append(route._replace(allowance=allowance, why=row.why.format_map(facts._asdict())))
    return routes
