"""Whether cycles in single precision can give the answer that double precision would."""

from __future__ import annotations

import math
from dataclasses import replace

from petsc4py import PETSc

from .._operator.probes import RMS
from .._operator.structure import Kind
from .._operator.system import System
from .._petsc.vectors import Resources, norm, randomise
from .._solving.iteration import Iteration
from .._solving.plan import Plan
from .._solving.referee import Referee

#: Beyond this ‖A‖/|alpha| a cycle gains few digits, and restarts cost more than single precision saves.
_CONDITION = 2e3
_TRIAL_ITERATIONS = 3000
MAY_BE_SINGULAR = "the matrix may have a null space, in which rounding errors would stay"


def objection(system: System) -> str | None:
    """What speaks against single precision, as far as the structure shows."""
    structure, (rows, columns) = system.structure, system.mat.getSize()[:: -1 if system.transposed else 1]
    if structure.alpha and structure.scaled_norm > _CONDITION * abs(structure.alpha):
        return "the symmetric part is tiny beside the rest"
    if system.huge and not (system.dirichlet or structure.kind is Kind.DIAGONAL):
        return "the rows differ widely in size"
    return MAY_BE_SINGULAR if rows < columns or system.null_space else None


def has_one_solution(plan: Plan, template: PETSc.Vec) -> bool:
    """A definite symmetric part proves it. Otherwise the plan has to take a random guess to 0 for b = 0,
    which costs about as much as a solve: what is left of the guess is its part in the null space."""
    if plan.system.structure.alpha:
        return True
    with Resources() as resources:
        b, x = resources.keep(plan.residual.duplicate()), resources.keep(randomise(template.duplicate(), 12))
        b.zeroEntries()
        left, rtol = norm(x), 1e-3 / math.sqrt(x.getSize() or 1)
        while left > 1e-2 * RMS:
            iteration = Iteration(
                replace(plan, successor=None), Referee(rtol, 0.0, _TRIAL_ITERATIONS), b, x, resources
            )
            iteration.begin()
            iteration.finish()
            before, left, rtol = left, norm(x), 1e-2
            if iteration.reason < 0 or not left < before / 4:
                return False
        return True
