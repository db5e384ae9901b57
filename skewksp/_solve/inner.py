"""What refinement works with: an inner solver, one cycle of it, and the list that they come from."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from petsc4py import PETSc

from .._errors import Breakdown
from .._kernels.interface import Vector
from .._methods.base import Estimate
from .._operator.equation import Equation
from .._operator.system import System
from .._petsc.ksp import Reason
from .._petsc.vectors import EPS
from .converged import TrueResidual

_START = Estimate(1.0)


class Target(NamedTuple):
    #: The factor by which the residual has yet to fall, and the iterations that are left for that.
    factor: float
    iterations: int
    #: Whether the residual is what an earlier cycle of the same solver has left.
    restarted: bool
    #: For a step that the solver does not yield, with its number in the cycle and its residual. If this says
    #: so, the solver yields that iterate and returns. It is None if there is no other solver to give way to.
    is_losing: Callable[[int, float], bool] | None
    #: Shows such a step to the monitors.
    announce: Callable[[int, float], None]


def solution_unit(start: float, operator_unit: float) -> float:
    """The x_unit of a cycle whose first residual has this norm, in the solver's own inner product."""
    if not 0 < (unit := start / operator_unit) < math.inf:
        raise Breakdown(Reason.INDEFINITE_PC if start == 0 else Reason.NANORINF)
    return unit


class InnerSolver:
    """Solves A d = r approximately. One run, from one true residual r, is a cycle.

    The attributes have the values that promise least. A solver changes those that it can do better on.
    """

    #: The precision that it computes in.
    eps = EPS
    #: Whether the solve may end on the normal equations.
    least_squares = False
    #: Whether it may do so only at rounding level. A square matrix whose condition number is above 1 / rtol
    #: passes the usual test long before x is right.
    doubts_singularity = False
    #: Whether the symmetric part is definite, so that it cannot diverge.
    definite = False
    #: Whether it has the factors of the matrix.
    is_direct = False
    #: Whether a restart takes another course than the first cycle, and so may succeed where that failed.
    restarts_differently = False
    #: Whether its estimates are of another norm than ‖b − Ax‖₂, so that a monitor costs a true residual.
    is_weighted = True
    #: Whether its estimates bound the error, where the structure bounds the singular values.
    bounds_error = False
    #: For one that scales A to about 1: the scaled norm, and the factor from that to ‖A‖₂, if it is one.
    norm = 1.0
    unit = 0.0
    #: In the running cycle: the `measure` of its first residual, and the factor from its own solution to d.
    start: float
    x_unit = 1.0
    #: Whether it can serve similar values with no more than `follow_values`.
    follows_values = False
    #: Whether the next solve is to build it again.
    is_worn_out = False
    #: The work of an iteration in products, if its set-up has shown that better than it could be foreseen.
    step_work: float | None = None
    #: For -ksp_view: a solver of PETSc's inside it, with its role.
    nested: tuple[str, PETSc.KSP] | None = None

    def __init__(self, system: System) -> None:
        self.system = system

    def follow_values(self) -> None:
        """Comes before each solve. It raises Unusable if the solver cannot serve it."""

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        """Starts from d = 0 for an r of 2-norm `length`, and sets `start`, to which the estimates' residuals
        are relative. r is a work vector, which the solver may overwrite. So does the solve, whenever it
        writes or measures x."""
        raise NotImplementedError

    def measure(self, r: PETSc.Vec, length: float) -> float:
        """The norm that the estimates are of, for this residual of 2-norm `length`."""
        return length

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        """x = d, plus any `base`. d is the last estimate's, with its offset if any. The cycle may go on."""
        raise NotImplementedError

    def describe(self) -> list[str]:
        """Lines for -ksp_view. Collective."""
        return [f"process: {type(self).__name__}"]

    @property
    def operator_norm(self) -> float:
        """An estimate of ‖A‖₂ from below."""
        return max(self.system.norm, self.norm * self.unit)


@dataclass(eq=False)
class Cycle:
    """One run of an inner solver from the equation's residual, after the solve's `first` iterations."""

    solver: InnerSolver
    equation: Equation
    #: That residual as it was measured, and its norm in the reduced system.
    start: TrueResidual
    length: float
    first: int
    estimates: Iterator[Estimate]

    def __post_init__(self) -> None:
        #: The factor that turns an estimate into the 2-norm of the user's residual. In another inner product
        #: than the usual one it is only approximate, and each check corrects it.
        self.residual_unit = self.length
        #: That of the current iterate, and whether x holds that iterate.
        self.estimate = _START
        self._is_written = True
        self._base = self.equation.remember() if self.start.x else None

    def move_to(self, estimate: Estimate) -> None:
        self.estimate = estimate
        self._is_written = False

    def drop_offset(self) -> None:
        """For a method that has moved on without an estimate: the vectors of the last offset are gone."""
        if self.estimate.offset:
            self.move_to(self.estimate._replace(offset=(), error=math.inf))

    def write(self) -> None:
        """Brings x up to date."""
        if self._is_written:
            return
        self.equation.change_solution(self.solver.add_correction, self._base, self.estimate.offset)
        self._is_written = True

    def retract(self) -> None:
        """Takes x back to where the cycle started."""
        self.equation.change_solution(PETSc.Vec.zeroEntries if self._base is None else self._base.copy)
        self._is_written = True


class SolverList:
    """Inner solvers in the order in which they are tried. As it stands, it has none after the current."""

    #: The last iterations of a solve that are kept for a direct solver.
    reserved = 0

    def __init__(self, current: InnerSolver) -> None:
        self.current = current

    @property
    def may_advance(self) -> bool:
        """False if the current solver is known to be the last."""
        return False

    def has_next(self) -> bool:
        """The same for certain, which may take some work."""
        return self.may_advance

    def has_direct(self) -> bool:
        """Whether a direct solver can take the reserved iterations. It then comes next."""
        return False

    def gives_way(self, iterations: int, remaining: float, most: int) -> bool:
        """Whether the current solver should. It has made `iterations` of the `most` that it may, and is set
        to take the `remaining` ones, which are infinite if they would be too many."""
        return False

    def advance(self, failure: str, count: int) -> bool:
        """The current solver has failed as these words say, after the solve's `count` iterations. Returns
        False if no other can be set up."""
        return False
