"""-ksp_skew_route: one route in its variants, in the place of the table's choice."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from .._errors import Unusable, UsageError
from .._setup.routes import Route, Setup
from .._solve.inner import InnerSolver
from . import (
    chebyshev,
    least_squares,
    lu,
    petsc_krylov,
    pmat_splitting,
    s3mr,
    scaled_lsqr,
    splitting,
    symmetric_part,
)
from .facts import Facts, Form

_NO_KERNELS = "it needs the fused kernels and an assembled sparse matrix"


def _require(condition: bool, obstacle: str) -> None:
    if not condition:
        raise Unusable(obstacle)


def _chebyshev(facts: Facts) -> list[Route]:
    _require(facts.form is Form.SHIFTED, "the matrix is not alpha I + S or D + S")
    _require(facts.packs, _NO_KERNELS)
    return chebyshev.routes(facts) + chebyshev.routes(facts._replace(mixed=False)) * facts.single


def _s3mr(facts: Facts) -> list[Route]:
    family = {Form.SHIFTED: s3mr, Form.SKEW: least_squares}.get(facts.form, symmetric_part)
    return family.routes(facts)


def _splitting(facts: Facts) -> list[Route]:
    if facts.shell and facts.pmat_skewness is not None:
        return pmat_splitting.routes(facts)
    _require(facts.packs, _NO_KERNELS)
    _require(facts.splits, "the diagonal has a zero")
    return splitting.routes(facts)


def _petsc(facts: Facts) -> list[Route]:
    return petsc_krylov.both(facts) + petsc_krylov.last_resort(facts)


def _lu(facts: Facts) -> list[Route]:
    _require(facts.entries < math.inf, "it needs the compiled kernels and an assembled sparse matrix")
    _require(facts.factorises, "the matrix has a null space, or -ksp_skew_factor_memory is 0")
    return [lu.KEPT]


def _lsqr(facts: Facts) -> list[Route]:
    scaled = scaled_lsqr.routes(facts) if facts.form in (Form.SHIFTED, Form.GENERAL) else []
    return scaled + least_squares.routes(facts._replace(form=Form.GENERAL))


#: Each raises Unusable if the facts rule its route out.
FORCED: dict[str, Callable[[Facts], list[Route]]] = {
    "chebyshev": _chebyshev,
    "s3mr": _s3mr,
    "splitting": _splitting,
    "petsc": _petsc,
    "lu": _lu,
    "lsqr": _lsqr,
}


def _refusal(name: str, obstacle: Unusable) -> UsageError:
    return UsageError(f"-ksp_skew_route {name} cannot serve: {obstacle}; take another route, or auto")


def _build_or_refuse(name: str, route: Route, setup: Setup) -> InnerSolver:
    try:
        return route.build(setup)
    except Unusable as obstacle:
        raise _refusal(name, obstacle) from None


def choose(name: str, facts: Facts) -> list[Route]:
    try:
        _require(facts.form is not Form.RECTANGULAR or name == "lsqr", "the matrix is not square")
        _require(not facts.bounded or name == "s3mr", "only s3mr has a bound on the error")
        *routes, last = (route._replace(why="-ksp_skew_route asks for it") for route in FORCED[name](facts))
    except Unusable as obstacle:
        raise _refusal(name, obstacle) from None
    return [*routes, last._replace(build=partial(_build_or_refuse, name, last))]
