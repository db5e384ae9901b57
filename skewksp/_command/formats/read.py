"""From a name on the command line to this rank's rows.

The first rank finds out what a file is. It loads any format but PETSc binary whole, and hands the rows out.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._petsc.vectors import COMPLEX
from ..faults import Fault, together
from . import arrays, column, market, petsc_binary
from .detect import find
from .rows import Rows, Whole, nonzeros, row_range
from .source import Source, require_room


def _as_column(whole: Whole, source: Source) -> Whole:
    """b may be a row too. Of SuiteSparse's right-hand sides it is the first."""
    array, origin, _ = whole
    if array.ndim < 2 or array.shape[0] == 1:
        return Whole(array.reshape(-1, 1), origin)
    if origin.endswith("Problem.b") or (source.member and source.member.name.endswith("_b.mtx")):
        return Whole(array @ np.eye(array.shape[1], 1), f"{origin}, column 1 of {array.shape[1]}")
    return whole


def _shares(comm: MPI.Comm, whole: Whole) -> list[Rows]:
    array, origin, rhs = whole
    if array.ndim != 2 or 0 in array.shape:
        raise Fault(f"the array's shape is {array.shape}, but it needs rows and columns")
    if isinstance(array, np.ndarray):
        require_room(array.shape, np.count_nonzero(array))
        starts, columns, values = nonzeros(array)
    else:
        require_room(array.shape, array.nnz)
        array.data = array.data + 0.0 if array.dtype.kind in "iu" else array.data  # a sum may overflow
        array = array.tocsr()
        array.sum_duplicates()
        starts, columns, values = array.indptr, array.indices, array.data
    shares = []
    for rank in range(comm.size):
        first, end = row_range(comm, array.shape[0], rank)
        own = slice(starts[first], starts[end])
        own_starts = starts[first : end + 1] - own.start
        shares.append(Rows(array.shape, own_starts, columns[own], values[own], origin, rhs))
    return shares


def _checked(comm: MPI.Comm, rows: Rows, length: int) -> Rows:
    """With this PETSc's scalars."""
    m, n = rows.shape
    if length and n > 1:
        raise Fault(f"the file holds a {m} x {n} matrix, not one vector")
    if length and m != length:
        raise Fault(f"the vector has {m} entries, but the matrix has {length} rows")
    if rows.values.dtype.kind == "c" and not COMPLEX:
        raise Fault(f"the values are complex ({rows.origin}), but this PETSc is real; use a complex build")
    values = rows.values.astype(PETSc.ScalarType, copy=False)
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        row = row_range(comm, m, comm.rank)[0] + np.searchsorted(rows.starts, wrong[0], side="right") - 1
        raise Fault(f"row {row}, column {rows.columns[wrong[0]]} (from 0) has a NaN or an infinite value")
    return rows._replace(values=values)


@np.errstate(all="ignore")
def read(comm: MPI.Comm, label: str, length: int = 0, decimal: str = "", precision: str = "") -> Rows:
    """A matrix, or a vector of this `length`, from FILE or FILE:NAME. Collective.

    `decimal` is the decimal mark that the user has named, and `precision` the one named for A's file.
    """
    kind = "vector" if length else "matrix"
    with together(comm, label):
        found = find(label, kind) if comm.rank == 0 else None
    source, format, size, rhs = comm.bcast(found)
    if format == "petsc":
        rows = petsc_binary.read(comm, label, source, size, kind, precision)
    else:
        shares = None
        with together(comm, label):
            if comm.rank == 0:
                if format == "column" and length:
                    whole = column.load(source, length, decimal)
                else:
                    whole = market.load(source) if format == "market" else arrays.load(source, format, kind)
                shares = _shares(comm, _as_column(whole, source) if length else whole)
        rows = comm.scatter(shares)
    with together(comm, label):
        rows = _checked(comm, rows, length)
    origin = f"{source.member.name}: {rows.origin}" if source.member else rows.origin
    return rows._replace(origin=origin, rhs=rhs or rows.rhs)
