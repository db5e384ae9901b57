"""What -pc_type jacobi means to the general methods: the diagonals of A Aᴴ and Aᴴ A."""

import numpy as np
from petsc4py import PETSc

from .._kernels.interface import Product
from .._petsc.vectors import largest, owned, randomise
from .inner_products import Diagonal, Inners
from .system import System

#: The products for one estimate of the norms. Fewer leave the scales too rough to help.
_PROBES = 12
#: The rounds in which rows and columns are scaled in turn. Estimates would gather noise in further ones.
_ESTIMATED_ROUNDS = 6
_EXACT_ROUNDS = 4


def _estimated_norms(product: Product, source: PETSc.Vec, image: PETSc.Vec, weight: np.ndarray) -> np.ndarray:
    """The 2-norms of the rows of A diag(weight) over the largest, from random products (Bradley and Murray,
    Matrix-free approximate equilibration, 2011). The vectors are templates."""
    norms = np.zeros(image.getLocalSize())
    with owned(source.duplicate()) as u, owned(image.duplicate()) as y:
        for seed in range(_PROBES):
            randomise(u, 100 + seed).getArray()[:] *= weight
            product(u, y)
            np.hypot(norms, np.abs(y.getArray(readonly=True)), out=norms)
    return norms / (largest(image.comm, norms.max(initial=0.0))[0] or 1.0)


def jacobi(system: System, b: PETSc.Vec, x: PETSc.Vec, rows: bool, columns: bool) -> Inners:
    """With both sides, each is scaled by the other in turn, which equilibrates the operator."""
    view = system.structure.view
    unit = (system.norm or 1.0) if view.entries and system.scales.boundary is None else None
    vectors = b, x
    norms = [np.ones(vector.getLocalSize()) for vector in vectors]
    sides = [side for side, wanted in enumerate((rows, columns)) if wanted]
    if rows and columns:  # exact norms start with the Mat's rows, also in a transposed solve
        sides = (
            sides[:: -1 if system.transposed else 1] * _EXACT_ROUNDS if unit else sides * _ESTIMATED_ROUNDS
        )
    for side in sides:
        weight = 1 / norms[1 - side]
        if unit:
            found = view.row_norms(weight / unit, columns=side != system.transposed)
        else:
            product = system.backward if side else system.forward
            found = _estimated_norms(product, vectors[1 - side], vectors[side], weight)
        norms[side] = np.where(found > 0, found, 1.0)
    return (
        Diagonal("the row scaling", norms[0] ** 2, unit) if rows else None,
        Diagonal("the column scaling", norms[1] ** 2, unit) if columns else None,
    )
