"""The skew-Hermitian part of an AIJ matrix. In a wave equation it has only about half of the entries."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .. import _petsc
from .._petsc.vectors import owned, total

#: A scaled entry below this is what rounding has left of the symmetric part, or might as well be.
_NEGLIGIBLE = 1e-7
_SAMPLES, _LONGEST_ROW = 256, 256


def share_of_entries(mat: PETSc.Mat) -> float:
    """Estimated from some of the entries that a rank has the mirror image of."""
    start, column, value = _petsc.csr_blocks(mat)[0]
    places = np.random.default_rng(0).integers(len(column) or 1, size=min(_SAMPLES, len(column)))
    rows, mirrors = np.searchsorted(start, places, "right") - 1, column[places]
    candidates = start[mirrors, None] + np.arange(_LONGEST_ROW)
    inside = candidates < start[mirrors + 1, None]
    candidates *= inside
    mirrored = (value[candidates] * (inside & (column[candidates] == rows[:, None]))).sum(axis=1)
    skew = np.abs(value[places] - mirrored.conj()) > _NEGLIGIBLE * np.abs(value[places])
    found, sampled = total(mat.comm, skew.sum(), np.count_nonzero(value[places]))
    return found / (sampled or 1.0)


def _same_pattern(a: PETSc.Mat, b: PETSc.Mat) -> bool:
    pairs = [(_petsc.ghost_columns(a), _petsc.ghost_columns(b))]
    for ours, theirs in zip(_petsc.csr_blocks(a), _petsc.csr_blocks(b), strict=True):
        pairs += zip(ours[:2], theirs[:2], strict=True) if ours and theirs else ()
    return not total(a.comm, not all(np.array_equal(*pair) for pair in pairs))[0]


def scaled_skew_part(mat: PETSc.Mat, weights: PETSc.Vec) -> PETSc.Mat:
    """W (A − Aᴴ) W / 2 as a new Mat, with stored zeros. The diagonal W is to bring A's diagonal to 1."""
    part, patterns = mat.hermitianTranspose(PETSc.Mat()), PETSc.Mat.Structure
    same = _same_pattern(mat, part)
    part.axpy(-1.0, mat, patterns.SAME_NONZERO_PATTERN if same else patterns.DIFFERENT_NONZERO_PATTERN)
    with owned(weights * -0.5) as half:
        part.diagonalScale(half, weights)
    for _, _, values in _petsc.stored_blocks(part) or ():
        values *= np.abs(values) > _NEGLIGIBLE
    return part
