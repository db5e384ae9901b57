"""Auto's choice: from measured properties of a system to the routes that it tries, in order."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

#: ‖S‖ / ‖H‖ after scaling, from which on ILU is no longer quicker than fused Golub-Kahan steps.
#: Upwinding keeps that ratio below 1.
SKEW = 1.2
#: For each unit of 1 + ‖S‖ / ‖H‖: four times the Golub-Kahan steps that mass matrices need for eight digits.
NORMAL_STEPS = 240
#: Steps on D + S beat those if S has at most this share of the entries, and ‖S‖ / ‖H‖ is at least this.
SPARSE_SKEW = 0.65, 2.5
#: Between these values of ‖A‖/|alpha|, in root mean squares, Chebyshev iteration is quicker than Lanczos.
CHEBYSHEV = 2.5, 250.0
#: From this ‖A‖/|alpha| on, a factorisation is worth trying: on a narrow band, and on any matrix.
STIFF_IF_NARROW, STIFF = 15.0, 1e3


class Facts(NamedTuple):
    #: "shifted" for alpha I + S and D + S, "skew", "general" or "rectangular".
    form: str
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


class Route(NamedTuple):
    #: "Chebyshev", "Lanczos", "nearby", "Golub-Kahan", "gmres", "bcgs", "H", "S2MR" or "LSQR".
    name: str
    why: str
    single: bool = False
    #: The route is left once it is set to take more iterations than this.
    budget: float = math.inf


_TRY_CHOSEN_PC = Route("gmres", "the application has chosen its PC", budget=100)


def _shifted(facts: Facts) -> list[Route]:
    single, lanczos = facts.packs and facts.mixed, "the matrix is a definite diagonal plus a skew part"
    routes = [Route("Lanczos", lanczos, True)] * single + [Route("Lanczos", lanczos)]
    if facts.bounded:
        return routes
    if facts.packs and not facts.complex and CHEBYSHEV[0] < facts.skewness < CHEBYSHEV[1]:
        routes.insert(0, Route("Chebyshev", f"{lanczos}, so its spectrum is a segment", single))
    if facts.strong_pc:
        routes.insert(0, _TRY_CHOSEN_PC)
    elif facts.skewness > (STIFF_IF_NARROW if facts.narrow else STIFF):
        routes.insert(0, Route("gmres", "the shift is small, and a factorisation may do better", budget=100))
    return routes


def _general(facts: Facts) -> list[Route]:
    measured = f"the skew part is {facts.skewness:.2g} times the symmetric part after scaling"
    first, second = ("gmres", "bcgs") if facts.heavy or facts.strong_pc else ("bcgs", "gmres")
    why = _TRY_CHOSEN_PC.why if facts.strong_pc else f"{measured}, so a PC should work"
    petsc = [Route(first, why), Route(second, "it may cope with that PC")]
    normal = Route("Golub-Kahan", f"{measured}, which ILU does not cope with", facts.packs and facts.mixed)
    definite = Route("H", "the symmetric part may be definite but ill-conditioned")
    if not facts.has_adjoint:
        return [petsc[0], definite, petsc[1]]
    last = Route("LSQR", "it converges on any matrix, given time")
    if facts.skewness < SKEW:
        return [*petsc, definite, normal._replace(why="it needs no PC"), last]
    budget = NORMAL_STEPS * (1 + facts.skewness)
    hopeful = [normal._replace(budget=budget)]
    if facts.packs and facts.skew_share <= SPARSE_SKEW[0] and facts.skewness >= SPARSE_SKEW[1]:
        why = f"{measured}, and has {facts.skew_share:.0%} of the entries"
        hopeful.insert(0, Route("nearby", why, facts.mixed, budget))
    patient = normal._replace(why="no other route did better")
    if facts.strong_pc or facts.narrow:
        return [petsc[0]._replace(budget=100), *hopeful, definite, petsc[1], patient, last]
    return [*hopeful, petsc[0]._replace(why="it may do better with a PC"), definite, patient, last]


def _skew(facts: Facts) -> list[Route]:
    route = Route("S2MR", "the matrix is skew-symmetric, and may be singular")
    return [_TRY_CHOSEN_PC, route] if facts.strong_pc else [route]


_ROUTES: dict[str, Callable[[Facts], list[Route]]] = {
    "shifted": _shifted,
    "general": _general,
    "skew": _skew,
    "rectangular": lambda facts: [Route("LSQR", "the matrix is not square")],
}


def choose(facts: Facts) -> list[Route]:
    """A route that cannot be set up, stalls or diverges is left for the next. The last one always can."""
    return _ROUTES[facts.form](facts)


def is_similar(before: tuple[float, ...], now: tuple[float, ...]) -> bool:
    """Whether the sizes of a matrix and of its diagonal are so near the earlier ones that a choice holds."""
    return all(math.isclose(a, b, rel_tol=0.1) for a, b in zip(before, now, strict=True))


def has_outlier(rho: float, typical: float) -> bool:
    """Chebyshev iteration pays for the largest eigenvalue at every step, and Lanczos only once."""
    return not rho <= 5 * typical
