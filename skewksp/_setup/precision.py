"""Whether cycles in single precision can give the answer that double precision would."""

import math

from .._errors import Unusable
from .._operator.probes import RMS
from .._operator.structure import Kind
from .._operator.system import System
from .._petsc.vectors import Resources, norm, randomise
from .._solve.inner import InnerSolver, SolverList
from .._solve.refinement import refine
from .._solve.solve import Solve
from .._solve.stopping import StoppingTest
from .inputs import Setup

#: Beyond this ‖A‖/|alpha| a cycle gains few digits, and restarts use up what single precision saves.
_CONDITION = 2e3
#: Beyond this factor between the rows, the small ones keep fewer than four digits.
_SPREAD = 1e3
#: A random guess has about one entry's size in each direction of a null space. So it has none if the trial
#: leaves less than this share of an entry.
_VANISHED = 1e-2
#: The trial's first run aims at a tenth of that. Each later one aims at two digits, and has to quarter the
#: guess. It has so many iterations for each.
_LATER_RTOL, _TRIAL_GAIN, _TRIAL_ITERATIONS = 1e-2, 4, 3000
_MAY_BE_SINGULAR = "the matrix may have a null space, in which rounding errors would stay"


def require_safe(system: System) -> None:
    """Raises Unusable if the structure speaks against single precision."""
    structure = system.structure
    rows, columns = system.mat.getSize()[:: -1 if system.transposed else 1]
    if structure.alpha and structure.scaled_norm > _CONDITION * abs(structure.alpha):
        raise Unusable("the symmetric part is tiny beside the rest")
    if structure.kind is not Kind.DIAGONAL and system.scales.spread > _SPREAD:
        raise Unusable("the rows differ widely in size")
    if rows < columns or system.null_space:
        raise Unusable(_MAY_BE_SINGULAR)


def require_one_solution(solver: InnerSolver, setup: Setup) -> None:
    """A definite symmetric part proves it. Otherwise the solver has to take a random guess to 0 for b = 0,
    which costs about as much as a solve: what is left of the guess is its part in the null space."""
    if solver.system.structure.alpha:
        return
    with Resources() as resources:
        b = resources.keep(setup.residual.duplicate())
        x = resources.keep(setup.solution.duplicate())
        b.zeroEntries()
        left = norm(randomise(x, 12))
        rtol = _VANISHED / 10 / math.sqrt(x.getSize() or 1)
        while left > _VANISHED * RMS:
            test = StoppingTest(rtol, 0.0, _TRIAL_ITERATIONS)
            reason = refine(Solve(test, b, x, setup.residual, resources), SolverList(solver))
            before = left
            left = norm(x)
            rtol = _LATER_RTOL
            if reason < 0 or not left < before / _TRIAL_GAIN:
                raise Unusable(_MAY_BE_SINGULAR)
