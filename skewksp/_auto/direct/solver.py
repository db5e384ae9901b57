"""One of PETSc's direct solvers, on a copy of the matrix that nobody else can change."""

import math

import numpy as np
from petsc4py import PETSc

from ..._errors import Unusable
from ..._operator.probes import RMS
from ..._petsc import factor_settings
from ..._petsc.errors import failure_of, first_failure
from ..._petsc.pc import has_failed, lu_ordering
from ..._petsc.vectors import Resources, anywhere, destroyed_on_failure, norm, owned, randomise
from .estimate import PARALLEL, FactorCost, FactorEstimate, gathered, require_room

#: MUMPS's extra workspace in percent, for each attempt. Pivoting can take several times its estimate.
_WORKSPACE = 40, 200, 1000
#: MUMPS's error codes. It needs more workspace, or a higher limit.
_OVER_LIMIT = -19
_NEEDS_MORE = -8, -9, -17, -20, _OVER_LIMIT
_OUT_OF_MEMORY = -5, -7, -13
_NO_PARALLEL_ORDERING = -38
#: The MB that the BLAS may map when it is first called. It does not survive being refused them.
_BLAS_BUFFER = 128


class TooLarge(Unusable):
    """Whatever the values are."""

    def __init__(self, megabytes: float, limit: float) -> None:
        super().__init__(
            f"it would take about {megabytes:.3g} MB on a rank, and -ksp_skew_factor_memory allows {limit:g}"
        )


class DirectSolver:
    """All methods are collective. Those that factorise raise Unusable on all ranks."""

    def __init__(self, mat: PETSc.Mat, estimate: FactorEstimate, cost: FactorCost, prefix: str) -> None:
        """Factorises an AIJ matrix with the package of this `cost`, which is one of the estimate's."""
        self.estimate = estimate
        self.cost = cost
        self._prefix = prefix
        self._comm = mat.comm
        self._resources = Resources()
        #: For a package that works on the first rank: the way there, and that rank's b and x.
        self._scatter: PETSc.Scatter | None = None
        with destroyed_on_failure(self):
            (self._factorise_by_mumps if cost.package == "mumps" else self._factorise)(mat, estimate.limit)
            self._test(mat)

    def refactorise(self, mat: PETSc.Mat) -> None:
        """For new values on the same pattern."""
        if self.cost.package in PARALLEL:
            mat.copy(self._copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        else:
            gathered(mat, self._copy)
        self._copy.stateIncrease()
        self._set_up()
        self._test(mat)

    def apply(self, b: PETSc.Vec, x: PETSc.Vec, transposed: bool = False) -> None:
        solve = self._pc.applyTranspose if transposed else self._pc.apply
        if self._scatter is None:
            return solve(b, x)
        self._scatter.scatter(b, self._b)
        if not self._comm.rank:
            solve(self._b, self._x)
        self._scatter.scatter(self._x, x, mode=PETSc.ScatterMode.REVERSE)

    def destroy(self) -> None:
        self._resources.close()

    def _factorise(self, mat: PETSc.Mat, limit: float) -> None:
        package = self.cost.package
        megabytes = self.cost.megabytes
        if (
            package not in PARALLEL
            and not self.estimate.may_gather
            and self.estimate.gathered_megabytes <= limit
        ):
            raise Unusable(f"{package} works on one rank, and there are too many to gather the matrix")
        if megabytes > limit:
            raise TooLarge(megabytes, limit)
        require_room(mat.comm, megabytes if package in PARALLEL or not mat.comm.rank else 0)
        self._copy = self._resources.keep(mat.copy() if package in PARALLEL else gathered(mat))
        if package not in PARALLEL and mat.comm.size > 1:
            with owned(mat.createVecLeft()) as template:
                self._scatter, self._b = map(self._resources.keep, PETSc.Scatter.toZero(template))
            self._x = self._resources.keep(self._b.duplicate())
        self._set_up(controls={})

    def _factorise_by_mumps(self, mat: PETSc.Mat, limit: float) -> None:
        """Its own analysis decides whether it fits. It maps much of what it is allowed, so it is first
        allowed only what it is expected to need."""
        whole = self.estimate.gathered_megabytes
        copies = 1.5 * whole / mat.comm.size
        # It orders the graph on the first rank if that fits. Not every build can do it in parallel.
        in_parallel = copies + whole > limit
        analysis = whole / (mat.comm.size if in_parallel else 1)
        if copies + analysis > limit:
            raise TooLarge(max(copies + analysis, self.cost.megabytes), limit)
        room = math.floor(min(limit - copies, 2**30))
        allowed = min(math.ceil(1.5 * self.cost.megabytes) + 8, room)
        require_room(mat.comm, copies + max(analysis, allowed) + _BLAS_BUFFER)
        self._copy = self._resources.keep(mat.copy())
        for workspace in _WORKSPACE:
            order = 7 if self.cost.dissects else 2  # its own choice, or approximate minimum fill
            controls = {7: order, 14: workspace, 23: max(allowed, 1), 28: 2 if in_parallel else 1}
            try:
                return self._set_up(controls)
            except Unusable:
                code, needed = self._mumps_outcome()
                self._pc.destroy()
                if code in _OUT_OF_MEMORY:
                    raise Unusable("a rank is out of memory") from None
                if code == _NO_PARALLEL_ORDERING:
                    raise TooLarge(copies + whole, limit) from None
                if code not in _NEEDS_MORE:
                    raise
            if needed / (1 + workspace / 100) > room or (code == _OVER_LIMIT and allowed == room):
                break
            allowed = min(max(4 * allowed, 2 * needed), room)
        raise TooLarge(copies + max(needed, room), limit)

    def _mumps_outcome(self) -> tuple[int, int]:
        """Its error code, and the MB that its analysis asks for on a rank."""
        outcome = [0, 0]

        def ask() -> None:
            outcome[:] = map(self._pc.getFactorMatrix().getMumpsInfog, (1, 16))

        failure_of(ask)
        return outcome[0], outcome[1]

    def _set_up(self, controls: dict[int, int] | None = None) -> None:
        """With `controls`, which are MUMPS's ICNTLs, it makes a new PC."""

        def set_up() -> None:
            if controls is not None:
                self._configure(controls)
            self._pc.setUp()

        if controls is not None:
            self._pc = self._resources.keep(PETSc.PC().create(self._copy.comm))
        is_idle = self._scatter is not None and self._comm.rank > 0
        if failure := first_failure(self._comm, (lambda: None) if is_idle else set_up):
            raise Unusable(f"PETSc cannot set {self.cost.package} up ({failure})")
        if anywhere(self._comm, has_failed(self._pc)):
            raise Unusable("it has met a zero pivot")

    def _configure(self, mumps_controls: dict[int, int]) -> None:
        pc = self._pc
        pc.setOperators(self._copy)
        pc.setOptionsPrefix(self._prefix)
        pc.setType("lu")
        pc.setFactorSolverType(self.cost.package)
        if self.cost.package == "petsc":
            # The default for a zero pivot is absolute, and so depends on the units.
            settings = {
                "ZeroPivot": 0.0,
                "MatOrderingType": lu_ordering().encode(),
                "Fill": max(self.cost.fill, 1),
            }
            factor_settings.write(pc, settings)
        pc.setFromOptions()
        if mumps_controls:
            pc.setFactorSetUpSolverType()
            for index, value in mumps_controls.items():
                pc.getFactorMatrix().setMumpsIcntl(index, value)

    @np.errstate(all="ignore")
    def _test(self, mat: PETSc.Mat) -> None:
        """The rows of b and the residual are in proportion to the matrix's."""
        with Resources() as resources:
            b, x, r = (resources.keep(mat.createVecLeft()) for _ in range(3))
            sizes = np.zeros(b.getLocalSize())
            for seed in 17, 18:
                mat.mult(randomise(x, seed), r)
                sizes = np.hypot(sizes, np.abs(r.array_r))
            randomise(b, 19).getArray()[:] *= sizes
            self.apply(b, x)
            mat.mult(x, r)
            r.axpy(-1.0, b)
            r.getArray()[:] /= sizes
            #: The residual for a random b, in units of one entry.
            self.defect = norm(r) / RMS
