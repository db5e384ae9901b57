"""An approximate inverse for a wave's time step: eliminations, and PETSc's multigrid on what is left."""

from __future__ import annotations

from functools import partial

import numpy as np
from petsc4py import PETSc

from .._operator.elimination import Elimination, independent_rows
from .._petsc import HOST_AIJ
from .._petsc.vectors import COMPLEX, Resources, filled, owned, total
from .._setup.application_pc import set_up
from .._setup.request import Setup

#: Up to so many entries in a row, the independent rows are eliminated too. That is exact, and costs less than
#: the finest level of the cycle, whose place it takes. It has to keep at most this share of the rows.
_SHORT_ROW, _MOST_KEPT = 8.5, 0.8
#: BoomerAMG's defaults take fewer cycles, but on a mesh each costs up to six times as much.
_HYPRE = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "truncfactor": 0.3}
_SMOOTHER = {"relax_type_down": "l1-Gauss-Seidel", "relax_type_up": "backward-l1-Gauss-Seidel"}
#: The mean sum of squares in a row of diag(S)⁻¹ S from which on the strong entries form lines, as in thin
#: layers. Relaxing the coarse points before the fine ones is then nearly exact. Elsewhere it takes longer.
_LINES = 1.4


def _has_lines(mat: PETSc.Mat) -> bool:
    with owned(mat.copy()) as scaled, owned(mat.getDiagonal()) as diagonal:
        diagonal.reciprocal()
        scaled.diagonalScale(diagonal, None)
        return scaled.norm(PETSc.NormType.FROBENIUS) ** 2 > _LINES * mat.getSize()[0]


def _configure(ksp: PETSc.KSP, has_lines: bool) -> None:
    """hypre's settings can only be made through options. The user's win, and ours are removed again."""
    ksp.setType("preonly")
    ksp.getPC().setType("hypre" if PETSc.Sys.hasExternalPackage("hypre") and not COMPLEX else "gamg")
    options = PETSc.Options(f"{ksp.getOptionsPrefix()}pc_hypre_boomeramg_")
    smoother = {} if options.hasName("relax_type_all") else _SMOOTHER
    with Resources() as undo:
        for name, value in {**_HYPRE, **smoother, "no_CF": not has_lines}.items():
            if not options.hasName(name):
                options[name] = value
                undo.callback(partial(options.delValue, name))
        ksp.setFromOptions()


def _next_kept(mat: PETSc.Mat) -> np.ndarray | None:
    count = mat.getSize()[0]
    if mat.getInfo()["nz_used"] > _SHORT_ROW * count:
        return None
    kept = ~independent_rows(mat)
    return kept if 0 < total(mat.comm, kept.sum())[0] <= _MOST_KEPT * count else None


class Hierarchy:
    """For one direction of the solve. It has apply and applyTranspose as a PC does, and they are the same."""

    def __init__(self, setup: Setup, kept: np.ndarray) -> None:
        """`kept` marks the scalar field. Raises Unusable if PETSc cannot set the multigrid up."""
        mat, transposed, weights = setup.system.mat, setup.system.transposed, setup.system.structure.weights
        #: That of the values, the iterations for a digit with them, and the extra ones for later values.
        self.version = setup.matrix.version
        self.steps_a_digit = self.wasted = 0.0
        self._resources = resources = Resources()
        with Resources() as undo, Resources() as temporary:
            undo.callback(resources.close)
            aij = mat if mat.getType() in HOST_AIJ else temporary.keep(mat.convert("aij", PETSc.Mat()))
            self.last = Elimination(aij, kept, transposed, resources)
            self._levels = [self.last]
            weights = np.ones(kept.sum()) if weights is None else weights[kept]
            has_lines = _has_lines(self.last.reduced)
            while not has_lines and (kept_again := _next_kept(self.last.reduced)) is not None:
                self.last = Elimination(self.last.reduced, kept_again, transposed, resources)
                self._levels.append(self.last)
                weights = weights[kept_again]
            # Multigrid gets the symmetric form, and so serves the transpose as well.
            self._weights = resources.keep(filled(self.last.b, weights))
            self._transposed = transposed
            symmetric = resources.keep(self.last.reduced.copy())
            symmetric.diagonalScale(self._weights, None)
            self.ksp = resources.keep(PETSc.KSP().create(mat.comm))
            self.ksp.setOptionsPrefix(f"{setup.operators.prefix}skew_schur_")
            self.ksp.setOperators(symmetric)
            _configure(self.ksp, has_lines)
            set_up(self.ksp.getPC(), and_apply=False)
            undo.forget()

    def reduce(self, b: PETSc.Vec) -> None:
        """Makes `last.b`."""
        for level in self._levels:
            level.reduce(b)
            b = level.b

    def extend(self, x: PETSc.Vec) -> None:
        """Makes x from `last.x`."""
        solutions = [x, *(level.x for level in self._levels[:-1])]
        for level, solution in zip(self._levels[::-1], solutions[::-1], strict=True):
            level.extend(solution)

    def cycle(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """The approximate inverse of the last reduced matrix."""
        if self._transposed:
            self.ksp.solve(b, x)
            x.pointwiseMult(x, self._weights)
        else:
            with owned(b * self._weights) as weighted:
                self.ksp.solve(weighted, x)

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """That of the whole matrix."""
        self.reduce(b)
        self.cycle(self.last.b, self.last.x)
        self.extend(x)

    applyTranspose = apply

    def destroy(self) -> None:
        self._resources.close()
