"""Auto's choice: from the facts to the routes that it tries, in order."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from .._setup.routes import Route
from . import chebyshev, least_squares, petsc_krylov, petsc_lsqr, s3mr, scaled_lsqr, splitting, symmetric_part
from .facts import Facts, Form

#: ‖S‖ / ‖H‖ after balancing, from which on ILU's sweeps grow. Upwinding keeps that ratio below 1. On
#: `meshes`, 0.6 took 18% more iterations, 2.4 took 2% more, and no limit 27% more.
_LONG_STEP = 1.2
#: For each unit of 1 + ‖S‖ / ‖H‖: four times the Golub-Kahan steps that mass matrices need for eight digits.
#: On `meshes`, 30 took 16% more iterations, and 2,000 no fewer.
_NORMAL_STEPS = 240
#: Between these values of ‖A‖/|alpha|, in root mean squares, Chebyshev iteration is quicker than Lanczos. On
#: 90,000 unknowns Lanczos took 0.9, 1.1, 1.2, 1.0 and 0.8 times as long at 2.3, 3.7, 106, 265 and 530.
_CHEBYSHEV = 2.5, 250.0
#: From this ‖A‖/|alpha| on, a factorisation is worth trying. On `shifted`, the trial costs under 1% of the
#: iterations, from 100 on too.
_STIFF = 1e3
#: Below this ‖A‖/|alpha| GMRES takes fewer than 20 products, which the tests of a shell's structure would add
#: a third to.
_FEW_STEPS = 1.15
#: Up to this product of a rank's entries and the skewness, PETSc's solver takes less time than Python's part
#: in new values. On the paper's matrix with alpha = 1 it took half of our time at 15,000, and as long at
#: about 40,000. The lower figure is taken, since with unchanged values that part is not paid. On P1 elements
#: at Courant 10 with 137 to 2,921 entries, our routes took 2.4 to 1.6 times as long.
SMALL = 12000
#: A PC that is worth its set-up takes far fewer iterations than this. On `stepping`, 30 took 3% more
#: iterations, and 300 saved under 1%.
_TRIAL = 100


class Row(NamedTuple):
    #: One route, or the same in a few variants.
    routes: Callable[[Facts], list[Route]]
    when: Callable[[Facts], bool]
    #: For -ksp_view. It may quote the facts.
    why: str
    #: A route is left once it is set to take more iterations than this.
    budget: Callable[[Facts], float] = lambda f: math.inf


def _shifted(f: Facts) -> bool:
    return f.form is Form.SHIFTED


def _general(f: Facts) -> bool:
    return f.form is Form.GENERAL


def _long_step(f: Facts) -> bool:
    """ILU is likely to fail."""
    return f.skewness >= (_CHEBYSHEV[0] if _shifted(f) else _LONG_STEP)


def _small(f: Facts) -> bool:
    return f.entries * max(f.skewness, 1.0) <= SMALL


def _trial(f: Facts) -> float:
    return _TRIAL


def _trial_unless_ilu_is_safe(f: Facts) -> float:
    return math.inf if _general(f) and not _long_step(f) else _TRIAL


def _stiff_diagonal(f: Facts) -> bool:
    """One entry of D that stands for a zero is enough."""
    return f.scaled and f.skewness > _STIFF


_DEFINITE = "the matrix is a definite diagonal plus a skew part"
_RATIO = "the skew part is {skewness:.2g} times the symmetric part after scaling"
_SMALL = "the matrix is too small to repay a set-up of ours"
#: The only route with an error bound.
_S3MR = Row(s3mr.routes, _shifted, _DEFINITE)

# fmt: off
#: Where PETSc's solver is tried before ours. Only the first row that applies counts.
PETSC_FIRST = (
    Row(petsc_krylov.first, lambda f: f.strong_pc or (_general(f) and not f.default_pc),
        "the application has chosen its PC", _trial_unless_ilu_is_safe),
    Row(petsc_krylov.first, lambda f: f.exact_ilu, "ILU is nearly exact on this pattern", _trial),
    Row(petsc_krylov.first, lambda f: f.overshoots,
        "ILU is nearly exact, which may save a Newton step", _trial),
    Row(petsc_lsqr.routes,
        lambda f: _small(f) and _shifted(f) and f.default_pc and not (f.dirichlet or f.nested),
        _SMALL, _trial),
    Row(petsc_krylov.first, _small, _SMALL, _trial),
    Row(petsc_krylov.first, lambda f: f.upwind and not _long_step(f), "upwinding suits ILU"),
    Row(petsc_krylov.first, lambda f: _shifted(f) and f.shell and f.skewness < _FEW_STEPS,
        "the shell needs only a few iterations", _trial),
    Row(petsc_krylov.first, lambda f: _shifted(f) and f.skewness > _STIFF,
        "the shift is small, and a factorisation may do better", _trial),
)

#: Then each row that applies. A route that cannot be set up, stalls or diverges is left for the next.
TABLE = (
    Row(splitting.routes, lambda f: _shifted(f) and f.splits and not f.grid and _long_step(f),
        _DEFINITE + " on a mesh"),
    Row(chebyshev.routes,
        lambda f: _shifted(f) and f.packs and not f.complex and _CHEBYSHEV[0] < f.skewness < _CHEBYSHEV[1],
        _DEFINITE + ", so its spectrum is a segment"),
    _S3MR,

    Row(splitting.routes, lambda f: _general(f) and f.splits, _RATIO),
    Row(scaled_lsqr.routes, lambda f: _general(f) and f.has_adjoint and _long_step(f),
        _RATIO + ", which ILU does not cope with", lambda f: _NORMAL_STEPS * (1 + f.skewness)),
    Row(petsc_krylov.both, _general, "it may do better with a PC"),
    Row(symmetric_part.routes, _general, "the symmetric part may be definite but ill-conditioned"),
    Row(scaled_lsqr.routes, lambda f: _general(f) and f.has_adjoint, "no other route did better"),

    # These can always be set up.
    Row(petsc_krylov.last_resort,
        lambda f: not f.has_adjoint if _general(f) else f.weighted or _stiff_diagonal(f),
        "it takes the matrix as it is"),
    Row(least_squares.routes,
        lambda f: f.has_adjoint if _general(f) or _stiff_diagonal(f) else not _shifted(f),
        "it converges on any such matrix, even a singular one"),
)
# fmt: on


def _identity(route: Route) -> object:
    """Two partials are never equal."""
    return (route.build.func, route.build.args) if isinstance(route.build, partial) else route.build


def choose(facts: Facts) -> list[Route]:
    rows = [row for row in PETSC_FIRST if row.when(facts)][:1] + [row for row in TABLE if row.when(facts)]
    routes: list[Route] = []
    for row in [_S3MR] if facts.bounded else rows:
        for route in row.routes(facts):
            # One that has had all the iterations that it wanted would only fail again.
            if _identity(route) not in [_identity(old) for old in routes if old.allowance.budget == math.inf]:
                allowance = route.allowance._replace(budget=row.budget(facts))
                routes.append(route._replace(allowance=allowance, why=row.why.format_map(facts._asdict())))
    return routes
