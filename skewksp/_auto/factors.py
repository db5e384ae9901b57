"""Auto's own factorisation, by the direct solvers that PETSc has."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from .. import _petsc
from .._errors import Unusable
from .._operator.probes import can_start_ilu
from .._petsc.vectors import Resources, anywhere, norm, randomise
from .._setup.application_pc import set_up
from .._setup.routes import Setup
from .appraisal import PARALLEL, Appraisal, Quote, gathered, ordering

#: The packages that pivot, of which the first that PETSc has is taken.
_PIVOTING = "mumps", "superlu"
#: MUMPS's extra workspace in percent, for each attempt. Pivoting can take several times its estimate.
_WORKSPACE = 40, 200, 1000
#: MUMPS's codes for too little workspace, and for a limit on the memory that is too low.
_NEEDS_WORKSPACE, _OVER_LIMIT = (-8, -9, -17, -20), -19
#: The factors have to solve for a random b to this residual. Those of a singular matrix leave all of it.
_SOUND = 1e-3


def _packages(mat: PETSc.Mat, prefix: str) -> list[str]:
    """PETSc's own LU does not pivot, so it needs a diagonal, and another package behind it."""
    if asked := PETSc.Options(prefix).getString("pc_factor_mat_solver_type", ""):
        return [asked]
    pivoting = [name for name in _PIVOTING if PETSc.Sys.hasExternalPackage(name)][:1]
    return ["petsc", *pivoting] if can_start_ilu(mat) or not pivoting else pivoting


@contextmanager
def _as_aij(mat: PETSc.Mat) -> Iterator[PETSc.Mat]:
    with Resources() as resources:
        yield mat if mat.getType() in _petsc.HOST_AIJ else resources.keep(mat.convert("aij", PETSc.Mat()))


class Factors:
    """For the Mats of one size. All methods are collective."""

    def __init__(self, limit: float, prefix: str) -> None:
        """`limit` is in MB for each rank, and `prefix` that of the options."""
        self.limit, self.prefix = limit, prefix
        self._appraisal: Appraisal | None = None
        self._appraised: Any = None
        #: The PC that applies the factors and the one that makes them, which may be the same; or neither.
        self._pcs: tuple[PETSc.PC, ...] = ()
        #: How they were made, and of which version of the values.
        self.quote: Quote | None = None
        self.version = -1
        #: The version that could not be factorised, and why.
        self.failure = -1, ""

    @property
    def pc(self) -> PETSc.PC:
        return self._pcs[0]

    def appraisal(self, mat: PETSc.Mat, pattern: Any, exact: bool) -> Appraisal:
        """It is made again for another `pattern`."""
        known = self._appraisal if pattern == self._appraised else None
        if known is not None and (known.is_final or not exact):
            return known
        with _as_aij(mat) as aij:
            appraisal = known or Appraisal(aij, _packages(aij, self.prefix), self.limit)
            self._appraisal, self._appraised = appraisal, pattern
            if exact and not appraisal.is_final:
                appraisal.count(aij)
        return appraisal

    def too_large(self, appraisal: Appraisal) -> str:
        return (
            f"it would take at least {appraisal.megabytes:.3g} MB on each rank, and -ksp_skew_factor_memory "
            f"allows {self.limit:g}"
        )

    def factorise(self, setup: Setup[Any]) -> None:
        """Raises Unusable if no package that fits gives sound factors."""
        mat, cache = setup.system.mat, setup.cache
        same_pattern = self.quote is not None and cache.pattern == self._appraised
        appraisal = self.appraisal(mat, cache.pattern, exact=True)
        obstacle = self.too_large(appraisal)
        with _as_aij(mat) as aij:
            if same_pattern and not (self._set_up(aij) or self._defect(setup)):
                self.version = cache.version
                return
            for quote in appraisal.quotes:
                if not (obstacle := self._make(aij, quote) or self._defect(setup)):
                    self.quote, self.version = quote, cache.version
                    return
        self.destroy()
        self.failure = cache.version, obstacle
        raise Unusable(obstacle)

    def _make(self, mat: PETSc.Mat, quote: Quote) -> str:
        """Returns the obstacle, if there is one."""
        for workspace in _WORKSPACE:
            self.destroy()
            self._pcs = (PETSc.PC().create(mat.comm),) if quote.package in PARALLEL else gathered(mat)
            lu = self._pcs[-1]
            if quote.package in PARALLEL:
                lu.setOperators(mat)
            if failure := _petsc.failure_of(lambda: self._configure(lu, quote, workspace)):  # noqa: B023
                return f"PETSc cannot set {quote.package} up ({failure})"
            obstacle = self._set_up(mat)
            code = lu.getFactorMatrix().getMumpsInfog(1) if obstacle and quote.package == "mumps" else 0
            if code not in _NEEDS_WORKSPACE:
                break
        if code in (*_NEEDS_WORKSPACE, _OVER_LIMIT):
            return f"MUMPS needs more than the {self.limit:g} MB that -ksp_skew_factor_memory allows"
        return obstacle

    def _configure(self, lu: PETSc.PC, quote: Quote, workspace: int) -> None:
        lu.setOptionsPrefix(self.prefix)
        lu.setType("lu")
        lu.setFactorSolverType(quote.package)
        if quote.package == "petsc":
            lu.setFactorOrdering(ordering())
            lu.setFactorShift("none")
            lu.setFactorPivot(zeropivot=0.0)  # the default is absolute, and so depends on the units
        lu.setFromOptions()
        if quote.package == "mumps":
            lu.setFactorSetUpSolverType()
            order = 7 if quote.dissects else 2  # its own choice, or approximate minimum fill
            for index, value in (7, order), (14, workspace), (23, math.ceil(self.limit)):
                lu.getFactorMatrix().setMumpsIcntl(index, value)

    def _set_up(self, mat: PETSc.Mat) -> str:
        """PETSc is kept from factorising at any other time. It would miss some new values, and take an
        assembly of the old ones for new."""
        if self.quote is not None:
            mat.stateIncrease()
        self.pc.setOperators(mat)
        for pc in self._pcs:
            pc.setReusePreconditioner(False)
        try:
            set_up(self.pc, and_apply=False)
        except Unusable as obstacle:
            return str(obstacle)
        for pc in self._pcs:
            pc.setReusePreconditioner(True)
        return "it has met a zero pivot" if anywhere(mat.comm, _petsc.has_failed(self._pcs[-1])) else ""

    def _defect(self, setup: Setup[Any]) -> str:
        system, mat = setup.system, setup.system.mat
        with Resources() as resources, np.errstate(all="ignore"):
            b, x, r = (resources.keep(mat.createVecLeft()) for _ in range(3))
            scale = 1.0 if system.scales.rows is None else system.scales.rows
            length = norm(randomise(b, 17))
            b.getArray()[:] /= scale
            solve, product = (
                (self.pc.applyTranspose, mat.multTranspose)
                if system.transposed
                else (self.pc.apply, mat.mult)
            )
            if failure := _petsc.failure_of(lambda: solve(b, x)):
                return f"PETSc cannot apply it ({failure})"
            product(x, r)
            r.axpy(-1.0, b)
            r.getArray()[:] *= scale
            return "" if norm(r) <= _SOUND * length else "the matrix is singular, or nearly"

    def let_go(self, mat: PETSc.Mat) -> None:
        """Factors of earlier values need no more of their Mat."""
        if mat.getType() in _petsc.HOST_AIJ:
            self.pc.setOperators(mat)

    def destroy(self) -> None:
        """Frees the factors. It may be used again."""
        pcs, self._pcs, self.quote, self.version = self._pcs, (), None, -1
        for pc in reversed(pcs):
            pc.destroy()
