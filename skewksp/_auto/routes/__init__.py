"""Auto's routes.

Each file has a function from the Facts to those variants of its route that are worth trying, each with its
expected cost. It raises Unusable with the cause if the route cannot serve at all.
"""

from collections.abc import Callable, Sequence

from ..._errors import Breakdown, Unusable, UsageError
from ..._petsc.ksp import Reason
from ..._setup.routes import Route
from ..cost import Candidate
from ..facts import Facts, Form
from . import chebyshev, lsqr, lu, petsc, s3mr, schur, splitting

#: By their names for -ksp_skew_route. Preferred routes, and those of equal cost, are tried in this order.
ROUTES: dict[str, Callable[[Facts], Sequence[Route | Candidate]]] = {
    "petsc": petsc.routes,
    "splitting": splitting.routes,
    "chebyshev": chebyshev.routes,
    "s3mr": s3mr.routes,
    "schur": schur.routes,
    "lu": lu.routes,
    "lsqr": lsqr.routes,
}


def refusal(name: str, obstacle: Exception) -> Exception:
    """For when no route can serve. `name` is that of -ksp_skew_route."""
    if name == "auto" or isinstance(obstacle, Breakdown):
        return Breakdown(Reason.BREAKDOWN)
    return UsageError(f"-ksp_skew_route {name} cannot serve: {obstacle}; take another route, or auto")


def cheapest_first(facts: Facts) -> tuple[list[Route], list[Candidate]]:
    found: list[Route | Candidate] = []
    for name in [facts.settings.route] if facts.is_forced else ROUTES:
        try:
            if facts.form is Form.RECTANGULAR and name != "lsqr":
                raise Unusable("the matrix is not square")
            if facts.needs_bound and name != "s3mr":
                raise Unusable("only s3mr has a bound on the error")
            found += ROUTES[name](facts)
        except Unusable as obstacle:
            if facts.is_forced:
                raise refusal(name, obstacle) from None
    routes = [item for item in found if isinstance(item, Route)]
    routes.sort(key=lambda route: 0 if route.is_preferred else route.cost.work)
    return routes, [item for item in found if isinstance(item, Candidate)]
