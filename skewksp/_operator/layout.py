"""Whether matrices and vectors fit together, in size and in their split over the ranks."""

from petsc4py import PETSc

from .._errors import UsageError
from .._petsc.vectors import anywhere, total


def is_square(mat: PETSc.Mat) -> bool:
    """Whether the rows and the columns are equally many on every rank."""
    rows, columns = mat.getLocalSize()
    return not anywhere(mat.comm, rows != columns)


def same_layout(a: PETSc.Mat, b: PETSc.Mat) -> bool:
    return not anywhere(a.comm, a.getSizes() != b.getSizes())


def require_vectors(mat: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec, transposed: bool = False) -> bool:
    """Tells whether b and x are of one type and one layout."""
    rows, columns = reversed(mat.getSizes()) if transposed else mat.getSizes()
    unlike = rows != columns or b.getType() != x.getType()
    wrong, unlike = map(bool, total(mat.comm, b.getSizes() != rows or x.getSizes() != columns, unlike))
    if wrong:
        raise UsageError(
            f"the system is {rows[1]} x {columns[1]}, but b has {b.getSize()} entries and x has "
            f"{x.getSize()}, or they are split over the ranks otherwise than the matrix; use Mat.createVecs"
        )
    return not unlike


def require_layout(vec: PETSc.Vec, sizes: tuple[int, int], name: str) -> None:
    """`sizes` are the local and global sizes of the solution."""
    if vec.getSize() != sizes[1]:
        raise UsageError(
            f"{name} has {vec.getSize()} entries, but takes a vector of the solution's {sizes[1]}"
        )
    if anywhere(vec.comm, vec.getLocalSize() != sizes[0]):
        raise UsageError(
            f"{name} is split over the ranks otherwise than the solution: use Mat.createVecRight"
        )
