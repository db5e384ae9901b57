"""The minimum residual method on the Lanczos process: S3MR, which for S alone is S2MR."""

from functools import partial

from ..._errors import Unusable
from ..._methods.s2mr import S2MR
from ..._methods.s3mr import S3MR
from ..._operator.analysis import ALL_FITS, analyse_entries
from ..._operator.scales import find_scales
from ..._operator.structure import Kind
from ..._operator.system import System
from ..._setup import precision
from ..._setup.inputs import Setup
from ..._setup.krylov import make_solver
from ..._setup.routes import Route
from ..._solve.inner import InnerSolver
from ..cost import cost
from ..facts import Facts, Form
from .lsqr import for_any_rank

#: The work of a solve with H by multigrid, and the iterations for each unit of the skewness. Those do not
#: grow with H's condition.
_STEP_WITH_H, _STEPS_WITH_H = 50.0, 20


def routes(facts: Facts) -> list[Route]:
    if facts.form is Form.SKEW:  # it ends on the pseudoinverse solution, which a factorisation would not
        return [Route("S2MR", partial(for_any_rank, S2MR), "it takes any rank", is_preferred=True)]
    if facts.form is Form.GENERAL:
        title = "S3MR in the inner product of the symmetric part"
        why = "the symmetric part may be definite but ill-conditioned"
        expected = cost(facts.entries, _STEP_WITH_H, _STEPS_WITH_H * (1 + facts.skewness))
        return [Route(title, _in_inner_product, why, expected)]
    why = "the matrix is a definite diagonal plus a skew part"
    expected = cost(facts.entries, facts.fused_step, facts.krylov_steps, is_sure=True)
    double = Route("S3MR", partial(make_solver, S3MR), why, expected)
    mixed = Route("S3MR in mixed precision", _in_single_precision, why, expected)
    return [mixed, double] if facts.single else [double]


def _in_single_precision(setup: Setup) -> InnerSolver:
    precision.require_safe(setup.system)
    return make_solver(S3MR, setup, single=True)


def _in_inner_product(setup: Setup) -> InnerSolver:
    entries = setup.system.assembled
    hints = setup.operators.hints(setup.settings)
    structure = setup.keep(analyse_entries(setup.system.mat, entries, ALL_FITS, hints))
    if structure.kind is Kind.GENERAL:
        raise Unusable(structure.obstacle)
    system = System(structure, setup.transposed, entries, find_scales(structure, setup.transposed))
    return make_solver(S3MR, setup.with_system(system.with_null_spaces(setup.solution, setup.residual)))
