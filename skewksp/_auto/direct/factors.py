"""Makes a factorisation when it pays and fits, and keeps it."""

import math
from contextlib import AbstractContextManager, suppress
from functools import partial, partialmethod

from petsc4py import PETSc

from ..._errors import Unusable
from ..._operator import probes
from ..._petsc.mat import HOST_AIJ, as_aij, is_assembled_on_host
from ..._setup.cache import Level
from ..._setup.inputs import Setup
from ..._setup.matrix import AnalysedMatrix
from .estimate import INDEX, MB, VALUE, FactorCost, FactorEstimate, require_room
from .history import History, Start, expected_solves
from .solver import DirectSolver, TooLarge

#: The packages that pivot, of which the first that PETSc has is taken.
_PIVOTING = "mumps", "superlu"
#: Those that can solve with the transpose. SuperLU_DIST, for one, silently does the plain solve.
_TRANSPOSING = "", "petsc", "mumps", "superlu", "umfpack", "klu"
#: No factorisation costs fewer products than this, so there is no need to ask before.
_LEAST_WORK = 300.0
#: Its cost is a model, and it takes memory. So it has to bring a run's work down to this share.
_MARGIN = 0.75
#: The rough estimate may be far too high. So it is not believed once the work of so many counts is at stake.
_COUNTS = 20
#: The DirectSolver's defect up to which factors are exact, and up to which they are sound. A singular matrix
#: leaves about 1 for each dimension of its null space.
_EXACT, _SOUND = 1e-7, 1e-2


def factors_of(setup: Setup) -> "Factors":
    """Both directions of a solve share them, if the package lets them."""
    prefix = f"{setup.operators.prefix}skew_direct_"
    package = PETSc.Options(prefix).getString("pc_factor_mat_solver_type", "")
    of_transpose = setup.transposed and package not in _TRANSPOSING
    slot = (setup.cache if of_transpose else setup.matrix.cache).slot(Level.SIZES, "factors")
    limit = setup.settings.factor_memory
    factors = slot.get(partial(Factors, setup.matrix, limit, prefix, package, of_transpose), (limit, prefix))
    factors.may_be_singular = bool(setup.system.null_space or setup.system.left_null_space)
    return factors


class Factors:
    """For the Mats of one size. All methods are collective."""

    def __init__(
        self, matrix: AnalysedMatrix, limit: float, prefix: str, package: str, of_transpose: bool
    ) -> None:
        """`limit` is in MB for each rank, and `prefix` that of the options, which may name a `package`."""
        self._matrix = matrix
        self._limit = limit
        self.prefix = prefix
        self._package = package
        self._of_transpose = of_transpose
        self.history = History()
        #: Whether that is known beforehand.
        self.may_be_singular = False
        self._solver: DirectSolver | None = None
        #: The version of the values that was last seen, that they are of, and that could not be factorised.
        self._seen = matrix.version, matrix.epoch
        self._version = self._failed_version = -1
        self.obstacle = ""
        self._estimates = matrix.directions[of_transpose].slot(Level.PATTERN, "estimate")
        #: The last one, which may be of an earlier pattern.
        self._estimate: FactorEstimate | None = None

    @property
    def are_sound(self) -> bool:
        """Whether they solve for any b. Others are only a last resort."""
        return self._solver is not None and self._solver.defect <= _SOUND

    @property
    def are_exact(self) -> bool:
        """Whether they do so at one go."""
        return self._solver is not None and self._solver.defect <= _EXACT

    @property
    def cost(self) -> FactorCost:
        assert self._solver is not None
        return self._solver.cost

    @property
    def standing_obstacle(self) -> str:
        """Why there can be none, whatever the values."""
        mat = self._matrix.mat
        if not (is_assembled_on_host(mat) or mat.getType() in ("seqdense", "mpidense")):
            return "it needs an assembled sparse matrix, or a dense one, in host memory"
        if mat.getSize()[0] != mat.getSize()[1]:
            return "the matrix is not square"
        return "" if self._limit else "ruled out by -ksp_skew_factor_memory 0"

    def follow_values(self) -> None:
        """Comes before each solve."""
        version, epoch = self._seen
        self._seen = self._matrix.version, self._matrix.epoch
        # Iteration may do well on quite other values, so it gets a new chance unless it keeps losing.
        if epoch != self._matrix.epoch and self._solver is not None and not self.history.losses.skips():
            self.destroy()
        if version != self._matrix.version and self._solver is None:
            self.history.restart()

    def for_next_solve(self, other_work: float) -> Start:
        """`other_work` is what a solve is expected to take on a route that the history does not know."""
        history = self.history
        if self._solver is not None and self._version != self._matrix.version:
            start = history.with_earlier_factors(self.cost) if self.are_sound else Start.ITERATE
            if start is Start.ITERATE:
                self.destroy()
                history.restart()
            return start
        solves = expected_solves(history.solves)
        work = min(history.work / (history.solves or 1), other_work)
        return Start.PRESENT if self.make(_MARGIN * solves * work, solves) else Start.ITERATE

    def make(self, budget: float = math.inf, solves: float = 1) -> bool:
        """Tells whether there are factors of the present values, after making them if they and so many solves
        cost less than the `budget`. Only an infinite one takes factors that are not sound."""
        version = self._matrix.version
        is_last_resort = budget == math.inf
        is_due = version not in (self._version, self._failed_version) and budget >= _LEAST_WORK
        if is_due and (is_last_resort or not self.may_be_singular):
            try:
                if self._pays(budget, solves):
                    with self._as_aij() as mat:
                        self._factorise(mat, self._estimates.item)
                    self._version = version
            except Unusable as obstacle:
                self.destroy()
                self._failed_version = version
                self.obstacle = str(obstacle)
        return self._version == version and (self.are_sound or is_last_resort)

    def why_not(self) -> str:
        """For -ksp_view, after a solve that has ended without them."""
        estimate = self._estimate
        if self._failed_version == self._matrix.version:
            is_too_large = estimate is not None and self.obstacle in estimate.too_large.values()
            return f"{'does not fit:' if is_too_large else 'not taken, because'} {self.obstacle}"
        if self.may_be_singular or (self._version == self._matrix.version and not self.are_sound):
            return "kept as a last resort, because the matrix is singular, or nearly"
        if estimate is None or (megabytes := estimate.costs[0].megabytes) <= self._limit:
            return "not yet worth its cost"
        return f"probably does not fit: {TooLarge(megabytes, self._limit)}"

    def describe(self) -> str:
        return f"LU by {self.cost.package}, in about {self.cost.megabytes:.3g} MB on a rank"

    def apply(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool = False) -> None:
        """Earlier ones are gone if new ones have failed within a solve. Flexible GMRES goes on without."""
        self._solver.apply(b, x, transposed != self._of_transpose) if self._solver else b.copy(x)

    applyTranspose = partialmethod(apply, transposed=True)

    def destroy(self) -> None:
        """Frees the factors. It may be used again."""
        solver = self._solver
        self._solver = None
        self._version = -1
        if solver is not None:
            solver.destroy()

    def _pays(self, budget: float, solves: float) -> bool:
        """It refines the estimate only as far as the answer needs."""
        # Other types than AIJ are converted, and the pattern of that may depend on the values.
        version = self._matrix.version if self._matrix.watcher.rows is None else None
        estimate = self._estimate = self._estimates.get(self._new_estimate, (self, version))
        best = estimate.costs[0]
        first = best.again if self._solver and self._solver.estimate is estimate else best.first
        pays = estimate.share * (first + solves * best.step) < budget
        if estimate.is_counted:
            return pays
        at_stake = budget if solves == 1 else self.history.work
        is_promising = pays and estimate.share * best.megabytes <= self._limit
        if not is_promising and at_stake < _COUNTS * estimate.counting_work:
            return False
        with self._as_aij() as mat:
            estimate.count(mat)
        return self._pays(budget, solves)

    def _factorise(self, mat: PETSc.Mat, estimate: FactorEstimate) -> None:
        """With the first package whose factors are sound, or else the last that gives any."""
        if self._solver is not None and self._solver.estimate is estimate:
            with suppress(Unusable):
                self._solver.refactorise(mat)
                if self.are_sound:
                    return
        obstacles = estimate.too_large.copy()
        for cost in [cost for cost in estimate.costs if cost.package not in obstacles]:
            self.destroy()
            try:
                self._solver = DirectSolver(mat, estimate, cost, self.prefix)
            except Unusable as obstacle:
                obstacles[cost.package] = str(obstacle)
                if isinstance(obstacle, TooLarge):
                    estimate.too_large[cost.package] = str(obstacle)
            if self.are_sound:
                return
        if self._solver is None:
            raise Unusable(
                next(obstacles[cost.package] for cost in estimate.costs if cost.package in obstacles)
            )

    def _new_estimate(self) -> FactorEstimate:
        """PETSc's own LU does not pivot, so it needs a diagonal, and another package behind it."""
        pivoting = [name for name in _PIVOTING if PETSc.Sys.hasExternalPackage(name)][:1]
        with self._as_aij() as mat:
            packages = ["petsc", *pivoting] if not pivoting or probes.can_start_ilu(mat) else pivoting
            return FactorEstimate(mat, [self._package] if self._package else packages, self._limit)

    def _as_aij(self) -> AbstractContextManager[PETSc.Mat]:
        mat = self._matrix.mat
        if self._matrix.entries is not None and (mat.getType() not in HOST_AIJ or self._of_transpose):
            require_room(mat.comm, 2 * (VALUE + INDEX) * self._matrix.entries.entry_count / MB)
        return as_aij(mat, self._of_transpose)
