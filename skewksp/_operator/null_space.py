"""The null spaces that the application has attached to a Mat."""

from collections.abc import Iterable

from petsc4py import PETSc

from .._kernels.interface import Product
from .._petsc.vectors import norm, owned, randomise


def attached(mat: PETSc.Mat) -> tuple[PETSc.NullSpace, PETSc.NullSpace]:
    """Those of A and of its transpose. One that is not set is false."""
    return mat.getNullSpace(), mat.getTransposeNullSpace()


def first_true(
    spaces: Iterable[PETSc.NullSpace], product: Product, source: PETSc.Vec, image: PETSc.Vec, tiny: float
) -> PETSc.NullSpace | None:
    """The first space that the product takes to zero, which is below `tiny` for a unit vector. Projecting
    with any other would solve another system. `source` and `image` are templates."""
    for space in filter(None, spaces):
        with owned(randomise(source.duplicate(), 11)) as u, owned(image.duplicate()) as y:
            keep_null_part(space, u)
            product(u, y)
            if norm(y) <= tiny * norm(u):
                return space
    return None


def first_unreached(
    spaces: Iterable[PETSc.NullSpace], product: Product, source: PETSc.Vec, image: PETSc.Vec, tiny: float
) -> PETSc.NullSpace | None:
    """The same for the adjoint, which it does without: no product has a part in such a space."""
    for space in filter(None, spaces):
        with owned(randomise(source.duplicate(), 11)) as u, owned(image.duplicate()) as y:
            product(u, y)
            keep_null_part(space, y)
            if norm(y) <= tiny:
                return space
    return None


def keep_null_part(space: PETSc.NullSpace, v: PETSc.Vec) -> None:
    with owned(v.copy()) as rest:
        space.remove(rest)
        v.axpy(-1.0, rest)
