"""LSQR. On the balanced matrix a mass matrix is well conditioned. On the matrix as it is, it ends on the
pseudoinverse solution, whatever the rank."""

from functools import partial

from ..._errors import Unusable
from ..._kernels.interface import Inners
from ..._methods.base import Method
from ..._methods.lsqr import LSQR
from ..._operator.inner_products import Diagonal
from ..._setup.inputs import Setup
from ..._setup.krylov import make_solver
from ..._setup.routes import Route, in_precision
from ..._solve.inner import InnerSolver
from ..cost import cost
from ..facts import Facts, Form

#: What a mass matrix needs for eight digits, for each unit of the skewness. At a short step it is reached
#: only if the symmetric part is ill-conditioned, and then takes the second figure, since it squares that.
_STEPS, _ILL_CONDITIONED = 60, 2000


def routes(facts: Facts) -> list[Route]:
    any_rank = Route("LSQR", partial(for_any_rank, LSQR), "it takes any rank")
    if facts.form is Form.RECTANGULAR or (facts.form is Form.SKEW and facts.is_forced):
        return [any_rank]
    if not (facts.has_adjoint or (facts.form is Form.SHIFTED and facts.is_forced)):
        raise Unusable("it needs a product with the transpose")
    found = []
    if facts.has_tiny_pivots and not facts.is_forced:
        title = "LSQR on the matrix as it is"
        why = "some diagonal entries are tiny"
        expected = cost(facts.entries, 2.0, 4 * _STEPS)
        found.append(Route(title, partial(_for_full_rank, False, False), why, expected, is_preferred=True))
    if facts.form is Form.GENERAL or facts.is_forced:
        title = in_precision("LSQR on the matrix scaled by its diagonal", facts.single)
        steps = _STEPS * (2 + facts.skewness) if facts.is_long_step else _ILL_CONDITIONED
        expected = cost(facts.entries, 2 * facts.fused_step, steps)
        build = partial(_for_full_rank, True, facts.single)
        found += [Route(title, build, facts.skewness_note, expected), any_rank]
    elif facts.is_stiff and facts.system.structure.diagonal is not None:  # scaling by D may have done harm
        found.append(any_rank)
    return found


def _for_full_rank(scaled: bool, single: bool, setup: Setup) -> InnerSolver:
    inners: Inners = None, None
    if scaled and setup.system.balanced is not None:
        left, right = (setup.keep(Diagonal("the scaling", scale**-2, 1.0)) for scale in setup.system.balanced)
        inners = (right, left) if setup.transposed else (left, right)
    solver = make_solver(LSQR, setup, inners, single)
    solver.least_squares = False  # an ill-conditioned matrix would pass for singular
    return solver


def for_any_rank(method: Method, setup: Setup) -> InnerSolver:
    rows, columns = setup.system.mat.getSize()
    solver = make_solver(method, setup)
    solver.doubts_singularity = rows == columns
    return solver
