"""The fields that an application has named."""

from __future__ import annotations

from collections.abc import Iterator
from ctypes import c_void_p

import numpy as np
from petsc4py import PETSc

from .calls import fetch, wrapper
from .vectors import Resources

#: A larger block holds the unknowns of an element, and not one of each field.
_MOST_FIELDS = 8


def named_fields(mat: PETSc.Mat) -> Iterator[tuple[np.ndarray, str]]:
    """Marks this rank's rows of each field that a MatNest, a block size or a DM names, and says which."""
    first, end = mat.getOwnershipRange()
    size = mat.getBlockSize()
    with Resources() as resources:
        fields, origin = [], ""
        if mat.getType() == "nest":
            fields, origin = mat.getNestISs()[0], "the MatNest"
        elif size > 1:
            fields = [
                PETSc.IS().createStride((end - first) // size, first + k, size, mat.comm) for k in range(size)
            ]
            origin = "the block size"
        elif handle := fetch("MatGetDM", c_void_p, c_void_p(mat.handle)):
            _, fields, dms = resources.keep(wrapper("DM")(handle)).createFieldDecomposition()
            origin = "the DM"
            for dm in dms:
                resources.keep(dm)
        places = [resources.keep(field).getIndices() - first for field in fields]
    for rows in places if 1 < len(places) <= _MOST_FIELDS else ():
        marks = np.zeros(end - first, bool)
        marks[rows] = True
        yield marks, origin
