"""An approximate inverse for a wave's time step: eliminations, and PETSc's multigrid on what is left."""

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import rows_of
from .._operator.fields import Fields
from .._petsc.mat import as_aij
from .._petsc.vectors import (
    COMPLEX,
    EPS,
    Resources,
    destroyed_on_failure,
    filled,
    norm,
    owned,
    randomise,
    total,
)
from .._setup.application_pc import set_up
from .._setup.inputs import Setup

#: For one step of Jacobi's method on M, which spares a third of the iterations on tetrahedra. With this
#: damping the approximate inverse is positive while W M has no eigenvalue above 3.
_DAMPING = 0.5
#: Up to so many entries in a row, the independent rows are eliminated too. That is exact, and costs less than
#: the finest level of the cycle, whose place it takes. It has to keep at most this share of the rows.
_SHORT_ROW, _MOST_KEPT = 8.5, 0.8
#: BoomerAMG's defaults take fewer cycles, but on a mesh each costs up to six times as much.
_HYPRE = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "truncfactor": 0.3, "no_CF": True}
_SMOOTHER = {"relax_type_down": "l1-Gauss-Seidel", "relax_type_up": "backward-l1-Gauss-Seidel"}
#: The mean sum of squares in a row of diag(S)⁻¹ S from which on the strong entries form lines, as in thin
#: layers. Classical coarsening, with the coarse points relaxed before the fine ones, is then nearly exact.
_LINES = 1.4
_FOR_LINES = {"coarsen_type": "Falgout", "no_CF": False}


def _exact_lower(lower: PETSc.Mat, mass: PETSc.Mat, minus_w: PETSc.Vec) -> PETSc.Mat | None:
    """−D M⁻¹, if that is the largest entry in each row of `lower` = −D W, as it is for D = −τM."""
    start, column, value = lower.getValuesCSR()
    taken = abs(value) == np.repeat(np.maximum.reduceat(np.append(abs(value), 0), start[:-1]), np.diff(start))
    csr = np.append(0, np.cumsum(taken)).astype(start.dtype)[start], column[taken], value[taken]
    with Resources() as temporary:
        keep = temporary.keep
        exact = keep(PETSc.Mat().createAIJ(lower.getSizes(), csr=csr, comm=lower.comm))
        z = keep(randomise(minus_w.duplicate(), 3))
        image = keep(lower * z)
        error = keep(image + keep(exact * keep(mass * keep(minus_w * z))))
        return exact.copy() if norm(error) < EPS**0.5 * norm(image) else None


class Elimination:
    """For A = [M, G; D, C] in any order. With W the inverse of M's diagonal, the reduced matrix is
    C − D W G. Solving with it solves with A: exactly if M is diagonal, and approximately otherwise."""

    def __init__(self, mat: PETSc.Mat, kept: np.ndarray, is_diagonal: bool, resources: Resources) -> None:
        """`kept` marks the rows of C in an AIJ matrix."""
        keep = resources.keep
        parts = np.flatnonzero(~kept), np.flatnonzero(kept)
        self._order = np.concatenate(parts)
        self._place = np.argsort(self._order, kind="stable")
        # A right-hand side and a solution in that order. `b` and `x` are their kept parts.
        self._b, self._x = np.zeros((2, len(kept)), PETSc.ScalarType)
        self._b_e, self.b, self._x_e, self.x = (
            keep(PETSc.Vec().createWithArray(part, (len(part), None), comm=mat.comm))
            for array in (self._b, self._x)
            for part in np.split(array, [len(parts[0])])
        )
        with Resources() as temporary:
            indices = ((mat.getOwnershipRange()[0] + part).astype(PETSc.IntType) for part in parts)
            rows_e, rows_k = (temporary.keep(PETSc.IS().createGeneral(some, mat.comm)) for some in indices)
            self._w = 1 / temporary.keep(mat.getDiagonal()).getArray()[parts[0]]
            minus_w = temporary.keep(filled(self._b_e, -self._w))
            self._upper = keep(mat.createSubMatrix(rows_e, rows_k))
            self._lower = keep(mat.createSubMatrix(rows_k, rows_e))
            self._lower.diagonalScale(None, minus_w)
            self._relaxation = None if is_diagonal else keep(mat.createSubMatrix(rows_e, rows_e))
            if self._relaxation is not None:  # M becomes I + damping (I − W M)
                self._lower = keep(_exact_lower(self._lower, self._relaxation, minus_w)) or self._lower
                self._relaxation.diagonalScale(temporary.keep(minus_w * _DAMPING), None)
                self._relaxation.shift(1 + _DAMPING)
            self.reduced = keep(self._lower.matMult(self._upper))
            self.reduced.axpy(1.0, temporary.keep(mat.createSubMatrix(rows_k, rows_k)))
            self._upper.diagonalScale(minus_w, None)

    def reduce(self, b: PETSc.Vec) -> None:
        """Makes the reduced right-hand side `self.b`."""
        np.take(b.array_r, self._order, out=self._b, mode="clip")
        self._lower.multAdd(self._b_e, self.b, self.b)

    def extend(self, x: PETSc.Vec) -> None:
        """Makes the whole solution from `self.x`. It may be repeated only if M is diagonal."""
        first = self._x_e if self._relaxation is None else self._b_e
        np.multiply(self._w, self._b[: len(self._w)], out=first.getArray())
        self._upper.multAdd(self.x, first, first)
        if self._relaxation is not None:
            self._relaxation.mult(first, self._x_e)
        np.take(self._x, self._place, out=x.getArray(), mode="clip")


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
        for name, value in {**_HYPRE, **smoother, **(_FOR_LINES if has_lines else {})}.items():
            if not options.hasName(name):
                options[name] = value
                undo.callback(options.delValue, name)
        ksp.setFromOptions()


def next_kept(mat: PETSc.Mat) -> np.ndarray | None:
    """Marks the rows that a further elimination would keep, if that pays."""
    count = mat.getSize()[0]
    with rows_of(mat) as rows:
        state = np.zeros(rows.count, np.uint8)
        c.skew_independent_rows(rows.struct, address(state))
        entries, left = total(mat.comm, rows.entries, np.count_nonzero(kept := state != c.CHOSEN))
    return kept if entries <= _SHORT_ROW * count and 0 < left <= _MOST_KEPT * count else None


class Hierarchy:
    """For one direction of the solve. It has apply and applyTranspose as a PC does, and they are the same."""

    def __init__(self, setup: Setup, fields: Fields) -> None:
        """Raises Unusable if PETSc cannot set the multigrid up."""
        mat = setup.system.mat
        transposed = setup.transposed
        weights = setup.system.structure.weights
        #: That of the values, the iterations for a digit with them, and the extra ones for later values.
        self.version = setup.matrix.version
        self.steps_a_digit = self.wasted = 0.0
        self._resources = resources = Resources()
        with destroyed_on_failure(self), as_aij(mat, transposed) as aij:
            self.last = Elimination(aij, fields.kept, fields.is_diagonal, resources)
            self._levels = [self.last]
            weights = (np.ones(len(fields.kept)) if weights is None else weights)[fields.kept]
            has_lines = _has_lines(self.last.reduced)
            while not has_lines and (kept_again := next_kept(self.last.reduced)) is not None:
                self.last = Elimination(self.last.reduced, kept_again, True, resources)
                self._levels.append(self.last)
                weights = weights[kept_again]
            # Multigrid restricts by the transpose of its interpolation, so it gets the symmetric form.
            scales = (np.ones(1), weights) if transposed else (weights, np.ones(1))
            self._left, self._right = (resources.keep(filled(self.last.b, scale)) for scale in scales)
            symmetric = resources.keep(self.last.reduced.copy())
            symmetric.diagonalScale(self._left, self._right)
            self.ksp = resources.keep(PETSc.KSP().create(mat.comm))
            self.ksp.setOptionsPrefix(f"{setup.operators.prefix}skew_schur_")
            self.ksp.setOperators(symmetric)
            _configure(self.ksp, has_lines)
            set_up(self.ksp.getPC(), and_apply=False)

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
        with owned(b * self._left) as scaled:
            self.ksp.solve(scaled, x)
        x.pointwiseMult(x, self._right)

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """That of the whole matrix."""
        self.reduce(b)
        self.cycle(self.last.b, self.last.x)
        self.extend(x)

    applyTranspose = apply

    def destroy(self) -> None:
        self._resources.close()
