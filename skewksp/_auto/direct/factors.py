"""Makes a factorisation when it pays and fits, and keeps it."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..._errors import Unusable
from ..._operator import probes
from ..._petsc.mat import HOST_AIJ, is_assembled_on_host
from ..._petsc.vectors import Resources, norm, randomise
from ..._setup.cache import Level
from ..._setup.matrix import AnalysedMatrix
from ..._setup.request import Setup
from .estimate import FactorCost, FactorEstimate
from .gathering import INDEX, MB, VALUE, require_room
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
#: The residual for a random b, in units of one entry, up to which factors are exact, and up to which they are
#: sound. A singular matrix leaves about a whole entry for each dimension of its null space.
_EXACT, _SOUND = 1e-7, 1e-2


def factors_of(setup: Setup) -> Factors:
    """Both directions of a solve share them, if the package lets them."""
    prefix = f"{setup.operators.prefix}skew_direct_"
    limit = setup.settings.factor_memory
    package = PETSc.Options(prefix).getString("pc_factor_mat_solver_type", "")
    of_transpose = setup.system.transposed and package not in _TRANSPOSING
    slot = (setup.cache if of_transpose else setup.matrix.cache).slot(Level.SIZES, "factors")
    factors = slot.get(partial(Factors, setup.matrix, limit, prefix, package, of_transpose), (limit, prefix))
    system = setup.system
    factors.may_be_singular = bool(system.null_space or system.left_null_space)
    return factors


class Factors:
    """For the Mats of one size. All methods are collective."""

    def __init__(
        self, matrix: AnalysedMatrix, limit: float, prefix: str, package: str = "", of_transpose: bool = False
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
        #: Whether they solve for any b, since others are only a last resort; and whether at one go.
        self.are_sound = self.are_exact = False
        #: The version of the values that was last seen, that they are of, and that could not be factorised.
        self._seen = matrix.version, matrix.epoch
        self._version = self._failed_version = -1
        self.obstacle = ""
        #: For the pattern with this number; and the packages that have turned out too large for it.
        self._estimate: FactorEstimate | None = None
        self._pattern = -1
        self._too_large: dict[str, str] = {}
        #: Whether the solver has been made for that pattern.
        self._can_refill = False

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
                    with Resources() as resources:
                        self._factorise(self._as_aij(resources))
            except Unusable as obstacle:
                self.destroy()
                self._failed_version = version
                self.obstacle = str(obstacle)
        return self._version == version and (self.are_sound or is_last_resort)

    def why_not(self) -> str:
        """For -ksp_view, after a solve that has ended without them."""
        if self._failed_version == self._matrix.version:
            verdict = "does not fit:" if self.obstacle in self._too_large.values() else "not taken, because"
            return f"{verdict} {self.obstacle}"
        if self.may_be_singular or (self._version == self._matrix.version and not self.are_sound):
            return "kept as a last resort, because the matrix is singular, or nearly"
        if self._estimate is None or (megabytes := self._estimate.costs[0].megabytes) <= self._limit:
            return "not yet worth its cost"
        return f"probably does not fit: {TooLarge(megabytes, self._limit)}"

    def describe(self) -> str:
        return f"LU by {self.cost.package}, in about {self.cost.megabytes:.3g} MB on a rank"

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        assert self._solver is not None
        self._solver.apply(b, x, self._of_transpose)

    def applyTranspose(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        assert self._solver is not None
        self._solver.apply(b, x, not self._of_transpose)

    def destroy(self) -> None:
        """Frees the factors. It may be used again."""
        solver = self._solver
        self._solver = None
        self._version = -1
        if solver is not None:
            solver.destroy()

    def _pays(self, budget: float, solves: float) -> bool:
        """It refines the estimate only as far as the answer needs."""
        matrix = self._matrix
        pattern = matrix.pattern if matrix.watcher.rows is not None else matrix.version
        if pattern != self._pattern or self._estimate is None:
            with Resources() as resources:
                mat = self._as_aij(resources)
                self._estimate = FactorEstimate(mat, self._packages(mat), self._limit)
            self._pattern = pattern
            self._too_large = {}
            self._can_refill = False
        estimate = self._estimate
        best = estimate.costs[0]
        first = best.again if self._solver is not None and self._can_refill else best.first
        pays = estimate.share * (first + solves * best.step) < budget
        if estimate.is_counted:
            return pays
        at_stake = budget if solves == 1 else self.history.work
        is_promising = pays and estimate.share * best.megabytes <= self._limit
        if not is_promising and at_stake < _COUNTS * estimate.counting_work:
            return False
        with Resources() as resources:
            estimate.count(self._as_aij(resources))
        return self._pays(budget, solves)

    def _factorise(self, mat: PETSc.Mat) -> None:
        """With the first package whose factors are sound, or else the last that gives any."""
        estimate = self._estimate
        assert estimate is not None
        self._version = self._matrix.version
        if self._solver is not None and self._can_refill:
            with suppress(Unusable):
                self._solver.refactorise(mat)
                if self._test(mat):
                    return
        obstacles = []
        for cost in estimate.costs:
            if cost.package in self._too_large:
                obstacles.append(self._too_large[cost.package])
                continue
            self.destroy()
            self._solver = DirectSolver(cost, self.prefix)
            try:
                self._solver.factorise(mat, estimate, self._limit)
            except Unusable as obstacle:
                self.destroy()
                obstacles.append(str(obstacle))
                if isinstance(obstacle, TooLarge):
                    self._too_large[cost.package] = str(obstacle)
                continue
            self._version = self._matrix.version
            self._can_refill = True
            if self._test(mat):
                return
        if self._solver is None:
            raise Unusable(obstacles[0])

    def _packages(self, mat: PETSc.Mat) -> list[str]:
        """PETSc's own LU does not pivot, so it needs a diagonal, and another package behind it."""
        if self._package:
            return [self._package]
        pivoting = [name for name in _PIVOTING if PETSc.Sys.hasExternalPackage(name)][:1]
        return ["petsc", *pivoting] if probes.can_start_ilu(mat) or not pivoting else pivoting

    def _as_aij(self, resources: Resources) -> PETSc.Mat:
        mat = self._matrix.mat
        if mat.getType() not in HOST_AIJ or self._of_transpose:
            require_room(mat.comm, 2 * (VALUE + INDEX) * self._matrix.entry_count / MB)
        if mat.getType() not in HOST_AIJ:
            mat = resources.keep(mat.convert("aij", PETSc.Mat()))
        return resources.keep(mat.transpose(PETSc.Mat())) if self._of_transpose else mat

    @np.errstate(all="ignore")
    def _test(self, mat: PETSc.Mat) -> bool:
        """Tells whether they are sound. The rows of b and the residual are in proportion to the matrix's."""
        assert self._solver is not None
        with Resources() as resources:
            b, x, r = (resources.keep(mat.createVecLeft()) for _ in range(3))
            sizes = np.zeros(b.getLocalSize())
            for seed in 17, 18:
                mat.mult(randomise(x, seed), r)
                sizes = np.hypot(sizes, np.abs(r.getArray(readonly=True)))
            randomise(b, 19).getArray()[:] *= sizes
            self._solver.apply(b, x)
            mat.mult(x, r)
            r.axpy(-1.0, b)
            r.getArray()[:] /= sizes
            defect = norm(r) / probes.RMS
        self.are_exact = defect <= _EXACT
        self.are_sound = defect <= _SOUND
        return self.are_sound
