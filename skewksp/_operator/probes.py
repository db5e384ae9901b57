"""What a few products with random vectors reveal about a Mat.

For real u, Re(uᴴAu) sees only the symmetric part of A. With random u, Re(uᴴ(A − H)u) is therefore
about the Frobenius norm of what the symmetric part has besides H, and no transpose is needed.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.interface import Product
from .._petsc.calls import DEBUGGING
from .._petsc.errors import failure_of
from .._petsc.mat import GET_DIAGONAL, MULT_HERMITIAN, MULT_TRANSPOSE, hides_parts, offers
from .._petsc.vectors import COMPLEX, EPS, anywhere, dot, filled, norm, owned, randomise, spread, total
from .layout import is_square

#: The root mean square of a random vector's entries.
RMS = math.sqrt((2 if COMPLEX else 1) / 12)
#: Products tell rows apart that differ by this factor. In a matrix of even rows, one entry of a product in
#: 400 is that far below the largest. So none of a billion rows stays there for _LOOKS products.
UNEVEN = 2.0**10
_LOOKS = 4


class Sample(NamedTuple):
    """Estimates for W A W, where W is a diagonal weight."""

    #: The Frobenius norm.
    size: float
    #: The same for what the symmetric part has besides the proposed one. It has a random sign.
    excess: float

    @property
    def defect(self) -> float:
        return abs(self.excess) / self.size if self.size else 0.0


@contextmanager
def probe(
    mat: PETSc.Mat, seed: int, weight: np.ndarray | None = None
) -> Iterator[tuple[PETSc.Vec, PETSc.Vec]]:
    """A random vector u times the weight, and A u."""
    with owned(randomise(mat.createVecRight(), seed)) as u, owned(mat.createVecLeft()) as image:
        if weight is not None:
            u.getArray()[:] *= weight
        mat.mult(u, image)
        yield u, image


def rows_are_even(comm: PETSc.Comm, magnitudes: Iterable[np.ndarray]) -> bool:
    """From those of products with random vectors, of which it takes no more than it needs. A row that is
    small in all of them is small. Empty rows do not count."""
    sizes: np.ndarray | float = 0.0
    for image in itertools.islice(magnitudes, _LOOKS):
        if spread(comm, sizes := np.maximum(sizes, image)) <= UNEVEN:
            return True
    return False


def compare(
    u: PETSc.Vec, image: PETSc.Vec, symmetric: float | np.ndarray | PETSc.Mat, weight: np.ndarray | None
) -> Sample:
    """Compares the symmetric part with a multiple of I, a diagonal or a Mat. It uses up the `probe`."""
    with nullcontext(image) if weight is None else owned(filled(image, image.array_r * weight)) as weighted:
        size = norm(weighted)
    # Subtracting before the sum keeps its rounding error small, however long the vectors are.
    _subtract(symmetric, u, image)
    return Sample(size / RMS, dot(image, u) / RMS**2 / math.sqrt(2))


def _subtract(symmetric: float | np.ndarray | PETSc.Mat, u: PETSc.Vec, image: PETSc.Vec) -> None:
    if isinstance(symmetric, PETSc.Mat):
        with owned(image.duplicate()) as product:
            symmetric.mult(u, product)
            image.axpy(-1.0, product)
    elif isinstance(symmetric, np.ndarray):
        image.getArray()[:] -= symmetric * u.array_r
    elif symmetric:
        image.axpy(-symmetric, u)


def measured_defect(mat: PETSc.Mat, symmetric: float | PETSc.Mat | None) -> str:
    """‖sym(A) − H‖ / ‖A‖ in the Frobenius norm, to quote in a message. None stands for the nearest alpha I.

    `compare` would count a trace many times over. Pairs of independent vectors have no such bias.
    """
    if symmetric is None:
        with probe(mat, 1) as (u, image):
            symmetric, _ = quotient(u, image)
        if (diagonal := stored_diagonal(mat)) is not None:
            symmetric = total(mat.comm, diagonal.sum())[0] / mat.getSize()[0]
    size = excess = 0.0
    for seed in range(20, 60, 2):
        with probe(mat, seed) as (u, image_u), probe(mat, seed + 1) as (v, image_v):
            size = math.hypot(size, norm(image_u))
            _subtract(symmetric, u, image_u)
            _subtract(symmetric, v, image_v)
            excess = math.hypot(excess, (dot(image_u, v) + dot(image_v, u)) / 2)
    return f"about {min(excess * math.sqrt(12) / (size or 1.0), 1.0):.1e}"


def quotient(u: PETSc.Vec, image: PETSc.Vec) -> tuple[float, float]:
    """Re(uᴴAu) / uᴴu, which is α for A = αI + S, and ‖Au‖ / ‖u‖. It uses up the `probe`."""
    square = dot(u, u)
    size = norm(image)
    alpha = 0.0
    if not square or not math.isfinite(size):
        return 0.0, size
    for _ in range(2):  # the second pass removes the first sum's rounding error
        change = dot(image, u) / square
        image.axpy(-change, u)
        alpha += change
    return alpha, size / math.sqrt(square)


def product_noise(mat: PETSc.Mat) -> float:
    """The relative error of a product. That of finite differences shows in how far they are from linear."""
    if mat.getType() != "mffd":
        return EPS
    with probe(mat, 2) as (u, image), probe(mat, 3) as (v, other):
        u.axpy(1.0, v)
        image.axpy(1.0, other)
        mat.mult(u, other)
        image.axpy(-1.0, other)
        return max(math.sqrt(EPS), norm(image) / (norm(other) or 1.0))


def _diagonal(mat: PETSc.Mat) -> np.ndarray | None:
    if not offers(mat.handle, GET_DIAGONAL):
        return None
    with owned(mat.createVecLeft()) as vec:
        if not hides_parts(mat.handle):
            mat.getDiagonal(vec)
        # A debugging PETSc aborts after such an error in a Python Mat, so there it is not risked.
        elif DEBUGGING or failure_of(lambda: mat.getDiagonal(vec)):
            return None
        return vec.array_r.copy()


def stored_diagonal(mat: PETSc.Mat) -> np.ndarray | None:
    """The real parts of this rank's diagonal, or None if the Mat cannot tell."""
    diagonal = _diagonal(mat)
    return None if diagonal is None else np.ascontiguousarray(diagonal.real)


def nonzero_diagonal(mat: PETSc.Mat) -> np.ndarray | None:
    """The diagonal, or None if it has a zero on any rank or the Mat cannot tell."""
    diagonal = _diagonal(mat)
    return None if diagonal is None or anywhere(mat.comm, not diagonal.all()) else diagonal


def can_start_ilu(mat: PETSc.Mat) -> bool:
    """Whether it is square and has no zero on its diagonal. If not, ILU may raise an error on some ranks
    only."""
    return is_square(mat) and nonzero_diagonal(mat) is not None


def adjoint_product(mat: PETSc.Mat) -> Product | None:
    """The product with Aᴴ, or None if the Mat has none."""
    # PETSc forms a missing product with Aᴴ from that with Aᵀ, but then makes a new vector each time.
    if COMPLEX and offers(mat.handle, MULT_HERMITIAN):
        return mat.multHermitian
    if not offers(mat.handle, MULT_TRANSPOSE):
        return None
    return conjugated(mat.multTranspose)


def reliable_adjoint(mat: PETSc.Mat) -> Product | None:
    """The same, but None also for a Mat that hides its parts, whose product may fail."""
    return None if hides_parts(mat.handle) else adjoint_product(mat)


def symmetric_row_sums(mat: PETSc.Mat, weight: np.ndarray | None) -> np.ndarray | None:
    """The symmetric part times the weight, or times ones: its diagonal, if it has nothing else."""
    adjoint = reliable_adjoint(mat)
    if adjoint is None:
        return None
    with owned(mat.createVecRight()) as ones, owned(ones.duplicate()) as y, owned(ones.duplicate()) as z:
        ones.getArray()[:] = 1.0 if weight is None else weight
        mat.mult(ones, y)
        adjoint(ones, z)
        return (y.array_r + z.array_r).real / 2


def are_adjoint(product: Product, adjoint: Product, template: PETSc.Vec, tolerance: float) -> bool:
    """Whether ⟨Bu, v⟩ = ⟨u, Cv⟩ for two random vectors."""
    with owned(template.duplicate()) as u, owned(u.duplicate()) as v, owned(u.duplicate()) as image:
        product(randomise(u, 6), image)
        forward = dot(image, randomise(v, 7))
        size = norm(image)
        adjoint(v, image)
        return abs(forward - dot(image, u)) <= tolerance * size


def is_hermitian(product: Product, template: PETSc.Vec, tolerance: float = EPS**0.5) -> bool:
    return are_adjoint(product, product, template, tolerance)


def conjugated(product: Product) -> Product:
    """From a product with B to one with its complex conjugate."""

    def conjugate_product(x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.conjugate()
        product(x, y)
        x.conjugate()
        y.conjugate()

    return conjugate_product if COMPLEX else product
