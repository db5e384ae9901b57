"""The triangular splitting of one Pmat as a fixed linear operator, in double precision."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from .._errors import Unusable, UsageError
from .._kernels.fused.csr import can_read, masked
from .._kernels.fused.splitting_entries import IMPERFECT
from .._kernels.fused.splitting_matrix import SplitMatrix
from .._operator.analysis import DIAGONAL_FITS
from .._operator.layout import is_square
from .._operator.structure import Kind
from .._operator.system import System
from .._petsc.log import logged
from .._petsc.mat import is_assembled_on_host
from .._petsc.vectors import anywhere, owned
from .cache import Level
from .matrix import AnalysedMatrix

#: A boundary row keeps only its diagonal, so its unknown may have any unit. With one that is smaller by this
#: factor, its column still passes the boundary value on, and raises no pivot.
_TINY = 2.0**-100


def objection(mat: PETSc.Mat) -> str | None:
    """Why the splitting cannot take a Mat, whatever its values. Collective."""
    if not is_assembled_on_host(mat):
        return (
            "it needs the entries of a sparse matrix in host memory, and the Pmat has the type "
            f"{mat.getType()}; give the KSP an AIJ matrix as its second operator"
        )
    if not mat.isAssembled():
        return "the Pmat is not assembled; call Mat.assemble"
    if not is_square(mat):
        m, n = mat.getSize()
        return f"the Pmat is {m} x {n}; it has to be square, with the same layout for rows and columns"
    if anywhere(mat.comm, not can_read()):
        return (
            "it needs the compiled kernels and a PETSc in double precision; install skewksp with a C compiler"
        )
    return None


class SplitInverse:
    """It follows the Mats that it is shown. All methods are collective."""

    def __init__(self) -> None:
        self.matrix = AnalysedMatrix(balances=True)
        self._loaded = self.matrix.cache.slot(Level.VALUES, "splitting")

    @property
    def theta(self) -> float | None:
        """That with which the splitting has been loaded, if it has."""
        return self._loaded.key

    def analyse(self, mat: PETSc.Mat) -> System:
        """Raises a UsageError if there is an objection, and Unusable for a matrix that is not finite."""
        if why := objection(mat):
            raise UsageError(why)
        self.matrix.look(mat)
        if self.matrix.analyse(DIAGONAL_FITS).kind is Kind.NOT_FINITE:
            raise Unusable("the matrix has a NaN or an Inf")
        with owned(mat.createVecRight()) as template:
            return self.matrix.system(False, template, template)

    def load(self, mat: PETSc.Mat, theta: float) -> None:
        """Raises Unusable if these values will not do. After any other exception it starts afresh."""
        try:
            self._loaded.get(partial(self._fill, self.analyse(mat), theta), theta)
        except Unusable:
            raise
        except BaseException:
            self.destroy()
            raise
        finally:
            self.matrix.release()

    def _fill(self, system: System, theta: float) -> System:
        entries = system.assembled
        boundary = system.scales.boundary
        assert entries is not None
        if system.balanced is not None:
            left = masked(system.balanced[0], system.absent)
            right = system.balanced[1]
            if boundary:
                right = right.copy()
                right[boundary.rows] *= _TINY
            with logged("SkewPack"):
                make = partial(SplitMatrix, entries.comm, entries.rows, False, False, IMPERFECT)
                matrix = self._splitting = self.matrix.cache.slot(Level.PATTERN, "splitting").get(make)
                usable = matrix.load(entries.rows, left, right, theta)
            if boundary:
                matrix.solve_alone(boundary.rows, boundary.diagonal)
            if usable:
                return system
        moduli = system.view.moduli()
        has_zero = moduli is None or anywhere(entries.comm, not np.all(moduli))
        raise Unusable("the diagonal has a zero" if has_zero else "its pivots are not finite")

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._splitting.forward(x.array_r)
        self._splitting.backward(y.getArray())

    def applyTranspose(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._splitting.solve_transposed(x.array_r, y.getArray())

    def describe(self) -> list[str]:
        """Lines for -ksp_view."""
        system = self._loaded.item
        boundary = system.scales.boundary
        lines = [f"matrix: {system.structure.describe()}", f"kernels: fused ({self._splitting.describe()})"]
        if boundary:
            lines.append(f"{boundary.total} boundary rows are divided by their diagonal")
        return lines

    def destroy(self) -> None:
        """It may be used again."""
        self.matrix.forget()
