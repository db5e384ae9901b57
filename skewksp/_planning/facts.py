"""Measures what Auto's choice rests on."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .. import _petsc
from .._kernels.fused import base as fused
from .._operator import probes, skew_part
from .._operator.layout import is_square
from .._operator.structure import Kind
from .._operator.system import System
from .._petsc.vectors import COMPLEX, dot, largest, norm, owned, total
from .routes import Facts
from .settings import Settings, stops_on_error

#: PETSc's defaults, and others that an options file may hold for no particular reason.
_SMOOTHERS = (None, "none", "jacobi", "pbjacobi", "sor", "ilu", "icc", "bjacobi", "asm", "eisenstat", "mat")


def is_strong(pc: PETSc.PC) -> bool:
    return pc.getType() not in _SMOOTHERS


def symmetric_scale(system: System) -> np.ndarray | None:
    """The diagonal's magnitudes, or None if it has a zero or the Mat cannot tell."""
    diagonal = probes.stored_diagonal(system.mat, magnitudes=True)
    return None if diagonal is None or largest(system.mat.comm, not diagonal.all())[0] else diagonal


def _skewness(mat: PETSc.Mat, diagonal: np.ndarray | None) -> float:
    """‖S‖ / ‖H‖ after scaling, from two products: the trace of A² is ‖H‖² − ‖S‖², in the Frobenius norm."""
    weight = None if diagonal is None else diagonal**-0.5
    with (
        probes.probe(mat, 14, weight) as (u, image),
        owned(u.duplicate()) as second,
        np.errstate(all="ignore"),
    ):
        if weight is not None:
            image.getArray()[:] *= weight
        size = norm(image) or 1.0
        image.getArray()[:] *= (1.0 if weight is None else weight) / size
        mat.mult(image, second)
        ratio = dot(second, u) / size
    return math.sqrt(max(1 - ratio, 0.0) / max(1 + ratio, 1e-6)) if math.isfinite(ratio) else 0.0


def _rows(mat: PETSc.Mat) -> tuple[float, bool]:
    """For an AIJ matrix: the mean length of a row, and whether the rows fill most of their band."""
    if mat.getType() not in _petsc.HOST_AIJ:
        return 0.0, False
    start, column, _ = _petsc.csr_blocks(mat)[0]
    rows = np.unique(np.linspace(0, len(start) - 2, min(200, len(start) - 1)).astype(int))
    rows = rows[start[rows + 1] > start[rows]]
    wide = column[start[rows + 1] - 1] - column[start[rows]] >= 2 * (start[rows + 1] - start[rows])
    entries, sampled, wide_rows = total(mat.comm, len(column), len(rows), wide.sum())
    return entries / max(mat.getSize()[0], 1), wide_rows <= 0.05 * sampled


def measure(system: System, pc: PETSc.PC, settings: Settings, template: PETSc.Vec) -> Facts:
    mat, structure = system.mat, system.structure
    if not is_square(mat):
        return Facts("rectangular")
    form = "general" if structure.kind is Kind.GENERAL else "shifted" if structure.alpha else "skew"
    skewness = structure.scaled_norm / abs(structure.alpha or math.inf)
    if form == "general":
        skewness = _skewness(mat, symmetric_scale(system))
    length, narrow = _rows(mat)
    fusable = settings.kernels != "portable" and fused.obstacle(mat, template) is None
    return Facts(
        form,
        skewness,
        skew_part.share_of_entries(mat) if form == "general" and length else 1.0,
        packs=fusable and _petsc.is_assembled_on_host(mat),
        mixed=settings.precision != "double",
        complex=COMPLEX,
        narrow=narrow,
        has_adjoint=probes.adjoint_product(mat) is not None,
        strong_pc=is_strong(pc),
        heavy=length > 10,
        bounded=stops_on_error(settings),
    )
